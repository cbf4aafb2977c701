"""A linear model's statistic when its tested regressors are permuted (Smith's scheme)."""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.samples import Model
from posthoc.stats._moderation import Prior
from posthoc.stats.screens._base import Bins, Rows, ScoreGrid, direction
from posthoc.stats.screens._freedman_lane import ModelScreen, ModelTile

_LONGEST = 16  # times the usual length, beyond which a column is left to the exact statistic


class SmithScreen(ModelScreen):
    """With R the projection off the covariates, the score is the correlation of R P R x with R y.

    So each draw has one weight vector for each tested regressor, however many covariates there
    are. A draw P is a permutation, or as int8 a row of signs. Reference: Winkler et al. (2014).
    """

    def __init__(
        self, draws: Array, *, model: Model, alternative: str, prior: Prior | None
    ) -> None:
        super().__init__(draws, model=model, alternative=alternative, prior=prior)
        q, n = model.n_tested, draws.shape[1]
        moved = self._moved(draws).reshape(-1, n)
        if model.has_constant and model.blocks.any():
            kernels.statistics.centre_blocks(moved, model.blocks, np.bincount(model.blocks))
        elif model.has_constant and draws.dtype == np.int8:
            moved -= moved.mean(axis=1, keepdims=True)
        kernels.projections.take_out(moved, self._covariates)
        self._weights = _orthonormal(moved.reshape(q, -1, n))

    def _moved(self, draws: Array) -> Array:
        """Regressors × draws × samples."""
        tested = self.model.basis[: self.model.n_tested]
        return tested[:, None] * draws if draws.dtype == np.int8 else tested.take(draws, axis=1)

    def exact(self, tile: ModelTile, rows: Array, columns: Array) -> tuple[Array, Array]:
        ratio = kernels.projections.explained(tile.values, tile.extra, self._weights, rows, columns)
        return self._test(ratio, self.alternative)

    def set_bins(self, size: int) -> Bins:
        q, _, n = self._weights.shape
        fold = self.alternative == "two-sided"
        self._reach = score_reach(n, self.df)
        roundings = 4 * np.sqrt(q) * (n + 4)
        self.grid = ScoreGrid.build(size, self._limits, roundings, fold, reach=self._reach)
        self.basis = (direction(self.alternative) * self._weights).astype(self.grid.dtype)
        self.least = np.zeros(1, self.grid.dtype)
        return self.grid.bins

    def screen(self, tile: ModelTile, rows: Rows) -> Array:
        bins = super().screen(tile, rows)
        if (is_long := 1 / np.sqrt(1 + tile.extra) > self._reach).any():
            bins[:, is_long] = 0
        return bins

    def _drawn(self, rows: Rows) -> Array:
        return self.basis[:, rows]


def score_reach(n: int, df: float) -> float:
    """A firm prior shortens every column to about sqrt(n / df), and its rounding errors with it."""
    return min(1.0, _LONGEST * np.sqrt(n / df))


def _orthonormal(vectors: Array) -> Array:
    """Gram-Schmidt on each draw of regressors × draws × samples, in place.

    A regressor that a draw puts among the covariates tests nothing, and becomes 0.
    """
    for k, own in enumerate(vectors):
        for earlier in vectors[:k]:
            own -= np.vecdot(own, earlier)[:, None] * earlier
        lengths = np.linalg.norm(own, axis=1, keepdims=True)
        own *= np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-6)
    return vectors
