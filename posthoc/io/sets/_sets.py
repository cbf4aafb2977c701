"""Reading sets of hypotheses."""

from __future__ import annotations

import contextlib
import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from posthoc._errors import quote_examples, warn
from posthoc._types import PathLike
from posthoc.io._files import FileSource, InMemorySource
from posthoc.io.sets._arrangements import SetEntries, SetLayoutHints, extract_sets_from_rows
from posthoc.io.text._damage import warn_of_spreadsheet_artefacts
from posthoc.io.text._decoding import DecodedTextReader, ReadOptions
from posthoc.io.text._sniffing import Row, iterate_lines
from posthoc.io.text._table import DataFrameTableReader


class SetsWithDescriptions(dict[str, list[str]]):
    """A dict from each set's name to its members, with any `descriptions` from the file by name."""

    def __init__(self) -> None:
        self.descriptions: dict[str, str] = {}


def read_sets(
    path: PathLike,
    *,
    sets_layout: str | None = None,
    set_column: str | None = None,
    member_column: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> dict[str, list[str]]:
    r"""Read named sets of identifiers, in the file's order, for `bounds` or `regional`.

    A second set with the same name and other members is kept as "name (2)", with a warning.

    Parameters
    ----------
    path
        A table of sets, or JSON (names to lists).
    sets_layout
        The layout, where the file leaves it unclear. "gmt" has a row for each set, with its name,
        description and members, and "rows" the same without descriptions. "gmx" and "columns" are
        those two with a column for each set. "pairs" has rows of a set and a member, or members
        joined by commas. "list" is one set, named after the file.
    set_column
        The column that names the sets, in a table of pairs.
    member_column
        The column of members, in a table of pairs or a list with several columns.
    encoding
        The text encoding, for a file that is not Unicode.
    sheet
        The sheet to read, in a workbook that has several.

    Returns
    -------
    dict
        A list of members for each set's name. Its `descriptions` are those in the file.

    See Also
    --------
    set_table : Bounds the sets.

    Examples
    --------
    >>> from pathlib import Path
    >>> import posthoc as ph
    >>> _ = Path("sets.gmt").write_text("kinases\tTyrosine kinases\tABL1\tFYN\n")
    >>> ph.read_sets("sets.gmt")["kinases"]
    ['ABL1', 'FYN']
    """
    hints = SetLayoutHints(sets_layout, set_column, member_column)
    return read_sets_with_descriptions(FileSource(path), ReadOptions(encoding, None, sheet), hints)


def read_sets_with_descriptions(
    source: FileSource, format: ReadOptions, hints: SetLayoutHints
) -> SetsWithDescriptions:
    """Read the sets in a file or an object, and drop empty and repeated members.

    Return them by name, with their descriptions. A set that repeats a name with other members is
    kept as "name (2)", with a warning.
    """
    entries = (
        _read_sets_from_object(source, hints)
        if isinstance(source, InMemorySource)
        else _read_sets_from_file(source, format, hints)
    )
    sets, repeated = SetsWithDescriptions(), list[str]()
    for name, description, members in entries:
        members, unique_name, copy_number = list(dict.fromkeys(filter(None, members))), name, 1
        while unique_name in sets and set(sets[unique_name]) != set(members):
            copy_number += 1
            unique_name = f"{name} ({copy_number})"
        if name in sets:
            repeated.append(name)
        sets.setdefault(unique_name, members)
        if description and description.lower() != "na" and not description.startswith("http"):
            sets.descriptions[unique_name] = description
    if not any(sets.values()):
        raise source.make_error("no set with members was found")
    if repeated:
        warn(
            f"{source.name}: the set names {quote_examples(dict.fromkeys(repeated))} are repeated; "
            'copies with other members are kept as "name (2)" and so on'
        )
    warn_of_spreadsheet_artefacts(source, list(dict.fromkeys(chain.from_iterable(sets.values()))))
    return sets


def _read_sets_from_file(
    source: FileSource, format: ReadOptions, hints: SetLayoutHints
) -> SetEntries:
    """Return the name, description and members of each set in a JSON file or a table."""
    text = "".join(DecodedTextReader(source, format).iterate_line_blocks())
    if source.format_suffix == ".json" or text.lstrip().startswith(("{", '["')):
        return _parse_json_sets(source, text)
    return extract_sets_from_rows(
        source, list(_split_ragged_rows(text, is_gmt=source.format_suffix == ".gmt")), hints
    )


def _read_sets_from_object(source: InMemorySource, hints: SetLayoutHints) -> SetEntries:
    """Return the sets in a mapping from names to members, or a DataFrame laid out like a file."""
    if not isinstance(sets := source.content, Mapping):
        table = DataFrameTableReader(source)
        rows = [
            table.header,
            *map(list, zip(*table.read_columns(range(len(table.header))).text, strict=True)),
        ]
        return extract_sets_from_rows(source, list(enumerate(rows)), hints)
    if any(
        isinstance(members, str) or not isinstance(members, Iterable) for members in sets.values()
    ):
        raise source.make_error("each set must be a list of names")
    descriptions = getattr(sets, "descriptions", {})
    return [
        (str(name), descriptions.get(name, ""), list(map(str, members)))
        for name, members in sets.items()
    ]


def _split_ragged_rows(text: str, is_gmt: bool) -> Iterator[Row]:
    """Guess the delimiter, and yield the line number and the cells of each row.

    Lines are split one by one, since they differ in length and may hold stray quotes.
    """
    lines = [
        (number, line.rstrip("\n"))
        for number, line in enumerate(iterate_lines(text), 1)
        if line.strip() and not line.lstrip(' "').startswith(("#", "sep="))
    ]
    sample = [line for _, line in lines[:200]]
    line_counts = {mark: sum(mark in line.strip() for line in sample) for mark in "\t;,"}
    delimiter = max(line_counts, key=line_counts.__getitem__)
    # If no delimiter is on half of the lines, spaces may separate the cells. If they do not, a tab
    # leaves names with spaces whole.
    if 2 * line_counts[delimiter] < len(sample):
        are_pairs = len(sample) > 1 and all(
            len(_split_line(line.strip(), " ")) == 2 for line in sample[1:]
        )
        is_from_r = len(sample) > 1 and all(
            re.match(r'\s*"[^"]*" +\S', line) for line in sample[1:]
        )
        delimiter = " " if is_gmt or are_pairs or is_from_r else "\t"
    for number, line in lines:
        cells = _split_line(line.strip() if delimiter == " " else line, delimiter)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split a line into trimmed cells. Quotes are honoured, unless they are broken."""
    cells = line.split(delimiter)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            may_be_padded = delimiter != " "
            cells = next(
                csv.reader([line], delimiter=delimiter, skipinitialspace=may_be_padded, strict=True)
            )
    return list(map(str.strip, cells))


class _JsonObjectItems(list[tuple[str, Any]]):
    """A JSON object as a list of (key, value) pairs, which keeps repeated keys."""


def _parse_json_sets(source: FileSource, text: str) -> SetEntries:
    """Yield the name, an empty description and the members of each set in a JSON text.

    A bare list is one set, named after the file.
    """
    try:
        content = json.loads(
            text, object_pairs_hook=_JsonObjectItems, parse_int=str, parse_float=str
        )
    except json.JSONDecodeError as error:
        raise source.make_error(f"this is not valid JSON: {error.msg}", error.lineno) from None
    for name, members in (
        content if isinstance(content, _JsonObjectItems) else [(source.stem, content)]
    ):
        if isinstance(members, _JsonObjectItems):  # as MSigDB writes a set
            members = dict(members).get("geneSymbols")
        members = [members] if isinstance(members, str) else members
        if not isinstance(members, list) or not all(isinstance(m, str) for m in members):
            raise source.make_error(f"the set {name!r} must be a list of names or numbers")
        yield name.strip(), "", [member.strip() for member in members]
