"""One statistic map."""

from collections.abc import Iterable
from pathlib import Path

from posthoc.analysis._brain import read_map
from posthoc.analysis._options import Request
from posthoc.analysis._plan import plan_for_pvalues
from posthoc.analysis.inputs._base import MAP_OPTIONS, Input, Prepared
from posthoc.hypotheses import Origin
from posthoc.io import Matcher
from posthoc.neuro._internal import is_parcellated


class MapInput(Input):
    what = "a statistic map"

    def __init__(self, paths: list[Path], request: Request) -> None:
        super().__init__(request)
        self._paths = paths

    @property
    def is_brain(self) -> bool:
        return not is_parcellated(self._paths[0])

    def own_options(self) -> Iterable[str]:
        return (*MAP_OPTIONS, "mask", "sub_brick", "alternative")

    def prepare(self, matcher: Matcher) -> Prepared:
        plan = plan_for_pvalues(self.request, "one statistic map", Origin("map"))
        return Prepared(plan, read_map(self._paths, self.request.brain), matcher)
