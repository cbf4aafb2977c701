"""From values of a known kind to values that can be averaged and tested."""

import numbers
from dataclasses import replace

import numpy as np

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.samples._matrix import Matrix
from posthoc.samples._values import COUNTED, VALUE_KINDS, point_mass

_LEAST_TO_NORMALISE = 30  # complete hypotheses


def on_their_scale(matrix: Matrix, kind: str) -> Matrix:
    """Counts stay as they are, since they are summed before they are normalised."""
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
            "The values were taken to log2(1 + value).", data=np.log2(1 + values), kind="log"
        )
    values[values == (mass or 0)] = np.nan
    matrix = matrix.after(f"A value of {mass or 0:g} was taken as missing.", data=values)
    if kind == "intensities":
        np.log2(values, out=values)
        step = "The intensities were taken to log2"
        if np.isfinite(values).all(axis=0).sum() >= _LEAST_TO_NORMALISE:
            values -= _loadings(values[:, np.isfinite(values).all(axis=0)])[:, None]
            step += ", and each sample was centred on the hypotheses that vary least"
        matrix = matrix.after(f"{step}.")
    return replace(matrix, kind="log", skip_missing=True)


def _loadings(logs: Array) -> Array:
    """Each sample's level. Hypotheses that change vary most, so the steadier half gives it."""
    logs = logs - logs.mean(axis=0)
    levels = np.median(logs, axis=1)
    for _ in range(5):
        spreads = (logs - levels[:, None]).var(axis=0)
        levels = logs[:, spreads <= np.median(spreads)].mean(axis=1)
    return levels


def less_null_value(matrix: Matrix, value: float) -> Matrix:
    if not (isinstance(value, numbers.Real) and np.isfinite(value)):
        raise InputError(f"{option('null_value')} must be a finite number; got {value!r}")
    if value == 0:
        return matrix
    data = matrix.data if isinstance(matrix.data, np.ndarray) else matrix.data.toarray()
    return replace(matrix, data=np.subtract(data, value, dtype=float))
