"""The plan for a study of samples: its test, its method and its draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._options import (
    CALIBRATION_METHODS,
    SPLIT_CALIBRATION,
    AnalysisOptions,
    RegionOptions,
    refuse_options_if_set,
)
from posthoc.analysis._plan import (
    ONLY_REGIONS_STEP,
    AnalysisPlan,
    add_region_method_to_plan,
    format_plan_step,
    uses_only_fixed_regions,
)
from posthoc.analysis.study._compared import describe_compared_samples
from posthoc.analysis.study._design import SampleSubsetModel, StudyDesign
from posthoc.analysis.study._reading import StudyMeasurements
from posthoc.calibration import CALIBRATED_RULE, n_violating_draws_allowed
from posthoc.hypotheses import hypotheses_from
from posthoc.samples import COUNT_KINDS, VALUE_KINDS, infer_value_kind, may_be_counts
from posthoc.stats import (
    PRIOR_DESCRIPTIONS,
    ContrastFit,
    TestResult,
    count_arrangements_tied_with_observed,
    count_distinct_arrangements,
    count_possible_draws,
    describe_use_of_blocks,
    has_stored_draws,
    name_and_assumption_of,
    permutation_groups_of,
)

# With fewer permutations, each variance rests on so few samples that a prior is needed. Three
# against three samples have 20, and five against five have 252.
_FEW_PERMUTATIONS = 200
# A study is permuted if α times its number of arrangements reaches this. With fewer, a single
# arrangement would set λ.
_MIN_ARRANGEMENTS_TIMES_ALPHA = 2.5
_DEFAULT_PERMUTATIONS = 10_000  # fewer let the bounds vary with the seed
_MAX_COUNTED_PERMUTATIONS = 10**15  # a far larger count would overflow a float, and decides nothing
_MAX_CELLS_TEXT_LENGTH = 160  # characters; longer lists of cell sizes go to the methods text alone
_BALANCED_SIMES = "simes", "balanced"  # a method and its template
_ENOUGH_ARRANGEMENTS_REASON = "the samples have enough arrangements to permute"
# Two ratios of the larger group to the smaller, both judgements. From the first, a small study is
# permuted if it can reach α. From the second, the plan advises a moderated test over Welch's.
_SKEW_PRONE_SIZE_RATIO = 2
_VERY_UNEQUAL_SIZE_RATIO = 3


@dataclass(frozen=True)
class PermutationCountAndGroupSizes:
    """The number of distinct permutations of a contrast, and the sizes of its groups."""

    permutations: int  # that are distinct
    arrangements: int  # the same, with mirror images counted once if the test is two-sided
    group_sizes: tuple[int, ...]  # empty unless the contrast compares two groups

    @classmethod
    def from_fit(cls, fit: ContrastFit, is_two_sided: bool) -> "PermutationCountAndGroupSizes":
        """Count the distinct permutations and the group sizes of one contrast."""
        group, sizes = permutation_groups_of([fit], is_two_sided)[0], fit.model.group_sizes
        count, n_mirror_images = (
            count_distinct_arrangements(fit, group),
            count_arrangements_tied_with_observed(fit, group) if is_two_sided else 1,
        )
        counts = (
            min(count, _MAX_COUNTED_PERMUTATIONS),
            min(count // n_mirror_images, _MAX_COUNTED_PERMUTATIONS),
        )
        return cls(*counts, tuple(sizes) if len(sizes) == 2 else ())

    @property
    def has_unequal_groups(self) -> bool:
        return len(set(self.group_sizes)) > 1

    @property
    def has_few_permutations(self) -> bool:
        return self.permutations < _FEW_PERMUTATIONS


def plan_for_study(
    request: AnalysisOptions, study: StudyMeasurements, design: StudyDesign
) -> AnalysisPlan:
    """Return the plan for a study of samples: its test, its method and its permutations.

    The plan's `design` is the given one, with any variance prior that the plan chose.
    """
    samples, per = study.samples.values(), design.question.per
    n, m = sum(X.shape[0] for X in samples), next(iter(samples)).shape[1]
    first, details = next(iter(design.subsets.values())), []
    steps = [
        f"Input: {n:,} samples of {m:,} hypotheses.",
        _describe_independent_sample_count(first),
    ]
    if per is not None:
        sizes = dict.fromkeys(f"{extreme(X.shape[0] for X in samples):,}" for extreme in (min, max))
        steps[1] = f"Subsets: {len(samples)} levels of {per}, of {' to '.join(sizes)} samples each."
    for level, subset in design.subsets.items():
        where = "" if per is None else f" where {per} is {level}"
        details += [
            f"Cells{where}: {cells}." for cells in subset.coded.describe_level_combination_sizes()
        ]
    plan = _add_value_kind_to_plan(AnalysisPlan(request, tuple(steps), design), study).with_steps(
        *_describe_model(first)
    )
    if sum(map(len, details)) <= _MAX_CELLS_TEXT_LENGTH:
        plan = plan.with_steps(*details)
    else:
        plan = replace(plan, details=tuple(details))
    plan = plan.with_steps(*describe_compared_samples(design))
    if design.question.has_contrast_file:
        plan = plan.with_steps(_describe_sidedness_versus_fsl(design.question.alternative))
    return _add_method_to_plan(plan, design)


def plan_for_existing_test_result(
    request: AnalysisOptions,
    test: TestResult,
    input_description: str = "a test that was already made",
) -> AnalysisPlan:
    """Return the plan for a test that the user has already run, choosing only the method for it."""
    draw_counts, requested_method, is_stored = (
        count_possible_draws(test),
        request.method.method,
        has_stored_draws(test),
    )
    plan = AnalysisPlan(
        request, (f"Input: {input_description}.",), test_name=name_and_assumption_of(test)[0]
    )
    # Only the capped test is safe without permutations, so any other is permuted if it can be.
    is_capped = hypotheses_from(test).origin.test == "capped"
    # Unless draws are stored, one counts as the same as its mirror image, which flips all signs.
    distinct = min(min(draw_counts), _MAX_COUNTED_PERMUTATIONS) / (1 if is_stored else 2)

    def has_enough_draws(alpha: float) -> bool:
        """Return whether the test has enough draws to be calibrated at this level.

        Stored p-values may be valid only by their draws, so nothing else is planned for them.
        """
        return is_stored or distinct >= (_MIN_ARRANGEMENTS_TIMES_ALPHA if is_capped else 1) / alpha

    if is_stored:
        options = request.calibration
        reason = "does not apply to stored permutations, which are all used as they are"
        refuse_options_if_set(
            reason, n_permutations=options.n_permutations, scheduler=options.scheduler
        )
    plan = _add_fixed_regions_to_plan(plan, len(draw_counts), int(distinct), has_enough_draws)
    request = plan.request
    if uses_only_fixed_regions(request):
        return plan.with_steps(ONLY_REGIONS_STEP)
    is_enough = has_enough_draws(_alpha_per_calibration(request, len(draw_counts)))
    should_calibrate = (
        is_enough
        or _options_imply_calibration(request, False)
        or request.method.zeta == CALIBRATED_RULE
    )
    if requested_method in CALIBRATION_METHODS or (requested_method is None and should_calibrate):
        method = requested_method or (SPLIT_CALIBRATION if len(draw_counts) > 1 else "calibrate")
        reason = "the permuted p-values are given" if is_stored else _ENOUGH_ARRANGEMENTS_REASON
        plan = plan.with_steps(
            format_plan_step(f"Method: {method}", requested_method, reason, option("method"))
        )
        plan = plan.with_options("method", method=method)
        if is_stored:
            step = f"Permutations: all {min(draw_counts):,}, the observed p-values among them."
            return _add_template_to_plan(plan).with_steps(step)
        return _add_template_and_draws_to_plan(plan, min(draw_counts))
    default_method = _BALANCED_SIMES if is_capped else ("closed-simes", None)
    return _add_closed_form_method_to_plan(
        plan, "the samples have too few arrangements", default_method
    )


def _add_fixed_regions_to_plan(
    plan: AnalysisPlan,
    n_contrasts: int,
    arrangements: int,
    would_permute: Callable[[float], object],
) -> AnalysisPlan:
    """Work out whether fixed regions can be calibrated, and return the plan with its decision.

    `arrangements` is the number of distinct permutations. `would_permute(alpha)` tells whether the
    plan would choose to calibrate at that level. If the user gave only sets, the plan advises that
    fixed regions may certify more.
    """
    request = plan.request
    method, level = request.method, (request.method.alpha or 0.05) / 2
    draws = min(arrangements, request.calibration.n_permutations or _DEFAULT_PERMUTATIONS)
    is_calibration_requested = (
        method.method in CALIBRATION_METHODS or method.zeta == CALIBRATED_RULE
    )
    obstacle = None
    if n_contrasts > 1:
        obstacle = "that serves one contrast at a time"
    elif method.method not in (None, *CALIBRATION_METHODS):
        obstacle = f"{option('method', method.method)} does not permute"
    elif n_violating_draws_allowed(level, draws) == 0 or not (
        is_calibration_requested or would_permute(level)
    ):
        count = f"{draws:,} {'distinct arrangements' if draws == arrangements else 'permutations'}"
        obstacle = f"{count} are too few at α/2"
    plan = add_region_method_to_plan(plan, obstacle)
    if obstacle is None and request.sets.sets and request.layout == RegionOptions():
        return plan.with_steps(
            "Sets: they may have been chosen after looking. If they were all fixed in advance, as "
            f"a whole collection of pathways is, {option('regions')} usually certifies more "
            "in them. Choose it before you see a result."
        )
    return plan


def _alpha_per_calibration(request: AnalysisOptions, n_contrasts: int) -> float:
    """Return the level of one calibration: α/2 beside fixed regions, or else α/`n_contrasts`."""
    return (request.method.alpha or 0.05) / (2 if request.method.combine else n_contrasts)


def _describe_sidedness_versus_fsl(alternative: str) -> str:
    """Return the plan's line on whether the tests are one-sided, as in FSL's randomise."""
    if alternative == "greater":
        return "Sides: each contrast is one-sided, as in randomise."
    return (
        f"Sides: randomise's contrasts are one-sided, but here each is tested {alternative}, and "
        f"the findings count each direction; {option('alternative', 'greater')} does as "
        "randomise."
    )


def _describe_independent_sample_count(subset: SampleSubsetModel) -> str:
    """Return the plan's line on how many samples count as independent, and in what blocks."""
    n, blocks = subset.coded.n_samples, subset.blocks
    if blocks is None:
        return f"Independent samples: {n:,} (see {option('pseudobulk')})."
    return f"Independent samples: {n:,} within {blocks.nunique():,} levels of {blocks.name}."


def _describe_model(subset: SampleSubsetModel) -> list[str]:
    """Return the plan's lines on the model and on each of its contrasts."""
    formula, lines = subset.coded.formula, []
    numbers = [name for name in formula.variables if name not in subset.coded.levels]
    if formula.is_design_matrix:
        lines.append(f"Model: {formula.text}, with a constant added unless they hold one.")
    elif numbers:
        lines.append(
            f"Model: {formula.text}, with {', '.join(numbers)} as numbers (see {option('factor')})."
        )
    elif len(formula.terms) > 1:
        lines.append(f"Model: {formula.text}.")
    for fit in subset.fits:
        lines.append(
            f"Contrast {fit.name!r}: {fit.effect_description}{describe_use_of_blocks(fit)}."
        )
    return lines


def _add_value_kind_to_plan(plan: AnalysisPlan, study: StudyMeasurements) -> AnalysisPlan:
    """Add to the plan what kind of values the matrix holds, and how they are transformed."""
    options, kind = (
        plan.request.design,
        study.kind or infer_value_kind(next(iter(study.samples.values()))),
    )
    if options.log_cpm and kind not in COUNT_KINDS:
        kind = "counts"
    if next(iter(study.samples.values())).geometry is not None and kind == "log" and not study.kind:
        refuse_options_if_set(f"needs {option('log_cpm', True)}", min_samples=options.min_samples)
        return plan.with_steps("Values: the maps are tested as they are.")
    action = f"Values: {VALUE_KINDS[kind]}"
    if study.kind in COUNT_KINDS or options.log_cpm:
        action += "; filter, TMM and log2 CPM"
        plan = plan.with_options("design", log_cpm=True)
    else:
        refuse_options_if_set(f"needs {option('log_cpm', True)}", min_samples=options.min_samples)
        action += (
            "; taken to log2" if study.kind in ("intensities", "tpm") else "; tested as they are"
        )
    is_kind_requested = options.values or options.log_cpm or plan.request.plan.as_is
    plan = plan.with_steps(
        format_plan_step(action, is_kind_requested, "they look so", option("values"))
    )
    is_kind_unsettled = study.kind is None and not is_kind_requested
    first = next(iter(study.samples.values()))
    # The rest advises on values that may have been taken for the wrong kind.
    if first.count_layers and kind not in COUNT_KINDS and options.pseudobulk:
        return plan.with_steps(
            "Layer: X holds no counts, so it was averaged. The usual pseudobulk sums the counts, "
            f"which {option('layer', first.count_layers[0])} does."
        )
    if is_kind_unsettled and first.geometry is None and kind == "log" and may_be_counts(first):
        return plan.with_steps(
            f"They are whole numbers. If they count reads, {option('values', 'counts')} "
            "allows for the sequencing depth."
        )
    if is_kind_unsettled and kind == "tpm":
        return plan.with_steps(
            f"Such values are skewed; {option('values', 'tpm')} takes their logs, which "
            "usually finds more."
        )
    return (
        plan
        if study.kind in (None, *COUNT_KINDS)
        else plan.with_options("design", values=study.kind)
    )


def _add_method_to_plan(plan: AnalysisPlan, design: StudyDesign) -> AnalysisPlan:
    """Choose between calibration and a closed form, and add that method to the plan."""
    is_two_sided = design.question.alternative == "two-sided"
    sizes = [PermutationCountAndGroupSizes.from_fit(fit, is_two_sided) for fit in design.fits]
    # One method serves all the contrasts, so the one with the fewest arrangements decides.
    size = min(sizes, key=lambda each: each.arrangements)
    plan = _add_fixed_regions_to_plan(
        plan, len(sizes), size.arrangements, partial(_reason_to_permute, design, size)
    )
    request = plan.request
    if uses_only_fixed_regions(request):
        return _add_moderation_to_plan(
            plan, design, size, _safest_variance_prior(design)
        ).with_steps(ONLY_REGIONS_STEP)
    calibration_method, requested_method = (
        SPLIT_CALIBRATION if len(sizes) > 1 else "calibrate",
        request.method.method,
    )
    alpha = _alpha_per_calibration(request, len(sizes))
    if requested_method is None and _options_imply_calibration(
        request, n_violating_draws_allowed(alpha, size.arrangements) > 0
    ):
        requested_method = calibration_method
    reasons = [_reason_to_permute(design, contrast_size, alpha) for contrast_size in sizes]
    if request.method.zeta == CALIBRATED_RULE:
        reasons = [reasons[0] or "the regions need permutations"]
    if requested_method in CALIBRATION_METHODS or (requested_method is None and all(reasons)):
        reason = str(reasons[0])
        if len(sizes) > 1:
            reason = f"each of the {len(sizes)} contrasts can be permuted alone, at α/{len(sizes)}"
        step = format_plan_step(
            f"Method: {requested_method or calibration_method}",
            requested_method,
            reason,
            option("method"),
        )
        return _add_calibration_to_plan(
            plan, design, size, requested_method or calibration_method, step
        )
    return _add_moderated_closed_form_to_plan(plan, design, size)


def _options_imply_calibration(request: AnalysisOptions, can_reach_alpha: bool) -> bool:
    """Return whether the user set an option that only a calibration uses, such as `k_max`.

    `n_permutations`, `scheduler` and the balanced template count only with `can_reach_alpha`, which
    says that there are enough permutations to certify anything.
    """
    options = request.calibration
    if options.delta is not None or options.k_max is not None:
        return True
    if options.template not in (None, "balanced"):
        return True
    return can_reach_alpha and bool(options.template or options.n_permutations or options.scheduler)


def _add_calibration_to_plan(
    plan: AnalysisPlan,
    design: StudyDesign,
    design_size: PermutationCountAndGroupSizes,
    method: str,
    step: str,
) -> AnalysisPlan:
    """Return the plan with the calibration `method`, its template, its draws and any moderation.

    `step` is the plan's line that announces the method.
    """
    if method == "calibrate" and design.reason_to_permute_separately is not None:
        raise InputError(
            f"{design.reason_to_permute_separately}, so they cannot be permuted together; "
            "calibrate each alone with " + option("method", SPLIT_CALIBRATION)
        )
    request = plan.request
    is_requested = request.method.method is not None or _options_imply_calibration(request, True)
    needs_prior = design_size.has_few_permutations and (
        design_size.has_unequal_groups or not is_requested
    )
    if needs_prior or design.prior or design.has_gaps:
        plan = _add_moderation_to_plan(plan, design, design_size)
    elif design.kind_of_test == "welch" and _should_advise_moderation(design, design_size):
        plan = plan.with_steps(
            f"With groups this unequal, {option('moderate', 'trend')} usually certifies "
            "much more than Welch's test. Choose it before you see a result."
        )
    # Covariates change the number of distinct permutations.
    is_count_exact = (
        not any(fit.model.has_covariates for fit in design.fits) and len(design.fits) == 1
    )
    plan = plan.with_steps(step).with_options("method", method=method)
    return _add_template_and_draws_to_plan(
        plan, design_size.permutations, is_count_exact, design.kind_of_test == "bootstrap"
    )


def _add_moderated_closed_form_to_plan(
    plan: AnalysisPlan, design: StudyDesign, design_size: PermutationCountAndGroupSizes
) -> AnalysisPlan:
    """Add a method without permutations to the plan, with the moderation that it needs."""
    options = plan.request.method
    # Fixed regions and linear thresholds rest on the smallest p-values, and need them all shrunk.
    is_balanced = (options.method is None or options.template == "balanced") and not options.combine
    plan = _add_moderation_to_plan(
        plan, design, design_size, "capped" if is_balanced else _safest_variance_prior(design)
    )
    return _add_closed_form_method_to_plan(
        plan, f"the samples have only {design_size.arrangements:,} distinct arrangements"
    )


def _safest_variance_prior(design: StudyDesign) -> str:
    """Return the variance prior, "cautious" or "capped", that best guards against tiny p-values.

    It is "capped" only with one residual degree of freedom, where that is the stricter of the two.
    """
    return "capped" if min(fit.model.df for fit in design.fits) < 2 else "cautious"


def _add_closed_form_method_to_plan(
    plan: AnalysisPlan, reason: str, default: tuple[str, str | None] = _BALANCED_SIMES
) -> AnalysisPlan:
    """Add a method without permutations to the plan: the user's, or else `default`.

    `default` is a method and its template, and `reason` says why the study is not permuted.
    """
    options, draws = plan.request.method, plan.request.calibration.n_permutations
    method, template = (options.method, options.template) if options.method else default
    action = f"Method: {method}" + (f" with the {template} template" if template else "")
    plan = plan.with_closed_form_method(method, template)
    plan = plan.with_steps(format_plan_step(action, options.method, reason, option("method")))
    if draws is not None:
        plan = plan.with_steps(
            f"Permutations: none, in spite of {option('n_permutations')}, since so few "
            "arrangements could certify nothing at this level."
        )
    return plan.with_options("calibration", n_permutations=None, scheduler=None)


def _reason_to_permute(
    design: StudyDesign, design_size: PermutationCountAndGroupSizes, alpha: float
) -> str | None:
    """Return the reason to calibrate this contrast by permutation, or None to use a closed form."""
    if design.kind_of_test == "bootstrap":
        return "unequal spreads need the bootstrap"
    if design_size.arrangements >= _MIN_ARRANGEMENTS_TIMES_ALPHA / alpha * (1 - 1e-9):
        return _ENOUGH_ARRANGEMENTS_REASON
    # With very few arrangements one of them sets λ, so they are permuted only if they can reach α
    # and a closed form would do worse.
    if n_violating_draws_allowed(alpha, design_size.arrangements) < 1:
        return None
    if design_size.group_sizes and max(design_size.group_sizes) >= _SKEW_PRONE_SIZE_RATIO * min(
        design_size.group_sizes
    ):
        return "a small group against a larger one shows the skew of the noise"
    if not _can_limit_prior_df(design):
        return "without the capped test, the p-values alone err too often"
    return None


def _can_limit_prior_df(design: StudyDesign) -> bool:
    """Return whether the test is, or may be made, the capped or the cautious moderated test.

    Those two limit the prior's degrees of freedom, which makes them safer without permutations.
    """
    question = design.question
    may_choose_moderation = question.may_choose_moderation and (
        design.prior is not None or not question.tests_overall_mean
    )
    return may_choose_moderation or design.prior in ("capped", "cautious")


def _should_advise_moderation(
    design: StudyDesign, design_size: PermutationCountAndGroupSizes
) -> bool:
    """Return whether `moderate` is unset and one of two groups is at least 3 times as large."""
    is_applicable = design.question.moderate is None and len(design_size.group_sizes) == 2
    return is_applicable and max(design_size.group_sizes) >= _VERY_UNEQUAL_SIZE_RATIO * min(
        design_size.group_sizes
    )


def _add_moderation_to_plan(
    plan: AnalysisPlan,
    design: StudyDesign,
    design_size: PermutationCountAndGroupSizes,
    closed_form_prior: str | None = None,
) -> AnalysisPlan:
    """Return the plan with a moderated (empirical Bayes) test, if the user left that open.

    The test is moderated only if that is the design's default, if samples are few, or if groups are
    compared within blocks without permutations. `closed_form_prior` is the variance prior for a
    method without permutations, and is None for a calibration.
    """
    question = design.question
    has_batches = question.blocks and question.group and not question.are_pairs
    has_few_samples = design_size.has_few_permutations or closed_form_prior == "capped"
    is_needed = (has_few_samples and not question.tests_overall_mean) or (
        has_batches and closed_form_prior
    )
    if not (question.may_choose_moderation and (design.prior or is_needed)):
        return plan
    prior = closed_form_prior or design.prior or "trend"
    reason = "the rows tell of each other's variance" if design.prior else "it models the blocks"
    if design_size.has_few_permutations or design.has_gaps:
        reason = "few samples estimate each variance badly"
    if closed_form_prior is not None:
        reason = "plain moderation errs too often without permutations"
    step = format_plan_step(
        f"Test: moderated, with {PRIOR_DESCRIPTIONS[prior]}",
        None,
        reason,
        option("moderate"),
    )
    return replace(plan.with_steps(step), design=replace(design, prior=prior))


def _add_template_to_plan(plan: AnalysisPlan) -> AnalysisPlan:
    """Add the template to the plan, which is the user's if one was given.

    The default is linear if there are sets and ζ is not calibrated, and otherwise balanced.
    """
    request = plan.request
    requested = request.calibration.template
    has_sets = request.sets.sets is not None and request.method.zeta != CALIBRATED_RULE
    template = requested or ("linear" if has_sets else "balanced")
    reason = (
        "it is strongest on sets with few hits" if has_sets else "it is strongest on long lists"
    )
    step = format_plan_step(f"Template: {template}", requested, reason, option("template"))
    return plan.with_steps(step).with_options("calibration", template=template)


def _add_template_and_draws_to_plan(
    plan: AnalysisPlan, n_distinct: float, is_count_exact: bool = False, is_bootstrap: bool = False
) -> AnalysisPlan:
    """Return the plan with the template of thresholds and the number of permutations to draw.

    `n_distinct` is the number of distinct permutations. Only if `is_count_exact` may the plan state
    that all of them are used.
    """
    plan, options = _add_template_to_plan(plan), plan.request.calibration
    draws = options.n_permutations or _DEFAULT_PERMUTATIONS
    action = f"Permutations: {draws:,}" if n_distinct > draws else f"Permutations: up to {draws:,}"
    if is_bootstrap:
        action, is_count_exact = f"Resamples: {draws:,}", False
    reason = "fewer let the bounds vary with the seed"
    step = format_plan_step(action, options.n_permutations, reason, option("n_permutations"))
    if n_distinct <= draws and is_count_exact:
        step = f"Permutations: all {n_distinct:,}."
    return plan.with_steps(step).with_options("calibration", n_permutations=draws)
