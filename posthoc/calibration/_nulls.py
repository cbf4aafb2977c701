"""The B draws from the null, read as histograms and selected p-values, with no B × m array."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from posthoc._types import Array
from posthoc.calibration._cluster import DaskRunner
from posthoc.calibration._tasks import (
    CollectedPValues,
    CollectPValuesTask,
    HistogramTask,
    LocatedPValues,
    LocatePValuesTask,
)
from posthoc.calibration._threads import ThreadRunner
from posthoc.stats import PermutationNull, PValueBins

if TYPE_CHECKING:
    from distributed import Client

# These limits are judgements, which trade memory against speed. No result depends on them.
_MAX_BINS = 1024
_MAX_HISTOGRAM_CELLS = 5 << 20  # draws × bins
MAX_EXACT_PVALUES = 1 << 22  # that are held at once


# For each p-value: the index of its draw among those requested, its rank there, and its value.
RankedPValues = tuple[Array, Array, Array]


def ignore_progress(done: int) -> None:
    """Report no progress."""


def _rank_pvalues_within_draws(
    collected: Iterable[CollectedPValues], row_indices: Array
) -> RankedPValues:
    """Merge batches of exact p-values, and sort and rank them within each draw.

    Return three arrays: each p-value's draw, numbered as in `row_indices`, its rank, and its value.
    Ranks start at 1, and allow for the smaller p-values that were not collected.
    """
    row_parts, values, skipped_parts = zip(*collected, strict=True)
    row_index, p, skipped = (
        np.concatenate(row_parts),
        np.concatenate(values),
        np.sum(skipped_parts, axis=0),
    )
    del row_parts, values
    sizes = np.bincount(row_index, minlength=len(row_indices))
    starts, p = np.cumsum(sizes) - sizes, p[np.argsort(row_index, kind="stable")]
    for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
        p[start : start + size].sort()
    return (
        np.repeat(row_indices, sizes),
        np.arange(1, len(p) + 1) + np.repeat(skipped - starts, sizes),
        p,
    )


class RankableNullDraws(ABC):
    """Null draws whose p-values can be counted by bin, or fetched with their ranks.

    There are `size` draws, and the first is the observed data. In the methods, `rows` are draws and
    `columns` are hypotheses, both in rising order.
    """

    size: int
    bins: PValueBins
    seed: int | None
    n_ties_with_observed: int = 1  # draws that equal the observed data, whatever the data
    is_whole_group: bool = False  # the draws are all the permutations that there are

    @abstractmethod
    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        """Count each draw's p-values in these columns by bin, and return draws × bins.

        `advance` is called with the number of columns that have just been finished.
        """

    @abstractmethod
    def exact_pvalues_between(
        self, columns: Array, histogram: Array, rows: Array, low: Array, high: Array
    ) -> Iterator[RankedPValues]:
        """Yield the exact p-values of draw `rows[i]` from `low[i]` to `high[i]`, with their ranks.

        They come in batches of three arrays: i, the rank within the draw, and the p-value. A batch
        may also hold p-values from outside the range, which may be given as infinite. `histogram`
        is that of these `columns`, and is used to keep the batches small.
        """


class NullDraws(RankableNullDraws):
    """The null draws of one test, in which each p-value can be traced to its hypothesis."""

    max_exact_pvalues: int  # that one batch may hold

    @abstractmethod
    def collect_exact_pvalues(
        self, columns: Array, task: CollectPValuesTask
    ) -> Iterable[CollectedPValues]:
        """Yield batches of the exact p-values of these hypotheses, in the task's draws and bins."""

    @abstractmethod
    def locate_small_pvalues(
        self, columns: Array, task: LocatePValuesTask
    ) -> Iterable[LocatedPValues]:
        """Yield batches of the p-values of these hypotheses in bins up to the task's limit.

        A batch has three arrays: the draw, the hypothesis, and the bin, p-value or statistic, as
        the task asks.
        """

    def exact_pvalues_between(
        self, columns: Array, histogram: Array, rows: Array, low: Array, high: Array
    ) -> Iterator[RankedPValues]:
        # Find the bins that can hold p-values in the range. Bin 0 can hold any, and always comes.
        first = np.searchsorted(self.bins.highest[1:], low) + 1
        last = np.searchsorted(self.bins.lowest, high, side="right") - 1
        cumulative, indices = np.cumsum(histogram[rows], axis=1), np.arange(len(rows))
        # Count the p-values that each draw will give, and cut the draws into batches that fit.
        batch_number = (
            np.cumsum(cumulative[indices, last] - cumulative[indices, first - 1] + cumulative[:, 0])
            // self.max_exact_pvalues
        )
        for batch_indices in np.split(indices, np.flatnonzero(np.diff(batch_number)) + 1):
            window = first[batch_indices].astype(np.uint16), last[batch_indices].astype(np.uint16)
            row_index, k, p = _rank_pvalues_within_draws(
                self.collect_exact_pvalues(
                    columns, CollectPValuesTask(rows[batch_indices], *window)
                ),
                batch_indices,
            )
            p[(p < low[row_index]) | (p > high[row_index])] = np.inf
            yield row_index, k, p
            del row_index, k, p  # or two batches would be held at once

    def smallest_pvalues_per_draw(self, columns: Array, k: int) -> Array:
        """Return the k smallest p-values of each draw, sorted, as draws × k."""
        histogram, rows = self.histogram(columns), np.arange(self.size)
        has_k = np.cumsum(histogram[:, 1:], axis=1) >= k
        # The top of the first bin by which a draw has k p-values is at least its k-th smallest.
        high = np.where(has_k[:, -1], self.bins.highest[1 + has_k.argmax(axis=1)], 1.0)
        batches = self.exact_pvalues_between(columns, histogram, rows, np.zeros(self.size), high)
        return np.concatenate([p[ranks <= k] for _, ranks, p in batches]).reshape(-1, k)


def choose_bin_count(m: int, size: int) -> int:
    """Return the number of bins for a histogram of m hypotheses under `size` draws."""
    # With many draws, the histogram may take up to four times its memory to keep 512 bins.
    affordable = max(_MAX_HISTOGRAM_CELLS // size, min(512, 4 * _MAX_HISTOGRAM_CELLS // size))
    return max(64, min(_MAX_BINS, m // 2, affordable))


class PermutedDraws(NullDraws):
    """The draws of a test on a data matrix, computed on threads or on a Dask cluster."""

    def __init__(
        self, null: PermutationNull, m: int, draws: Array, n_jobs: int, client: "Client | None"
    ) -> None:
        self.size = len(draws)
        self.n_ties_with_observed = null.group.count_ties_with_identity(draws)
        # Small beside the matrix, yet enough that reading it again costs less than the p-values.
        self.max_exact_pvalues = min(
            max(math.prod(null.matrix.shape) // 64, 1 << 17), MAX_EXACT_PVALUES
        )
        screen = null.make_screen(draws)
        self.bins = screen.build_pvalue_bins(choose_bin_count(m, self.size))
        self._runner = (
            ThreadRunner(screen, null.matrix, n_jobs)
            if client is None
            else DaskRunner(screen, null.matrix, client)
        )

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        n_bins = len(self.bins.lowest)
        if len(columns) == 0:
            return np.zeros((self.size, n_bins), np.int32)
        parts = self._runner.run(HistogramTask(n_bins), columns, advance)
        total = np.require(next(parts), requirements="W")
        for part in parts:
            total += part
        return total

    def collect_exact_pvalues(
        self, columns: Array, task: CollectPValuesTask
    ) -> Iterable[CollectedPValues]:
        return self._runner.run(task, columns, ignore_progress)

    def locate_small_pvalues(
        self, columns: Array, task: LocatePValuesTask
    ) -> Iterable[LocatedPValues]:
        return itertools.chain.from_iterable(self._runner.run(task, columns, ignore_progress))


class MultiContrastDraws(NullDraws):
    """The draws of several contrasts, presented as those of one test.

    Contrasts differ in their degrees of freedom, and so in their bins. Each bin of each contrast
    goes whole into a bin of the first contrast, which is widened to hold it.
    """

    def __init__(self, parts: Sequence[NullDraws], spans: Iterable[slice]) -> None:
        self._parts, self._spans = parts, list(spans)
        self.size, self.max_exact_pvalues = (
            parts[0].size,
            min(part.max_exact_pvalues for part in parts),
        )
        self.n_ties_with_observed = min(part.n_ties_with_observed for part in parts)
        # `_common_bins[i][j]` is the common bin that holds bin j of contrast i.
        self.bins, self._common_bins = parts[0].bins.widen_and_map_bins(
            [part.bins for part in parts]
        )

    def _yield_hypotheses_and_bins_by_contrast(
        self, columns: Array
    ) -> Iterable[tuple[NullDraws, Array, Array, int]]:
        """Split these columns by contrast, and yield a tuple for each contrast that has any.

        The tuple has the contrast's draws, its columns counted from its own first column, the map
        from its bins to the common bins, and the position of its first column.
        """
        for part, span, common_bins in zip(
            self._parts, self._spans, self._common_bins, strict=True
        ):
            part_columns = columns[slice(*np.searchsorted(columns, [span.start, span.stop]))]
            if len(part_columns):
                yield part, part_columns - span.start, common_bins, span.start

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        total = np.zeros((self.size, len(self.bins.lowest)), np.int32)
        for part, part_columns, common_bins, _ in self._yield_hypotheses_and_bins_by_contrast(
            columns
        ):
            counts = part.histogram(part_columns, advance)
            filled, starts = np.unique(common_bins, return_index=True)
            if len(filled) == total.shape[1] == len(common_bins):
                total += counts
            else:
                # Bins of the contrast that share a common bin are adjacent, so add up each run.
                total[:, filled] += np.add.reduceat(counts, starts, axis=1, dtype=np.int32)
        return total

    def collect_exact_pvalues(
        self, columns: Array, task: CollectPValuesTask
    ) -> Iterable[CollectedPValues]:
        for part, part_columns, common_bins, _ in self._yield_hypotheses_and_bins_by_contrast(
            columns
        ):
            # Translate the range of common bins into the contrast's bins.
            first = np.searchsorted(common_bins, task.first).astype(np.uint16)
            last = (np.searchsorted(common_bins, task.last, side="right") - 1).astype(np.uint16)
            yield from part.collect_exact_pvalues(
                part_columns, CollectPValuesTask(task.rows, first, last)
            )

    def locate_small_pvalues(
        self, columns: Array, task: LocatePValuesTask
    ) -> Iterable[LocatedPValues]:
        for part, part_columns, common_bins, start in self._yield_hypotheses_and_bins_by_contrast(
            columns
        ):
            last = (np.searchsorted(common_bins, task.last, side="right") - 1).astype(np.uint16)
            for i, j, values in part.locate_small_pvalues(
                part_columns, LocatePValuesTask(task.rows, last, task.exact)
            ):
                yield i, j + start, values if task.exact else common_bins[values]
