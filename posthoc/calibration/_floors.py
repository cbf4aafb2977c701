"""A value that λ is not under, at any level, from the histogram and no exact p-value."""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.calibration._pivots import likely_quantile, ranks_needed
from posthoc.calibration._templates import Curves
from posthoc.stats import Bins

_GUESSED_DRAWS = 1000
_MAX_TRIES = 12


def screened_floor(histogram: Array, bins: Bins, curves: Curves, below: int) -> float:
    """Return a lower bound on λ from the histogram (draws × bins) alone, or 0 if none is found.

    At most `below` draws can have a pivot under the result, whatever their bins hold.
    """
    some = histogram[:: 1 + len(histogram) // _GUESSED_DRAWS]
    rank = below * len(some) // len(histogram)
    guess = likely_quantile(curves, some, bins.lowest, rank)
    suspects = np.arange(len(histogram))
    for tries in range(_MAX_TRIES if 0 < guess < np.inf else 0):
        # Lower the guess by a share that doubles each time, so an early success is close to it.
        guess *= 1 - min(0.012 * 2**tries, 0.9)
        # A draw that cannot reach under one guess cannot reach under a lower one.
        suspects = kernels.screen.reaching(histogram, suspects, ranks_needed(curves, bins, guess))
        if len(suspects) <= below:
            return guess
    return 0.0
