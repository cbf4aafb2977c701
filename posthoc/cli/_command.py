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

from posthoc._errors import (
    InputError,
    MessageWithOptions,
    MissingExtraError,
    PosthocWarning,
    escape_control_characters,
)
from posthoc._remedies import render_options_as_flags
from posthoc.cli._flags import as_typer_option

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_OUT_OF_MEMORY_MESSAGE = (
    "there is not enough memory for this. Fewer permutations, threads or tests need less, as does "
    "a matrix in a .npy file"
)


Source = Annotated[
    Path,
    typer.Argument(help="A table of p-values, - for standard input, or a saved .posthoc file."),
]
Output = Annotated[Path | None, "Write the table to this .tsv, .csv or .json file."]
Plot = Annotated[Path | None, "Draw the picture in this .png, .svg or .pdf file."]


def as_typer_command(function: Callable[..., None]) -> Callable[..., None]:
    """Wrap a function as a Typer command, with an option for each field of its dataclass groups.

    Groups that have a field of the same name share its option.
    """
    parameters = {each.name: as_typer_option(each) for each in _flatten_parameters(function)}

    @functools.wraps(function)
    def run_command(**options: Any) -> None:
        with _show_messages_and_exit_on_error():
            _call_with_flat_options(
                function, {name: _expand_wildcards(value) for name, value in options.items()}
            )

    run_command.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    run_command.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    return run_command


def _expand_wildcards(value: Any) -> Any:
    """Expand wildcards in a list of paths, since Windows shells leave sub-* to the program."""
    if not isinstance(value, list) or not all(isinstance(item, Path) for item in value):
        return value
    paths = []
    for path in value:
        is_pattern = not os.path.lexists(path) and re.search(r"[*?[]", str(path))
        matches = sorted(glob.glob(str(path))) if is_pattern else []  # noqa: PTH207
        paths += list(map(Path, matches)) or [path]
    return paths


def _flatten_parameters(function: Any) -> Iterator[inspect.Parameter]:
    """Yield a function's parameters, with each dataclass replaced by its fields, recursively."""
    for parameter in inspect.signature(function).parameters.values():
        yield from (
            _flatten_parameters(parameter.annotation)
            if _is_option_dataclass(parameter)
            else [parameter]
        )


def _is_option_dataclass(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)


def _call_with_flat_options(function: Any, options: dict[str, Any]) -> Any:
    """Call the function, building each of its dataclass arguments from the values in `options`."""
    parameters = inspect.signature(function).parameters.items()
    return function(
        **{
            name: _call_with_flat_options(p.annotation, options)
            if _is_option_dataclass(p)
            else options[name]
            for name, p in parameters
        }
    )


def _message_with_option_markers(message: object) -> str:
    """Return the text of a warning or error, keeping the markers around the names of options.

    `render_options_as_flags` later turns the marked names into flags such as --alpha.
    """
    return message.message if isinstance(message, MessageWithOptions) else str(message)


class _MessageBuffer(logging.Handler):
    """A log handler that holds back notes and warnings until the command ends.

    If the command fails, only its error is then printed.
    """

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
            # An announcement comes first, and replaces the waiting lines that it repeats.
            self.lines = [message, *(line for line in self.lines if line not in message)]
            self.print_pending()
        else:
            self.lines.append(message)

    def record_warning(self, message: object, *location: object, **keywords: object) -> None:
        """Hold a warning for later. This stands in for `warnings.showwarning`."""
        if not isinstance(message, DeprecationWarning):  # those are for programmers
            self.lines.append(f"warning: {_message_with_option_markers(message)}")

    def print_pending(self) -> None:
        """Print the waiting lines to standard error, skipping any that were printed before."""
        with suppress(BrokenPipeError):
            for line in (line for line in self.lines if line not in self._shown):
                self._shown.add(line)
                print(
                    escape_control_characters(render_options_as_flags(line)),
                    file=sys.stderr,
                    flush=True,
                )
        self.lines = []


def flush_messages() -> None:
    """Print the notes and warnings that the running command has held back so far."""
    for handler in logging.getLogger("posthoc").handlers:
        if isinstance(handler, _MessageBuffer):
            handler.print_pending()


@contextmanager
def _show_messages_and_exit_on_error() -> Iterator[None]:
    """Show a command's notes and warnings at its end, and turn errors into exit statuses."""
    messages, logger = _MessageBuffer(), logging.getLogger("posthoc")
    logger.setLevel(logging.INFO)
    logger.addHandler(messages)
    try:
        with warnings.catch_warnings(action="always", category=PosthocWarning):
            warnings.showwarning = messages.record_warning
            yield
        sys.stdout.flush()
    except (InputError, MissingExtraError) as error:
        messages.lines = [f"error: {_message_with_option_markers(error)}"]
        raise typer.Exit(2) from None
    except MemoryError:
        messages.lines = [f"error: {_OUT_OF_MEMORY_MESSAGE}"]
        raise typer.Exit(1) from None
    except BrokenPipeError:  # the reader has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        messages.lines = [f"error: {error}"]
        raise typer.Exit(1) from None
    finally:
        logger.removeHandler(messages)
        messages.print_pending()


def is_only_thread() -> bool:
    """Return whether this is the only thread. Others may run if Python code called the command."""
    return threading.active_count() == 1
