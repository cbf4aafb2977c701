"""A linear model's statistic where each hypothesis has values in its own part of the samples.

A gap is a weight of 0. With x a drawn regressor, and for one hypothesis w its weights, r its unit
residuals on the covariates and z_k their orthonormal basis, the score is the partial correlation

    x·(√w r) / sqrt(x²·w − Σ_k (x·√w z_k)²),

and each dot is a matrix product over all draws and hypotheses.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._types import Array
from posthoc.samples import projected, row_bases
from posthoc.stats._moderation import Prior
from posthoc.stats.screens._base import Bins, Rows, ScoreGrid, Screen, direction, t_pvalue, tangent
from posthoc.stats.screens._scaling import rescale
from posthoc.stats.screens._smith import score_reach
from posthoc.stats.screens._weighted import Weighted

_LEAST_LEFT = 0.03  # of a drawn regressor's squares; with less, rounding could dominate the score


@dataclass(frozen=True, eq=False)
class GapTile:
    """Hypotheses × samples, times √weight. `bases` is hypotheses × covariates × samples."""

    residuals: Array  # on the covariates, at length 1; or 0 if these leave nothing to test
    lengths: Array  # that they had
    roots: Array
    bases: Array
    extra: Array  # what a prior adds to the residual sum of squares
    df: Array  # residual
    factors: Array  # for the screen: the vectors that x is multiplied with, one block of rows each
    weights: Array  # and those for x²


class GapScreen(Screen):
    """Gaps stay with their samples. Where a contrast cannot be estimated, p is 1.

    `degrees` has every residual df that a hypothesis may have. With `less_effects`, each one's
    fitted effect is taken out of its values first.
    """

    def __init__(
        self,
        draws: Array,
        *,
        model: Weighted,
        alternative: str,
        prior: Prior | None,
        degrees: range,
        less_effects: bool = False,
    ) -> None:
        super().__init__(draws)
        self._weighted, self._model, self._nuisance = model, model.model, model.model.nuisance
        self._alternative, self._prior, self._less_effects = alternative, prior, less_effects
        self._degrees = degrees
        self._regressors = np.ascontiguousarray(model.regressors(draws))
        self._drawn: Array | None = None  # the regressors for the screen, once there is one

    def prepare(self, values: Array) -> GapTile:
        present = ~np.isnan(values)
        means = np.nansum(values, axis=1) / present.sum(axis=1)
        roots = present * np.sqrt(self._weighted.weights)
        values = np.where(
            present, values - means[:, None] if self._model.has_constant else values, 0
        )
        values *= roots
        if self._prior is None and self._drawn is not None:
            rescale(values)
        bases, whole = row_bases(self._nuisance, roots), np.linalg.norm(values, axis=1)
        values -= projected(values, bases)
        if self._less_effects:
            values -= projected(values, row_bases(self._model.columns, roots)[:, -1:])
        lengths = np.linalg.norm(values, axis=1)
        lengths[lengths <= 1e-10 * whole] = np.inf
        values /= lengths[:, None]
        extra = self._prior.squares(means) / lengths**2 if self._prior else np.zeros(len(values))
        df = present.sum(axis=1) - bases.any(axis=2).sum(axis=1) - self._model.n_tested
        if self._drawn is None:
            return GapTile(values, lengths, roots, bases, extra, df, values[:0], values[:0])
        unit = values / np.sqrt(1 + extra)[:, None]
        factors = np.concatenate([unit[None], bases.transpose(1, 0, 2)]) * roots
        factors = factors.reshape(-1, values.shape[1]).astype(self._drawn.dtype)
        return GapTile(
            values, lengths, roots, bases, extra, df, factors, (roots**2).astype(factors.dtype)
        )

    def _fit(self, tile: GapTile, rows: Array, columns: Array) -> tuple[Array, Array]:
        return kernels.gaps.explained(
            tile.residuals, tile.extra, tile.roots, tile.bases, self._regressors, rows, columns
        )

    def _test(self, ratio: Array, df: Array | int, alternative: str) -> tuple[Array, Array]:
        q, prior = self._model.n_tested, self._prior
        scale, tail = df + (prior.df if prior else 0), prior.tail_df(df) if prior else df
        if q == 1:
            return ratio * np.sqrt(scale), t_pvalue(ratio * np.sqrt(scale), tail, alternative)
        return ratio**2 * scale / q, special.fdtrc(q, tail, ratio**2 * scale / q)

    def exact(self, tile: GapTile, rows: Array, columns: Array) -> tuple[Array, Array]:
        ratio = self._fit(tile, rows, columns)[0]
        statistic, p = self._test(ratio, np.maximum(tile.df[columns], 1), self._alternative)
        return statistic, np.where(np.isnan(ratio), 1.0, p)

    def observed(self, tile: GapTile, size: int) -> tuple[Array, Array, Array]:
        statistic, p = self.exact(tile, np.zeros(size, np.int64), np.arange(size))
        is_tested = (tile.df >= 1) & np.isfinite(tile.lengths)
        df = self._prior.tail_df(tile.df) if self._prior else tile.df
        statistic, p, df = (np.where(is_tested, own, np.nan) for own in (statistic, p, df))
        return statistic, p, df

    def effects(self, values: Array) -> Array:
        """Under the first draw; NaN where the contrast cannot be estimated."""
        assert self._model.effect_weights is not None
        tile = self.prepare(values)
        slopes = self._fit(tile, np.zeros(len(values), np.int64), np.arange(len(values)))[1]
        lengths = np.where(np.isfinite(tile.lengths), tile.lengths, 0)
        return slopes * lengths * np.linalg.norm(self._model.effect_weights)

    def _limits(self, df: int, score: Array) -> tuple[Array, Array]:
        side = "two-sided" if self._alternative == "two-sided" else "greater"
        p = self._test(tangent(score), df, side)[1]
        return p, p

    def set_bins(self, size: int) -> Bins:
        """Each residual df has a finer grid of its own, and a table to the common bins."""
        degrees, (k, n) = self._degrees, self._nuisance.shape
        self._fold = self._alternative == "two-sided"
        self._reach = score_reach(n, degrees[0] + (self._prior.df if self._prior else 0))
        # The denominator is off by about 1 + 2 sqrt(k) times what one product is.
        roundings = (2 + np.sqrt(k)) * (n + 4) / _LEAST_LEFT
        build = partial(ScoreGrid.build, roundings=roundings, fold=self._fold, reach=self._reach)
        common = build(size, partial(self._limits, degrees[-1]))
        grids = [
            build(2 * size, partial(self._limits, df), dtype=common.dtype.type) for df in degrees
        ]
        bins, places = common.bins.widened_to_hold([grid.bins for grid in grids])
        self._tables = np.array(places, np.uint16)
        self._grids = np.array([grid.grid for grid in grids])
        self._drawn = (direction(self._alternative) * self._regressors[0]).astype(common.dtype)
        self._squares = self._drawn**2
        return bins

    def screen(self, tile: GapTile, rows: Rows) -> Array:
        assert self._drawn is not None
        size, dtype = len(tile.df), self._drawn.dtype
        if self._model.n_tested == 1:
            parts = (self._drawn[rows] @ tile.factors.T).reshape(
                -1, len(tile.factors) // size, size
            )
            squares = self._squares[rows] @ tile.weights.T
        else:  # an F test has no such products, so its scores come from the exact kernel
            draws = np.arange(self.n_draws)[rows]
            ratio = self._fit(tile, draws.repeat(size), np.tile(np.arange(size), len(draws)))[0]
            parts = np.sin(np.arctan(np.nan_to_num(ratio))).astype(dtype).reshape(-1, 1, size)
            squares = np.ones((len(draws), size), dtype)
        grid = np.clip(tile.df - self._degrees[0], 0, len(self._degrees) - 1)
        least = np.where(1 / np.sqrt(1 + tile.extra) > self._reach, np.inf, _LEAST_LEFT)
        return kernels.gaps.bin_scores(
            parts, squares, least.astype(dtype), self._grids[grid], self._tables, grid, self._fold
        )
