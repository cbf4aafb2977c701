"""Kernels of nested families.

A hypothesis's *cap* is the smallest ζ among the regions that hold it. The caps say everything:
V(S) = min(|S|, min over c of c + #{i in S: cap_i > c}).
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel

NO_CAP = 2**31 - 1


def caps_from_thresholds(p: Array, thresholds: Array, first_zeta: int) -> Array:
    """Return each p-value's cap, for the regions {p <= thresholds[k]} with ζ = first_zeta + k."""
    caps = np.full(len(p), NO_CAP, np.int32)
    _fill_caps(p, thresholds, first_zeta, caps)
    return caps


@kernel
def _fill_caps(p: Array, thresholds: Array, first_zeta: int, caps: Array) -> None:
    size = thresholds.shape[0]
    top = thresholds[size - 1]
    slope = size / top if 1e-290 < top < np.inf else 0.0
    for i in range(p.shape[0]):
        if p[i] <= top:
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
    """Return V* of each set, from its members' caps `caps[offsets[j]:offsets[j + 1]]`."""
    out = np.empty(len(offsets) - 1, np.int64)
    _max_false(caps, offsets, np.zeros(len(caps), np.int32), out)
    return out


@kernel
def _max_false(caps: Array, offsets: Array, counts: Array, out: Array) -> None:
    """Fill `out` with V* of each set. `counts` is scratch zeros, as long as the largest set."""
    for j in range(out.shape[0]):
        size, last = offsets[j + 1] - offsets[j], -1
        for at in range(offsets[j], offsets[j + 1]):
            # A cap of the set's size or more cannot bind.
            if caps[at] < size:
                counts[caps[at]] += 1
                last = caps[at] if caps[at] > last else last
        inside, found = 0, 0
        for cap in range(last + 1):
            inside += counts[cap]
            counts[cap] = 0
            # Of the members with a cap up to this one, at most `cap` are null.
            found = inside - cap if inside - cap > found else found
        out[j] = size - found


def curve(caps: Array) -> Array:
    """Return V* of every prefix of the hypotheses with these `caps`, in nearly linear time.

    A hypothesis can be counted as null if one of the seats 1…cap is free. It takes the highest,
    found by union-find; this greedy choice is optimal, as in scheduling with deadlines.
    """
    out = np.empty(len(caps), np.int64)
    _curve(caps, np.arange(len(caps) + 1, dtype=np.int32), out)
    return out


@kernel
def _curve(caps: Array, free: Array, out: Array) -> None:
    """Fill `out` with the result of `curve`. `free` holds the union-find links of the seats."""
    size, nulls = caps.shape[0], 0
    for at in range(size):
        if caps[at] >= size:
            nulls += 1
        else:
            seat = caps[at]
            while free[seat] != seat:
                free[seat] = free[free[seat]]
                seat = free[seat]
            # Seat 0 stands for no seat: the hypothesis then adds a discovery and no null.
            if seat > 0:
                free[seat] = seat - 1
                nulls += 1
        out[at] = nulls
