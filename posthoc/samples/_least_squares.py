"""Weighted least squares of many rows on the same columns, each row on the samples that it has."""

import numpy as np

from posthoc._types import Array
from posthoc.samples._model import row_space
from posthoc.samples._within import Within


def weighted_basis(columns: Array, weights: Array, within: Within) -> Array:
    """Return an orthonormal basis (as rows) of `columns`, with each sample scaled by √weight."""
    roots = np.sqrt(weights / weights.max())
    return row_space(within.part(columns * roots, roots))


def row_bases(columns: Array, root_weights: Array, within: Within) -> Array:
    """Return an orthonormal basis of the weighted `columns` for each row, as rows × K × samples.

    `columns` is K × samples, and `root_weights` has √weight, or 0 for a gap. Where the gaps make a
    column follow from the others, its vector is 0.
    """
    # This is Gram-Schmidt, run on all the rows at once.
    bases = np.zeros((len(root_weights), *columns.shape))
    for k, column in enumerate(columns):
        vector = root_weights * column
        within.keep(vector, root_weights)
        for _ in range(2 if k else 0):  # the second pass takes out the first one's rounding
            vector -= projected(vector, bases[:, :k])
        lengths = np.sqrt(np.einsum("ji,ji->j", vector, vector))[:, None]
        np.divide(vector, lengths, out=bases[:, k], where=lengths > 1e-7)
    return bases


def projected(values: Array, bases: Array) -> Array:
    """Project each row of `values` on its own basis in `bases` (rows × K × samples)."""
    return np.einsum("jk,jki->ji", np.einsum("jki,ji->jk", bases, values), bases)


class LeastSquares:
    """A weighted least-squares fit on the blocks and on `columns` (K × samples, orthonormal)."""

    def __init__(self, columns: Array, within: Within, weights: Array | None = None) -> None:
        self._columns, self._within = columns, within
        self._roots = np.ones(columns.shape[1]) if weights is None else np.sqrt(weights)
        self._basis = columns if weights is None else weighted_basis(columns, weights, within)

    def residuals(self, values: Array) -> tuple[Array, Array]:
        """Return the weighted residuals of `values` (rows × samples), and 1 − leverage for each.

        Both are 0 at a gap. The second sums to a row's residual degrees of freedom.
        """
        within, present = self._within, self._within.present(values)
        # Without gaps all rows share one basis. With gaps, each row needs a basis of its own.
        if present.all():
            scaled = within.part(values * self._roots, self._roots)
            residual_df = within.freedom(self._roots) - (self._basis**2).sum(axis=0)
            residuals = scaled - scaled @ self._basis.T @ self._basis
            return residuals, np.broadcast_to(residual_df, values.shape)
        roots = present * self._roots
        scaled = within.part(np.where(present, values, 0) * roots, roots)
        bases = row_bases(self._columns, roots, within)
        residual_df = within.freedom(roots) - np.einsum("jki,jki->ji", bases, bases)
        return scaled - projected(scaled, bases), residual_df
