"""Kernels of ζ, the upper bound on the true nulls in a fixed region, from its p-values."""

import math

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel

# A bound that is a whole number but for rounding must not be floored to the one below.
_ROUND_UP_FACTOR = 1 + 1e-12


@compile_kernel
def dkw_bound_on_nulls(p: Array, level: float) -> int:
    """Return the Dvoretzky-Kiefer-Wolfowitz bound on the true nulls, at most the region's size.

    - `p` (members): the region's p-values, in rising order.

    It is min over t of ⌊(C/(2(1 − t)) + sqrt(C²/(4(1 − t)²) + #{p > t}/(1 − t)))²⌋, where C² =
    log(1/level)/2.
    """
    c = math.sqrt(math.log(1 / level) / 2)
    best, c_root_best = float(len(p)), c * math.sqrt(len(p))
    # t runs over 0 and the p-values.
    for i in range(len(p) + 1):
        one_minus_t, n_above = 1 - p[i - 1] if i else 1.0, len(p) - i
        # The bound at t is the root x of (1 − t) x − C sqrt(x) = #{p > t}.
        if one_minus_t * best - c_root_best > n_above:
            # The root is under the best so far; only then is it worth computing.
            half = c / (2 * one_minus_t)
            best = min(best, (half + math.sqrt(half * half + n_above / one_minus_t)) ** 2)
            c_root_best = c * math.sqrt(best)
    return min(len(p), int(best * _ROUND_UP_FACTOR))


@compile_kernel
def holm_bound_on_nulls(p: Array, level: float) -> int:
    """Return the number of hypotheses that Holm's procedure does not reject at this level.

    - `p` (members): the region's p-values, in rising order.
    """
    for i in range(len(p)):
        if p[i] > level / (len(p) - i):
            return len(p) - i
    return 0


@compile_kernel
def markov_bound_on_nulls(p: Array, level: float, t: float) -> int:
    """Return the Markov bound on the true nulls, ⌊#{p > t} / (1 − t/level)⌋.

    - `p` (members): the region's p-values, in any order.

    The bound is at most the region's size.
    """
    n_above = 0
    for value in p:
        n_above += value > t
    return int(min(len(p), n_above / (1 - t / level) * _ROUND_UP_FACTOR))
