"""The results for a brain: clusters or areas, their images and their tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.analysis._brain import DEFAULT_CLUSTER_THRESHOLD, FamilyWithClustersOrAreas
from posthoc.analysis.outputs._findings import (
    conjugate_for_count,
    describe_set_signs_and_size,
    min_true_discoveries_overall,
)
from posthoc.analysis.outputs._results import (
    MAX_NAMED_IN_FINDINGS,
    AnalysisBounds,
    AnalysisOutputs,
    Writer,
)
from posthoc.analysis.outputs._tables import per_hypothesis_table
from posthoc.families import describe_confidence_with_error_rate
from posthoc.hypotheses import hypotheses_from
from posthoc.io import (
    DOCUMENT_FORMATS,
    format_as_markdown_or_latex,
    format_percent_rounded_down,
    write_text_atomically,
)
from posthoc.neuro import Clusters, cluster_map, clusters, tdp_map
from posthoc.neuro._internal import (
    EXTENSIONS_BY_FORMAT,
    format_whole_millimetres,
    peak_pvalues,
    require_brain_geometry,
    values_to_image,
    world_coordinates_mm,
    write_image,
)
from posthoc.plot._internal import LazyFigure
from posthoc.procedures import limit_effect_table_to_discoveries, tabulate_set_effects

_CORRECTED_P_COLUMNS = ["p_cluster_fwer", "p_peak_fwer"]


def build_brain_results(
    bounds: AnalysisBounds, regions: FamilyWithClustersOrAreas
) -> AnalysisOutputs:
    """Return the findings, tables, figures and images of a brain analysis.

    clusters.tsv lists every cluster. The table for a paper lists those with a discovery or a
    significant corrected p-value, and the images of clusters show only those with a discovery.
    """
    from posthoc.report._internal import BrainContents, PageContents

    request, effects = bounds.request, bounds.effects
    family, geometry = regions.family, require_brain_geometry(regions.family)
    paper = replace(request.paper, peaks=3 if request.paper.peaks is None else request.paper.peaks)
    with_discovery = replace(regions, clusters=regions.clusters.keep(min_true=1))
    row_noun = "clusters" if "threshold" in regions.clusters.table else "areas"
    for_paper = replace(
        regions, clusters=_certified_or_significant_clusters(regions.clusters, family.alpha)
    )
    cells, caption = for_paper.paper_table_and_caption(paper, with_p=True)
    if n_unlisted := len(regions.clusters) - len(for_paper.clusters):
        noun = row_noun if n_unlisted > 1 else row_noun[:-1]
        caption += f" Not listed: {n_unlisted:,} {noun} without a discovery."
    if request.brain.min_size:
        min_size = f"{request.brain.min_size:,} {geometry.plural_noun}"
        caption += f" Rows of fewer than {min_size} are left out."
    if "parent" in regions.clusters.table and "p_cluster_fwer" in regions.clusters.table:
        caption += " The p-values of extent are not corrected for the choice among thresholds."
    writers: dict[str, Writer] = {
        f"clusters{ending}": partial(
            write_text_atomically, format_as_markdown_or_latex(cells, format, caption)
        )
        for ending, format in DOCUMENT_FORMATS.items()
    }
    writers |= _image_writers(bounds, with_discovery)
    # The figure shows signs only where that leaves it with the confidence of its table.
    has_same_confidence = effects is not None and describe_confidence_with_error_rate(
        effects.beyond()
    ) == describe_confidence_with_error_rate(family)
    figure = LazyFigure(
        partial(regions.draw_figure, paper, effects if has_same_confidence else None)
    )
    tables, figures = bounds.effect_size_table_and_figure()
    tables["clusters"] = regions.cluster_table(paper, with_area_shares=True)
    tables["clusters"]["peak_pvalue"] = peak_pvalues(family, regions.clusters)
    # Move the corrected p-values to the end.
    for name in tables["clusters"].columns.intersection(_CORRECTED_P_COLUMNS):
        tables["clusters"][name] = tables["clusters"].pop(name)
    if effects is not None:
        sides = tabulate_set_effects(effects, regions.clusters, bounds.effect_size_family)
        tables["cluster_effects"] = sides.reset_index()
    is_in_discovery_region = np.zeros(hypotheses_from(family).n, bool)
    for members in with_discovery.clusters.values():
        is_in_discovery_region[members] = True
    # Adding 0.0 turns the −0.0 that rounding may leave into 0.0.
    coordinates = pd.DataFrame(
        world_coordinates_mm(geometry).round(4) + 0.0, columns=["x", "y", "z"]
    )
    coordinates.insert(0, "id", np.arange(len(coordinates)))
    tables["results"] = per_hypothesis_table(
        family, effects, is_in_discovery_region, bounds.row_summaries, coordinates
    )
    findings = bounds.opening_findings()
    has_discovery = min_true_discoveries_overall(family) > 0
    if row_noun == "areas" and has_discovery:  # a reader looks for the clusters first
        threshold, connectivity = float(DEFAULT_CLUSTER_THRESHOLD), request.brain.connectivity
        strongest = clusters(
            family, threshold, connectivity=connectivity, atlas=regions.input_atlas
        )
        findings += _describe_top_clusters(bounds, strongest, f"clusters above {threshold:g}")
    findings += _describe_top_clusters(bounds, regions.clusters, row_noun) if has_discovery else []
    findings += _describe_uncertified_significant_clusters(regions.clusters, family.alpha)
    brain = BrainContents(regions.clusters, regions.input_atlas, paper.background)
    page = PageContents(effects=effects, brain=brain, cells=cells, caption=caption, picture=figure)
    return AnalysisOutputs(
        bounds, tuple(findings), tables, figures | {"clusters": figure}, page, writers
    )


def _certified_or_significant_clusters(all_clusters: Clusters, alpha: float) -> Clusters:
    """Return the clusters that hold a discovery, or that a corrected p-value calls significant."""
    table = all_clusters.table
    is_significant = (table[table.columns.intersection(_CORRECTED_P_COLUMNS)] <= alpha).any(axis=1)
    return _filter_clusters(all_clusters, (table["min_true"] > 0) | is_significant)


def _filter_clusters(all_clusters: Clusters, is_kept: pd.Series | Array) -> Clusters:
    """Return the clusters that a mask of their table's rows keeps."""
    table = all_clusters.table[is_kept]
    return Clusters({name: all_clusters[name] for name in table.index}, table)


def _describe_uncertified_significant_clusters(all_clusters: Clusters, alpha: float) -> list[str]:
    """Return a sentence on the clusters that are significant by size but hold no discovery.

    The list is empty if there are none, or if clusters were formed at several thresholds: the
    permutation test of cluster size holds for one threshold only.
    """
    table = all_clusters.table
    if "p_cluster_fwer" not in table or "parent" in table:
        return []
    count = int(((table["min_true"] == 0) & (table["p_cluster_fwer"] <= alpha)).sum())
    if count == 0:
        return []
    return [
        f"{count:,} {'cluster' if count == 1 else 'clusters'} without a certified discovery "
        f"{conjugate_for_count(count, 'are')} significant by the usual permutation test of "
        "extent. That is a separate test, which holds for this one map and a threshold fixed in "
        "advance."
    ]


def _image_writers(bounds: AnalysisBounds, regions: FamilyWithClustersOrAreas) -> dict[str, Writer]:
    """Return a writer for each output image, keyed by file name.

    Each image is made only when it is written. A location that was not tested holds 0.
    """
    family, geometry = regions.family, require_brain_geometry(regions.family)
    makers: dict[str, Callable[[], Any]] = {
        "tdp": partial(tdp_map, family, regions.clusters),
        "clusters": partial(cluster_map, family, regions.clusters),
    }
    hypotheses = hypotheses_from(bounds.effects or family)
    for name, values in (("stat", geometry.statistic), ("effect", hypotheses.effects)):
        if values is not None:
            makers[name] = partial(
                values_to_image, geometry, np.where(hypotheses.is_tested, values, 0), name
            )

    def make_and_write_image(make: Callable[[], Any], path: Path) -> None:
        write_image(geometry, make(), path)

    return {
        name + EXTENSIONS_BY_FORMAT[geometry.format][0]: partial(make_and_write_image, make)
        for name, make in makers.items()
    }


def _outermost_clusters(all_clusters: Clusters) -> Clusters:
    """Return the clusters that are not nested in another one, as cluster "2.1" is in "2"."""
    names = set(all_clusters.table.index)
    paths = (name.split(".") for name in all_clusters.table.index)
    is_inner = [any(".".join(path[:k]) in names for k in range(1, len(path))) for path in paths]
    return _filter_clusters(all_clusters, ~np.array(is_inner, bool))


def _describe_top_clusters(bounds: AnalysisBounds, regions: Clusters, row_noun: str) -> list[str]:
    """Return the findings on the first few clusters or areas that hold a discovery.

    `row_noun` is what the sentences call them, such as "clusters".
    """
    if "parent" in regions.table:
        regions = _outermost_clusters(regions)  # so that each blob is counted once
    if not (with_discovery := regions.keep(min_true=1)):
        return [f"No discovery could be certified within any one of the {row_noun}."]
    lines = [
        f"{len(with_discovery):,} of {len(regions):,} {row_noun} hold a discovery. These lead:"
    ]
    table, sides, unit = (
        with_discovery.table.head(MAX_NAMED_IN_FINDINGS),
        None,
        require_brain_geometry(bounds.family).plural_noun,
    )
    if bounds.effects is not None:
        sides = tabulate_set_effects(
            bounds.effects, {name: with_discovery[name] for name in table.index}, None
        )
        sides = limit_effect_table_to_discoveries(
            sides, table["min_true"], hypotheses_from(bounds.family).one_sided_direction
        )
    for row in table.itertuples():
        name = f"Cluster {row.Index}" if "threshold" in table else row.Index
        peak = ", ".join(format_whole_millimetres([row.peak_x, row.peak_y, row.peak_z]))
        area = f" in {row.area}" if getattr(row, "area", "") else ""
        signs = (
            "."
            if sides is None
            else describe_set_signs_and_size(sides.loc[row.Index], bounds.effect_unit)
        )
        lines.append(
            f"  {name}: at least {row.min_true:,} of {row.size:,} {unit} "
            f"({format_percent_rounded_down(row.min_true, row.size)}), peak at {peak}{area}{signs}"
        )
    return lines
