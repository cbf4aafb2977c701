"""Screens whose score is a matrix product of the draws with the standardised data."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from posthoc._types import Array
from posthoc.stats.screens._base import (
    DrawSelection,
    PValueBins,
    ScoreGrid,
    Screen,
    sign_of_alternative,
)
from posthoc.stats.screens._scaling import rescale_extreme_hypotheses, scale_to_unit_length


@dataclass(frozen=True, eq=False)
class ProductTile:
    """The data of a batch of hypotheses (hypotheses × samples), as given and at length 1."""

    values: Array
    lengths: Array  # of each row, after any centring
    unit_rows: Array  # the rows at length 1, in the screen's precision
    squares: Array | None  # of `unit_rows`, if the score has a denominator
    offsets: Array | None  # what is subtracted from each hypothesis's score


class ProductScreen(Screen):
    """The base of the statistics whose p-values can be binned by one or two matrix products.

    The p-value follows from a correlation-like score. With u a hypothesis's values scaled to length
    1, the score under a draw is (weights · u) / sqrt(denominator_weights · u²) − offset. The
    denominator and the offset are optional.
    """

    centres_rows = True
    exact_needs_lengths = False

    def __init__(self, draws: Array, alternative: str) -> None:
        super().__init__(draws)
        self.n = draws.shape[1]
        self.alternative = alternative
        self._weights = np.empty((0, self.n))
        self._denominator_weights: Array | None = None

    @abstractmethod
    def numerator_weights(self) -> Array:
        """Return each draw's weights on the samples, as draws × samples.

        Their product with a hypothesis's values, scaled to length 1, is the numerator of its score.
        """

    @abstractmethod
    def pvalue_range_of_scores(self, score: Array) -> tuple[Array, Array]:
        """Return the least and the greatest p-value that go with each score."""

    def denominator_weights(self) -> Array | None:
        """Return each draw's weights on the squared values, as draws × samples.

        The weighted sum is the square of the score's denominator. None means that there is none.
        """
        return None

    def score_offsets(self, lengths: Array) -> Array | None:
        """Return what to subtract from each hypothesis's score, given its row's length, or None."""
        return None

    def transform_values(self, values: Array) -> Array:
        """Return the values that the statistic is computed on, such as ranks. May work in place."""
        rescale_extreme_hypotheses(values)
        return values

    def build_pvalue_bins(self, n_bins: int) -> PValueBins:
        two_sided = self.alternative == "two-sided"
        # Every subclass's score is within 3(n + 4) unit roundoffs.
        self._grid = ScoreGrid.build(
            n_bins, self.pvalue_range_of_scores, 3 * (self.n + 4), two_sided
        )
        self._weights = (sign_of_alternative(self.alternative) * self.numerator_weights()).astype(
            self._grid.dtype
        )
        squares = self.denominator_weights()
        self._denominator_weights = None if squares is None else squares.astype(self._grid.dtype)
        return self._grid.bins

    def prepare_hypothesis_batch(self, values: Array) -> ProductTile:
        values = self.transform_values(values)
        if not len(self._weights) and not self.exact_needs_lengths:
            # There are no bins yet, so only the exact statistic will be computed.
            return ProductTile(values, values[:0, 0], values[:0], None, None)
        unit_rows = np.empty(values.shape, self._weights.dtype)
        lengths = scale_to_unit_length(values, self.centres_rows, unit_rows)
        squares = None if self._denominator_weights is None else unit_rows * unit_rows
        offsets = self.score_offsets(lengths)
        offsets = None if offsets is None else offsets.astype(unit_rows.dtype)
        return ProductTile(values, lengths, unit_rows, squares, offsets)

    def bin_null_pvalues(self, tile: ProductTile, draw_ids: DrawSelection) -> Array:
        squares = None
        if self._denominator_weights is not None and tile.squares is not None:
            squares = self._denominator_weights[draw_ids] @ tile.squares.T
        return self._grid.bin_scores(
            self._weights[draw_ids] @ tile.unit_rows.T, squares, tile.offsets
        )
