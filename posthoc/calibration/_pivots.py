"""One order statistic of the pivots, exactly, from histograms and a few exact p-values.

The pivot of a draw is min over k of t_k⁻¹(p_(k)). Its histogram brackets it. Only draws whose
bracket can hold the wanted order statistic are evaluated, and only in the bins that matter.
"""

import math
from fractions import Fraction

import numpy as np

from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.calibration._nulls import NullDraws
from posthoc.calibration._templates import Curves
from posthoc.kernels import _screen

# Values this close, relatively, count as tied. Rounding in a statistic, a tail probability or a
# template is far smaller, so it cannot turn a tie into a discovery.
TIE = 1e-10
_HEAD = 256  # the smallest p-values of an open draw, which are evaluated first


def allowed_below(alpha: float, size: int) -> int:
    """⌊αB⌋, where an α that is a fraction but for rounding counts as that fraction."""
    return min(math.floor(Fraction(alpha) * size * (1 + Fraction(1, 2**50))), size - 1)


def safe_thresholds(curves: Curves, lambda_: float) -> Array:
    """t_k(λ), rounded towards fewer discoveries."""
    thresholds = curves.at(lambda_ * (1 - TIE)) * (1 - TIE)
    # The guarantee needs every p-value under t_k to have a pivot under λ.
    k = np.flatnonzero((thresholds > 0) & (thresholds <= 1))
    if (curves.inverse(thresholds[k], k + 1) > lambda_).any():
        raise InputError("template.inverse is not the inverse of template.thresholds")
    return thresholds


def pivot_quantile(
    draws: NullDraws, curves: Curves, columns: Array, histogram: Array, below: int
) -> float:
    """The (below + 1)-th smallest pivot over these columns, whose histogram is given."""
    upper, ceiling = _ceiling(draws, curves, histogram, below)
    if ceiling == 0:
        return 0.0
    cells = _screen.cells_below(histogram, draws.bins.lowest, _generous(curves, ceiling))
    row, bin_, rank = cells.T
    least = curves.inverse(draws.bins.lowest[bin_], rank)
    lower = np.full(draws.size, np.inf)  # inf: not under the ceiling
    np.minimum.at(lower, row, least)
    floor = min(_ranked(lower, below), ceiling)
    sure = (histogram[row, 0] == 0) & (upper[row] >= floor) & (least < upper[row])
    np.minimum.at(upper, row[sure], curves.inverse(draws.bins.highest[bin_[sure]], rank[sure]))

    # Brackets are widest among the smallest p-values. Evaluating those first closes most draws.
    for head in (_HEAD, None):
        ceiling = _ranked(upper, below)
        floor = min(_ranked(lower, below), ceiling)
        rows = np.flatnonzero((lower < np.minimum(upper, ceiling)) & (upper >= floor))
        if len(rows) == 0:
            break
        done = np.full(draws.size, -1)
        done[rows], exact = _evaluate(draws, curves, columns, histogram, rows, ceiling, head)
        upper[rows] = lower[rows] = np.minimum(upper[rows], exact)
        rest = (done[row] >= 0) & (bin_ > done[row])
        np.minimum.at(lower, row[rest], least[rest])
    return _ranked(upper, below)


def _evaluate(
    draws: NullDraws,
    curves: Curves,
    columns: Array,
    histogram: Array,
    rows: Array,
    ceiling: float,
    head: int | None,
) -> tuple[Array, Array]:
    """For each of these draws, the last bin evaluated and the least pivot found up to there.

    That is every bin that can give a pivot under the ceiling, or only about `head` p-values.
    """
    thresholds = np.concatenate([[0], _generous(curves, ceiling)])
    seen, each = np.cumsum(histogram[rows], axis=1), np.arange(len(rows))
    matters = draws.bins.lowest < thresholds[np.minimum(seen, curves.k_max)]
    last = (matters * np.arange(matters.shape[1])).max(axis=1)
    if head is not None and head < curves.k_max and seen[each, last].sum() > len(columns):
        short = (seen <= head).sum(axis=1) - 1
        last = np.where(short < 0, last, np.minimum(last, short))
    pivots = np.full(len(rows), np.inf)
    for owner, k, p in draws.tails(columns, rows, last, seen[each, last]):
        under = (k <= curves.k_max) & (p < thresholds.take(k, mode="clip"))
        np.minimum.at(pivots, owner[under], curves.inverse(p[under], k[under]))
        del owner, k, p, under  # or two batches would be held at once
    return last, pivots


def _ranked(values: Array, below: int) -> float:
    return float(np.partition(values, below)[below])


def _generous(curves: Curves, lambda_: float) -> Array:
    """Thresholds that every p-value with a pivot under λ is under."""
    if math.isinf(lambda_):
        return np.full(curves.k_max, np.inf)
    return curves.at_least(lambda_) * (1 + 1e-6) + 1e-300


def _ceiling(draws: NullDraws, curves: Curves, histogram: Array, below: int) -> tuple[Array, float]:
    """Upper bounds on the pivots and on the wanted one, from one likely cell of each draw."""
    upper = np.full(draws.size, np.inf)
    guess = (below + 1) / draws.size
    for _ in range(8):
        bin_, rank = _screen.closest_cells(histogram, draws.bins.highest, _generous(curves, guess))
        some = rank > 0
        pivots = curves.inverse(draws.bins.highest[bin_[some]], rank[some])
        upper[some] = np.minimum(upper[some], pivots)
        ceiling = _ranked(upper, below)
        if ceiling > guess / 2 or ceiling == 0:
            break
        guess = ceiling
    return upper, ceiling
