"""What the other packages may know of a family, beyond what users may."""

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
from posthoc.families._guarantee import Guarantee, Route, confidence_words, percent
from posthoc.families._threshold import ThresholdFamily, ThresholdsByLevel
from posthoc.hypotheses import Geometry, Regions, Sets, StandardErrors, with_caveats

Bounds = TypeVar("Bounds", bound=ReferenceFamily | EffectBounds)


def guarantee_of(family: ReferenceFamily) -> Guarantee:
    return family._guarantee


def facts_of(family: ReferenceFamily) -> dict[str, str]:
    """Return the facts that a user should be told about the family, as messages by topic."""
    assumption = with_caveats(family._guarantee.assumption, family._hypotheses.caveats, str)
    return family._facts() | {"assumption": assumption}


def constraints_of(family: ReferenceFamily) -> tuple[Regions, Array]:
    """Return the family's regions and their ζ."""
    return family._constraints()


def curve_of(family: ReferenceFamily, order: Array) -> Array:
    """Return V* of every prefix of `order`, which holds distinct tested positions."""
    return family._curve(order)[0]


def caps_of(family: ReferenceFamily) -> Array | None:
    """Return the least ζ among the regions that hold each hypothesis, or None if the family is not
    a `ThresholdFamily`.
    """
    return family._caps if isinstance(family, ThresholdFamily) else None


def calibrated_regions_of(family: ReferenceFamily) -> CalibratedRegionFamily | None:
    """Return the family, or its part beside a nested family, if that is of calibrated regions."""
    if isinstance(family, CombinedFamily):
        return family._calibrated_regions
    return family if isinstance(family, CalibratedRegionFamily) else None


def has_quick_curves(family: ReferenceFamily) -> bool:
    """Return whether the family is made of thresholds, so that an envelope costs one bound."""
    return isinstance(family, ThresholdFamily) or calibrated_regions_of(family) is not None


def counting_arrays(family: ReferenceFamily, order: Array) -> dict[str, Array]:
    """Return what a page needs to bound any set of the hypotheses in `order`, by counting.

    That is their `caps`. With calibrated regions it is also their `regionCaps`, the `owners` of
    their disjoint parts, and their `holders`, of which each hypothesis has `holderCounts`. The
    family must have `has_quick_curves`.
    """
    parts = family._parts if isinstance(family, CombinedFamily) else (family,)
    nested = [part._caps[order] for part in parts if isinstance(part, ThresholdFamily)]
    arrays = {"caps": nested[0] if nested else np.full(len(order), kernels.nested.NO_CAP)}
    if (regional := calibrated_regions_of(family)) is None:
        return arrays
    holders, first = regional._holders
    listed = Regions(holders, first[order], first[order + 1])
    return arrays | {
        "regionCaps": regional._caps[order],
        "owners": regional._owners[order],
        "holders": listed.flat(),
        "holderCounts": listed.sizes,
    }


def with_geometry(bounds: Bounds, geometry: Geometry) -> Bounds:
    """Return a shallow copy of the bounds whose hypotheses have this geometry."""
    placed = copy(bounds)
    placed._hypotheses = replace(bounds._hypotheses, geometry=geometry)
    return placed


def parts_of_effects(effects: EffectBounds) -> tuple[StandardErrors, Array]:
    """Return the standard errors, and the largest p-value that each region admits."""
    return effects._errors, effects._limits(effects._thresholds)


def share_a_guarantee(family: ReferenceFamily, effects: EffectBounds) -> bool:
    """Return whether one event bounds both the discoveries and their signs and sizes.

    That takes the same closed-form thresholds, and a two-sided test.
    """
    ours, theirs = family._guarantee, effects._guarantee
    if ours.is_drawn or (ours.method, ours.alpha) != (theirs.method, theirs.alpha):
        return False
    some = np.flatnonzero(np.isfinite(effects._errors.se))
    some = some[:: 1 + len(some) // 1000]
    # One-sided p-values are half the two-sided ones, and a table's rounding costs less than that.
    is_halved = family._hypotheses.p[some] < 0.6 * effects._errors.take(some).pvalues(0, "both")
    return bool(is_halved.sum() <= 0.01 * len(some))


def estimate_of(family: ReferenceFamily) -> ReferenceFamily | None:
    """Return the family that the same method gives at α = 0.5, or None if it is unknown."""
    return family._estimate


def with_other_levels(family: ThresholdFamily, other_levels: ThresholdsByLevel) -> ThresholdFamily:
    """Give a new calibrated family its thresholds at other levels."""
    family._other_levels = other_levels
    return family


def least_true(family: ReferenceFamily, sets: Sets) -> Array:
    """Return `min_true` of each set. The sets are already resolved to positions."""
    return np.diff(sets.offsets) - family._max_false(sets)[0]


def route_of(family: ReferenceFamily) -> Route:
    return family._route


def level_words(family: ReferenceFamily) -> str:
    """Return the family's confidence level in words, such as "about 95% confidence"."""
    return confidence_words(family.alpha, family._route)


def excess_words(family: ReferenceFamily) -> str | None:
    """Return a clause with the route's measured error rate, or None unless it is too high."""
    excess = family._route.excess
    if excess is None:
        return None
    return f"this method erred in up to {percent(excess)} of such studies on real noise"


def confidence_of(family: ReferenceFamily) -> str:
    """Return the confidence level in words, with the measured error rate if it is too high."""
    excess = excess_words(family)
    return level_words(family) + (f" ({excess})" if excess else "")


def second_confidence(family: ReferenceFamily, effects: EffectBounds) -> str | None:
    """Return the confidence of the signs and sizes in words, or None if they share the family's
    guarantee.
    """
    return None if share_a_guarantee(family, effects) else confidence_of(effects.beyond())


def bound_words(family: ReferenceFamily, S: SetLike) -> str:
    """Return the bound on S as a sentence that says what is certified."""
    bound, claim = family.bound(S), family._guarantee.claim
    return (
        str(bound)
        if claim is None
        else f"at least {bound.min_true:,} of {bound.size:,} effects are {claim}"
    )
