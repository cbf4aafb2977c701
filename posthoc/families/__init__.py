"""Reference families: regions, each with a limit ζ on its true nulls, that bound any set.

Use them through `posthoc`.
"""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.families._access import (
        bound_words,
        calibrated_regions_of,
        caps_of,
        confidence_of,
        constraints_of,
        counting_arrays,
        curve_of,
        estimate_of,
        excess_words,
        facts_of,
        guarantee_of,
        has_quick_curves,
        least_true,
        level_words,
        parts_of_effects,
        route_of,
        second_confidence,
        share_a_guarantee,
        with_geometry,
        with_other_levels,
    )
    from posthoc.families._base import ESTIMATE_LEVEL, ReferenceFamily, remade_by
    from posthoc.families._bound import Bound
    from posthoc.families._calibrated_regions import (
        CalibratedRegionFamily,
        calibrated_region_family,
    )
    from posthoc.families._choice import fixed_family
    from posthoc.families._closed import (
        ClosedTestingFamily,
        EnumeratedClosure,
        FisherClosure,
        check_enumerable,
    )
    from posthoc.families._combined import CombinedFamily, combine
    from posthoc.families._contrasts import by_contrast, overlap
    from posthoc.families._effects import EffectBounds, claim_words, pack_effects, unpack_effects
    from posthoc.families._fixed import TIME_LIMIT, FixedFamily
    from posthoc.families._forest import ForestFamily, PartitionFamily
    from posthoc.families._guarantee import (
        APPROXIMATE,
        AS_ITS_PVALUES,
        EXACT,
        Guarantee,
        MethodKind,
        Route,
    )
    from posthoc.families._nesting import Nesting
    from posthoc.families._overlapping import OverlappingFamily
    from posthoc.families._packing import pack, unpack
    from posthoc.families._regional_effects import (
        RegionalEffects,
        pack_regional_effects,
        unpack_regional_effects,
    )
    from posthoc.families._split import SplitFamily
    from posthoc.families._split_effects import (
        SplitEffects,
        pack_split_effects,
        unpack_split_effects,
    )
    from posthoc.families._threshold import ThresholdFamily, ThresholdsByLevel, threshold_family
else:
    __getattr__ = on_first_use(__name__)
