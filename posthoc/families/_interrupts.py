"""Keeping long queries open to Ctrl-C, which Python cannot see while compiled code runs."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from threading import Thread
from typing import TypeVar

_MAX_STEPS_PER_KERNEL_CALL = 100_000_000  # about a tenth of a second
_POLL_SECONDS = 0.1  # the longest single wait for a thread; a judgement

Result = TypeVar("Result")


def interruptible_slices(count: int, steps_per_item: int) -> Iterator[slice]:
    """Split `count` items into slices that each take about a tenth of a second of compiled code.

    Python can then see Ctrl-C between the slices. One item costs `steps_per_item` basic steps.
    """
    size = max(1, _MAX_STEPS_PER_KERNEL_CALL // max(steps_per_item, 1))
    return (slice(at, min(at + size, count)) for at in range(0, count, size))


def run_interruptibly(work: Callable[[], Result]) -> Result:
    """Run `work` in a daemon thread and return its result, so that Ctrl-C can end the wait.

    This is for work that cannot be split. After Ctrl-C the thread goes on until it finishes or the
    process exits, and its result is dropped.
    """
    future: Future[Result] = Future()

    def run_and_store_outcome() -> None:
        """Do the work, and put its result or its exception in `future`."""
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run_and_store_outcome, name="posthoc solver", daemon=True).start()
    while not future.done():
        wait([future], _POLL_SECONDS)
    return future.result()
