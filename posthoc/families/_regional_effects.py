"""Bounds on signs and sizes, from thresholds on all hypotheses and inside fixed regions."""

from dataclasses import asdict, replace

import numpy as np

from posthoc._types import Array
from posthoc.families._base import ESTIMATE_LEVEL, ReferenceFamily, remade_by
from posthoc.families._calibrated_regions import CalibratedRegionFamily, binding_parts
from posthoc.families._combined import CombinedFamily, combined_guarantee
from posthoc.families._effects import (
    EffectBounds,
    members_needed,
    pack_effects,
    pack_thresholds,
    unpack_effects,
    unpack_thresholds,
)
from posthoc.families._fixed import TIME_LIMIT
from posthoc.families._guarantee import unpack_guarantee
from posthoc.hypotheses import Members, Meta, Packed, Regions, Sets, check


class RegionalEffects(EffectBounds):
    """Two calibrations on the errors together, at the sum of their levels.

    The thresholds of `overall` hold among all hypotheses. Those of `within` hold only inside each
    of the `regions`, so it must never be asked about any other set. Each part's thresholds for
    estimates are at half of that level, so that they hold together.
    """

    def __init__(self, overall: EffectBounds, within: EffectBounds, regions: Regions) -> None:
        whole = combined_guarantee(overall._guarantee, within._guarantee)
        whole = replace(whole, way=overall._guarantee.way, lambda_=overall._guarantee.lambda_)
        super().__init__(overall._hypotheses, overall._errors, whole, overall._thresholds, None)
        self._overall, self._within, self._regions = overall, within, regions
        self._holders = regions.inverted(self._hypotheses.n)

    def beyond(self, size: float = 0, side: str = "both") -> ReferenceFamily:
        shifted = self._shifted(size, side)

        def combined(outer: Array, inner: Array, alpha: float) -> CombinedFamily:
            made = replace(self._overall._claiming(size, side), alpha=alpha / 2)
            first = self._overall._family(shifted, made, outer, size, side)
            made = replace(self._within._claiming(size, side), alpha=alpha / 2)
            caps = self._within._caps(inner, size, side)
            regions = binding_parts(self._holders, caps)
            second = CalibratedRegionFamily(shifted, made, regions, caps, inner)
            return CombinedFamily(first, second, TIME_LIMIT)

        def estimate(alpha: float) -> ReferenceFamily | None:
            outer, inner = self._overall._at_one_half, self._within._at_one_half
            if alpha != ESTIMATE_LEVEL or outer is None or inner is None:
                return None
            return combined(outer, inner, alpha)

        family = combined(self._overall._thresholds, self._within._thresholds, self.alpha)
        return remade_by(estimate, family)

    def _sizes(self, sets: Sets, share: float, side: str) -> Array:
        """Return the largest size that the overall thresholds, or those of one region, certify."""
        needed = members_needed(sets, share)
        found = self._sizes_of_counts(sets, needed, side)
        parts, numbers = self._parts_in_regions(sets, needed, side)
        np.fmax.at(found, numbers, self._within._sizes_of_counts(parts, needed[numbers], side))
        return found

    def _parts_in_regions(self, sets: Sets, needed: Array, side: str) -> tuple[Sets, Array]:
        """Return the parts of the sets in each region that may hold the `needed` members.

        The second result has the number of the set that each part is of.
        """
        from scipy import sparse

        # What binds in no region at size 0 binds in none at any size.
        regions = binding_parts(
            self._holders, self._within._caps(self._within._thresholds, 0, side)
        )

        def as_rows(members: Array, offsets: Array) -> sparse.csr_array:
            shape = len(offsets) - 1, self._hypotheses.n
            return sparse.csr_array((np.ones(len(members), int), members.copy(), offsets), shape)

        in_region = as_rows(regions.members, np.append(0, regions.stop))
        in_set = as_rows(sets.members, sets.offsets)
        counts = (in_set @ in_region.T).tocoo()
        has_enough = counts.data >= needed[counts.row]
        numbers = counts.row[has_enough]
        parts = in_set[numbers].multiply(in_region[counts.col[has_enough]]).tocsr()
        offsets, members = parts.indptr.astype(np.int64), parts.indices.astype(np.int64)
        return Sets(offsets, members, np.zeros(len(numbers), np.int64)), numbers


def pack_regional_effects(effects: RegionalEffects) -> Packed:
    meta, members = pack_effects(effects)
    guarantees = [asdict(part._guarantee) for part in (effects._overall, effects._within)]
    members |= pack_thresholds(effects._overall)
    inner = pack_thresholds(effects._within) | effects._regions.pack()
    members |= {f"within/{name}": member for name, member in inner.items()}
    return meta | {"kind": "regional-effects", "guarantees": guarantees}, members


def unpack_regional_effects(meta: Meta, members: Members) -> RegionalEffects:
    outer, inner = meta["guarantees"]
    overall, within_members = unpack_effects(meta | outer, members), members.under("within/")
    hypotheses, thresholds = overall._hypotheses, unpack_thresholds(within_members)
    within = EffectBounds(hypotheses, overall._errors, unpack_guarantee(inner), *thresholds)
    check(within.alpha == overall.alpha, "the level")
    return RegionalEffects(overall, within, Regions.unpack(within_members, hypotheses.n))
