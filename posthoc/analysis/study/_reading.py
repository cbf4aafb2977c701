"""Read a study's samples, select them, put them on their scale, and merge them by unit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError, log_note, quote_examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._data import InputData
from posthoc.analysis._options import (
    AnalyzeOnlyOptions,
    DesignOptions,
    FileOptions,
    refuse_too_many_subsets,
)
from posthoc.analysis.study._matching import read_matrix_and_sheet
from posthoc.analysis.study._measurements import SAMPLE_NAME_COLUMN
from posthoc.analysis.study._pseudobulk import merge_into_pseudobulk
from posthoc.analysis.study._question import RequestedDesign
from posthoc.analysis.study._sheet import (
    convert_sheet_types,
    refuse_missing_sheet_columns,
    selected_sample_mask,
)
from posthoc.io import POSITION_HEADING, NameMatcher
from posthoc.samples import (
    COUNT_KINDS,
    Matrix,
    add_name_part_columns,
    drop_faint_voxels,
    find_missing_value_code,
    find_zero_variance_directions,
    infer_value_kind,
    is_derived_from_sample_names,
    level_codes,
    may_be_counts,
    refuse_missing_sample_values,
    transform_to_analysis_scale,
    warn_of_group_imputation,
)

# A missing count is unlikely to mean 0 if every other sample of its row has more reads than this.
_HIGH_COUNT = 20
# This share of the missing counts may lie in such rows, since a few genes are truly off in one
# group. Both numbers are judgements.
_MAX_SHARE_IN_HIGH_ROWS = 0.2
_MIN_MAP_GROUP_SIZE = 3  # a column with a rarer value is not taken for one of groups


@dataclass(frozen=True, eq=False)
class StudyMeasurements:
    """The measurements of a study, as a matrix with its sample sheet for each subset.

    `samples` is keyed by the level of the option `per`, or has the single key "". `kind` is the
    kind of values that were read, such as "counts", or None if that is not known.
    """

    samples: dict[str, Matrix]
    kind: str | None = None


def read_study(
    data: InputData,
    question: RequestedDesign,
    options: DesignOptions,
    file_options: FileOptions,
    matcher: NameMatcher,
    plan: AnalyzeOnlyOptions | None = None,
    tests_gaps: bool = False,
) -> StudyMeasurements:
    """Read the measurements and the sheet, and return the selected samples of each subset.

    `analyze` passes a `plan`, which has three effects. The kind of values is inferred unless the
    options give it. Maps without a mask lose their faint voxels. Hypotheses with missing values are
    tested on the values that they have. `tests_gaps` turns on only the last of these.
    """
    path = options.samples
    X, sheet = read_matrix_and_sheet(data, question, options, file_options, matcher)
    X = replace(X, skip_missing=options.skip_missing)
    X, is_listed = _attach_sheet_and_flag_listed(X, sheet, question, str(path or "the sheet"))
    rows = np.flatnonzero(selected_sample_mask(X.described_by, is_listed, question))
    file = str(path or [*data.paths, "the sheet"][0])
    X, rows = _drop_incomplete_samples(X, rows, question, options.skip_incomplete, file)
    if plan is not None and not X.is_masked:
        X = drop_faint_voxels(
            replace(X, smallest_group=_smallest_group_size_of_maps(X, rows, question))
        )
    # The kind of values is inferred only in `analyze`, and only where samples are compared.
    infers_kind = (
        plan is not None
        and not (plan.as_is or options.log_cpm)
        and bool(question.compared_design_variables)
    )
    kind = options.values or (_infer_value_kind(X) if infers_kind else None)
    if X.lacks_rows and not options.skip_missing and (kind in COUNT_KINDS or options.log_cpm):
        X = _zero_fill_long_table_counts(X, are_declared_counts=options.declares_count_data)
    elif not options.skip_missing and (kind in COUNT_KINDS or options.log_cpm):
        X = _zero_fill_missing_counts(X, are_declared_counts=options.values in COUNT_KINDS)
    if kind in (None, "log"):  # a loss of rank shows only while all the samples are there
        X = replace(X, lost_rank=find_zero_variance_directions(X))
    per = question.per
    levels = np.full(len(rows), "") if per is None else X.described_by[per].to_numpy()[rows]
    refuse_too_many_subsets(str(per), len(set(levels)))
    samples = {
        str(n): _transform_and_pseudobulk_samples(X, rows[levels == n], kind, question)
        for n in np.unique(levels)
    }
    if question.are_pairs and options.skip_incomplete:
        samples = {
            level: _drop_incomplete_pairs(subset, question) for level, subset in samples.items()
        }
    # A cell's counts are as small as scores, and show what they are only once they are summed.
    if (
        infers_kind
        and not kind
        and any(_infer_value_kind(subset) == "counts" for subset in samples.values())
    ):
        return StudyMeasurements(
            {n: transform_to_analysis_scale(subset, "counts") for n, subset in samples.items()},
            "counts",
        )
    if plan is not None and not kind and (infers_kind or plan.as_is):
        samples = {
            level: _mark_plain_values_as_log(subset, plan.as_is)
            for level, subset in samples.items()
        }
    may_have_gaps = not (options.skip_missing or options.log_cpm or kind in COUNT_KINDS)
    # A test that was released with such rows left out, as intensities are, still leaves them out.
    may_test_gaps = plan is not None or (
        tests_gaps and not any(X.skip_missing for X in samples.values())
    )
    if may_test_gaps and may_have_gaps and question.statistic_spec.gaps and not data.images:
        samples = allow_missing_values_in_tests(samples)
    return StudyMeasurements(samples, kind)


def _smallest_group_size_of_maps(
    X: Matrix, sample_indices: Array, question: RequestedDesign
) -> int | None:
    """Return the size of the smallest compared group among the given brain maps, or None.

    Columns with a level of fewer than three maps are ignored. The result is None if the data are
    not maps, and for the test of a mean, which needs symmetry at every location.
    """
    if X.geometry is None or question.tests_overall_mean:
        return None
    sheet = X.described_by.iloc[sample_indices]
    sizes = [sheet[name].value_counts() for name in question.tested_variables_in_sheet(sheet)]
    # A number has many values, and a column that marks a subject has very few 1s.
    return min(
        (int(counts.min()) for counts in sizes if counts.min() >= _MIN_MAP_GROUP_SIZE), default=None
    )


def _zero_fill_long_table_counts(X: Matrix, are_declared_counts: bool) -> Matrix:
    """Return X with 0 for the counts that have no row in a long-format table.

    This is refused unless the user declared the values to be counts.
    """
    n_absent = int(np.isnan(X.data).sum())
    if not are_declared_counts:
        raise InputError(
            f"the long table has no row for {n_absent:,} pairs of a sample and a feature. If those "
            f"are counts of 0, give {option('values', 'counts')}. If they were not "
            f"measured, leave those features out with {option('skip_missing', True)}"
        )
    log_note(f"the {n_absent:,} counts that have no row in the long table are taken for 0")
    return X.after("A count without a row in the table was 0.", data=np.nan_to_num(X.data))


def _zero_fill_missing_counts(X: Matrix, are_declared_counts: bool) -> Matrix:
    """Return X with its missing counts set to 0, since joining files leaves NA for no reads.

    This is refused unless the user declared the values to be counts. It is also refused if over 20%
    of the NAs are in hypotheses whose other counts all exceed 20.
    """
    if not isinstance(X.data, np.ndarray) or X.data.dtype.kind != "f" or not X.has_gaps():
        return X
    n_missing = int(np.isnan(X.data).sum())
    leave_out = f"leave those rows out with {option('skip_missing', True)}"
    is_missing = np.isnan(X.data)
    # Count the gaps in the hypotheses whose smallest observed count is high.
    lowest = np.min(X.data, axis=0, where=~is_missing, initial=np.inf)
    n_in_high_rows = is_missing[:, np.isfinite(lowest) & (lowest > _HIGH_COUNT)].sum()
    if n_in_high_rows > _MAX_SHARE_IN_HIGH_ROWS * n_missing:
        raise InputError(
            f"{n_missing:,} counts are missing, often in rows with many reads, so NA does not seem "
            f"to mean 0. Fill them in, or {leave_out}"
        )
    if not are_declared_counts:
        raise InputError(
            f"{n_missing:,} counts are missing. If NA means that there was no read, give "
            f"{option('values', 'counts')}. If they were not measured, {leave_out}"
        )
    log_note(f"the {n_missing:,} missing counts lie among small ones, and are taken for 0")
    return X.after("A missing count was taken for 0.", data=np.nan_to_num(X.data))


def allow_missing_values_in_tests(samples: dict[str, Matrix]) -> dict[str, Matrix]:
    """Return the matrices marked so that hypotheses with missing values are still tested.

    They are unchanged if no value is missing. Brain maps are unchanged too: there a missing value
    means no coverage, and the location stays untested.
    """
    if not any(X.geometry is None and X.has_gaps() for X in samples.values()):
        return samples
    return {level: replace(X, tests_gaps=True) for level, X in samples.items()}


def _transform_and_pseudobulk_samples(
    X: Matrix, sample_indices: Array, kind: str | None, question: RequestedDesign
) -> Matrix:
    """Return the given samples of X, transformed for their `kind` and merged for any pseudobulk.

    For example, the kind "intensities" is taken to log2.
    """
    is_merged_in_place = question.pseudobulk_column is not None and (
        kind in COUNT_KINDS or not isinstance(X.data, np.ndarray)
    )
    if (
        len(sample_indices) < X.shape[0] and not is_merged_in_place
    ):  # a large matrix of cells is not copied
        X, sample_indices = X.take(sample_indices), np.arange(len(sample_indices))
    # Look for imputed values now, since taking logs would hide them.
    if kind in ("intensities", "tpm") and question.compared_design_variables:
        groups = level_codes(X.described_by[question.compared_design_variables[0]])
        X = replace(X, caveats=X.caveats + warn_of_group_imputation(X, groups))
    if kind is not None:
        X = transform_to_analysis_scale(X, kind)
    return (
        X
        if question.pseudobulk_column is None
        else merge_into_pseudobulk(X, sample_indices, question)
    )


def _infer_value_kind(X: Matrix) -> str | None:
    """Return the kind of values that X seems to hold, such as "counts", or None to leave it open.

    It is left open for TPMs, and for log values without a code for missing values. Those are tested
    as they are, and later checks may still warn of them.
    """
    if (kind := infer_value_kind(X)) == "tpm":
        return None
    return None if kind == "log" and find_missing_value_code(X) is None else kind


def _mark_plain_values_as_log(X: Matrix, as_is: bool) -> Matrix:
    """Return X with the kind "log" if it holds ordinary measurements that need no transform.

    The mark keeps each contrast from guessing the kind again from its own few samples. Whole
    numbers that may be counts are marked only with `as_is`, and brain maps never.
    """
    is_plain = (
        infer_value_kind(X) == "log"
        and (as_is or not may_be_counts(X))
        and find_missing_value_code(X) is None
    )
    return replace(X, kind="log") if is_plain and X.geometry is None else X


def _attach_sheet_and_flag_listed(
    X: Matrix, sheet: pd.DataFrame | None, question: RequestedDesign, file: str
) -> tuple[Matrix, Array]:
    """Return X with its complete sample sheet, and a mask of the samples that the sheet lists."""
    embedded_sheet, is_listed = X.sheet, np.ones(X.shape[0], bool)
    if sheet is None:
        keywords = [k for k in question.columns.values() if k in ("group", "formula", "per")]
        if keywords and (
            embedded_sheet is None
            or X.samples is None
            or all(map(is_derived_from_sample_names, embedded_sheet))
        ):
            raise InputError(
                f"{option(keywords[-1])} needs {option('samples')}, the sheet that has that column"
            )
        sheet = convert_sheet_types(X.described_by, question)
    elif sheet.index.name == POSITION_HEADING:
        sheet = X.by_sample(sheet, file)
    else:
        assert X.samples is not None
        is_listed, sheet = X.samples.isin(sheet.index), sheet.reindex(X.samples)
    # Keep the columns that came with the data, such as an `obs`, where the sheet lacks them.
    if embedded_sheet is not None:
        sheet = sheet.assign(
            **{str(n): v.to_numpy() for n, v in embedded_sheet.items() if n not in sheet}
        )
    if X.samples is not None:
        sheet = add_name_part_columns(sheet, X.samples, "name")
        if question.pseudobulk_column == SAMPLE_NAME_COLUMN and SAMPLE_NAME_COLUMN not in sheet:
            sheet[SAMPLE_NAME_COLUMN] = X.samples
    else:  # numbered once, so that a sample keeps its number in any part of the study
        X = replace(X, samples=pd.RangeIndex(1, X.shape[0] + 1))
        sheet = sheet.set_axis(X.samples)
    refuse_missing_sheet_columns(sheet, question.columns, "the sheet")
    return replace(X, sheet=sheet), is_listed


def _drop_incomplete_samples(
    X: Matrix, sample_indices: Array, question: RequestedDesign, may_skip: bool, file: str
) -> tuple[Matrix, Array]:
    """Return X, and those of `sample_indices` that have no missing value in the design's columns.

    A missing value is an error unless `may_skip` is set and a complete sample remains. X keeps all
    its samples, and gains a note of those left out.
    """
    used = X.described_by[question.design_variables].iloc[sample_indices]
    has_gap = used.isna().any(axis=1).to_numpy()
    if not (may_skip and has_gap.any()) or has_gap.all():
        for name, values in used.items():
            remedy = f" with {option('skip_incomplete', True)}"
            if values.dtype.kind not in "fiu":
                remedy += (
                    ". If NA is the name of a level, spell it otherwise, since NA means missing"
                )
            refuse_missing_sample_values(values, f"{file}: the column {name!r}", remedy)
        return X, sample_indices
    text = (
        f"{has_gap.sum():,} samples have a gap in the design, and are left out: "
        f"{quote_examples(used.index[has_gap])}"
    )
    return X.leaving_out(text), sample_indices[~has_gap]


def _drop_incomplete_pairs(X: Matrix, question: RequestedDesign) -> Matrix:
    """Return X without the samples that lack their partner, unless all of them do."""
    pairs, groups = (X.described_by[name] for name in (question.blocks, question.group))
    is_complete = (groups.groupby(pairs, observed=True).transform("nunique") > 1).to_numpy()
    if is_complete.all() or not is_complete.any():
        return X
    incomplete = pairs[~is_complete].unique()
    text = f"{len(incomplete):,} incomplete pairs are left out: {quote_examples(incomplete)}"
    return X.take(np.flatnonzero(is_complete)).leaving_out(text)
