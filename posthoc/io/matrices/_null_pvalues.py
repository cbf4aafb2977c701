"""Reading a matrix of permuted p-values, in either orientation and with or without names."""

from typing import Any

import pandas as pd

from posthoc._column_names import to_unicode_nfc
from posthoc.io._files import FileSource, InMemorySource
from posthoc.io.matrices._matrices import load_npy_array
from posthoc.io.text._decoding import ReadOptions
from posthoc.io.text._numbers import MISSING_MARKERS, is_number
from posthoc.io.text._table import open_table_reader


def read_null_pvalues_or_statistics(source: FileSource, format: ReadOptions) -> Any:
    """Read a matrix of permuted p-values or statistics, without transposing it.

    A `.npy` file gives an array, memory-mapped if possible, and a table gives a DataFrame with
    whatever names it has. An object in memory is returned as it is.
    """
    if isinstance(source, InMemorySource):
        return source.content
    if source.start.startswith(b"\x93NUMPY"):
        return load_npy_array(source)
    if source.format_suffix == ".npz":
        raise source.make_error("this is an archive of arrays; save the one matrix with numpy.save")
    table = open_table_reader(source, format)
    has_header = not _look_like_measurements(table.header[1:] or table.header)
    if not has_header:
        table.treat_header_as_data()
    # Row numbers and numeric names are whole numbers, which statistics and p-values are not.
    has_names = len(table.header) > 1 and not _look_like_measurements(
        table.first_cells_of_column(0)
    )
    columns = list(range(has_names, len(table.header)))
    parsed = table.read_columns([0] if has_names else [], columns)
    index = list(map(to_unicode_nfc, parsed.text[0])) if has_names else None
    header = list(map(to_unicode_nfc, table.header[has_names:])) if has_header else None
    return pd.DataFrame(parsed.numbers, index, header)


def _look_like_measurements(cells: list[str]) -> bool:
    """Return whether these cells are all numbers or missing, and could be p-values.

    Whole numbers alone, unless all are 0 or 1, are taken for names.
    """
    filled = [cell for cell in cells if cell not in MISSING_MARKERS]
    are_whole = all(cell.isdigit() for cell in filled) and not set(filled) <= {"0", "1"}
    return all(map(is_number, filled)) and not are_whole
