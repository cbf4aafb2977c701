"""What every command does alike: option groups, messages and errors.

A command imports the library inside its function, so that `--help` and a mistyped flag are quick.
"""

import functools
import glob
import inspect
import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from posthoc._errors import InputError, MissingExtraError, OptionMessage, PosthocWarning, printable
from posthoc._remedies import with_flags
from posthoc.cli._flags import as_option

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_OUT_OF_MEMORY = (
    "there is not enough memory for this. Fewer permutations, threads or tests need less, as does "
    "a matrix in a .npy file"
)


Source = Annotated[
    Path,
    typer.Argument(help="A table of p-values, - for standard input, or a saved .posthoc file."),
]
Output = Annotated[Path | None, "Write the table to this .tsv, .csv or .json file."]
Plot = Annotated[Path | None, "Draw the picture in this .png, .svg or .pdf file."]


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Wrap a function as a Typer command, with an option for each field of its dataclass groups.

    Groups that have a field of the same name share its option.
    """
    parameters = {each.name: as_option(each) for each in _leaves(function)}

    @functools.wraps(function)
    def command(**given: Any) -> None:
        with _reported():
            _call(function, {name: _expanded(value) for name, value in given.items()})

    command.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    command.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    return command


def _expanded(value: Any) -> Any:
    """Expand wildcards in a list of paths, since Windows shells leave sub-* to the program."""
    if not isinstance(value, list) or not all(isinstance(item, Path) for item in value):
        return value
    found = []
    for path in value:
        is_pattern = not os.path.lexists(path) and re.search(r"[*?[]", str(path))
        matches = sorted(glob.glob(str(path))) if is_pattern else []  # noqa: PTH207
        found += list(map(Path, matches)) or [path]
    return found


def _leaves(function: Any) -> Iterator[inspect.Parameter]:
    """Yield a function's parameters, with each dataclass replaced by its fields, recursively."""
    for parameter in inspect.signature(function).parameters.values():
        yield from _leaves(parameter.annotation) if _is_group(parameter) else [parameter]


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)


def _call(function: Any, given: dict[str, Any]) -> Any:
    """Call the function with the flat options in `given`, rebuilding its dataclass parameters."""
    parameters = inspect.signature(function).parameters.items()
    return function(
        **{
            name: _call(p.annotation, given) if _is_group(p) else given[name]
            for name, p in parameters
        }
    )


def _with_option_marks(message: object) -> str:
    return message.message if isinstance(message, OptionMessage) else str(message)


class _Messages(logging.Handler):
    """Holds notes and warnings until the work is done, so that an error stands alone."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = getattr(record, "with_option_marks", record.getMessage())
        if getattr(record, "terminal_only", False):
            if sys.stderr.isatty():
                print(message, file=sys.stderr, flush=True)
        elif getattr(record, "at_once", False):
            self.lines = [message, *(line for line in self.lines if line not in message)]
            self.show()
        else:
            self.lines.append(message)

    def warn(self, message: object, *where: object, **more: object) -> None:
        if not isinstance(message, DeprecationWarning):  # those are for programmers
            self.lines.append(f"warning: {_with_option_marks(message)}")

    def show(self) -> None:
        with suppress(BrokenPipeError):
            for line in (line for line in self.lines if line not in self._shown):
                self._shown.add(line)
                print(printable(with_flags(line)), file=sys.stderr, flush=True)
        self.lines = []


def flush_messages() -> None:
    for handler in logging.getLogger("posthoc").handlers:
        if isinstance(handler, _Messages):
            handler.show()


@contextmanager
def _reported() -> Iterator[None]:
    """Show a command's notes and warnings at its end, and turn errors into exit statuses."""
    messages, logger = _Messages(), logging.getLogger("posthoc")
    logger.setLevel(logging.INFO)
    logger.addHandler(messages)
    try:
        with warnings.catch_warnings(action="always", category=PosthocWarning):
            warnings.showwarning = messages.warn
            yield
        sys.stdout.flush()
    except (InputError, MissingExtraError) as error:
        messages.lines = [f"error: {_with_option_marks(error)}"]
        raise typer.Exit(2) from None
    except MemoryError:
        messages.lines = [f"error: {_OUT_OF_MEMORY}"]
        raise typer.Exit(1) from None
    except BrokenPipeError:  # the reader has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        messages.lines = [f"error: {error}"]
        raise typer.Exit(1) from None
    finally:
        logger.removeHandler(messages)
        messages.show()


def is_alone() -> bool:
    """Return whether this is the only thread. Others may run if Python code called the command."""
    return threading.active_count() == 1
