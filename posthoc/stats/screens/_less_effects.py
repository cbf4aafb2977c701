"""Any statistic on the data less their fitted effects."""

from collections.abc import Callable
from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.stats.screens._base import Bins, Rows, Screen


class LessEffects(Screen):
    """Takes each hypothesis's effect out of a tile before the screen within sees it."""

    def __init__(
        self, draws: Array, *, screen: Callable[[Array], Screen], weights: Array, regressor: Array
    ) -> None:
        """The effect is the sum of the values with `weights`, and adds that much of `regressor`."""
        super().__init__(draws)
        self._screen, self._weights, self._regressor = screen(draws), weights, regressor

    def prepare(self, values: Array) -> Any:
        effects = np.einsum("ji,i", values, self._weights)
        return self._screen.prepare(values - effects[:, None] * self._regressor)

    def exact(self, tile: Any, rows: Array, columns: Array) -> tuple[Array, Array]:
        statistic, p = self._screen.exact(tile, rows, columns)
        return statistic, np.nan_to_num(p, nan=1.0)  # a perfect fit leaves nothing to test

    def set_bins(self, size: int) -> Bins:
        return self._screen.set_bins(size)

    def screen(self, tile: Any, rows: Rows) -> Array:
        return self._screen.screen(tile, rows)
