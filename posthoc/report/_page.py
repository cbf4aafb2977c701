"""Putting the page together."""

import base64
import io
from importlib import resources
from typing import Any

import jinja2

from posthoc._errors import InputError
from posthoc._types import Array, PathLike
from posthoc.families._base import ReferenceFamily
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses._hypotheses import hypotheses_from
from posthoc.io._files import atomic_write
from posthoc.io._output import shown_cells
from posthoc.neuro import Clusters
from posthoc.plot._brain import clusters_figure
from posthoc.report._data import page_data
from posthoc.report._methods import methods_paragraph

MOST_HYPOTHESES = 1_000_000
_SCRIPTS = ("data.js", "plots.js", "sets.js", "main.js")


def write_report(
    family: ReferenceFamily,
    path: PathLike,
    sets: Any = None,
    *,
    clusters: Clusters | None = None,
    title: str = "Post hoc report",
) -> None:
    """Write one HTML file that works offline.

    It has a volcano plot (without effects, the ranked list) to select from, the envelope, a table
    of `sets`, and a methods paragraph. With a threshold family any selection gets its bound at
    once; other families show their precomputed sets and envelope. `clusters`, from
    `posthoc.neuro`, adds their table and a figure.
    """
    if not isinstance(family, ReferenceFamily):
        raise InputError(f"write_report needs a family; got {type(family).__name__}")
    write_page(family, path, sets, clusters, title, None)


def write_page(
    family: ReferenceFamily,
    path: PathLike,
    sets: Any,
    clusters: Clusters | None,
    title: str,
    aliases: tuple[Array, Array] | None,
) -> None:
    """`aliases` are pairs of a position and another name by which it can be pasted."""
    if family.m > MOST_HYPOTHESES:
        raise InputError(
            f"a report holds up to {MOST_HYPOTHESES:,} hypotheses, and there are {family.m:,}; "
            "use bound and envelope instead"
        )
    from plotly.offline import get_plotlyjs

    assets = resources.files("posthoc.report") / "assets"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    if sets is None:
        sets = {} if clusters is None else clusters
    page = environment.from_string((assets / "page.html").read_text("utf-8")).render(
        title=title,
        family=family,
        confidence=f"{100 * (1 - family.alpha):.6g}%",
        live=isinstance(family, ThresholdFamily),
        has_effects=hypotheses_from(family).effects is not None,
        methods=methods_paragraph(family),
        brain=None if clusters is None else _brain(family, clusters),
        data=page_data(family, sets, aliases),
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS),
        plotly=get_plotlyjs(),
    )
    with atomic_write(path) as file:
        file.write(page.encode())


def _brain(family: ReferenceFamily, clusters: Clusters) -> dict[str, Any]:
    table, picture = clusters.table.reset_index(), None
    if hypotheses_from(family).geometry is not None:
        content = io.BytesIO()
        clusters_figure(family, clusters).savefig(content, format="png", dpi=130)
        picture = base64.b64encode(content.getvalue()).decode()
    rows = zip(*(shown_cells(name, cells) for name, cells in table.items()), strict=True)
    return {"columns": list(table.columns), "rows": list(rows), "picture": picture}
