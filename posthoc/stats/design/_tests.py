"""The tests of a formula's contrasts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from posthoc._checks import ALTERNATIVES, check_choice
from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats
from posthoc.samples import Matrix, less_null_value, merged_rows, one_signed, value_caveats
from posthoc.stats._groups import BlockFlips, Group, SignFlips
from posthoc.stats._linear import model_caveats, model_origin
from posthoc.stats._moderation import Prior, fit_prior
from posthoc.stats._test import Permuted, TestResult, run_test
from posthoc.stats.design._draws import groups_of
from posthoc.stats.design._fits import Fit
from posthoc.stats.screens._smith import SmithScreen


def contrast_tests(
    matrix: Matrix,
    fits: Sequence[Fit],
    alternative: str,
    moderate: str | None,
    null_value: float | None,
) -> dict[str, TestResult]:
    """`null_value` is what an intercept is tested against."""
    check_choice(alternative, option("alternative"), ALTERNATIVES)
    for fit in fits:
        if fit.model.n_tested > 1 and alternative != "two-sided":
            raise InputError(
                f"the contrast {fit.name!r} is an F test, which has no side; compare two levels, "
                f"or leave out {option('alternative')}"
            )
    tests, matrices, priors = {}, {b"": matrix}, {}
    for fit, group in zip(fits, groups_of(fits, alternative == "two-sided"), strict=True):
        rows = b"" if fit.units is None else fit.units.tobytes()
        if fit.units is not None and rows not in matrices:
            matrices[rows] = _means(matrix, fit.units, fit)
        # Contrasts on the same rows share their residuals, and so their prior, unless each has
        # an error of its own.
        residuals = fit.name if fit.is_swapped else rows
        if moderate is not None and residuals not in priors:
            priors[residuals] = fit_prior(matrices[rows], fit.model, moderate)
        named = fit if len(fits) == 1 else replace(fit, name="each contrast")
        prior = priors.get(residuals)
        tests[fit.name] = _test(matrices[rows], named, group, alternative, prior, null_value)
    return tests


def _means(matrix: Matrix, units: Array, fit: Fit) -> Matrix:
    assert fit.subjects is not None
    # The values are judged as they came, since their means hide what they are.
    caveats = (*matrix.caveats, *(value_caveats(matrix) if fit.model.has_constant else ()))
    means = merged_rows(matrix, units, fit.subjects, "subject", mean=True)
    return replace(means, kind="log", caveats=caveats)


def _test(
    matrix: Matrix,
    fit: Fit,
    group: Group,
    alternative: str,
    prior: Prior | None,
    null_value: float | None,
) -> TestResult:
    model, data, words = fit.model, matrix, fit.words
    if null_value and not model.has_constant:
        data, words = less_null_value(matrix, null_value), f"{words}, less {null_value:g}"
        prior = prior and prior.moved(-null_value)

    def examine() -> Caveats:
        is_against_zero = not model.has_constant and null_value is None
        caveats = model_caveats(matrix, model, alternative, prior)
        return caveats + (one_signed(matrix) if is_against_zero else ())

    name = f"linear model {'t' if model.n_tested == 1 else 'F'} test of {fit.name}"
    assumption = _assumption(fit, group)
    if prior is not None:
        name, assumption = prior.worded(name, assumption)
    origin = model_origin(model, prior)
    if origin.test == "t" and isinstance(group, SignFlips) and model.has_constant:
        origin = origin._replace(test="covariates")  # to a flip, the constant is one
    screen = partial(SmithScreen, model=model, alternative=alternative, prior=prior)
    return run_test(
        Permuted(data, group, screen),
        model.effect_weights,
        name=f"{name} ({alternative})",
        assumption=assumption,
        alternative=alternative,
        is_t=model.n_tested == 1,
        origin=origin,
        contrast=words,
        examine=examine,
    )


def _assumption(fit: Fit, group: Group) -> str:
    rows = "samples" if fit.subjects is None else "subjects' means"
    errors = f"exchangeable between {rows}" + " within each block" * bool(np.any(fit.model.blocks))
    if isinstance(group, SignFlips | BlockFlips):
        rows = "blocks" if isinstance(group, BlockFlips) else rows
        errors = f"independent between {rows} and symmetric about 0"
    return (
        f"the linear model is right and its errors are {errors}; with other terms in the model, "
        "the guarantee of Smith's scheme is asymptotic (approximate in small samples)"
    )
