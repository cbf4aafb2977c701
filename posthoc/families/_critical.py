"""The t statistic that each threshold demands of each hypothesis, as a short series in 1/df."""

import numpy as np
from numpy.polynomial import chebyshev

from posthoc._types import Array
from posthoc.hypotheses import critical_t

# Ever longer series are tried, until the error in log t at some test points is small enough. These
# three values are judgements that trade time against tightness.
_SERIES_LENGTHS = (6, 12, 24, 48, 96)
_MAX_LOG_ERROR = 1e-10
_N_TEST_POINTS = 23
# These two keep log t finite: p = 1 has t = 0, p = 0 has an infinite t, and exp overflows past 709.
_MAX_PVALUE = 1 - 1e-9
_MAX_LOG_T = 700


def fit_log_critical_t_series(thresholds: Array, df: Array) -> tuple[Array, Array]:
    """Approximate each threshold's log critical t by a Chebyshev series in 1/df.

    Return the basis (hypotheses × terms) and the coefficients (regions × terms), so that `basis @
    coefficients.T` holds the logarithms. If all hypotheses have the same degrees of freedom, the
    basis is 1 × 1.
    """

    def log_critical_t(inverse_df: Array, p: Array) -> Array:
        """Return the log of the two-sided critical t, with a row for each p and a column per df."""
        with np.errstate(divide="ignore"):
            t = critical_t(np.minimum(p, _MAX_PVALUE)[:, None], 1 / inverse_df)
        return np.minimum(np.log(t), _MAX_LOG_T)

    low, high = 1 / df.max(), 1 / df.min()
    if low == high:
        return np.ones((1, 1)), log_critical_t(np.array([low]), thresholds)
    # Chebyshev series live on [−1, 1], to which the range of 1/df is mapped.
    middle, half_width = (high + low) / 2, (high - low) / 2
    smallest_threshold = thresholds[thresholds > 0][:1]
    test_points = np.linspace(-1, 1, _N_TEST_POINTS)

    def fit_coefficients(n_terms: int, p: Array) -> Array:
        """Return the Chebyshev coefficients (p-values × terms) of log critical t in 1/df."""
        nodes = chebyshev.chebpts1(n_terms)
        return np.linalg.solve(
            chebyshev.chebvander(nodes, n_terms - 1),
            log_critical_t(middle + half_width * nodes, p).T,
        ).T

    # The length is chosen on the smallest positive threshold, which has the largest t.
    for n_terms in _SERIES_LENGTHS:
        error = fit_coefficients(n_terms, smallest_threshold) @ chebyshev.chebvander(
            test_points, n_terms - 1
        ).T - log_critical_t(middle + half_width * test_points, smallest_threshold)
        if (max_error := np.abs(error).max(initial=0)) < _MAX_LOG_ERROR:
            break
    coefficients = np.ascontiguousarray(fit_coefficients(n_terms, thresholds))
    # Raise every critical t, so that what is left of the error gives smaller effect sizes.
    coefficients[:, 0] += 2 * max_error
    return np.ascontiguousarray(
        chebyshev.chebvander((1 / df - middle) / half_width, n_terms - 1)
    ), coefficients
