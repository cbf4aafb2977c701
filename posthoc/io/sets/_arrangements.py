"""The ways in which rows of cells hold sets, and how to tell which it is."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import TypeAlias

from posthoc import _programs as known
from posthoc._checks import check_choice
from posthoc._column_names import is_pvalue, key, split_effect
from posthoc._errors import InputError, examples, note, warn
from posthoc._remedies import option
from posthoc.io._files import Source
from posthoc.io.text._columns import are_row_numbers
from posthoc.io.text._numbers import MISSING, is_number
from posthoc.io.text._sniffing import Row

Named: TypeAlias = Iterable[tuple[str, str, list[str]]]  # a name, a description and the members
Grid: TypeAlias = list[list[str]]

_LAYOUTS = ("gmt", "gmx", "rows", "columns", "pairs", "list")
_LIST_HEADERS = (*known.SET_MEMBERS, "x", "v1")


@dataclass(frozen=True)
class Hints:
    """What the user says of the layout. `count_known` counts the names that are hypotheses."""

    layout: str | None = None
    set_column: str | None = None
    member_column: str | None = None
    count_known: Callable[[list[str]], int] | None = None

    def share(self, cells: Iterable[str]) -> float:
        """Return the share of distinct cells that name a hypothesis, or 0 if that is not known."""
        names = list(dict.fromkeys(filter(None, cells)))[:2000]
        return self.count_known(names) / len(names) if self.count_known and names else 0.0


def sets_in(source: Source, rows: list[Row], hints: Hints) -> Named:
    """Work out the layout of the rows, and return each set's name, description and members."""
    layout = {".gmt": "gmt", ".gmx": "gmx"}.get(source.suffix)
    if hints.layout is not None:
        layout = check_choice(hints.layout, option("sets_layout"), _LAYOUTS)
    if not rows:
        return []
    rows = _without_title(source, rows)
    if layout is None or layout in ("pairs", "list"):
        rows = _without_row_numbers(rows)
    grid = [cells for _, cells in rows]
    if layout not in ("gmt", "gmx", "rows", "columns") and (
        found := _by_header(source, grid, hints)
    ):
        return found
    if layout is None:
        layout = _find_layout(source, grid, hints)
        if layout != "list":
            note(f"{source.name} is read as {option('sets_layout', layout)}")
    if layout == "list":
        cells = grid[0] if len(grid) == 1 else _column(grid, 0)
        headed = key(cells[0]) in _LIST_HEADERS or (cells[0] == "0" and not cells[-1].isdigit())
        return [(source.stem, "", cells[headed:])]
    if layout == "pairs":
        swapped = hints.share(_column(grid, 0)) > 0.5 > hints.share(_column(grid, 1))
        return _pairs(source, grid, int(swapped), 1 - swapped, None, hints)
    if layout in ("gmx", "columns"):
        columns = [list(cells) for cells in zip_longest(*grid, fillvalue="")]
        rows = [(rows[0][0], _unpadded(cells)) for cells in columns if any(cells)]
    for line, cells in rows:
        if not cells[0]:
            raise source.error("the set has no name", line)
    if layout == "gmt" and hints.layout is None:
        _check_descriptions(source, grid, hints)
    first = 2 if layout in ("gmt", "gmx") else 1
    members = _members([cells[first:] for _, cells in rows], hints)
    return [(c[0], "".join(c[1:first]), m) for (_, c), m in zip(rows, members, strict=True)]


def _column(grid: Grid, j: int) -> list[str]:
    return [cells[j] if j < len(cells) else "" for cells in grid]


def _unpadded(cells: list[str]) -> list[str]:
    """Remove the trailing blanks and NAs with which R pads a short column, in place."""
    while len(cells) > 1 and cells[-1] in ("", "NA"):
        cells.pop()
    return cells


def _without_row_numbers(rows: list[Row]) -> list[Row]:
    """Return the rows without the column of row numbers that R and pandas write.

    The header has no name for that column, or has one cell too few.
    """
    (line, head), body = rows[0], rows[1:]
    if len(head) == 2 and not head[0] and key(head[1]) in ("x", "0", "v1"):
        return [(line, ["x"]), *((n, cells[1:]) for n, cells in body if cells[1:])]
    numbers = [cells[0] for _, cells in body]
    if not body or not all(map(str.isdecimal, numbers)) or len(set(numbers)) < len(numbers):
        return rows
    width = max(len(cells) for _, cells in body)
    is_short = len(head) == width - 1 and not head[0].isdecimal()
    if width < 2:
        return rows
    if is_short:
        head = ["", *head]
    if key(head[0]) in known.UNNAMED and not head[0].isdecimal():
        names_rows = width == 2 and key(head[-1]) in (*_LIST_HEADERS, "0")
        if not (names_rows or are_row_numbers(numbers, 10 * len(numbers)) or _has_members(head)):
            return [(line, ["id", *head[1:]]), *body]
        head = ["", "x"] if len(head) == 2 else head
    elif width > 2 or not head[0].isdecimal() or not _counts_rows([head[0], *numbers]):
        return rows
    return [(n, cells[1:]) for n, cells in [(line, head), *body] if cells[1:]]


def _counts_rows(numbers: list[str]) -> bool:
    return sorted(map(int, numbers)) in (list(range(k, len(numbers) + k)) for k in (0, 1))


def _has_members(head: list[str]) -> bool:
    return any(key(name) in known.SET_MEMBERS for name in head)


def _without_title(source: Source, rows: list[Row]) -> list[Row]:
    first = next((at for at, (_, cells) in enumerate(rows) if len(cells) > 1), 0)
    if first and key(rows[first - 1][1][0]) in _LIST_HEADERS and rows[first][1][0].isdecimal():
        first -= 1  # R's header of a numbered list
    if first:
        note(f"{source.name}: {rows[0][1][0]!r} has no members and is taken as a title")
    return rows[first:]


def _holds_values(name: str, cells: list[str]) -> bool:
    """Return whether a column holds weights or results, and so cannot name sets."""
    cells = [cell for cell in cells if cell not in MISSING]
    named = is_pvalue(name) or split_effect(name, [*known.EFFECTS, "score", "weight", "rank"])
    is_whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in cells)
    numbers = sum(map(is_number, cells))
    return 2 * numbers > len(cells) and bool(named or (numbers == len(cells) and not is_whole))


@dataclass(frozen=True)
class _Headed:
    """A table of sets whose first row may say what the columns are."""

    source: Source
    head: list[str]
    body: Grid

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.head]

    def find(self, usual: list[str], asked: str | None = None, keyword: str = "") -> list[int]:
        if asked is not None and key(asked) not in self.keys:
            raise self.source.error(
                f"{option(keyword)} names {asked!r}, but the columns are {examples(self.head, 20)}"
            )
        wanted = usual if asked is None else [key(asked)]
        return [self.keys.index(k) for k in wanted if k in self.keys]

    def of_members(self, hints: Hints, names: list[int]) -> list[int]:
        """Return the columns that may hold the members."""
        members = self.find(known.SET_MEMBERS, hints.member_column, "member_column")
        if hints.set_column is not None:
            members = [j for j in members if j not in names]
        if members:
            return members
        if not self.head[0]:  # row names
            return [0]
        return [1 - names[0]] if names and len(self.head) == 2 else []

    def of_text(self, member: int) -> list[int]:
        """Return the named columns other than `member` that hold no weights or results."""
        named = [j for j, name in enumerate(self.head) if j != member and name]
        return [j for j in named if not _holds_values(self.head[j], _column(self.body, j))]

    def of_unusual_names(self, member: int, members: list[int]) -> list[int]:
        """Return the column that names the sets, when none has a usual heading for that."""
        if {"id", "description"} <= set(self.keys) and self.keys[member] != "id":
            return [self.keys.index("id")]  # as clusterProfiler writes its terms
        others = self.of_text(member)
        is_other_name_of_member = any(j in members and self.keys[j] != "id" for j in others)
        return others if len(self.head) == 2 and not is_other_name_of_member else []


def _by_header(source: Source, grid: Grid, hints: Hints) -> Named | None:
    """Return the sets of a table whose header says what the columns are, or else None."""
    head, body = grid[0], grid[1:]
    if body and len(head) > 1 and all(len(cells) == len(head) + 1 for cells in body):
        head = ["", *head]  # as R writes row names
    table = _Headed(source, head, body)
    names = table.find(known.SET_NAMES, hints.set_column, "set_column")
    members = table.of_members(hints, names)
    if not members or not body or len(head) < 2:
        return None
    member = max(members, key=lambda j: hints.share(_column(body, j)))
    held, others = head[member] or "the first column", table.of_text(member)
    names = [j for j in names if j != member] or table.of_unusual_names(member, members)
    has_only_members = not names and set(others) <= set(members)
    if hints.layout == "list" or has_only_members:
        note(f"{source.name}: one set, of the names in {held}")
        return [(source.stem, "", _column(body, member))]
    if not names:
        raise source.error(
            f"it is not clear which of {examples((head[j] for j in others), 8)} names the sets; "
            f"say so with {option('set_column')}, or read all the rows as one set with "
            f"{option('sets_layout', 'list')}"
        )
    about = next((j for j in table.find(known.SET_DESCRIPTIONS) if j != names[0]), None)
    note(f"{source.name}: sets from {head[names[0]]}, members from {held}")
    return _pairs(source, body, names[0], member, about, hints, len(head))


def _pairs(
    source: Source,
    grid: Grid,
    name: int,
    member: int,
    about: int | None,
    hints: Hints,
    width: int = 3,
) -> Named:
    """Return the sets of a table in which each row pairs a set's name with a member."""
    sets: dict[str, list[str]] = {}
    for cells in grid:
        if len(cells) > width:
            raise source.error(f"a set and one member are expected; got {examples(cells)}")
    names = _column(grid, name)
    for set_name, cell in zip(names, _column(grid, member), strict=True):
        sets.setdefault(set_name, []).append(cell)
    if unplaced := sets.pop("", []):
        note(f"{source.name}: {len(unplaced):,} rows name no set, such as {unplaced[0]!r}")
    described = {} if about is None else dict(zip(names, _column(grid, about), strict=True))
    members = _members(list(sets.values()), hints)
    return [(k, described.get(k, ""), m) for k, m in zip(sets, members, strict=True)]


def _members(sets: Grid, hints: Hints) -> Grid:
    """Return each set's members, without weights ("TP53,1.0"), and split if one cell joins them."""
    cells = [cell for members in sets for cell in members if cell]
    if not any(re.search(r"[,;/|]", cell) for cell in cells[:1000]) or hints.share(cells) > 0.9:
        return sets
    weights = [re.fullmatch(r"(.+?), ?(-?[\d.]+(?:e-?\d+)?)", cell) for cell in cells]
    if all(w and "," not in w[1] and ("." in w[2] or not w[1].isdigit()) for w in weights):
        return [[cell.partition(",")[0] for cell in members] for members in sets]
    if any(len(members) > 1 for members in sets):
        return sets
    mark = max(",;/|", key="".join(cells).count)
    return [[part.strip() for cell in members for part in cell.split(mark)] for members in sets]


def _describes(cells: list[str]) -> bool:
    """Return whether the cells look like descriptions: mostly NA, links or prose, or all alike."""
    words = [c for c in cells if c]
    prose = [c.lower() == "na" or c.startswith("http") or " " in c for c in words]
    return 2 * sum(prose) > len(words) or (len(words) > 1 and len(set(words)) == 1)


def _check_descriptions(source: Source, grid: Grid, hints: Hints) -> None:
    """Warn if the second cells of a GMT file look like members, which would then be lost."""
    seconds = _column(grid, 1)
    if not all(seconds) or _describes(seconds) or seconds == _column(grid, 0):
        return
    if hints.count_known is None:
        members = {cell for cells in grid for cell in cells[2:]}
        shapes = {re.sub(r"[A-Z\d-]+", "A", cell) for cell in members if not cell.islower()}
        suspect = all(
            cell in members or re.sub(r"[A-Z\d-]+", "A", cell) in shapes for cell in seconds
        )
    else:
        suspect = hints.share(seconds) > hints.share(c for cells in grid for c in cells[2:]) / 2
    if suspect:
        warn(
            f"{source.name}: the second cells ({examples(seconds, 3)}) are read as descriptions, "
            f"but look like members. Say which they are with {option('sets_layout', 'rows')} or "
            f"{option('sets_layout', 'gmt')}",
            is_caveat=True,
        )


def _find_layout(source: Source, grid: Grid, hints: Hints) -> str:
    """Return the layout of rows without a known header, or refuse if several remain possible."""
    width, first = max(map(len, grid)), _column(grid, 0)
    are_results = len(grid) > 1 and all(
        _holds_values("", _column(grid[1:], j)) for j in range(1, width)
    )
    if width == 1 or are_results:
        return "list"
    starts_with_members = hints.share(first[1:] or first) > 0.5
    has_weights = width == 3 and _repeats(first) and all(map(is_number, _column(grid, 2)[1:]))
    if width == 2 or has_weights:
        return _of_two_columns(source, grid, hints, starts_with_members)
    if len(grid) > 1 or not grid[0][1] or _describes(grid[0][1:2]):
        return _of_many_columns(source, grid, hints, starts_with_members)
    if starts_with_members:  # of the one row
        return "list"
    if hints.share(grid[0][2:]):
        return "gmt"
    raise _unclear(source, "list", "gmt", "rows")


def _repeats(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def _of_two_columns(source: Source, grid: Grid, hints: Hints, starts_with_members: bool) -> str:
    """Return whether two columns are laid out as "pairs" or as "columns", or refuse if unclear."""
    first, second = _column(grid, 0), _column(grid, 1)
    if starts_with_members:
        has_titles = not hints.share(grid[0])
        if hints.share(second[1:]) > 0.5 and has_titles and not _repeats(first):
            return "columns"
        second_names_sets = all(second) and 2 * len(set(second)) <= len(second) + 1
        if second_names_sets:
            return "pairs"
    elif all(first):
        are_joined = any(re.search("[,;]", cell) for cell in second)
        if _repeats(first) or are_joined or len(grid) < 3 or hints.share(second[:1]):
            return "pairs"
    raise _unclear(source, "pairs", "columns", "list")


def _of_many_columns(source: Source, grid: Grid, hints: Hints, starts_with_members: bool) -> str:
    """Return the layout of a wide file of sets: "gmt", "gmx" or "columns".

    A layout fits if it gives each set a name, and no gap among its members.
    """
    columns = [_unpadded(_column(grid, j)) for j in range(max(map(len, grid)))]
    rows_fit = all(cells[0] and all(cells[2:]) for cells in grid)
    columns_fit = all(cells[0] and len(cells) > 1 and all(cells[2:]) for cells in columns)
    row_describes = len(grid) > 1 and _describes(grid[1])
    column_describes = _describes(_column(grid, 1))
    favours_columns = (
        not rows_fit or starts_with_members or (row_describes and not column_describes)
    )
    if columns_fit and favours_columns:
        return "gmx" if row_describes else "columns"
    favours_rows = not columns_fit or column_describes or hints.share(grid[0][2:]) > 0.5
    if favours_rows and not starts_with_members:
        return "gmt"
    raise _unclear(source, "gmt", "rows", "gmx", "columns")


def _unclear(source: Source, *layouts: str) -> InputError:
    options = " or ".join(option("sets_layout", layout) for layout in layouts)
    return source.error(f"it is not clear how the sets are laid out; say so with {options}")
