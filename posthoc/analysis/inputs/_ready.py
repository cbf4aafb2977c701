"""Input that has been tested already: a statistic map, a test, or a family."""

from collections.abc import Iterable
from typing import Any

from posthoc._errors import warn
from posthoc.analysis._brain import attach_mesh_to_saved_bounds, read_statistic_map
from posthoc.analysis._calibration import check_calibration_options
from posthoc.analysis._effects import effect_size_family_and_bounds
from posthoc.analysis._options import AnalysisOptions, non_default_options, refuse_options_if_set
from posthoc.analysis._plan import (
    NO_SAMPLES_REASON,
    AnalysisPlan,
    add_region_method_to_plan,
    plan_for_pvalues,
    refuse_regions_for_several_contrasts,
)
from posthoc.analysis.inputs._base import STATISTIC_MAP_OPTIONS, InputHandler, PreparedAnalysis
from posthoc.analysis.study._plan import plan_for_existing_test_result
from posthoc.families import EffectBounds, ReferenceFamily
from posthoc.hypotheses import (
    HasHypotheses,
    PValueOrigin,
    applicable_caveat_texts,
    has_brain_geometry,
    hypotheses_from,
    interpretation_caveat_texts,
    repeat_caveat_warnings,
)
from posthoc.io import NameMatcher
from posthoc.neuro._internal import deduplicate_header_image_pairs, image_stem, is_parcellated_cifti
from posthoc.stats import TestResult, count_possible_draws, joint


class StatisticMapHandler(InputHandler):
    """An input to `analyze` that is the statistic map of one contrast, such as a z map."""

    description = "a statistic map"

    def __init__(self, images: list[Any], request: AnalysisOptions) -> None:
        super().__init__(request)
        self._images = images

    @property
    def is_brain(self) -> bool:
        return not is_parcellated_cifti(self._images[0])

    def applicable_option_names(self) -> Iterable[str]:
        return (*STATISTIC_MAP_OPTIONS, "mask", "sub_brick", "alternative")

    def prepare(self, matcher: NameMatcher) -> PreparedAnalysis:
        plan = plan_for_pvalues(self.request, "one statistic map", PValueOrigin("map"))
        return PreparedAnalysis(plan, read_statistic_map(self._images, self.request.brain), matcher)


class SeveralStatisticMapsHandler(StatisticMapHandler):
    """An input to `analyze` that is several statistic maps, one file for each contrast."""

    description = "statistic maps"

    def applicable_option_names(self) -> Iterable[str]:
        return (name for name in super().applicable_option_names() if name != "effect_map")

    def prepare(self, matcher: NameMatcher) -> PreparedAnalysis:
        refuse_regions_for_several_contrasts(self.request)
        paths = deduplicate_header_image_pairs(self._images)
        are_stems_unique = len(set(map(image_stem, paths))) == len(paths)
        maps = {
            image_stem(path) if are_stems_unique else str(path): read_statistic_map(
                [path], self.request.brain
            )
            for path in paths
        }
        description = f"the statistic maps of {len(maps)} contrasts"
        return PreparedAnalysis(
            plan_for_pvalues(self.request, description, PValueOrigin("map")), joint(maps), matcher
        )


class PosthocObjectHandler(InputHandler):
    """A test, a map or a family that posthoc itself made, in memory or from a saved file."""

    def __init__(self, result: HasHypotheses, request: AnalysisOptions, description: str) -> None:
        super().__init__(request)
        self._result, self.description = result, description
        self.can_permute = isinstance(result, TestResult) and bool(count_possible_draws(result))

    @property
    def is_brain(self) -> bool:
        return has_brain_geometry(hypotheses_from(self._result))

    def applicable_option_names(self) -> Iterable[str]:
        return non_default_options(self.request.calibration) if self.can_permute else ()

    def prepare(self, matcher: NameMatcher) -> PreparedAnalysis:
        refuse_options_if_set(
            f"applies to tables, not to {self.description}", by_gene=matcher.by_gene
        )
        request, result, hypotheses = self.request, self._result, hypotheses_from(self._result)
        if hypotheses.parts is not None:
            refuse_regions_for_several_contrasts(request)
        if isinstance(result, ReferenceFamily | EffectBounds):
            return self._prepare_from_existing_family(result, matcher)
        repeat_caveat_warnings(hypotheses.caveats)
        refuse_options_if_set(
            f"does not apply to {self.description}, which has its own", mesh=request.brain.mesh
        )
        if isinstance(result, TestResult) and self.can_permute:
            check_calibration_options(request.calibration)
            return PreparedAnalysis(plan_for_existing_test_result(request, result), result, matcher)
        return PreparedAnalysis(
            plan_for_pvalues(request, self.description, hypotheses.origin), result, matcher
        )

    def _prepare_from_existing_family(
        self, family: ReferenceFamily | EffectBounds, matcher: NameMatcher
    ) -> PreparedAnalysis:
        """Return the prepared analysis of an input that is already a family or effect bounds.

        Its method and level are kept, and its caveats are warned of again.
        """
        family = (
            attach_mesh_to_saved_bounds(family, self.request.brain) if self.is_brain else family
        )
        for caveat in applicable_caveat_texts(family):
            warn(caveat, is_caveat=caveat not in interpretation_caveat_texts(family))
        effects, effect_options = None, self.request.effects
        if isinstance(family, EffectBounds):
            family, effects = effect_size_family_and_bounds(
                family, self.request.method, effect_options
            )
        steps = ("Input: a saved family, whose method and level are fixed.",)
        plan, method = (
            AnalysisPlan(self.request, steps, is_finished_family=True),
            self.request.method,
        )
        layout = self.request.layout
        lacks_zeta_rule = method.zeta is None and (layout.regions or layout.position_column)
        if lacks_zeta_rule and method.alpha not in (None, family.alpha):
            # Only a new family can have another level, so one is made of the regions.
            plan = plan.with_options("method", zeta="holm")
        plan = add_region_method_to_plan(plan, NO_SAMPLES_REASON)
        return PreparedAnalysis(plan, family, matcher, effects)
