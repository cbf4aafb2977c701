"""Putting the rows of a tile on one scale. A row's result does not depend on the other rows."""

import numpy as np

from posthoc._types import Array


def rescale_extreme_hypotheses(values: Array) -> None:
    """Bring rows of extreme size near 1 by a power of two, so that squares cannot overflow."""
    with np.errstate(over="ignore"):
        squared_lengths = np.vecdot(values, values)
    for j in np.flatnonzero((squared_lengths > 1e200) | (squared_lengths < 1e-200)):
        values[j] = np.ldexp(values[j], -np.frexp(np.abs(values[j]).max())[1])


def scale_to_unit_length(values: Array, centre: bool, out: Array) -> Array:
    """Write each row to `out` at length 1, centred first if `centre`. Return the rows' lengths.

    The lengths are those after centring, and a row of length 0 stays 0.
    """
    if centre:
        values = values - values[:, :1]  # taken off first, a large offset costs no precision
        values -= values.mean(axis=1, keepdims=True)
    lengths = np.sqrt(np.einsum("ij,ij->i", values, values))
    factors = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    np.multiply(values, factors[:, None], out=out, casting="same_kind")
    return lengths
