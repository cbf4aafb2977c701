"""What a page shows."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from posthoc._inputs import SetsLike
from posthoc.families import EffectBounds, ReferenceFamily
from posthoc.hypotheses import hypotheses_from
from posthoc.io import NameMatcher, format_cells_for_display
from posthoc.neuro import Atlas, Clusters
from posthoc.neuro._internal import Image
from posthoc.plot import _internal as drawing
from posthoc.plot._internal import LazyFigure
from posthoc.procedures import SetDisplayOrder
from posthoc.report._samples_data import SampleOverview


@dataclass(frozen=True, eq=False)
class BrainContents:
    """The clusters, the atlas and the background image for a report on a brain."""

    clusters: Clusters | None = None
    atlas: Atlas | None = None
    background: Image | None = None

    @property
    def initial_control_values(self) -> dict[str, Any]:
        """The starting values of the page's controls: `connectivity`, `threshold` and `min_tdp`.

        They are those with which the clusters were formed, or else defaults.
        """
        defaults = {"connectivity": 26, "threshold": 3.1, "min_tdp": None}
        return defaults | ({} if self.clusters is None else self.clusters.table.attrs)


@dataclass(frozen=True, eq=False)
class PageContents:
    """Everything that an HTML report shows apart from the reference family itself."""

    title: str = "Post hoc report"
    findings: tuple[str, ...] = ()
    methods: str | None = None
    samples: SampleOverview | None = None
    effects: EffectBounds | None = None
    sets: SetsLike | None = None
    table: pd.DataFrame | None = None  # the `set_table_with_positions` of those sets that are shown
    order: SetDisplayOrder | None = None  # of its rows
    sides: pd.DataFrame | None = None  # and their `tabulate_set_effects`
    matcher: NameMatcher = field(default_factory=NameMatcher)  # for the hypotheses' other names
    brain: BrainContents = field(default_factory=BrainContents)
    cells: pd.DataFrame | None = None  # of a cluster table, as text
    caption: str = ""
    picture: LazyFigure | None = None  # of the clusters
    views: tuple["ContrastView", ...] = ()  # one for each contrast, if there are several
    overlaps: pd.DataFrame | None = None  # of those, as text

    @property
    def brain_table_title(self) -> str:
        """The heading of the table of brain regions: "Clusters" or "Areas"."""
        clusters = self.brain.clusters
        return "Clusters" if clusters is None or "threshold" in clusters.table else "Areas"

    @property
    def cluster_figures(self) -> list[LazyFigure]:
        """The figures of clusters that the page embeds: its own and each contrast's."""
        pictures = [self.picture, *(view.contents.picture for view in self.views)]
        return list(filter(None, pictures))

    def with_clusters(self, family: ReferenceFamily, clusters: Clusters | None) -> "PageContents":
        """Return a copy with the clusters' table, and with their figure if they lie in a brain.

        Outside a brain, the clusters also become the page's sets if it has none.
        """
        if clusters is None:
            return self
        cells = {
            name: format_cells_for_display(name, column)
            for name, column in clusters.table.reset_index().items()
        }
        with_cells = replace(self, cells=pd.DataFrame(cells))
        if hypotheses_from(family).geometry is None:
            return replace(with_cells, sets=clusters if self.sets is None else self.sets)
        picture = LazyFigure(lambda: drawing.make_clusters_figure(family, clusters), ["png"])
        return replace(with_cells, brain=replace(self.brain, clusters=clusters), picture=picture)


@dataclass(frozen=True, eq=False)
class ContrastView:
    """The part of a page for one contrast. A single contrast has an empty name."""

    name: str
    family: ReferenceFamily
    contents: PageContents
