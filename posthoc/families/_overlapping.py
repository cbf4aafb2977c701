"""The family of regions that overlap freely, which is evaluated by an integer program."""

from __future__ import annotations

from functools import cached_property

from posthoc._types import Array
from posthoc.families._base import MaxFalseAndTight
from posthoc.families._fixed import FixedRegionFamily
from posthoc.families._guarantee import Guarantee
from posthoc.families._program import IntegerProgram
from posthoc.hypotheses import FlatSets, Hypotheses, Packed, Regions


class OverlappingFamily(FixedRegionFamily):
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
    def _integer_program(self) -> IntegerProgram:
        """The integer program that bounds sets under these regions, built on first use."""
        return IntegerProgram(self._regions, self._zetas, self._hypotheses.n, self._time_limit)

    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        return self._integer_program.max_false(sets)

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        return self._integer_program.max_false_of_prefixes(order)
