"""One calibration for the thresholds inside all fixed regions, for counts and for signs."""

from dataclasses import replace
from typing import Any

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError, warn
from posthoc._inputs import RegionsLike
from posthoc._types import Array
from posthoc.calibration._caveats import chosen_regions
from posthoc.calibration._effect_bounds import (
    bounds_on_errors,
    for_errors,
    required_errors,
    solve_on_errors,
)
from posthoc.calibration._solution import DrawOptions, Solution, solve
from posthoc.calibration._templates import Curves, RegionalTemplate, Template
from posthoc.families import (
    ESTIMATE_LEVEL,
    CalibratedRegionFamily,
    Guarantee,
    RegionalEffects,
    calibrated_region_family,
    remade_by,
)
from posthoc.hypotheses import Caveats, Hypotheses, Regions, as_regions, tested_hypotheses
from posthoc.stats import TestResult, wording_of

_FIXED_IN_ADVANCE = "the regions were fixed before the results were seen"


def calibrate_regions(
    test: TestResult, hypotheses: Hypotheses, regions: Regions, alpha: float, drawing: DrawOptions
) -> CalibratedRegionFamily:
    """Return the family with calibrated thresholds inside each of the regions."""
    maximal, guarantee, found = _solve_within(test, hypotheses, regions, alpha, drawing)
    holders, other_levels, thresholds = (
        maximal.inverted(hypotheses.n),
        found.other_levels,
        found.thresholds,
    )
    hypotheses = hypotheses.with_caveats(*_caveats(hypotheses, regions, thresholds))

    def at_level(level: float) -> CalibratedRegionFamily:
        made = replace(guarantee, alpha=level, lambda_=None)
        raised = other_levels.at(level, thresholds * (alpha <= level))
        return calibrated_region_family(hypotheses, made, holders, raised)

    return remade_by(at_level, calibrated_region_family(hypotheses, guarantee, holders, thresholds))


def _caveats(hypotheses: Hypotheses, regions: Regions, thresholds: Array) -> Caveats:
    """Warn of regions that seem to have been chosen from the results."""
    caps = kernels.nested.caps_from_thresholds(hypotheses.p, thresholds, 0)
    offsets = np.append(0, np.cumsum(regions.sizes))
    zetas = kernels.nested.max_false(caps[regions.flat()], offsets)
    return chosen_regions(hypotheses, regions, zetas)


def regional_effects(
    test: TestResult,
    regions: RegionsLike,
    alpha: float,
    template: str | Template,
    k_max: int | None,
    caveats: Caveats = (),
    **keywords: Any,
) -> RegionalEffects:
    """Return bounds on signs and sizes, by the template and by the regions at α/2 each.

    `caveats` are those of the regions' own family. The `keywords` are the fields of `DrawOptions`.
    """
    errors = required_errors(test)
    hypotheses = tested_hypotheses(test, "permutation").with_caveats(*caveats)
    drawing, level = DrawOptions(**keywords), alpha / 2
    outer = solve_on_errors(test, level, Curves.of(template, hypotheses.m, k_max), drawing)
    laid = as_regions(regions, hypotheses, lenient=True)
    maximal, made, found = _solve_within(test, hypotheses, laid, level, drawing, of_errors=True)
    overall = bounds_on_errors(hypotheses, errors, *outer, ESTIMATE_LEVEL / 2)
    made = for_errors(made, hypotheses)
    within = bounds_on_errors(hypotheses, errors, made, found, ESTIMATE_LEVEL / 2)
    return RegionalEffects(overall, within, maximal)


def _solve_within(
    test: TestResult,
    hypotheses: Hypotheses,
    regions: Regions,
    alpha: float,
    drawing: DrawOptions,
    of_errors: bool = False,
) -> tuple[Regions, Guarantee, Solution]:
    """Return the regions that lie in no other, and the guarantee and solution for their thresholds.

    A region inside another has the same thresholds and fewer members, so it changes neither λ nor
    any bound.
    """
    maximal = regions.maximal(hypotheses.n)
    if len(maximal) == 0:
        raise InputError("regions holds no region with a tested hypothesis")
    curves = Curves(RegionalTemplate(), hypotheses.m, int(maximal.sizes.max()))
    found = solve(test, alpha, curves, drawing, of_errors=of_errors, regions=maximal)
    if found.too_few:
        warn(found.too_few)
    elif found.lambda_ == 0:
        warn(
            f"lambda is 0, so nothing can be discovered: more than {alpha:g} of the draws give "
            "p = 0 in some region. Filter out rows with very few distinct values beforehand, or "
            "use a moderated test"
        )
    (name, assumption), count = wording_of(test), np.count_nonzero(regions.sizes)
    where = "one fixed region" if count == 1 else f"each of {count:,} fixed regions"
    method = f"single-step calibration of thresholds inside {where} on the {name}"
    assumption = f"{assumption}; and {_FIXED_IN_ADVANCE}"
    made = Guarantee(alpha, method, assumption, found.seed, found.size, found.lambda_, "drawn")
    return maximal, made, found
