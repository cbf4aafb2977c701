"""Cluster tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from posthoc import kernels
from posthoc._checks import PROPORTION_TOLERANCE, as_floats, check_count, check_proportion
from posthoc._errors import InputError
from posthoc._inputs import MatrixLike, PerHypothesis
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.families import ReferenceFamily
from posthoc.hypotheses import Geometry, PositionalSets, hypotheses_from
from posthoc.neuro._atlas import Atlas, area_names_at, as_atlas, atlas_regions
from posthoc.neuro._files import Images
from posthoc.neuro._meshes import vertex_areas
from posthoc.neuro._space import world_coordinates_mm
from posthoc.neuro._tree import ClusterMergeTree, StatisticOnGraph

# A threshold up to this is refused, as more likely a p-value than a z or t. This is a judgement.
_MAX_THRESHOLD_LIKE_PVALUE = 0.1


class Clusters(Mapping[str, Array]):
    """A mapping from cluster names to positions, and their `table`.

    The table is indexed by name. It has `Bound`'s fields, `volume_mm3`, `peak_statistic`, the
    peak's `peak_x`, `peak_y` and `peak_z` in mm, with an atlas its `area`, and `threshold`. With
    several thresholds, `parent` names the cluster that each lies in. On a graph, `peak` names the
    peak's hypothesis in place of the volume and coordinates. A surface has `area_mm2`, and the
    peak's `hemisphere` and `peak_vertex`. Its `attrs` say how the clusters were formed.
    """

    by_position = True

    def __init__(self, sets: Mapping[str, Array], table: pd.DataFrame) -> None:
        self._sets = sets
        self.table = table

    def __getitem__(self, name: str) -> Array:
        return self._sets[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sets)

    def __len__(self) -> int:
        return len(self._sets)

    def keep(self, *, min_size: int = 0, min_true: int = 0, min_tdp: float = 0) -> Clusters:
        """The clusters that reach all these limits, under the same names."""
        table = self.table
        table = table[
            (table["size"] >= check_count(min_size, option("min_size"), 0))
            & (table["min_true"] >= check_count(min_true, option("min_true"), 0))
            & (
                table["min_tdp"]
                >= check_proportion(min_tdp, option("min_tdp")) - PROPORTION_TOLERANCE
            )
        ]
        return Clusters({name: self._sets[name] for name in table.index}, table.copy())

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def _tabulate_bounds_and_peaks(
    family: ReferenceFamily,
    graph: StatisticOnGraph,
    sets: Mapping[str, Array],
    atlas: Atlas | Images | None,
) -> pd.DataFrame:
    """Return a table of the bounds of these sets of positions, with their extents and peaks."""
    table = family.bounds(PositionalSets(sets)).drop(columns="unmatched")
    heights, geometry = np.nan_to_num(graph.oriented_statistic, nan=-np.inf), graph.geometry
    peaks = np.array([s[np.argmax(heights[s])] if len(s) else 0 for s in sets.values()], np.int64)
    is_empty = table["size"].to_numpy() == 0
    if geometry is not None:
        table = table.assign(**_measure_volumes_and_areas(geometry, sets))
    table["peak_statistic"] = np.where(is_empty, np.nan, graph.statistic[peaks])
    if geometry is None:
        table["peak"] = np.asarray(hypotheses_from(family).labels_at(peaks))
        return table
    points = world_coordinates_mm(geometry, peaks)
    for axis, values in zip("xyz", np.round(points, 4).T + 0.0, strict=True):
        table[f"peak_{axis}"] = np.where(is_empty, np.nan, values)
    if geometry.surfaces:
        table = table.assign(**_peak_hemispheres_and_vertices(geometry, peaks, is_empty))
    if atlas is not None:
        table["area"] = area_names_at(as_atlas(atlas), geometry, peaks)
    return table


def _measure_volumes_and_areas(geometry: Geometry, sets: Mapping[str, Array]) -> dict[str, Array]:
    """Return the columns `volume_mm3`, if there are voxels, and `area_mm2`, if there are surfaces.

    Each has a value for every set of positions.
    """
    places, columns = [geometry.voxels[members] for members in sets.values()], {}
    if geometry.n_voxels:
        voxel_volume = round(abs(float(np.linalg.det(geometry.affine[:3, :3]))), 6)
        counts = np.array(
            [np.count_nonzero(set_places < geometry.n_voxels) for set_places in places]
        )
        columns["volume_mm3"] = np.round(counts * voxel_volume, 6)
    if geometry.surfaces:
        area_of_place = np.concatenate(
            [np.zeros(geometry.n_voxels), *map(vertex_areas, geometry.surfaces)]
        )
        columns["area_mm2"] = np.round(
            [area_of_place[set_places].sum() for set_places in places], 6
        )
    return columns


def _peak_hemispheres_and_vertices(
    geometry: Geometry, peaks: Array, is_empty: Array
) -> dict[str, Any]:
    """Return the columns `hemisphere` and `peak_vertex` of a cluster table.

    They are blank for an empty cluster, and for a peak that is a voxel.
    """
    places = np.where(is_empty, -1, geometry.voxels[peaks])
    sides, vertices = np.full(len(peaks), "", object), pd.array([None] * len(peaks), "Int64")
    for surface, on_surface, vertex_numbers in geometry.split_places_by_surface(places):
        sides[on_surface], vertices[on_surface] = surface.side, vertex_numbers
    return {"hemisphere": sides, "peak_vertex": vertices}


def _check_cluster_thresholds(threshold: ArrayLike, alternative: str) -> Array:
    """Return the cluster-forming thresholds, sorted and distinct, or raise `InputError`.

    They must be finite and not negative, but under the alternative "less" their signs are dropped.
    """
    levels = np.atleast_1d(as_floats(threshold, "threshold"))
    if levels.ndim != 1 or len(levels) == 0 or not np.isfinite(levels).all():
        raise InputError(f"threshold must be a number or a list of numbers; got {threshold!r}")
    if alternative == "less":
        levels = np.abs(levels)
    if (levels < 0).any():
        raise InputError(
            'threshold must not be negative; negative clusters come with the alternative "less" '
            'or "two-sided"'
        )
    return np.unique(levels)


def clusters(
    family: ReferenceFamily,
    threshold: ArrayLike,
    *,
    connectivity: int = 26,
    atlas: Atlas | Images | None = None,
    statistic: PerHypothesis | None = None,
    adjacency: MatrixLike | None = None,
    alternative: str | None = None,
) -> Clusters:
    """The connected clusters strictly above a threshold, largest first, with their bounds.

    The thresholds may be chosen after looking. Under a two-sided alternative, positive and negative
    clusters stay apart.

    Parameters
    ----------
    family
        Made from `statistic_map` or `subject_maps`, unless `adjacency` is given.
    threshold
        On the scale of the map: t for t maps and t tests, otherwise z. Several drill down: cluster
        "2.1" is the largest in cluster "2" at the next threshold.
    connectivity
        6 (faces), 18 (and edges) or 26 (and corners) neighbours.
    atlas
        From `read_atlas`, to name the area at each peak.
    statistic
        For sensors or any other graph, a value for each hypothesis.
    adjacency
        For such a graph, a sparse matrix that is non-zero between neighbours.
    alternative
        For such a graph, the side to cluster on, if it is not the one that the p-values test.

    Returns
    -------
    Clusters
        Each cluster's positions by name, with their `table`.

    See Also
    --------
    ClusterTree : Finds the largest clusters with a given proportion.

    Examples
    --------
    >>> import numpy as np
    >>> import posthoc as ph
    >>> family = ph.simes([1e-5, 1e-4, 0.6, 1e-3])
    >>> chain = np.eye(4, k=1)
    >>> found = ph.neuro.clusters(family, 3, statistic=[4.4, 3.9, 0.5, 3.3], adjacency=chain)
    >>> found.table["min_true"].to_dict()
    {'1': 2, '2': 1}
    """
    graph = StatisticOnGraph.from_family(family, connectivity, statistic, adjacency, alternative)
    levels = _check_cluster_thresholds(threshold, graph.alternative)
    if (
        statistic is None
        and (like_p := levels[(levels > 0) & (levels <= _MAX_THRESHOLD_LIKE_PVALUE)]).size
    ):
        raise InputError(
            f"the threshold {like_p[0]:g} looks like a p-value, but thresholds are z or t values; "
            f"a one-sided p of {like_p[0]:g} is z = {-special.ndtri(like_p[0]):.2f}"
        )
    tree = ClusterMergeTree(graph, levels[0])
    paths: dict[tuple[int, ...], tuple[int, float]] = {}  # (2, 1) is cluster "2.1"
    # For each vertex in the tree's order, the latest cluster that holds it, as an index into the
    # list of paths. The thresholds rise, so that is the parent of a cluster found next.
    enclosing_cluster = np.zeros(len(tree.order), np.int64)
    cluster_paths: list[tuple[int, ...]] = [()]
    # Each threshold's clusters come largest first, and are numbered within their parents.
    for level in levels:
        children: Counter[tuple[int, ...]] = Counter()
        for node in tree.cluster_nodes_above_threshold(level):
            parent = cluster_paths[enclosing_cluster[tree.start[node]]]
            children[parent] += 1
            enclosing_cluster[tree.start[node] : tree.start[node] + tree.size[node]] = len(
                cluster_paths
            )
            cluster_paths.append((*parent, children[parent]))
            paths[cluster_paths[-1]] = node, level
    ordered = sorted(paths)
    sets = {
        _dotted_cluster_name(path): np.sort(tree.positions_in_cluster(paths[path][0]))
        for path in ordered
    }
    table = _tabulate_bounds_and_peaks(family, graph, sets, atlas)
    table["threshold"] = np.array([paths[path][1] for path in ordered], float)
    if len(levels) > 1:
        table["parent"] = [_dotted_cluster_name(path[:-1]) for path in ordered]
    table.attrs |= {"connectivity": connectivity, "threshold": float(levels[0])}
    return Clusters(sets, table)


def areas(family: ReferenceFamily, atlas: Atlas | Images) -> Clusters:
    """The areas of an atlas with their bounds, those with the most true discoveries first.

    Parameters
    ----------
    family
        The family whose bounds are used.
    atlas
        An atlas from `read_atlas`.

    Returns
    -------
    Clusters
        Each area's positions by name, with their `table`.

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
    >>> list(ph.neuro.areas(family, atlas).table.index)
    ['right', 'left']
    """
    sets = atlas_regions(atlas, family)
    table = _tabulate_bounds_and_peaks(
        family, StatisticOnGraph.from_family(family, 26, None, None, None), sets, None
    )
    table = table.sort_values("min_true", ascending=False, kind="stable")
    return Clusters({name: sets[name] for name in table.index}, table)


def _dotted_cluster_name(path: tuple[int, ...]) -> str:
    """Return the name of a nested cluster, such as "2.1" for (2, 1)."""
    return ".".join(map(str, path))


class ClusterTree:
    """Every supra-threshold cluster, at every threshold, with its bound.

    Building it takes O(m log m); each call of `largest` is then nearly free. The arguments are
    as in `clusters`.
    """

    def __init__(
        self,
        family: ReferenceFamily,
        *,
        connectivity: int = 26,
        statistic: PerHypothesis | None = None,
        adjacency: MatrixLike | None = None,
        alternative: str | None = None,
    ) -> None:
        self._family, self._connectivity = family, connectivity
        self._graph = StatisticOnGraph.from_family(
            family, connectivity, statistic, adjacency, alternative
        )
        self._tree = tree = ClusterMergeTree(self._graph, -np.inf)
        tdp = (tree.size - tree.max_false_per_node(family)) / tree.size
        tdp[tree.parent_height == tree.height] = -1  # no threshold splits equal heights
        best_ancestor_tdp = kernels.clusters.max_value_among_ancestors(tree.parent, tdp)
        self._nodes = np.flatnonzero(
            tdp > best_ancestor_tdp
        )  # those that are the answer for some proportion
        self._tdp, self._best_ancestor_tdp = tdp[self._nodes], best_ancestor_tdp[self._nodes]

    def largest(self, min_tdp: float, *, atlas: Atlas | Images | None = None) -> Clusters:
        """The largest clusters, over all thresholds, whose TDP is at least `min_tdp`.

        A cluster's `threshold` is the least height in it.

        Returns
        -------
        Clusters
            Largest first, with their `table`.
        """
        least, tree = check_proportion(min_tdp, "min_tdp"), self._tree
        edge = least - PROPORTION_TOLERANCE
        nodes = tree.sort_nodes_by_size(
            self._nodes[(self._tdp >= edge) & (self._best_ancestor_tdp < edge)]
        )
        sets = {str(k): np.sort(tree.positions_in_cluster(node)) for k, node in enumerate(nodes, 1)}
        table = _tabulate_bounds_and_peaks(self._family, self._graph, sets, atlas)
        table["threshold"] = tree.height[nodes]
        table.attrs |= {"connectivity": self._connectivity, "min_tdp": least}
        return Clusters(sets, table)
