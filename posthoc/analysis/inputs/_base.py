"""The interface that `analyze` needs from each kind of input."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from posthoc._remedies import option
from posthoc.analysis._options import (
    AnalysisOptions,
    AppliesToInputMarker,
    non_default_options,
    option_names_for_input_kinds,
    refuse_options_if_set,
)
from posthoc.analysis._plan import AnalysisPlan, check_method_options, wants_calibrated_regions
from posthoc.analysis.study._overview import ContrastMeasurements
from posthoc.families import EffectBounds
from posthoc.hypotheses import HasHypotheses
from posthoc.io import NameMatcher
from posthoc.procedures import check_size_limits_and_ranking

# Anything with p-values: a test, a map, a saved family, or a table's results.
PValueSource: TypeAlias = HasHypotheses | pd.DataFrame

STATISTIC_MAP_OPTIONS = option_names_for_input_kinds(AppliesToInputMarker.STATISTIC_MAP)


@dataclass(frozen=True, eq=False)
class PreparedAnalysis:
    """An input that has been read and tested, with the plan for building its family."""

    plan: AnalysisPlan
    tested: PValueSource
    matcher: NameMatcher  # matches names to the hypotheses, after any merging into genes
    effects: EffectBounds | None = None  # if the input itself is effect bounds
    suspect_columns: tuple[str, ...] = ()  # of the sheet, that may explain the differences
    untested_message: str | None = None  # for the findings, if many hypotheses are untested
    # An overview of the samples, by subset or under "".
    sample_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    # The next three are by contrast. The summaries, such as the mean, go into results.tsv.
    row_summaries: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    tested_values: Mapping[str, ContrastMeasurements] = field(default_factory=dict)
    annotations: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # of each table's rows
    source_table: PValueSource | None = None  # the results behind `tested`, with any positions


class InputHandler(ABC):
    """The base class that reads one kind of input to `analyze`, and plans its analysis."""

    description: str  # names the kind of input in a message
    can_permute = False

    def __init__(self, request: AnalysisOptions) -> None:
        self.request = request

    @property
    @abstractmethod
    def is_brain(self) -> bool:
        """Whether the hypotheses are locations in a brain, so that the results are clusters."""

    @abstractmethod
    def applicable_option_names(self) -> Iterable[str]:
        """Return the names of the options that say how to read this kind of input."""

    @abstractmethod
    def prepare(self, matcher: NameMatcher) -> PreparedAnalysis:
        """Read the input, and plan its analysis."""

    def check_request(self) -> None:
        """Refuse, before any work, the options that would be ignored or contradict each other."""
        request = self.request
        list_groups = request.sets, request.selection, request.names, request.layout
        output_groups = (request.brain, request.paper) if self.is_brain else list_groups
        groups = (request.files, request.effects, *output_groups)
        applicable = {
            name for group in groups for name in non_default_options(group)
        } - STATISTIC_MAP_OPTIONS
        applicable |= {
            *option_names_for_input_kinds(AppliesToInputMarker.ANY_INPUT),
            *self.applicable_option_names(),
        }
        refuse_options_if_set(
            f"does not apply to {self.description}",
            **{n: True for n in request.non_default_values if n not in applicable},
        )
        are_sets = request.layout.regions is not None and wants_calibrated_regions(request)
        if not self.is_brain and request.sets.sets is None and not are_sets:
            refuse_options_if_set(f"needs {option('sets')}", **vars(request.sets))
        if self.is_brain and request.effects.beyond is None:
            refuse_options_if_set(f"needs {option('beyond')} here", side=request.effects.side)
        check_size_limits_and_ranking(
            request.sets.min_size or 0, request.sets.max_size, request.sets.rank_by
        )
        check_method_options(request, self.can_permute)
