"""Writing a folder's files, on several cores where that is safe.

Drawing is Python, which threads cannot share out. A command that has done its arithmetic has no
other threads at work, so on Linux it may fork. A library cannot know that of its caller.
"""

import os
import signal
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from posthoc._progress import progress_bar
from posthoc.analysis._results import Writer

_MOST_HELPERS = 5
_MOST_SHARED = 255  # batches, each of which is a byte in a pipe


def write_files(batches: Sequence[Mapping[str, Writer]], folder: Path, processes: int) -> None:
    """The first batch is always written here."""
    for name in (name for batch in batches for name in batch):
        (folder / name).parent.mkdir(exist_ok=True)
    helpers = min(processes - 1, len(batches) - 1, _MOST_HELPERS) if sys.platform == "linux" else 0
    with (
        _helped(batches, folder, helpers) as mine,  # before the bar starts its thread
        progress_bar("Writing", len(batches), sys.stderr.isatty()) as advance,
    ):
        for k in mine:
            _write(batches[k], folder)
            advance(1)


def _write(batch: Mapping[str, Writer], folder: Path) -> None:
    for name, write in batch.items():
        write(folder / name)


@contextmanager
def _helped(
    batches: Sequence[Mapping[str, Writer]], folder: Path, helpers: int
) -> Iterator[Iterator[int]]:
    """The numbers of the batches that are left to this process."""
    if helpers < 1:
        yield iter(range(len(batches)))
        return
    shared = range(1, min(len(batches), _MOST_SHARED + 1))
    queue, inlet = os.pipe()
    os.write(inlet, bytes(shared))
    os.close(inlet)
    running: list[int] = []

    def taken() -> Iterator[int]:
        while number := os.read(queue, 1):
            yield number[0]

    def mine() -> Iterator[int]:
        yield from (0, *range(shared.stop, len(batches)))
        yield from taken()
        has_failed = False
        while running:
            has_failed |= os.waitpid(running[-1], 0)[1] != 0
            running.pop()
        if has_failed:  # done again here, the error or the warning reaches the user
            for leftover in folder.rglob(".*"):
                leftover.unlink()
            yield from shared

    try:
        with (
            suppress(OSError),
            warnings.catch_warnings(action="ignore", category=DeprecationWarning),
        ):
            for _ in range(helpers):
                if (child := os.fork()) == 0:
                    _help(batches, folder, taken())
                running.append(child)
        yield mine()
    finally:
        os.close(queue)
        for child in running:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _help(batches: Sequence[Mapping[str, Writer]], folder: Path, numbers: Iterator[int]) -> None:
    """Never returns. Its status is 0 only if all was written, with nothing to be said."""
    status = 1
    try:
        with warnings.catch_warnings(record=True) as raised:
            for k in numbers:
                _write(batches[k], folder)
        status = int(any(not issubclass(w.category, DeprecationWarning) for w in raised))
    finally:
        os._exit(status)
