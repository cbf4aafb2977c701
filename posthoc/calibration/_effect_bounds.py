"""Bounds on the signs and sizes of effects, from thresholds on the errors of all estimates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc._checks import check_choice, check_significance_level
from posthoc._errors import InputError, warn
from posthoc._inputs import PValues, Seed
from posthoc._remedies import option
from posthoc.calibration._drawing import check_calibratable_test
from posthoc.calibration._inequalities import HOMMEL, Inequality, simes_inequality_for_template
from posthoc.calibration._solution import CalibrationSolution, DrawOptions, calibrate_thresholds
from posthoc.calibration._split import (
    calibrate_each_contrast,
    guarantee_for_contrast,
    joint_guarantee_of_contrasts,
    separate_contrast_tests,
)
from posthoc.calibration._templates import Template, ThresholdCurves
from posthoc.families import ESTIMATE_LEVEL, EffectBounds, Guarantee, SplitEffects
from posthoc.hypotheses import (
    EstimatesWithStandardErrors,
    Hypotheses,
    hypotheses_by_contrast,
    hypotheses_from,
    prepare_hypotheses_for_method,
    slices_by_contrast,
    table_standard_errors_or_reason,
)
from posthoc.stats import TestResult, infinite_errors_at_faint_voxels, name_and_assumption_of

SHIFT_INVARIANT_ERRORS_ASSUMPTION = (
    "the errors of the estimates keep their law whatever the true effects are"
)
_NO_STANDARD_ERRORS_MESSAGE = (
    "it needs a t test, a table of results with effects, or a z or t map; a family or bare "
    "p-values have no standard errors"
)


class _ForwardedCalibrationKeywords(TypedDict, total=False):
    """The keywords that `effect_bounds` passes on to a calibration."""

    template: str | Template
    k_max: int | None
    n_permutations: int
    permutations: ArrayLike | None
    step_down: bool
    split: bool
    rng: Seed
    n_jobs: int | None
    client: Any
    progress: bool


def effect_bounds(
    p: PValues,
    alpha: float = 0.05,
    *,
    method: str = "simes",
    **calibration: Unpack[_ForwardedCalibrationKeywords],
) -> EffectBounds:
    """Certify the direction and the size of effects, for all sets, sizes and sides at once.

    For every hypothesis, whatever its true effect θ, q = 2 P(T > |θ̂ − θ| / se) is a null p-value.
    Single-step thresholds t_k for m nulls then hold on the q: fewer than k lie under t_k. A member
    that is not beyond a size has a p-value for that size no smaller than its q, so the same
    thresholds bound those that are. Closed testing and step-down would not hold here.

    Parameters
    ----------
    p
        A t test or t contrast; a table from `read_results`, or one with the columns `pvalue`,
        `effect` and maybe `se` or `t`; or a statistic map. Rank tests, F tests and tests against a
        threshold are refused. Of subjects' maps, the places whose values are under a tenth of the
        typical size, as outside the brain, are in no claim.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.
    method
        "simes" uses the thresholds αk/m, and "hommel" those that hold under any dependence. For a
        test, "calibrate" fits them to the data less their fitted effects.
    **calibration
        For "calibrate", the keywords of `calibrate`. It always takes a single step. For "simes",
        the `template` of `simes`.

    Returns
    -------
    EffectBounds
        Ask it for the family `beyond` a size, or the `size_of` a set.

    See Also
    --------
    posthoc.plot.sizes : Draws the certified count against the size.

    Examples
    --------
    >>> import posthoc as ph
    >>> study = ph.simulate.two_groups(m=500, effect=2, correlation=0, rng=0)
    >>> effects = ph.effect_bounds(ph.two_sample(study.X, study.groups))
    >>> 0 < effects.beyond(1, "up").bound(range(500)).min_true <= 50
    True
    """
    alpha = check_significance_level(alpha)
    check_choice(method, option("method"), ("simes", "hommel", "calibrate"))
    allowed_options = {
        "calibrate": _ForwardedCalibrationKeywords.__optional_keys__,
        "simes": ["template"],
        "hommel": [],
    }[method]
    if unknown := [name for name in calibration if name not in allowed_options]:
        raise InputError(
            f"effect_bounds has no option {unknown[0]!r} with {option('method', method)}"
        )
    if method == "calibrate":
        errors = require_standard_errors(p)
        test = check_calibratable_test(p, option("method", method), calibration.get("split", False))
        return _calibrate_effect_bounds(test, errors, alpha, **calibration)
    template = calibration.get("template", "linear")
    return effect_bounds_from_inequality(
        HOMMEL if method == "hommel" else simes_inequality_for_template(template), p, alpha
    )


def effect_bounds_from_inequality(inequality: Inequality, p: PValues, alpha: float) -> EffectBounds:
    """Return bounds on signs and sizes from the thresholds of a closed-form inequality."""
    errors, hypotheses = require_standard_errors(p), prepare_hypotheses_for_method(p)
    joint_guarantee = inequality.guarantee(check_significance_level(alpha), hypotheses)
    joint_guarantee = replace(
        joint_guarantee,
        assumption=f"{SHIFT_INVARIANT_ERRORS_ASSUMPTION}, and {joint_guarantee.assumption}",
    )
    n_splits = inequality.n_contrasts_dividing_alpha(hypotheses)

    def build_bounds(
        part_hypotheses: Hypotheses, span: slice, guarantee: Guarantee
    ) -> EffectBounds:
        """Return the effect bounds of one contrast, or of all hypotheses together.

        `span` is the slice of all the hypotheses that `part_hypotheses` covers.
        """
        thresholds, estimate_thresholds = (
            inequality.thresholds(alpha / max(n_splits, 1), part_hypotheses.m),
            None,
        )
        if inequality.kind != "closed":
            estimate_thresholds = inequality.thresholds(
                ESTIMATE_LEVEL / max(n_splits, 1), part_hypotheses.m
            )
        return EffectBounds(
            part_hypotheses, errors.take(span), guarantee, thresholds, estimate_thresholds
        )

    if not n_splits:
        return build_bounds(hypotheses, slice(None), joint_guarantee)
    guarantee, spans = replace(joint_guarantee, among=hypotheses.m), slices_by_contrast(hypotheses)
    parts = [
        build_bounds(part, spans[name], guarantee)
        for name, part in hypotheses_by_contrast(hypotheses).items()
    ]
    return SplitEffects(hypotheses, errors, joint_guarantee, parts)


def require_standard_errors(p: PValues) -> EstimatesWithStandardErrors:
    """Return the standard errors, or raise `InputError` with the reason that there are none.

    A test's standard errors are made infinite at voxels whose values are all near 0.
    """
    errors = standard_errors_or_reason(p)
    if isinstance(errors, str):
        raise InputError(f"no sign or size can be certified: {errors}")
    return infinite_errors_at_faint_voxels(p, errors) if isinstance(p, TestResult) else errors


def standard_errors_or_reason(p: PValues) -> EstimatesWithStandardErrors | str:
    """Return the standard errors, or a message that says why there are none."""
    if isinstance(p, pd.DataFrame) and "pvalue" in p:
        return table_standard_errors_or_reason(p)
    return hypotheses_from(p).errors or _NO_STANDARD_ERRORS_MESSAGE


def _calibrate_effect_bounds(
    test: TestResult,
    errors: EstimatesWithStandardErrors,
    alpha: float,
    *,
    template: str | Template = "linear",
    k_max: int | None = None,
    step_down: bool = False,
    split: bool = False,
    **draw_options: Any,
) -> EffectBounds:
    """Return bounds on effects from a single-step calibration on the residuals."""
    if step_down:
        raise InputError(
            "step-down sets aside hypotheses whose errors still count for sizes; leave it out"
        )
    hypotheses = prepare_hypotheses_for_method(test, "permutation")
    if split and separate_contrast_tests(test):
        return _calibrate_effects_by_contrast(
            test, hypotheses, errors, alpha, template, k_max, DrawOptions(**draw_options)
        )
    curves = ThresholdCurves.from_template(template, hypotheses.m, k_max)
    guarantee, solution = calibrate_on_residuals(test, alpha, curves, DrawOptions(**draw_options))
    return effect_bounds_from_solution(hypotheses, errors, guarantee, solution)


def calibrate_on_residuals(
    test: TestResult, alpha: float, curves: ThresholdCurves, draw_options: DrawOptions
) -> tuple[Guarantee, CalibrationSolution]:
    """Calibrate a template in a single step on the data less their fitted effects.

    Return the guarantee and the solution. Warn if the draws are too few for any discovery.
    """
    solution = calibrate_thresholds(test, alpha, curves, draw_options, of_errors=True)
    if solution.too_few_draws_message:
        warn(solution.too_few_draws_message)
    name, assumption = name_and_assumption_of(test)
    method = f"single-step calibration of the {curves} on the {name}"
    guarantee = Guarantee(
        alpha, method, assumption, solution.seed, solution.n_draws, solution.lambda_, "drawn"
    )
    return reword_guarantee_for_residuals(guarantee, hypotheses_from(test)), solution


def _calibrate_effects_by_contrast(
    test: TestResult,
    hypotheses: Hypotheses,
    errors: EstimatesWithStandardErrors,
    alpha: float,
    template: str | Template,
    k_max: int | None,
    draw_options: DrawOptions,
) -> EffectBounds:
    """Return bounds on effects with each of c contrasts calibrated alone, at α/c."""
    per_contrast = list(
        calibrate_each_contrast(
            test, hypotheses, alpha, template, k_max, draw_options, of_errors=True
        )
    )
    method_prefix = f"single-step calibration of the {per_contrast[0][1]}"
    joint_guarantee = joint_guarantee_of_contrasts(
        test, alpha, method_prefix, [solution for _, _, solution in per_contrast]
    )
    joint_guarantee = reword_guarantee_for_residuals(joint_guarantee, hypotheses)
    parts = [
        effect_bounds_from_solution(
            part,
            errors.take(span),
            guarantee_for_contrast(joint_guarantee, hypotheses, solution),
            solution,
        )
        for (part, _, solution), span in zip(
            per_contrast, slices_by_contrast(hypotheses).values(), strict=True
        )
    ]
    return SplitEffects(hypotheses, errors, joint_guarantee, parts)


def reword_guarantee_for_residuals(guarantee: Guarantee, hypotheses: Hypotheses) -> Guarantee:
    """Return the guarantee of a calibration that was made on the data less their fitted effects.

    It gains the assumption that the errors do not depend on the true effects. Its method then says
    that the effects were removed, unless the test is a bootstrap.
    """
    guarantee = replace(
        guarantee, assumption=f"{SHIFT_INVARIANT_ERRORS_ASSUMPTION}, and {guarantee.assumption}"
    )
    if hypotheses.origin.test == "bootstrap":  # it resamples residuals already
        return guarantee
    return replace(
        guarantee, method=f"{guarantee.method}, less its fitted effects", way="residuals"
    )


def effect_bounds_from_solution(
    hypotheses: Hypotheses,
    errors: EstimatesWithStandardErrors,
    guarantee: Guarantee,
    solution: CalibrationSolution,
    estimate_level: float = ESTIMATE_LEVEL,
) -> EffectBounds:
    """Return bounds on signs and sizes from thresholds that were calibrated on the residuals.

    If the draws were too few for any discovery, the thresholds are set to 0. Those at the error
    level `estimate_level` are kept too, to give point estimates beside the bounds.
    """
    thresholds = solution.thresholds
    if (
        solution.too_few_draws_message
    ):  # the true errors are one of the draws, and might be the most extreme
        guarantee, thresholds = replace(guarantee, lambda_=0.0), np.zeros_like(thresholds)
    estimate_thresholds = solution.other_levels.max_with_stored_thresholds(
        estimate_level, thresholds * (guarantee.alpha <= estimate_level)
    )
    return EffectBounds(hypotheses, errors, guarantee, thresholds, estimate_thresholds)
