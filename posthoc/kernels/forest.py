"""Kernels of forests: regions that are pairwise nested or disjoint.

A hypothesis's *leaf* is the smallest region that holds it, and a region's *parent* is the smallest
other region that holds it; both are -1 if there is none. A region's *spare capacity* is how many
more true nulls it can take before it reaches its ζ. Nothing recurses, so depth is no limit.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel
from posthoc.kernels.sets import counting_sort_order_and_starts

# A null's key has its cap in the high 32 bits and its slot in the low ones, so the least key gives
# both the least cap and where it is. A slot that holds no null has the largest possible key.
_EMPTY_SLOT_KEY = 2**63 - 1


@compile_kernel
def find_region_nesting(
    members: Array, start: Array, stop: Array, by_size: Array, n: int
) -> tuple[bool, Array, Array, Array]:
    """Return whether the regions are pairwise nested or disjoint, and if so how they nest.

    - `members` (memberships): positions among `n` hypotheses.
    - `start`, `stop` (regions): region k is `members[start[k]:stop[k]]`.
    - `by_size` (regions): the regions from the largest down.

    Three arrays follow the answer. `leaf` (hypotheses) has the smallest region that holds each
    hypothesis, and `parent` (regions) the smallest that holds each region, or -1. `twin` (regions)
    has the first region equal to each, which alone is a node of the forest, or -1 for an empty one.
    """
    leaf = np.full(n, -1, np.int32)
    parent, twin = np.full(len(start), -1, np.int32), np.full(len(start), -1, np.int32)
    for k in by_size:
        if stop[k] == start[k]:
            continue
        # Larger regions came first, so in a forest all members now share one leaf.
        enclosing = leaf[members[start[k]]]
        # A region inside another of the same size equals it.
        is_repeat = enclosing >= 0 and stop[enclosing] - start[enclosing] == stop[k] - start[k]
        twin[k] = enclosing if is_repeat else k
        for i in members[start[k] : stop[k]]:
            if leaf[i] != enclosing:
                return False, leaf, parent, twin
            leaf[i] = twin[k]
        if not is_repeat:
            parent[k] = enclosing
    return True, leaf, parent, twin


@compile_kernel
def prune_slack_regions(
    leaf: Array, parent: Array, zetas: Array, parents_first: Array
) -> tuple[Array, Array]:
    """Return `leaf` and `parent` without the regions whose limit ζ can never be exceeded.

    Such a region is slack: its own hypotheses and its children allow no more than ζ nulls anyway.

    - `leaf` (hypotheses): the smallest region that holds each hypothesis, or -1.
    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.
    - `parents_first` (distinct regions): the regions, each after its parent.

    The regions keep their numbers. The new arrays only skip over the slack ones.
    """
    # Count, from the leaves up, the most nulls that each region's contents could hold.
    most_nulls = np.zeros(len(parent), np.int64)
    for k in leaf:
        if k >= 0:
            most_nulls[k] += 1
    for k in parents_first[::-1]:
        if parent[k] >= 0:
            # A child passes up no more nulls than its own ζ allows.
            most_nulls[parent[k]] += min(most_nulls[k], zetas[k])
    nearest_binding = np.full(len(parent) + 1, -1, np.int32)  # the extra entry answers for -1
    for k in parents_first:
        # A slack region is replaced by the nearest region above it that binds.
        nearest_binding[k] = k if zetas[k] < most_nulls[k] else nearest_binding[parent[k]]
    return nearest_binding[leaf], nearest_binding[parent]


@compile_kernel
def _try_to_admit_null(k: int, parent: Array, spare_capacity: Array) -> int:
    """Count one more true null in region k and its ancestors, and return 1 if all have room.

    Return 0 if one of them is full. The regions below that one keep their lowered room.

    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `spare_capacity` (regions): how many more true nulls each region can take, lowered in place.
    """
    while k >= 0:
        # The room already taken below need not be given back: the full region blocks it all.
        if spare_capacity[k] == 0:
            return 0
        spare_capacity[k] -= 1
        k = parent[k]
    return 1


@compile_kernel
def _reset_region_capacities(
    leaves: Array, parent: Array, zetas: Array, spare_capacity: Array
) -> None:
    """Reset `spare_capacity` to ζ in the regions of a set's members, ready for the next set.

    - `leaves` (members): the smallest region that holds each member, or -1.
    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.
    - `spare_capacity` (regions): how many more true nulls each region can take, reset in place.
    """
    for leaf in leaves:
        k = leaf
        # Above a region whose room is whole, nothing was taken by way of that region.
        while k >= 0 and spare_capacity[k] != zetas[k]:
            spare_capacity[k] = zetas[k]
            k = parent[k]


@compile_kernel
def max_false_of_prefixes(leaves: Array, parent: Array, zetas: Array) -> Array:
    """Return V*, the most true nulls, of every prefix of a list, in O(depth) each.

    - `leaves` (members): the smallest region that holds each member, or -1. The result has this
      shape.
    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.
    """
    spare_capacity = zetas.copy()
    out = np.empty(len(leaves), np.int64)
    n_nulls = 0
    for at in range(len(leaves)):
        n_nulls += _try_to_admit_null(leaves[at], parent, spare_capacity)
        out[at] = n_nulls
    return out


@compile_kernel
def max_false(leaves: Array, offsets: Array, parent: Array, zetas: Array) -> Array:
    """Return V*, the most true nulls, of each set under a forest of regions.

    - `leaves` (members): the smallest region that holds each member, or -1, set after set.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.
    """
    spare_capacity = zetas.copy()
    out = np.zeros(len(offsets) - 1, np.int64)
    for j in range(len(out)):
        set_leaves = leaves[offsets[j] : offsets[j + 1]]
        # In a forest, admitting nulls greedily in any order reaches the largest number.
        for k in set_leaves:
            out[j] += _try_to_admit_null(k, parent, spare_capacity)
        _reset_region_capacities(set_leaves, parent, zetas, spare_capacity)
    return out


@compile_kernel
def largest_null_subset_mask(leaves: Array, offsets: Array, parent: Array, zetas: Array) -> Array:
    """Return a mask of a largest subset of each set whose members can all be true nulls.

    The members are taken greedily, in their order.

    - `leaves` (members): the smallest region that holds each member, or -1, set after set. The
      result has this shape.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.

    A member is marked if every region that holds it still has room for a null.
    """
    spare_capacity = zetas.copy()
    out = np.zeros(len(leaves), np.bool_)
    for j in range(len(offsets) - 1):
        for at in range(offsets[j], offsets[j + 1]):
            out[at] = _try_to_admit_null(leaves[at], parent, spare_capacity) == 1
        _reset_region_capacities(leaves[offsets[j] : offsets[j + 1]], parent, zetas, spare_capacity)
    return out


def preorder_ranges(parent: Array, parents_first: Array) -> tuple[Array, Array]:
    """Number the regions in preorder, and return the range of numbers of each one's subtree.

    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `parents_first` (distinct regions): the regions, each after its parent.

    The results are `first` and `last` (regions). Region k has the number `first[k]`, and the
    regions within it have those up to `last[k]`, inclusive.
    """
    first, sizes = np.zeros(len(parent), np.int64), np.ones(len(parent), np.int64)
    _fill_preorder_numbers(
        parent, parents_first.astype(np.int64), np.zeros(len(parent) + 1, np.int64), first, sizes
    )
    return first, first + sizes - 1


@compile_kernel
def _fill_preorder_numbers(
    parent: Array, parents_first: Array, next_number: Array, first: Array, sizes: Array
) -> None:
    """Fill in each region's preorder number, and the size of its subtree.

    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `parents_first` (distinct regions): the regions, each after its parent.
    - `next_number` (regions + 1): zeros, used for the next free number within each region. The
      extra last entry serves the roots.
    - `first` (regions): gets the preorder numbers.
    - `sizes` (regions): ones, which become the number of regions in each subtree.
    """
    for k in parents_first[::-1]:
        if parent[k] >= 0:
            sizes[parent[k]] += sizes[k]
    for k in parents_first:
        # A region takes its parent's next number, and reserves those of its whole subtree.
        first[k] = next_number[parent[k]]
        next_number[parent[k]] += sizes[k]
        next_number[k] = first[k] + 1


def union_max_false_of_prefixes(
    leaves: Array, caps: Array, parent: Array, zetas: Array, first: Array, last: Array
) -> Array:
    """Return V*, the most true nulls, of every prefix of a list under two families at once.

    - `leaves` (members): the smallest region that holds each member, or -1, in the family that is a
      forest. The result has this shape.
    - `caps` (members): for each member, the least ζ among the nested family's regions that hold it.
    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.
    - `first`, `last` (regions): the range of preorder numbers of each region's subtree.

    One family is a forest, and the other's regions are nested. Of the largest sets of nulls that
    the forest allows in a prefix, the kernel keeps the one with the highest `caps`. The nested
    family's bound on that set is V* of the union. A new hypothesis joins the set, or replaces the
    member of least cap in the smallest full region around it. Each step takes O(depth + log m).
    """
    size = len(leaves)
    # A cap c binds only if over c hypotheses have one up to c. All higher caps count as `size`.
    counts = np.bincount(caps[caps < size]).cumsum()
    max_binding_cap = int(np.flatnonzero(counts > np.arange(len(counts))).max(initial=-1))
    caps = np.where(caps > max_binding_cap, np.int64(size), caps)
    # Slots hold the hypotheses in the forest's preorder, so that a region is one run of slots.
    inside = np.flatnonzero(leaves >= 0)
    order, starts = counting_sort_order_and_starts(first[leaves[inside]], len(parent))
    member_in_slot, slots = inside[order], np.zeros(size, np.int64)
    slots[member_in_slot] = np.arange(len(member_in_slot))
    key_tree = np.full(2 * len(member_in_slot), _EMPTY_SLOT_KEY)
    # Leaf c of this tree holds the number of nulls with the cap c, less 1 if c > 0.
    width = 1 << max(max_binding_cap, 0).bit_length()
    tree_sums, max_prefix_sums = np.full((2, 2 * width), -1, np.int64)
    tree_sums[width] = max_prefix_sums[width] = 0
    out = np.empty(size, np.int64)
    forest = parent, zetas.copy(), starts[first], starts[last + 1]
    _fill_union_max_false_of_prefixes(
        leaves, caps, *forest, slots, member_in_slot, key_tree, tree_sums, max_prefix_sums, out
    )
    return out


@compile_kernel
def _fill_union_max_false_of_prefixes(
    leaves: Array,
    caps: Array,
    parent: Array,
    spare_capacity: Array,
    start: Array,
    stop: Array,
    slots: Array,
    member_in_slot: Array,
    key_tree: Array,
    tree_sums: Array,
    max_prefix_sums: Array,
    out: Array,
) -> None:
    """Fill `out` with the most true nulls in every prefix of a list, under two families at once.

    One family is a forest of regions, and the other is nested.
    `prefix_max_false_with_nested_regions` explains the method.

    - `leaves` (members): the smallest region that holds each member, or -1.
    - `caps` (members): for each member, the least ζ among the nested family's regions that hold it.
      One that cannot bind is given as the length of the list.
    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `spare_capacity` (regions): how many more true nulls each region can take; at first its ζ.
    - `start`, `stop` (regions): region k has the slots `start[k]:stop[k]`. A slot is a member's
      place when the list is sorted so that each region is one run.
    - `slots` (members) and `member_in_slot` (slots): each member's slot, and the reverse.
    - `key_tree` (2 × slots, flat): a segment tree of minima, with a key for each current null.
    - `tree_sums` (nodes): a segment tree of sums. Its leaf c has the number of nulls with the cap
      c, less 1 if c > 0.
    - `max_prefix_sums` (nodes): the largest sum of a prefix of the leaves under each node.
    - `out` (members): gets the bounds.
    """
    size, n_nulls = len(leaves), 0
    for node in range(len(tree_sums) // 2 - 1, 0, -1):
        _recompute_node_from_children(node, tree_sums, max_prefix_sums)
    for at in range(size):
        # Find the smallest full region around the new hypothesis, or -1 if all have room.
        full_region = leaves[at]
        while full_region >= 0 and spare_capacity[full_region] > 0:
            full_region = parent[full_region]
        is_admitted = full_region < 0
        if is_admitted:
            n_nulls += 1
        else:
            # It can only replace a null of that region, and does so if its own cap is higher.
            key = _least_key_in_range(key_tree, start[full_region], stop[full_region])
            is_admitted = key >> 32 < caps[at]
            if is_admitted:
                # The swap leaves the counts of the full region and those above it unchanged.
                replaced = member_in_slot[key & 0xFFFFFFFF]
                _add_to_capacities_along_path(
                    leaves[replaced], full_region, parent, spare_capacity, 1
                )
                _set_key_in_min_tree(key_tree, slots[replaced], _EMPTY_SLOT_KEY)
                _update_cap_count_tree(caps[replaced], size, -1, tree_sums, max_prefix_sums)
        if is_admitted:
            _update_cap_count_tree(caps[at], size, 1, tree_sums, max_prefix_sums)
            # A member in no region of the forest has no slot, and is never replaced.
            if leaves[at] >= 0:
                _add_to_capacities_along_path(leaves[at], full_region, parent, spare_capacity, -1)
                _set_key_in_min_tree(key_tree, slots[at], (caps[at] << 32) + slots[at])
        # The root's largest prefix sum is the number of these nulls that the nested family forbids.
        out[at] = n_nulls - max_prefix_sums[1]


@compile_kernel
def _add_to_capacities_along_path(
    k: int, stop: int, parent: Array, spare_capacity: Array, change: int
) -> None:
    """Add `change` to `spare_capacity` in region k and its ancestors below the region `stop`.

    - `parent` (regions): the smallest other region that holds each region, or -1.
    - `spare_capacity` (regions): how many more true nulls each region can take, changed in place.
    """
    while k != stop:
        spare_capacity[k] += change
        k = parent[k]


@compile_kernel
def _least_key_in_range(tree: Array, low: int, high: int) -> int:
    """Return the least key in the slots `low:high` of a segment tree of minima.

    - `tree` (nodes): its second half has each slot's key, and node k the lesser of 2k and 2k + 1.
    """
    least, low, high = _EMPTY_SLOT_KEY, low + len(tree) // 2, high + len(tree) // 2
    # Climb from the leaves, and take in each end node whose sibling lies outside the range.
    while low < high:
        if low % 2:
            least = tree[low] if tree[low] < least else least
        if high % 2:
            least = tree[high - 1] if tree[high - 1] < least else least
        low, high = (low + 1) // 2, high // 2
    return least


@compile_kernel
def _set_key_in_min_tree(tree: Array, slot: int, key: int) -> None:
    """Set the key of one slot in a segment tree of minima, and update the nodes above it.

    - `tree` (nodes): its second half has each slot's key, and node k the lesser of 2k and 2k + 1.
    """
    node = slot + len(tree) // 2
    # Stop at a node that keeps its value. `node ^ 1` is the node's sibling.
    while node > 0 and tree[node] != key:
        tree[node] = key
        key = tree[node ^ 1] if tree[node ^ 1] < key else key
        node //= 2


@compile_kernel
def _update_cap_count_tree(
    cap: int, n_members: int, change: int, tree_sums: Array, max_prefix_sums: Array
) -> None:
    """Add `change` to a segment tree's count of the nulls with this `cap`, and update its sums.

    A hypothesis's cap is the least ζ among the nested regions that hold it.

    - `tree_sums` (nodes): a segment tree of sums. Its leaf c has the number of nulls with the cap
      c, less 1 if c > 0.
    - `max_prefix_sums` (nodes): the largest sum of a prefix of the leaves under each node.

    The root `max_prefix_sums[1]` is then max_c (#{nulls with a cap ≤ c} − c). A cap of `n_members`
    or more cannot bind, and is not counted.
    """
    if cap < n_members:
        node = cap + len(tree_sums) // 2
        tree_sums[node] += change
        max_prefix_sums[node] = tree_sums[node]
        while node > 1:
            node //= 2
            _recompute_node_from_children(node, tree_sums, max_prefix_sums)


@compile_kernel
def _recompute_node_from_children(node: int, tree_sums: Array, max_prefix_sums: Array) -> None:
    """Set a segment tree node's sum, and its largest prefix sum, from those of its two children.

    - `tree_sums` (nodes): the sum of the leaves under each node. Node k has the children 2k and 2k
      + 1.
    - `max_prefix_sums` (nodes): the largest sum of a prefix of those leaves.
    """
    left, right = 2 * node, 2 * node + 1
    tree_sums[node] = tree_sums[left] + tree_sums[right]
    into_right = tree_sums[left] + max_prefix_sums[right]
    max_prefix_sums[node] = (
        into_right if into_right > max_prefix_sums[left] else max_prefix_sums[left]
    )
