"""Kernels of calibrated regions: the same nested thresholds inside each of several fixed regions.

A hypothesis's *cap* is the least ζ among the thresholds that its p-value passes.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel


def maximal_region_mask(
    members: Array, start: Array, stop: Array, region_ids: Array, region_offsets: Array
) -> Array:
    """Return a mask of the non-empty regions that lie in no other. Of equal ones, the first stays.

    - `members` (memberships), `start` and `stop` (regions): region a holds the hypotheses
      `members[start[a]:stop[a]]`.
    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`, which are in rising order.
    """
    is_kept = stop > start
    _unmark_contained_regions(members, start, stop, region_ids, region_offsets, is_kept)
    return is_kept


@compile_kernel
def _unmark_contained_regions(
    members: Array,
    start: Array,
    stop: Array,
    region_ids: Array,
    region_offsets: Array,
    is_kept: Array,
) -> None:
    """Clear `is_kept` for each region that lies in a larger one, or equals an earlier one.

    - `members` (memberships), `start` and `stop` (regions): region a holds the hypotheses
      `members[start[a]:stop[a]]`.
    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`, which are in rising order.
    - `is_kept` (regions): a mask, changed in place. It must start False for empty regions.
    """
    for a in range(len(start)):
        if not is_kept[a]:
            continue
        # A region that holds all of this one also holds its member that is in the fewest regions.
        rarest = members[start[a]]
        for i in members[start[a] : stop[a]]:
            if (
                region_offsets[i + 1] - region_offsets[i]
                < region_offsets[rarest + 1] - region_offsets[rarest]
            ):
                rarest = i
        for b in region_ids[region_offsets[rarest] : region_offsets[rarest + 1]]:
            surplus = (stop[b] - start[b]) - (stop[a] - start[a])
            # Only a larger region, or an earlier one of the same size, can displace this one.
            if surplus < 0 or (surplus == 0 and b >= a):
                continue
            # Check the members in turn, up to the first that region b lacks.
            at = start[a]
            while at < stop[a] and _is_in_region(b, members[at], region_ids, region_offsets):
                at += 1
            if at == stop[a]:
                is_kept[a] = False
                break


@compile_kernel
def _is_in_region(region: int, i: int, region_ids: Array, region_offsets: Array) -> bool:
    """Return whether hypothesis i is in the region, by binary search among those that hold it.

    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`, which are in rising order.
    """
    low, high = region_offsets[i], region_offsets[i + 1]
    while low < high:
        middle = (low + high) // 2
        if region_ids[middle] < region:
            low = middle + 1
        else:
            high = middle
    return low < region_offsets[i + 1] and region_ids[low] == region


def mask_where_max_count_rises(
    draws: Array, members: Array, region_ids: Array, region_offsets: Array, n_regions: int
) -> Array:
    """Return a mask of the p-values at which the largest count of any region rises, in each draw.

    A draw's small p-values (the entries) are taken in rising order, and counted in their regions.

    - `draws`, `members` (entries): the draw and the hypothesis of each entry. Entries come draw by
      draw, and within a draw by rising p-value.
    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`.

    Each entry adds 1 to the count of every region that holds its hypothesis. The k-th marked entry
    of a draw therefore has the least k-th smallest p-value of any region.
    """
    is_marked = np.zeros(len(members), np.bool_)
    _mark_where_max_count_rises(
        draws, members, region_ids, region_offsets, np.zeros(n_regions, np.int64), is_marked
    )
    return is_marked


@compile_kernel
def _mark_where_max_count_rises(
    draws: Array,
    members: Array,
    region_ids: Array,
    region_offsets: Array,
    counts: Array,
    is_marked: Array,
) -> None:
    """Mark the p-values at which the largest count of any region rises, in each draw.

    A draw's small p-values (the entries) are taken in rising order. Each adds 1 to the count of
    every region that holds its hypothesis.

    - `draws`, `members` (entries): the draw and the hypothesis of each entry. Entries come draw by
      draw, and within a draw by rising p-value.
    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`.
    - `counts` (regions): zeros, used to count each region's entries.
    - `is_marked` (entries): all False at first, and gets the marks.
    """
    base, largest = 0, 0
    for j in range(len(members)):
        if j > 0 and draws[j] != draws[j - 1]:
            base = largest  # a new draw counts from here, which spares clearing the counts
        highest_count = 0
        for at in range(region_offsets[members[j]], region_offsets[members[j] + 1]):
            count = counts[region_ids[at]]
            # A count up to `base` is left from an earlier draw, and stands for 0.
            count = (count if count > base else base) + 1
            counts[region_ids[at]] = count
            highest_count = count if count > highest_count else highest_count
        if highest_count > largest:
            largest = highest_count
            is_marked[j] = True


def running_min_true_of_best_region(
    set_members: Array,
    offsets: Array,
    caps: Array,
    region_ids: Array,
    region_offsets: Array,
    start: Array,
) -> Array:
    """Return, for each prefix of each set, the most discoveries that one region proves in it.

    - `set_members` (members): the hypotheses of the sets, set after set.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `caps` (hypotheses): the least ζ among the thresholds that each p-value passes.
    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`.
    - `start` (regions): where each region begins in a flat list of all their members.

    The result has the shape of `set_members`. Every member's cap must be less than the size of each
    of its regions, because the kernel uses the cap as an index into that region's scratch space.
    """
    min_true = np.zeros(len(set_members), np.int64)
    next_seat, seat_taken_by = np.zeros((2, len(region_ids)), np.int64)
    proved, proved_for = np.zeros((2, len(start)), np.int64)
    _fill_running_min_true_of_best_region(
        set_members,
        offsets,
        caps,
        region_ids,
        region_offsets,
        start,
        next_seat,
        seat_taken_by,
        proved,
        proved_for,
        min_true,
    )
    return min_true


@compile_kernel
def _fill_running_min_true_of_best_region(
    set_members: Array,
    offsets: Array,
    caps: Array,
    region_ids: Array,
    region_offsets: Array,
    start: Array,
    next_seat: Array,
    seat_taken_by: Array,
    proved: Array,
    proved_for: Array,
    min_true: Array,
) -> None:
    """Fill `min_true` with the most discoveries that one region proves in each prefix of each set.

    Think of each region as having seats numbered from 1. In every region that holds it, a member
    takes the highest free seat up to its cap, and so counts as a possible null. If no such seat is
    free, that region has proved one more discovery.

    - `set_members` (members): the hypotheses of the sets, set after set.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `caps` (hypotheses): the least ζ among the thresholds that each p-value passes.
    - `region_ids` (memberships) and `region_offsets` (hypotheses + 1): hypothesis i is in the
      regions `region_ids[region_offsets[i]:region_offsets[i + 1]]`.
    - `start` (regions): seat s of region a has the index `start[a] + s` in the next two arrays.
    - `next_seat` (memberships): scratch space, for a link from each taken seat to a lower one.
    - `seat_taken_by` (memberships): zeros, used for the number of the set that last took each seat.
      A seat that an earlier set took is free, so nothing is cleared between sets.
    - `proved` (regions): scratch space, for the discoveries that each region has proved.
    - `proved_for` (regions): zeros, used for the number of the set that last wrote each count.
    - `min_true` (members): gets the result.
    """
    # Sets are numbered from 1 here, so that 0 marks an entry that no set has written.
    for j in range(1, len(offsets)):
        best = 0
        for at in range(offsets[j - 1], offsets[j]):
            i = set_members[at]
            for a in region_ids[region_offsets[i] : region_offsets[i + 1]]:
                seat = start[a] + caps[i]
                # Follow the links down to the highest free seat, and shorten them on the way.
                while seat_taken_by[seat] == j:
                    if seat_taken_by[next_seat[seat]] == j:
                        next_seat[seat] = next_seat[next_seat[seat]]
                    seat = next_seat[seat]
                # The member takes the seat as a null, and the seat now links to the one below.
                if seat > start[a]:
                    seat_taken_by[seat], next_seat[seat] = j, seat - 1
                else:  # no seat is free, so the region proves one more discovery
                    proved[a] = proved[a] + 1 if proved_for[a] == j else 1
                    proved_for[a] = j
                    best = proved[a] if proved[a] > best else best
            min_true[at] = best


def make_regions_disjoint(members: Array, start: Array, stop: Array, caps: Array) -> Array:
    """Make overlapping regions disjoint, by assigning each hypothesis to just one of its regions.

    The choice is greedy, and aims to prove as many discoveries as possible in all the parts
    together.

    - `members` (memberships), `start` and `stop` (regions): region a holds the hypotheses
      `members[start[a]:stop[a]]`, by rising cap.
    - `caps` (hypotheses): the least ζ among the thresholds that each p-value passes.

    The result (hypotheses) has the region of each, or -1. The region that proves the most takes the
    members that it needs, and so on with the rest.
    """
    owners = np.full(len(caps), -1, np.int64)
    _assign_hypotheses_to_regions(members, start, stop, caps, stop - start, owners)
    return owners


@compile_kernel
def _assign_hypotheses_to_regions(
    members: Array, start: Array, stop: Array, caps: Array, max_proved: Array, owners: Array
) -> None:
    """Give each hypothesis to one region, first to the regions that prove the most discoveries.

    - `members` (memberships), `start` and `stop` (regions): region a holds the hypotheses
      `members[start[a]:stop[a]]`, by rising cap.
    - `caps` (hypotheses): the least ζ among the thresholds that each p-value passes.
    - `max_proved` (regions): an upper bound on what each region still proves, at first its size. It
      is brought up to date when it is the largest.
    - `owners` (hypotheses): -1 at first, and gets the region of each hypothesis that is in any.
    """
    target = 0
    for a in range(len(start)):
        target = max_proved[a] if max_proved[a] > target else target
    # Each pass serves the regions that may still prove `target`, the most that any can.
    while target > 0:
        next_target = 0
        for a in range(len(start)):
            # Recount among the members without an owner, since others may have taken some.
            if max_proved[a] == target:
                n_unowned, max_proved[a], end = 0, 0, start[a]
                for at in range(start[a], stop[a]):
                    n_unowned += owners[members[at]] < 0
                    # The unowned members so far hold at most this cap's number of nulls.
                    if n_unowned - caps[members[at]] > max_proved[a]:
                        max_proved[a], end = n_unowned - caps[members[at]], at + 1
                # If it still leads, it takes the members up to its best threshold.
                if max_proved[a] == target:
                    max_proved[a] = 0
                    for i in members[start[a] : end]:
                        owners[i] = a if owners[i] < 0 else owners[i]
            next_target = max_proved[a] if max_proved[a] > next_target else next_target
        target = next_target
    # What is left proves no more in all, but can in a set that lacks some of the others.
    for a in range(len(start)):
        for i in members[start[a] : stop[a]]:
            owners[i] = a if owners[i] < 0 else owners[i]
