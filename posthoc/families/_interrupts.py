"""Keeping long queries open to Ctrl-C, which Python cannot see while compiled code runs."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from threading import Thread
from typing import TypeVar

_STEPS_AT_ONCE = 100_000_000  # about a tenth of a second

Result = TypeVar("Result")


def in_parts(count: int, steps_each: int) -> Iterator[slice]:
    """Split `count` items into slices that are short enough for one call of a kernel."""
    size = max(1, _STEPS_AT_ONCE // max(steps_each, 1))
    return (slice(at, min(at + size, count)) for at in range(0, count, size))


def on_the_side(work: Callable[[], Result]) -> Result:
    """Run `work` in a daemon thread and return its result, so that Ctrl-C can end the wait.

    This is for work that cannot be split. After Ctrl-C the thread goes on until it finishes or the
    process exits, and its result is dropped.
    """
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, name="posthoc solver", daemon=True).start()
    while not future.done():
        wait([future], 0.1)
    return future.result()
