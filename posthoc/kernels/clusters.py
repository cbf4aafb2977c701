"""The tree of all supra-threshold clusters of a graph.

`parent`, `size` and `values` have an entry for each node, and a child comes before its parent.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def grid_edges(cells: Array, steps: Array, size: int) -> tuple[Array, Array]:
    """Return each vertex's neighbours that come before it, as offsets and a flat list.

    `cells` are flat places in a padded grid of `size`, and `steps` lead to a cell's neighbours.
    """
    vertex = np.full(size, -1, np.int32)
    offsets = np.zeros(len(cells) + 1, np.int64)
    neighbours = np.empty(len(cells) * len(steps) // 2 + 1, np.int32)
    end = 0
    for v in range(len(cells)):
        for step in steps:
            neighbours[end] = vertex[cells[v] + step]
            end += neighbours[end] >= 0
        vertex[cells[v]] = v
        offsets[v + 1] = end
    return offsets, neighbours[:end]


@kernel
def merge_tree(offsets: Array, neighbours: Array, signs: Array) -> tuple[Array, Array, Array]:
    """Add vertices in order and join those of equal sign, by union-find.

    Node v is the component of vertex v just after it is added. Returns each node's parent (-1 for
    a root), size, and first vertex.

    Vertex v's neighbours are `neighbours[offsets[v]:offsets[v + 1]]`, and `signs[v]` is its side.
    """
    n = len(signs)
    parent, size = np.full(n, -1, np.int64), np.ones(n, np.int64)
    peak, link = np.arange(n), np.arange(n)
    node = np.arange(n)  # the latest node of each union-find root
    for v in range(n):
        root = v
        for neighbour in neighbours[offsets[v] : offsets[v + 1]]:
            u = int(neighbour)
            if u >= v or signs[u] != signs[v]:
                continue
            while link[u] != u:
                link[u] = link[link[u]]
                u = link[u]
            if u == root:
                continue
            child = node[u]
            if size[child] >= size[v]:
                root, u = u, root
            link[u], node[root] = root, v
            parent[child] = v
            size[v] += size[child]
            peak[v] = min(peak[v], peak[child])
    return parent, size, peak


@kernel
def lay_out(parent: Array, size: Array) -> Array:
    """Return each node's start in an order where it is one run, with its largest child first.

    The nodes with one start are then prefixes of each other, and each vertex lies in O(log n)
    such chains. A node's own vertex is the last of its run.
    """
    n = len(parent)
    heavy = np.full(n, -1, np.int64)
    for v in range(n):
        if parent[v] >= 0 and (heavy[parent[v]] < 0 or size[v] > size[heavy[parent[v]]]):
            heavy[parent[v]] = v
    start, free = np.zeros(n, np.int64), np.zeros(n + 1, np.int64)  # free[-1] serves the roots
    for v in range(n - 1, -1, -1):
        if parent[v] >= 0 and heavy[parent[v]] == v:
            start[v] = start[parent[v]]
        else:
            start[v] = free[parent[v]]
            free[parent[v]] += size[v]
        free[v] = start[v] + (size[heavy[v]] if heavy[v] >= 0 else 0)
    return start


@kernel
def best_above(parent: Array, values: Array) -> Array:
    """Return the largest value among each node's ancestors, or -1 for a root."""
    best = np.full(len(parent), -1.0)
    for v in range(len(parent) - 1, -1, -1):
        if parent[v] >= 0:
            best[v] = max(best[parent[v]], values[parent[v]])
    return best


@kernel
def largest_sizes(
    starts: Array, vertices: Array, signs: Array, offsets: Array, neighbours: Array
) -> Array:
    """Return the size of the largest cluster of one sign in each of several images.

    Image b has the vertices `vertices[starts[b]:starts[b + 1]]`, with their `signs`. Vertex v's
    neighbours are `neighbours[offsets[v]:offsets[v + 1]]`; each edge need be listed only once.
    """
    largest = np.zeros(len(starts) - 1, np.int64)
    entry = np.full(len(offsets) - 1, -1, np.int64)  # of each vertex, its latest place in the list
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
                while link[other] != other:
                    link[other] = link[link[other]]
                    other = link[other]
                if other != root:
                    if size[other] > size[root]:
                        root, other = other, root
                    link[other] = root
                    size[root] += size[other]
            if size[root] > largest[b]:
                largest[b] = size[root]
    return largest
