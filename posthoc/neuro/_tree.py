"""All the supra-threshold clusters of a statistic on a grid or a graph."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from posthoc import kernels
from posthoc._checks import ALTERNATIVES, as_floats, check_choice
from posthoc._errors import InputError, log_note
from posthoc._types import Array
from posthoc.families import ReferenceFamily, max_false_of_prefixes
from posthoc.hypotheses import Geometry, align_to_labels, hypotheses_from
from posthoc.neuro._meshes import vertex_adjacency
from posthoc.neuro._space import require_brain_geometry
from posthoc.stats import sign_of_alternative

_MAX_DIFFERING_AXES_BY_CONNECTIVITY = {
    6: 1,
    18: 2,
    26: 3,
}  # along how many axes a neighbour may differ


@dataclass(frozen=True, eq=False)
class StatisticOnGraph:
    """A statistic for each hypothesis, with the grid, mesh or graph on which clusters form."""

    statistic: Array
    alternative: str
    geometry: Geometry | None
    neighbours: Any  # a connectivity on the grid, or a sparse adjacency

    @classmethod
    def from_family(
        cls,
        family: ReferenceFamily,
        connectivity: int,
        statistic: Any,
        adjacency: Any,
        alternative: str | None,
    ) -> "StatisticOnGraph":
        """Check and gather the arguments of `clusters`, with defaults from the family's brain map.

        Raise `InputError` if an argument is invalid.
        """
        geometry, neighbours = None, adjacency
        if adjacency is None and hypotheses_from(family).geometry is None:
            raise InputError(
                "this needs a family made from brain maps (statistic_map or subject_maps); for "
                "other layouts, give clusters a statistic and an adjacency"
            )
        if adjacency is None:
            geometry, neighbours = require_brain_geometry(family), connectivity
            if connectivity not in _MAX_DIFFERING_AXES_BY_CONNECTIVITY:
                raise InputError(f"connectivity must be 6, 18 or 26; got {connectivity!r}")
            statistic = geometry.statistic if statistic is None else statistic
            alternative = alternative or geometry.alternative
        hypotheses = hypotheses_from(family)
        statistic = align_to_labels(statistic, hypotheses.labels, "statistic")
        values, n = as_floats(statistic, "statistic"), hypotheses.n
        if values.shape != (n,):
            raise InputError(f"statistic needs a value for each of the {n:,} hypotheses")
        if adjacency is not None and np.shape(adjacency) != (n, n):
            raise InputError(f"adjacency must be {n} × {n}; got shape {np.shape(adjacency)}")
        values[~hypotheses.is_tested] = np.nan
        alternative = alternative or _infer_alternative_from_pvalues(values, hypotheses.pvalues)
        check_choice(alternative, "alternative", ALTERNATIVES)
        return cls(values, alternative, geometry, neighbours)

    @property
    def oriented_statistic(self) -> Array:
        """The statistic, turned so that larger is more significant under the alternative."""
        if self.alternative == "two-sided":
            return np.abs(self.statistic)
        return sign_of_alternative(self.alternative) * self.statistic

    def csr_adjacency_among_hypotheses(self, vertices: Array) -> tuple[Array, Array]:
        """Return which of these hypotheses are neighbours, as CSR offsets and indices.

        The indices point into `vertices`. A pair of voxels is listed only under the later of the
        two.
        """
        if self.geometry is None:
            linked = sparse.csr_array(self.neighbours) != 0
            linked = (linked + linked.T).tocsr()[vertices][:, vertices]
        elif not self.geometry.surfaces:
            return _earlier_voxel_neighbours(self.geometry, vertices, self.neighbours)
        else:
            linked = _surface_and_voxel_adjacency(self.geometry, vertices, self.neighbours)
        return linked.indptr.astype(np.int64), linked.indices.astype(np.int32)


def _infer_alternative_from_pvalues(statistic: Array, p: Array | None) -> str:
    """Return "greater" or "less" if the p-values test only that side, or else "two-sided".

    A one-sided p-value rises towards 1 where the statistic has the other sign.
    """
    for alternative in ("greater", "less"):
        heights = sign_of_alternative(alternative) * statistic
        if p is not None and (on_other_side := heights < 0).any():
            is_rising = p[np.nanargmin(heights)] >= np.median(p[on_other_side]) > 0.5
            if is_rising and np.nanmax(heights) > 0 and p[np.nanargmax(heights)] < 0.5:
                log_note(
                    f"the p-values test one side ({alternative}), so clusters are on that side"
                )
                return alternative
    return "two-sided"


def _earlier_voxel_neighbours(
    geometry: Geometry, vertices: Array, connectivity: int
) -> tuple[Array, Array]:
    """Return, for each voxel in `vertices`, its neighbours that come earlier in that array.

    The result is CSR offsets, and indices into `vertices`.
    """
    # A border of one empty voxel keeps a step from wrapping around the grid.
    padded = np.add(geometry.shape, 2)
    strides = np.array([padded[1] * padded[2], padded[2], 1])
    indices = np.unravel_index(geometry.voxels[vertices], geometry.shape)
    moves = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    moves = moves[
        np.isin(
            np.abs(moves).sum(axis=1),
            range(1, _MAX_DIFFERING_AXES_BY_CONNECTIVITY[connectivity] + 1),
        )
    ]
    cells = (np.column_stack(indices) + 1) @ strides
    return kernels.clusters.earlier_grid_neighbours(cells, moves @ strides, int(padded.prod()))


def _surface_and_voxel_adjacency(
    geometry: Geometry, vertices: Array, connectivity: int
) -> sparse.csr_array:
    """Return the adjacency of these positions, along each surface's triangles and in the grid.

    Nothing links one surface to another, or to the grid.
    """
    places, pairs = geometry.voxels[vertices], [np.empty((2, 0), np.int64)]
    for surface, indices, mesh_vertices in geometry.split_places_by_surface(places):
        pairs.append(
            indices[np.array(vertex_adjacency(surface)[mesh_vertices][:, mesh_vertices].nonzero())]
        )
    if len(indices := np.flatnonzero(places < geometry.n_voxels)):
        offsets, earlier = _earlier_voxel_neighbours(geometry, vertices[indices], connectivity)
        pairs.append(np.array([np.repeat(indices, np.diff(offsets)), indices[earlier]]))
    ends = np.concatenate(pairs, axis=1)
    return sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(vertices),) * 2)


class ClusterMergeTree:
    """The merge tree of the supra-threshold clusters at all thresholds.

    Each cluster's hypotheses are a run of `order`, which begins at its `start` and has its `size`.

    Node v is the cluster that contains the v-th highest vertex, at that vertex's height.
    """

    def __init__(self, graph: StatisticOnGraph, min_height: float) -> None:
        heights = graph.oriented_statistic
        if graph.alternative == "two-sided":
            min_height = max(min_height, 0)  # a statistic of 0 belongs to neither side
        vertices = np.flatnonzero(heights > min_height)
        vertices = vertices[np.argsort(-heights[vertices], kind="stable")]
        signs = (graph.statistic[vertices] > 0) | (graph.alternative != "two-sided")
        self.parent, self.size, self._peak_rank = kernels.clusters.build_cluster_tree(
            *graph.csr_adjacency_among_hypotheses(vertices), signs
        )
        self.height, self.peak = heights[vertices], vertices[self._peak_rank]
        self.parent_height = np.where(self.parent < 0, -np.inf, self.height[self.parent])
        self.start = kernels.clusters.contiguous_cluster_starts(self.parent, self.size)
        self.order = np.empty_like(vertices)
        # The vertex that a node adds comes last in that node's run.
        self.order[self.start + self.size - 1] = vertices

    def positions_in_cluster(self, node: int) -> Array:
        """Return the positions of the hypotheses in a node's cluster."""
        return self.order[self.start[node] : self.start[node] + self.size[node]]

    def sort_nodes_by_size(self, nodes: Array) -> Array:
        """Sort nodes by decreasing size, and among equals put the higher peak first."""
        return nodes[np.lexsort((self._peak_rank[nodes], -self.size[nodes]))]

    def cluster_nodes_above_threshold(self, threshold: float) -> Array:
        """Return the nodes that are the clusters strictly above the threshold, largest first."""
        return self.sort_nodes_by_size(
            np.flatnonzero((self.height > threshold) & (self.parent_height <= threshold))
        )

    def max_false_per_node(self, family: ReferenceFamily) -> Array:
        """Return the family's upper bound on the false discoveries in each node's cluster."""
        # Nodes with the same start are prefixes of each other, so one envelope serves the whole
        # chain.
        chain_tops = np.flatnonzero((self.parent < 0) | (self.start[self.parent] != self.start))
        chain_offsets = np.zeros(len(self.start), np.int64)
        chain_offsets[self.start[chain_tops]] = (
            np.cumsum(self.size[chain_tops]) - self.size[chain_tops]
        )
        curves = [
            max_false_of_prefixes(family, self.positions_in_cluster(head))
            for head in chain_tops.tolist()
        ]
        return np.concatenate([np.empty(0, np.int64), *curves])[
            chain_offsets[self.start] + self.size - 1
        ]
