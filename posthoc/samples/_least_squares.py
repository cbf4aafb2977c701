"""Weighted least squares of many hypotheses on one design, each without its missing samples."""

import numpy as np

from posthoc._types import Array
from posthoc.samples._model import orthonormal_row_basis
from posthoc.samples._within import BlockEffectRemover


def weighted_basis(columns: Array, weights: Array, within: BlockEffectRemover) -> Array:
    """Return an orthonormal basis (vectors × samples) of the weighted regressors in `columns`.

    `columns` is regressors × samples. Each sample is scaled by √weight, and `within` then removes
    the block effects.
    """
    roots = np.sqrt(weights / weights.max())
    return orthonormal_row_basis(within.without_block_effects(columns * roots, roots))


def weighted_basis_per_hypothesis(
    columns: Array, root_weights: Array, within: BlockEffectRemover
) -> Array:
    """Return an orthonormal basis of the regressors under each row's own weights.

    `columns` is K regressors × samples, and `within` removes their block effects. `root_weights`
    (rows × samples) has √weight, or 0 for a missing value. The result is rows × K × samples. A
    regressor that is redundant on a row's remaining samples gets a vector of zeros.
    """
    # This is Gram-Schmidt, run on all the rows at once.
    bases = np.zeros((len(root_weights), *columns.shape))
    for k, column in enumerate(columns):
        vector = root_weights * column
        within.remove_block_effects_in_place(vector, root_weights)
        for _ in range(2 if k else 0):  # the second pass takes out the first one's rounding
            vector -= project_on_per_hypothesis_bases(vector, bases[:, :k])
        lengths = np.sqrt(np.einsum("ji,ji->j", vector, vector))[:, None]
        np.divide(vector, lengths, out=bases[:, k], where=lengths > 1e-7)
    return bases


def project_on_per_hypothesis_bases(values: Array, bases: Array) -> Array:
    """Project each row of `values` on its own basis in `bases` (rows × K × samples)."""
    return np.einsum("jk,jki->ji", np.einsum("jki,ji->jk", bases, values), bases)


class WeightedLeastSquares:
    """A weighted least-squares fit of block effects and regressors, which allows missing values.

    `columns` holds the orthonormal regressors, as K × samples, and `within` has the blocks.
    """

    def __init__(
        self, columns: Array, within: BlockEffectRemover, weights: Array | None = None
    ) -> None:
        self._columns, self._within = columns, within
        self._roots = np.ones(columns.shape[1]) if weights is None else np.sqrt(weights)
        self._basis = columns if weights is None else weighted_basis(columns, weights, within)

    def residuals_and_their_df(self, values: Array) -> tuple[Array, Array]:
        """Return the weighted residuals of `values` (rows × samples), and 1 − leverage for each.

        Both arrays have the shape of `values`, and are 0 where a value is missing. Each row of the
        second sums to that row's residual degrees of freedom.
        """
        within, present = self._within, self._within.mask_usable_values(values)
        # Without gaps all rows share one basis. With gaps, each row needs a basis of its own.
        if present.all():
            scaled = within.without_block_effects(values * self._roots, self._roots)
            residual_df = within.residual_df_by_sample(self._roots) - (self._basis**2).sum(axis=0)
            residuals = scaled - scaled @ self._basis.T @ self._basis
            return residuals, np.broadcast_to(residual_df, values.shape)
        roots = present * self._roots
        scaled = within.without_block_effects(np.where(present, values, 0) * roots, roots)
        bases = weighted_basis_per_hypothesis(self._columns, roots, within)
        residual_df = within.residual_df_by_sample(roots) - np.einsum("jki,jki->ji", bases, bases)
        return scaled - project_on_per_hypothesis_bases(scaled, bases), residual_df
