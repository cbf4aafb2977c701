"""A linear model's statistic under permutation."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._types import Array
from posthoc.samples import Model
from posthoc.stats._moderation import Prior
from posthoc.stats.screens._base import (
    Bins,
    Rows,
    ScoreGrid,
    Screen,
    direction,
    f_pvalue,
    t_pvalue,
    tangent,
)
from posthoc.stats.screens._scaling import rescale, standardise

# Where the covariates leave less than a least share of a permuted column, rounding could dominate
# the score, and the screen leaves the p-value open. A large share allows float32.
_MIN_LEFT, _LEAST_LEFT_IN_FLOAT32 = 1e-4, 0.1


@dataclass(frozen=True, eq=False)
class ModelTile:
    """Hypotheses × samples: the covariates' residuals at length 1, exactly and for the screen.

    `extra` is what a prior adds to each one's residual sum of squares. It is in `unit`'s length.
    """

    values: Array
    unit: Array
    extra: Array


class ModelScreen(Screen):
    """Freedman-Lane: the covariates' residuals are fitted on the design with its rows permuted.

    The score is the partial correlation, from one matrix product for each basis vector. A
    prior is held fixed, which only scales each hypothesis's column.
    """

    _roots: Array | None = None  # of the samples' weights, if they have any

    def __init__(
        self, draws: Array, *, model: Model, alternative: str, prior: Prior | None
    ) -> None:
        super().__init__(draws)
        self.draws, self.model, self.alternative = draws, model, alternative
        self.prior, self.dtype = prior, model.basis.dtype  # the latter is the screen's
        self._covariates = np.ascontiguousarray(model.basis[model.n_tested :])
        self.df = model.df + (prior.df if prior else 0)
        self.tail_df = prior.tail_df(model.df) if prior else model.df

    def prepare(self, values: Array) -> ModelTile:
        if self.prior is None:
            rescale(values)
        extra = self.prior.squares(values.mean(axis=1)) if self.prior else np.zeros(len(values))
        self._weigh(values)
        lengths = standardise(values, self.model.has_constant and self._roots is None, values)
        self.model.within.keep(values, self._roots)  # a draw keeps to the blocks, so they stay out
        kernels.projections.take_out(values, self._covariates)
        left = standardise(values, False, values)
        values[left < 1e-10] = np.nan  # the covariates leave nothing to test
        if self.prior is None:
            return ModelTile(values, values.astype(self.dtype, copy=False), extra)
        extra /= (lengths * np.maximum(left, 1e-10)) ** 2
        unit = (values / np.sqrt(1 + extra)[:, None]).astype(self.dtype, copy=False)
        return ModelTile(values, unit, extra)

    def _weigh(self, values: Array) -> None:
        """Apply the sample weights to `values` in place. Without weights there is nothing to do."""

    def _limits(self, score: Array) -> tuple[Array, Array]:
        side = "two-sided" if self.alternative == "two-sided" else "greater"
        p = self._test(tangent(score), side)[1]
        return p, p

    def _test(self, ratio: Array, alternative: str) -> tuple[Array, Array]:
        """Return the t or F statistics and p-values, from sqrt(explained / residual squares)."""
        q, df = self.model.n_tested, self.df
        if q == 1:
            return ratio * np.sqrt(df), t_pvalue(ratio * np.sqrt(df), self.tail_df, alternative)
        f = ratio**2 * df / q
        return f, f_pvalue(f, q, self.tail_df, self.model.sphericity)

    def exact(self, tile: ModelTile, rows: Array, columns: Array) -> tuple[Array, Array]:
        model = self.model
        ratio = kernels.statistics.regression(
            tile.values, tile.extra, model.basis, model.n_tested, self.draws, rows, columns
        )
        return self._test(ratio, self.alternative)

    def set_bins(self, size: int) -> Bins:
        fold = self.alternative == "two-sided"
        (k, n), q = self.model.basis.shape, self.model.n_tested
        least, dtype = (1.0 if k == q else _LEAST_LEFT_IN_FLOAT32), None
        if k > q and special.betainc((self.model.df + q) / 2, (k - q) / 2, least) > 1e-8:
            least, dtype = _MIN_LEFT, np.float64
        # Each product is off by n + 4 roundoffs, and the share left by 2 sqrt(k) times that.
        self.grid = ScoreGrid.build(
            size, self._limits, 4 * np.sqrt(k) * (n + 4) / least, fold, dtype
        )
        self.dtype, self.least = self.grid.dtype, np.array([least], self.grid.dtype)
        self.basis = self.model.basis.astype(self.grid.dtype)
        self.basis[0] *= direction(self.alternative)
        return self.grid.bins

    def _drawn(self, rows: Rows) -> Array:
        """Return the vectors that the data are multiplied with, as vectors × draws × samples."""
        return self.basis.take(self.draws[rows], axis=1)

    def screen(self, tile: ModelTile, rows: Rows) -> Array:
        weights = self._drawn(rows)
        parts = weights.reshape(-1, weights.shape[2]) @ tile.unit.T
        if len(weights) == 1:
            return self.grid.place(parts)
        parts, out = (
            parts.reshape(len(weights), -1, len(tile.unit)),
            np.empty((weights.shape[1], len(tile.unit)), np.uint16),
        )
        kernels.screen.bin_partial_scores(
            parts, self.model.n_tested, self.least, self.grid.grid, self.grid.fold, out
        )
        return out
