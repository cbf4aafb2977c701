"""The results for a brain: clusters or areas, their images and their tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.analysis._brain import DEFAULT_THRESHOLD, BrainResults
from posthoc.analysis.outputs._findings import agreeing, least_of, sides_in_words
from posthoc.analysis.outputs._results import NAMED, Certified, Results, Writer
from posthoc.analysis.outputs._tables import results_table
from posthoc.families import confidence_of
from posthoc.hypotheses import hypotheses_from
from posthoc.io import DOCUMENT_FORMATS, as_document, percent_down, write_text
from posthoc.neuro import Clusters, cluster_map, clusters, tdp_map
from posthoc.neuro._internal import (
    ENDINGS,
    geometry_of,
    millimetres,
    peak_pvalues,
    to_image,
    whole_millimetres,
    write_image,
)
from posthoc.plot._internal import Picture
from posthoc.procedures import as_shown, effects_of_sets

_CORRECTED = ["p_cluster_fwer", "p_peak_fwer"]


def brain_results(certified: Certified, found: BrainResults) -> Results:
    """Return the findings, tables, figures and images of a brain analysis.

    The plain table has every row. The paper's table and the images focus on those with a discovery.
    """
    from posthoc.report._internal import Brain, Contents

    request, effects = certified.request, certified.effects
    family, geometry = found.family, geometry_of(found.family)
    paper = replace(request.paper, peaks=3 if request.paper.peaks is None else request.paper.peaks)
    real = replace(found, clusters=found.clusters.keep(min_true=1))
    rows = "clusters" if "threshold" in found.clusters.table else "areas"
    listed = replace(found, clusters=_for_a_paper(found.clusters, family.alpha))
    cells, caption = listed.cells(paper, with_p=True)
    if empty := len(found.clusters) - len(listed.clusters):
        caption += f" Not listed: {empty:,} {rows if empty > 1 else rows[:-1]} without a discovery."
    if request.brain.min_size:
        caption += f" Rows of fewer than {request.brain.min_size:,} {geometry.unit} are left out."
    if "parent" in found.clusters.table and "p_cluster_fwer" in found.clusters.table:
        caption += " The p-values of extent are not corrected for the choice among thresholds."
    others: dict[str, Writer] = {
        f"clusters{ending}": partial(write_text, as_document(cells, format, caption))
        for ending, format in DOCUMENT_FORMATS.items()
    }
    others |= _images(certified, real)
    # The figure shows signs only where that leaves it with the confidence of its table.
    is_alike = effects is not None and confidence_of(effects.beyond()) == confidence_of(family)
    figure = Picture(partial(found.figure, paper, effects if is_alike else None))
    tables, figures = certified.size_results()
    tables["clusters"] = found.table(paper, shares=True)
    tables["clusters"]["peak_pvalue"] = peak_pvalues(family, found.clusters)
    for name in tables["clusters"].columns.intersection(_CORRECTED):  # the new columns come last
        tables["clusters"][name] = tables["clusters"].pop(name)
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
    has_any = least_of(family) > 0
    if rows == "areas" and has_any:  # a reader looks for the clusters first
        level, joined = float(DEFAULT_THRESHOLD), request.brain.connectivity
        strongest = clusters(family, level, connectivity=joined, atlas=found.any_atlas)
        findings += _leading(certified, strongest, f"clusters above {level:g}")
    findings += _leading(certified, found.clusters, rows) if has_any else []
    findings += _significant_by_extent(found.clusters, family.alpha)
    brain = Brain(found.clusters, found.any_atlas, paper.background)
    page = Contents(effects=effects, brain=brain, cells=cells, caption=caption, picture=figure)
    return Results(certified, tuple(findings), tables, figures | {"clusters": figure}, page, others)


def _for_a_paper(found: Clusters, alpha: float) -> Clusters:
    """Return the clusters that hold a discovery, or that a corrected p-value calls significant."""
    table = found.table
    is_significant = (table[table.columns.intersection(_CORRECTED)] <= alpha).any(axis=1)
    return _only(found, (table["min_true"] > 0) | is_significant)


def _only(found: Clusters, is_kept: pd.Series | Array) -> Clusters:
    """Return the clusters that a mask of their table's rows keeps."""
    table = found.table[is_kept]
    return Clusters({name: found[name] for name in table.index}, table)


def _significant_by_extent(found: Clusters, alpha: float) -> list[str]:
    """Return the sentence on clusters that only the test of cluster extent finds.

    That test holds for one threshold. With several, a count would pick the best of them.
    """
    table = found.table
    if "p_cluster_fwer" not in table or "parent" in table:
        return []
    count = int(((table["min_true"] == 0) & (table["p_cluster_fwer"] <= alpha)).sum())
    if count == 0:
        return []
    return [
        f"{count:,} {'cluster' if count == 1 else 'clusters'} without a certified discovery "
        f"{agreeing(count, 'are')} significant by the usual permutation test of extent. That is a "
        "separate test, which holds for this one map and a threshold fixed in advance."
    ]


def _images(certified: Certified, real: BrainResults) -> dict[str, Writer]:
    """Return a writer for each output image, keyed by file name.

    Each image is made only when it is written. A location that was not tested holds 0.
    """
    family, geometry = real.family, geometry_of(real.family)
    makers: dict[str, Callable[[], Any]] = {
        "tdp": partial(tdp_map, family, real.clusters),
        "clusters": partial(cluster_map, family, real.clusters),
    }
    hypotheses = hypotheses_from(certified.effects or family)
    for name, values in (("stat", geometry.statistic), ("effect", hypotheses.effects)):
        if values is not None:
            makers[name] = partial(to_image, geometry, np.where(hypotheses.tested, values, 0), name)

    def write(make: Callable[[], Any], path: Path) -> None:
        write_image(geometry, make(), path)

    return {
        name + ENDINGS[geometry.format][0]: partial(write, make) for name, make in makers.items()
    }


def _outermost(found: Clusters) -> Clusters:
    """Return the clusters that lie in no other one of the table. "2.1" lies in "2"."""
    names = set(found.table.index)
    paths = (name.split(".") for name in found.table.index)
    is_inner = [any(".".join(path[:k]) in names for k in range(1, len(path))) for path in paths]
    return _only(found, ~np.array(is_inner, bool))


def _leading(certified: Certified, found: Clusters, rows: str) -> list[str]:
    """Return the findings on the first few clusters or areas that hold a discovery."""
    if "parent" in found.table:
        found = _outermost(found)  # so that each blob is counted once
    if not (real := found.keep(min_true=1)):
        return [f"No discovery could be certified within any one of the {rows}."]
    lines = [f"{len(real):,} of {len(found):,} {rows} hold a discovery. These lead:"]
    table, sides, unit = real.table.head(NAMED), None, geometry_of(certified.family).unit
    if certified.effects is not None:
        sides = effects_of_sets(certified.effects, {name: real[name] for name in table.index}, None)
        sides = as_shown(sides, table["min_true"], hypotheses_from(certified.family).side)
    for row in table.itertuples():
        name = f"Cluster {row.Index}" if "threshold" in table else row.Index
        peak = ", ".join(whole_millimetres([row.peak_x, row.peak_y, row.peak_z]))
        area = f" in {row.area}" if getattr(row, "area", "") else ""
        signs = "." if sides is None else sides_in_words(sides.loc[row.Index], certified.unit)
        lines.append(
            f"  {name}: at least {row.min_true:,} of {row.size:,} {unit} "
            f"({percent_down(row.min_true, row.size)}), peak at {peak}{area}{signs}"
        )
    return lines
