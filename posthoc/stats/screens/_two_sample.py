"""The two-sample statistics under relabelling.

With each column centred and of length 1, every statistic here rises with a score in [-1, 1] that
matrix products give for all draws at once. A sum of n rounded products is off by at most n + 2
unit roundoffs times the product of the two lengths, which bounds the score's error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._checks import as_floats
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.stats.screens._base import Bins, Rows, Screen, direction, t_limits, t_pvalue
from posthoc.stats.screens._product import ProductScreen, Tile


class _GroupScreen(ProductScreen):
    def __init__(self, draws: Array, *, in_first: Array, alternative: str) -> None:
        super().__init__(draws, alternative)
        self.member = in_first[draws]
        self.split = np.argsort(~self.member, axis=1, kind="stable").astype(np.uint32)
        self.n1 = int(in_first.sum())
        self.n0 = self.n - self.n1

    def weights(self) -> Array:
        return (self.member - self.n1 / self.n) / np.sqrt(self.n1 * self.n0 / self.n)


class StudentScreen(_GroupScreen):
    pooled = True

    def limits(self, score: Array) -> tuple[Array, Array]:
        df = self.n - 2
        least = df if self.pooled else min(self.n1, self.n0) - 1
        return t_limits(self.factor(), (least, df), self.alternative)(score)

    def factor(self) -> float:
        return np.sqrt(self.n - 2)

    def exact(self, tile: Tile, rows: Array, columns: Array) -> tuple[Array, Array]:
        return self._test(tile, rows, columns)[:2]

    def observed(self, tile: Tile, size: int) -> tuple[Array, Array, Array]:
        return self._test(tile, np.zeros(size, np.int64), np.arange(size))

    def statistics(self, tile: Tile, rows: Array, columns: Array) -> Array:
        return self._t_and_df(tile, rows, columns)[0]

    def _t_and_df(self, tile: Tile, rows: Array, columns: Array) -> tuple[Array, Array]:
        return kernels.statistics.two_sample_t(
            tile.values, self.split, self.n1, self.pooled, rows, columns
        )

    def _test(self, tile: Tile, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
        t, df = self._t_and_df(tile, rows, columns)
        return t, t_pvalue(t, df, self.alternative), df


class WelchScreen(StudentScreen):
    """Welch's t is a multiple of tangent(r), for r = s sqrt(e) / sqrt(D).

    Here s is the sum over the smaller group, e = c1/n1 + c0/n0 with c = 1/(n(n − 1)) for each
    group, and D is the sum of the squares weighted by their group's c. Nothing cancels in D, so r
    is off by at most 2(n + 4) roundoffs. With equal groups D is constant and needs no product.
    """

    pooled = False

    def __init__(self, draws: Array, *, in_first: Array, alternative: str) -> None:
        super().__init__(draws, in_first=in_first, alternative=alternative)
        self.c1, self.c0 = 1 / (self.n1 * (self.n1 - 1)), 1 / (self.n0 * (self.n0 - 1))
        self.e = self.c1 / self.n1 + self.c0 / self.n0

    def factor(self) -> float:
        return (1 / self.n1 + 1 / self.n0) / np.sqrt(self.e)

    def weights(self) -> Array:
        if self.n1 == self.n0:
            return super().weights()
        return np.sqrt(self.e) * (self.member if self.n1 < self.n0 else self.member - 1)

    def square_weights(self) -> Array | None:
        return None if self.n1 == self.n0 else np.where(self.member, self.c1, self.c0)


class WilcoxonScreen(_GroupScreen):
    """The normal approximation, with corrections for ties and continuity."""

    exact_needs_lengths = True

    def transform(self, values: Array) -> Array:
        return kernels.statistics.centred_ranks(values, np.argsort(values, axis=1))

    def offsets(self, lengths: Array) -> Array:
        return 0.5 / (lengths * np.sqrt(self.n1 * self.n0 / self.n))

    def _pvalue(self, z: Array) -> Array:
        tails = 2 if self.alternative == "two-sided" else 1
        return np.minimum(tails * special.ndtr(-z), 1)

    def limits(self, score: Array) -> tuple[Array, Array]:
        p = self._pvalue(score * np.sqrt(self.n - 1))
        return p, p

    def exact(self, tile: Tile, rows: Array, columns: Array) -> tuple[Array, Array]:
        excess = kernels.statistics.group_sums(tile.values, self.split, self.n1, rows, columns)
        two_sided = self.alternative == "two-sided"
        towards = np.abs(excess) if two_sided else direction(self.alternative) * excess
        spread = tile.lengths[columns] * np.sqrt(self.n1 * self.n0 / (self.n * (self.n - 1)))
        return excess + self.n1 * self.n0 / 2, self._pvalue((towards - 0.5) / spread)


@dataclass(frozen=True)
class UserStatistic:
    """Calls a user's two-sample test, and returns its statistics and checked p-values."""

    function: Callable[..., Any]
    alternative: str

    def __call__(self, first: Array, second: Array) -> tuple[Array, Array]:
        options = {} if self.alternative == "two-sided" else {"alternative": self.alternative}
        try:
            result = self.function(first, second, **options)
        except TypeError as error:
            if "'alternative'" not in str(error):
                raise
            raise InputError(
                "statistic must take the keyword alternative, to be used with a one-sided one"
            ) from error
        statistic, p = np.full(first.shape[1], np.nan), result
        if hasattr(result, "pvalue"):
            statistic, p = getattr(result, "statistic", statistic), result.pvalue
        elif isinstance(result, tuple) and len(result) == 2:
            statistic, p = result
        p = as_floats(p, "the result of statistic")
        if p.shape != first.shape[1:] or (p < 0).any() or (p > 1).any():
            raise InputError(
                "statistic(x, y) must return a p-value in [0, 1] for each column of x and y; "
                f"for {first.shape[1]} columns it gave shape {p.shape}, starting {p.ravel()[:3]}"
            )
        return np.asarray(statistic, dtype=float), p


class UserScreen(Screen):
    """A function of the two groups' data. It has no shortcut, so the screen is exact too."""

    def __init__(self, draws: Array, *, in_first: Array, statistic: UserStatistic) -> None:
        super().__init__(draws)
        self.member = in_first[draws]
        self.statistic = statistic

    def prepare(self, values: Array) -> Array:
        return np.ascontiguousarray(values.T)

    def _evaluate(self, data: Array, member: Array) -> tuple[Array, Array]:
        statistic, p = self.statistic(data[member], data[~member])
        if np.isnan(p).any():  # leaving these out would depend on the labels, and bias the level
            raise InputError(
                "statistic(x, y) returned NaN for a column that is not constant; it must give a "
                "p-value under every relabelling (return 1 where there is no evidence)"
            )
        return statistic, p

    def exact(self, tile: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        statistic, p = np.empty((2, len(rows)))
        for row in np.unique(rows):
            here = rows == row
            statistic[here], p[here] = self._evaluate(tile[:, columns[here]], self.member[row])
        return statistic, p

    def set_bins(self, size: int) -> Bins:
        self.bins = Bins.of_pvalues(size)
        return self.bins

    def screen(self, tile: Array, rows: Rows) -> Array:
        return self.bins.place(np.array([self._evaluate(tile, m)[1] for m in self.member[rows]]))
