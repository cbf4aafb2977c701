"""The cells of one block of a table, and the quick way to get them from a plain block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posthoc._types import Array
from posthoc.kernels._text import cut_plain, read_numbers


@dataclass
class Cells:
    """`values` holds the number `columns` row by row, but for the cells `rest` at `places`."""

    lines: Array
    text: list[Array]
    columns: list[int]
    values: Array
    places: Array
    rest: list[str]


def _strings(cut: Array) -> list[str]:
    joined = str(cut.data, "utf-8")
    cells = joined.split("\n")
    cells.pop()
    return cells if joined.isascii() else [cell.strip() for cell in cells]


def cut_block(
    block: str,
    first_line: int,
    delimiter: str,
    width: int,
    text: Sequence[int],
    numbers: Sequence[int],
    decimal: str | None,
) -> Cells | None:
    """None if the block has anything unusual: a comment, padding, a row of another length."""
    data, cuts = np.frombuffer(block.encode(), np.uint8), []
    for columns in (text, numbers):
        out = np.empty(len(data) + 1, np.uint8)
        size = cut_plain(data, ord(delimiter), np.isin(np.arange(width), columns), out)
        if size < 0:
            return None
        cuts.append(out[:size])
    lines = np.arange(first_line, first_line + np.count_nonzero(data == 10), dtype=np.int32)
    named, numbered = sorted(set(text)), sorted(set(numbers))
    words = np.array(_strings(cuts[0]), object).reshape(len(lines), len(named))
    values = np.empty(len(lines) * len(numbered))
    left = np.empty(len(values), bool)
    size = read_numbers(cuts[1], ord(decimal or "\0"), values, left)
    texts = [words[:, named.index(j)] for j in text]
    return Cells(lines, texts, numbered, values, np.flatnonzero(left), _strings(cuts[1][:size]))
