"""The choice of a family class, and so of an evaluator, by the structure of the regions."""

from __future__ import annotations

import numpy as np

from posthoc._types import Array
from posthoc.families._base import ReferenceFamily
from posthoc.families._fixed import FixedFamily
from posthoc.families._forest import ForestFamily, PartitionFamily
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import Nesting
from posthoc.families._overlapping import OverlappingFamily
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import Hypotheses, Members, Regions, check


def fixed_family(
    hypotheses: Hypotheses,
    guarantee: Guarantee,
    regions: Regions,
    zetas: Array,
    nesting: Nesting | None,
    time_limit: float,
) -> ThresholdFamily | FixedFamily:
    """Build a family of the class that has the fastest exact evaluator for these regions."""
    if nesting is None:
        return OverlappingFamily(hypotheses, guarantee, regions, zetas, time_limit)
    if nesting.is_disjoint:
        return PartitionFamily(hypotheses, guarantee, regions, zetas, nesting)
    if nesting.is_chain:
        return ThresholdFamily(hypotheses, guarantee, nesting.chain_caps(zetas), zetas, regions)
    return ForestFamily(hypotheses, guarantee, regions, zetas, nesting)


def unpack_fixed(
    hypotheses: Hypotheses, guarantee: Guarantee, members: Members, time_limit: float
) -> ReferenceFamily:
    """Return the family of listed regions that a saved file holds."""
    regions = Regions.unpack(members, hypotheses.n)
    zetas = members.array("zetas", np.int64, (len(regions),))
    check((zetas >= 0).all(), "zetas")
    nesting = Nesting.find(regions, hypotheses.n)
    return fixed_family(hypotheses, guarantee, regions, zetas, nesting, time_limit)
