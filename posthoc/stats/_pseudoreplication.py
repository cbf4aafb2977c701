"""A contrast that is averaged over subjects whom the formula fits one by one.

In `~ group + group:mouse` or `~ donor * cond`, the model takes the differences between subjects
out of the error. What is left is the error within a subject, so their own responses count as
discoveries. The same formula is right for a fixed factor such as sex. So a term is taken for
subjects only if its name says so, or if it is nested or has many levels and the data agree.
"""

import re

import numpy as np
from scipy import special

from posthoc._remedies import option
from posthoc.hypotheses import Caveat, Caveats, warned
from posthoc.samples import (
    MANY_LEVELS,
    Matrix,
    Model,
    for_these_levels,
    names_subjects,
    varying_rows,
)
from posthoc.stats.design._fits import Averaged, Fit

_FIXED = re.compile(r"(?i)time|day|hour|week|visit|dose|sex|tissue|region|type|stage|treat|cond")
_PLAIN_RATIO = 2  # a real interaction in a part of the hypotheses stays under this
_CHANCE = 0.01


def averaged_subjects(matrix: Matrix, fit: Fit) -> Caveats:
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
        limits.append(for_these_levels(over.name, over.n_levels))
    return tuple(limits)


def _ratio(matrix: Matrix, model: Model, over: Averaged) -> float | None:
    """The median F of the contrast's variation between the levels, if that is plainly high."""
    assert over.rows is not None
    values, df = varying_rows(matrix.filled_probe), len(over.rows)
    errors = (model.residuals(values) ** 2).sum(axis=1) / model.df
    if not (errors > 1e-20).any():
        return None
    between = ((values @ over.rows.T) ** 2).sum(axis=1) / df
    median = float(np.median(between[errors > 1e-20] / errors[errors > 1e-20]))
    ratio = median / special.fdtri(df, model.df, 0.5)
    # Hypotheses vary together, so their median is trusted only as far as ten of them would be.
    is_sure = special.fdtrc(10 * df, 10 * model.df, ratio) < _CHANCE
    return ratio if ratio > _PLAIN_RATIO and is_sure else None


def _caveat(fit: Fit, over: Averaged, seen: str) -> Caveat:
    formula, nested = option("formula", over.formula_without), option("block", over.crossing)
    if over.is_nested:
        remedy = f"{formula} with {nested}, which also serves if they are numbered within groups"
    else:
        remedy = (
            f"{formula} with {option('block', over.name)} and {option('pseudobulk', over.name)}; "
            f"if they are numbered within groups, give {nested} instead of those two"
        )
    return warned(
        f"the contrast {fit.name!r} is averaged over {over.name}, {seen}. Its error is then that "
        f"within each {over.name}, and the subjects' own effects would count as discoveries "
        f"(pseudoreplication). Take {over.name} out of the model, and give {remedy}"
    )
