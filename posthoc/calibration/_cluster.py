"""Running a pass on a Dask cluster: scatter, submit and merge around the same tasks."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from posthoc._errors import InputError, require
from posthoc._types import Array
from posthoc.calibration._tasks import Task
from posthoc.calibration._threads import single_blas_thread
from posthoc.samples import Matrix
from posthoc.stats import Screen

_CHUNK_VALUES = 1 << 23
_ATTEMPTS = 5
_WORKER_WAIT_SECONDS = 60


def _work(task: Task, screen: Screen, matrix: Matrix, columns: Array, start: int) -> Any:
    with single_blas_thread():
        return task(screen, matrix, matrix.tiles(columns), start)


class Cluster:
    """Runs tasks on a Dask cluster.

    Each chunk of columns is sent once, and again only if its worker is lost.
    """

    def __init__(self, screen: Screen, matrix: Matrix, client: Any) -> None:
        self._dask = require("distributed", "dask")
        if not isinstance(client, self._dask.Client):
            raise InputError(f"client must be a distributed.Client; got {client!r}")
        self._screen, self._matrix, self._client = screen, matrix, client
        n, m = matrix.shape
        threads = max(sum(client.nthreads().values()), 1)
        self._width = max(1, min(_CHUNK_VALUES // n, -(-m // (4 * threads))))
        self._sent: dict[int | None, Any] = {}

    def _remote(self, chunk: int | None) -> Any:
        """Return the future of a chunk of the matrix, or of the screen if `chunk` is None."""
        if chunk not in self._sent or self._sent[chunk].status != "finished":
            value: Any = self._screen
            if chunk is not None:
                block = self._matrix.data[:, chunk * self._width : (chunk + 1) * self._width]
                value = Matrix(block.copy())
            self._sent[chunk] = self._client.scatter(
                [value], hash=False, broadcast=chunk is None, timeout=_WORKER_WAIT_SECONDS
            )[0]
        return self._sent[chunk]

    def run(self, task: Task, columns: Array, advance: Callable[[int], None]) -> Iterator[Any]:
        """Run the task on these columns, and yield its result for each chunk as it arrives."""
        chunks, starts = np.unique(columns // self._width, return_index=True)
        left = dict(zip(chunks.tolist(), np.split(columns % self._width, starts[1:]), strict=False))
        for _ in range(_ATTEMPTS):
            futures: dict[Any, int] = {}
            try:
                for chunk, local in left.items():
                    inputs = self._remote(None), self._remote(chunk), local, chunk * self._width
                    futures[self._client.submit(_work, task, *inputs, pure=False)] = chunk
                for future in self._dask.as_completed(list(futures), loop=self._client.loop):
                    chunk = futures.pop(future)
                    try:
                        result = future.result()
                    except (CancelledError, self._dask.KilledWorker):
                        continue  # its data went down with a worker
                    future.release()
                    advance(len(left.pop(chunk)))
                    yield result
            except (CancelledError, OSError):
                continue  # a worker went down while data was on its way
            finally:
                self._client.cancel(list(futures))
            if not left:
                return
        raise ConnectionError(f"the cluster lost its workers {_ATTEMPTS} times in one pass")
