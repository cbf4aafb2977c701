"""Reading data matrices, in either orientation, and checking their samples against the sheet."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from posthoc import _programs as known
from posthoc._checks import check_choice
from posthoc._column_names import normalise_column_name, to_unicode_nfc
from posthoc._errors import log_note, quote_examples, warn
from posthoc._remedies import option
from posthoc._types import Array, PathLike
from posthoc.hypotheses import UncopiedAttrsEntry
from posthoc.io._files import FileSource, InMemorySource, as_source
from posthoc.io.matrices._long_tables import read_matrix_if_long_format
from posthoc.io.matrices._proteins import read_if_protein_table
from posthoc.io.matrices._sample_names import header_with_sample_names
from posthoc.io.matrices._sheets import POSITION_HEADING, UnmatchedSamplesError
from posthoc.io.text import _columns
from posthoc.io.text._damage import warn_of_spreadsheet_artefacts
from posthoc.io.text._decoding import DecodedTextReader, ReadOptions
from posthoc.io.text._numbers import is_number
from posthoc.io.text._other_formats import SYMMETRIC_MATRIX_MESSAGE, is_top_left_corner_symmetric
from posthoc.io.text._table import DataFrameTableReader, TableReader
from posthoc.samples import Matrix, attach_heading_and_annotations, is_named_like_subjects

_ID_KEYS = {*known.ID_KEYS, *known.SAMPLE_ID_KEYS} - {
    "run"
}  # headings of names, even if they are numbers
_ANNOTATIONS_KEY = "annotations"  # in the `attrs` of a frame that was just read
_GEO_TABLE_MARKER = re.compile(r"^\W*series_matrix_table_(begin|end)\b.*\n", re.M)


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
    sheet_lacks_names = (
        isinstance(samples, pd.RangeIndex) and samples.name == POSITION_HEADING
    )  # as from a CLS file
    names = (
        None
        if samples is None or sheet_lacks_names
        else pd.Index([to_unicode_nfc(str(name)) for name in samples])
    )
    if source.start.startswith(b"\x93NUMPY"):
        return _read_npy_matrix(source, names, samples_in)
    if isinstance(source, InMemorySource):
        frame = _read_matrix_from_table(DataFrameTableReader(source), names, samples_in)
    else:
        frame = _read_text_matrix(
            DecodedTextReader(source, ReadOptions(encoding, decimal, sheet)),
            decimal,
            names,
            samples_in,
        )
    if isinstance(frame, Matrix):  # a long table
        if names is not None:
            frame = frame.take(
                np.flatnonzero(
                    check_and_flag_listed_samples(source.name, frame.samples, names, only_listed)
                )
            )
        return frame.as_frame()
    heading, frame.index.name = frame.index.name, None
    annotations = getattr(frame.attrs.pop(_ANNOTATIONS_KEY, None), "content", None)
    if samples_in is None:
        samples_in = "columns" if names is None else _find_sample_axis(source, frame, names)
    frame = frame.T if samples_in == "columns" else frame
    frame.index = pd.Index([to_unicode_nfc(str(name)) for name in frame.index], dtype=object)
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()]
        raise source.make_error(
            f"the sample names {quote_examples(repeated)} are repeated; make them distinct"
        )
    if names is not None:
        is_listed = check_and_flag_listed_samples(source.name, frame.index, names, only_listed)
        frame = frame if is_listed.all() else frame[is_listed]
    frame = drop_read_counter_totals(frame, source.name)
    warn_of_spreadsheet_artefacts(source, frame.columns.tolist())
    has_row_descriptions = samples_in == "columns" and (heading or annotations is not None)
    return (
        attach_heading_and_annotations(frame, heading or None, annotations)
        if has_row_descriptions
        else frame
    )


def has_text_or_id_column(frame: pd.DataFrame) -> bool:
    """Return whether a DataFrame has a column of text, or a first column of integer ids."""
    non_numeric = frame.head(100).select_dtypes(exclude=["number", "bool"])
    has_text = any(
        pd.to_numeric(column.dropna().astype(object), errors="coerce").isna().any()
        for _, column in non_numeric.items()
    )
    if has_text or frame.shape[1] < 2 or frame.dtypes.iloc[0].kind not in "iu":
        return has_text
    # A first column of integers holds names only if its heading says so.
    heading = str(frame.columns[0])
    is_of_subjects = is_named_like_subjects(heading) and not any(map(str.isdigit, heading))
    # The other columns of a table of counts by subject are named so too.
    is_only_subject_column = (
        not is_named_like_subjects(str(frame.columns[1])) and frame.iloc[:, 0].is_unique
    )
    return (is_of_subjects and is_only_subject_column) or normalise_column_name(heading) in {
        *_ID_KEYS,
        "unnamed0",
        "index",
        "level0",
    }


def drop_read_counter_totals(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Drop the totals that read counters list among the genes, such as __no_feature, with a note.

    They are rows in the file, but columns of `frame`, which is samples × genes. `source` is the
    file's name.
    """
    if not (is_summary := frame.columns.isin(known.SUMMARY_ROWS)).any():
        return frame
    log_note(
        f"{source}: {quote_examples(frame.columns[is_summary])} count no gene's reads, and are "
        "dropped"
    )
    return frame.loc[:, ~is_summary]


def _read_text_matrix(
    text: DecodedTextReader, decimal: str | None, samples: pd.Index | None, samples_in: str | None
) -> pd.DataFrame | Matrix:
    """Read the matrix in a text file, which may be a GEO series matrix or a GCT file."""
    listed = set() if samples is None else set(samples)
    if "!series_matrix_table_begin" in text.first_block_of_lines:
        text.replace_content(_extract_geo_table_text(text))
    # A GCT file starts with a line for its version and a line of sizes.
    gct = re.search(
        r'^"?#1\.([23])\b.*\n+([\d\s,;"]+?)\n', text.first_block_of_lines[: 1 << 16], re.M
    )
    skip = 0 if gct is None else gct.string.count("\n", 0, gct.end())
    gct_sizes = [] if gct is None else [int(size) for size in re.findall(r"\d+", gct[2])]
    table = TableReader(
        text, decimal, skip=skip, is_header=lambda names: 2 * len(listed & set(names)) > len(names)
    )
    return _read_matrix_from_table(table, samples, samples_in, gct_sizes)


def _read_matrix_from_table(
    table: TableReader,
    samples: pd.Index | None,
    samples_in: str | None,
    gct_sizes: Sequence[int] = (),
) -> pd.DataFrame | Matrix:
    """Read the matrix in a table: a plain one, a table of proteins, or one in long format.

    Long format gives a `Matrix`. The others give a DataFrame with the file's rows and columns, not
    yet transposed. `gct_sizes` are the numbers that a GCT file announces: rows and columns, and in
    version 1.3 also the numbers of annotation columns and annotation rows.
    """
    listed = set() if samples is None else set(samples)
    if not gct_sizes and (long_matrix := read_matrix_if_long_format(table)) is not None:
        return long_matrix
    header = header_with_sample_names(table, samples)
    if not gct_sizes and (proteins := read_if_protein_table(table, header, listed)) is not None:
        values, annotations = proteins
        return _store_annotations_in_attrs(values.rename_axis("protein"), annotations)
    if not gct_sizes:
        id_columns, data_columns = _find_name_and_data_columns(table, header, listed, samples_in)
    else:
        id_columns, data_columns = (
            [0],
            list(range(2 if len(gct_sizes) < 4 else 1 + gct_sizes[2], len(table.header))),
        )
        table.skip_rows(0 if len(gct_sizes) < 4 else gct_sizes[3])
    if not data_columns:
        raise table.source.make_error("no column of numbers was found beside the column of names")
    annotation_columns = (
        _columns.find_annotation_columns(table, {*id_columns, *data_columns}) if id_columns else []
    )
    columns = table.read_columns([*id_columns, *annotation_columns], data_columns)
    if gct_sizes and list(columns.numbers.shape) != gct_sizes[:2]:
        raise table.source.make_error(
            f"the GCT header announces {gct_sizes[:2]} rows and columns, but there are "
            f"{list(columns.numbers.shape)}; the file may be cut short"
        )
    names = columns.text[0] if id_columns else np.arange(1, len(columns.lines) + 1).astype(str)
    index = pd.Index(names, name=table.header[id_columns[0]] if id_columns else None)
    annotations = {
        header[j]: cells
        for j, cells in zip(annotation_columns, columns.text[len(id_columns) :], strict=True)
    }
    frame = pd.DataFrame(columns.numbers, index, [header[j] for j in data_columns], copy=False)
    return _store_annotations_in_attrs(frame, pd.DataFrame(annotations, index))


def _store_annotations_in_attrs(frame: pd.DataFrame, annotations: pd.DataFrame) -> pd.DataFrame:
    """Store the rows' other names, such as gene symbols, in the frame's `attrs`, and return it.

    `read_matrix` takes them out again once it knows whether the rows are hypotheses.
    """
    if len(annotations.columns):
        frame.attrs[_ANNOTATIONS_KEY] = UncopiedAttrsEntry.from_content(annotations)
    return frame


def _extract_geo_table_text(text: DecodedTextReader) -> str:
    """Return the data table of a GEO series matrix as text.

    The lines before it are replaced by blank ones, so that messages give the right line numbers.
    """
    whole = "".join(text.iterate_line_blocks())
    marks = list(_GEO_TABLE_MARKER.finditer(whole))
    if [mark[1] for mark in marks] != ["begin", "end"]:
        raise text.source.make_error("the series matrix lacks its table's end; it may be cut short")
    return "\n" * whole.count("\n", 0, marks[0].end()) + whole[marks[0].end() : marks[1].start()]


def _find_name_and_data_columns(
    table: TableReader, header: list[str], samples: set[str], samples_in: str | None
) -> tuple[list[int], list[int]]:
    """Return two lists of column positions: that of the rows' names, and those of the data.

    The first list is empty if no column names the rows. All other columns count as annotation, and
    a note lists them.
    """
    keys, non_samples = (
        [normalise_column_name(name) for name in header],
        [j for j, n in enumerate(header) if n not in samples],
    )
    non_data = [j for j in non_samples if table.column_is_mostly_text(j)]
    if samples_in != "rows" and len(non_samples) < len(
        header
    ):  # a column of rare marks, as of decoys
        non_data += [j for j in non_samples if set(table.first_cells_of_column(j)) <= {""}]
    # Numbers can be annotation too, such as a gene's length. Only the heading tells.
    if samples_in != "rows" and (len(non_samples) < len(header) or not samples):
        annotation_keys = (*known.NUMERIC_ANNOTATION_KEYS, *known.ID_KEYS, *known.GENE_SYMBOL_KEYS)
        if not samples:  # nothing else tells a column of annotation from a sample of that name
            non_samples = list(
                takewhile(
                    lambda j: j == 0 or j in non_data or keys[j] in annotation_keys, non_samples
                )
            )
        non_data = sorted({*non_data, *(j for j in non_samples if keys[j] in annotation_keys)})
    name_columns = [
        j
        for j in non_data
        if j and (keys[j] not in known.NUMERIC_ANNOTATION_KEYS or keys[j] in known.ID_KEYS)
    ]
    n_numbering = (
        0
        if header[0] in samples
        else _columns.count_row_number_columns(table, next(iter(name_columns), None))
    )
    # Row numbers give way to a column of names, unless the sheet lists them as samples.
    if n_numbering and name_columns and not samples.issuperset(table.first_cells_of_column(0)):
        id_columns, non_data = name_columns[:1], [*range(n_numbering), *non_data]
    elif n_numbering and (n_numbering > 1 or keys[n_numbering] in _ID_KEYS) and not name_columns:
        # Of several columns of numbers, the last is the oldest: each save or reset adds one before.
        id_columns = [n_numbering if keys[n_numbering] in _ID_KEYS else n_numbering - 1]
        non_data = sorted({*range(n_numbering), *non_data})
    # The first column holds data, so the names are in the most varied text column, if any.
    elif header[0] in samples or (
        keys[0] and _are_numbers_but_not_ids(table.first_cells_of_column(0))
    ):
        id_columns = sorted(non_data, key=lambda j: -len(set(table.first_cells_of_column(j))))[
            :1
        ]  # not a column of classes
    else:
        id_columns = [0]
    if ignored := [header[j] or "row numbers" for j in non_data if j not in id_columns]:
        log_note(
            f"{table.source.name}: the columns {quote_examples(ignored)} are annotation, not data"
        )
    return id_columns, sorted(set(range(len(header))) - {*id_columns, *non_data})


def _are_numbers_but_not_ids(cells: list[str]) -> bool:
    """Return whether the cells are all numbers, and not all plain digits as ids would be."""
    return all(map(is_number, cells)) and not all(cell.isdigit() for cell in cells)


def _find_sample_axis(source: FileSource, frame: pd.DataFrame, samples: pd.Index) -> str:
    """Return "rows" or "columns", whichever has the larger share of labels among `samples`.

    Refuse a tie, and a frame that has none of the samples.
    """
    in_rows, in_columns = (axis.isin(samples).mean() for axis in frame.axes)
    if in_rows == in_columns == 0:
        raise UnmatchedSamplesError.with_candidate_names(
            f"{source.name}: no sample of the sheet ({quote_examples(samples, 3)}) is among the "
            f"columns ({quote_examples(frame.columns, 3)}) or the rows "
            f"({quote_examples(frame.index, 3)}). Names are matched as text, leading zeros "
            f"included; {option('sample_column')} picks the sheet's column",
            frame.axes,
        )
    if in_rows == in_columns:
        raise source.make_error(
            f"both rows and columns are named like the samples; use {option('samples_in')}"
        )
    return "rows" if in_rows > in_columns else "columns"


def check_and_flag_listed_samples(
    file: str, present: pd.Index, listed: pd.Index, only_listed: bool
) -> Array:
    """Compare the samples in a file with those in the sheet, and return a mask of the listed ones.

    `present` are the file's samples, and `listed` the sheet's. A sample that the sheet lacks is
    refused, unless `only_listed` is set. A sample that the file lacks gives a warning.
    """
    is_listed = present.isin(listed)
    unknown, absent = present[~is_listed], listed[~listed.isin(present)]
    if len(unknown) and not (only_listed and is_listed.any()):
        unused = f" (which has the unmatched {quote_examples(absent)})" if len(absent) else ""
        raise UnmatchedSamplesError.with_candidate_names(
            f"{file}: the samples {quote_examples(unknown)} are missing from the sample "
            f"sheet{unused}; add them to it, or leave them out with "
            f"{option('only_listed', True)}",
            [present],
        )
    if len(unknown):
        log_note(f"{file}: {len(unknown):,} samples that the sheet does not list are left out")
    if len(absent):
        warn(f"{file} lacks {len(absent)} samples of the sheet: {quote_examples(absent)}")
    return is_listed


def load_npy_array(source: FileSource) -> Array:
    """Return the array in a `.npy` file, memory-mapped if it is a plain file."""
    try:
        if source.path.is_file() and not source.is_compressed:
            return np.load(source.path, mmap_mode="r", allow_pickle=False)
        with source.open_decompressed_and_raw() as (file, _):
            return np.load(io.BytesIO(file.read()), allow_pickle=False)
    except ValueError as error:
        raise source.make_error(
            f"the array is cut short or does not hold numbers ({error})"
        ) from None


def _read_npy_matrix(
    source: FileSource, samples: pd.Index | None, samples_in: str | None
) -> pd.DataFrame:
    """Read a `.npy` file as samples × hypotheses, with the `samples` as its names in order."""
    array = load_npy_array(source)
    if array.dtype.kind in "fiu" and array.ndim in (2, 3) and array.size:
        first_matrix = array
        if array.ndim == 3:  # one matrix for each subject, along the first axis or the last
            first_matrix = array[0] if array.shape[1] == array.shape[2] else array[..., 0]
        if is_top_left_corner_symmetric(first_matrix):
            raise source.make_error(f"this holds {SYMMETRIC_MATRIX_MESSAGE}")
    if array.ndim != 2 or array.dtype.kind not in "fiub":
        raise source.make_error(f"a matrix of numbers is needed; got {array.dtype} {array.shape}")
    if samples_in is None and samples is not None:
        if array.shape == (len(samples),) * 2:
            raise source.make_error(
                f"the matrix is square, so say where the samples are: {option('samples_in')}"
            )
        samples_in = "columns" if array.shape[1] == len(samples) else "rows"
    array = array.T if samples_in == "columns" else array
    if samples is not None and len(samples) != len(array):
        raise source.make_error(f"the shape {array.shape} does not fit the {len(samples)} samples")
    if samples is not None:
        log_note(f"{source.name} has no names: its samples are taken in the order of the sheet")
    return pd.DataFrame(array, index=samples, copy=False)
