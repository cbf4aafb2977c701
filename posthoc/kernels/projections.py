"""Projections of each hypothesis's values, for Smith's scheme. A row's result is its own alone."""

import math

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel, summing_kernel


@summing_kernel
def take_out(values: Array, basis: Array) -> None:
    """Take the orthonormal rows of `basis` out of each row of `values`, in place."""
    in_fours = basis.shape[0] - basis.shape[0] % 4
    for j in range(values.shape[0]):
        for k in range(0, in_fours, 4):  # four vectors to a pass over the row are quicker
            a = b = c = d = 0.0
            for i in range(values.shape[1]):
                a += basis[k, i] * values[j, i]
                b += basis[k + 1, i] * values[j, i]
                c += basis[k + 2, i] * values[j, i]
                d += basis[k + 3, i] * values[j, i]
            for i in range(values.shape[1]):
                first = a * basis[k, i] + b * basis[k + 1, i]
                values[j, i] -= first + c * basis[k + 2, i] + d * basis[k + 3, i]
        for k in range(in_fours, basis.shape[0]):
            weight = 0.0
            for i in range(values.shape[1]):
                weight += basis[k, i] * values[j, i]
            for i in range(values.shape[1]):
                values[j, i] -= weight * basis[k, i]


def project_in_blocks(values: Array, vectors: Array, blocks: Array, out: Array, add: float) -> None:
    """Add to `out` `add` times the projection of each row of `values` on a vector, block by block.

    `vectors` has one row, or one for each row of `values`; it need not have length 1 in a block.
    Sample i is in block `blocks[i]`, from 0. `out` may be `values` itself.
    """
    _project_in_blocks(values, vectors, blocks, np.empty((2, blocks.max() + 1)), out, add)


@kernel
def _project_in_blocks(
    values: Array, vectors: Array, blocks: Array, sums: Array, out: Array, add: float
) -> None:
    """Do the work of `project_in_blocks`. `sums` is scratch space, two values for each block."""
    for j in range(values.shape[0]):
        own = j if vectors.shape[0] > 1 else 0
        for b in range(sums.shape[1]):
            sums[0, b] = sums[1, b] = 0.0
        for i in range(values.shape[1]):
            sums[0, blocks[i]] += vectors[own, i] * values[j, i]
            sums[1, blocks[i]] += vectors[own, i] * vectors[own, i]
        for b in range(sums.shape[1]):
            sums[0, b] = add * sums[0, b] / sums[1, b] if sums[1, b] > 0 else 0.0
        for i in range(values.shape[1]):
            out[j, i] += sums[0, blocks[i]] * vectors[own, i]


def explained(values: Array, extra: Array, weights: Array, rows: Array, columns: Array) -> Array:
    """Return sqrt(explained / residual sum of squares) of `columns[i]` under draw `rows[i]`.

    `values` is hypotheses × samples with unit rows, and `extra` is added to each one's residual
    sum of squares. `weights` is regressors × draws × samples, orthonormal in each draw. With one
    regressor the ratio is signed.
    """
    ratio = np.empty(len(rows))
    _explained(values, extra, weights, rows, columns, np.empty(values.shape[1]), ratio)
    return ratio


@summing_kernel
def _explained(
    values: Array, extra: Array, weights: Array, rows: Array, columns: Array, x: Array, out: Array
) -> None:
    """Fill `out` with the ratios of `explained`. `x` is scratch space, a value for each sample."""
    n = values.shape[1]
    for at in range(rows.shape[0]):
        b, j = rows[at], columns[at]
        for i in range(n):
            x[i] = values[j, i]
        fitted, weight, left = 0.0, 0.0, 0.0
        for k in range(weights.shape[0]):
            weight = 0.0
            for i in range(n):
                weight += weights[k, b, i] * x[i]
            for i in range(n):
                x[i] -= weight * weights[k, b, i]
            fitted += weight * weight
        for i in range(n):
            left += x[i] * x[i]
        left += extra[j]
        if left < 1e-24:  # a perfect fit, but for rounding
            out[at] = np.inf if fitted > 1e-24 else 0.0
        else:
            out[at] = math.sqrt(fitted / left)
        if weights.shape[0] == 1 and weight < 0:
            out[at] = -out[at]
