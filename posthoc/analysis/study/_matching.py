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

from posthoc._column_names import key
from posthoc._errors import InputError, examples, muted, note, silent_on_failure, warn
from posthoc._programs import SAMPLE_IDS
from posthoc._remedies import option
from posthoc.analysis._data import Data
from posthoc.analysis._options import DesignOptions, FileOptions
from posthoc.analysis.study._measurements import read_measurements
from posthoc.analysis.study._question import Question
from posthoc.analysis.study._sheet import given_sheet, read_sheet
from posthoc.hypotheses import (
    Caveats,
    are_row_numbers,
    as_names,
    is_counter,
    is_numbering,
    warn_without_stopping,
)
from posthoc.io import IN_ORDER, Matcher, UnmatchedSamples, has_column_of_names
from posthoc.samples import Matrix, names_samples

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
        X, sheet = _read_by_columns(data.sheet, _usual_column(data.sheet, data.held), read_by)
    else:
        X, sheet = _read_by_names(sheet_by, read_by)
    _check_is_no_counter(sheet)
    took_the_names = X.samples is sheet.index  # the data had none, and follow the sheet's order
    if took_the_names and _is_named_by_a_covariate(sheet):
        # Such values are data about people, and must not be written out as the samples' names.
        return replace(X, samples=None), sheet.set_axis(pd.RangeIndex(len(sheet), name=IN_ORDER))
    return X, sheet


def _is_named_by_a_covariate(sheet: pd.DataFrame) -> bool:
    """Return whether the sheet's index was taken from a column that the model reads as numbers."""
    column = sheet.index.name
    return column in sheet and _is_numeric(sheet[column]) and not names_samples(str(column))


def _read_by_names(
    sheet_by: Callable[[str | None], pd.DataFrame], read_by: Callable[[str | None], MatchedSheet]
) -> MatchedSheet:
    """Match a sheet that has names of its own, or else by the one other column that matches."""
    try:
        with silent_on_failure():
            return read_by(None)
    except UnmatchedSamples as error:
        with muted():
            sheet = sheet_by(None)
        column = _matching_column(sheet, error.names)
        if column is None or _holds_a_slip(sheet.index.to_series(), error):
            raise
    return _read_with_note(read_by, column)


def _check_is_no_counter(sheet: pd.DataFrame) -> None:
    """Refuse names that count the rows, if a column of subjects has them in another order."""
    if sheet.index.name in (None, IN_ORDER) or not is_counter(sheet.index):
        return
    names = as_names(sheet.index)
    for column, values in sheet.items():
        own = as_names(values)
        if names_samples(str(column)) and set(own) == set(names) and not own.equals(names):
            raise _two_orders([str(sheet.index.name), str(column)])


def _two_orders(columns: Iterable[str]) -> InputError:
    return InputError(
        f"the sheet's columns {examples(columns)} each name the samples, in different orders; say "
        f"which is right with {option('sample_column')}"
    )


def _read_with_note(read_by: Callable[[str | None], MatchedSheet], column: str) -> MatchedSheet:
    note(f"the sheet's column {column!r} names the samples (see {option('sample_column')})")
    return read_by(column)


def _read_by_columns(
    sheet: pd.DataFrame, column: str | None, read_by: Callable[[str | None], MatchedSheet]
) -> MatchedSheet:
    """Match a DataFrame whose index only numbers its rows. `column` is tried first."""
    try:
        with silent_on_failure():
            return _read_by_index(read_by) if column is None else _read_with_note(read_by, column)
    except UnmatchedSamples as error:
        if column is not None and _holds_a_slip(sheet[column], error):
            raise
        if (other := _matching_column(sheet, error.names)) is not None:
            return _read_with_note(read_by, other)
        if column is None:
            raise
    X, by_position = _read_by_index(read_by)
    if by_position.index.name == IN_ORDER:
        X = replace(X, caveats=X.caveats + _of_other_names(X, sheet[column]))
    return X, by_position


def _of_other_names(X: Matrix, values: pd.Series) -> Caveats:
    """Check a match by position, where the samples and the sheet each have names of their own.

    The numbers in the names decide: the same numbers in another order are an error, and numbers
    that do not correspond give a caveat.
    """
    if X.samples is None or is_numbering(X.samples):
        return ()
    ours, theirs = (
        [tuple(map(int, re.findall(r"\d+", name))) for name in as_names(names)]
        for names in (X.samples, values)
    )
    mismatch = (
        f"the samples ({examples(X.samples, 3)}) are not named as in the sheet's column "
        f"{values.name!r} ({examples(values, 3)})"
    )
    if len(set(ours)) == len(ours) and set(ours) == set(theirs):
        if ours == theirs:
            return ()
        raise InputError(
            f"{mismatch}, whose numbers come in another order. Name them alike, or leave that "
            "column out of the sheet to match by position"
        )
    text = (
        f"{mismatch}, so the two were matched by position. If either has been sorted, the samples "
        "have the wrong labels: name them alike"
    )
    return (warn_without_stopping(text),)


def _holds_a_slip(values: pd.Series, error: UnmatchedSamples) -> bool:
    """Return whether a column names most samples. It is then the right one, and must be mended."""
    text = as_names(values)
    return any(as_names(names).isin(text).mean() > 0.5 for names in error.names)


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


def _usual_column(sheet: pd.DataFrame, held: object) -> str | None:
    """Return the column that is headed like names, or else the first of distinct text.

    If the data that are `held` only number their samples, it must hold just those numbers.
    """
    distinct = [name for name, values in sheet.items() if _could_be_names(values)]
    # Numbers under "run" are more often the order of the runs than their names.
    headed = [
        name
        for heading in SAMPLE_IDS
        for name in distinct
        if key(str(name)) == heading and not (heading == "run" and _is_numeric(sheet[name]))
    ]
    text = [name for name in distinct if not _is_numeric(sheet[name])]
    subjects = [name for name in distinct if names_samples(str(name))]
    found = [name for name in [*headed, *text, *subjects] if isinstance(name, str)]
    if not found or not isinstance(held, pd.DataFrame) or has_column_of_names(held):
        return next(iter(found), None)
    column, names = found[0], set(as_names(sheet[found[0]]))
    if not are_row_numbers(held.index) or as_names(held.columns).isin(names).mean() > 0.5:
        return column
    numbers = set(as_names(held.index))
    if is_numbering(held.index):
        if names != numbers or column not in headed:
            return None
        if not as_names(sheet[column]).equals(as_names(held.index)):
            warn(
                f"the data only number their rows, and the sheet's column {column!r} has those "
                "numbers in another order, so the samples were matched by that column. To match "
                "them by position, leave it out of the sheet"
            )
        return column
    return column if names >= numbers else None


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "fiub"


def _could_be_names(values: pd.Series) -> bool:
    is_complete = values.notna().all() and values.dtype.kind != "b"
    is_measured = values.dtype.kind == "f" and (values % 1).any()
    return bool(is_complete and not is_measured and as_names(values).is_unique)


def _names_most(values: pd.Series, names: pd.Index) -> bool:
    """Return whether a column holds over half of these names, but not just as they stand."""
    text = as_names(values)
    if is_numbering(names) or text.equals(as_names(names)):
        return False
    return bool(as_names(names).isin(text).mean() > 0.5)


def _matching_column(sheet: pd.DataFrame, offered: Sequence[pd.Index]) -> str | None:
    """Return the column that holds all the names of one of the lists that the data offer.

    Small numbers match only a column of subjects, since any order of runs would fit them.
    """
    found: dict[tuple[int, ...], str] = {}  # by the sheet's row of each sample
    for names in offered:
        are_numbers = are_row_numbers(names.rename(None))
        for column, values in sheet.items():
            may_match = not are_numbers or (names_samples(str(column)) and not is_numbering(names))
            if isinstance(column, str) and may_match and _could_be_names(values):
                rows = as_names(values).get_indexer(as_names(names))
                if (rows >= 0).all():
                    found.setdefault(tuple(rows), column)
    if len(found) > 1:
        raise _two_orders(found.values())
    return next(iter(found.values()), None)
