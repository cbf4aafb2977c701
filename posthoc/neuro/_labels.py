"""The names of an atlas's areas."""

import csv
import re
from xml.etree import ElementTree

from posthoc._column_names import normalise_column_name
from posthoc._errors import log_note, warn
from posthoc._types import PathLike
from posthoc.io import (
    DecodedTextReader,
    FileSource,
    ReadOptions,
    iterate_lines,
    split_lines_into_numbered_rows,
)

_NUMBERED_LINE_PATTERN = re.compile(r'^[\s"]*\d+(\.0)?["\s,;]+\S|[\t,;][ "]*\d+[ "]*([\t,;]|$)')
_NUMBER_COLUMN_KEYS = ("index", "id", "value", "number", "labelid", "roi", "label", "no")
_NAME_COLUMN_KEYS = ("name", "labelname", "region", "area", "roiname", "label")
_BACKGROUND_NAME_KEYS = (
    "background",
    "unknown",
    "none",
    "null",
    "na",
    "unlabeled",
    "unlabelled",
    "bg",
)
_HEADING_PATTERN = re.compile(
    r"^x$|^\W*(roi|area|region|parcel|structure|label|name)s?\W*$|(?<![a-z])(names?|labels|atlas)\W*$"
    r"|^(roi|area|region|label).?(name|label)",
    re.IGNORECASE,
)


def read_area_names(path: PathLike, values: list[int], n_maps: int) -> dict[int, str]:
    """Read the names of an atlas's areas from a text or XML file, keyed by the areas' numbers.

    `values` are the numbers that the atlas has: the values in a label image, or 1 to `n_maps` in a
    4D atlas.
    """
    source = FileSource(path)
    text = "".join(DecodedTextReader(source, ReadOptions()).iterate_line_blocks())
    if text.lstrip().startswith("<"):
        return _parse_fsl_xml_labels(source, text, n_maps)
    lines = [
        line for line in iterate_lines(text) if line.strip() and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise source.make_error("there are no labels in it")
    numbered = [at for at, line in enumerate(lines) if _NUMBERED_LINE_PATTERN.search(line)]
    pairs = None
    if 2 * len(numbered) >= len(lines):  # titles may come before the header or the first row
        first = numbered[0]
        pairs = _parse_label_table(lines[max(first - 1, 0) :]) or _parse_label_table(lines[first:])
        if pairs is None:
            raise source.make_error("every line must hold a number and a name, or none a number")
    if pairs is None:
        return assign_numbers_to_area_names(
            [line.strip(' \t\r\n",;') for line in lines], values, source.name
        )
    if n_maps == 1 and not {number for number, _ in pairs}.issuperset(values):
        pairs = _renumber_by_last_column(lines[numbered[0] :], pairs, values, source.name)
    labels = {int(number): name for number, name in pairs}
    if len(labels) < len(pairs):
        raise source.make_error("it gives one number to several names")
    # A 4D atlas whose file counts the maps from 0 is renumbered from 1.
    if n_maps > 1 and sorted(labels) == list(range(n_maps)):
        return {number + 1: name for number, name in labels.items()}
    return labels


def _renumber_by_last_column(
    lines: list[str], pairs: list[tuple[int, str]], values: list[int], file: str
) -> list[tuple[int, str]]:
    """Return (number, name) pairs with the numbers taken from the last column of the `lines`.

    The pairs are unchanged unless that column holds all the atlas's `values`. The AAL atlas numbers
    its lines from 1, and gives the image's values after the names.
    """
    codes = [re.search(r"[\s,;](\d+)\s*$", line) for line in lines]
    last_numbers = [int(code[1]) for code in codes if code]
    if len(last_numbers) != len(pairs) or not set(last_numbers).issuperset(values):
        return pairs
    log_note(f"{file}: the atlas's values are in the last column")
    return [
        (code, name.removesuffix(f" {code}"))
        for code, (_, name) in zip(last_numbers, pairs, strict=True)
    ]


def is_background_name(name: str) -> bool:
    """Return whether an atlas label, such as "unknown" or "???", stands for no area."""
    return normalise_column_name(name) in _BACKGROUND_NAME_KEYS or not any(map(str.isalnum, name))


def assign_numbers_to_area_names(
    names: list[str], values: list[int], source: str
) -> dict[int, str]:
    """Number a plain list of names from 1, skipping a leading header or background entry."""
    largest_value = max(values)
    while len(names) > largest_value and (
        is_background_name(names[0]) or _HEADING_PATTERN.search(names[0])
    ):
        log_note(f"{source}: {names[0]!r} is no area, so the name after it is the value 1's")
        names = names[1:]
    if names and normalise_column_name(names[0]) == "background":
        names = names[1:]
    if len(names) > largest_value:
        warn(
            f"{source} lists {len(names)} names, but the atlas's values end at {largest_value}. "
            f"The first, {names[0]!r}, is taken for the value 1; if it is a heading or the "
            "background, every name is shifted: put each value before its name",
            is_caveat=True,
        )
    return dict(enumerate(names, 1))


def _parse_label_table(lines: list[str]) -> list[tuple[int, str]] | None:
    """Return the (number, name) pairs in numbered lines, or None if they cannot be parsed.

    The lines are a table with or without a header, or a FreeSurfer look-up table.
    """
    # The first delimiter that gives every row a number and a name is taken.
    for delimiter in "\t;, ":
        try:
            rows = [
                [c.removesuffix(".0") for c in cells]
                for _, cells in split_lines_into_numbered_rows(lines, delimiter)
            ]
        except csv.Error:
            continue
        # A header, if there is one, says which columns hold the numbers and the names.
        keys = [normalise_column_name(cell) for cell in rows[0]]
        name_column = next((keys.index(k) for k in _NAME_COLUMN_KEYS if k in keys), None)
        number_column = next(
            (
                keys.index(k)
                for k in _NUMBER_COLUMN_KEYS
                if k in keys and keys.index(k) != name_column
            ),
            None,
        )
        if name_column is not None and number_column is not None:
            rows = [
                [cells[number_column], cells[name_column]]
                for cells in rows[1:]
                if len(cells) > max(number_column, name_column)
            ]
        if not all(len(cells) > 1 and cells[0].isdigit() for cells in rows):
            continue
        if delimiter != " ":
            return [(int(cells[0]), next(filter(None, cells[1:]), "")) for cells in rows]
        # Codes or colours follow the name if every line ends in numbers.
        n_trailing = min(_count_trailing_integer_cells(cells[2:]) for cells in rows)
        pairs = [(int(cells[0]), " ".join(cells[1 : len(cells) - n_trailing])) for cells in rows]
        # One or two trailing numbers stay if the names need them to differ, as in "Area 1".
        can_drop_trailing = (
            len({name_column for _, name_column in pairs}) == len(pairs) or n_trailing > 2
        )
        return (
            pairs if can_drop_trailing else [(int(cells[0]), " ".join(cells[1:])) for cells in rows]
        )
    return None


def _count_trailing_integer_cells(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(reversed(cells)) if not cell.isdigit()), len(cells))


def _parse_fsl_xml_labels(source: FileSource, text: str, n_maps: int) -> dict[int, str]:
    """Return the names in an FSL atlas's XML, keyed by value.

    A probabilistic atlas counts its maps from 0, and its summary image from 1.
    """
    try:
        root = ElementTree.fromstring(text.strip())
        shift = n_maps > 1 or normalise_column_name(root.findtext("header/type", "")).startswith(
            "probabili"
        )
        return {
            int(label.attrib["index"]) + shift: (label.text or "").strip()
            for label in root.iter("label")
        }
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise source.make_error(f"this is not an FSL atlas description ({error})") from None
