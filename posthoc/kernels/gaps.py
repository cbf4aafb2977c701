"""Kernels for rows with missing values, where each hypothesis has its own subset of the samples."""

import math

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel, kernel_with_simd_sums

# A sum of squares under this is taken for 0. The rows have length 1, so it is a residual of 1e-12,
# which is judged to be rounding error.
_NEGLIGIBLE_SQUARES = 1e-24
# A regressor with less than this length left, once the others are taken out, is collinear with
# them. The value is a judgement: far above rounding, and far below a usable regressor.
_MIN_REGRESSOR_LENGTH = 1e-6
# A score is not trusted if the square of its denominator is under this. It is a judgement too.
_MIN_SQUARED_DENOMINATOR = 1e-9


def root_explained_ratios_and_slopes(
    values: Array,
    prior_squares: Array,
    root_weights: Array,
    bases: Array,
    blocks: Array,
    regressors: Array,
    draw_ids: Array,
    hypothesis_ids: Array,
) -> tuple[Array, Array]:
    """Return sqrt(explained / residual sum of squares), and the slope, of weighted regressions.

    - `values` (hypotheses × samples): the weighted residuals on the covariates.
    - `prior_squares` (hypotheses): what is added to each residual sum of squares.
    - `root_weights` (hypotheses × samples): the square root of each sample's weight; 0 if missing.
    - `bases` (hypotheses × covariates × samples): each hypothesis's orthonormal covariates.
    - `blocks` (samples, or empty): each sample's block, from 0. Regressors are centred within
      blocks.
    - `regressors` (regressors × draws × samples): the tested regressors, not yet weighted.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.

    Both results have an entry for each pair. With one regressor the ratio is signed. Both are NaN
    where a regressor is collinear with the others or with the covariates.
    """
    out, scratch = np.empty((2, len(draw_ids))), np.empty((len(regressors) + 1, values.shape[1]))
    block_sums = np.empty((2, blocks.max(initial=-1) + 1))
    _fill_root_ratios_and_slopes(
        values,
        prior_squares,
        root_weights,
        bases,
        blocks,
        regressors,
        draw_ids,
        hypothesis_ids,
        scratch,
        block_sums,
        out,
    )
    return out[0], out[1]


@kernel_with_simd_sums
def _fill_root_ratios_and_slopes(
    values: Array,
    prior_squares: Array,
    root_weights: Array,
    bases: Array,
    blocks: Array,
    regressors: Array,
    draw_ids: Array,
    hypothesis_ids: Array,
    scratch: Array,
    block_sums: Array,
    out: Array,
) -> None:
    """Fill `out` with sqrt(explained / residual squares) and the slope of weighted regressions.

    - `values` (hypotheses × samples): the weighted residuals on the covariates.
    - `prior_squares` (hypotheses): what is added to each residual sum of squares.
    - `root_weights` (hypotheses × samples): the square root of each sample's weight; 0 if missing.
    - `bases` (hypotheses × covariates × samples): each hypothesis's orthonormal covariates.
    - `blocks` (samples, or empty): each sample's block, from 0. Regressors are centred within
      blocks.
    - `regressors` (regressors × draws × samples): the tested regressors, not yet weighted.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.
    - `scratch` ((regressors + 1) × samples): room for the regressors, and last for the residuals.
    - `block_sums` (2 × blocks): scratch space.
    - `out` (2 × pairs): gets the ratios and then the slopes, or NaN for a collinear regressor.
    """
    q, n = regressors.shape[0], values.shape[1]
    for at in range(draw_ids.shape[0]):
        b, j = draw_ids[at], hypothesis_ids[at]
        for i in range(n):
            scratch[q, i] = values[j, i]
        explained_squares, coefficient, length, is_collinear = 0.0, 0.0, 1.0, False
        # Gram-Schmidt: weight each regressor, and clear it of the blocks, the covariates and the
        # regressors before it.
        for k in range(q):
            for i in range(n):
                scratch[k, i] = regressors[k, b, i] * root_weights[j, i]
            _centre_within_blocks(scratch[k], root_weights[j], blocks, block_sums)
            for c in range(bases.shape[1]):
                _project_out_unit_vector(scratch[k], bases[j, c])
            for earlier in range(k):
                _project_out_unit_vector(scratch[k], scratch[earlier])
            length = 0.0
            for i in range(n):
                length += scratch[k, i] * scratch[k, i]
            length = math.sqrt(length)
            if length < _MIN_REGRESSOR_LENGTH:
                is_collinear = True
                break
            for i in range(n):
                scratch[k, i] /= length
            # Fit the regressor, now of length 1, and leave the residuals in the last row.
            coefficient = _project_out_unit_vector(scratch[q], scratch[k])
            explained_squares += coefficient * coefficient
        residual_squares = prior_squares[j]
        for i in range(n):
            residual_squares += scratch[q, i] * scratch[q, i]
        if residual_squares >= _NEGLIGIBLE_SQUARES:
            ratio = math.sqrt(explained_squares / residual_squares)
        else:  # a perfect fit, but for rounding
            ratio = np.inf if explained_squares > _NEGLIGIBLE_SQUARES else 0.0
        out[0, at] = np.nan if is_collinear else -ratio if q == 1 and coefficient < 0 else ratio
        # Dividing by the length gives the slope on the last regressor's own scale.
        out[1, at] = np.nan if is_collinear else coefficient / length


@compile_kernel
def _centre_within_blocks(x: Array, root_weights: Array, blocks: Array, block_sums: Array) -> None:
    """Subtract each block's weighted mean from `x`, in place.

    - `x` (samples): values that are already multiplied by `root_weights`.
    - `root_weights` (samples): the square root of each sample's weight.
    - `blocks` (samples, or empty): each sample's block, from 0. If it is empty, nothing changes.
    - `block_sums` (2 × blocks): scratch space, for each block's weighted sum and total weight.
    """
    for b in range(block_sums.shape[1]):
        block_sums[0, b] = block_sums[1, b] = 0.0
    for i in range(blocks.shape[0]):
        block_sums[0, blocks[i]] += root_weights[i] * x[i]
        block_sums[1, blocks[i]] += root_weights[i] * root_weights[i]
    for i in range(blocks.shape[0]):
        # A missing sample is skipped, since its whole block may have no weight.
        if root_weights[i] > 0:
            x[i] -= root_weights[i] * block_sums[0, blocks[i]] / block_sums[1, blocks[i]]


@kernel_with_simd_sums
def _project_out_unit_vector(x: Array, unit: Array) -> float:
    """Subtract from `x` its projection on `unit`, in place, and return the coefficient.

    - `x` (samples): the vector to change.
    - `unit` (samples): a vector of length 1, or all zeros.
    """
    coefficient = 0.0
    for i in range(x.shape[0]):
        coefficient += unit[i] * x[i]
    for i in range(x.shape[0]):
        x[i] -= coefficient * unit[i]
    return coefficient


def bin_weighted_partial_correlations(
    products: Array,
    squares: Array,
    min_shares: Array,
    grids: Array,
    tables: Array,
    table_numbers: Array,
    take_abs: bool,
) -> Array:
    """Return the histogram bin of each partial correlation (score), as draws × hypotheses.

    Hypotheses differ in their degrees of freedom. So each is first binned on a grid of its own, and
    a table then maps that grid's bins to the common bins that all share.

    - `products` (draws × vectors × hypotheses): each score's numerator, and then the terms whose
      squares come off its squared denominator.
    - `squares` (draws × hypotheses): the squared denominator before those terms come off.
    - `min_shares` (hypotheses): if no more than this share of `squares` is left, the score cannot
      be trusted, and its bin is 0.
    - `grids` (hypotheses × 4): the score at the top of the grid's bin 1, the number of bins to a
      unit of score, 1, and the last bin.
    - `tables` (tables × a grid's bins): the common bin that each bin of a grid stands for.
    - `table_numbers` (hypotheses): the row of `tables` for each hypothesis.

    A score is products[:, 0] / sqrt(squares − Σ products[:, 1:]²), or with `take_abs` its absolute
    value.
    """
    out, places = np.empty(squares.shape, np.uint16), np.empty(len(min_shares), np.uint32)
    # The kernel takes the tables flat, and each of the grids' four entries as one row.
    table_starts = (table_numbers * tables.shape[1]).astype(np.uint32)
    grid_rows = np.ascontiguousarray(grids.T)
    remaining = np.empty_like(min_shares)
    _fill_partial_correlation_bins(
        products,
        squares,
        min_shares,
        grid_rows,
        tables.ravel(),
        table_starts,
        take_abs,
        remaining,
        places,
        out,
    )
    return out


@compile_kernel
def _fill_partial_correlation_bins(
    products: Array,
    squares: Array,
    min_shares: Array,
    grids: Array,
    tables: Array,
    table_starts: Array,
    take_abs: bool,
    remaining: Array,
    places: Array,
    out: Array,
) -> None:
    """Fill `out` with the histogram bin of each partial correlation (score).

    A score is products[:, 0] / sqrt(squares − Σ products[:, 1:]²). It is binned on its hypothesis's
    own grid, and a table then maps that bin to the common bins that all share.

    - `products` (draws × vectors × hypotheses): each score's numerator, and then the terms whose
      squares come off its squared denominator.
    - `squares` (draws × hypotheses): the squared denominator before those terms come off.
    - `min_shares` (hypotheses): if no more than this share of `squares` is left, the score cannot
      be trusted, and its bin is 0.
    - `grids` (4 × hypotheses): the score at the top of the grid's bin 1, the number of bins to a
      unit of score, 1, and the last bin.
    - `tables` (flat) and `table_starts` (hypotheses): bin b of hypothesis j's grid stands for the
      common bin `tables[table_starts[j] + b]`.
    - `remaining`, `places` (hypotheses): scratch space.
    - `out` (draws × hypotheses): gets the common bins.

    The work is split into short loops with one job each, so that they are vectorised.
    """
    first, last, width = grids[2, 0], grids[3, 0], squares.shape[1]
    for b in range(squares.shape[0]):
        for j in range(width):
            remaining[j] = squares[b, j]
        for k in range(1, products.shape[1]):
            for j in range(width):
                remaining[j] -= products[b, k, j] * products[b, k, j]
        for j in range(width):
            numerator = abs(products[b, 0, j]) if take_abs else products[b, 0, j]
            score = numerator / np.sqrt(remaining[j])
            place = (grids[0, j] - score) * grids[1, j] + first
            # Clip to the grid. The comparison also sends a NaN to the first bin.
            place = place if place > first else first
            has_enough_left = remaining[j] > min_shares[j] * squares[b, j]
            is_trusted = has_enough_left & (remaining[j] > _MIN_SQUARED_DENOMINATOR)
            # Multiplying by False gives bin 0 without a branch.
            places[j] = np.int32(place if place < last else last) * is_trusted
        for j in range(width):
            out[b, j] = tables[table_starts[j] + places[j]]
