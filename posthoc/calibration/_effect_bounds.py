"""Thresholds that hold for the errors of all estimates, and so for signs and sizes."""

from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc._checks import check_choice, check_level
from posthoc._errors import InputError, warn
from posthoc._inputs import PValues, Seed
from posthoc._remedies import option
from posthoc.calibration._drawing import check_test
from posthoc.calibration._inequalities import (
    ANY_DEPENDENCE,
    POSITIVE_DEPENDENCE,
    hommel_scales,
    linear_thresholds,
)
from posthoc.calibration._solution import Drawing, solve
from posthoc.calibration._templates import Curves, Template
from posthoc.families import ESTIMATE_LEVEL, EffectBounds, Guarantee
from posthoc.hypotheses import StandardErrors, hypotheses_from, table_errors, tested_hypotheses
from posthoc.stats import TestResult, without_faint, wording_of

_KEEPS_SHAPE = "the errors of the estimates keep their law whatever the true effects are"
_NO_ERRORS = (
    "it needs a t test, a table of results with effects, or a z or t map; a family or bare "
    "p-values have no standard errors"
)


class _Drawing(TypedDict, total=False):
    template: str | Template
    k_max: int | None
    n_permutations: int
    permutations: ArrayLike | None
    step_down: bool
    rng: Seed
    n_jobs: int | None
    client: Any
    progress: bool


def effect_bounds(
    p: PValues, alpha: float = 0.05, *, method: str = "simes", **calibration: Unpack[_Drawing]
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
    method
        "simes" (αk/m), "hommel" (for any dependence), or for a test "calibrate": on the data less
        their fitted effects.
    **calibration
        For "calibrate", the keywords of `calibrate`. It always takes a single step.

    Returns
    -------
    EffectBounds
        Ask it for the family `beyond` a size, or the `size_of` a set.

    Examples
    --------
    >>> import posthoc as ph
    >>> study = ph.simulate.two_groups(m=500, effect=2, correlation=0, rng=0)
    >>> effects = effect_bounds(ph.two_sample(study.X, study.groups))
    >>> 0 < effects.beyond(1, "up").bound(range(500)).min_true <= 50
    True
    """
    alpha = check_level(alpha)
    check_choice(method, option("method"), ("simes", "hommel", "calibrate"))
    known = _Drawing.__optional_keys__ if method == "calibrate" else ()
    if odd := [name for name in calibration if name not in known]:
        raise InputError(f"effect_bounds has no option {odd[0]!r} with {option('method', method)}")
    errors = errors_of(p)
    if isinstance(errors, str):
        raise InputError(f"no sign or size can be certified: {errors}")
    if isinstance(p, TestResult):
        errors = without_faint(p, errors)
    if method == "calibrate":
        return _calibrated(check_test(p, option("method", method)), errors, alpha, **calibration)
    hypotheses = tested_hypotheses(p)
    m, name, assumption = hypotheses.m, "the Simes inequality", POSITIVE_DEPENDENCE
    scale: float = m
    if method == "hommel":
        scale, name, assumption = hommel_scales(m)[-1], "Hommel's inequality", ANY_DEPENDENCE
    made = Guarantee(alpha, name, f"{_KEEPS_SHAPE}, and {assumption}")
    return EffectBounds(hypotheses, errors, made, linear_thresholds(alpha, m, scale), None)


def errors_of(p: PValues) -> StandardErrors | str:
    """The standard errors, or why there are none."""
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
    **drawing: Any,
) -> EffectBounds:
    if step_down:
        raise InputError(
            "step-down sets aside hypotheses whose errors still count for sizes; leave it out"
        )
    hypotheses = tested_hypotheses(test, "permutation")
    curves = Curves.of(template, hypotheses.m, k_max)
    found = solve(test, alpha, curves, Drawing(**drawing), of_errors=True)
    lambda_, thresholds = found.lambda_, found.thresholds
    if found.too_few:  # the true errors are one of the draws, and might be the most extreme
        warn(found.too_few)
        lambda_, thresholds = 0.0, np.zeros_like(thresholds)
    name, assumption = wording_of(test)
    is_resampled = hypotheses.origin.test == "bootstrap"
    method = f"single-step calibration of the {curves} on the {name}"
    if not is_resampled:
        method += ", less its fitted effects"
    made = Guarantee(
        alpha,
        method,
        f"{_KEEPS_SHAPE}, and {assumption}",
        found.seed,
        found.size,
        lambda_,
        "drawn" if is_resampled else "residuals",
    )
    halves = found.ladder.at(ESTIMATE_LEVEL, thresholds * (alpha <= ESTIMATE_LEVEL))
    return EffectBounds(hypotheses, errors, made, thresholds, halves)
