"""Input that has been tested already: a statistic map, a test, or a family."""

from collections.abc import Iterable
from typing import Any

from posthoc._errors import warn
from posthoc.analysis._brain import read_map, saved_map
from posthoc.analysis._calibration import check_calibration
from posthoc.analysis._effects import family_for_effect_size
from posthoc.analysis._options import Request, changed, refuse
from posthoc.analysis._plan import NO_SAMPLES, Plan, plan_for_pvalues, refuse_regions, with_regions
from posthoc.analysis.inputs._base import MAP_OPTIONS, Input, Prepared
from posthoc.analysis.study._plan import plan_for_test
from posthoc.families import EffectBounds, ReferenceFamily
from posthoc.hypotheses import (
    HasHypotheses,
    Origin,
    caveats_of,
    hypotheses_from,
    is_of_brain,
    notes_of,
    warn_again,
)
from posthoc.io import Matcher
from posthoc.neuro._internal import is_parcellated, stem, whole_images
from posthoc.stats import TestResult, count_draws, joint


class MapInput(Input):
    what = "a statistic map"

    def __init__(self, images: list[Any], request: Request) -> None:
        super().__init__(request)
        self._images = images

    @property
    def is_brain(self) -> bool:
        return not is_parcellated(self._images[0])

    def own_options(self) -> Iterable[str]:
        return (*MAP_OPTIONS, "mask", "sub_brick", "alternative")

    def prepare(self, matcher: Matcher) -> Prepared:
        plan = plan_for_pvalues(self.request, "one statistic map", Origin("map"))
        return Prepared(plan, read_map(self._images, self.request.brain), matcher)


class MapsInput(MapInput):
    """The statistic maps of several contrasts, each in a file of its own."""

    what = "statistic maps"

    def own_options(self) -> Iterable[str]:
        return (name for name in super().own_options() if name != "effect_map")

    def prepare(self, matcher: Matcher) -> Prepared:
        refuse_regions(self.request)
        paths = whole_images(self._images)
        are_stems = len(set(map(stem, paths))) == len(paths)
        maps = {
            stem(path) if are_stems else str(path): read_map([path], self.request.brain)
            for path in paths
        }
        what = f"the statistic maps of {len(maps)} contrasts"
        return Prepared(plan_for_pvalues(self.request, what, Origin("map")), joint(maps), matcher)


class ResultInput(Input):
    """One of our own objects, or a family from a saved file."""

    def __init__(self, result: HasHypotheses, request: Request, what: str) -> None:
        super().__init__(request)
        self._result, self.what = result, what
        self.can_permute = isinstance(result, TestResult) and bool(count_draws(result))

    @property
    def is_brain(self) -> bool:
        return is_of_brain(hypotheses_from(self._result))

    def own_options(self) -> Iterable[str]:
        return changed(self.request.calibration) if self.can_permute else ()

    def prepare(self, matcher: Matcher) -> Prepared:
        refuse(f"applies to tables, not to {self.what}", by_gene=matcher.by_gene)
        request, result, hypotheses = self.request, self._result, hypotheses_from(self._result)
        if hypotheses.parts is not None:
            refuse_regions(request)
        if isinstance(result, ReferenceFamily | EffectBounds):
            return self._as_it_is(result, matcher)
        warn_again(hypotheses.caveats)
        refuse(f"does not apply to {self.what}, which has its own", mesh=request.brain.mesh)
        if isinstance(result, TestResult) and self.can_permute:
            check_calibration(request.calibration)
            return Prepared(plan_for_test(request, result), result, matcher)
        return Prepared(plan_for_pvalues(request, self.what, hypotheses.origin), result, matcher)

    def _as_it_is(self, family: ReferenceFamily | EffectBounds, matcher: Matcher) -> Prepared:
        """Prepare a finished family, whose method and level are fixed, and repeat its caveats."""
        family = saved_map(family, self.request.brain) if self.is_brain else family
        for caveat in caveats_of(family):
            warn(caveat, is_caveat=caveat not in notes_of(family))
        effects, asked = None, self.request.effects
        if isinstance(family, EffectBounds):
            family, effects = family_for_effect_size(family, self.request.method, asked)
        steps = ("Input: a saved family, whose method and level are fixed.",)
        plan, method = Plan(self.request, steps, is_ready=True), self.request.method
        layout = self.request.layout
        is_rule_open = method.zeta is None and (layout.regions or layout.position_column)
        if is_rule_open and method.alpha not in (None, family.alpha):
            plan = plan.choosing("method", zeta="holm")  # only a new family can have another level
        plan = with_regions(plan, NO_SAMPLES)
        return Prepared(plan, family, matcher, effects)
