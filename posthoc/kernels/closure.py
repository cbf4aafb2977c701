"""Kernels of closed testing by enumeration, and of the shortcut for Fisher's combination."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def largest_unrejected(rejected: Array) -> Array:
    """Return V* of every set from whether closed testing rejects it, both indexed by bit mask."""
    out = np.zeros(len(rejected), np.int8)
    for mask in range(1, len(rejected)):
        rest, size = mask, 0
        while rest:
            # Take each member in turn. The set without it has a lower mask, so it is done.
            bit = rest & -rest
            rest ^= bit
            size += 1
            out[mask] = max(out[mask], out[mask ^ bit])
        if not rejected[mask]:
            out[mask] = size
    return out


@kernel
def _survives(scores: Array, critical: Array, chosen: Array, size: int) -> bool:
    """Return whether closed testing fails to reject the `size` weakest chosen hypotheses.

    `scores` are the values of −2 log p, rising; a set of s is rejected if their sum reaches
    `critical[s - 1]`. The hardest supersets add the weakest hypotheses that remain.
    """
    total, end, taken = 0.0, 0, 0
    while taken < size:
        if chosen[end]:
            total += scores[end]
            taken += 1
        end += 1
    for i in range(len(scores)):
        if total < critical[taken - 1]:
            return True
        # The chosen hypotheses before `end` are in the total already.
        if i >= end or not chosen[i]:
            total += scores[i]
            taken += 1
    return total < critical[taken - 1]


@kernel
def fisher_max_false(scores: Array, critical: Array, offsets: Array, ranks: Array) -> Array:
    """Return V* of each set under closed testing with Fisher's combination, in O(m log |S|).

    Set j is `ranks[offsets[j]:offsets[j + 1]]`, as positions in `scores`.
    """
    out = np.zeros(len(offsets) - 1, np.int64)
    chosen = np.zeros(len(scores), np.bool_)
    for j in range(len(out)):
        here = ranks[offsets[j] : offsets[j + 1]]
        for i in here:
            chosen[i] = True
        # Subsets of a surviving set survive too, so the largest size can be bisected.
        low, high = 0, len(here)
        while low < high:
            middle = (low + high + 1) // 2
            if _survives(scores, critical, chosen, middle):
                low = middle
            else:
                high = middle - 1
        out[j] = low
        for i in here:
            chosen[i] = False
    return out


@kernel
def fisher_curve(scores: Array, critical: Array, ranks: Array, chosen: Array, nulls: int) -> Array:
    """Return V* after each of the positions `ranks` in `scores` is added, in O(m) each.

    It goes on from the positions that `chosen` marks, whose V* is `nulls`, and marks the new ones.
    """
    out = np.zeros(len(ranks), np.int64)
    for at in range(len(ranks)):
        chosen[ranks[at]] = True
        nulls += _survives(scores, critical, chosen, nulls + 1)  # it grows by one or not at all
        out[at] = nulls
    return out
