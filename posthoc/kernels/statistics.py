"""Exact test statistics.

Each kernel takes `values` (hypotheses × samples) and the draws of the null (draws × samples), and
evaluates the pairs (`rows[i]`, `columns[i]`). The observed statistic is the same kernel on the
identity, so it equals its own resampled value to the bit, on any number of threads or machines.
"""

import math

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


def group_moments(values: Array, split: Array, n1: int, rows: Array, columns: Array) -> Array:
    """Return the `_moments` of both groups, as groups × 3 × pairs.

    Each row of `split` lists the `n1` samples of the first group, and then the others.
    """
    found = np.empty((2, 3, len(rows)))
    _moments(values, split, 0, n1, rows, columns, found[0])
    _moments(values, split, n1, split.shape[1], rows, columns, found[1])
    return found


def two_sample_t(
    values: Array, split: Array, n1: int, pooled: bool, rows: Array, columns: Array
) -> tuple[Array, Array]:
    """Return Student's t if `pooled`, or else Welch's, and its degrees of freedom.

    Each row of `split` lists the `n1` samples of the first group, and then the others.
    """
    first, second = group_moments(values, split, n1, rows, columns)
    n0 = split.shape[1] - n1
    df = np.full(len(rows), n1 + n0 - 2.0)
    with np.errstate(all="ignore"):
        if pooled:
            variance = (first[2] + second[2]) / df * (1 / n1 + 1 / n0)
        else:
            part1, part0 = first[2] / (n1 * (n1 - 1)), second[2] / (n0 * (n0 - 1))
            variance = part1 + part0
            spread = (part1 / variance) ** 2 / (n1 - 1) + (part0 / variance) ** 2 / (n0 - 1)
            np.divide(1, spread, out=df, where=variance > 0)
        return ((first[0] - second[0]) + (first[1] - second[1])) / np.sqrt(variance), df


@kernel
def _moments(
    values: Array, split: Array, start: int, stop: int, rows: Array, columns: Array, out: Array
) -> None:
    """Compute the moments of the samples `split[row, start:stop]` for each pair.

    `out` is 3 × pairs. It gets a shift, the mean less the shift, and the centred sum of squares,
    which is exactly 0 for a constant.
    """
    for at in range(rows.shape[0]):
        b, j = rows[at], columns[at]
        shift, total, squares = values[j, split[b, start]], 0.0, 0.0
        for i in range(start, stop):
            step = values[j, split[b, i]] - shift
            total += step
            squares += step * step
        mean = total / (stop - start)
        squares -= total * mean
        out[0, at] = shift
        out[1, at] = mean
        out[2, at] = 0.0 if squares < 0 else squares


def one_sample_t(values: Array, signs: Array, rows: Array, columns: Array) -> Array:
    """Return Student's t of the values times the `signs` of a draw, for each pair."""
    t = np.empty(len(rows))
    _one_sample_t(values, signs, rows, columns, t)
    return t


@kernel
def _one_sample_t(values: Array, signs: Array, rows: Array, columns: Array, t: Array) -> None:
    n = values.shape[1]
    for at in range(rows.shape[0]):
        b, j = rows[at], columns[at]
        shift, total, squares = values[j, 0] * signs[b, 0], 0.0, 0.0
        for i in range(n):
            step = values[j, i] * signs[b, i] - shift
            total += step
            squares += step * step
        squares -= total * total / n
        t[at] = (shift + total / n) / math.sqrt((0.0 if squares < 0 else squares) / (n * (n - 1)))


@kernel
def group_sums(values: Array, split: Array, n1: int, rows: Array, columns: Array) -> Array:
    """Return, for each pair, the sum over the first group: the samples `split[row, :n1]`."""
    sums = np.zeros(len(rows))
    for at in range(len(rows)):
        for i in split[rows[at], :n1]:
            sums[at] += values[columns[at], i]
    return sums


@kernel
def centred_ranks(values: Array, order: Array) -> Array:
    """Return the mid-ranks of each row less their mean, given the `order` that sorts the row."""
    n = values.shape[1]
    ranks = np.empty(values.shape)
    for j in range(len(values)):
        start = 0
        for stop in range(1, n + 1):
            if stop == n or values[j, order[j, stop]] != values[j, order[j, start]]:
                for at in range(start, stop):
                    ranks[j, order[j, at]] = (start + stop - n) / 2
                start = stop
    return ranks


@kernel
def _project_out(x: Array, basis: Array, k: int, samples: Array) -> float:
    """Take `basis[k]`, permuted by `samples`, out of `x` in place, and give its weight."""
    weight = 0.0
    for i in range(len(x)):
        weight += basis[k, samples[i]] * x[i]
    for i in range(len(x)):
        x[i] -= weight * basis[k, samples[i]]
    return weight


@kernel
def regression(
    values: Array,
    extra: Array,
    basis: Array,
    n_tested: int,
    draws: Array,
    rows: Array,
    columns: Array,
) -> Array:
    """Return sqrt(explained / residual sum of squares) of unit rows on a permuted basis.

    The first `n_tested` basis vectors are under test. If there is one, the ratio is signed.
    `extra[j]` is added to row j's residual sum of squares.
    """
    ratio = np.empty(len(rows))
    x = np.empty(values.shape[1])
    for at in range(len(rows)):
        for i in range(len(x)):
            x[i] = values[columns[at], i]
        explained, weight = 0.0, 0.0
        for k in range(len(basis) - 1, -1, -1):
            weight = _project_out(x, basis, k, draws[rows[at]])
            if k < n_tested:
                explained += weight * weight
        left = extra[columns[at]]
        for i in range(len(x)):
            left += x[i] * x[i]
        if left < 1e-24:  # a perfect fit, but for rounding
            ratio[at] = np.inf if explained > 1e-24 else 0.0
        else:
            ratio[at] = math.sqrt(explained / left)
        if n_tested == 1 and weight < 0:
            ratio[at] = -ratio[at]
    return ratio
