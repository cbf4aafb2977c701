"""Checks of the data behind a test. They warn, and never change the method."""

import re

import numpy as np
import pandas as pd
from scipy import special

from posthoc._errors import examples
from posthoc._types import Array
from posthoc.hypotheses._caveats import Caveat, Caveats, doubt
from posthoc.stats._counts import are_counts
from posthoc.stats._design import Model
from posthoc.stats._matrix import Matrix

_PLAIN_VARIANCE_RATIO = 1.6  # real studies with no fault lie between 0.8 and 1.35
_CHANCE = 0.002  # for a difference in spread to count
_MOST_GROUPS = 12
_UNITS = r"donor|subject|patient|participant|individual|animal|mouse|orig.ident|^sample.?(id)?$"
_PLAIN_INFLATION = 1.5  # of the share of null p-values under 0.05/m


def repeated_samples(matrix: Matrix) -> Caveats:
    """Samples that are equal in every column, where chance cannot explain it."""
    n, m = matrix.shape
    prints = _fingerprints(matrix.probe, np.arange(len(matrix.probe)))
    if len(np.unique(prints)) == n:
        return ()
    tiles = list(matrix.tiles(np.arange(m)))
    for columns in tiles:
        prints += _fingerprints(matrix.read(columns), columns)
        if len(np.unique(prints[prints != 0])) == np.count_nonzero(prints):
            return ()  # empty samples, whose print is 0, are alike without being copies
    copies = np.flatnonzero(pd.Index(prints).duplicated() & (prints != 0))
    surprise, enough = 0.0, np.log(1e4 * n * n)
    for columns in tiles:
        values = np.nan_to_num(matrix.read(columns))
        surprise -= np.log((values == values[:, copies[:1]]).mean(axis=1)).sum()
        if surprise > enough:
            names = range(n) if matrix.samples is None else matrix.samples
            pair = (names[i] for i in np.flatnonzero(prints == prints[copies[0]])[:2])
            return (
                doubt(
                    f"{len(copies):,} of {n:,} samples repeat another in every value, such as the "
                    f"identical {examples(pair)}. A sample given twice makes noise look like "
                    "signal: keep one of each"
                ),
            )
    return ()


def _fingerprints(values: Array, columns: Array) -> Array:
    """An integer for each sample, equal for equal samples."""
    bits = (np.nan_to_num(values) + 0.0).view(np.uint64)  # -0.0 becomes 0.0
    bits ^= bits >> 32
    bits *= (2 * columns.astype(np.uint64) + 1)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> 29
    return bits.sum(axis=0)


def raw_counts(matrix: Matrix) -> Caveats:
    """Counts whose totals differ, and that rise and fall together as depth makes them.

    Estimated counts are fractional, and are known by their range. Normalised ones differ a little.
    """
    n, values = matrix.shape[0], _varying(matrix.probe)
    if len(values) < 2 or matrix.probe.min() < 0:
        return ()
    are_whole = are_counts(matrix)
    if not are_whole and matrix.probe.max() < max(1000, 50 * np.median(matrix.probe)):
        return ()
    scores = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    if special.chdtrc(n - 1, (scores.sum(axis=0) ** 2).sum() / len(values)) > _CHANCE:
        return ()
    tiles = matrix.tiles(np.arange(matrix.shape[1]))
    totals = np.sum([np.nansum(matrix.read(columns), axis=0) for columns in tiles], axis=0)
    if totals.max() < (1.05 if are_whole else 1.4) * totals.min():
        return ()
    text = (
        f"the data look like raw counts, with totals from {totals.min():,.0f} to "
        f"{totals.max():,.0f} a sample. Tested as they stand, a difference in depth counts as a "
        "discovery: "
        f"{'' if are_whole else 'round and '}normalise them with log_cpm (log_cpm=True)"
    )
    return (doubt(text),)


def nested_units(matrix: Matrix, groups: Array | None) -> Caveats:
    """A column of the sheet, such as a donor, whose levels each give a group many samples."""
    n = matrix.shape[0]
    if matrix.sheet is None or groups is None or len(np.unique(groups)) > _MOST_GROUPS:
        return ()
    found = []
    for name, values in matrix.sheet.items():
        is_unit = bool(re.search(_UNITS, str(name), re.I))
        units = pd.factorize(values)[0]
        known = units >= 0
        pairs, sizes = np.unique(units[known] * n + groups[known], return_counts=True)
        if 2 * known.sum() < n:
            continue
        is_nested, each = len(pairs) == units.max() + 1, np.median(sizes)
        several = np.unique(pairs % n, return_counts=True)[1].min() > 1
        least = 10 if not is_nested else 2 if is_unit else 4
        if each >= least and ((is_unit or several) if is_nested else (is_unit and several)):
            found.append((is_unit, is_nested, len(pairs), str(name), each))
    if not found:
        return ()
    _, is_nested, _, name, each = max(found)
    text = (
        f"{name!r} {'is nested in the group' if is_nested else 'repeats within the groups'}, with "
        f"about {each:,.0f} rows each. Cells or replicates of one unit are not independent "
        "samples, and its own effect would count as discoveries: merge them with "
        f'pseudobulk="{name}"'
    )
    return (doubt(text),)


def _varying(values: Array) -> Array:
    """The rows that are not constant, on a scale where their powers cannot overflow."""
    steps = values - values[:, :1]
    size = np.abs(steps).max(axis=1)
    return steps[size > 0] / size[size > 0, None]


def unequal_spreads(matrix: Matrix, groups: Array, model: Model, *, welch: bool = False) -> Caveats:
    """A group whose residuals are plainly more, or less, spread than the others'.

    The typical hypothesis must show it, and so must the samples, which are the independent units.
    """
    levels, free = np.unique(groups), 1 - model.leverage
    if len(levels) > _MOST_GROUPS or model.df < 3:
        return ()
    known = free > 1e-6
    squares = model.residuals(_varying(matrix.probe))[:, known] ** 2 / free[known]
    squares = squares[squares.max(axis=1, initial=0) > 1e-20]
    if len(squares) == 0:
        return ()
    spread = np.log((squares / squares.mean(axis=1, keepdims=True)).mean(axis=0) + 1e-12)
    compared = levels[:1] if len(levels) == 2 else levels
    for inside in (groups[known] == level for level in compared):
        sides = inside, ~inside
        if min(side.sum() for side in sides) < 2:
            continue
        ours, theirs = (squares[:, side].mean(axis=1) + 1e-20 for side in sides)
        typical = special.fdtri(*(free[known][side].sum() for side in sides), 0.5)
        ratio = float(np.median(ours / theirs) / typical)
        gap = np.sign(ratio - 1) * (spread[inside].mean() - spread[~inside].mean())
        noise = sum(spread[side].var() * side.sum() for side in sides) / (len(spread) - 2)
        t = gap / np.sqrt(noise * sum(1 / side.sum() for side in sides) + 1e-24)
        ratio, chance = max(ratio, 1 / ratio), 2 * special.stdtr(model.df - 1, -t)
        if ratio > _PLAIN_VARIANCE_RATIO and chance < _CHANCE / len(compared):
            text = (
                f"the groups' spreads differ: the typical variance is {ratio:.3g} times as large "
                "in one. With unequal variances permutation does not hold its level, even for "
                "equal group sizes. Transform the data to even the spreads, or bound Welch's "
                "p-values by closed testing"
            )
            return (Caveat(text, "permutation") if welch else doubt(text),)
    return ()


def sparse_tails(
    matrix: Matrix, weights: Array, alternative: str, df: float | None = None
) -> Caveats:
    """Tied data on which the statistic's tail is much heavier than its p-values assume.

    The statistic is the sum of `weights` times the values, with a t law on `df`; or without `df`,
    times their ranks, with a normal law.
    """
    n, m = matrix.shape
    values = np.sort(_varying(matrix.probe), axis=1)
    run = 1 if df is None else n // 2
    tied = (values[:, run:] == values[:, :-run]).any(axis=1)
    if n < 4 or not tied.any():
        return ()
    signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
    level = 0.05 / m / len(signs)
    if df is None:
        scores, z = pd.DataFrame(values[tied]).rank(axis=1).to_numpy(), -special.ndtri(level)
    else:
        t = special.stdtrit(df, level)
        scores, z = values[tied], np.sqrt((n - 1) * t * t / (df + t * t))
    tails = sum(_tail(scores, np.sort(sign * weights), z, df is None).sum() for sign in signs)
    if tails / (len(signs) * level) + (~tied).sum() < _PLAIN_INFLATION * len(values):
        return ()
    text = (
        f"the data have so many ties, as sparse counts do, that the "
        f"{'normal' if df is None else 't'} approximation makes p-values too small in this "
        "design. They are not valid on their own, and only calibrate holds its level on them"
    )
    return (Caveat(text, "alone"),)


def _tail(scores: Array, weights: Array, z: float, corrected: bool) -> Array:
    """Roughly P(T > z) for the standardised sum T of each row of `scores` with shuffled weights.

    Both are sorted. The law is a gamma of T's exact skewness, with Cramér's factor for its
    kurtosis. `corrected` adds the continuity correction of a rank sum.
    """
    n = len(weights)
    x, a = scores - scores.mean(axis=1, keepdims=True), weights - weights.mean()
    lengths = np.linalg.norm(x, axis=1)
    edge = z + corrected * 0.5 * np.ptp(a) * np.sqrt(n - 1) / (lengths * np.linalg.norm(a))
    x, a = x / lengths[:, None], a / np.linalg.norm(a)
    x4, a4 = (x**4).sum(axis=1), (a**4).sum()
    skew = (x**3).sum(axis=1) * (a**3).sum() * n * np.sqrt(n - 1) / (n - 2)
    fourth = a4 * x4 * (n + 3) + 3 * (1 - a4) * (1 - x4)
    fourth += (1 - 2 * a4) * (1 - 2 * x4) * (6 + 9 / (n - 3)) / (n - 2)
    excess = fourth * (n - 1) / n - 3
    shape = 4 / np.maximum(skew, 1e-2) ** 2
    tail = special.gammaincc(shape, shape + edge * np.sqrt(shape))
    excess = np.where(excess < 0, excess, np.maximum(excess - 1.5 * skew**2, 0))
    tail *= np.exp(np.minimum((excess * z + 4 * np.minimum(skew, 0)) * z**3 / 24, 10))
    return np.where(x @ a * np.sqrt(n - 1) > edge, np.minimum(tail, 0.5), 0)
