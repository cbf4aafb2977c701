"""Families whose regions are pairwise nested or disjoint."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses import Hypotheses, Regions

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False)
class Nesting:
    """How regions hold each other; the arrays are those of `kernels.forest`."""

    leaf: Array
    parent: Array
    twin: Array
    nodes: Array  # the distinct non-empty regions, each after its parent

    @classmethod
    def find(cls, regions: Regions, n: int) -> "Nesting | None":
        """None if two regions overlap without one holding the other."""
        by_size = np.argsort(-regions.sizes, kind="stable")
        found, leaf, parent, twin = kernels.forest.nest(
            regions.members, regions.start, regions.stop, by_size, n
        )
        return cls(leaf, parent, twin, by_size[twin[by_size] == by_size]) if found else None

    @property
    def is_disjoint(self) -> bool:
        return bool((self.parent < 0).all())

    @property
    def is_chain(self) -> bool:
        return bool((self.parent[self.nodes[1:]] == self.nodes[:-1]).all())

    def tightest(self, zetas: Array) -> Array:
        """The ζ of each node: the least among its equal regions."""
        least, filled = zetas.copy(), self.twin >= 0
        np.minimum.at(least, self.twin[filled], zetas[filled])
        return least

    def chain_caps(self, zetas: Array) -> Array:
        """The caps of `kernels.nested`, if the regions form a chain."""
        caps = np.full(len(zetas) + 1, kernels.nested.NO_CAP, np.int64)
        least = np.minimum.accumulate(self.tightest(zetas)[self.nodes])
        caps[self.nodes] = np.minimum(least, kernels.nested.NO_CAP)
        return caps[self.leaf].astype(np.int32)


@dataclass(frozen=True, eq=False)
class Forest:
    """A forest without its slack regions, ready for the kernels."""

    leaf: Array
    parent: Array
    zetas: Array

    @classmethod
    def pruned(cls, nesting: Nesting, zetas: Array) -> "Forest":
        zetas = nesting.tightest(zetas)
        return cls(*kernels.forest.prune(nesting.leaf, nesting.parent, zetas, nesting.nodes), zetas)

    @classmethod
    def of_caps(cls, caps: Array) -> "Forest":
        """A nested family as a chain."""
        levels, leaf = np.unique(caps, return_inverse=True)
        nodes = np.arange(len(levels), dtype=np.int32)
        parent = np.append(nodes[1:], -1).astype(np.int32)
        chain = Nesting(leaf.astype(np.int32), parent, nodes, np.arange(len(levels))[::-1].copy())
        return cls.pruned(chain, levels.astype(np.int64))


def hierarchy(hypotheses: Hypotheses, regions: Regions, zetas: Array) -> "networkx.DiGraph":
    """The graph that `to_networkx` returns."""
    import networkx

    nesting = Nesting.find(regions, hypotheses.n)
    if nesting is None:
        raise InputError("these regions overlap, so they form no hierarchy")
    names: Any = regions.names or range(len(regions))
    zetas, sizes = nesting.tightest(zetas), regions.sizes
    order = np.argsort(nesting.leaf, kind="stable")
    ends = np.searchsorted(nesting.leaf[order], np.arange(len(regions) + 1))
    graph = networkx.DiGraph()
    for k in np.sort(nesting.nodes):
        own = hypotheses.members(order[ends[k] : ends[k + 1]]).tolist()
        graph.add_node(names[k], zeta=int(zetas[k]), size=int(sizes[k]), members=own)
    graph.add_edges_from(
        (names[nesting.parent[k]], names[k]) for k in nesting.nodes if nesting.parent[k] >= 0
    )
    return graph
