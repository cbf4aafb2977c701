"""The draws of a test as fixed regions see them, for one calibration of them all.

The thresholds are the same in every region. So a draw's pivot depends only on q_k, the least k-th
smallest p-value of any region. These q_k rise with k like sorted p-values, and `Pivots` takes them
for such.
"""

from collections.abc import Callable, Iterator

import numpy as np

from posthoc import kernels
from posthoc._parallel import in_order
from posthoc._types import Array
from posthoc.calibration._nulls import NullDraws, RankedDraws, Tails, ignore_progress
from posthoc.calibration._tasks import Locate, Located
from posthoc.calibration._templates import REGIONAL_CEILING
from posthoc.hypotheses import Regions

_MAX_LOCATED = 1 << 21  # small p-values that one batch of draws is expected to hold
_MAX_BATCH_DRAWS = 1024  # which bounds the table that sorts a batch by draw and bin


class RegionDraws(RankedDraws):
    """The q_k of each draw, up to the ceiling of the regional thresholds.

    `regions` are over `n` hypotheses, and count on `n_jobs` threads.
    """

    def __init__(self, draws: NullDraws, regions: Regions, n: int, n_jobs: int) -> None:
        self._draws, self._n_regions, self._n_jobs = draws, len(regions), n_jobs
        self._holders = regions.inverted(n)
        self.size, self.bins, self.seed = draws.size, draws.bins, draws.seed
        self.ties, self.complete = draws.ties, draws.complete
        self._last_bin = int(np.searchsorted(self.bins.lowest, REGIONAL_CEILING)) - 1

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        """Return draws × bins: by how much each bin raises the largest count of any region."""
        total, width = np.zeros((self.size, len(self.bins.lowest)), np.int32), self._last_bin + 1

        def count(batch: tuple[slice, Located]) -> slice:
            span, (draw, column, bin_) = batch
            cells = draw * np.int64(width) + bin_
            size = len(total[span]) * width
            order = kernels.sets.counting_order(cells, size)[0]
            marked = order[self._new_maxima(draw[order], column[order])]
            total[span, :width] = np.bincount(cells[marked], minlength=size).reshape(-1, width)
            return span

        batches = self._batches(columns, np.arange(self.size), np.full(self.size, width - 1), False)
        for span in in_order(count, batches, self._n_jobs):
            before, after = (len(columns) * end // self.size for end in (span.start, span.stop))
            advance(after - before)
        return total

    def between(
        self, columns: Array, histogram: Array, rows: Array, low: Array, high: Array
    ) -> Iterator[Tails]:
        # A rank among the q_k depends on which hypotheses come first, so none can be passed over.
        last = np.searchsorted(self.bins.lowest, high, side="right") - 1
        for span, (draw, column, p) in self._batches(columns, rows, last, True):
            order = np.lexsort((p, draw))
            order = order[p[order] <= high[span][draw[order]]]
            marked = order[self._new_maxima(draw[order], column[order])]
            draw = draw[marked]
            ranks = np.arange(1, len(draw) + 1) - np.searchsorted(draw, draw)
            yield draw + span.start, ranks, p[marked]

    def _new_maxima(self, draw: Array, column: Array) -> Array:
        return kernels.regions.new_maxima(draw, column, *self._holders, self._n_regions)

    def _batches(
        self, columns: Array, rows: Array, last: Array, exact: bool
    ) -> Iterator[tuple[slice, Located]]:
        """Yield runs of the `rows`, each with the regions' members in the bins up to `last`."""
        columns = columns[self._holders.counts[columns] > 0]
        last = np.minimum(last, self._last_bin).astype(np.uint16)
        expected = max(self.bins.highest[self._last_bin] * len(columns), 1)
        step = int(np.clip(_MAX_LOCATED / expected, 1, _MAX_BATCH_DRAWS))
        for start in range(0, len(rows), step):
            span = slice(start, min(start + step, len(rows)))
            parts = self._draws.locate(columns, Locate(rows[span], last[span], exact))
            draw, column, values = map(np.concatenate, zip(*parts, strict=True))
            yield span, (draw, column, values)
