"""A test's null draws reduced over fixed regions, so that one calibration serves them all.

The thresholds are the same in every region. So a draw's pivot depends only on q_k, the least k-th
smallest p-value of any region. These q_k rise with k like sorted p-values, and
`PivotQuantileFinder` treats them as such.
"""

from collections.abc import Callable, Iterator

import numpy as np

from posthoc import kernels
from posthoc._parallel import map_on_threads_in_order
from posthoc._types import Array
from posthoc.calibration._nulls import NullDraws, RankableNullDraws, RankedPValues, ignore_progress
from posthoc.calibration._tasks import LocatedPValues, LocatePValuesTask
from posthoc.calibration._templates import REGIONAL_CEILING
from posthoc.hypotheses import Regions

_MAX_BATCH_PVALUES = 1 << 21  # small p-values that one batch of draws is expected to hold
_MAX_BATCH_DRAWS = 1024  # which bounds the table that sorts a batch by draw and bin


class RegionMinimumDraws(RankableNullDraws):
    """Null draws reduced over fixed regions, so that one calibration serves all the regions.

    In each draw, take every region's k-th smallest p-value. The least of those stands as the draw's
    k-th p-value. Only p-values up to `REGIONAL_CEILING` count. The `regions` are over `n`
    hypotheses, and are counted on `n_jobs` threads.
    """

    def __init__(self, draws: NullDraws, regions: Regions, n: int, n_jobs: int) -> None:
        self._draws, self._n_regions, self._n_jobs = draws, len(regions), n_jobs
        self._regions_by_hypothesis = regions.regions_by_hypothesis(n)
        self.size, self.bins, self.seed = draws.size, draws.bins, draws.seed
        self.n_ties_with_observed, self.is_whole_group = (
            draws.n_ties_with_observed,
            draws.is_whole_group,
        )
        self._last_bin = int(np.searchsorted(self.bins.lowest, REGIONAL_CEILING)) - 1

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        """Return the histogram (draws × bins) of the p-values after reduction over the regions.

        Its cumulative count at a bin is the most p-values that any one region has up to that bin.
        """
        total, width = np.zeros((self.size, len(self.bins.lowest)), np.int32), self._last_bin + 1

        def fill_batch_histogram(batch: tuple[slice, LocatedPValues]) -> slice:
            """Fill in the histogram of one batch of draws, and return its slice of the draws."""
            span, (draw, column, bin_) = batch
            cells = draw * np.int64(width) + bin_
            size = len(total[span]) * width
            # Sort the entries by draw, and within a draw by bin.
            order = kernels.sets.counting_sort_order_and_starts(cells, size)[0]
            marked = order[self._mask_where_max_count_rises(draw[order], column[order])]
            total[span, :width] = np.bincount(cells[marked], minlength=size).reshape(-1, width)
            return span

        batches = self._locate_small_pvalues_in_batches(
            columns, np.arange(self.size), np.full(self.size, width - 1), False
        )
        for span in map_on_threads_in_order(fill_batch_histogram, batches, self._n_jobs):
            before, after = (len(columns) * end // self.size for end in (span.start, span.stop))
            advance(after - before)
        return total

    def exact_pvalues_between(
        self, columns: Array, histogram: Array, rows: Array, low: Array, high: Array
    ) -> Iterator[RankedPValues]:
        # A rank among the q_k depends on which hypotheses come first, so none can be passed over.
        last = np.searchsorted(self.bins.lowest, high, side="right") - 1
        for span, (draw, column, p) in self._locate_small_pvalues_in_batches(
            columns, rows, last, True
        ):
            order = np.lexsort((p, draw))
            order = order[p[order] <= high[span][draw[order]]]
            marked = order[self._mask_where_max_count_rises(draw[order], column[order])]
            draw = draw[marked]
            # Number the entries from 1 within each draw.
            ranks = np.arange(1, len(draw) + 1) - np.searchsorted(draw, draw)
            yield draw + span.start, ranks, p[marked]

    def _mask_where_max_count_rises(self, draw: Array, column: Array) -> Array:
        """Return a mask of the p-values at which the largest count of any region rises in a draw.

        Each p-value is given by its `draw` and its hypothesis (`column`), and counts in every
        region that holds that hypothesis. They must be sorted by draw, and then by p-value or bin.
        """
        return kernels.regions.mask_where_max_count_rises(
            draw, column, *self._regions_by_hypothesis, self._n_regions
        )

    def _locate_small_pvalues_in_batches(
        self, columns: Array, draw_ids: Array, last_bin: Array, exact: bool
    ) -> Iterator[tuple[slice, LocatedPValues]]:
        """Find the small null p-values of the regions' members, in batches of draws.

        In draw `draw_ids[i]`, those are the p-values in bins up to `last_bin[i]`. Each batch is a
        slice of `draw_ids` with three arrays: the draw within that slice, the hypothesis, and the
        p-value if `exact` or else its bin.
        """
        columns = columns[self._regions_by_hypothesis.n_regions_per_hypothesis[columns] > 0]
        last_bin = np.minimum(last_bin, self._last_bin).astype(np.uint16)
        # Null p-values are about uniform, which tells how many small ones a draw will have.
        expected = max(self.bins.highest[self._last_bin] * len(columns), 1)
        step = int(np.clip(_MAX_BATCH_PVALUES / expected, 1, _MAX_BATCH_DRAWS))
        for start in range(0, len(draw_ids), step):
            span = slice(start, min(start + step, len(draw_ids)))
            parts = self._draws.locate_small_pvalues(
                columns, LocatePValuesTask(draw_ids[span], last_bin[span], exact)
            )
            draw, column, values = map(np.concatenate, zip(*parts, strict=True))
            yield span, (draw, column, values)
