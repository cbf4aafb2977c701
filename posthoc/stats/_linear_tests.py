"""Tests of contrasts in linear models, whether they were given by a formula or by columns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from posthoc._checks import ALTERNATIVES, check_choice
from posthoc._errors import InputError, log_note, suppress_messages
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import BLOCKS_IGNORED, Caveats, PValueOrigin
from posthoc.samples import (
    MIN_LEVELS_OF_SUBJECTS,
    Matrix,
    Model,
    check_samples_for_caveats,
    estimate_sample_weights,
    merge_samples_by_code,
    subtract_null_value,
    warn_if_all_one_sign,
    warn_if_selected_by_variance,
    warn_of_faint_voxels,
    warn_of_noisy_hypotheses,
    warn_of_unequal_noise,
    warn_of_unnormalised_values,
)
from posthoc.stats._groups import BlockSignFlips, Relabellings, SignFlips, TransformationGroup
from posthoc.stats._moderation import (
    VariancePrior,
    fit_variance_prior,
    means_residual_variances_and_df,
)
from posthoc.stats._pseudoreplication import (
    sphericity_caveats,
    warn_if_averaging_over_subjects,
    warn_of_one_subject_group,
    warn_unless_exchangeable_within_blocks,
)
from posthoc.stats._test import (
    PermutationNull,
    TestResult,
    attach_standalone_test,
    run_test_on_all_hypotheses,
)
from posthoc.stats._ties import heavy_ties_caveats
from posthoc.stats.design._draws import permutation_groups_of
from posthoc.stats.design._fits import FREEDMAN_LANE, SMITH, ContrastFit
from posthoc.stats.design._subjects import greenhouse_geisser_epsilon
from posthoc.stats.screens._base import Screen
from posthoc.stats.screens._freedman_lane import LinearModelScreen
from posthoc.stats.screens._gaps import MissingValueScreen
from posthoc.stats.screens._smith import SmithScreen
from posthoc.stats.screens._weighted import WeightedModel, WeightedScreen

SPREADS_CHOICES = ("equal", "unequal", "weighted")
# A weighted test is calibrated under sign flips too if at least this many samples enter its
# contrast. In smaller designs, flips were measured to halve the bounds.
_MIN_SAMPLES_FOR_SIGN_FLIPS = 16


def run_contrast_tests(
    matrix: Matrix,
    fits: Sequence[ContrastFit],
    alternative: str,
    moderate: str | None = None,
    null_value: float | None = None,
    has_all_contrasts: bool = True,
) -> dict[str, TestResult]:
    """Test the contrast of each fit on every column, and return the tests by contrast name.

    `null_value` is what an intercept is tested against. `has_all_contrasts` says that `fits` holds
    every contrast of the analysis. Only then does the test of a single contrast carry that
    contrast's name.
    """
    check_choice(alternative, option("alternative"), ALTERNATIVES)
    if alternative != "two-sided" and any(fit.model.n_tested > 1 for fit in fits):
        raise InputError(
            f"{option('alternative')} must be two-sided for an F test, which has no "
            "direction; compare two levels, or leave it out"
        )
    if matrix.tests_gaps:  # Freedman-Lane would move residuals into the gaps
        fits = [replace(fit, scheme=SMITH) for fit in fits]
    tests, priors = {}, dict[object, VariancePrior]()
    for fit, group in zip(
        fits, permutation_groups_of(fits, alternative == "two-sided"), strict=True
    ):
        rows = samples_or_subject_means(fit, matrix)
        fit = _with_sphericity_correction_if_needed(rows, fit, moderate)
        weights = estimate_sample_weights(rows, fit.model) if fit.is_weighted else None
        # Contrasts on the same rows share their residuals, and so their prior, unless each has
        # its own error term or weights.
        prior_key = (
            fit.name if fit.model.swaps_subjects or fit.is_weighted else fit.subject_grouping_key
        )
        if moderate is not None and prior_key not in priors:
            priors[prior_key] = fit_variance_prior(rows, fit.model, weights, moderate)
        prior = priors.get(prior_key)
        contrast_name = fit.name if len(fits) == 1 and has_all_contrasts else "each contrast"
        run_under_group = partial(
            run_linear_test, rows, fit, weights=weights, prior=prior, null_value=null_value
        )
        wording = _describe_test_and_assumption(fit, contrast_name, group, prior)
        test = run_under_group(group, alternative, wording)
        # Calibrated alone, a contrast need not use the group that it shares with the others.
        standalone_group = permutation_groups_of([fit], alternative == "two-sided")[0]
        if type(standalone_group) is type(group):
            tests[fit.name] = attach_standalone_test(test, standalone_group)
        else:  # as for a slope beside a mean, which alone is permuted and not flipped
            with suppress_messages():
                wording = _describe_test_and_assumption(fit, contrast_name, standalone_group, prior)
                standalone_test = run_under_group(standalone_group, alternative, wording)
            tests[fit.name] = attach_standalone_test(test, standalone_test)
    return tests


def _with_sphericity_correction_if_needed(
    matrix: Matrix, fit: ContrastFit, moderate: str | None
) -> ContrastFit:
    """Return the fit, with a Greenhouse-Geisser correction if it needs one.

    Only an F test within subjects does, and only if its p-values must be valid without calibration:
    when the subjects are few, or `moderate` is "capped" or "cautious". Permuting many subjects
    holds the level without a correction.
    """
    model = fit.model
    needs_valid_pvalues = model.blocks.max() + 1 < MIN_LEVELS_OF_SUBJECTS or moderate in (
        "capped",
        "cautious",
    )
    if not (model.swaps_subjects and model.n_tested > 1 and needs_valid_pvalues):
        return fit
    return replace(fit, model=replace(model, sphericity=greenhouse_geisser_epsilon(matrix, model)))


def samples_or_subject_means(fit: ContrastFit, matrix: Matrix) -> Matrix:
    """Return the data that the fit is on: the samples, or each subject's mean.

    Means are taken for a contrast between subjects. There is then a warning if the samples' values
    do not look comparable.
    """
    if fit.subject_of_sample is None or fit.subjects is None:
        return matrix
    # Check the original values, since averaging them hides what kind of data they are.
    caveats = (
        *matrix.caveats,
        *(warn_of_unnormalised_values(matrix) if fit.model.has_constant else ()),
    )
    means = merge_samples_by_code(matrix, fit.subject_of_sample, fit.subjects, "subject", mean=True)
    return replace(means, kind="log", caveats=caveats)


def run_linear_test(
    matrix: Matrix,
    fit: ContrastFit,
    group: TransformationGroup,
    alternative: str,
    wording: tuple[str, str],
    weights: Array | None,
    prior: VariancePrior | None = None,
    null_value: float | None = None,
) -> TestResult:
    """Run the t or F test of one contrast on every column, with `group` for its null draws.

    `wording` is the test's name and its assumption, and `weights` has a weight for each sample.
    """
    model, data, effect_description, (name, assumption) = (
        fit.model,
        matrix,
        fit.effect_description,
        wording,
    )
    if null_value and not model.has_constant:
        data = subtract_null_value(matrix, null_value)
        effect_description = f"{effect_description}, less {null_value:g}"
        prior = prior and prior.for_shifted_data(-null_value)

    def find_caveats() -> Caveats:
        """Run the checks on this design and its data, and return their caveats."""
        caveats = (
            warn_if_averaging_over_subjects(matrix, fit)
            + warn_unless_exchangeable_within_blocks(matrix, fit)
            + warn_of_one_subject_group(model)
        )
        caveats += _warn_of_data_faults(matrix, fit, alternative, prior)
        caveats += sphericity_caveats(matrix, model)
        if isinstance(group, Relabellings) and (group.blocks != model.blocks).any():
            caveats = (BLOCKS_IGNORED, *caveats)
        if not model.has_constant:
            caveats += warn_of_faint_voxels(matrix) + (
                warn_if_all_one_sign(matrix) if null_value is None else ()
            )
        return caveats

    null = _build_permutation_null(data, fit, group, alternative, weights, prior)
    if weights is not None:
        name = f"{name}, by weighted least squares"
        assumption += "; each sample's weight, the inverse of its noise, is held fixed"
        if null.needs_sign_flips:
            assumption += "; λ is the smaller of those from permutations and from sign flips"
    if model.sphericity != 1:
        name += f", corrected for sphericity by Greenhouse-Geisser (ε = {model.sphericity:.2f})"
    if matrix.tests_gaps:
        assumption += "; each hypothesis is tested on the samples that have a value for it"
    return run_test_on_all_hypotheses(
        null,
        null.effect_weights,
        name=f"{name} ({alternative})",
        assumption=assumption,
        alternative=alternative,
        is_t=model.n_tested == 1,
        origin=_pvalue_origin_of_fit(fit, group, prior),
        contrast=effect_description,
        find_caveats=find_caveats,
    )


def _build_permutation_null(
    matrix: Matrix,
    fit: ContrastFit,
    group: TransformationGroup,
    alternative: str,
    weights: Array | None,
    prior: VariancePrior | None,
) -> PermutationNull:
    """Return the null distribution of a linear model's test under the draws of `group`.

    This chooses how the statistic is recomputed under each draw: by Freedman-Lane's scheme or
    Smith's, and with or without sample weights and missing values.
    """
    model, effect_weights = fit.model, fit.model.effect_weights
    if weights is None and not matrix.tests_gaps:
        is_smith = fit.permutation_scheme(is_moderated=prior is not None) == SMITH
        screen_class = SmithScreen if is_smith else LinearModelScreen
        return PermutationNull(
            matrix,
            group,
            partial(screen_class, model=model, alternative=alternative, prior=prior),
            effect_weights,
        )
    # A gap is a weight of 0, so data with gaps take the weighted model too.
    weighted = WeightedModel.from_model(
        model, np.ones(matrix.shape[0]) if weights is None else weights
    )
    screen: Callable[..., Screen] = WeightedScreen
    if matrix.tests_gaps:
        df = means_residual_variances_and_df(matrix, model, weights)[2].astype(int)
        # Where the contrast cannot be estimated, its degrees of freedom went to the residuals.
        min_df = max(df.min(initial=model.df) - model.n_tested, 1)
        screen = partial(MissingValueScreen, df_range=range(min_df, model.df + 1))
    return PermutationNull(
        matrix,
        group,
        partial(screen, model=weighted, alternative=alternative, prior=prior),
        weighted.scaled_model.effect_weights,
        effect_regressor=None
        if effect_weights is None
        else effect_weights / (effect_weights @ effect_weights),
        sample_weights=weights,
        needs_sign_flips=weights is not None
        and isinstance(group, Relabellings)
        and _should_also_flip_signs(model),
    )


def _should_also_flip_signs(model: Model) -> bool:
    """Return whether a weighted test should be calibrated under sign flips too.

    At least 16 samples must enter the contrast, since with fewer the flips halve the bounds. A
    design that is paired by subject never needs them.
    """
    if model.blocks_are_subjects:  # permuting within a pair flips it already
        return False
    tested, groups = model.basis[: model.n_tested], model.groups
    enters = np.abs(tested).max(axis=0) > 1e-9
    if model.n_tested == 1 and groups is not None and not model.is_slope:
        # A group that is not compared enters through the covariates alone, and sums to 0.
        is_compared = np.abs(np.bincount(groups, tested[0])) > 1e-9
        enters &= is_compared[groups] if is_compared.any() else True
    return int(enters.sum()) >= _MIN_SAMPLES_FOR_SIGN_FLIPS


def _warn_of_data_faults(
    matrix: Matrix, fit: ContrastFit, alternative: str, prior: VariancePrior | None
) -> Caveats:
    """Warn of faults in the data that threaten a linear model's test, and return the caveats.

    The checks look for suspect samples, unequal noise and heavy ties, and, with a variance prior,
    for hypotheses that were filtered by their variance.
    """
    model = fit.model
    caveats = check_samples_for_caveats(matrix, model) + (
        warn_if_selected_by_variance(matrix) if prior else ()
    )
    if model.groups is None:
        return caveats
    if model.n_tested > 1 and 1 in model.group_sizes:
        log_note(
            "a level has one sample: any outlier that a permutation puts there looks like an "
            "effect, which can cost most of the bounds. Consider leaving it out beforehand"
        )
    whole_sample_caveats = () if fit.is_weighted else warn_of_unequal_noise(matrix, model)
    caveats += whole_sample_caveats or warn_of_noisy_hypotheses(matrix, model)
    if model.effect_weights is not None:
        caveats += heavy_ties_caveats(matrix, model.effect_weights, alternative, model.df)
    return caveats


def _pvalue_origin_of_fit(
    fit: ContrastFit, group: TransformationGroup, prior: VariancePrior | None
) -> PValueOrigin:
    """Return a record of the kind of test and the group layout behind the fit's p-values."""
    model = fit.model
    if fit.is_weighted:
        return PValueOrigin("weighted", model.design_kind)
    if prior is not None:
        return PValueOrigin(prior.moderated_test_kind, model.design_kind)
    # To a sign flip, the constant is a covariate too.
    is_adjusted = model.has_covariates or (isinstance(group, SignFlips) and model.has_constant)
    return PValueOrigin("covariates" if is_adjusted else "t", model.design_kind)


def _describe_test_and_assumption(
    fit: ContrastFit, contrast_name: str, group: TransformationGroup, prior: VariancePrior | None
) -> tuple[str, str]:
    """Return two texts for the user: the name of the linear model's test, and what it assumes."""
    name = f"linear model {'t' if fit.model.n_tested == 1 else 'F'} test"
    if contrast_name:
        name += f" of {contrast_name}"
    unit_words = "samples" if fit.subjects is None else "subjects' means"
    errors, blocks_clause = f"exchangeable between {unit_words}", ""
    if fit.scheme == FREEDMAN_LANE:
        scheme_name = "Smith's" if prior else FREEDMAN_LANE
        scheme = f"the guarantee of {scheme_name} permutation"
        blocks_clause = describe_block_restriction(fit.model.blocks)
    else:
        scheme = "with other terms in the model, the guarantee of Smith's scheme"
        if isinstance(group, SignFlips | BlockSignFlips):
            unit_words = "blocks" if isinstance(group, BlockSignFlips) else unit_words
            errors = f"independent between {unit_words} and symmetric about 0"
        elif fit.model.blocks.any():
            errors += " within each block"
    assumption = (
        f"the linear model is right and its errors are {errors}; {scheme} is asymptotic "
        "(approximate in small samples)"
    )
    if prior is not None:
        name, assumption = prior.extend_name_and_assumption(name, assumption)
    return name, assumption + blocks_clause


def describe_block_restriction(blocks: Array) -> str:
    """Return " (all of this within each block)" to end an assumption, or "" without blocks."""
    return " (all of this within each block)" if blocks.any() else ""


def with_weights_unless_equal_spreads(fit: ContrastFit, spreads: str) -> ContrastFit:
    """Return the fit, marked to use sample weights unless the option `spreads` is "equal".

    In a linear model, "unequal" and "weighted" mean the same.
    """
    is_equal = check_choice(spreads, option("spreads"), SPREADS_CHOICES) == "equal"
    return fit if is_equal else fit.with_sample_weights()
