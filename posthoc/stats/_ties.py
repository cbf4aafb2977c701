"""Ties that make a statistic's tail heavier than its p-values assume."""

import numpy as np
import pandas as pd
from scipy import special

from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats
from posthoc.samples import Matrix, rescaled_varying_hypotheses

# There is a caveat if null p-values fall under `_REFERENCE_ALPHA` / m this many times as often as
# they should. The level is the usual α, and the factor is a judgement.
_MAX_TAIL_INFLATION = 1.5
_REFERENCE_ALPHA = 0.05


def heavy_ties_caveats(
    matrix: Matrix, weights: Array, alternative: str, df: float | None = None
) -> Caveats:
    """Return a caveat if tied values make the test's smallest p-values too small.

    That is when null p-values would fall under 0.05/m at least 1.5 times as often as they should.
    With `df`, the test is a t test of the sum of the values times `weights`. Without it, the test
    sums their ranks instead, and uses the normal approximation.
    """
    n, m = matrix.shape
    values = np.sort(rescaled_varying_hypotheses(matrix.probe), axis=1)
    # A rank test looks at rows with any tie, and a t test at those with over half their values
    # equal.
    lag = 1 if df is None else n // 2
    has_ties = (values[:, lag:] == values[:, :-lag]).any(axis=1)
    if n < 4 or not has_ties.any():
        return ()
    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
    level = _REFERENCE_ALPHA / m / len(signs)
    # z is the critical value at that level, for the sum standardised over its permutations.
    if df is None:
        scores, z = pd.DataFrame(values[has_ties]).rank(axis=1).to_numpy(), -special.ndtri(level)
    else:
        t = special.stdtrit(df, level)
        scores, z = values[has_ties], np.sqrt((n - 1) * t * t / (df + t * t))
    total_tail = sum(
        _permutation_tail_probability(scores, np.sort(sign * weights), z, df is None).sum()
        for sign in signs
    )
    # Add up each row's true tail over its nominal one. A row without ties counts as 1.
    if total_tail / (len(signs) * level) + (~has_ties).sum() < _MAX_TAIL_INFLATION * len(values):
        return ()
    text = (
        f"the data have so many ties, as sparse counts do, that the "
        f"{'normal' if df is None else 't'} approximation makes p-values too small in this "
        "design. They are not valid on their own, and only calibrate holds its level on them"
    )
    return (Caveat(text, "alone"),)


def _permutation_tail_probability(
    scores: Array, weights: Array, z: float, correct_continuity: bool
) -> Array:
    """Approximate P(T > z) for each row of `scores`, where T is a standardised permutation sum.

    T sums the row times a random permutation of `weights`. `scores` is rows × samples, and both
    arrays are sorted. A gamma tail matches T's skewness if that is positive, and Cramér's factor
    corrects for negative skewness and for kurtosis. The result is at most 0.5. `correct_continuity`
    adds the continuity correction of a rank sum.
    """
    n = len(weights)
    x, a = scores - scores.mean(axis=1, keepdims=True), weights - weights.mean()
    lengths = np.linalg.norm(x, axis=1)
    threshold = z + correct_continuity * 0.5 * np.ptp(a) * np.sqrt(n - 1) / (
        lengths * np.linalg.norm(a)
    )
    x, a = x / lengths[:, None], a / np.linalg.norm(a)
    # The exact third and fourth moments of T = sqrt(n − 1) x·a, over the permutations of a.
    x4, a4 = (x**4).sum(axis=1), (a**4).sum()
    skew = (x**3).sum(axis=1) * (a**3).sum() * n * np.sqrt(n - 1) / (n - 2)
    fourth_moment = a4 * x4 * (n + 3) + 3 * (1 - a4) * (1 - x4)
    fourth_moment += (1 - 2 * a4) * (1 - 2 * x4) * (6 + 9 / (n - 3)) / (n - 2)
    excess_kurtosis = fourth_moment * (n - 1) / n - 3
    # A gamma distribution has skewness 2/sqrt(shape). With none to match, it is nearly normal.
    shape = 4 / np.maximum(skew, 1e-2) ** 2
    tail = special.gammaincc(shape, shape + threshold * np.sqrt(shape))
    # Cramér's factor covers what the gamma misses: a negative skewness, and an excess kurtosis that
    # is negative or above the gamma's own 1.5 skew².
    excess_kurtosis = np.where(
        excess_kurtosis < 0, excess_kurtosis, np.maximum(excess_kurtosis - 1.5 * skew**2, 0)
    )
    tail *= np.exp(np.minimum((excess_kurtosis * z + 4 * np.minimum(skew, 0)) * z**3 / 24, 10))
    # Both are sorted, so x·a gives the largest T of any permutation. Beyond it the tail is 0.
    return np.where(x @ a * np.sqrt(n - 1) > threshold, np.minimum(tail, 0.5), 0)
