"""Kernels of closed testing with Simes-type local tests."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel


@compile_kernel
def _passes_simes_threshold(p: float, k: int, scale: float, alpha: float) -> bool:
    """Return whether p, as a set's k-th smallest p-value, is at most αk / `scale`.

    The local test then rejects the set. Where k equals `scale` the threshold is α itself, so that
    rounding cannot move it.
    """
    return k >= 1 and p <= (alpha if k == scale else alpha * k / scale)


@compile_kernel
def largest_unrejected_set_size(small_p: Array, scales: Array, alpha: float) -> int:
    """Return the size h of the largest set that a Simes-type local test does not reject.

    - `small_p` (p-values up to α): those p-values, in rising order.
    - `scales` (hypotheses): the test rejects a set of size s if, for some k, its k-th smallest
      p-value is at most αk / `scales[s - 1]`.

    Of all sets of one size, that of the largest p-values is the hardest to reject, so only it is
    tested. The p-value that rejected one size is tried first on the next.
    """
    m = len(scales)
    # The witness is the p-value that rejected the last size, as an index in `small_p`.
    witness = -1
    for size in range(m, 0, -1):
        # The hardest set of this size leaves out the smallest p-values.
        n_skipped, scale = m - size, scales[size - 1]
        if witness >= 0 and _passes_simes_threshold(
            small_p[witness], witness + 1 - n_skipped, scale, alpha
        ):
            continue
        witness, best_slack = -1, -np.inf
        for j in range(n_skipped, len(small_p)):
            # The p-value with the most ranks to spare is kept, as it may reject more sizes.
            slack = j - small_p[j] * scale / alpha
            if slack > best_slack and _passes_simes_threshold(
                small_p[j], j + 1 - n_skipped, scale, alpha
            ):
                witness, best_slack = j, slack
        if witness < 0:
            return size
    return 0


@compile_kernel
def hommel_adjusted_pvalues(p: Array, queries: Array) -> Array:
    """Return Hommel's adjusted p-value of each of `queries`, in a study with the p-values `p`.

    - `p` (hypotheses): all the p-values, in rising order.
    - `queries` (queries): the p-values to adjust, in rising order. The result has this shape.

    The Simes p-value a_s of the s largest is s times the least slope from (m − s, 0) to a point (j,
    p_j), which is a vertex of their lower convex hull. The adjusted value of p is then the minimum
    over s of max(s p, a_(s+1)).
    """
    m = len(p)
    # Build the lower convex hull of the points (j, p_j), from left to right.
    hull, hull_size = np.empty(m, np.int64), 0
    for j in range(m):
        while hull_size > 1:
            a, b = hull[hull_size - 2], hull[hull_size - 1]
            # The slopes are compared by cross-multiplying, which needs no division.
            if (p[b] - p[a]) * (j - a) < (p[j] - p[a]) * (b - a):
                break
            hull_size -= 1
        hull[hull_size] = j
        hull_size += 1
    simes, vertex = np.zeros(m + 1), 0  # simes[s] is a_(s+1)
    for n_skipped in range(m):
        # The vertex of least slope only moves right as more p-values are skipped.
        while vertex + 1 < hull_size:
            a, b = hull[vertex], hull[vertex + 1]
            if a >= n_skipped and p[a] * (b + 1 - n_skipped) < p[b] * (a + 1 - n_skipped):
                break
            vertex += 1
        j, s = hull[vertex], m - n_skipped
        # A set is rejected only if every larger one is, hence the running maximum.
        simes[s - 1] = max(simes[s], p[j] * (s / (j + 1 - n_skipped)))
    out, s = np.empty(len(queries)), m
    for j in range(len(queries)):
        # The best s only falls as the queried p-value rises, so one pass serves all.
        while s > 0 and (s - 1) * queries[j] >= simes[s - 1]:
            s -= 1
        out[j] = min(s * queries[j], simes[s - 1]) if s else simes[0]
    return out
