"""The results for a brain: clusters or areas, their images and their tables."""

from dataclasses import replace
from functools import partial

from posthoc.analysis._brain import BrainResults
from posthoc.analysis.outputs._results import NAMED, Certified, Results, Writer, sides_in_words
from posthoc.io import DOCUMENT_FORMATS, as_document, percent_down, write_text
from posthoc.neuro import cluster_map, tdp_map
from posthoc.neuro._internal import ENDINGS, geometry_of, write_image
from posthoc.procedures import effects_of_sets


def brain_results(certified: Certified, found: BrainResults) -> Results:
    """The plain table has every row; the paper's, and the images, those with a discovery."""
    from posthoc.plot._internal import Picture
    from posthoc.report._internal import Brain, Contents

    request, effects = certified.request, certified.effects
    family, geometry = found.family, geometry_of(found.family)
    paper = replace(request.paper, peaks=3 if request.paper.peaks is None else request.paper.peaks)
    real = replace(found, clusters=found.clusters.keep(min_true=1))
    rows = "clusters" if "threshold" in found.clusters.table else "areas"
    cells, caption = real.cells(paper)
    if empty := len(found.clusters) - len(real.clusters):
        caption += f" Not listed: {empty:,} {rows} without a discovery."
    others: dict[str, Writer] = {
        f"clusters{ending}": partial(write_text, as_document(cells, format, caption))
        for ending, format in DOCUMENT_FORMATS.items()
    }
    for name, make in (("tdp", tdp_map), ("clusters", cluster_map)):
        image = make(family, real.clusters)
        others[name + ENDINGS[geometry.format][0]] = partial(write_image, geometry, image)
    figure = Picture(partial(found.figure, paper, effects))
    tables, figures = certified.size_results()
    tables["clusters"], sides = found.table(paper, shares=True), None
    if effects is not None:
        sides = effects_of_sets(effects, found.clusters, certified.beyond)
        tables["cluster_effects"] = sides.reset_index()
    findings = [
        *certified.headline(geometry.unit),
        f"{len(real.clusters):,} of {len(found.clusters):,} {rows} hold a discovery"
        + (". The first:" if real.clusters else "."),
        *(
            f"  {row.Index}: at least {row.min_true:,} of {row.size:,} "
            f"({percent_down(row.min_true, row.size)}), peak at {row.peak_x:.0f}, "
            f"{row.peak_y:.0f}, "
            f"{row.peak_z:.0f} {getattr(row, 'area', '')}".rstrip()
            + ("" if sides is None else sides_in_words(sides.loc[row.Index]))
            for row in real.clusters.table.head(NAMED).itertuples()
        ),
        *certified.of_effects(),
    ]
    brain = Brain(found.clusters, found.any_atlas, paper.background)
    page = Contents(effects=effects, brain=brain, cells=cells, caption=caption, picture=figure)
    return Results(certified, tuple(findings), tables, figures | {"clusters": figure}, page, others)
