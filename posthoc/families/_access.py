"""Functions through which the other packages read what a family keeps private from users."""

from copy import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from posthoc import kernels
from posthoc._inputs import SetLike
from posthoc._types import Array
from posthoc.families._base import ReferenceFamily
from posthoc.families._calibrated_regions import CalibratedRegionFamily
from posthoc.families._combined import CombinedFamily
from posthoc.families._effects import EffectBounds
from posthoc.families._guarantee import (
    Guarantee,
    MethodAndTest,
    describe_confidence_level,
    format_percent,
)
from posthoc.families._threshold import ThresholdFamily, ThresholdsByLevel
from posthoc.hypotheses import (
    EstimatesWithStandardErrors,
    FlatSets,
    Geometry,
    Regions,
    append_caveats_to_assumption,
)

FamilyOrEffects = TypeVar("FamilyOrEffects", bound=ReferenceFamily | EffectBounds)

# These three tell a one-sided test from a two-sided one. All are judgements.
_MAX_COMPARED_PVALUES = 1000  # evenly spaced ones stand for all, to save time
# One-sided p-values are half the two-sided ones, and a table's rounding costs less than that.
_HALVED_PVALUE_RATIO = 0.6
_MAX_HALVED_SHARE = 0.01  # of the compared p-values, in a test that still counts as two-sided


def guarantee_of(family: ReferenceFamily) -> Guarantee:
    """Return the record of the family's level, method and assumption."""
    return family._guarantee


def describe_family_by_topic(family: ReferenceFamily) -> dict[str, str]:
    """Return the texts that describe a family to a user, by topic, such as "method" or "level".

    Option names in the "assumption" stay unrendered, to be shown as keywords or as flags.
    """
    assumption = append_caveats_to_assumption(
        family._guarantee.assumption, family._hypotheses.caveats, str
    )
    return family._describe_by_topic() | {"assumption": assumption}


def regions_and_zetas_of(family: ReferenceFamily) -> tuple[Regions, Array]:
    """Return the family's regions, and each one's ζ: the most true nulls that it can hold."""
    return family._regions_and_zetas()


def max_false_of_prefixes(family: ReferenceFamily, order: Array) -> Array:
    """Return an upper bound on the true nulls among the first k of `order`, for every k.

    It is V*, or more where V* is too hard to find. `order` holds distinct positions of tested
    hypotheses.
    """
    return family._max_false_of_prefixes(order)[0]


def least_zeta_of_each_hypothesis(family: ReferenceFamily) -> Array | None:
    """Return, for each hypothesis, the least limit ζ on true nulls among the regions that hold it.

    The result is None if the family is not a `ThresholdFamily`.
    """
    return family._caps if isinstance(family, ThresholdFamily) else None


def calibrated_region_part_of(family: ReferenceFamily) -> CalibratedRegionFamily | None:
    """Return the `CalibratedRegionFamily` that this family is or contains, or else None.

    One inside a `CombinedFamily` counts only if the other part is a `ThresholdFamily`.
    """
    if isinstance(family, CombinedFamily):
        return family._calibrated_region_part
    return family if isinstance(family, CalibratedRegionFamily) else None


def has_fast_prefix_bounds(family: ReferenceFamily) -> bool:
    """Return whether bounding every prefix of a list costs about as much as bounding the list.

    That is so for a family of thresholds, with or without calibrated regions.
    """
    return isinstance(family, ThresholdFamily) or calibrated_region_part_of(family) is not None


def arrays_for_bounds_in_report(family: ReferenceFamily, order: Array) -> dict[str, Array]:
    """Return the arrays with which the HTML report bounds any set of the hypotheses in `order`.

    The family must pass `has_fast_prefix_bounds`. ζ is a region's limit on its true nulls.

    - `caps`: each hypothesis's least ζ under the overall thresholds.

    A family with calibrated regions also gives:

    - `regionCaps`: each hypothesis's least ζ under the thresholds within regions.
    - `owners`: the one region that each hypothesis is assigned to, to make the regions disjoint.
    - `holders`: the regions that hold each hypothesis, one hypothesis after another.
    - `holderCounts`: the number of regions that hold each hypothesis.
    """
    parts = family._parts if isinstance(family, CombinedFamily) else (family,)
    nested_caps = [part._caps[order] for part in parts if isinstance(part, ThresholdFamily)]
    arrays = {"caps": nested_caps[0] if nested_caps else np.full(len(order), kernels.nested.NO_CAP)}
    if (regional := calibrated_region_part_of(family)) is None:
        return arrays
    holders, first = regional._holders
    holder_lists = Regions(holders, first[order], first[order + 1])
    return arrays | {
        "regionCaps": regional._caps[order],
        "owners": regional._assigned_region_by_hypothesis[order],
        "holders": holder_lists.concatenated_members(),
        "holderCounts": holder_lists.sizes,
    }


def copy_with_geometry(bounds: FamilyOrEffects, geometry: Geometry) -> FamilyOrEffects:
    """Return a shallow copy of a family or `EffectBounds`, with this brain-map geometry."""
    result = copy(bounds)
    result._hypotheses = replace(bounds._hypotheses, geometry=geometry)
    return result


def errors_and_largest_passing_pvalues(
    effects: EffectBounds,
) -> tuple[EstimatesWithStandardErrors, Array]:
    """Return the effects' standard errors, and the largest p-value that passes each threshold."""
    return effects._standard_errors, effects._largest_passing_pvalues(effects._thresholds)


def have_joint_guarantee(family: ReferenceFamily, effects: EffectBounds) -> bool:
    """Return whether the bounds on discoveries and those on effects hold together at level α.

    They do if both use the same closed-form thresholds and the test is two-sided. Otherwise each
    kind of bound holds with probability 1 − α only when taken alone.
    """
    on_discoveries, on_effects = family._guarantee, effects._guarantee
    is_same = on_discoveries.method == on_effects.method and family.alpha == effects.alpha
    if on_discoveries.uses_null_draws or not is_same:
        return False
    compared = np.flatnonzero(np.isfinite(effects._standard_errors.se))
    compared = compared[:: 1 + len(compared) // _MAX_COMPARED_PVALUES]
    two_sided = effects._standard_errors.take(compared).pvalues_beyond_size(0, "both")
    is_halved = family._hypotheses.p[compared] < _HALVED_PVALUE_RATIO * two_sided
    return bool(is_halved.sum() <= _MAX_HALVED_SHARE * len(compared))


def family_for_point_estimates(family: ReferenceFamily) -> ReferenceFamily | None:
    """Return the same method's family at α = 0.5, whose bounds serve as point estimates.

    The result is None if the family cannot be rebuilt at that level.
    """
    return family._family_for_point_estimates


def attach_thresholds_at_other_levels(
    family: ThresholdFamily, other_levels: ThresholdsByLevel
) -> ThresholdFamily:
    """Store in a newly calibrated family its thresholds at other levels α, and return it."""
    family._thresholds_by_level = other_levels
    return family


def min_true_of_sets(family: ReferenceFamily, sets: FlatSets) -> Array:
    """Return the lower bound on the true discoveries, `min_true`, of each set of positions."""
    return np.diff(sets.offsets) - family._max_false(sets)[0]


def method_and_test_of(family: ReferenceFamily) -> MethodAndTest:
    """Return how the family's thresholds were made, with the kind of test behind its p-values."""
    return family._method_and_test


def describe_confidence(family: ReferenceFamily) -> str:
    """Return the family's confidence level in words, such as "about 95% confidence"."""
    return describe_confidence_level(family.alpha, family._method_and_test)


def describe_excessive_error_rate(family: ReferenceFamily) -> str | None:
    """Return a clause that gives the method's measured error rate, or None if it is not too high.

    Too high means above 7.5% at α = 5%, on real data without effects.
    """
    error_rate = family._method_and_test.excessive_error_rate
    if error_rate is None:
        return None
    return f"this method erred in up to {format_percent(error_rate)} of such studies on real noise"


def describe_confidence_with_error_rate(family: ReferenceFamily) -> str:
    """Return the confidence level in words, with the measured error rate if it is too high."""
    error_clause = describe_excessive_error_rate(family)
    return describe_confidence(family) + (f" ({error_clause})" if error_clause else "")


def describe_confidence_of_effects(family: ReferenceFamily, effects: EffectBounds) -> str | None:
    """Return, in words, the confidence level of the bounds on the signs and sizes of effects.

    The result is None if those bounds hold jointly with the family's, so that one level covers
    both.
    """
    return (
        None
        if have_joint_guarantee(family, effects)
        else describe_confidence_with_error_rate(effects.beyond())
    )


def describe_bound(family: ReferenceFamily, S: SetLike) -> str:
    """Return the bound on S as a sentence that says what is certified."""
    bound, claim = family.bound(S), family._guarantee.claim
    return (
        str(bound)
        if claim is None
        else f"at least {bound.min_true:,} of {bound.size:,} effects are {claim}"
    )
