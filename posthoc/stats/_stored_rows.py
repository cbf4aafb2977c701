"""Converting permuted p-values, in any form, to one array of draws × hypotheses."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import as_floats
from posthoc._errors import InputError, log_note, quote_examples
from posthoc._types import Array
from posthoc.hypotheses import Hypotheses, is_default_index
from posthoc.stats._stored_checks import mask_draws_equal_to_observed

_BLOCK_CELLS = 1 << 19  # p-values that are read at once
_MAX_BYTES_IN_MEMORY = 1 << 28  # rows from an iterable go to a temporary file beyond this
_NUMBERED_NAME = re.compile(r"(?:V|X|Unnamed: |\.\.\.)?(\d+)")  # as R and pandas make them up


def submatrix_slices(values: Array, n_rows: int, n_columns: int) -> Iterator[tuple[slice, slice]]:
    """Yield (row slice, column slice) pairs that cut `n_rows` × `n_columns` into blocks.

    The blocks are tall if `values` is stored by columns and wide otherwise, so that they are quick
    to read.
    """
    is_by_column = abs(values.strides[0]) < abs(values.strides[1])
    width = min(n_columns, 2048 if is_by_column else _BLOCK_CELLS)
    height = max(_BLOCK_CELLS // width, 1)
    for row in range(0, n_rows, height):
        for column in range(0, n_columns, width):
            yield slice(row, min(row + height, n_rows)), slice(column, column + width)


def as_draws_array(draws: Any, hypotheses: Hypotheses) -> tuple[Array, bool]:
    """Return the draws as draws × hypotheses, and whether the columns were matched by name.

    An array of floats is not copied.
    """
    if isinstance(draws, pd.DataFrame):
        return _draws_from_frame(draws, hypotheses)
    if isinstance(draws, np.ndarray) and draws.dtype != object:
        if draws.ndim != 2:
            raise InputError(f"the draws must be a matrix of p-values; got shape {draws.shape}")
        is_usable = draws.dtype in (np.float32, np.float64) and not np.ma.isMaskedArray(draws)
        values = np.asarray(draws) if is_usable else as_floats(draws, "the draws")
        return _orient_draws_by_shape(values, hypotheses), False
    if not isinstance(draws, Iterable) or isinstance(draws, str | bytes | dict):
        raise InputError(
            "the draws must be an array, a DataFrame or an iterable of rows of p-values; got "
            f"{type(draws).__name__}"
        )
    return _draws_from_iterable(draws, hypotheses)


def _orient_draws_by_shape(values: Array, hypotheses: Hypotheses) -> Array:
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
        log_note("each column of the draws is taken for one permutation, by their shape")
        return values.T
    # Test the first row and the first column. Exactly one must be the observed p-values.
    equals_observed = mask_draws_equal_to_observed(
        as_floats([values[0], values[:, 0]], "the draws"), hypotheses.p
    )
    if equals_observed[0] == equals_observed[1]:
        raise InputError(
            f"the draws are {n:,} × {n:,}, so a permutation could be a row or a column. Name the "
            "hypotheses in both, or add the observed p-values as the first permutation"
        )
    return values if equals_observed[0] else values.T


def _has_names_beyond_numbering(axis: pd.Index) -> bool:
    """Return whether an axis has real names, and not a mere numbering such as 0, 1 or V1, V2."""
    if axis.dtype.kind in "iu":
        return not (is_default_index(axis) or is_default_index(axis - 1))
    # Names such as V1, V2 are a numbering too, if their numbers are.
    matches = [_NUMBERED_NAME.fullmatch(str(name)) for name in axis]
    return not all(matches) or _has_names_beyond_numbering(
        pd.Index([int(match[1]) for match in matches if match])
    )


def _positions_by_name(axis: pd.Index, labels: pd.Index | None) -> Array | None:
    """Return each hypothesis's position on one axis of the draws, matched by its label.

    Return None if the axis does not name the hypotheses. Raise `InputError` if it lacks some of the
    `labels`, has extra names, or repeats a name.
    """
    if labels is None:
        return None
    names, label_names = (pd.Index(list(map(str, index))) for index in (axis, labels))
    if names.equals(label_names):
        return np.arange(len(names))
    is_known = label_names.isin(names)
    # A mere numbering counts as names only if it matches the labels one to one.
    if not is_known.any() or not (
        _has_names_beyond_numbering(axis) or (is_known.all() and len(names) == len(label_names))
    ):
        return None
    if not is_known.all():
        raise InputError(f"the draws lack the hypotheses {quote_examples(label_names[~is_known])}")
    if len(extra := names[~names.isin(label_names)]):
        raise InputError(
            f"the draws have {len(extra):,} hypotheses ({quote_examples(extra, 3)}) that the "
            "observed p-values lack. Both must hold all the tests, and not only the hits"
        )
    if not (names.is_unique and label_names.is_unique):
        repeated = names[names.duplicated()].append(label_names[label_names.duplicated()])
        raise InputError(
            f"the names {quote_examples(repeated.unique())} are repeated, so the draws must list "
            "the hypotheses in the order of the observed p-values"
        )
    return names.get_indexer(label_names)


def _draws_from_frame(frame: pd.DataFrame, hypotheses: Hypotheses) -> tuple[Array, bool]:
    """Return a DataFrame as draws × hypotheses, and whether the columns were matched by name."""
    labels, n = hypotheses.labels, hypotheses.n
    names = pd.Index([] if labels is None else list(map(str, labels)))
    # The axis with the most of the hypotheses' names goes first, since one may match by chance.
    for oriented in sorted(
        (frame, frame.T), key=lambda candidate: -names.isin(candidate.columns.map(str)).sum()
    ):
        # Numbered columns may be names too, if they alone are as many as the hypotheses.
        is_named = (
            _has_names_beyond_numbering(oriented.columns)
            or oriented.shape[0] != oriented.shape[1] == n
        )
        if is_named and (positions := _positions_by_name(oriented.columns, labels)) is not None:
            return as_floats(oriented.iloc[:, positions], "the draws"), True
    values = _orient_draws_by_shape(as_floats(frame, "the draws"), hypotheses)
    # The shape alone oriented the draws, which is unsafe if both sides have other names.
    axis = frame.columns if frame.shape[1] == n else frame.index
    if (
        labels is not None
        and _has_names_beyond_numbering(labels)
        and _has_names_beyond_numbering(axis)
    ):
        raise InputError(
            f"the names in the draws ({quote_examples(axis, 3)}) match no hypothesis "
            f"({quote_examples(labels, 3)}). Name them alike, or give the draws without names, in "
            "the order of the observed p-values"
        )
    return values, False


def _draws_from_iterable(draws: Iterable[Any], hypotheses: Hypotheses) -> tuple[Array, bool]:
    """Return the rows as draws × hypotheses, and whether the columns were matched by name.

    Each row is asked for once. A calibration reads them several times, so they are kept, in a
    temporary file if they are large.
    """
    count, are_named, rows = 0, True, _yield_draws_in_common_order(draws)
    with tempfile.SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY) as file:
        for count, draw in enumerate(rows, 1):
            row, is_named = _align_draw_with_hypotheses(draw, hypotheses, count)
            file.write(row.data)
            are_named &= is_named
        shape = count, hypotheses.n
        # Beyond this size the file has moved to disk, so map it instead of reading it.
        if file.tell() > _MAX_BYTES_IN_MEMORY:
            file.flush()  # the map keeps the file alive after it is closed
            return np.asarray(np.memmap(file, np.float64, "r", shape=shape)), are_named
        file.seek(0)
        return np.frombuffer(file.read()).reshape(shape), are_named


def _yield_draws_in_common_order(draws: Iterable[Any]) -> Iterator[Any]:
    """Yield the p-values of each draw, with labelled draws put in one order.

    A draw that has the same labels as the first labelled draw is reordered to match it.
    """
    first_index = None
    for draw in draws:
        row = pd.Series(draw) if isinstance(draw, dict) else draw
        # A draw may also be a test's result, which has its p-values in `pvalue`.
        row = row if isinstance(row, pd.Series) else getattr(row, "pvalue", row)
        if isinstance(row, pd.Series) and row.index.is_unique:
            first_index = row.index if first_index is None else first_index
            if (
                len(row) == len(first_index)
                and not row.index.equals(first_index)
                and row.index.isin(first_index).all()
            ):
                row = row.reindex(first_index)
        yield row


def _align_draw_with_hypotheses(
    row: Any, hypotheses: Hypotheses, draw_number: int
) -> tuple[Array, bool]:
    """Return one draw in the order of the hypotheses, and whether it was matched by name.

    `draw_number` counts from 1, and is for error messages.
    """
    values, labels = as_floats(row, f"draw {draw_number:,}"), hypotheses.labels
    if isinstance(row, pd.Series) and labels is not None:
        if row.index.equals(labels):
            return values, True
        if (positions := _positions_by_name(row.index, labels)) is not None:
            return values[positions], True
        if _has_names_beyond_numbering(row.index) and _has_names_beyond_numbering(labels):
            raise InputError(
                f"the names in draw {draw_number:,} ({quote_examples(row.index, 3)}) match no "
                f"hypothesis ({quote_examples(labels, 3)})"
            )
    if values.shape != (hypotheses.n,):
        raise InputError(
            f"draw {draw_number:,} must have a p-value for each of the {hypotheses.n:,} "
            f"hypotheses; got shape {values.shape}"
        )
    return values, False
