"""The choice of a method. It rests on the design and the options, and never on a result."""

from dataclasses import dataclass, replace

from posthoc._checks import check_choice, check_level
from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._options import CALIBRATIONS, Request, refuse
from posthoc.analysis._sources import CLOSED_FORMS, inequality_of
from posthoc.analysis.study._design import Design
from posthoc.calibration import TEMPERED, Inequality
from posthoc.hypotheses import TESTS, Origin

_METHODS = (*CALIBRATIONS, *CLOSED_FORMS)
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
        """With these options of one of the request's groups filled in."""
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


def check_method(request: Request, has_samples: bool) -> None:
    """Refuse a method that the input or the other options rule out."""
    if request.method.alpha is not None:
        check_level(request.method.alpha, option("alpha"))
    method = check_choice(request.method.method or "closed-simes", option("method"), _METHODS)
    if method in CALIBRATIONS and not has_samples:
        raise InputError(
            f"{option('method', method)} needs the samples: a matrix, or subjects' maps"
        )
    is_closed_form = request.method.method in CLOSED_FORMS
    if is_closed_form or not has_samples:
        inequality_of(request.method)  # for its refusal of a template
    if is_closed_form:
        reason = f"applies to permutations, so not with this {option('method')}"
        refuse(reason, **request.calibration.asked)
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
    method = request.method
    reason = "applies to one contrast at a time"
    refuse(reason, **vars(request.layout), zeta=method.zeta, combine=method.combine)


def plan_for_pvalues(request: Request, what: str, origin: Origin) -> Plan:
    plan, asked = with_rule(Plan(request, (f"Input: {what}.",))), request.method.method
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
    method, reason = asked or "closed-simes", "there are no samples to permute"
    step = step_in_words(f"Method: {method}", asked, reason, option("method"))
    return plan.adding(step).with_closed_form(method, request.method.template)


def with_rule(plan: Plan) -> Plan:
    """With the rule for fixed regions, if there are any."""
    layout, method = plan.request.layout, plan.request.method
    if not (layout.regions or layout.position_column or method.zeta or method.combine):
        return plan
    zeta, reason = method.zeta or "holm", "it holds under any dependence"
    step = step_in_words(f"Rule for the regions: {zeta}", method.zeta, reason, option("zeta"))
    has_regions = layout.regions or layout.position_column or plan.request.brain.atlas
    return plan.adding(step).choosing("method", zeta=zeta) if has_regions else plan


def has_only_regions(request: Request) -> bool:
    layout, method = request.layout, request.method
    return bool(layout.regions or layout.position_column or method.zeta) and not method.combine


def step_in_words(what: str, asked: object, reason: str, flag: str) -> str:
    return f"{what}, as asked." if asked else f"{what}, since {reason} (see {flag})."
