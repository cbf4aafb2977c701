"""Reading data matrices and sample sheets."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from posthoc import _programs as known
from posthoc._checks import check_choice
from posthoc._column_names import composed, key
from posthoc._errors import examples, note, warn
from posthoc._remedies import option
from posthoc._types import Array, PathLike
from posthoc.hypotheses import Attached
from posthoc.io._files import InMemorySource, Source, as_source
from posthoc.io.matrices._long_tables import read_long
from posthoc.io.matrices._proteins import read_proteins
from posthoc.io.matrices._sample_names import with_sample_names
from posthoc.io.matrices._sheets import IN_ORDER, UnmatchedSamples
from posthoc.io.text import _columns
from posthoc.io.text._damage import warn_of_odd_names
from posthoc.io.text._decoding import Format, Text
from posthoc.io.text._numbers import is_number
from posthoc.io.text._other_formats import SQUARE, is_symmetric
from posthoc.io.text._table import InMemoryTable, Table
from posthoc.samples import Matrix, names_subjects, with_heading

_ID_KEYS = {*known.IDS, *known.SAMPLE_IDS} - {"run"}  # headings of names, even if they are numbers
_ANNOTATIONS = "annotations"  # in the `attrs` of a frame that was just read
_GEO_TABLE = re.compile(r"^\W*series_matrix_table_(begin|end)\b.*\n", re.M)


def read_matrix(
    path: PathLike,
    samples: Iterable[str] | None = None,
    *,
    samples_in: str | None = None,
    only_listed: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a data matrix as samples × hypotheses, ready for `two_sample` and the like.

    Parameters
    ----------
    path
        A table whose first row and column hold names, a long table with a row for each sample and
        feature, a GCT file, a GEO series matrix, or a `.npy` file, which is memory-mapped and has
        no names.
    samples
        The names in the sample sheet. They settle which way the matrix lies, and every sample of
        the matrix must be among them. For `.npy` they name the samples, in order.
    samples_in
        "rows" or "columns" of the file. Without this and `samples`, a table is taken to have its
        samples in columns, as expression matrices do, and a `.npy` file in rows.
    only_listed
        Leave out the samples that are not among `samples`, instead of refusing them.
    encoding
        The text encoding, for a file that is not Unicode.
    decimal
        The decimal mark, "." or ",", for a file that leaves it unclear.
    sheet
        The sheet to read, in a workbook that has several.

    Returns
    -------
    DataFrame
        A row for each sample, and a column for each hypothesis.

    See Also
    --------
    read_samples : Reads the sheet.

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> pd.DataFrame({"s1": [1.5, 2], "s2": [3, 4.5]}, ["ABL1", "FYN"]).to_csv("expression.csv")
    >>> ph.read_matrix("expression.csv").loc["s2"].to_dict()
    {'ABL1': 3.0, 'FYN': 4.5}
    """
    if samples_in is not None:
        check_choice(samples_in, option("samples_in"), ("rows", "columns"))
    source = as_source(path)
    unnamed = isinstance(samples, pd.RangeIndex) and samples.name == IN_ORDER  # as from a CLS file
    names = (
        None if samples is None or unnamed else pd.Index([composed(str(name)) for name in samples])
    )
    if source.start.startswith(b"\x93NUMPY"):
        return _read_array(source, names, samples_in)
    if isinstance(source, InMemorySource):
        frame = _matrix_in(InMemoryTable(source), names, samples_in)
    else:
        frame = _read_table(
            Text(source, Format(encoding, decimal, sheet)), decimal, names, samples_in
        )
    if isinstance(frame, Matrix):  # a long table
        if names is not None:
            frame = frame.take(
                np.flatnonzero(check_samples(source.name, frame.samples, names, only_listed))
            )
        return frame.as_frame()
    heading, frame.index.name = frame.index.name, None
    annotations = getattr(frame.attrs.pop(_ANNOTATIONS, None), "content", None)
    if samples_in is None:
        samples_in = "columns" if names is None else _orientation(source, frame, names)
    frame = frame.T if samples_in == "columns" else frame
    frame.index = pd.Index([composed(str(name)) for name in frame.index], dtype=object)
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()]
        raise source.error(
            f"the sample names {examples(repeated)} are repeated; make them distinct"
        )
    if names is not None:
        listed = check_samples(source.name, frame.index, names, only_listed)
        frame = frame if listed.all() else frame[listed]
    frame = without_summary_rows(frame, source.name)
    warn_of_odd_names(source, frame.columns.tolist())
    is_described = samples_in == "columns" and (heading or annotations is not None)
    return with_heading(frame, heading or None, annotations) if is_described else frame


def has_column_of_names(frame: pd.DataFrame) -> bool:
    """Return whether a DataFrame holds more than values: text, or a first column of ids."""
    others = frame.head(100).select_dtypes(exclude=["number", "bool"])
    has_text = any(
        pd.to_numeric(column.dropna().astype(object), errors="coerce").isna().any()
        for _, column in others.items()
    )
    if has_text or frame.shape[1] < 2 or frame.dtypes.iloc[0].kind not in "iu":
        return has_text
    heading = str(frame.columns[0])
    is_of_subjects = names_subjects(heading) and not any(map(str.isdigit, heading))
    # The other columns of a table of counts by subject are named so too.
    is_alone = not names_subjects(str(frame.columns[1])) and frame.iloc[:, 0].is_unique
    return (is_of_subjects and is_alone) or key(heading) in {
        *_ID_KEYS,
        "unnamed0",
        "index",
        "level0",
    }


def without_summary_rows(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    if not (summary := frame.columns.isin(known.SUMMARY_ROWS)).any():
        return frame
    note(f"{source}: {examples(frame.columns[summary])} count no gene's reads, and are dropped")
    return frame.loc[:, ~summary]


def _read_table(
    text: Text, decimal: str | None, samples: pd.Index | None, samples_in: str | None
) -> pd.DataFrame | Matrix:
    listed = set() if samples is None else set(samples)
    if "!series_matrix_table_begin" in text.start:
        text.replace(_geo_table(text))
    gct = re.search(r'^"?#1\.([23])\b.*\n+([\d\s,;"]+?)\n', text.start[: 1 << 16], re.M)
    skip = 0 if gct is None else gct.string.count("\n", 0, gct.end())
    sizes = [] if gct is None else [int(size) for size in re.findall(r"\d+", gct[2])]
    table = Table(
        text, decimal, skip=skip, is_header=lambda names: 2 * len(listed & set(names)) > len(names)
    )
    return _matrix_in(table, samples, samples_in, sizes)


def _matrix_in(
    table: Table, samples: pd.Index | None, samples_in: str | None, sizes: Sequence[int] = ()
) -> pd.DataFrame | Matrix:
    """Read the matrix in a table, whether that is long, a table of proteins, or plain.

    `sizes` are those that the header of a GCT file announces.
    """
    listed = set() if samples is None else set(samples)
    if not sizes and (long := read_long(table)) is not None:
        return long
    header = with_sample_names(table, samples)
    if not sizes and (proteins := read_proteins(table, header, listed)) is not None:
        values, annotations = proteins
        return _annotated(values.rename_axis("protein"), annotations)
    if not sizes:
        ids, data = _split_columns(table, header, listed, samples_in)
    else:
        ids, data = [0], list(range(2 if len(sizes) < 4 else 1 + sizes[2], len(table.header)))
        table.skip_rows(0 if len(sizes) < 4 else sizes[3])
    if not data:
        raise table.source.error("no column of numbers was found beside the column of names")
    others = _columns.annotation_columns(table, {*ids, *data}) if ids else []
    found = table.read([*ids, *others], data)
    if sizes and list(found.numbers.shape) != sizes[:2]:
        raise table.source.error(
            f"the GCT header announces {sizes[:2]} rows and columns, but there are "
            f"{list(found.numbers.shape)}; the file may be cut short"
        )
    names = found.text[0] if ids else np.arange(1, len(found.lines) + 1).astype(str)
    index = pd.Index(names, name=table.header[ids[0]] if ids else None)
    annotations = {
        header[j]: cells for j, cells in zip(others, found.text[len(ids) :], strict=True)
    }
    frame = pd.DataFrame(found.numbers, index, [header[j] for j in data], copy=False)
    return _annotated(frame, pd.DataFrame(annotations, index))


def _annotated(frame: pd.DataFrame, annotations: pd.DataFrame) -> pd.DataFrame:
    """Return the frame, with any columns of other names attached until its orientation is known."""
    if len(annotations.columns):
        frame.attrs[_ANNOTATIONS] = Attached.of(annotations)
    return frame


def _geo_table(text: Text) -> str:
    """Return the table of a GEO series matrix, after blank lines that keep its line numbers."""
    whole = "".join(text.blocks())
    marks = list(_GEO_TABLE.finditer(whole))
    if [mark[1] for mark in marks] != ["begin", "end"]:
        raise text.source.error("the series matrix lacks its table's end; it may be cut short")
    return "\n" * whole.count("\n", 0, marks[0].end()) + whole[marks[0].end() : marks[1].start()]


def _split_columns(
    table: Table, header: list[str], samples: set[str], samples_in: str | None
) -> tuple[list[int], list[int]]:
    """Return the positions of the column of names, if there is one, and of the data columns."""
    keys, others = (
        [key(name) for name in header],
        [j for j, n in enumerate(header) if n not in samples],
    )
    text = [j for j in others if table.holds_text(j)]
    if samples_in != "rows" and len(others) < len(header):  # a column of rare marks, as of decoys
        text += [j for j in others if set(table.peek(j)) <= {""}]
    if samples_in != "rows" and (len(others) < len(header) or not samples):
        about = (*known.ANNOTATION, *known.IDS, *known.SYMBOLS)
        if not samples:  # nothing else tells a column of annotation from a sample of that name
            others = list(takewhile(lambda j: j == 0 or j in text or keys[j] in about, others))
        text = sorted({*text, *(j for j in others if keys[j] in about)})
    names = [j for j in text if j and (keys[j] not in known.ANNOTATION or keys[j] in known.IDS)]
    numbered = (
        0 if header[0] in samples else _columns.count_row_numbers(table, next(iter(names), None))
    )
    if numbered and names and not samples.issuperset(table.peek(0)):
        ids, text = names[:1], [*range(numbered), *text]
    elif numbered and (numbered > 1 or keys[numbered] in _ID_KEYS) and not names:
        # Of several columns of numbers, the last is the oldest: each save or reset adds one before.
        ids = [numbered if keys[numbered] in _ID_KEYS else numbered - 1]
        text = sorted({*range(numbered), *text})
    elif header[0] in samples or (keys[0] and _are_measurements(table.peek(0))):
        ids = sorted(text, key=lambda j: -len(set(table.peek(j))))[:1]  # not a column of classes
    else:
        ids = [0]
    if ignored := [header[j] or "row numbers" for j in text if j not in ids]:
        note(f"{table.source.name}: the columns {examples(ignored)} are annotation, not data")
    return ids, sorted(set(range(len(header))) - {*ids, *text})


def _are_measurements(cells: list[str]) -> bool:
    return all(map(is_number, cells)) and not all(cell.isdigit() for cell in cells)


def _orientation(source: Source, frame: pd.DataFrame, samples: pd.Index) -> str:
    """Return "rows" or "columns", whichever has the larger share of the sheet's sample names."""
    in_rows, in_columns = (axis.isin(samples).mean() for axis in frame.axes)
    if in_rows == in_columns == 0:
        raise UnmatchedSamples.among(
            f"{source.name}: no sample of the sheet ({examples(samples, 3)}) is among the columns "
            f"({examples(frame.columns, 3)}) or the rows ({examples(frame.index, 3)}). Names are "
            f"matched as text, leading zeros included; {option('sample_column')} picks the "
            "sheet's column",
            frame.axes,
        )
    if in_rows == in_columns:
        raise source.error(
            f"both rows and columns are named like the samples; use {option('samples_in')}"
        )
    return "rows" if in_rows > in_columns else "columns"


def check_samples(file: str, present: pd.Index, listed: pd.Index, only_listed: bool) -> Array:
    """Return a mask of the file's samples that the sheet lists. Refuse or warn of a mismatch."""
    is_listed = present.isin(listed)
    unknown, absent = present[~is_listed], listed[~listed.isin(present)]
    if len(unknown) and not (only_listed and is_listed.any()):
        unused = f" (which has the unmatched {examples(absent)})" if len(absent) else ""
        raise UnmatchedSamples.among(
            f"{file}: the samples {examples(unknown)} are missing from the sample sheet{unused}; "
            f"add them to it, or leave them out with {option('only_listed', True)}",
            [present],
        )
    if len(unknown):
        note(f"{file}: {len(unknown):,} samples that the sheet does not list are left out")
    if len(absent):
        warn(f"{file} lacks {len(absent)} samples of the sheet: {examples(absent)}")
    return is_listed


def load_array(source: Source) -> Array:
    """Return the array in a `.npy` file, memory-mapped if it is a plain file."""
    try:
        if source.path.is_file() and not source.packed:
            return np.load(source.path, mmap_mode="r", allow_pickle=False)
        with source.open() as (file, _):
            return np.load(io.BytesIO(file.read()), allow_pickle=False)
    except ValueError as error:
        raise source.error(f"the array is cut short or does not hold numbers ({error})") from None


def _read_array(source: Source, samples: pd.Index | None, samples_in: str | None) -> pd.DataFrame:
    array = load_array(source)
    if array.dtype.kind in "fiu" and array.ndim in (2, 3) and array.size:
        first = array
        if array.ndim == 3:  # one matrix for each subject, along the first axis or the last
            first = array[0] if array.shape[1] == array.shape[2] else array[..., 0]
        if is_symmetric(first):
            raise source.error(f"this holds {SQUARE}")
    if array.ndim != 2 or array.dtype.kind not in "fiub":
        raise source.error(f"a matrix of numbers is needed; got {array.dtype} {array.shape}")
    if samples_in is None and samples is not None:
        if array.shape == (len(samples),) * 2:
            raise source.error(
                f"the matrix is square, so say where the samples are: {option('samples_in')}"
            )
        samples_in = "columns" if array.shape[1] == len(samples) else "rows"
    array = array.T if samples_in == "columns" else array
    if samples is not None and len(samples) != len(array):
        raise source.error(f"the shape {array.shape} does not fit the {len(samples)} samples")
    if samples is not None:
        note(f"{source.name} has no names: its samples are taken in the order of the sheet")
    return pd.DataFrame(array, index=samples, copy=False)
