"""A linear model's statistic when its tested regressors are permuted (Smith's scheme)."""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.stats.screens._base import Bins, DrawnVectors, Rows, ScoreGrid, direction
from posthoc.stats.screens._freedman_lane import ModelScreen, ModelTile

_LONGEST = 16  # times the usual length, beyond which a column is left to the exact statistic


class SmithScreen(ModelScreen):
    """With R the projection off the covariates, the score is the correlation of R P R x with R y.

    So each draw has one weight vector for each tested regressor, however many covariates there
    are. A draw P is a permutation, or as int8 a row of signs. Reference: Winkler et al. (2014).
    """

    def _moved(self, draws: Array) -> Array:
        """Return the permuted or sign-flipped tested regressors, as regressors × draws ×
        samples.
        """
        tested = self.model.basis[: self.model.n_tested]
        return tested[:, None] * draws if draws.dtype == np.int8 else tested.take(draws, axis=1)

    def _weights(self, rows: Rows) -> Array:
        """Return the drawn regressors less the covariates, orthonormal in each draw.

        The shape is regressors × draws × samples.
        """
        model, draws = self.model, self.draws[rows]
        moved = np.ascontiguousarray(self._moved(draws)).reshape(-1, draws.shape[1])
        model.within.keep(moved, self._roots)
        if model.has_constant and not model.blocks.any() and draws.dtype == np.int8:
            moved -= moved.mean(axis=1, keepdims=True)
        kernels.projections.take_out(moved, self._covariates)
        return _orthonormal(moved.reshape(model.n_tested, *draws.shape))

    def _directed(self, rows: Rows) -> Array:
        return direction(self.alternative) * self._weights(rows)

    def exact(self, tile: ModelTile, rows: Array, columns: Array) -> tuple[Array, Array]:
        rows, places = np.unique(rows, return_inverse=True)
        weights = self._weights(rows)
        ratio = kernels.projections.explained(tile.values, tile.extra, weights, places, columns)
        return self._test(ratio, self.alternative)

    def set_bins(self, size: int) -> Bins:
        q, n = self.model.n_tested, self.draws.shape[1]
        fold = self.alternative == "two-sided"
        self._reach = score_reach(n, self.df)
        roundings = 4 * np.sqrt(q) * (n + 4)
        self.grid = ScoreGrid.build(size, self._limits, roundings, fold, reach=self._reach)
        self._vectors = DrawnVectors(self._directed, self.n_draws, self.grid.dtype)
        self.dtype, self.least = self.grid.dtype, np.zeros(1, self.grid.dtype)
        return self.grid.bins

    def screen(self, tile: ModelTile, rows: Rows) -> Array:
        bins = super().screen(tile, rows)
        if (is_long := 1 / np.sqrt(1 + tile.extra) > self._reach).any():
            bins[:, is_long] = 0
        return bins

    def _drawn(self, rows: Rows) -> Array:
        return self._vectors[rows]


def score_reach(n: int, df: float) -> float:
    """Return the largest score that the screen allows for, at most 1.

    A strong prior shortens every column to about sqrt(n / df), and its rounding errors with it.
    """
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
