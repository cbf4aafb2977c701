"""Long tables, with a row for each sample and feature, as from Olink, Spectronaut and MSstats."""

import re

import numpy as np
import pandas as pd

from posthoc._column_names import to_unicode_nfc
from posthoc._errors import log_note, quote_examples
from posthoc.io.text import _columns
from posthoc.io.text._numbers import MISSING_LEVELS, MISSING_MARKERS
from posthoc.io.text._table import TableReader
from posthoc.samples import Matrix

# Columns by their keys. In each list the first that a table has is taken.
_SAMPLE_KEYS = "sampleid sample samplename participantid rfilename originalrun".split()
_FEATURE_KEYS = (
    "olinkid assay featureid feature proteingroup pgproteingroups protein geneid gene metabolite "
    "analyte taxon probe uniprot"
).split()
_VALUE_KEYS = (
    "npx value quantifiedvalue logintensities pgquantity intensity abundance expression count "
    "counts"
).split()
_NON_CONTROL_MARKS = {
    "sampletype": "SAMPLE",
    "assaytype": "ASSAY",
}  # Olink's marks of what is no control
_CONTROL_NAMES = re.compile(
    r"(?i)control[_ ]?sample|sample[_ ]?control|(neg|negative|plate)[_ ]?(ctrl|control)"
)
_REPEATED_CONTROL_NAMES = re.compile(r"(?i)control|ctrl|^(NC|PC|SC|IPC)\b")
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")  # "007" is a name


def read_matrix_if_long_format(table: TableReader) -> Matrix | None:
    """Read a table with a row per sample and feature as a matrix; return None for other tables.

    Control samples and assays are left out. The columns that hold one value per sample become the
    matrix's sample sheet.
    """
    sample, feature, value = (
        _find_nonempty_column(table, keys) for keys in (_SAMPLE_KEYS, _FEATURE_KEYS, _VALUE_KEYS)
    )
    if sample is None or feature is None or value is None:
        return None
    text_columns = [j for j in range(len(table.header)) if j != value]
    parsed = table.read_columns(text_columns, [value], levels=text_columns)
    cells = pd.DataFrame(dict(zip(text_columns, parsed.text, strict=True)))
    if cells[sample].is_unique:  # a row for each sample, with columns that only look the part
        return None
    is_npx = (
        _columns.find_column_by_normalised_headings(table, ["npx"]) == value
    )  # those are on a log2 scale already
    is_kept = _mask_of_non_control_rows(table, cells)
    if is_npx:
        is_kept &= ~_mask_of_control_named_rows(
            table, cells[sample], cells.duplicated([sample, feature])
        )
    cells, values, lines = cells[is_kept], parsed.numbers[is_kept, 0], parsed.lines[is_kept]
    for j in (sample, feature):
        if (is_unnamed := (cells[j] == "").to_numpy()).any():
            raise table.source.make_error(
                f"the row has no {table.header[j]}; if it is a total or a line of units, remove it",
                lines[is_unnamed][0],
            )
    if (is_repeated := cells.duplicated([sample, feature]).to_numpy()).any():
        first = cells[is_repeated].iloc[0]
        raise table.source.make_error(
            f"the sample {first[sample]!r} has a second value of {first[feature]!r}. Give each "
            "measurement of a sample a name of its own, or keep one",
            lines[is_repeated][0],
        )
    (rows, samples), (columns, features) = (pd.factorize(cells[j]) for j in (sample, feature))
    data = np.full((len(samples), len(features)), np.nan)
    data[rows, columns] = values
    assay = _find_nonempty_column(
        table, ["assay"]
    )  # Olink's protein, where the feature is its number
    labels = cells.drop_duplicates(feature)[feature if assay is None else assay]
    log_note(
        f"{table.source.name} is a long table of {len(samples):,} samples ({table.header[sample]}) "
        f"and {len(features):,} features ({table.header[feature]}), with values from "
        f"{table.header[value]}"
    )
    index = pd.Index(list(map(to_unicode_nfc, samples)), dtype=object)
    return Matrix(
        data,
        index,
        pd.Index(labels.to_numpy(), dtype=object),
        sheet=_extract_sample_sheet(table, cells, sample).set_axis(index),
        kind="log" if is_npx else None,
        heading="protein" if is_npx else table.header[feature],
        unit="NPX (log₂)" if is_npx else None,
        lacks_rows=len(values) < data.size and not np.isnan(values).any(),
    )


def _find_nonempty_column(table: TableReader, keys: list[str]) -> int | None:
    """Return the position of the first non-empty column among these headings, or None.

    `keys` are normalised headings, in order of preference. If several are given and all their
    columns are empty, the first of those columns is returned all the same.
    """
    candidates = [
        j
        for key in keys
        if (j := _columns.find_column_by_normalised_headings(table, [key])) is not None
    ]
    filled = [j for j in candidates if not set(table.first_cells_of_column(j)) <= MISSING_MARKERS]
    # An empty column serves only if several keys were given, as for the required columns.
    return next(iter(filled or candidates[: len(keys) > 1]), None)


def _mask_of_control_named_rows(
    table: TableReader, samples: pd.Series, is_repeated: pd.Series
) -> np.ndarray:
    """Return a mask of the rows whose sample is named like a control, and note those names.

    Older Olink tables have no column for the kind of sample, and repeat a control's name. So a
    vague name, such as NC, counts only if `is_repeated` marks it as having a feature twice.
    """
    names = [name for name in samples.unique() if _CONTROL_NAMES.search(name)]
    names += [
        name for name in samples[is_repeated].unique() if _REPEATED_CONTROL_NAMES.search(name)
    ]
    if names:
        log_note(
            f"{table.source.name}: the controls {quote_examples(dict.fromkeys(names))} are left out"
        )
    return samples.isin(names).to_numpy()


def _mask_of_non_control_rows(table: TableReader, cells: pd.DataFrame) -> np.ndarray:
    """Return a mask of the rows that Olink's SampleType and AssayType do not mark as controls.

    A note names the kinds of control that are left out.
    """
    is_kept = np.ones(len(cells), bool)
    for key, ordinary_mark in _NON_CONTROL_MARKS.items():
        j = _columns.find_column_by_normalised_headings(table, [key])
        if (
            j is not None
            and (is_ordinary := (cells[j].str.upper() == ordinary_mark).to_numpy()).any()
        ):
            if not is_ordinary.all():
                kinds = quote_examples(cells[j][~is_ordinary].unique())
                log_note(
                    f"{table.source.name}: the controls ({table.header[j]} {kinds}) are left out"
                )
            is_kept &= is_ordinary
    return is_kept


def _extract_sample_sheet(
    table: TableReader, cells: pd.DataFrame, sample_column: int
) -> pd.DataFrame:
    """Return the sample sheet of a long table: the columns that are constant within each sample."""
    is_constant = cells.groupby(cells[sample_column].to_numpy()).nunique().max() == 1
    sheet = cells.loc[:, is_constant].drop_duplicates(sample_column)
    sheet = sheet.mask(sheet.isin(MISSING_LEVELS))
    sheet = sheet.loc[:, sheet.notna().any() | (sheet.columns == sample_column)]
    for j, column in sheet.items():
        written = column.dropna()
        if table.decimal == ",":
            written = written.str.replace(",", ".")
        if len(written) and all(map(_NUMBER.fullmatch, written)):
            sheet[j] = pd.to_numeric(written)
    return sheet.set_axis([table.header[j] for j in sheet], axis=1)
