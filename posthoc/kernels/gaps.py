"""Kernels for hypotheses that each have values in their own part of the samples."""

import math

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel, summing_kernel


def explained(
    values: Array,
    extra: Array,
    roots: Array,
    bases: Array,
    blocks: Array,
    regressors: Array,
    rows: Array,
    columns: Array,
) -> tuple[Array, Array]:
    """Return sqrt(explained / residual sum of squares), and the slope, of each pair of a hypothesis
    `columns[i]` and a draw `rows[i]`.

    `values` is hypotheses × samples: residuals on `bases`, hypotheses × covariates × samples.
    `roots` has each sample's √weight in each hypothesis, and `extra` is added to each one's
    residual sum of squares. `regressors` is regressors × draws × samples, not yet weighted. They
    are centred within `blocks`, which has each sample's block from 0, unless it is empty. With
    one regressor the ratio is signed. Both are NaN where a regressor lies among the others.
    """
    found, scratch = np.empty((2, len(rows))), np.empty((len(regressors) + 1, values.shape[1]))
    sums = np.empty((2, blocks.max(initial=-1) + 1))
    _explained(values, extra, roots, bases, blocks, regressors, rows, columns, scratch, sums, found)
    return found[0], found[1]


@summing_kernel
def _explained(
    values: Array,
    extra: Array,
    roots: Array,
    bases: Array,
    blocks: Array,
    regressors: Array,
    rows: Array,
    columns: Array,
    scratch: Array,
    sums: Array,
    out: Array,
) -> None:
    """Fill `out` (2 × pairs) with the ratios and the slopes of `explained`.

    `scratch` has a row for each regressor, and a last one for the residuals. `sums` is scratch
    space too, two values for each block.
    """
    q, n = regressors.shape[0], values.shape[1]
    for at in range(rows.shape[0]):
        b, j = rows[at], columns[at]
        for i in range(n):
            scratch[q, i] = values[j, i]
        fitted, weight, length, is_lost = 0.0, 0.0, 1.0, False
        for k in range(q):
            for i in range(n):
                scratch[k, i] = regressors[k, b, i] * roots[j, i]
            _centre(scratch[k], roots[j], blocks, sums)
            for c in range(bases.shape[1]):
                _take_out(scratch[k], bases[j, c])
            for earlier in range(k):
                _take_out(scratch[k], scratch[earlier])
            length = 0.0
            for i in range(n):
                length += scratch[k, i] * scratch[k, i]
            length = math.sqrt(length)
            if length < 1e-6:
                is_lost = True
                break
            for i in range(n):
                scratch[k, i] /= length
            weight = _take_out(scratch[q], scratch[k])
            fitted += weight * weight
        left = extra[j]
        for i in range(n):
            left += scratch[q, i] * scratch[q, i]
        # Under 1e-24 the fit is perfect, but for rounding.
        ratio = math.sqrt(fitted / left) if left >= 1e-24 else np.inf if fitted > 1e-24 else 0.0
        out[0, at] = np.nan if is_lost else -ratio if q == 1 and weight < 0 else ratio
        out[1, at] = np.nan if is_lost else weight / length


@kernel
def _centre(x: Array, roots: Array, blocks: Array, sums: Array) -> None:
    """Take each block's weighted mean out of `x`, which is already times `roots`, in place."""
    for b in range(sums.shape[1]):
        sums[0, b] = sums[1, b] = 0.0
    for i in range(blocks.shape[0]):
        sums[0, blocks[i]] += roots[i] * x[i]
        sums[1, blocks[i]] += roots[i] * roots[i]
    for i in range(blocks.shape[0]):
        if roots[i] > 0:
            x[i] -= roots[i] * sums[0, blocks[i]] / sums[1, blocks[i]]


@summing_kernel
def _take_out(x: Array, unit: Array) -> float:
    """Take a vector of length 1 or 0 out of `x` in place, and give its weight."""
    weight = 0.0
    for i in range(x.shape[0]):
        weight += unit[i] * x[i]
    for i in range(x.shape[0]):
        x[i] -= weight * unit[i]
    return weight


def bin_scores(
    parts: Array,
    squares: Array,
    least: Array,
    grids: Array,
    tables: Array,
    table_of: Array,
    fold: bool,
) -> Array:
    """Return the bins of parts[:, 0] / sqrt(squares − Σ parts[:, 1:]²), as draws × hypotheses.

    `parts` is draws × vectors × hypotheses. Where the root's content is under `least` times
    `squares`, the bin is 0. `grids` has a row for each hypothesis, as in `screen.bin_scores`. It
    gives a place in row `table_of` of `tables`, which holds the bin.
    """
    out, places = np.empty(squares.shape, np.uint16), np.empty(len(least), np.uint32)
    starts, own = (table_of * tables.shape[1]).astype(np.uint32), np.ascontiguousarray(grids.T)
    left = np.empty_like(least)
    _bin_scores(parts, squares, least, own, tables.ravel(), starts, fold, left, places, out)
    return out


@kernel
def _bin_scores(
    parts: Array,
    squares: Array,
    least: Array,
    grids: Array,
    tables: Array,
    starts: Array,
    fold: bool,
    left: Array,
    places: Array,
    out: Array,
) -> None:
    """Fill `out` with the result of `bin_scores`. `left` and `places` are scratch space.

    The work is split into short loops with one job each, so that they are vectorised.
    """
    first, last, width = grids[2, 0], grids[3, 0], squares.shape[1]
    for b in range(squares.shape[0]):
        for j in range(width):
            left[j] = squares[b, j]
        for k in range(1, parts.shape[1]):
            for j in range(width):
                left[j] -= parts[b, k, j] * parts[b, k, j]
        for j in range(width):
            score = (abs(parts[b, 0, j]) if fold else parts[b, 0, j]) / np.sqrt(left[j])
            place = (grids[0, j] - score) * grids[1, j] + first
            place = place if place > first else first
            is_sure = (left[j] > least[j] * squares[b, j]) & (left[j] > 1e-9)
            places[j] = np.int32(place if place < last else last) * is_sure
        for j in range(width):
            out[b, j] = tables[starts[j] + places[j]]
