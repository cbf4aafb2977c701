"""Reading sample sheets, and matching file names to their samples."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import composed, key
from posthoc._errors import InputError, note, warn
from posthoc._programs import SAMPLE_IDS
from posthoc._remedies import option
from posthoc._types import PathLike
from posthoc.io._files import Source
from posthoc.io.matrices._designs import fsgd_sheet, fsl_columns, is_fsgd, is_fsl, plain_matrix
from posthoc.io.text import _columns
from posthoc.io.text._decoding import Format, Text
from posthoc.io.text._numbers import MISSING_LEVELS, is_number
from posthoc.io.text._table import Table

IN_ORDER = "(position)"  # heads the names of a sheet that has none, and follows the matrix


class UnmatchedSamples(InputError):
    """The sheet does not name the samples. Each of `names` is a list that may be theirs."""

    names: Sequence[pd.Index] = ()

    @classmethod
    def among(cls, message: str, names: Sequence[pd.Index]) -> UnmatchedSamples:
        """Return the error, with the lists of names that the data offer."""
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
    table = open_sheet(path, Format(encoding, decimal, sheet), [sample_column, *numeric])
    return samples_from(table, sample_column, [table.find(name, "numeric") for name in numeric])


def open_sheet(path: PathLike, format: Format, expected: Sequence[str | None]) -> Table:
    """Open a sample sheet as a table, converting CLS, FSL, FSGD and GEO files to one."""
    keys = {key(name) for name in expected if name} or set(SAMPLE_IDS)
    text = Text(Source(path), format)
    if text.source.suffix == ".cls":
        text.replace(_cls_sheet(text))
        note(f"{text.source.name} has no names: it follows the order of the matrix's samples")
    elif is_fsl(text):
        columns = fsl_columns(text)
        text.replace(_as_text({IN_ORDER: range(1, len(columns["EV1"]) + 1), **columns}))
        note(f"{text.source.name} has no names: it follows the order of the samples")
    elif is_fsgd(text):
        text.replace(_as_text(fsgd_sheet(text)))
    elif text.start.startswith("!Series_"):
        text.replace(_geo_sheet(text))
    table = Table(
        text, format.decimal, is_header=lambda names: not keys.isdisjoint(map(key, names))
    )
    if _lacks_header(table):
        note(f"{text.source.name} has no header, so its columns are numbered from 1")
        table.name_columns()
    return table


def read_design(path: PathLike, format: Format, sample_column: str | None) -> pd.DataFrame:
    """Read a sheet that may be a design matrix, with every column of numbers as such.

    A column that is headed like names stays text. FSL's and PALM's files have no headings, and get
    the columns EV1, EV2 and so on.
    """
    if Path(path).is_file() and (matrix := plain_matrix(Text(Source(path), format))) is not None:
        return pd.DataFrame(matrix, columns=[f"EV{k + 1}" for k in range(matrix.shape[1])])
    table = open_sheet(path, format, [])
    everything = range(len(table.header))
    names = _columns.named(table, [key(sample_column or IN_ORDER), "", *SAMPLE_IDS[:-1]])
    numeric = [j for j in everything if j != names and table.holds_numbers(j)]
    found = table.read(everything, numeric)
    columns = dict(zip(everything, found.text, strict=True))
    columns |= dict(zip(numeric, found.numbers.T, strict=True))
    sheet = pd.DataFrame(columns).set_axis(table.header, axis=1)
    return sheet.drop(columns=IN_ORDER, errors="ignore").rename(columns={"": "sample"})


def _lacks_header(table: Table) -> bool:
    """Return whether the first row looks like data: it has a number, or a level of its column."""
    if any(key(name) in ("", *SAMPLE_IDS, key(IN_ORDER)) for name in table.header):
        return False
    return any(
        name in table.peek(j) or (is_number(name) and table.holds_numbers(j))
        for j, name in enumerate(table.header)
    )


def _names_column(table: Table, design: Sequence[int]) -> int:
    if table.header[0] == "" and not _columns.are_row_numbers(table.peek(0), table.estimate_rows()):
        return 0
    if (named := _columns.named(table, SAMPLE_IDS)) is not None:
        return named
    distinct = [len(set(table.peek(j))) == len(table.peek(j)) for j in range(len(table.header))]
    return distinct.index(True) if any(distinct) and (0 in design or table.header[0] == "1") else 0


def samples_from(
    table: Table, sample_column: str | None, numeric: Sequence[int], design: Sequence[int] = ()
) -> pd.DataFrame:
    """Return the sample sheet in a table, indexed by sample name.

    Rows of one sample, such as its lanes, become one if they agree in the `design` columns.
    """
    if sample_column is not None:
        ids = table.find(sample_column, option("sample_column"))
    else:
        ids = _names_column(table, design)
    found = table.read(range(len(table.header)), numeric)
    found.text = [np.array(list(map(composed, cells)), object) for cells in found.text]
    index = pd.Index(found.text[ids], name=table.header[ids] or None)
    agrees = pd.MultiIndex.from_arrays([index, *(found.text[j] for j in design)]).duplicated()
    is_repeated = index.duplicated() & ~(agrees & bool(design))
    repeated = "is repeated with another design" if design else "is repeated"
    for bad, fault in ((index == "", "has no name"), (is_repeated, repeated)):
        if bad.any():
            raise table.source.error(
                f"the sample {index[bad][0]!r} {fault}; every row needs a name of its own in "
                f"column {table.header[ids]!r} ({option('sample_column')})",
                found.lines[bad][0],
            )
    columns: list[Any] = [
        np.array([None if cell in MISSING_LEVELS else cell for cell in cells], object)
        for cells in found.text
    ]
    for at, j in enumerate(numeric):
        columns[j] = found.numbers[:, at]
    sheet = pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(table.header, axis=1)
    if not index.is_unique:
        sheet = sheet[~index.duplicated()]
        note(
            f"{table.source.name}: {len(index):,} rows, such as lanes, describe {len(sheet):,} "
            "samples"
        )
    return (
        sheet.set_axis(pd.RangeIndex(len(sheet), name=IN_ORDER))
        if index.name == IN_ORDER
        else sheet
    )


def _as_text(columns: dict[str, Any] | pd.DataFrame) -> str:
    return pd.DataFrame(columns).to_csv(sep="\t", index=False, lineterminator="\n")


def _cls_sheet(text: Text) -> str:
    """Return a CLS file as a tab-separated sheet.

    Such a file gives each sample of the matrix, in order, a class or some numbers.
    """
    rows = [
        re.split(r"[\s,;]+", line.strip(" \t,;")) for line in "".join(text.blocks()).splitlines()
    ]
    rows = [cells for cells in rows if cells != [""]]
    if rows and rows[0] == ["#numeric"]:
        pairs = zip(rows[1::2], rows[2::2], strict=False)
        columns = {" ".join(name).lstrip("# "): values for name, values in pairs}
        sizes = set(map(len, columns.values()))
        if len(sizes) != 1:
            raise text.source.error("each variable of a CLS file needs a value for each sample")
        return _as_text({IN_ORDER: range(1, sizes.pop() + 1), **columns})
    if len(rows) < 3 or not rows[1][0].startswith("#"):
        raise text.source.error(
            "a CLS file has three lines: the counts, # and the classes, the labels"
        )
    names = " ".join(rows[1]).lstrip("#").split()
    labels = [label for cells in rows[2:] for label in cells]
    seen = list(dict.fromkeys(labels))
    if rows[0][:2] != [str(len(labels)), str(len(names))] or len(seen) != len(names):
        raise text.source.error(
            f"the first line announces {' and '.join(rows[0][:2])} samples and classes, but there "
            f"are {len(labels)} labels of {len(seen)} kinds, and {len(names)} names"
        )
    if set(seen) != set(names):
        if all(map(str.isdigit, seen)) and seen != sorted(seen, key=int):
            warn(
                f"{text.source.name}: the first label, {seen[0]}, is taken for the first class, "
                f"{names[0]}, as GSEA does. If the numbers count the classes instead, the groups "
                "are mixed up: write their names as the labels",
                is_caveat=True,
            )
        labels = [names[seen.index(label)] for label in labels]
    return _as_text({IN_ORDER: range(1, len(labels) + 1), "class": labels})


def _geo_sheet(text: Text) -> str:
    """Return the samples of a GEO series matrix as a tab-separated sheet.

    Each "name: value" characteristic becomes a column.
    """
    lines = (line for line in "".join(text.blocks()).splitlines() if line.startswith("!Sample_"))
    found: dict[str, dict[int, str]] = {}
    for field, *cells in csv.reader(lines, delimiter="\t"):
        for at, cell in enumerate(cells):
            name, colon, value = cell.partition(": ")
            if not (colon and "characteristics" in field):
                name, value = field.removeprefix("!Sample_"), cell
            found.setdefault("sample" if name == "geo_accession" else name, {})[at] = value
    return pd.DataFrame(found).to_csv(sep="\t", index=False, lineterminator="\n")


def samples_of_files(files: Iterable[str], samples: pd.Index) -> list[str | None]:
    """Return the sample that each file is named after, or None where there is none.

    For example, "bam/s1.sorted.bam" and "s1/hits.bam" both give "s1". The longest start of the name
    that ends at a dot, dash or underscore wins. Failing that, a folder's name does.
    """
    known = set(samples)

    def sample(file: str) -> str | None:
        path = PurePosixPath(file.replace("\\", "/"))
        ends = [match.start() for match in re.finditer(r"[._-]|Aligned", path.name)]
        starts = (path.name[:end] for end in reversed(ends))
        options = (file, path.name, *starts, *reversed(path.parts[:-1]))
        return next((name for name in options if name in known), None)

    return [sample(file) for file in files]
