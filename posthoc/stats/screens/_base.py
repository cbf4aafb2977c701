"""What a statistic offers the calibration engine: a quick screen, and exact p-values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._types import Array

Rows: TypeAlias = slice | Array

_SMALLEST_BINNED_P = 1e-12
_MAX_KEPT_BYTES = 1 << 28


@dataclass(frozen=True, eq=False)
class Bins:
    """The range of p-values that each bin of a screen can hold.

    A p-value in bin j lies in [lowest[j], highest[j]]. Bin 0 is for those that could be anything.
    """

    lowest: Array
    highest: Array

    @classmethod
    def between(cls, lowest: Array, highest: Array) -> "Bins":
        """Build bins from the limits of bins 1, 2, …, of which the first and last are
        open-ended.
        """
        lowest = np.concatenate([[0.0, 0.0], lowest[1:] * (1 - 1e-9)])
        highest = np.concatenate([[1.0], highest[:-1] * (1 + 1e-9), [1.0]])
        return cls(lowest, np.minimum(highest, 1.0))

    @classmethod
    def of_pvalues(cls, size: int) -> "Bins":
        """Bins for p-values that are known exactly, as `kernels.screen.bin_pvalues` fills them."""
        edges = np.linspace(0, 1, size) ** 4
        return cls.between(edges[:-1], edges[1:])

    def widened_to_hold(self, others: Sequence["Bins"]) -> tuple["Bins", list[Array]]:
        """Return these bins, widened so that each bin of the `others` fits in one of them.

        Also return, for each of the others, the widened bin that holds each of its own.
        """
        lowest, highest, found = self.lowest.copy(), self.highest.copy(), []
        for own in others:
            is_same = np.array_equal(own.lowest, self.lowest)
            places = np.arange(len(lowest)) if is_same else self.place(own.lowest).astype(int)
            places[0] = 0
            np.minimum.at(lowest, places, own.lowest)
            np.maximum.at(highest, places, own.highest)
            found.append(places)
        highest[1:] = np.maximum.accumulate(highest[1:])
        return Bins(lowest, highest), found

    def place(self, p: Array) -> Array:
        """Return the bin of each exact p-value."""
        return np.maximum(np.searchsorted(self.lowest, p, side="right") - 1, 1).astype(np.uint16)


class Screen(ABC):
    """A test statistic under a fixed list of draws from the null.

    `screen` quickly places each p-value in a bin, and `exact` computes the few that matter.
    """

    tail_df: float = np.nan  # of a t statistic, where all hypotheses have the same

    def __init__(self, draws: Array) -> None:
        self.n_draws = len(draws)

    @abstractmethod
    def prepare(self, values: Array) -> Any:
        """Turn raw data, hypotheses × samples, into a tile for the methods below."""

    @abstractmethod
    def exact(self, tile: Any, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return the statistic and p-value of hypothesis `columns[i]` under draw `rows[i]`."""

    def statistics(self, tile: Any, rows: Array, columns: Array) -> Array:
        """Return the statistics of `exact` alone. Their p-values often cost more than they do."""
        return self.exact(tile, rows, columns)[0]

    def observed(self, tile: Any, size: int) -> tuple[Array, Array, Array | float]:
        """Return the first draw's statistics, p-values and df, for the tile's `size` hypotheses."""
        return *self.exact(tile, np.zeros(size, np.int64), np.arange(size)), self.tail_df

    @abstractmethod
    def set_bins(self, size: int) -> Bins:
        """Prepare to screen into `size` bins, and return the p-values that each can hold."""

    @abstractmethod
    def screen(self, tile: Any, rows: Rows) -> Array:
        """Return the bin of each hypothesis of the tile under these draws, as draws ×
        hypotheses.
        """


@dataclass(frozen=True, eq=False)
class ScoreGrid:
    """Even bins for a correlation-like score in [-1, 1] that rises with significance."""

    bins: Bins
    grid: Array
    fold: bool

    @classmethod
    def build(
        cls,
        size: int,
        limits: Callable[[Array], tuple[Array, Array]],
        roundings: float,
        fold: bool,
        dtype: type | None = None,
        reach: float = 1.0,
    ) -> "ScoreGrid":
        """Build `size` bins of scores, with p-value limits that allow for rounding error.

        `limits` gives the least and greatest p-value of a score, and `fold` drops its sign. A
        computed score must be within `roundings` unit roundoffs of the true one. Bins are widened
        by that much, and float32 is used only where this costs little. If no score can pass
        `reach`, its errors are smaller by that factor.
        """
        trial = 1 - np.linspace(1, 0, 65) ** 2
        trial = np.unique(np.concatenate([trial, np.geomspace(1e-5, 0.1, 31)]))
        beyond = trial[limits(trial)[1] < _SMALLEST_BINNED_P]
        top = float(beyond[0]) if len(beyond) else 1.0
        bottom = 0.0 if fold else -top / 2
        width = (top - bottom) / (size - 1)
        roundings = (roundings + 16) * max(reach, top)  # with the binning's own arithmetic
        if dtype is None:
            dtype = np.float32 if roundings * 2.0**-24 < (top - bottom) / 256 else np.float64
        margin = roundings * float(np.finfo(dtype).eps) / 2 + 1e-12
        edges = top - width * np.arange(size)
        floor = 0.0 if fold else -1.0
        lowest = limits(np.clip(edges[:-1] + margin, floor, 1))[0]
        highest = limits(np.clip(edges[1:] - margin, floor, 1))[1]
        grid: Array = np.array([top, 1 / width, 1, size - 1], dtype)
        return cls(Bins.between(lowest, highest), grid, fold)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.grid.dtype

    def place(
        self, scores: Array, squares: Array | None = None, offsets: Array | None = None
    ) -> Array:
        out = np.empty(scores.shape, np.uint16)
        kernels.screen.bin_scores(scores, squares, offsets, self.grid, self.fold, out)
        return out


def direction(alternative: str) -> int:
    """Return the sign that makes a statistic rise with significance."""
    return -1 if alternative == "less" else 1


def t_pvalue(t: Array, df: Array | float, alternative: str) -> Array:
    if alternative == "two-sided":
        return 2 * special.stdtr(df, -np.abs(t))
    return special.stdtr(df, -direction(alternative) * t)


def f_pvalue(f: Array, q: int, df: Array | float, sphericity: float) -> Array:
    return special.fdtrc(sphericity * q, sphericity * df, f)


class DrawnVectors:
    """Vectors × draws × samples, made a few draws at a time, and kept unless they are too many."""

    def __init__(self, make: Callable[[Rows], Array], n_draws: int, dtype: np.dtype[Any]) -> None:
        q, _, n = make(slice(1)).shape
        is_kept = q * n_draws * n * dtype.itemsize <= _MAX_KEPT_BYTES
        # `make` refers to the screen, and that cycle would keep the vectors alive after it.
        self._make = None if is_kept else make
        self._kept = np.empty((q, n_draws * is_kept, n), dtype)
        step = 1 + (1 << 20) // (q * n)
        for at in range(0, self._kept.shape[1], step):
            self._kept[:, at : at + step] = make(slice(at, at + step))

    def __getitem__(self, rows: Rows) -> Array:
        if self._make is None:
            return self._kept[:, rows]
        return self._make(rows).astype(self._kept.dtype, copy=False)


def tangent(score: Array) -> Array:
    """Return r / sqrt(1 − r²), which turns a correlation into a t statistic, up to a factor."""
    with np.errstate(divide="ignore"):
        return score / np.sqrt((1 - score) * (1 + score))


def t_limits(
    factor: float, df: tuple[float, float], alternative: str
) -> Callable[[Array], tuple[Array, Array]]:
    """Return a function from scores to their least and greatest p-values.

    The statistic is t = factor × tangent(score), and `df` is the range of its degrees of freedom.
    """
    side = "two-sided" if alternative == "two-sided" else "greater"

    def limits(score: Array) -> tuple[Array, Array]:
        ends = [t_pvalue(factor * tangent(score), each, side) for each in set(df)]
        return np.min(ends, axis=0), np.max(ends, axis=0)

    return limits
