"""The choice of a family class, and so of an evaluator, by the structure of the regions."""

from __future__ import annotations

import numpy as np

from posthoc._types import Array
from posthoc.families._base import ReferenceFamily
from posthoc.families._fixed import FixedRegionFamily
from posthoc.families._forest import ForestFamily, PartitionFamily
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import RegionHierarchy
from posthoc.families._overlapping import OverlappingFamily
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import Hypotheses, Regions, SavedFileContents, check_saved_value


def build_family_of_fixed_regions(
    hypotheses: Hypotheses,
    guarantee: Guarantee,
    regions: Regions,
    zetas: Array,
    nesting: RegionHierarchy | None,
    time_limit: float,
) -> ThresholdFamily | FixedRegionFamily:
    """Build a family from regions and their limits ζ on true nulls, in the fastest class for them.

    `nesting` says which regions contain which, and is None if two regions overlap in part. Only
    then is an integer program needed, which gets `time_limit` seconds for each query.
    """
    if nesting is None:
        return OverlappingFamily(hypotheses, guarantee, regions, zetas, time_limit)
    if nesting.are_regions_disjoint:
        return PartitionFamily(hypotheses, guarantee, regions, zetas, nesting)
    if nesting.is_chain:
        return ThresholdFamily(
            hypotheses, guarantee, nesting.least_zeta_by_hypothesis(zetas), zetas, regions
        )
    return ForestFamily(hypotheses, guarantee, regions, zetas, nesting)


def unpack_fixed_family(
    hypotheses: Hypotheses, guarantee: Guarantee, members: SavedFileContents, time_limit: float
) -> ReferenceFamily:
    """Rebuild a family from a saved file that lists its regions and their limits on true nulls."""
    regions = Regions.unpack(members, hypotheses.n)
    zetas = members.read_array("zetas", np.int64, (len(regions),))
    check_saved_value((zetas >= 0).all(), "zetas")
    nesting = RegionHierarchy.from_regions_if_forest(regions, hypotheses.n)
    return build_family_of_fixed_regions(hypotheses, guarantee, regions, zetas, nesting, time_limit)
