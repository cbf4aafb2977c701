"""Families of fixed regions, whose limits ζ on true nulls come from the data or the user."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc._checks import (
    check_choice,
    check_count,
    check_count_array,
    check_positive,
    check_significance_level,
    check_weights,
)
from posthoc._errors import InputError, warn
from posthoc._inputs import PerRegion, PValues, RegionsLike, Seed
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.calibration._calibrated_regions import calibrate_region_family
from posthoc.calibration._caveats import (
    warn_if_neighbours_correlate,
    warn_if_regions_follow_ranking,
)
from posthoc.calibration._drawing import check_calibratable_test, required_null_draw_sets
from posthoc.calibration._pivots import n_violating_draws_allowed
from posthoc.calibration._solution import DrawOptions, describe_too_few_draws
from posthoc.calibration._zeta_rules import (
    ZETA_RULES,
    ZetaFunction,
    ZetaRuleInput,
    custom_zeta_rule,
)
from posthoc.families import (
    DEFAULT_SOLVER_SECONDS,
    CalibratedRegionFamily,
    FixedRegionFamily,
    Guarantee,
    RegionHierarchy,
    ThresholdFamily,
    attach_rebuilder_for_other_alphas,
    build_family_of_fixed_regions,
)
from posthoc.hypotheses import (
    Hypotheses,
    Regions,
    align_to_labels,
    prepare_hypotheses_for_method,
    resolve_regions,
)
from posthoc.stats import name_and_assumption_of

if TYPE_CHECKING:
    from distributed import Client

CALIBRATED_RULE = "calibrated"  # this rule takes all regions together, so is not in `ZETA_RULES`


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
    time_limit: float = DEFAULT_SOLVER_SECONDS,
    n_jobs: int | None = None,
    client: Client | None = None,
    progress: bool = False,
) -> ThresholdFamily | FixedRegionFamily | CalibratedRegionFamily:
    """Bound the true nulls inside fixed regions, such as pathways or brain areas, and interpolate.

    This finds weak signal that sits together. The regions must be chosen without the p-values.

    With `zeta="calibrated"`, every region gets the thresholds t_k = min(0.05, λk³/(500(k + 10)²)),
    and one λ is calibrated for them all. That holds for any dependence and any overlap, and it is
    the rule that helps on real data. The other rules bound each of K regions at level α/K.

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
        The rule. "calibrated" and "beta" permute, so `p` must be a test. "dkw" needs independent
        p-values, which real data seldom have. "holm" and "markov" hold under any dependence. It
        may also be a function of a region's p-values and level that returns an upper confidence
        bound on its true nulls.
    weights
        Each region's relative share of α; equal regions take the largest of theirs. Calibrated
        regions take no weights.
    markov_t
        The Markov rule's cut-off, under every region's level; by default its square.
    n_permutations
        The number of draws, for a rule that permutes.
    permutations
        The draws themselves, as in `calibrate`.
    rng
        A seed, a NumPy Generator, or None for a new seed.
    time_limit
        The seconds that the solver may take for each query, if the regions overlap. Calibrated
        regions need no solver.
    n_jobs
        The number of threads, by default one for each core. The result does not depend on it.
    client
        A Dask `distributed.Client` to permute on instead.
    progress
        Show a bar on standard error while the regions are calibrated.

    Returns
    -------
    ReferenceFamily
        A `CalibratedRegionFamily` with its `lambda_`. For the other rules it is of the class that
        is quickest for these regions, and has their `zetas`.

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
    >>> study = ph.simulate.two_groups(m=2000, signal=0.025, effect=0.8, rng=0)
    >>> test = ph.two_sample(study.X, study.groups)
    >>> regions = [range(start, start + 100) for start in range(0, 2000, 100)]
    >>> family = ph.regional(test, regions, zeta="calibrated", rng=0)
    >>> 0 < family.bound(range(100)).min_true <= 50
    True
    """
    alpha, time_limit = check_significance_level(alpha), check_positive(time_limit, "time_limit")
    draw_options = DrawOptions(n_permutations, permutations, rng, n_jobs, client, progress)
    if (
        not callable(zeta)
        and check_choice(zeta, "zeta", [*ZETA_RULES, CALIBRATED_RULE]) == CALIBRATED_RULE
    ):
        if weights is not None or markov_t is not None:
            raise InputError("calibrated regions share one lambda, and take no weights or markov_t")
        test = check_calibratable_test(p, option("zeta", CALIBRATED_RULE))
        return calibrate_region_family(
            test, *_check_pvalues_and_regions(test, regions, True), alpha, draw_options
        )
    rule = custom_zeta_rule(zeta) if callable(zeta) else ZETA_RULES[zeta]
    hypotheses, checked_regions = _check_pvalues_and_regions(p, regions, rule.needs_null_draws)
    nesting = RegionHierarchy.from_regions_if_forest(checked_regions, hypotheses.n)
    first_equal = (
        _first_equal_region_indices(checked_regions)
        if nesting is None
        else nesting.first_equal_region
    )
    levels = _split_alpha_among_regions(
        alpha, first_equal, _align_with_regions(weights, checked_regions, "weights")
    )
    used = np.flatnonzero(levels)
    rule_input = ZetaRuleInput(hypotheses.p, levels[used], markov_t)
    method = f"the {rule.title} rule on {len(used):,} regions"
    if rule.assumption is None:
        test = check_calibratable_test(p, option("zeta", str(zeta)))
        draws, *other_draws = required_null_draw_sets(
            test, n_permutations, permutations, rng, n_jobs, client
        )
        if n_violating_draws_allowed(levels.max(), draws.size) < draws.n_ties_with_observed:
            warn(describe_too_few_draws(draws, levels.max(), "level for each region (alpha/K)"))
        rule_input = replace(rule_input, draws=(draws, *other_draws))
        assumption = name_and_assumption_of(test)[1]
        guarantee = Guarantee(alpha, method, assumption, draws.seed, draws.size, way="drawn")
    elif rule.needs_independence:
        guarantee = Guarantee(alpha, method, rule.assumption, way="independent")
    else:
        guarantee = Guarantee(alpha, method, rule.assumption)
    zetas = _region_zetas_from_rule(rule.prepare(rule_input), checked_regions, first_equal, levels)
    caveats = warn_if_regions_follow_ranking(hypotheses, checked_regions, zetas)
    if rule.needs_independence:
        caveats += warn_if_neighbours_correlate(
            hypotheses, f"the {rule.title} rule", checked_regions
        )
    hypotheses = hypotheses.with_caveats(*caveats)
    family = build_family_of_fixed_regions(
        hypotheses, guarantee, checked_regions, zetas, nesting, time_limit
    )
    if (
        callable(zeta) or rule.needs_null_draws
    ):  # a family keeps neither the user's function nor the draws
        return family

    def family_at_level(level: float) -> ThresholdFamily | FixedRegionFamily:
        """Return the family at another level, with each region's share of it unchanged."""
        scaled = levels / alpha * level
        level_zetas = _region_zetas_from_rule(
            rule.prepare(replace(rule_input, levels=scaled[used])),
            checked_regions,
            first_equal,
            scaled,
        )
        level_guarantee = replace(guarantee, alpha=level)
        return build_family_of_fixed_regions(
            hypotheses, level_guarantee, checked_regions, level_zetas, nesting, time_limit
        )

    return attach_rebuilder_for_other_alphas(family_at_level, family)


def _check_pvalues_and_regions(
    p: PValues, regions: RegionsLike, permutes: bool
) -> tuple[Hypotheses, Regions]:
    """Check the p-values and regions, and return the hypotheses and the regions as positions."""
    hypotheses = prepare_hypotheses_for_method(p, "permutation" if permutes else "alone")
    if any(caveat.scope == "regions" for caveat in hypotheses.caveats):
        raise InputError(
            f"fixed regions cannot be used with {option('n_tests')}: the absent tests have "
            "no place, so the regions would hold only the hits. Use the full table, or no regions"
        )
    return hypotheses, resolve_regions(regions, hypotheses, lenient=True)


def _region_zetas_from_rule(
    rule: ZetaFunction, regions: Regions, first_equal: Array, levels: Array
) -> Array:
    """Return each region's bound ζ on its true nulls, by the `rule` at the region's level.

    `first_equal` gives the first region that equals each one, whose ζ it shares, or -1 for an empty
    region, whose ζ is 0. Any other region with a level of 0 gets its size.
    """
    zetas, used = regions.sizes, np.flatnonzero(levels)
    zetas[used] = [rule(regions[k], levels[k]) for k in used.tolist()]
    return np.where(first_equal < 0, 0, zetas[first_equal])


def _first_equal_region_indices(regions: Regions) -> Array:
    """Return, for each region, the number of the first that equals it, or -1 if it is empty."""
    first: dict[bytes, int] = {b"": -1}
    keys = (np.sort(regions[k]).tobytes() for k in range(len(regions)))
    return np.array([first.setdefault(key, k) for k, key in enumerate(keys)])


def _align_with_regions(values: Any, regions: Regions, argument: str) -> Any:
    """Return one value for each region, in their order. Named values are matched by name."""
    if regions.names is None:
        return align_to_labels(values, None, argument, "regions")
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), pd.Index(list(values), tupleize_cols=False))
    return align_to_labels(
        values, pd.Index(regions.names, tupleize_cols=False), argument, "regions"
    )


def _split_alpha_among_regions(
    alpha: float, first_equal: Array, weights: PerRegion | None
) -> Array:
    """Return each region's level: its share of α by weight, or 0 if it is empty or a repeat.

    `first_equal` gives the first region that equals each one, or -1 for an empty one.
    """
    region_weights = (
        np.ones(len(first_equal))
        if weights is None
        else check_weights(weights, len(first_equal), "region")
    )
    shares = np.zeros(len(first_equal))
    # Of equal regions, the first takes the largest of their weights.
    np.maximum.at(shares, first_equal[first_equal >= 0], region_weights[first_equal >= 0])
    if not shares.any():
        raise InputError("regions holds no region with a tested hypothesis and a positive weight")
    return alpha * shares / shares.sum()


def reference_family(
    regions: RegionsLike,
    zetas: PerRegion,
    hypotheses: int | Sequence[Hashable] | pd.Index,
    *,
    alpha: float = 0.05,
    pvalues: PValues | None = None,
    time_limit: float = DEFAULT_SOLVER_SECONDS,
) -> ThresholdFamily | FixedRegionFamily:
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
    alpha, time_limit = check_significance_level(alpha), check_positive(time_limit, "time_limit")
    if isinstance(hypotheses, str) or not isinstance(hypotheses, Sized):
        all_hypotheses = Hypotheses(check_count(hypotheses, "hypotheses"))
    else:
        all_hypotheses = Hypotheses(
            len(hypotheses), pd.Index(hypotheses, copy=True, tupleize_cols=False)
        )
    if pvalues is not None:
        ranked = prepare_hypotheses_for_method(
            align_to_labels(pvalues, all_hypotheses.labels, "pvalues"), None
        )
        if ranked.n != all_hypotheses.n:
            raise InputError(
                f"pvalues has {ranked.n:,} entries for {all_hypotheses.n:,} hypotheses"
            )
        all_hypotheses = replace(ranked, labels=all_hypotheses.labels)
    checked_regions = resolve_regions(regions, all_hypotheses, lenient=False)
    caps = check_count_array(_align_with_regions(zetas, checked_regions, "zetas"), "zetas")
    if caps.shape != (len(checked_regions),):
        raise InputError(
            f"zetas needs one value for each region ({len(checked_regions)}); got {caps.shape}"
        )
    guarantee = Guarantee(
        alpha,
        f"{len(checked_regions):,} regions with given caps",
        "the given caps all hold together at this level, which whoever made them vouches for",
    )
    return build_family_of_fixed_regions(
        all_hypotheses,
        guarantee,
        checked_regions,
        caps,
        RegionHierarchy.from_regions_if_forest(checked_regions, all_hypotheses.n),
        time_limit,
    )
