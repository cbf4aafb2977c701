"""What `analyze` asks of each kind of input."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from posthoc._remedies import option
from posthoc.analysis._options import AppliesTo, Request, changed, options_for, refuse
from posthoc.analysis._plan import Plan, check_method, may_calibrate_regions
from posthoc.analysis.study._overview import TestedValues
from posthoc.families import EffectBounds
from posthoc.hypotheses import HasHypotheses
from posthoc.io import Matcher
from posthoc.procedures import check_limits

Tested: TypeAlias = (
    HasHypotheses | pd.DataFrame
)  # a test, a map, a saved family, or a table's results

MAP_OPTIONS = options_for(AppliesTo.STATISTIC_MAP)


@dataclass(frozen=True, eq=False)
class Prepared:
    """The plan, and what it works on."""

    plan: Plan
    tested: Tested
    matcher: Matcher  # for the hypotheses as they now are
    effects: EffectBounds | None = None  # if the input is those
    suspects: tuple[str, ...] = ()  # columns of the sheet that may explain the differences
    untested: str | None = None  # a sentence for the findings, if much was left out
    samples: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # by subset, or under ""
    rows: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # by contrast, for results.tsv
    values: Mapping[str, TestedValues] = field(default_factory=dict)  # by contrast
    annotations: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # of each table's rows
    table: Tested | None = None  # that the test was made from, with any positions


class Input(ABC):
    """Data of one kind, with the options that they were given with."""

    what: str  # in a message
    can_permute = False

    def __init__(self, request: Request) -> None:
        self.request = request

    @property
    @abstractmethod
    def is_brain(self) -> bool:
        """Whether the hypotheses have places, so that the results are clusters."""

    @abstractmethod
    def own_options(self) -> Iterable[str]:
        """Return the names of the options that say how to read this kind of input."""

    @abstractmethod
    def prepare(self, matcher: Matcher) -> Prepared:
        """Read the input, and plan its analysis."""

    def check_request(self) -> None:
        """Refuse, before any work, the options that would be ignored or contradict each other."""
        request = self.request
        for_lists = request.sets, request.selection, request.names, request.layout
        own = (request.brain, request.paper) if self.is_brain else for_lists
        groups = (request.files, request.effects, *own)
        used = {name for group in groups for name in changed(group)} - MAP_OPTIONS
        used |= {*options_for(AppliesTo.ANY_INPUT), *self.own_options()}
        refuse(
            f"does not apply to {self.what}", **{n: True for n in request.given if n not in used}
        )
        are_sets = request.layout.regions is not None and may_calibrate_regions(request)
        if not self.is_brain and request.sets.sets is None and not are_sets:
            refuse(f"needs {option('sets')}", **vars(request.sets))
        if self.is_brain and request.effects.beyond is None:
            refuse(f"needs {option('beyond')} here", side=request.effects.side)
        check_limits(request.sets.min_size or 0, request.sets.max_size, request.sets.rank_by)
        check_method(request, self.can_permute)
