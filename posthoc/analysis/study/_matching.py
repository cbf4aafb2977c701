"""Match the sample sheet to the samples, by one rule for files and for objects.

1. The sheet's names are in the column that the user names, or else in its usual column of names.
2. If those do not match the samples, and one other column does, that column names them.
3. A row's number is no name. A DataFrame whose index only numbers its rows is matched by its
   columns, as its file would be, and by position only if none of them names a sample.
"""

from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from posthoc._column_names import key
from posthoc._errors import InputError, examples, note, silent_on_failure, unheard
from posthoc._programs import SAMPLE_IDS
from posthoc._remedies import option
from posthoc.analysis._data import Data
from posthoc.analysis._options import DesignOptions, FileOptions
from posthoc.analysis.study._measurements import read_measurements
from posthoc.analysis.study._question import Question
from posthoc.analysis.study._sheet import given_sheet, read_sheet
from posthoc.hypotheses import are_row_numbers
from posthoc.io import IN_ORDER, Matcher, UnmatchedSamples
from posthoc.samples import Matrix

MatchedSheet = tuple[Matrix, pd.DataFrame]


def read_with_sheet(
    data: Data, question: Question, options: DesignOptions, files: FileOptions, matcher: Matcher
) -> tuple[Matrix, pd.DataFrame | None]:
    """Return the measurements, and the sheet indexed by their samples' names or by position."""
    if data.sheet is None and options.samples is None:
        return read_measurements(data, None, options, files, matcher), None

    def sheet_by(column: str | None) -> pd.DataFrame:
        if data.sheet is not None:
            return given_sheet(data.sheet, question, column)
        assert options.samples is not None
        return read_sheet(options.samples, question, column, files)

    def read_by(column: str | None) -> MatchedSheet:
        sheet = sheet_by(column)
        return read_measurements(data, sheet.index, options, files, matcher), sheet

    if options.sample_column is not None:
        return read_by(options.sample_column)
    if data.sheet is not None and are_row_numbers(data.sheet.index):
        return _read_by_columns(data.sheet, read_by)
    try:
        with silent_on_failure():
            return read_by(None)
    except UnmatchedSamples as error:
        with unheard():
            sheet = sheet_by(None)
        if (column := _matching_column(sheet, error.names)) is None:
            raise
    return _read_with_note(read_by, column)


def _read_with_note(read_by: Callable[[str | None], MatchedSheet], column: str) -> MatchedSheet:
    note(f"the sheet's column {column!r} names the samples (see {option('sample_column')})")
    return read_by(column)


def _read_by_columns(
    sheet: pd.DataFrame, read_by: Callable[[str | None], MatchedSheet]
) -> MatchedSheet:
    """Match a DataFrame whose index only numbers its rows."""
    column = _usual_column(sheet)
    try:
        with silent_on_failure():
            return _read_by_index(read_by) if column is None else _read_with_note(read_by, column)
    except UnmatchedSamples as error:
        if (other := _matching_column(sheet, error.names)) is not None:
            return _read_with_note(read_by, other)
        # A column that names most of the samples holds a slip, and their order cannot be trusted.
        if column is None or any(map(partial(_names_most, sheet[column]), error.names)):
            raise
    return _read_by_index(read_by)


def _read_by_index(read_by: Callable[[str | None], MatchedSheet]) -> MatchedSheet:
    """Match by the sheet's index. If that is the default one, no column may say otherwise."""
    X, sheet = read_by(None)
    if sheet.index.name != IN_ORDER:
        return X, sheet
    for name, values in sheet.items():
        if X.samples is not None and _names_most(values, X.samples):
            raise UnmatchedSamples.among(
                f"the sheet's column {name!r} names most of the samples, in another order. Make "
                f"it name them all, and give {option('sample_column', str(name))}",
                [X.samples],
            )
    note("no column of the sample sheet names the samples, so it follows their order")
    return X, sheet


def _usual_column(sheet: pd.DataFrame) -> str | None:
    """Return the column that is headed like names, or else the first of distinct text."""
    distinct = [name for name, values in sheet.items() if _could_be_names(values)]
    # Numbers under "run" are more often the order of the runs than their names.
    headed = [
        name
        for heading in SAMPLE_IDS
        for name in distinct
        if key(str(name)) == heading and not (heading == "run" and _is_numeric(sheet[name]))
    ]
    text = [name for name in distinct if not _is_numeric(sheet[name])]
    return next((name for name in [*headed, *text] if isinstance(name, str)), None)


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "fiub"


def _could_be_names(values: pd.Series) -> bool:
    is_complete = values.notna().all() and values.dtype.kind not in "fb"
    return bool(is_complete and values.astype(str).is_unique)


def _names_most(values: pd.Series, names: pd.Index) -> bool:
    """Return whether a column holds over half of these names, but not just as they stand."""
    text, names = values.astype(str), names.astype(str)
    if are_row_numbers(names.rename(None)) or text.tolist() == names.tolist():
        return False
    return bool(names.isin(text).mean() > 0.5)


def _matching_column(sheet: pd.DataFrame, offered: Sequence[pd.Index]) -> str | None:
    """Return the column that holds all the names of one of the lists that the data offer.

    Row numbers match no column, since any order of tubes or runs would fit them.
    """
    found: dict[tuple[int, ...], str] = {}  # by the sheet's row of each sample
    for names in offered:
        if names.dtype.kind in "iu" and are_row_numbers(names):
            continue
        for column, values in sheet.items():
            if isinstance(column, str) and _could_be_names(values):
                rows = pd.Index(values.astype(str)).get_indexer(names.astype(str))
                if (rows >= 0).all():
                    found.setdefault(tuple(rows), column)
    if len(found) > 1:
        raise InputError(
            f"the sheet's columns {examples(found.values())} each name the samples, in different "
            f"orders; say which is right with {option('sample_column')}"
        )
    return next(iter(found.values()), None)
