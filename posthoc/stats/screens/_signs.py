"""The one-sample statistic under sign flips."""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.stats.screens._base import make_t_pvalue_range_function, t_pvalue
from posthoc.stats.screens._product import ProductScreen, ProductTile


class SignFlipScreen(ProductScreen):
    """The one-sample t statistic under sign flips. A draw is a row of 1 and -1."""

    centres_rows = False

    def __init__(self, draws: Array, *, alternative: str) -> None:
        super().__init__(draws, alternative)
        self.signs, self.pvalue_df = draws, self.n - 1

    def numerator_weights(self) -> Array:
        return self.signs / np.sqrt(self.n)

    def pvalue_range_of_scores(self, score: Array) -> tuple[Array, Array]:
        df = self.n - 1
        return make_t_pvalue_range_function(np.sqrt(df), (df, df), self.alternative)(score)

    def exact_statistics(self, tile: ProductTile, draw_ids: Array, hypothesis_ids: Array) -> Array:
        return kernels.statistics.one_sample_t(tile.values, self.signs, draw_ids, hypothesis_ids)

    def exact_statistics_and_pvalues(
        self, tile: ProductTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        t = self.exact_statistics(tile, draw_ids, hypothesis_ids)
        return t, t_pvalue(t, self.n - 1, self.alternative)
