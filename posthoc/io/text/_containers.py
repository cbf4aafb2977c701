"""Files that are not text: workbooks and Parquet become text, and the others are named."""

import csv
import datetime
import io

from posthoc._errors import examples, note, require
from posthoc._programs import BINARY_FORMATS
from posthoc._remedies import option
from posthoc.hypotheses import is_numbering
from posthoc.io._files import Source

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def stored_table(source: Source, sheet: str | None) -> str | None:
    """Return a workbook or Parquet table as tab-separated text, or None if the file may be text."""
    if source.start.startswith(_WORKBOOKS):
        return _sheet_text(source, sheet)
    if source.start.startswith(b"PAR1\x15"):
        return _parquet_text(source)
    for start, name in BINARY_FORMATS.items():
        if source.start.startswith(start) and not (start == b"RDX" and b"\0" not in source.start):
            raise source.error(f"this is not a text file, a workbook or Parquet, but {name}")
    if source.start[257:262] == b"ustar":
        raise source.error("this is not a text file, but a tar archive; unpack it")
    return None


def _parquet_text(source: Source) -> str:
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    try:
        with source.open() as (file, _):
            frame = parquet.read_table(arrow.BufferReader(file.read())).to_pandas()
    except arrow.ArrowException as error:
        raise source.error(f"the Parquet file is cut short or damaged ({error})") from None
    numbered = frame.index.name is None and is_numbering(frame.index)
    return frame.to_csv(sep="\t", index=not numbered, lineterminator="\n")


def _sheet_text(source: Source, sheet: str | None) -> str:
    import python_calamine

    try:
        with source.open() as (file, _):
            book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.read()))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except python_calamine.CalamineError as error:
        raise source.error(
            f"this is not a workbook that can be read ({error}); if it is a zip archive, unpack it"
        ) from None
    filled = [name for name, found in sheets.items() if found.end is not None]
    wide = [name for name in filled if sheets[name].width > 1]
    if len(filled) > 1 and len(wide) == 1 and sheet is None:  # the others are notes
        sheet = wide[0]
        note(f"{source.name}: reading the sheet {sheet!r}, the only table (see {option('sheet')})")
    if len(filled) > 1 and sheet not in filled:
        raise source.error(
            f"the workbook has the sheets {examples(filled, 10)}; choose with {option('sheet')}"
        )
    text = io.StringIO()
    if filled:
        rows = sheets[sheet if sheet in filled else filled[0]].to_python(skip_empty_area=False)
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerows([_cell_text(cell) for cell in row] for row in rows)
    return text.getvalue()


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell)
