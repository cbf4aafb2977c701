"""The choice of a method. It rests on the design and the options, and never on a result."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from posthoc._checks import check_choice
from posthoc._errors import InputError
from posthoc.analysis._options import Request, changed, refuse
from posthoc.analysis._sources import METHODS
from posthoc.analysis._study import Study
from posthoc.io import Source, holds_cells, is_saved
from posthoc.neuro._internal import is_image, read_maps, whole_images
from posthoc.samples import are_counts
from posthoc.stats import Relabellings

Kind: TypeAlias = Literal["matrix", "subjects", "table", "map", "saved"]

_ENOUGH_PERMUTATIONS = 200
_MOST_PERMUTATIONS = 10_000
_LEAST_TOP_COUNT = 30  # genotypes and scores are whole numbers too
_METHODS = ("calibrate", *METHODS)
_ONLY_REGIONS = "Method: the fixed regions alone, as asked (see combine=True)."


@dataclass(frozen=True)
class Plan:
    """The request with every open choice filled in, and the steps in words, with their reasons."""

    request: Request
    steps: tuple[str, ...]
    test: str | None = None  # its name, once it is made

    @property
    def lines(self) -> tuple[str, ...]:
        return (
            *self.steps,
            *([] if self.test is None else [f"Each p-value is of the {self.test}."]),
        )


def kind_of(paths: list[Path], source: Source | None, request: Request) -> Kind:
    """What the input is. `source` is the first file, unless it is an image or a folder."""
    design, brain = request.design, request.brain
    has_design = bool(design.samples or design.group or design.samples_in)
    if all(map(is_image, paths)):
        if has_design or len(images := whole_images(paths)) > 2:
            return "subjects"
        if brain.map_type or brain.df or brain.sub_brick:
            return "map"
        marks = read_maps(images[0], "image", brain.mesh is not None).marks
        is_bucket = any(mark.is_statistic and mark.label for mark in marks)
        return "map" if len(marks) == 1 or is_bucket else "subjects"
    if source is None or has_design or len(paths) > 1 or holds_cells(paths[0]):
        return "matrix"
    return "saved" if is_saved(source) else "matrix" if source.suffix == ".npy" else "table"


def check_request(request: Request, kind: Kind, is_brain: bool) -> None:
    """Refuse the options that this input would ignore."""
    used = {"method", "alpha", "zeta", "combine", "accept_caveats", "title", "min_size"}
    groups: list[object] = [request.files]
    if kind in ("matrix", "subjects"):
        groups += [request.design, request.calibration, request.plan]
    groups += [request.columns] * (kind == "table")
    if is_brain:
        groups += [request.brain, request.paper]
    else:
        groups += [request.sets, request.selection, request.names, request.layout]
    used |= {name for group in groups for name in changed(group)}
    if is_brain and kind != "map":
        used -= {"map_type", "df"}
    what = {
        "matrix": "a matrix", "subjects": "subjects' maps", "map": "a statistic map",
        "table": "a table of results; a matrix needs samples= and group=", "saved": "a saved file",
    }  # fmt: skip
    unused = {name: True for name in request.given if name not in used}
    refuse(f"does not apply to {what[kind]}", **unused)
    if not is_brain and request.sets.sets is None:
        refuse("needs sets=", **vars(request.sets))
    method = check_choice(request.method.method or "closed-simes", "method=", _METHODS)
    if method == "calibrate" and kind not in ("matrix", "subjects"):
        raise InputError('method="calibrate" needs the samples: a matrix, or subjects\' maps')
    if request.method.method not in (None, "calibrate"):
        refuse("applies to permutations, so not with this method=", **request.calibration.asked)
    if _has_only_regions(request):
        reason = "applies to fixed regions only with combine="
        refuse(reason, method=request.method.method, **request.calibration.asked)
    if request.plan.as_is:
        refuse("cannot be used with as_is=", log_cpm=request.design.log_cpm)


def plan_for_pvalues(request: Request, kind: Kind) -> Plan:
    if kind == "saved":
        return Plan(request, ("Input: a saved family, whose method and level are fixed.",))
    what = "one statistic map" if kind == "map" else "a table of results"
    if _has_only_regions(request):
        return Plan(request, (f"Input: {what}.", _ONLY_REGIONS))
    method, asked = request.method.method or "closed-simes", request.method.method
    step = _step(f"Method: {method}", asked, "there are no samples to permute", "method=")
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
        steps.append(_step(step, design.log_cpm, "the values are counts", "as_is=True"))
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
        steps.append(_step("Test: moderated, with a trend", None, why, 'moderate="none"'))
        design = replace(design, moderate="trend")
    request = replace(request, design=design, method=replace(request.method, method=method))
    steps.append(_step(f"Method: {method}", asked, reason, "method="))
    if method != "calibrate":
        return Plan(request, tuple(steps))
    given, has_sets = request.calibration, request.sets.sets is not None
    template = given.template or ("linear" if has_sets else "balanced")
    why = "it is strongest on sets with few hits" if has_sets else "it is strongest on long lists"
    draws = given.n_permutations or _MOST_PERMUTATIONS
    steps.append(_step(f"Template: {template}", given.template, why, "template="))
    steps.append(
        f"Permutations: all {size:,}."
        if size <= draws
        else _step(
            f"Permutations: {draws:,}",
            given.n_permutations,
            "fewer let the bounds vary with the seed",
            "n_permutations=",
        )
    )
    calibration = replace(given, template=template, n_permutations=draws)
    return Plan(replace(request, calibration=calibration), tuple(steps))


def _has_only_regions(request: Request) -> bool:
    layout, method = request.layout, request.method
    return bool(layout.regions or layout.position_column or method.zeta) and not method.combine


def _step(what: str, asked: object, reason: str, option: str) -> str:
    return f"{what}, as asked." if asked else f"{what}, since {reason} (see {option})."


def _distinct_permutations(request: Request, study: Study) -> int:
    """Of the groups within their blocks; for one group, the sign flips."""
    design, n = request.design, study.X.shape[0]
    if design.group is None:
        return 2**n
    within = design.pair or design.block
    blocks = np.zeros(n, int) if within is None else pd.factorize(study.sheet[within])[0]
    return Relabellings(pd.factorize(study.sheet[design.group])[0], blocks, False).size()
