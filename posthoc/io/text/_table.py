"""The one table reader, which every command and `read_*` function goes through."""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import to_unicode_nfc
from posthoc._errors import quote_examples
from posthoc._parallel import map_on_threads_in_order
from posthoc._progress import progress_bar
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import is_default_index
from posthoc.io._files import FileSource, InMemorySource
from posthoc.io.text._decoding import DecodedTextReader, ReadOptions
from posthoc.io.text._numbers import (
    MISSING_MARKERS,
    decimal_mark_and_ambiguous_cell,
    is_number,
    parse_number,
    parse_plain_numbers,
)
from posthoc.io.text._other_formats import (
    SYMMETRIC_MATRIX_MESSAGE,
    describe_unsupported_format,
    holds_symmetric_matrix,
)
from posthoc.io.text._plain_blocks import parse_block_with_pandas
from posthoc.io.text._sniffing import (
    Row,
    find_table_layout,
    is_comment_row,
    iterate_lines,
    split_lines_into_numbered_rows,
)

MIN_CHARACTERS_FOR_PANDAS = (
    1 << 16
)  # characters in a block; below this the csv module is quick enough
_PIECE_CHARACTERS = 1 << 20  # characters that one thread takes at a time
_BLOCKS_AHEAD = 2  # parsed by threads while the current one is stored
_PEEKED_ROWS = 1000  # rows of a DataFrame, by which its columns are recognised
_MIN_BYTES_FOR_PROGRESS = 1 << 25  # the file's size as it is stored


@dataclass
class ParsedColumns:
    """The columns that were read from a table, as text and as numbers."""

    text: list[Array]  # the cells of each text column
    numbers: Array  # rows × the columns asked for
    lines: Array  # the line number of each row, for messages
    censored_cells: list[str] = field(default_factory=list)  # cells such as "<2e-16"


def _split_at_line_ends(block: str, size: int) -> Iterator[str]:
    """Yield the block in runs of lines of about `size` characters, never cut inside quotes."""
    # Even out the size, so that the last piece is not tiny.
    start, size = 0, len(block) // (1 + len(block) // size) + 1
    while start < len(block):
        stop = block.find("\n", start + size) + 1 or len(block)
        if '"' in block and block.count('"', start, stop) % 2:
            stop = len(block)
        yield block[start:stop]
        start = stop


class TableReader:
    """A reader of a delimited text file or a worksheet, which finds its header and delimiter.

    Columns are asked for by their position in `header`.
    """

    def __init__(
        self,
        text: DecodedTextReader,
        decimal: str | None = None,
        *,
        is_header: Callable[[list[str]], bool] = lambda names: False,
        skip: int = 0,
    ) -> None:
        self.source, self._text, self.decimal = text.source, text, decimal
        start = text.first_block_of_lines
        if description := describe_unsupported_format(start[:4096]):
            raise self.source.make_error(f"this is {description}")
        layout = find_table_layout(start, skip, is_header)
        if layout is not None and holds_symmetric_matrix(layout):
            raise self.source.make_error(f"this is {SYMMETRIC_MATRIX_MESSAGE}")
        if layout is None:
            raise self.source.make_error(
                "no table was found: it needs a header and rows of cells, separated by tabs, "
                "commas, semicolons or spaces"
                if start.strip()
                else "the file is empty"
            )
        self._layout, self.header = layout, layout.header
        self._first_row: list[str] = []  # of a table without a header; its cells name columns too
        self._mark_is_given = decimal is not None
        # What is learnt of the decimal mark while reading; see `_parse_with_either_decimal_mark`.
        self._saw_other_decimal_mark = self._saw_thousands_separator = False
        self._likely_decimal: str | None = None
        self._mark_is_assumed = False
        self._end_column = layout.margin + len(self.header)
        self._cells_per_row = len(layout.sample[0][1]) if layout.sample else self._end_column

    @property
    def header_as_in_file(self) -> list[str]:
        """Return the header as in the file, with the # that some programs put before it."""
        mark = "#" if self._layout.is_commented else ""
        return [mark + self.header[0], *self.header[1:]]

    def find_column(self, name: str, flag: str) -> int:
        """Return the position of the named column, ignoring letter case if none matches exactly.

        `flag` is the option that gave the name, for the error message.
        """
        name = to_unicode_nfc(name.strip().lstrip("#"))
        matches = [j for j, heading in enumerate(self.header) if to_unicode_nfc(heading) == name]
        matches = matches or [
            j for j, heading in enumerate(self.header) if heading.lower() == name.lower()
        ]
        matches = matches or [j for j, heading in enumerate(self._first_row) if heading == name]
        if len(matches) != 1:
            raise self.source.make_error(
                f"{flag} names {name!r}, but there is {'more than one' if matches else 'no'} such "
                f"column; the columns are {quote_examples(self.header, 20)}"
            )
        return matches[0]

    def treat_header_as_data(self) -> None:
        """Treat the header as the first row of data, and name the columns 1, 2, 3 and so on."""
        layout, self._first_row = self._layout, self.header
        self.header = [str(j + 1) for j in range(len(self.header))]
        first = (layout.header_line, [""] * layout.margin + layout.header)
        self._layout = replace(layout, header_line=first[0] - 1, sample=[first, *layout.sample])

    def first_cells_of_column(self, column: int) -> list[str]:
        """Return the column's first cells, without reading the whole table."""
        at = self._layout.margin + column
        return [cells[at] for _, cells in self._layout.sample if at < len(cells)]

    def skip_rows(self, count: int) -> None:
        """Make later reads leave out the first `count` rows after the header."""
        sample = self._layout.sample
        if 0 < count <= len(sample):
            self._layout = replace(
                self._layout, header_line=sample[count - 1][0], sample=sample[count:]
            )

    def column_has_any_number(self, column: int) -> bool:
        """Return whether any of the column's first cells is a number."""
        return any(map(is_number, self.first_cells_of_column(column)))

    def column_is_mostly_text(self, column: int) -> bool:
        """Return whether most of the column's first non-missing cells are not numbers."""
        cells = [cell for cell in self.first_cells_of_column(column) if cell not in MISSING_MARKERS]
        # About 50 evenly spaced cells are enough to tell.
        cells = cells[:: 1 + len(cells) // 50]
        return 2 * sum(map(is_number, cells)) < len(cells)

    def estimate_row_count(self) -> int:
        """Estimate the number of rows from the first lines and the size of the file."""
        start = self._text.first_block_of_lines
        return round(start.count("\n") * max(1, self.source.size / len(start)))

    def read_columns(
        self,
        text: Sequence[int],
        numbers: Sequence[int] = (),
        *,
        censored_column: int | None = None,
        optional: Sequence[int] = (),
        levels: Sequence[int] = (),
        progress: bool = False,
    ) -> ParsedColumns:
        """Read the columns in `text` as text, and those in `numbers` as numbers.

        In `censored_column`, "<x" reads as x. In the `optional` columns, a cell that is no number
        reads as NaN. The text columns in `levels` have few distinct values, each stored once.
        """
        self._infer_decimal_mark([j for j in numbers if j not in optional])
        self._censored_column, self._optional_columns, self._censored_cells = (
            censored_column,
            optional,
            list[str](),
        )
        # The numbers grow in place, since joining the parts at the end would hold them twice.
        values = np.empty((0, len(numbers)))
        parts, shows_progress = [], progress and self.source.size > _MIN_BYTES_FOR_PROGRESS
        with progress_bar("Reading", self.source.size, shows_progress) as advance:
            for part in self._parse_blocks(self._blocks_after_header(advance), text, numbers):
                for at in (at for at, j in enumerate(text) if j in levels):
                    codes, distinct = pd.factorize(part.text[at])
                    part.text[at] = distinct[codes]
                start = len(values)
                values.resize((start + len(part.lines), len(numbers)), refcheck=False)
                values[start:] = part.numbers
                parts.append((part.text, part.lines))
        if not len(values):
            raise self.source.make_error("the table has a header but no rows")
        return ParsedColumns(
            [np.concatenate([part_text[j] for part_text, _ in parts]) for j in range(len(text))],
            values,
            np.concatenate([lines for _, lines in parts]),
            self._censored_cells,
        )

    def _blocks_after_header(self, advance: Callable[[int], None]) -> Iterator[tuple[int, str]]:
        """Yield the lines after the header in blocks, each with the number of its first line."""
        line, unfinished = self._layout.header_line + 1, ""
        for number, block in enumerate(self._text.iterate_line_blocks(advance)):
            if number == 0:
                # Drop the lines up to and including the header.
                block = block[sum(map(len, islice(iterate_lines(block), line - 1))) :]
            # After an odd number of quotes, a quoted cell may go on in the next block.
            if not unfinished and '"' in block and block.count('"') % 2:
                unfinished = block
                continue
            block, unfinished = unfinished + block, ""
            for piece in _split_at_line_ends(
                block, max(_PIECE_CHARACTERS, 10_000 * len(self.header))
            ):
                yield line, piece
                line += piece.count("\n")
        if unfinished:
            yield line, unfinished

    def _split_and_check_rows(self, block: str, first_line: int) -> Iterator[Row]:
        """Yield each data row's line number and cells. Refuse a row that does not fit the table."""
        margin, line = self._layout.margin, first_line - 1
        # Blanking a comment keeps the line numbers, and hides any stray quote in it.
        lines = ("\n" if text.startswith("# ") else text for text in iterate_lines(block))
        try:
            for line, cells in split_lines_into_numbered_rows(
                lines, self._layout.delimiter, first_line
            ):
                if is_comment_row(cells, self._cells_per_row):
                    continue
                if (
                    len(cells) < self._end_column
                    or any(cells[self._end_column :])
                    or any(cells[:margin])
                ):
                    raise self.source.make_error(
                        f"the row has {len(cells)} cells ({quote_examples(cells, 3)}) where the "
                        f"table has {self._end_column} columns; the file may be cut short, or "
                        "have a stray separator or a note that does not start with #",
                        line,
                    )
                yield line, cells[margin : self._end_column]
        except csv.Error as error:
            raise self.source.make_error(f"a quoted cell is broken ({error})", line + 1) from None

    def _infer_decimal_mark(self, columns: Sequence[int]) -> None:
        """Set `decimal` from the first cells of these columns, unless it is known already.

        It stays None if no cell settles it. Refuse a cell such as 1,234 if nothing tells which way
        to read it.
        """
        if self._text.is_workbook:  # its numbers are stored as numbers
            self.decimal = (
                self.decimal
                or decimal_mark_and_ambiguous_cell(self._iterate_first_cells(columns))[0]
                or "."
            )
        if self.decimal is not None or not columns:
            return
        self.decimal, ambiguous = decimal_mark_and_ambiguous_cell(
            self._iterate_first_cells(columns)
        )
        if self.decimal is None and ambiguous:
            # The table's other columns may settle it.
            self.decimal = decimal_mark_and_ambiguous_cell(
                self._iterate_first_cells(range(len(self.header)))
            )[0]
        if (
            self.decimal is None
            and ambiguous
            and ("," in ambiguous or self._layout.delimiter == ";")
        ):
            raise self.source.make_error(
                f"{ambiguous!r} could have a decimal mark or a thousands separator; "
                f"say which mark is the decimal one with {option('decimal')}"
            )
        # Values such as 8.123 may never settle it. A whole block of them is read with a point.
        self._likely_decimal = "." if self.decimal is None and ambiguous else None

    def _iterate_first_cells(self, columns: Sequence[int]) -> Iterator[str]:
        """Yield the first cells of each of these columns."""
        return (cell for j in columns for cell in self.first_cells_of_column(j))

    def _parse_blocks(
        self,
        blocks: Iterator[tuple[int, str]],
        text_columns: Sequence[int],
        number_columns: Sequence[int],
    ) -> Iterator[ParsedColumns]:
        """Yield each block's columns in turn, while threads parse the next blocks with pandas."""

        def try_parsing_with_pandas(
            numbered_block: tuple[int, str],
        ) -> tuple[int, str, tuple[list[Array], Array] | None]:
            """Return the line number, the block, and its columns if pandas can parse it."""
            line, block = numbered_block
            if len(block) < max(MIN_CHARACTERS_FOR_PANDAS, 1) or self._layout.margin:
                return line, block, None
            shape = self._layout.delimiter, len(self.header)
            decimal = self.decimal or self._likely_decimal
            return (
                line,
                block,
                parse_block_with_pandas(block, *shape, text_columns, number_columns, decimal),
            )

        for line, block, parsed in map_on_threads_in_order(
            try_parsing_with_pandas, blocks, _BLOCKS_AHEAD
        ):
            if parsed:
                if self.decimal is None and self._likely_decimal:
                    self.decimal, self._mark_is_assumed = self._likely_decimal, True
                yield ParsedColumns(*parsed, np.arange(line, line + len(parsed[1]), dtype=np.int32))
            else:
                yield self._parse_with_csv_module(block, line, text_columns, number_columns)

    def _parse_with_csv_module(
        self,
        block: str,
        first_line: int,
        text_columns: Sequence[int],
        number_columns: Sequence[int],
    ) -> ParsedColumns:
        """Read a block's columns with the csv module, which is slow but handles every case."""
        rows = list(self._split_and_check_rows(block, first_line))
        lines = np.array([line for line, _ in rows], np.int32)
        values = self._parse_numeric_cells(
            [row[j] for _, row in rows for j in number_columns], number_columns, lines
        )
        text_cells = [np.array([row[j] for _, row in rows], object) for j in text_columns]
        return ParsedColumns(text_cells, values.reshape(len(rows), len(number_columns)), lines)

    def _parse_numeric_cells(self, cells: list[str], columns: Sequence[int], lines: Array) -> Array:
        """Parse the cells of these `columns`, given row by row, into a flat array of numbers.

        `lines` has each row's line number, for the error about a cell that is no number.
        """
        if self.decimal is None:  # the first rows had only whole numbers
            self.decimal = decimal_mark_and_ambiguous_cell(cells)[0]
        decimal = self.decimal or "."
        if (plain := parse_plain_numbers(cells, decimal)) is not None:
            return plain
        values = np.full(len(cells), np.nan)
        for place, cell in enumerate(cells):
            row, at = divmod(place, len(columns))
            if (
                columns[at] == self._censored_column
                and cell.startswith("<")
                and cell not in MISSING_MARKERS
            ):
                self._censored_cells.append(cell)
                cell = cell.lstrip("<= ")
            if (value := self._parse_with_either_decimal_mark(cell, decimal)) is not None:
                values[place] = value
            elif columns[at] not in self._optional_columns:
                mark_advice = (
                    f" with a clear decimal mark; use one mark throughout, and {option('decimal')}"
                )
                raise self.source.make_error(
                    f"{cell!r} in column {self.header[columns[at]]!r} is not a number"
                    + (mark_advice if is_number(cell) else "; write NA for a missing value"),
                    lines[row],
                )
        return values

    def _parse_with_either_decimal_mark(self, cell: str, decimal: str) -> float | None:
        """Parse a cell as a number, even if it uses the other decimal mark than `decimal`.

        Return None if it is no number, or if the table's use of marks leaves its value in doubt, as
        it may for "1,234". A mark that the user gave is always kept to.
        """
        value = parse_number(cell, decimal)
        other_mark = "," if decimal == "." else "."
        if other_mark not in cell or cell in MISSING_MARKERS or self._mark_is_given:
            return value
        if self._mark_is_assumed:  # this mark puts all that was read so far in doubt
            return None
        other_value = parse_number(cell, other_mark)
        self._saw_other_decimal_mark |= value is None
        self._saw_thousands_separator |= value is not None and other_value is not None
        # Once both marks have served as decimal marks, or while none is known, a cell such as 1,234
        # cannot be trusted to have a thousands separator.
        if self._saw_thousands_separator and (self._saw_other_decimal_mark or self.decimal is None):
            return None
        return other_value if value is None else value


class DataFrameTableReader(TableReader):
    """A DataFrame behind the interface of `TableReader`.

    Its index is the first column, unless the index only numbers the rows.
    """

    def __init__(self, source: InMemorySource) -> None:
        frame = self.frame = source.content
        if frame.empty:
            raise source.make_error("the table has no rows")
        self.source, self.decimal, self._mark_is_given = source, ".", True
        self._columns = [frame.iloc[:, j] for j in range(frame.shape[1])]
        self.header, self._first_row = list(map(str, frame.columns)), []
        self.has_index = frame.index.name is not None or not is_default_index(frame.index)
        if self.has_index:
            self._columns.insert(0, frame.index.to_flat_index().to_series())
            self.header.insert(0, str(frame.index.name or ""))

    def first_cells_of_column(self, column: int) -> list[str]:
        return _cells_as_strings(self._columns[column].iloc[:_PEEKED_ROWS]).tolist()

    def skip_rows(self, count: int) -> None:
        self.frame = self.frame.iloc[count:]
        self._columns = [column.iloc[count:] for column in self._columns]

    def estimate_row_count(self) -> int:
        return len(self.frame)

    def read_columns(
        self, text: Sequence[int], numbers: Sequence[int] = (), **options: Any
    ) -> ParsedColumns:
        self._censored_column, self._optional_columns = (
            options.get("censored_column"),
            options.get("optional", ()),
        )
        self._censored_cells, rows = [], np.arange(1, len(self.frame) + 1)
        values = np.empty((len(rows), len(numbers)))
        for at, j in enumerate(numbers):
            if (column := self._columns[j]).dtype.kind in "fiu":
                values[:, at] = column.to_numpy(float, na_value=np.nan)
            else:
                values[:, at] = self._parse_numeric_cells(
                    _cells_as_strings(column).tolist(), [j], rows
                )
        return ParsedColumns(
            [_cells_as_strings(self._columns[j]) for j in text], values, rows, self._censored_cells
        )


def _cells_as_strings(column: pd.Series) -> Array:
    """Return the column's cells as strings, with "" for a missing value."""
    cells = np.array(list(map(str, column.tolist())), object)
    cells[column.isna().to_numpy()] = ""
    return cells


def open_table_reader(
    source: FileSource, format: ReadOptions, **layout_options: Any
) -> TableReader:
    """Open a file or a DataFrame as a table. The `layout_options` are passed to `TableReader`."""
    if isinstance(source, InMemorySource):
        return DataFrameTableReader(source)
    return TableReader(DecodedTextReader(source, format), format.decimal, **layout_options)
