"""The choice of a family class, and so of an evaluator, by the structure of the regions."""

from __future__ import annotations

import numpy as np

from posthoc._types import Array
from posthoc.families._base import ReferenceFamily
from posthoc.families._fixed import FixedRegionFamily
from posthoc.families._forest import ForestFamily, PartitionFamily
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import Nesting
from posthoc.families._overlapping import OverlappingFamily
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import Hypotheses, Regions, SavedMembers, check_saved_value


def build_family_of_fixed_regions(
    hypotheses: Hypotheses,
    guarantee: Guarantee,
    regions: Regions,
    zetas: Array,
    nesting: Nesting | None,
    time_limit: float,
) -> ThresholdFamily | FixedRegionFamily:
    """Build the family of these regions and ζ, in the class that bounds their sets fastest.

    `nesting` says how the regions hold each other, and is None if some overlap in part. Only those
    need the integer program, which gets `time_limit` seconds for each query.
    """
    if nesting is None:
        return OverlappingFamily(hypotheses, guarantee, regions, zetas, time_limit)
    if nesting.is_disjoint:
        return PartitionFamily(hypotheses, guarantee, regions, zetas, nesting)
    if nesting.is_chain:
        return ThresholdFamily(
            hypotheses, guarantee, nesting.hypothesis_caps_of_chain(zetas), zetas, regions
        )
    return ForestFamily(hypotheses, guarantee, regions, zetas, nesting)


def unpack_fixed_family(
    hypotheses: Hypotheses, guarantee: Guarantee, members: SavedMembers, time_limit: float
) -> ReferenceFamily:
    """Return the family of listed regions that a saved file holds."""
    regions = Regions.unpack(members, hypotheses.n)
    zetas = members.read_array("zetas", np.int64, (len(regions),))
    check_saved_value((zetas >= 0).all(), "zetas")
    nesting = Nesting.from_regions_if_forest(regions, hypotheses.n)
    return build_family_of_fixed_regions(hypotheses, guarantee, regions, zetas, nesting, time_limit)
