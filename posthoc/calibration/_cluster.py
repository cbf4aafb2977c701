"""Running a pass over the data on a Dask cluster, with the same tasks that threads run."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from posthoc._errors import InputError, import_optional_module
from posthoc._types import Array
from posthoc.calibration._tasks import NullDrawsTask
from posthoc.calibration._threads import single_blas_thread
from posthoc.samples import Matrix
from posthoc.stats import Screen

_CHUNK_VALUES = 1 << 23  # the most matrix entries that are sent to a worker in one piece
_MAX_ATTEMPTS = 5  # at one pass, if workers are lost
_WORKER_WAIT_SECONDS = 60


def _run_task_on_chunk(
    task: NullDrawsTask, screen: Screen, matrix: Matrix, columns: Array, start: int
) -> Any:
    """Run a task on a Dask worker, for some `columns` of one chunk of the data.

    `matrix` is the chunk, which begins at column `start` of the whole data.
    """
    with single_blas_thread():
        return task(screen, matrix, matrix.tiles(columns), start)


class DaskRunner:
    """Runs tasks on a Dask cluster.

    Each chunk of columns is sent once, and again only if its worker is lost.
    """

    def __init__(self, screen: Screen, matrix: Matrix, client: Any) -> None:
        self._dask = import_optional_module("distributed", "dask")
        if not isinstance(client, self._dask.Client):
            raise InputError(f"client must be a distributed.Client; got {client!r}")
        self._screen, self._matrix, self._client = screen, matrix, client
        n, m = matrix.shape
        threads = max(sum(client.nthreads().values()), 1)
        # Aim at four chunks or more for each thread.
        self._chunk_width = max(1, min(_CHUNK_VALUES // n, -(-m // (4 * threads))))
        self._scattered: dict[int | None, Any] = {}

    def _scatter_once(self, chunk: int | None) -> Any:
        """Send a chunk of the matrix to the cluster unless it is there, and return its future.

        If `chunk` is None, the object that computes the statistic is sent instead, to every worker.
        """
        if chunk not in self._scattered or self._scattered[chunk].status != "finished":
            value: Any = self._screen
            if chunk is not None:
                block = self._matrix.data[
                    :, chunk * self._chunk_width : (chunk + 1) * self._chunk_width
                ]
                value = Matrix(block.copy())
            self._scattered[chunk] = self._client.scatter(
                [value], hash=False, broadcast=chunk is None, timeout=_WORKER_WAIT_SECONDS
            )[0]
        return self._scattered[chunk]

    def run(
        self, task: NullDrawsTask, columns: Array, advance: Callable[[int], None]
    ) -> Iterator[Any]:
        """Run the task on these columns, and yield its result for each chunk as it arrives."""
        chunks, starts = np.unique(columns // self._chunk_width, return_index=True)
        # For each chunk that is still to do, the wanted columns, counted from the chunk's start.
        pending = dict(
            zip(chunks.tolist(), np.split(columns % self._chunk_width, starts[1:]), strict=False)
        )
        for _ in range(_MAX_ATTEMPTS):
            futures: dict[Any, int] = {}
            try:
                for chunk, local_columns in pending.items():
                    inputs = (
                        self._scatter_once(None),
                        self._scatter_once(chunk),
                        local_columns,
                        chunk * self._chunk_width,
                    )
                    futures[self._client.submit(_run_task_on_chunk, task, *inputs, pure=False)] = (
                        chunk
                    )
                for future in self._dask.as_completed(list(futures), loop=self._client.loop):
                    chunk = futures.pop(future)
                    try:
                        result = future.result()
                    except (CancelledError, self._dask.KilledWorker):
                        continue  # its data went down with a worker
                    future.release()
                    advance(len(pending.pop(chunk)))
                    yield result
            except (CancelledError, OSError):
                continue  # a worker went down while data was on its way
            finally:
                self._client.cancel(list(futures))
            if not pending:
                return
        raise ConnectionError(f"the cluster lost its workers {_MAX_ATTEMPTS} times in one pass")
