"""Thresholds that hold for the errors of all estimates, and so for signs and sizes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc._checks import check_choice, check_level
from posthoc._errors import InputError, warn
from posthoc._inputs import PValues, Seed
from posthoc._remedies import option
from posthoc.calibration._drawing import check_test
from posthoc.calibration._inequalities import HOMMEL, Inequality, simes_with
from posthoc.calibration._solution import DrawOptions, Solution, solve
from posthoc.calibration._split import contrasts_alone, of_part, solve_each, split_guarantee
from posthoc.calibration._templates import Curves, Template
from posthoc.families import ESTIMATE_LEVEL, EffectBounds, Guarantee, SplitEffects
from posthoc.hypotheses import (
    Hypotheses,
    StandardErrors,
    hypotheses_from,
    parts_of,
    spans_of,
    table_errors,
    tested_hypotheses,
)
from posthoc.stats import TestResult, without_faint, wording_of

ERRORS_KEEP_THEIR_LAW = "the errors of the estimates keep their law whatever the true effects are"
_NO_ERRORS = (
    "it needs a t test, a table of results with effects, or a z or t map; a family or bare "
    "p-values have no standard errors"
)


class _CalibrationKeywords(TypedDict, total=False):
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
    **calibration: Unpack[_CalibrationKeywords],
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
    alpha = check_level(alpha)
    check_choice(method, option("method"), ("simes", "hommel", "calibrate"))
    known = {
        "calibrate": _CalibrationKeywords.__optional_keys__,
        "simes": ["template"],
        "hommel": [],
    }[method]
    if odd := [name for name in calibration if name not in known]:
        raise InputError(f"effect_bounds has no option {odd[0]!r} with {option('method', method)}")
    if method == "calibrate":
        errors = required_errors(p)
        test = check_test(p, option("method", method), calibration.get("split", False))
        return _calibrated(test, errors, alpha, **calibration)
    template = calibration.get("template", "linear")
    return effects_by(HOMMEL if method == "hommel" else simes_with(template), p, alpha)


def effects_by(inequality: Inequality, p: PValues, alpha: float) -> EffectBounds:
    """Return bounds on signs and sizes from the thresholds of a closed-form inequality."""
    errors, hypotheses = required_errors(p), tested_hypotheses(p)
    whole = inequality.guarantee(check_level(alpha), hypotheses)
    whole = replace(whole, assumption=f"{ERRORS_KEEP_THEIR_LAW}, and {whole.assumption}")
    count = inequality.splits(hypotheses)

    def bounds(own: Hypotheses, span: slice, made: Guarantee) -> EffectBounds:
        thresholds, halves = inequality.thresholds(alpha / max(count, 1), own.m), None
        if inequality.way != "closed":
            halves = inequality.thresholds(ESTIMATE_LEVEL / max(count, 1), own.m)
        return EffectBounds(own, errors.take(span), made, thresholds, halves)

    if not count:
        return bounds(hypotheses, slice(None), whole)
    made, spans = replace(whole, among=hypotheses.m), spans_of(hypotheses)
    parts = [bounds(part, spans[name], made) for name, part in parts_of(hypotheses).items()]
    return SplitEffects(hypotheses, errors, whole, parts)


def required_errors(p: PValues) -> StandardErrors:
    """Return the standard errors, or raise `InputError` with the reason that there are none."""
    errors = errors_of(p)
    if isinstance(errors, str):
        raise InputError(f"no sign or size can be certified: {errors}")
    return without_faint(p, errors) if isinstance(p, TestResult) else errors


def errors_of(p: PValues) -> StandardErrors | str:
    """Return the standard errors, or a message that says why there are none."""
    if isinstance(p, pd.DataFrame) and "pvalue" in p:
        return table_errors(p)
    return hypotheses_from(p).errors or _NO_ERRORS


def _calibrated(
    test: TestResult,
    errors: StandardErrors,
    alpha: float,
    *,
    template: str | Template = "linear",
    k_max: int | None = None,
    step_down: bool = False,
    split: bool = False,
    **drawing: Any,
) -> EffectBounds:
    """Return bounds on effects from a single-step calibration on the residuals."""
    if step_down:
        raise InputError(
            "step-down sets aside hypotheses whose errors still count for sizes; leave it out"
        )
    hypotheses = tested_hypotheses(test, "permutation")
    if split and contrasts_alone(test):
        return _split(test, hypotheses, errors, alpha, template, k_max, DrawOptions(**drawing))
    curves = Curves.of(template, hypotheses.m, k_max)
    made, found = solve_on_errors(test, alpha, curves, DrawOptions(**drawing))
    return bounds_on_errors(hypotheses, errors, made, found)


def solve_on_errors(
    test: TestResult, alpha: float, curves: Curves, drawing: DrawOptions
) -> tuple[Guarantee, Solution]:
    """Calibrate a template in a single step on the data less their fitted effects."""
    found = solve(test, alpha, curves, drawing, of_errors=True)
    if found.too_few:
        warn(found.too_few)
    name, assumption = wording_of(test)
    method = f"single-step calibration of the {curves} on the {name}"
    made = Guarantee(alpha, method, assumption, found.seed, found.size, found.lambda_, "drawn")
    return for_errors(made, hypotheses_from(test)), found


def _split(
    test: TestResult,
    hypotheses: Hypotheses,
    errors: StandardErrors,
    alpha: float,
    template: str | Template,
    k_max: int | None,
    drawing: DrawOptions,
) -> EffectBounds:
    """Return bounds on effects with each of c contrasts calibrated alone, at α/c."""
    each = list(solve_each(test, hypotheses, alpha, template, k_max, drawing, of_errors=True))
    start = f"single-step calibration of the {each[0][1]}"
    whole = split_guarantee(test, alpha, start, [own for _, _, own in each])
    whole = for_errors(whole, hypotheses)
    parts = [
        bounds_on_errors(part, errors.take(span), of_part(whole, hypotheses, own), own)
        for (part, _, own), span in zip(each, spans_of(hypotheses).values(), strict=True)
    ]
    return SplitEffects(hypotheses, errors, whole, parts)


def for_errors(made: Guarantee, hypotheses: Hypotheses) -> Guarantee:
    """Return the guarantee, reworded for a calibration on the errors of the estimates."""
    made = replace(made, assumption=f"{ERRORS_KEEP_THEIR_LAW}, and {made.assumption}")
    if hypotheses.origin.test == "bootstrap":  # it resamples residuals already
        return made
    return replace(made, method=f"{made.method}, less its fitted effects", way="residuals")


def bounds_on_errors(
    hypotheses: Hypotheses,
    errors: StandardErrors,
    made: Guarantee,
    found: Solution,
    estimate_level: float = ESTIMATE_LEVEL,
) -> EffectBounds:
    """Return the bounds on effects that a calibration on the errors gives."""
    thresholds = found.thresholds
    if found.too_few:  # the true errors are one of the draws, and might be the most extreme
        made, thresholds = replace(made, lambda_=0.0), np.zeros_like(thresholds)
    halves = found.other_levels.at(estimate_level, thresholds * (made.alpha <= estimate_level))
    return EffectBounds(hypotheses, errors, made, thresholds, halves)
