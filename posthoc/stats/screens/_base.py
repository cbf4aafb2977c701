"""The interface between a test statistic and the calibration, and helpers to implement it.

To screen is to place every p-value under every draw in a bin, by matrix products. Only the few that
matter are then computed exactly. A tile is the data of a batch of hypotheses, and a score is a
correlation-like number in [-1, 1] that rises with significance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._types import Array

DrawSelection: TypeAlias = slice | Array  # picks some of a screen's draws

# These are judgements, which affect speed and memory but no result.
_SMALLEST_BINNED_P = 1e-12  # smaller p-values share a bin, which keeps the other bins narrow
_MIN_RANGE_TO_ERROR_RATIO = 256  # float32 is used if the scores' range is this many of its errors
_MAX_CACHED_BYTES = 1 << 28


@dataclass(frozen=True, eq=False)
class PValueBins:
    """The range of p-values that each bin of a histogram of null p-values can hold.

    A p-value in bin j lies in [lowest[j], highest[j]]. Bin 0 is for p-values that could not be
    placed, and so may be anything. The others run from the smallest p-values to the largest.
    """

    lowest: Array
    highest: Array

    @classmethod
    def from_pvalue_ranges(cls, lowest: Array, highest: Array) -> "PValueBins":
        """Build bins from the least and the greatest p-value of bins 1, 2, ….

        Bin 0 is added, the first of the others is extended down to 0, and the last up to 1.
        """
        # The limits are themselves rounded, so widen them slightly.
        lowest = np.concatenate([[0.0, 0.0], lowest[1:] * (1 - 1e-9)])
        highest = np.concatenate([[1.0], highest[:-1] * (1 + 1e-9), [1.0]])
        return cls(lowest, np.minimum(highest, 1.0))

    @classmethod
    def for_exact_pvalues(cls, n_bins: int) -> "PValueBins":
        """Return `n_bins` bins whose edges are evenly spaced in the fourth root of p.

        They are for p-values that are known exactly, and match `kernels.screen.bin_pvalues`.
        """
        edges = np.linspace(0, 1, n_bins) ** 4
        return cls.from_pvalue_ranges(edges[:-1], edges[1:])

    def widen_and_map_bins(
        self, others: Sequence["PValueBins"]
    ) -> tuple["PValueBins", list[Array]]:
        """Return these bins, widened so that each bin of the `others` fits in one of them.

        Also return an array for each of the `others`, which maps its bins to the widened bins.
        """
        lowest, highest, bin_maps = self.lowest.copy(), self.highest.copy(), []
        for other in others:
            is_same = np.array_equal(other.lowest, self.lowest)
            bin_map = (
                np.arange(len(lowest)) if is_same else self.bin_pvalues(other.lowest).astype(int)
            )
            bin_map[0] = 0
            np.minimum.at(lowest, bin_map, other.lowest)
            np.maximum.at(highest, bin_map, other.highest)
            bin_maps.append(bin_map)
        # Keep the upper limits in rising order.
        highest[1:] = np.maximum.accumulate(highest[1:])
        return PValueBins(lowest, highest), bin_maps

    def bin_pvalues(self, p: Array) -> Array:
        """Return the bin of each exact p-value."""
        return np.maximum(np.searchsorted(self.lowest, p, side="right") - 1, 1).astype(np.uint16)


class Screen(ABC):
    """Computes a test statistic under a fixed list of null draws, roughly or exactly.

    `bin_null_pvalues` quickly places every p-value in a histogram bin, and
    `exact_statistics_and_pvalues` computes the few that matter. Both work on a tile, which is the
    data of a batch of hypotheses as `prepare_hypothesis_batch` returns it.
    """

    pvalue_df: float = np.nan  # the p-values' degrees of freedom, if all hypotheses share them

    def __init__(self, draws: Array) -> None:
        self.n_draws = len(draws)

    @abstractmethod
    def prepare_hypothesis_batch(self, values: Array) -> Any:
        """Preprocess the data of a batch of hypotheses, and return what the other methods need.

        `values` is hypotheses × samples, and may be overwritten. The result is the `tile` argument
        of those methods.
        """

    @abstractmethod
    def exact_statistics_and_pvalues(
        self, tile: Any, draw_ids: Array, hypothesis_ids: Array
    ) -> tuple[Array, Array]:
        """Return the exact statistic and p-value of chosen pairs of a draw and a hypothesis.

        Pair i is the draw `draw_ids[i]` with the hypothesis `hypothesis_ids[i]`. `tile` has the
        data, from `prepare_hypothesis_batch`.
        """

    def exact_statistics(self, tile: Any, draw_ids: Array, hypothesis_ids: Array) -> Array:
        """Return the exact statistics alone, since their p-values often cost more to compute."""
        return self.exact_statistics_and_pvalues(tile, draw_ids, hypothesis_ids)[0]

    def observed_statistics_pvalues_and_df(
        self, tile: Any, n_hypotheses: int
    ) -> tuple[Array, Array, Array | float]:
        """Return each hypothesis's statistic, p-value and degrees of freedom under the first draw.

        Those are the observed ones, since the first draw is the identity.
        """
        first_draw = np.zeros(n_hypotheses, np.int64)
        return *self.exact_statistics_and_pvalues(
            tile, first_draw, np.arange(n_hypotheses)
        ), self.pvalue_df

    @abstractmethod
    def build_pvalue_bins(self, n_bins: int) -> PValueBins:
        """Set up `n_bins` histogram bins for the p-values, and return the range of each bin."""

    @abstractmethod
    def bin_null_pvalues(self, tile: Any, draw_ids: DrawSelection) -> Array:
        """Return the histogram bin of every p-value under these draws, as draws × hypotheses.

        `tile` has the data, from `prepare_hypothesis_batch`. `build_pvalue_bins` must have been
        called before that.
        """


@dataclass(frozen=True, eq=False)
class ScoreGrid:
    """Evenly spaced bins for a correlation-like score in [-1, 1] that rises with significance.

    `kernel_parameters` has four numbers for the binning kernels: the score at the top of bin 1, the
    number of bins per unit of score, the first bin (1), and the last. If `two_sided`, the absolute
    score is binned.
    """

    bins: PValueBins
    kernel_parameters: Array
    two_sided: bool

    @classmethod
    def build(
        cls,
        n_bins: int,
        pvalue_limits: Callable[[Array], tuple[Array, Array]],
        roundoffs: float,
        two_sided: bool,
        dtype: type | None = None,
        max_score: float = 1.0,
    ) -> "ScoreGrid":
        """Build `n_bins` bins of scores, with p-value ranges that allow for rounding error.

        `pvalue_range_of_scores` maps scores to their least and greatest p-values. `roundoffs`
        bounds the error of a computed score, in units of the float type's roundoff. The ranges are
        widened by that error. Without `dtype`, float32 is chosen if the error is then small beside
        the scores' range. If no score can exceed `max_score`, the error is smaller by that factor.
        """
        # The grid's top is the first trial score whose p-value is surely negligible. The trials are
        # dense near 0 and near 1.
        trial_scores = 1 - np.linspace(1, 0, 65) ** 2
        trial_scores = np.unique(np.concatenate([trial_scores, np.geomspace(1e-5, 0.1, 31)]))
        extreme_scores = trial_scores[pvalue_limits(trial_scores)[1] < _SMALLEST_BINNED_P]
        top = float(extreme_scores[0]) if len(extreme_scores) else 1.0
        # One-sided scores below the bottom share the last bin.
        bottom = 0.0 if two_sided else -top / 2
        width = (top - bottom) / (n_bins - 1)
        roundoffs = (roundoffs + 16) * max(max_score, top)  # with the binning's own arithmetic
        if dtype is None:
            is_float32_enough = roundoffs * 2.0**-24 < (top - bottom) / _MIN_RANGE_TO_ERROR_RATIO
            dtype = np.float32 if is_float32_enough else np.float64
        margin = roundoffs * float(np.finfo(dtype).eps) / 2 + 1e-12
        edges = top - width * np.arange(n_bins)
        # A bin's p-values are those of its edges, moved outwards by the rounding error.
        min_score = 0.0 if two_sided else -1.0
        lowest = pvalue_limits(np.clip(edges[:-1] + margin, min_score, 1))[0]
        highest = pvalue_limits(np.clip(edges[1:] - margin, min_score, 1))[1]
        parameters: Array = np.array([top, 1 / width, 1, n_bins - 1], dtype)
        return cls(PValueBins.from_pvalue_ranges(lowest, highest), parameters, two_sided)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The precision in which the scores are to be computed."""
        return self.kernel_parameters.dtype

    def bin_scores(
        self, scores: Array, squares: Array | None = None, offsets: Array | None = None
    ) -> Array:
        """Return the bin of each `scores / sqrt(squares) - offsets`, as draws × hypotheses.

        `squares` has the shape of `scores`, and `offsets` has a value for each hypothesis.
        """
        out = np.empty(scores.shape, np.uint16)
        kernels.screen.bin_scores(
            scores, squares, offsets, self.kernel_parameters, self.two_sided, out
        )
        return out


def sign_of_alternative(alternative: str) -> int:
    """Return -1 for the alternative "less", and else 1.

    In a one-sided test, sign × t then rises with significance.
    """
    return -1 if alternative == "less" else 1


def t_pvalue(t: Array, df: Array | float, alternative: str) -> Array:
    """Return the p-values of t statistics on `df` degrees of freedom, for this alternative."""
    if alternative == "two-sided":
        return 2 * special.stdtr(df, -np.abs(t))
    return special.stdtr(df, -sign_of_alternative(alternative) * t)


def f_pvalue(f: Array, q: int, df: Array | float, sphericity: float) -> Array:
    """Return the p-values of F statistics on `q` and `df` degrees of freedom.

    Both degrees of freedom are first multiplied by `sphericity`, the Greenhouse-Geisser ε.
    """
    return special.fdtrc(sphericity * q, sphericity * df, f)


class DrawnRegressorCache:
    """A cache of the regressors under each draw, as regressors × draws × samples.

    `compute` returns them for some of the draws. If they would take too much memory, nothing is
    cached and it is called at each look-up.
    """

    def __init__(
        self, compute: Callable[[DrawSelection], Array], n_draws: int, dtype: np.dtype[Any]
    ) -> None:
        q, _, n = compute(slice(1)).shape
        is_cached = q * n_draws * n * dtype.itemsize <= _MAX_CACHED_BYTES
        # `compute` refers to the screen, and that cycle would keep the vectors alive after it.
        self._compute = None if is_cached else compute
        self._cache = np.empty((q, n_draws * is_cached, n), dtype)
        # Fill the cache about a million values at a time, to keep the temporary arrays small.
        step = 1 + (1 << 20) // (q * n)
        for start in range(0, self._cache.shape[1], step):
            self._cache[:, start : start + step] = compute(slice(start, start + step))

    def __getitem__(self, draw_ids: DrawSelection) -> Array:
        if self._compute is None:
            return self._cache[:, draw_ids]
        return self._compute(draw_ids).astype(self._cache.dtype, copy=False)


def unscaled_t_from_correlation(score: Array) -> Array:
    """Return r / sqrt(1 − r²), which turns a correlation into a t statistic, up to a factor."""
    with np.errstate(divide="ignore"):
        return score / np.sqrt((1 - score) * (1 + score))


def make_t_pvalue_range_function(
    factor: float, df_range: tuple[float, float], alternative: str
) -> Callable[[Array], tuple[Array, Array]]:
    """Return a function from scores to their least and greatest p-values.

    The statistic is t = factor × r / sqrt(1 − r²) for a score r, and `df_range` has the least and
    the greatest of its degrees of freedom.
    """
    # A score already rises with significance, whichever side is tested.
    side = "two-sided" if alternative == "two-sided" else "greater"

    def pvalue_limits(score: Array) -> tuple[Array, Array]:
        """Return the least and the greatest p-value of each score."""
        pvalues = [
            t_pvalue(factor * unscaled_t_from_correlation(score), df, side) for df in set(df_range)
        ]
        return np.min(pvalues, axis=0), np.max(pvalues, axis=0)

    return pvalue_limits
