"""The families of regions that are nested or disjoint: forests and partitions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from posthoc._types import Array
from posthoc.families._base import Answers
from posthoc.families._fixed import FixedFamily
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import Forest, Nesting, hierarchy
from posthoc.hypotheses import Hypotheses, Regions, Sets

if TYPE_CHECKING:
    import networkx


class ForestFamily(FixedFamily):
    """Regions that are pairwise nested or disjoint.

    V*(node) = min(ζ, Σ V*(children) + the members of S in no child), in O(|S| × depth).
    """

    def __init__(
        self,
        hypotheses: Hypotheses,
        guarantee: Guarantee,
        regions: Regions,
        zetas: Array,
        nesting: Nesting,
    ) -> None:
        super().__init__(hypotheses, guarantee, regions, zetas)
        self._forest = Forest.pruned(nesting, zetas)

    def to_networkx(self) -> networkx.DiGraph:
        """The distinct regions, with an edge from each to its children.

        A node is the region's name or number. It has `zeta`, `size` and `members`, which are
        those in none of its children. `regional` takes the graph back.
        """
        return hierarchy(self._hypotheses, self._regions, self._zetas)

    def _max_false(self, sets: Sets) -> Answers:
        return self._forest.max_false(sets), None

    def _curve(self, order: Array) -> Answers:
        return self._forest.curve(order), None


class PartitionFamily(ForestFamily):
    """Disjoint regions: V*(S) = Σ min(|S ∩ R_k|, ζ_k) + the members of S in no region."""
