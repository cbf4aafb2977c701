"""Ties that make a statistic's tail heavier than its p-values assume."""

import numpy as np
import pandas as pd
from scipy import special

from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats
from posthoc.samples import Matrix, varying_rows

_PLAIN_INFLATION = 1.5  # of the share of null p-values under 0.05/m


def sparse_tails(
    matrix: Matrix, weights: Array, alternative: str, df: float | None = None
) -> Caveats:
    """Return a caveat if ties make the statistic's tail much heavier than its p-values assume.

    The statistic is the sum of `weights` times the values, with a t law on `df`; or without `df`,
    times their ranks, with a normal law.
    """
    n, m = matrix.shape
    values = np.sort(varying_rows(matrix.probe), axis=1)
    run = 1 if df is None else n // 2
    tied = (values[:, run:] == values[:, :-run]).any(axis=1)
    if n < 4 or not tied.any():
        return ()
    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
    level = 0.05 / m / len(signs)
    if df is None:
        scores, z = pd.DataFrame(values[tied]).rank(axis=1).to_numpy(), -special.ndtri(level)
    else:
        t = special.stdtrit(df, level)
        scores, z = values[tied], np.sqrt((n - 1) * t * t / (df + t * t))
    tails = sum(_tail(scores, np.sort(sign * weights), z, df is None).sum() for sign in signs)
    if tails / (len(signs) * level) + (~tied).sum() < _PLAIN_INFLATION * len(values):
        return ()
    text = (
        f"the data have so many ties, as sparse counts do, that the "
        f"{'normal' if df is None else 't'} approximation makes p-values too small in this "
        "design. They are not valid on their own, and only calibrate holds its level on them"
    )
    return (Caveat(text, "alone"),)


def _tail(scores: Array, weights: Array, z: float, corrected: bool) -> Array:
    """Approximate P(T > z), for the standardised sum T of each row of `scores` with shuffled
    weights.

    Both are sorted. The law is a gamma of T's exact skewness, with Cramér's factor for its
    kurtosis. `corrected` adds the continuity correction of a rank sum.
    """
    n = len(weights)
    x, a = scores - scores.mean(axis=1, keepdims=True), weights - weights.mean()
    lengths = np.linalg.norm(x, axis=1)
    edge = z + corrected * 0.5 * np.ptp(a) * np.sqrt(n - 1) / (lengths * np.linalg.norm(a))
    x, a = x / lengths[:, None], a / np.linalg.norm(a)
    x4, a4 = (x**4).sum(axis=1), (a**4).sum()
    skew = (x**3).sum(axis=1) * (a**3).sum() * n * np.sqrt(n - 1) / (n - 2)
    fourth = a4 * x4 * (n + 3) + 3 * (1 - a4) * (1 - x4)
    fourth += (1 - 2 * a4) * (1 - 2 * x4) * (6 + 9 / (n - 3)) / (n - 2)
    excess = fourth * (n - 1) / n - 3
    shape = 4 / np.maximum(skew, 1e-2) ** 2
    tail = special.gammaincc(shape, shape + edge * np.sqrt(shape))
    excess = np.where(excess < 0, excess, np.maximum(excess - 1.5 * skew**2, 0))
    tail *= np.exp(np.minimum((excess * z + 4 * np.minimum(skew, 0)) * z**3 / 24, 10))
    return np.where(x @ a * np.sqrt(n - 1) > edge, np.minimum(tail, 0.5), 0)
