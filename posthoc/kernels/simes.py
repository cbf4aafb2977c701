"""Kernels of closed testing with Simes-type local tests."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def _rejects(p: float, k: int, scale: float, alpha: float) -> bool:
    """Return whether p, as a set's k-th smallest, rejects it. A threshold of α is kept exact."""
    return k >= 1 and p <= (alpha if k == scale else alpha * k / scale)


@kernel
def largest_accepted(small: Array, scales: Array, alpha: float) -> int:
    """Return the size h of the largest set that the local test does not reject.

    The test rejects a set of size s if its k-th p-value is at most αk / scales[s - 1] for some
    k. `small` holds the sorted p-values up to α. The hardest set of each size has the largest
    p-values; a p-value that rejects one size is tried first on the next.
    """
    m = len(scales)
    witness = -1
    for size in range(m, 0, -1):
        skipped, scale = m - size, scales[size - 1]
        if witness >= 0 and _rejects(small[witness], witness + 1 - skipped, scale, alpha):
            continue
        witness, room = -1, -np.inf
        for j in range(skipped, len(small)):
            # The p-value with the most ranks to spare is kept, as it may reject more sizes.
            slack = j - small[j] * scale / alpha
            if slack > room and _rejects(small[j], j + 1 - skipped, scale, alpha):
                witness, room = j, slack
        if witness < 0:
            return size
    return 0


@kernel
def hommel_adjusted(p: Array, asked: Array) -> Array:
    """Return Hommel's adjusted value of each of the sorted `asked`, among the sorted `p`.

    The Simes p-value a_s of the s largest is s times the least slope from (m − s, 0) to a point
    (j, p_j), which is a vertex of their lower convex hull. The adjusted value of p is then the
    minimum over s of max(s p, a_(s+1)).
    """
    m = len(p)
    hull, size = np.empty(m, np.int64), 0
    for j in range(m):
        while size > 1:
            a, b = hull[size - 2], hull[size - 1]
            # The slopes are compared by cross-multiplying, which needs no division.
            if (p[b] - p[a]) * (j - a) < (p[j] - p[a]) * (b - a):
                break
            size -= 1
        hull[size] = j
        size += 1
    simes, vertex = np.zeros(m + 1), 0  # simes[s] is a_(s+1)
    for skipped in range(m):
        # The vertex of least slope only moves right as more p-values are skipped.
        while vertex + 1 < size:
            a, b = hull[vertex], hull[vertex + 1]
            if a >= skipped and p[a] * (b + 1 - skipped) < p[b] * (a + 1 - skipped):
                break
            vertex += 1
        j, s = hull[vertex], m - skipped
        simes[s - 1] = max(simes[s], p[j] * (s / (j + 1 - skipped)))
    out, s = np.empty(len(asked)), m
    for j in range(len(asked)):
        # The best s only falls as the asked p-value rises, so one pass serves all.
        while s > 0 and (s - 1) * asked[j] >= simes[s - 1]:
            s -= 1
        out[j] = min(s * asked[j], simes[s - 1]) if s else simes[0]
    return out
