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
    """What a page shows of a brain. Its controls start from how the `clusters` were formed."""

    clusters: Clusters | None = None
    atlas: Atlas | None = None
    background: Image | None = None

    @property
    def initial_controls(self) -> dict[str, Any]:
        """The connectivity, threshold and least TDP at which the page's controls start."""
        defaults = {"connectivity": 26, "threshold": 3.1, "min_tdp": None}
        return defaults | ({} if self.clusters is None else self.clusters.table.attrs)


@dataclass(frozen=True, eq=False)
class PageContents:
    """What a page shows beside the family."""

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
    def rows_title(self) -> str:
        """Return the heading for the rows of `cells`: "Clusters" or "Areas"."""
        clusters = self.brain.clusters
        return "Clusters" if clusters is None or "threshold" in clusters.table else "Areas"

    @property
    def pictures(self) -> list[LazyFigure]:
        """The pictures of the clusters, of the whole page and of each contrast."""
        pictures = [self.picture, *(view.contents.picture for view in self.views)]
        return list(filter(None, pictures))

    def with_clusters(self, family: ReferenceFamily, clusters: Clusters | None) -> "PageContents":
        """Return a copy with the clusters' table, and their picture if they lie in a brain."""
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
