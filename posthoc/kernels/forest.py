"""Kernels of forests: regions that are pairwise nested or disjoint.

`leaf[i]` is the smallest region that holds hypothesis i and `parent[k]` the smallest that holds
region k; both are -1 if there is none. `zetas[k]` is region k's cap, and `room[k]` how many
more nulls it can take. `leaves` and `caps` hold the leaf and the nested family's cap of each member
of the sets asked about. Nothing recurses, so depth is no limit.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel
from posthoc.kernels.sets import counting_order

# The key of a null holds its cap above its slot. This one is for a slot that holds no null.
_NO_NULL = 2**63 - 1


@kernel
def nest(
    members: Array, start: Array, stop: Array, by_size: Array, n: int
) -> tuple[bool, Array, Array, Array]:
    """Return whether the regions form a forest, and if so its `leaf`, `parent` and `twin`.

    `by_size` lists the regions from the largest down. `twin[k]` is the first region equal to
    region k, which alone is a node, or -1 if region k is empty.

    Region k is `members[start[k]:stop[k]]`, of `n` hypotheses.
    """
    leaf = np.full(n, -1, np.int32)
    parent, twin = np.full(len(start), -1, np.int32), np.full(len(start), -1, np.int32)
    for k in by_size:
        if stop[k] == start[k]:
            continue
        # Larger regions came first, so in a forest all members now share one leaf.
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
    """Return `leaf` and `parent` without the regions whose ζ their contents cannot exceed.

    `top_down` lists the regions, each after its parent.
    """
    room = np.zeros(len(parent), np.int64)
    for k in leaf:
        if k >= 0:
            room[k] += 1
    for k in top_down[::-1]:
        if parent[k] >= 0:
            # A child passes up no more nulls than its own ζ allows.
            room[parent[k]] += min(room[k], zetas[k])
    binding = np.full(len(parent) + 1, -1, np.int32)  # the extra entry answers for -1
    for k in top_down:
        binding[k] = k if zetas[k] < room[k] else binding[parent[k]]
    return binding[leaf], binding[parent]


@kernel
def _admit(k: int, parent: Array, room: Array) -> int:
    """Count one more null in region k and those above it. Return 1, or 0 if one of them is full."""
    while k >= 0:
        # The room already taken below need not be given back: the full region blocks it all.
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
        # Above a region whose room is whole, nothing was taken by way of that region.
        while k >= 0 and room[k] != zetas[k]:
            room[k] = zetas[k]
            k = parent[k]


@kernel
def curve(leaves: Array, parent: Array, zetas: Array) -> Array:
    """Return V* of every prefix of the hypotheses with these leaves, in O(depth) each."""
    room = zetas.copy()
    out = np.empty(len(leaves), np.int64)
    nulls = 0
    for at in range(len(leaves)):
        nulls += _admit(leaves[at], parent, room)
        out[at] = nulls
    return out


@kernel
def max_false(leaves: Array, offsets: Array, parent: Array, zetas: Array) -> Array:
    """Return V* of each set, from its members' leaves `leaves[offsets[j]:offsets[j + 1]]`."""
    room = zetas.copy()
    out = np.zeros(len(offsets) - 1, np.int64)
    for j in range(len(out)):
        here = leaves[offsets[j] : offsets[j + 1]]
        for k in here:
            out[j] += _admit(k, parent, room)
        _restore(here, parent, zetas, room)
    return out


@kernel
def admitted(leaves: Array, offsets: Array, parent: Array, zetas: Array) -> Array:
    """Return a mask of the members that each set admits as nulls, taking them in their order."""
    room = zetas.copy()
    out = np.zeros(len(leaves), np.bool_)
    for j in range(len(offsets) - 1):
        for at in range(offsets[j], offsets[j + 1]):
            out[at] = _admit(leaves[at], parent, room) == 1
        _restore(leaves[offsets[j] : offsets[j + 1]], parent, zetas, room)
    return out


def preorder(parent: Array, top_down: Array) -> tuple[Array, Array]:
    """Number the regions so that those within region k are `first[k]` to `last[k]`; return both.

    `top_down` lists the regions, each after its parent.
    """
    first, sizes = np.zeros(len(parent), np.int64), np.ones(len(parent), np.int64)
    _preorder(parent, top_down.astype(np.int64), np.zeros(len(parent) + 1, np.int64), first, sizes)
    return first, first + sizes - 1


@kernel
def _preorder(parent: Array, top_down: Array, unused: Array, first: Array, sizes: Array) -> None:
    """Fill `first` with each region's preorder number, and `sizes` with the size of its subtree.

    `unused[k]` is the next number within region k. Its extra last entry serves the roots.
    """
    for k in top_down[::-1]:
        if parent[k] >= 0:
            sizes[parent[k]] += sizes[k]
    for k in top_down:
        first[k] = unused[parent[k]]
        unused[parent[k]] += sizes[k]
        unused[k] = first[k] + 1


def union_curve(
    leaves: Array, caps: Array, parent: Array, zetas: Array, first: Array, last: Array
) -> Array:
    """Return V* of every prefix under a forest and a nested family together.

    Of the largest sets of nulls that the forest allows in a prefix, the kernel keeps the one with
    the highest caps. The nested family's bound on that set is V* of the union. A new hypothesis
    joins the set, or replaces the member of least cap in the smallest full region around it. Each
    step takes O(depth + log m). `first` and `last` come from `preorder`.
    """
    size = len(leaves)
    # A cap c binds only if over c hypotheses have one up to c. All higher caps count as `size`.
    counts = np.bincount(caps[caps < size]).cumsum()
    highest = int(np.flatnonzero(counts > np.arange(len(counts))).max(initial=-1))
    caps = np.where(caps > highest, np.int64(size), caps)
    # Slots hold the hypotheses in the forest's preorder, so that a region is one run of slots.
    inside = np.flatnonzero(leaves >= 0)
    order, starts = counting_order(first[leaves[inside]], len(parent))
    holder, slots = inside[order], np.zeros(size, np.int64)
    slots[holder] = np.arange(len(holder))
    lowest = np.full(2 * len(holder), _NO_NULL)
    # Leaf c of this tree holds the number of nulls with the cap c, less 1 if c > 0.
    width = 1 << max(highest, 0).bit_length()
    sums, peaks = np.full((2, 2 * width), -1, np.int64)
    sums[width] = peaks[width] = 0
    out = np.empty(size, np.int64)
    forest = parent, zetas.copy(), starts[first], starts[last + 1]
    _union_curve(leaves, caps, *forest, slots, holder, lowest, sums, peaks, out)
    return out


@kernel
def _union_curve(
    leaves: Array,
    caps: Array,
    parent: Array,
    room: Array,
    start: Array,
    stop: Array,
    slots: Array,
    holder: Array,
    lowest: Array,
    sums: Array,
    peaks: Array,
    out: Array,
) -> None:
    """Fill `out` with the result of `union_curve`.

    Region k has the slots `start[k]:stop[k]`. The segment tree `lowest` has a key for each null.
    """
    size, nulls = len(leaves), 0
    for node in range(len(sums) // 2 - 1, 0, -1):
        _join_children(node, sums, peaks)
    for at in range(size):
        # Find the smallest full region around the new hypothesis, or -1 if all have room.
        full = leaves[at]
        while full >= 0 and room[full] > 0:
            full = parent[full]
        is_admitted = full < 0
        if is_admitted:
            nulls += 1
        else:
            key = _least_key(lowest, start[full], stop[full])
            is_admitted = key >> 32 < caps[at]
            if is_admitted:
                # The swap leaves the counts of the full region and those above it unchanged.
                old = holder[key & 0xFFFFFFFF]
                _change_room(leaves[old], full, parent, room, 1)
                _set_key(lowest, slots[old], _NO_NULL)
                _count_cap(caps[old], size, -1, sums, peaks)
        if is_admitted:
            _count_cap(caps[at], size, 1, sums, peaks)
            if leaves[at] >= 0:
                _change_room(leaves[at], full, parent, room, -1)
                _set_key(lowest, slots[at], (caps[at] << 32) + slots[at])
        # The peak is the number of these nulls that the nested family rules out.
        out[at] = nulls - peaks[1]


@kernel
def _change_room(k: int, stop: int, parent: Array, room: Array, change: int) -> None:
    """Add `change` to the room of region k and of those above it, up to but not in `stop`."""
    while k != stop:
        room[k] += change
        k = parent[k]


@kernel
def _least_key(tree: Array, low: int, high: int) -> int:
    """Return the least key in the slots `low:high` of a segment tree of minima."""
    least, low, high = _NO_NULL, low + len(tree) // 2, high + len(tree) // 2
    while low < high:
        if low % 2:
            least = tree[low] if tree[low] < least else least
        if high % 2:
            least = tree[high - 1] if tree[high - 1] < least else least
        low, high = (low + 1) // 2, high // 2
    return least


@kernel
def _set_key(tree: Array, slot: int, key: int) -> None:
    """Set the key of one slot in a segment tree of minima, and update the nodes above it."""
    node = slot + len(tree) // 2
    while node > 0 and tree[node] != key:
        tree[node] = key
        key = tree[node ^ 1] if tree[node ^ 1] < key else key
        node //= 2


@kernel
def _count_cap(cap: int, size: int, change: int, sums: Array, peaks: Array) -> None:
    """Change the count of nulls with this cap. `peaks[1]` is then max_c (#{cap ≤ c} − c)."""
    if cap < size:
        node = cap + len(sums) // 2
        sums[node] += change
        peaks[node] = sums[node]
        while node > 1:
            node //= 2
            _join_children(node, sums, peaks)


@kernel
def _join_children(node: int, sums: Array, peaks: Array) -> None:
    """Set a node's sum, and its largest sum of a prefix, from those of its two children."""
    left, right = 2 * node, 2 * node + 1
    sums[node] = sums[left] + sums[right]
    further = sums[left] + peaks[right]
    peaks[node] = further if further > peaks[left] else peaks[left]
