"""Welch's test on moderated variances, under the bootstrap within groups."""

from dataclasses import dataclass

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.stats.screens._base import Bins, Rows, ScoreGrid, Screen, direction, t_limits, t_pvalue

PRIOR_DF = 4
_MIN_LEFT = (
    0.05  # of the squares, once the means are out: the score is then within 20(n + 4) roundoffs
)


@dataclass(frozen=True, eq=False)
class ResampledTile:
    """A tile of data for the bootstrap. `values` is hypotheses × samples, the first group first,
    and `moments` are their observed group moments.

    For the screen: each group's scaled `residuals`, their `squares`, the prior's `extra` in the
    same unit, and the `observed` bins.
    """

    values: Array
    moments: Array
    residuals: Array
    squares: Array
    extra: Array
    observed: Array


class BootstrapScreen(Screen):
    """Welch's statistic on shrunken variances, under the bootstrap within groups.

    A draw lists, for each sample, the one of its group whose residual takes its place. The first
    draw stands for the observed data. Residuals are scaled by sqrt(n/(n − 1)), and each group's
    variance is shrunk towards its fixed prior. Three matrix products give the score.
    """

    def __init__(self, draws: Array, *, in_first: Array, priors: Array, alternative: str) -> None:
        super().__init__(draws)
        self._order = np.argsort(~in_first, kind="stable")
        self._split = np.argsort(self._order)[draws[:, self._order]].astype(np.uint32, order="C")
        self._sizes = np.array([in_first.sum(), (~in_first).sum()])
        self._n1, self._priors, self._alternative = int(self._sizes[0]), priors, alternative
        self._df = self._sizes - 1 + PRIOR_DF
        self._scale = self._sizes / (self._sizes - 1)  # of squared residuals
        self._grid: ScoreGrid | None = None

    def _welch(self, difference: Array, squares: Array) -> tuple[Array, Array]:
        """Return Welch's t and its degrees of freedom. `squares` has a row for each group."""
        parts = (squares + PRIOR_DF * self._priors[:, None]) / (self._df * self._sizes)[:, None]
        variance = parts.sum(axis=0)
        df = 1 / ((parts / variance) ** 2 / self._df[:, None]).sum(axis=0)
        return difference / np.sqrt(variance), df

    def studentised(self, tile: ResampledTile) -> tuple[Array, Array]:
        """Return the observed t of each hypothesis, and its degrees of freedom."""
        first, second = tile.moments
        return self._welch((first[:2] - second[:2]).sum(axis=0), tile.moments[:, 2])

    def observed(self, tile: ResampledTile, size: int) -> tuple[Array, Array, Array]:
        t, df = self.studentised(tile)
        return t, t_pvalue(t, df, self._alternative), df

    def prepare(self, values: Array) -> ResampledTile:
        values, size = values.take(self._order, axis=1), len(values)
        own = np.arange(values.shape[1], dtype=np.uint32)[None]
        pairs = np.zeros(size, np.int64), np.arange(size)
        moments = kernels.statistics.group_moments(values, own, self._n1, *pairs)
        tile = ResampledTile(values, moments, *[values[:0]] * 4)
        if self._grid is None:
            return tile
        residuals = np.empty(values.shape, self._grid.dtype)
        extra = self._factor**2 * PRIOR_DF * (self._priors / (self._df * self._sizes)).sum()
        unit = np.sqrt(moments[:, 2].sum(axis=0) + extra)  # the score does not depend on it
        for k, part in enumerate((np.s_[:, : self._n1], np.s_[:, self._n1 :])):
            centred = values[part] - moments[k, 0, :, None] - moments[k, 1, :, None]
            residuals[part] = centred * (np.sqrt(self._scale[k]) / unit[:, None])
        t = direction(self._alternative) * self.studentised(tile)[0]
        observed = self._grid.place(
            np.sin(np.arctan(t / self._factor))[None].astype(residuals.dtype)
        )
        extras = (extra / unit**2).astype(residuals.dtype)
        return ResampledTile(values, moments, residuals, residuals**2, extras, observed[0])

    def exact(self, tile: ResampledTile, rows: Array, columns: Array) -> tuple[Array, Array]:
        drawn = kernels.statistics.group_moments(tile.values, self._split, self._n1, rows, columns)
        moves = (drawn[:, :2] - tile.moments[:, :2, columns]).sum(axis=1)
        moves *= np.sqrt(self._scale)[:, None]
        t, df = self._welch(moves[0] - moves[1], drawn[:, 2] * self._scale[:, None])
        if (is_observed := rows == 0).any():
            t[is_observed], df[is_observed] = (
                v[columns[is_observed]] for v in self.studentised(tile)
            )
        return t, t_pvalue(t, df, self._alternative)

    @property
    def _factor(self) -> float:
        """The factor by which the tangent of the score is multiplied to give t."""
        return float(np.sqrt(self._df.sum()))

    def set_bins(self, size: int) -> Bins:
        (n_draws, n), fold = self._split.shape, self._alternative == "two-sided"
        limits = t_limits(self._factor, (self._df.min(), self._df.sum()), self._alternative)
        self._grid = grid = ScoreGrid.build(size, limits, 20 * (n + 4), fold)
        cells = (self._split + n * np.arange(n_draws)[:, None]).ravel()
        times = np.bincount(cells, minlength=n_draws * n).reshape(n_draws, n)
        shares = times / np.repeat(self._sizes, self._sizes)
        self._mean_weights = (direction(self._alternative) * shares).astype(grid.dtype)
        factors = self._factor**2 / self._df
        self._square_weights = (shares * np.repeat(factors, self._sizes)).astype(grid.dtype)
        self._factors = np.append(factors, _MIN_LEFT).astype(grid.dtype)
        return grid.bins

    def screen(self, tile: ResampledTile, rows: Rows) -> Array:
        assert self._grid is not None
        weights, squares = self._mean_weights[rows], self._square_weights[rows] @ tile.squares.T
        means, out = (
            np.empty((2, *squares.shape), squares.dtype),
            np.empty(squares.shape, np.uint16),
        )
        for k, part in enumerate((np.s_[:, : self._n1], np.s_[:, self._n1 :])):
            np.matmul(weights[part], tile.residuals[part].T, out=means[k])
        kernels.screen.bin_resampled(
            means, squares, tile.extra, self._factors, self._grid.grid, self._grid.fold, out
        )
        out[np.arange(self.n_draws)[rows] == 0] = tile.observed
        return out
