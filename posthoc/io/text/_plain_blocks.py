"""The quick way through a block of a table: pandas reads it, if there is nothing unusual in it."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.io.text._numbers import MISSING

_NEWLINE, _SPACE, _QUOTE, _HASH = b'\n "#'
_LONGEST_NUMBER = 100  # characters, with any padding
_AS_PYTHON_WRITES = bytes.maketrans(b',"', b". ")
_MAX_COLUMNS = 5000  # pandas is slow on more


def read_plain(
    block: str,
    delimiter: str,
    width: int,
    text: Sequence[int],
    numbers: Sequence[int],
    decimal: str | None,
) -> tuple[list[Array], Array] | None:
    """Parse a block of lines quickly with pandas, or return None if it needs the careful reader.

    The result is the `text` columns, and an array of rows × `numbers`.
    """
    data = block.encode()
    if width > _MAX_COLUMNS or set(text) & set(numbers):
        return None
    if (ends := _cell_ends(data, delimiter, width)) is None:
        return None
    frame = pd.read_csv(
        io.BytesIO(data),
        sep=r"\s+" if delimiter == " " else delimiter,
        header=None,
        usecols=[*{*text, *numbers}],
        dtype=dict.fromkeys(text, object),
        keep_default_na=False,
        na_values=dict.fromkeys(numbers, MISSING),
        decimal=decimal or ".",
        low_memory=False,
    )
    found = frame[list(numbers)]
    if any(kind.kind not in ("fi" if decimal else "i") for kind in found.dtypes):
        return None
    values = found.to_numpy(float, copy=True)
    if any(kind.kind == "f" for kind in found.dtypes):
        # pandas' parser rounds correctly on up to 15 digits and powers of ten within ±22.
        start, stop = (
            at.reshape(-1, width)[:, numbers] for at in (np.append(0, ends[:-1] + 1), ends)
        )
        size, length = np.abs(values), stop - start
        is_tiny = (size < 1e-8) & ((size > 0) | (length > 5))
        unsure = ((length > 15) | (size > 1e22) | is_tiny) & ~np.isnan(values)
        if length[unsure].max(initial=0) > _LONGEST_NUMBER:
            return None
        values[unsure] = _exactly(data, start[unsure], length[unsure])
    words = [frame[j] if block.isascii() else frame[j].str.strip() for j in text]
    return [cells.to_numpy(object) for cells in words], values


def _exactly(data: bytes, start: Array, length: Array) -> Array:
    """Return the correctly rounded values of cells that are known to be numbers."""
    longest = int(length.max(initial=1))
    padded = np.frombuffer(data.translate(_AS_PYTHON_WRITES) + b" " * longest, np.uint8)
    cells = np.lib.stride_tricks.sliding_window_view(padded, longest)[start]
    cells[np.arange(longest) >= length[:, None]] = 0
    return cells.view(f"S{longest}").ravel().astype(float)


def _cell_ends(data: bytes, delimiter: str, width: int) -> Array | None:
    """Return the byte offset at which each cell ends, or None if the block is irregular.

    Every line must have `width` cells that need no trimming, since pandas would silently pad a
    short row and cut a long one.
    """
    # The byte before the first is the last, a newline, as it is before every line.
    byte, mark = np.frombuffer(data, np.uint8), ord(delimiter)
    at = np.flatnonzero((byte <= _HASH) | (byte == mark))
    kind = byte[at]
    is_end, is_cut = kind == _NEWLINE, kind == mark
    ends = at[is_end]
    filled = np.diff(ends, prepend=-1) - 1
    if (rest := at[~(is_end | is_cut)]).size:
        own, before, after = byte[rest], byte[rest - 1], byte[rest + 1]
        opens, closes = ((side == mark) | (side == _NEWLINE) for side in (before, after))
        starts_row = (
            np.isin(before, (mark, _NEWLINE, _QUOTE)) if mark == _SPACE else before == _NEWLINE
        )
        if ((own < _SPACE) | ((own == _HASH) & (starts_row | (before == _QUOTE)))).any():
            return None
        if ((own == _SPACE) & (opens | closes)).any():
            return None
        if (quotes := np.flatnonzero(own == _QUOTE)).size:
            first, last = quotes[::2], quotes[1::2]
            quoted = np.logical_xor.accumulate(kind == _QUOTE)
            if not (opens[first].all() and closes[last].all()) or quoted[is_end].any():
                return None
            if (after[first] == _SPACE).any() or (before[last] == _SPACE).any():
                return None
            is_cut &= ~quoted
            filled -= np.diff(np.searchsorted(rest[quotes], ends), prepend=0)
    cuts = at[is_cut | is_end]
    filled -= np.diff(np.flatnonzero(is_end[is_cut | is_end]), prepend=-1) - 1
    if mark == _SPACE:  # a run of spaces ends one cell
        cuts = cuts[~np.isin(byte[cuts - 1], (_SPACE, _NEWLINE))]
    cells = np.diff(np.searchsorted(cuts, ends, "right"), prepend=0)
    return cuts if (cells == width).all() and (filled > 0).all() else None
