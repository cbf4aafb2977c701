"""λ and its thresholds, in a single step or by stepping down."""

from collections.abc import Callable

import numpy as np

from posthoc._types import Array
from posthoc.calibration._floors import screened_floor
from posthoc.calibration._nulls import RankedDraws
from posthoc.calibration._pivots import TIE, Pivots, allowed_below, first_threshold, safe_thresholds
from posthoc.calibration._templates import Curves
from posthoc.families import ESTIMATE_LEVEL, ThresholdsByLevel

_ESTIMATED_LEVELS = (ESTIMATE_LEVEL / 2, ESTIMATE_LEVEL)  # half, as one of two combined families


class Solver:
    """Finds λ from the null draws, in a single step or by stepping down.

    The histogram of the hypotheses with p >= `_limit` is kept between steps, so that only the
    others are counted again.
    """

    def __init__(
        self,
        draws: RankedDraws,
        curves: Curves,
        p: Array,
        step_down: bool,
        advance: Callable[[int], None],
    ) -> None:
        self._draws, self._curves, self._p, self._step_down = draws, curves, p, step_down
        self._limit = 2 / curves.m if step_down else 0.0
        self._settled = draws.histogram(np.flatnonzero(p >= self._limit), advance)

    def solve(self, below: int) -> tuple[float, Array]:
        """Return λ, which has `below` pivots under it, and its thresholds.

        Dropping hypotheses only raises λ. So steps may go by a floor on λ, which is cheap, and
        still end where exact steps would; unless they drop everything, for then the answer is
        that of the last exact step.
        """
        return self._steps(below, by_floors=True)

    def other_levels(self, alpha: float, parts: int) -> ThresholdsByLevel:
        """Return the estimate's thresholds, from the histogram. First `solve` at `alpha / parts`.

        A higher level would drop all that this one did, so the last step's counts serve it.
        """
        levels = [level for level in _ESTIMATED_LEVELS if level > alpha]
        if alpha > ESTIMATE_LEVEL:
            levels, self._counts = list(_ESTIMATED_LEVELS), self._histogram(0.0)
        by_level = {}
        for level in levels:
            below = allowed_below(level / parts, self._draws.size)
            lambda_ = screened_floor(self._counts, self._draws.bins, self._curves, below)
            by_level[level] = self._curves.sparse(lambda_ * (1 - TIE)) * (1 - 1e-8)
        return ThresholdsByLevel(self._curves.sparse_ranks, by_level)

    def _steps(self, below: int, *, by_floors: bool) -> tuple[float, Array]:
        """Calibrate, and under step-down drop the hypotheses below t_1 and repeat until none drop.

        Return λ and its thresholds. With `by_floors`, a step uses a lower bound on λ if it can.
        """
        p, cut, hurried = self._p, 0.0, False
        while True:
            columns = np.flatnonzero(p >= cut)
            self._counts = self._histogram(cut)
            pivots = Pivots(self._draws, self._curves, columns, self._counts, below)
            if by_floors and self._step_down:
                sure = first_threshold(self._curves, pivots.floor())
                # The floor serves only if it drops some hypotheses, but not all.
                if 0 < np.count_nonzero(p[columns] >= sure) < len(columns):
                    cut, hurried = sure, True
                    continue
            lambda_ = pivots.quantile()
            thresholds = safe_thresholds(self._curves, lambda_)
            kept = np.count_nonzero(p[columns] >= thresholds[0])
            # The last exact step may have been jumped over, so start again without floors.
            if kept == 0 and hurried:
                return self._steps(below, by_floors=False)
            if not self._step_down or kept in (0, len(columns)):
                return lambda_, thresholds
            cut = thresholds[0]

    def _histogram(self, cut: float) -> Array:
        """Return the null histogram (draws × bins) of the hypotheses whose observed p >= `cut`."""
        p = self._p
        if cut > self._limit:
            # Doubling leaves room for the cut to rise before all must be counted again.
            self._limit = 2 * cut
            self._settled = self._draws.histogram(np.flatnonzero(p >= self._limit))
        unsettled = np.flatnonzero((p >= cut) & (p < self._limit))
        if len(unsettled) == 0:
            return self._settled
        histogram = self._draws.histogram(unsettled)
        histogram += self._settled
        return histogram
