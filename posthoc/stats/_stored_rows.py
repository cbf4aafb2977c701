"""From permuted p-values in any form to one array of draws × hypotheses."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import as_floats
from posthoc._errors import InputError, examples, note
from posthoc._types import Array
from posthoc.hypotheses import Hypotheses, is_numbering
from posthoc.stats._stored_checks import same_rows

_BLOCK_CELLS = 1 << 19
_MAX_HELD_BYTES = 1 << 28  # of rows from an iterable; more than this go to a temporary file
_NUMBERED_NAME = re.compile(r"(?:V|X|Unnamed: |\.\.\.)?(\d+)")  # as R and pandas make them up


def block_slices(values: Array, n_rows: int, n_columns: int) -> Iterator[tuple[slice, slice]]:
    """Yield blocks that cover so many rows and columns, in a shape that suits their layout."""
    is_by_column = abs(values.strides[0]) < abs(values.strides[1])
    width = min(n_columns, 2048 if is_by_column else _BLOCK_CELLS)
    height = max(_BLOCK_CELLS // width, 1)
    for row in range(0, n_rows, height):
        for column in range(0, n_columns, width):
            yield slice(row, min(row + height, n_rows)), slice(column, column + width)


def as_rows(draws: Any, hypotheses: Hypotheses) -> tuple[Array, bool]:
    """Return the draws as an array of draws × hypotheses, and whether names settled the columns.

    An array of floats is not copied.
    """
    if isinstance(draws, pd.DataFrame):
        return _from_frame(draws, hypotheses)
    if isinstance(draws, np.ndarray) and draws.dtype != object:
        if draws.ndim != 2:
            raise InputError(f"the draws must be a matrix of p-values; got shape {draws.shape}")
        is_usable = draws.dtype in (np.float32, np.float64) and not np.ma.isMaskedArray(draws)
        values = np.asarray(draws) if is_usable else as_floats(draws, "the draws")
        return _turned_by_shape(values, hypotheses), False
    if not isinstance(draws, Iterable) or isinstance(draws, str | bytes | dict):
        raise InputError(
            "the draws must be an array, a DataFrame or an iterable of rows of p-values; got "
            f"{type(draws).__name__}"
        )
    return _from_iterable(draws, hypotheses)


def _turned_by_shape(values: Array, hypotheses: Hypotheses) -> Array:
    """Return the matrix as draws × hypotheses, transposed if its shape calls for that.

    A square matrix is oriented by whether its first row or column is the observed p-values.
    """
    n = hypotheses.n
    if n not in values.shape:
        raise InputError(
            f"each draw must have a p-value for each of the {n:,} hypotheses, but the draws are "
            f"{values.shape[0]:,} × {values.shape[1]:,}. Both must hold all the tests, and not "
            "only the hits"
        )
    if values.shape != (n, n) or n == 1:
        if values.shape[1] == n:
            return values
        note("each column of the draws is taken for one permutation, by their shape")
        return values.T
    is_first = same_rows(as_floats([values[0], values[:, 0]], "the draws"), hypotheses.p)
    if is_first[0] == is_first[1]:
        raise InputError(
            f"the draws are {n:,} × {n:,}, so a permutation could be a row or a column. Name the "
            "hypotheses in both, or add the observed p-values as the first permutation"
        )
    return values if is_first[0] else values.T


def _has_names(axis: pd.Index) -> bool:
    """Return whether an axis has names, and not just the numbers that a program gave it."""
    if axis.dtype.kind in "iu":
        return not (is_numbering(axis) or is_numbering(axis - 1))
    found = [_NUMBERED_NAME.fullmatch(str(name)) for name in axis]
    return not all(found) or _has_names(pd.Index([int(each[1]) for each in found if each]))


def _places_by_name(axis: pd.Index, labels: pd.Index | None) -> Array | None:
    """Return where each hypothesis is on this axis; None if the axis names none of them."""
    if labels is None:
        return None
    names, wanted = (pd.Index(list(map(str, own))) for own in (axis, labels))
    if names.equals(wanted):
        return np.arange(len(names))
    is_known = wanted.isin(names)
    if not is_known.any() or not (
        _has_names(axis) or (is_known.all() and len(names) == len(wanted))
    ):
        return None
    if not is_known.all():
        raise InputError(f"the draws lack the hypotheses {examples(wanted[~is_known])}")
    if len(extra := names[~names.isin(wanted)]):
        raise InputError(
            f"the draws have {len(extra):,} hypotheses ({examples(extra, 3)}) that the observed "
            "p-values lack. Both must hold all the tests, and not only the hits"
        )
    if not (names.is_unique and wanted.is_unique):
        repeated = names[names.duplicated()].append(wanted[wanted.duplicated()])
        raise InputError(
            f"the names {examples(repeated.unique())} are repeated, so the draws must list the "
            "hypotheses in the order of the observed p-values"
        )
    return names.get_indexer(wanted)


def _from_frame(frame: pd.DataFrame, hypotheses: Hypotheses) -> tuple[Array, bool]:
    """Return a DataFrame as draws × hypotheses, and whether names settled the columns."""
    labels, n = hypotheses.labels, hypotheses.n
    names = pd.Index([] if labels is None else list(map(str, labels)))
    # The axis with the most of the hypotheses' names goes first, since one may match by chance.
    for turned in sorted((frame, frame.T), key=lambda own: -names.isin(own.columns.map(str)).sum()):
        is_named = _has_names(turned.columns) or turned.shape[0] != turned.shape[1] == n
        if is_named and (places := _places_by_name(turned.columns, labels)) is not None:
            return as_floats(turned.iloc[:, places], "the draws"), True
    values = _turned_by_shape(as_floats(frame, "the draws"), hypotheses)
    axis = frame.columns if frame.shape[1] == n else frame.index
    if labels is not None and _has_names(labels) and _has_names(axis):
        raise InputError(
            f"the names in the draws ({examples(axis, 3)}) match no hypothesis "
            f"({examples(labels, 3)}). Name them alike, or give the draws without names, in the "
            "order of the observed p-values"
        )
    return values, False


def _from_iterable(draws: Iterable[Any], hypotheses: Hypotheses) -> tuple[Array, bool]:
    """Collect rows into draws × hypotheses, and say whether names settled the columns.

    Each row is asked for once. A calibration reads them several times, so they are kept, in a
    temporary file if they are large.
    """
    count, are_named, rows = 0, True, _in_one_order(draws)
    with tempfile.SpooledTemporaryFile(_MAX_HELD_BYTES) as file:
        for count, given in enumerate(rows, 1):
            row, is_named = _one_row(given, hypotheses, count)
            file.write(row.data)
            are_named &= is_named
        shape = count, hypotheses.n
        if file.tell() > _MAX_HELD_BYTES:
            file.flush()  # the map keeps the file alive after it is closed
            return np.asarray(np.memmap(file, np.float64, "r", shape=shape)), are_named
        file.seek(0)
        return np.frombuffer(file.read()).reshape(shape), are_named


def _in_one_order(draws: Iterable[Any]) -> Iterator[Any]:
    """Yield the p-values of each draw. Those with names follow the order of the first such draw."""
    first = None
    for given in draws:
        row = pd.Series(given) if isinstance(given, dict) else given
        row = row if isinstance(row, pd.Series) else getattr(row, "pvalue", row)
        if isinstance(row, pd.Series) and row.index.is_unique:
            first = row.index if first is None else first
            if (
                len(row) == len(first)
                and not row.index.equals(first)
                and row.index.isin(first).all()
            ):
                row = row.reindex(first)
        yield row


def _one_row(row: Any, hypotheses: Hypotheses, number: int) -> tuple[Array, bool]:
    """Return one draw in the order of the hypotheses, and whether names settled that."""
    values, labels = as_floats(row, f"draw {number:,}"), hypotheses.labels
    if isinstance(row, pd.Series) and labels is not None:
        if row.index.equals(labels):
            return values, True
        if (places := _places_by_name(row.index, labels)) is not None:
            return values[places], True
        if _has_names(row.index) and _has_names(labels):
            raise InputError(
                f"the names in draw {number:,} ({examples(row.index, 3)}) match no hypothesis "
                f"({examples(labels, 3)})"
            )
    if values.shape != (hypotheses.n,):
        raise InputError(
            f"draw {number:,} must have a p-value for each of the {hypotheses.n:,} hypotheses; got "
            f"shape {values.shape}"
        )
    return values, False
