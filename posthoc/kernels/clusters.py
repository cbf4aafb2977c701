"""Kernels for the clusters of a graph: its connected sets of vertices above a threshold.

The clusters at all thresholds form a tree, whose nodes are numbered so that a child comes before
its parent.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel


@compile_kernel
def earlier_grid_neighbours(cells: Array, steps: Array, grid_size: int) -> tuple[Array, Array]:
    """Return, for each vertex of a grid, its neighbours that come earlier in the list.

    - `cells` (vertices): each vertex's flat index in a padded grid of `grid_size` cells.
    - `steps` (directions): what to add to a flat index to reach each neighbouring cell.

    The results are `offsets` (vertices + 1) and `neighbours` (edges). Vertex v has the earlier
    neighbours `neighbours[offsets[v]:offsets[v + 1]]`.
    """
    # A cell holds -1 until its vertex is visited, so only earlier neighbours are found.
    vertex_in_cell = np.full(grid_size, -1, np.int32)
    offsets = np.zeros(len(cells) + 1, np.int64)
    # Each edge is listed from only one of its two ends.
    neighbours = np.empty(len(cells) * len(steps) // 2 + 1, np.int32)
    end = 0
    for v in range(len(cells)):
        for step in steps:
            # The neighbour is always written, and kept only if the cell holds a vertex.
            neighbours[end] = vertex_in_cell[cells[v] + step]
            end += neighbours[end] >= 0
        vertex_in_cell[cells[v]] = v
        offsets[v + 1] = end
    return offsets, neighbours[:end]


@compile_kernel
def build_cluster_tree(
    offsets: Array, neighbours: Array, signs: Array
) -> tuple[Array, Array, Array]:
    """Build the tree of a graph's clusters at every threshold.

    The vertices are added one by one in their order, and each joins its neighbours of the same
    sign.

    - `offsets` (vertices + 1) and `neighbours` (edges): vertex v has the neighbours
      `neighbours[offsets[v]:offsets[v + 1]]`. Only the earlier ones are used.
    - `signs` (vertices): the side of zero that each vertex is on.

    Node v is the connected component of vertex v just after it is added, found by union-find. The
    three results (nodes) are each node's parent (-1 for a root), its size, and its first vertex.
    """
    n = len(signs)
    parent, size = np.full(n, -1, np.int64), np.ones(n, np.int64)
    peak, link = np.arange(n), np.arange(n)
    latest_node = np.arange(n)  # the latest node of each union-find root
    for v in range(n):
        root = v
        for neighbour in neighbours[offsets[v] : offsets[v + 1]]:
            u = int(neighbour)
            if u >= v or signs[u] != signs[v]:
                continue
            # Find the root of the neighbour's component, and halve the path on the way.
            while link[u] != u:
                link[u] = link[link[u]]
                u = link[u]
            if u == root:
                continue
            # The neighbour's cluster becomes a child of the new cluster v.
            child = latest_node[u]
            # The smaller component is linked under the larger, which keeps the paths short.
            if size[child] >= size[v]:
                root, u = u, root
            link[u], latest_node[root] = root, v
            parent[child] = v
            size[v] += size[child]
            peak[v] = min(peak[v], peak[child])
    return parent, size, peak


@compile_kernel
def contiguous_cluster_starts(parent: Array, size: Array) -> Array:
    """Return where each cluster starts in an order of the vertices that keeps clusters together.

    - `parent` (nodes): each cluster's parent, or -1. A child comes before its parent.
    - `size` (nodes): the number of vertices in each cluster.

    Within a cluster, its largest child comes first, and the vertex that it adds comes last. So the
    clusters with the same start form a chain of prefixes, and a vertex is in O(log n) chains.
    """
    n = len(parent)
    # Find the largest child of each node.
    largest_child = np.full(n, -1, np.int64)
    for v in range(n):
        if parent[v] >= 0 and (
            largest_child[parent[v]] < 0 or size[v] > size[largest_child[parent[v]]]
        ):
            largest_child[parent[v]] = v
    # The extra last entry of `next_start` serves the roots, whose parent is -1.
    start, next_start = np.zeros(n, np.int64), np.zeros(n + 1, np.int64)
    # Place parents before their children. `next_start[v]` is where v's next child begins.
    for v in range(n - 1, -1, -1):
        if parent[v] >= 0 and largest_child[parent[v]] == v:
            start[v] = start[parent[v]]
        else:
            start[v] = next_start[parent[v]]
            next_start[parent[v]] += size[v]
        # The other children follow the largest one.
        next_start[v] = start[v] + (size[largest_child[v]] if largest_child[v] >= 0 else 0)
    return start


@compile_kernel
def max_value_among_ancestors(parent: Array, values: Array) -> Array:
    """Return the largest value among each node's ancestors, or -1 for a root.

    - `parent` (nodes): each node's parent, or -1. A child comes before its parent.
    - `values` (nodes): each node's value, which is at least -1.
    """
    best = np.full(len(parent), -1.0)
    for v in range(len(parent) - 1, -1, -1):
        if parent[v] >= 0:
            best[v] = max(best[parent[v]], values[parent[v]])
    return best


@compile_kernel
def largest_cluster_sizes(
    starts: Array, vertices: Array, signs: Array, offsets: Array, neighbours: Array
) -> Array:
    """Return the size of the largest cluster of one sign in each of several thresholded images.

    - `starts` (images + 1): image b has the entries from `starts[b]` up to `starts[b + 1]`.
    - `vertices` (entries): the vertices that pass the threshold, image after image.
    - `signs` (entries): the side of zero that each of those is on.
    - `offsets` (vertices + 1) and `neighbours` (edges): vertex v has the neighbours
      `neighbours[offsets[v]:offsets[v + 1]]`. Each edge need be listed only once.
    """
    largest = np.zeros(len(starts) - 1, np.int64)
    entry = np.full(len(offsets) - 1, -1, np.int64)  # of each vertex, its latest place in the list
    # One union-find over the entries serves all images, since no link crosses two.
    link, size = np.arange(len(vertices)), np.ones(len(vertices), np.int64)
    for b in range(len(largest)):
        for at in range(starts[b], starts[b + 1]):
            entry[vertices[at]] = at
        for at in range(starts[b], starts[b + 1]):
            root = at
            while link[root] != root:
                root = link[root]
            for k in range(offsets[vertices[at]], offsets[vertices[at] + 1]):
                other = entry[neighbours[k]]
                if other < starts[b] or signs[other] != signs[at]:  # an earlier image left it
                    continue
                # Find the neighbour's root, and halve the path on the way.
                while link[other] != other:
                    link[other] = link[link[other]]
                    other = link[other]
                # Join the two components, the smaller under the larger.
                if other != root:
                    if size[other] > size[root]:
                        root, other = other, root
                    link[other] = root
                    size[root] += size[other]
            if size[root] > largest[b]:
                largest[b] = size[root]
    return largest
