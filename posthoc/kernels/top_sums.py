"""Sums of the largest values of many step functions, for the discrete FDR procedures.

As t grows, *event* e at `times[e]` moves `counts[e]` tests from the value of event `previous[e]`
(-1: from 0) to their next. `slots[e]` ranks the events by falling value. A segment tree over the
slots gives the sum of the j largest current values in O(log N). Its nodes are recomputed, never
decremented, so huge and tiny values can mix without drift.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel


@compile_kernel
def _empty_segment_tree(size: int) -> Array:
    """Return a segment tree of zeros for `size` slots, as nodes × 2.

    Node 1 is the root, node k has the children 2k and 2k + 1, and the slots are the leaves. A node
    will hold the number of tests under it, and the sum of their values.
    """
    leaves = 1
    while leaves < size:
        leaves *= 2
    return np.zeros((2 * leaves, 2))


@compile_kernel
def _set_tree_slot(tree: Array, slot: int, count: float, value: float) -> None:
    """Store `count` tests with this `value` in one leaf of the tree, and update its ancestors.

    - `tree` (nodes × 2): a segment tree with the number of tests under each node, and the sum of
      their values. Its leaves are the slots, by falling value.
    """
    # The leaves are the second half of the tree.
    node = len(tree) // 2 + slot
    tree[node, 0], tree[node, 1] = count, count * value
    while node > 1:
        node //= 2
        tree[node, 0] = tree[2 * node, 0] + tree[2 * node + 1, 0]
        tree[node, 1] = tree[2 * node, 1] + tree[2 * node + 1, 1]


@compile_kernel
def _apply_value_change_to_tree(
    tree: Array, e: int, values: Array, counts: Array, previous: Array, slots: Array
) -> None:
    """Update the tree for event e, in which some tests step from one value to their next.

    The tree has a leaf (slot) for each event. The tests move to the leaf of event e.

    - `tree` (nodes × 2): a segment tree with the number of tests under each node, and the sum of
      their values. Its leaves are the slots, by falling value.
    - `values` (events): the value that each event gives to its tests.
    - `counts` (events): the number of tests that it moves.
    - `previous` (events): the event that last moved those tests, or -1 if their value was 0.
    - `slots` (events): each event's rank by falling value, from 0.
    """
    # The tests leave the slot of their old value, unless that value was 0.
    if previous[e] >= 0:
        _set_tree_slot(tree, slots[previous[e]], 0.0, 0.0)
    _set_tree_slot(tree, slots[e], counts[e], values[e])


@compile_kernel
def _sum_largest_values(tree: Array, n_wanted: float) -> float:
    """Return the sum of the `n_wanted` largest values in the tree, or of all if it has fewer.

    - `tree` (nodes × 2): a segment tree with the number of tests under each node, and the sum of
      their values. Its leaves are the slots, by falling value.
    """
    if tree[1, 0] <= n_wanted:
        return tree[1, 1]
    node, total = 1, 0.0
    while node < len(tree) // 2:
        node *= 2
        # The left child has the larger values. If all are wanted, take them and go right.
        if tree[node, 0] <= n_wanted:
            n_wanted -= tree[node, 0]
            total += tree[node, 1]
            node += 1
    # The tests of the last leaf share one value, and only some of them are wanted.
    return total + tree[node, 1] / tree[node, 0] * n_wanted if n_wanted else total


@compile_kernel
def top_k_sums_at_times(
    times: Array,
    values: Array,
    counts: Array,
    previous: Array,
    slots: Array,
    query_times: Array,
    n_largest: Array,
) -> Array:
    """Return the sum of the largest values of many step functions, at each of several times.

    - `times` (events): when each event happens, in rising order. An event is a step of one
      function.
    - `values` (events): the value that each event gives to its tests.
    - `counts` (events): the number of tests that it moves.
    - `previous` (events): the event that last moved those tests, or -1 if their value was 0.
    - `slots` (events): each event's rank by falling value, from 0.
    - `query_times` (queries): the times of the sums, in rising order. The result has this shape.
    - `n_largest` (queries): how many of the largest values each sum takes.
    """
    tree, out, e = _empty_segment_tree(len(times)), np.empty(len(query_times)), 0
    for k in range(len(query_times)):
        while e < len(times) and times[e] <= query_times[k]:
            _apply_value_change_to_tree(tree, e, values, counts, previous, slots)
            e += 1
        out[k] = _sum_largest_values(tree, n_largest[k])
    return out


@compile_kernel
def latest_times_within_sum_limits(
    times: Array,
    values: Array,
    counts: Array,
    previous: Array,
    slots: Array,
    limits: Array,
    n_largest: Array,
) -> Array:
    """Return, for each limit, the last time at which a sum of step functions is within it.

    The sum is over the `n_largest` largest of many rising step functions, one for each test. The
    result is 0 if the limit is exceeded from the first step.

    - `times` (events): when each event happens, in rising order. An event is a step of one
      function.
    - `values` (events): the value that each event gives to its tests.
    - `counts` (events): the number of tests that it moves.
    - `previous` (events): the event that last moved those tests, or -1 if their value was 0.
    - `slots` (events): each event's rank by falling value, from 0.
    - `limits` (queries): the limits on the sums, which must not fall. The result has this shape.
    - `n_largest` (queries): how many of the largest values each sum takes. It must not rise.
    """
    tree, out = _empty_segment_tree(len(times)), np.empty(len(limits))
    k, previous_time = 0, 0.0
    for e in range(len(times)):
        _apply_value_change_to_tree(tree, e, values, counts, previous, slots)
        # Events at the same time must all be applied before a sum is judged.
        if e + 1 < len(times) and times[e + 1] == times[e]:
            continue
        # A limit that is exceeded now last held at the time before.
        while k < len(limits) and _sum_largest_values(tree, n_largest[k]) > limits[k]:
            out[k] = previous_time
            k += 1
        if k == len(limits):
            break
        previous_time = times[e]
    # The limits that were never exceeded hold up to the last time.
    out[k:] = previous_time
    return out
