"""The choice of a method. It rests on the design and the options, and never on a result."""

from dataclasses import dataclass, replace

from posthoc._checks import check_choice, check_level
from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._options import CALIBRATIONS, Request, refuse
from posthoc.analysis._sources import METHODS
from posthoc.analysis.study._design import Design

_METHODS = (*CALIBRATIONS, *METHODS)
ONLY_REGIONS = f"Method: the fixed regions alone, as asked (see {option('combine', True)})."


@dataclass(frozen=True)
class Plan:
    """The request with every open choice filled in, and the steps in words, with their reasons."""

    request: Request
    steps: tuple[str, ...]
    design: Design | None = None  # of a study of samples
    test: str | None = None  # its name, once it is made
    done: tuple[str, ...] = ()  # to the samples before the test, as sentences

    details: tuple[str, ...] = ()  # such as long lists of cells, which only the methods text has

    def adding(self, *steps: str) -> "Plan":
        return replace(self, steps=(*self.steps, *steps))

    def choosing(self, group: str, **choices: object) -> "Plan":
        """With these options of one of the request's groups filled in."""
        chosen = replace(getattr(self.request, group), **choices)
        return replace(self, request=replace(self.request, **{group: chosen}))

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
    if request.method.method not in (None, *CALIBRATIONS):
        reason = f"applies to permutations, so not with this {option('method')}"
        refuse(reason, **request.calibration.asked)
    if has_only_regions(request):
        reason = f"applies to fixed regions only with {option('combine')}"
        refuse(reason, method=request.method.method, **request.calibration.asked)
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


def plan_for_pvalues(request: Request, what: str) -> Plan:
    plan = with_rule(Plan(request, (f"Input: {what}.",)))
    if has_only_regions(request):
        return plan.adding(ONLY_REGIONS)
    method, asked = request.method.method or "closed-simes", request.method.method
    reason = "there are no samples to permute"
    step = step_in_words(f"Method: {method}", asked, reason, option("method"))
    return plan.adding(step).choosing("method", method=method)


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
