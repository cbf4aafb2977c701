"""FWER and FDR procedures that need only the p-values.

Every function takes the m tested p-values in rising order, and k is a rank among them. Adjusted
p-values are for each rank alone: `adjust` makes them monotone.
"""

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.calibration import (
    ANY_DEPENDENCE,
    INDEPENDENCE,
    POSITIVE_DEPENDENCE,
    bonferroni_threshold,
    hommel_divisors,
    largest_unrejected_set_alpha_divisor,
    linear_thresholds,
    simes_divisors,
)
from posthoc.procedures._procedure import Procedure


def ranks_from_one(p: Array) -> Array:
    """Return the ranks 1, 2, …, len(p) as floats."""
    return np.arange(1.0, len(p) + 1)


def n_remaining_at_each_rank(p: Array) -> Array:
    """Return m − k + 1, the number of p-values from rank k on, for k = 1…m."""
    return np.arange(len(p), 0.0, -1)


def _probability_of_at_least_one(x: Array | float, power: Array | float) -> Array:
    """Return 1 − (1 − x)^power, as in Šidák's correction, computed without cancellation."""
    with np.errstate(divide="ignore"):
        return np.where(np.equal(power, 1), x, -np.expm1(power * np.log1p(-np.asarray(x))))


def _bonferroni_critical_values(p: Array, alpha: float, k: int) -> Array:
    """Return αk/m at every rank, which controls the chance of `k` or more false rejections."""
    return np.full(len(p), bonferroni_threshold(alpha, len(p), k))


def _holm_critical_values(p: Array, alpha: float) -> Array:
    """Return α/(m − k + 1) for each rank k. Hochberg's procedure uses them too."""
    return alpha / n_remaining_at_each_rank(p)


def _hommel_critical_values(p: Array, alpha: float) -> Array:
    """Return α/h at every rank, where h is the size of the largest set that Simes's test accepts.

    If it accepts none, h counts as 1.
    """
    return np.full(
        len(p),
        alpha / max(largest_unrejected_set_alpha_divisor(p, alpha, simes_divisors(len(p))), 1),
    )


def _storey_null_count_estimate(p: Array, lambda_: float) -> float:
    """Return Storey's estimate of the number of true nulls, (#{p > λ} + 1)/(1 − λ)."""
    return (np.count_nonzero(p > lambda_) + 1) / (1 - lambda_)


def _storey_critical_values(p: Array, alpha: float, lambda_: float) -> Array:
    """Return min(αk/m₀, λ) for each rank k, where m₀ is the estimated number of true nulls."""
    return np.minimum(alpha * ranks_from_one(p) / _storey_null_count_estimate(p, lambda_), lambda_)


def _storey_adjusted_pvalues(p: Array, lambda_: float) -> Array:
    """Return the least α at which each p-value passes Storey's critical value, or 1 if p > λ."""
    return np.where(
        p <= lambda_, p * _storey_null_count_estimate(p, lambda_) / ranks_from_one(p), 1
    )


def _blanchard_roquain_critical_values(p: Array, alpha: float, lambda_: float) -> Array:
    """Return min((1 − λ)αk/(m − k + 1), λ) for each rank k, for the adaptive step-up "br"."""
    return np.minimum(
        (1 - lambda_) * alpha * ranks_from_one(p) / n_remaining_at_each_rank(p), lambda_
    )


def _blanchard_roquain_adjusted_pvalues(p: Array, lambda_: float) -> Array:
    """Return the least α at which each p-value passes its "br" critical value, or 1 if p > λ."""
    return np.where(
        p <= lambda_, p * n_remaining_at_each_rank(p) / ((1 - lambda_) * ranks_from_one(p)), 1
    )


def _gavrilov_benjamini_sarkar_critical_values(p: Array, alpha: float) -> Array:
    """Return αk/(m − k + 1 + αk) for each rank k, for the adaptive step-down "gbs"."""
    return alpha * ranks_from_one(p) / (n_remaining_at_each_rank(p) + alpha * ranks_from_one(p))


def _gavrilov_benjamini_sarkar_adjusted_pvalues(p: Array) -> Array:
    """Return the least α at which each p-value passes its "gbs" critical value."""
    with np.errstate(divide="ignore"):
        return p * n_remaining_at_each_rank(p) / ((1 - p) * ranks_from_one(p))


CLASSICAL_PROCEDURES = {
    "bonferroni": Procedure(
        "FWER",
        ANY_DEPENDENCE,
        False,
        _bonferroni_critical_values,
        lambda p, k: p * (len(p) / k),
        {"k": 1},
    ),
    "sidak": Procedure(
        "FWER",
        INDEPENDENCE,
        False,
        lambda p, alpha: np.full(len(p), _probability_of_at_least_one(alpha, 1 / len(p))),
        lambda p: _probability_of_at_least_one(p, len(p)),
    ),
    "holm": Procedure(
        "FWER",
        ANY_DEPENDENCE,
        False,
        _holm_critical_values,
        lambda p: p * n_remaining_at_each_rank(p),
    ),
    "holm-sidak": Procedure(
        "FWER",
        INDEPENDENCE,
        False,
        lambda p, alpha: _probability_of_at_least_one(alpha, 1 / n_remaining_at_each_rank(p)),
        lambda p: _probability_of_at_least_one(p, n_remaining_at_each_rank(p)),
    ),
    "hochberg": Procedure(
        "FWER",
        POSITIVE_DEPENDENCE,
        True,
        _holm_critical_values,
        lambda p: p * n_remaining_at_each_rank(p),
    ),
    "hommel": Procedure(
        "FWER",
        POSITIVE_DEPENDENCE,
        False,
        _hommel_critical_values,
        lambda p: kernels.simes.hommel_adjusted_pvalues(p, p),
    ),
    "bh": Procedure(
        "FDR",
        POSITIVE_DEPENDENCE,
        True,
        lambda p, alpha: linear_thresholds(alpha, len(p), len(p)),
        lambda p: p * (len(p) / ranks_from_one(p)),
        {"weights": None},
    ),
    "by": Procedure(
        "FDR",
        ANY_DEPENDENCE,
        True,
        lambda p, alpha: linear_thresholds(alpha, len(p), hommel_divisors(len(p))[-1]),
        lambda p: p * (hommel_divisors(len(p))[-1] / ranks_from_one(p)),
    ),
    "storey": Procedure(
        "FDR",
        "the null p-values are uniform and independent, of each other and of the rest",
        True,
        _storey_critical_values,
        _storey_adjusted_pvalues,
        {"lambda_": 0.5},
    ),
    "br": Procedure(
        "FDR",
        INDEPENDENCE,
        True,
        _blanchard_roquain_critical_values,
        _blanchard_roquain_adjusted_pvalues,
        {"lambda_": 0.05},
    ),
    "gbs": Procedure(
        "FDR",
        INDEPENDENCE,
        False,
        _gavrilov_benjamini_sarkar_critical_values,
        _gavrilov_benjamini_sarkar_adjusted_pvalues,
    ),
}
