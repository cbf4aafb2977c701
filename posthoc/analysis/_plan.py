"""The choice of a method. It rests on the design and the options, and never on a result."""

from dataclasses import dataclass, replace

import numpy as np

from posthoc._checks import check_choice, check_level
from posthoc._errors import InputError, note
from posthoc._inputs import RegionsLike
from posthoc._remedies import option
from posthoc.analysis._options import CALIBRATIONS, Request, refuse
from posthoc.analysis._sources import CLOSED_FORMS, UNPERMUTED_RULES, inequality_of
from posthoc.analysis.study._design import Design
from posthoc.calibration import CALIBRATED, TEMPERED, Inequality
from posthoc.hypotheses import TESTS, Hypotheses, Origin, PositionalSets, resolve_named

_METHODS = (*CALIBRATIONS, *CLOSED_FORMS)
NO_SAMPLES = "there are no samples to permute"
# The largest regions set λ for all. On real pathways, larger ones cost more than they gained.
MAX_REGION_SIZE = 500
ONLY_REGIONS = f"Method: the fixed regions alone, as asked (see {option('combine', True)})."


@dataclass(frozen=True)
class Plan:
    """The request with every open choice filled in, and the steps in words, with their reasons."""

    request: Request
    steps: tuple[str, ...]
    design: Design | None = None  # of a study of samples
    test: str | None = None  # its name, once it is made
    done: tuple[str, ...] = ()  # to the samples before the test, as sentences
    inequality: Inequality | None = None  # whose thresholds it takes, if it takes a single step
    details: tuple[str, ...] = ()  # such as long lists of cells, which only the methods text has
    is_ready: bool = False  # the input is a family, on which nothing is checked again

    def adding(self, *steps: str) -> "Plan":
        return replace(self, steps=(*self.steps, *steps))

    def choosing(self, group: str, **choices: object) -> "Plan":
        """Return a copy of the plan with these options set in one of the request's groups."""
        chosen = replace(getattr(self.request, group), **choices)
        return replace(self, request=replace(self.request, **{group: chosen}))

    def with_closed_form(self, method: str, template: str | None = None) -> "Plan":
        plan = self.choosing("method", method=method, template=template)
        return replace(plan, inequality=inequality_of(plan.request.method))

    @property
    def lines(self) -> tuple[str, ...]:
        if self.test is None:
            return self.steps
        return (*self.steps, f"P-values: the {self.test}.")


def check_method(request: Request, can_permute: bool) -> None:
    """Refuse a method that the input or the other options rule out."""
    if request.method.alpha is not None:
        check_level(request.method.alpha, option("alpha"))
    method = check_choice(request.method.method or "closed-simes", option("method"), _METHODS)
    if method in CALIBRATIONS and not can_permute:
        raise InputError(
            f"{option('method', method)} needs the samples: a matrix, or subjects' maps. A "
            f"table needs its permuted p-values as {option('null_pvalues')}"
        )
    is_closed_form = request.method.method in CLOSED_FORMS
    if is_closed_form or not can_permute:
        inequality_of(request.method)  # for its refusal of a template
    if is_closed_form:
        reason = f"applies to permutations, so not with this {option('method')}"
        refuse(reason, **request.calibration.asked)
    if request.method.zeta is not None:
        check_choice(request.method.zeta, option("zeta"), [*UNPERMUTED_RULES, CALIBRATED])
    if has_only_regions(request):
        reason = f"applies to fixed regions only with {option('combine')}"
        given = {"method": request.method.method, "template": request.method.template}
        refuse(reason, **given, **request.calibration.asked)
    if len(request.design.contrast or []) > 1 or request.design.per:
        refuse_regions(request)
    if request.plan.as_is:
        refuse(
            f"cannot be used with {option('as_is')}",
            log_cpm=request.design.log_cpm,
            values=request.design.values,
        )


def refuse_regions(request: Request) -> None:
    """Refuse the fixed regions of several contrasts, unless they can be taken as plain sets."""
    method, layout = request.method, request.layout
    if method.zeta is None and not method.combine:
        layout = replace(layout, regions=None)
    reason = "applies to one contrast at a time; leave it out, or analyse each contrast alone"
    refuse(reason, zeta=method.zeta, combine=method.combine, **vars(layout))


def plan_for_pvalues(request: Request, what: str, origin: Origin) -> Plan:
    """Return the plan for an input that has only p-values. `what` describes that input."""
    plan, asked = (
        with_regions(Plan(request, (f"Input: {what}.",)), NO_SAMPLES),
        request.method.method,
    )
    if has_only_regions(request):
        return plan.adding(ONLY_REGIONS)
    if asked is None and origin.fixes_dispersion:
        reason = (
            f"{TESTS[origin.test]} takes each dispersion as known, which makes the smallest "
            "p-values too small"
        )
        return replace(plan, inequality=TEMPERED).adding(
            step_in_words("Method: simes with tempered thresholds", None, reason, option("method")),
            "Advice: the counts would certify more than this table. Give them to analyze, with "
            f"their sheet as {option('samples')}.",
        )
    method, reason = asked or "closed-simes", NO_SAMPLES
    step = step_in_words(f"Method: {method}", asked, reason, option("method"))
    return plan.adding(step).with_closed_form(method, request.method.template)


def may_calibrate_regions(request: Request) -> bool:
    """Return whether calibrated regions were asked for, or are the plan's first choice."""
    zeta = request.method.zeta
    return zeta == CALIBRATED or (zeta is None and request.layout.regions is not None)


def with_regions(plan: Plan, obstacle: str | None) -> Plan:
    """Add what is done with the fixed regions, if there are any.

    `obstacle` says why this input cannot be calibrated at α/2, and is None if it can.
    """
    request = plan.request
    if request.layout.position_column and not _asks_for_a_rule(request):
        return plan.adding(
            "Regions: none are laid along the positions, since on real data they certify less "
            f"than thresholds do (see {option('zeta')})."
        )
    if not may_calibrate_regions(request):
        return _with_rule(plan)
    if obstacle is None:
        return _with_calibrated_regions(plan)
    if request.method.zeta is not None:
        raise InputError(
            f"{option('zeta', CALIBRATED)} cannot be used, since {obstacle}. Leave it out, and the "
            "regions are bounded by the thresholds for all hypotheses"
        )
    if request.method.combine:
        if request.sets.sets is None:
            refuse(f"needs {option('sets')}", **vars(request.sets))
        return _with_rule(plan)
    outcome = "they are not used" if request.sets.sets else "they are bounded like any sets"
    plan = plan.adding(f"Regions: {outcome}. They cannot be calibrated, since {obstacle}.")
    return _with_regions_as_sets(plan).choosing("layout", regions=None)


def _with_regions_as_sets(plan: Plan) -> Plan:
    """Put the regions in the table of sets, unless other sets were given for it."""
    return plan.choosing("sets", sets=plan.request.sets.sets or plan.request.layout.regions)


def _with_calibrated_regions(plan: Plan) -> Plan:
    request = plan.request
    if not (request.layout.regions or request.layout.position_column or request.brain.atlas):
        refuse("needs fixed regions", zeta=request.method.zeta)
    what = "Regions: taken as fixed in advance, and calibrated together at α/2 beside the template"
    reason = "that usually certifies more in them"
    plan = plan.adding(step_in_words(what, request.method.zeta, reason, option("zeta")))
    if not request.brain.atlas:
        plan = plan.adding(
            f"Large regions: any with over {MAX_REGION_SIZE} members is left to the template, "
            "unless most are that large."
        )
    return _with_regions_as_sets(plan).choosing("method", zeta=CALIBRATED, combine=True)


def without_large_regions(regions: RegionsLike, hypotheses: Hypotheses) -> RegionsLike:
    """Return the regions of up to `MAX_REGION_SIZE` tested members, or all if most are larger."""
    names, found = resolve_named(hypotheses, regions)
    sizes = np.diff(found.offsets)
    is_large = sizes > MAX_REGION_SIZE
    if not is_large.any() or 2 * np.count_nonzero(is_large) > np.count_nonzero(sizes):
        return regions
    note(
        f"{np.count_nonzero(is_large):,} of {len(sizes):,} regions have over {MAX_REGION_SIZE} "
        "members, and are left to the template"
    )
    names = names or list(range(len(sizes)))
    return PositionalSets((names[k], found[k]) for k in np.flatnonzero(~is_large).tolist())


def _with_rule(plan: Plan) -> Plan:
    """Add the rule that bounds each fixed region on its own, if there are any."""
    layout, method = plan.request.layout, plan.request.method
    if not (layout.regions or layout.position_column or method.zeta or method.combine):
        return plan
    zeta, reason = method.zeta or "holm", "it holds under any dependence"
    step = step_in_words(f"Rule for the regions: {zeta}", method.zeta, reason, option("zeta"))
    has_regions = layout.regions or layout.position_column or plan.request.brain.atlas
    return plan.adding(step).choosing("method", zeta=zeta) if has_regions else plan


def _asks_for_a_rule(request: Request) -> bool:
    """Return whether an option was given that means nothing without fixed regions."""
    return bool(request.method.zeta or request.method.combine or request.layout.leaf_size)


def has_only_regions(request: Request) -> bool:
    """Return whether the family is of fixed regions alone, with no thresholds beside them."""
    is_combined = request.method.combine or may_calibrate_regions(request)
    return _asks_for_a_rule(request) and not is_combined


def step_in_words(what: str, asked: object, reason: str, flag: str) -> str:
    """Return a line of the plan: the step, with "as asked" or else the reason and its option."""
    return f"{what}, as asked." if asked else f"{what}, since {reason} (see {flag})."
