"""Merging the rows of each unit, such as the cells of a donor, into one sample."""

from __future__ import annotations

import numpy as np
import pandas as pd

from posthoc._inputs import MatrixLike, PerSample
from posthoc._types import Array
from posthoc.samples._matrix import Matrix, aligned_sample_series, as_matrix, level_codes

_CHUNK_VALUES = 1 << 21  # of a sparse matrix, at once


def pseudobulk(counts: MatrixLike, by: PerSample) -> pd.DataFrame:
    """Sum the counts of the cells of each donor, or other unit that was sampled independently.

    Cells of one donor are not independent samples, and testing them as such finds effects in noise.

    Parameters
    ----------
    counts
        The counts, as cells × genes. A sparse matrix or an AnnData object is never made dense.
    by
        The unit of each cell. A Series is matched to the cells by name.

    Returns
    -------
    DataFrame
        Units × genes, ready for `log_cpm`. The units come in their order of appearance.

    See Also
    --------
    log_cpm : Normalises the sums.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.pseudobulk([[1, 0], [2, 5], [0, 1]], ["d1", "d1", "d2"]).to_dict("index")
    {'d1': {0: 3.0, 1: 5.0}, 'd2': {0: 0.0, 1: 1.0}}
    """
    matrix = as_matrix(counts)
    column = aligned_sample_series(matrix, by, "by")
    codes, units = pd.factorize(column)
    return merge_samples_by_code(
        matrix, codes, pd.Index(units), str(column.name or "unit"), mean=False
    ).as_frame()


def merge_samples_by_code(
    matrix: Matrix, codes: Array, names: pd.Index, unit: str, *, mean: bool
) -> Matrix:
    """Merge the samples that share a code into one, by their sum or, with `mean`, their average.

    `codes` numbers the merged samples from 0, with -1 for a sample to leave out, and `names` names
    them. `unit` says what each is, such as "donor", for the methods text.
    """
    data = sum_samples_by_code(matrix, codes)
    if mean:
        data /= np.bincount(codes[codes >= 0])[:, None]
    sheet = None if matrix.sheet is None else merge_sheet_rows(matrix.sheet, codes).set_axis(names)
    step = f"The rows of each {unit} were {'averaged' if mean else 'summed'} into one sample."
    return matrix.after(step, data=data, samples=names, sheet=sheet, depths=None, lost_rank=None)


def merge_sheet_rows(sheet: pd.DataFrame, codes: Array) -> pd.DataFrame:
    """Return a sheet with one row per code, and only the columns that are constant within codes.

    `codes` has a number from 0 for each row of `sheet`, or -1 to leave it out.
    """
    rows = np.flatnonzero(codes >= 0)
    first = rows[np.unique(codes[rows], return_index=True)[1]]
    levels = (level_codes(values) for _, values in sheet.items())
    return sheet.iloc[
        first,
        [(column_codes[rows] == column_codes[first][codes[rows]]).all() for column_codes in levels],
    ]


def sum_samples_by_code(matrix: Matrix, codes: Array) -> Array:
    """Return the sum of the rows with each code, as codes × hypotheses. Code -1 is left out."""
    from scipy import sparse

    data, (n, m), rows = matrix.data, matrix.shape, np.flatnonzero(codes >= 0)
    indicators = sparse.csc_array((np.ones(len(rows)), (codes[rows], rows)), (codes.max() + 1, n))
    sums = np.zeros((indicators.shape[0], m))
    # Chunks are cut along the axis that the data's format slices cheaply.
    by_column = getattr(data, "format", None) == "csc"
    length = m if by_column else n
    step = max(1, length * _CHUNK_VALUES // max(data.size, 1))
    for part in (slice(start, start + step) for start in range(0, length, step)):
        partial_sums = indicators @ data[:, part] if by_column else indicators[:, part] @ data[part]
        sums[:, part if by_column else slice(None)] += (
            partial_sums.toarray() if sparse.issparse(partial_sums) else partial_sums
        )
    return sums
