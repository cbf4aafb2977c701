"""The two passes over the data. Threads and cluster workers both run exactly these."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from posthoc._types import Array
from posthoc.kernels import _screen
from posthoc.stats._matrix import Matrix
from posthoc.stats._screen import Screen

# Draws are screened in batches of about this many scores, so that they stay in cache.
_BATCH_SCORES = 1 << 17


class Task(Protocol):
    def __call__(self, screen: Screen, matrix: Matrix, tiles: Iterable[Array]) -> Any: ...


def _batches(size: int, width: int) -> list[slice]:
    step = max(1, _BATCH_SCORES // width)
    return [slice(at, at + step) for at in range(0, size, step)]


@dataclass(frozen=True)
class Count:
    """The histogram of each draw's screened p-values."""

    n_bins: int

    def __call__(self, screen: Screen, matrix: Matrix, tiles: Iterable[Array]) -> Array:
        histogram = np.zeros((screen.n_draws, self.n_bins), np.int32)
        for columns in tiles:
            tile = screen.prepare(matrix.read(columns))
            for rows in _batches(screen.n_draws, len(columns)):
                _screen.count(screen.screen(tile, rows), histogram[rows])
        return histogram


@dataclass(frozen=True, eq=False)
class Collect:
    """The exact p-values of draw `rows[i]` in its bins up to `last[i]`, as pairs of i and p."""

    rows: Array
    last: Array

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array]
    ) -> list[tuple[Array, Array]]:
        found = []
        for columns in tiles:
            tile = screen.prepare(matrix.read(columns))
            for batch in _batches(len(self.rows), len(columns)):
                rows = self.rows[batch]
                i, j = _screen.up_to(screen.screen(tile, rows), self.last[batch])
                found.append((i + batch.start, screen.exact(tile, rows[i], j)[1]))
        return found
