"""The indicator columns of a design matrix that stand for subjects, as in FSL's paired designs.

They take the differences between subjects out of the error. A contrast on those very columns would
then be judged by the error within subjects, and the subjects' own effects would be discoveries.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.samples import MIN_LEVELS_OF_SUBJECTS, subtract_block_means
from posthoc.stats.design._builder import codes_for_equal_rows
from posthoc.stats.design._coding import CodedVariables
from posthoc.stats.design._contrasts import ContrastRequest
from posthoc.stats.design._formula import Formula
from posthoc.stats.design._subjects import (
    MAX_REPLICATED_SHARE,
    are_blocks_subjects,
    do_blocks_share_tested_values,
    share_replicated_within_blocks,
)

_SUBJECT_BLOCKS_NAME = "the design's columns of subjects"  # as messages call the blocks they make


@dataclass(frozen=True, eq=False)
class DisjointIndicators:
    """A design matrix's columns of 0 and 1 that share no sample, and may stand for subjects.

    `codes` has, for each sample, the position in `names` of the column in which it has a 1. It is
    `len(names)` for a sample in none.
    """

    names: list[str]
    codes: Array

    @classmethod
    def from_design_if_present(cls, coded: CodedVariables) -> "DisjointIndicators | None":
        """Find disjoint 0/1 columns of the design that may mark subjects, or return None.

        There must be at least two, with a median of two samples or more. The samples in none of
        them may be no more than the largest has, as if the intercept stood for one more subject.
        """
        if coded.levels or any(len(term) > 1 for term in coded.formula.terms):
            return None
        masks = {n: v[:, 0] > 0 for n, v in coded.values.items() if np.isin(v, (0, 1)).all()}
        names, codes = list[str](), np.full(coded.n_samples, -1)
        # The smallest columns go first, so that subjects are taken before their groups.
        for name in sorted(masks, key=lambda name: masks[name].sum()):
            if masks[name].any() and (codes[masks[name]] < 0).all():
                codes[masks[name]] = len(names)
                names.append(name)
        sizes = np.bincount(codes[codes >= 0], minlength=1)
        if len(names) < 2 or (codes < 0).sum() > sizes.max() or np.median(sizes) < 2:
            return None
        return cls(names, np.where(codes < 0, len(names), codes))

    def contrast_weights(self, request: ContrastRequest) -> Array:
        """Return the contrast's weight on each of these columns."""
        weight_of = dict(zip(request.tested, request.weights or (), strict=True))
        return np.array([weight_of.get(name, 0.0) for name in self.names])


def turn_subject_columns_into_blocks(
    coded: CodedVariables, request: ContrastRequest, blocks: pd.Series | None
) -> tuple[CodedVariables, ContrastRequest, pd.Series | None]:
    """Return the design, contrast and blocks, with subjects' indicator columns turned into blocks.

    They are returned unchanged unless the design shows that those columns are subjects.
    """
    if (indicators := DisjointIndicators.from_design_if_present(coded)) is None:
        return coded, request, blocks
    weights, codes = indicators.contrast_weights(request), indicators.codes
    other_columns = {
        name: values for name, values in coded.values.items() if name not in indicators.names
    }
    cells = codes_for_equal_rows(
        np.hstack([np.zeros((coded.n_samples, 1)), *other_columns.values()])
    )
    if blocks is not None:
        # With blocks given, the columns are subjects if they split the samples in the same way.
        are_subject_columns: bool | np.bool = np.array_equal(
            pd.factorize(blocks)[0], pd.factorize(codes)[0]
        )
    elif weights.any():
        # Cells of a factorial design have indicators too, but nothing varies within those.
        has_few_replicates = share_replicated_within_blocks(codes, cells) < MAX_REPLICATED_SHARE
        has_visits = has_few_replicates and are_blocks_subjects(None, codes, cells, cells)
        max_equal_weights = np.bincount(codes_for_equal_rows(weights[weights != 0, None])).max()
        are_many = max_equal_weights >= MIN_LEVELS_OF_SUBJECTS
        # A covariate such as age varies within cells as irregular days do within subjects. Only
        # several numbered columns of one weight are then taken for subjects.
        is_regular = do_blocks_share_tested_values(codes, cells)
        are_several = max_equal_weights > 2 and _do_names_end_in_digits(indicators.names)
        has_visits = has_visits and (is_regular or are_several)
        are_subject_columns = are_many or (has_visits and np.count_nonzero(weights) > 2)
    else:
        # The contrast gives these columns no weight. The test of a paired difference is right as
        # it is, so blocks are made only for three or more subjects, some with over two visits.
        has_visits = (
            share_replicated_within_blocks(codes, cells) == 0 and int(np.bincount(codes).max()) > 2
        )
        are_visits_plausible = (
            np.bincount(codes).max() < MIN_LEVELS_OF_SUBJECTS
            or cells.max() < np.bincount(codes).max()
        )
        are_subject_columns = bool(has_visits and are_visits_plausible and codes.max() >= 2)
    if not are_subject_columns:
        return coded, request, blocks
    blocks = (
        pd.Series(codes, coded.sheet.index, name=_SUBJECT_BLOCKS_NAME) if blocks is None else blocks
    )
    if not weights.any():
        return _replace_design_columns(coded, other_columns), request, blocks
    # The contrast is between subjects, so restate it on columns for their groups.
    columns, group_weights = _merge_subject_indicators(indicators, weights)
    other_weights = {
        n: w
        for n, w in zip(request.tested, request.weights or (), strict=True)
        if n in other_columns
    }
    # A covariate that is constant within subjects would have been lost among their columns.
    varying = {
        n: v
        for n, v in other_columns.items()
        if subtract_block_means(v.T, codes).any() or n in other_weights
    }
    request = ContrastRequest.from_variable_weights(
        [*group_weights, *other_weights], [*group_weights.values(), *other_weights.values()]
    )
    return _replace_design_columns(coded, columns | varying), request, blocks


def _do_names_end_in_digits(names: list[str]) -> bool:
    """Return whether every name ends in a digit, as those of subjects do (EV3, sub-01)."""
    return all(name[-1:].isdecimal() for name in names)


def _merge_subject_indicators(
    indicators: DisjointIndicators, weights: Array
) -> tuple[dict[str, Array], dict[str, float]]:
    """Replace the subjects' 0/1 columns by one column for each group of subjects.

    Return the new columns and the contrast's weights on them, both by name. Subjects with the same
    weight form a group. If that would give more than one group for every two subjects, the weights
    become a single slope instead, provided that they add up to 0 and there are at least four.
    """
    sample_weights = np.append(weights, 0)[indicators.codes]
    groups = codes_for_equal_rows(weights[:, None])
    # The column is scaled so that its slope equals the weighted sum of the subjects' effects.
    if 2 * (groups.max() + 1) > len(weights) > 3 and abs(weights.sum()) < 1e-6 * np.ptp(weights):
        name = "the slope on the subjects' weights"
        return {name: sample_weights[:, None] / (weights @ weights)}, {name: 1.0}
    columns, group_weights = {}, {}
    for members in (np.flatnonzero(groups == group) for group in np.unique(groups)):
        first, last = indicators.names[members[0]], indicators.names[members[-1]]
        name = first if first == last else f"the mean of {first} … {last}"
        columns[name] = 1.0 * np.isin(indicators.codes, members)[:, None]
        group_weights[name] = round(float(weights[members].sum()), 9)
    return columns, group_weights


def _replace_design_columns(coded: CodedVariables, columns: dict[str, Array]) -> CodedVariables:
    """Return a design for the same samples that has only these columns.

    It keeps the text of the old formula, for messages.
    """
    formula = replace(Formula.from_columns(list(columns)), is_design_matrix=True)
    sheet = pd.DataFrame(
        {name: values[:, 0] for name, values in columns.items()}, coded.sheet.index
    )
    return CodedVariables(replace(formula, text=coded.formula.text), columns, {}, sheet)
