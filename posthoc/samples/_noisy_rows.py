"""The check for heteroscedasticity that only some of the hypotheses have.

A weight on each sample cannot mend this, since it is the same for every hypothesis. Where a small
group is much the noisier, a variance that is pooled or moderated is too low, and the test errs.
"""

from typing import NamedTuple

import numpy as np

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_without_stopping
from posthoc.samples._least_squares import LeastSquares
from posthoc.samples._matrix import Matrix
from posthoc.samples._model import Model
from posthoc.samples._noise import (
    contrast_side_of_each_sample,
    scale_rows_to_unit_maximum,
    shuffle_within_blocks,
)

# The limits were set on the studies of `benchmarks/validity/noisy_rows.py`.
_TAIL_QUANTILE = 0.98  # of the rows' variance ratios; it moves once 2% of the rows are noisier
_MIN_TAIL_EXCESS = 1.3  # the tail's length over its median in the shuffles
_N_SHUFFLES, _MAX_LONGER_TAILS = 99, 1  # a permutation test at the 2% level
_MIN_UNITS = 9  # with fewer, there are too few arrangements to tell the excess from chance
_MAX_SIDE_SIZE = 24  # a larger side estimates its own variances well enough
_MIN_ROWS = 200  # so that the quantile rests on four rows or more
_MAX_PROBE_VALUES = 40_000
_MAX_F_OF_NULL_ROW = 4  # |t| up to 2

MIN_BOOTSTRAP_GROUP = 3  # samples; a group of two has only three distinct resamples


class _IndependentUnits(NamedTuple):
    """The independent units of a contrast, which are samples or subjects."""

    values: Array  # rows × units, less the covariates
    sides: Array  # each unit's side of the contrast, as a code from 0
    blocks: Array


def warn_of_noisy_rows(matrix: Matrix, model: Model) -> Caveats:
    """Warn if some hypotheses are much noisier on a small side of the contrast than on the rest.

    The warning never stops a run, because real effects often come with such noise.
    """
    if not _has_noisy_rows(matrix, model):
        return ()
    text = (
        "some hypotheses are much noisier on one side of the contrast, which no weight on the "
        "samples can allow for, so the bounds may count a few that differ only in their spread. "
    )
    sizes = model.group_sizes
    is_simple_design = not (model.has_covariates or model.blocks.any() or matrix.tests_gaps)
    if is_simple_design and len(sizes) == 2 and min(sizes) >= MIN_BOOTSTRAP_GROUP:
        text += (
            f"To allow for it, compare the two groups with {option('spreads', 'unequal')} and "
            "without a formula or moderation, which certifies less"
        )
    else:
        text += "No test here allows for that in this design, so do not rely on a small bound"
    return (warn_without_stopping(text),)


def _has_noisy_rows(matrix: Matrix, model: Model) -> bool:
    """Return whether the rows' variance ratios have a longer upper tail than chance allows."""
    if not model.has_constant or model.n_tested == 0 or model.df < 2:
        return False
    if model.has_subjects and model.n_tested > 1:
        return False
    units = _independent_units_of_contrast(_rows_without_effect(matrix, model), model)
    n_rows, n_units = units.values.shape
    sizes = np.bincount(units.sides)
    # Noise on the larger side makes a pooled variance too high, which errs on the safe side.
    small_sides = np.flatnonzero((sizes >= 2) & (sizes <= min(n_units / 2, _MAX_SIDE_SIZE)))
    if n_rows < _MIN_ROWS or n_units < _MIN_UNITS or len(small_sides) == 0:
        return False
    shuffled_sides = units.sides[np.array(list(shuffle_within_blocks(units.blocks, _N_SHUFFLES)))]
    tails = np.max(
        [_variance_ratio_tail_lengths(units.values, shuffled_sides == s) for s in small_sides],
        axis=0,
    )
    observed, shuffled = tails[0], tails[1:]
    # The margin lets a shuffle that repeats the observed sides tie with them.
    n_longer = np.count_nonzero(shuffled > observed * (1 + 1e-9))
    return bool(n_longer <= _MAX_LONGER_TAILS and observed > _MIN_TAIL_EXCESS * np.median(shuffled))


def _rows_without_effect(matrix: Matrix, model: Model) -> Array:
    """Return complete rows (rows × samples) that show little effect, less their covariates.

    Only a null hypothesis can be a false discovery, and a real effect would count as noise in the
    shuffles.
    """
    columns = matrix.spread_columns(_MAX_PROBE_VALUES)
    values = matrix.read(columns)
    values = scale_rows_to_unit_maximum(values[np.isfinite(values).all(axis=1)], centre=True)
    adjusted = LeastSquares(model.nuisance, model.block_projection).residuals(values)[0]
    explained = ((adjusted @ model.basis[: model.n_tested].T) ** 2).sum(axis=1)
    residual = (adjusted**2).sum(axis=1) - explained
    return adjusted[explained / model.n_tested < _MAX_F_OF_NULL_ROW * residual / model.df]


def _independent_units_of_contrast(values: Array, model: Model) -> _IndependentUnits:
    """Return the samples that enter the contrast or, for repeated measures, the subjects."""
    tested, sides = model.basis[: model.n_tested], contrast_side_of_each_sample(model)
    squared_weights = (tested**2).sum(axis=0)
    if not model.has_subjects:
        enters = squared_weights > 1e-12
        return _IndependentUnits(values[:, enters], sides[enters], model.blocks[enters])
    # A subject's value is its own estimate of the change. The contrast gives the two arms
    # opposite signs, which are undone so that subjects can be shuffled between the arms.
    weights = np.where(sides == sides[0], 1, -1) * tested[0]
    lengths = np.sqrt(model.block_projection.sum_by_block(squared_weights))
    enters = lengths > 1e-6
    changes = model.block_projection.sum_by_block(values * weights)[:, enters] / lengths[enters]
    first_samples = np.unique(model.blocks, return_index=True)[1]
    return _IndependentUnits(changes, sides[first_samples[enters]], np.zeros(enters.sum(), int))


def _variance_ratio_tail_lengths(values: Array, is_on_side: Array) -> Array:
    """Return, for each shuffle, a high quantile of the rows' variance ratios over their median.

    `values` is rows × units, and `is_on_side` is shuffles × units. A row's ratio is its variance on
    the side over its variance elsewhere. Dividing by the median leaves out what weights can mend.
    """
    ratios = _centred_sums_of_squares(values, is_on_side) / _centred_sums_of_squares(
        values, ~is_on_side
    )
    median, high = np.quantile(ratios, [0.5, _TAIL_QUANTILE], axis=1)
    return high / median


def _centred_sums_of_squares(values: Array, is_member: Array) -> Array:
    """Return the members' sums of squares about their mean, as shuffles × rows."""
    members = is_member.astype(float)
    sums = members @ values.T
    squares = members @ (values**2).T - sums**2 / members.sum(axis=1, keepdims=True)
    return np.maximum(squares, 1e-12)  # tied values would give 0, or less by rounding
