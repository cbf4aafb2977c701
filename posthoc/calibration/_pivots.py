"""One order statistic of the pivots, exactly, from histograms and a few exact p-values.

The pivot of a draw is min over k of t_k⁻¹(p_(k)), and λ is the (below + 1)-th smallest pivot.

1. `_caps` proposes a value that λ is likely, and at last sure, to be under.
2. `_bracket` bounds every draw's pivot, cut off at that cap, from the histogram alone.
3. `_close` evaluates the draws whose bounds can hold the wanted rank, in the bins that matter.

That gives min(λ, cap), which is λ itself once it is under the cap.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.calibration._nulls import RankedDraws
from posthoc.calibration._templates import Curves
from posthoc.stats import Bins

# Values this close, relatively, count as tied. Rounding in a statistic, a tail probability or a
# template is far smaller, so it cannot turn a tie into a discovery.
TIE = 1e-10
_HEAD = 256  # the smallest p-values of an open draw, which are evaluated first
GUESS_FROM = 1 << 20  # draws × hypotheses; with fewer, the sure cap is cheap enough
_GUESSED_DRAWS = 1500


def allowed_below(alpha: float, size: int) -> int:
    """Return ⌊αB⌋ for B = `size`: the number of pivots that may lie below λ, at most B − 1.

    An α that differs from a fraction only by rounding counts as that fraction.
    """
    return min(math.floor(Fraction(alpha) * size * (1 + Fraction(1, 2**50))), size - 1)


def first_threshold(curves: Curves, lambda_: float) -> float:
    """Return t_1(λ), rounded down so that it never exceeds the one from `safe_thresholds`."""
    return float(replace(curves, k_max=1).at(lambda_ * (1 - TIE))[0]) * (1 - 1e-8)


def safe_thresholds(curves: Curves, lambda_: float) -> Array:
    """Return the thresholds t_k(λ), rounded towards fewer discoveries."""
    thresholds = curves.at(lambda_ * (1 - TIE)) * (1 - TIE)
    # The guarantee needs every p-value under t_k to have a pivot under λ.
    k = np.flatnonzero((thresholds > 0) & (thresholds <= 1))
    if (curves.inverse(thresholds[k], k + 1) > lambda_).any():
        raise InputError("template.inverse is not the inverse of template.thresholds")
    return thresholds


@dataclass(frozen=True, eq=False)
class Cells:
    """The places in the histogram that may give a pivot under the cap.

    `rank` counts the draw's p-values up to the bin. `least` is the least pivot that the cell can
    give, and infinite once it has been evaluated.
    """

    draw: Array
    bin: Array
    rank: Array
    least: Array


@dataclass(frozen=True, eq=False)
class Bracket:
    """Lower and upper bounds on the pivot of every draw, and so on λ.

    For every draw b, lower[b] <= min(pivot of b, cap) <= upper[b]. Order statistics keep that
    order, so floor <= min(λ, cap) <= ceiling. Later steps only narrow the bounds.
    """

    lower: Array
    upper: Array
    below: int
    cells: Cells

    @property
    def ceiling(self) -> float:
        return _ranked(self.upper, self.below)

    @property
    def floor(self) -> float:
        return min(_ranked(self.lower, self.below), self.ceiling)

    @property
    def is_open(self) -> Array:
        """Whether each pivot is not known exactly, and may lie between floor and ceiling."""
        return (self.lower < np.minimum(self.upper, self.ceiling)) & (self.upper >= self.floor)


class Pivots:
    """The pivots of all draws over these rising `columns`, whose `histogram` is draws × bins."""

    def __init__(
        self, draws: RankedDraws, curves: Curves, columns: Array, histogram: Array, below: int
    ) -> None:
        self._draws, self._curves, self._columns = draws, curves, columns
        self._histogram, self._below = histogram, below
        self._attempts = self._caps()
        self._start()

    def floor(self) -> float:
        """Return a lower bound on λ, without computing any exact p-value."""
        return self._now.floor

    def quantile(self) -> float:
        """Return λ, the (`below` + 1)-th smallest pivot."""
        while True:
            found = self._close(self._now)
            if found < self._cap or self._is_sure:
                return found
            self._start()

    def _start(self) -> None:
        self._cap, self._is_sure = next(self._attempts)
        self._now = self._bracket(self._cap)

    def _caps(self) -> Iterator[tuple[float, bool]]:
        """Yield rising guesses of an upper limit on λ, each with whether it is sure to hold.

        The low guesses come first, because a low limit spares much work.
        """
        histogram, below, bins = self._histogram, self._below, self._draws.bins
        if len(histogram) * len(self._columns) >= GUESS_FROM:
            some = histogram[:: 1 + len(histogram) // _GUESSED_DRAWS]
            expected = (below + 1) * len(some) / len(histogram)
            for slack in (0.15, 1.5):
                # Aim over three standard deviations high, so that λ is seldom above the guess.
                rank = round(
                    expected + 3 * math.sqrt(expected) + slack * min(expected, len(some) / 5)
                )
                if rank < len(some):
                    yield likely_quantile(self._curves, some, bins.lowest, rank), False
        yield likely_quantile(self._curves, histogram, bins.highest, below), True

    def _bracket(self, cap: float) -> Bracket:
        """Bound every draw's pivot, cut off at `cap`, from the histogram alone."""
        curves, bins, histogram = self._curves, self._draws.bins, self._histogram
        lower, upper = np.full((2, len(histogram)), cap)
        rows = histogram if cap > 0 else histogram[:0]
        draw, bin_, k = kernels.screen.cells_reaching(
            rows, ranks_needed(curves, bins, cap), curves.k_max
        )
        cells = Cells(draw, bin_, k, curves.inverse(bins.lowest[bin_], k))
        # A cell's pivot is least if its p-values all lie at the low edge of the bin.
        np.minimum.at(lower, draw, cells.least)
        # Bin 0 holds p-values of any size, so a draw with some there has no sure ranks. Of the
        # others, the cell with the least lower bound goes first, and settles most.
        sure, bracket = histogram[draw, 0] == 0, Bracket(lower, upper, self._below, cells)
        for chosen in (cells.least == lower[draw], True):
            at = chosen & sure & (cells.least < upper[draw]) & (upper[draw] >= bracket.floor)
            np.minimum.at(upper, draw[at], curves.inverse(bins.highest[bin_[at]], k[at]))
        return bracket

    def _close(self, bracket: Bracket) -> float:
        """Narrow the bracket in place with exact p-values, and return min(λ, cap).

        The smallest p-values are evaluated first, because their bounds are the widest.
        """
        lower, upper, cells = bracket.lower, bracket.upper, bracket.cells
        for head in (_HEAD, None):
            # A closed draw gets the limit 0, so that none of its cells is evaluated.
            limits = np.where(bracket.is_open, np.minimum(upper, bracket.ceiling), 0)
            matters = cells.least < limits[cells.draw]
            if head and cells.rank[matters].sum() > len(self._columns):
                matters &= cells.rank <= head
            if matters.any():
                rows, exact = self._evaluate(cells, matters, bracket.ceiling)
                cells.least[matters] = np.inf
                upper[rows] = lower[rows] = np.minimum(upper[rows], exact)
                # Cells that were not evaluated may still give these draws a lower pivot.
                rest = np.isin(cells.draw, rows, kind="table") & (cells.least < upper[cells.draw])
                np.minimum.at(lower, cells.draw[rest], cells.least[rest])
        return bracket.ceiling

    def _evaluate(self, cells: Cells, chosen: Array, ceiling: float) -> tuple[Array, Array]:
        """Return the draws of the chosen cells, and each one's least pivot under the ceiling.

        A cell gives its pivot by a p-value between its bin's lowest and its rank's threshold.
        """
        curves, draw = self._curves, cells.draw[chosen]
        rows, first = np.unique(draw, return_index=True)
        # Cells come by draw and then by bin, so a draw's first and last span all its others.
        last = np.append(first[1:], len(draw)) - 1
        thresholds = np.concatenate([[0], _generous(curves, ceiling)])
        low = self._draws.bins.lowest[cells.bin[chosen][first]]
        high = thresholds[cells.rank[chosen][last]]
        pivots = np.full(len(rows), np.inf)
        for owner, k, p in self._draws.between(self._columns, self._histogram, rows, low, high):
            under = (k <= curves.k_max) & (p < thresholds.take(k, mode="clip"))
            np.minimum.at(pivots, owner[under], curves.inverse(p[under], k[under]))
            del owner, k, p, under  # or two batches would be held at once
        return rows, pivots


def _ranked(values: Array, below: int) -> float:
    return float(np.partition(values, below)[below])


def _generous(curves: Curves, lambda_: float) -> Array:
    """Return thresholds, rounded up, that lie above every p-value whose pivot is under λ."""
    if math.isinf(lambda_):
        return np.full(curves.k_max, np.inf)
    return curves.at_least(lambda_) * (1 + 1e-6) + 1e-300


def likely_quantile(curves: Curves, histogram: Array, edges: Array, rank: int) -> float:
    """Estimate the pivots' order statistic of this `rank` from the histogram (draws × bins).

    Each draw's pivot is taken from one likely cell, with the p-value that `edges` gives its bin. If
    `edges` are the bins' highest p-values, the result is an upper bound.
    """
    pivots, guess = np.full(len(histogram), np.inf), (rank + 1) / len(histogram)
    for _ in range(8):
        bin_, k = kernels.screen.closest_cells(histogram, edges, _generous(curves, guess))
        some = k > 0
        pivots[some] = np.minimum(pivots[some], curves.inverse(edges[bin_[some]], k[some]))
        found = _ranked(pivots, rank)
        # The cells were chosen to suit the guess. Choose again if it was far too high.
        if found > guess / 2 or found == 0:
            break
        guess = found
    return found


def ranks_needed(curves: Curves, bins: Bins, lambda_: float) -> Array:
    """Return, for each bin, how many p-values a draw needs up to there for a pivot under λ."""
    under = np.searchsorted(_generous(curves, lambda_), bins.lowest, side="right")
    # A bin that starts above every threshold gets a count that no draw can reach.
    return np.where(under < curves.k_max, under + 1, np.iinfo(np.int64).max)
