"""Summaries that go beside the test's results: a table of samples, and each row's mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from posthoc._errors import suppress_messages
from posthoc._types import Array
from posthoc.analysis.study._design import SampleSubsetModel, StudyDesign
from posthoc.analysis.study._question import RequestedDesign
from posthoc.analysis.study._transform import Preprocessor, used_sample_mask
from posthoc.hypotheses import UncopiedAttrsEntry
from posthoc.samples import (
    Matrix,
    first_two_components_and_shares,
    is_derived_from_sample_names,
    is_named_like_subjects,
    level_codes,
)
from posthoc.stats import ContrastFit

# The most groups that the samples are labelled with in tables and figures. It is a judgement.
_MAX_GROUPS = 12
# A row counts as seen in only one group if it has this many values there; one could be a stray.
_MIN_VALUES_IN_GROUP = 2


@dataclass(frozen=True, eq=False)
class ContrastMeasurements:
    """The values of one contrast, with the name and the group of each of its samples."""

    matrix: Matrix
    samples: list[str]
    groups: list[str]

    @classmethod
    def from_matrix(cls, X: Matrix, question: RequestedDesign) -> "ContrastMeasurements":
        """Return the matrix with its samples' names and group labels."""
        return cls(X, _sample_names(X).tolist(), _group_labels(X.described_by, question))


def _sample_names(X: Matrix) -> pd.Index:
    """Return the samples' names as text, or their numbers from 1 if they have none."""
    return pd.Index(np.arange(1, X.shape[0] + 1) if X.samples is None else X.samples).astype(str)


def sample_overview_tables_by_subset(
    transform: Preprocessor,
    samples: Mapping[str, Matrix],
    values: Mapping[str, Matrix],
    weights: Sequence[Array | None],
    flagged_columns: Sequence[str],
) -> dict[str, pd.DataFrame]:
    """Return an overview table of the tested samples for each subset (level of `per`).

    `samples` holds the matrices as read, by subset, and `values` the transformed ones, by contrast.
    `weights` has each contrast's sample weights or None. `flagged_columns` are the sheet's columns
    that a caveat or advice names.
    """
    design, tables = transform.design, {}
    weights_by_fit = dict(zip(design.fits, weights, strict=True))
    for level, subset in design.subsets.items():
        first, *others = design.fits_grouped_by_samples(level)
        X, used = values[next(iter(first))], used_sample_mask(subset.fits, subset.coded.n_samples)
        if others:  # no contrast has them all, so they are transformed once more to be shown
            with suppress_messages():
                X = transform.transform_used_samples(samples[level], subset.fits)
        sample_weights = {
            fit.name: _expand_weights_to_samples(fit, row_weights, len(used))[used]
            for fit in subset.fits
            if (row_weights := weights_by_fit[fit]) is not None
        }
        tables[level] = _sample_overview_table(X, design.question, sample_weights, flagged_columns)
    return tables


def _expand_weights_to_samples(fit: ContrastFit, weights: Array, n: int) -> Array:
    """Return a weight for each of the n samples, with NaN for those the contrast does not use.

    `weights` has one for each sample that it uses, or for each subject if it compares subjects.
    """
    if fit.subject_of_sample is not None:  # a subject's samples have its weight
        weights = np.where(fit.subject_of_sample >= 0, weights[fit.subject_of_sample], np.nan)
    sample_weights = np.full(n, np.nan)
    sample_weights[used_sample_mask([fit], n)] = weights
    return sample_weights


def _sample_overview_table(
    X: Matrix,
    question: RequestedDesign,
    weights: Mapping[str, Array],
    flagged_columns: Sequence[str],
) -> pd.DataFrame:
    """Return a table with each sample's group, depth, weights and two principal components.

    Its `attrs` hold the components' `shares` of the variance, and a `sheet` for the report.
    """
    table = pd.DataFrame(
        {"sample": _sample_names(X), "group": _group_labels(X.described_by, question)}
    )
    if X.depths is not None:
        table["depth"] = X.depths
    for k, (contrast, contrast_weights) in enumerate(weights.items()):
        table[f"weight, {contrast}" if k else "weight"] = contrast_weights
    scores, shares = first_two_components_and_shares(X)
    table["pc1"], table["pc2"] = scores.T
    table.attrs = {
        "shares": shares.tolist(),
        "sheet": UncopiedAttrsEntry.from_content(
            _pseudonymised_sheet_for_report(X.described_by, question, flagged_columns)
        ),
    }
    return table


def _pseudonymised_sheet_for_report(
    sheet: pd.DataFrame, question: RequestedDesign, flagged_columns: Sequence[str]
) -> pd.DataFrame:
    """Return the sheet's modelled and flagged columns, with subjects' labels replaced by numbers.

    The report is made to be sent to others, so it gets no more of the sheet than that.
    """
    shown = sheet[
        [
            n
            for n in sheet
            if n in (*question.design_variables, *flagged_columns)
            and not is_derived_from_sample_names(n)
        ]
    ]
    numbered = {
        name: (level_codes(values) + 1).astype(str)
        for name, values in shown.items()
        if _may_identify_people(str(name), question)
    }
    return shown.assign(**numbered)


def _may_identify_people(column: str, question: RequestedDesign) -> bool:
    """Return whether a column is that of the blocks or the pseudobulk, or is named like subjects.

    For a numeric column only the last word of its name counts, so patient_age does not.
    """
    last_word = re.split(r"[\W_]+", column.strip("_ "))[-1]
    is_subjects = is_named_like_subjects(
        last_word if column in question.numeric_columns else column
    )
    return column in (question.blocks, question.pseudobulk_column) or is_subjects


def _group_labels(sheet: pd.DataFrame, question: RequestedDesign) -> list[str]:
    """Return each sample's group label, which joins its levels in the compared factors.

    Only the factors that a contrast names are used, if there are any. A factor that would make more
    than `_MAX_GROUPS` groups is skipped. Without any factor the label is "all".
    """
    tested = question.tested_variables_in_sheet(sheet)
    columns = [
        name for name in question.compared_design_variables if sheet[name].dtype.kind not in "fiu"
    ]
    columns = [
        name
        for name in columns
        if name == question.group or not _may_identify_people(name, question)
    ]
    label_columns: list[str] = []
    for name in [name for name in columns if name in tested] or columns:
        if len(sheet[[*label_columns, name]].drop_duplicates()) <= _MAX_GROUPS:
            label_columns.append(name)
    return [", ".join(map(str, row)) or "all" for row in sheet[label_columns].to_numpy()]


def hypothesis_means_by_contrast(
    design: StudyDesign, values: Mapping[str, Matrix]
) -> dict[str, pd.DataFrame]:
    """Return a table for each contrast, with each hypothesis's `mean`.

    If values are missing, the column `only_in` names the group for a hypothesis that has values in
    just one group, and is otherwise empty.
    """
    tables = {}
    for name, subset, fit in design.contrast_names_subsets_and_fits:
        X = values[name]
        tiles = list(X.tiles(np.arange(X.shape[1])))
        table = pd.DataFrame(
            {"mean": np.concatenate([_finite_mean_per_hypothesis(X.read(c)) for c in tiles])}
        )
        if X.tests_gaps and len(fit.levels) == 1:
            table["only_in"] = np.concatenate(
                [_sole_observed_group_per_hypothesis(X.read(c), subset, fit) for c in tiles]
            )
        tables[name] = table
    return tables


def _finite_mean_per_hypothesis(values: Array) -> Array:
    """Return the mean of each row's finite values, or NaN if it has none."""
    is_finite = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return values.sum(axis=1, where=is_finite) / is_finite.sum(axis=1)


def _sole_observed_group_per_hypothesis(
    values: Array, subset: SampleSubsetModel, fit: ContrastFit
) -> Array:
    """Return, for each hypothesis, the name of the only compared group in which it has values.

    `values` is hypotheses × samples. The name is "" if several groups have values, or if there are
    fewer than two values.
    """
    ((name, compared),) = fit.levels.items()
    level_indices = [subset.coded.levels[name].index(level) for level in compared]
    indicators = subset.coded.values[name][used_sample_mask([fit], subset.coded.n_samples)]
    # Rows × compared levels: the number of values that each row has in each level.
    counts = np.isfinite(values) @ indicators[:, level_indices]
    is_alone = ((counts > 0).sum(axis=1) == 1) & (counts.max(axis=1) >= _MIN_VALUES_IN_GROUP)
    return np.where(is_alone, np.array(compared, object)[counts.argmax(axis=1)], "")
