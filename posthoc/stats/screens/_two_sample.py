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
from posthoc.stats.screens._base import (
    DrawSelection,
    PValueBins,
    Screen,
    make_t_pvalue_range_function,
    sign_of_alternative,
    t_pvalue,
)
from posthoc.stats.screens._product import ProductScreen, ProductTile


class _TwoGroupScreen(ProductScreen):
    """The base of the statistics that compare two groups under permutations of their labels."""

    def __init__(self, draws: Array, *, in_first: Array, alternative: str) -> None:
        super().__init__(draws, alternative)
        # Both are draws × samples: the first group's mask, and the samples sorted by group.
        self.in_first_by_draw = in_first[draws]
        self.samples_by_group = np.argsort(~self.in_first_by_draw, axis=1, kind="stable").astype(
            np.uint32
        )
        self.n1 = int(in_first.sum())
        self.n0 = self.n - self.n1

    def numerator_weights(self) -> Array:
        return (self.in_first_by_draw - self.n1 / self.n) / np.sqrt(self.n1 * self.n0 / self.n)


class StudentScreen(_TwoGroupScreen):
    """Computes Student's two-sample t under permutations of the group labels.

    P-values are binned by the correlation r between the values and the group indicator.
    """

    pools_variances = True

    def pvalue_range_of_scores(self, score: Array) -> tuple[Array, Array]:
        df = self.n - 2
        # Welch's degrees of freedom lie between the smaller group's and the pooled ones.
        min_df = df if self.pools_variances else min(self.n1, self.n0) - 1
        return make_t_pvalue_range_function(
            self.score_to_t_factor(), (min_df, df), self.alternative
        )(score)

    def score_to_t_factor(self) -> float:
        """Return the factor c in t = c r / sqrt(1 − r²), where r is the score that is binned."""
        return np.sqrt(self.n - 2)

    def exact_statistics_and_pvalues(
        self, tile: ProductTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        return self._t_pvalue_and_df(tile, draw_ids, hypothesis_ids)[:2]

    def observed_statistics_pvalues_and_df(
        self, tile: ProductTile, n_hypotheses: int
    ) -> tuple[Array, Array, Array]:
        return self._t_pvalue_and_df(
            tile, np.zeros(n_hypotheses, np.int64), np.arange(n_hypotheses)
        )

    def exact_statistics(self, tile: ProductTile, draw_ids: Array, hypothesis_ids: Array) -> Array:
        return self._t_and_df(tile, draw_ids, hypothesis_ids)[0]

    def _t_and_df(
        self, tile: ProductTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        """Return t and its degrees of freedom, for each pair of a draw and a hypothesis."""
        return kernels.statistics.two_sample_t_and_df(
            tile.values,
            self.samples_by_group,
            self.n1,
            self.pools_variances,
            draw_ids,
            hypothesis_ids,
        )

    def _t_pvalue_and_df(
        self, tile: ProductTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array, Array]:
        """Return t, its p-value and its df, for each pair of a draw and a hypothesis."""
        t, df = self._t_and_df(tile, draw_ids, hypothesis_ids)
        return t, t_pvalue(t, df, self.alternative), df


class WelchScreen(StudentScreen):
    """Computes Welch's t under permutations of the group labels.

    t is a multiple of r / sqrt(1 − r²), so p-values are binned by r = s sqrt(e / D), where:

    - s is the sum of the centred values in the smaller group;
    - e = c1/n1 + c0/n0, with c = 1/(n(n − 1)) for a group of n samples;
    - D is the sum of the squared values, each times its group's c.

    Nothing cancels in D, so r is off by at most 2(n + 4) roundoffs. With equal groups D is constant
    and needs no matrix product.
    """

    pools_variances = False

    def __init__(self, draws: Array, *, in_first: Array, alternative: str) -> None:
        super().__init__(draws, in_first=in_first, alternative=alternative)
        self.c1, self.c0 = 1 / (self.n1 * (self.n1 - 1)), 1 / (self.n0 * (self.n0 - 1))
        self.e = self.c1 / self.n1 + self.c0 / self.n0

    def score_to_t_factor(self) -> float:
        return (1 / self.n1 + 1 / self.n0) / np.sqrt(self.e)

    def numerator_weights(self) -> Array:
        if self.n1 == self.n0:
            return super().numerator_weights()
        # The values are centred, so the first group's sum is minus the second's.
        return np.sqrt(self.e) * (
            self.in_first_by_draw if self.n1 < self.n0 else self.in_first_by_draw - 1
        )

    def denominator_weights(self) -> Array | None:
        return None if self.n1 == self.n0 else np.where(self.in_first_by_draw, self.c1, self.c0)


class WilcoxonScreen(_TwoGroupScreen):
    """Wilcoxon's rank-sum test, by the normal approximation corrected for ties and continuity."""

    exact_needs_lengths = True

    def transform_values(self, values: Array) -> Array:
        return kernels.statistics.centred_ranks(values, np.argsort(values, axis=1))

    def score_offsets(self, lengths: Array) -> Array:
        # The continuity correction of half a rank, on the scale of the score.
        return 0.5 / (lengths * np.sqrt(self.n1 * self.n0 / self.n))

    def _pvalues_from_z_scores(self, z: Array) -> Array:
        """Return the p-values of z statistics that rise with significance."""
        tails = 2 if self.alternative == "two-sided" else 1
        return np.minimum(tails * special.ndtr(-z), 1)

    def pvalue_range_of_scores(self, score: Array) -> tuple[Array, Array]:
        p = self._pvalues_from_z_scores(score * np.sqrt(self.n - 1))
        return p, p

    def exact_statistics_and_pvalues(
        self, tile: ProductTile, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        # The ranks are centred, so their sum is Mann and Whitney's U less its null mean.
        excess = kernels.statistics.first_group_sums(
            tile.values, self.samples_by_group, self.n1, draw_ids, hypothesis_ids
        )
        two_sided = self.alternative == "two-sided"
        directed_excess = (
            np.abs(excess) if two_sided else sign_of_alternative(self.alternative) * excess
        )
        null_sd = tile.lengths[hypothesis_ids] * np.sqrt(
            self.n1 * self.n0 / (self.n * (self.n - 1))
        )
        return excess + self.n1 * self.n0 / 2, self._pvalues_from_z_scores(
            (directed_excess - 0.5) / null_sd
        )


@dataclass(frozen=True)
class UserTestCaller:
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
    """Computes the user's own two-sample test under permutations of the group labels.

    There is no shortcut, so every p-value is computed exactly before it is binned.
    """

    def __init__(self, draws: Array, *, in_first: Array, statistic: UserTestCaller) -> None:
        super().__init__(draws)
        self.in_first_by_draw = in_first[draws]
        self.statistic = statistic

    def prepare_hypothesis_batch(self, values: Array) -> Array:
        return np.ascontiguousarray(values.T)

    def _run_user_test(self, data: Array, in_first: Array) -> tuple[Array, Array]:
        """Return the statistics and p-values of `data` (samples × hypotheses) under one labelling.

        `in_first` is a mask of the first group's samples.
        """
        statistic, p = self.statistic(data[in_first], data[~in_first])
        if np.isnan(p).any():  # leaving these out would depend on the labels, and bias the level
            raise InputError(
                "statistic(x, y) returned NaN for a column that is not constant; it must give a "
                "p-value under every relabelling (return 1 where there is no evidence)"
            )
        return statistic, p

    def exact_statistics_and_pvalues(
        self, tile: Array, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        statistic, p = np.empty((2, len(draw_ids)))
        for draw in np.unique(draw_ids):
            is_this_draw = draw_ids == draw
            statistic[is_this_draw], p[is_this_draw] = self._run_user_test(
                tile[:, hypothesis_ids[is_this_draw]], self.in_first_by_draw[draw]
            )
        return statistic, p

    def build_pvalue_bins(self, n_bins: int) -> PValueBins:
        self.bins = PValueBins.for_exact_pvalues(n_bins)
        return self.bins

    def bin_null_pvalues(self, tile: Array, draw_ids: DrawSelection) -> Array:
        return self.bins.bin_pvalues(
            np.array(
                [self._run_user_test(tile, mask)[1] for mask in self.in_first_by_draw[draw_ids]]
            )
        )
