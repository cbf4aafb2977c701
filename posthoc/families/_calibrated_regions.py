"""The family of calibrated regions: the same nested thresholds inside each fixed region."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._base import Answers, ReferenceFamily
from posthoc.families._counters import Counter, RegionCounter, last_of_each
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import Forest
from posthoc.hypotheses import Holders, Hypotheses, Members, Packed, Regions, Sets, check


class CalibratedRegionFamily(ReferenceFamily):
    """Thresholds inside fixed regions: R_{a,k} = {i in region a: p_i < t_k}, with ζ = k − 1.

    Made by `regional` with `zeta="calibrated"`. If the regions are disjoint, a set gets the sum of
    their bounds, which is V*. If they overlap, it gets the better of V̄ and that sum over disjoint
    parts of them. No integer program is solved, so such a bound may not be `tight`.
    """

    def __init__(
        self,
        hypotheses: Hypotheses,
        guarantee: Guarantee,
        regions: Regions,
        caps: Array,
        thresholds: Array,
    ) -> None:
        """`regions` come from `binding_parts`, and `caps` are those of `kernels.nested`."""
        super().__init__(hypotheses, guarantee)
        self._regions, self._caps, self._thresholds = regions, caps, thresholds
        self._holders = regions.inverted(hypotheses.n)
        self._is_shared = self._holders.counts > 1
        self._are_disjoint = not self._is_shared.any()

    @property
    def thresholds(self) -> Array:
        """The thresholds t_k, which are the same in every region."""
        return self._thresholds.copy()

    @property
    def lambda_(self) -> float | None:
        """The calibrated λ, which is the same for every region."""
        return self._guarantee.lambda_

    @cached_property
    def _owners(self) -> Array:
        """For each hypothesis, the one region in whose part it counts; -1 if it is in none."""
        regions = self._regions
        return kernels.regions.disjoint_owners(
            regions.members, regions.start, regions.stop, self._caps
        )

    @cached_property
    def _forest(self) -> Forest:
        """The nested thresholds within disjoint parts of the regions.

        A part of a region holds no more nulls than the whole, so the parts may follow the data.
        """
        members = self._regions.members
        numbers = np.repeat(np.arange(len(self._regions)), self._regions.sizes)
        is_owned = self._owners[members] == numbers
        return Forest.of_chains(members[is_owned], numbers[is_owned], self._caps)

    def _max_false(self, sets: Sets) -> Answers:
        return self._with_overlaps(self._forest.max_false(sets), sets)

    def _curve(self, order: Array) -> Answers:
        return self._curve_with_overlaps(self._forest.curve(order), order)

    def _with_overlaps(self, by_forest: Array, sets: Sets) -> Answers:
        """Lower the bounds that rest on `_forest` to V̄, and say which of them are surely V*."""
        if self._are_disjoint:
            return by_forest, None
        sizes, proved = np.diff(sets.offsets), last_of_each(self._proved_by_one_region(sets), sets)
        shared = np.diff(kernels.sets.running_count(sets.members, self._is_shared)[sets.offsets])
        return _lowered(by_forest, sizes, proved, shared)

    def _curve_with_overlaps(self, by_forest: Array, order: Array) -> Answers:
        """Do as `_with_overlaps` for every prefix of these positions."""
        if self._are_disjoint:
            return by_forest, None
        proved = self._proved_by_one_region(Sets.of_one(order))
        sizes, shared = np.arange(1, len(order) + 1), np.cumsum(self._is_shared[order])
        return _lowered(by_forest, sizes, proved, shared)

    def _proved_by_one_region(self, sets: Sets) -> Array:
        """Return |S| − V̄(S) for every prefix of every set, in the shape of `sets.members`."""
        return kernels.regions.best_region_curves(
            sets.members, sets.offsets, self._caps, *self._holders, self._regions.start
        )

    @cached_property
    def _counters(self) -> tuple[Counter, ...]:
        return (RegionCounter.of(*self._constraints(), self._hypotheses.n),)

    def _constraints(self) -> tuple[Regions, Array]:
        """Return the regions R_{a,k} that hold more than k − 1 hypotheses, and their ζ."""
        regions = self._regions
        caps, start = self._caps[regions.members], np.repeat(regions.start, regions.sizes)
        stop = np.arange(1, len(caps) + 1)
        is_last = (np.diff(caps, append=-1) != 0) | (np.diff(start, append=-1) != 0)
        kept = is_last & (stop - start > caps)
        return Regions(regions.members, start[kept], stop[kept]), caps[kept].astype(np.int64)

    def _pack(self) -> Packed:
        members = {"caps": self._caps, "thresholds": self._thresholds}
        return {"kind": "calibrated-regions"}, self._regions.pack() | members

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: Members, time_limit: float
    ) -> ReferenceFamily:
        caps = members.array("caps", np.int32, (hypotheses.n,))
        check((caps >= 0).all(), "the caps")
        thresholds = members.array("thresholds", np.float64, (None,))
        regions = binding_parts(Regions.unpack(members, hypotheses.n).inverted(hypotheses.n), caps)
        return CalibratedRegionFamily(hypotheses, guarantee, regions, caps, thresholds)


def _lowered(by_forest: Array, sizes: Array, proved: Array, shared: Array) -> Answers:
    """Return the lesser of the forest's bounds and V̄, and whether each is surely V*.

    The forest is exact for a set with no `shared` member, and for one in which nothing is `proved`.
    """
    least = np.minimum(by_forest, sizes - proved)
    return least, (shared == 0) | (proved == 0) | (least == 0)


def binding_parts(holders: Holders, caps: Array) -> Regions:
    """Cut each region down to the members that a threshold binds, in the order of their caps.

    A threshold binds if more members of the region pass it than its ζ. No other threshold can
    change a bound, and a region with none is left out.
    """
    capped = np.flatnonzero(caps < kernels.nested.NO_CAP)
    capped = capped[np.argsort(caps[capped], kind="stable")]
    of_capped = Regions(holders.regions, holders.first[capped], holders.first[capped + 1])
    by_region = of_capped.inverted(int(holders.regions.max(initial=-1)) + 1)
    members, sizes = capped[by_region.regions], by_region.counts
    numbers = np.repeat(np.arange(len(sizes)), sizes)
    ranks = np.arange(1, len(members) + 1) - by_region.first[numbers]
    kept_sizes, is_binding = np.zeros_like(sizes), ranks > caps[members]
    np.maximum.at(kept_sizes, numbers[is_binding], ranks[is_binding])
    return Regions.of_sizes(members[ranks <= kept_sizes[numbers]], kept_sizes[kept_sizes > 0])


def calibrated_region_family(
    hypotheses: Hypotheses, guarantee: Guarantee, holders: Holders, thresholds: Array
) -> CalibratedRegionFamily:
    """Make the family {p < t_k} inside each of the regions whose reverse index is `holders`."""
    caps = kernels.nested.caps_from_thresholds(hypotheses.p, np.nextafter(thresholds, -1), 0)
    regions = binding_parts(holders, caps)
    return CalibratedRegionFamily(hypotheses, guarantee, regions, caps, thresholds)
