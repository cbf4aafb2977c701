"""The rules that give a fixed region its ζ, each as one record in `ZETA_RULES`."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from posthoc import kernels
from posthoc._checks import check_level
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.calibration._inequalities import ANY_DEPENDENCE
from posthoc.calibration._nulls import NullDraws
from posthoc.calibration._pivots import Pivots, allowed_below, safe_thresholds
from posthoc.calibration._templates import Curves

# From a region's positions and its level to its ζ.
ZetaFunction: TypeAlias = Callable[[Array, float], int]


@dataclass(frozen=True, eq=False)
class RuleInput:
    """What a rule may use: all the p-values, the levels of the regions, and any null draws."""

    p: Array
    levels: Array
    markov_t: float | None = None
    draws: Sequence[NullDraws] = ()


@dataclass(frozen=True)
class ZetaRule:
    """A way to bound the true nulls of one region at a given level.

    `prepare` checks the input, and returns the function that is called for each region. A rule
    with no `assumption` of its own permutes, and so needs a test and takes that test's assumption.
    """

    title: str
    prepare: Callable[[RuleInput], ZetaFunction]
    assumption: str | None
    needs_independence: bool = False

    @property
    def permutes(self) -> bool:
        return self.assumption is None


def _on_sorted_pvalues(bound: Callable[[Array, float], int], p: Array) -> ZetaFunction:
    """Return the function that gives `bound` a region's sorted p-values and its level."""

    def zeta(members: Array, level: float) -> int:
        values = p.take(members)
        values.sort()
        return bound(values, level)

    return zeta


def _holm(given: RuleInput) -> ZetaFunction:
    return _on_sorted_pvalues(kernels.zetas.holm, given.p)


def _dkw(given: RuleInput) -> ZetaFunction:
    if given.levels.max() >= 0.5:
        raise InputError(
            "the DKW rule needs each region's level under 1/2, and it is "
            f"{given.levels.max():g}; lower alpha"
        )
    return _on_sorted_pvalues(kernels.zetas.dkw, given.p)


def _markov(given: RuleInput) -> ZetaFunction:
    p, cutoff = given.p, given.markov_t
    if cutoff is not None and check_level(cutoff, "markov_t") >= given.levels.min():
        raise InputError(f"markov_t must be under every region's level, {given.levels.min():g}")
    return lambda members, level: kernels.zetas.markov(p[members], level, cutoff or level**2)


def _beta(given: RuleInput) -> ZetaFunction:
    """Calibrate the Beta template within each region. A weighted test has two kinds of draws."""

    def under(draws: NullDraws, members: Array, level: float) -> int:
        size, below = len(members), allowed_below(level, draws.size)
        if below < draws.ties:
            return size
        columns, curves = np.sort(members), Curves.of("beta", size, None)
        lambda_ = Pivots(draws, curves, columns, draws.histogram(columns), below).quantile()
        inside = np.searchsorted(np.sort(given.p[members]), safe_thresholds(curves, lambda_))
        return int((size - inside + np.arange(size)).min())

    return lambda members, level: max(under(draws, members, level) for draws in given.draws)


ZETA_RULES: dict[str, ZetaRule] = {
    "dkw": ZetaRule(
        "DKW",
        _dkw,
        "the null p-values are valid and independent, which DKW needs and which neighbouring genes "
        "and voxels seldom are (independence is not needed for the Holm rule)",
        needs_independence=True,
    ),
    "holm": ZetaRule("Holm", _holm, ANY_DEPENDENCE),
    "markov": ZetaRule("Markov", _markov, ANY_DEPENDENCE),
    "beta": ZetaRule("permutation Beta", _beta, None),
}


def custom_rule(function: Callable[[Array, float], float]) -> ZetaRule:
    """Return the rule for a user's function of a region's p-values and its level."""

    def zeta(p: Array, members: Array, level: float) -> int:
        bound = function(p[members], float(level))
        if not isinstance(bound, numbers.Real) or not float(bound) >= 0:
            raise InputError(f"zeta(p, level) must return a number, 0 or more; got {bound!r}")
        return math.floor(min(float(bound), len(members)))

    assumption = "the zeta rule is valid at the level it is given"
    return ZetaRule("custom", lambda given: partial(zeta, given.p), assumption)
