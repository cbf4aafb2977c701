"""The passes over the data. Threads and cluster workers both run exactly these."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.samples import Matrix
from posthoc.stats import Screen

_BATCH_SCORES = 1 << 18  # that are screened at once, so that they stay in cache
_BATCH_DRAWN = 1 << 21  # draws × samples, which a screen may have to make for each batch


class Task(Protocol):
    """A pass over some tiles of columns. `matrix` starts at the column `start` of the study."""

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array], start: int = 0
    ) -> Any: ...


def _batches(size: int, width: int, n: int) -> list[slice]:
    """Split `size` draws into batches, for a tile of `width` columns and `n` samples.

    With many samples the batches are larger, or the matrix product would be inefficient.
    """
    step = max(_BATCH_SCORES // width, min(n // 2, 512), 1)
    step = min(step, max(_BATCH_DRAWN // n, 64))
    return [slice(at, at + step) for at in range(0, size, step)]


@dataclass(frozen=True)
class Count:
    """The histogram of each draw's screened p-values."""

    n_bins: int

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array], start: int = 0
    ) -> Array:
        histogram = np.zeros((screen.n_draws, self.n_bins), np.int32)
        for columns in tiles:
            tile = screen.prepare(matrix.read(columns))
            for rows in _batches(screen.n_draws, len(columns), matrix.shape[0]):
                kernels.screen.count(screen.screen(tile, rows), histogram[rows])
            del tile  # before the next is made
        return histogram


# For each p-value found, its place i in the task's rows; the p-values; and for each row, how many
# were passed over because their bins come before its first.
Found: TypeAlias = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Collect:
    """The exact p-values of draw `rows[i]` in bin 0, and in its bins `first[i]` to `last[i]`."""

    rows: Array
    first: Array
    last: Array

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array], start: int = 0
    ) -> Found:
        owners, values = [np.empty(0, np.int64)], [np.empty(0)]
        skipped = np.zeros(len(self.rows), np.int64)
        for columns in tiles:
            tile = screen.prepare(matrix.read(columns))
            for batch in _batches(len(self.rows), len(columns), matrix.shape[0]):
                rows, window = self.rows[batch], (self.first[batch], self.last[batch])
                i, j = kernels.screen.within(screen.screen(tile, rows), *window, skipped[batch])
                owners.append(i + batch.start)
                values.append(screen.exact(tile, rows[i], j)[1])
            del tile
        return np.concatenate(owners), np.concatenate(values), skipped


# For each small p-value found: its place in the task's rows, its column, and its bin or its value.
Located: TypeAlias = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Locate:
    """The hypotheses in the bins up to `last[i]` of draw `rows[i]`.

    They come with their bins, or if `exact` with their p-values, or `as_statistic` with that.
    """

    rows: Array
    last: Array
    exact: bool
    as_statistic: bool = False

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array], start: int = 0
    ) -> list[Located]:
        found = []
        for columns in tiles:
            tile = screen.prepare(matrix.read(columns))
            for batch in _batches(len(self.rows), len(columns), matrix.shape[0]):
                rows = self.rows[batch]
                i, j, bins = kernels.screen.up_to(screen.screen(tile, rows), self.last[batch])
                values = bins
                if self.as_statistic:
                    values = screen.statistics(tile, rows[i], j.astype(np.int64))
                elif self.exact:
                    values = screen.exact(tile, rows[i], j.astype(np.int64))[1]
                found.append((i + batch.start, (columns + start).astype(np.int32)[j], values))
            del tile
        return found
