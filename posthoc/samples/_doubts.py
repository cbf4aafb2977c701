"""Checks of the data behind a test. They warn, and never change the method."""

import re

import numpy as np
import pandas as pd
from scipy import special

from posthoc._errors import examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats, doubt
from posthoc.samples._counts import are_counts
from posthoc.samples._matrix import Matrix
from posthoc.samples._model import Model

_PLAIN_VARIANCE_RATIO = 1.6  # real studies with no fault lie between 0.8 and 1.35
_CHANCE = 0.002  # for a difference in spread to count
_MOST_GROUPS = 12
_UNITS = r"donor|subject|patient|participant|individual|animal|mouse|orig.ident|^sample.?(id)?$"


def sample_doubts(matrix: Matrix, model: Model) -> Caveats:
    """What every test asks of its samples, by whatever route they came."""
    return repeated_samples(matrix) + raw_counts(matrix) + nested_units(matrix, model.groups)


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
    n, values = matrix.shape[0], varying_rows(matrix.probe)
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
        f"{'' if are_whole else 'round and '}normalise them with log_cpm "
        f"({option('log_cpm', True)})"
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
        f"{option('pseudobulk', name)}"
    )
    return (doubt(text),)


def varying_rows(values: Array) -> Array:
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
    squares = model.residuals(varying_rows(matrix.probe))[:, known] ** 2 / free[known]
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
            is_simple = len(levels) == 2 and not (model.has_covariates or model.blocks.any())
            return _of_spreads(ratio, is_simple, welch)
    return ()


def _of_spreads(ratio: float, is_simple: bool, welch: bool) -> Caveats:
    """Welch's test is warned of once it is used, since the harm depends on the method."""
    seen = f"the groups' spreads differ: the typical variance is {ratio:.3g} times as large in one"
    remedy = f"Use {option('spreads', 'unequal')}" + (
        "" if welch else ", with no other statistic or moderation"
    )
    remedy += "" if is_simple else ", on two groups at a time without covariates or blocks"
    permuted = f"{seen}. Permutation then does not hold its level, even for equal sizes. {remedy}"
    if not welch:
        return (doubt(permuted),)
    alone = f"{seen}. Skewed noise then makes Welch's p-values too small. {remedy}, and calibrate"
    return Caveat(permuted, "permutation"), Caveat(alone, "alone")


def broken_prior(matrix: Matrix) -> Caveats:
    """For a moderated test."""
    text = (
        "each gene's row was picked by its mean square, which on these data picks by the variance. "
        'That breaks the prior of a moderated test: pick with one_per_gene(…, by="mean")'
    )
    return (doubt(text),) if matrix.picked_by_spread else ()
