"""Writing a folder's files, on several cores where that is safe.

Drawing is Python, which threads cannot share out. A command that has done its arithmetic has no
other threads at work, so on Linux it may fork. A library cannot know that of its caller.
"""

import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from posthoc._progress import progress_bar
from posthoc.analysis.outputs._results import Writer

_MAX_HELPERS = 5


def write_files(batches: Sequence[Mapping[str, Writer]], folder: Path, processes: int) -> None:
    """Write the batches of files into the folder, sharing them among forked processes on Linux.

    This process always writes the first batch.
    """
    for name in (name for batch in batches for name in batch):
        (folder / name).parent.mkdir(exist_ok=True)
    helpers = min(processes - 1, len(batches) - 1, _MAX_HELPERS) if sys.platform == "linux" else 0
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
    """Start the worker processes, and yield the indices of the batches left to this process."""
    running, context = [], multiprocessing.get_context("fork" if helpers > 0 else None)
    # Without shared memory or room for a process, this one writes it all.
    with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        for k in range(helpers):
            if k == 0:
                taken, written = context.Value("i", 0), context.RawArray("b", len(batches))
            helper = context.Process(target=_help, args=(batches, folder, taken, written))
            helper.start()
            running.append(helper)

    def mine() -> Iterator[int]:
        done = [0]
        yield 0
        while (k := _next_batch(taken)) < len(batches):
            done.append(k)
            yield k
        for helper in running:
            wait([helper.sentinel])  # which works where SIGCHLD is ignored, as exit codes do not
        # What a helper failed at is done again here, where the error or warning reaches the user.
        for leftover in folder.rglob(".*"):
            leftover.unlink()
        yield from (k for k in range(len(batches)) if not written[k] and k not in done)

    try:
        yield mine() if running else iter(range(len(batches)))
    finally:
        for helper in running:
            helper.kill()
            helper.join()


def _next_batch(taken: Any) -> int:
    with taken.get_lock():
        taken.value += 1
        return int(taken.value)


def _help(batches: Sequence[Mapping[str, Writer]], folder: Path, taken: Any, written: Any) -> None:
    """Write batches in a worker process until none is left.

    A batch is marked as `written` only if it gave no error, and no warning but a deprecation.
    """
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(BaseException):
        while (k := _next_batch(taken)) < len(batches):
            with warnings.catch_warnings(record=True) as raised:
                _write(batches[k], folder)
            written[k] = all(issubclass(w.category, DeprecationWarning) for w in raised)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
