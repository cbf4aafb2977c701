"""From values of a known kind to values that can be averaged and tested."""

import numbers
from dataclasses import replace

import numpy as np

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import LOG_FOLD_CHANGE
from posthoc.samples._matrix import Matrix
from posthoc.samples._values import COUNT_KINDS, VALUE_KINDS, find_missing_value_code

# A judgement of how many complete hypotheses it takes to estimate a sample's overall level.
_MIN_HYPOTHESES_TO_NORMALISE = 30
# The levels and the steadiest hypotheses depend on each other, so they are found in turns.
_N_CENTRING_ROUNDS = 5


def transform_to_analysis_scale(matrix: Matrix, kind: str) -> Matrix:
    """Return values of this `kind` on the scale on which they are tested, usually log₂.

    A value that stands for "not measured" becomes NaN, and logged intensities are centred in each
    sample. Counts stay as they are, since they are summed before they are normalised.
    """
    matrix = replace(matrix, kind=kind)
    if kind in COUNT_KINDS:
        return matrix
    missing_code = find_missing_value_code(matrix)
    if kind == "log" and missing_code is None:
        return matrix
    values = np.array(
        matrix.data if isinstance(matrix.data, np.ndarray) else matrix.data.toarray(), float
    )
    if kind != "log" and (values < 0).any():
        raise InputError(
            f"{VALUE_KINDS[kind]} cannot be negative; if they are logged, give "
            f"{option('values', 'log')}"
        )
    if kind == "tpm":
        return matrix.after(
            "The values were taken to log2(1 + value).",
            data=np.log2(1 + values),
            kind="log",
            unit=LOG_FOLD_CHANGE,
        )
    values[values == (missing_code or 0)] = np.nan
    matrix = matrix.after(f"A value of {missing_code or 0:g} was taken as missing.", data=values)
    if kind == "intensities":
        np.log2(values, out=values)
        step = "The intensities were taken to log2"
        if (complete := _hypotheses_to_normalise_on(values)) is not None:
            values -= _estimate_sample_offsets(complete)[:, None]
            step += ", and each sample was centred on the hypotheses that vary least"
            step += ", so effects are relative to the typical one"
            matrix = replace(matrix, is_normalised=True)
        matrix = matrix.after(f"{step}.", unit=LOG_FOLD_CHANGE)
    return replace(matrix, kind="log", skip_missing=True)


def recentre_intensities(matrix: Matrix) -> Matrix:
    """Subtract each sample's offset from logged intensities again, after samples were dropped.

    The matrix is returned unchanged if too few hypotheses are complete enough to estimate offsets.
    """
    complete = _hypotheses_to_normalise_on(matrix.data)
    return (
        matrix
        if complete is None
        else replace(matrix, data=matrix.data - _estimate_sample_offsets(complete)[:, None])
    )


def _hypotheses_to_normalise_on(logs: Array) -> Array | None:
    """Return the columns of `logs` (samples × hypotheses) on which to normalise, or None.

    They are those without missing values if there are 30, and otherwise the most complete quarter.
    None means that some sample would have fewer than 30 values.
    """
    observed_shares = np.isfinite(logs).mean(axis=0)
    if (observed_shares == 1).sum() >= _MIN_HYPOTHESES_TO_NORMALISE:
        return logs[:, observed_shares == 1]
    # Take the most complete quarter of the columns, if they have values in half of the samples.
    is_taken = (observed_shares >= np.quantile(observed_shares, 0.75)) & (observed_shares >= 0.5)
    is_enough = np.isfinite(logs[:, is_taken]).sum(axis=1).min() >= _MIN_HYPOTHESES_TO_NORMALISE
    return logs[:, is_taken] if is_enough else None


def _estimate_sample_offsets(logs: Array) -> Array:
    """Estimate by how much each sample of `logs` (samples × hypotheses) is shifted as a whole.

    Hypotheses with a real effect vary most, so only the half with the least variance is used.
    """
    logs = logs - np.nanmean(logs, axis=0)
    levels = np.nanmedian(logs, axis=1)
    for _ in range(_N_CENTRING_ROUNDS):
        if np.isnan(logs).any():  # a column's mean is that of its own samples' levels too
            logs -= np.nanmean(logs - levels[:, None], axis=0)
        spreads = np.nanvar(logs - levels[:, None], axis=0)
        levels = np.nanmean(logs[:, spreads <= np.median(spreads)], axis=1)
    return levels


def subtract_null_value(matrix: Matrix, value: float) -> Matrix:
    """Subtract `value`, the mean under the null hypothesis, from every entry of the matrix.

    Refuse a `value` that is not a finite number.
    """
    if not (isinstance(value, numbers.Real) and np.isfinite(value)):
        raise InputError(f"{option('null_value')} must be a finite number; got {value!r}")
    if value == 0:
        return matrix
    data = matrix.data if isinstance(matrix.data, np.ndarray) else matrix.data.toarray()
    return replace(matrix, data=np.subtract(data, value, dtype=float))
