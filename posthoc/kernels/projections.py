"""Projections of each hypothesis's values, for Smith's scheme of permutation with covariates.

The result for a row never depends on which other rows are passed with it.
"""

import math

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel, kernel_with_simd_sums

# A sum of squares under this is taken for 0. The rows have length 1, so it is a residual of 1e-12,
# which is judged to be rounding error.
_NEGLIGIBLE_SQUARES = 1e-24


@kernel_with_simd_sums
def project_out_basis(values: Array, basis: Array) -> None:
    """Subtract from each row of `values` its projection on an orthonormal basis, in place.

    - `values` (hypotheses × samples): become the residuals.
    - `basis` (vectors × samples): orthonormal rows.
    """
    n_in_fours = basis.shape[0] - basis.shape[0] % 4
    for j in range(values.shape[0]):
        for k in range(0, n_in_fours, 4):  # four vectors to a pass over the row are quicker
            a = b = c = d = 0.0
            for i in range(values.shape[1]):
                a += basis[k, i] * values[j, i]
                b += basis[k + 1, i] * values[j, i]
                c += basis[k + 2, i] * values[j, i]
                d += basis[k + 3, i] * values[j, i]
            for i in range(values.shape[1]):
                first_two = a * basis[k, i] + b * basis[k + 1, i]
                values[j, i] -= first_two + c * basis[k + 2, i] + d * basis[k + 3, i]
        # The last few vectors go one at a time.
        for k in range(n_in_fours, basis.shape[0]):
            coefficient = 0.0
            for i in range(values.shape[1]):
                coefficient += basis[k, i] * values[j, i]
            for i in range(values.shape[1]):
                values[j, i] -= coefficient * basis[k, i]


def add_scaled_block_projections(
    values: Array, vectors: Array, blocks: Array, out: Array, factor: float
) -> None:
    """Project each row on a vector within each block of samples, and add the result to `out`.

    The projection is multiplied by `factor`, so -1 subtracts it.

    - `values` (hypotheses × samples): the rows to project.
    - `vectors` (1 × samples, or hypotheses × samples): one vector for all rows, or one for each. It
      need not have length 1 in a block.
    - `blocks` (samples): each sample's block, from 0.
    - `out` (hypotheses × samples): is added to. It may be `values` itself.
    """
    _add_block_projections(values, vectors, blocks, np.empty((2, blocks.max() + 1)), out, factor)


@compile_kernel
def _add_block_projections(
    values: Array, vectors: Array, blocks: Array, block_sums: Array, out: Array, factor: float
) -> None:
    """Project each row on a vector within each block of samples, and add the result to `out`.

    The projection is multiplied by `factor`, so -1 subtracts it.

    - `values` (hypotheses × samples): the rows to project.
    - `vectors` (1 × samples, or hypotheses × samples): one vector for all rows, or one for each. It
      need not have length 1 in a block.
    - `blocks` (samples): each sample's block, from 0.
    - `block_sums` (2 × blocks): scratch space, for each block's inner product and squared length.
    - `out` (hypotheses × samples): is added to. It may be `values` itself.
    """
    for j in range(values.shape[0]):
        vector_row = j if vectors.shape[0] > 1 else 0
        for b in range(block_sums.shape[1]):
            block_sums[0, b] = block_sums[1, b] = 0.0
        for i in range(values.shape[1]):
            block_sums[0, blocks[i]] += vectors[vector_row, i] * values[j, i]
            block_sums[1, blocks[i]] += vectors[vector_row, i] * vectors[vector_row, i]
        for b in range(block_sums.shape[1]):
            # Turn each block's sums into its coefficient, or 0 where the vector is all zeros.
            block_sums[0, b] = (
                factor * block_sums[0, b] / block_sums[1, b] if block_sums[1, b] > 0 else 0.0
            )
        for i in range(values.shape[1]):
            out[j, i] += block_sums[0, blocks[i]] * vectors[vector_row, i]


def root_explained_to_residual_ratios(
    values: Array, prior_squares: Array, regressors: Array, draw_ids: Array, hypothesis_ids: Array
) -> Array:
    """Return sqrt(explained / residual sum of squares) for each pair of a draw and a hypothesis.

    - `values` (hypotheses × samples): rows of length 1.
    - `prior_squares` (hypotheses): what is added to each residual sum of squares.
    - `regressors` (regressors × draws × samples): the tested regressors, orthonormal in each draw.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.

    With one regressor the ratio has the sign of the slope.
    """
    ratio = np.empty(len(draw_ids))
    _fill_root_explained_ratios(
        values,
        prior_squares,
        regressors,
        draw_ids,
        hypothesis_ids,
        np.empty(values.shape[1]),
        ratio,
    )
    return ratio


@kernel_with_simd_sums
def _fill_root_explained_ratios(
    values: Array,
    prior_squares: Array,
    regressors: Array,
    draw_ids: Array,
    hypothesis_ids: Array,
    residuals: Array,
    out: Array,
) -> None:
    """Fill `out` with sqrt(explained / residual sum of squares) of each draw's regressions.

    - `values` (hypotheses × samples): rows of length 1.
    - `prior_squares` (hypotheses): what is added to each residual sum of squares.
    - `regressors` (regressors × draws × samples): the tested regressors, orthonormal in each draw.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.
    - `residuals` (samples): scratch space.
    - `out` (pairs): gets the ratios. With one regressor they have the sign of the slope.
    """
    n = values.shape[1]
    for at in range(draw_ids.shape[0]):
        b, j = draw_ids[at], hypothesis_ids[at]
        for i in range(n):
            residuals[i] = values[j, i]
        explained_squares, coefficient, residual_squares = 0.0, 0.0, 0.0
        # The residuals are formed and summed, since 1 − explained would cancel in a close fit.
        for k in range(regressors.shape[0]):
            coefficient = 0.0
            for i in range(n):
                coefficient += regressors[k, b, i] * residuals[i]
            for i in range(n):
                residuals[i] -= coefficient * regressors[k, b, i]
            explained_squares += coefficient * coefficient
        for i in range(n):
            residual_squares += residuals[i] * residuals[i]
        residual_squares += prior_squares[j]
        if residual_squares < _NEGLIGIBLE_SQUARES:  # a perfect fit, but for rounding
            out[at] = np.inf if explained_squares > _NEGLIGIBLE_SQUARES else 0.0
        else:
            out[at] = math.sqrt(explained_squares / residual_squares)
        if regressors.shape[0] == 1 and coefficient < 0:
            out[at] = -out[at]
