"""Putting the page together."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import resources

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from posthoc._errors import InputError
from posthoc._inputs import SetsLike
from posthoc._types import PathLike
from posthoc.families import EffectBounds, ReferenceFamily, ThresholdFamily, confidence_of, route_of
from posthoc.hypotheses import hypotheses_from
from posthoc.io import Matcher, shown_cells, write_text
from posthoc.neuro import Clusters
from posthoc.plot._internal import clusters_figure
from posthoc.report._data import page_data
from posthoc.report._methods import methods_paragraph

MOST_HYPOTHESES = 1_000_000
_HELD_OF_TOO_MANY = 100_000
_SCRIPTS = ("data.js", "plots.js", "members.js", "sets.js", "main.js")


@dataclass(frozen=True, eq=False)
class Contents:
    """What a page shows beside the family."""

    title: str = "Post hoc report"
    findings: tuple[str, ...] = ()
    methods: str | None = None
    sets: SetsLike | None = None
    table: pd.DataFrame | None = None  # the `set_table` of those of the sets that are shown
    matcher: Matcher = field(default_factory=Matcher)  # for the hypotheses' other names
    cells: pd.DataFrame | None = None  # of a cluster table, as text
    caption: str = ""
    effects: EffectBounds | None = None
    sides: pd.DataFrame | None = None  # the `effects_of_sets` of the sets
    figure: Callable[[], Figure] | None = None

    def with_clusters(self, family: ReferenceFamily, clusters: Clusters | None) -> "Contents":
        if clusters is None:
            return self
        cells = {name: shown_cells(name, own) for name, own in clusters.table.reset_index().items()}
        is_brain = hypotheses_from(family).geometry is not None
        return replace(
            self,
            sets=clusters if self.sets is None else self.sets,
            cells=pd.DataFrame(cells),
            figure=partial(clusters_figure, family, clusters) if is_brain else None,
        )


def write_report(
    family: ReferenceFamily,
    path: PathLike,
    sets: SetsLike | None = None,
    *,
    clusters: Clusters | None = None,
    title: str = "Post hoc report",
) -> None:
    """Write one HTML file that works offline.

    It has a volcano plot (without effects, the ranked list) to select from, the envelope, the
    `set_table` of `sets`, and a methods paragraph. With a threshold family any selection gets its
    bound at once; other families show their precomputed sets and envelope. `clusters`, from
    `posthoc.neuro`, adds their table and a figure.
    """
    if not isinstance(family, ReferenceFamily):
        raise InputError(f"write_report needs a family; got {type(family).__name__}")
    check_size(family)
    write_page(family, Contents(title, sets=sets).with_clusters(family, clusters), path)


def check_size(family: ReferenceFamily) -> None:
    if family.m > MOST_HYPOTHESES:
        raise InputError(
            f"a report holds up to {MOST_HYPOTHESES:,} hypotheses, and there are {family.m:,}; "
            "use bound and envelope instead, or analyze, whose page holds the best of them"
        )


def write_page(family: ReferenceFamily, contents: Contents, path: PathLike) -> None:
    from plotly.offline import get_plotlyjs

    assets, hypotheses = resources.files("posthoc.report") / "assets", hypotheses_from(family)
    held = family.m if family.m <= MOST_HYPOTHESES else _HELD_OF_TOO_MANY
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string((assets / "page.html").read_text("utf-8")).render(
        contents=contents,
        family=family,
        held=held,
        confidence=confidence_of(family),
        evidence=route_of(family).evidence,
        live=isinstance(family, ThresholdFamily),
        has_effects=hypotheses.effects is not None,
        has_names=hypotheses.geometry is None,
        methods=contents.methods or methods_paragraph(family),
        picture=None if contents.figure is None else _as_png(contents.figure()),
        data=page_data(family, contents.sets, contents.table, contents.matcher, held),
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS),
        plotly=get_plotlyjs(),
    )
    write_text(page, path)


def _as_png(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=130)
    return base64.b64encode(content.getvalue()).decode()
