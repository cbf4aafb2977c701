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
_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 1 << 17


@dataclass(frozen=True)
class Layout:
    """The table is in the cells `margin:margin + len(header)` of the lines after `header_line`."""

    delimiter: str
    header: list[str]
    header_line: int
    margin: int
    commented: bool  # the header starts with #
    sample: list[Row]  # the first rows, whole
    score: tuple[bool, int, bool]  # a known header; rows that fit it; a header that was split


def split_rows(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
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


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines of the text. Only a newline ends one, unlike in `str.splitlines`."""
    return (match.group() for match in re.finditer(r"[^\n]*\n", text))


def is_comment(cells: list[str], width: int) -> bool:
    """Return whether a line starts with # and does not fill the columns as data would."""
    if not cells[0].startswith("#"):
        return False
    if cells[0].startswith("#!{"):  # Perseus describes its columns in such rows
        return True
    return len(cells) != width or cells[0].split(" ")[0].strip("#") == "" or not any(cells[1:])


def find_layout(text: str, skip: int, is_header: Callable[[list[str]], bool]) -> Layout | None:
    """Return the layout under which most lines are rows of one table. `is_header` is a hint."""
    lines, size = [], 0
    for line in islice(lines_of(text), skip, None):
        lines.append(line)
        size += len(line) * (not line.startswith("#"))
        if (len(lines) > 20 and size > _SAMPLE_CHARACTERS) or (size and len(lines) > _SAMPLE_LINES):
            break
    found: list[Layout] = []
    for delimiter in DELIMITERS:
        if delimiter == " " and any(layout.delimiter == "\t" for layout in found):
            break
        if not any(delimiter in line or (delimiter == " " and "\t" in line) for line in lines):
            continue
        rows = _lenient_rows(lines, delimiter, skip + 1)
        if rows and (layout := _layout(rows, delimiter, is_header)):
            found.append(layout)
    if single := _single_column(lines, skip + 1, is_header):
        found.append(single)
    return max(found, key=lambda layout: layout.score, default=None)


def _lenient_rows(lines: list[str], delimiter: str, first_line: int) -> list[Row]:
    """Split lines into rows for sniffing, skipping any with a broken quote, as a title may have."""
    rows: list[Row] = []
    done = 0
    while done < len(lines):
        try:
            rows += split_rows(lines[done:], delimiter, first_line + done)
            break
        except csv.Error:
            done = max(done, rows[-1][0] + 1 - first_line if rows else 0) + 1
    return rows


def _layout(
    rows: list[Row], delimiter: str, is_header: Callable[[list[str]], bool]
) -> Layout | None:
    """Find the header and the columns under one delimiter, or return None if there is no table."""
    body = [row for row in rows if not row[1][0].startswith("#")] or rows
    widths = Counter(len(cells) for _, cells in reversed(body))
    width = widths.most_common(1)[0][0]
    full = [cells for _, cells in body if len(cells) == width][-len(body) // 2 :]
    used = [j for j in range(width) if any(cells[j] for cells in full)]
    if width < 2:
        return None
    candidates = []
    for at, (_, cells) in enumerate(rows[:-1] or rows):
        names = _names(cells, width, used[-1] + 1, delimiter)
        filled = sum(map(bool, names))
        titled = filled == 1 and bool(names[used[0]]) and len(used) > 1
        if 2 * filled >= len(used) and not titled:
            candidates.append((at, names, cells[0].startswith("#")))
            if not cells[0].startswith("#") and any(map(is_number, cells)):
                break  # the data have begun
    if not candidates:
        return None
    hinted = [candidate for candidate in candidates if is_header(candidate[1])]
    hinted.sort(key=lambda candidate: (any(map(is_number, candidate[1])), candidate[2]))
    at, names, commented = hinted[0] if hinted else _first_header(candidates)
    sample = [row for row in rows[at + 1 :] if not is_comment(row[1], width)]
    seen = [j for j, name in enumerate(names) if name or any(any(c[j : j + 1]) for _, c in sample)]
    fitting = sum(len(cells) == width for _, cells in sample)
    header = names[seen[0] : seen[-1] + 1]
    score = bool(hinted), fitting, sum(map(bool, header)) > 1
    return Layout(delimiter, header, rows[at][0], seen[0], commented, sample, score)


def _names(cells: list[str], width: int, used: int, delimiter: str) -> list[str]:
    """Return the cells as the names of the table's columns, or an empty list if they cannot be."""
    if cells[0].startswith("#"):
        cells = [cells[0].lstrip("# "), *cells[1:]]
        cells = cells[1:] if delimiter == " " and not cells[0] else cells
    filled = max((j + 1 for j, cell in enumerate(cells) if cell), default=0)
    if filled == used - 1 and cells[0] and (used > 2 or len(cells) < width or filled < len(cells)):
        return ["", *cells[:filled]]  # R leaves out the name of the row names
    return cells[: max(filled, used)] if used <= len(cells) and filled <= width else []


def _first_header(candidates: list[tuple[int, list[str], bool]]) -> tuple[int, list[str], bool]:
    """Return the first candidate that is no comment, or the comment before it if it holds data."""
    at = next((i for i, (_, _, commented) in enumerate(candidates) if not commented), 0)
    names = candidates[at][1]
    is_data = any(is_number(cell) and not cell.isdigit() for cell in names[1:])
    return candidates[at - 1] if at > 0 and is_data else candidates[at]


def _single_column(
    lines: list[str], first_line: int, is_header: Callable[[list[str]], bool]
) -> Layout | None:
    """Return the layout of one named column of numbers, whose commas are decimal marks, or None."""
    if not any(is_number(line.strip(' "\t\n')) for line in lines[:: 1 + len(lines) // 100]):
        return None
    rows = [row for row in _lenient_rows(lines, "\t", first_line) if row[1][0][:1] != "#"]
    at = next((i for i, (_, cells) in enumerate(rows) if is_header(cells[:1])), 0)
    sample = rows[at + 1 :]
    numbers = sum(is_number(cells[0]) for _, cells in sample)
    if not sample or any(len(cells) > 1 for _, cells in rows) or 2 * numbers <= len(sample):
        return None
    line, header = rows[at]
    if any(mark in header[0] for mark in ",;"):
        return None
    return Layout("\t", header, line, 0, False, sample, (is_header(header), len(sample) + 1, False))
