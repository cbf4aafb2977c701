"""The passes over the data matrix under the null draws, which threads and Dask workers run.

A `Screen` places each p-value in a bin cheaply, and computes exact ones on request. A tile is a
block of the matrix's columns, which are hypotheses.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.samples import Matrix
from posthoc.stats import Screen

_BATCH_SCORES = 1 << 18  # scores that are screened at once, few enough to stay in cache
_BATCH_DRAW_ENTRIES = 1 << 21  # draws × samples, which a screen may have to make for a batch


class NullDrawsTask(Protocol):
    """A computation over blocks of columns (`tiles`) of the data, under the null draws.

    `matrix` may be a part of the study's data, which begins at its column `start`.
    """

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array], start: int = 0
    ) -> Any: ...


def _split_draws_into_batches(n_draws: int, n_hypotheses: int, n_samples: int) -> list[slice]:
    """Return slices that split the draws into batches, each small enough to stay in cache.

    With many samples the batches are larger, or the matrix product would be inefficient.
    """
    step = max(_BATCH_SCORES // n_hypotheses, min(n_samples // 2, 512), 1)
    step = min(step, max(_BATCH_DRAW_ENTRIES // n_samples, 64))
    return [slice(at, at + step) for at in range(0, n_draws, step)]


@dataclass(frozen=True)
class HistogramTask:
    """A pass that counts each draw's p-values by bin, and returns draws × bins."""

    n_bins: int

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array], start: int = 0
    ) -> Array:
        histogram = np.zeros((screen.n_draws, self.n_bins), np.int32)
        for columns in tiles:
            tile = screen.prepare_hypothesis_batch(matrix.read(columns))
            for rows in _split_draws_into_batches(screen.n_draws, len(columns), matrix.shape[0]):
                kernels.screen.add_to_histograms(
                    screen.bin_null_pvalues(tile, rows), histogram[rows]
                )
            del tile  # before the next is made
        return histogram


# Three arrays: the index i of each p-value's draw in the task's `rows`; the p-values; and for each
# draw, how many p-values were skipped because their bins come before `first[i]`.
CollectedPValues: TypeAlias = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class CollectPValuesTask:
    """A pass that computes the exact p-values of draw `rows[i]` in bins `first[i]` to `last[i]`.

    Those in bin 0 come too, since that bin can hold p-values of any size.
    """

    rows: Array
    first: Array
    last: Array

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array], start: int = 0
    ) -> CollectedPValues:
        row_indices, values = [np.empty(0, np.int64)], [np.empty(0)]
        skipped = np.zeros(len(self.rows), np.int64)
        for columns in tiles:
            tile = screen.prepare_hypothesis_batch(matrix.read(columns))
            for batch in _split_draws_into_batches(len(self.rows), len(columns), matrix.shape[0]):
                rows, window = self.rows[batch], (self.first[batch], self.last[batch])
                i, j = kernels.screen.indices_in_bin_range(
                    screen.bin_null_pvalues(tile, rows), *window, skipped[batch]
                )
                row_indices.append(i + batch.start)
                values.append(screen.exact_statistics_and_pvalues(tile, rows[i], j)[1])
            del tile
        return np.concatenate(row_indices), np.concatenate(values), skipped


# For each small p-value: its draw's index in the task's `rows`, its column, and its bin or value.
LocatedPValues: TypeAlias = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class LocatePValuesTask:
    """A pass over the data that finds which hypotheses have small p-values in each draw.

    In draw `rows[i]`, those are the p-values in bins up to `last[i]`. Each hypothesis comes with
    its test statistic if `as_statistic`, or else with its p-value if `exact`, or else with its bin.
    """

    rows: Array
    last: Array
    exact: bool
    as_statistic: bool = False

    def __call__(
        self, screen: Screen, matrix: Matrix, tiles: Iterable[Array], start: int = 0
    ) -> list[LocatedPValues]:
        located = []
        for columns in tiles:
            tile = screen.prepare_hypothesis_batch(matrix.read(columns))
            for batch in _split_draws_into_batches(len(self.rows), len(columns), matrix.shape[0]):
                rows = self.rows[batch]
                i, j, bins = kernels.screen.entries_up_to_bin(
                    screen.bin_null_pvalues(tile, rows), self.last[batch]
                )
                values = bins
                if self.as_statistic:
                    values = screen.exact_statistics(tile, rows[i], j.astype(np.int64))
                elif self.exact:
                    values = screen.exact_statistics_and_pvalues(tile, rows[i], j.astype(np.int64))[
                        1
                    ]
                located.append((i + batch.start, (columns + start).astype(np.int32)[j], values))
            del tile
        return located
