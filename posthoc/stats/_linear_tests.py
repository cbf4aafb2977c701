"""The one fit: the tests of contrasts in linear models, however they were asked for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from posthoc._checks import ALTERNATIVES, check_choice
from posthoc._errors import InputError, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import BLOCKS_IGNORED, Caveats, Origin
from posthoc.samples import (
    Matrix,
    Model,
    broken_prior,
    less_null_value,
    merged_rows,
    one_signed,
    sample_caveats,
    unequal_spreads,
    value_caveats,
)
from posthoc.stats._groups import BlockFlips, Group, Relabellings, SignFlips
from posthoc.stats._moderation import Prior, fit_prior
from posthoc.stats._pseudoreplication import averaged_subjects
from posthoc.stats._test import Permuted, TestResult, run_test
from posthoc.stats._ties import sparse_tails
from posthoc.stats.design._draws import groups_of
from posthoc.stats.design._fits import FREEDMAN_LANE, SMITH, Fit
from posthoc.stats.screens._freedman_lane import ModelScreen
from posthoc.stats.screens._smith import SmithScreen


def contrast_tests(
    matrix: Matrix,
    fits: Sequence[Fit],
    alternative: str,
    moderate: str | None = None,
    null_value: float | None = None,
) -> dict[str, TestResult]:
    """`null_value` is what an intercept is tested against."""
    check_choice(alternative, option("alternative"), ALTERNATIVES)
    if alternative != "two-sided" and any(fit.model.n_tested > 1 for fit in fits):
        raise InputError(
            f"{option('alternative')} must be two-sided for an F test, which has no direction; "
            "compare two levels, or leave it out"
        )
    tests, priors = {}, {}
    for fit, group in zip(fits, groups_of(fits, alternative == "two-sided"), strict=True):
        rows = _rows_of(fit, matrix)
        # Contrasts on the same rows share their residuals, and so their prior, unless each has
        # an error of its own.
        residuals = fit.name if fit.is_swapped else fit.rows_key
        if moderate is not None and residuals not in priors:
            priors[residuals] = fit_prior(rows, fit.model, moderate)
        prior = priors.get(residuals)
        wording = _wording(fit, fit.name if len(fits) == 1 else "each contrast", group, prior)
        tests[fit.name] = linear_test(rows, fit, group, alternative, prior, null_value, wording)
    return tests


def _rows_of(fit: Fit, matrix: Matrix) -> Matrix:
    """The samples, or for a contrast between subjects their means."""
    if fit.units is None or fit.subjects is None:
        return matrix
    # The values are judged as they came, since their means hide what they are.
    caveats = (*matrix.caveats, *(value_caveats(matrix) if fit.model.has_constant else ()))
    means = merged_rows(matrix, fit.units, fit.subjects, "subject", mean=True)
    return replace(means, kind="log", caveats=caveats)


def linear_test(
    matrix: Matrix,
    fit: Fit,
    group: Group,
    alternative: str,
    prior: Prior | None,
    null_value: float | None,
    wording: tuple[str, str],
) -> TestResult:
    """`wording` is the test's name and its assumption."""
    model, data, words = fit.model, matrix, fit.words
    if null_value and not model.has_constant:
        data, words = less_null_value(matrix, null_value), f"{words}, less {null_value:g}"
        prior = prior and prior.moved(-null_value)

    def examine() -> Caveats:
        caveats = averaged_subjects(matrix, fit) + _model_caveats(matrix, model, alternative, prior)
        if isinstance(group, Relabellings) and (group.blocks != model.blocks).any():
            caveats = (BLOCKS_IGNORED, *caveats)
        is_against_zero = not model.has_constant and null_value is None
        return caveats + (one_signed(matrix) if is_against_zero else ())

    scheme = fit.scheme_with(is_moderated=prior is not None)
    name, assumption = wording
    screen = SmithScreen if scheme == SMITH else ModelScreen
    return run_test(
        Permuted(data, group, partial(screen, model=model, alternative=alternative, prior=prior)),
        model.effect_weights,
        name=f"{name} ({alternative})",
        assumption=assumption,
        alternative=alternative,
        is_t=model.n_tested == 1,
        origin=_origin(model, group, prior),
        contrast=words,
        examine=examine,
    )


def _model_caveats(matrix: Matrix, model: Model, alternative: str, prior: Prior | None) -> Caveats:
    caveats = sample_caveats(matrix, model) + (broken_prior(matrix) if prior else ())
    if model.groups is None:
        return caveats
    if model.n_tested > 1 and 1 in model.group_sizes:
        note(
            "a level has one sample: any outlier that a permutation puts there looks like an "
            "effect, which can cost most of the bounds. Consider leaving it out beforehand"
        )
    caveats += unequal_spreads(matrix, model.groups, model)
    if model.effect_weights is not None:
        caveats += sparse_tails(matrix, model.effect_weights, alternative, model.df)
    return caveats


def _origin(model: Model, group: Group, prior: Prior | None) -> Origin:
    if prior is not None:
        return Origin("cautious" if prior.is_cautious else "moderated", model.layout)
    # To a sign flip, the constant is a covariate too.
    is_adjusted = model.has_covariates or (isinstance(group, SignFlips) and model.has_constant)
    return Origin("covariates" if is_adjusted else "t", model.layout)


def _wording(fit: Fit, of: str, group: Group, prior: Prior | None) -> tuple[str, str]:
    """The test's name and its assumption."""
    name = f"linear model {'t' if fit.model.n_tested == 1 else 'F'} test"
    if of:
        name += f" of {of}"
    rows = "samples" if fit.subjects is None else "subjects' means"
    errors, within = f"exchangeable between {rows}", ""
    if fit.scheme == FREEDMAN_LANE:
        whose = "Smith's" if prior else FREEDMAN_LANE
        scheme = f"the guarantee of {whose} permutation"
        within = in_blocks_words(fit.model.blocks)
    else:
        scheme = "with other terms in the model, the guarantee of Smith's scheme"
        if isinstance(group, SignFlips | BlockFlips):
            rows = "blocks" if isinstance(group, BlockFlips) else rows
            errors = f"independent between {rows} and symmetric about 0"
        elif fit.model.blocks.any():
            errors += " within each block"
    assumption = (
        f"the linear model is right and its errors are {errors}; {scheme} is asymptotic "
        "(approximate in small samples)"
    )
    if prior is not None:
        name, assumption = prior.worded(name, assumption)
    return name, assumption + within


def in_blocks_words(blocks: Array) -> str:
    return " (all of this within each block)" if blocks.any() else ""
