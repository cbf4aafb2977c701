"""Null distributions of exact tests."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel

GREATER, LESS, TWO_SIDED = 1, -1, 0
_EQUALLY_LIKELY = 1 + 1e-7


@kernel
def _ratio(x: int, law: Array, binomial: bool) -> float:
    """Return P(x + 1) / P(x) for a binomial or hypergeometric distribution.

    `law` is (trials, p, 0) for the first, and (draws, successes, failures) for the second.
    """
    if binomial:
        return (law[0] - x) / (x + 1) * (law[1] / (1 - law[1]))
    return (law[0] - x) * (law[1] - x) / ((x + 1) * (law[2] - law[0] + x + 1))


@kernel
def _walk(law: Array, binomial: bool, out: Array, first: int) -> tuple[int, int]:
    """Go out from the mode until the probabilities underflow; returns the range of outcomes.

    If `out` is not empty it gets their relative probabilities, starting at outcome `first`.
    """
    if binomial:
        least, most, peak = 0.0, law[0], (law[0] + 1) * law[1]
    else:
        least, most = max(0.0, law[0] - law[2]), min(law[0], law[1])
        peak = (law[0] + 1) * (law[1] + 1) / (law[1] + law[2] + 2)
    low = high = mode = int(min(max(peak, least), most))
    weight = 1.0
    if len(out):
        out[mode - first] = weight
    while high < most and weight > 1e-305:
        weight *= _ratio(high, law, binomial)
        high += 1
        if len(out):
            out[high - first] = weight
    weight = 1.0
    while low > least and weight > 1e-305:
        low -= 1
        weight /= _ratio(low, law, binomial)
        if len(out):
            out[low - first] = weight
    return low, high + 1


@kernel
def outcome_ranges(laws: Array, binomial: bool) -> tuple[Array, Array]:
    """Return each law's first outcome that does not underflow, and how many such there are.

    `laws` is laws × 3, as in `_ratio`.
    """
    first, sizes = np.empty(len(laws), np.int64), np.empty(len(laws), np.int64)
    nothing = np.empty(0)
    for u in range(len(laws)):
        first[u], stop = _walk(laws[u], binomial, nothing, 0)
        sizes[u] = stop - first[u]
    return first, sizes


@kernel
def tails(
    laws: Array, binomial: bool, first: Array, offsets: Array, side: int, mid: bool
) -> tuple[Array, Array, Array]:
    """Return each law's p-values, from the most extreme outcome to the least, and P(p <= each).

    The third array gives each outcome's place in those two. Small terms are summed first.

    Law u's outcomes count from `first[u]`, and fill `offsets[u]:offsets[u + 1]` of each result.
    """
    points, cdf = np.empty(offsets[-1]), np.empty(offsets[-1])
    place = np.empty(offsets[-1], np.int64)
    for u in range(len(laws)):
        at, size = offsets[u], offsets[u + 1] - offsets[u]
        weights, ordered, summed = np.empty(size), np.empty(size), np.empty(size)
        _walk(laws[u], binomial, weights, first[u])
        left, right, total = 0, size - 1, 0.0
        for rank in range(size):
            if side == LESS or (side == TWO_SIDED and weights[left] <= weights[right]):
                x, left = left, left + 1
            else:
                x, right = right, right - 1
            total += weights[x]
            place[at + x], ordered[rank], summed[rank] = at + rank, weights[x], total
        below, upto = 0, 0  # the outcomes as likely as this one are below…upto
        for rank in range(size):
            if side == TWO_SIDED:
                while upto + 1 < size and ordered[upto + 1] <= ordered[rank] * _EQUALLY_LIKELY:
                    upto += 1
                while ordered[below] * _EQUALLY_LIKELY < ordered[rank]:
                    below += 1
            else:
                below = upto = rank
            rarer = summed[below - 1] if below else 0.0
            points[at + rank] = ((summed[upto] + rarer) / 2 if mid else summed[upto]) / total
            cdf[at + rank] = summed[upto] / total
    return points, cdf, place


@kernel
def merge_close(points: Array, tolerance: float) -> Array:
    """Replace each of the sorted points by the largest of its group of near-equal ones."""
    out = points.copy()
    for i in range(len(out) - 2, -1, -1):
        if out[i] >= out[i + 1] * (1 - tolerance):
            out[i] = out[i + 1]
    return out


@kernel
def draw(uniform: Array, which: Array, offsets: Array, points: Array, cdf: Array) -> Array:
    """Draw null p-values by inversion. Column i follows the law `which[i]`.

    `uniform` is draws × tests. `offsets`, `points` and `cdf` are as in `tails`.
    """
    out = np.empty(uniform.shape)
    for b in range(uniform.shape[0]):
        for i in range(uniform.shape[1]):
            at = offsets[which[i] + 1] - 1
            while at > offsets[which[i]] and cdf[at - 1] > uniform[b, i]:
                at -= 1
            out[b, i] = points[at]
    return out
