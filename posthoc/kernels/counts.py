"""Kernels of V̄ and Ṽ, which need only the number of a set's members in each region.

V̄ needs the largest *excess*, max_k (|S ∩ R_k| − ζ_k). Ṽ needs the *capped sum*,
Σ_k min(|S ∩ R_k|, ζ_k). Set j is `members[offsets[j]:offsets[j + 1]]`. Ṽ is never above the size
of a set, so a capped sum that reaches the size may be given as the size.

For any regions, hypothesis i is in the regions `entries[first[i]:first[i + 1]]`, and in all those
that `parent` leads to from there, up to -1.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def least_above(parent: Array, zetas: Array, top_down: Array) -> Array:
    """Return the least ζ of each region and those above it. `top_down` has parents first."""
    least = zetas.copy()
    for k in top_down:
        if parent[k] >= 0 and least[parent[k]] < least[k]:
            least[k] = least[parent[k]]
    return least


@kernel
def excesses(
    members: Array,
    offsets: Array,
    entries: Array,
    first: Array,
    parent: Array,
    zetas: Array,
    least: Array,
) -> Array:
    """Return the largest excess, or 0, of every prefix of every set, in the shape of `members`.

    `least` comes from `least_above`. A region whose ζ is at least the set's size has no excess.
    """
    out = np.empty(len(members), np.int64)
    counts = np.zeros(len(parent), np.int64)
    for j in range(len(offsets) - 1):
        # A set counts up from its own offset, which spares clearing the counts of the last one.
        zero, size, best = offsets[j], offsets[j + 1] - offsets[j], 0
        for at in range(zero, zero + size):
            for entry in range(first[members[at]], first[members[at] + 1]):
                k = entries[entry]
                while k >= 0 and least[k] < size:
                    counts[k] = (counts[k] if counts[k] > zero else zero) + 1
                    excess = counts[k] - zero - zetas[k]
                    best = excess if excess > best else best
                    k = parent[k]
            out[at] = best
    return out


@kernel
def capped_sums(
    members: Array, offsets: Array, entries: Array, first: Array, parent: Array, zetas: Array
) -> Array:
    """Return the capped sum of every prefix of every set, in the shape of `members`."""
    out = np.empty(len(members), np.int64)
    counts = np.zeros(len(parent), np.int64)
    for j in range(len(offsets) - 1):
        zero, size, total = offsets[j], offsets[j + 1] - offsets[j], 0
        for at in range(zero, zero + size):
            if total < size:
                for entry in range(first[members[at]], first[members[at] + 1]):
                    k = entries[entry]
                    while k >= 0:
                        counts[k] = (counts[k] if counts[k] > zero else zero) + 1
                        total += counts[k] - zero <= zetas[k]
                        k = parent[k]
            out[at] = total
    return out


@kernel
def nested_capped_sums(caps: Array, offsets: Array, lowest: int, highest: int) -> Array:
    """Return the capped sum of each set, from its members' `caps`, in O(size).

    The regions are nested, and there is one with each ζ from `lowest` to `highest`.
    """
    out = np.zeros(len(offsets) - 1, np.int64)
    counts = np.zeros(len(caps), np.int64)
    for j in range(len(out)):
        size, inside = offsets[j + 1] - offsets[j], 0
        for cap in caps[offsets[j] : offsets[j + 1]]:
            # In a region whose ζ is at least the set's size, every member counts.
            start = max(cap, size, lowest)
            out[j] += highest - start + 1 if start <= highest else 0
            if cap < size:
                counts[cap] += 1
        for zeta in range(size):
            inside += counts[zeta]
            counts[zeta] = 0
            if lowest <= zeta <= highest:
                out[j] += inside if inside < zeta else zeta
    return out


def nested_capped_curve(caps: Array, lowest: int, highest: int) -> Array:
    """Return `nested_capped_sums` of every prefix of the hypotheses with these `caps`.

    A member counts in each region that holds it and is not yet full. So the kernel first finds the
    step at which each region fills, and then counts the regions that are open at each step.
    """
    size, caps = len(caps), caps.astype(np.int64)
    top = min(highest + 1, size)  # no region with a higher ζ can fill
    full_from = np.full(top, size, np.int64)
    _fill_steps(caps, np.argsort(caps), np.zeros(size + 1, np.int64), full_from)
    full_from[:lowest] = 0
    gains = np.maximum(highest + 1 - caps, 0)
    _subtract_full(caps, full_from, np.argsort(full_from), np.zeros(top + 1, np.int64), gains)
    return np.cumsum(gains)


@kernel
def _add_one(tree: Array, place: int) -> None:
    """Count one more at this place, from 0, of a Fenwick tree."""
    node = place + 1
    while node < len(tree):
        tree[node] += 1
        node += node & -node


@kernel
def _fill_steps(caps: Array, by_cap: Array, tree: Array, full_from: Array) -> None:
    """Write, for each ζ, the length of the first prefix that has ζ members of cap up to ζ."""
    added, widest = 0, 1
    while 2 * widest < len(tree):
        widest *= 2
    for zeta in range(len(full_from)):
        while added < len(caps) and caps[by_cap[added]] <= zeta:
            _add_one(tree, by_cap[added])
            added += 1
        if zeta == 0:
            full_from[zeta] = 0
        elif added >= zeta:  # descend the tree to the place of the ζ-th member
            place, left, step = 0, zeta, widest
            while step > 0:
                if place + step < len(tree) and tree[place + step] < left:
                    place += step
                    left -= tree[place]
                step //= 2
            full_from[zeta] = place + 1


@kernel
def _subtract_full(
    caps: Array, full_from: Array, by_step: Array, tree: Array, gains: Array
) -> None:
    """Take from each member's gain the regions that hold it and are full when it comes."""
    top, n_full = len(full_from), 0
    for at in range(len(caps)):
        while n_full < top and full_from[by_step[n_full]] <= at:
            _add_one(tree, top - 1 - by_step[n_full])  # reversed, so that a prefix is ζ ≥ cap
            n_full += 1
        node = top - caps[at]
        while node > 0:
            gains[at] -= tree[node]
            node -= node & -node
