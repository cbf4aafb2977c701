"""Kernels of calibrated regions: the same nested thresholds inside each of several fixed regions.

Region a holds the hypotheses `members[start[a]:stop[a]]`. The reverse index lists the regions that
hold hypothesis i as `holders[first[i]:first[i + 1]]`. A hypothesis's cap is as in `nested`.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


def maximal(members: Array, start: Array, stop: Array, holders: Array, first: Array) -> Array:
    """Return a mask of the non-empty regions that lie in no other. Of equal ones, the first stays.

    Each hypothesis's holders must be in rising order.
    """
    is_kept = stop > start
    _drop_contained(members, start, stop, holders, first, is_kept)
    return is_kept


@kernel
def _drop_contained(
    members: Array, start: Array, stop: Array, holders: Array, first: Array, is_kept: Array
) -> None:
    """Clear `is_kept` for each region that lies in a larger one, or equals an earlier one."""
    for a in range(len(start)):
        if not is_kept[a]:
            continue
        # A region that holds all of this one also holds its member with the fewest holders.
        rarest = members[start[a]]
        for i in members[start[a] : stop[a]]:
            if first[i + 1] - first[i] < first[rarest + 1] - first[rarest]:
                rarest = i
        for b in holders[first[rarest] : first[rarest + 1]]:
            surplus = (stop[b] - start[b]) - (stop[a] - start[a])
            # Only a larger region, or an earlier one of the same size, can displace this one.
            if surplus < 0 or (surplus == 0 and b >= a):
                continue
            at = start[a]
            while at < stop[a] and _holds(b, members[at], holders, first):
                at += 1
            if at == stop[a]:
                is_kept[a] = False
                break


@kernel
def _holds(region: int, i: int, holders: Array, first: Array) -> bool:
    """Return whether the region holds hypothesis i, by binary search among its holders."""
    low, high = first[i], first[i + 1]
    while low < high:
        middle = (low + high) // 2
        if holders[middle] < region:
            low = middle + 1
        else:
            high = middle
    return low < first[i + 1] and holders[low] == region


def new_maxima(draws: Array, members: Array, holders: Array, first: Array, n_regions: int) -> Array:
    """Return a mask of the entries that raise the largest count of any region in their draw.

    Entry j is the hypothesis `members[j]` in the draw `draws[j]`. Entries come draw by draw, and
    within a draw by rising p-value. The k-th marked entry of a draw therefore has the least k-th
    smallest p-value of any region.
    """
    is_marked = np.zeros(len(members), np.bool_)
    _new_maxima(draws, members, holders, first, np.zeros(n_regions, np.int64), is_marked)
    return is_marked


@kernel
def _new_maxima(
    draws: Array, members: Array, holders: Array, first: Array, counts: Array, is_marked: Array
) -> None:
    zero, largest = 0, 0
    for j in range(len(members)):
        if j > 0 and draws[j] != draws[j - 1]:
            zero = largest  # a new draw counts from here, which spares clearing the counts
        reached = 0
        for at in range(first[members[j]], first[members[j] + 1]):
            count = counts[holders[at]]
            count = (count if count > zero else zero) + 1
            counts[holders[at]] = count
            reached = count if count > reached else reached
        if reached > largest:
            largest = reached
            is_marked[j] = True


def best_region_curves(
    asked: Array, offsets: Array, caps: Array, holders: Array, first: Array, start: Array
) -> Array:
    """Return, for each prefix of each set, the most discoveries that one region proves in it.

    Set j is `asked[offsets[j]:offsets[j + 1]]`, and the result has the shape of `asked`. Region a
    has the seats of `nested.curve` at `start[a] + 1` to `start[a] + cap`, so every member's cap
    must be less than the size of its regions.
    """
    found = np.zeros(len(asked), np.int64)
    next_seat, taken_in = np.zeros((2, len(holders)), np.int64)
    proved, counted_in = np.zeros((2, len(start)), np.int64)
    _best_region_curves(
        asked, offsets, caps, holders, first, start, next_seat, taken_in, proved, counted_in, found
    )
    return found


@kernel
def _best_region_curves(
    asked: Array,
    offsets: Array,
    caps: Array,
    holders: Array,
    first: Array,
    start: Array,
    next_seat: Array,
    taken_in: Array,
    proved: Array,
    counted_in: Array,
    found: Array,
) -> None:
    """Fill `found` with the result of `best_region_curves`.

    `taken_in` and `counted_in` name the set that last wrote an entry, so nothing is cleared.
    """
    for j in range(1, len(offsets)):
        best = 0
        for at in range(offsets[j - 1], offsets[j]):
            i = asked[at]
            for a in holders[first[i] : first[i + 1]]:
                seat = start[a] + caps[i]
                # Follow the links down to the highest free seat, and shorten them on the way.
                while taken_in[seat] == j:
                    if taken_in[next_seat[seat]] == j:
                        next_seat[seat] = next_seat[next_seat[seat]]
                    seat = next_seat[seat]
                if seat > start[a]:
                    taken_in[seat], next_seat[seat] = j, seat - 1
                else:  # no seat is free, so the region proves one more discovery
                    proved[a] = proved[a] + 1 if counted_in[a] == j else 1
                    counted_in[a] = j
                    best = proved[a] if proved[a] > best else best
            found[at] = best


def disjoint_owners(members: Array, start: Array, stop: Array, caps: Array) -> Array:
    """Give each hypothesis to one of its regions, so that the parts prove much between them.

    Each region's members must come by rising cap. Returns the region of each hypothesis, or -1.
    The region that proves the most takes the members that it needs, and so on with the rest.
    """
    owners = np.full(len(caps), -1, np.int64)
    _disjoint_owners(members, start, stop, caps, stop - start, owners)
    return owners


@kernel
def _disjoint_owners(
    members: Array, start: Array, stop: Array, caps: Array, at_most: Array, owners: Array
) -> None:
    """Fill `owners` greedily, as `disjoint_owners` describes.

    `at_most[a]` bounds what region a still proves, and is brought up to date when it leads.
    """
    target = 0
    for a in range(len(start)):
        target = at_most[a] if at_most[a] > target else target
    while target > 0:
        following = 0
        for a in range(len(start)):
            # Recount among the members without an owner, since others may have taken some.
            if at_most[a] == target:
                free, at_most[a], end = 0, 0, start[a]
                for at in range(start[a], stop[a]):
                    free += owners[members[at]] < 0
                    if free - caps[members[at]] > at_most[a]:
                        at_most[a], end = free - caps[members[at]], at + 1
                if at_most[a] == target:
                    at_most[a] = 0
                    for i in members[start[a] : end]:
                        owners[i] = a if owners[i] < 0 else owners[i]
            following = at_most[a] if at_most[a] > following else following
        target = following
    # What is left proves no more in all, but can in a set that lacks some of the others.
    for a in range(len(start)):
        for i in members[start[a] : stop[a]]:
            owners[i] = a if owners[i] < 0 else owners[i]
