"""Families whose regions are pairwise nested or disjoint."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses import Hypotheses, Regions, Sets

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
        """Return how the regions nest, or None if two overlap and neither holds the other."""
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
        """Return a copy of `zetas` in which each node has the least ζ among its equal regions."""
        least, filled = zetas.copy(), self.twin >= 0
        np.minimum.at(least, self.twin[filled], zetas[filled])
        return least

    def chain_caps(self, zetas: Array) -> Array:
        """Return each hypothesis's cap for `kernels.nested`. The regions must form a chain."""
        # The extra last entry serves the leaf -1, of hypotheses in no region.
        caps = np.full(len(zetas) + 1, kernels.nested.NO_CAP, np.int64)
        # The nodes run from the outermost in, and each is bound by every ζ around it.
        least = np.minimum.accumulate(self.tightest(zetas)[self.nodes])
        caps[self.nodes] = np.minimum(least, kernels.nested.NO_CAP)
        return caps[self.leaf].astype(np.int32)


@dataclass(frozen=True, eq=False)
class Forest:
    """A forest without its slack regions. The arrays are those of `kernels.forest`."""

    leaf: Array
    parent: Array
    zetas: Array
    top_down: Array  # the regions, each after its parent

    @classmethod
    def pruned(cls, nesting: Nesting, zetas: Array) -> "Forest":
        zetas, nodes = nesting.tightest(zetas), nesting.nodes
        leaf, parent = kernels.forest.prune(nesting.leaf, nesting.parent, zetas, nodes)
        return cls(leaf, parent, zetas, nodes)

    @classmethod
    def of_chains(cls, members: Array, chains: Array, caps: Array) -> "Forest":
        """Make a forest of disjoint nested families, with a region for each cap in each.

        `members` come chain by chain, and within a chain by rising cap. `chains` has the chain of
        each of them, and `caps` has the cap of every hypothesis.
        """
        levels = caps[members].astype(np.int64)
        is_first = (np.diff(chains, prepend=-1) != 0) | (np.diff(levels, prepend=-1) != 0)
        leaf = np.full(len(caps), -1, np.int32)
        leaf[members] = np.cumsum(is_first) - 1
        nodes = np.arange(np.count_nonzero(is_first), dtype=np.int32)
        is_root = np.diff(chains[is_first], append=-1) != 0
        # Caps rise along a chain, so the next node is the parent unless the chain ends.
        parent = np.where(is_root, -1, nodes + 1).astype(np.int32)
        nesting = Nesting(leaf, parent, nodes, np.arange(len(nodes))[::-1].copy())
        return cls.pruned(nesting, levels[is_first])

    @classmethod
    def of_caps(cls, caps: Array) -> "Forest":
        """Return a nested family as a chain. `caps[i]` is the least ζ of a region that holds i."""
        return cls.of_chains(np.argsort(caps), np.zeros(len(caps), np.int64), caps)

    def max_false(self, sets: Sets) -> Array:
        """Return V* of each set."""
        leaves = self.leaf.take(sets.members)
        return kernels.forest.max_false(leaves, sets.offsets, self.parent, self.zetas)

    def curve(self, order: Array) -> Array:
        """Return V* of every prefix of these positions."""
        return kernels.forest.curve(self.leaf.take(order), self.parent, self.zetas)

    def union_max_false(self, caps: Array, sets: Sets) -> Array:
        """Return V* of each set under this forest and the nested family with these caps.

        The forest admits nulls from the highest cap down, and the nested family bounds those. By
        matroid intersection that equals min(V*_F(S), min_k (ζ_k + V*_F(S ∖ R_k))).
        """
        leaves, member_caps = self.leaf.take(sets.members), caps.take(sets.members)
        inside = np.flatnonzero(leaves >= 0)  # the forest admits all the others
        offsets = np.searchsorted(inside, sets.offsets)
        set_numbers = np.repeat(np.arange(len(sets)), np.diff(offsets))
        # One key sorts by set, and within a set by falling cap.
        inside = inside[np.argsort((set_numbers << 32) - member_caps[inside])]
        is_admitted = kernels.forest.admitted(leaves[inside], offsets, self.parent, self.zetas)
        refused = np.sort(inside[~is_admitted])
        # Each set's offset moves back by the number of refused members before it.
        offsets = sets.offsets - np.searchsorted(refused, sets.offsets)
        return kernels.nested.max_false(np.delete(member_caps, refused), offsets)

    def union_curve(self, caps: Array, order: Array) -> Array:
        """Return `union_max_false` of every prefix of these positions, in nearly linear time."""
        return kernels.forest.union_curve(
            self.leaf.take(order), caps.take(order), self.parent, self.zetas, *self._preorder
        )

    @cached_property
    def _preorder(self) -> tuple[Array, Array]:
        return kernels.forest.preorder(self.parent, self.top_down)


def hierarchy(hypotheses: Hypotheses, regions: Regions, zetas: Array) -> "networkx.DiGraph":
    """Build the graph that `to_networkx` returns, with an edge from each region to its children."""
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
