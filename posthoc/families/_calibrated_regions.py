"""The family of calibrated regions: the same nested thresholds inside each fixed region."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._base import MaxFalseAndTight, ReferenceFamily
from posthoc.families._counters import MemberCounter, RegionCounter, last_value_of_each_set
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import Forest
from posthoc.hypotheses import (
    Hypotheses,
    Packed,
    Regions,
    RegionsByHypothesis,
    SavedMembers,
    Sets,
    check_saved_value,
)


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
        """Keep regions that `trim_regions_to_binding_members` has cut down and sorted.

        `caps` has, for each hypothesis, the least ζ among the thresholds that its p-value passes.
        """
        super().__init__(hypotheses, guarantee)
        self._regions, self._caps, self._thresholds = regions, caps, thresholds
        self._holders = regions.index_by_hypothesis(hypotheses.n)
        self._is_in_several_regions = self._holders.counts > 1
        self._are_disjoint = not self._is_in_several_regions.any()

    @property
    def thresholds(self) -> Array:
        """The thresholds t_k, which are the same in every region."""
        return self._thresholds.copy()

    @property
    def lambda_(self) -> float | None:
        """The calibrated λ, which is the same for every region."""
        return self._guarantee.lambda_

    @cached_property
    def _owning_regions(self) -> Array:
        """The region that each hypothesis is assigned to, or -1, to make the regions disjoint."""
        regions = self._regions
        return kernels.regions.assign_to_disjoint_parts(
            regions.members, regions.start, regions.stop, self._caps
        )

    @cached_property
    def _forest(self) -> Forest:
        """The forest that the nested thresholds form within disjoint parts of the regions.

        A part of a region holds no more nulls than the whole, so the parts may follow the data.
        """
        members = self._regions.members
        region_numbers = np.repeat(np.arange(len(self._regions)), self._regions.sizes)
        is_owned = self._owning_regions[members] == region_numbers
        return Forest.from_chains(members[is_owned], region_numbers[is_owned], self._caps)

    def _max_false(self, sets: Sets) -> MaxFalseAndTight:
        return self._tighten_for_overlaps(self._forest.max_false(sets), sets)

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        return self._tighten_prefixes_for_overlaps(self._forest.max_false_of_prefixes(order), order)

    def _tighten_for_overlaps(self, forest_bounds: Array, sets: Sets) -> MaxFalseAndTight:
        """Lower each set's bound to that of its best single region, V̄, where that is less.

        `forest_bounds` (sets) come from disjoint parts of the regions, which lose something where
        regions overlap. The second result marks the bounds that are surely V*; it is None if the
        regions are disjoint.
        """
        if self._are_disjoint:
            return forest_bounds, None
        sizes = np.diff(sets.offsets)
        proved = last_value_of_each_set(self._running_min_true_of_best_region(sets), sets)
        n_shared = np.diff(
            kernels.sets.running_count_of_chosen(sets.members, self._is_in_several_regions)[
                sets.offsets
            ]
        )
        return _lesser_of_forest_and_v_bar(forest_bounds, sizes, proved, n_shared)

    def _tighten_prefixes_for_overlaps(
        self, forest_bounds: Array, order: Array
    ) -> MaxFalseAndTight:
        """Lower the bound of each prefix of `order` to that of its best single region, V̄.

        `forest_bounds` has a bound for each prefix. The results are as in `_tighten_for_overlaps`.
        """
        if self._are_disjoint:
            return forest_bounds, None
        proved = self._running_min_true_of_best_region(Sets.from_single_set(order))
        sizes = np.arange(1, len(order) + 1)
        n_shared = np.cumsum(self._is_in_several_regions[order])
        return _lesser_of_forest_and_v_bar(forest_bounds, sizes, proved, n_shared)

    def _running_min_true_of_best_region(self, sets: Sets) -> Array:
        """Return the most discoveries that one region proves in each prefix of each set.

        That is |S| − V̄(S). The result has the shape of `sets.members`.
        """
        return kernels.regions.running_min_true_of_best_region(
            sets.members, sets.offsets, self._caps, *self._holders, self._regions.start
        )

    @cached_property
    def _member_counters(self) -> tuple[MemberCounter, ...]:
        return (RegionCounter.from_regions(*self._regions_and_zetas(), self._hypotheses.n),)

    def _regions_and_zetas(self) -> tuple[Regions, Array]:
        """Return the regions R_{a,k} that hold more than k − 1 hypotheses, and their ζ."""
        regions = self._regions
        caps, start = self._caps[regions.members], np.repeat(regions.start, regions.sizes)
        stop = np.arange(1, len(caps) + 1)
        # Members come by rising cap, so R_{a,k} runs from region a's start to the last with a cap.
        is_last = (np.diff(caps, append=-1) != 0) | (np.diff(start, append=-1) != 0)
        is_kept = is_last & (stop - start > caps)
        return Regions(regions.members, start[is_kept], stop[is_kept]), caps[is_kept].astype(
            np.int64
        )

    def _pack(self) -> Packed:
        members = {"caps": self._caps, "thresholds": self._thresholds}
        return {"kind": "calibrated-regions"}, self._regions.pack() | members

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: SavedMembers, time_limit: float
    ) -> ReferenceFamily:
        """Rebuild the family from the arrays of a saved file. `time_limit` is not needed."""
        caps = members.read_array("caps", np.int32, (hypotheses.n,))
        check_saved_value((caps >= 0).all(), "the caps")
        thresholds = members.read_array("thresholds", np.float64, (None,))
        regions = trim_regions_to_binding_members(
            Regions.unpack(members, hypotheses.n).index_by_hypothesis(hypotheses.n), caps
        )
        return CalibratedRegionFamily(hypotheses, guarantee, regions, caps, thresholds)


def _lesser_of_forest_and_v_bar(
    forest_bounds: Array, sizes: Array, proved: Array, n_shared: Array
) -> MaxFalseAndTight:
    """Return the lesser of two bounds on each set's true nulls, and whether it is surely V*.

    All arrays have an entry for each set. `forest_bounds` come from disjoint parts of the regions.
    The other bound, V̄, is `sizes` less the discoveries `proved` by the best single region. The
    forest is exact for a set in which nothing is proved, and where `n_shared`, the number of
    members in several regions, is 0.
    """
    least = np.minimum(forest_bounds, sizes - proved)
    return least, (n_shared == 0) | (proved == 0) | (least == 0)


def trim_regions_to_binding_members(holders: RegionsByHypothesis, caps: Array) -> Regions:
    """Return the regions, each cut down to the members that can change a bound, by rising cap.

    `holders` lists the regions of each hypothesis, and `caps` has the least ζ among the thresholds
    that it passes. A threshold binds if more members of the region pass it than its ζ. No other
    threshold can change a bound, and a region with none that binds is left out.
    """
    # Take the hypotheses that pass some threshold, by rising cap.
    passing = np.flatnonzero(caps < kernels.nested.NO_CAP)
    passing = passing[np.argsort(caps[passing], kind="stable")]
    # Inverting their lists of regions gives each region's members, in that same order.
    regions_of_passing = Regions(
        holders.regions, holders.offsets[passing], holders.offsets[passing + 1]
    )
    by_region = regions_of_passing.index_by_hypothesis(int(holders.regions.max(initial=-1)) + 1)
    members, sizes = passing[by_region.regions], by_region.counts
    region_numbers = np.repeat(np.arange(len(sizes)), sizes)
    ranks = np.arange(1, len(members) + 1) - by_region.offsets[region_numbers]
    # A threshold binds where a member's rank in its region exceeds its cap. Each region is kept up
    # to the last such member.
    kept_sizes, is_binding = np.zeros_like(sizes), ranks > caps[members]
    np.maximum.at(kept_sizes, region_numbers[is_binding], ranks[is_binding])
    return Regions.from_sizes(
        members[ranks <= kept_sizes[region_numbers]], kept_sizes[kept_sizes > 0]
    )


def calibrated_region_family(
    hypotheses: Hypotheses, guarantee: Guarantee, holders: RegionsByHypothesis, thresholds: Array
) -> CalibratedRegionFamily:
    """Build the family of {p < t_k}, with ζ = k − 1, inside each of some fixed regions.

    `holders` lists the fixed regions that hold each hypothesis.
    """
    # The next float down turns the kernel's p <= t into p < t.
    caps = kernels.nested.caps_from_thresholds(hypotheses.p, np.nextafter(thresholds, -1), 0)
    regions = trim_regions_to_binding_members(holders, caps)
    return CalibratedRegionFamily(hypotheses, guarantee, regions, caps, thresholds)
