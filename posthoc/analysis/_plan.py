"""The plan of an analysis, and the choice of its method and of its fixed regions.

Each choice rests on the design and the options, and never on a result.
"""

from dataclasses import dataclass, replace

import numpy as np

from posthoc._checks import check_choice, check_significance_level
from posthoc._errors import InputError, log_note
from posthoc._inputs import RegionsLike
from posthoc._remedies import option
from posthoc.analysis._options import CALIBRATION_METHODS, AnalysisOptions, refuse_options_if_set
from posthoc.analysis._sources import (
    CLOSED_FORM_METHODS,
    UNPERMUTED_ZETA_RULES,
    inequality_for_method,
)
from posthoc.analysis.study._design import StudyDesign
from posthoc.calibration import CALIBRATED_RULE, TEMPERED, Inequality
from posthoc.hypotheses import TESTS, Hypotheses, PositionalSets, PValueOrigin, resolve_named_sets

_METHODS = (*CALIBRATION_METHODS, *CLOSED_FORM_METHODS)
NO_SAMPLES_REASON = "there are no samples to permute"
# The largest regions set λ for all. On real pathways, larger ones cost more than they gained.
MAX_REGION_SIZE = 500
ONLY_REGIONS_STEP = f"Method: the fixed regions alone, as asked (see {option('combine', True)})."


@dataclass(frozen=True)
class AnalysisPlan:
    """The choices made for an analysis, and the lines that explain them to the user.

    `request` holds the user's options, with those that were left open filled in. `steps` are the
    lines, each with a choice and its reason.
    """

    request: AnalysisOptions
    steps: tuple[str, ...]
    design: StudyDesign | None = None  # of a study of samples
    test_name: str | None = None  # once the test is made
    preprocessing: tuple[str, ...] = ()  # what was done to the samples, as sentences
    inequality: Inequality | None = None  # gives the thresholds of the methods simes and hommel
    details: tuple[str, ...] = ()  # lines too long for the plan, which only methods.txt shows
    is_finished_family: bool = False  # the input was a family, so nothing is checked again

    def with_steps(self, *steps: str) -> "AnalysisPlan":
        """Return a copy of the plan with these steps appended."""
        return replace(self, steps=(*self.steps, *steps))

    def with_options(self, group: str, **choices: object) -> "AnalysisPlan":
        """Return a copy of the plan with these options set in the request's field named `group`."""
        new_group = replace(getattr(self.request, group), **choices)
        return replace(self, request=replace(self.request, **{group: new_group}))

    def with_closed_form_method(self, method: str, template: str | None = None) -> "AnalysisPlan":
        """Return a copy of the plan with this closed-form method, which needs no permutations."""
        plan = self.with_options("method", method=method, template=template)
        return replace(plan, inequality=inequality_for_method(plan.request.method))

    @property
    def explanation_lines(self) -> tuple[str, ...]:
        """The steps in words, followed by the name of the test if that is known."""
        if self.test_name is None:
            return self.steps
        return (*self.steps, f"P-values: the {self.test_name}.")


def check_method_options(request: AnalysisOptions, can_permute: bool) -> None:
    """Refuse a method that the input or the other options rule out."""
    if request.method.alpha is not None:
        check_significance_level(request.method.alpha, option("alpha"))
    method = check_choice(request.method.method or "closed-simes", option("method"), _METHODS)
    if method in CALIBRATION_METHODS and not can_permute:
        raise InputError(
            f"{option('method', method)} needs the samples: a matrix, or subjects' maps. A "
            f"table needs its permuted p-values as {option('null_pvalues')}"
        )
    is_closed_form = request.method.method in CLOSED_FORM_METHODS
    if is_closed_form or not can_permute:
        inequality_for_method(request.method)  # for its refusal of a template
    if is_closed_form:
        reason = f"applies to permutations, so not with this {option('method')}"
        refuse_options_if_set(reason, **request.calibration.permutation_only_options)
    if request.method.zeta is not None:
        check_choice(request.method.zeta, option("zeta"), [*UNPERMUTED_ZETA_RULES, CALIBRATED_RULE])
    if uses_only_fixed_regions(request):
        reason = f"applies to fixed regions only with {option('combine')}"
        threshold_options = {"method": request.method.method, "template": request.method.template}
        refuse_options_if_set(
            reason, **threshold_options, **request.calibration.permutation_only_options
        )
    if len(request.design.contrast or []) > 1 or request.design.per:
        refuse_regions_for_several_contrasts(request)
    if request.plan.as_is:
        refuse_options_if_set(
            f"cannot be used with {option('as_is')}",
            log_cpm=request.design.log_cpm,
            values=request.design.values,
        )


def refuse_regions_for_several_contrasts(request: AnalysisOptions) -> None:
    """Refuse the options for fixed regions, which work only in a study of one contrast.

    The option `regions` is allowed without `zeta` and `combine`, since it is then treated as sets.
    """
    method, layout = request.method, request.layout
    if method.zeta is None and not method.combine:
        layout = replace(layout, regions=None)
    reason = "applies to one contrast at a time; leave it out, or analyse each contrast alone"
    refuse_options_if_set(reason, zeta=method.zeta, combine=method.combine, **vars(layout))


def plan_for_pvalues(
    request: AnalysisOptions, input_description: str, origin: PValueOrigin
) -> AnalysisPlan:
    """Return the plan for an input that has only p-values."""
    plan = add_region_method_to_plan(
        AnalysisPlan(request, (f"Input: {input_description}.",)), NO_SAMPLES_REASON
    )
    requested_method = request.method.method
    if uses_only_fixed_regions(request):
        return plan.with_steps(ONLY_REGIONS_STEP)
    if requested_method is None and origin.treats_dispersion_as_known:
        reason = (
            f"{TESTS[origin.test]} takes each dispersion as known, which makes the smallest "
            "p-values too small"
        )
        return replace(plan, inequality=TEMPERED).with_steps(
            format_plan_step(
                "Method: simes with tempered thresholds", None, reason, option("method")
            ),
            "Advice: the counts would certify more than this table. Give them to analyze, with "
            f"their sheet as {option('samples')}.",
        )
    method, reason = requested_method or "closed-simes", NO_SAMPLES_REASON
    step = format_plan_step(f"Method: {method}", requested_method, reason, option("method"))
    return plan.with_steps(step).with_closed_form_method(method, request.method.template)


def wants_calibrated_regions(request: AnalysisOptions) -> bool:
    """Return whether `zeta` is "calibrated", or `regions` is given with `zeta` left open."""
    zeta = request.method.zeta
    return zeta == CALIBRATED_RULE or (zeta is None and request.layout.regions is not None)


def add_region_method_to_plan(plan: AnalysisPlan, why_not_calibrated: str | None) -> AnalysisPlan:
    """Return the plan with its decision on how any fixed regions are bounded.

    They are calibrated by permutation, bounded by a rule such as Holm's, or treated as plain sets.
    `why_not_calibrated` says why this input cannot be calibrated at α/2, and is None if it can.
    """
    request = plan.request
    if request.layout.position_column and not _has_option_needing_regions(request):
        return plan.with_steps(
            "Regions: none are laid along the positions, since on real data they certify less "
            f"than thresholds do (see {option('zeta')})."
        )
    if not wants_calibrated_regions(request):
        return _add_zeta_rule_to_plan(plan)
    if why_not_calibrated is None:
        return _add_calibrated_regions_to_plan(plan)
    if request.method.zeta is not None:
        raise InputError(
            f"{option('zeta', CALIBRATED_RULE)} cannot be used, since {why_not_calibrated}. "
            "Leave it out, and the regions are bounded by the thresholds for all hypotheses"
        )
    if request.method.combine:
        if request.sets.sets is None:
            refuse_options_if_set(f"needs {option('sets')}", **vars(request.sets))
        return _add_zeta_rule_to_plan(plan)
    outcome = "they are not used" if request.sets.sets else "they are bounded like any sets"
    plan = plan.with_steps(
        f"Regions: {outcome}. They cannot be calibrated, since {why_not_calibrated}."
    )
    return _use_regions_as_sets(plan).with_options("layout", regions=None)


def _use_regions_as_sets(plan: AnalysisPlan) -> AnalysisPlan:
    """Return the plan with the file of regions as its `sets` too, unless sets were given."""
    return plan.with_options("sets", sets=plan.request.sets.sets or plan.request.layout.regions)


def _add_calibrated_regions_to_plan(plan: AnalysisPlan) -> AnalysisPlan:
    """Return the plan set to calibrate the fixed regions at α/2, and all hypotheses at α/2."""
    request = plan.request
    if not (request.layout.regions or request.layout.position_column or request.brain.atlas):
        refuse_options_if_set("needs fixed regions", zeta=request.method.zeta)
    action = (
        "Regions: taken as fixed in advance, and calibrated together at α/2 beside the template"
    )
    reason = "that usually certifies more in them"
    plan = plan.with_steps(format_plan_step(action, request.method.zeta, reason, option("zeta")))
    if not request.brain.atlas:
        plan = plan.with_steps(
            f"Large regions: any with over {MAX_REGION_SIZE} members is left to the template, "
            "unless most are that large."
        )
    return _use_regions_as_sets(plan).with_options("method", zeta=CALIBRATED_RULE, combine=True)


def drop_large_regions_if_minority(regions: RegionsLike, hypotheses: Hypotheses) -> RegionsLike:
    """Return the regions of up to `MAX_REGION_SIZE` tested members, or all if most are larger."""
    names, members = resolve_named_sets(hypotheses, regions)
    sizes = np.diff(members.offsets)
    is_large = sizes > MAX_REGION_SIZE
    if not is_large.any() or 2 * np.count_nonzero(is_large) > np.count_nonzero(sizes):
        return regions
    log_note(
        f"{np.count_nonzero(is_large):,} of {len(sizes):,} regions have over {MAX_REGION_SIZE} "
        "members, and are left to the template"
    )
    names = names or list(range(len(sizes)))
    return PositionalSets((names[k], members[k]) for k in np.flatnonzero(~is_large).tolist())


def _add_zeta_rule_to_plan(plan: AnalysisPlan) -> AnalysisPlan:
    """Return the plan with the rule that bounds the true nulls (ζ) in each fixed region.

    The rule is the user's, or else Holm's. Without fixed regions the plan is unchanged.
    """
    layout, method = plan.request.layout, plan.request.method
    if not (layout.regions or layout.position_column or method.zeta or method.combine):
        return plan
    zeta, reason = method.zeta or "holm", "it holds under any dependence"
    step = format_plan_step(f"Rule for the regions: {zeta}", method.zeta, reason, option("zeta"))
    has_regions = layout.regions or layout.position_column or plan.request.brain.atlas
    return plan.with_steps(step).with_options("method", zeta=zeta) if has_regions else plan


def _has_option_needing_regions(request: AnalysisOptions) -> bool:
    """Return whether `zeta`, `combine` or `leaf_size` is set. Each needs fixed regions."""
    return bool(request.method.zeta or request.method.combine or request.layout.leaf_size)


def uses_only_fixed_regions(request: AnalysisOptions) -> bool:
    """Return whether the family will use fixed regions alone, without overall thresholds."""
    is_combined = request.method.combine or wants_calibrated_regions(request)
    return _has_option_needing_regions(request) and not is_combined


def format_plan_step(action: str, was_requested: object, reason: str, flag: str) -> str:
    """Return a line of the plan that states a choice and why it was made.

    It reads "<action>, as asked." if the user made the choice, and otherwise "<action>, since
    <reason> (see <flag>)."
    """
    return f"{action}, as asked." if was_requested else f"{action}, since {reason} (see {flag})."
