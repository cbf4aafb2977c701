"""One order statistic of the pivots, exactly, from histograms and a few exact p-values.

The pivot of a draw is min over k of t_k⁻¹(p_(k)), and λ is the (n_below + 1)-th smallest pivot.

1. `_propose_lambda_ceilings` proposes a value that λ is likely, and at last sure, to be under.
2. `_bracket_pivots` bounds every draw's pivot, cut off at that ceiling, from the histogram alone.
3. `_narrow_bracket_to_lambda` computes exact p-values for the draws whose pivot might be λ.

That gives min(λ, ceiling), which is λ itself once it is under the ceiling.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.calibration._nulls import RankableNullDraws
from posthoc.calibration._templates import ThresholdCurves
from posthoc.stats import PValueBins

# Values this close, relatively, count as tied. Rounding in a statistic, a tail probability or a
# template is far smaller, so it cannot turn a tie into a discovery.
TIE_TOLERANCE = 1e-10
# The next four are judgements about speed. λ does not depend on them.
_N_RANKS_FIRST_ROUND = 256  # an unresolved draw's smallest p-values, which are evaluated first
MIN_VALUES_FOR_GUESS = 1 << 20  # draws × hypotheses; with fewer, the sure ceiling is cheap enough
_MAX_DRAWS_FOR_GUESS = 1500
_GUESS_SLACKS = (0.15, 1.5)  # how far each guess aims above the expected rank, as a share of it


def n_violating_draws_allowed(alpha: float, size: int) -> int:
    """Return ⌊α × `size`⌋, the number of null draws that may violate the calibrated thresholds.

    The result is at most `size` − 1. An α that is a multiple of 1 / `size` but for rounding counts
    as that multiple.
    """
    return min(math.floor(Fraction(alpha) * size * (1 + Fraction(1, 2**50))), size - 1)


def conservative_first_threshold(curves: ThresholdCurves, lambda_: float) -> float:
    """Return t_1(λ), rounded down so that it never exceeds that of `conservative_thresholds`."""
    return float(replace(curves, k_max=1).thresholds_at(lambda_ * (1 - TIE_TOLERANCE))[0]) * (
        1 - 1e-8
    )


def conservative_thresholds(curves: ThresholdCurves, lambda_: float) -> Array:
    """Return the thresholds t_k(λ), rounded towards fewer discoveries."""
    thresholds = curves.thresholds_at(lambda_ * (1 - TIE_TOLERANCE)) * (1 - TIE_TOLERANCE)
    # The guarantee needs every p-value under t_k to have a pivot under λ.
    k = np.flatnonzero((thresholds > 0) & (thresholds <= 1))
    if (curves.inverse(thresholds[k], k + 1) > lambda_).any():
        raise InputError("template.inverse is not the inverse of template.thresholds")
    return thresholds


@dataclass(frozen=True, eq=False)
class LambdaCandidateHistogramCells:
    """The cells (draw, bin) of the null histogram whose p-values may decide λ.

    A draw's pivot is the largest λ at which none of its sorted p-values is under its threshold.
    These cells may give a pivot under the current upper limit on λ. Each array has an entry for
    each cell. `rank` counts the draw's p-values up to and in the bin. `min_pivot` is the least
    pivot that the cell can give, and infinite once its p-values have been computed exactly.
    """

    draw: Array
    bin: Array
    rank: Array
    min_pivot: Array


@dataclass(frozen=True, eq=False)
class PivotBracket:
    """Lower and upper bounds on the pivot of every null draw, and so on λ.

    A draw's pivot is the largest λ at which none of its sorted p-values is under its threshold. λ
    is the (`n_below` + 1)-th smallest pivot. Pivots are cut off at a ceiling, which is a trial
    upper limit on λ: lower[b] <= min(pivot of draw b, ceiling) <= upper[b]. So the same order
    statistic of `lower` and of `upper` bounds min(λ, ceiling).
    """

    lower: Array
    upper: Array
    n_below: int
    cells: LambdaCandidateHistogramCells

    @property
    def upper_bound_on_lambda_or_ceiling(self) -> float:
        """An upper bound on λ, or on the trial upper limit (the ceiling) if that is smaller."""
        return _order_statistic(self.upper, self.n_below)

    @property
    def lambda_lower_bound(self) -> float:
        """A lower bound on λ, which is never above the trial upper limit (the ceiling)."""
        return min(
            _order_statistic(self.lower, self.n_below), self.upper_bound_on_lambda_or_ceiling
        )

    @property
    def unresolved_draw_mask(self) -> Array:
        """A mask of the draws that might set λ, and whose bounds do not yet give an exact value."""
        return (self.lower < np.minimum(self.upper, self.upper_bound_on_lambda_or_ceiling)) & (
            self.upper >= self.lambda_lower_bound
        )


class PivotQuantileFinder:
    """Finds λ, the (`n_below` + 1)-th smallest of the draws' pivots, with few exact p-values.

    A draw's pivot is the largest λ at which none of its sorted p-values is under its threshold.
    Only the hypotheses in the sorted `columns` count, and `histogram` (draws × bins) is theirs.
    """

    def __init__(
        self,
        draws: RankableNullDraws,
        curves: ThresholdCurves,
        columns: Array,
        histogram: Array,
        n_below: int,
    ) -> None:
        self._draws, self._curves, self._columns = draws, curves, columns
        self._histogram, self._n_below = histogram, n_below
        self._ceilings = self._propose_lambda_ceilings()
        self._try_next_lambda_ceiling()

    def lambda_lower_bound(self) -> float:
        """Return a lower bound on λ, without computing any exact p-value."""
        return self._bracket.lambda_lower_bound

    def exact_lambda(self) -> float:
        """Return the calibrated λ exactly, computing only the p-values that could decide it."""
        while True:
            lambda_ = self._narrow_bracket_to_lambda(self._bracket)
            if lambda_ < self._ceiling or self._is_ceiling_certain:
                return lambda_
            # The guessed ceiling was too low.
            self._try_next_lambda_ceiling()

    def _try_next_lambda_ceiling(self) -> None:
        """Move on to the next trial upper limit on λ, and bound every draw's pivot anew."""
        self._ceiling, self._is_ceiling_certain = next(self._ceilings)
        self._bracket = self._bracket_pivots(self._ceiling)

    def _propose_lambda_ceilings(self) -> Iterator[tuple[float, bool]]:
        """Yield rising guesses of an upper limit on λ, each with whether it is sure to hold.

        The low guesses come first, because a low limit spares much work.
        """
        histogram, n_below, bins = self._histogram, self._n_below, self._draws.bins
        if len(histogram) * len(self._columns) >= MIN_VALUES_FOR_GUESS:
            sample = histogram[:: 1 + len(histogram) // _MAX_DRAWS_FOR_GUESS]
            expected = (n_below + 1) * len(sample) / len(histogram)
            for slack in _GUESS_SLACKS:
                # Aim over three standard deviations high, so that λ is seldom above the guess.
                rank = round(
                    expected + 3 * math.sqrt(expected) + slack * min(expected, len(sample) / 5)
                )
                if rank < len(sample):
                    yield estimate_pivot_quantile(self._curves, sample, bins.lowest, rank), False
        yield estimate_pivot_quantile(self._curves, histogram, bins.highest, n_below), True

    def _bracket_pivots(self, ceiling: float) -> PivotBracket:
        """Return lower and upper bounds on every draw's pivot, from the histogram alone.

        A draw's pivot is the largest λ at which none of its sorted p-values is under its threshold.
        Pivots above `ceiling` count as `ceiling`.
        """
        curves, bins, histogram = self._curves, self._draws.bins, self._histogram
        lower, upper = np.full((2, len(histogram)), ceiling)
        rows = histogram if ceiling > 0 else histogram[:0]
        draw, bin_, k = kernels.screen.bins_reaching_needed_count(
            rows, min_counts_for_possible_violation(curves, bins, ceiling), curves.k_max
        )
        cells = LambdaCandidateHistogramCells(draw, bin_, k, curves.inverse(bins.lowest[bin_], k))
        # A cell's pivot is least if its p-values all lie at the low edge of the bin.
        np.minimum.at(lower, draw, cells.min_pivot)
        # Bin 0 holds p-values of any size, so a draw with some there has no sure ranks. Of the
        # others, the cell with the least lower bound goes first, and settles most.
        has_sure_ranks, bracket = (
            histogram[draw, 0] == 0,
            PivotBracket(lower, upper, self._n_below, cells),
        )
        for chosen in (cells.min_pivot == lower[draw], True):
            tightens = (
                chosen
                & has_sure_ranks
                & (cells.min_pivot < upper[draw])
                & (upper[draw] >= bracket.lambda_lower_bound)
            )
            np.minimum.at(
                upper, draw[tightens], curves.inverse(bins.highest[bin_[tightens]], k[tightens])
            )
        return bracket

    def _narrow_bracket_to_lambda(self, bracket: PivotBracket) -> float:
        """Tighten the bounds on the draws' pivots in place with exact p-values, until λ is known.

        Return λ, or the current trial upper limit if that is smaller. The smallest p-values are
        computed first, because their bins leave the most doubt.
        """
        lower, upper, cells = bracket.lower, bracket.upper, bracket.cells
        for max_rank in (_N_RANKS_FIRST_ROUND, None):
            # A resolved draw gets the limit 0, so that none of its cells is evaluated.
            limits = np.where(
                bracket.unresolved_draw_mask,
                np.minimum(upper, bracket.upper_bound_on_lambda_or_ceiling),
                0,
            )
            matters = cells.min_pivot < limits[cells.draw]
            # Two rounds pay only if there is much to evaluate.
            if max_rank and cells.rank[matters].sum() > len(self._columns):
                matters &= cells.rank <= max_rank
            if matters.any():
                rows, exact = self._exact_pivots_in_cells(
                    cells, matters, bracket.upper_bound_on_lambda_or_ceiling
                )
                cells.min_pivot[matters] = np.inf
                upper[rows] = lower[rows] = np.minimum(upper[rows], exact)
                # Cells that were not evaluated may still give these draws a lower pivot.
                unevaluated = np.isin(cells.draw, rows, kind="table") & (
                    cells.min_pivot < upper[cells.draw]
                )
                np.minimum.at(lower, cells.draw[unevaluated], cells.min_pivot[unevaluated])
        return bracket.upper_bound_on_lambda_or_ceiling

    def _exact_pivots_in_cells(
        self,
        cells: LambdaCandidateHistogramCells,
        chosen: Array,
        upper_bound_on_lambda_or_ceiling: float,
    ) -> tuple[Array, Array]:
        """Compute exact p-values in the `chosen` histogram cells, and the pivots that they give.

        Return the draws that have a chosen cell, and for each the least t_k⁻¹(p_(k)) among those
        p-values. One that is not under `upper_bound_on_lambda_or_ceiling` may be infinite.
        """
        curves, draw = self._curves, cells.draw[chosen]
        rows, first = np.unique(draw, return_index=True)
        # Cells come by draw and then by bin, so a draw's first and last span all its others.
        last = np.append(first[1:], len(draw)) - 1
        thresholds = np.concatenate(
            [[0], _thresholds_rounded_up(curves, upper_bound_on_lambda_or_ceiling)]
        )
        low = self._draws.bins.lowest[cells.bin[chosen][first]]
        high = thresholds[cells.rank[chosen][last]]
        pivots = np.full(len(rows), np.inf)
        for row_index, k, p in self._draws.exact_pvalues_between(
            self._columns, self._histogram, rows, low, high
        ):
            is_under = (k <= curves.k_max) & (p < thresholds.take(k, mode="clip"))
            np.minimum.at(pivots, row_index[is_under], curves.inverse(p[is_under], k[is_under]))
            del row_index, k, p, is_under  # or two batches would be held at once
        return rows, pivots


def _order_statistic(values: Array, n_below: int) -> float:
    """Return the (`n_below` + 1)-th smallest of the values."""
    return float(np.partition(values, n_below)[n_below])


def _thresholds_rounded_up(curves: ThresholdCurves, lambda_: float) -> Array:
    """Return an upper bound on each threshold t_k(λ), with a margin for rounding error."""
    if math.isinf(lambda_):
        return np.full(curves.k_max, np.inf)
    return curves.upper_bounds_on_thresholds(lambda_) * (1 + 1e-6) + 1e-300


def estimate_pivot_quantile(
    curves: ThresholdCurves, histogram: Array, edges: Array, rank: int
) -> float:
    """Estimate λ, the (`rank` + 1)-th smallest pivot, from the null histogram (draws × bins).

    A draw's pivot is the largest λ at which none of its sorted p-values is under its threshold. It
    is estimated from the one bin that is lowest relative to its threshold, as if that bin's
    p-values all equalled its entry in `edges`. If `edges` are the bins' highest p-values, the
    result is an upper bound.
    """
    pivots, guess = np.full(len(histogram), np.inf), (rank + 1) / len(histogram)
    for _ in range(8):
        bin_, k = kernels.screen.bins_closest_to_thresholds(
            histogram, edges, _thresholds_rounded_up(curves, guess)
        )
        has_cell = k > 0
        pivots[has_cell] = np.minimum(
            pivots[has_cell], curves.inverse(edges[bin_[has_cell]], k[has_cell])
        )
        estimate = _order_statistic(pivots, rank)
        # The cells were chosen to suit the guess. Choose again if it was far too high.
        if estimate > guess / 2 or estimate == 0:
            break
        guess = estimate
    return estimate


def min_counts_for_possible_violation(
    curves: ThresholdCurves, bins: PValueBins, lambda_: float
) -> Array:
    """Return the cumulative count at which each bin might violate the thresholds t_k(λ).

    If a draw has fewer p-values up to and in a bin, none in that bin is under its threshold.
    """
    n_thresholds_below = np.searchsorted(
        _thresholds_rounded_up(curves, lambda_), bins.lowest, side="right"
    )
    # A bin that starts above every threshold gets a count that no draw can reach.
    return np.where(
        n_thresholds_below < curves.k_max, n_thresholds_below + 1, np.iinfo(np.int64).max
    )
