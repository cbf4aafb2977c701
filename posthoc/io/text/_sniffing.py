"""Finding a table's delimiter and header from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from posthoc.io.text._numbers import is_number

Row = tuple[int, list[str]]  # a line number, and the trimmed cells that end on that line

DELIMITERS = "\t;,| "  # in order of preference; the space stands for any run of spaces
# How much of a file is examined. These are judgements, which trade speed against evidence.
_MIN_SAMPLE_LINES = 20  # however long they are
_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 1 << 17


@dataclass(frozen=True)
class TableLayout:
    """Where a table lies in a text, and how its cells are separated.

    The table is in the cells `margin:margin + len(header)` of the lines after `header_line`.
    """

    delimiter: str
    header: list[str]
    header_line: int
    margin: int  # the number of empty columns to the left of the table
    is_commented: bool  # the header starts with #
    sample: list[Row]  # the first rows, whole
    # To compare layouts: whether the header is recognised, how many rows fit the layout, and
    # whether the header has several names.
    score: tuple[bool, int, bool]


def split_lines_into_numbered_rows(
    lines: Iterable[str], delimiter: str, first_line: int = 1
) -> Iterator[Row]:
    """Yield the line number and cells of each non-empty row. A broken quote raises `csv.Error`."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:  # spaces around a quoted cell are padding
        padding = re.compile(rf'(?<=")[ ]+(?=[{delimiter}\n]|$)')
        lines = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    for raw in reader:
        cells = [cell.strip() for cell in raw]
        if any(cells):
            yield first_line + reader.line_num - 1, cells


def iterate_lines(text: str) -> Iterator[str]:
    """Yield each line of the text that ends in a newline, with that newline.

    No other character ends a line, unlike in `str.splitlines`.
    """
    return (match.group() for match in re.finditer(r"[^\n]*\n", text))


def is_comment_row(cells: list[str], width: int) -> bool:
    """Return whether a row is a comment: it starts with #, and is unlike data of `width` cells."""
    if not cells[0].startswith("#"):
        return False
    if cells[0].startswith("#!{"):  # Perseus describes its columns in such rows
        return True
    return len(cells) != width or cells[0].split(" ")[0].strip("#") == "" or not any(cells[1:])


def find_table_layout(
    text: str, n_skipped: int, is_header: Callable[[list[str]], bool]
) -> TableLayout | None:
    """Detect a table's delimiter and header from its first lines, or return None if it has none.

    The first `n_skipped` lines are ignored. A layout whose header `is_header` accepts is preferred,
    and then the one that fits the most rows.
    """
    lines, n_characters = [], 0
    for line in islice(iterate_lines(text), n_skipped, None):
        lines.append(line)
        n_characters += len(line) * (not line.startswith("#"))
        has_enough_text = len(lines) > _MIN_SAMPLE_LINES and n_characters > _SAMPLE_CHARACTERS
        if has_enough_text or (n_characters and len(lines) > _SAMPLE_LINES):
            break
    layouts: list[TableLayout] = []
    for delimiter in DELIMITERS:
        # Tabs count as spaces too, so spaces are tried only if tabs gave no table.
        if delimiter == " " and any(layout.delimiter == "\t" for layout in layouts):
            break
        if not any(delimiter in line or (delimiter == " " and "\t" in line) for line in lines):
            continue
        rows = _split_rows_skipping_broken(lines, delimiter, n_skipped + 1)
        if rows and (layout := _find_layout_for_delimiter(rows, delimiter, is_header)):
            layouts.append(layout)
    if single_column := _find_single_column_layout(lines, n_skipped + 1, is_header):
        layouts.append(single_column)
    return max(layouts, key=lambda layout: layout.score, default=None)


def _split_rows_skipping_broken(lines: list[str], delimiter: str, first_line: int) -> list[Row]:
    """Split lines into numbered rows, skipping any with a broken quote, as a title may have."""
    rows: list[Row] = []
    next_line = 0
    while next_line < len(lines):
        try:
            rows += split_lines_into_numbered_rows(
                lines[next_line:], delimiter, first_line + next_line
            )
            break
        except csv.Error:
            # The rows before the fault are already in the list. Go on one line past them.
            next_line = max(next_line, rows[-1][0] + 1 - first_line if rows else 0) + 1
    return rows


def _find_layout_for_delimiter(
    rows: list[Row], delimiter: str, is_header: Callable[[list[str]], bool]
) -> TableLayout | None:
    """Find the header and the columns under one delimiter, or return None if there is no table."""
    body = [row for row in rows if not row[1][0].startswith("#")] or rows
    # The table's width is the commonest one. Titles come first, so the later rows win a tie, and
    # only they tell which columns are in use.
    widths = Counter(len(cells) for _, cells in reversed(body))
    width = widths.most_common(1)[0][0]
    full_rows = [cells for _, cells in body if len(cells) == width][-len(body) // 2 :]
    used_columns = [j for j in range(width) if any(cells[j] for cells in full_rows)]
    if width < 2:
        return None
    # A row may be the header if it names at least half of those columns.
    candidates = []
    for header_at, (_, cells) in enumerate(rows[:-1] or rows):
        names = _row_as_column_names(cells, width, used_columns[-1] + 1, delimiter)
        n_names = sum(map(bool, names))
        is_title = n_names == 1 and bool(names[used_columns[0]]) and len(used_columns) > 1
        if 2 * n_names >= len(used_columns) and not is_title:
            candidates.append((header_at, names, cells[0].startswith("#")))
            if not cells[0].startswith("#") and any(map(is_number, cells)):
                break  # the data have begun
    if not candidates:
        return None
    recognised = [candidate for candidate in candidates if is_header(candidate[1])]
    # Among recognised headers, prefer one without numbers, and then one that is no comment.
    recognised.sort(key=lambda candidate: (any(map(is_number, candidate[1])), candidate[2]))
    header_at, names, is_commented = (
        recognised[0] if recognised else _guess_header_without_known_headings(candidates)
    )
    sample = [row for row in rows[header_at + 1 :] if not is_comment_row(row[1], width)]
    # Empty columns on either side are no part of the table.
    table_columns = [
        j for j, name in enumerate(names) if name or any(any(c[j : j + 1]) for _, c in sample)
    ]
    n_fitting = sum(len(cells) == width for _, cells in sample)
    header = names[table_columns[0] : table_columns[-1] + 1]
    score = bool(recognised), n_fitting, sum(map(bool, header)) > 1
    return TableLayout(
        delimiter, header, rows[header_at][0], table_columns[0], is_commented, sample, score
    )


def _row_as_column_names(cells: list[str], width: int, n_used: int, delimiter: str) -> list[str]:
    """Return a row's cells as column names, or an empty list if they do not fit the table.

    `width` is the usual number of cells in a row, and `n_used` is that number without the empty
    columns at the right. If the row is one name short, as R writes it, an empty name is put first.
    """
    if cells[0].startswith("#"):
        cells = [cells[0].lstrip("# "), *cells[1:]]
        cells = cells[1:] if delimiter == " " and not cells[0] else cells
    n_filled = max((j + 1 for j, cell in enumerate(cells) if cell), default=0)
    if (
        n_filled == n_used - 1
        and cells[0]
        and (n_used > 2 or len(cells) < width or n_filled < len(cells))
    ):
        return ["", *cells[:n_filled]]  # R leaves out the name of the row names
    return cells[: max(n_filled, n_used)] if n_used <= len(cells) and n_filled <= width else []


def _guess_header_without_known_headings(
    candidates: list[tuple[int, list[str], bool]],
) -> tuple[int, list[str], bool]:
    """Choose the header among rows of which none has a known heading.

    Each candidate is a row's position, its cells, and whether it starts with #. The first that does
    not is chosen. If that one holds measured numbers, the commented row before it is.
    """
    at = next((i for i, (_, _, is_commented) in enumerate(candidates) if not is_commented), 0)
    names = candidates[at][1]
    is_data = any(is_number(cell) and not cell.isdigit() for cell in names[1:])
    return candidates[at - 1] if at > 0 and is_data else candidates[at]


def _find_single_column_layout(
    lines: list[str], first_line: int, is_header: Callable[[list[str]], bool]
) -> TableLayout | None:
    """Return the layout of a file that is one column of numbers under a heading, or else None.

    Commas in such a file are decimal marks, and not delimiters.
    """
    # About 100 evenly spaced lines are enough to rule out most files.
    if not any(is_number(line.strip(' "\t\n')) for line in lines[:: 1 + len(lines) // 100]):
        return None
    rows = [
        row for row in _split_rows_skipping_broken(lines, "\t", first_line) if row[1][0][:1] != "#"
    ]
    at = next((i for i, (_, cells) in enumerate(rows) if is_header(cells[:1])), 0)
    sample = rows[at + 1 :]
    n_numbers = sum(is_number(cells[0]) for _, cells in sample)
    if not sample or any(len(cells) > 1 for _, cells in rows) or 2 * n_numbers <= len(sample):
        return None
    line, header = rows[at]
    if any(mark in header[0] for mark in ",;"):
        return None
    # The extra row in the score wins against a layout that splits the numbers at their commas.
    return TableLayout(
        "\t", header, line, 0, False, sample, (is_header(header), len(sample) + 1, False)
    )
