"""Procedures that need only the p-values."""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.calibration import (
    ANY_DEPENDENCE,
    INDEPENDENCE,
    POSITIVE_DEPENDENCE,
    accepted_scale,
    bonferroni_threshold,
    hommel_scales,
    linear_thresholds,
    simes_scales,
)
from posthoc.procedures._procedure import Procedure


def ranks(p: Array) -> Array:
    """Return the ranks k = 1…m."""
    return np.arange(1.0, len(p) + 1)


def remaining(p: Array) -> Array:
    """Return m − k + 1 for k = 1…m."""
    return np.arange(len(p), 0.0, -1)


def _compound(x: Array | float, power: Array | float) -> Array:
    """Return 1 − (1 − x)^power, computed without cancellation."""
    with np.errstate(divide="ignore"):
        return np.where(np.equal(power, 1), x, -np.expm1(power * np.log1p(-np.asarray(x))))


def _bonferroni(p: Array, alpha: float, k: int) -> Array:
    return np.full(len(p), bonferroni_threshold(alpha, len(p), k))


def _holm(p: Array, alpha: float) -> Array:
    return alpha / remaining(p)


def _hommel(p: Array, alpha: float) -> Array:
    return np.full(len(p), alpha / max(accepted_scale(p, alpha, simes_scales(len(p))), 1))


def _storey_nulls(p: Array, lambda_: float) -> float:
    return (np.count_nonzero(p > lambda_) + 1) / (1 - lambda_)


def _storey(p: Array, alpha: float, lambda_: float) -> Array:
    return np.minimum(alpha * ranks(p) / _storey_nulls(p, lambda_), lambda_)


def _storey_adjusted(p: Array, lambda_: float) -> Array:
    return np.where(p <= lambda_, p * _storey_nulls(p, lambda_) / ranks(p), 1)


def _br(p: Array, alpha: float, lambda_: float) -> Array:
    return np.minimum((1 - lambda_) * alpha * ranks(p) / remaining(p), lambda_)


def _br_adjusted(p: Array, lambda_: float) -> Array:
    return np.where(p <= lambda_, p * remaining(p) / ((1 - lambda_) * ranks(p)), 1)


def _gbs(p: Array, alpha: float) -> Array:
    return alpha * ranks(p) / (remaining(p) + alpha * ranks(p))


def _gbs_adjusted(p: Array) -> Array:
    with np.errstate(divide="ignore"):
        return p * remaining(p) / ((1 - p) * ranks(p))


CLASSICAL = {
    "bonferroni": Procedure(
        "FWER",
        ANY_DEPENDENCE,
        False,
        _bonferroni,
        lambda p, k: p * (len(p) / k),
        {"k": 1},
    ),
    "sidak": Procedure(
        "FWER",
        INDEPENDENCE,
        False,
        lambda p, alpha: np.full(len(p), _compound(alpha, 1 / len(p))),
        lambda p: _compound(p, len(p)),
    ),
    "holm": Procedure("FWER", ANY_DEPENDENCE, False, _holm, lambda p: p * remaining(p)),
    "holm-sidak": Procedure(
        "FWER",
        INDEPENDENCE,
        False,
        lambda p, alpha: _compound(alpha, 1 / remaining(p)),
        lambda p: _compound(p, remaining(p)),
    ),
    "hochberg": Procedure("FWER", POSITIVE_DEPENDENCE, True, _holm, lambda p: p * remaining(p)),
    "hommel": Procedure(
        "FWER", POSITIVE_DEPENDENCE, False, _hommel, lambda p: kernels.simes.hommel_adjusted(p, p)
    ),
    "bh": Procedure(
        "FDR",
        POSITIVE_DEPENDENCE,
        True,
        lambda p, alpha: linear_thresholds(alpha, len(p), len(p)),
        lambda p: p * (len(p) / ranks(p)),
        {"weights": None},
    ),
    "by": Procedure(
        "FDR",
        ANY_DEPENDENCE,
        True,
        lambda p, alpha: linear_thresholds(alpha, len(p), hommel_scales(len(p))[-1]),
        lambda p: p * (hommel_scales(len(p))[-1] / ranks(p)),
    ),
    "storey": Procedure(
        "FDR",
        "the null p-values are uniform and independent, of each other and of the rest",
        True,
        _storey,
        _storey_adjusted,
        {"lambda_": 0.5},
    ),
    "br": Procedure("FDR", INDEPENDENCE, True, _br, _br_adjusted, {"lambda_": 0.05}),
    "gbs": Procedure("FDR", INDEPENDENCE, False, _gbs, _gbs_adjusted),
}
