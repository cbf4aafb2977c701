"""A linear model's statistic where each hypothesis has values in its own part of the samples.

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
from posthoc.samples import projected, row_bases
from posthoc.stats._moderation import Prior
from posthoc.stats.screens._base import (
    Bins,
    DrawnVectors,
    Rows,
    ScoreGrid,
    Screen,
    direction,
    f_pvalue,
    t_pvalue,
    tangent,
)
from posthoc.stats.screens._scaling import rescale
from posthoc.stats.screens._smith import score_reach
from posthoc.stats.screens._weighted import Weighted

_MIN_LEFT = 0.03  # of a drawn regressor's squares; with less, rounding could dominate the score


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
    """A linear model's statistic on data with gaps, which stay with their samples in every draw.
    Where a contrast cannot be estimated, p is 1.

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
        self._draws, self._within = draws, model.model.within
        self._dtype: np.dtype[Any] | None = None  # the screen's, once there is one

    def _regressors(self, rows: Rows) -> Array:
        """Return the drawn regressors before weighting, as regressors × draws × samples."""
        regressors = np.ascontiguousarray(self._weighted.regressors(self._draws[rows]))
        if (
            self._within.contrasts is not None
        ):  # no gap changes this, since it drops a subject whole
            self._within.keep(regressors.reshape(-1, regressors.shape[2]))
        return regressors

    def _directed(self, rows: Rows) -> Array:
        return direction(self._alternative) * self._regressors(rows)

    def prepare(self, values: Array) -> GapTile:
        within, present = self._within, self._within.present(values)
        means = np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)
        roots = present * np.sqrt(self._weighted.weights)
        values = np.where(
            present, values - means[:, None] if self._model.has_constant else values, 0
        )
        values *= roots
        if self._prior is None and self._dtype is not None:
            rescale(values)
        bases, whole = row_bases(self._nuisance, roots, within), np.linalg.norm(values, axis=1)
        within.keep(values, roots)
        values -= projected(values, bases)
        if self._less_effects:
            values -= projected(values, row_bases(self._model.columns, roots, within)[:, -1:])
        lengths = np.linalg.norm(values, axis=1)
        lengths[lengths <= 1e-10 * whole] = np.inf
        values /= lengths[:, None]
        extra = self._prior.squares(means) / lengths**2 if self._prior else np.zeros(len(values))
        df = within.freedom(roots).sum(axis=1).round().astype(int) - self._model.n_tested
        df -= bases.any(axis=2).sum(axis=1)
        if self._dtype is None:
            return GapTile(values, lengths, roots, bases, extra, df, values[:0], values[:0])
        unit = values / np.sqrt(1 + extra)[:, None]
        factors = np.concatenate([unit[None], bases.transpose(1, 0, 2)]) * roots
        factors = factors.reshape(-1, values.shape[1]).astype(self._dtype)
        return GapTile(
            values, lengths, roots, bases, extra, df, factors, (roots**2).astype(factors.dtype)
        )

    def _fit(self, tile: GapTile, rows: Array, columns: Array) -> tuple[Array, Array]:
        blocks = self._model.blocks if self._within.centres else self._model.blocks[:0]
        rows, places = np.unique(rows, return_inverse=True)
        fitted = tile.residuals, tile.extra, tile.roots, tile.bases, blocks
        return kernels.gaps.explained(*fitted, self._regressors(rows), places, columns)

    def _test(self, ratio: Array, df: Array | int, alternative: str) -> tuple[Array, Array]:
        q, prior = self._model.n_tested, self._prior
        scale, tail = df + (prior.df if prior else 0), prior.tail_df(df) if prior else df
        if q == 1:
            return ratio * np.sqrt(scale), t_pvalue(ratio * np.sqrt(scale), tail, alternative)
        f = ratio**2 * scale / q
        return f, f_pvalue(f, q, tail, self._model.sphericity)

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
        """Return the effects under the first draw, with NaN where the contrast is not estimable."""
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
        """Prepare to screen into `size` common bins, and return them.

        Each residual df has a finer grid of its own, and a table that maps it to the common bins.
        """
        degrees, (k, n) = self._degrees, self._nuisance.shape
        self._fold = self._alternative == "two-sided"
        self._reach = score_reach(n, degrees[0] + (self._prior.df if self._prior else 0))
        # The denominator is off by about 1 + 2 sqrt(k) times what one product is, and all the
        # blocks' constants together add about twice that product's error.
        roundings = (2 + np.sqrt(k) + 2 * self._within.centres) * (n + 4) / _MIN_LEFT
        build = partial(ScoreGrid.build, roundings=roundings, fold=self._fold, reach=self._reach)
        common = build(size, partial(self._limits, degrees[-1]))
        grids = [
            build(2 * size, partial(self._limits, df), dtype=common.dtype.type) for df in degrees
        ]
        bins, places = common.bins.widened_to_hold([grid.bins for grid in grids])
        self._tables = np.array(places, np.uint16)
        self._grids = np.array([grid.grid for grid in grids])
        self._dtype = common.dtype
        if self._model.n_tested == 1:
            self._drawn = DrawnVectors(self._directed, self.n_draws, common.dtype)
        return bins

    def _in_blocks(self, drawn: Array, tile: GapTile) -> Array:
        """Return the length of the regressor's projection on the blocks, as draws × hypotheses."""
        squares = np.zeros((len(drawn), len(tile.df)), drawn.dtype)
        for members in self._within.members:
            weights = tile.weights[:, members]
            totals = np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(drawn.dtype).tiny)
            squares += (drawn[:, members] @ (weights / np.sqrt(totals)).T) ** 2
        return np.sqrt(squares)

    def screen(self, tile: GapTile, rows: Rows) -> Array:
        size, dtype = len(tile.df), self._dtype
        if self._model.n_tested == 1:
            drawn = self._drawn[rows][0]
            parts = (drawn @ tile.factors.T).reshape(-1, len(tile.factors) // size, size)
            squares = drawn**2 @ tile.weights.T
            if self._within.centres:
                parts = np.concatenate([parts, self._in_blocks(drawn, tile)[:, None]], axis=1)
        else:  # an F test has no such products, so its scores come from the exact kernel
            draws = np.arange(self.n_draws)[rows]
            ratio = self._fit(tile, draws.repeat(size), np.tile(np.arange(size), len(draws)))[0]
            parts = np.sin(np.arctan(np.nan_to_num(ratio))).astype(dtype).reshape(-1, 1, size)
            squares = np.ones((len(draws), size), dtype)
        grid = np.clip(tile.df - self._degrees[0], 0, len(self._degrees) - 1)
        least = np.where(1 / np.sqrt(1 + tile.extra) > self._reach, np.inf, _MIN_LEFT)
        return kernels.gaps.bin_scores(
            parts, squares, least.astype(dtype), self._grids[grid], self._tables, grid, self._fold
        )
