"""A linear model's statistic when its tested regressors are permuted (Smith's scheme)."""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.stats.screens._base import (
    DrawnRegressorCache,
    DrawSelection,
    PValueBins,
    ScoreGrid,
    sign_of_alternative,
)
from posthoc.stats.screens._freedman_lane import LinearModelScreen, LinearModelTile

# A hypothesis whose scaled residuals are this many times the usual length is not screened, but
# computed exactly. It is a judgement that affects only speed: more would widen the bins.
_MAX_LENGTH_RATIO = 16


class SmithScreen(LinearModelScreen):
    """Computes a linear model's statistic when only the tested regressors are permuted.

    This is Smith's scheme (Winkler et al. 2014). With R the projection off the covariates and P a
    draw, p-values are binned by the correlation of R P R x with R y. So a draw needs one vector for
    each tested regressor, however many covariates there are. P is a permutation, or a row of sign
    flips if its type is int8.
    """

    def _permute_or_flip_regressors(self, draws: Array) -> Array:
        """Return the tested regressors under these draws, as regressors × draws × samples."""
        tested = self.model.basis[: self.model.n_tested]
        return tested[:, None] * draws if draws.dtype == np.int8 else tested.take(draws, axis=1)

    def _orthonormal_regressors(self, draw_ids: DrawSelection) -> Array:
        """Return the tested regressors under these draws, with the covariates projected out.

        The shape is regressors × draws × samples. Within a draw, the regressors are orthonormal.
        """
        model, draws = self.model, self.draws[draw_ids]
        regressors = np.ascontiguousarray(self._permute_or_flip_regressors(draws)).reshape(
            -1, draws.shape[1]
        )
        model.block_projection.remove_block_effects_in_place(regressors, self._root_weights)
        # A permutation keeps a regressor centred, but a sign flip does not.
        if model.has_constant and not model.blocks.any() and draws.dtype == np.int8:
            regressors -= regressors.mean(axis=1, keepdims=True)
        kernels.projections.project_out_basis(regressors, self._covariates)
        return _orthonormalise_by_draw(regressors.reshape(model.n_tested, *draws.shape))

    def _regressors_toward_alternative(self, draw_ids: DrawSelection) -> Array:
        """Return these draws' orthonormal regressors, negated if the alternative is "less"."""
        return sign_of_alternative(self.alternative) * self._orthonormal_regressors(draw_ids)

    def exact_statistics_and_pvalues(
        self, tile: LinearModelTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        # Compute each draw's regressors once, however many hypotheses it is paired with.
        draw_ids, draw_positions = np.unique(draw_ids, return_inverse=True)
        weights = self._orthonormal_regressors(draw_ids)
        ratio = kernels.projections.root_explained_to_residual_ratios(
            tile.values, tile.prior_squares, weights, draw_positions, hypothesis_ids
        )
        return self._statistics_and_pvalues(ratio, self.alternative)

    def build_pvalue_bins(self, n_bins: int) -> PValueBins:
        q, n = self.model.n_tested, self.draws.shape[1]
        two_sided = self.alternative == "two-sided"
        self._max_score = max_binned_correlation(n, self.df)
        roundoffs = 4 * np.sqrt(q) * (n + 4)
        self.grid = ScoreGrid.build(
            n_bins, self._pvalue_limits, roundoffs, two_sided, max_score=self._max_score
        )
        self._regressor_cache = DrawnRegressorCache(
            self._regressors_toward_alternative, self.n_draws, self.grid.dtype
        )
        self.dtype, self.min_remaining_share = self.grid.dtype, np.zeros(1, self.grid.dtype)
        return self.grid.bins

    def bin_null_pvalues(self, tile: LinearModelTile, draw_ids: DrawSelection) -> Array:
        bins = super().bin_null_pvalues(tile, draw_ids)
        # A score cannot exceed its row's length. Beyond the grid's maximum, the bound on the
        # rounding error fails, so those p-values go to bin 0.
        if (is_long := 1 / np.sqrt(1 + tile.prior_squares) > self._max_score).any():
            bins[:, is_long] = 0
        return bins

    def _design_vectors_by_draw(self, draw_ids: DrawSelection) -> Array:
        """Return these draws' orthonormal regressors from the cache, negated for "less"."""
        return self._regressor_cache[draw_ids]


def max_binned_correlation(n: int, df: float) -> float:
    """Return the largest partial correlation that the bins must allow for, at most 1.

    `n` is the number of samples, and `df` includes a variance prior's degrees of freedom. A strong
    prior shrinks every correlation to under about sqrt(n / df), and its rounding error with it.
    Hypotheses that could exceed the result have their p-values computed exactly.
    """
    return min(1.0, _MAX_LENGTH_RATIO * np.sqrt(n / df))


def _orthonormalise_by_draw(vectors: Array) -> Array:
    """Make the regressors orthonormal within each draw, in place, and return them.

    `vectors` is regressors × draws × samples. A regressor with next to no length left becomes 0.
    That happens when a draw makes it collinear with the covariates or the earlier regressors.
    """
    for k, vector in enumerate(vectors):
        for earlier in vectors[:k]:
            vector -= np.vecdot(vector, earlier)[:, None] * earlier
        lengths = np.linalg.norm(vector, axis=1, keepdims=True)
        vector *= np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-6)
    return vectors
