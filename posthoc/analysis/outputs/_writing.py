"""Write a folder's files, on several cores where that is safe.

Figures are drawn by Python code, which threads cannot run in parallel. A command that has done its
arithmetic has no other threads at work, so on Linux it may fork. A library cannot know that of its
caller.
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

# The most processes that are forked beside this one. The number is a judgement.
_MAX_WORKERS = 5


def write_files(batches: Sequence[Mapping[str, Writer]], folder: Path, processes: int) -> None:
    """Write the batches of files into the folder, sharing them among forked processes on Linux.

    This process always writes the first batch.
    """
    for name in (name for batch in batches for name in batch):
        (folder / name).parent.mkdir(exist_ok=True)
    n_workers = min(processes - 1, len(batches) - 1, _MAX_WORKERS) if sys.platform == "linux" else 0
    with (
        # Fork before the progress bar starts its thread.
        _fork_workers_and_share_batches(batches, folder, n_workers) as batches_for_parent,
        progress_bar("Writing", len(batches), sys.stderr.isatty()) as advance,
    ):
        for k in batches_for_parent:
            _write_batch(batches[k], folder)
            advance(1)


def _write_batch(batch: Mapping[str, Writer], folder: Path) -> None:
    for name, write in batch.items():
        write(folder / name)


@contextmanager
def _fork_workers_and_share_batches(
    batches: Sequence[Mapping[str, Writer]], folder: Path, n_workers: int
) -> Iterator[Iterator[int]]:
    """Fork the workers that write batches, and yield an iterator of this process's batch indices.

    The workers are killed when the context ends. If none can be started, this process gets every
    batch.
    """
    workers, context = [], multiprocessing.get_context("fork" if n_workers > 0 else None)
    # Without shared memory or room for a process, this one writes it all.
    with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        for k in range(n_workers):
            if k == 0:
                # Shared with the workers: the last batch claimed, and which ones succeeded.
                last_claimed, written = context.Value("i", 0), context.RawArray("b", len(batches))
            worker = context.Process(
                target=_run_worker, args=(batches, folder, last_claimed, written)
            )
            worker.start()
            workers.append(worker)

    def batches_for_parent() -> Iterator[int]:
        """Yield the batches that this process claims, and then those that no worker finished."""
        claimed_here = [0]
        yield 0
        while (k := _claim_next_batch(last_claimed)) < len(batches):
            claimed_here.append(k)
            yield k
        for worker in workers:
            wait([worker.sentinel])  # which works where SIGCHLD is ignored, as exit codes do not
        # Remove any temporary files, and redo what a worker failed at, so that the error or warning
        # reaches the user.
        for leftover in folder.rglob(".*"):
            leftover.unlink()
        yield from (k for k in range(len(batches)) if not written[k] and k not in claimed_here)

    try:
        yield batches_for_parent() if workers else iter(range(len(batches)))
    finally:
        for worker in workers:
            worker.kill()
            worker.join()


def _claim_next_batch(last_claimed: Any) -> int:
    """Advance the shared counter, and return the index of the batch that is now the caller's."""
    with last_claimed.get_lock():
        last_claimed.value += 1
        return int(last_claimed.value)


def _run_worker(
    batches: Sequence[Mapping[str, Writer]], folder: Path, last_claimed: Any, written: Any
) -> None:
    """Write batches in a worker process until none is left.

    A batch is marked as `written` only if it gave no error, and no warning but a deprecation.
    """
    threading.Thread(target=_exit_when_parent_dies, daemon=True).start()
    with suppress(BaseException):
        while (k := _claim_next_batch(last_claimed)) < len(batches):
            with warnings.catch_warnings(record=True) as raised:
                _write_batch(batches[k], folder)
            written[k] = all(issubclass(w.category, DeprecationWarning) for w in raised)


def _exit_when_parent_dies() -> None:
    """Wait for the parent process to end, and then end this worker at once."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
