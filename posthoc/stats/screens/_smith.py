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
    """A linear model's statistic when only its tested regressors are permuted or sign-flipped.

    With R the projection off the covariates, the score is the correlation of R P R x with R y. So
    each draw has one weight vector for each tested regressor, however many covariates there are. A
    draw P is a permutation, or as int8 a row of signs. Reference: Winkler et al. (2014).
    """

    def _transform_regressors(self, draws: Array) -> Array:
        """Return the tested regressors under these draws, as regressors × draws × samples."""
        tested = self.model.basis[: self.model.n_tested]
        return tested[:, None] * draws if draws.dtype == np.int8 else tested.take(draws, axis=1)

    def _orthonormal_regressors(self, draw_ids: DrawSelection) -> Array:
        """Return the drawn regressors less the covariates, orthonormal in each draw.

        The shape is regressors × draws × samples.
        """
        model, draws = self.model, self.draws[draw_ids]
        regressors = np.ascontiguousarray(self._transform_regressors(draws)).reshape(
            -1, draws.shape[1]
        )
        model.block_projection.remove_block_effects_in_place(regressors, self._root_weights)
        # A permutation keeps a regressor centred, but a sign flip does not.
        if model.has_constant and not model.blocks.any() and draws.dtype == np.int8:
            regressors -= regressors.mean(axis=1, keepdims=True)
        kernels.projections.project_out_basis(regressors, self._covariates)
        return _orthonormalise_by_draw(regressors.reshape(model.n_tested, *draws.shape))

    def _signed_regressors(self, draw_ids: DrawSelection) -> Array:
        """Return the orthonormal regressors, signed so that scores rise with significance."""
        return sign_of_alternative(self.alternative) * self._orthonormal_regressors(draw_ids)

    def exact_statistics_and_pvalues(
        self, tile: LinearModelTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        # Compute each draw's regressors once, however many hypotheses it is paired with.
        draw_ids, draw_positions = np.unique(draw_ids, return_inverse=True)
        weights = self._orthonormal_regressors(draw_ids)
        ratio = kernels.projections.explained_to_residual_ratios(
            tile.values, tile.prior_squares, weights, draw_positions, hypothesis_ids
        )
        return self._statistics_and_pvalues(ratio, self.alternative)

    def set_bins(self, n_bins: int) -> PValueBins:
        q, n = self.model.n_tested, self.draws.shape[1]
        two_sided = self.alternative == "two-sided"
        self._max_score = max_screened_score(n, self.df)
        roundoffs = 4 * np.sqrt(q) * (n + 4)
        self.grid = ScoreGrid.build(
            n_bins, self._pvalue_limits, roundoffs, two_sided, max_score=self._max_score
        )
        self._regressor_cache = DrawnRegressorCache(
            self._signed_regressors, self.n_draws, self.grid.dtype
        )
        self.dtype, self.min_remaining_share = self.grid.dtype, np.zeros(1, self.grid.dtype)
        return self.grid.bins

    def screen_into_bins(self, tile: LinearModelTile, draw_ids: DrawSelection) -> Array:
        bins = super().screen_into_bins(tile, draw_ids)
        # A score cannot exceed its row's length. Beyond the grid's maximum, the bound on the
        # rounding error fails, so those p-values go to bin 0.
        if (is_long := 1 / np.sqrt(1 + tile.prior_squares) > self._max_score).any():
            bins[:, is_long] = 0
        return bins

    def _drawn_vectors(self, draw_ids: DrawSelection) -> Array:
        """Return the signed orthonormal regressors of these draws, from the cache."""
        return self._regressor_cache[draw_ids]


def max_screened_score(n: int, df: float) -> float:
    """Return the largest score that the screen allows for, at most 1.

    A strong prior shortens every column to about sqrt(n / df), and its rounding errors with it.
    """
    return min(1.0, _MAX_LENGTH_RATIO * np.sqrt(n / df))


def _orthonormalise_by_draw(vectors: Array) -> Array:
    """Make the regressors orthonormal within each draw, in place, and return them.

    `vectors` is regressors × draws × samples. A regressor that a draw puts among the covariates
    tests nothing, and becomes 0.
    """
    for k, vector in enumerate(vectors):
        for earlier in vectors[:k]:
            vector -= np.vecdot(vector, earlier)[:, None] * earlier
        lengths = np.linalg.norm(vector, axis=1, keepdims=True)
        vector *= np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-6)
    return vectors
