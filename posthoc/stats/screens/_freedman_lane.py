"""A linear model's t or F statistic under Freedman and Lane's permutation scheme."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._types import Array
from posthoc.samples import Model
from posthoc.stats._moderation import VariancePrior
from posthoc.stats.screens._base import (
    DrawSelection,
    PValueBins,
    ScoreGrid,
    Screen,
    f_pvalue,
    sign_of_alternative,
    t_pvalue,
    unscaled_t_from_correlation,
)
from posthoc.stats.screens._scaling import rescale_extreme_hypotheses, scale_to_unit_length

# Where the covariates leave less than a minimum share of a permuted column's squares, rounding
# could dominate the score, and the p-value is computed exactly. The larger share allows float32,
# and is used if columns hardly ever fall under it. These are judgements that affect only speed.
_MIN_REMAINING_SHARE = 1e-4
_MIN_REMAINING_SHARE_IN_FLOAT32 = 0.1
_MAX_CHANCE_UNDER_FLOAT32_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class LinearModelTile:
    """The data of a batch of hypotheses, prepared for permuting a linear model.

    `values` (hypotheses × samples) has the residuals on the covariates, scaled to length 1.
    `prior_squares` is what a variance prior adds to each residual sum of squares, on that scale.
    `unit_rows` is `values` / sqrt(1 + `prior_squares`), in the precision used to bin p-values.
    """

    values: Array
    unit_rows: Array
    prior_squares: Array


class LinearModelScreen(Screen):
    """Computes a linear model's t or F statistic under Freedman-Lane permutation.

    The residuals on the covariates are regressed on the design with its rows permuted. P-values are
    binned by the partial correlation, which takes one matrix product for each basis vector. A
    variance prior is held fixed, so it only rescales each hypothesis's values.
    """

    _root_weights: Array | None = None  # None if the samples have no weights

    def __init__(
        self, draws: Array, *, model: Model, alternative: str, prior: VariancePrior | None
    ) -> None:
        super().__init__(draws)
        self.draws, self.model, self.alternative = draws, model, alternative
        self.prior, self.dtype = (
            prior,
            model.basis.dtype,
        )  # `build_pvalue_bins` may lower the precision
        self._covariates = np.ascontiguousarray(model.basis[model.n_tested :])
        self.df = model.df + (prior.df if prior else 0)
        self.pvalue_df = prior.moderated_degrees_of_freedom(model.df) if prior else model.df

    def prepare_hypothesis_batch(self, values: Array) -> LinearModelTile:
        if self.prior is None:
            rescale_extreme_hypotheses(values)
        prior_squares = (
            self.prior.added_sum_of_squares(values.mean(axis=1))
            if self.prior
            else np.zeros(len(values))
        )
        self._apply_sample_weights(values)
        lengths = scale_to_unit_length(
            values, self.model.has_constant and self._root_weights is None, values
        )
        # Draws stay within the blocks, so block effects can be removed once for all of them.
        self.model.block_projection.remove_block_effects_in_place(values, self._root_weights)
        kernels.projections.project_out_basis(values, self._covariates)
        residual_lengths = scale_to_unit_length(values, False, values)
        values[residual_lengths < 1e-10] = np.nan  # the covariates leave nothing to test
        if self.prior is None:
            return LinearModelTile(values, values.astype(self.dtype, copy=False), prior_squares)
        # The rows were divided by their lengths twice, so put the prior on the same scale.
        prior_squares /= (lengths * np.maximum(residual_lengths, 1e-10)) ** 2
        unit_rows = (values / np.sqrt(1 + prior_squares)[:, None]).astype(self.dtype, copy=False)
        return LinearModelTile(values, unit_rows, prior_squares)

    def _apply_sample_weights(self, values: Array) -> None:
        """Apply the sample weights to `values` in place. Without weights there is nothing to do."""

    def _pvalue_limits(self, score: Array) -> tuple[Array, Array]:
        """Return the p-value of each partial correlation twice, as lower and upper limit."""
        side = "two-sided" if self.alternative == "two-sided" else "greater"
        p = self._statistics_and_pvalues(unscaled_t_from_correlation(score), side)[1]
        return p, p

    def _statistics_and_pvalues(self, ratio: Array, alternative: str) -> tuple[Array, Array]:
        """Return the t or F statistics and p-values, from sqrt(explained / residual squares)."""
        q, df = self.model.n_tested, self.df
        if q == 1:
            return ratio * np.sqrt(df), t_pvalue(ratio * np.sqrt(df), self.pvalue_df, alternative)
        f = ratio**2 * df / q
        return f, f_pvalue(f, q, self.pvalue_df, self.model.sphericity)

    def exact_statistics_and_pvalues(
        self, tile: LinearModelTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        model = self.model
        ratio = kernels.statistics.permuted_root_explained_ratios(
            tile.values,
            tile.prior_squares,
            model.basis,
            model.n_tested,
            self.draws,
            draw_ids,
            hypothesis_ids,
        )
        return self._statistics_and_pvalues(ratio, self.alternative)

    def build_pvalue_bins(self, n_bins: int) -> PValueBins:
        two_sided = self.alternative == "two-sided"
        (k, n), q = self.model.basis.shape, self.model.n_tested
        min_share, dtype = (1.0 if k == q else _MIN_REMAINING_SHARE_IN_FLOAT32), None
        # For normal noise, the share that the k − q covariates leave has a Beta distribution.
        if (
            k > q
            and special.betainc((self.model.df + q) / 2, (k - q) / 2, min_share)
            > _MAX_CHANCE_UNDER_FLOAT32_SHARE
        ):
            min_share, dtype = _MIN_REMAINING_SHARE, np.float64
        # Each product is off by n + 4 roundoffs, and the share left by 2 sqrt(k) times that.
        self.grid = ScoreGrid.build(
            n_bins, self._pvalue_limits, 4 * np.sqrt(k) * (n + 4) / min_share, two_sided, dtype
        )
        self.dtype = self.grid.dtype
        self.min_remaining_share = np.array([min_share], self.grid.dtype)
        self.basis = self.model.basis.astype(self.grid.dtype)
        self.basis[0] *= sign_of_alternative(self.alternative)
        return self.grid.bins

    def _design_vectors_by_draw(self, draw_ids: DrawSelection) -> Array:
        """Return the design's basis as permuted by each draw: vectors × draws × samples."""
        return self.basis.take(self.draws[draw_ids], axis=1)

    def bin_null_pvalues(self, tile: LinearModelTile, draw_ids: DrawSelection) -> Array:
        vectors = self._design_vectors_by_draw(draw_ids)
        # One product serves all the vectors. With a single one, it is the score itself.
        products = vectors.reshape(-1, vectors.shape[2]) @ tile.unit_rows.T
        if len(vectors) == 1:
            return self.grid.bin_scores(products)
        products = products.reshape(len(vectors), -1, len(tile.unit_rows))
        out = np.empty((vectors.shape[1], len(tile.unit_rows)), np.uint16)
        kernels.screen.bin_partial_correlations(
            products,
            self.model.n_tested,
            self.min_remaining_share,
            self.grid.kernel_parameters,
            self.grid.two_sided,
            out,
        )
        return out
