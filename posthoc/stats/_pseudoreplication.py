"""Checks for pseudoreplication, and for other faults of tests on repeated measures.

The main one is for a contrast that is averaged over subjects whom the formula fits one by one. In
`~ group + group:mouse` or `~ donor * cond`, the model takes the differences between subjects out of
the error. What is left is the error within a subject, so their own responses count as discoveries.
The same formula is right for a fixed factor such as sex. So a term is taken for subjects only if
its name says so, or if it is nested or has many levels and the data agree.
"""

import re

import numpy as np

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats, warn_and_return_caveat
from posthoc.samples import (
    MIN_LEVELS_OF_SUBJECTS,
    FStatisticQuantile,
    Matrix,
    Model,
    is_named_like_subjects,
    note_result_limited_to_levels,
    rescaled_varying_hypotheses,
)
from posthoc.stats.design._fits import AveragedFactor, ContrastFit
from posthoc.stats.design._subjects import greenhouse_geisser_epsilon, reduce_to_subject_contrasts

_FIXED_FACTOR_NAME = re.compile(
    r"(?i)time|day|hour|week|visit|dose|sex|tissue|region|type|stage|treat|cond"
)
# A median F ratio is clearly high if it is above the first of these, and is less likely by chance
# than the second. A real interaction in a part of the hypotheses stays under that ratio, and the
# probability is a convention.
_HIGH_F_RATIO = 2
_MAX_CHANCE_PROBABILITY = 0.01
_MIN_HYPOTHESES_TO_CHECK_VISITS = 20  # a judgement: the check pools its evidence over hypotheses
_MIN_SPHERICITY = 0.85  # exchangeable samples of real noise stay above it


def warn_if_averaging_over_subjects(matrix: Matrix, fit: ContrastFit) -> Caveats:
    """Warn of pseudoreplication if the contrast is averaged over a factor that may be subjects.

    Return the caveat of that warning. If no factor looks like subjects, return caveats that the
    result holds only for the levels that were averaged over.
    """
    level_caveats = []
    for factor in fit.averaged_factors:
        if is_named_like_subjects(factor.name):
            return (_warn_of_pseudoreplication(fit, factor, "which seems to name subjects"),)
        if factor.variation_basis is None:
            continue
        may_be_subjects = factor.is_nested or factor.n_levels >= MIN_LEVELS_OF_SUBJECTS
        needs_data_check = may_be_subjects and not _FIXED_FACTOR_NAME.search(factor.name)
        if needs_data_check and (
            ratio := _between_level_inflation_if_high(matrix, fit.model, factor)
        ):
            evidence = f"between whose levels it varies {ratio:.3g} times as much as chance has it"
            return (_warn_of_pseudoreplication(fit, factor, evidence),)
        if factor.formula_without is not None:
            level_caveats.append(note_result_limited_to_levels(factor.name, factor.n_levels))
    return tuple(level_caveats)


def _between_level_inflation_if_high(
    matrix: Matrix, model: Model, factor: AveragedFactor
) -> float | None:
    """Return how much more than by chance the contrast varies between the factor's levels.

    That is the median F ratio over the hypotheses. Return None unless it is clearly high.
    """
    assert factor.variation_basis is not None
    values = rescaled_varying_hypotheses(matrix.filled_probe)
    return _median_f_inflation_if_high(
        values @ factor.variation_basis.T,
        len(factor.variation_basis),
        model.residuals(values),
        model.df,
    )


def _median_f_inflation_if_high(between: Array, df1: int, errors: Array, df2: int) -> float | None:
    """Return the median F statistic as a multiple of its null median, if that is clearly high.

    The result is None unless the multiple is over 2, with a p-value under 0.01. `between` and
    `errors` have a row for each hypothesis. Their sums of squares are F's numerator and
    denominator, on `df1` and `df2` degrees of freedom.
    """
    between, errors = ((rows**2).sum(axis=1) for rows in (between, errors))
    if not (varies := errors > 1e-20).any():
        return None
    median = FStatisticQuantile.from_sums_of_squares(
        between[varies] / errors[varies], df1, np.ones(1), df2
    )
    is_high = (
        median.observed_to_expected_ratio > _HIGH_F_RATIO
        and median.rough_pvalue < _MAX_CHANCE_PROBABILITY
    )
    return median.observed_to_expected_ratio if is_high else None


def warn_unless_exchangeable_within_blocks(matrix: Matrix, fit: ContrastFit) -> Caveats:
    """Warn, and return a caveat, if the samples within a block are not exchangeable.

    Only blocks that were taken for batches, but hold no combination of the design's levels twice,
    are checked. Such blocks may really be subjects with repeated visits.
    """
    model = fit.model_if_blocks_may_be_subjects
    if (
        model is None
        or np.bincount(model.blocks).max() <= 2
        or matrix.shape[1] < _MIN_HYPOTHESES_TO_CHECK_VISITS
    ):
        return ()
    reduced = reduce_to_subject_contrasts(model)
    # If only the tested contrasts vary within the blocks, all that can differ is their errors.
    if reduced is model:
        is_not_exchangeable = (
            model.n_tested > 1 and greenhouse_geisser_epsilon(matrix, model) < _MIN_SPHERICITY
        )
    else:
        # Compare the error of the subjects' own contrasts with the rest of the residuals.
        values = rescaled_varying_hypotheses(matrix.filled_probe)
        subject_errors, other_df = reduced.residuals(values), model.df - reduced.df
        other_errors = model.residuals(values)
        other_errors -= reduced.residuals(other_errors)
        is_not_exchangeable = min(other_df, reduced.df) > 0 and bool(
            _median_f_inflation_if_high(subject_errors, reduced.df, other_errors, other_df)
        )
    if not is_not_exchangeable:
        return ()
    text = (
        "the samples within a block are not exchangeable: the blocks differ in their own effects, "
        "or near visits are more alike than far ones. Those differences would count as "
        f"discoveries. If the blocks are subjects, give the model as {option('formula')} "
        f"and the subjects as {option('block')}, to analyze or to read_test"
    )
    return (warn_and_return_caveat(text),)


def _warn_of_pseudoreplication(fit: ContrastFit, factor: AveragedFactor, evidence: str) -> Caveat:
    """Warn that averaging over `factor` is pseudoreplication, and return the caveat.

    `evidence` is a clause that says why its levels are taken for subjects. The remedy depends on
    how the model was given.
    """
    if factor.is_tested:
        return warn_and_return_caveat(
            f"the contrast {fit.name!r} is averaged over levels of {factor.name}, {evidence}. "
            "Their own effects would count as discoveries (pseudoreplication). Give each one's "
            "group a column in the sheet, test that column, and add "
            f"{option('block', factor.name)}"
        )
    if factor.formula_without is None:
        return warn_and_return_caveat(
            f"the contrast {fit.name!r} is averaged over {factor.n_levels} of {factor.name}, "
            f"{evidence}. If they mark subjects, the subjects' own effects would count as "
            "discoveries (pseudoreplication). Write each map's subject into a design.grp, and give "
            "that as " + option("block")
        )
    formula = option("formula", factor.formula_without)
    nested_block = option("block", factor.crossing)
    if factor.is_nested:
        remedy = (
            f"{formula} with {nested_block}, which also serves if they are numbered within groups"
        )
    else:
        remedy = (
            f"{formula} with {option('block', factor.name)} and "
            f"{option('pseudobulk', factor.name)}; if they are numbered within groups, give "
            f"{nested_block} instead of those two"
        )
    return warn_and_return_caveat(
        f"the contrast {fit.name!r} is averaged over {factor.name}, {evidence}. Its error is then "
        f"that within each {factor.name}, and the subjects' own effects would count as discoveries "
        f"(pseudoreplication). Take {factor.name} out of the model, and give {remedy}"
    )


def sphericity_caveats(matrix: Matrix, model: Model) -> Caveats:
    """Return a caveat if an uncorrected F test within subjects lacks sphericity.

    With many subjects the p-values are left uncorrected, because calibration needs no correction.
    """
    is_uncorrected = model.swaps_subjects and model.n_tested > 1 and model.sphericity == 1
    if not is_uncorrected or greenhouse_geisser_epsilon(matrix, model) >= _MIN_SPHERICITY:
        return ()
    text = (
        "the F test assumes sphericity, but some of a subject's samples are more alike than "
        "others, so its p-values are not valid on their own. Use calibrate, which swaps whole "
        f"subjects, or {option('moderate', 'capped')}, which corrects them"
    )
    return (Caveat(text, "alone"),)


def warn_of_one_subject_group(model: Model) -> Caveats:
    """Warn, and return a caveat, if a within-subject F test has a group of only one subject.

    The model fits that subject exactly, so its effect is judged by the other subjects' error alone.
    The check is made only when the subjects are few.
    """
    if not (
        model.swaps_subjects
        and model.n_tested > 1
        and model.blocks.max() + 1 < MIN_LEVELS_OF_SUBJECTS
    ):
        return ()
    sum_by_subject = model.block_projection.sum_by_block
    # A subject's samples have leverage 1 if the model fits them exactly.
    is_in_contrast = sum_by_subject((model.basis[: model.n_tested] ** 2).sum(axis=0)) > 1e-9
    if (sum_by_subject(1 - model.leverage)[is_in_contrast] > 1e-6).all():
        return ()
    text = (
        "a group has a single subject, whose own course over time cannot be told from its group's. "
        "An F test of so few subjects then errs twice as often as allowed. Test one contrast in "
        "its place, such as the slope on time as a number"
    )
    return (warn_and_return_caveat(text),)
