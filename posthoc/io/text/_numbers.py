"""Parsing numbers with either decimal mark, thousands separators and marks of missing values."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from posthoc._types import Array

MISSING_MARKERS = frozenset(
    ["", ".", "-", "NA", "na", "N/A", "n/a", "#NA", "#N/A", "NaN", "nan", "NAN", "-nan", "<NA>"]
) | {"NULL", "null", "None"}
MISSING_LEVELS = MISSING_MARKERS - {
    "-",
    "None",
    "null",
}  # those name levels too, such as a genotype

_PLAIN_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.ASCII
)
# Numbers with thousands separators, by their decimal mark.
_NUMBER_WITH_SEPARATORS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '\xa0\u202f]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '\xa0\u202f]\d{3})+(?:,\d*)?"),
}


def parse_number(cell: str, decimal: str) -> float | None:
    """Parse a cell with this decimal mark. Return NaN if it is missing, and None if it is text."""
    if cell in MISSING_MARKERS:
        return float("nan")
    cell = cell.replace("−", "-")
    if _NUMBER_WITH_SEPARATORS[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    return float(cell) if _PLAIN_NUMBER.fullmatch(cell) else None


def parse_plain_numbers(cells: list[str], decimal: str) -> Array | None:
    """Quickly parse many cells into an array, with NaN for missing values.

    Return None if any cell needs the slower `parse_number`, as one with thousands separators does.
    """
    joined = "\n".join(cells)
    # `float` would accept "1_000", and would take a thousands separator for a decimal point.
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    if decimal == "," and joined.count("\n") == len(cells) - 1:
        cells = joined.replace(",", ".").split("\n")
    # Missing values are looked for only if the quicker attempt fails.
    for attempt in (cells, ("nan" if cell in MISSING_MARKERS else cell for cell in cells)):
        with suppress(ValueError):
            return np.fromiter(map(float, attempt), float, len(cells))
    return None


def is_number(cell: str) -> bool:
    """Return whether the cell holds a number with either decimal mark, perhaps after a "<"."""
    cell = cell.lstrip("< ")
    return cell not in MISSING_MARKERS and any(
        parse_number(cell, mark) is not None for mark in ".,"
    )


def decimal_mark_and_ambiguous_cell(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """Work out the decimal mark from the cells, and return (mark, ambiguous cell).

    The mark is that of the first cell which is a number under only one of "." and ",". If there is
    no such cell, the mark is None, and the second item is the first cell that reads both ways, such
    as "1,234". In all other cases the second item is None.
    """
    ambiguous = None
    for cell in cells:
        if "." in cell or "," in cell:
            with_point, with_comma = (parse_number(cell.lstrip("< "), mark) for mark in ".,")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else ".", None
            if with_point is not None and cell not in MISSING_MARKERS:
                ambiguous = ambiguous or cell
    return None, ambiguous
