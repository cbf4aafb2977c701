"""Sums of the largest values of many step functions, for the discrete FDR procedures.

As t grows, *event* e at `times[e]` moves `counts[e]` tests from the value of event `previous[e]`
(-1: from 0) to their next. `slots[e]` ranks the events by falling value. A segment tree over the
slots gives the sum of the j largest current values in O(log N). Its nodes are recomputed, never
decremented, so huge and tiny values can mix without drift.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def _empty_tree(size: int) -> Array:
    """Return an empty segment tree for `size` slots, as nodes × 2.

    Node 1 is the root, node k has the children 2k and 2k + 1, and the slots are the leaves.
    """
    leaves = 1
    while leaves < size:
        leaves *= 2
    return np.zeros((2 * leaves, 2))  # the number of tests under a node, and their sum


@kernel
def _set(tree: Array, slot: int, count: float, value: float) -> None:
    """Put `count` tests of this value in a slot, and recompute the nodes above it."""
    node = len(tree) // 2 + slot
    tree[node, 0], tree[node, 1] = count, count * value
    while node > 1:
        node //= 2
        tree[node, 0] = tree[2 * node, 0] + tree[2 * node + 1, 0]
        tree[node, 1] = tree[2 * node, 1] + tree[2 * node + 1, 1]


@kernel
def _apply(
    tree: Array, e: int, values: Array, counts: Array, previous: Array, slots: Array
) -> None:
    """Carry out event e, whose tests now have `values[e]`."""
    if previous[e] >= 0:
        _set(tree, slots[previous[e]], 0.0, 0.0)
    _set(tree, slots[e], counts[e], values[e])


@kernel
def _sum_of_largest(tree: Array, wanted: float) -> float:
    """Return the sum of the `wanted` largest values in the tree."""
    if tree[1, 0] <= wanted:
        return tree[1, 1]
    node, total = 1, 0.0
    while node < len(tree) // 2:
        node *= 2
        # The left child has the larger values. If all are wanted, take them and go right.
        if tree[node, 0] <= wanted:
            wanted -= tree[node, 0]
            total += tree[node, 1]
            node += 1
    # The tests of the last leaf share one value, and only some of them are wanted.
    return total + tree[node, 1] / tree[node, 0] * wanted if wanted else total


@kernel
def sums_at(
    times: Array, values: Array, counts: Array, previous: Array, slots: Array, at: Array, top: Array
) -> Array:
    """Return the sum of the `top[k]` largest values at each of the rising times `at[k]`."""
    tree, out, e = _empty_tree(len(times)), np.empty(len(at)), 0
    for k in range(len(at)):
        while e < len(times) and times[e] <= at[k]:
            _apply(tree, e, values, counts, previous, slots)
            e += 1
        out[k] = _sum_of_largest(tree, top[k])
    return out


@kernel
def last_times(
    times: Array,
    values: Array,
    counts: Array,
    previous: Array,
    slots: Array,
    limits: Array,
    top: Array,
) -> Array:
    """Return the last time, or 0, when the `top[k]` largest values sum to at most `limits[k]`.

    `limits` must not fall and `top` must not rise.
    """
    tree, out = _empty_tree(len(times)), np.empty(len(limits))
    k, before = 0, 0.0
    for e in range(len(times)):
        _apply(tree, e, values, counts, previous, slots)
        # Events at the same time must all be applied before a sum is judged.
        if e + 1 < len(times) and times[e + 1] == times[e]:
            continue
        while k < len(limits) and _sum_of_largest(tree, top[k]) > limits[k]:
            out[k] = before
            k += 1
        if k == len(limits):
            break
        before = times[e]
    out[k:] = before
    return out
