"""Kernels for the null distributions of the exact binomial test and of Fisher's exact test."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel

GREATER, LESS, TWO_SIDED = 1, -1, 0
# Outcomes whose probabilities are within this ratio count as equally likely, as they do in R.
_EQUALLY_LIKELY_RATIO = 1 + 1e-7
# A probability this small beside the mode's is near underflow: normal floats end at 2e-308.
_MIN_RELATIVE_PROBABILITY = 1e-305


@compile_kernel
def _successive_probability_ratio(x: int, params: Array, is_binomial: bool) -> float:
    """Return P(x + 1) / P(x) for a binomial or hypergeometric distribution.

    - `params` (3): its parameters, which are (trials, p, 0) if `is_binomial`, or else the
      hypergeometric's (draws, successes, failures).
    """
    if is_binomial:
        return (params[0] - x) / (x + 1) * (params[1] / (1 - params[1]))
    return (params[0] - x) * (params[1] - x) / ((x + 1) * (params[2] - params[0] + x + 1))


@compile_kernel
def _fill_probabilities_from_mode(
    params: Array, is_binomial: bool, out: Array, first_outcome: int
) -> tuple[int, int]:
    """Fill `out` with a distribution's relative probabilities, and return its range of outcomes.

    Outcomes whose probabilities would underflow are left out of both.

    - `params` (3): its parameters, which are (trials, p, 0) if `is_binomial`, or else the
      hypergeometric's (draws, successes, failures).
    - `out` (outcomes, or empty): gets each outcome's probability relative to the mode's, starting
      at the outcome `first_outcome`.

    The range is the lowest outcome and one more than the highest. It is found by stepping out from
    the mode in both directions.
    """
    if is_binomial:
        min_outcome, max_outcome, peak = 0.0, params[0], (params[0] + 1) * params[1]
    else:
        min_outcome, max_outcome = max(0.0, params[0] - params[2]), min(params[0], params[1])
        peak = (params[0] + 1) * (params[1] + 1) / (params[1] + params[2] + 2)
    # The mode has the weight 1, and each other outcome's follows from its neighbour's.
    low = high = mode = int(min(max(peak, min_outcome), max_outcome))
    weight = 1.0
    if len(out):
        out[mode - first_outcome] = weight
    while high < max_outcome and weight > _MIN_RELATIVE_PROBABILITY:
        weight *= _successive_probability_ratio(high, params, is_binomial)
        high += 1
        if len(out):
            out[high - first_outcome] = weight
    weight = 1.0
    while low > min_outcome and weight > _MIN_RELATIVE_PROBABILITY:
        low -= 1
        weight /= _successive_probability_ratio(low, params, is_binomial)
        if len(out):
            out[low - first_outcome] = weight
    return low, high + 1


@compile_kernel
def lowest_outcomes_and_outcome_counts(params: Array, is_binomial: bool) -> tuple[Array, Array]:
    """Return each distribution's lowest outcome and its number of outcomes.

    Outcomes whose probabilities would underflow are not counted.

    - `params` (distributions × 3): the parameters of each, which are (trials, p, 0) if
      `is_binomial`, or else the hypergeometric's (draws, successes, failures).

    Both results have an entry for each distribution.
    """
    first, sizes = np.empty(len(params), np.int64), np.empty(len(params), np.int64)
    no_output = np.empty(0)
    for u in range(len(params)):
        first[u], stop = _fill_probabilities_from_mode(params[u], is_binomial, no_output, 0)
        sizes[u] = stop - first[u]
    return first, sizes


@compile_kernel
def null_pvalue_distributions(
    params: Array,
    is_binomial: bool,
    first_outcome: Array,
    offsets: Array,
    side: int,
    is_mid_p: bool,
) -> tuple[Array, Array, Array]:
    """Return the p-values that each exact test can give, and their distribution under the null.

    - `params` (distributions × 3): the parameters of each, which are (trials, p, 0) if
      `is_binomial`, or else the hypergeometric's (draws, successes, failures).
    - `first_outcome` (distributions): the lowest outcome of each.
    - `offsets` (distributions + 1): distribution u fills `offsets[u]:offsets[u + 1]` of each
      result.

    `side` is `GREATER`, `LESS` or `TWO_SIDED`. The three results (outcomes) are the p-values, from
    each test's most extreme outcome to its least; P(p <= each of those); and, for the outcomes from
    the lowest up, the index of each one's p-value. Small terms are summed first.
    """
    points, cdf = np.empty(offsets[-1]), np.empty(offsets[-1])
    place_of_outcome = np.empty(offsets[-1], np.int64)
    for u in range(len(params)):
        at, size = offsets[u], offsets[u + 1] - offsets[u]
        weights, ordered, cumulative = np.empty(size), np.empty(size), np.empty(size)
        _fill_probabilities_from_mode(params[u], is_binomial, weights, first_outcome[u])
        # Rank the outcomes from the most extreme. The distribution has one peak, so the rarest that
        # remains is always at one of the two ends.
        left, right, total = 0, size - 1, 0.0
        for rank in range(size):
            if side == LESS or (side == TWO_SIDED and weights[left] <= weights[right]):
                x, left = left, left + 1
            else:
                x, right = right, right - 1
            total += weights[x]
            place_of_outcome[at + x], ordered[rank], cumulative[rank] = at + rank, weights[x], total
        first_tied, last_tied = 0, 0  # the ranks that are as likely as this one
        for rank in range(size):
            if side == TWO_SIDED:
                while (
                    last_tied + 1 < size
                    and ordered[last_tied + 1] <= ordered[rank] * _EQUALLY_LIKELY_RATIO
                ):
                    last_tied += 1
                while ordered[first_tied] * _EQUALLY_LIKELY_RATIO < ordered[rank]:
                    first_tied += 1
            else:
                first_tied = last_tied = rank
            # A mid-p-value counts only half of the probability of the tied outcomes.
            rarer = cumulative[first_tied - 1] if first_tied else 0.0
            with_ties = cumulative[last_tied]
            points[at + rank] = ((with_ties + rarer) / 2 if is_mid_p else with_ties) / total
            cdf[at + rank] = with_ties / total
    return points, cdf, place_of_outcome


@compile_kernel
def snap_close_points_to_largest(points: Array, tolerance: float) -> Array:
    """Return the points with each replaced by the largest of its group of nearly equal ones.

    - `points` (points): in rising order. `tolerance` is relative to the largest of a group.
    """
    out = points.copy()
    # Go down from the top, so that each point is compared with the largest of its group.
    for i in range(len(out) - 2, -1, -1):
        if out[i] >= out[i + 1] * (1 - tolerance):
            out[i] = out[i + 1]
    return out


@compile_kernel
def draw_null_pvalues(
    uniform: Array, distribution_of_test: Array, offsets: Array, points: Array, cdf: Array
) -> Array:
    """Return null p-values (draws × tests) of discrete tests, by inverting their distributions.

    - `uniform` (draws × tests): random numbers that are uniform between 0 and 1.
    - `distribution_of_test` (tests): the number of the distribution that each test follows.
    - `offsets` (distributions + 1): distribution u has the points from `offsets[u]` up to
      `offsets[u + 1]`.
    - `points` (points): the p-values that each distribution can give, in rising order.
    - `cdf` (points): the null probability of a p-value up to each of those.
    """
    out = np.empty(uniform.shape)
    for b in range(uniform.shape[0]):
        for i in range(uniform.shape[1]):
            # Go down from the largest p-value to the first whose `cdf` is above the uniform.
            at = offsets[distribution_of_test[i] + 1] - 1
            while at > offsets[distribution_of_test[i]] and cdf[at - 1] > uniform[b, i]:
                at -= 1
            out[b, i] = points[at]
    return out
