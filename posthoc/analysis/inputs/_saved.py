"""A family that was saved."""

from collections.abc import Iterable

from posthoc._errors import warn
from posthoc.analysis._brain import saved_map
from posthoc.analysis._effects import beyond_family
from posthoc.analysis._options import Request, refuse
from posthoc.analysis._plan import Plan, refuse_regions, with_rule
from posthoc.analysis._sources import load_bounds
from posthoc.analysis.inputs._base import Input, Prepared
from posthoc.families import EffectBounds
from posthoc.hypotheses import caveats_of, hypotheses_from, is_of_brain, notes_of
from posthoc.io import Matcher, Source


class SavedInput(Input):
    what = "a saved file"

    def __init__(self, source: Source, request: Request) -> None:
        super().__init__(request)
        self._family = load_bounds(source)

    @property
    def is_brain(self) -> bool:
        return is_of_brain(hypotheses_from(self._family))

    def own_options(self) -> Iterable[str]:
        return ()

    def prepare(self, matcher: Matcher) -> Prepared:
        refuse("applies to tables, not to a saved file", by_gene=matcher.by_gene)
        family = saved_map(self._family, self.request.brain) if self.is_brain else self._family
        if hypotheses_from(family).parts is not None:
            refuse_regions(self.request)
        for caveat in caveats_of(family):
            warn(caveat, is_caveat=caveat not in notes_of(family))
        effects, asked = None, self.request.effects
        if isinstance(family, EffectBounds):
            family, effects = beyond_family(family, self.request.method, asked)
        steps = ("Input: a saved family, whose method and level are fixed.",)
        return Prepared(with_rule(Plan(self.request, steps)), family, matcher, effects)
