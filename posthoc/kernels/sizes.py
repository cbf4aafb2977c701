"""Kernels for the largest effect size that enough members of a set are certified to exceed."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel

# How often one set's size may be raised. Every step gives a valid size, so this only trades time
# against tightness. The value is a judgement.
_MAX_RAISES = 200
# A step past a size is tiny, but survives rounding. The absolute part serves a size of 0.
_RELATIVE_STEP, _ABSOLUTE_STEP = 1e-12, 1e-300


@compile_kernel
def _log_critical_t(coefficients: Array, k: int, basis: Array, i: int) -> float:
    """Return the log of the t statistic that hypothesis i must exceed to pass threshold k.

    It is computed as a series in the degrees of freedom. Region k is the hypotheses that pass.

    - `coefficients` (regions × terms): each region's series for that logarithm.
    - `basis` (hypotheses × terms): the series' terms at each hypothesis's degrees of freedom.
    """
    total = 0.0
    for n in range(coefficients.shape[1]):
        total += coefficients[k, n] * basis[i, n]
    return total


@compile_kernel
def _quickselect(values: Array, size: int, rank: int) -> float:
    """Return the value of this `rank`, from 0 for the least, among the first `size` values.

    - `values` (at least `size`): are reordered in place.

    `np.partition` does the same, but takes seven seconds to compile.
    """
    low, high = 0, size - 1
    while low < high:
        pivot, i, j = values[(low + high) // 2], low, high
        # Move the values under the pivot to the left, and those over it to the right.
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        # Go on in the side that holds the rank. If neither does, the loop ends.
        low = i if j < rank else low
        high = j if rank < i else high
    return float(values[rank])


def certified_effect_sizes(
    estimates: Array,
    se: Array,
    basis: Array,
    coefficients: Array,
    min_critical_t: float,
    offsets: Array,
    members: Array,
    needed: Array,
) -> Array:
    """Return the largest effect size that `needed` members of each set are certified to exceed.

    The result is NaN for a set in which too few are certified even at size 0.

    - `estimates` (hypotheses): the effects, signed so that the claimed side is positive.
    - `se` (hypotheses): their standard errors.
    - `basis` (hypotheses × terms, or 1 × terms for all) and `coefficients` (regions × terms):
      hypothesis i has the log critical t `coefficients[k] @ basis[i]` in region k.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `members` (members): the hypotheses of the sets, set after set.
    - `needed` (sets): how many members of each set must exceed the size.

    Hypothesis i is in region k at the size s if (`estimates[i]` − s) / `se[i]` is over its critical
    t. Region k holds at most k false members, and no critical t is under `min_critical_t`.

    At a size, the region with the most members to spare is found, and the size is raised until it
    has none. That is repeated until no region has enough; each step gives a valid size.
    """
    effect_sizes = np.full(len(needed), np.nan)
    longest = int(np.diff(offsets).max(initial=0))
    scratch = np.empty(longest, np.int64), np.empty(longest + 1, np.int64), np.empty(longest)
    _fill_certified_effect_sizes(
        estimates,
        se,
        basis,
        coefficients,
        min_critical_t,
        offsets,
        members,
        needed,
        *scratch,
        effect_sizes,
    )
    return effect_sizes


@compile_kernel
def _fill_certified_effect_sizes(
    estimates: Array,
    se: Array,
    basis: Array,
    coefficients: Array,
    min_critical_t: float,
    offsets: Array,
    members: Array,
    needed: Array,
    candidates: Array,
    counts: Array,
    exit_sizes: Array,
    effect_sizes: Array,
) -> None:
    """Find the largest effect size that `needed` members of each set are certified to exceed.

    At a size s, region k holds the hypotheses whose (estimate − s) / se is over its critical t, and
    at most k of them do not truly exceed s.

    - `estimates` (hypotheses): the effects, signed so that the claimed side is positive.
    - `se` (hypotheses): their standard errors.
    - `basis` (hypotheses × terms, or 1 × terms for all) and `coefficients` (regions × terms):
      hypothesis i has the log critical t `coefficients[k] @ basis[i]` in region k.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `members` (members): the hypotheses of the sets, set after set.
    - `needed` (sets): how many members of each set must exceed the size.
    - `candidates` (largest set): scratch space, for the members that may still be in a region.
    - `counts` (largest set + 1): scratch space, for the members that each region is first to hold.
    - `exit_sizes` (largest set): scratch space, for the size at which each member leaves a region.
    - `effect_sizes` (sets): NaN at first, and gets the result wherever there is one.
    """
    is_shared = basis.shape[0] == 1
    for j in range(len(needed)):
        n, effect_size = 0, 0.0
        for at in range(offsets[j], offsets[j + 1]):
            i = members[at]
            candidates[n] = i
            # A member that is under every critical t at size 0 is in no region, and is overwritten.
            n += estimates[i] > min_critical_t * se[i]
        for _ in range(_MAX_RAISES):
            # Region k proves at most n − k members, so later regions cannot prove enough.
            n_regions = n - needed[j] + 1
            n_regions = n_regions if n_regions < coefficients.shape[0] else coefficients.shape[0]
            if n_regions <= 0 or needed[j] == 0:
                break
            for k in range(n_regions):
                counts[k] = 0
            n_kept = 0
            for at in range(n):
                i = candidates[at]
                basis_row = 0 if is_shared else i
                score = (
                    np.log((estimates[i] - effect_size) / se[i])
                    if estimates[i] > effect_size
                    else -np.inf
                )
                if score > _log_critical_t(coefficients, n_regions - 1, basis, basis_row):
                    # Search for the first region that holds this member.
                    low, high = 0, n_regions - 1
                    while low < high:
                        middle = (low + high) // 2
                        if score > _log_critical_t(coefficients, middle, basis, basis_row):
                            high = middle
                        else:
                            low = middle + 1
                    counts[low] += 1
                    # The others are dropped: they are in no region at a larger size either.
                    candidates[n_kept] = i
                    n_kept += 1
            # Find the region that proves the most members, if any proves enough.
            n, n_inside, best, most_proved = n_kept, 0, -1, needed[j] - 1
            for k in range(n_regions):
                n_inside += counts[k]
                if n_inside - k > most_proved:
                    best, most_proved = k, n_inside - k
            if best < 0:
                break
            for at in range(n):
                i = candidates[at]
                critical = np.exp(_log_critical_t(coefficients, best, basis, 0 if is_shared else i))
                # This is the size at which the member leaves the best region.
                exit_sizes[at] = estimates[i] - critical * se[i]
            # The region must keep `needed[j] + best` members, since `best` may be false.
            rank = n - needed[j] - best
            exit_size = _quickselect(exit_sizes, n, rank)
            effect_sizes[j] = exit_size if exit_size > effect_size else effect_size
            # Step just past that size, to see whether another region still proves enough.
            effect_size = effect_sizes[j] * (1 + _RELATIVE_STEP) + _ABSOLUTE_STEP
