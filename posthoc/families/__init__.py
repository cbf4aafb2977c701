"""Reference families: regions, each with a limit ζ on its true nulls, that bound any set.

Use them through `posthoc`.
"""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.families._access import (
        arrays_for_bounds_in_report,
        attach_thresholds_at_other_levels,
        calibrated_region_part_of,
        copy_with_geometry,
        describe_bound,
        describe_confidence,
        describe_confidence_of_effects,
        describe_confidence_with_error_rate,
        describe_excessive_error_rate,
        describe_family_by_topic,
        errors_and_largest_passing_pvalues,
        family_for_point_estimates,
        guarantee_of,
        has_fast_prefix_bounds,
        have_joint_guarantee,
        least_zeta_of_each_hypothesis,
        max_false_of_prefixes,
        method_and_test_of,
        min_true_of_sets,
        regions_and_zetas_of,
    )
    from posthoc.families._base import (
        ESTIMATE_LEVEL,
        ReferenceFamily,
        attach_rebuilder_for_other_alphas,
    )
    from posthoc.families._bound import Bound
    from posthoc.families._calibrated_regions import (
        CalibratedRegionFamily,
        calibrated_region_family,
    )
    from posthoc.families._choice import build_family_of_fixed_regions
    from posthoc.families._closed import (
        ClosedTestingFamily,
        EnumeratedClosure,
        FisherClosure,
        check_enumerable,
    )
    from posthoc.families._combined import CombinedFamily, combine
    from posthoc.families._contrasts import by_contrast, overlap
    from posthoc.families._effects import (
        EffectBounds,
        describe_effect_claim,
        pack_effect_bounds,
        unpack_effect_bounds,
    )
    from posthoc.families._fixed import DEFAULT_SOLVER_SECONDS, FixedRegionFamily
    from posthoc.families._forest import ForestFamily, PartitionFamily
    from posthoc.families._guarantee import (
        APPROXIMATE,
        AS_VALID_AS_ITS_PVALUES,
        EXACT,
        Guarantee,
        MethodAndTest,
        MethodKind,
    )
    from posthoc.families._nesting import RegionHierarchy
    from posthoc.families._overlapping import OverlappingFamily
    from posthoc.families._packing import pack_family, unpack_family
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
    __getattr__ = make_lazy_getattr(__name__)
