"""Checks of the data behind a test. They warn, and never change the method."""

import numpy as np
import pandas as pd
from scipy import special

from posthoc._errors import examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats, warned
from posthoc.samples._matrix import Matrix, varying_rows
from posthoc.samples._model import Model
from posthoc.samples._units import dependent_samples
from posthoc.samples._values import point_mass_caveats, value_caveats

_PLAIN_VARIANCE_RATIO = 1.6  # real studies with no fault lie between 0.8 and 1.35
_CHANCE = 0.002  # for a difference in spread to count
_MOST_GROUPS = 12


def sample_caveats(matrix: Matrix, model: Model) -> Caveats:
    """What every test asks of its samples, by whatever route they came."""
    values = value_caveats(matrix) if model.has_constant else point_mass_caveats(matrix)
    return repeated_samples(matrix) + values + dependent_samples(matrix, model)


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
                warned(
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
        return (warned(permuted),)
    alone = f"{seen}. Skewed noise then makes Welch's p-values too small. {remedy}, and calibrate"
    return Caveat(permuted, "permutation"), Caveat(alone, "alone")


def broken_prior(matrix: Matrix) -> Caveats:
    """For a moderated test."""
    text = (
        "each gene's row was picked by its mean square, which on these data picks by the variance. "
        'That breaks the prior of a moderated test: pick with one_per_gene(…, by="mean")'
    )
    return (warned(text),) if matrix.picked_by_spread else ()
