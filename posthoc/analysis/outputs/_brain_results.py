"""The results for a brain: clusters or areas, their images and their tables."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from posthoc.analysis._brain import BrainResults
from posthoc.analysis.outputs._findings import least_of, sides_in_words
from posthoc.analysis.outputs._results import NAMED, Certified, Results, Writer
from posthoc.analysis.outputs._tables import results_table
from posthoc.hypotheses import hypotheses_from
from posthoc.io import DOCUMENT_FORMATS, as_document, percent_down, write_text
from posthoc.neuro import cluster_map, tdp_map
from posthoc.neuro._internal import (
    ENDINGS,
    geometry_of,
    millimetres,
    whole_millimetres,
    write_image,
)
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
    in_real = np.zeros(hypotheses_from(family).n, bool)
    for members in real.clusters.values():
        in_real[members] = True
    places = pd.DataFrame(millimetres(geometry).round(4) + 0.0, columns=["x", "y", "z"])
    places.insert(0, "id", np.arange(len(places)))
    tables["results"] = results_table(family, effects, in_real, certified.facts, places)
    findings = certified.opening()
    if real.clusters:
        findings.append(
            f"{len(real.clusters):,} of {len(found.clusters):,} {rows} hold a discovery. These "
            "lead:"
        )
    elif least_of(family):
        findings.append(f"No discovery could be certified within any one of the {rows}.")
    for row in real.clusters.table.head(NAMED).itertuples():
        name = f"Cluster {row.Index}" if rows == "clusters" else row.Index
        peak = ", ".join(whole_millimetres([row.peak_x, row.peak_y, row.peak_z]))
        area = f" in {row.area}" if getattr(row, "area", "") else ""
        signs = (
            ""
            if sides is None
            else sides_in_words(sides.loc[row.Index], row.min_true, certified.unit)
        )
        findings.append(
            f"  {name}: at least {row.min_true:,} of {row.size:,} {geometry.unit} "
            f"({percent_down(row.min_true, row.size)}), peak at {peak}{area}{signs}"
        )
    brain = Brain(found.clusters, found.any_atlas, paper.background)
    page = Contents(effects=effects, brain=brain, cells=cells, caption=caption, picture=figure)
    return Results(certified, tuple(findings), tables, figures | {"clusters": figure}, page, others)
