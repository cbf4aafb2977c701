"""Checks of the arguments that many public functions share."""

import math
import numbers
import os
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError
from posthoc._types import Array

ALTERNATIVES = ("two-sided", "greater", "less")
# A share that is asked for may be off by this much, as 1 − 0.9 is from 0.1. Two ratios of counts
# that differ are further apart.
PROPORTION_TOLERANCE = 1e-15


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_significance_level(value: Any, name: str = "alpha") -> float:
    """Return a significance level as a float. Refuse it unless it is strictly between 0 and 1."""
    if not _is_number(value) or not 0 < value < 1:
        raise InputError(
            f"{name} must be a number strictly between 0 and 1, such as 0.05; got {value!r}"
        )
    return float(value)


def check_proportion(value: Any, name: str) -> float:
    """Return the value as a float, or refuse it unless it is from 0 to 1, both included."""
    if not _is_number(value) or not 0 <= value <= 1:
        raise InputError(f"{name} must be a proportion from 0 to 1; got {value!r}")
    return float(value)


def check_positive(value: Any, name: str) -> float:
    """Return the value as a float, or refuse it unless it is a number above 0."""
    if not _is_number(value) or math.isnan(value) or value <= 0:
        raise InputError(f"{name} must be a positive number; got {value!r}")
    return float(value)


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Return the value as an int, or refuse it unless it is a whole number of at least `least`."""
    if not _is_number(value) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")
    return int(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return the value, or refuse it unless it is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value


def as_floats(values: object, name: str) -> Array:
    """Return a float64 copy, with NaN for anything missing or masked."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return np.array(values.to_numpy(dtype=float, na_value=np.nan), order="C")
        if np.ma.isMaskedArray(values):
            return np.array(np.ma.filled(values.astype(float), np.nan))
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from None


def check_count_array(values: object, name: str) -> Array:
    """Return the values as an int64 array, or refuse them unless they are all counts."""
    floats = as_floats(values, name)
    for bad, fault in (
        (~np.isfinite(floats), "missing or infinite"),
        (floats < 0, "negative"),
        (floats != np.floor(floats), "fractional"),
        (floats > 2**53, "too large"),
    ):
        if bad.any():
            place = np.argwhere(np.atleast_1d(bad))[0, 0]
            raise InputError(
                f"{name} must be whole numbers, 0 or more, but entry {place} has the "
                f"{fault} value {floats[bad].flat[0]:g}"
            )
    return floats.astype(np.int64)


def check_weights(weights: object, size: int, each: str) -> Array:
    """Return the weights as floats, or refuse them unless they are `size` valid weights.

    They must be finite, non-negative and not all 0. `each` names what one weight belongs to, for
    the error message.
    """
    floats = as_floats(weights, "weights")
    if floats.shape != (size,):
        raise InputError(f"weights needs one value for each {each} ({size}); got {floats.shape}")
    if not np.isfinite(floats).all() or (floats < 0).any() or not floats.any():
        raise InputError("weights must be finite, not negative, and not all zero")
    return floats


def integer_seed_from_rng(rng: Any) -> int:
    """Return `rng` if it is an integer, or else a seed drawn from it, to make a run repeatable."""
    if isinstance(rng, numbers.Integral):
        return check_count(rng, "rng (the seed)", 0)
    try:
        return int(np.random.default_rng(rng).integers(2**53))
    except (TypeError, ValueError):
        raise InputError(f"rng must be a seed, a numpy Generator or None; got {rng!r}") from None


def resolve_n_jobs(n_jobs: int | None) -> int:
    """Return the number of jobs to run. None and -1 mean one for each available core."""
    if n_jobs is not None and n_jobs != -1:
        return check_count(n_jobs, "n_jobs")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
