"""The structure of regions that are pairwise nested or disjoint, and the bounds that it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses import FlatSets, Hypotheses, Regions

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False)
class RegionHierarchy:
    """The containment hierarchy of regions that are pairwise nested or disjoint."""

    leaf: Array  # for each hypothesis, the smallest region that holds it, or -1
    parent: Array  # for each region, the smallest other that holds it, or -1
    first_equal_region: Array  # for each region, the first that equals it, or -1 if it is empty
    nodes: Array  # the distinct non-empty regions, each after its parent

    @classmethod
    def from_regions_if_forest(cls, regions: Regions, n: int) -> "RegionHierarchy | None":
        """Return how the regions nest, or None if two overlap and neither holds the other."""
        by_size = np.argsort(-regions.sizes, kind="stable")
        is_forest, leaf, parent, twin = kernels.forest.find_region_nesting(
            regions.members, regions.start, regions.stop, by_size, n
        )
        return cls(leaf, parent, twin, by_size[twin[by_size] == by_size]) if is_forest else None

    @property
    def are_regions_disjoint(self) -> bool:
        """Whether no region lies within a larger one, so that the distinct regions are disjoint."""
        return bool((self.parent < 0).all())

    @property
    def is_chain(self) -> bool:
        """Whether each distinct region lies within the next larger one."""
        return bool((self.parent[self.nodes[1:]] == self.nodes[:-1]).all())

    def least_zetas_among_equal_regions(self, zetas: Array) -> Array:
        """Return a copy of `zetas`, the regions' limits on true nulls, with duplicates merged.

        Where several regions have the same members, the first gets the least of their limits.
        """
        least, is_non_empty = zetas.copy(), self.first_equal_region >= 0
        np.minimum.at(least, self.first_equal_region[is_non_empty], zetas[is_non_empty])
        return least

    def least_zeta_by_hypothesis(self, zetas: Array) -> Array:
        """Return, for each hypothesis, the least limit ζ on true nulls among its regions.

        Each region must lie within the next larger one. A hypothesis in none gets `NO_CAP`.
        """
        # The extra last entry serves the leaf -1, of hypotheses in no region.
        caps = np.full(len(zetas) + 1, kernels.nested.NO_CAP, np.int64)
        # The nodes run from the outermost in, and each is bound by every ζ around it.
        least = np.minimum.accumulate(self.least_zetas_among_equal_regions(zetas)[self.nodes])
        caps[self.nodes] = np.minimum(least, kernels.nested.NO_CAP)
        return caps[self.leaf].astype(np.int32)


@dataclass(frozen=True, eq=False)
class RegionForest:
    """Regions that are pairwise nested or disjoint, each with its limit ζ on true nulls.

    It computes the bounds of sets. `leaf` and `parent` skip any region whose contents cannot exceed
    its ζ.
    """

    leaf: Array  # for each hypothesis, the smallest region that holds it, or -1
    parent: Array  # for each region, the smallest other that holds it, or -1
    zetas: Array  # for each region, the most true nulls that it can hold
    top_down: Array  # the regions, each after its parent

    @classmethod
    def from_nesting(cls, nesting: RegionHierarchy, zetas: Array) -> "RegionForest":
        """Make the forest of these regions, skipping those whose contents cannot exceed their ζ."""
        zetas, nodes = nesting.least_zetas_among_equal_regions(zetas), nesting.nodes
        leaf, parent = kernels.forest.prune_slack_regions(
            nesting.leaf, nesting.parent, zetas, nodes
        )
        return cls(leaf, parent, zetas, nodes)

    @classmethod
    def from_chains(cls, members: Array, chains: Array, caps: Array) -> "RegionForest":
        """Make a forest of several disjoint chains, each a sequence of nested regions.

        `members` lists the hypotheses chain by chain, and `chains` has the chain of each member.
        `caps` has, for every hypothesis, the least limit ζ on true nulls of a region that holds it.
        Within a chain the members come by rising cap, and each distinct cap makes one region.
        """
        member_caps = caps[members].astype(np.int64)
        # A new region begins wherever the chain or the cap changes.
        is_first = (np.diff(chains, prepend=-1) != 0) | (np.diff(member_caps, prepend=-1) != 0)
        leaf = np.full(len(caps), -1, np.int32)
        leaf[members] = np.cumsum(is_first) - 1
        nodes = np.arange(np.count_nonzero(is_first), dtype=np.int32)
        is_root = np.diff(chains[is_first], append=-1) != 0
        # Caps rise along a chain, so the next node is the parent unless the chain ends.
        parent = np.where(is_root, -1, nodes + 1).astype(np.int32)
        nesting = RegionHierarchy(leaf, parent, nodes, np.arange(len(nodes))[::-1].copy())
        return cls.from_nesting(nesting, member_caps[is_first])

    @classmethod
    def from_nested_caps(cls, caps: Array) -> "RegionForest":
        """Make a forest of one chain, where `caps[i]` is the least ζ of a region that holds i."""
        return cls.from_chains(np.argsort(caps), np.zeros(len(caps), np.int64), caps)

    def max_false(self, sets: FlatSets) -> Array:
        """Return the best upper bound, V*, on the true nulls of each set."""
        leaves = self.leaf.take(sets.members)
        return kernels.forest.max_false(leaves, sets.offsets, self.parent, self.zetas)

    def max_false_of_prefixes(self, order: Array) -> Array:
        """Return the upper bound V* on the true nulls among the first k of `order`, for every k."""
        return kernels.forest.max_false_of_prefixes(self.leaf.take(order), self.parent, self.zetas)

    def max_false_with_nested_regions(self, caps: Array, sets: FlatSets) -> Array:
        """Return the upper bound V* on each set's true nulls under this forest and nested regions.

        `caps` has each hypothesis's least limit ζ among the nested regions R_k. Members are taken
        as nulls from the highest cap down, as far as the forest F allows, and the nested regions
        then bound those taken. By matroid intersection that equals min(V*_F(S), min_k (ζ_k + V*_F(S
        ∖ R_k))).
        """
        leaves, member_caps = self.leaf.take(sets.members), caps.take(sets.members)
        inside = np.flatnonzero(leaves >= 0)  # the forest admits all the others
        offsets = np.searchsorted(inside, sets.offsets)
        set_numbers = np.repeat(np.arange(len(sets)), np.diff(offsets))
        # One key sorts by set, and within a set by falling cap.
        inside = inside[np.argsort((set_numbers << 32) - member_caps[inside])]
        is_admitted = kernels.forest.largest_null_subset_mask(
            leaves[inside], offsets, self.parent, self.zetas
        )
        refused = np.sort(inside[~is_admitted])
        # Each set's offset moves back by the number of refused members before it.
        offsets = sets.offsets - np.searchsorted(refused, sets.offsets)
        return kernels.nested.max_false(np.delete(member_caps, refused), offsets)

    def prefix_max_false_with_nested_regions(self, caps: Array, order: Array) -> Array:
        """Bound the true nulls of every prefix of `order` under this forest and nested regions.

        `caps` has each hypothesis's least limit ζ among the nested regions. The time is nearly
        linear.
        """
        return kernels.forest.union_max_false_of_prefixes(
            self.leaf.take(order), caps.take(order), self.parent, self.zetas, *self._preorder_ranges
        )

    @cached_property
    def _preorder_ranges(self) -> tuple[Array, Array]:
        """The first and the last preorder number in each region's subtree."""
        return kernels.forest.preorder_ranges(self.parent, self.top_down)


def build_hierarchy_graph(
    hypotheses: Hypotheses, regions: Regions, zetas: Array
) -> "networkx.DiGraph":
    """Build the graph that `to_networkx` returns, with an edge from each region to its children."""
    import networkx

    nesting = RegionHierarchy.from_regions_if_forest(regions, hypotheses.n)
    if nesting is None:
        raise InputError("these regions overlap, so they form no hierarchy")
    names: Any = regions.names or range(len(regions))
    zetas, sizes = nesting.least_zetas_among_equal_regions(zetas), regions.sizes
    # Sort the hypotheses by their smallest region, so that each region's are one run.
    order = np.argsort(nesting.leaf, kind="stable")
    ends = np.searchsorted(nesting.leaf[order], np.arange(len(regions) + 1))
    graph = networkx.DiGraph()
    for k in np.sort(nesting.nodes):
        direct_members = hypotheses.labels_at(order[ends[k] : ends[k + 1]]).tolist()
        graph.add_node(names[k], zeta=int(zetas[k]), size=int(sizes[k]), members=direct_members)
    graph.add_edges_from(
        (names[nesting.parent[k]], names[k]) for k in nesting.nodes if nesting.parent[k] >= 0
    )
    return graph
