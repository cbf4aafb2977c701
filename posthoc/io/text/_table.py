"""The one table reader, which every command and `read_*` function goes through."""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import composed
from posthoc._errors import examples
from posthoc._parallel import in_order
from posthoc._progress import progress_bar
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import is_numbering
from posthoc.io._files import InMemorySource, Source
from posthoc.io.text._decoding import Format, Text
from posthoc.io.text._numbers import MISSING, find_decimal, is_number, parse_number, parse_plain
from posthoc.io.text._other_formats import SQUARE, format_by_start, holds_square
from posthoc.io.text._plain_blocks import read_plain
from posthoc.io.text._sniffing import Row, find_layout, is_comment, lines_of, split_rows

FAST_FROM = 1 << 16  # characters in a block; below this the csv module is quick enough
_PIECE = 1 << 20  # characters that one thread takes at a time
_AHEAD = 2  # blocks
_PEEKED = 1000  # rows of a DataFrame, by which its columns are recognised
_PROGRESS_FROM = 1 << 25  # stored bytes


@dataclass
class Columns:
    text: list[Array]
    numbers: Array  # rows × the columns asked for
    lines: Array  # of each row, for messages
    limits: list[str] = field(default_factory=list)  # cells such as "<2e-16"


def _pieces(block: str, size: int) -> Iterator[str]:
    """Yield the block in runs of lines of about `size` characters, never cut inside quotes."""
    start, size = 0, len(block) // (1 + len(block) // size) + 1
    while start < len(block):
        stop = block.find("\n", start + size) + 1 or len(block)
        if '"' in block and block.count('"', start, stop) % 2:
            stop = len(block)
        yield block[start:stop]
        start = stop


class Table:
    """A delimited text file or a sheet. Columns are asked for by their place in `header`."""

    def __init__(
        self,
        text: Text,
        decimal: str | None = None,
        *,
        is_header: Callable[[list[str]], bool] = lambda names: False,
        skip: int = 0,
    ) -> None:
        self.source, self._text, self.decimal = text.source, text, decimal
        start = text.start
        if known := format_by_start(start[:4096]):
            raise self.source.error(f"this is {known}")
        layout = find_layout(start, skip, is_header)
        if layout is not None and holds_square(layout):
            raise self.source.error(f"this is {SQUARE}")
        if layout is None:
            raise self.source.error(
                "no table was found: it needs a header and rows of cells, separated by tabs, "
                "commas, semicolons or spaces"
                if start.strip()
                else "the file is empty"
            )
        self._layout, self.header = layout, layout.header
        self._first_row: list[str] = []  # of a table without a header; its cells name columns too
        self._mark_is_given = decimal is not None
        self._mixed = self._grouped = False
        self._likely: str | None = None
        self._is_assumed = False
        self._end = layout.margin + len(self.header)
        self._width = len(layout.sample[0][1]) if layout.sample else self._end

    @property
    def written_header(self) -> list[str]:
        """The header with the # that some programs put before it."""
        mark = "#" if self._layout.commented else ""
        return [mark + self.header[0], *self.header[1:]]

    def find(self, name: str, flag: str) -> int:
        """Return the position of the named column, ignoring letter case if none matches exactly."""
        name = composed(name.strip().lstrip("#"))
        found = [j for j, own in enumerate(self.header) if composed(own) == name]
        found = found or [j for j, own in enumerate(self.header) if own.lower() == name.lower()]
        found = found or [j for j, own in enumerate(self._first_row) if own == name]
        if len(found) != 1:
            raise self.source.error(
                f"{flag} names {name!r}, but there is {'more than one' if found else 'no'} such "
                f"column; the columns are {examples(self.header, 20)}"
            )
        return found[0]

    def name_columns(self) -> None:
        """Take the first row for data. The columns are named by their numbers, from 1."""
        layout, self._first_row = self._layout, self.header
        self.header = [str(j + 1) for j in range(len(self.header))]
        first = (layout.header_line, [""] * layout.margin + layout.header)
        self._layout = replace(layout, header_line=first[0] - 1, sample=[first, *layout.sample])

    def peek(self, column: int) -> list[str]:
        """The column's first cells."""
        at = self._layout.margin + column
        return [cells[at] for _, cells in self._layout.sample if at < len(cells)]

    def skip_rows(self, count: int) -> None:
        """Pass over the first rows after the header."""
        sample = self._layout.sample
        if 0 < count <= len(sample):
            self._layout = replace(
                self._layout, header_line=sample[count - 1][0], sample=sample[count:]
            )

    def holds_numbers(self, column: int) -> bool:
        return any(map(is_number, self.peek(column)))

    def holds_text(self, column: int) -> bool:
        """Return whether most of the column's first non-missing cells are not numbers."""
        cells = [cell for cell in self.peek(column) if cell not in MISSING]
        cells = cells[:: 1 + len(cells) // 50]
        return 2 * sum(map(is_number, cells)) < len(cells)

    def estimate_rows(self) -> int:
        start = self._text.start
        return round(start.count("\n") * max(1, self.source.size / len(start)))

    def read(
        self,
        text: Sequence[int],
        numbers: Sequence[int] = (),
        *,
        limits: int | None = None,
        optional: Sequence[int] = (),
        levels: Sequence[int] = (),
        progress: bool = False,
    ) -> Columns:
        """Read the columns in `text` as text, and those in `numbers` as numbers.

        In column `limits`, "<x" reads as x; in the `optional` ones, what is no number as NaN. The
        text columns in `levels` have few values, which are stored once.
        """
        self._settle_decimal([j for j in numbers if j not in optional])
        self._limits, self._optional, self._cut_offs = limits, optional, list[str]()
        # The numbers grow in place, since joining the parts at the end would hold them twice.
        values = np.empty((0, len(numbers)))
        parts, shown = [], progress and self.source.size > _PROGRESS_FROM
        with progress_bar("Reading", self.source.size, shown) as advance:
            for part in self._parts(self._body(advance), text, numbers):
                for at in (at for at, j in enumerate(text) if j in levels):
                    codes, distinct = pd.factorize(part.text[at])
                    part.text[at] = distinct[codes]
                start = len(values)
                values.resize((start + len(part.lines), len(numbers)), refcheck=False)
                values[start:] = part.numbers
                parts.append((part.text, part.lines))
        if not len(values):
            raise self.source.error("the table has a header but no rows")
        return Columns(
            [np.concatenate([own[j] for own, _ in parts]) for j in range(len(text))],
            values,
            np.concatenate([lines for _, lines in parts]),
            self._cut_offs,
        )

    def _body(self, advance: Callable[[int], None]) -> Iterator[tuple[int, str]]:
        """Yield the lines after the header in blocks, each with the number of its first line."""
        line, held = self._layout.header_line + 1, ""
        for number, block in enumerate(self._text.blocks(advance)):
            if number == 0:
                block = block[sum(map(len, islice(lines_of(block), line - 1))) :]
            if (
                not held and '"' in block and block.count('"') % 2
            ):  # a quoted cell may go on in the next block
                held = block
                continue
            block, held = held + block, ""
            for piece in _pieces(block, max(_PIECE, 10_000 * len(self.header))):
                yield line, piece
                line += piece.count("\n")
        if held:
            yield line, held

    def _rows(self, block: str, first_line: int) -> Iterator[Row]:
        margin, line = self._layout.margin, first_line - 1
        lines = ("\n" if text.startswith("# ") else text for text in lines_of(block))
        try:
            for line, cells in split_rows(lines, self._layout.delimiter, first_line):
                if is_comment(cells, self._width):
                    continue
                if len(cells) < self._end or any(cells[self._end :]) or any(cells[:margin]):
                    raise self.source.error(
                        f"the row has {len(cells)} cells ({examples(cells, 3)}) where the table "
                        f"has {self._end} columns; the file may be cut short, or have a stray "
                        "separator or a note that does not start with #",
                        line,
                    )
                yield line, cells[margin : self._end]
        except csv.Error as error:
            raise self.source.error(f"a quoted cell is broken ({error})", line + 1) from None

    def _settle_decimal(self, columns: Sequence[int]) -> None:
        """Infer the decimal mark from the first cells of these columns, unless it is known."""
        if self._text.is_workbook:  # its numbers are stored as numbers
            self.decimal = self.decimal or find_decimal(self._peek_all(columns))[0] or "."
        if self.decimal is not None or not columns:
            return
        self.decimal, ambiguous = find_decimal(self._peek_all(columns))
        if self.decimal is None and ambiguous:
            self.decimal = find_decimal(self._peek_all(range(len(self.header))))[0]
        if (
            self.decimal is None
            and ambiguous
            and ("," in ambiguous or self._layout.delimiter == ";")
        ):
            raise self.source.error(
                f"{ambiguous!r} could have a decimal mark or a thousands separator; "
                f"say which mark is the decimal one with {option('decimal')}"
            )
        # Values such as 8.123 may never settle it. A whole block of them is read with a point.
        self._likely = "." if self.decimal is None and ambiguous else None

    def _peek_all(self, columns: Sequence[int]) -> Iterator[str]:
        return (cell for j in columns for cell in self.peek(j))

    def _parts(
        self, blocks: Iterator[tuple[int, str]], text: Sequence[int], numbers: Sequence[int]
    ) -> Iterator[Columns]:
        """Yield the columns of each block in turn, while threads parse the next blocks
        with pandas.
        """

        def quickly(numbered: tuple[int, str]) -> tuple[int, str, tuple[list[Array], Array] | None]:
            line, block = numbered
            if len(block) < max(FAST_FROM, 1) or self._layout.margin:
                return line, block, None
            shape = self._layout.delimiter, len(self.header)
            decimal = self.decimal or self._likely
            return line, block, read_plain(block, *shape, text, numbers, decimal)

        for line, block, found in in_order(quickly, blocks, _AHEAD):
            if found:
                if self.decimal is None and self._likely:
                    self.decimal, self._is_assumed = self._likely, True
                yield Columns(*found, np.arange(line, line + len(found[1]), dtype=np.int32))
            else:
                yield self._read_carefully(block, line, text, numbers)

    def _read_carefully(
        self, block: str, first_line: int, text: Sequence[int], numbers: Sequence[int]
    ) -> Columns:
        rows = list(self._rows(block, first_line))
        lines = np.array([line for line, _ in rows], np.int32)
        values = self._parse([row[j] for _, row in rows for j in numbers], numbers, lines)
        words = [np.array([row[j] for _, row in rows], object) for j in text]
        return Columns(words, values.reshape(len(rows), len(numbers)), lines)

    def _parse(self, cells: list[str], columns: Sequence[int], lines: Array) -> Array:
        """Return the cells of these `columns`, which come row by row, as a flat array of
        numbers.
        """
        if self.decimal is None:  # the first rows had only whole numbers
            self.decimal = find_decimal(cells)[0]
        decimal = self.decimal or "."
        if (plain := parse_plain(cells, decimal)) is not None:
            return plain
        values = np.full(len(cells), np.nan)
        for place, cell in enumerate(cells):
            row, at = divmod(place, len(columns))
            if columns[at] == self._limits and cell.startswith("<") and cell not in MISSING:
                self._cut_offs.append(cell)
                cell = cell.lstrip("<= ")
            if (value := self._number(cell, decimal)) is not None:
                values[place] = value
            elif columns[at] not in self._optional:
                mark = (
                    f" with a clear decimal mark; use one mark throughout, and {option('decimal')}"
                )
                raise self.source.error(
                    f"{cell!r} in column {self.header[columns[at]]!r} is not a number"
                    + (mark if is_number(cell) else "; write NA for a missing value"),
                    lines[row],
                )
        return values

    def _number(self, cell: str, decimal: str) -> float | None:
        """Parse a cell that may use the other decimal mark, or return None if that is unsafe.

        A cell that reads only one way is taken that way. One that reads both ways needs a settled
        mark.
        """
        value = parse_number(cell, decimal)
        other = "," if decimal == "." else "."
        if other not in cell or cell in MISSING or self._mark_is_given:
            return value
        if self._is_assumed:  # this mark puts all that was read so far in doubt
            return None
        otherwise = parse_number(cell, other)
        self._mixed |= value is None
        self._grouped |= value is not None and otherwise is not None
        if self._grouped and (self._mixed or self.decimal is None):
            return None
        return otherwise if value is None else value


class InMemoryTable(Table):
    """A DataFrame, as a table. Its index is the first column, unless that only numbers the rows."""

    def __init__(self, source: InMemorySource) -> None:
        frame = self.frame = source.content
        if frame.empty:
            raise source.error("the table has no rows")
        self.source, self.decimal, self._mark_is_given = source, ".", True
        self._columns = [frame.iloc[:, j] for j in range(frame.shape[1])]
        self.header, self._first_row = list(map(str, frame.columns)), []
        self.has_index = frame.index.name is not None or not is_numbering(frame.index)
        if self.has_index:
            self._columns.insert(0, frame.index.to_flat_index().to_series())
            self.header.insert(0, str(frame.index.name or ""))

    def peek(self, column: int) -> list[str]:
        return _as_text(self._columns[column].iloc[:_PEEKED]).tolist()

    def skip_rows(self, count: int) -> None:
        self.frame = self.frame.iloc[count:]
        self._columns = [column.iloc[count:] for column in self._columns]

    def estimate_rows(self) -> int:
        return len(self.frame)

    def read(self, text: Sequence[int], numbers: Sequence[int] = (), **how: Any) -> Columns:
        self._limits, self._optional = how.get("limits"), how.get("optional", ())
        self._cut_offs, rows = [], np.arange(1, len(self.frame) + 1)
        values = np.empty((len(rows), len(numbers)))
        for at, j in enumerate(numbers):
            if (column := self._columns[j]).dtype.kind in "fiu":
                values[:, at] = column.to_numpy(float, na_value=np.nan)
            else:
                values[:, at] = self._parse(_as_text(column).tolist(), [j], rows)
        return Columns([_as_text(self._columns[j]) for j in text], values, rows, self._cut_offs)


def _as_text(column: pd.Series) -> Array:
    cells = np.array(list(map(str, column.tolist())), object)
    cells[column.isna().to_numpy()] = ""
    return cells


def open_table(source: Source, format: Format, **layout: Any) -> Table:
    if isinstance(source, InMemorySource):
        return InMemoryTable(source)
    return Table(Text(source, format), format.decimal, **layout)
