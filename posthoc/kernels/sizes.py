"""The largest size that enough members of a set are certified to exceed."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel

_MAX_STEPS = 200


@kernel
def _log_critical(table: Array, k: int, terms: Array, i: int) -> float:
    total = 0.0
    for n in range(table.shape[1]):
        total += table[k, n] * terms[i, n]
    return total


@kernel
def _select(values: Array, size: int, rank: int) -> float:
    """Return the value of this rank among the first `size`, reordering them (quickselect).

    `np.partition` does the same, but takes seven seconds to compile.
    """
    low, high = 0, size - 1
    while low < high:
        pivot, i, j = values[(low + high) // 2], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low = i if j < rank else low
        high = j if rank < i else high
    return float(values[rank])


def certified_sizes(
    heights: Array,
    se: Array,
    terms: Array,
    table: Array,
    floor: float,
    offsets: Array,
    members: Array,
    needed: Array,
) -> Array:
    """Return, for set j, the largest size that `needed[j]` of its members exceed, or NaN.

    Hypothesis i is in region k at the size s if (`heights[i]` − s) / `se[i]` is over a critical t,
    whose logarithm is `table[k] @ terms[i]`; `terms` may have one row for all. Region k holds at
    most k false members, and no critical t is under `floor`. Set j is
    `members[offsets[j]:offsets[j + 1]]`.

    At a size, the region with the most members to spare is found, and the size is raised until it
    has none. That is repeated until no region has enough; each step gives a valid size.
    """
    found = np.full(len(needed), np.nan)
    longest = int(np.diff(offsets).max(initial=0))
    room = np.empty(longest, np.int64), np.empty(longest + 1, np.int64), np.empty(longest)
    _certified_sizes(heights, se, terms, table, floor, offsets, members, needed, *room, found)
    return found


@kernel
def _certified_sizes(
    heights: Array,
    se: Array,
    terms: Array,
    table: Array,
    floor: float,
    offsets: Array,
    members: Array,
    needed: Array,
    live: Array,
    counts: Array,
    limits: Array,
    found: Array,
) -> None:
    """Fill `found` with the result of `certified_sizes`.

    `live`, `counts` and `limits` are scratch space, as long as the largest set.
    """
    is_shared = terms.shape[0] == 1
    for j in range(len(needed)):
        n, size = 0, 0.0
        for at in range(offsets[j], offsets[j + 1]):
            i = members[at]
            live[n] = i
            # A member that is under the floor at size 0 is in no region, and is overwritten.
            n += heights[i] > floor * se[i]
        for _ in range(_MAX_STEPS):
            # Region k proves at most n − k members, so later regions cannot prove enough.
            regions = n - needed[j] + 1
            regions = regions if regions < table.shape[0] else table.shape[0]
            if regions <= 0 or needed[j] == 0:
                break
            for k in range(regions):
                counts[k] = 0
            kept = 0
            for at in range(n):
                i = live[at]
                own = 0 if is_shared else i
                score = np.log((heights[i] - size) / se[i]) if heights[i] > size else -np.inf
                if score > _log_critical(table, regions - 1, terms, own):
                    # Search for the first region that holds this member.
                    low, high = 0, regions - 1
                    while low < high:
                        middle = (low + high) // 2
                        if score > _log_critical(table, middle, terms, own):
                            high = middle
                        else:
                            low = middle + 1
                    counts[low] += 1
                    live[kept] = i  # the others are in no region at a larger size either
                    kept += 1
            n, inside, best, spare = kept, 0, -1, needed[j] - 1
            for k in range(regions):
                inside += counts[k]
                if inside - k > spare:
                    best, spare = k, inside - k
            if best < 0:
                break
            for at in range(n):
                i = live[at]
                critical = np.exp(_log_critical(table, best, terms, 0 if is_shared else i))
                # This is the size at which the member leaves the best region.
                limits[at] = heights[i] - critical * se[i]
            # The region must keep `needed[j] + best` members, since `best` may be false.
            rank = n - needed[j] - best
            limit = _select(limits, n, rank)
            found[j] = limit if limit > size else size
            # Step just past that size, to see whether another region still proves enough.
            size = found[j] * (1 + 1e-12) + 1e-300
