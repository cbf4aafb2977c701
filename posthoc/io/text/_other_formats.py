"""Text formats that we know and do not read, each with what to export instead."""

import re

import numpy as np

from posthoc.io.text._numbers import parse_number
from posthoc.io.text._sniffing import TableLayout

_DESCRIPTIONS_BY_START = {
    r"\^(DATABASE|SERIES|PLATFORM|DATASET|SAMPLE) *=": (
        "GEO's SOFT format, which is not read. Download the study's series matrix file instead, "
        "which serves as the matrix and as the sample sheet"
    ),
    r"(!Checksum\s.*\s+)?\^HEADER": (
        "SomaScan's ADAT format, which is not read. Export it as a table of samples × analytes, "
        "for example with SomaDataIO's read_adat and write.csv, and take the logarithm of the RFU"
    ),
}
SYMMETRIC_MATRIX_MESSAGE = (
    "a square, symmetric matrix, such as one subject's connectivity, which is not read. Export one "
    "table with a column for each subject and a row for each edge above the diagonal"
)
# The rows and columns that are compared for symmetry. Five give ten pairs of values.
_CORNER_SIZE = 5
_SYMMETRY_TOLERANCE = 1e-4  # relative; a judgement, which allows for rounding


def describe_unsupported_format(start: str) -> str | None:
    """Return a message on the unsupported format of a file that begins with `start`, or None."""
    return next(
        (
            description
            for pattern, description in _DESCRIPTIONS_BY_START.items()
            if re.match(pattern, start.lstrip())
        ),
        None,
    )


def is_top_left_corner_symmetric(matrix: np.ndarray) -> bool:
    """Return whether the top left 5 × 5 corner of a matrix is symmetric.

    It needs over five distinct values above the diagonal, so that ties cannot explain the symmetry.
    """
    if matrix.ndim != 2 or min(matrix.shape) < _CORNER_SIZE:
        return False
    upper = np.triu_indices(_CORNER_SIZE, 1)
    above, below = matrix[upper], matrix.T[upper]
    return len(np.unique(above)) > _CORNER_SIZE and np.allclose(
        above, below, rtol=_SYMMETRY_TOLERANCE, atol=0
    )


def holds_symmetric_matrix(layout: TableLayout) -> bool:
    """Return whether the table starts like a symmetric matrix, with or without names."""
    rows = [layout.header, *(cells[layout.margin :] for _, cells in layout.sample[:_CORNER_SIZE])]
    numbers = np.full((_CORNER_SIZE + 1, _CORNER_SIZE + 1), np.nan)
    for i, cells in enumerate(rows):
        for j, cell in enumerate(cells[: _CORNER_SIZE + 1]):
            numbers[i, j] = np.nan if (value := parse_number(cell, ".")) is None else value
    # The first row, the first column or both may hold names.
    return any(is_top_left_corner_symmetric(numbers[i:, j:]) for i in (0, 1) for j in (0, 1))
