"""Families of regions that were fixed in advance, each with the evaluator its structure allows."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from posthoc._types import Array
from posthoc.families._base import Answers, ReferenceFamily
from posthoc.families._forest import Forest, Nesting, hierarchy
from posthoc.families._guarantee import Guarantee
from posthoc.families._program import IntegerProgram
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import Hypotheses, Members, Packed, Regions, Sets, check

if TYPE_CHECKING:
    import networkx

TIME_LIMIT = 10.0


class FixedFamily(ReferenceFamily):
    """What the families of listed regions share."""

    def __init__(
        self, hypotheses: Hypotheses, guarantee: Guarantee, regions: Regions, zetas: Array
    ) -> None:
        super().__init__(hypotheses, guarantee)
        self._regions = regions
        self._zetas = zetas

    @property
    def zetas(self) -> Array:
        """The cap on the true nulls of each region, in the order given."""
        return self._zetas.copy()

    def _constraints(self) -> tuple[Regions, Array]:
        return self._regions, self._zetas

    def _pack(self) -> Packed:
        return {"kind": "regions"}, self._regions.pack() | {"zetas": self._zetas}

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: Members, time_limit: float
    ) -> ReferenceFamily:
        regions = Regions.unpack(members, hypotheses.n)
        zetas = members.array("zetas", np.int64, (len(regions),))
        check((zetas >= 0).all(), "zetas")
        nesting = Nesting.find(regions, hypotheses.n)
        return fixed_family(hypotheses, guarantee, regions, zetas, nesting, time_limit)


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


class OverlappingFamily(FixedFamily):
    """Any regions, such as GO terms. V* is NP-hard, and is found by an integer program.

    If the solver reaches its time limit, the answer is still a valid bound, and `tight` is False.
    """

    def __init__(
        self,
        hypotheses: Hypotheses,
        guarantee: Guarantee,
        regions: Regions,
        zetas: Array,
        time_limit: float,
    ) -> None:
        super().__init__(hypotheses, guarantee, regions, zetas)
        self._time_limit = time_limit

    def _pack(self) -> Packed:
        meta, members = super()._pack()
        return meta | {"time_limit": self._time_limit}, members

    @cached_property
    def _program(self) -> IntegerProgram:
        return IntegerProgram(self._regions, self._zetas, self._hypotheses.n, self._time_limit)

    def _max_false(self, sets: Sets) -> Answers:
        return self._program.max_false(sets)

    def _curve(self, order: Array) -> Answers:
        return self._program.curve(order)


def fixed_family(
    hypotheses: Hypotheses,
    guarantee: Guarantee,
    regions: Regions,
    zetas: Array,
    nesting: Nesting | None,
    time_limit: float,
) -> ThresholdFamily | FixedFamily:
    """The class with the fastest exact evaluator for these regions."""
    if nesting is None:
        return OverlappingFamily(hypotheses, guarantee, regions, zetas, time_limit)
    if nesting.is_disjoint:
        return PartitionFamily(hypotheses, guarantee, regions, zetas, nesting)
    if nesting.is_chain:
        return ThresholdFamily(hypotheses, guarantee, nesting.chain_caps(zetas), zetas, regions)
    return ForestFamily(hypotheses, guarantee, regions, zetas, nesting)
