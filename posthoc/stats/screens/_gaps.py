"""A linear model's statistic on data with missing values (gaps), which differ by hypothesis.

A gap is a weight of 0. With x a drawn regressor, and for one hypothesis w its weights, r its unit
residuals on the covariates and z_k their orthonormal basis, the score is the partial correlation

    x·(√w r) / sqrt(x²·w − Σ_k (x·√w z_k)²),

and each dot is a matrix product over all draws and hypotheses. A block's constant is one of the
z_k, but its product runs over that block's samples alone.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.samples import project_on_per_hypothesis_bases, weighted_basis_per_hypothesis
from posthoc.stats._moderation import VariancePrior
from posthoc.stats.screens._base import (
    DrawnRegressorCache,
    DrawSelection,
    PValueBins,
    ScoreGrid,
    Screen,
    f_pvalue,
    sign_of_alternative,
    t_pvalue,
    unscaled_t_from_correlation,
)
from posthoc.stats.screens._scaling import rescale_extreme_hypotheses
from posthoc.stats.screens._smith import max_binned_correlation
from posthoc.stats.screens._weighted import WeightedModel

# If the covariates leave less than this share of a drawn regressor's squares, rounding could
# dominate the score, and the p-value is computed exactly. The choice affects only speed.
_MIN_REMAINING_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class MissingValueTile:
    """The data of a batch of hypotheses with missing values, multiplied by √weight.

    The arrays have a row or a value for each hypothesis. The last two serve only to bin p-values
    quickly, and are empty until bins are set up.
    """

    residuals: Array  # on the covariates, at length 1; or 0 if these leave nothing to test
    lengths: Array  # of the residuals before scaling; infinite if there is nothing to test
    root_weights: Array  # 0 at a gap
    bases: Array  # hypotheses × covariates × samples, orthonormal for each hypothesis
    prior_squares: Array  # what a prior adds to the residual sum of squares
    df: Array  # the residual degrees of freedom
    # What a drawn regressor is multiplied with: the residuals, and then each covariate, stacked.
    multipliers: Array
    weights: Array  # what its square is multiplied with: the samples' weights, 0 at a gap


class MissingValueScreen(Screen):
    """Computes a linear model's statistic on data with missing values, under Smith's scheme.

    A draw moves the tested regressors, and the missing values stay with their samples. Where a
    contrast cannot be estimated, p is 1. `df_range` has every number of residual degrees of freedom
    that a hypothesis may have. With `subtract_effects`, each hypothesis's fitted effect is taken
    out of its values first.
    """

    def __init__(
        self,
        draws: Array,
        *,
        model: WeightedModel,
        alternative: str,
        prior: VariancePrior | None,
        df_range: range,
        subtract_effects: bool = False,
    ) -> None:
        super().__init__(draws)
        self._weighted, self._model, self._nuisance = model, model.model, model.model.nuisance_basis
        self._alternative, self._prior = alternative, prior
        self._subtract_effects = subtract_effects
        self._df_range = df_range
        self._draws, self._within = draws, model.model.block_projection
        self._dtype: np.dtype[Any] | None = None  # the scores' precision, once there are bins

    def _unweighted_regressors(self, draw_ids: DrawSelection) -> Array:
        """Return the tested regressors under these draws, before any sample weights are applied.

        The shape is regressors × draws × samples.
        """
        regressors = np.ascontiguousarray(
            self._weighted.unweighted_regressors(self._draws[draw_ids])
        )
        # A gap drops its subject whole, so this projection is the same for every hypothesis.
        if self._within.contrasts is not None:
            self._within.remove_block_effects_in_place(regressors.reshape(-1, regressors.shape[2]))
        return regressors

    def _regressors_toward_alternative(self, draw_ids: DrawSelection) -> Array:
        """Return the tested regressors under these draws, negated if the alternative is "less"."""
        return sign_of_alternative(self._alternative) * self._unweighted_regressors(draw_ids)

    def prepare_hypothesis_batch(self, values: Array) -> MissingValueTile:
        within, present = self._within, self._within.mask_usable_values(values)
        means = np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)
        root_weights = present * np.sqrt(self._weighted.weights)
        values = np.where(
            present, values - means[:, None] if self._model.has_constant else values, 0
        )
        values *= root_weights
        if self._prior is None and self._dtype is not None:
            rescale_extreme_hypotheses(values)
        # Take out the blocks, and then the covariates as this hypothesis's gaps leave them.
        bases = weighted_basis_per_hypothesis(self._nuisance, root_weights, within)
        total_lengths = np.linalg.norm(values, axis=1)
        within.remove_block_effects_in_place(values, root_weights)
        values -= project_on_per_hypothesis_bases(values, bases)
        if self._subtract_effects:
            # The last vector of the full model's basis is the tested regressor.
            values -= project_on_per_hypothesis_bases(
                values,
                weighted_basis_per_hypothesis(self._model.full_basis, root_weights, within)[:, -1:],
            )
        lengths = np.linalg.norm(values, axis=1)
        # What is left may be only rounding error. An infinite length turns it into 0.
        lengths[lengths <= 1e-10 * total_lengths] = np.inf
        values /= lengths[:, None]
        prior_squares = (
            self._prior.added_sum_of_squares(means) / lengths**2
            if self._prior
            else np.zeros(len(values))
        )
        df = (
            within.residual_df_by_sample(root_weights).sum(axis=1).round().astype(int)
            - self._model.n_tested
        )
        # A covariate that the gaps make redundant has a basis vector of 0, and costs nothing.
        df -= bases.any(axis=2).sum(axis=1)
        if self._dtype is None:
            return MissingValueTile(
                values, lengths, root_weights, bases, prior_squares, df, values[:0], values[:0]
            )
        unit_rows = values / np.sqrt(1 + prior_squares)[:, None]
        multipliers = np.concatenate([unit_rows[None], bases.transpose(1, 0, 2)]) * root_weights
        multipliers = multipliers.reshape(-1, values.shape[1]).astype(self._dtype)
        return MissingValueTile(
            values,
            lengths,
            root_weights,
            bases,
            prior_squares,
            df,
            multipliers,
            (root_weights**2).astype(multipliers.dtype),
        )

    def _root_ratios_and_slopes(
        self, tile: MissingValueTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        """Fit hypothesis `hypothesis_ids[i]` on the regressors of draw `draw_ids[i]`, for all i.

        Return sqrt(explained / residual sum of squares), and the slope. Both are NaN where the
        contrast cannot be estimated.
        """
        blocks = (
            self._model.blocks if self._within.subtracts_block_means else self._model.blocks[:0]
        )
        draw_ids, draw_positions = np.unique(draw_ids, return_inverse=True)
        tile_arrays = tile.residuals, tile.prior_squares, tile.root_weights, tile.bases, blocks
        return kernels.gaps.root_explained_ratios_and_slopes(
            *tile_arrays, self._unweighted_regressors(draw_ids), draw_positions, hypothesis_ids
        )

    def _statistics_and_pvalues(
        self, ratio: Array, df: Array | int, alternative: str
    ) -> tuple[Array, Array]:
        """Return the t or F statistics and p-values, from sqrt(explained / residual squares)."""
        q, prior = self._model.n_tested, self._prior
        total_df, pvalue_df = (
            df + (prior.df if prior else 0),
            prior.moderated_degrees_of_freedom(df) if prior else df,
        )
        if q == 1:
            t = ratio * np.sqrt(total_df)
            return t, t_pvalue(t, pvalue_df, alternative)
        f = ratio**2 * total_df / q
        return f, f_pvalue(f, q, pvalue_df, self._model.sphericity)

    def exact_statistics_and_pvalues(
        self, tile: MissingValueTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        ratio = self._root_ratios_and_slopes(tile, draw_ids, hypothesis_ids)[0]
        statistic, p = self._statistics_and_pvalues(
            ratio, np.maximum(tile.df[hypothesis_ids], 1), self._alternative
        )
        return statistic, np.where(np.isnan(ratio), 1.0, p)

    def observed_statistics_pvalues_and_df(
        self, tile: MissingValueTile, n_hypotheses: int
    ) -> tuple[Array, Array, Array]:
        statistic, p = self.exact_statistics_and_pvalues(
            tile, np.zeros(n_hypotheses, np.int64), np.arange(n_hypotheses)
        )
        is_tested = (tile.df >= 1) & np.isfinite(tile.lengths)
        df = self._prior.moderated_degrees_of_freedom(tile.df) if self._prior else tile.df
        statistic, p, df = (np.where(is_tested, result, np.nan) for result in (statistic, p, df))
        return statistic, p, df

    def estimate_effects(self, values: Array) -> Array:
        """Return the observed effect of each row of `values`, or NaN where it is not estimable."""
        assert self._model.effect_weights is not None
        tile = self.prepare_hypothesis_batch(values)
        slopes = self._root_ratios_and_slopes(
            tile, np.zeros(len(values), np.int64), np.arange(len(values))
        )[1]
        lengths = np.where(np.isfinite(tile.lengths), tile.lengths, 0)
        return slopes * lengths * np.linalg.norm(self._model.effect_weights)

    def _pvalue_limits(self, df: int, score: Array) -> tuple[Array, Array]:
        """Return the p-value of each partial correlation twice, as lower and upper limit.

        `df` is the residual degrees of freedom.
        """
        side = "two-sided" if self._alternative == "two-sided" else "greater"
        p = self._statistics_and_pvalues(unscaled_t_from_correlation(score), df, side)[1]
        return p, p

    def build_pvalue_bins(self, n_bins: int) -> PValueBins:
        """Set up `n_bins` histogram bins for the p-values, and return the range of each bin.

        Hypotheses differ in their residual degrees of freedom. Each such number gets a finer grid
        of its own, and a table that maps that grid to the shared bins.
        """
        df_range, (k, n) = self._df_range, self._nuisance.shape
        self._two_sided = self._alternative == "two-sided"
        self._max_score = max_binned_correlation(
            n, df_range[0] + (self._prior.df if self._prior else 0)
        )
        # The denominator is off by about 1 + 2 sqrt(k) times what one product is, and all the
        # blocks' constants together add about twice that product's error.
        roundoffs = (
            (2 + np.sqrt(k) + 2 * self._within.subtracts_block_means)
            * (n + 4)
            / _MIN_REMAINING_SHARE
        )
        build = partial(
            ScoreGrid.build,
            roundoffs=roundoffs,
            two_sided=self._two_sided,
            max_score=self._max_score,
        )
        common = build(n_bins, partial(self._pvalue_limits, df_range[-1]))
        grids = [
            build(2 * n_bins, partial(self._pvalue_limits, df), dtype=common.dtype.type)
            for df in df_range
        ]
        bins, bin_maps = common.bins.widen_and_map_bins([grid.bins for grid in grids])
        self._bin_maps = np.array(bin_maps, np.uint16)
        self._grid_parameters = np.array([grid.kernel_parameters for grid in grids])
        self._dtype = common.dtype
        if self._model.n_tested == 1:
            self._regressor_cache = DrawnRegressorCache(
                self._regressors_toward_alternative, self.n_draws, common.dtype
            )
        return bins

    def _block_projection_lengths(self, drawn: Array, tile: MissingValueTile) -> Array:
        """Return the length of each drawn regressor's weighted projection on the block indicators.

        `drawn` is draws × samples. The result is draws × hypotheses, since each hypothesis has its
        own missing values.
        """
        squares = np.zeros((len(drawn), len(tile.df)), drawn.dtype)
        for members in self._within.samples_by_block:
            weights = tile.weights[:, members]
            totals = np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(drawn.dtype).tiny)
            squares += (drawn[:, members] @ (weights / np.sqrt(totals)).T) ** 2
        return np.sqrt(squares)

    def bin_null_pvalues(self, tile: MissingValueTile, draw_ids: DrawSelection) -> Array:
        n_hypotheses, dtype = len(tile.df), self._dtype
        if self._model.n_tested == 1:
            # The terms of the score in the module's docstring. `products` is draws × vectors ×
            # hypotheses, with the numerator first.
            drawn = self._regressor_cache[draw_ids][0]
            products = (drawn @ tile.multipliers.T).reshape(
                -1, len(tile.multipliers) // n_hypotheses, n_hypotheses
            )
            squares = drawn**2 @ tile.weights.T
            if self._within.subtracts_block_means:
                products = np.concatenate(
                    [products, self._block_projection_lengths(drawn, tile)[:, None]], axis=1
                )
        else:  # an F test has no such products, so its scores come from the exact kernel
            draws = np.arange(self.n_draws)[draw_ids]
            ratio = self._root_ratios_and_slopes(
                tile, draws.repeat(n_hypotheses), np.tile(np.arange(n_hypotheses), len(draws))
            )[0]
            products = (
                np.sin(np.arctan(np.nan_to_num(ratio))).astype(dtype).reshape(-1, 1, n_hypotheses)
            )
            squares = np.ones((len(draws), n_hypotheses), dtype)
        # Each hypothesis is binned on the grid of its own degrees of freedom.
        grid_index = np.clip(tile.df - self._df_range[0], 0, len(self._df_range) - 1)
        # An infinite minimum sends a row that is too long for the grid to bin 0.
        min_shares = np.where(
            1 / np.sqrt(1 + tile.prior_squares) > self._max_score, np.inf, _MIN_REMAINING_SHARE
        )
        return kernels.gaps.bin_weighted_partial_correlations(
            products,
            squares,
            min_shares.astype(dtype),
            self._grid_parameters[grid_index],
            self._bin_maps,
            grid_index,
            self._two_sided,
        )
