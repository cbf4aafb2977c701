"""The critical t of each region for each hypothesis, as a short series in 1/df."""

import numpy as np
from numpy.polynomial import chebyshev

from posthoc._types import Array
from posthoc.hypotheses import critical_t

_TERMS = (6, 12, 24, 48, 96)
_ACCURACY = 1e-10  # of a logarithm


def critical_series(thresholds: Array, df: Array) -> tuple[Array, Array]:
    """Approximate each threshold's log critical t by a Chebyshev series in 1/df.

    Return the basis (hypotheses × terms) and the coefficients (regions × terms), so that `basis @
    coefficients.T` holds the logarithms. If all hypotheses have the same degrees of freedom, the
    basis is 1 × 1.
    """

    def logs(inverse_df: Array, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            t = critical_t(np.minimum(p, 1 - 1e-9)[:, None], 1 / inverse_df)
        return np.minimum(np.log(t), 700)

    low, high = 1 / df.max(), 1 / df.min()
    if low == high:
        return np.ones((1, 1)), logs(np.array([low]), thresholds)
    middle, half = (high + low) / 2, (high - low) / 2
    hardest, tried = thresholds[thresholds > 0][:1], np.linspace(-1, 1, 23)

    def series(size: int, p: Array) -> Array:
        nodes = chebyshev.chebpts1(size)
        return np.linalg.solve(
            chebyshev.chebvander(nodes, size - 1), logs(middle + half * nodes, p).T
        ).T

    for size in _TERMS:
        error = series(size, hardest) @ chebyshev.chebvander(tried, size - 1).T - logs(
            middle + half * tried, hardest
        )
        if (worst := np.abs(error).max(initial=0)) < _ACCURACY:
            break
    table = np.ascontiguousarray(series(size, thresholds))
    table[:, 0] += 2 * worst  # what is left of the error falls on the side of smaller sizes
    return np.ascontiguousarray(chebyshev.chebvander((1 / df - middle) / half, size - 1)), table
