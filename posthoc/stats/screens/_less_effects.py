"""Any statistic on the data less their fitted effects."""

from collections.abc import Callable
from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.stats.screens._base import DrawSelection, PValueBins, Screen


class EffectRemovedScreen(Screen):
    """Computes another `Screen`'s statistic on the data less each hypothesis's fitted effect."""

    def __init__(
        self, draws: Array, *, screen: Callable[[Array], Screen], weights: Array, regressor: Array
    ) -> None:
        """Wrap the screen that `screen` builds from the draws.

        The effect is the sum of the values times `weights`, and that multiple of `regressor` is
        subtracted. Both have a value for each sample.
        """
        super().__init__(draws)
        self._inner, self._weights, self._regressor = screen(draws), weights, regressor

    def prepare_hypothesis_batch(self, values: Array) -> Any:
        effects = np.einsum("ji,i", values, self._weights)
        return self._inner.prepare_hypothesis_batch(values - effects[:, None] * self._regressor)

    def exact_statistics_and_pvalues(
        self, tile: Any, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        statistic, p = self._inner.exact_statistics_and_pvalues(tile, draw_ids, hypothesis_ids)
        return statistic, np.nan_to_num(p, nan=1.0)  # a perfect fit leaves nothing to test

    def build_pvalue_bins(self, n_bins: int) -> PValueBins:
        return self._inner.build_pvalue_bins(n_bins)

    def bin_null_pvalues(self, tile: Any, draw_ids: DrawSelection) -> Array:
        return self._inner.bin_null_pvalues(tile, draw_ids)
