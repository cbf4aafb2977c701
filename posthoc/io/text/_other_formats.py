"""Text formats that we know and do not read, each with what to export instead."""

import re

import numpy as np

from posthoc.io.text._numbers import parse_number
from posthoc.io.text._sniffing import Layout

_BY_START = {
    r"\^(DATABASE|SERIES|PLATFORM|DATASET|SAMPLE) *=": (
        "GEO's SOFT format, which is not read. Download the study's series matrix file instead, "
        "which serves as the matrix and as the sample sheet"
    ),
    r"(!Checksum\s.*\s+)?\^HEADER": (
        "SomaScan's ADAT format, which is not read. Export it as a table of samples × analytes, "
        "for example with SomaDataIO's read_adat and write.csv, and take the logarithm of the RFU"
    ),
}
SQUARE = (
    "a square, symmetric matrix, such as one subject's connectivity, which is not read. Export one "
    "table with a column for each subject and a row for each edge above the diagonal"
)
_CORNER = 5  # rows and columns that are compared


def format_by_start(start: str) -> str | None:
    return next(
        (words for mark, words in _BY_START.items() if re.match(mark, start.lstrip())), None
    )


def is_symmetric(corner: np.ndarray) -> bool:
    """Return whether the top left of a matrix is symmetric, beyond what ties could explain."""
    if corner.ndim != 2 or min(corner.shape) < _CORNER:
        return False
    upper = np.triu_indices(_CORNER, 1)
    above, below = corner[upper], corner.T[upper]
    return len(np.unique(above)) > _CORNER and np.allclose(above, below, rtol=1e-4, atol=0)


def holds_square(layout: Layout) -> bool:
    """Return whether the table starts like a symmetric matrix, with or without names."""
    rows = [layout.header, *(cells[layout.margin :] for _, cells in layout.sample[:_CORNER])]
    numbers = np.full((_CORNER + 1, _CORNER + 1), np.nan)
    for i, cells in enumerate(rows):
        for j, cell in enumerate(cells[: _CORNER + 1]):
            numbers[i, j] = np.nan if (value := parse_number(cell, ".")) is None else value
    return any(is_symmetric(numbers[i:, j:]) for i in (0, 1) for j in (0, 1))
