"""What every command does alike: option groups, messages, errors and output."""

import functools
import inspect
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from posthoc._errors import InputError, MissingExtraError, PosthocWarning, note, warn
from posthoc.cli._flags import as_option, with_flags
from posthoc.families._access import facts_of
from posthoc.families._base import ReferenceFamily
from posthoc.io._output import aligned_text, printable, tab_separated, write_table

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


Source = Annotated[
    Path,
    typer.Argument(help="A table of p-values, - for standard input, or a saved .posthoc file."),
]
Output = Annotated[Path | None, "Write the table here: .tsv, .csv or .json."]
Plot = Annotated[Path | None, "Draw the picture here: .png, .svg or .pdf."]


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """A parameter whose type is a dataclass becomes one option for each of its fields.

    Groups that have a field of the same name share its option.
    """
    parameters: dict[str, inspect.Parameter] = {}
    own, groups = inspect.signature(function).parameters, {}
    for name, parameter in own.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            fields = inspect.signature(parameter.annotation).parameters
            groups[name] = parameter.annotation, list(fields)
            parameters |= {field: as_option(each) for field, each in fields.items()}
        else:
            parameters[name] = as_option(parameter)

    @functools.wraps(function)
    def command(**given: Any) -> None:
        with _reported():
            for name, (group, fields) in groups.items():
                given[name] = group(**{field: given[field] for field in fields})
            function(**{name: given[name] for name in own})

    command.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    command.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    return command


class _Messages(logging.Handler):
    """Holds notes and warnings until the work is done, so that an error stands alone."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())

    def warn(self, message: Any, *where: Any, **more: Any) -> None:
        self.lines.append(f"warning: {message}")


@contextmanager
def _reported() -> Iterator[None]:
    messages, logger = _Messages(), logging.getLogger("posthoc")
    logger.setLevel(logging.INFO)
    logger.addHandler(messages)
    try:
        with warnings.catch_warnings(action="always", category=PosthocWarning):
            warnings.showwarning = messages.warn
            yield
        sys.stdout.flush()
    except (InputError, MissingExtraError) as error:
        messages.lines = [f"error: {error}"]
        raise typer.Exit(2) from None
    except BrokenPipeError:  # the reader has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        messages.lines = [f"error: {error}"]
        raise typer.Exit(1) from None
    finally:
        logger.removeHandler(messages)
        with suppress(BrokenPipeError):
            for line in dict.fromkeys(messages.lines):
                print(printable(with_flags(line)), file=sys.stderr)


def describe(family: ReferenceFamily) -> None:
    for name, value in facts_of(family).items():
        note(f"{name}: {value}")
    for caveat in family.caveats:  # those of a saved file were not warned of in this run
        warn(caveat)


def emit(table: pd.DataFrame, output: Path | None) -> None:
    if output is not None:
        write_table(table, output)
    elif sys.stdout.isatty():
        sys.stdout.write(aligned_text(table))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(tab_separated(table).encode())
