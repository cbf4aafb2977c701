"""Welch's test on moderated variances, under the bootstrap within groups."""

from dataclasses import dataclass

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.stats.screens._base import (
    DrawSelection,
    PValueBins,
    ScoreGrid,
    Screen,
    make_t_pvalue_range_function,
    sign_of_alternative,
    t_pvalue,
)

# The weight of a group's prior variance, in degrees of freedom. With it, the error rate on real
# noise was 2 to 4% at α = 10%; without shrinking, the test mostly certifies far less.
_PRIOR_DF = 4
# A score is trusted if at least this share of a resample's squares remains once its means are
# taken out. It is then within 20(n + 4) unit roundoffs.
_MIN_REMAINING_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class BootstrapTile:
    """The data of a batch of hypotheses, prepared for the bootstrap.

    The last four fields serve only to bin p-values quickly, and are empty until bins are set up.
    """

    values: Array  # hypotheses × samples, the first group first
    # Groups × 3 × hypotheses: a shift, the mean less that shift, and the centred sum of squares.
    moments: Array
    residuals: Array  # the values less their group's mean, scaled
    squares: Array  # of `residuals`
    # What the priors add to the score's squared denominator, on the scale of `squares`.
    prior_squares: Array
    observed_bins: Array


class BootstrapScreen(Screen):
    """Computes Welch's t on shrunken variances, under the bootstrap within groups.

    A draw gives each sample the residual of a random sample of its own group. The first draw stands
    for the observed data. Residuals are scaled by sqrt(n/(n − 1)), and each group's variance is
    shrunk towards a fixed prior variance. Three matrix products bin the p-values of all draws.
    """

    def __init__(
        self, draws: Array, *, in_first: Array, prior_variances: Array, alternative: str
    ) -> None:
        super().__init__(draws)
        # Sort the samples by group, and restate the draws as positions in that order.
        self._group_order = np.argsort(~in_first, kind="stable")
        self._sorted_draws = np.argsort(self._group_order)[draws[:, self._group_order]].astype(
            np.uint32, order="C"
        )
        self._group_sizes = np.array([in_first.sum(), (~in_first).sum()])
        self._n1 = int(self._group_sizes[0])
        self._prior_variances, self._alternative = prior_variances, alternative
        self._df = self._group_sizes - 1 + _PRIOR_DF
        self._bessel_factors = self._group_sizes / (self._group_sizes - 1)
        self._grid: ScoreGrid | None = None

    def _welch_t_and_df(self, difference: Array, squares: Array) -> tuple[Array, Array]:
        """Return Welch's t on the shrunken variances, and its Satterthwaite degrees of freedom.

        `difference` is that of the means, and `squares` has a row of sums of squares for each
        group.
        """
        total_squares = squares + _PRIOR_DF * self._prior_variances[:, None]
        variances_of_means = total_squares / (self._df * self._group_sizes)[:, None]
        variance = variances_of_means.sum(axis=0)
        df = 1 / ((variances_of_means / variance) ** 2 / self._df[:, None]).sum(axis=0)
        return difference / np.sqrt(variance), df

    def _observed_t_and_df(self, tile: BootstrapTile) -> tuple[Array, Array]:
        """Return the observed t of each hypothesis, and its degrees of freedom."""
        first, second = tile.moments
        return self._welch_t_and_df((first[:2] - second[:2]).sum(axis=0), tile.moments[:, 2])

    def observed_statistics_pvalues_and_df(
        self, tile: BootstrapTile, n_hypotheses: int
    ) -> tuple[Array, Array, Array]:
        t, df = self._observed_t_and_df(tile)
        return t, t_pvalue(t, df, self._alternative), df

    def prepare_hypothesis_batch(self, values: Array) -> BootstrapTile:
        values, n_hypotheses = values.take(self._group_order, axis=1), len(values)
        identity = np.arange(values.shape[1], dtype=np.uint32)[None]
        pairs = np.zeros(n_hypotheses, np.int64), np.arange(n_hypotheses)
        moments = kernels.statistics.group_means_and_centred_squares(
            values, identity, self._n1, *pairs
        )
        tile = BootstrapTile(values, moments, *[values[:0]] * 4)
        if self._grid is None:
            return tile
        residuals = np.empty(values.shape, self._grid.dtype)
        prior_squares = (
            self._score_to_t_factor**2
            * _PRIOR_DF
            * (self._prior_variances / (self._df * self._group_sizes)).sum()
        )
        # The score does not depend on a row's scale.
        row_scales = np.sqrt(moments[:, 2].sum(axis=0) + prior_squares)
        for k, part in enumerate((np.s_[:, : self._n1], np.s_[:, self._n1 :])):
            centred = values[part] - moments[k, 0, :, None] - moments[k, 1, :, None]
            residuals[part] = centred * (np.sqrt(self._bessel_factors[k]) / row_scales[:, None])
        # The first draw stands for the observed data, so its bins come from the observed t.
        t = sign_of_alternative(self._alternative) * self._observed_t_and_df(tile)[0]
        observed_bins = self._grid.bin_scores(
            np.sin(np.arctan(t / self._score_to_t_factor))[None].astype(residuals.dtype)
        )
        scaled_prior_squares = (prior_squares / row_scales**2).astype(residuals.dtype)
        return BootstrapTile(
            values, moments, residuals, residuals**2, scaled_prior_squares, observed_bins[0]
        )

    def exact_statistics_and_pvalues(
        self, tile: BootstrapTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        drawn_moments = kernels.statistics.group_means_and_centred_squares(
            tile.values, self._sorted_draws, self._n1, draw_ids, hypothesis_ids
        )
        # A resample's mean less the observed one is the mean of its resampled residuals.
        mean_residuals = (drawn_moments[:, :2] - tile.moments[:, :2, hypothesis_ids]).sum(axis=1)
        mean_residuals *= np.sqrt(self._bessel_factors)[:, None]
        t, df = self._welch_t_and_df(
            mean_residuals[0] - mean_residuals[1],
            drawn_moments[:, 2] * self._bessel_factors[:, None],
        )
        if (is_observed := draw_ids == 0).any():
            t[is_observed], df[is_observed] = (
                v[hypothesis_ids[is_observed]] for v in self._observed_t_and_df(tile)
            )
        return t, t_pvalue(t, df, self._alternative)

    @property
    def _score_to_t_factor(self) -> float:
        """The factor c in t = c r / sqrt(1 − r²), where r is the score that is binned."""
        return float(np.sqrt(self._df.sum()))

    def build_pvalue_bins(self, n_bins: int) -> PValueBins:
        (n_draws, n), two_sided = self._sorted_draws.shape, self._alternative == "two-sided"
        limits = make_t_pvalue_range_function(
            self._score_to_t_factor, (self._df.min(), self._df.sum()), self._alternative
        )
        self._grid = grid = ScoreGrid.build(n_bins, limits, 20 * (n + 4), two_sided)
        # Count how often each draw takes each sample. Its means are then matrix products.
        flat_indices = (self._sorted_draws + n * np.arange(n_draws)[:, None]).ravel()
        counts = np.bincount(flat_indices, minlength=n_draws * n).reshape(n_draws, n)
        shares = counts / np.repeat(self._group_sizes, self._group_sizes)
        self._mean_weights = (sign_of_alternative(self._alternative) * shares).astype(grid.dtype)
        factors = self._score_to_t_factor**2 / self._df
        self._denominator_weights = (shares * np.repeat(factors, self._group_sizes)).astype(
            grid.dtype
        )
        self._kernel_factors = np.append(factors, _MIN_REMAINING_SHARE).astype(grid.dtype)
        return grid.bins

    def bin_null_pvalues(self, tile: BootstrapTile, draw_ids: DrawSelection) -> Array:
        assert self._grid is not None
        weights = self._mean_weights[draw_ids]
        squares = self._denominator_weights[draw_ids] @ tile.squares.T
        means = np.empty((2, *squares.shape), squares.dtype)
        out = np.empty(squares.shape, np.uint16)
        for k, part in enumerate((np.s_[:, : self._n1], np.s_[:, self._n1 :])):
            np.matmul(weights[part], tile.residuals[part].T, out=means[k])
        kernels.screen.bin_bootstrap_scores(
            means,
            squares,
            tile.prior_squares,
            self._kernel_factors,
            self._grid.kernel_parameters,
            self._grid.two_sided,
            out,
        )
        out[np.arange(self.n_draws)[draw_ids] == 0] = tile.observed_bins
        return out
