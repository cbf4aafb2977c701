"""Cluster tables for a paper: sub-peaks, shares of atlas areas, Markdown and LaTeX."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from posthoc import kernels
from posthoc._checks import check_choice, check_count, check_positive
from posthoc.families import ReferenceFamily, describe_confidence_with_error_rate, guarantee_of
from posthoc.hypotheses import caveat_texts_without_advice, hypotheses_from
from posthoc.io import format_as_markdown_or_latex, format_percent_rounded_down
from posthoc.neuro._atlas import Atlas, area_names_at, as_atlas
from posthoc.neuro._clusters import Clusters
from posthoc.neuro._files import Images
from posthoc.neuro._space import (
    format_whole_millimetres,
    require_brain_geometry,
    world_coordinates_mm,
)
from posthoc.neuro._tree import StatisticOnGraph

_MIN_SHARE_OF_NAMED_AREA = 0.05  # of a cluster, for an area to be named in a table
_MIN_SECONDARY_PEAK_HEIGHT = 3.1  # the usual threshold of clusters
_FWER_HEADINGS_AND_CAPTIONS = {  # each column's heading, and what it claims
    "p_cluster_fwer": (
        "Cluster p (FWER)",
        "is the permutation p-value of the cluster's extent, corrected over this map. It says only "
        "that some part of the cluster is active, and holds for a threshold fixed in advance.",
    ),
    "p_peak_fwer": (
        "Peak p (FWER)",
        "is the permutation p-value of the cluster's highest peak, corrected over this map. It "
        "speaks of that peak alone. Each corrected column is a test of its own, beside the bounds.",
    ),
}


def sub_peaks(
    family: ReferenceFamily,
    clusters: Clusters,
    n: int = 3,
    *,
    distance: float = 8,
    atlas: Atlas | Images | None = None,
) -> pd.DataFrame:
    """Each cluster's `n` highest local maxima that lie `distance` mm or more apart.

    A peak says where to look. The bound is of the cluster, not of any one voxel.

    Parameters
    ----------
    family
        The family whose bounds are used.
    clusters
        The result of `neuro.clusters`, `neuro.areas` or `ClusterTree.largest`.
    n
        The most peaks to list for each cluster.
    distance
        The least distance between two peaks of a cluster, in mm.
    atlas
        An atlas from `read_atlas`.

    Returns
    -------
    DataFrame
        A row for each peak, the cluster's own first: `set`, `statistic`, `x`, `y` and `z` in mm,
        and with an atlas its `area`.

    Examples
    --------
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> motor = ph.neuro.statistic_map(load_sample_motor_activation_image(), kind="z")
    >>> family = ph.closed_testing(motor)
    >>> found = ph.neuro.clusters(family, 3.1)
    >>> peaks = ph.neuro.sub_peaks(family, found, n=2)
    >>> list(peaks.columns)
    ['set', 'statistic', 'x', 'y', 'z']
    """
    return _find_local_maxima(family, clusters, n, distance, atlas).drop(
        columns=["pvalue", "height"]
    )


def _find_local_maxima(
    family: ReferenceFamily,
    clusters: Clusters,
    n: int,
    distance: float,
    atlas: Atlas | Images | None,
) -> pd.DataFrame:
    """Return a table of each cluster's highest `n` local maxima, at least `distance` mm apart."""
    check_count(n, "the number of peaks")
    check_positive(distance, "the distance between peaks")
    geometry, graph = (
        require_brain_geometry(family),
        StatisticOnGraph.from_family(family, 26, None, None, None),
    )
    heights = np.nan_to_num(graph.oriented_statistic, nan=-np.inf)
    names, peak_positions = [], []
    for name, members in clusters.items():
        ranked = members[np.argsort(-heights[members], kind="stable")]
        if len(ranked) > 1:  # a local maximum joins no higher vertex
            ranked = ranked[
                kernels.clusters.build_cluster_tree(
                    *graph.csr_adjacency_among_hypotheses(ranked), np.ones(len(ranked), bool)
                )[1]
                == 1
            ]
        points, is_far_enough = world_coordinates_mm(geometry, ranked), np.ones(len(ranked), bool)
        # Take the highest maximum that is left, and rule out those near it.
        for _ in range(n):
            if is_far_enough.any():
                highest = is_far_enough.argmax()
                is_far_enough &= np.linalg.norm(points - points[highest], axis=1) >= distance
                names.append(name)
                peak_positions.append(ranked[highest])
    peaks = np.array(peak_positions, np.int64)
    table = pd.DataFrame({"set": names, "statistic": graph.statistic[peaks]})
    table[["x", "y", "z"]] = np.round(world_coordinates_mm(geometry, peaks), 4) + 0.0
    if atlas is not None:
        table["area"] = area_names_at(as_atlas(atlas), geometry, peaks)
    return table.assign(pvalue=hypotheses_from(family).p[peaks], height=heights[peaks])


def peak_table_for_paper(
    family: ReferenceFamily, clusters: Clusters, n: int, distance: float, atlas: Atlas | None
) -> pd.DataFrame:
    """Return a table of up to `n` peaks of each cluster or area, `distance` mm or more apart.

    An atlas area has local maxima in its noise too, so its peaks after the first must exceed
    `_MIN_SECONDARY_PEAK_HEIGHT`.
    """
    peaks = _find_local_maxima(family, clusters, n, distance, atlas)
    if "threshold" in clusters.table:
        return peaks
    return peaks[~peaks["set"].duplicated() | (peaks["height"] > _MIN_SECONDARY_PEAK_HEIGHT)]


def peak_pvalues(family: ReferenceFamily, clusters: Clusters) -> list[float]:
    """Return the uncorrected p-value at each cluster's peak, or NaN for an empty area."""
    p = hypotheses_from(family).p
    heights = np.nan_to_num(
        StatisticOnGraph.from_family(family, 26, None, None, None).oriented_statistic, nan=-np.inf
    )
    return [
        p[members[heights[members].argmax()]] if len(members) else np.nan
        for members in clusters.values()
    ]


def area_shares(family: ReferenceFamily, clusters: Clusters, atlas: Atlas | Images) -> pd.DataFrame:
    """How each cluster divides among the areas of an atlas. A voxel counts in its likeliest.

    Parameters
    ----------
    family
        The family whose bounds are used.
    clusters
        The result of `neuro.clusters`, `neuro.areas` or `ClusterTree.largest`.
    atlas
        An atlas from `read_atlas`.

    Returns
    -------
    DataFrame
        `set`, `area` ("" for none), the `size` of their overlap and its `share` of the cluster,
        largest first. A share says where the cluster lies, not where its true voxels do.

    Examples
    --------
    >>> import numpy as np
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> from nilearn.image import new_img_like
    >>> image = load_sample_motor_activation_image()
    >>> halves = np.ones((53, 63, 46), np.int16)
    >>> halves[26:] = 2
    >>> atlas = ph.neuro.read_atlas(new_img_like(image, halves), ["right", "left"])
    >>> family = ph.closed_testing(ph.neuro.statistic_map(image, kind="z"))
    >>> ph.neuro.area_shares(family, ph.neuro.clusters(family, 3.1), atlas)["area"].iloc[0]
    'right'
    """
    members = np.concatenate([np.empty(0, np.int64), *clusters.values()])
    areas = iter(area_names_at(as_atlas(atlas), require_brain_geometry(family), members))
    rows = [
        (name, area, size, size / len(positions))
        for name, positions in clusters.items()
        for area, size in Counter(next(areas) for _ in positions).most_common()
    ]
    return pd.DataFrame(rows, columns=["set", "area", "size", "share"])


def describe_area_shares(shares: pd.DataFrame) -> dict[str, str]:
    """Return each cluster's areas as text, such as "41% Temporal_Sup_R; 20% Insula_R"."""
    named = shares[shares["area"] != ""]
    named = named[(named["share"] >= _MIN_SHARE_OF_NAMED_AREA) | ~named["set"].duplicated()]
    texts = named["share"].map("{:.0%} ".format).astype(str) + named["area"]
    return texts.groupby(named["set"]).agg("; ".join).to_dict()


def describe_secondary_peaks(peaks: pd.DataFrame) -> dict[str, str]:
    """Return each cluster's secondary peaks as text, such as "5.21 at 58, -14, 4; …"."""
    secondary = peaks[peaks["set"].duplicated()]
    texts = [f"{p.statistic:.2f} at {p.x:g}, {p.y:g}, {p.z:g}" for p in secondary.itertuples()]
    return pd.Series(texts, secondary["set"], object).groupby(level=0).agg("; ".join).to_dict()


def paper_table(
    family: ReferenceFamily,
    clusters: Clusters,
    format: str = "markdown",
    *,
    peaks: int = 1,
    distance: float = 8,
    atlas: Atlas | Images | None = None,
) -> str:
    """The clusters as a table with its caption, in "markdown" or "latex".

    Proportions are rounded down.

    Parameters
    ----------
    family
        The family whose bounds are used.
    clusters
        The result of `neuro.clusters`, `neuro.areas` or `ClusterTree.largest`.
    format
        "markdown" or "latex".
    peaks
        The most peaks to list for each cluster.
    distance
        The least distance between two peaks of a cluster, in mm.
    atlas
        An atlas from `read_atlas`. It names each peak's area, and the areas that hold 5% of a
        cluster.

    Returns
    -------
    str
        The text, to paste or to write to a file.

    Examples
    --------
    >>> from pathlib import Path
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> motor = ph.neuro.statistic_map(load_sample_motor_activation_image(), kind="z")
    >>> family = ph.closed_testing(motor)
    >>> found = ph.neuro.clusters(family, 3.1)
    >>> _ = Path("clusters.md").write_text(ph.neuro.paper_table(family, found, peaks=3), "utf-8")
    """
    check_choice(format, "format", ("markdown", "latex"))
    cells, caption = paper_table_cells_and_caption(family, clusters, peaks, distance, atlas)
    return format_as_markdown_or_latex(cells, format, caption)


def paper_table_cells_and_caption(
    family: ReferenceFamily,
    clusters: Clusters,
    peaks: int,
    distance: float,
    atlas: Atlas | Images | None,
    with_p: bool = False,
) -> tuple[pd.DataFrame, str]:
    """Return the cluster table for a paper, with every cell as text, and its caption."""
    geometry, table = require_brain_geometry(family), clusters.table
    atlas = None if atlas is None else as_atlas(atlas)
    peak_table = peak_table_for_paper(family, clusters, peaks, distance, atlas)
    cells = pd.DataFrame({"Cluster": table.index}, table.index)
    if "threshold" not in table:  # numbered as in the picture
        cells = pd.DataFrame(
            {"No.": range(1, len(table) + 1), "Area": table.index}, table.index, dtype=str
        )
    levels = table["threshold"].unique() if "threshold" in table else []
    if len(levels) > 1:
        cells["Threshold"] = table["threshold"].map("{:.3g}".format)
    if "hemisphere" in table:
        cells["Side"] = table["hemisphere"]
    cells[geometry.plural_noun.title()] = table["size"].map("{:,}".format)
    for column, heading in (("volume_mm3", "mm³"), ("area_mm2", "mm²")):
        if column in table:
            cells[heading] = table[column].map("{:,.0f}".format)
    cells["Active, at least"] = table["min_true"].map("{:,}".format)
    cells["TDP, at least"] = list(
        map(format_percent_rounded_down, table["min_true"], table["size"])
    )
    corrected = {
        name: texts
        for name, texts in _FWER_HEADINGS_AND_CAPTIONS.items()
        if name in table and table[name].notna().any()
    }
    for name, (heading, _) in corrected.items():
        cells[heading] = [_format_pvalue_rounded_up(value) for value in table[name]]
    peak_cells = _format_peak_columns(peak_table, geometry.scale, with_p)
    cells = cells.join(peak_cells).fillna("")
    if atlas is not None:
        area_texts = describe_area_shares(area_shares(family, clusters, atlas))
        cells["Lies in"] = [area_texts.get(name, "") for name in cells.index]
    # A cluster has a row for each peak, and only the first of them shows its other cells.
    cells.loc[cells.index.duplicated(), ~cells.columns.isin(peak_cells.columns)] = ""
    height = {"two-sided": "|{}|", "greater": "{}", "less": "−{}"}[geometry.alternative]
    threshold_text = (
        f"Clusters of {height.format(geometry.scale)} > {levels[0]:.3g}. "
        if len(levels) == 1
        else ""
    )
    claim = (
        f", with effects that are {effect_claim}"
        if (effect_claim := guarantee_of(family).claim)
        else ""
    )
    caption = (
        f"{threshold_text}With {describe_confidence_with_error_rate(family)} (α = "
        f"{family.alpha:g}), all rows at once hold at least the stated number of active "
        f"{geometry.plural_noun}{claim}, by {family.method}. TDP is the true discovery "
        "proportion, rounded down. Coordinates are in mm."
    )
    if with_p:
        caption += " Peak p is not corrected for the number of tests."
    sentences = [caption, *(f"{heading} {claim}" for heading, claim in corrected.values())]
    sentences += [f"Caveat: {finding}." for finding in caveat_texts_without_advice(family)]
    return cells.reset_index(drop=True), " ".join(sentences)


def _format_pvalue_rounded_up(p: float) -> str:
    """Return a p-value to two significant digits, rounded up."""
    if np.isnan(p):
        return "–"
    unit = 10.0 ** (np.floor(np.log10(p)) - 1)
    return np.format_float_positional(
        np.ceil(p / unit - 1e-9) * unit, 2, fractional=False, trim="-"
    )


def _format_peak_columns(peaks: pd.DataFrame, scale: str, with_p: bool) -> pd.DataFrame:
    """Return each peak's statistic, coordinates and area as text, indexed by its cluster.

    `scale` names the statistic, "z" or "t". `with_p` adds the uncorrected p-value.
    """
    cells = {f"Peak {scale}": [f"{value:.2f}" for value in peaks["statistic"]]}
    if with_p:
        cells["Peak p"] = [f"{value:.1e}" for value in peaks["pvalue"]]
    cells |= {axis: format_whole_millimetres(peaks[axis]) for axis in "xyz"}
    if "area" in peaks:
        cells["Peak in"] = peaks["area"].tolist()
    return pd.DataFrame(cells, pd.Index(peaks["set"], dtype=object), dtype=object)
