"""Input that has been tested already: a statistic map, a test, or a family."""

from collections.abc import Iterable
from typing import Any

from posthoc._errors import warn
from posthoc.analysis._brain import attach_mesh_to_saved_bounds, read_statistic_map
from posthoc.analysis._calibration import check_calibration
from posthoc.analysis._effects import family_for_effect_size
from posthoc.analysis._options import Request, changed, refuse
from posthoc.analysis._plan import (
    NO_SAMPLES_REASON,
    Plan,
    plan_fixed_regions,
    plan_for_pvalues,
    refuse_regions_for_several_contrasts,
)
from posthoc.analysis.inputs._base import STATISTIC_MAP_OPTIONS, Input, Prepared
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
    """The statistic map of one contrast."""

    description = "a statistic map"

    def __init__(self, images: list[Any], request: Request) -> None:
        super().__init__(request)
        self._images = images

    @property
    def is_brain(self) -> bool:
        return not is_parcellated(self._images[0])

    def applicable_option_names(self) -> Iterable[str]:
        return (*STATISTIC_MAP_OPTIONS, "mask", "sub_brick", "alternative")

    def prepare(self, matcher: Matcher) -> Prepared:
        plan = plan_for_pvalues(self.request, "one statistic map", Origin("map"))
        return Prepared(plan, read_statistic_map(self._images, self.request.brain), matcher)


class ContrastMapsInput(MapInput):
    """The statistic maps of several contrasts, each in a file of its own."""

    description = "statistic maps"

    def applicable_option_names(self) -> Iterable[str]:
        return (name for name in super().applicable_option_names() if name != "effect_map")

    def prepare(self, matcher: Matcher) -> Prepared:
        refuse_regions_for_several_contrasts(self.request)
        paths = whole_images(self._images)
        are_stems_unique = len(set(map(stem, paths))) == len(paths)
        maps = {
            stem(path) if are_stems_unique else str(path): read_statistic_map(
                [path], self.request.brain
            )
            for path in paths
        }
        description = f"the statistic maps of {len(maps)} contrasts"
        return Prepared(
            plan_for_pvalues(self.request, description, Origin("map")), joint(maps), matcher
        )


class PosthocObjectInput(Input):
    """A test, a map or a family that posthoc itself made, in memory or from a saved file."""

    def __init__(self, result: HasHypotheses, request: Request, description: str) -> None:
        super().__init__(request)
        self._result, self.description = result, description
        self.can_permute = isinstance(result, TestResult) and bool(count_draws(result))

    @property
    def is_brain(self) -> bool:
        return is_of_brain(hypotheses_from(self._result))

    def applicable_option_names(self) -> Iterable[str]:
        return changed(self.request.calibration) if self.can_permute else ()

    def prepare(self, matcher: Matcher) -> Prepared:
        refuse(f"applies to tables, not to {self.description}", by_gene=matcher.by_gene)
        request, result, hypotheses = self.request, self._result, hypotheses_from(self._result)
        if hypotheses.parts is not None:
            refuse_regions_for_several_contrasts(request)
        if isinstance(result, ReferenceFamily | EffectBounds):
            return self._prepare_finished_family(result, matcher)
        warn_again(hypotheses.caveats)
        refuse(f"does not apply to {self.description}, which has its own", mesh=request.brain.mesh)
        if isinstance(result, TestResult) and self.can_permute:
            check_calibration(request.calibration)
            return Prepared(plan_for_test(request, result), result, matcher)
        return Prepared(
            plan_for_pvalues(request, self.description, hypotheses.origin), result, matcher
        )

    def _prepare_finished_family(
        self, family: ReferenceFamily | EffectBounds, matcher: Matcher
    ) -> Prepared:
        """Prepare a finished family, whose method and level are fixed, and repeat its caveats."""
        family = (
            attach_mesh_to_saved_bounds(family, self.request.brain) if self.is_brain else family
        )
        for caveat in caveats_of(family):
            warn(caveat, is_caveat=caveat not in notes_of(family))
        effects, effect_options = None, self.request.effects
        if isinstance(family, EffectBounds):
            family, effects = family_for_effect_size(family, self.request.method, effect_options)
        steps = ("Input: a saved family, whose method and level are fixed.",)
        plan, method = Plan(self.request, steps, is_finished_family=True), self.request.method
        layout = self.request.layout
        lacks_zeta_rule = method.zeta is None and (layout.regions or layout.position_column)
        if lacks_zeta_rule and method.alpha not in (None, family.alpha):
            plan = plan.choosing("method", zeta="holm")  # only a new family can have another level
        plan = plan_fixed_regions(plan, NO_SAMPLES_REASON)
        return Prepared(plan, family, matcher, effects)
