"""The plan for a study of samples: its test, its method and its draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._options import CALIBRATIONS, SPLIT, RegionOptions, Request, refuse
from posthoc.analysis._plan import ONLY_REGIONS, Plan, has_only_regions, step_in_words, with_regions
from posthoc.analysis.study._compared import samples_in_words
from posthoc.analysis.study._design import Design, Subset
from posthoc.analysis.study._reading import StudySamples
from posthoc.calibration import CALIBRATED, allowed_below
from posthoc.hypotheses import hypotheses_from
from posthoc.samples import COUNTED, VALUE_KINDS, kind_of, may_be_counts
from posthoc.stats import (
    PRIORS,
    Fit,
    TestResult,
    arrangements,
    count_draws,
    draws_in_words,
    groups_of,
    has_stored_draws,
    mirror_images,
    wording_of,
)

_FEW_PERMUTATIONS = 200  # with fewer, each variance rests on so few samples that a prior is needed
_ENOUGH_UNDER_ALPHA = 2.5  # arrangements
_MAX_PERMUTATIONS = 10_000
_COUNTLESS = 10**15  # permutations; a count above this would overflow a float, and decides nothing
_LONGEST_CELLS = 160  # characters; longer lists go to the methods text alone
_BALANCED = "simes", "balanced"
_ENOUGH = "the samples have enough arrangements to permute"
_VERY_UNEQUAL = 3  # the larger group over the smaller


@dataclass(frozen=True)
class DesignSize:
    """The number of distinct permutations of a contrast, and the sizes of its groups."""

    permutations: int  # that are distinct
    arrangements: int  # the same, with mirror images counted once if the test is two-sided
    groups: tuple[int, ...]  # the sizes of two groups, if those are what it compares

    @classmethod
    def of(cls, fit: Fit, is_two_sided: bool) -> "DesignSize":
        group, sizes = groups_of([fit], is_two_sided)[0], fit.model.group_sizes
        count, alike = arrangements(fit, group), mirror_images(fit, group) if is_two_sided else 1
        counts = min(count, _COUNTLESS), min(count // alike, _COUNTLESS)
        return cls(*counts, tuple(sizes) if len(sizes) == 2 else ())

    @property
    def is_lopsided(self) -> bool:
        return len(set(self.groups)) > 1

    @property
    def is_small(self) -> bool:
        return self.permutations < _FEW_PERMUTATIONS


def plan_for_study(request: Request, study: StudySamples, design: Design) -> Plan:
    """Return the plan for a study of samples. Its `design` is this one, with the chosen prior."""
    samples, per = study.samples.values(), design.question.per
    n, m = sum(X.shape[0] for X in samples), next(iter(samples)).shape[1]
    first, details = next(iter(design.subsets.values())), []
    steps = [f"Input: {n:,} samples of {m:,} hypotheses.", _independence(first)]
    if per is not None:
        sizes = dict.fromkeys(f"{end(X.shape[0] for X in samples):,}" for end in (min, max))
        steps[1] = f"Subsets: {len(samples)} levels of {per}, of {' to '.join(sizes)} samples each."
    for level, subset in design.subsets.items():
        where = "" if per is None else f" where {per} is {level}"
        details += [f"Cells{where}: {cells}." for cells in subset.coded.cells_in_words()]
    plan = _with_values(Plan(request, tuple(steps), design), study).adding(*_model_in_words(first))
    if sum(map(len, details)) <= _LONGEST_CELLS:
        plan = plan.adding(*details)
    else:
        plan = replace(plan, details=tuple(details))
    plan = plan.adding(*samples_in_words(design))
    if design.question.has_contrast_file:
        plan = plan.adding(_sides_in_words(design.question.alternative))
    return _with_method(plan, design)


def plan_for_test(
    request: Request, test: TestResult, what: str = "a test that was already made"
) -> Plan:
    """Return the plan for a user's own test, where only the method and its draws are left open."""
    sizes, asked, is_stored = count_draws(test), request.method.method, has_stored_draws(test)
    plan = Plan(request, (f"Input: {what}.",), test=wording_of(test)[0])
    # Only the capped test is safe without permutations, so any other is permuted if it can be.
    is_capped = hypotheses_from(test).origin.test == "capped"
    # In a whole group, a draw and its mirror image count once.
    distinct = min(min(sizes), _COUNTLESS) / (1 if is_stored else 2)

    def has_enough(alpha: float) -> bool:
        """Stored p-values may be valid only by their draws, so nothing else is planned for them."""
        return is_stored or distinct >= (_ENOUGH_UNDER_ALPHA if is_capped else 1) / alpha

    if is_stored:
        given = request.calibration
        reason = "does not apply to stored permutations, which are all used as they are"
        refuse(reason, n_permutations=given.n_permutations, scheduler=given.scheduler)
    plan = _with_regions(plan, len(sizes), int(distinct), has_enough)
    request = plan.request
    if has_only_regions(request):
        return plan.adding(ONLY_REGIONS)
    is_enough = has_enough(_share_of_alpha(request, len(sizes)))
    is_drawn = is_enough or _asks_for_draws(request, False) or request.method.zeta == CALIBRATED
    if asked in CALIBRATIONS or (asked is None and is_drawn):
        method = asked or (SPLIT if len(sizes) > 1 else "calibrate")
        reason = "the permuted p-values are given" if is_stored else _ENOUGH
        plan = plan.adding(step_in_words(f"Method: {method}", asked, reason, option("method")))
        plan = plan.choosing("method", method=method)
        if is_stored:
            step = f"Permutations: all {min(sizes):,}, the observed p-values among them."
            return _with_template(plan).adding(step)
        return _with_draws(plan, min(sizes))
    usual = _BALANCED if is_capped else ("closed-simes", None)
    return _with_closed_form(plan, "the samples have too few arrangements", usual)


def _with_regions(
    plan: Plan, contrasts: int, arrangements: int, would_permute: Callable[[float], object]
) -> Plan:
    """Add what is done with fixed regions, or mention them where given sets could be such.

    `would_permute` tells whether the plan itself would calibrate this study at a level.
    """
    request = plan.request
    method, level = request.method, (request.method.alpha or 0.05) / 2
    draws = min(arrangements, request.calibration.n_permutations or _MAX_PERMUTATIONS)
    is_asked = method.method in CALIBRATIONS or method.zeta == CALIBRATED
    obstacle = None
    if contrasts > 1:
        obstacle = "that serves one contrast at a time"
    elif method.method not in (None, *CALIBRATIONS):
        obstacle = f"{option('method', method.method)} does not permute"
    elif allowed_below(level, draws) == 0 or not (is_asked or would_permute(level)):
        count = f"{draws:,} {'distinct arrangements' if draws == arrangements else 'permutations'}"
        obstacle = f"{count} are too few at α/2"
    plan = with_regions(plan, obstacle)
    if obstacle is None and request.sets.sets and request.layout == RegionOptions():
        return plan.adding(
            "Sets: they may have been chosen after looking. If they were all fixed in advance, as "
            f"a whole collection of pathways is, {option('regions')} usually certifies more in "
            "them. Choose it before you see a result."
        )
    return plan


def _share_of_alpha(request: Request, contrasts: int) -> float:
    """The level of one calibration, beside fixed regions or other contrasts."""
    return (request.method.alpha or 0.05) / (2 if request.method.combine else contrasts)


def _sides_in_words(alternative: str) -> str:
    if alternative == "greater":
        return "Sides: each contrast is one-sided, as in randomise."
    return (
        f"Sides: randomise's contrasts are one-sided, but here each is tested {alternative}, and "
        f"the findings count each direction; {option('alternative', 'greater')} does as randomise."
    )


def _independence(subset: Subset) -> str:
    n, blocks = subset.coded.n, subset.blocks
    if blocks is None:
        return f"Independent samples: {n:,} (see {option('pseudobulk')})."
    return f"Independent samples: {n:,} within {blocks.nunique():,} levels of {blocks.name}."


def _model_in_words(subset: Subset) -> list[str]:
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
        lines.append(f"Contrast {fit.name!r}: {fit.words}{draws_in_words(fit)}.")
    return lines


def _with_values(plan: Plan, study: StudySamples) -> Plan:
    """Add to the plan what kind of values the matrix holds, and how they are transformed."""
    given, kind = plan.request.design, study.kind or kind_of(next(iter(study.samples.values())))
    if given.log_cpm and kind not in COUNTED:
        kind = "counts"
    if next(iter(study.samples.values())).geometry is not None and kind == "log" and not study.kind:
        refuse(f"needs {option('log_cpm', True)}", min_samples=given.min_samples)
        return plan.adding("Values: the maps are tested as they are.")
    what = f"Values: {VALUE_KINDS[kind]}"
    if study.kind in COUNTED or given.log_cpm:
        what += "; filter, TMM and log2 CPM"
        plan = plan.choosing("design", log_cpm=True)
    else:
        refuse(f"needs {option('log_cpm', True)}", min_samples=given.min_samples)
        what += (
            "; taken to log2" if study.kind in ("intensities", "tpm") else "; tested as they are"
        )
    is_asked = given.values or given.log_cpm or plan.request.plan.as_is
    plan = plan.adding(step_in_words(what, is_asked, "they look so", option("values")))
    is_open = study.kind is None and not is_asked
    first = next(iter(study.samples.values()))
    if first.count_layers and kind not in COUNTED and given.pseudobulk:
        return plan.adding(
            "Layer: X holds no counts, so it was averaged. The usual pseudobulk sums the counts, "
            f"which {option('layer', first.count_layers[0])} does."
        )
    if is_open and first.geometry is None and kind == "log" and may_be_counts(first):
        return plan.adding(
            f"They are whole numbers. If they count reads, {option('values', 'counts')} allows for "
            "the sequencing depth."
        )
    if is_open and kind == "tpm":
        return plan.adding(
            f"Such values are skewed; {option('values', 'tpm')} takes their logs, which usually "
            "finds more."
        )
    return plan if study.kind in (None, *COUNTED) else plan.choosing("design", values=study.kind)


def _with_method(plan: Plan, design: Design) -> Plan:
    """Choose between calibration and a closed form, and add that method to the plan."""
    is_two_sided = design.question.alternative == "two-sided"
    sizes = [DesignSize.of(fit, is_two_sided) for fit in design.fits]
    size = min(sizes, key=lambda own: own.arrangements)
    plan = _with_regions(plan, len(sizes), size.arrangements, partial(_why_permute, design, size))
    request = plan.request
    if has_only_regions(request):
        return _with_prior(plan, design, size, _safest_prior(design)).adding(ONLY_REGIONS)
    drawn, asked = SPLIT if len(sizes) > 1 else "calibrate", request.method.method
    alpha = _share_of_alpha(request, len(sizes))
    if asked is None and _asks_for_draws(request, allowed_below(alpha, size.arrangements) > 0):
        asked = drawn
    reasons = [_why_permute(design, own, alpha) for own in sizes]
    if request.method.zeta == CALIBRATED:
        reasons = [reasons[0] or "the regions need permutations"]
    if asked in CALIBRATIONS or (asked is None and all(reasons)):
        reason = str(reasons[0])
        if len(sizes) > 1:
            reason = f"each of the {len(sizes)} contrasts can be permuted alone, at α/{len(sizes)}"
        step = step_in_words(f"Method: {asked or drawn}", asked, reason, option("method"))
        return _calibrating(plan, design, size, asked or drawn, step)
    return _in_closed_form(plan, design, size)


def _asks_for_draws(request: Request, can_reach_alpha: bool) -> bool:
    """Return whether an option implies a calibration.

    If a calibration cannot reach α, only the options that the plan's own closed form would
    contradict count.
    """
    given = request.calibration
    if given.delta is not None or given.k_max is not None:
        return True
    if given.template not in (None, "balanced"):
        return True
    return can_reach_alpha and bool(given.template or given.n_permutations or given.scheduler)


def _calibrating(plan: Plan, design: Design, size: DesignSize, method: str, step: str) -> Plan:
    """Add the calibration to the plan, with its template, its draws and any moderation."""
    if method == "calibrate" and design.why_apart is not None:
        raise InputError(
            f"{design.why_apart}, so they cannot be permuted together; calibrate each alone with "
            + option("method", SPLIT)
        )
    request = plan.request
    is_asked = request.method.method is not None or _asks_for_draws(request, True)
    needs_prior = size.is_small and (size.is_lopsided or not is_asked)
    if needs_prior or design.prior or design.has_gaps:
        plan = _with_prior(plan, design, size)
    elif design.statistic == "welch" and _gains_by_moderation(design, size):
        plan = plan.adding(
            f"With groups this unequal, {option('moderate', 'trend')} usually certifies much more "
            "than Welch's test. Choose it before you see a result."
        )
    # Covariates change the number of distinct permutations.
    is_counted = not any(fit.model.has_covariates for fit in design.fits) and len(design.fits) == 1
    plan = plan.adding(step).choosing("method", method=method)
    return _with_draws(plan, size.permutations, is_counted, design.statistic == "bootstrap")


def _in_closed_form(plan: Plan, design: Design, size: DesignSize) -> Plan:
    """Add a closed-form method to the plan, with the moderation that its thresholds need."""
    given = plan.request.method
    # Fixed regions and linear thresholds rest on the smallest p-values, and need them all shrunk.
    is_balanced = (given.method is None or given.template == "balanced") and not given.combine
    plan = _with_prior(plan, design, size, "capped" if is_balanced else _safest_prior(design))
    return _with_closed_form(
        plan, f"the samples have only {size.arrangements:,} distinct arrangements"
    )


def _safest_prior(design: Design) -> str:
    """Return the prior that is safest for the smallest p-values.

    With one residual degree of freedom, the capped prior is stricter than the cautious one.
    """
    return "capped" if min(fit.model.df for fit in design.fits) < 2 else "cautious"


def _with_closed_form(plan: Plan, reason: str, usual: tuple[str, str | None] = _BALANCED) -> Plan:
    given, draws = plan.request.method, plan.request.calibration.n_permutations
    method, template = (given.method, given.template) if given.method else usual
    what = f"Method: {method}" + (f" with the {template} template" if template else "")
    plan = plan.with_closed_form(method, template)
    plan = plan.adding(step_in_words(what, given.method, reason, option("method")))
    if draws is not None:
        plan = plan.adding(
            f"Permutations: none, in spite of {option('n_permutations')}, since so few "
            "arrangements could certify nothing at this level."
        )
    return plan.choosing("calibration", n_permutations=None, scheduler=None)


def _why_permute(design: Design, size: DesignSize, alpha: float) -> str | None:
    """Return the reason to calibrate this contrast by permutation, or None to use a closed form."""
    if design.statistic == "bootstrap":
        return "unequal spreads need the bootstrap"
    if size.arrangements >= _ENOUGH_UNDER_ALPHA / alpha * (1 - 1e-9):
        return _ENOUGH
    # With very few arrangements one of them sets λ, so permuting is only for want of better.
    if allowed_below(alpha, size.arrangements) < 1:
        return None
    if size.groups and max(size.groups) >= 2 * min(size.groups):
        return "a small group against a larger one shows the skew of the noise"
    if not _can_be_capped(design):
        return "without the capped test, the p-values alone err too often"
    return None


def _can_be_capped(design: Design) -> bool:
    question = design.question
    is_open = question.is_prior_open and (design.prior is not None or not question.tests_a_mean)
    return is_open or design.prior in ("capped", "cautious")


def _gains_by_moderation(design: Design, size: DesignSize) -> bool:
    is_open = design.question.moderate is None and len(size.groups) == 2
    return is_open and max(size.groups) >= _VERY_UNEQUAL * min(size.groups)


def _with_prior(plan: Plan, design: Design, size: DesignSize, tails: str | None = None) -> Plan:
    """Add moderation to the plan if it is usual, samples are few, or a closed form has blocks.

    `tails` is the form of the test that a closed form needs; a calibration needs none.
    """
    question = design.question
    has_batches = question.blocks and question.group and not question.are_pairs
    has_few = size.is_small or tails == "capped"
    is_needed = (has_few and not question.tests_a_mean) or (has_batches and tails)
    if not (question.is_prior_open and (design.prior or is_needed)):
        return plan
    prior = tails or design.prior or "trend"
    why = "the rows tell of each other's variance" if design.prior else "it models the blocks"
    if size.is_small or design.has_gaps:
        why = "few samples estimate each variance badly"
    if tails is not None:
        why = "plain moderation errs too often without permutations"
    step = step_in_words(f"Test: moderated, with {PRIORS[prior]}", None, why, option("moderate"))
    return replace(plan.adding(step), design=replace(design, prior=prior))


def _with_template(plan: Plan) -> Plan:
    request = plan.request
    asked = request.calibration.template
    has_sets = request.sets.sets is not None and request.method.zeta != CALIBRATED
    template = asked or ("linear" if has_sets else "balanced")
    why = "it is strongest on sets with few hits" if has_sets else "it is strongest on long lists"
    step = step_in_words(f"Template: {template}", asked, why, option("template"))
    return plan.adding(step).choosing("calibration", template=template)


def _with_draws(
    plan: Plan, size: float, is_counted: bool = False, is_bootstrap: bool = False
) -> Plan:
    """Add the template and the number of draws, for a design with `size` permutations."""
    plan, given = _with_template(plan), plan.request.calibration
    draws = given.n_permutations or _MAX_PERMUTATIONS
    what = f"Permutations: {draws:,}" if size > draws else f"Permutations: up to {draws:,}"
    if is_bootstrap:
        what, is_counted = f"Resamples: {draws:,}", False
    why = "fewer let the bounds vary with the seed"
    step = step_in_words(what, given.n_permutations, why, option("n_permutations"))
    if size <= draws and is_counted:
        step = f"Permutations: all {size:,}."
    return plan.adding(step).choosing("calibration", n_permutations=draws)
