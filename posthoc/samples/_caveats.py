"""Checks of the data behind a test. They warn, and never change the method."""

import numpy as np
import pandas as pd

from posthoc._errors import examples
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_keep
from posthoc.samples._imputation import filled_by_group
from posthoc.samples._matrix import Matrix
from posthoc.samples._model import Model
from posthoc.samples._prefitted import prefitted_caveats
from posthoc.samples._units import dependent_samples
from posthoc.samples._values import point_mass_caveats, value_caveats


def sample_caveats(matrix: Matrix, model: Model, fitted: Model | None = None) -> Caveats:
    """Run the checks that every test makes of its samples, by whatever route they came.

    `fitted` is the model that the statistic allows for, if that is less than `model`.
    """
    values = value_caveats(matrix) if model.has_constant else point_mass_caveats(matrix)
    values += filled_by_group(matrix, None if model.is_slope else model.groups)
    rank = repeated_samples(matrix) or prefitted_caveats(matrix, fitted or model)
    return rank + values + dependent_samples(matrix, model)


def repeated_samples(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if samples are identical and chance cannot explain it."""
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
                warn_and_keep(
                    f"{len(copies):,} of {n:,} samples repeat another in every value, such as the "
                    f"identical {examples(pair)}. A sample given twice makes noise look like "
                    "signal: keep one of each"
                ),
            )
    return ()


def _fingerprints(values: Array, columns: Array) -> Array:
    """Return a hash of each sample of `values` (hypotheses × samples). Tiles' hashes add up."""
    bits = (np.nan_to_num(values) + 0.0).view(np.uint64)  # -0.0 becomes 0.0
    bits ^= bits >> 32
    bits *= (2 * columns.astype(np.uint64) + 1)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> 29
    return bits.sum(axis=0)


def broken_prior(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if rows were picked by variance, which breaks a moderated test."""
    text = (
        "each gene's row was picked by its mean square, which on these data picks by the variance. "
        'That breaks the prior of a moderated test: pick with one_per_gene(…, by="mean")'
    )
    return (warn_and_keep(text),) if matrix.picked_by_spread else ()
