"""Calibrating the parameter λ of a template on draws from the null, and learning a template."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from posthoc._checks import check_count, check_significance_level
from posthoc._errors import quote_examples, warn
from posthoc._inputs import Seed
from posthoc._remedies import option
from posthoc.calibration._drawing import check_calibratable_test, null_draws
from posthoc.calibration._solution import CalibrationSolution, DrawOptions, calibrate_thresholds
from posthoc.calibration._split import (
    calibrate_each_contrast,
    guarantee_for_contrast,
    joint_guarantee_of_contrasts,
    separate_contrast_tests,
)
from posthoc.calibration._templates import LearnedTemplate, Template, ThresholdCurves
from posthoc.families import (
    Guarantee,
    SplitFamily,
    ThresholdFamily,
    attach_thresholds_at_other_levels,
    threshold_family,
)
from posthoc.hypotheses import Hypotheses, prepare_hypotheses_for_method
from posthoc.stats import PermutationNull, TestResult, name_and_assumption_of, null_distribution_of

if TYPE_CHECKING:
    from distributed import Client

# With more ranks than this and no `k_max`, the Beta template gets a warning. It is a judgement.
_MAX_BETA_RANKS = 1000


class _CalibrateKeywords(TypedDict, total=False):
    """The keywords of `calibrate` that have no bearing on the type of its result."""

    template: str | Template
    k_max: int | None
    n_permutations: int
    permutations: ArrayLike | None
    step_down: bool
    rng: Seed
    n_jobs: int | None
    client: Client | None
    progress: bool


@overload
def calibrate(
    test: TestResult,
    alpha: float = ...,
    *,
    split: Literal[False] = ...,
    **options: Unpack[_CalibrateKeywords],
) -> ThresholdFamily: ...


@overload
def calibrate(
    test: TestResult, alpha: float = ..., *, split: bool, **options: Unpack[_CalibrateKeywords]
) -> ThresholdFamily | SplitFamily: ...


def calibrate(
    test: TestResult,
    alpha: float = 0.05,
    *,
    template: str | Template = "linear",
    k_max: int | None = None,
    n_permutations: int = 1000,
    permutations: ArrayLike | None = None,
    step_down: bool = True,
    split: bool = False,
    rng: Seed = None,
    n_jobs: int | None = None,
    client: Client | None = None,
    progress: bool = False,
) -> ThresholdFamily | SplitFamily:
    """Fit thresholds to the dependence in the data: R_k = {p < t_k(λ)}, with ζ_k = k − 1.

    Each of B draws from the null, the observed data among them, has the pivot min_k t_k⁻¹(p_(k)); λ
    is the (⌊αB⌋ + 1)-th smallest. The guarantee rests on the test's `assumption`, and on choosing
    α, the template and `k_max` before looking at the data.

    Parameters
    ----------
    test
        The result of `two_sample`, `one_sample`, `correlation`, `linear_model`, `read_test`,
        `stored_null` or `known_null`, or a discrete test.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.
    template
        The shape of the thresholds. "linear" is λk/m. "balanced" is λk³/(m(k + 3)²), which
        certifies more in long lists and less in small sets. It may also be "beta", a
        `ShiftedTemplate`, a `LearnedTemplate`, or your own `Template`.
    k_max
        The number of thresholds, by default m. The Beta template needs far fewer.
    n_permutations
        The number of draws, B. If the design has no more permutations than this, all of them are
        used. So are all the draws of `stored_null`.
    permutations
        The draws themselves, one a row, the identity first. A row π relabels as `groups[π]`; for
        `one_sample` it holds signs. They must be uniform draws or a whole group.
    step_down
        Drop the hypotheses under t_1 and calibrate again, until no more drop. The bootstrap of
        `spreads="unequal"` always takes a single step.
    split
        Calibrate each of c contrasts alone, at α/c. That usually certifies more than pooling them,
        and it also serves contrasts on different samples. `by_contrast` then gives each one's
        `lambda_` and `thresholds`.
    rng
        A seed, a NumPy Generator or None. The result's `seed` repeats the run.
    n_jobs
        The number of threads, by default one for each core. The result does not depend on it.
    client
        A Dask `distributed.Client` to run on instead.
    progress
        Show a bar on standard error.

    Returns
    -------
    ThresholdFamily
        With its `lambda_` and `thresholds`. It holds nothing of X, nor of the test.

    See Also
    --------
    closed_testing : Needs only p-values.
    effect_bounds : Certifies directions and sizes.

    References
    ----------
    Blanchard, Neuvial and Roquain (2021), section 5.

    Examples
    --------
    >>> import posthoc as ph
    >>> study = ph.simulate.two_groups(m=500, rng=0)
    >>> family = ph.calibrate(ph.two_sample(study.X, study.groups), alpha=0.1, rng=0)
    >>> 0 < family.bound(study.is_signal).min_true <= int(study.is_signal.sum())
    True
    """
    alpha, test = check_significance_level(alpha), check_calibratable_test(test, "calibrate", split)
    hypotheses = prepare_hypotheses_for_method(test, "permutation")
    curves = ThresholdCurves.from_template(template, hypotheses.m, k_max)
    if template == "beta" and k_max is None and hypotheses.m > _MAX_BETA_RANKS:
        warn(
            f"the Beta template on all {hypotheses.m:,} ranks is slow, and on correlated data "
            f"gives a lambda near 0, which discovers nothing. Plan a {option('k_max')} "
            f"of tens or hundreds, or {option('template', 'balanced')}"
        )
    step_down = step_down and hypotheses.origin.test != "bootstrap"  # its proof is for one step
    draw_options = DrawOptions(n_permutations, permutations, rng, n_jobs, client, progress)
    step_name = "step-down" if step_down else "single-step"
    if split and separate_contrast_tests(test):
        per_contrast = list(
            calibrate_each_contrast(
                test, hypotheses, alpha, template, k_max, draw_options, step_down=step_down
            )
        )
        method_prefix = f"{step_name} calibration of the {per_contrast[0][1]}"
        joint_guarantee = joint_guarantee_of_contrasts(
            test,
            alpha,
            method_prefix,
            [contrast_solution for _, _, contrast_solution in per_contrast],
        )
        parts = [
            _threshold_family_from_solution(
                part,
                guarantee_for_contrast(joint_guarantee, hypotheses, contrast_solution),
                contrast_solution,
            )
            for part, _, contrast_solution in per_contrast
        ]
        return SplitFamily(hypotheses, joint_guarantee, parts)
    solution = calibrate_thresholds(test, alpha, curves, draw_options, step_down=step_down)
    if solution.too_few_draws_message:
        warn(solution.too_few_draws_message)
    elif not solution.thresholds.any():
        reason = _explain_zero_lambda(test, hypotheses, alpha)
        warn(f"lambda is 0, so nothing can be discovered: {reason}")
    name, assumption = name_and_assumption_of(test)
    method = f"{step_name} calibration of the {curves} on the {name}"
    guarantee = Guarantee(
        alpha, method, assumption, solution.seed, solution.n_draws, solution.lambda_, "drawn"
    )
    return _threshold_family_from_solution(hypotheses, guarantee, solution)


def _threshold_family_from_solution(
    hypotheses: Hypotheses, guarantee: Guarantee, solution: CalibrationSolution
) -> ThresholdFamily:
    """Return the reference family of a calibration's thresholds.

    It also carries the thresholds at the error levels that point estimates use.
    """
    family = threshold_family(hypotheses, guarantee, solution.thresholds, strict=True)
    return attach_thresholds_at_other_levels(family, solution.other_levels)


def _explain_zero_lambda(test: TestResult, hypotheses: Hypotheses, alpha: float) -> str:
    """Return the likely reason that calibration gave λ = 0, with a remedy, for a warning."""
    null = null_distribution_of(test)
    rows = (
        null.hypotheses_constant_under_some_draw(hypotheses)
        if isinstance(null, PermutationNull)
        else np.empty(0, int)
    )
    if len(rows):
        return (
            f"some permutations make {len(rows):,} hypotheses "
            f"({quote_examples(hypotheses.labels_at(rows))}) constant in both groups, which gives "
            "p = 0. Filter out rows with so few distinct values beforehand, as log_cpm does for "
            "low counts, or use a moderated test"
        )
    return (
        f"more than {alpha:g} of the draws are extreme for this template. Plan a smaller "
        f"{option('k_max')}, or the linear template"
    )


def learn_template(
    training: TestResult,
    *,
    k_max: int = 1000,
    n_permutations: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    client: Client | None = None,
) -> LearnedTemplate:
    """Learn a template: t_k(λ) is the λ-quantile of the k-th smallest null p-value.

    Learning on the study's own data voids the guarantee.

    Parameters
    ----------
    training
        A test on **separate** data, which are like the study's in their dependence and their number
        of hypotheses.
    k_max
        The number of thresholds.
    n_permutations
        The number of null draws to learn from.
    rng
        A seed, a NumPy Generator, or None for a new seed.
    n_jobs
        The number of threads, by default one for each core. The result does not depend on it.
    client
        A Dask `distributed.Client` to run on instead.

    Returns
    -------
    LearnedTemplate
        For `calibrate` on other data; `save` keeps it.

    Examples
    --------
    >>> import posthoc as ph
    >>> pilot = ph.simulate.two_groups(m=300, signal=0, rng=1)
    >>> ph.learn_template(ph.two_sample(pilot.X, pilot.groups), k_max=50, rng=0).k_max
    50
    """
    training = check_calibratable_test(training, "learn_template")
    hypotheses = prepare_hypotheses_for_method(training, None)
    k_max = min(check_count(k_max, "k_max"), hypotheses.m)
    draws = null_draws(
        training, check_count(n_permutations, "n_permutations", 2), None, rng, n_jobs, client
    )
    smallest = draws.smallest_pvalues_per_draw(np.flatnonzero(hypotheses.is_tested), k_max)
    if draws.size > 1:
        smallest = smallest[1:]  # the observed labels carry the training data's signal
    # Sort each rank's p-values across the draws, which gives its quantiles: ranks × draws.
    return LearnedTemplate(np.ascontiguousarray(np.sort(smallest, axis=0).T), hypotheses.m)
