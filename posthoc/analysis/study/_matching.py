"""Match the sample sheet to the samples, by one rule for files and for objects.

1. The sheet's names are in the column that the user names, or else in its usual column of names.
2. If those do not match the samples, and one other column does, that column names them.
3. A row's number is no name. A DataFrame whose index only numbers its rows is matched by its
   columns, as its file would be, and by position only if none of them names a sample.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import pandas as pd

from posthoc._column_names import normalise_column_name
from posthoc._errors import (
    InputError,
    defer_messages_until_success,
    log_note,
    quote_examples,
    suppress_messages,
    warn,
)
from posthoc._programs import SAMPLE_ID_KEYS
from posthoc._remedies import option
from posthoc.analysis._data import InputData
from posthoc.analysis._options import DesignOptions, FileOptions
from posthoc.analysis.study._measurements import read_measurements
from posthoc.analysis.study._question import RequestedDesign
from posthoc.analysis.study._sheet import read_sample_sheet_for_design, sheet_from_dataframe
from posthoc.hypotheses import (
    Caveats,
    are_row_numbers,
    counts_up_from_zero_or_one,
    is_default_index,
    labels_as_text,
    warn_as_interpretation_caveat,
)
from posthoc.io import POSITION_HEADING, NameMatcher, UnmatchedSamplesError, has_text_or_id_column
from posthoc.samples import Matrix, is_named_like_subjects_or_specimens

MatrixAndSheet = tuple[Matrix, pd.DataFrame]


def read_matrix_and_sheet(
    data: InputData,
    question: RequestedDesign,
    options: DesignOptions,
    file_options: FileOptions,
    matcher: NameMatcher,
) -> tuple[Matrix, pd.DataFrame | None]:
    """Read the measurements and the sample sheet, match them, and return both.

    The sheet is indexed by the samples' names or by position. It is None if none was given.
    """
    if data.sheet is None and options.samples is None:
        return read_measurements(data, None, options, file_options, matcher), None

    def sheet_indexed_by(column: str | None) -> pd.DataFrame:
        """Return the sheet indexed by this column, or for None by its default names."""
        if data.sheet is not None:
            return sheet_from_dataframe(data.sheet, question, column)
        assert options.samples is not None
        return read_sample_sheet_for_design(options.samples, question, column, file_options)

    def read_data_matched_by_column(column: str | None) -> MatrixAndSheet:
        """Return the measurements and the sheet, matched by the names in this column."""
        sheet = sheet_indexed_by(column)
        return read_measurements(data, sheet.index, options, file_options, matcher), sheet

    if options.sample_column is not None:
        return read_data_matched_by_column(options.sample_column)
    if data.sheet is not None and are_row_numbers(data.sheet.index):
        X, sheet = _match_samples_to_unindexed_sheet(
            data.sheet,
            _guess_sample_name_column(data.sheet, data.in_memory),
            read_data_matched_by_column,
        )
    else:
        X, sheet = _match_samples_by_default_column(sheet_indexed_by, read_data_matched_by_column)
    _refuse_ambiguous_row_numbers(sheet)
    took_the_names = X.samples is sheet.index  # the data had none, and follow the sheet's order
    if took_the_names and _is_index_a_numeric_predictor(sheet):
        # Such values are data about people, and must not be written out as the samples' names.
        return replace(X, samples=None), sheet.set_axis(
            pd.RangeIndex(len(sheet), name=POSITION_HEADING)
        )
    return X, sheet


def _is_index_a_numeric_predictor(sheet: pd.DataFrame) -> bool:
    """Return whether the sheet's index was taken from a column that the model reads as numbers."""
    column = sheet.index.name
    return (
        column in sheet
        and _is_numeric(sheet[column])
        and not is_named_like_subjects_or_specimens(str(column))
    )


def _match_samples_by_default_column(
    sheet_indexed_by: Callable[[str | None], pd.DataFrame],
    read_data_matched_by_column: Callable[[str | None], MatrixAndSheet],
) -> MatrixAndSheet:
    """Return the measurements and the sheet, matched by the sheet's default column of names.

    If that fails, and one other column names all the samples, that column is used.
    """
    try:
        with defer_messages_until_success():
            return read_data_matched_by_column(None)
    except UnmatchedSamplesError as error:
        with suppress_messages():
            sheet = sheet_indexed_by(None)
        column = _find_column_naming_samples(sheet, error.names)
        # A column of names that matches most samples has a typo, which another column would hide.
        if column is None or _holds_most_names_from_error(sheet.index.to_series(), error):
            raise
    return _announce_and_match_by_column(read_data_matched_by_column, column)


def _refuse_ambiguous_row_numbers(sheet: pd.DataFrame) -> None:
    """Refuse a sheet indexed 1, 2, … if a column of IDs has those numbers in another order."""
    if sheet.index.name in (None, POSITION_HEADING) or not counts_up_from_zero_or_one(sheet.index):
        return
    names = labels_as_text(sheet.index)
    for column, values in sheet.items():
        column_names = labels_as_text(values)
        if (
            is_named_like_subjects_or_specimens(str(column))
            and set(column_names) == set(names)
            and not column_names.equals(names)
        ):
            raise _conflicting_sample_orders_error([str(sheet.index.name), str(column)])


def _conflicting_sample_orders_error(columns: Iterable[str]) -> InputError:
    """Return the error for columns that each name the samples, but in different orders."""
    return InputError(
        f"the sheet's columns {quote_examples(columns)} each name the samples, in different "
        f"orders; say which is right with {option('sample_column')}"
    )


def _announce_and_match_by_column(
    read_data_matched_by_column: Callable[[str | None], MatrixAndSheet], column: str
) -> MatrixAndSheet:
    """Tell the user that this column names the samples, and return the matched matrix and sheet."""
    log_note(f"the sheet's column {column!r} names the samples (see {option('sample_column')})")
    return read_data_matched_by_column(column)


def _match_samples_to_unindexed_sheet(
    sheet: pd.DataFrame,
    column: str | None,
    read_data_matched_by_column: Callable[[str | None], MatrixAndSheet],
) -> MatrixAndSheet:
    """Return the measurements matched with a sheet whose index is only row numbers, and the sheet.

    `column` is the likeliest column of sample names, and is tried first. Next comes any other
    column that names the samples, and last the index or the order of the rows.
    """
    try:
        with defer_messages_until_success():
            return (
                _match_samples_by_sheet_index(read_data_matched_by_column)
                if column is None
                else _announce_and_match_by_column(read_data_matched_by_column, column)
            )
    except UnmatchedSamplesError as error:
        if column is not None and _holds_most_names_from_error(sheet[column], error):
            raise
        if (other := _find_column_naming_samples(sheet, error.names)) is not None:
            return _announce_and_match_by_column(read_data_matched_by_column, other)
        if column is None:
            raise
    # No column names the samples, so fall back on the index, which may mean their order.
    X, by_position = _match_samples_by_sheet_index(read_data_matched_by_column)
    if by_position.index.name == POSITION_HEADING:
        X = replace(X, caveats=X.caveats + _check_sample_numbers_match_sheet(X, sheet[column]))
    return X, by_position


def _check_sample_numbers_match_sheet(X: Matrix, sheet_names: pd.Series) -> Caveats:
    """Check samples that were matched to the sheet by position, though both have names.

    Only the numbers within the names are compared. The same numbers
    in another order are an error, and other numbers give a warning, whose caveat is returned.
    """
    if X.samples is None or is_default_index(X.samples):
        return ()
    # Reduce each name to the numbers in it, so that "s01" and "sample_1" are alike.
    sample_numbers, sheet_numbers = (
        [tuple(map(int, re.findall(r"\d+", name))) for name in labels_as_text(names)]
        for names in (X.samples, sheet_names)
    )
    mismatch = (
        f"the samples ({quote_examples(X.samples, 3)}) are not named as in the sheet's column "
        f"{sheet_names.name!r} ({quote_examples(sheet_names, 3)})"
    )
    if len(set(sample_numbers)) == len(sample_numbers) and set(sample_numbers) == set(
        sheet_numbers
    ):
        if sample_numbers == sheet_numbers:
            return ()
        raise InputError(
            f"{mismatch}, whose numbers come in another order. Name them alike, or leave that "
            "column out of the sheet to match by position"
        )
    text = (
        f"{mismatch}, so the two were matched by position. If either has been sorted, the samples "
        "have the wrong labels: name them alike"
    )
    return (warn_as_interpretation_caveat(text),)


def _holds_most_names_from_error(values: pd.Series, error: UnmatchedSamplesError) -> bool:
    """Return whether a column holds over half of the sample names that `error` lists.

    It is then taken for the right column with a few mistakes, which the user must mend.
    """
    text = labels_as_text(values)
    return any(labels_as_text(names).isin(text).mean() > 0.5 for names in error.names)


def _match_samples_by_sheet_index(
    read_data_matched_by_column: Callable[[str | None], MatrixAndSheet],
) -> MatrixAndSheet:
    """Return the measurements and the sheet, matched by its index, or by position if it has none.

    A match by position is refused if a column has over half of the samples' names in another order.
    """
    X, sheet = read_data_matched_by_column(None)
    if sheet.index.name != POSITION_HEADING:
        return X, sheet
    for name, values in sheet.items():
        if X.samples is not None and _holds_most_names_reordered(values, X.samples):
            raise UnmatchedSamplesError.with_candidate_names(
                f"the sheet's column {name!r} names most of the samples, in another order. Make "
                f"it name them all, and give {option('sample_column', str(name))}",
                [X.samples],
            )
    log_note("no column of the sample sheet names the samples, so it follows their order")
    return X, sheet


def _guess_sample_name_column(sheet: pd.DataFrame, content: object) -> str | None:
    """Return the sheet's column that most likely names the samples, or None.

    A usual heading such as "sample" is preferred, then a column of distinct text, and then a
    heading of subjects. `content` is the data in memory. If its samples have only numbers, the
    column must hold those numbers.
    """
    distinct = [name for name, values in sheet.items() if _could_be_sample_names(values)]
    # Numbers under "run" are more often the order of the runs than their names.
    headed = [
        name
        for heading in SAMPLE_ID_KEYS
        for name in distinct
        if normalise_column_name(str(name)) == heading
        and not (heading == "run" and _is_numeric(sheet[name]))
    ]
    text = [name for name in distinct if not _is_numeric(sheet[name])]
    subjects = [name for name in distinct if is_named_like_subjects_or_specimens(str(name))]
    # In order of preference: a usual heading of names, distinct text, a heading of subjects.
    candidates = [name for name in [*headed, *text, *subjects] if isinstance(name, str)]
    if not candidates or not isinstance(content, pd.DataFrame) or has_text_or_id_column(content):
        return next(iter(candidates), None)
    column, names = candidates[0], set(labels_as_text(sheet[candidates[0]]))
    if (
        not are_row_numbers(content.index)
        or labels_as_text(content.columns).isin(names).mean() > 0.5
    ):
        return column
    # The data's rows have only numbers, so the column serves only if it holds those numbers.
    numbers = set(labels_as_text(content.index))
    if is_default_index(content.index):
        if names != numbers or column not in headed:
            return None
        if not labels_as_text(sheet[column]).equals(labels_as_text(content.index)):
            warn(
                f"the data only number their rows, and the sheet's column {column!r} has those "
                "numbers in another order, so the samples were matched by that column. To match "
                "them by position, leave it out of the sheet"
            )
        return column
    return column if names >= numbers else None


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "fiub"


def _could_be_sample_names(values: pd.Series) -> bool:
    """Return whether a column is complete and distinct, with no fractions or booleans."""
    is_complete = values.notna().all() and values.dtype.kind != "b"
    is_measured = values.dtype.kind == "f" and (values % 1).any()
    return bool(is_complete and not is_measured and labels_as_text(values).is_unique)


def _holds_most_names_reordered(values: pd.Series, names: pd.Index) -> bool:
    """Return whether a column holds over half of these names, without being the same list."""
    text = labels_as_text(values)
    if is_default_index(names) or text.equals(labels_as_text(names)):
        return False
    return bool(labels_as_text(names).isin(text).mean() > 0.5)


def _find_column_naming_samples(sheet: pd.DataFrame, name_lists: Sequence[pd.Index]) -> str | None:
    """Return the sheet's column that holds every name in one of the `name_lists`, or None.

    Each list is one way to name the data's samples. Names that are only row numbers match only a
    column headed like sample IDs, since a column of run order would fit them too. Matching columns
    that disagree on the order are refused.
    """
    column_by_order: dict[tuple[int, ...], str] = {}  # by the sheet's row of each sample
    for names in name_lists:
        are_numbers = are_row_numbers(names.rename(None))
        for column, values in sheet.items():
            may_match = not are_numbers or (
                is_named_like_subjects_or_specimens(str(column)) and not is_default_index(names)
            )
            if isinstance(column, str) and may_match and _could_be_sample_names(values):
                # Columns that give the same order agree, and the first of them is kept.
                rows = labels_as_text(values).get_indexer(labels_as_text(names))
                if (rows >= 0).all():
                    column_by_order.setdefault(tuple(rows), column)
    if len(column_by_order) > 1:
        raise _conflicting_sample_orders_error(column_by_order.values())
    return next(iter(column_by_order.values()), None)
