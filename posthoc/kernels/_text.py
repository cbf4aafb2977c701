"""A quick look at whether a block of a table is plain enough for the fast parser."""

from posthoc._types import Array
from posthoc.kernels._jit import kernel

_NEWLINE, _SPACE, _QUOTE, _HASH = 10, 32, 34, 35


@kernel
def count_plain_lines(text: Array, delimiter: int, width: int) -> int:
    """The number of lines if each is a row of `width` cells that needs no trimming, else -1.

    A space as the delimiter stands for any run of spaces.
    """
    lines, cells, filled, quoted, before = 0, 0, False, False, _NEWLINE
    for byte in text:
        if byte > _HASH and byte != delimiter and before > _QUOTE:
            before, filled = byte, True
            continue
        at_start = before == _NEWLINE or (before == delimiter and not quoted)
        if byte == _NEWLINE:
            cells += delimiter != _SPACE or before != _SPACE
            if cells != width or quoted or not filled or before == _SPACE != delimiter:
                return -1
            lines, cells, filled = lines + 1, 0, False
        elif byte == delimiter and not quoted:
            if before == _SPACE != delimiter:
                return -1
            cells += delimiter != _SPACE or not at_start
        elif byte == _QUOTE:
            if not (quoted or at_start) or (quoted and before == _SPACE):
                return -1
            quoted = not quoted
        else:
            comment = byte == _HASH and before == _NEWLINE
            padding = byte == _SPACE and (at_start or before == _QUOTE)
            if byte < _SPACE or comment or padding or (before == _QUOTE and not quoted):
                return -1
            filled = True
        before = byte
    return lines
