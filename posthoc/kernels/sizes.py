"""The largest size that enough members of a set are certified to exceed."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel

_MOST_STEPS = 200


@kernel
def _log_critical(table: Array, k: int, terms: Array, i: int) -> float:
    total = 0.0
    for n in range(table.shape[1]):
        total += table[k, n] * terms[i, n]
    return total


@kernel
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
    """For set j, the largest size beyond which `needed[j]` of its members lie; NaN if none.

    Hypothesis i is in region k at the size s if (`heights[i]` − s) / `se[i]` is over a critical t,
    whose logarithm is `table[k] @ terms[i]`; `terms` may have one row for all. Region k holds at
    most k false members, and no critical t is under `floor`. Set j is
    `members[offsets[j]:offsets[j + 1]]`.

    At a size, the region with the most members to spare is found, and the size is raised until it
    has none. That is repeated until no region has enough; each step gives a valid size.
    """
    found = np.full(len(needed), np.nan)
    longest = np.max(offsets[1:] - offsets[:-1]) if len(needed) else 0
    live, counts, limits = (
        np.empty(longest, np.int64),
        np.empty(longest + 1, np.int64),
        np.empty(longest),
    )
    is_shared = terms.shape[0] == 1
    for j in range(len(needed)):
        n, size = 0, 0.0
        for i in members[offsets[j] : offsets[j + 1]]:
            live[n] = i
            n += heights[i] > floor * se[i]
        for _ in range(_MOST_STEPS):
            regions = min(n - needed[j] + 1, table.shape[0])
            if regions <= 0 or needed[j] == 0:
                break
            counts[:regions] = 0
            kept = 0
            for i in live[:n]:
                own = 0 if is_shared else i
                score = np.log((heights[i] - size) / se[i]) if heights[i] > size else -np.inf
                if score > _log_critical(table, regions - 1, terms, own):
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
                limits[at] = heights[i] - critical * se[i]
            rank = n - needed[j] - best
            found[j] = max(np.partition(limits[:n], rank)[rank], size)
            size = found[j] * (1 + 1e-12) + 1e-300
    return found
