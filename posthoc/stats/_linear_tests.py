"""The one fit: the tests of contrasts in linear models, however they were asked for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from posthoc._checks import ALTERNATIVES, check_choice
from posthoc._errors import InputError, muted, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import BLOCKS_IGNORED, Caveats, Origin
from posthoc.samples import (
    MANY_LEVELS,
    Matrix,
    Model,
    broken_prior,
    faint_caveats,
    less_null_value,
    merged_rows,
    noise_caveats,
    one_signed,
    sample_caveats,
    sample_weights,
    value_caveats,
)
from posthoc.stats._groups import BlockFlips, Group, Relabellings, SignFlips
from posthoc.stats._moderation import Prior, prior_of, residual_variances
from posthoc.stats._pseudoreplication import (
    averaged_subjects,
    lone_subject,
    uncorrected_f,
    unlike_visits,
)
from posthoc.stats._test import Permuted, TestResult, run_test, with_own_draws
from posthoc.stats._ties import sparse_tails
from posthoc.stats.design._draws import groups_of
from posthoc.stats.design._fits import FREEDMAN_LANE, SMITH, Fit
from posthoc.stats.design._subjects import sphericity_of
from posthoc.stats.screens._base import Screen
from posthoc.stats.screens._freedman_lane import ModelScreen
from posthoc.stats.screens._gaps import GapScreen
from posthoc.stats.screens._smith import SmithScreen
from posthoc.stats.screens._weighted import Weighted, WeightedScreen

SPREADS = ("equal", "unequal", "weighted")
_FLIPS_FROM = 16  # samples in a contrast


def contrast_tests(
    matrix: Matrix,
    fits: Sequence[Fit],
    alternative: str,
    moderate: str | None = None,
    null_value: float | None = None,
    are_all: bool = True,
) -> dict[str, TestResult]:
    """Test the contrast of each fit on every column, and return the tests by contrast name.

    `null_value` is what an intercept is tested against. `are_all` says that `fits` holds every
    contrast that was asked for. Only then is a lone contrast named in its test's wording.
    """
    check_choice(alternative, option("alternative"), ALTERNATIVES)
    if alternative != "two-sided" and any(fit.model.n_tested > 1 for fit in fits):
        raise InputError(
            f"{option('alternative')} must be two-sided for an F test, which has no direction; "
            "compare two levels, or leave it out"
        )
    if matrix.tests_gaps:  # Freedman-Lane would move residuals into the gaps
        fits = [replace(fit, scheme=SMITH) for fit in fits]
    tests, priors = {}, dict[object, Prior]()
    for fit, group in zip(fits, groups_of(fits, alternative == "two-sided"), strict=True):
        rows = rows_of(fit, matrix)
        fit = _with_sphericity(rows, fit, moderate)
        weights = sample_weights(rows, fit.model) if fit.is_weighted else None
        # Contrasts on the same rows share their residuals, and so their prior, unless each has
        # an error or weights of its own.
        residuals = fit.name if fit.model.swaps_subjects or fit.is_weighted else fit.rows_key
        if moderate is not None and residuals not in priors:
            priors[residuals] = prior_of(rows, fit.model, weights, moderate)
        prior = priors.get(residuals)
        of = fit.name if len(fits) == 1 and are_all else "each contrast"
        fitted = partial(
            linear_test, rows, fit, weights=weights, prior=prior, null_value=null_value
        )
        test = fitted(group, alternative, _wording(fit, of, group, prior))
        own = groups_of([fit], alternative == "two-sided")[0]
        if type(own) is type(group):
            tests[fit.name] = with_own_draws(test, own)
        else:  # as for a slope beside a mean, which alone is permuted and not flipped
            with muted():
                alone = fitted(own, alternative, _wording(fit, of, own, prior))
            tests[fit.name] = with_own_draws(test, alone)
    return tests


def _with_sphericity(matrix: Matrix, fit: Fit, moderate: str | None) -> Fit:
    """Return the fit with a Greenhouse-Geisser correction, if its F test within subjects needs one.

    A test that is to be calibrated needs none, since permuting many subjects holds the level
    without it.
    """
    model = fit.model
    is_for_closed_form = model.blocks.max() + 1 < MANY_LEVELS or moderate in ("capped", "cautious")
    if not (model.swaps_subjects and model.n_tested > 1 and is_for_closed_form):
        return fit
    return replace(fit, model=replace(model, sphericity=sphericity_of(matrix, model)))


def rows_of(fit: Fit, matrix: Matrix) -> Matrix:
    """Return the data for a fit: the samples, or their means for a contrast between subjects."""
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
    wording: tuple[str, str],
    weights: Array | None,
    prior: Prior | None = None,
    null_value: float | None = None,
) -> TestResult:
    """Run the t or F test of one contrast on every column, with `group` for its null draws.

    `wording` is the test's name and its assumption, and `weights` has a weight for each sample.
    """
    model, data, words, (name, assumption) = fit.model, matrix, fit.words, wording
    if null_value and not model.has_constant:
        data, words = less_null_value(matrix, null_value), f"{words}, less {null_value:g}"
        prior = prior and prior.moved(-null_value)

    def examine() -> Caveats:
        caveats = averaged_subjects(matrix, fit) + unlike_visits(matrix, fit) + lone_subject(model)
        caveats += _model_caveats(matrix, fit, alternative, prior) + uncorrected_f(matrix, model)
        if isinstance(group, Relabellings) and (group.blocks != model.blocks).any():
            caveats = (BLOCKS_IGNORED, *caveats)
        if not model.has_constant:
            caveats += faint_caveats(matrix) + (one_signed(matrix) if null_value is None else ())
        return caveats

    null = _null(data, fit, group, alternative, weights, prior)
    if weights is not None:
        name = f"{name}, by weighted least squares"
        assumption += "; each sample's weight, the inverse of its noise, is held fixed"
        if null.also_flips:
            assumption += "; λ is the smaller of those from permutations and from sign flips"
    if model.sphericity != 1:
        name += f", corrected for sphericity by Greenhouse-Geisser (ε = {model.sphericity:.2f})"
    if matrix.tests_gaps:
        assumption += "; each hypothesis is tested on the samples that have a value for it"
    return run_test(
        null,
        null.weights,
        name=f"{name} ({alternative})",
        assumption=assumption,
        alternative=alternative,
        is_t=model.n_tested == 1,
        origin=_origin(fit, group, prior),
        contrast=words,
        examine=examine,
    )


def _null(
    matrix: Matrix, fit: Fit, group: Group, side: str, weights: Array | None, prior: Prior | None
) -> Permuted:
    """Return the permutation null of a fit, with the screen that suits its weights and gaps."""
    model, effect = fit.model, fit.model.effect_weights
    if weights is None and not matrix.tests_gaps:
        is_smith = fit.scheme_with(is_moderated=prior is not None) == SMITH
        plain = SmithScreen if is_smith else ModelScreen
        return Permuted(
            matrix, group, partial(plain, model=model, alternative=side, prior=prior), effect
        )
    weighted = Weighted.of(model, np.ones(matrix.shape[0]) if weights is None else weights)
    screen: Callable[..., Screen] = WeightedScreen
    if matrix.tests_gaps:
        df = residual_variances(matrix, model, weights)[2].astype(int)
        # Where the contrast cannot be estimated, its degrees of freedom went to the residuals.
        least = max(df.min(initial=model.df) - model.n_tested, 1)
        screen = partial(GapScreen, degrees=range(least, model.df + 1))
    return Permuted(
        matrix,
        group,
        partial(screen, model=weighted, alternative=side, prior=prior),
        weighted.scaled.effect_weights,
        regressor=None if effect is None else effect / (effect @ effect),
        sample_weights=weights,
        also_flips=weights is not None and isinstance(group, Relabellings) and _can_flip(model),
    )


def _can_flip(model: Model) -> bool:
    """Return whether a weighted test should be calibrated under sign flips too.

    Enough samples must enter the contrast, because flips of a few would cost half the bounds.
    """
    if model.has_subjects:  # permuting within a pair flips it already
        return False
    tested, groups = model.basis[: model.n_tested], model.groups
    enters = np.abs(tested).max(axis=0) > 1e-9
    if model.n_tested == 1 and groups is not None and not model.is_slope:
        # A group that is not compared enters through the covariates alone, and sums to 0.
        is_compared = np.abs(np.bincount(groups, tested[0])) > 1e-9
        enters &= is_compared[groups] if is_compared.any() else True
    return int(enters.sum()) >= _FLIPS_FROM


def _model_caveats(matrix: Matrix, fit: Fit, alternative: str, prior: Prior | None) -> Caveats:
    """Check the samples, their noise, the prior and ties for this fit, and return the caveats."""
    model = fit.model
    caveats = sample_caveats(matrix, model) + (broken_prior(matrix) if prior else ())
    if model.groups is None:
        return caveats
    if model.n_tested > 1 and 1 in model.group_sizes:
        note(
            "a level has one sample: any outlier that a permutation puts there looks like an "
            "effect, which can cost most of the bounds. Consider leaving it out beforehand"
        )
    if not fit.is_weighted:
        caveats += noise_caveats(matrix, model)
    if model.effect_weights is not None:
        caveats += sparse_tails(matrix, model.effect_weights, alternative, model.df)
    return caveats


def _origin(fit: Fit, group: Group, prior: Prior | None) -> Origin:
    model = fit.model
    if fit.is_weighted:
        return Origin("weighted", model.layout)
    if prior is not None:
        return Origin(prior.test, model.layout)
    # To a sign flip, the constant is a covariate too.
    is_adjusted = model.has_covariates or (isinstance(group, SignFlips) and model.has_constant)
    return Origin("covariates" if is_adjusted else "t", model.layout)


def _wording(fit: Fit, of: str, group: Group, prior: Prior | None) -> tuple[str, str]:
    """Return the test's name and its assumption. `of` names the contrast."""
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


def with_spreads(fit: Fit, spreads: str) -> Fit:
    """Return the fit, weighted unless `spreads` is "equal".

    "unequal" means the bootstrap only for two plain groups. Here it means weighted.
    """
    is_equal = check_choice(spreads, option("spreads"), SPREADS) == "equal"
    return fit if is_equal else fit.weighted()
