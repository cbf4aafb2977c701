"""Kernels on sets of positions."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


def clean(offsets: Array, members: Array, tested: Array, complete: bool) -> tuple[Array, Array]:
    """Drop repeated, unknown and untested members in place, keeping the order.

    Set j is `members[offsets[j]:offsets[j + 1]]`. Returns the new offsets and the number of
    distinct unknown members of each set. Repeats are found by hashing, so the cost does not
    depend on the number of hypotheses. `complete` says that all of them are tested.
    """
    kept, unknown = np.zeros(len(offsets), np.int64), np.zeros(len(offsets) - 1, np.int64)
    slots = 1 << max(12, int(2 * np.diff(offsets).max(initial=0)).bit_length())
    keys, owner = np.empty(slots, np.int64), np.zeros(slots, np.int32)  # unused pages cost nothing
    _clean(offsets, members, tested, complete, keys, owner, kept, unknown)
    return kept, unknown


@kernel
def _clean(
    offsets: Array,
    members: Array,
    tested: Array,
    complete: bool,
    keys: Array,
    owner: Array,
    kept: Array,
    unknown: Array,
) -> None:
    """Do the work of `clean`, filling `kept` with the new offsets and `unknown` with the counts.

    `keys` and `owner` are a hash table. `owner` names the set that wrote a slot, so the table is
    never cleared. A set in rising order has no repeats, and skips the table.
    """
    end = 0
    for j in range(unknown.shape[0]):
        start, stop = offsets[j], offsets[j + 1]
        rising = True
        for at in range(start + 1, stop):
            if members[at] <= members[at - 1]:
                rising = False
                break
        bits = 12
        if not rising:
            while 1 << bits < 2 * (stop - start):
                bits += 1
        mask = (1 << bits) - 1
        for at in range(start, stop):
            i = members[at]
            if not rising:
                slot = (i * 0x1E3779B97F4A7C15 >> 30) & mask
                while owner[slot] == j + 1 and keys[slot] != i:
                    slot = (slot + 1) & mask
                if owner[slot] == j + 1:
                    continue
                owner[slot], keys[slot] = j + 1, i
            if i < 0 or i >= len(tested):
                unknown[j] += 1
            elif complete or tested[i]:
                members[end] = i
                end += 1
        kept[j + 1] = end


@kernel
def running_count(members: Array, chosen: Array) -> Array:
    """Return how many of the first k `members` are `chosen`, for each k from 0."""
    count = np.zeros(len(members) + 1, np.int64)
    for at in range(len(members)):
        count[at + 1] = count[at] + chosen[members[at]]
    return count


@kernel
def expand(start: Array, stop: Array) -> Array:
    """Return the ranges `start[k]:stop[k]`, concatenated."""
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


def counting_order(keys: Array, size: int) -> tuple[Array, Array]:
    """Return the stable order of whole-number `keys` under `size`, and where each key starts in it.

    The starts have `size` + 1 entries. The time is linear, where a general sort is not.
    """
    starts = np.zeros(size + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=size), out=starts[1:])
    order = np.empty(len(keys), np.int64)
    _counting_order(keys.astype(np.int64, copy=False), starts.copy(), order)
    return order, starts


@kernel
def _counting_order(keys: Array, places: Array, order: Array) -> None:
    for at in range(len(keys)):
        order[places[keys[at]]] = at
        places[keys[at]] += 1
