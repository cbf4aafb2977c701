"""The families of regions that are nested or disjoint: forests and partitions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from posthoc._types import Array
from posthoc.families._base import MaxFalseAndTight
from posthoc.families._fixed import FixedRegionFamily
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import RegionForest, RegionHierarchy, build_hierarchy_graph
from posthoc.hypotheses import FlatSets, Hypotheses, Regions

if TYPE_CHECKING:
    import networkx


class ForestFamily(FixedRegionFamily):
    """Regions that are pairwise nested or disjoint.

    V*(node) = min(ζ, Σ V*(children) + the members of S in no child), in O(|S| × depth).
    """

    def __init__(
        self,
        hypotheses: Hypotheses,
        guarantee: Guarantee,
        regions: Regions,
        zetas: Array,
        nesting: RegionHierarchy,
    ) -> None:
        super().__init__(hypotheses, guarantee, regions, zetas)
        self._forest = RegionForest.from_nesting(nesting, zetas)

    def to_networkx(self) -> networkx.DiGraph:
        """The distinct regions, with an edge from each to its children.

        A node is the region's name or number. It has `zeta`, `size` and `members`, which are
        those in none of its children. `regional` takes the graph back.

        Returns
        -------
        networkx.DiGraph
            A tree for each outermost region.

        Examples
        --------
        >>> import posthoc as ph
        >>> regions = {"all": [0, 1, 2, 3, 4], "left": [0, 1], "right": [2, 3]}
        >>> graph = ph.reference_family(regions, [2, 1, 0], 5).to_networkx()
        >>> list(graph.edges)
        [('all', 'left'), ('all', 'right')]
        >>> graph.nodes["all"]
        {'zeta': 2, 'size': 5, 'members': [4]}
        """
        return build_hierarchy_graph(self._hypotheses, self._regions, self._zetas)

    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        return self._forest.max_false(sets), None

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        return self._forest.max_false_of_prefixes(order), None


class PartitionFamily(ForestFamily):
    """Disjoint regions: V*(S) = Σ min(|S ∩ R_k|, ζ_k) + the members of S in no region."""
