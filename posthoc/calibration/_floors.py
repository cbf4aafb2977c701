"""A lower bound on λ at any level, from the histogram of the draws and no exact p-value."""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.calibration._pivots import estimate_pivot_quantile, min_counts_for_possible_violation
from posthoc.calibration._templates import ThresholdCurves
from posthoc.stats import PValueBins

# These are judgements. They trade time against how close the bound comes to λ.
_MAX_DRAWS_FOR_GUESS = 1000
_MAX_TRIES = 12
_FIRST_REDUCTION, _MAX_REDUCTION = 0.012, 0.9  # the share by which one try lowers the guess


def lambda_lower_bound_from_histogram(
    histogram: Array, bins: PValueBins, curves: ThresholdCurves, n_below: int
) -> float:
    """Return a lower bound on the calibrated λ from the null histogram (draws × bins) alone.

    At the result, at most `n_below` draws can have a p-value under its threshold, wherever the
    p-values lie within their bins. Return 0 if no such λ is found.
    """
    sample = histogram[:: 1 + len(histogram) // _MAX_DRAWS_FOR_GUESS]
    rank = n_below * len(sample) // len(histogram)
    guess = estimate_pivot_quantile(curves, sample, bins.lowest, rank)
    suspects = np.arange(len(histogram))
    for tries in range(_MAX_TRIES if 0 < guess < np.inf else 0):
        # Lower the guess by a share that doubles each time, so an early success is close to it.
        guess *= 1 - min(_FIRST_REDUCTION * 2**tries, _MAX_REDUCTION)
        # A draw that cannot reach under one guess cannot reach under a lower one.
        suspects = kernels.screen.draws_reaching_needed_count(
            histogram, suspects, min_counts_for_possible_violation(curves, bins, guess)
        )
        if len(suspects) <= n_below:
            return guess
    return 0.0
