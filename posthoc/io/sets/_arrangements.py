"""Working out how a table lays out its sets, and taking the sets from it.

The layouts are described under `sets_layout` in `read_sets`.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import TypeAlias

from posthoc import _programs as known
from posthoc._checks import check_choice
from posthoc._column_names import is_raw_pvalue_name, normalise_column_name, stem_index_and_contrast
from posthoc._errors import InputError, log_note, quote_examples, warn
from posthoc._remedies import option
from posthoc.io._files import FileSource
from posthoc.io.text._columns import are_row_numbers
from posthoc.io.text._numbers import MISSING_MARKERS, is_number
from posthoc.io.text._sniffing import Row

SetEntries: TypeAlias = Iterable[
    tuple[str, str, list[str]]
]  # a name, a description and the members
Grid: TypeAlias = list[list[str]]

_LAYOUTS = ("gmt", "gmx", "rows", "columns", "pairs", "list")
_LIST_HEADERS = (*known.SET_MEMBER_KEYS, "x", "v1")  # the last two are R's default headings
# The numbers below are judgements. The first two trade speed against evidence.
_MAX_NAMES_LOOKED_UP = 2000
_CELLS_CHECKED_FOR_SEPARATORS = 1000
_MAJORITY = 0.5  # cells are members if more than this share of them name hypotheses
_NEARLY_ALL = 0.9  # cells are not split at commas if more than this share match as they are


@dataclass(frozen=True)
class SetLayoutHints:
    """The user's options and other evidence for working out how a file lays out its sets.

    `count_matching_names` returns how many of the given names match a hypothesis.
    """

    layout: str | None = None
    set_column: str | None = None
    member_column: str | None = None
    count_matching_names: Callable[[list[str]], int] | None = None

    def share_matching_hypotheses(self, cells: Iterable[str]) -> float:
        """Return the share of the distinct, non-empty cells that name a hypothesis.

        Only the first 2,000 are looked up. The share is 0 if the hypotheses are not known.
        """
        names = list(dict.fromkeys(filter(None, cells)))[:_MAX_NAMES_LOOKED_UP]
        return (
            self.count_matching_names(names) / len(names)
            if self.count_matching_names and names
            else 0.0
        )


def extract_sets_from_rows(
    source: FileSource, rows: list[Row], hints: SetLayoutHints
) -> SetEntries:
    """Work out the layout of the rows, and return each set's name, description and members."""
    layout = {".gmt": "gmt", ".gmx": "gmx"}.get(source.format_suffix)
    if hints.layout is not None:
        layout = check_choice(hints.layout, option("sets_layout"), _LAYOUTS)
    if not rows:
        return []
    rows = _drop_title_lines(source, rows)
    if layout is None or layout in ("pairs", "list"):
        rows = _drop_row_number_column(rows)
    grid = [cells for _, cells in rows]
    if layout not in ("gmt", "gmx", "rows", "columns") and (
        headed_sets := _read_sets_by_header(source, grid, hints)
    ):
        return headed_sets
    if layout is None:
        layout = _infer_set_layout(source, grid, hints)
        if layout != "list":
            log_note(f"{source.name} is read as {option('sets_layout', layout)}")
    if layout == "list":
        cells = grid[0] if len(grid) == 1 else _column_cells(grid, 0)
        # pandas heads an unnamed column "0".
        has_header = normalise_column_name(cells[0]) in _LIST_HEADERS or (
            cells[0] == "0" and not cells[-1].isdigit()
        )
        return [(source.stem, "", cells[has_header:])]
    if layout == "pairs":
        members_come_first = (
            hints.share_matching_hypotheses(_column_cells(grid, 0))
            > _MAJORITY
            > hints.share_matching_hypotheses(_column_cells(grid, 1))
        )
        return _group_pairs_into_sets(
            source, grid, int(members_come_first), 1 - members_come_first, None, hints
        )
    if layout in ("gmx", "columns"):
        # Transpose, so that each set is a row as in the other layouts.
        columns = [list(cells) for cells in zip_longest(*grid, fillvalue="")]
        rows = [(rows[0][0], _strip_trailing_padding(cells)) for cells in columns if any(cells)]
    for line, cells in rows:
        if not cells[0]:
            raise source.make_error("the set has no name", line)
    if layout == "gmt" and hints.layout is None:
        _warn_if_descriptions_are_members(source, grid, hints)
    first_member = 2 if layout in ("gmt", "gmx") else 1
    members = _parse_member_cells([cells[first_member:] for _, cells in rows], hints)
    return [
        (row[0], "".join(row[1:first_member]), row_members)
        for (_, row), row_members in zip(rows, members, strict=True)
    ]


def _column_cells(grid: Grid, j: int) -> list[str]:
    """Return column `j` of rows that differ in length, with "" where a row is too short."""
    return [cells[j] if j < len(cells) else "" for cells in grid]


def _strip_trailing_padding(cells: list[str]) -> list[str]:
    """Remove in place the trailing blanks and NAs with which R pads a column; return the list."""
    while len(cells) > 1 and cells[-1] in ("", "NA"):
        cells.pop()
    return cells


def _drop_row_number_column(rows: list[Row]) -> list[Row]:
    """Return the rows without the first column, if that only holds R's or pandas' row numbers.

    Such a column has no real heading. Numbers that are too large for row numbers, such as Entrez
    ids, are kept under the heading "id".
    """
    (line, head), body = rows[0], rows[1:]
    # One vector, as R or pandas writes it: the values are the members, whatever the index is.
    if len(head) == 2 and not head[0] and normalise_column_name(head[1]) in ("x", "0", "v1"):
        return [(line, ["x"]), *((number, cells[1:]) for number, cells in body if cells[1:])]
    numbers = [cells[0] for _, cells in body]
    if not body or not all(map(str.isdecimal, numbers)) or len(set(numbers)) < len(numbers):
        return rows
    width = max(len(cells) for _, cells in body)
    header_is_short = len(head) == width - 1 and not head[0].isdecimal()
    if width < 2:
        return rows
    if header_is_short:
        head = ["", *head]
    if normalise_column_name(head[0]) in known.UNNAMED_COLUMN_KEYS and not head[0].isdecimal():
        is_numbered_list = width == 2 and normalise_column_name(head[-1]) in (*_LIST_HEADERS, "0")
        # Large numbers with no other column of members are ids, such as Entrez's.
        if not (
            is_numbered_list
            or are_row_numbers(numbers, 10 * len(numbers))
            or _has_set_member_heading(head)
        ):
            return [(line, ["id", *head[1:]]), *body]
        head = ["", "x"] if len(head) == 2 else head
    # Without a header, only an exact count from 0 or 1 beside one column is dropped.
    elif (
        width > 2
        or not head[0].isdecimal()
        or not _are_consecutive_row_numbers([head[0], *numbers])
    ):
        return rows
    return [(number, cells[1:]) for number, cells in [(line, head), *body] if cells[1:]]


def _are_consecutive_row_numbers(numbers: list[str]) -> bool:
    """Return whether the numbers, once sorted, count up from 0 or from 1 without a gap."""
    return sorted(map(int, numbers)) in (list(range(k, len(numbers) + k)) for k in (0, 1))


def _has_set_member_heading(header: list[str]) -> bool:
    """Return whether the header has one of the usual headings of a column of members."""
    return any(normalise_column_name(name) in known.SET_MEMBER_KEYS for name in header)


def _drop_title_lines(source: FileSource, rows: list[Row]) -> list[Row]:
    """Drop the lines of one cell that come before the first row of several, with a note."""
    first = next((at for at, (_, cells) in enumerate(rows) if len(cells) > 1), 0)
    if (
        first
        and normalise_column_name(rows[first - 1][1][0]) in _LIST_HEADERS
        and rows[first][1][0].isdecimal()
    ):
        first -= 1  # R's header of a numbered list
    if first:
        log_note(f"{source.name}: {rows[0][1][0]!r} has no members and is taken as a title")
    return rows[first:]


def _holds_weights_or_results(heading: str, cells: list[str]) -> bool:
    """Return whether a column holds weights or results, and so cannot name sets."""
    cells = [cell for cell in cells if cell not in MISSING_MARKERS]
    is_headed_as_result = is_raw_pvalue_name(heading) or stem_index_and_contrast(
        heading, [*known.EFFECT_KEYS, "score", "weight", "rank"]
    )
    is_whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in cells)
    n_numbers = sum(map(is_number, cells))
    # Whole numbers may be the ids of sets, unless the heading says otherwise.
    return 2 * n_numbers > len(cells) and bool(
        is_headed_as_result or (n_numbers == len(cells) and not is_whole)
    )


@dataclass(frozen=True)
class _SetTableWithHeader:
    """A table of sets whose first row may say what the columns are."""

    source: FileSource
    head: list[str]
    body: Grid

    @cached_property
    def normalised_headings(self) -> list[str]:
        """Return the headings in lower case, without spaces and punctuation."""
        return [normalise_column_name(name) for name in self.head]

    def find_columns(
        self, usual_keys: list[str], user_heading: str | None = None, keyword: str = ""
    ) -> list[int]:
        """Return the positions of the columns headed `user_heading` or, without it, `usual_keys`.

        A `user_heading` that the table lacks is refused. `keyword` is the option that gave it, for
        that error message.
        """
        if (
            user_heading is not None
            and normalise_column_name(user_heading) not in self.normalised_headings
        ):
            raise self.source.make_error(
                f"{option(keyword)} names {user_heading!r}, but the columns are "
                f"{quote_examples(self.head, 20)}"
            )
        wanted = usual_keys if user_heading is None else [normalise_column_name(user_heading)]
        return [self.normalised_headings.index(k) for k in wanted if k in self.normalised_headings]

    def find_member_columns(self, hints: SetLayoutHints, set_name_columns: list[int]) -> list[int]:
        """Return the positions of the columns that may hold the members."""
        members = self.find_columns(known.SET_MEMBER_KEYS, hints.member_column, "member_column")
        if hints.set_column is not None:
            members = [j for j in members if j not in set_name_columns]
        if members:
            return members
        if not self.head[0]:  # row names
            return [0]
        return [1 - set_name_columns[0]] if set_name_columns and len(self.head) == 2 else []

    def find_candidate_set_name_columns(self, member_column: int) -> list[int]:
        """Return the positions of the columns with a heading that could name the sets.

        That excludes `member_column`, and columns of weights or results.
        """
        headed = [j for j, name in enumerate(self.head) if j != member_column and name]
        return [
            j
            for j in headed
            if not _holds_weights_or_results(self.head[j], _column_cells(self.body, j))
        ]

    def guess_set_name_column(self, member_column: int, member_candidates: list[int]) -> list[int]:
        """Guess which column names the sets, in a table with none of the usual headings for that.

        Return a list of its position, or an empty list if the choice is unclear.
        """
        if {"id", "description"} <= set(self.normalised_headings) and self.normalised_headings[
            member_column
        ] != "id":
            return [self.normalised_headings.index("id")]  # as clusterProfiler writes its terms
        others = self.find_candidate_set_name_columns(member_column)
        is_other_name_of_member = any(
            j in member_candidates and self.normalised_headings[j] != "id" for j in others
        )
        return others if len(self.head) == 2 and not is_other_name_of_member else []


def _read_sets_by_header(
    source: FileSource, grid: Grid, hints: SetLayoutHints
) -> SetEntries | None:
    """Return the sets of a table whose header says what the columns are, or else None."""
    head, body = grid[0], grid[1:]
    if body and len(head) > 1 and all(len(cells) == len(head) + 1 for cells in body):
        head = ["", *head]  # as R writes row names
    table = _SetTableWithHeader(source, head, body)
    set_name_columns = table.find_columns(known.SET_NAME_KEYS, hints.set_column, "set_column")
    member_candidates = table.find_member_columns(hints, set_name_columns)
    if not member_candidates or not body or len(head) < 2:
        return None
    # Of several columns of members, such as symbols and ids, take the one that matches best.
    member_column = max(
        member_candidates, key=lambda j: hints.share_matching_hypotheses(_column_cells(body, j))
    )
    member_heading, text_columns = (
        head[member_column] or "the first column",
        table.find_candidate_set_name_columns(member_column),
    )
    set_name_columns = [
        j for j in set_name_columns if j != member_column
    ] or table.guess_set_name_column(member_column, member_candidates)
    has_only_members = not set_name_columns and set(text_columns) <= set(member_candidates)
    if hints.layout == "list" or has_only_members:
        log_note(f"{source.name}: one set, of the names in {member_heading}")
        return [(source.stem, "", _column_cells(body, member_column))]
    if not set_name_columns:
        raise source.make_error(
            f"it is not clear which of {quote_examples((head[j] for j in text_columns), 8)} names "
            f"the sets; say so with {option('set_column')}, or read all the rows as one set "
            f"with {option('sets_layout', 'list')}"
        )
    description_column = next(
        (j for j in table.find_columns(known.SET_DESCRIPTION_KEYS) if j != set_name_columns[0]),
        None,
    )
    log_note(f"{source.name}: sets from {head[set_name_columns[0]]}, members from {member_heading}")
    return _group_pairs_into_sets(
        source, body, set_name_columns[0], member_column, description_column, hints, len(head)
    )


def _group_pairs_into_sets(
    source: FileSource,
    grid: Grid,
    name_column: int,
    member_column: int,
    description_column: int | None,
    hints: SetLayoutHints,
    max_width: int = 3,
) -> SetEntries:
    """Return the sets of a table in which each row pairs a set's name with a member.

    A row of more than `max_width` cells is refused. Rows without a set's name are left out.
    """
    sets: dict[str, list[str]] = {}
    for cells in grid:
        if len(cells) > max_width:
            raise source.make_error(
                f"a set and one member are expected; got {quote_examples(cells)}"
            )
    names = _column_cells(grid, name_column)
    for set_name, cell in zip(names, _column_cells(grid, member_column), strict=True):
        sets.setdefault(set_name, []).append(cell)
    if unplaced := sets.pop("", []):
        log_note(f"{source.name}: {len(unplaced):,} rows name no set, such as {unplaced[0]!r}")
    descriptions = (
        {}
        if description_column is None
        else dict(zip(names, _column_cells(grid, description_column), strict=True))
    )
    members = _parse_member_cells(list(sets.values()), hints)
    return [
        (set_id, descriptions.get(set_id, ""), set_members)
        for set_id, set_members in zip(sets, members, strict=True)
    ]


def _parse_member_cells(sets: Grid, hints: SetLayoutHints) -> Grid:
    """Return the member names of each set, given its cells.

    Weights are stripped, as from "TP53,1.0". If every set is a single cell, such as "TP53;ABL1",
    those cells are split. Cells that nearly all match hypotheses are left as they are.
    """
    cells = [cell for members in sets for cell in members if cell]
    has_separators = any(
        re.search(r"[,;/|]", cell) for cell in cells[:_CELLS_CHECKED_FOR_SEPARATORS]
    )
    if not has_separators or hints.share_matching_hypotheses(cells) > _NEARLY_ALL:
        return sets
    weights = [re.fullmatch(r"(.+?), ?(-?[\d.]+(?:e-?\d+)?)", cell) for cell in cells]
    # "7157,1956" is two ids, so a weight after a numeric name must have a decimal point.
    if all(
        match and "," not in match[1] and ("." in match[2] or not match[1].isdigit())
        for match in weights
    ):
        return [[cell.partition(",")[0] for cell in members] for members in sets]
    # Cells are split only if every set is a single cell.
    if any(len(members) > 1 for members in sets):
        return sets
    separator = max(",;/|", key="".join(cells).count)
    return [
        [part.strip() for cell in members for part in cell.split(separator)] for members in sets
    ]


def _look_like_set_descriptions(cells: list[str]) -> bool:
    """Return whether the cells look like descriptions: mostly NA, links or prose, or all alike."""
    filled = [cell for cell in cells if cell]
    is_prose = [cell.lower() == "na" or cell.startswith("http") or " " in cell for cell in filled]
    return 2 * sum(is_prose) > len(filled) or (len(filled) > 1 and len(set(filled)) == 1)


def _warn_if_descriptions_are_members(
    source: FileSource, grid: Grid, hints: SetLayoutHints
) -> None:
    """Warn if the second cells of a GMT file look like members, which would then be lost."""
    second_cells = _column_cells(grid, 1)
    if (
        not all(second_cells)
        or _look_like_set_descriptions(second_cells)
        or second_cells == _column_cells(grid, 0)
    ):
        return
    if hints.count_matching_names is None:
        # Without hypotheses to match, compare the cells' patterns with the members'. A run of
        # capitals and digits counts as one letter.
        members = {cell for cells in grid for cell in cells[2:]}
        shapes = {re.sub(r"[A-Z\d-]+", "A", cell) for cell in members if not cell.islower()}
        look_like_members = all(
            cell in members or re.sub(r"[A-Z\d-]+", "A", cell) in shapes for cell in second_cells
        )
    else:
        look_like_members = (
            hints.share_matching_hypotheses(second_cells)
            > hints.share_matching_hypotheses(c for cells in grid for c in cells[2:]) / 2
        )
    if look_like_members:
        warn(
            f"{source.name}: the second cells ({quote_examples(second_cells, 3)}) are read as "
            "descriptions, but look like members. Say which they are with "
            f"{option('sets_layout', 'rows')} or {option('sets_layout', 'gmt')}",
            is_caveat=True,
        )


def _infer_set_layout(source: FileSource, grid: Grid, hints: SetLayoutHints) -> str:
    """Return how a file without a known header lays out its sets, such as "gmt" or "pairs".

    Refuse the file if several layouts remain possible.
    """
    width, first = max(map(len, grid)), _column_cells(grid, 0)
    # Names followed only by columns of numbers are one list with its statistics.
    are_results = len(grid) > 1 and all(
        _holds_weights_or_results("", _column_cells(grid[1:], j)) for j in range(1, width)
    )
    if width == 1 or are_results:
        return "list"
    starts_with_members = hints.share_matching_hypotheses(first[1:] or first) > _MAJORITY
    has_weights = (
        width == 3 and _has_duplicates(first) and all(map(is_number, _column_cells(grid, 2)[1:]))
    )
    if width == 2 or has_weights:
        return _infer_two_column_layout(source, grid, hints, starts_with_members)
    if len(grid) > 1 or not grid[0][1] or _look_like_set_descriptions(grid[0][1:2]):
        return _infer_wide_layout(source, grid, hints, starts_with_members)
    if starts_with_members:  # of the one row
        return "list"
    if hints.share_matching_hypotheses(grid[0][2:]):
        return "gmt"
    raise _unclear_layout_error(source, "list", "gmt", "rows")


def _has_duplicates(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def _infer_two_column_layout(
    source: FileSource, grid: Grid, hints: SetLayoutHints, starts_with_members: bool
) -> str:
    """Return whether two columns are laid out as "pairs" or as "columns", or refuse if unclear.

    `starts_with_members` says that most cells of the first column name hypotheses.
    """
    first, second = _column_cells(grid, 0), _column_cells(grid, 1)
    if starts_with_members:
        has_titles = not hints.share_matching_hypotheses(grid[0])
        # Two lists of members side by side, each under its set's name.
        if (
            hints.share_matching_hypotheses(second[1:]) > _MAJORITY
            and has_titles
            and not _has_duplicates(first)
        ):
            return "columns"
        # Members beside the names of their sets, which then repeat.
        second_names_sets = all(second) and 2 * len(set(second)) <= len(second) + 1
        if second_names_sets:
            return "pairs"
    elif all(first):
        are_joined = any(re.search("[,;]", cell) for cell in second)
        if (
            _has_duplicates(first)
            or are_joined
            or len(grid) < 3
            or hints.share_matching_hypotheses(second[:1])
        ):
            return "pairs"
    raise _unclear_layout_error(source, "pairs", "columns", "list")


def _infer_wide_layout(
    source: FileSource, grid: Grid, hints: SetLayoutHints, starts_with_members: bool
) -> str:
    """Return the layout of a file of sets with three or more columns: "gmt", "gmx" or "columns".

    A layout fits if it gives each set a name, and no empty cell among its members. Refuse the file
    if the choice is unclear. `starts_with_members` says that most cells of the first column name
    hypotheses.
    """
    columns = [_strip_trailing_padding(_column_cells(grid, j)) for j in range(max(map(len, grid)))]
    rows_fit = all(cells[0] and all(cells[2:]) for cells in grid)
    columns_fit = all(cells[0] and len(cells) > 1 and all(cells[2:]) for cells in columns)
    second_row_is_descriptions = len(grid) > 1 and _look_like_set_descriptions(grid[1])
    second_column_is_descriptions = _look_like_set_descriptions(_column_cells(grid, 1))
    favours_columns = (
        not rows_fit
        or starts_with_members
        or (second_row_is_descriptions and not second_column_is_descriptions)
    )
    if columns_fit and favours_columns:
        return "gmx" if second_row_is_descriptions else "columns"
    favours_rows = (
        not columns_fit
        or second_column_is_descriptions
        or hints.share_matching_hypotheses(grid[0][2:]) > _MAJORITY
    )
    if favours_rows and not starts_with_members:
        return "gmt"
    raise _unclear_layout_error(source, "gmt", "rows", "gmx", "columns")


def _unclear_layout_error(source: FileSource, *layouts: str) -> InputError:
    """Return the error that asks the user to choose among these layouts."""
    options = " or ".join(option("sets_layout", layout) for layout in layouts)
    return source.make_error(f"it is not clear how the sets are laid out; say so with {options}")
