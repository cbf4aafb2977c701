"""Reading sets of hypotheses."""

import contextlib
import csv
import json
from collections.abc import Iterable, Iterator
from typing import Any

from posthoc._errors import examples, note, warn
from posthoc._types import PathLike
from posthoc.io._columns import key
from posthoc.io._doubts import warn_of_odd_names
from posthoc.io._files import Source
from posthoc.io._layout import Row, lines_of
from posthoc.io._text import Format, Text

_SET_NAMES = (
    "set", "sets", "setname", "setid", "geneset", "gsname", "term", "termid", "pathway", "go",
    "goid", "region", "category", "group", "source", "name",
)  # fmt: skip
_MEMBER_NAMES = (
    "member", "members", "genesymbol", "symbol", "gene", "genes", "geneid", "genename", "probe",
    "id", "entrez", "entrezid", "feature", "hypothesis", "snp", "target",
)  # fmt: skip

Named = Iterable[tuple[str, list[str]]]


def read_sets(
    path: PathLike, *, encoding: str | None = None, sheet: str | None = None
) -> dict[str, list[str]]:
    """Read named sets of identifiers, in the file's order, for `bounds` or `regional`.

    The file is a GMT (name, description, members), a table of two columns (set, member), a plain
    list, which is one set named after the file, or JSON (names to lists). Members stay text. A
    second set with the same name and other members is kept as "name (2)", with a warning.
    """
    return read_described_sets(Source(path), Format(encoding, None, sheet))[0]


def read_described_sets(
    source: Source, format: Format
) -> tuple[dict[str, list[str]], dict[str, str]]:
    """The sets, and the descriptions that a GMT file gives them."""
    text, descriptions = "".join(Text(source, format).blocks()), {}
    if source.suffix == ".json" or text.lstrip().startswith(("{", '["')):
        found = _json_sets(source, text)
    else:
        rows = list(_rows(text, is_gmt=source.suffix == ".gmt"))
        found = _gmt_sets(source, rows) if source.suffix == ".gmt" else _table_sets(source, rows)
        if source.suffix == ".gmt":
            descriptions = {cells[0]: cells[1] for _, cells in rows if len(cells) > 1}
    sets: dict[str, list[str]] = {}
    repeated = []
    for name, members in found:
        members, own, copy = list(dict.fromkeys(filter(None, members))), name, 1
        while own in sets and set(sets[own]) != set(members):
            copy += 1
            own = f"{name} ({copy})"
        repeated += [name] * (name in sets)
        sets.setdefault(own, members)
    if not any(sets.values()):
        raise source.error("no set with members was found")
    if repeated:
        warn(
            f"{source.name}: the set names {examples(dict.fromkeys(repeated))} are repeated; "
            'copies with other members are kept as "name (2)" and so on'
        )
    warn_of_odd_names(source, list(dict.fromkeys(m for members in sets.values() for m in members)))
    return sets, descriptions


def _rows(text: str, is_gmt: bool) -> Iterator[Row]:
    """Lines are split one by one, since they differ in length and may hold stray quotes."""
    lines = [
        (number, line.rstrip("\n"))
        for number, line in enumerate(lines_of(text), 1)
        if line.strip() and not line.lstrip(' "').startswith(("#", "sep="))
    ]
    sample = [line for _, line in lines[:200]]
    shares = {mark: sum(mark in line.strip() for line in sample) for mark in "\t;,"}
    delimiter = max(shares, key=shares.__getitem__)
    if 2 * shares[delimiter] < len(sample):
        pairs = len(sample) > 1 and all(len(_split(line.strip(), " ")) == 2 for line in sample[1:])
        delimiter = " " if is_gmt or pairs else "\t"
    for number, line in lines:
        cells = _split(line.strip() if delimiter == " " else line, delimiter)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _split(line: str, delimiter: str) -> list[str]:
    cells = line.split(delimiter)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            padded = delimiter != " "
            cells = next(
                csv.reader([line], delimiter=delimiter, skipinitialspace=padded, strict=True)
            )
    return [cell.strip() for cell in cells]


def _without_title(source: Source, rows: list[Row]) -> list[Row]:
    first = next((at for at, (_, cells) in enumerate(rows) if len(cells) > 1), 0)
    if first:
        note(f"{source.name}: {rows[0][1][0]!r} has no members and is taken as a title")
    return rows[first:]


def _gmt_sets(source: Source, rows: list[Row]) -> Named:
    for line, cells in _without_title(source, rows):
        if not cells[0]:
            raise source.error("the set has no name", line)
        yield cells[0], cells[2:]


def _table_sets(source: Source, rows: list[Row]) -> Named:
    widths = [len(cells) for _, cells in rows]
    if max(widths, default=1) == 1:
        members = [cells[0] for _, cells in rows]
        headed = bool(members) and key(members[0]) in (*_MEMBER_NAMES, "x")
        return [(source.stem, members[headed:])]
    rows = _without_title(source, rows)
    keys = [key(name) for name in rows[0][1]]
    name, member = (
        next((keys.index(k) for k in known if k in keys), None)
        for known in (_SET_NAMES, _MEMBER_NAMES)
    )
    if len(keys) == 2 and member is not None:
        name, rows = 1 - member, rows[1:]
    elif name is not None and member is not None:
        rows = rows[1:]
    elif max(widths) > 2:
        note(f"{source.name} has more than two columns: read as GMT (name, description, members)")
        return _gmt_sets(source, rows)
    else:
        name, member = 0, 1
    row_names = all(len(cells) == len(keys) + 1 for _, cells in rows)  # as R writes them
    sets: dict[str, list[str]] = {}
    for line, cells in rows:
        cells = cells[row_names:] + [""] * (len(keys) - len(cells))
        if len(cells) > len(keys) or not cells[name]:
            raise source.error(f"a set and one member are expected; got {examples(cells)}", line)
        sets.setdefault(cells[name], []).append(cells[member])
    return sets.items()


class _Pairs(list[tuple[str, Any]]):
    """A JSON object, with its repeated keys."""


def _json_sets(source: Source, text: str) -> Named:
    try:
        found = json.loads(text, object_pairs_hook=_Pairs, parse_int=str, parse_float=str)
    except json.JSONDecodeError as error:
        raise source.error(f"this is not valid JSON: {error.msg}", error.lineno) from None
    for name, members in found if isinstance(found, _Pairs) else [(source.stem, found)]:
        if isinstance(members, _Pairs):  # as MSigDB writes a set
            members = dict(members).get("geneSymbols")
        members = [members] if isinstance(members, str) else members
        if not isinstance(members, list) or not all(isinstance(m, str) for m in members):
            raise source.error(f"the set {name!r} must be a list of names or numbers")
        yield name.strip(), [member.strip() for member in members]
