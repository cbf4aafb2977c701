"""Families of fixed regions, with caps from the data or from the user."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc import kernels
from posthoc._checks import (
    check_choice,
    check_count,
    check_level,
    check_positive,
    check_weights,
    check_whole_numbers,
)
from posthoc._errors import InputError, warn
from posthoc._inputs import PerRegion, PValues, RegionsLike, Seed
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.calibration._caveats import correlated_neighbours, selected_regions
from posthoc.calibration._drawing import all_draws, check_test
from posthoc.calibration._inequalities import ANY_DEPENDENCE
from posthoc.calibration._nulls import NullDraws
from posthoc.calibration._pivots import Pivots, allowed_below, safe_thresholds
from posthoc.calibration._solution import too_few_draws
from posthoc.calibration._templates import Curves
from posthoc.families import (
    TIME_LIMIT,
    FixedFamily,
    Guarantee,
    Nesting,
    ThresholdFamily,
    fixed_family,
    remade_by,
)
from posthoc.hypotheses import Hypotheses, Regions, aligned, as_regions, tested_hypotheses
from posthoc.stats import wording_of

_DKW_ASSUMPTION = (
    "the null p-values are valid and independent, which DKW needs and which neighbouring genes "
    "and voxels seldom are (independence is not needed for the Holm rule)"
)
_RULES = {"dkw": "DKW", "holm": "Holm", "markov": "Markov", "beta": "permutation Beta"}

Rule = Callable[[Array, float], int]  # from a region's positions and level to its ζ


def regional(
    p: PValues,
    regions: RegionsLike,
    alpha: float = 0.05,
    zeta: str | Callable[[Array, float], float] = "dkw",
    *,
    weights: PerRegion | None = None,
    markov_t: float | None = None,
    n_permutations: int = 1000,
    permutations: ArrayLike | None = None,
    rng: Seed = None,
    time_limit: float = TIME_LIMIT,
) -> ThresholdFamily | FixedFamily:
    """Bound the true nulls in each of K fixed regions at level α/K, and interpolate.

    This finds weak signal that sits together. The regions must be chosen without the p-values.

    Parameters
    ----------
    p
        The raw p-values of all the tests, or a test.
    regions
        A sequence or mapping of sets, or a networkx DiGraph from parents to children. See also
        `dyadic_regions`, `label_regions` and `genomic_regions`. K counts the distinct non-empty
        ones. Nested, disjoint and forest structure is detected.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.
    zeta
        The rule for a region's cap. "dkw" needs independent p-values, which real data seldom have.
        "holm" and "markov" hold under any dependence. "beta" permutes, so `p` must be a test. It
        may also be a function of a region's p-values and level that returns an upper confidence
        bound on its true nulls.
    weights
        Each region's relative share of α; equal regions take the largest of theirs.
    markov_t
        The Markov rule's cut-off, under every region's level; by default its square.
    n_permutations
        The number of draws for the Beta rule.
    permutations
        The draws themselves for the Beta rule, as in `calibrate`.
    rng
        A seed, a NumPy Generator, or None for a new seed.
    time_limit
        The seconds that the solver may take for each query, if the regions overlap.

    Returns
    -------
    ReferenceFamily
        Of the class that is quickest for these regions, with their `zetas`.

    See Also
    --------
    combine : Joins it with a threshold family.

    References
    ----------
    Blanchard, Neuvial and Roquain (2021), sections 7 and 8.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.regional([0.001, 0.002, 0.9, 0.8], [[0, 1], [2, 3]], zeta="holm").zetas.tolist()
    [0, 2]
    """
    alpha, time_limit = check_level(alpha), check_positive(time_limit, "time_limit")
    name = "custom" if callable(zeta) else _RULES[check_choice(zeta, "zeta", _RULES)]
    hypotheses = tested_hypotheses(p, "permutation" if zeta == "beta" else "alone")
    if any(caveat.scope == "regions" for caveat in hypotheses.caveats):
        raise InputError(
            f"fixed regions cannot be used with {option('n_tests')}: the absent tests have no "
            "place, so the regions would hold only the hits. Use the full table, or no regions"
        )
    laid = as_regions(regions, hypotheses, lenient=True)
    nesting = Nesting.find(laid, hypotheses.n)
    twin = _twins(laid) if nesting is None else nesting.twin
    levels = _levels(alpha, twin, _in_region_order(weights, laid, "weights"))
    used = np.flatnonzero(levels)
    guarantee = Guarantee(alpha, f"the {name} rule on {len(used):,} regions", ANY_DEPENDENCE)
    if zeta == "beta":
        test = check_test(p, option("zeta", "beta"))
        draws, *others = all_draws(test, n_permutations, permutations, rng)
        if allowed_below(levels.max(), draws.size) < draws.ties:
            warn(too_few_draws(draws, levels.max(), "level for each region (alpha/K)"))
        rule = _largest([_beta_rule(hypotheses.p, own) for own in (draws, *others)])
        guarantee = Guarantee(
            alpha, guarantee.method, wording_of(test)[1], draws.seed, draws.size, way="drawn"
        )
    elif callable(zeta):
        rule = _user_rule(hypotheses.p, zeta)
        guarantee = replace(guarantee, assumption="the zeta rule is valid at the level it is given")
    else:
        rule = _closed_rule(hypotheses.p, zeta, levels[used], markov_t)
        if zeta == "dkw":
            guarantee = replace(guarantee, assumption=_DKW_ASSUMPTION, way="independent")
    zetas = _zetas_by(rule, laid, twin, levels)
    caveats = selected_regions(hypotheses, laid, zetas)
    if zeta == "dkw":
        caveats += correlated_neighbours(hypotheses, "the DKW rule", laid)
    hypotheses = hypotheses.with_caveats(*caveats)
    family = fixed_family(hypotheses, guarantee, laid, zetas, nesting, time_limit)
    if callable(zeta) or zeta == "beta":
        return family

    def remake(level: float) -> ThresholdFamily | FixedFamily:
        scaled = levels / alpha * level
        caps = _zetas_by(
            _closed_rule(hypotheses.p, zeta, scaled[used], markov_t), laid, twin, scaled
        )
        made = replace(guarantee, alpha=level)
        return fixed_family(hypotheses, made, laid, caps, nesting, time_limit)

    return remade_by(remake, family)


def _zetas_by(rule: Rule, regions: Regions, twin: Array, levels: Array) -> Array:
    zetas, used = regions.sizes, np.flatnonzero(levels)
    zetas[used] = [rule(regions[k], levels[k]) for k in used.tolist()]
    return np.where(twin < 0, 0, zetas[twin])


def _twins(regions: Regions) -> Array:
    """For each region, the first that equals it; -1 if it is empty."""
    first: dict[bytes, int] = {b"": -1}
    keys = (np.sort(regions[k]).tobytes() for k in range(len(regions)))
    return np.array([first.setdefault(key, k) for k, key in enumerate(keys)])


def _in_region_order(values: Any, regions: Regions, argument: str) -> Any:
    """Values that are given by name follow the names of the regions."""
    if regions.names is None:
        return aligned(values, None, argument, "regions")
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), pd.Index(list(values), tupleize_cols=False))
    return aligned(values, pd.Index(regions.names, tupleize_cols=False), argument, "regions")


def _levels(alpha: float, twin: Array, weights: PerRegion | None) -> Array:
    """Each region's level: 0 for one that is empty or repeats another."""
    given = np.ones(len(twin)) if weights is None else check_weights(weights, len(twin), "region")
    shares = np.zeros(len(twin))
    np.maximum.at(shares, twin[twin >= 0], given[twin >= 0])
    if not shares.any():
        raise InputError("regions holds no region with a tested hypothesis and a positive weight")
    return alpha * shares / shares.sum()


def _closed_rule(p: Array, name: str, levels: Array, markov_t: float | None) -> Rule:
    if name == "markov":
        if markov_t is not None and check_level(markov_t, "markov_t") >= levels.min():
            raise InputError(f"markov_t must be under every region's level, {levels.min():g}")
        return lambda members, level: kernels.zetas.markov(p[members], level, markov_t or level**2)
    if name == "dkw" and levels.max() >= 0.5:
        raise InputError(
            f"the DKW rule needs each region's level under 1/2, and it is {levels.max():g}; "
            "lower alpha"
        )
    bound = kernels.zetas.dkw if name == "dkw" else kernels.zetas.holm

    def rule(members: Array, level: float) -> int:
        values = p.take(members)
        values.sort()
        return bound(values, level)

    return rule


def _user_rule(p: Array, function: Callable[[Array, float], float]) -> Rule:
    def rule(members: Array, level: float) -> int:
        bound = function(p[members], float(level))
        if not isinstance(bound, numbers.Real) or not float(bound) >= 0:
            raise InputError(f"zeta(p, level) must return a number, 0 or more; got {bound!r}")
        return math.floor(min(float(bound), len(members)))

    return rule


def _largest(rules: list[Rule]) -> Rule:
    return lambda members, level: max(rule(members, level) for rule in rules)


def _beta_rule(p: Array, draws: NullDraws) -> Rule:
    def rule(members: Array, level: float) -> int:
        size, below = len(members), allowed_below(level, draws.size)
        if below < draws.ties:
            return size
        columns, curves = np.sort(members), Curves.of("beta", size, None)
        lambda_ = Pivots(draws, curves, columns, draws.histogram(columns), below).quantile()
        inside = np.searchsorted(np.sort(p[members]), safe_thresholds(curves, lambda_))
        return int((size - inside + np.arange(size)).min())

    return rule


def reference_family(
    regions: RegionsLike,
    zetas: PerRegion,
    hypotheses: int | Sequence[Hashable] | pd.Index,
    *,
    alpha: float = 0.05,
    pvalues: PValues | None = None,
    time_limit: float = TIME_LIMIT,
) -> ThresholdFamily | FixedFamily:
    """A family of your own: region k holds at most `zetas[k]` true nulls.

    You vouch that all the caps hold together with probability 1 − `alpha`.

    Parameters
    ----------
    regions
        The regions, as in `regional`.
    zetas
        The most true nulls that each region holds.
    hypotheses
        The number of hypotheses, or their labels.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.
    pvalues
        P-values that serve only to rank, for `envelope`, `select` and plots.
    time_limit
        The seconds that the solver may take for each query, if the regions overlap.

    Returns
    -------
    ReferenceFamily
        Of the class that is quickest for these regions.

    See Also
    --------
    regional : Finds the caps from p-values.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.reference_family([[0, 1], [1, 2], [0, 2]], [1, 1, 1], 3).v_star([0, 1, 2])
    1
    """
    alpha, time_limit = check_level(alpha), check_positive(time_limit, "time_limit")
    if isinstance(hypotheses, str) or not isinstance(hypotheses, Sized):
        known = Hypotheses(check_count(hypotheses, "hypotheses"))
    else:
        known = Hypotheses(len(hypotheses), pd.Index(hypotheses, copy=True, tupleize_cols=False))
    if pvalues is not None:
        ranked = tested_hypotheses(aligned(pvalues, known.labels, "pvalues"), None)
        if ranked.n != known.n:
            raise InputError(f"pvalues has {ranked.n:,} entries for {known.n:,} hypotheses")
        known = replace(ranked, labels=known.labels)
    laid = as_regions(regions, known, lenient=False)
    caps = check_whole_numbers(_in_region_order(zetas, laid, "zetas"), "zetas")
    if caps.shape != (len(laid),):
        raise InputError(f"zetas needs one value for each region ({len(laid)}); got {caps.shape}")
    guarantee = Guarantee(
        alpha,
        f"{len(laid):,} regions with given caps",
        "the given caps all hold together at this level, which whoever made them vouches for",
    )
    return fixed_family(known, guarantee, laid, caps, Nesting.find(laid, known.n), time_limit)
