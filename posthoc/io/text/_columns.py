"""Recognising which columns of a table hold the p-values, the effects and the names.

A heading is compared by its key: the heading in lower case, without spaces and punctuation.
"""

import re
from collections.abc import Collection, Sequence

from posthoc import _column_names
from posthoc import _programs as known
from posthoc._column_names import normalise_column_name
from posthoc._errors import log_note, quote_examples, warn
from posthoc._remedies import option
from posthoc.io.text._numbers import MISSING_MARKERS, is_number
from posthoc.io.text._table import TableReader

_NO_UNIT = ("", "-", "1", "1.0")  # how a row of units marks a number that has none
# The numbers below are judgements, not measurements.
_MAX_ANNOTATION_COLUMNS = 6  # each one that is kept costs time and memory
_MAX_PVALUE_HEADING_LENGTH = 20  # from this length on, a cell may be a title that mentions p-values
_ROWS_CHECKED_FOR_UNITS = 20
# A column of names has at least this many distinct words, and this share of its cells are such.
_MIN_DISTINCT_WORDS = 4  # fewer may be categories, such as up and down
_MIN_DISTINCT_SHARE = 0.9
# Row numbers may reach this multiple of the number of rows, since a filter leaves gaps. A higher
# factor would take more numeric ids for row numbers.
_MAX_ROW_NUMBER_FACTOR = 10
_SMALL_ROW_NUMBER = 100  # numbers up to this may be row numbers, however short the table
_MAX_GENES = 100_000  # numbers up to this may be those of the rows that a filter has left


def find_column_by_normalised_headings(table: TableReader, keys: Sequence[str]) -> int | None:
    """Return the position of the column that matches the earliest of `keys`, or None.

    A key is a heading in lower case, without spaces and punctuation.
    """
    header = [normalise_column_name(name) for name in table.header]
    return next((header.index(k) for k in keys if k in header), None)


def recognise_program_from_headings(table: TableReader) -> known.ProgramColumnNames:
    """Return the column names of the program that wrote the table, or blank ones if unknown."""
    keys = set(map(normalise_column_name, table.header))
    matching = (
        program
        for program in known.PROGRAMS
        if keys.issuperset(program.identifying_columns.split())
    )
    return next(matching, known.ProgramColumnNames("", "", ""))


def has_pvalue_heading(header: list[str]) -> bool:
    """Return whether the header names a column of p-values, as that of a result table does."""
    program_p_keys = {name for program in known.PROGRAMS for name in program.pvalue_columns.split()}
    short_names = [name for name in header if len(name) < _MAX_PVALUE_HEADING_LENGTH]
    return any(
        normalise_column_name(n) in program_p_keys
        or _column_names.is_raw_pvalue_name(n)
        or _column_names.is_adjusted_pvalue_name(n)
        for n in short_names
    )


def find_pvalue_column(table: TableReader, p_column: str | None) -> int:
    """Return the position of the raw p-values. Refuse adjusted ones, or an ambiguous choice.

    `p_column` is the heading that the user gave, if any.
    """
    header = table.header
    unadjusted = [j for j, name in enumerate(header) if _column_names.is_raw_pvalue_name(name)]
    if p_column is not None:
        candidates = [table.find_column(p_column, option("p_column"))]
    else:
        logged = [
            j for j in unadjusted if _column_names.log_base_in_pvalue_name(header[j]) is not None
        ]
        program_column = find_column_by_normalised_headings(
            table, recognise_program_from_headings(table).pvalue_columns.split()
        )
        # The first kind of heading that occurs wins. Adjusted p-values come last, and are looked
        # for only so that the refusal can name them.
        candidates = (
            [j for j in unadjusted if normalise_column_name(header[j]) in known.RAW_PVALUE_KEYS]
            or ([] if program_column is None else [program_column])
            or [j for j in logged if not _column_names.contrast_in_pvalue_name(header[j])]
            or [j for j in unadjusted if j not in logged]
            or logged
            or [j for j, name in enumerate(header) if _column_names.is_adjusted_pvalue_name(name)]
        )
    if not candidates:
        raise table.source.make_error(
            f"no column of p-values was found among {quote_examples(header, 20)}; name it with "
            f"{option('p_column')}"
        )
    names = quote_examples((header[j] for j in candidates), 8)
    if _column_names.is_adjusted_pvalue_name(header[candidates[0]]):
        raise table.source.make_error(
            f"{names} holds adjusted p-values, and the methods need the raw ones: adjusting twice "
            "gives wrong results. Export the raw p-values, or name their column with "
            f"{option('p_column')}"
        )
    if len(candidates) > 1:
        raise table.source.make_error(
            f"{names} could each be the p-values, of different contrasts; choose with "
            f"{option('p_column')}"
        )
    if p_column is None and (others := [header[j] for j in unadjusted if j != candidates[0]]):
        log_note(
            f"{table.source.name}: {option('p_column')} can choose {quote_examples(others)} instead"
        )
    return candidates[0]


def find_adjusted_pvalue_columns(table: TableReader, p_position: int) -> list[int]:
    """Return the positions of the adjusted p-values that go with the raw ones at `p_position`.

    Columns of another contrast, and logged ones, are left out.
    """
    contrast = (
        _column_names.contrast_in_pvalue_name(table.header[p_position])
        if _column_names.is_raw_pvalue_name(table.header[p_position])
        else ""
    )
    return [
        j
        for j, name in enumerate(table.header)
        if _column_names.is_adjusted_pvalue_name(name)
        and _column_names.contrast_in_pvalue_name(name) == contrast
        and j != p_position
        if table.column_has_any_number(j) and _column_names.log_base_in_pvalue_name(name) is None
    ]


def find_effect_column(
    table: TableReader, effect_column: str | None, p_position: int
) -> int | None:
    """Return the column of effects of the same contrast as the p-values, or None.

    `effect_column` is the heading that the user gave, if any.
    """
    if effect_column is not None:
        return table.find_column(effect_column, option("effect_column"))
    header, program = table.header, recognise_program_from_headings(table)
    stems = [*program.effect_columns.split(), *known.EFFECT_KEYS]
    parts = (
        (_column_names.stem_index_and_contrast(name, stems), j)
        for j, name in enumerate(header)
        if j != p_position
    )
    # Each entry is (rank of the stem, contrast, position), so the preferred stems come first.
    effects = sorted((*split, j) for split, j in parts if split and _is_numeric_or_empty(table, j))
    contrast = (
        ""
        if program.has_one_contrast
        else _column_names.contrast_in_pvalue_name(header[p_position])
    )
    same_contrast = [j for _, effect_contrast, j in effects if effect_contrast == contrast]
    without_contrast = [j for _, effect_contrast, j in effects if not effect_contrast]
    if same_contrast or not without_contrast:
        return same_contrast[0] if same_contrast else None
    # Only effects whose heading names no contrast are left. If another column of p-values names
    # none either, they may belong to that one.
    other_contrasts = {
        _column_names.contrast_in_pvalue_name(name)
        for name in header
        if _column_names.is_raw_pvalue_name(name)
    } - {contrast}
    if "" in other_contrasts:
        if (
            any(
                effect_contrast in other_contrasts
                for _, effect_contrast, _ in effects
                if effect_contrast
            )
            or contrast.isdigit()
        ):
            return None
        warn(
            f"{table.source.name}: the effects in {header[without_contrast[0]]!r} may belong to "
            f"another test than {header[p_position]!r}; name the right ones with "
            f"{option('effect_column')}",
            is_caveat=True,
        )
    return without_contrast[0]


def _is_numeric_or_empty(table: TableReader, column: int) -> bool:
    """Return whether the column's first cells hold a number, or are all missing."""
    return (
        table.column_has_any_number(column)
        or set(table.first_cells_of_column(column)) <= MISSING_MARKERS
    )


def are_row_numbers(cells: Sequence[str], n_rows: int) -> bool:
    """Return whether the cells could be the row numbers of a table with `n_rows` rows.

    They may be in any order and have gaps. They must be whole numbers that include 0, or that stay
    within ten times `n_rows` or within 100.
    """
    cells = [cell.removesuffix(".0") for cell in cells if cell not in MISSING_MARKERS]
    if not cells or not all(cell.isdecimal() and cell == str(int(cell)) for cell in cells):
        return False
    # A 0 marks the index of pandas.
    return "0" in cells or max(map(int, cells)) <= max(
        _MAX_ROW_NUMBER_FACTOR * n_rows, _SMALL_ROW_NUMBER
    )


def count_row_number_columns(table: TableReader, name_column: int | None) -> int:
    """Return how many columns at the left only number the rows, as R and pandas write them.

    Large numbers with gaps may be Entrez ids, or the row numbers that a filter has left. They count
    as row numbers only if `name_column`, the other candidate for the rows' names, has a usual
    heading of ids. If it has another heading, they are taken as names, with a warning.
    """
    for j, name in enumerate(table.header[:-1]):
        cells = table.first_cells_of_column(j)
        if normalise_column_name(name) not in known.UNNAMED_COLUMN_KEYS:
            return j
        if are_row_numbers(cells, table.estimate_row_count()):
            continue
        may_be_filtered = are_row_numbers(cells, _MAX_GENES // _MAX_ROW_NUMBER_FACTOR)
        if name_column is None or name_column <= j or not may_be_filtered:
            return j
        if normalise_column_name(table.header[name_column]) not in known.ID_KEYS:
            warn(
                f"{table.source.name}: the numbers in the first column "
                f"({quote_examples(cells, 3)}) are taken as names. If they are row numbers, sets "
                "will match the wrong rows: name the column to use, such as "
                f"{table.header[name_column]!r}, or save without row numbers"
            )
            return j
    return len(table.header) - 1


def find_id_column(
    table: TableReader,
    id_column: str | None,
    taken: Sequence[int | None] = (),
    filter_columns: Sequence[int] = (),
) -> int | None:
    """Return the position of the column that names the rows, or None.

    `id_column` is the heading that the user gave, if any, and `taken` are the columns with another
    use. The `filter_columns` select rows, and name them only if no other column does.
    """
    preferred = _find_preferred_id_column(table, id_column, taken)
    if id_column is not None or preferred not in filter_columns:
        return preferred
    free = [j for j in range(len(table.header)) if j not in (*taken, *filter_columns)]
    headed_as_names = [
        j
        for j in free
        if normalise_column_name(table.header[j]) in (*known.ID_KEYS, *known.GENE_SYMBOL_KEYS)
    ]
    return next(
        iter(headed_as_names or [j for j in free if table.column_is_mostly_text(j)]), preferred
    )


def _find_preferred_id_column(
    table: TableReader, id_column: str | None, taken: Sequence[int | None]
) -> int | None:
    """Return the position of the column that best names the rows, or None.

    That is the user's `id_column`, or else a guess from the columns' headings, order and content.
    `taken` are the positions of columns with another use.
    """
    if id_column is not None:
        return table.find_column(id_column, option("id_column"))
    keys, program_id_keys = (
        [normalise_column_name(name) for name in table.header],
        recognise_program_from_headings(table).id_columns.split(),
    )
    headed_as_names = [
        keys.index(k)
        for k in (*program_id_keys, *known.ID_KEYS, *known.GENE_SYMBOL_KEYS)
        if k in keys
    ]
    headed_as_names = [j for j in headed_as_names if _has_enough_filled_cells(table, j)]
    best = headed_as_names[0] if headed_as_names else None
    # A known program's column of ids beats a first column without a heading.
    if best is not None and keys[best] in program_id_keys and keys[0] in known.UNNAMED_COLUMN_KEYS:
        return best
    first = count_row_number_columns(table, best)
    # Without other names, the last column of numbers serves. It is the oldest, since each save and
    # each reset of an index adds one before it.
    cells = table.first_cells_of_column(first)
    if first in headed_as_names or (
        keys[first] in known.UNNAMED_COLUMN_KEYS and first not in taken
    ):
        return first
    # A column with another use, of places or groups, or nearly empty cannot name the rows.
    location_keys = (*known.CHROMOSOME_KEYS, *known.POSITION_KEYS, "group", "cluster")
    if first in taken or keys[first] in location_keys or not _has_enough_filled_cells(table, first):
        return first - 1 if best is None and first else best
    # After row numbers come, in this order: a column headed like names, mostly distinct text, and
    # the row numbers themselves.
    if first:
        is_text = not table.column_has_any_number(first) and 2 * len(set(cells)) > len(cells)
        return best if best is not None else first if is_text else first - 1
    # The first column serves if it is text, or whole numbers for want of anything better.
    is_name = not table.column_has_any_number(0) or (best is None and all(map(str.isdigit, cells)))
    return 0 if is_name else best


def find_annotation_columns(table: TableReader, taken: Collection[int | None]) -> list[int]:
    """Return the positions of up to six columns that may hold other names, such as gene symbols.

    Those whose heading mentions genes come first. The columns in `taken` are left out.
    """
    ranked = []
    for column in (j for j in range(len(table.header)) if j not in taken):
        heading, cells = (
            normalise_column_name(table.header[column]),
            set(table.first_cells_of_column(column)),
        )
        is_headed_like_genes = (
            re.search(r"gene|symbol|entrez|hgnc", heading) and "length" not in heading
        )
        if is_headed_like_genes and (
            table.column_is_mostly_text(column) or re.search(r"entrez|geneid", heading)
        ):
            ranked.append((0, column))
        # Under any other heading, only mostly distinct text can be names.
        elif table.column_is_mostly_text(column) and 2 * len(cells) > len(
            table.first_cells_of_column(column)
        ):
            ranked.append((1, column))
    return [column for _, column in sorted(ranked)[:_MAX_ANNOTATION_COLUMNS]]


def skip_row_of_units(table: TableReader, p_position: int) -> None:
    """Make the table skip its first row, with a note, if that row gives the columns' units."""
    first_cells = {}  # of the columns that hold numbers in their other rows
    for column in range(len(table.header)):
        first, *later_cells = table.first_cells_of_column(column)[:_ROWS_CHECKED_FOR_UNITS] or [""]
        later_cells = [cell for cell in later_cells if cell not in MISSING_MARKERS]
        if later_cells and all(is_number(cell.lstrip("<")) for cell in later_cells):
            first_cells[column] = first
    words = [
        cell for cell in first_cells.values() if cell not in MISSING_MARKERS and not is_number(cell)
    ]
    numeric_columns = [
        j for j, cell in first_cells.items() if is_number(cell.lstrip("<")) and cell not in _NO_UNIT
    ]
    # A unit of "1" reads as a number, so a row with a name and a number for p is kept as data.
    is_unnamed = (
        table.first_cells_of_column(0)[:1] == [""] and first_cells.get(p_position) in _NO_UNIT
    )
    names = (
        table.first_cells_of_column(j)[0]
        for j in range(len(table.header))
        if j not in first_cells and table.first_cells_of_column(j)
    )
    is_hypothesis = is_number(first_cells.get(p_position, "")) and any(
        name not in MISSING_MARKERS for name in names
    )
    if (
        p_position in first_cells
        and not (numeric_columns or is_hypothesis)
        and (words or is_unnamed)
    ):
        table.skip_rows(1)
        log_note(f"{table.source.name}: the row under the header holds units, and is set aside")


def find_heading_of_contrast_column(table: TableReader, taken: Sequence[str | None]) -> str | None:
    """Return the heading of the column that says which contrast each row tests, or None.

    It needs a usual heading, such as "comparison", and text that repeats. `taken` are the headings
    of the columns with another use.
    """
    column = find_column_by_normalised_headings(table, known.CONTRAST_COLUMN_KEYS)
    if column is None or normalise_column_name(table.header[column]) in {
        normalise_column_name(name or "") for name in taken
    }:
        return None
    cells = table.first_cells_of_column(column)
    has_few_levels = table.column_is_mostly_text(column) and 2 * len(set(cells)) <= len(cells)
    return table.header[column] if has_few_levels else None


def may_hold_row_numbers(table: TableReader, column: int) -> bool:
    """Return whether a column has a vague heading or none, and starts like row numbers."""
    is_unnamed = normalise_column_name(table.header[column]) in (*known.UNNAMED_COLUMN_KEYS, "id")
    return is_unnamed and are_row_numbers(
        table.first_cells_of_column(column), table.estimate_row_count()
    )


def find_column_of_distinct_words(table: TableReader, taken: Sequence[int | None]) -> int | None:
    """Return the position of the first column of nearly all distinct words, or None.

    The columns in `taken` are passed over. Headings play no part.
    """
    for column in range(len(table.header)):
        cells = table.first_cells_of_column(column)
        words = {cell for cell in cells if cell[:1].isalpha() and cell not in MISSING_MARKERS}
        min_words = max(_MIN_DISTINCT_SHARE * len(cells), _MIN_DISTINCT_WORDS)
        if column not in taken and len(words) >= min_words:
            return column
    return None


def _has_enough_filled_cells(table: TableReader, column: int) -> bool:
    """Return whether at least a tenth of the column's first cells are not missing."""
    cells = table.first_cells_of_column(column)
    return 10 * sum(cell in MISSING_MARKERS for cell in cells) <= 9 * len(cells)


def find_column_paired_with_effect(
    table: TableReader, effect_position: int, stems: list[str]
) -> int | None:
    """Return the position of a column that goes with the effects, such as their errors, or None.

    It must be numeric, and its heading must be one of `stems`, such as "se", together with any
    contrast that the effects' heading names. Earlier stems are preferred.
    """
    effect_parts = _column_names.stem_index_and_contrast(
        table.header[effect_position], known.EFFECT_KEYS
    )
    contrasts = (
        "" if effect_parts is None else effect_parts[1],
        normalise_column_name(table.header[effect_position]),
    )
    parts = (
        (_column_names.stem_index_and_contrast(name, stems), j)
        for j, name in enumerate(table.header)
    )
    ranked = sorted(
        (split[0], j)
        for split, j in parts
        if split
        and split[1] in contrasts
        and j != effect_position
        and table.column_has_any_number(j)
    )
    return ranked[0][1] if ranked else None


def describe_non_wald_test(table: TableReader, p_position: int) -> str | None:
    """Return a phrase such as "of an F test" if the p-values are not from a Wald or t test.

    The headings are the only evidence. Return None if they show no such test.
    """
    if re.search(known.NON_WALD_PVALUE_PATTERN, table.header[p_position]):
        return f"those of {table.header[p_position]!r}"
    keys = set(map(normalise_column_name, table.header))
    test_names = (
        test_name
        for test_name, marks in known.KEYS_BY_NON_WALD_TEST.items()
        if keys & set(marks.split())
    )
    return next((f"of {test_name}" for test_name in test_names), None)
