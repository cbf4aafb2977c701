"""Merge the rows of each unit, such as the cells of a donor, into one sample."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError, log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis.study._question import RequestedDesign
from posthoc.hypotheses import Caveats, warn_and_return_caveat
from posthoc.samples import (
    Matrix,
    are_counts,
    is_derived_from_sample_names,
    is_named_like_batch,
    is_named_like_cell_types,
    is_named_like_subjects_or_specimens,
    merge_samples_by_code,
)


def merge_into_pseudobulk(X: Matrix, rows: Array, question: RequestedDesign) -> Matrix:
    """Return a matrix of pseudobulk samples, made by merging the `rows` of X, such as single cells.

    There is one sample for each level of the pseudobulk column (such as a donor) in each compared
    group. Counts are summed. Other values, and the model's numeric columns of the sheet, are
    averaged.
    """
    unit, sheet = str(question.pseudobulk_column), X.described_by.iloc[rows]
    used = question.design_variables
    numeric = [name for name in used if name != unit and sheet[name].dtype.kind in "fiu"]
    compared = [name for name in question.compared_design_variables if name not in numeric]
    keys = list(dict.fromkeys([unit, *compared]))
    units = sheet.groupby(keys, sort=False, observed=True)
    others = [name for name in used if name not in (*keys, *numeric)]
    if mixed := [name for name in others if units[name].nunique().max() > 1]:
        raise InputError(
            f"{mixed[0]!r} varies within a level of {unit!r}, so those rows cannot be merged"
        )
    # `codes` gives each row's merged sample, and −1 for a row that is left out.
    codes, first_rows = np.full(X.shape[0], -1), units.head(1)[keys].astype(str)
    codes[rows] = units.ngroup()
    names = first_rows[unit] if first_rows[unit].is_unique else first_rows.agg(", ".join, axis=1)
    X = replace(X, caveats=X.caveats + _warn_of_shared_donors(sheet, unit, compared, codes[rows]))
    are_summed = are_counts(X)
    X = merge_samples_by_code(X, codes, pd.Index(names.to_numpy()), unit, mean=not are_summed)
    verb = "summed" if are_summed else "averaged, not being counts,"
    log_note(f"{len(rows):,} rows are {verb} by {unit} into {len(names):,} samples")
    return replace(
        X, sheet=X.described_by.assign(**{n: units[n].mean().to_numpy() for n in numeric})
    )


def _warn_of_shared_donors(
    sheet: pd.DataFrame, unit: str, group_columns: list[str], merged_sample_of_row: Array
) -> Caveats:
    """Warn if several pseudobulk samples seem to come from one donor, and return the caveat.

    That happens if `unit`, the column that was merged by, names cell types. `group_columns` are the
    columns of the groups, and `merged_sample_of_row` gives each row's merged sample.
    """
    if is_named_like_subjects_or_specimens(unit) or is_derived_from_sample_names(unit):
        return ()
    donors = _find_shared_donor_column(
        sheet.drop(columns=unit), group_columns, merged_sample_of_row
    )
    if donors is None and not is_named_like_cell_types(unit):
        return ()
    cause = f"{unit} seems to name types of cells, and not what was sampled"
    if donors is not None:
        cause = f"the levels of {unit} hold rows of the same levels of {donors}"
    merge = option("pseudobulk", donors) if donors else f"{option('pseudobulk')} by the donor"
    text = (
        f"{cause}, so the merged samples are not independent, and differences between donors "
        f"would count as discoveries. Give {merge} instead, and {option('per', unit)} to "
        f"test each level of {unit}"
    )
    return (warn_and_return_caveat(text),)


def _find_shared_donor_column(
    sheet: pd.DataFrame, group_columns: list[str], merged_sample_of_row: Array
) -> str | None:
    """Return a column of donors whose rows are spread over several merged samples, or None.

    A column is taken for donors if its name says so, or if its levels are nested in the compared
    groups with several in each. `merged_sample_of_row` gives each row's merged sample.
    """
    groups = (
        sheet.groupby(group_columns, observed=True).ngroup().to_numpy()
        if group_columns
        else 0 * merged_sample_of_row
    )
    candidates = []
    for name, values in sheet.drop(columns=group_columns, errors="ignore").items():
        if (
            values.dtype.kind == "f"
            or is_derived_from_sample_names(name)
            or is_named_like_cell_types(str(name))
        ):
            continue
        levels = pd.factorize(values.astype(str))[0]
        table = pd.DataFrame(
            {"level": levels, "group": groups, "sample": merged_sample_of_row}
        ).drop_duplicates()
        # Within one group, a typical level feeds several merged samples.
        is_shared = table.groupby(["level", "group"]).size().median() > 1
        # Donors are nested in the groups, with several in each.
        is_nested = table.groupby("level")["group"].nunique().max() == 1 and groups.any()
        has_several = table.groupby("group")["level"].nunique().min() > 1
        is_unit = is_nested and has_several and not is_named_like_batch(str(name))
        # A name that only ends in id, or speaks of replicates, may be that of lanes or of wells.
        has_donor_heading = is_named_like_subjects_or_specimens(
            re.sub(r"(?i)replicate|(?<![a-z])id\b", "", str(name))
        )
        is_label = values.dtype.kind not in "iu" or is_named_like_subjects_or_specimens(str(name))
        if is_shared and (has_donor_heading or (is_unit and is_label)):
            candidates.append(str(name))
    return next(
        iter(sorted(candidates, key=is_named_like_subjects_or_specimens, reverse=True)), None
    )
