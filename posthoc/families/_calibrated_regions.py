"""The family of calibrated regions: the same nested thresholds inside each fixed region."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._base import MaxFalseAndTight, ReferenceFamily
from posthoc.families._counters import (
    GeneralRegionMemberCounter,
    RegionMemberCounter,
    last_value_of_each_set,
)
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import RegionForest
from posthoc.hypotheses import (
    FlatSets,
    Hypotheses,
    Packed,
    Regions,
    RegionsByHypothesis,
    SavedFileContents,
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
        self._holders = regions.regions_by_hypothesis(hypotheses.n)
        self._is_in_several_regions = self._holders.n_regions_per_hypothesis > 1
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
    def _assigned_region_by_hypothesis(self) -> Array:
        """The one region that each hypothesis is assigned to, to make the regions disjoint.

        A hypothesis in no region has -1.
        """
        regions = self._regions
        return kernels.regions.make_regions_disjoint(
            regions.members, regions.start, regions.stop, self._caps
        )

    @cached_property
    def _forest(self) -> RegionForest:
        """The nested regions {p < t_k} within each fixed region, once those are made disjoint.

        A part of a region holds no more true nulls than the whole, so it is valid to choose the
        disjoint parts after seeing the data.
        """
        members = self._regions.members
        region_numbers = np.repeat(np.arange(len(self._regions)), self._regions.sizes)
        is_owned = self._assigned_region_by_hypothesis[members] == region_numbers
        return RegionForest.from_chains(members[is_owned], region_numbers[is_owned], self._caps)

    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        return self._tighten_for_overlaps(self._forest.max_false(sets), sets)

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        return self._tighten_prefixes_for_overlaps(self._forest.max_false_of_prefixes(order), order)

    def _tighten_for_overlaps(self, forest_bounds: Array, sets: FlatSets) -> MaxFalseAndTight:
        """Lower each set's bound on true nulls to that of its best single region, if that is less.

        `forest_bounds` has a bound for each set, from the regions made disjoint, which can be loose
        where regions overlap. Return the new bounds and a mask of those known to be the best
        possible. The mask is None if the regions are disjoint.
        """
        if self._are_disjoint:
            return forest_bounds, None
        sizes = np.diff(sets.offsets)
        proved = last_value_of_each_set(self._running_min_true_of_best_region(sets), sets)
        n_shared = np.diff(
            kernels.sets.running_count_of_chosen_members(sets.members, self._is_in_several_regions)[
                sets.offsets
            ]
        )
        return _lesser_of_two_region_bounds(forest_bounds, sizes, proved, n_shared)

    def _tighten_prefixes_for_overlaps(
        self, forest_bounds: Array, order: Array
    ) -> MaxFalseAndTight:
        """Lower each prefix's bound on true nulls to that of its best single region, if less.

        `forest_bounds` has a bound for each prefix of `order`, from the regions made disjoint.
        Return the new bounds and a mask of those known to be the best possible. The mask is None if
        the regions are disjoint.
        """
        if self._are_disjoint:
            return forest_bounds, None
        proved = self._running_min_true_of_best_region(FlatSets.from_single_set(order))
        sizes = np.arange(1, len(order) + 1)
        n_shared = np.cumsum(self._is_in_several_regions[order])
        return _lesser_of_two_region_bounds(forest_bounds, sizes, proved, n_shared)

    def _running_min_true_of_best_region(self, sets: FlatSets) -> Array:
        """Return the most discoveries that one region proves in each prefix of each set.

        That is |S| − V̄(S). The result has the shape of `sets.members`.
        """
        return kernels.regions.running_min_true_of_best_region(
            sets.members, sets.offsets, self._caps, *self._holders, self._regions.start
        )

    @cached_property
    def _member_counters(self) -> tuple[RegionMemberCounter, ...]:
        return (
            GeneralRegionMemberCounter.from_regions(*self._regions_and_zetas(), self._hypotheses.n),
        )

    def _regions_and_zetas(self) -> tuple[Regions, Array]:
        """Return the regions {i in fixed region a: p_i < t_k}, and their limits ζ = k − 1.

        A region with no more than ζ members constrains nothing, and is left out.
        """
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
        hypotheses: Hypotheses, guarantee: Guarantee, members: SavedFileContents, time_limit: float
    ) -> ReferenceFamily:
        """Rebuild the family from the arrays of a saved file. `time_limit` is not needed."""
        caps = members.read_array("caps", np.int32, (hypotheses.n,))
        check_saved_value((caps >= 0).all(), "the caps")
        thresholds = members.read_array("thresholds", np.float64, (None,))
        regions = trim_regions_to_binding_members(
            Regions.unpack(members, hypotheses.n).regions_by_hypothesis(hypotheses.n), caps
        )
        return CalibratedRegionFamily(hypotheses, guarantee, regions, caps, thresholds)


def _lesser_of_two_region_bounds(
    forest_bounds: Array, sizes: Array, proved: Array, n_shared: Array
) -> MaxFalseAndTight:
    """Return the lesser of two bounds on each set's true nulls, and a mask of the exact ones.

    All arrays have an entry for each set. One bound is `forest_bounds`, from the regions made
    disjoint. The other is the set's size minus the discoveries `proved` by its best single region.
    The result is known to be the best possible if it is 0, if nothing is proved, or if `n_shared`,
    the number of members in several regions, is 0.
    """
    least = np.minimum(forest_bounds, sizes - proved)
    return least, (n_shared == 0) | (proved == 0) | (least == 0)


def trim_regions_to_binding_members(
    regions_by_hypothesis: RegionsByHypothesis, caps: Array
) -> Regions:
    """Return the regions, each cut down to the members that can change a bound.

    `caps` has the least limit ζ on true nulls among the thresholds that each hypothesis passes, and
    a region's members come by rising cap. A threshold can change a bound only if more than ζ
    members of the region pass it. A region without such a threshold is left out.
    """
    # Take the hypotheses that pass some threshold, by rising cap.
    passing = np.flatnonzero(caps < kernels.nested.NO_CAP)
    passing = passing[np.argsort(caps[passing], kind="stable")]
    # Inverting their lists of regions gives each region's members, in that same order.
    regions_of_passing = Regions(
        regions_by_hypothesis.regions,
        regions_by_hypothesis.offsets[passing],
        regions_by_hypothesis.offsets[passing + 1],
    )
    by_region = regions_of_passing.regions_by_hypothesis(
        int(regions_by_hypothesis.regions.max(initial=-1)) + 1
    )
    members, sizes = passing[by_region.regions], by_region.n_regions_per_hypothesis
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
    hypotheses: Hypotheses,
    guarantee: Guarantee,
    regions_by_hypothesis: RegionsByHypothesis,
    thresholds: Array,
) -> CalibratedRegionFamily:
    """Build the family of the regions {p < t_k} inside each of some fixed regions.

    The k-th holds at most k − 1 true nulls. `regions_by_hypothesis` lists the fixed regions that
    hold each hypothesis.
    """
    # The next float down turns the kernel's p <= t into p < t.
    caps = kernels.nested.least_zetas_from_thresholds(hypotheses.p, np.nextafter(thresholds, -1), 0)
    regions = trim_regions_to_binding_members(regions_by_hypothesis, caps)
    return CalibratedRegionFamily(hypotheses, guarantee, regions, caps, thresholds)
