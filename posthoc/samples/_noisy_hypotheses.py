"""The check for heteroscedasticity that only some of the hypotheses have.

A weight on each sample cannot mend this, since it is the same for every hypothesis. Where a small
group is much the noisier, a variance that is pooled or moderated is too low, and the test errs.
"""

from typing import NamedTuple

import numpy as np

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_as_interpretation_caveat
from posthoc.samples._least_squares import WeightedLeastSquares
from posthoc.samples._matrix import Matrix
from posthoc.samples._model import Model
from posthoc.samples._noise import (
    compared_group_codes,
    identity_and_within_block_shuffles,
    scale_hypotheses_to_unit_maximum,
)

# The limits were set on the studies of `benchmarks/validity/noisy_hypotheses.py`.
_TAIL_QUANTILE = 0.98  # of the hypotheses' variance ratios; it moves once 2% of them are noisier
_MIN_TAIL_EXCESS = 1.3  # the tail's length over its median in the shuffles
# Removing covariates smears an outlier over the samples, which shortens the shuffles' tails.
_MIN_TAIL_EXCESS_WITH_COVARIATES = 1.5
_HYPOTHESES_FOR_MIN_EXCESS = 1500  # with fewer, the tail varies more, and must be longer still
_N_SHUFFLES, _MAX_LONGER_TAILS = 99, 1  # a permutation test at the 2% level
_MIN_UNITS = 9  # with fewer, there are too few arrangements to tell the excess from chance
_MAX_SIDE_SIZE = 24  # a larger side estimates its own variances well enough
_MIN_HYPOTHESES = 200  # so that the quantile rests on four or more
_PROBE_SIZES = 40_000, 400_000  # values; the second is read if the first leaves too few hypotheses
_ENOUGH_HYPOTHESES = 500
_MAX_SAMPLES = 500  # since each shuffle costs the square of their number
_MIN_INFLUENCE = 1.1  # a sample's squared weight in the contrast over the mean of those
_MIN_DISTINCT_VALUES = 5  # with fewer, as in binary data, a variance only follows the mean
_MAX_F_OF_NULL_HYPOTHESIS = 4  # |t| up to 2

MIN_BOOTSTRAP_GROUP = 3  # samples; a group of two has only three distinct resamples


class _IndependentUnits(NamedTuple):
    """The independent units of a contrast, which are samples or subjects."""

    weights: Array  # samples × units: a row of values times this gives the units' values
    residual_maker: Array  # units × units: the units' values times this gives their residuals
    is_on_side: Array  # units × sides: the sets of units whose noise would mislead the test
    blocks: Array


def warn_of_noisy_hypotheses(matrix: Matrix, model: Model) -> Caveats:
    """Warn if some hypotheses are much noisier in the samples that weigh most in the contrast.

    The warning never stops a run, because real effects often come with such noise.
    """
    if not _are_some_hypotheses_noisier_on_small_side(matrix, model):
        return ()
    text = (
        "some hypotheses are much noisier on one side of the contrast, which no weight on the "
        "samples can allow for, so the bounds may count a few that differ only in their spread. "
    )
    sizes = model.group_sizes
    is_simple_design = not (model.has_covariates or model.blocks.any() or matrix.tests_gaps)
    if is_simple_design and len(sizes) == 2 and min(sizes) >= MIN_BOOTSTRAP_GROUP:
        text += (
            f"To allow for it, compare the two groups by {option('group')} alone, with "
            f"{option('spreads', 'unequal')}, which certifies less. Beside a formula, a design "
            f"matrix, another test or {option('per')}, that option only weights the samples, so "
            f"take one {option('subset')} at a time if the study has several"
        )
    else:
        text += "No test here allows for that in this design, so do not rely on a small bound"
    return (warn_as_interpretation_caveat(text),)


def _are_some_hypotheses_noisier_on_small_side(matrix: Matrix, model: Model) -> bool:
    """Return whether the variance ratios have a longer upper tail than chance allows."""
    if not model.has_constant or model.n_tested == 0 or model.df < 2:
        return False
    if model.blocks_are_subjects and model.n_tested > 1:
        return False
    if len(model.blocks) > _MAX_SAMPLES:
        return False
    units = (
        _subjects_of_contrast(model) if model.blocks_are_subjects else _samples_of_contrast(model)
    )
    n_units, sizes = len(units.blocks), units.is_on_side.sum(axis=0)
    # A variance takes two units, both on the side and off it.
    is_on_side = units.is_on_side[:, (sizes >= 2) & (sizes <= min(n_units - 2, _MAX_SIDE_SIZE))]
    if n_units < _MIN_UNITS or is_on_side.size == 0:
        return False
    for n_values in _PROBE_SIZES:
        values = _hypotheses_without_effect(matrix, model, n_values) @ units.weights
        has_read_all = len(matrix.spread_columns(n_values)) == matrix.shape[1]
        if has_read_all or len(values) >= _ENOUGH_HYPOTHESES:
            break
    if len(values) < _MIN_HYPOTHESES:
        return False
    # Each shuffle is fitted again, since the fit ties the residuals of a small group together.
    tails = (
        _variance_ratio_tail_length(values[:, order] @ units.residual_maker, is_on_side)
        for order in identity_and_within_block_shuffles(units.blocks, _N_SHUFFLES)
    )
    observed, shuffled, n_longer = next(tails), [], 0
    for tail in tails:
        shuffled.append(tail)
        n_longer += tail > observed * (1 + 1e-9)  # a shuffle that repeats the sides is a tie
        if n_longer > _MAX_LONGER_TAILS:
            return False
    min_excess = _MIN_TAIL_EXCESS_WITH_COVARIATES if model.has_covariates else _MIN_TAIL_EXCESS
    # The logarithm of a quantile has an error that grows as 1/√(hypotheses).
    min_excess **= max(1, np.sqrt(_HYPOTHESES_FOR_MIN_EXCESS / len(values)))
    return bool(observed > min_excess * np.median(shuffled))


def _hypotheses_without_effect(matrix: Matrix, model: Model, n_values: int) -> Array:
    """Return hypotheses × samples for those without gaps or a clear effect, less the covariates.

    About `n_values` values are read. Only a null hypothesis can be a false discovery, and a real
    effect would count as noise in the shuffles.
    """
    values = matrix.read(matrix.spread_columns(n_values))
    values = scale_hypotheses_to_unit_maximum(values[np.isfinite(values).all(axis=1)], centre=True)
    n_distinct = 1 + np.count_nonzero(np.diff(np.sort(values)), axis=1)
    values = values[n_distinct >= _MIN_DISTINCT_VALUES]
    covariate_fit = WeightedLeastSquares(model.nuisance_basis, model.block_projection)
    adjusted = covariate_fit.residuals_and_their_df(values)[0]
    explained = ((adjusted @ model.basis[: model.n_tested].T) ** 2).sum(axis=1)
    residual = (adjusted**2).sum(axis=1) - explained
    return adjusted[explained / model.n_tested < _MAX_F_OF_NULL_HYPOTHESIS * residual / model.df]


def _samples_of_contrast(model: Model) -> _IndependentUnits:
    """Return the samples as independent units, with the sides on which noise would mislead."""
    influence = (model.basis[: model.n_tested] ** 2).sum(axis=0)
    small_groups = _mask_small_groups(compared_group_codes(model), enters=influence > 1e-12)
    # The samples that weigh most need not be one group. For a slope they lie at both ends.
    is_influential = influence > _MIN_INFLUENCE * influence.mean()
    identity = np.eye(len(influence))
    return _IndependentUnits(
        weights=identity,
        residual_maker=model.residuals(identity),
        is_on_side=np.column_stack([small_groups, is_influential]),
        blocks=model.blocks,
    )


def _mask_small_groups(codes: Array, enters: Array) -> Array:
    """Return units × groups, for the groups that hold at most half of the units that enter.

    Noise in a larger group makes a pooled variance too high, which errs on the safe side.
    """
    is_member = enters[:, None] & (codes[:, None] == np.unique(codes))
    return is_member[:, 2 * is_member.sum(axis=0) <= enters.sum()]


def _subjects_of_contrast(model: Model) -> _IndependentUnits:
    """Return the subjects of a contrast within subjects, each with its estimate of the change."""
    sample_sides = compared_group_codes(model)
    # The contrast gives the two arms opposite signs, which are undone so that subjects can be
    # shuffled between the arms.
    change = np.where(sample_sides == sample_sides[0], 1, -1) * model.basis[0]
    subjects, first_samples = np.unique(model.blocks, return_index=True)
    weights = change[:, None] * (model.blocks[:, None] == subjects)
    lengths = np.linalg.norm(weights, axis=0)
    enters = lengths > 1e-6
    sides = sample_sides[first_samples[enters]]
    is_same_arm = sides[:, None] == sides
    return _IndependentUnits(
        weights=weights[:, enters] / lengths[enters],
        residual_maker=np.eye(len(sides)) - is_same_arm / is_same_arm.sum(axis=0),
        is_on_side=_mask_small_groups(sides, enters=np.ones(len(sides), bool)),
        blocks=np.zeros(len(sides), int),
    )


def _variance_ratio_tail_length(residuals: Array, is_on_side: Array) -> float:
    """Return a high quantile of the variance ratios over their median, for the worst side.

    `residuals` is hypotheses × units, and `is_on_side` is units × sides. A hypothesis's ratio is
    its variance on a side over its variance elsewhere. Dividing by the median leaves out what
    weights can mend.
    """
    squares = residuals**2 + 1e-12  # tied values would give a variance of 0
    ratios = (squares @ is_on_side) / (squares @ ~is_on_side)
    median, high = np.quantile(ratios, [0.5, _TAIL_QUANTILE], axis=0)
    return float(np.max(high / median))
