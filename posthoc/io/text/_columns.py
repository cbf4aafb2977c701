"""Which columns of a table hold the p-values, the effects and the names."""

import re
from collections.abc import Collection, Sequence

from posthoc import _column_names
from posthoc import _programs as known
from posthoc._column_names import key
from posthoc._errors import examples, note, warn
from posthoc._remedies import option
from posthoc.io.text._numbers import MISSING, is_number
from posthoc.io.text._table import Table

_NO_UNIT = ("", "-", "1", "1.0")  # how a row of units marks a number that has none
_MAX_ANNOTATIONS = 6  # columns that are kept
_MIN_DISTINCT_WORDS = 4  # fewer may be categories, such as up and down
_MAX_GENES = 100_000  # numbers up to this may be those of the rows that a filter has left


def named(table: Table, keys: Sequence[str]) -> int | None:
    """Return the position of the column with the earliest of these keys, or None."""
    header = [key(name) for name in table.header]
    return next((header.index(k) for k in keys if k in header), None)


def program_of(table: Table) -> known.Program:
    keys = set(map(key, table.header))
    found = (program for program in known.PROGRAMS if keys.issuperset(program.marks.split()))
    return next(found, known.Program("", "", ""))


def names_pvalues(header: list[str]) -> bool:
    """Return whether the header names a column of p-values, as that of a result table does."""
    own = {name for program in known.PROGRAMS for name in program.p.split()}
    short = [name for name in header if len(name) < 20]
    return any(
        key(n) in own or _column_names.is_pvalue(n) or _column_names.is_adjusted(n) for n in short
    )


def find_p(table: Table, asked: str | None) -> int:
    """Return the position of the raw p-values. Refuse adjusted ones, or an ambiguous choice."""
    header = table.header
    raw = [j for j, name in enumerate(header) if _column_names.is_pvalue(name)]
    if asked is not None:
        found = [table.find(asked, option("p_column"))]
    else:
        logged = [j for j in raw if _column_names.logged_base(header[j]) is not None]
        own = named(table, program_of(table).p.split())
        found = (
            [j for j in raw if key(header[j]) in known.RAW_P]
            or ([] if own is None else [own])
            or [j for j in logged if not _column_names.p_contrast(header[j])]
            or [j for j in raw if j not in logged]
            or logged
            or [j for j, name in enumerate(header) if _column_names.is_adjusted(name)]
        )
    if not found:
        raise table.source.error(
            f"no column of p-values was found among {examples(header, 20)}; name it with "
            f"{option('p_column')}"
        )
    names = examples((header[j] for j in found), 8)
    if _column_names.is_adjusted(header[found[0]]):
        raise table.source.error(
            f"{names} holds adjusted p-values, and the methods need the raw ones: adjusting twice "
            "gives wrong results. Export the raw p-values, or name their column with "
            f"{option('p_column')}"
        )
    if len(found) > 1:
        raise table.source.error(
            f"{names} could each be the p-values, of different contrasts; choose with "
            f"{option('p_column')}"
        )
    if asked is None and (others := [header[j] for j in raw if j != found[0]]):
        note(f"{table.source.name}: {option('p_column')} can choose {examples(others)} instead")
    return found[0]


def find_adjusted(table: Table, p: int) -> list[int]:
    """Return the columns of adjusted, unlogged p-values of the same contrast as column `p`."""
    contrast = (
        _column_names.p_contrast(table.header[p])
        if _column_names.is_pvalue(table.header[p])
        else ""
    )
    return [
        j
        for j, name in enumerate(table.header)
        if _column_names.is_adjusted(name) and _column_names.p_contrast(name) == contrast and j != p
        if table.holds_numbers(j) and _column_names.logged_base(name) is None
    ]


def find_effect(table: Table, asked: str | None, p: int) -> int | None:
    """Return the column of effects of the same contrast as the p-values in `p`, or None."""
    if asked is not None:
        return table.find(asked, option("effect_column"))
    header, program = table.header, program_of(table)
    stems = [*program.effects.split(), *known.EFFECTS]
    parts = (
        (_column_names.split_effect(name, stems), j) for j, name in enumerate(header) if j != p
    )
    effects = sorted((*split, j) for split, j in parts if split and _holds_values(table, j))
    contrast = "" if program.one_contrast else _column_names.p_contrast(header[p])
    own = [j for _, of, j in effects if of == contrast]
    bare = [j for _, of, j in effects if not of]
    if own or not bare:
        return own[0] if own else None
    rivals = {
        _column_names.p_contrast(name) for name in header if _column_names.is_pvalue(name)
    } - {contrast}
    if "" in rivals:
        if any(of in rivals for _, of, _ in effects if of) or contrast.isdigit():
            return None
        warn(
            f"{table.source.name}: the effects in {header[bare[0]]!r} may belong to another test "
            f"than {header[p]!r}; name the right ones with {option('effect_column')}",
            is_caveat=True,
        )
    return bare[0]


def _holds_values(table: Table, column: int) -> bool:
    return table.holds_numbers(column) or set(table.peek(column)) <= MISSING


def are_row_numbers(cells: Sequence[str], rows: int) -> bool:
    """Return whether the cells could number `rows` rows, even after a sort or a mild filter."""
    cells = [cell.removesuffix(".0") for cell in cells if cell not in MISSING]
    if not cells or not all(cell.isdecimal() and cell == str(int(cell)) for cell in cells):
        return False
    return "0" in cells or max(map(int, cells)) <= max(10 * rows, 100)


def count_row_numbers(table: Table, rival: int | None) -> int:
    """Return how many columns at the left only number the rows, as R and pandas write them.

    Sparse numbers may be Entrez ids, or what a filter has left. `rival` is the column that would
    name the rows in their place: it decides if it is called an id, and else the user is warned.
    """
    for j, name in enumerate(table.header[:-1]):
        cells = table.peek(j)
        if key(name) not in known.UNNAMED:
            return j
        if are_row_numbers(cells, table.estimate_rows()):
            continue
        if rival is None or rival <= j or not are_row_numbers(cells, _MAX_GENES // 10):
            return j
        if key(table.header[rival]) not in known.IDS:
            warn(
                f"{table.source.name}: the numbers in the first column ({examples(cells, 3)}) are "
                f"taken as names. If they are row numbers, sets will match the wrong rows: name "
                f"the column to use, such as {table.header[rival]!r}, or save without row numbers"
            )
            return j
    return len(table.header) - 1


def find_id(
    table: Table, asked: str | None, taken: Sequence[int | None] = (), picking: Sequence[int] = ()
) -> int | None:
    """Return the position of the column that names the rows, or None.

    The columns in `picking` select rows, and name them only if no other column does.
    """
    found = _find_id(table, asked, taken)
    if asked is not None or found not in picking:
        return found
    free = [j for j in range(len(table.header)) if j not in (*taken, *picking)]
    listed = [j for j in free if key(table.header[j]) in (*known.IDS, *known.SYMBOLS)]
    return next(iter(listed or [j for j in free if table.holds_text(j)]), found)


def _find_id(table: Table, asked: str | None, taken: Sequence[int | None]) -> int | None:
    if asked is not None:
        return table.find(asked, option("id_column"))
    keys, own = [key(name) for name in table.header], program_of(table).ids.split()
    listed = [keys.index(k) for k in (*own, *known.IDS, *known.SYMBOLS) if k in keys]
    listed = [j for j in listed if _names_most_rows(table, j)]
    best = listed[0] if listed else None
    if best is not None and keys[best] in own and keys[0] in known.UNNAMED:
        return best
    first = count_row_numbers(table, best)
    # Without other names, the last column of numbers serves. It is the oldest, since each save and
    # each reset of an index adds one before it.
    cells = table.peek(first)
    if first in listed or (keys[first] in known.UNNAMED and first not in taken):
        return first
    placed = (*known.CHROMOSOMES, *known.POSITIONS, "group", "cluster")
    if first in taken or keys[first] in placed or not _names_most_rows(table, first):
        return first - 1 if best is None and first else best
    if first:
        is_text = not table.holds_numbers(first) and 2 * len(set(cells)) > len(cells)
        return best if best is not None else first if is_text else first - 1
    is_name = not table.holds_numbers(0) or (best is None and all(map(str.isdigit, cells)))
    return 0 if is_name else best


def annotation_columns(table: Table, taken: Collection[int | None]) -> list[int]:
    """Return the columns that may hold other names of the rows, those headed like genes first."""
    found = []
    for column in (j for j in range(len(table.header)) if j not in taken):
        heading, cells = key(table.header[column]), set(table.peek(column))
        is_headed = re.search(r"gene|symbol|entrez|hgnc", heading) and "length" not in heading
        if is_headed and (table.holds_text(column) or re.search(r"entrez|geneid", heading)):
            found.append((0, column))
        elif table.holds_text(column) and 2 * len(cells) > len(table.peek(column)):
            found.append((1, column))
    return [column for _, column in sorted(found)[:_MAX_ANNOTATIONS]]


def skip_units(table: Table, p: int) -> None:
    """Pass over a first row that gives the columns' units, as some spreadsheets have."""
    firsts = {}  # of the columns that hold numbers in their other rows
    for column in range(len(table.header)):
        first, *others = table.peek(column)[:20] or [""]
        others = [cell for cell in others if cell not in MISSING]
        if others and all(is_number(cell.lstrip("<")) for cell in others):
            firsts[column] = first
    words = [cell for cell in firsts.values() if cell not in MISSING and not is_number(cell)]
    numbers = [
        j for j, cell in firsts.items() if is_number(cell.lstrip("<")) and cell not in _NO_UNIT
    ]
    is_unnamed = table.peek(0)[:1] == [""] and firsts.get(p) in _NO_UNIT
    names = (
        table.peek(j)[0] for j in range(len(table.header)) if j not in firsts and table.peek(j)
    )
    is_tested = is_number(firsts.get(p, "")) and any(name not in MISSING for name in names)
    if p in firsts and not (numbers or is_tested) and (words or is_unnamed):
        table.skip_rows(1)
        note(f"{table.source.name}: the row under the header holds units, and is set aside")


def contrast_column(table: Table, taken: Sequence[str | None]) -> str | None:
    """Return the heading of a column whose few levels may each be a contrast, if there is one."""
    column = named(table, known.CONTRASTS)
    if column is None or key(table.header[column]) in {key(name or "") for name in taken}:
        return None
    cells = table.peek(column)
    has_few_levels = table.holds_text(column) and 2 * len(set(cells)) <= len(cells)
    return table.header[column] if has_few_levels else None


def may_number_rows(table: Table, column: int) -> bool:
    """Return whether a column's heading says little, and its first numbers could be the rows'."""
    is_unnamed = key(table.header[column]) in (*known.UNNAMED, "id")
    return is_unnamed and are_row_numbers(table.peek(column), table.estimate_rows())


def find_distinct_text(table: Table, taken: Sequence[int | None]) -> int | None:
    """Return the first column of words that nearly all differ, whatever its heading."""
    for column in range(len(table.header)):
        cells = table.peek(column)
        words = {cell for cell in cells if cell[:1].isalpha() and cell not in MISSING}
        if column not in taken and len(words) >= max(0.9 * len(cells), _MIN_DISTINCT_WORDS):
            return column
    return None


def _names_most_rows(table: Table, column: int) -> bool:
    cells = table.peek(column)
    return 10 * sum(cell in MISSING for cell in cells) <= 9 * len(cells)


def find_beside(table: Table, effect: int, stems: list[str]) -> int | None:
    """Return the column of the effect's contrast with the earliest of these stems, or None."""
    own = _column_names.split_effect(table.header[effect], known.EFFECTS)
    contrasts = ("" if own is None else own[1], key(table.header[effect]))
    parts = ((_column_names.split_effect(name, stems), j) for j, name in enumerate(table.header))
    found = sorted(
        (split[0], j)
        for split, j in parts
        if split and split[1] in contrasts and j != effect and table.holds_numbers(j)
    )
    return found[0][1] if found else None


def other_test(table: Table, p: int) -> str | None:
    """Return words for the table's test if its columns show it is no Wald or t test, else None."""
    if re.search(known.OTHER_P, table.header[p]):
        return f"those of {table.header[p]!r}"
    keys = set(map(key, table.header))
    found = (words for words, marks in known.OTHER_TESTS.items() if keys & set(marks.split()))
    return next((f"of {words}" for words in found), None)
