"""Families of fixed regions, with caps from the data or from the user."""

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
    check_level,
    check_positive,
    check_weights,
    check_whole_numbers,
)
from posthoc._errors import InputError, warn
from posthoc._inputs import PerRegion, PValues, RegionsLike, Seed
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.calibration._calibrated_regions import calibrate_regions
from posthoc.calibration._caveats import correlated_neighbours, selected_regions
from posthoc.calibration._drawing import all_draws, check_test
from posthoc.calibration._pivots import allowed_below
from posthoc.calibration._solution import DrawOptions, too_few_draws
from posthoc.calibration._zeta_rules import ZETA_RULES, RuleInput, ZetaFunction, custom_rule
from posthoc.families import (
    TIME_LIMIT,
    CalibratedRegionFamily,
    FixedFamily,
    Guarantee,
    Nesting,
    ThresholdFamily,
    fixed_family,
    remade_by,
)
from posthoc.hypotheses import Hypotheses, Regions, aligned, as_regions, tested_hypotheses
from posthoc.stats import wording_of

if TYPE_CHECKING:
    from distributed import Client

CALIBRATED = "calibrated"  # it takes all the regions together, so it is none of the `ZETA_RULES`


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
    n_jobs: int | None = None,
    client: Client | None = None,
    progress: bool = False,
) -> ThresholdFamily | FixedFamily | CalibratedRegionFamily:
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
    alpha, time_limit = check_level(alpha), check_positive(time_limit, "time_limit")
    drawing = DrawOptions(n_permutations, permutations, rng, n_jobs, client, progress)
    if not callable(zeta) and check_choice(zeta, "zeta", [*ZETA_RULES, CALIBRATED]) == CALIBRATED:
        if weights is not None or markov_t is not None:
            raise InputError("calibrated regions share one lambda, and take no weights or markov_t")
        test = check_test(p, option("zeta", CALIBRATED))
        return calibrate_regions(test, *_laid_out(test, regions, True), alpha, drawing)
    rule = custom_rule(zeta) if callable(zeta) else ZETA_RULES[zeta]
    hypotheses, laid = _laid_out(p, regions, rule.permutes)
    nesting = Nesting.find(laid, hypotheses.n)
    twin = _twins(laid) if nesting is None else nesting.twin
    levels = _levels(alpha, twin, _in_region_order(weights, laid, "weights"))
    used = np.flatnonzero(levels)
    given = RuleInput(hypotheses.p, levels[used], markov_t)
    method = f"the {rule.title} rule on {len(used):,} regions"
    if rule.assumption is None:
        test = check_test(p, option("zeta", str(zeta)))
        draws, *others = all_draws(test, n_permutations, permutations, rng, n_jobs, client)
        if allowed_below(levels.max(), draws.size) < draws.ties:
            warn(too_few_draws(draws, levels.max(), "level for each region (alpha/K)"))
        given = replace(given, draws=(draws, *others))
        assumption = wording_of(test)[1]
        guarantee = Guarantee(alpha, method, assumption, draws.seed, draws.size, way="drawn")
    elif rule.needs_independence:
        guarantee = Guarantee(alpha, method, rule.assumption, way="independent")
    else:
        guarantee = Guarantee(alpha, method, rule.assumption)
    zetas = _zetas_by(rule.prepare(given), laid, twin, levels)
    caveats = selected_regions(hypotheses, laid, zetas)
    if rule.needs_independence:
        caveats += correlated_neighbours(hypotheses, f"the {rule.title} rule", laid)
    hypotheses = hypotheses.with_caveats(*caveats)
    family = fixed_family(hypotheses, guarantee, laid, zetas, nesting, time_limit)
    if callable(zeta) or rule.permutes:  # a family keeps neither the user's function nor the draws
        return family

    def remake(level: float) -> ThresholdFamily | FixedFamily:
        scaled = levels / alpha * level
        again = _zetas_by(rule.prepare(replace(given, levels=scaled[used])), laid, twin, scaled)
        made = replace(guarantee, alpha=level)
        return fixed_family(hypotheses, made, laid, again, nesting, time_limit)

    return remade_by(remake, family)


def _laid_out(p: PValues, regions: RegionsLike, permutes: bool) -> tuple[Hypotheses, Regions]:
    """Check the p-values and the regions, and return the regions as positions among them."""
    hypotheses = tested_hypotheses(p, "permutation" if permutes else "alone")
    if any(caveat.scope == "regions" for caveat in hypotheses.caveats):
        raise InputError(
            f"fixed regions cannot be used with {option('n_tests')}: the absent tests have no "
            "place, so the regions would hold only the hits. Use the full table, or no regions"
        )
    return hypotheses, as_regions(regions, hypotheses, lenient=True)


def _zetas_by(rule: ZetaFunction, regions: Regions, twin: Array, levels: Array) -> Array:
    """Return each region's ζ. A region at level 0 gets its size, or the ζ of its twin."""
    zetas, used = regions.sizes, np.flatnonzero(levels)
    zetas[used] = [rule(regions[k], levels[k]) for k in used.tolist()]
    return np.where(twin < 0, 0, zetas[twin])


def _twins(regions: Regions) -> Array:
    """Return, for each region, the number of the first that equals it, or -1 if it is empty."""
    first: dict[bytes, int] = {b"": -1}
    keys = (np.sort(regions[k]).tobytes() for k in range(len(regions)))
    return np.array([first.setdefault(key, k) for k, key in enumerate(keys)])


def _in_region_order(values: Any, regions: Regions, argument: str) -> Any:
    """Return one value for each region, in their order. Named values are matched by name."""
    if regions.names is None:
        return aligned(values, None, argument, "regions")
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), pd.Index(list(values), tupleize_cols=False))
    return aligned(values, pd.Index(regions.names, tupleize_cols=False), argument, "regions")


def _levels(alpha: float, twin: Array, weights: PerRegion | None) -> Array:
    """Share α among the regions by weight. One that is empty or repeats another gets level 0."""
    given = np.ones(len(twin)) if weights is None else check_weights(weights, len(twin), "region")
    shares = np.zeros(len(twin))
    np.maximum.at(shares, twin[twin >= 0], given[twin >= 0])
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
