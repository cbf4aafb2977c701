"""Cutting columns out of a block of a table, if there is nothing unusual in it."""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel

_NEWLINE, _SPACE, _QUOTE, _HASH = 10, 32, 34, 35
_PLUS, _MINUS, _ZERO, _E = 43, 45, 48, 101
_POWERS = np.array([float(10**k) for k in range(23)])


@kernel
def cut_plain(text: Array, delimiter: int, wanted: Array, out: Array) -> int:
    """Copy the cells of the `wanted` columns to `out`, each ended by a newline; give the length.

    Gives -1 unless every line is a row of `len(wanted)` cells that need no trimming. A space as
    the delimiter stands for any run of spaces.
    """
    end, cell, filled, quoted, before = 0, 0, False, False, _NEWLINE
    keep = wanted[0]
    for byte in text:
        if byte > _HASH and byte != delimiter and before != _QUOTE:
            out[end] = byte
            end, before, filled = end + keep, byte, True
            continue
        at_start = before == _NEWLINE or (before == delimiter and not quoted)
        if byte == _NEWLINE or (byte == delimiter and not quoted):
            if quoted or before == _SPACE != delimiter:
                return -1
            if delimiter != _SPACE or not at_start:
                out[end] = _NEWLINE
                end, cell = end + keep, cell + 1
            if byte == _NEWLINE:
                if cell != len(wanted) or not filled:
                    return -1
                cell, filled = 0, False
            keep = cell < len(wanted) and wanted[cell]
        elif byte == _QUOTE:
            if not (quoted or at_start) or (quoted and before == _SPACE):
                return -1
            quoted = not quoted
        else:
            comment = byte == _HASH and cell == 0 and not filled
            padding = byte == _SPACE and (at_start or before == _QUOTE)
            if byte < _SPACE or comment or padding or (before == _QUOTE and not quoted):
                return -1
            out[end] = byte
            end, filled = end + keep, True
        before = byte
    return end


@kernel
def read_numbers(text: Array, mark: int, values: Array, left: Array) -> int:
    """Read newline-ended cells that have at most 15 digits and a power of ten within ±22.

    Both factors are then exact, so one operation gives the correctly rounded float. Other cells
    are flagged in `left` and moved to the front of `text`; returns their length.
    """
    at = end = 0
    for cell in range(len(values)):
        start, sign = at, -1.0 if text[at] == _MINUS else 1.0
        at += text[at] == _MINUS
        whole, digits, point = 0, 0, -1
        while _ZERO <= text[at] <= _ZERO + 9 or (text[at] == mark and point < 0):
            if text[at] == mark:
                point = digits
            else:
                whole, digits = 10 * whole + (text[at] - _ZERO), digits + 1
            at += 1
        power, valid = point - digits if point >= 0 else 0, 0 < digits <= 15
        if text[at] | 32 == _E:
            direction = -1 if text[at + 1] == _MINUS else 1
            at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
            first, exponent = at, 0
            while _ZERO <= text[at] <= _ZERO + 9:
                exponent, at = 10 * exponent + (text[at] - _ZERO), at + 1
            power, valid = power + direction * exponent, valid and 0 < at - first < 5
        left[cell] = not valid or text[at] != _NEWLINE or abs(power) > 22
        if left[cell]:
            while text[at] != _NEWLINE:
                at += 1
            for i in range(start, at + 1):
                text[end + i - start] = text[i]
            end += at + 1 - start
        else:
            values[cell] = sign * (whole / _POWERS[-power] if power < 0 else whole * _POWERS[power])
        at += 1
    return end
