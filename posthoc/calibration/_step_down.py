"""Finding λ and its thresholds from null draws, in a single step or by stepping down."""

from collections.abc import Callable

import numpy as np

from posthoc._types import Array
from posthoc.calibration._floors import lambda_lower_bound_from_histogram
from posthoc.calibration._nulls import RankableNullDraws
from posthoc.calibration._pivots import (
    TIE_TOLERANCE,
    PivotQuantileFinder,
    conservative_first_threshold,
    conservative_thresholds,
    n_violating_draws_allowed,
)
from posthoc.calibration._templates import ThresholdCurves
from posthoc.families import ESTIMATE_LEVEL, ThresholdsByLevel

_ESTIMATED_LEVELS = (ESTIMATE_LEVEL / 2, ESTIMATE_LEVEL)  # half serves a combined family


class LambdaSolver:
    """Finds the calibrated λ from the null draws, in a single step or by stepping down.

    Each step down drops the hypotheses with the smallest observed p-values. The null histogram of
    those that are far from being dropped is cached, so that a step recounts only the rest.
    """

    def __init__(
        self,
        draws: RankableNullDraws,
        curves: ThresholdCurves,
        p: Array,
        step_down: bool,
        advance: Callable[[int], None],
    ) -> None:
        self._draws, self._curves, self._p, self._step_down = draws, curves, p, step_down
        self._cached_from_p = 2 / curves.m if step_down else 0.0
        self._cached_histogram = draws.histogram(np.flatnonzero(p >= self._cached_from_p), advance)

    def find_lambda_and_thresholds(self, n_below: int) -> tuple[float, Array]:
        """Return λ and its thresholds, which at most `n_below` of the null draws violate.

        In step-down, dropping hypotheses only raises λ. So the early steps use a cheap lower bound
        on λ, and still end where exact steps would. If that drops every hypothesis, the steps are
        redone exactly, since the answer is then that of the last exact step.
        """
        return self._calibrate_with_optional_step_down(n_below, use_lower_bounds=True)

    def thresholds_for_point_estimates(self, alpha: float, n_splits: int) -> ThresholdsByLevel:
        """Return conservative thresholds at the high error levels that give point estimates.

        The levels are `ESTIMATE_LEVEL` and half of it, and only the histogram is used. Call
        `find_lambda_and_thresholds` first, at the level `alpha / n_splits`. Step-down at a higher
        level would drop at least the same hypotheses, so the last step's histogram is reused.
        """
        levels = [level for level in _ESTIMATED_LEVELS if level > alpha]
        if alpha > ESTIMATE_LEVEL:
            # A lower level may drop fewer hypotheses, so count them all.
            levels, self._last_histogram = (
                list(_ESTIMATED_LEVELS),
                self._histogram_of_hypotheses_above_cutoff(0.0),
            )
        by_level = {}
        for level in levels:
            below = n_violating_draws_allowed(level / n_splits, self._draws.size)
            lambda_ = lambda_lower_bound_from_histogram(
                self._last_histogram, self._draws.bins, self._curves, below
            )
            by_level[level] = self._curves.thresholds_on_rank_grid(
                lambda_ * (1 - TIE_TOLERANCE)
            ) * (1 - 1e-8)
        return ThresholdsByLevel(self._curves.geometric_rank_grid, by_level)

    def _calibrate_with_optional_step_down(
        self, n_below: int, *, use_lower_bounds: bool
    ) -> tuple[float, Array]:
        """Calibrate λ, stepping down if that was asked for, and return it with its thresholds.

        Each step drops the hypotheses whose p-values are under the first threshold, until none or
        all drop. With `use_lower_bounds`, a step uses a cheap lower bound on λ where that drops
        some.
        """
        p, cutoff, took_shortcut = self._p, 0.0, False
        while True:
            columns = np.flatnonzero(p >= cutoff)
            self._last_histogram = self._histogram_of_hypotheses_above_cutoff(cutoff)
            pivots = PivotQuantileFinder(
                self._draws, self._curves, columns, self._last_histogram, n_below
            )
            if use_lower_bounds and self._step_down:
                safe_cutoff = conservative_first_threshold(
                    self._curves, pivots.lambda_lower_bound()
                )
                # The lower bound serves only if it drops some hypotheses, but not all.
                if 0 < np.count_nonzero(p[columns] >= safe_cutoff) < len(columns):
                    cutoff, took_shortcut = safe_cutoff, True
                    continue
            lambda_ = pivots.exact_lambda()
            thresholds = conservative_thresholds(self._curves, lambda_)
            n_kept = np.count_nonzero(p[columns] >= thresholds[0])
            # The last exact step may have been jumped over, so start again with exact steps only.
            if n_kept == 0 and took_shortcut:
                return self._calibrate_with_optional_step_down(n_below, use_lower_bounds=False)
            if not self._step_down or n_kept in (0, len(columns)):
                return lambda_, thresholds
            cutoff = thresholds[0]

    def _histogram_of_hypotheses_above_cutoff(self, cutoff: float) -> Array:
        """Return the null histogram (draws × bins) of hypotheses with observed p >= `cutoff`."""
        p = self._p
        if cutoff > self._cached_from_p:
            # Doubling leaves room for the cutoff to rise before all must be counted again.
            self._cached_from_p = 2 * cutoff
            self._cached_histogram = self._draws.histogram(np.flatnonzero(p >= self._cached_from_p))
        uncached = np.flatnonzero((p >= cutoff) & (p < self._cached_from_p))
        if len(uncached) == 0:
            return self._cached_histogram
        histogram = self._draws.histogram(uncached)
        histogram += self._cached_histogram
        return histogram
