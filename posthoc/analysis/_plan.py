"""The choice of a method. It rests on the design and the options, and never on a result."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from posthoc._checks import check_choice, check_level
from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.analysis._options import Request, refuse
from posthoc.analysis._sources import METHODS
from posthoc.analysis._study import Study
from posthoc.samples import are_counts
from posthoc.stats import Relabellings

_ENOUGH_PERMUTATIONS = 200
_MOST_PERMUTATIONS = 10_000
_LEAST_TOP_COUNT = 30  # genotypes and scores are whole numbers too
_METHODS = ("calibrate", *METHODS)
_ONLY_REGIONS = f"Method: the fixed regions alone, as asked (see {option('combine', True)})."


@dataclass(frozen=True)
class Plan:
    """The request with every open choice filled in, and the steps in words, with their reasons."""

    request: Request
    steps: tuple[str, ...]
    test: str | None = None  # its name, once it is made
    done: tuple[str, ...] = ()  # to the samples before the test, as sentences

    @property
    def lines(self) -> tuple[str, ...]:
        return (
            *self.steps,
            *([] if self.test is None else [f"Each p-value is of the {self.test}."]),
        )


def check_method(request: Request, has_samples: bool) -> None:
    """Refuse a method that the input or the other options rule out."""
    if request.method.alpha is not None:
        check_level(request.method.alpha, option("alpha"))
    method = check_choice(request.method.method or "closed-simes", option("method"), _METHODS)
    if method == "calibrate" and not has_samples:
        raise InputError(
            f"{option('method', 'calibrate')} needs the samples: a matrix, or subjects' maps"
        )
    if request.method.method not in (None, "calibrate"):
        reason = f"applies to permutations, so not with this {option('method')}"
        refuse(reason, **request.calibration.asked)
    if _has_only_regions(request):
        reason = f"applies to fixed regions only with {option('combine')}"
        refuse(reason, method=request.method.method, **request.calibration.asked)
    if request.plan.as_is:
        refuse(f"cannot be used with {option('as_is')}", log_cpm=request.design.log_cpm)


def plan_for_pvalues(request: Request, what: str) -> Plan:
    if _has_only_regions(request):
        return Plan(request, (f"Input: {what}.", _ONLY_REGIONS))
    method, asked = request.method.method or "closed-simes", request.method.method
    step = _step(f"Method: {method}", asked, "there are no samples to permute", option("method"))
    request = replace(request, method=replace(request.method, method=method))
    return Plan(request, (f"Input: {what}.", step))


def plan_for_study(request: Request, study: Study) -> Plan:
    design, X = request.design, study.X
    steps = [f"Input: {X.shape[0]:,} samples of {X.shape[1]:,} hypotheses."]
    is_counts = design.group is not None and X.geometry is None and are_counts(X)
    if design.log_cpm or (
        is_counts and not request.plan.as_is and X.probe.max() >= _LEAST_TOP_COUNT
    ):
        step = "Normalise: filter, TMM and log2 CPM"
        steps.append(_step(step, design.log_cpm, "the values are counts", option("as_is", True)))
        design = replace(design, log_cpm=True)
    if _has_only_regions(request):
        return Plan(replace(request, design=design), (*steps, _ONLY_REGIONS))
    size = _distinct_permutations(request, study)
    is_small = size < _ENOUGH_PERMUTATIONS
    how_many = f"only {size}" if is_small else f"{_ENOUGH_PERMUTATIONS} or more"
    reason = f"the design has {how_many} distinct permutations"
    asked = request.method.method or (
        "calibrate" if any(request.calibration.asked.values()) else None
    )
    method = asked or ("closed-simes" if is_small else "calibrate")
    can_moderate = design.group is not None and design.statistic not in ("welch", "wilcoxon")
    if (
        design.moderate is None
        and can_moderate
        and method != "calibrate"
        and (is_small or design.block)
    ):
        why = "few samples estimate each variance badly" if is_small else "it models the blocks"
        steps.append(_step("Test: moderated, with a trend", None, why, option("moderate", "none")))
        design = replace(design, moderate="trend")
    request = replace(request, design=design, method=replace(request.method, method=method))
    steps.append(_step(f"Method: {method}", asked, reason, option("method")))
    if method != "calibrate":
        return Plan(request, tuple(steps))
    given, has_sets = request.calibration, request.sets.sets is not None
    template = given.template or ("linear" if has_sets else "balanced")
    why = "it is strongest on sets with few hits" if has_sets else "it is strongest on long lists"
    draws = given.n_permutations or _MOST_PERMUTATIONS
    steps.append(_step(f"Template: {template}", given.template, why, option("template")))
    steps.append(
        f"Permutations: all {size:,}."
        if size <= draws
        else _step(
            f"Permutations: {draws:,}",
            given.n_permutations,
            "fewer let the bounds vary with the seed",
            option("n_permutations"),
        )
    )
    calibration = replace(given, template=template, n_permutations=draws)
    return Plan(replace(request, calibration=calibration), tuple(steps))


def _has_only_regions(request: Request) -> bool:
    layout, method = request.layout, request.method
    return bool(layout.regions or layout.position_column or method.zeta) and not method.combine


def _step(what: str, asked: object, reason: str, flag: str) -> str:
    return f"{what}, as asked." if asked else f"{what}, since {reason} (see {flag})."


def _distinct_permutations(request: Request, study: Study) -> int:
    """Of the groups within their blocks; for one group, the sign flips."""
    design, n = request.design, study.X.shape[0]
    if design.group is None:
        return 2**n
    within = design.pair or design.block
    blocks = np.zeros(n, int) if within is None else pd.factorize(study.sheet[within])[0]
    return Relabellings(pd.factorize(study.sheet[design.group])[0], blocks, False).size()
