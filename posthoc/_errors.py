"""How the package speaks to its user: one error, one warning, and notes."""

import importlib
import inspect
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from types import ModuleType
from typing import Any

note = logging.getLogger("posthoc").info


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the place and the remedy."""

    __module__ = "posthoc"


class PosthocWarning(UserWarning):
    """A result was computed, but there is something to know before relying on it."""

    __module__ = "posthoc"


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


_heard: ContextVar[tuple[list[str], bool] | None] = ContextVar("heard", default=None)
_muted = ContextVar("muted", default=False)


@contextmanager
def listening(strict: bool) -> Iterator[list[str]]:
    """Gives the list of warnings within. If `strict`, a doubt is an error instead."""
    heard: list[str] = []
    token = _heard.set((heard, strict))
    try:
        yield heard
    finally:
        _heard.reset(token)


@contextmanager
def unheard() -> Iterator[None]:
    """For work that repeats what was already warned of."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def announce(message: str) -> None:
    """A note that the command prints at once, since long work follows."""
    note(message, extra={"at_once": True})


def warn(message: str, *, is_doubt: bool = False) -> None:
    """Warn, pointing at the first caller outside the package. A doubt is of a wrong result."""
    if _muted.get():
        return
    heard, strict = _heard.get() or ([], False)
    if strict and is_doubt:
        raise InputError(f"{message}. To go on all the same, add accept_caveats=True")
    heard.append(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("posthoc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PosthocWarning, stacklevel=level)


def examples(values: Iterable[Any], limit: int = 4) -> str:
    """The first few values, quoted for a message."""
    first = list(islice(values, limit + 1))
    shown = [repr(v.tolist() if hasattr(v, "tolist") else v)[:60] for v in first[:limit]]
    return ", ".join(shown) + (", …" if len(first) > limit else "")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is not installed; it comes with the extra posthoc[{extra}]. "
            f'In the project\'s folder, run: pip install ".[{extra}]"'
        ) from error


def printable(text: str) -> str:
    """Without the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
