"""Reading data matrices and sample sheets."""

import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import check_choice
from posthoc._errors import examples, note, warn
from posthoc._types import Array, PathLike
from posthoc.io import _columns
from posthoc.io._doubts import warn_of_odd_names
from posthoc.io._files import Source
from posthoc.io._numbers import MISSING, is_number
from posthoc.io._table import Table
from posthoc.io._text import Format, Text

_SAMPLE_IDS = ("sample", "sampleid", "samplename", "samples", "id", "name", "run")
_FEATURE_COUNTS = ["chr", "start", "end", "strand", "length"]


def read_matrix(
    path: PathLike,
    samples: Iterable[str] | None = None,
    *,
    samples_in: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a data matrix as samples × hypotheses, ready for `two_sample` and the like.

    Parameters
    ----------
    path : a table whose first row and column hold names, a GCT file, or a `.npy` file, which is
        memory-mapped and has no names
    samples : the names in the sample sheet. They settle which way the matrix lies, and every
        sample of the matrix must be among them. For `.npy` they name the samples, in order.
    samples_in : "rows" or "columns" of the file. Without this and `samples`, a table is taken to
        have its samples in columns, as expression matrices do, and a `.npy` file in rows.
    encoding, decimal, sheet : for a file that does not tell
    """
    if samples_in is not None:
        check_choice(samples_in, "samples_in=", ("rows", "columns"))
    source = Source(path)
    names = None if samples is None else pd.Index([str(name) for name in samples])
    if source.start.startswith(b"\x93NUMPY"):
        return _read_array(source, names, samples_in)
    frame = _read_table(Text(source, Format(encoding, decimal, sheet)), decimal, names)
    if samples_in is None:
        samples_in = "columns" if names is None else _orientation(source, frame, names)
    frame = frame.T if samples_in == "columns" else frame
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()]
        raise source.error(
            f"the sample names {examples(repeated)} are repeated; make them distinct"
        )
    if names is not None:
        check_samples(source, frame.index, names)
    warn_of_odd_names(source, frame.columns)
    return frame


def _read_table(text: Text, decimal: str | None, samples: pd.Index | None) -> pd.DataFrame:
    known = set() if samples is None else set(samples)
    gct = re.search(r'^"?#1\.([23])\b.*\n+([\d\s,;"]+?)\n', text.start[: 1 << 16], re.M)
    skip = 0 if gct is None else gct.string.count("\n", 0, gct.end())
    sizes = [] if gct is None else [int(size) for size in re.findall(r"\d+", gct[2])]
    table = Table(
        text, decimal, skip=skip, is_header=lambda names: 2 * len(known & set(names)) > len(names)
    )
    if gct is None:
        ids, data = _split_columns(table, known)
    else:
        ids, data = [0], list(range(2 if len(sizes) < 4 else 1 + sizes[2], len(table.header)))
        table.skip_rows(0 if len(sizes) < 4 else sizes[3])
    if not data:
        raise text.source.error("no column of numbers was found beside the column of names")
    found = table.read(ids, data)
    if sizes and list(found.numbers.shape) != sizes[:2]:
        raise text.source.error(
            f"the GCT header announces {sizes[:2]} rows and columns, but there are "
            f"{list(found.numbers.shape)}; the file may be cut short"
        )
    names = found.text[0] if ids else np.arange(1, len(found.lines) + 1).astype(str)
    return pd.DataFrame(found.numbers, names, [table.header[j] for j in data], copy=False)


def _split_columns(table: Table, samples: set[str]) -> tuple[list[int], list[int]]:
    """The column of names, if there is one, and the columns of data."""
    header, first = table.header, table.peek(0)
    keys = [_columns.key(name) for name in header]
    text = [j for j, name in enumerate(header) if name not in samples and _is_annotation(table, j)]
    if keys[1:6] == _FEATURE_COUNTS:
        text = list(range(6))
    if keys[0] == "" and _columns.counts_rows(first) and 1 in text:
        ids, text = [1], [0, *text]  # row numbers stand before the names
    elif header[0] in samples or (keys[0] and _are_measurements(first)):
        ids = text[:1]
    else:
        ids = [0]
    if ignored := [header[j] for j in text if j not in ids]:
        note(f"{table.source.name}: the columns {examples(ignored)} are annotation, not data")
    return ids, sorted(set(range(len(header))) - {*ids, *text})


def _are_measurements(cells: list[str]) -> bool:
    return all(map(is_number, cells)) and not all(cell.isdigit() for cell in cells)


def _is_annotation(table: Table, column: int) -> bool:
    cells = [cell for cell in table.peek(column) if cell not in MISSING]
    return 2 * sum(map(is_number, cells)) < len(cells)


def _orientation(source: Source, frame: pd.DataFrame, samples: pd.Index) -> str:
    in_rows, in_columns = (axis.isin(samples).mean() for axis in frame.axes)
    if in_rows == in_columns == 0:
        raise source.error(
            f"no sample of the sheet ({examples(samples, 3)}) is among the columns "
            f"({examples(frame.columns, 3)}) or the rows ({examples(frame.index, 3)}). Names are "
            "matched as text, leading zeros included; sample_column= picks the sheet's column"
        )
    if in_rows == in_columns:
        raise source.error("both rows and columns are named like the samples; use samples_in=")
    return "rows" if in_rows > in_columns else "columns"


def check_samples(source: Source, present: pd.Index, listed: pd.Index) -> None:
    unknown, absent = present[~present.isin(listed)], listed[~listed.isin(present)]
    if len(unknown):
        unused = f" (which has the unmatched {examples(absent)})" if len(absent) else ""
        raise source.error(
            f"the samples {examples(unknown)} are missing from the sample sheet{unused}; "
            "add them to it, or take them out of the matrix"
        )
    if len(absent):
        warn(f"{source.name} lacks {len(absent)} samples of the sheet: {examples(absent)}")


def _read_array(source: Source, samples: pd.Index | None, samples_in: str | None) -> pd.DataFrame:
    try:
        if source.path.is_file() and not source.packed:
            array: Array = np.load(source.path, mmap_mode="r", allow_pickle=False)
        else:
            with source.open() as (file, _):
                array = np.load(io.BytesIO(file.read()), allow_pickle=False)
    except ValueError as error:
        raise source.error(f"the array is cut short or does not hold numbers ({error})") from None
    if array.ndim != 2 or array.dtype.kind not in "fiub":
        raise source.error(f"a matrix of numbers is needed; got {array.dtype} {array.shape}")
    if samples_in is None and samples is not None:
        if array.shape == (len(samples),) * 2:
            raise source.error("the matrix is square, so say where the samples are: samples_in=")
        samples_in = "columns" if array.shape[1] == len(samples) else "rows"
    array = array.T if samples_in == "columns" else array
    if samples is not None and len(samples) != len(array):
        raise source.error(f"the shape {array.shape} does not fit the {len(samples)} samples")
    if samples is not None:
        note(f"{source.name} has no names: its samples are taken in the order of the sheet")
    return pd.DataFrame(array, index=samples, copy=False)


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

    Everything stays text, so `01005` keeps its zero, except the columns named in `numeric`. Empty
    cells and NA are missing. The names are in `sample_column`; by default in the column called
    sample, or else the first.
    """
    table = open_sheet(path, Format(encoding, decimal, sheet), [sample_column, *numeric])
    return samples_from(table, sample_column, [table.find(name, "numeric") for name in numeric])


def open_sheet(path: PathLike, format: Format, expected: Sequence[str | None]) -> Table:
    keys = {_columns.key(name) for name in expected if name} or set(_SAMPLE_IDS)
    return Table(
        Text(Source(path), format),
        format.decimal,
        is_header=lambda names: not keys.isdisjoint(map(_columns.key, names)),
    )


def samples_from(table: Table, sample_column: str | None, numeric: Sequence[int]) -> pd.DataFrame:
    if sample_column is not None:
        ids = table.find(sample_column, "sample_column=")
    elif table.header[0] == "" and not _columns.counts_rows(table.peek(0)):
        ids = 0
    else:
        ids = _columns.named(table, _SAMPLE_IDS) or 0
    found = table.read(range(len(table.header)), numeric)
    index = pd.Index(found.text[ids], name=table.header[ids] or None)
    for bad, fault in ((index == "", "has no name"), (index.duplicated(), "is repeated")):
        if bad.any():
            raise table.source.error(
                f"the sample {index[bad][0]!r} {fault}; every row needs a name of its own in "
                f"column {table.header[ids]!r} (sample_column=)",
                found.lines[bad][0],
            )
    absent = MISSING - {"-", "None"}  # those two are levels too
    columns: list[Any] = [
        np.array([None if cell in absent else cell for cell in cells], object)
        for cells in found.text
    ]
    for at, j in enumerate(numeric):
        columns[j] = found.numbers[:, at]
    return pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(table.header, axis=1)
