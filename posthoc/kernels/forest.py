"""Kernels of forests: regions that are pairwise nested or disjoint.

`leaf[i]` is the smallest region that holds hypothesis i and `parent[k]` the smallest that holds
region k; both are -1 if there is none. `zetas[k]` is region k's cap, and `room[k]` how many
more nulls it can take. `leaves` and `caps` hold the leaf and the nested family's cap of each member
of the sets asked about. Nothing recurses, so depth is no limit.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def nest(
    members: Array, start: Array, stop: Array, by_size: Array, n: int
) -> tuple[bool, Array, Array, Array]:
    """Whether the regions form a forest, and if so its `leaf`, `parent` and `twin`.

    `by_size` lists the regions from the largest down. `twin[k]` is the first region equal to
    region k, which alone is a node, or -1 if region k is empty.

    Region k is `members[start[k]:stop[k]]`, of `n` hypotheses.
    """
    leaf = np.full(n, -1, np.int32)
    parent, twin = np.full(len(start), -1, np.int32), np.full(len(start), -1, np.int32)
    for k in by_size:
        if stop[k] == start[k]:
            continue
        above = leaf[members[start[k]]]
        repeated = above >= 0 and stop[above] - start[above] == stop[k] - start[k]
        twin[k] = above if repeated else k
        for i in members[start[k] : stop[k]]:
            if leaf[i] != above:
                return False, leaf, parent, twin
            leaf[i] = twin[k]
        if not repeated:
            parent[k] = above
    return True, leaf, parent, twin


@kernel
def prune(leaf: Array, parent: Array, zetas: Array, top_down: Array) -> tuple[Array, Array]:
    """`leaf` and `parent` without the regions whose ζ their own contents cannot exceed.

    `top_down` lists the regions, each after its parent.
    """
    room = np.zeros(len(parent), np.int64)
    for k in leaf:
        if k >= 0:
            room[k] += 1
    for k in top_down[::-1]:
        if parent[k] >= 0:
            room[parent[k]] += min(room[k], zetas[k])
    binding = np.full(len(parent) + 1, -1, np.int32)  # the extra entry answers for -1
    for k in top_down:
        binding[k] = k if zetas[k] < room[k] else binding[parent[k]]
    return binding[leaf], binding[parent]


@kernel
def _admit(k: int, parent: Array, room: Array) -> int:
    """Count one more null in region k and upwards; 0 if a full region stops it."""
    while k >= 0:
        if room[k] == 0:
            return 0
        room[k] -= 1
        k = parent[k]
    return 1


@kernel
def _restore(leaves: Array, parent: Array, zetas: Array, room: Array) -> None:
    """Refill the `room` of these leaves and the regions above them."""
    for first in leaves:
        k = first
        while k >= 0 and room[k] != zetas[k]:
            room[k] = zetas[k]
            k = parent[k]


@kernel
def curve(leaves: Array, parent: Array, zetas: Array) -> Array:
    """V* of every prefix of the hypotheses with these leaves, in O(depth) each."""
    room = zetas.copy()
    out = np.empty(len(leaves), np.int64)
    nulls = 0
    for at in range(len(leaves)):
        nulls += _admit(leaves[at], parent, room)
        out[at] = nulls
    return out


@kernel
def max_false(leaves: Array, offsets: Array, parent: Array, zetas: Array) -> Array:
    """V* of each set, from its members' leaves `leaves[offsets[j]:offsets[j + 1]]`."""
    room = zetas.copy()
    out = np.zeros(len(offsets) - 1, np.int64)
    for j in range(len(out)):
        here = leaves[offsets[j] : offsets[j + 1]]
        for k in here:
            out[j] += _admit(k, parent, room)
        _restore(here, parent, zetas, room)
    return out


@kernel
def combined_max_false(
    leaves: Array, caps: Array, offsets: Array, parent: Array, zetas: Array
) -> Array:
    """V* under a forest and a nested family: min(V_F(S), min_c (c + V_F({i in S: cap_i > c}))).

    Each set's members must come by falling cap; one pass then gives every term.
    """
    room = zetas.copy()
    out = np.zeros(len(offsets) - 1, np.int64)
    for j in range(len(out)):
        nulls, best = 0, offsets[j + 1] - offsets[j]
        for at in range(offsets[j], offsets[j + 1]):
            if at == offsets[j] or caps[at] != caps[at - 1]:
                best = min(best, caps[at] + nulls)
            nulls += _admit(leaves[at], parent, room)
        out[j] = min(best, nulls)
        _restore(leaves[offsets[j] : offsets[j + 1]], parent, zetas, room)
    return out


@kernel
def lower_curve(
    out: Array, leaves: Array, caps: Array, levels: Array, parent: Array, zetas: Array
) -> None:
    """The same for every prefix: lower the forest's curve `out` by each cap c in `levels`."""
    for level in levels:
        room = zetas.copy()
        total = np.int64(level)
        for at in range(len(leaves)):
            if caps[at] > level:
                total += _admit(leaves[at], parent, room)
            out[at] = min(out[at], total)
