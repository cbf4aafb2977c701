"""Procedures that use the null distributions of discrete tests.

The FDR procedures are those of Döhler, Durand and Roquain (2018). Their critical values are points
of the tests' joint support, or 0 where no point qualifies.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from posthoc._checks import check_choice
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.procedures._classical import ranks_from_one
from posthoc.procedures._laws import DiscreteNullCdfSums
from posthoc.procedures._procedure import Procedure
from posthoc.procedures._stepwise import check_critical_values
from posthoc.stats import DiscreteTest


def _tarone_critical_values(
    p: Array, alpha: float, nulls: DiscreteNullCdfSums, refined: bool
) -> Array:
    """Return Tarone's critical value at every rank: α over the number of tests that can reach α.

    If `refined`, the divisor is the least k such that at most k tests can reach α/k.
    """
    if not nulls.superuniform:
        raise InputError("Tarone's procedures need valid p-values, so not mid-p-values")
    smallest = np.sort(nulls.points[nulls.starts[nulls.distribution_of_test]])
    n_testable = np.searchsorted(
        smallest, alpha / ranks_from_one(p), side="right"
    )  # tests that can reach α/k
    # The refined divisor is the least k such that at most k tests can reach α/k.
    divisor = np.argmax(n_testable <= ranks_from_one(p)) + 1 if refined else max(n_testable[0], 1)
    return np.full(len(p), alpha / divisor)


def _heyse_critical_values(p: Array, alpha: float, nulls: DiscreteNullCdfSums) -> Array:
    """Return, for each rank k, the largest attainable p-value t with Σ F_i(t) ≤ αk.

    F_i is the null distribution function of the i-th test's p-value.
    """
    return nulls.largest_pvalues_within_sum_limits(
        nulls.cdf, alpha * ranks_from_one(p), adaptive=False
    )


def _discrete_bh_step_down_critical_values(
    p: Array, alpha: float, nulls: DiscreteNullCdfSums, adaptive: bool
) -> Array:
    """Return, for each rank k, the largest attainable p-value t with Σ F_i(t)/(1 − F_i(t)) ≤ αk.

    F_i is the null distribution function of the i-th test's p-value. If `adaptive`, only the m − k
    + 1 largest terms are summed.
    """
    return nulls.largest_pvalues_within_sum_limits(
        nulls.step_down_terms, alpha * ranks_from_one(p), adaptive
    )


def _discrete_bh_step_down_adjusted_pvalues(
    p: Array, nulls: DiscreteNullCdfSums, adaptive: bool
) -> Array:
    """Return the least α at which each sorted p-value passes its step-down critical value."""
    return nulls.sum_terms_at(nulls.step_down_terms, p, adaptive) / ranks_from_one(p)


def _discrete_bh_step_up_critical_values(
    p: Array, alpha: float, nulls: DiscreteNullCdfSums, adaptive: bool
) -> Array:
    """Return, for each rank k, the largest attainable p-value t with Σ F_i(t)/(1 − F_i(τ)) ≤ αk.

    F_i is the null distribution function of the i-th test's p-value. τ is the last critical value
    of the non-adaptive step-down procedure; it is also the last one here, and no other exceeds it.
    If `adaptive`, only the m − k + 1 largest terms are summed at the other ranks.
    """
    last = nulls.largest_pvalues_within_sum_limits(
        nulls.step_down_terms, np.array([alpha * len(p)]), False
    )[0]
    critical = nulls.largest_pvalues_within_sum_limits(
        nulls.step_up_terms(last), alpha * ranks_from_one(p), adaptive, last
    )
    critical[-1] = last
    return critical


def _largest_cutoff_with_bounded_cdfs(nulls: DiscreteNullCdfSums, lambda_: float) -> float:
    """Return the largest t up to λ at which no test's null probability P(p ≤ t) exceeds λ.

    That is λ for valid p-values, and can be less for mid-p-values.
    """
    beyond = nulls.points[
        (nulls.cdf > lambda_ * (1 + 1e-12)) & (nulls.n_tests[nulls.distribution_of_point] > 0)
    ]
    return min(lambda_ * (1 + 1e-12), np.nextafter(beyond.min(), -1))


def _discrete_blanchard_roquain_critical_values(
    p: Array, alpha: float, nulls: DiscreteNullCdfSums, lambda_: float
) -> Array:
    """Return the critical values of "dbr", the discrete form of Blanchard and Roquain's step-up.

    The k-th is the largest support point t at which no F_i(t) exceeds λ, and the m − k + 1 largest
    F_i(t) sum to at most (1 − λ)αk.
    """
    limits = alpha * (1 - lambda_) * ranks_from_one(p)
    return nulls.largest_pvalues_within_sum_limits(
        nulls.cdf, limits, True, _largest_cutoff_with_bounded_cdfs(nulls, lambda_)
    )


def _discrete_blanchard_roquain_adjusted_pvalues(
    p: Array, nulls: DiscreteNullCdfSums, lambda_: float
) -> Array:
    """Return the least α at which each sorted p-value passes its "dbr" critical value, or 1."""
    min_alpha = nulls.sum_terms_at(nulls.cdf, p, adaptive=True) / (
        (1 - lambda_) * ranks_from_one(p)
    )
    return np.where(p <= _largest_cutoff_with_bounded_cdfs(nulls, lambda_), min_alpha, 1)


def _rescaled_bh_critical_values(p: Array, alpha: float, nulls: DiscreteNullCdfSums) -> Array:
    """Return BH's critical values at the largest level at which the discrete FDR bound is ≤ α.

    The bound uses the tests' null distributions, and the level is found by bisection.
    """
    shares = ranks_from_one(p) / len(p)
    low, high = alpha if nulls.superuniform else 0.0, 1.0
    while high - low > 1e-13 * high and high > 1e-15:
        middle = (low + high) / 2
        sums = nulls.sum_terms_at(nulls.step_up_terms(middle), middle * shares, adaptive=False)
        low, high = (middle, high) if (sums / ranks_from_one(p)).max() <= alpha else (low, middle)
    return low * shares


_INDEPENDENT_TESTS = "the tests are independent, with the stated discrete null distributions"
_ANY_DEPENDENCE = "the tests have the stated discrete null distributions; any dependence is allowed"
_NO_GUARANTEE = (
    "no guarantee: Heyse's procedure does not control the FDR in general, even for independent "
    "tests; dbh-su is its corrected form"
)
_discrete_procedure = partial(Procedure, discrete=True)

DISCRETE_PROCEDURES = {
    "tarone": _discrete_procedure(
        "FWER", _ANY_DEPENDENCE, False, partial(_tarone_critical_values, refined=False), None
    ),
    "tarone-refined": _discrete_procedure(
        "FWER", _ANY_DEPENDENCE, False, partial(_tarone_critical_values, refined=True), None
    ),
    "heyse": _discrete_procedure(
        "none",
        _NO_GUARANTEE,
        True,
        _heyse_critical_values,
        lambda p, nulls: nulls.sum_terms_at(nulls.cdf, p, adaptive=False) / ranks_from_one(p),
    ),
    "dbh-su": _discrete_procedure(
        "FDR",
        _INDEPENDENT_TESTS,
        True,
        partial(_discrete_bh_step_up_critical_values, adaptive=False),
        None,
    ),
    "adbh-su": _discrete_procedure(
        "FDR",
        _INDEPENDENT_TESTS,
        True,
        partial(_discrete_bh_step_up_critical_values, adaptive=True),
        None,
    ),
    "dbh-sd": _discrete_procedure(
        "FDR",
        _INDEPENDENT_TESTS,
        False,
        partial(_discrete_bh_step_down_critical_values, adaptive=False),
        partial(_discrete_bh_step_down_adjusted_pvalues, adaptive=False),
    ),
    "adbh-sd": _discrete_procedure(
        "FDR",
        _INDEPENDENT_TESTS,
        False,
        partial(_discrete_bh_step_down_critical_values, adaptive=True),
        partial(_discrete_bh_step_down_adjusted_pvalues, adaptive=True),
    ),
    "rbh": _discrete_procedure("FDR", _INDEPENDENT_TESTS, True, _rescaled_bh_critical_values, None),
    "dbr": _discrete_procedure(
        "FDR",
        _INDEPENDENT_TESTS,
        True,
        _discrete_blanchard_roquain_critical_values,
        _discrete_blanchard_roquain_adjusted_pvalues,
        {"lambda_": 0.05},
    ),
}


def fdr_bound(test: DiscreteTest, critical_values: ArrayLike, direction: str = "step-up") -> float:
    """An upper bound on the FDR of any critical values τ, for independent discrete tests.

    It is the smaller of Σ_i max_k F_i(τ_k)/k and max_k (1/k) Σ F_i(τ_k)/(1 − F_i(τ)), the last sum
    being over the m − k + 1 largest terms, with τ = τ_m for "step-up" and τ_k for "step-down".

    Parameters
    ----------
    test
        A discrete test.
    critical_values
        One value for each rank, from the smallest p-value on. They must not fall.
    direction
        Whether the critical values are used "step-up" or "step-down".

    Returns
    -------
    float
        A number that the false discovery rate does not exceed.

    References
    ----------
    Döhler, Durand and Roquain (2018).

    Examples
    --------
    >>> import posthoc as ph
    >>> round(ph.fdr_bound(ph.binomial([6, 3], 6), [0.025, 0.05]), 4)
    0.0161
    """
    check_choice(direction, "direction", ("step-up", "step-down"))
    nulls = DiscreteNullCdfSums(test, "fdr_bound")
    critical = check_critical_values(critical_values, nulls.m)
    # F_i(τ_k)/k peaks at a rank k where τ_k first reaches one of the support points.
    first_rank = np.searchsorted(critical, nulls.points) + 1
    ratios = np.where(first_rank <= nulls.m, nulls.cdf / first_rank, 0)
    separate = nulls.n_tests @ np.maximum.reduceat(ratios, nulls.starts)
    values = nulls.step_up_terms(critical[-1]) if direction == "step-up" else nulls.step_down_terms
    joint = (nulls.sum_terms_at(values, critical, adaptive=True) / ranks_from_one(critical)).max()
    return float(min(separate, joint))
