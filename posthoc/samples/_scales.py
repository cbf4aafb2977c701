"""From values of a known kind to values that can be averaged and tested."""

import numbers
from dataclasses import replace

import numpy as np

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import LOG_FOLD_CHANGE
from posthoc.samples._matrix import Matrix
from posthoc.samples._values import COUNTED, VALUE_KINDS, point_mass

_MIN_TO_NORMALISE = 30  # complete hypotheses


def on_their_scale(matrix: Matrix, kind: str) -> Matrix:
    """Return values of this `kind` on the scale on which they are tested, usually log₂.

    Counts stay as they are, since they are summed before they are normalised.
    """
    matrix = replace(matrix, kind=kind)
    if kind in COUNTED:
        return matrix
    mass = point_mass(matrix)
    if kind == "log" and mass is None:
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
    values[values == (mass or 0)] = np.nan
    matrix = matrix.after(f"A value of {mass or 0:g} was taken as missing.", data=values)
    if kind == "intensities":
        np.log2(values, out=values)
        step = "The intensities were taken to log2"
        if (steady := _most_complete(values)) is not None:
            values -= _loadings(steady)[:, None]
            step += ", and each sample was centred on the hypotheses that vary least"
            step += ", so effects are relative to the typical one"
            matrix = replace(matrix, is_normalised=True)
        matrix = matrix.after(f"{step}.", unit=LOG_FOLD_CHANGE)
    return replace(matrix, kind="log", skip_missing=True)


def recentred(matrix: Matrix) -> Matrix:
    """Centre logged intensities again after samples were dropped, on the steady hypotheses."""
    steady = _most_complete(matrix.data)
    return (
        matrix if steady is None else replace(matrix, data=matrix.data - _loadings(steady)[:, None])
    )


def _most_complete(logs: Array) -> Array | None:
    """Return the complete columns, or else the nearly complete ones, or None if too few."""
    shares = np.isfinite(logs).mean(axis=0)
    if (shares == 1).sum() >= _MIN_TO_NORMALISE:
        return logs[:, shares == 1]
    taken = (shares >= np.quantile(shares, 0.75)) & (shares >= 0.5)
    is_enough = np.isfinite(logs[:, taken]).sum(axis=1).min() >= _MIN_TO_NORMALISE
    return logs[:, taken] if is_enough else None


def _loadings(logs: Array) -> Array:
    """Estimate each sample's overall level from `logs` (samples × hypotheses).

    Hypotheses that change vary most, so only the half with the least variance is used.
    """
    logs = logs - np.nanmean(logs, axis=0)
    levels = np.nanmedian(logs, axis=1)
    for _ in range(5):
        if np.isnan(logs).any():  # a column's mean is that of its own samples' levels too
            logs -= np.nanmean(logs - levels[:, None], axis=0)
        spreads = np.nanvar(logs - levels[:, None], axis=0)
        levels = np.nanmean(logs[:, spreads <= np.median(spreads)], axis=1)
    return levels


def less_null_value(matrix: Matrix, value: float) -> Matrix:
    if not (isinstance(value, numbers.Real) and np.isfinite(value)):
        raise InputError(f"{option('null_value')} must be a finite number; got {value!r}")
    if value == 0:
        return matrix
    data = matrix.data if isinstance(matrix.data, np.ndarray) else matrix.data.toarray()
    return replace(matrix, data=np.subtract(data, value, dtype=float))
