"""The fast path of the table reader: pandas parses a block of lines that has nothing unusual."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.io.text._numbers import MISSING_MARKERS

_NEWLINE, _SPACE, _QUOTE, _HASH = b'\n "#'
_MAX_NUMBER_LENGTH = 100  # characters, with any padding
_TO_PYTHON_FLOAT_SYNTAX = bytes.maketrans(b',"', b". ")
_MAX_COLUMNS = 5000  # pandas is slow on more
# pandas' parser rounds correctly on up to 15 digits and powers of ten within ±22.
_MAX_EXACT_DIGITS = 15
_MAX_EXACT_MAGNITUDE = 1e22
_MIN_EXACT_MAGNITUDE = 1e-8  # from here on, the last of 15 digits stands for at least 1e-22
_MAX_ZERO_LENGTH = 5  # a longer cell that reads as 0, such as 1e-324, may have underflowed


def parse_block_with_pandas(
    block: str,
    delimiter: str,
    width: int,
    text_columns: Sequence[int],
    number_columns: Sequence[int],
    decimal: str | None,
) -> tuple[list[Array], Array] | None:
    """Parse a block of lines quickly with pandas, or return None if it needs the careful reader.

    Each line must have `width` cells. Return an array of cells for each of the `text_columns`, and
    an array of rows × `number_columns`.
    """
    data = block.encode()
    if width > _MAX_COLUMNS or set(text_columns) & set(number_columns):
        return None
    if (ends := _find_cell_end_offsets(data, delimiter, width)) is None:
        return None
    frame = pd.read_csv(
        io.BytesIO(data),
        sep=r"\s+" if delimiter == " " else delimiter,
        header=None,
        usecols=[*{*text_columns, *number_columns}],
        dtype=dict.fromkeys(text_columns, object),
        keep_default_na=False,
        na_values=dict.fromkeys(number_columns, MISSING_MARKERS),
        decimal=decimal or ".",
        low_memory=False,
    )
    numeric = frame[list(number_columns)]
    # While the decimal mark is unknown, only integers can be trusted.
    if any(dtype.kind not in ("fi" if decimal else "i") for dtype in numeric.dtypes):
        return None
    values = numeric.to_numpy(float, copy=True)
    if any(dtype.kind == "f" for dtype in numeric.dtypes):
        # Parse again, from their bytes, the cells that pandas may have rounded wrongly.
        start, stop = (
            at.reshape(-1, width)[:, number_columns] for at in (np.append(0, ends[:-1] + 1), ends)
        )
        magnitude, length = np.abs(values), stop - start
        is_tiny = (magnitude < _MIN_EXACT_MAGNITUDE) & (
            (magnitude > 0) | (length > _MAX_ZERO_LENGTH)
        )
        is_long, is_huge = length > _MAX_EXACT_DIGITS, magnitude > _MAX_EXACT_MAGNITUDE
        may_be_inexact = (is_long | is_huge | is_tiny) & ~np.isnan(values)
        if length[may_be_inexact].max(initial=0) > _MAX_NUMBER_LENGTH:
            return None
        values[may_be_inexact] = _parse_floats_exactly(
            data, start[may_be_inexact], length[may_be_inexact]
        )
    # ASCII padding was ruled out above, but not other spaces, such as the no-break space.
    text_cells = [frame[j] if block.isascii() else frame[j].str.strip() for j in text_columns]
    return [cells.to_numpy(object) for cells in text_cells], values


def _parse_floats_exactly(data: bytes, start: Array, length: Array) -> Array:
    """Return the correctly rounded values of cells that are known to be numbers.

    Each cell is the `length` bytes of `data` from its `start`.
    """
    longest = int(length.max(initial=1))
    padded = np.frombuffer(data.translate(_TO_PYTHON_FLOAT_SYNTAX) + b" " * longest, np.uint8)
    # Take a window of equal width at each cell, and blank what follows the cell. Each row is then a
    # byte string that NumPy can convert.
    cells = np.lib.stride_tricks.sliding_window_view(padded, longest)[start]
    cells[np.arange(longest) >= length[:, None]] = 0
    return cells.view(f"S{longest}").ravel().astype(float)


def _find_cell_end_offsets(data: bytes, delimiter: str, width: int) -> Array | None:
    """Return the byte offset at which each cell ends, or None if the block is irregular.

    Every line must have `width` cells that need no trimming, since pandas would silently pad a
    short row and cut a long one.
    """
    # The byte before the first is the last, a newline, as it is before every line.
    byte, delimiter_byte = np.frombuffer(data, np.uint8), ord(delimiter)
    # Only delimiters and the bytes up to "#" matter: control characters, the space and the quote.
    special = np.flatnonzero((byte <= _HASH) | (byte == delimiter_byte))
    special_bytes = byte[special]
    is_newline, is_delimiter = special_bytes == _NEWLINE, special_bytes == delimiter_byte
    line_ends = special[is_newline]
    # Each line's length. Quotes and delimiters are taken off below, to find rows of empty cells.
    content_length = np.diff(line_ends, prepend=-1) - 1
    if (others := special[~(is_newline | is_delimiter)]).size:
        other_bytes, before, after = byte[others], byte[others - 1], byte[others + 1]
        starts_cell, ends_cell = (
            (side == delimiter_byte) | (side == _NEWLINE) for side in (before, after)
        )
        starts_row = (
            np.isin(before, (delimiter_byte, _NEWLINE, _QUOTE))
            if delimiter_byte == _SPACE
            else before == _NEWLINE
        )
        # Give up on a control character, or on a # that may start a comment.
        if (
            (other_bytes < _SPACE) | ((other_bytes == _HASH) & (starts_row | (before == _QUOTE)))
        ).any():
            return None
        # Give up on a cell that is padded with spaces.
        if ((other_bytes == _SPACE) & (starts_cell | ends_cell)).any():
            return None
        if (quotes := np.flatnonzero(other_bytes == _QUOTE)).size:
            # Quotes must come in pairs that enclose a whole cell, on one line and without padding.
            opening, closing = quotes[::2], quotes[1::2]
            is_quoted = np.logical_xor.accumulate(special_bytes == _QUOTE)
            if (
                not (starts_cell[opening].all() and ends_cell[closing].all())
                or is_quoted[is_newline].any()
            ):
                return None
            if (after[opening] == _SPACE).any() or (before[closing] == _SPACE).any():
                return None
            # A delimiter between quotes is only text.
            is_delimiter &= ~is_quoted
            content_length -= np.diff(np.searchsorted(others[quotes], line_ends), prepend=0)
    cell_ends = special[is_delimiter | is_newline]
    content_length -= np.diff(np.flatnonzero(is_newline[is_delimiter | is_newline]), prepend=-1) - 1
    if delimiter_byte == _SPACE:  # a run of spaces ends one cell
        cell_ends = cell_ends[~np.isin(byte[cell_ends - 1], (_SPACE, _NEWLINE))]
    cells_per_line = np.diff(np.searchsorted(cell_ends, line_ends, "right"), prepend=0)
    return cell_ends if (cells_per_line == width).all() and (content_length > 0).all() else None
