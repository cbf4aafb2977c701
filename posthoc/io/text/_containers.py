"""Binary files: workbooks and Parquet are converted to text, and the others are refused by name."""

import csv
import datetime
import io

from posthoc._errors import import_optional_module, log_note, quote_examples
from posthoc._programs import FORMAT_BY_MAGIC_BYTES
from posthoc._remedies import option
from posthoc.hypotheses import is_default_index
from posthoc.io._files import FileSource

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip (.xlsx, .ods) and OLE (.xls)


def convert_binary_table_to_text(source: FileSource, sheet: str | None) -> str | None:
    """Return a workbook or Parquet table as tab-separated text, or None if the file may be text.

    Refuse other known binary formats, by name. `sheet` chooses a workbook's sheet.
    """
    if source.start.startswith(_WORKBOOK_SIGNATURES):
        return _read_worksheet_as_text(source, sheet)
    if source.start.startswith(b"PAR1\x15"):
        return _read_parquet_as_text(source)
    for start, name in FORMAT_BY_MAGIC_BYTES.items():
        # A text table may start with a gene such as RDX, but has no zero byte as R's files have.
        if source.start.startswith(start) and not (start == b"RDX" and b"\0" not in source.start):
            raise source.make_error(f"this is not a text file, a workbook or Parquet, but {name}")
    if source.start[257:262] == b"ustar":
        raise source.make_error("this is not a text file, but a tar archive; unpack it")
    return None


def _read_parquet_as_text(source: FileSource) -> str:
    """Return the table of a Parquet file as tab-separated text."""
    arrow, parquet = (
        import_optional_module("pyarrow", "parquet"),
        import_optional_module("pyarrow.parquet", "parquet"),
    )
    try:
        with source.open_decompressed_and_raw() as (file, _):
            frame = parquet.read_table(arrow.BufferReader(file.read())).to_pandas()
    except arrow.ArrowException as error:
        raise source.make_error(f"the Parquet file is cut short or damaged ({error})") from None
    has_default_index = frame.index.name is None and is_default_index(frame.index)
    return frame.to_csv(sep="\t", index=not has_default_index, lineterminator="\n")


def _read_worksheet_as_text(source: FileSource, sheet: str | None) -> str:
    """Return a workbook's sheet as tab-separated text: the named sheet, or the only table."""
    import python_calamine

    try:
        with source.open_decompressed_and_raw() as (file, _):
            book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.read()))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except python_calamine.CalamineError as error:
        raise source.make_error(
            f"this is not a workbook that can be read ({error}); if it is a zip archive, unpack it"
        ) from None
    filled = [name for name, content in sheets.items() if content.end is not None]
    wide = [name for name in filled if sheets[name].width > 1]
    if len(filled) > 1 and len(wide) == 1 and sheet is None:  # the others are notes
        sheet = wide[0]
        log_note(
            f"{source.name}: reading the sheet {sheet!r}, the only table (see {option('sheet')})"
        )
    if len(filled) > 1 and sheet not in filled:
        raise source.make_error(
            f"the workbook has the sheets {quote_examples(filled, 10)}; choose with "
            f"{option('sheet')}"
        )
    text = io.StringIO()
    if filled:
        rows = sheets[sheet if sheet in filled else filled[0]].to_python(skip_empty_area=False)
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerows([_format_workbook_cell(cell) for cell in row] for row in rows)
    return text.getvalue()


def _format_workbook_cell(cell: object) -> str:
    """Return a workbook's cell as text, with no ".0" on an integer and no midnight on a date."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell)
