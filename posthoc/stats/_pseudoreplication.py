"""A contrast that is averaged over subjects whom the formula fits one by one.

In `~ group + group:mouse` or `~ donor * cond`, the model takes the differences between subjects
out of the error. What is left is the error within a subject, so their own responses count as
discoveries. The same formula is right for a fixed factor such as sex. So a term is taken for
subjects only if its name says so, or if it is nested or has many levels and the data agree.
"""

import re

import numpy as np

from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, Caveats, warn_and_keep
from posthoc.samples import (
    MANY_LEVELS,
    Matrix,
    MedianF,
    Model,
    for_these_levels,
    names_subjects,
    varying_rows,
)
from posthoc.stats.design._fits import Averaged, Fit
from posthoc.stats.design._subjects import sphericity_of, with_subjects_error

_FIXED = re.compile(r"(?i)time|day|hour|week|visit|dose|sex|tissue|region|type|stage|treat|cond")
_PLAIN_RATIO = 2  # a real interaction in a part of the hypotheses stays under this
_CHANCE = 0.01
_MIN_SPHERICITY = 0.85  # exchangeable samples of real noise stay above it


def averaged_subjects(matrix: Matrix, fit: Fit) -> Caveats:
    """Warn of pseudoreplication if the contrast is averaged over a term that marks subjects.

    Other terms that it is averaged over may get a note that the result holds for their levels.
    """
    limits = []
    for over in fit.averaged:
        if names_subjects(over.name):
            return (_caveat(fit, over, "which seems to name subjects"),)
        if over.rows is None:
            continue
        may_be_subjects = over.is_nested or over.n_levels >= MANY_LEVELS
        is_open = may_be_subjects and not _FIXED.search(over.name)
        if is_open and (ratio := _ratio(matrix, fit.model, over)):
            seen = f"between whose levels it varies {ratio:.3g} times as much as chance has it"
            return (_caveat(fit, over, seen),)
        if over.formula_without is not None:
            limits.append(for_these_levels(over.name, over.n_levels))
    return tuple(limits)


def _ratio(matrix: Matrix, model: Model, over: Averaged) -> float | None:
    """Return the median F ratio of the contrast's variation between the levels of `over`, or None
    unless it is clearly high.
    """
    assert over.rows is not None
    values = varying_rows(matrix.filled_probe)
    return _plain_ratio(values @ over.rows.T, len(over.rows), model.residuals(values), model.df)


def _plain_ratio(between: Array, df1: int, errors: Array, df2: int) -> float | None:
    """Return the median F ratio of `between` to `errors`, or None unless it is clearly high.

    Both have a row for each hypothesis, whose sums of squares have `df1` and `df2` degrees of
    freedom.
    """
    between, errors = ((own**2).sum(axis=1) for own in (between, errors))
    if not (varies := errors > 1e-20).any():
        return None
    median = MedianF.of(between[varies] / errors[varies], df1, np.ones(1), df2)
    return median.ratio if median.ratio > _PLAIN_RATIO and median.chance < _CHANCE else None


def unlike_visits(matrix: Matrix, fit: Fit) -> Caveats:
    """Warn, and return a caveat, if the samples within a block are not exchangeable.

    This applies to blocks that hold each cell of the design once and are permuted like batches.
    Such blocks may really be subjects with repeated visits.
    """
    model = fit.unless_visits
    if model is None or np.bincount(model.blocks).max() <= 2 or matrix.shape[1] < 20:
        return ()
    reduced = with_subjects_error(model)
    if reduced is model:
        is_unlike = model.n_tested > 1 and sphericity_of(matrix, model) < _MIN_SPHERICITY
    else:
        values = varying_rows(matrix.filled_probe)
        own, df = reduced.residuals(values), model.df - reduced.df
        rest = model.residuals(values)
        rest -= reduced.residuals(rest)
        is_unlike = min(df, reduced.df) > 0 and bool(_plain_ratio(own, reduced.df, rest, df))
    if not is_unlike:
        return ()
    text = (
        "the samples within a block are not exchangeable: the blocks differ in their own effects, "
        "or near visits are more alike than far ones. Those differences would count as "
        f"discoveries. If the blocks are subjects, give the model as {option('formula')} and the "
        f"subjects as {option('block')}, to analyze or to read_test"
    )
    return (warn_and_keep(text),)


def _caveat(fit: Fit, over: Averaged, seen: str) -> Caveat:
    """Warn of pseudoreplication over the term `over`, and return the caveat.

    `seen` is a clause that gives the evidence. The remedy depends on how the model was given.
    """
    if over.is_tested:
        return warn_and_keep(
            f"the contrast {fit.name!r} is averaged over levels of {over.name}, {seen}. Their own "
            "effects would count as discoveries (pseudoreplication). Give each one's group a "
            f"column in the sheet, test that column, and add {option('block', over.name)}"
        )
    if over.formula_without is None:
        return warn_and_keep(
            f"the contrast {fit.name!r} is averaged over {over.n_levels} of {over.name}, {seen}. "
            "If they mark subjects, the subjects' own effects would count as discoveries "
            "(pseudoreplication). Write each map's subject into a design.grp, and give that as "
            + option("block")
        )
    formula, nested = option("formula", over.formula_without), option("block", over.crossing)
    if over.is_nested:
        remedy = f"{formula} with {nested}, which also serves if they are numbered within groups"
    else:
        remedy = (
            f"{formula} with {option('block', over.name)} and {option('pseudobulk', over.name)}; "
            f"if they are numbered within groups, give {nested} instead of those two"
        )
    return warn_and_keep(
        f"the contrast {fit.name!r} is averaged over {over.name}, {seen}. Its error is then that "
        f"within each {over.name}, and the subjects' own effects would count as discoveries "
        f"(pseudoreplication). Take {over.name} out of the model, and give {remedy}"
    )


def uncorrected_f(matrix: Matrix, model: Model) -> Caveats:
    """Return a caveat if an uncorrected F test within subjects lacks sphericity.

    With many subjects the p-values are left uncorrected, because calibration needs no correction.
    """
    is_open = model.swaps_subjects and model.n_tested > 1 and model.sphericity == 1
    if not is_open or sphericity_of(matrix, model) >= _MIN_SPHERICITY:
        return ()
    text = (
        "the F test assumes sphericity, but some of a subject's samples are more alike than "
        "others, so its p-values are not valid on their own. Use calibrate, which swaps whole "
        f"subjects, or {option('moderate', 'capped')}, which corrects them"
    )
    return (Caveat(text, "alone"),)


def lone_subject(model: Model) -> Caveats:
    """Warn, and return a caveat, if an F test of few subjects fits one of them exactly.

    Such a subject adds no residuals, so it is judged by the error of the others alone.
    """
    if not (model.swaps_subjects and model.n_tested > 1 and model.blocks.max() + 1 < MANY_LEVELS):
        return ()
    sums = model.within.sums
    enters = sums((model.basis[: model.n_tested] ** 2).sum(axis=0)) > 1e-9
    if (sums(1 - model.leverage)[enters] > 1e-6).all():
        return ()
    text = (
        "a group has a single subject, whose own course over time cannot be told from its group's. "
        "An F test of so few subjects then errs twice as often as allowed. Test one contrast in "
        "its place, such as the slope on time as a number"
    )
    return (warn_and_keep(text),)
