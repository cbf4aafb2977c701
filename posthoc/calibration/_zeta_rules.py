"""The rules that bound the number of true nulls in a fixed region. That bound is called ζ."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from posthoc import kernels
from posthoc._checks import check_significance_level
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.calibration._inequalities import ANY_DEPENDENCE
from posthoc.calibration._nulls import NullDraws
from posthoc.calibration._pivots import (
    PivotQuantileFinder,
    conservative_thresholds,
    n_violating_draws_allowed,
)
from posthoc.calibration._templates import ThresholdCurves

# From a region's positions and its level to its ζ.
ZetaFunction: TypeAlias = Callable[[Array, float], int]


@dataclass(frozen=True, eq=False)
class ZetaRuleInput:
    """The input of a rule that bounds the true nulls in regions.

    It has all the p-values, each region's error level, the Markov rule's cut-off, and any null
    draws.
    """

    p: Array
    levels: Array
    markov_t: float | None = None
    draws: Sequence[NullDraws] = ()


@dataclass(frozen=True)
class ZetaRule:
    """A way to bound the true nulls of one region at a given level.

    `prepare` checks the input, and returns the function that is called for each region.
    `assumption` is None for a rule that permutes, since it takes the assumption of the test.
    """

    title: str
    prepare: Callable[[ZetaRuleInput], ZetaFunction]
    assumption: str | None
    needs_independence: bool = False

    @property
    def needs_null_draws(self) -> bool:
        """Whether the rule needs a test's draws from the null."""
        return self.assumption is None


def _zeta_function_on_sorted_pvalues(
    bound: Callable[[Array, float], int], p: Array
) -> ZetaFunction:
    """Return a function of (members, level) that calls `bound` on the members' sorted p-values."""

    def zeta_of_region(members: Array, level: float) -> int:
        """Return the bound on the true nulls among these positions, at this level."""
        values = p.take(members)
        values.sort()
        return bound(values, level)

    return zeta_of_region


def _make_holm_zeta_function(rule_input: ZetaRuleInput) -> ZetaFunction:
    """Return the function that bounds a region's true nulls by Holm's procedure within it.

    The bound is the number of the region's hypotheses that are not rejected.
    """
    return _zeta_function_on_sorted_pvalues(kernels.zetas.holm_bound_on_nulls, rule_input.p)


def _make_dkw_zeta_function(rule_input: ZetaRuleInput) -> ZetaFunction:
    """Check the levels, and return the function that bounds a region's true nulls by DKW.

    DKW is the Dvoretzky–Kiefer–Wolfowitz inequality.
    """
    if rule_input.levels.max() >= 0.5:
        raise InputError(
            "the DKW rule needs each region's level under 1/2, and it is "
            f"{rule_input.levels.max():g}; lower alpha"
        )
    return _zeta_function_on_sorted_pvalues(kernels.zetas.dkw_bound_on_nulls, rule_input.p)


def _make_markov_zeta_function(rule_input: ZetaRuleInput) -> ZetaFunction:
    """Check the cut-off, and return the function that bounds true nulls by Markov's inequality."""
    p, cutoff = rule_input.p, rule_input.markov_t
    if (
        cutoff is not None
        and check_significance_level(cutoff, "markov_t") >= rule_input.levels.min()
    ):
        raise InputError(
            f"markov_t must be under every region's level, {rule_input.levels.min():g}"
        )
    return lambda members, level: kernels.zetas.markov_bound_on_nulls(
        p[members], level, cutoff or level**2
    )


def _make_beta_zeta_function(rule_input: ZetaRuleInput) -> ZetaFunction:
    """Return the function that bounds a region's true nulls by calibrating the Beta template in it.

    A weighted test has two kinds of draws, and gets the larger of their bounds.
    """

    def zeta_under_draws(draws: NullDraws, members: Array, level: float) -> int:
        """Return the bound on a region's true nulls, calibrated on one kind of draws."""
        size, below = len(members), n_violating_draws_allowed(level, draws.size)
        if below < draws.n_ties_with_observed:
            return size
        columns, curves = np.sort(members), ThresholdCurves.from_template("beta", size, None)
        lambda_ = PivotQuantileFinder(
            draws, curves, columns, draws.histogram(columns), below
        ).exact_lambda()
        n_under_threshold = np.searchsorted(
            np.sort(rule_input.p[members]), conservative_thresholds(curves, lambda_)
        )
        # At each rank k, the nulls are at most k − 1 under the threshold, and all those over it.
        return int((size - n_under_threshold + np.arange(size)).min())

    return lambda members, level: max(
        zeta_under_draws(draws, members, level) for draws in rule_input.draws
    )


ZETA_RULES: dict[str, ZetaRule] = {
    "dkw": ZetaRule(
        "DKW",
        _make_dkw_zeta_function,
        "the null p-values are valid and independent, which DKW needs and which neighbouring genes "
        "and voxels seldom are (independence is not needed for the Holm rule)",
        needs_independence=True,
    ),
    "holm": ZetaRule("Holm", _make_holm_zeta_function, ANY_DEPENDENCE),
    "markov": ZetaRule("Markov", _make_markov_zeta_function, ANY_DEPENDENCE),
    "beta": ZetaRule("permutation Beta", _make_beta_zeta_function, None),
}


def custom_zeta_rule(function: Callable[[Array, float], float]) -> ZetaRule:
    """Return the rule for a user's function of a region's p-values and its level."""

    def call_user_rule(p: Array, members: Array, level: float) -> int:
        """Return the user's bound for a region, checked, rounded down and at most its size."""
        bound = function(p[members], float(level))
        if not isinstance(bound, numbers.Real) or not float(bound) >= 0:
            raise InputError(f"zeta(p, level) must return a number, 0 or more; got {bound!r}")
        return math.floor(min(float(bound), len(members)))

    assumption = "the zeta rule is valid at the level it is given"
    return ZetaRule("custom", lambda rule_input: partial(call_user_rule, rule_input.p), assumption)
