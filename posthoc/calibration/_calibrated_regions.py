"""One calibration for the thresholds inside all fixed regions, for counts and for signs."""

from dataclasses import replace
from typing import Any

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError, warn
from posthoc._inputs import RegionsLike
from posthoc._types import Array
from posthoc.calibration._caveats import warn_if_regions_chosen_from_results
from posthoc.calibration._effect_bounds import (
    calibrate_on_residuals,
    effect_bounds_from_solution,
    require_standard_errors,
    reword_guarantee_for_residuals,
)
from posthoc.calibration._solution import CalibrationSolution, DrawOptions, calibrate_thresholds
from posthoc.calibration._templates import RegionalTemplate, Template, ThresholdCurves
from posthoc.families import (
    ESTIMATE_LEVEL,
    CalibratedRegionFamily,
    Guarantee,
    RegionalEffects,
    attach_rebuilder_for_other_alphas,
    calibrated_region_family,
)
from posthoc.hypotheses import (
    Caveats,
    Hypotheses,
    Regions,
    prepare_hypotheses_for_method,
    resolve_regions,
)
from posthoc.stats import TestResult, name_and_assumption_of

_FIXED_IN_ADVANCE = "the regions were fixed before the results were seen"


def calibrate_region_family(
    test: TestResult,
    hypotheses: Hypotheses,
    regions: Regions,
    alpha: float,
    draw_options: DrawOptions,
) -> CalibratedRegionFamily:
    """Calibrate one set of thresholds to hold inside every region, and return their family.

    Warn if the regions seem to have been chosen from the results.
    """
    maximal, guarantee, solution = _calibrate_inside_regions(
        test, hypotheses, regions, alpha, draw_options
    )
    regions_by_hypothesis, other_levels, thresholds = (
        maximal.regions_by_hypothesis(hypotheses.n),
        solution.other_levels,
        solution.thresholds,
    )
    hypotheses = hypotheses.with_caveats(
        *_warn_if_regions_data_driven(hypotheses, regions, thresholds)
    )

    def family_at_level(level: float) -> CalibratedRegionFamily:
        """Return the family at another error level, without drawing from the null again."""
        level_guarantee = replace(guarantee, alpha=level, lambda_=None)
        # Thresholds that hold at α hold at any higher level too, but not at a lower one.
        level_thresholds = other_levels.max_with_stored_thresholds(
            level, thresholds * (alpha <= level)
        )
        return calibrated_region_family(
            hypotheses, level_guarantee, regions_by_hypothesis, level_thresholds
        )

    return attach_rebuilder_for_other_alphas(
        family_at_level,
        calibrated_region_family(hypotheses, guarantee, regions_by_hypothesis, thresholds),
    )


def _warn_if_regions_data_driven(
    hypotheses: Hypotheses, regions: Regions, thresholds: Array
) -> Caveats:
    """Warn of regions that seem to have been chosen from the results, and return the caveats."""
    caps = kernels.nested.least_zetas_from_thresholds(hypotheses.p, thresholds, 0)
    offsets = np.append(0, np.cumsum(regions.sizes))
    # Bound the true nulls of each region by its thresholds.
    zetas = kernels.nested.max_false(caps[regions.concatenated_members()], offsets)
    return warn_if_regions_chosen_from_results(hypotheses, regions, zetas)


def calibrate_regional_effect_bounds(
    test: TestResult,
    regions: RegionsLike,
    alpha: float,
    template: str | Template,
    k_max: int | None,
    caveats: Caveats = (),
    **keywords: Any,
) -> RegionalEffects:
    """Return bounds on the signs and sizes of effects, from two calibrations at α/2 each.

    One is of the `template` over all hypotheses, and the other of thresholds inside the `regions`.
    `caveats` are those of the regions' family. The `keywords` are the fields of `DrawOptions`.
    """
    errors = require_standard_errors(test)
    hypotheses = prepare_hypotheses_for_method(test, "permutation").with_caveats(*caveats)
    draw_options, level = DrawOptions(**keywords), alpha / 2
    template_calibration = calibrate_on_residuals(
        test, level, ThresholdCurves.from_template(template, hypotheses.m, k_max), draw_options
    )
    checked_regions = resolve_regions(regions, hypotheses, lenient=True)
    maximal, guarantee, solution = _calibrate_inside_regions(
        test, hypotheses, checked_regions, level, draw_options, of_errors=True
    )
    overall = effect_bounds_from_solution(
        hypotheses, errors, *template_calibration, ESTIMATE_LEVEL / 2
    )
    guarantee = reword_guarantee_for_residuals(guarantee, hypotheses)
    within = effect_bounds_from_solution(
        hypotheses, errors, guarantee, solution, ESTIMATE_LEVEL / 2
    )
    return RegionalEffects(overall, within, maximal)


def _calibrate_inside_regions(
    test: TestResult,
    hypotheses: Hypotheses,
    regions: Regions,
    alpha: float,
    draw_options: DrawOptions,
    of_errors: bool = False,
) -> tuple[Regions, Guarantee, CalibrationSolution]:
    """Calibrate one set of thresholds that holds inside every region.

    Return the regions that lie in no other, the guarantee, and the calibration's result. A region
    inside another changes neither λ nor any bound. With `of_errors`, the draws are of the data less
    their fitted effects. Warn if the draws are too few, or λ is 0.
    """
    maximal = regions.maximal_regions(hypotheses.n)
    if len(maximal) == 0:
        raise InputError("regions holds no region with a tested hypothesis")
    curves = ThresholdCurves(RegionalTemplate(), hypotheses.m, int(maximal.sizes.max()))
    solution = calibrate_thresholds(
        test, alpha, curves, draw_options, of_errors=of_errors, regions=maximal
    )
    if solution.too_few_draws_message:
        warn(solution.too_few_draws_message)
    elif solution.lambda_ == 0:
        warn(
            f"lambda is 0, so nothing can be discovered: more than {alpha:g} of the draws give "
            "p = 0 in some region. Filter out rows with very few distinct values beforehand, or "
            "use a moderated test"
        )
    (name, assumption), n_regions = name_and_assumption_of(test), np.count_nonzero(regions.sizes)
    region_phrase = "one fixed region" if n_regions == 1 else f"each of {n_regions:,} fixed regions"
    method = f"single-step calibration of thresholds inside {region_phrase} on the {name}"
    assumption = f"{assumption}; and {_FIXED_IN_ADVANCE}"
    guarantee = Guarantee(
        alpha, method, assumption, solution.seed, solution.n_draws, solution.lambda_, "drawn"
    )
    return maximal, guarantee, solution
