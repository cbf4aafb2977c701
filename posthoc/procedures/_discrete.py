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
from posthoc.procedures._classical import ranks
from posthoc.procedures._laws import Laws
from posthoc.procedures._procedure import Procedure
from posthoc.procedures._stepwise import check_critical_values
from posthoc.stats import DiscreteTest


def _tarone(p: Array, alpha: float, laws: Laws, refined: bool) -> Array:
    """Return Tarone's critical values: Bonferroni's, over the tests that can reach the level."""
    if not laws.superuniform:
        raise InputError("Tarone's procedures need valid p-values, so not mid-p-values")
    smallest = np.sort(laws.points[laws.starts[laws.which]])
    able = np.searchsorted(smallest, alpha / ranks(p), side="right")  # tests that can reach α/k
    divisor = np.argmax(able <= ranks(p)) + 1 if refined else max(able[0], 1)
    return np.full(len(p), alpha / divisor)


def _heyse(p: Array, alpha: float, laws: Laws) -> Array:
    return laws.last_points(laws.cdf, alpha * ranks(p), adaptive=False)


def _step_down(p: Array, alpha: float, laws: Laws, adaptive: bool) -> Array:
    return laws.last_points(laws.step_down_values, alpha * ranks(p), adaptive)


def _step_down_adjusted(p: Array, laws: Laws, adaptive: bool) -> Array:
    return laws.sums(laws.step_down_values, p, adaptive) / ranks(p)


def _step_up(p: Array, alpha: float, laws: Laws, adaptive: bool) -> Array:
    last = laws.last_points(laws.step_down_values, np.array([alpha * len(p)]), False)[0]
    critical = laws.last_points(laws.step_up_values(last), alpha * ranks(p), adaptive, last)
    critical[-1] = last
    return critical


def _dbr_end(laws: Laws, lambda_: float) -> float:
    """Return the last t at which no F_i(t) exceeds λ. With mid-p-values it comes before λ."""
    beyond = laws.points[(laws.cdf > lambda_ * (1 + 1e-12)) & (laws.counts[laws.law] > 0)]
    return min(lambda_ * (1 + 1e-12), np.nextafter(beyond.min(), -1))


def _dbr(p: Array, alpha: float, laws: Laws, lambda_: float) -> Array:
    limits = alpha * (1 - lambda_) * ranks(p)
    return laws.last_points(laws.cdf, limits, True, _dbr_end(laws, lambda_))


def _dbr_adjusted(p: Array, laws: Laws, lambda_: float) -> Array:
    least = laws.sums(laws.cdf, p, adaptive=True) / ((1 - lambda_) * ranks(p))
    return np.where(p <= _dbr_end(laws, lambda_), least, 1)


def _rbh(p: Array, alpha: float, laws: Laws) -> Array:
    """Return BH's critical values at the largest level whose FDR bound is within α.

    That level is found by bisection.
    """
    shares = ranks(p) / len(p)
    low, high = alpha if laws.superuniform else 0.0, 1.0
    while high - low > 1e-13 * high and high > 1e-15:
        middle = (low + high) / 2
        sums = laws.sums(laws.step_up_values(middle), middle * shares, adaptive=False)
        low, high = (middle, high) if (sums / ranks(p)).max() <= alpha else (low, middle)
    return low * shares


_INDEPENDENT = "the tests are independent, with the stated discrete null distributions"
_ANY = "the tests have the stated discrete null distributions; any dependence is allowed"
_NO_GUARANTEE = (
    "no guarantee: Heyse's procedure does not control the FDR in general, even for independent "
    "tests; dbh-su is its corrected form"
)
_discrete = partial(Procedure, discrete=True)

DISCRETE = {
    "tarone": _discrete("FWER", _ANY, False, partial(_tarone, refined=False), None),
    "tarone-refined": _discrete("FWER", _ANY, False, partial(_tarone, refined=True), None),
    "heyse": _discrete(
        "none",
        _NO_GUARANTEE,
        True,
        _heyse,
        lambda p, laws: laws.sums(laws.cdf, p, adaptive=False) / ranks(p),
    ),
    "dbh-su": _discrete("FDR", _INDEPENDENT, True, partial(_step_up, adaptive=False), None),
    "adbh-su": _discrete("FDR", _INDEPENDENT, True, partial(_step_up, adaptive=True), None),
    "dbh-sd": _discrete(
        "FDR",
        _INDEPENDENT,
        False,
        partial(_step_down, adaptive=False),
        partial(_step_down_adjusted, adaptive=False),
    ),
    "adbh-sd": _discrete(
        "FDR",
        _INDEPENDENT,
        False,
        partial(_step_down, adaptive=True),
        partial(_step_down_adjusted, adaptive=True),
    ),
    "rbh": _discrete("FDR", _INDEPENDENT, True, _rbh, None),
    "dbr": _discrete("FDR", _INDEPENDENT, True, _dbr, _dbr_adjusted, {"lambda_": 0.05}),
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
    laws = Laws(test, "fdr_bound")
    critical = check_critical_values(critical_values, laws.m)
    first_rank = np.searchsorted(critical, laws.points) + 1
    ratios = np.where(first_rank <= laws.m, laws.cdf / first_rank, 0)
    separate = laws.counts @ np.maximum.reduceat(ratios, laws.starts)
    values = laws.step_up_values(critical[-1]) if direction == "step-up" else laws.step_down_values
    joint = (laws.sums(values, critical, adaptive=True) / ranks(critical)).max()
    return float(min(separate, joint))
