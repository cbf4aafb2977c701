"""Screens whose score is a matrix product of the draws with the standardised data."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from posthoc._types import Array
from posthoc.stats.screens._base import Bins, Rows, ScoreGrid, Screen, direction
from posthoc.stats.screens._scaling import rescale, standardise


@dataclass(frozen=True, eq=False)
class Tile:
    """Hypotheses × samples, in the forms that the exact statistic and the screen need."""

    values: Array
    lengths: Array
    unit: Array
    squares: Array | None
    offsets: Array | None


class ProductScreen(Screen):
    """The score is (weights · unit) / sqrt(square_weights · unit²) − offset."""

    centre = True
    exact_needs_lengths = False

    def __init__(self, draws: Array, alternative: str) -> None:
        super().__init__(draws)
        self.n = draws.shape[1]
        self.alternative = alternative
        self._weights = np.empty((0, self.n))
        self._square_weights: Array | None = None

    @abstractmethod
    def weights(self) -> Array:
        """Return the weights, as draws × samples, scaled so that the score lies in [-1, 1]."""

    @abstractmethod
    def limits(self, score: Array) -> tuple[Array, Array]:
        """Return the least and the greatest p-value that go with each score."""

    def square_weights(self) -> Array | None:
        return None

    def offsets(self, lengths: Array) -> Array | None:
        return None

    def transform(self, values: Array) -> Array:
        rescale(values)
        return values

    def set_bins(self, size: int) -> Bins:
        fold = self.alternative == "two-sided"
        self._grid = ScoreGrid.build(size, self.limits, 3 * (self.n + 4), fold)
        self._weights = (direction(self.alternative) * self.weights()).astype(self._grid.dtype)
        squares = self.square_weights()
        self._square_weights = None if squares is None else squares.astype(self._grid.dtype)
        return self._grid.bins

    def prepare(self, values: Array) -> Tile:
        values = self.transform(values)
        if not len(self._weights) and not self.exact_needs_lengths:
            return Tile(values, values[:0, 0], values[:0], None, None)  # there is no screen yet
        unit = np.empty(values.shape, self._weights.dtype)
        lengths = standardise(values, self.centre, unit)
        squares = None if self._square_weights is None else unit * unit
        offsets = self.offsets(lengths)
        offsets = None if offsets is None else offsets.astype(unit.dtype)
        return Tile(values, lengths, unit, squares, offsets)

    def screen(self, tile: Tile, rows: Rows) -> Array:
        squares = None
        if self._square_weights is not None and tile.squares is not None:
            squares = self._square_weights[rows] @ tile.squares.T
        return self._grid.place(self._weights[rows] @ tile.unit.T, squares, tile.offsets)
