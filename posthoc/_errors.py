"""How the package speaks to its user: one error, one warning, and notes."""

import importlib
import inspect
import logging
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import islice
from types import ModuleType
from typing import Any

from posthoc._remedies import (
    OptionValue,
    option,
    options_in_message,
    render_options_as_keywords,
)

_INTERNAL_MODULE_PREFIXES = (
    "posthoc.",
    "contextlib",
)  # a warning points at the first caller outside these


class MessageWithOptions(Exception):
    """The base of errors and warnings whose text names options that the user can set.

    `str()` shows the options as Python keywords. `message` keeps them marked, so that the command
    can show them as flags.
    """

    def __init__(self, message: object = "") -> None:
        self.message = str(message)
        super().__init__(render_options_as_keywords(self.message))

    @property
    def options(self) -> tuple[str, ...]:
        """The keywords of the options that the message names, in order and without repeats."""
        return tuple(dict.fromkeys(each.name for each in options_in_message(self.message)))

    @property
    def remedy(self) -> dict[str, OptionValue]:
        """The first value that the message advises for each option, by keyword.

        Options that it names without a value are left out.
        """
        advised = [each for each in options_in_message(self.message) if each.value is not None]
        return {name: next(v for n, v in advised if n == name) for name, _ in advised}


def log_note(message: str, **display_flags: bool) -> None:
    """Log what was done, at INFO level.

    The log record also carries the message with its options marked, and the `display_flags`, which
    tell the command when to show it.
    """
    if _is_muted.get():
        return
    if (pending := _deferred_messages.get()) is not None:
        pending.append(partial(log_note, message, **display_flags))
        return
    logging.getLogger("posthoc").info(
        render_options_as_keywords(message), extra={"with_option_marks": message, **display_flags}
    )


class InputError(MessageWithOptions, ValueError):
    """An argument or a file cannot be used. The message names the place and the remedy."""

    __module__ = "posthoc"


class PosthocWarning(MessageWithOptions, UserWarning):
    """A result was computed, but there is something to know before relying on it."""

    __module__ = "posthoc"


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


# The list that collects the warnings, and whether a caveat is an error.
_warning_collector: ContextVar[tuple[list[str], bool] | None] = ContextVar("heard", default=None)
_is_muted = ContextVar("muted", default=False)
_deferred_messages: ContextVar[list[Callable[[], None]] | None] = ContextVar(
    "pending", default=None
)


@contextmanager
def collect_warnings(raise_on_caveats: bool) -> Iterator[list[str]]:
    """Yield a list that collects the warnings in this context.

    With `raise_on_caveats`, a warning that the result may be wrong is an error instead.
    """
    collected: list[str] = []
    token = _warning_collector.set((collected, raise_on_caveats))
    try:
        yield collected
    finally:
        _warning_collector.reset(token)


@contextmanager
def suppress_messages() -> Iterator[None]:
    """Suppress notes and warnings, for work that repeats what was already reported."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


@contextmanager
def defer_messages_until_success() -> Iterator[None]:
    """Hold back the notes and warnings of an attempt, and give them only if it succeeds."""
    pending: list[Callable[[], None]] = []
    token = _deferred_messages.set(pending)
    try:
        yield
    finally:
        _deferred_messages.reset(token)
    for issue_message in pending:
        issue_message()


def log_note_immediately(message: str) -> None:
    """Log a note that the command prints at once, since long work follows."""
    log_note(message, at_once=True)


def warn(message: str, *, is_caveat: bool = False) -> None:
    """Issue a `PosthocWarning` that points at the first caller outside the package.

    `is_caveat` marks a warning that the result may be wrong, which strict `collect_warnings`
    turns into an error.
    """
    if _is_muted.get():
        return
    if (pending := _deferred_messages.get()) is not None:
        pending.append(partial(warn, message, is_caveat=is_caveat))
        return
    collected, strict = _warning_collector.get() or ([], False)
    if strict and is_caveat:
        raise InputError(f"{message}. To go on all the same, add {option('accept_caveats', True)}")
    collected.append(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        _INTERNAL_MODULE_PREFIXES
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(PosthocWarning(message), stacklevel=level)


def warn_unless_in_analyze(message: str) -> None:
    """Issue a warning, except during `analyze`, which reports the same thing in its plan."""
    if _warning_collector.get() is None:
        warn(message)


def capitalise_first_letter(text: str) -> str:
    """Capitalise the first letter and, unlike `str.capitalize`, leave the others as they are."""
    return text[0].upper() + text[1:]


def quote_examples(values: Iterable[Any], limit: int = 4) -> str:
    """Return the first few values, quoted and joined for a message."""
    first = list(islice(values, limit + 1))
    shown = [repr(v.tolist() if hasattr(v, "tolist") else v)[:60] for v in first[:limit]]
    return ", ".join(shown) + (", …" if len(first) > limit else "")


def import_optional_module(module: str, extra: str) -> ModuleType:
    """Import and return an optional module, or raise an error that names the `extra` to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is not installed; it comes with the extra posthoc[{extra}]. "
            f'To add it, run: pip install "posthoc[{extra}]"'
        ) from error


def escape_control_characters(text: str) -> str:
    """Return the text with its control characters escaped, except newlines, for a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
