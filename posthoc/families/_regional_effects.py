"""Bounds on signs and sizes, from thresholds on all hypotheses and inside fixed regions."""

from dataclasses import asdict, replace

import numpy as np

from posthoc._types import Array
from posthoc.families._base import (
    ESTIMATE_LEVEL,
    ReferenceFamily,
    attach_rebuilder_for_other_alphas,
)
from posthoc.families._calibrated_regions import (
    CalibratedRegionFamily,
    trim_regions_to_binding_members,
)
from posthoc.families._combined import CombinedFamily, combined_guarantee
from posthoc.families._effects import (
    EffectBounds,
    member_counts_for_share,
    pack_effect_bounds,
    pack_thresholds,
    unpack_effect_bounds,
    unpack_thresholds,
)
from posthoc.families._fixed import DEFAULT_SOLVER_SECONDS
from posthoc.families._guarantee import unpack_guarantee
from posthoc.hypotheses import FlatSets, Meta, Packed, Regions, SavedFileContents, check_saved_value


class RegionalEffects(EffectBounds):
    """Bounds on effects from two calibrations, one overall and one within fixed regions.

    Both are calibrated on the data minus their fitted effects, and they hold together at the sum of
    their levels. The thresholds of `overall` hold among all hypotheses. Those of `within` hold only
    inside each of the `regions`, so `within` must never bound any other set. For point estimates
    each has thresholds at α = 0.25, which add up to 0.5.
    """

    def __init__(self, overall: EffectBounds, within: EffectBounds, regions: Regions) -> None:
        guarantee = combined_guarantee(overall._guarantee, within._guarantee)
        guarantee = replace(
            guarantee, way=overall._guarantee.way, lambda_=overall._guarantee.lambda_
        )
        super().__init__(
            overall._hypotheses, overall._standard_errors, guarantee, overall._thresholds, None
        )
        self._overall, self._within, self._regions = overall, within, regions
        self._holders = regions.regions_by_hypothesis(self._hypotheses.n)

    def beyond(self, size: float = 0, side: str = "both") -> ReferenceFamily:
        shifted_hypotheses = self._hypotheses_beyond_size(size, side)

        def combine_overall_and_within(
            overall_thresholds: Array, within_thresholds: Array, alpha: float
        ) -> CombinedFamily:
            """Combine the overall and the within-region family, each at level `alpha` / 2."""
            guarantee = replace(
                self._overall._guarantee_for_effect_claim(size, side), alpha=alpha / 2
            )
            overall = self._overall._build_threshold_family(
                shifted_hypotheses, guarantee, overall_thresholds, size, side
            )
            guarantee = replace(
                self._within._guarantee_for_effect_claim(size, side), alpha=alpha / 2
            )
            caps = self._within._caps_beyond_size(within_thresholds, size, side)
            regions = trim_regions_to_binding_members(self._holders, caps)
            within = CalibratedRegionFamily(
                shifted_hypotheses, guarantee, regions, caps, within_thresholds
            )
            return CombinedFamily(overall, within, DEFAULT_SOLVER_SECONDS)

        def family_for_point_estimates_or_none(alpha: float) -> ReferenceFamily | None:
            """Return the combined family at `alpha` if that is 0.5 and is stored, or else None."""
            overall_thresholds = self._overall._thresholds_for_estimates
            within_thresholds = self._within._thresholds_for_estimates
            if alpha != ESTIMATE_LEVEL or overall_thresholds is None or within_thresholds is None:
                return None
            return combine_overall_and_within(overall_thresholds, within_thresholds, alpha)

        family = combine_overall_and_within(
            self._overall._thresholds, self._within._thresholds, self.alpha
        )
        return attach_rebuilder_for_other_alphas(family_for_point_estimates_or_none, family)

    def _effect_sizes_exceeded_by_share(self, sets: FlatSets, share: float, side: str) -> Array:
        """Return the largest effect that this share of each set is certified to exceed, or NaN.

        It is the best of what the overall thresholds certify, and what those of any one region do.
        """
        needed = member_counts_for_share(sets, share)
        effect_sizes = self._effect_sizes_exceeded_by_count(sets, needed, side)
        parts, set_numbers = self._intersect_sets_with_regions(sets, needed, side)
        np.fmax.at(
            effect_sizes,
            set_numbers,
            self._within._effect_sizes_exceeded_by_count(parts, needed[set_numbers], side),
        )
        return effect_sizes

    def _intersect_sets_with_regions(
        self, sets: FlatSets, needed: Array, side: str
    ) -> tuple[FlatSets, Array]:
        """Return the intersections of sets with regions, and the set that each one comes from.

        An intersection with set j is kept only if it has at least `needed[j]` members. The regions
        are first cut down to the members that can change a bound on this `side`.
        """
        from scipy import sparse

        # What binds in no region at size 0 binds in none at any size.
        regions = trim_regions_to_binding_members(
            self._holders, self._within._caps_beyond_size(self._within._thresholds, 0, side)
        )

        def as_indicator_matrix(members: Array, offsets: Array) -> sparse.csr_array:
            """Return a sparse matrix of sets × hypotheses, with 1 for each member."""
            shape = len(offsets) - 1, self._hypotheses.n
            return sparse.csr_array((np.ones(len(members), int), members.copy(), offsets), shape)

        in_region = as_indicator_matrix(regions.members, np.append(0, regions.stop))
        in_set = as_indicator_matrix(sets.members, sets.offsets)
        # The product has the size of every intersection of a set with a region.
        counts = (in_set @ in_region.T).tocoo()
        has_enough = counts.data >= needed[counts.row]
        set_numbers = counts.row[has_enough]
        parts = in_set[set_numbers].multiply(in_region[counts.col[has_enough]]).tocsr()
        offsets, members = parts.indptr.astype(np.int64), parts.indices.astype(np.int64)
        return FlatSets(offsets, members, np.zeros(len(set_numbers), np.int64)), set_numbers


def pack_regional_effects(effects: RegionalEffects) -> Packed:
    """Return the metadata and arrays that save both calibrations, and the regions."""
    meta, members = pack_effect_bounds(effects)
    guarantees = [asdict(part._guarantee) for part in (effects._overall, effects._within)]
    members |= pack_thresholds(effects._overall)
    within_members = pack_thresholds(effects._within) | effects._regions.pack()
    members |= {f"within/{name}": member for name, member in within_members.items()}
    return meta | {"kind": "regional-effects", "guarantees": guarantees}, members


def unpack_regional_effects(meta: Meta, members: SavedFileContents) -> RegionalEffects:
    """Rebuild `RegionalEffects` from the metadata and arrays of a saved file."""
    overall_meta, within_meta = meta["guarantees"]
    overall, within_members = (
        unpack_effect_bounds(meta | overall_meta, members),
        members.with_prefix("within/"),
    )
    hypotheses, thresholds = overall._hypotheses, unpack_thresholds(within_members)
    within = EffectBounds(
        hypotheses, overall._standard_errors, unpack_guarantee(within_meta), *thresholds
    )
    check_saved_value(within.alpha == overall.alpha, "the level")
    return RegionalEffects(overall, within, Regions.unpack(within_members, hypotheses.n))
