"""Exact test statistics.

Each kernel takes `values` (hypotheses × samples) and the draws of the null (draws × samples), and
evaluates the pairs (`rows[i]`, `columns[i]`). The observed statistic is the same kernel on the
identity, so it equals its own resampled value to the bit, on any number of threads or machines.
"""

import math

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def centre_blocks(values: Array, blocks: Array, sizes: Array) -> None:
    """Take each block's mean out of each row, in place. Sample i is in block `blocks[i]`."""
    for j in range(len(values)):
        sums = np.zeros(len(sizes))
        for i in range(len(blocks)):
            sums[blocks[i]] += values[j, i]
        for i in range(len(blocks)):
            values[j, i] -= sums[blocks[i]] / sizes[blocks[i]]


@kernel
def _moments(x: Array, samples: Array) -> tuple[float, float, float]:
    """A shift, the mean less the shift, and the sum of squares: exactly 0 if constant."""
    shift = x[samples[0]]
    total, squares = 0.0, 0.0
    for i in samples:
        step = x[i] - shift
        total += step
        squares += step * step
    mean = total / len(samples)
    return shift, mean, max(squares - total * mean, 0.0)


@kernel
def two_sample_t(
    values: Array, split: Array, n1: int, pooled: bool, rows: Array, columns: Array
) -> tuple[Array, Array]:
    """Student's or Welch's t and its degrees of freedom. `split` lists the first group first."""
    n0 = split.shape[1] - n1
    t, df = np.empty(len(rows)), np.full(len(rows), n1 + n0 - 2.0)
    for at in range(len(rows)):
        x = values[columns[at]]
        shift1, mean1, squares1 = _moments(x, split[rows[at], :n1])
        shift0, mean0, squares0 = _moments(x, split[rows[at], n1:])
        if pooled:
            variance = (squares1 + squares0) / df[at] * (1 / n1 + 1 / n0)
        else:
            part1, part0 = squares1 / (n1 * (n1 - 1)), squares0 / (n0 * (n0 - 1))
            variance = part1 + part0
            if variance > 0:
                share1, share0 = part1 / variance, part0 / variance
                df[at] = 1 / (share1 * share1 / (n1 - 1) + share0 * share0 / (n0 - 1))
        t[at] = ((shift1 - shift0) + (mean1 - mean0)) / math.sqrt(variance)
    return t, df


@kernel
def one_sample_t(values: Array, signs: Array, rows: Array, columns: Array) -> Array:
    n = values.shape[1]
    t = np.empty(len(rows))
    for at in range(len(rows)):
        x, sign = values[columns[at]], signs[rows[at]]
        shift = x[0] * sign[0]
        total, squares = 0.0, 0.0
        for i in range(n):
            step = x[i] * sign[i] - shift
            total += step
            squares += step * step
        variance = max(squares - total * total / n, 0.0) / (n * (n - 1))
        t[at] = (shift + total / n) / math.sqrt(variance)
    return t


@kernel
def group_sums(values: Array, split: Array, n1: int, rows: Array, columns: Array) -> Array:
    sums = np.zeros(len(rows))
    for at in range(len(rows)):
        for i in split[rows[at], :n1]:
            sums[at] += values[columns[at], i]
    return sums


@kernel
def centred_ranks(values: Array, order: Array) -> Array:
    """Mid-ranks of each row less their mean, given the order that sorts the row."""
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
    weight = 0.0
    for i in range(len(x)):
        weight += basis[k, samples[i]] * x[i]
    for i in range(len(x)):
        x[i] -= weight * basis[k, samples[i]]
    return weight


@kernel
def residualise(values: Array, basis: Array) -> None:
    """Take the orthonormal rows of `basis` out of each row of `values`, in place."""
    samples = np.arange(values.shape[1])
    for j in range(len(values)):
        for k in range(len(basis)):
            _project_out(values[j], basis, k, samples)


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
    """Explained over residual length, for unit rows of `values` on a permuted basis.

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
