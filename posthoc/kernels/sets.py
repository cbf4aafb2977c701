"""Kernels on sets of positions."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel

# The hash table has at least 2^12 slots. The value is a judgement, and affects only speed.
_MIN_TABLE_BITS = 12
# An odd multiplier that scatters the positions: the low 63 bits of 2^64 over the golden ratio.
_HASH_MULTIPLIER = 0x1E3779B97F4A7C15


def drop_repeated_and_unusable_members(
    offsets: Array, members: Array, tested: Array, are_all_tested: bool
) -> tuple[Array, Array]:
    """Drop each set's repeated, unknown and untested members in place, keeping the order.

    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `members` (members): positions, set after set. One outside `tested` is unknown. Those that
      stay are moved to the front.
    - `tested` (hypotheses): whether each has a p-value. It is not read if `are_all_tested`.

    The results are the new offsets, and the number of distinct unknown members of each set. Repeats
    are found by hashing, so the cost does not depend on the number of hypotheses.
    """
    new_offsets, n_unknown = np.zeros(len(offsets), np.int64), np.zeros(len(offsets) - 1, np.int64)
    n_slots = 1 << max(_MIN_TABLE_BITS, int(2 * np.diff(offsets).max(initial=0)).bit_length())
    # The table suits the largest set. Its unused pages cost nothing.
    keys, slot_writer = np.empty(n_slots, np.int64), np.zeros(n_slots, np.int32)
    _compact_usable_members_in_place(
        offsets, members, tested, are_all_tested, keys, slot_writer, new_offsets, n_unknown
    )
    return new_offsets, n_unknown


@compile_kernel
def _compact_usable_members_in_place(
    offsets: Array,
    members: Array,
    tested: Array,
    are_all_tested: bool,
    keys: Array,
    slot_writer: Array,
    new_offsets: Array,
    n_unknown: Array,
) -> None:
    """Drop each set's repeated, unknown and untested members in place, keeping the order.

    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `members` (members): positions, set after set. One outside `tested` is unknown. Those that
      stay are moved to the front.
    - `tested` (hypotheses): whether each has a p-value. It is not read if `are_all_tested`.
    - `keys`, `slot_writer` (slots): a hash table of members. `slot_writer` starts as zeros and
      names the set that wrote a slot, so the table is never cleared.
    - `new_offsets` (sets + 1): zeros, which get the offsets of the members that stay.
    - `n_unknown` (sets): zeros, which get each set's number of distinct unknown members.

    A set in rising order has no repeats, and skips the table.
    """
    end = 0
    for j in range(n_unknown.shape[0]):
        start, stop = offsets[j], offsets[j + 1]
        is_rising = True
        for at in range(start + 1, stop):
            if members[at] <= members[at - 1]:
                is_rising = False
                break
        # Use only as much of the table as keeps it at most half full.
        bits = _MIN_TABLE_BITS
        if not is_rising:
            while 1 << bits < 2 * (stop - start):
                bits += 1
        mask = (1 << bits) - 1
        for at in range(start, stop):
            i = members[at]
            if not is_rising:
                slot = (i * _HASH_MULTIPLIER >> 30) & mask
                # Probe up to this member's slot, or to one that this set has not written.
                while slot_writer[slot] == j + 1 and keys[slot] != i:
                    slot = (slot + 1) & mask
                # The set has listed this member before.
                if slot_writer[slot] == j + 1:
                    continue
                slot_writer[slot], keys[slot] = j + 1, i
            if i < 0 or i >= len(tested):
                n_unknown[j] += 1
            elif are_all_tested or tested[i]:
                members[end] = i
                end += 1
        new_offsets[j + 1] = end


@compile_kernel
def running_count_of_chosen_members(members: Array, is_chosen: Array) -> Array:
    """Return how many of the first k members are chosen, for each k from 0 to all of them.

    - `members` (members): a list of positions.
    - `is_chosen` (hypotheses): a mask of the positions that count.
    """
    count = np.zeros(len(members) + 1, np.int64)
    for at in range(len(members)):
        count[at + 1] = count[at] + is_chosen[members[at]]
    return count


@compile_kernel
def concatenate_ranges(start: Array, stop: Array) -> Array:
    """Return the integers of the ranges `start[k]:stop[k]`, concatenated.

    - `start`, `stop` (ranges): the first integer of each range, and one more than its last.
    """
    total = 0
    for k in range(len(start)):
        total += stop[k] - start[k]
    out = np.empty(total, np.int64)
    at = 0
    for k in range(len(start)):
        for i in range(start[k], stop[k]):
            out[at] = i
            at += 1
    return out


def counting_sort_order_and_starts(keys: Array, size: int) -> tuple[Array, Array]:
    """Return the stable order that sorts `keys`, and where each key starts in that order.

    - `keys` (items): whole numbers from 0 to `size` − 1.

    The starts have `size` + 1 entries. This is a counting sort, whose time is linear where a
    general sort's is not.
    """
    starts = np.zeros(size + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=size), out=starts[1:])
    order = np.empty(len(keys), np.int64)
    _fill_counting_sort_order(keys.astype(np.int64, copy=False), starts.copy(), order)
    return order, starts


@compile_kernel
def _fill_counting_sort_order(keys: Array, next_place: Array, order: Array) -> None:
    """Fill `order` with the stable order that sorts `keys`: the last pass of a counting sort.

    - `keys` (items): whole numbers from 0.
    - `next_place` (possible keys + 1): where each key starts in the order. It is overwritten.
    - `order` (items): gets the positions of the items.
    """
    for at in range(len(keys)):
        order[next_place[keys[at]]] = at
        next_place[keys[at]] += 1
