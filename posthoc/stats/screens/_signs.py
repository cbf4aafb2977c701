"""The one-sample statistic under sign flips."""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.stats.screens._base import t_limits, t_pvalue
from posthoc.stats.screens._product import ProductScreen, Tile


class SignScreen(ProductScreen):
    centre = False

    def __init__(self, draws: Array, *, alternative: str) -> None:
        super().__init__(draws, alternative)
        self.signs, self.tail_df = draws, self.n - 1

    def weights(self) -> Array:
        return self.signs / np.sqrt(self.n)

    def limits(self, score: Array) -> tuple[Array, Array]:
        df = self.n - 1
        return t_limits(np.sqrt(df), (df, df), self.alternative)(score)

    def statistics(self, tile: Tile, rows: Array, columns: Array) -> Array:
        return kernels.statistics.one_sample_t(tile.values, self.signs, rows, columns)

    def exact(self, tile: Tile, rows: Array, columns: Array) -> tuple[Array, Array]:
        t = self.statistics(tile, rows, columns)
        return t, t_pvalue(t, self.n - 1, self.alternative)
