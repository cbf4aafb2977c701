"""Reading sample sheets, and matching file names to their samples."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import normalise_column_name, to_unicode_nfc
from posthoc._errors import InputError, log_note, warn
from posthoc._programs import SAMPLE_ID_KEYS
from posthoc._remedies import option
from posthoc._types import PathLike
from posthoc.io._files import FileSource
from posthoc.io.matrices._designs import (
    is_fsgd,
    is_fsl_design,
    parse_fsgd_sheet,
    parse_fsl_design_regressors,
    parse_headerless_matrix,
)
from posthoc.io.text import _columns
from posthoc.io.text._decoding import DecodedTextReader, ReadOptions
from posthoc.io.text._numbers import MISSING_LEVELS, is_number
from posthoc.io.text._table import TableReader

# The heading of the row numbers in a sheet without names, whose rows follow the matrix's samples.
POSITION_HEADING = "(position)"


class UnmatchedSamplesError(InputError):
    """The error for a sheet whose sample names do not match those of the data.

    Each of `names` is a list of labels in the data that may be the samples' names.
    """

    names: Sequence[pd.Index] = ()

    @classmethod
    def with_candidate_names(cls, message: str, names: Sequence[pd.Index]) -> UnmatchedSamplesError:
        """Create the error, and attach the lists of labels that may name the data's samples."""
        error = cls(message)
        error.names = names
        return error


def read_samples(
    path: PathLike,
    *,
    sample_column: str | None = None,
    numeric: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a sample sheet, indexed by sample name.

    Empty cells and NA are missing. A GEO series matrix gives its samples' characteristics, and
    FreeSurfer's FSGD file its Class and variables. A CLS file gives the column "class", and FSL's
    design.mat the columns EV1, EV2 and so on; these two have no names, and follow the order of the
    matrix.

    Parameters
    ----------
    path
        The sheet.
    sample_column
        The column of names. By default it is the one called sample, or else the first.
    numeric
        The columns to read as numbers. All others stay text, so `01005` keeps its zero.
    encoding
        The text encoding, for a file that is not Unicode.
    decimal
        The decimal mark, "." or ",", for a file that leaves it unclear.
    sheet
        The sheet to read, in a workbook that has several.

    Returns
    -------
    DataFrame
        A row for each sample.

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> pd.DataFrame({"sample": ["s1", "s2"], "age": [31, 54]}).to_csv("samples.csv", index=False)
    >>> ph.read_samples("samples.csv", numeric=["age"])["age"].to_dict()
    {'s1': 31.0, 's2': 54.0}
    """
    table = open_sample_sheet(
        path, ReadOptions(encoding, decimal, sheet), [sample_column, *numeric]
    )
    return read_sample_sheet_from_table(
        table, sample_column, [table.find_column(name, "numeric") for name in numeric]
    )


def open_sample_sheet(
    path: PathLike, format: ReadOptions, expected: Sequence[str | None]
) -> TableReader:
    """Open a sample sheet as a table, converting CLS, FSL, FSGD and GEO files to one.

    The `expected` headings help to tell which row is the header.
    """
    keys = {normalise_column_name(name) for name in expected if name} or set(SAMPLE_ID_KEYS)
    text = DecodedTextReader(FileSource(path), format)
    if text.source.format_suffix == ".cls":
        text.replace_content(_convert_cls_to_tsv(text))
        log_note(f"{text.source.name} has no names: it follows the order of the matrix's samples")
    elif is_fsl_design(text):
        columns = parse_fsl_design_regressors(text)
        text.replace_content(
            _format_as_tsv({POSITION_HEADING: range(1, len(columns["EV1"]) + 1), **columns})
        )
        log_note(f"{text.source.name} has no names: it follows the order of the samples")
    elif is_fsgd(text):
        text.replace_content(_format_as_tsv(parse_fsgd_sheet(text)))
    elif text.first_block_of_lines.startswith("!Series_"):
        text.replace_content(_convert_geo_samples_to_tsv(text))
    table = TableReader(
        text,
        format.decimal,
        is_header=lambda names: not keys.isdisjoint(map(normalise_column_name, names)),
    )
    if _lacks_header(table):
        log_note(f"{text.source.name} has no header, so its columns are numbered from 1")
        table.treat_header_as_data()
    return table


def read_design_matrix_or_sheet(
    path: PathLike, format: ReadOptions, sample_column: str | None
) -> pd.DataFrame:
    """Read a design matrix or a sample sheet, converting every numeric column to floats.

    The column of sample names stays text. FSL's and PALM's files have no headings, and get the
    columns EV1, EV2 and so on.
    """
    if (
        Path(path).is_file()
        and (matrix := parse_headerless_matrix(DecodedTextReader(FileSource(path), format)))
        is not None
    ):
        return pd.DataFrame(matrix, columns=[f"EV{k + 1}" for k in range(matrix.shape[1])])
    table = open_sample_sheet(path, format, [])
    all_columns = range(len(table.header))
    name_column = _columns.find_column_by_normalised_headings(
        table, [normalise_column_name(sample_column or POSITION_HEADING), "", *SAMPLE_ID_KEYS[:-1]]
    )
    numeric = [j for j in all_columns if j != name_column and table.column_has_any_number(j)]
    parsed = table.read_columns(all_columns, numeric)
    columns = dict(zip(all_columns, parsed.text, strict=True))
    columns |= dict(zip(numeric, parsed.numbers.T, strict=True))
    sheet = pd.DataFrame(columns).set_axis(table.header, axis=1)
    return sheet.drop(columns=POSITION_HEADING, errors="ignore").rename(columns={"": "sample"})


def _lacks_header(table: TableReader) -> bool:
    """Return whether the table's first row looks like data and not like headings.

    It does if a cell recurs lower in its column, or is a number above numbers. An empty cell, or a
    usual heading of sample names, shows that it is a header.
    """
    if any(
        normalise_column_name(name)
        in ("", *SAMPLE_ID_KEYS, normalise_column_name(POSITION_HEADING))
        for name in table.header
    ):
        return False
    return any(
        name in table.first_cells_of_column(j)
        or (is_number(name) and table.column_has_any_number(j))
        for j, name in enumerate(table.header)
    )


def _find_sample_name_column(table: TableReader, design_columns: Sequence[int]) -> int:
    """Guess which column of the sheet holds the sample names, and return its position.

    `design_columns` are the positions of the columns that the model uses.
    """
    if table.header[0] == "" and not _columns.are_row_numbers(
        table.first_cells_of_column(0), table.estimate_row_count()
    ):
        return 0
    if (
        headed_as_samples := _columns.find_column_by_normalised_headings(table, SAMPLE_ID_KEYS)
    ) is not None:
        return headed_as_samples
    # The first column serves, unless the design uses it or the sheet has no header. Then the first
    # column without repeats does.
    is_distinct = [
        len(set(table.first_cells_of_column(j))) == len(table.first_cells_of_column(j))
        for j in range(len(table.header))
    ]
    return (
        is_distinct.index(True)
        if any(is_distinct) and (0 in design_columns or table.header[0] == "1")
        else 0
    )


def read_sample_sheet_from_table(
    table: TableReader,
    sample_column: str | None,
    numeric: Sequence[int],
    design: Sequence[int] = (),
) -> pd.DataFrame:
    """Return the sample sheet in a table, indexed by sample name.

    The columns at the positions in `numeric` are read as numbers. Rows of one sample, such as its
    lanes, become one if they agree in the `design` columns.
    """
    if sample_column is not None:
        name_column = table.find_column(sample_column, option("sample_column"))
    else:
        name_column = _find_sample_name_column(table, design)
    parsed = table.read_columns(range(len(table.header)), numeric)
    parsed.text = [np.array(list(map(to_unicode_nfc, cells)), object) for cells in parsed.text]
    index = pd.Index(parsed.text[name_column], name=table.header[name_column] or None)
    repeats_same_design = pd.MultiIndex.from_arrays(
        [index, *(parsed.text[j] for j in design)]
    ).duplicated()
    is_repeated = index.duplicated() & ~(repeats_same_design & bool(design))
    repeat_fault = "is repeated with another design" if design else "is repeated"
    for is_faulty, fault in ((index == "", "has no name"), (is_repeated, repeat_fault)):
        if is_faulty.any():
            raise table.source.make_error(
                f"the sample {index[is_faulty][0]!r} {fault}; every row needs a name of its own in "
                f"column {table.header[name_column]!r} ({option('sample_column')})",
                parsed.lines[is_faulty][0],
            )
    columns: list[Any] = [
        np.array([None if cell in MISSING_LEVELS else cell for cell in cells], object)
        for cells in parsed.text
    ]
    for at, j in enumerate(numeric):
        columns[j] = parsed.numbers[:, at]
    sheet = pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(table.header, axis=1)
    if not index.is_unique:
        sheet = sheet[~index.duplicated()]
        log_note(
            f"{table.source.name}: {len(index):,} rows, such as lanes, describe {len(sheet):,} "
            "samples"
        )
    return (
        sheet.set_axis(pd.RangeIndex(len(sheet), name=POSITION_HEADING))
        if index.name == POSITION_HEADING
        else sheet
    )


def _format_as_tsv(columns: dict[str, Any] | pd.DataFrame) -> str:
    return pd.DataFrame(columns).to_csv(sep="\t", index=False, lineterminator="\n")


def _convert_cls_to_tsv(text: DecodedTextReader) -> str:
    """Return a CLS file as a tab-separated sheet.

    Such a file gives each sample of the matrix, in order, a class or some numbers.
    """
    rows = [
        re.split(r"[\s,;]+", line.strip(" \t,;"))
        for line in "".join(text.iterate_line_blocks()).splitlines()
    ]
    rows = [cells for cells in rows if cells != [""]]
    if rows and rows[0] == ["#numeric"]:
        # A line with a variable's name alternates with a line of its values.
        pairs = zip(rows[1::2], rows[2::2], strict=False)
        columns = {" ".join(name).lstrip("# "): values for name, values in pairs}
        sizes = set(map(len, columns.values()))
        if len(sizes) != 1:
            raise text.source.make_error(
                "each variable of a CLS file needs a value for each sample"
            )
        return _format_as_tsv({POSITION_HEADING: range(1, sizes.pop() + 1), **columns})
    if len(rows) < 3 or not rows[1][0].startswith("#"):
        raise text.source.make_error(
            "a CLS file has three lines: the counts, # and the classes, the labels"
        )
    names = " ".join(rows[1]).lstrip("#").split()
    labels = [label for cells in rows[2:] for label in cells]
    distinct_labels = list(dict.fromkeys(labels))
    if rows[0][:2] != [str(len(labels)), str(len(names))] or len(distinct_labels) != len(names):
        raise text.source.make_error(
            f"the first line announces {' and '.join(rows[0][:2])} samples and classes, but there "
            f"are {len(labels)} labels of {len(distinct_labels)} kinds, and {len(names)} names"
        )
    # Labels other than the class names stand for the classes in order of first appearance.
    if set(distinct_labels) != set(names):
        if all(map(str.isdigit, distinct_labels)) and distinct_labels != sorted(
            distinct_labels, key=int
        ):
            warn(
                f"{text.source.name}: the first label, {distinct_labels[0]}, is taken for the "
                f"first class, {names[0]}, as GSEA does. If the numbers count the classes instead, "
                "the groups are mixed up: write their names as the labels",
                is_caveat=True,
            )
        labels = [names[distinct_labels.index(label)] for label in labels]
    return _format_as_tsv({POSITION_HEADING: range(1, len(labels) + 1), "class": labels})


def _convert_geo_samples_to_tsv(text: DecodedTextReader) -> str:
    """Return the samples of a GEO series matrix as a tab-separated sheet.

    Each "name: value" characteristic becomes a column.
    """
    lines = (
        line
        for line in "".join(text.iterate_line_blocks()).splitlines()
        if line.startswith("!Sample_")
    )
    columns: dict[str, dict[int, str]] = {}
    for field, *cells in csv.reader(lines, delimiter="\t"):
        for at, cell in enumerate(cells):
            name, colon, value = cell.partition(": ")
            if not (colon and "characteristics" in field):
                name, value = field.removeprefix("!Sample_"), cell
            columns.setdefault("sample" if name == "geo_accession" else name, {})[at] = value
    return pd.DataFrame(columns).to_csv(sep="\t", index=False, lineterminator="\n")


def match_files_to_samples(files: Iterable[str], samples: pd.Index) -> list[str | None]:
    """Return the sample that each file is named after, or None where there is none.

    For example, "bam/s1.sorted.bam" and "s1/hits.bam" both give "s1". The whole path is tried
    first, then the file's name, then its longest start before a dot, dash, underscore or STAR's
    "Aligned", and last its folders.
    """
    known = set(samples)

    def find_sample_for_file(file: str) -> str | None:
        """Return the sample that this file is named after, or None."""
        path = PurePosixPath(file.replace("\\", "/"))
        # STAR appends "Aligned" to a sample's name with no separator.
        ends = [match.start() for match in re.finditer(r"[._-]|Aligned", path.name)]
        starts = (path.name[:end] for end in reversed(ends))
        candidates = (file, path.name, *starts, *reversed(path.parts[:-1]))
        return next((name for name in candidates if name in known), None)

    return [find_sample_for_file(file) for file in files]
