"""The number of true nulls in a fixed region, bounded from its sorted p-values `p`."""

import math

from posthoc._types import Array
from posthoc.kernels._jit import kernel

# A bound that is a whole number but for rounding must not be floored to the one below.
_UP = 1 + 1e-12


@kernel
def dkw(p: Array, level: float) -> int:
    """Return the Dvoretzky-Kiefer-Wolfowitz bound on the true nulls, at most the region's size.

    It is min over t of ⌊(C/(2(1 − t)) + sqrt(C²/(4(1 − t)²) + #{p > t}/(1 − t)))²⌋, where C² =
    log(1/level)/2.
    """
    c = math.sqrt(math.log(1 / level) / 2)
    best, reach = float(len(p)), c * math.sqrt(len(p))
    for i in range(len(p) + 1):
        rest, above = 1 - p[i - 1] if i else 1.0, len(p) - i
        # The bound at t is the root x of (1 − t) x − C sqrt(x) = #{p > t}.
        if rest * best - reach > above:
            # The root is under the best so far; only then is it worth computing.
            half = c / (2 * rest)
            best = min(best, (half + math.sqrt(half * half + above / rest)) ** 2)
            reach = c * math.sqrt(best)
    return min(len(p), int(best * _UP))


@kernel
def holm(p: Array, level: float) -> int:
    """Return the number of hypotheses that Holm's procedure does not reject at this level."""
    for i in range(len(p)):
        if p[i] > level / (len(p) - i):
            return len(p) - i
    return 0


@kernel
def markov(p: Array, level: float, t: float) -> int:
    """Return the Markov bound ⌊#{p > t} / (1 − t/level)⌋, at most the region's size."""
    above = 0
    for value in p:
        above += value > t
    return int(min(len(p), above / (1 - t / level) * _UP))
