"""Running a pass over the data on this machine's threads."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from posthoc._types import Array
from posthoc.calibration._tasks import NullDrawsTask
from posthoc.samples import Matrix
from posthoc.stats import Screen


class _SingleBlasThread:
    """A context manager that holds BLAS to one thread, since each worker does its own products.

    The setting belongs to the process, so it is restored only when the last concurrent user leaves.
    """

    def __init__(self) -> None:
        self._limit: Any = None
        self.reset()

    def reset(self) -> None:
        """Restore BLAS's threads and forget all users, as a forked child process must."""
        if self._limit is not None:
            self._limit.restore_original_limits()
        self._lock, self._n_active_passes, self._limit = threading.Lock(), 0, None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._n_active_passes == 0:
                self._limit = _threadpool_controller().limit(limits=1, user_api="blas")
            self._n_active_passes += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_active_passes -= 1
                if self._n_active_passes == 0:
                    self._limit.restore_original_limits()
                    self._limit = None


_threadpool_controller = cache(ThreadpoolController)
single_blas_thread = _SingleBlasThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=single_blas_thread.reset)


class ThreadRunner:
    """Runs tasks on threads, which take tiles of columns from one queue.

    The pool lives for one pass only, so a forked process inherits none.
    """

    def __init__(self, screen: Screen, matrix: Matrix, n_jobs: int) -> None:
        self._screen, self._matrix, self._n_jobs = screen, matrix, n_jobs

    def run(
        self, task: NullDrawsTask, columns: Array, advance: Callable[[int], None]
    ) -> Iterator[Any]:
        """Run the task on these columns, and return an iterator over each worker's result."""
        pending = list(self._matrix.tiles(columns, self._n_jobs))[::-1]
        n_jobs = min(self._n_jobs, len(pending))

        def take_pending_hypothesis_batches() -> Iterator[Array]:
            """Yield blocks of columns from the shared queue, and report each one as done."""
            while True:
                try:
                    tile = pending.pop()
                except IndexError:
                    return
                yield tile
                advance(len(tile))

        def run_worker() -> Any:
            """Run the task on as many blocks of columns as this thread can take from the queue."""
            try:
                return task(self._screen, self._matrix, take_pending_hypothesis_batches())
            finally:
                pending.clear()  # after an error or Ctrl-C, the others stop with their tile

        with single_blas_thread(), ThreadPoolExecutor(max(n_jobs - 1, 1)) as pool:
            try:
                others = [pool.submit(run_worker) for _ in range(n_jobs - 1)]
                return iter([run_worker(), *(future.result() for future in others)])
            finally:
                pending.clear()
