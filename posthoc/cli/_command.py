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
from typing import Any

import pandas as pd
import typer

from posthoc._errors import InputError, MissingExtraError, note
from posthoc.families._base import ReferenceFamily
from posthoc.io._output import aligned_text, printable, tab_separated, write_table

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """A parameter whose type is a dataclass becomes one option for each of its fields."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            fields = inspect.signature(parameter.annotation).parameters
            groups[name] = parameter.annotation, list(fields)
            parameters += fields.values()
        else:
            parameters.append(parameter)

    @functools.wraps(function)
    def command(**given: Any) -> None:
        with _reported():
            for name, (group, fields) in groups.items():
                given[name] = group(**{field: given.pop(field) for field in fields})
            function(**given)

    command.__annotations__ = {p.name: p.annotation for p in parameters}
    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    command.__signature__ = signature  # type: ignore[attr-defined]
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
        with warnings.catch_warnings():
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
                print(printable(line), file=sys.stderr)


def describe(family: ReferenceFamily) -> None:
    for name, value in family._facts().items():
        note(f"{name}: {value}")


def emit(table: pd.DataFrame, output: Path | None) -> None:
    if output is not None:
        write_table(table, output)
    elif sys.stdout.isatty():
        sys.stdout.write(aligned_text(table))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(tab_separated(table).encode())


def refuse(reason: str, **given: Any) -> None:
    """Refuse options that would otherwise be ignored."""
    for name, value in given.items():
        if value is not None and value is not False and value != []:
            raise InputError(f"--{name.rstrip('_').replace('_', '-')} {reason}")
