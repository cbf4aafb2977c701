"""Long tables, with a row for each sample and feature, as Olink, Spectronaut and MSstats write
them.
"""

import re

import numpy as np
import pandas as pd

from posthoc._column_names import composed
from posthoc._errors import examples, note
from posthoc.io.text import _columns
from posthoc.io.text._numbers import MISSING, MISSING_LEVELS
from posthoc.io.text._table import Table
from posthoc.samples import Matrix

# Columns by their keys. In each list the first that a table has is taken.
_SAMPLES = "sampleid sample samplename participantid rfilename originalrun".split()
_FEATURES = (
    "olinkid assay featureid feature proteingroup pgproteingroups protein geneid gene metabolite "
    "analyte taxon probe uniprot"
).split()
_VALUES = (
    "npx value quantifiedvalue logintensities pgquantity intensity abundance expression count "
    "counts"
).split()
_CONTROLS = {"sampletype": "SAMPLE", "assaytype": "ASSAY"}  # Olink's marks of what is no control
_CONTROL_NAMES = re.compile(
    r"(?i)control[_ ]?sample|sample[_ ]?control|(neg|negative|plate)[_ ]?(ctrl|control)"
)
_REPEATED_CONTROLS = re.compile(r"(?i)control|ctrl|^(NC|PC|SC|IPC)\b")
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")  # "007" is a name


def read_long(table: Table) -> Matrix | None:
    """Read a table with a row per sample and feature as a matrix; return None for other tables.

    The matrix's sheet has the columns that hold one value per sample.
    """
    sample, feature, value = (
        _filled_column(table, keys) for keys in (_SAMPLES, _FEATURES, _VALUES)
    )
    if sample is None or feature is None or value is None:
        return None
    others = [j for j in range(len(table.header)) if j != value]
    found = table.read(others, [value], levels=others)
    cells = pd.DataFrame(dict(zip(others, found.text, strict=True)))
    if cells[sample].is_unique:  # a row for each sample, with columns that only look the part
        return None
    is_npx = _columns.named(table, ["npx"]) == value  # those are on a log2 scale already
    kept = _without_controls(table, cells)
    if is_npx:
        kept &= ~_named_controls(table, cells[sample], cells.duplicated([sample, feature]))
    cells, values, lines = cells[kept], found.numbers[kept, 0], found.lines[kept]
    for j in (sample, feature):
        if (is_unnamed := (cells[j] == "").to_numpy()).any():
            raise table.source.error(
                f"the row has no {table.header[j]}; if it is a total or a line of units, remove it",
                lines[is_unnamed][0],
            )
    if (is_repeated := cells.duplicated([sample, feature]).to_numpy()).any():
        first = cells[is_repeated].iloc[0]
        raise table.source.error(
            f"the sample {first[sample]!r} has a second value of {first[feature]!r}. Give each "
            "measurement of a sample a name of its own, or keep one",
            lines[is_repeated][0],
        )
    (rows, samples), (columns, features) = (pd.factorize(cells[j]) for j in (sample, feature))
    data = np.full((len(samples), len(features)), np.nan)
    data[rows, columns] = values
    named = _filled_column(table, ["assay"])  # Olink's protein, where the feature is its number
    labels = cells.drop_duplicates(feature)[feature if named is None else named]
    note(
        f"{table.source.name} is a long table of {len(samples):,} samples ({table.header[sample]}) "
        f"and {len(features):,} features ({table.header[feature]}), with values from "
        f"{table.header[value]}"
    )
    index = pd.Index(list(map(composed, samples)), dtype=object)
    return Matrix(
        data,
        index,
        pd.Index(labels.to_numpy(), dtype=object),
        sheet=_sheet(table, cells, sample).set_axis(index),
        kind="log" if is_npx else None,
        heading="protein" if is_npx else table.header[feature],
        unit="NPX (log₂)" if is_npx else None,
        lacks_rows=len(values) < data.size and not np.isnan(values).any(),
    )


def _filled_column(table: Table, keys: list[str]) -> int | None:
    """Return the column with the earliest of these keys, preferring one that is not empty."""
    found = [j for key in keys if (j := _columns.named(table, [key])) is not None]
    filled = [j for j in found if not set(table.peek(j)) <= MISSING]
    return next(iter(filled or found[: len(keys) > 1]), None)


def _named_controls(table: Table, samples: pd.Series, is_repeated: pd.Series) -> np.ndarray:
    """Return a mask of the rows whose sample name marks them as controls.

    Older Olink tables have no column for the kind of sample, and repeat a control's name.
    """
    names = [name for name in samples.unique() if _CONTROL_NAMES.search(name)]
    names += [name for name in samples[is_repeated].unique() if _REPEATED_CONTROLS.search(name)]
    if names:
        note(f"{table.source.name}: the controls {examples(dict.fromkeys(names))} are left out")
    return samples.isin(names).to_numpy()


def _without_controls(table: Table, cells: pd.DataFrame) -> np.ndarray:
    """Return a mask of the rows that no column of the table marks as controls."""
    kept = np.ones(len(cells), bool)
    for key, real in _CONTROLS.items():
        j = _columns.named(table, [key])
        if j is not None and (is_real := (cells[j].str.upper() == real).to_numpy()).any():
            if not is_real.all():
                kinds = examples(cells[j][~is_real].unique())
                note(f"{table.source.name}: the controls ({table.header[j]} {kinds}) are left out")
            kept &= is_real
    return kept


def _sheet(table: Table, cells: pd.DataFrame, sample: int) -> pd.DataFrame:
    """Return the sample sheet of a long table: the columns that are constant within each sample."""
    is_own = cells.groupby(cells[sample].to_numpy()).nunique().max() == 1
    sheet = cells.loc[:, is_own].drop_duplicates(sample)
    sheet = sheet.mask(sheet.isin(MISSING_LEVELS))
    sheet = sheet.loc[:, sheet.notna().any() | (sheet.columns == sample)]
    for j, column in sheet.items():
        written = column.dropna()
        if table.decimal == ",":
            written = written.str.replace(",", ".")
        if len(written) and all(map(_NUMBER.fullmatch, written)):
            sheet[j] = pd.to_numeric(written)
    return sheet.set_axis([table.header[j] for j in sheet], axis=1)
