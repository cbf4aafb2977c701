"""Kernels of nested families.

A hypothesis's *cap* is the smallest ζ among the regions that hold it. The caps say everything:
V(S) = min(|S|, min over c of c + #{i in S: cap_i > c}).
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel

NO_CAP = 2**31 - 1  # the cap of a hypothesis in no region: the largest int32
# A count divided by a threshold above this cannot overflow, since floats go up to about 2e308.
_MIN_DIVISOR = 1e-290


def least_zetas_from_thresholds(p: Array, thresholds: Array, first_zeta: int) -> Array:
    """Return, for each p-value, the least ζ among the threshold regions that hold it: its cap.

    - `p` (hypotheses): the p-values.
    - `thresholds` (regions): in rising order. Region k is {p <= `thresholds[k]`}, and has ζ =
      `first_zeta` + k.

    A p-value in no region gets `NO_CAP`.
    """
    caps = np.full(len(p), NO_CAP, np.int32)
    _fill_least_zetas(p, thresholds, first_zeta, caps)
    return caps


@compile_kernel
def _fill_least_zetas(p: Array, thresholds: Array, first_zeta: int, caps: Array) -> None:
    """Fill `caps` with the least ζ among the regions that hold each p-value.

    - `p` (hypotheses): the p-values.
    - `thresholds` (regions): in rising order. Region k is {p <= `thresholds[k]`}, and has ζ =
      `first_zeta` + k.
    - `caps` (hypotheses): gets the result. The entry of a p-value in no region is left as it is.
    """
    size = thresholds.shape[0]
    largest = thresholds[size - 1]
    slope = size / largest if _MIN_DIVISOR < largest < np.inf else 0.0
    for i in range(p.shape[0]):
        if p[i] <= largest:
            k = int(p[i] * slope)  # right at once when the thresholds are linear
            k = k if k < size else size - 1
            # If the guess missed, search for the first threshold that is at least p.
            if p[i] > thresholds[k] or (k > 0 and p[i] <= thresholds[k - 1]):
                k, high = 0, size - 1
                while k < high:
                    middle = (k + high) // 2
                    if p[i] <= thresholds[middle]:
                        high = middle
                    else:
                        k = middle + 1
            caps[i] = first_zeta + k


def max_false(caps: Array, offsets: Array) -> Array:
    """Return V*, the most true nulls, of each set under nested regions.

    - `caps` (members): for each member, set after set, the least ζ among the regions that hold it.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    """
    out = np.empty(len(offsets) - 1, np.int64)
    _fill_max_false(caps, offsets, np.zeros(len(caps), np.int32), out)
    return out


@compile_kernel
def _fill_max_false(caps: Array, offsets: Array, counts: Array, out: Array) -> None:
    """Fill `out` with V*, the most true nulls, of each set under nested regions.

    - `caps` (members): for each member, set after set, the least ζ among the regions that hold it.
    - `offsets` (sets + 1): set j has the members from `offsets[j]` up to `offsets[j + 1]`.
    - `counts` (at least the largest set's size): zeros, used to count the members with each cap.
    - `out` (sets): gets the bounds.
    """
    for j in range(out.shape[0]):
        size, largest_cap = offsets[j + 1] - offsets[j], -1
        for at in range(offsets[j], offsets[j + 1]):
            # A cap of the set's size or more cannot bind.
            if caps[at] < size:
                counts[caps[at]] += 1
                largest_cap = caps[at] if caps[at] > largest_cap else largest_cap
        n_inside, min_true = 0, 0
        for cap in range(largest_cap + 1):
            n_inside += counts[cap]
            counts[cap] = 0
            # Of the members with a cap up to this one, at most `cap` are null.
            min_true = n_inside - cap if n_inside - cap > min_true else min_true
        out[j] = size - min_true


def max_false_of_prefixes(caps: Array) -> Array:
    """Return V*, the most true nulls, of every prefix of a list under nested regions.

    - `caps` (members): for each member of the list, the least ζ among the regions that hold it. The
      result has this shape.

    Think of seats numbered from 1. A hypothesis can be counted as null if one of the seats 1…cap is
    free, and takes the highest. This greedy choice is optimal, as in scheduling with deadlines.
    Union-find gives the seat, so the time is nearly linear.
    """
    out = np.empty(len(caps), np.int64)
    _fill_max_false_of_prefixes(caps, np.arange(len(caps) + 1, dtype=np.int32), out)
    return out


@compile_kernel
def _fill_max_false_of_prefixes(caps: Array, next_seat: Array, out: Array) -> None:
    """Fill `out` with V*, the most true nulls, of every prefix of a list under nested regions.

    Think of seats numbered from 1. Each member takes the highest free seat up to its cap, and
    counts as a null if there is one.

    - `caps` (members): for each member of the list, the least ζ among the regions that hold it.
    - `next_seat` (members + 1): union-find links, at first 0, 1, 2 and so on. A free seat links
      to itself, and a taken one to a lower seat.
    - `out` (members): gets the bounds.
    """
    size, n_nulls = caps.shape[0], 0
    for at in range(size):
        # With as many seats as the list has members, one is always free.
        if caps[at] >= size:
            n_nulls += 1
        else:
            seat = caps[at]
            # Follow the links down to the highest free seat, and halve the path on the way.
            while next_seat[seat] != seat:
                next_seat[seat] = next_seat[next_seat[seat]]
                seat = next_seat[seat]
            # Seat 0 stands for no seat: the hypothesis then adds a discovery and no null.
            if seat > 0:
                next_seat[seat] = seat - 1
                n_nulls += 1
        out[at] = n_nulls
