"""Kernels of the quick bounds V̄ and Ṽ, which need only a set's count of members in each region.

V̄ needs the largest *excess*, max_k (|S ∩ R_k| − ζ_k). Ṽ needs the sum of the *capped counts*, Σ_k
min(|S ∩ R_k|, ζ_k). Ṽ is never above the size of a set, so a sum that reaches the size may be given
as the size.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel


@compile_kernel
def least_zeta_up_to_root(parent: Array, zetas: Array, parents_first: Array) -> Array:
    """Return, for each region, the least ζ among itself and its ancestors.

    - `parent` (regions): the next region that holds all of each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.
    - `parents_first` (regions in use): the regions, each after its parent.
    """
    least_zetas = zetas.copy()
    for k in parents_first:
        if parent[k] >= 0 and least_zetas[parent[k]] < least_zetas[k]:
            least_zetas[k] = least_zetas[parent[k]]
    return least_zetas


@compile_kernel
def running_max_excess_over_zeta(
    members: Array,
    offsets: Array,
    region_ids: Array,
    region_offsets: Array,
    parent: Array,
    zetas: Array,
    least_zetas: Array,
) -> Array:
    """Return, for every prefix S of every set, the most by which its count in a region exceeds ζ.

    This excess is max_k (|S ∩ R_k| − ζ_k) over the regions R_k, or 0 if that is negative.

    - `members` (members): the hypotheses of the sets, set after set. The result has this shape.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`, and in all their ancestors.
    - `parent` (regions): the next region that holds all of each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.
    - `least_zetas` (regions): the least ζ among each region and its ancestors.

    A region whose ζ is at least the set's size has no excess.
    """
    out = np.empty(len(members), np.int64)
    counts = np.zeros(len(parent), np.int64)
    for j in range(len(offsets) - 1):
        # A set counts up from its own offset, which spares clearing the counts of the last one.
        base, size, largest = offsets[j], offsets[j + 1] - offsets[j], 0
        for at in range(base, base + size):
            for entry in range(region_offsets[members[at]], region_offsets[members[at] + 1]):
                k = region_ids[entry]
                # Walk up only while this region or an ancestor can still have an excess.
                while k >= 0 and least_zetas[k] < size:
                    counts[k] = (counts[k] if counts[k] > base else base) + 1
                    excess = counts[k] - base - zetas[k]
                    largest = excess if excess > largest else largest
                    k = parent[k]
            out[at] = largest
    return out


@compile_kernel
def running_sum_of_capped_counts(
    members: Array,
    offsets: Array,
    region_ids: Array,
    region_offsets: Array,
    parent: Array,
    zetas: Array,
) -> Array:
    """Return, for every prefix S of every set, Σ_k min(|S ∩ R_k|, ζ_k) over the regions R_k.

    - `members` (members): the hypotheses of the sets, set after set. The result has this shape.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`, and in all their ancestors.
    - `parent` (regions): the next region that holds all of each region, or -1.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.

    A sum stops growing once it reaches the size of its whole set, since no bound can be larger.
    """
    out = np.empty(len(members), np.int64)
    counts = np.zeros(len(parent), np.int64)
    for j in range(len(offsets) - 1):
        # A set counts up from its own offset, which spares clearing the counts of the last one.
        base, size, total = offsets[j], offsets[j + 1] - offsets[j], 0
        for at in range(base, base + size):
            if total < size:
                for entry in range(region_offsets[members[at]], region_offsets[members[at] + 1]):
                    k = region_ids[entry]
                    while k >= 0:
                        counts[k] = (counts[k] if counts[k] > base else base) + 1
                        # The member adds to the sum in each region whose count is still within its
                        # ζ.
                        total += counts[k] - base <= zetas[k]
                        k = parent[k]
            out[at] = total
    return out


@compile_kernel
def nested_sum_of_capped_counts(caps: Array, offsets: Array, min_zeta: int, max_zeta: int) -> Array:
    """Return Σ_k min(|S ∩ R_k|, ζ_k) of each set S under nested regions, in O(|S|).

    - `caps` (members): for each member, set after set, the least ζ among the regions that hold it.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.

    There is one region with each ζ from `min_zeta` to `max_zeta`.
    """
    out = np.zeros(len(offsets) - 1, np.int64)
    counts = np.zeros(len(caps), np.int64)
    for j in range(len(out)):
        size, n_inside = offsets[j + 1] - offsets[j], 0
        for cap in caps[offsets[j] : offsets[j + 1]]:
            # In a region whose ζ is at least the set's size, every member counts.
            start = max(cap, size, min_zeta)
            out[j] += max_zeta - start + 1 if start <= max_zeta else 0
            if cap < size:
                counts[cap] += 1
        # A region with a lower ζ holds the members whose cap is up to ζ, and counts at most ζ.
        for zeta in range(size):
            n_inside += counts[zeta]
            counts[zeta] = 0
            if min_zeta <= zeta <= max_zeta:
                out[j] += n_inside if n_inside < zeta else zeta
    return out


def nested_running_sum_of_capped_counts(caps: Array, min_zeta: int, max_zeta: int) -> Array:
    """Return Σ_k min(|S ∩ R_k|, ζ_k) of every prefix S of a list, under nested regions.

    - `caps` (members): for each member of the list, the least ζ among the regions that hold it. The
      result has this shape.

    There is one region with each ζ from `min_zeta` to `max_zeta`. A member counts in each region
    that holds it and is not yet full, with ζ members. So this first finds the step at which each
    region fills, and then counts the regions that are open at each step.
    """
    size, caps = len(caps), caps.astype(np.int64)
    n_fillable = min(max_zeta + 1, size)  # no region with a higher ζ can fill
    full_from = np.full(n_fillable, size, np.int64)
    _record_where_regions_become_full(
        caps, np.argsort(caps), np.zeros(size + 1, np.int64), full_from
    )
    # There is no region under the least ζ, which is as if those were full from the start.
    full_from[:min_zeta] = 0
    # Start from the number of regions that hold each member, and take off the full ones.
    increments = np.maximum(max_zeta + 1 - caps, 0)
    _subtract_full_region_counts(
        caps, full_from, np.argsort(full_from), np.zeros(n_fillable + 1, np.int64), increments
    )
    return np.cumsum(increments)


@compile_kernel
def _increment_fenwick_tree(tree: Array, place: int) -> None:
    """Add 1 to the count at `place`, numbered from 0, in a Fenwick tree.

    - `tree` (places + 1): the tree's partial sums, changed in place.
    """
    node = place + 1
    while node < len(tree):
        tree[node] += 1
        node += node & -node


@compile_kernel
def _record_where_regions_become_full(
    caps: Array, by_cap: Array, tree: Array, full_from: Array
) -> None:
    """Find how far along a list each nested region becomes full, by holding ζ of its members.

    There is one region for each ζ, and it holds the members whose entry in `caps` is at most ζ.

    - `caps` (members): for each member of the list, the least ζ among the regions that hold it.
    - `by_cap` (members): the order that sorts `caps`.
    - `tree` (members + 1): zeros, used as a Fenwick tree over the places in the list.
    - `full_from` (regions): gets the length of that prefix, indexed by ζ. The entry of a region
      that never fills is left as it is.
    """
    n_added, first_step = 0, 1
    # The descent starts with the largest power of two that is a node of the tree.
    while 2 * first_step < len(tree):
        first_step *= 2
    for zeta in range(len(full_from)):
        # Mark where in the list the members of this region stand.
        while n_added < len(caps) and caps[by_cap[n_added]] <= zeta:
            _increment_fenwick_tree(tree, by_cap[n_added])
            n_added += 1
        if zeta == 0:
            full_from[zeta] = 0
        elif n_added >= zeta:  # descend the tree to the place of the ζ-th member
            place, n_to_go, step = 0, zeta, first_step
            while step > 0:
                if place + step < len(tree) and tree[place + step] < n_to_go:
                    place += step
                    n_to_go -= tree[place]
                step //= 2
            full_from[zeta] = place + 1


@compile_kernel
def _subtract_full_region_counts(
    caps: Array, full_from: Array, fill_order: Array, tree: Array, increments: Array
) -> None:
    """Reduce each list member's count of regions by the number that are full when it arrives.

    The regions are nested, with one for each ζ. One is full once it holds ζ earlier members.

    - `caps` (members): for each member, the least ζ among the regions that hold it.
    - `full_from` (regions): indexed by ζ, the length of the prefix that gives the region ζ members.
    - `fill_order` (regions): the order that sorts `full_from`.
    - `tree` (regions + 1): zeros, used as a Fenwick tree of the full regions.
    - `increments` (members): the number of regions that hold each member, lowered in place.
    """
    n_regions, n_full = len(full_from), 0
    for at in range(len(caps)):
        # Enter in the tree the regions that have filled by this step.
        while n_full < n_regions and full_from[fill_order[n_full]] <= at:
            # The order is reversed, so that a prefix of the tree is ζ ≥ cap.
            _increment_fenwick_tree(tree, n_regions - 1 - fill_order[n_full])
            n_full += 1
        # Sum the tree over the full regions whose ζ is at least this member's cap.
        node = n_regions - caps[at]
        while node > 0:
            increments[at] -= tree[node]
            node -= node & -node
