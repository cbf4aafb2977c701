"""Kernels of closed testing by enumeration, and of the shortcut for Fisher's combination."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel


@compile_kernel
def largest_unrejected_subset_sizes(rejected: Array) -> Array:
    """Return, for every set, the size of its largest subset that closed testing does not reject.

    That is V*, the most true nulls that the set can hold.

    - `rejected` (2^m): whether closed testing rejects each set of m hypotheses, indexed by the
      set's bit mask. The result is indexed likewise.
    """
    largest = np.zeros(len(rejected), np.int8)
    for mask in range(1, len(rejected)):
        unvisited, size = mask, 0
        while unvisited:
            # Take each member in turn. The set without it has a lower mask, so it is done.
            bit = unvisited & -unvisited
            unvisited ^= bit
            size += 1
            largest[mask] = max(largest[mask], largest[mask ^ bit])
        # A set that is not rejected is its own largest such subset.
        if not rejected[mask]:
            largest[mask] = size
    return largest


@compile_kernel
def _weakest_members_survive_closed_fisher(
    scores: Array, critical: Array, is_in_set: Array, size: int
) -> bool:
    """Return whether closed Fisher testing fails to reject a set's `size` largest p-values.

    - `scores` (hypotheses): the values of −2 log p in rising order, so the weakest comes first.
    - `critical` (hypotheses): Fisher's test rejects a set of s if the sum of its scores reaches
      `critical[s - 1]`.
    - `is_in_set` (hypotheses): a mask of the set, in the order of `scores`.

    The supersets that are hardest to reject add the weakest hypotheses that remain.
    """
    total, end, n_summed = 0.0, 0, 0
    # Sum the scores of the subset itself.
    while n_summed < size:
        if is_in_set[end]:
            total += scores[end]
            n_summed += 1
        end += 1
    # Grow it into the hardest superset of each size. One that is not rejected is enough.
    for i in range(len(scores)):
        if total < critical[n_summed - 1]:
            return True
        # The chosen hypotheses before `end` are in the total already.
        if i >= end or not is_in_set[i]:
            total += scores[i]
            n_summed += 1
    return total < critical[n_summed - 1]


@compile_kernel
def fisher_max_false(scores: Array, critical: Array, offsets: Array, ranks: Array) -> Array:
    """Return V*, the most true nulls, of each set under closed testing with Fisher's combination.

    - `scores` (hypotheses): the values of −2 log p in rising order, so the weakest comes first.
    - `critical` (hypotheses): Fisher's test rejects a set of s if the sum of its scores reaches
      `critical[s - 1]`.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `ranks` (members): each member's position in `scores`, set after set.

    Each set takes O(m log |S|).
    """
    out = np.zeros(len(offsets) - 1, np.int64)
    is_in_set = np.zeros(len(scores), np.bool_)
    for j in range(len(out)):
        set_ranks = ranks[offsets[j] : offsets[j + 1]]
        for i in set_ranks:
            is_in_set[i] = True
        # Subsets of a surviving set survive too, so the largest size can be bisected.
        low, high = 0, len(set_ranks)
        while low < high:
            middle = (low + high + 1) // 2
            if _weakest_members_survive_closed_fisher(scores, critical, is_in_set, middle):
                low = middle
            else:
                high = middle - 1
        out[j] = low
        for i in set_ranks:
            is_in_set[i] = False
    return out


@compile_kernel
def fisher_max_false_of_prefixes(
    scores: Array, critical: Array, ranks: Array, is_in_set: Array, max_nulls: int
) -> Array:
    """Return V*, the most true nulls, after each addition to a set, under closed Fisher testing.

    - `scores` (hypotheses): the values of −2 log p in rising order, so the weakest comes first.
    - `critical` (hypotheses): Fisher's test rejects a set of s if the sum of its scores reaches
      `critical[s - 1]`.
    - `ranks` (additions): the position in `scores` of each hypothesis to add. The result has this
      shape.
    - `is_in_set` (hypotheses): a mask of the set so far, whose V* is `max_nulls`. The additions are
      marked in it, so that another call can go on from there.

    Each addition takes O(m).
    """
    out = np.zeros(len(ranks), np.int64)
    for at in range(len(ranks)):
        is_in_set[ranks[at]] = True
        # V* grows by one or not at all.
        max_nulls += _weakest_members_survive_closed_fisher(
            scores, critical, is_in_set, max_nulls + 1
        )
        out[at] = max_nulls
    return out
