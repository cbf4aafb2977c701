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
    """What a user should be told about the family, as messages."""
    assumption = with_caveats(family._guarantee.assumption, family._hypotheses.caveats, str)
    return family._facts() | {"assumption": assumption}


def constraints_of(family: ReferenceFamily) -> tuple[Regions, Array]:
    """The regions and their ζ."""
    return family._constraints()


def curve_of(family: ReferenceFamily, order: Array) -> Array:
    """V* of every prefix of these distinct tested positions."""
    return family._curve(order)[0]


def caps_of(family: ReferenceFamily) -> Array | None:
    """If the regions are nested, the least ζ among those that hold each hypothesis."""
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
    """The same bounds, with more known of where the hypotheses lie."""
    placed = copy(bounds)
    placed._hypotheses = replace(bounds._hypotheses, geometry=geometry)
    return placed


def parts_of_effects(effects: EffectBounds) -> tuple[StandardErrors, Array]:
    """The errors, and the largest p-value in each region."""
    return effects._errors, effects._limits(effects._thresholds)


def share_a_guarantee(family: ReferenceFamily, effects: EffectBounds) -> bool:
    """Whether one event bounds the discoveries, and their signs and sizes too.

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
    """The family by the same method at α = 0.5, if that is known."""
    return family._estimate


def with_other_levels(family: ThresholdFamily, other_levels: ThresholdsByLevel) -> ThresholdFamily:
    """Give a new calibrated family its thresholds at other levels."""
    family._other_levels = other_levels
    return family


def least_true(family: ReferenceFamily, sets: Sets) -> Array:
    """`min_true` of sets that are already resolved."""
    return np.diff(sets.offsets) - family._max_false(sets)[0]


def route_of(family: ReferenceFamily) -> Route:
    return family._route


def level_words(family: ReferenceFamily) -> str:
    """Such as "about 95% confidence"."""
    return confidence_words(family.alpha, family._route)


def excess_words(family: ReferenceFamily) -> str | None:
    """The rate of a route that was measured to err too often."""
    excess = family._route.excess
    if excess is None:
        return None
    return f"this method erred in up to {percent(excess)} of such studies on real noise"


def confidence_of(family: ReferenceFamily) -> str:
    """`level_words`, and `excess_words` if there are any."""
    excess = excess_words(family)
    return level_words(family) + (f" ({excess})" if excess else "")


def second_confidence(family: ReferenceFamily, effects: EffectBounds) -> str | None:
    """`confidence_of` the signs and sizes, if they are a second guarantee beside the family's."""
    return None if share_a_guarantee(family, effects) else confidence_of(effects.beyond())


def bound_words(family: ReferenceFamily, S: SetLike) -> str:
    """A bound as a sentence that says what is certified."""
    bound, claim = family.bound(S), family._guarantee.claim
    return (
        str(bound)
        if claim is None
        else f"at least {bound.min_true:,} of {bound.size:,} effects are {claim}"
    )
