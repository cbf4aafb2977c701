"""Checks of the data behind a test. They warn, and never change the method."""

import numpy as np
import pandas as pd

from posthoc._errors import quote_examples
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_return_caveat
from posthoc.samples._imputation import warn_of_group_imputation
from posthoc.samples._matrix import Matrix
from posthoc.samples._model import Model
from posthoc.samples._prefitted import warn_of_regressed_out_batch
from posthoc.samples._units import warn_of_dependent_samples
from posthoc.samples._values import warn_of_missing_value_code, warn_of_unnormalised_values

# How unlikely it must be that any two samples agree by chance. This is a judgement.
_MIN_ODDS_AGAINST_CHANCE_COPY = 1e4


def check_samples_for_caveats(matrix: Matrix, model: Model, fitted: Model | None = None) -> Caveats:
    """Run the checks that every test makes of its samples, warn, and return the caveats.

    They look for raw or imputed values, duplicate or dependent samples, and a batch that was
    regressed out. Give `fitted` if the test statistic fits a smaller model than `model`.
    """
    value_caveats = (
        warn_of_unnormalised_values(matrix)
        if model.has_constant
        else warn_of_missing_value_code(matrix)
    )
    value_caveats += warn_of_group_imputation(matrix, None if model.is_slope else model.groups)
    rank_caveats = warn_of_duplicate_samples(matrix) or warn_of_regressed_out_batch(
        matrix, fitted or model
    )
    return rank_caveats + value_caveats + warn_of_dependent_samples(matrix, model)


def warn_of_duplicate_samples(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if samples are identical and chance cannot explain it."""
    n, m = matrix.shape
    # Most matrices are cleared by a few hundred hypotheses, without being read in full.
    hashes = _hash_samples(matrix.probe, np.arange(len(matrix.probe)))
    if len(np.unique(hashes)) == n:
        return ()
    tiles = list(matrix.tiles(np.arange(m)))
    for columns in tiles:
        hashes += _hash_samples(matrix.read(columns), columns)
        if len(np.unique(hashes[hashes != 0])) == np.count_nonzero(hashes):
            return ()  # empty samples, whose hash is 0, are alike without being copies
    copies = np.flatnonzero(pd.Index(hashes).duplicated() & (hashes != 0))
    # Discrete data may agree by chance. The surprise is −log of the chance that a sample agrees
    # with the first copy in every row, and its limit allows for there being about n² pairs.
    surprise, min_surprise = 0.0, np.log(_MIN_ODDS_AGAINST_CHANCE_COPY * n * n)
    for columns in tiles:
        values = np.nan_to_num(matrix.read(columns))
        surprise -= np.log((values == values[:, copies[:1]]).mean(axis=1)).sum()
        if surprise > min_surprise:
            names = range(n) if matrix.samples is None else matrix.samples
            pair = (names[i] for i in np.flatnonzero(hashes == hashes[copies[0]])[:2])
            return (
                warn_and_return_caveat(
                    f"{len(copies):,} of {n:,} samples repeat another in every value, such as the "
                    f"identical {quote_examples(pair)}. A sample given twice makes noise look like "
                    "signal: keep one of each"
                ),
            )
    return ()


def _hash_samples(values: Array, columns: Array) -> Array:
    """Return a hash of each sample of `values` (hypotheses × samples).

    `columns` are the hypotheses' positions in the whole matrix. The hashes of separate runs of
    columns add up to the hash of all those columns.
    """
    bits = (np.nan_to_num(values) + 0.0).view(np.uint64)  # -0.0 becomes 0.0
    # Mix the bits, with an odd multiplier for each hypothesis so that a value's position counts.
    bits ^= bits >> 32
    bits *= (2 * columns.astype(np.uint64) + 1)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> 29
    return bits.sum(axis=0)


def warn_if_selected_by_variance(matrix: Matrix) -> Caveats:
    """Warn, and return a caveat, if rows were picked by variance, which breaks a moderated test."""
    text = (
        "each gene's row was picked by its mean square, which on these data picks by the variance. "
        'That breaks the prior of a moderated test: pick with one_per_gene(…, by="mean")'
    )
    return (warn_and_return_caveat(text),) if matrix.picked_by_spread else ()
