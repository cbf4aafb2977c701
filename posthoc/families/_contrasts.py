"""Bounds on several contrasts, taken apart: each contrast alone, and what changed in two."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from posthoc import kernels
from posthoc._checks import check_choice
from posthoc._errors import InputError, log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.families._base import ReferenceFamily, attach_rebuilder_for_other_alphas
from posthoc.families._effects import EffectBounds
from posthoc.families._guarantee import Guarantee
from posthoc.families._split import SplitFamily
from posthoc.families._split_effects import SplitEffects
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import (
    Caveat,
    Hypotheses,
    Regions,
    are_row_numbers,
    counts_up_from_zero_or_one,
    hypotheses_by_contrast,
    is_shuffled_integer_index,
    is_sorted_by_result,
    slices_by_contrast,
)

FamilyOrEffects = TypeVar("FamilyOrEffects", ReferenceFamily, EffectBounds)

# Fewer rows may follow their p-values by chance. The value is a judgement.
_MIN_ROWS_TO_SEEM_SORTED = 10
_LARGER_OF_TWO_CAVEAT = Caveat(
    "each p-value is the larger of two, in contrasts that may have been chosen after looking, so "
    "only this family's own thresholds hold on them",
    "alone",
)


def by_contrast(bounds: FamilyOrEffects) -> dict[str, FamilyOrEffects]:
    """Split bounds on several contrasts into those of each contrast.

    Each keeps its own labels and the thresholds of the joint guarantee, so whatever is picked from
    any of them holds at once.

    Parameters
    ----------
    bounds
        A family or `EffectBounds` that was made from several contrasts.

    Returns
    -------
    dict
        From a contrast's name to a family, or to its `EffectBounds`.

    See Also
    --------
    joint : Puts contrasts under one guarantee.
    overlap : Bounds what changed in two of them.

    Examples
    --------
    >>> import posthoc as ph
    >>> both = ph.joint({"liver": {"ABL1": 0.001, "FYN": 0.2}, "lung": {"ABL1": 0.004}})
    >>> ph.by_contrast(ph.simes(both))["lung"].bound(["ABL1"]).min_true
    1
    """
    _check_has_several_contrasts(bounds)
    parts, spans = (
        hypotheses_by_contrast(bounds._hypotheses),
        slices_by_contrast(bounds._hypotheses),
    )
    if isinstance(bounds, SplitEffects):
        return dict(zip(parts, bounds._parts, strict=True))
    if isinstance(bounds, EffectBounds):
        common = (
            _reword_guarantee_as_joint(bounds),
            bounds._thresholds,
            bounds._thresholds_for_estimates,
        )
        return {
            n: EffectBounds(parts[n], bounds._standard_errors.take(spans[n]), *common)
            for n in parts
        }
    return {name: _family_of_one_contrast(bounds, parts[name], spans[name]) for name in parts}


def _check_has_several_contrasts(bounds: object) -> None:
    """Raise `InputError` unless this is a family, or `EffectBounds`, over several contrasts."""
    if not isinstance(bounds, ReferenceFamily | EffectBounds) or bounds._hypotheses.parts is None:
        raise InputError("this needs a family or bounds on effects over several contrasts")


def _reword_guarantee_as_joint(bounds: ReferenceFamily | EffectBounds) -> Guarantee:
    """Return the guarantee of `bounds`, reworded to say that it covers all contrasts at once.

    Its `among` is set to the number of tested hypotheses in all the contrasts. It is for a family
    that is taken out of `bounds`, such as that of one contrast.
    """
    hypotheses = bounds._hypotheses
    method = f"{bounds.method}, for all {len(hypotheses.parts or ())} contrasts at once"
    return replace(bounds._guarantee, method=method, among=hypotheses.m)


def _require_threshold_family(family: ReferenceFamily) -> ThresholdFamily:
    """Return the family if it is made of thresholds on p-values, or else raise `InputError`."""
    if not isinstance(family, ThresholdFamily) or isinstance(
        family._thresholds_or_regions, Regions
    ):
        raise InputError(
            "contrasts can be taken apart only in a family of thresholds: from calibrate, simes, "
            "hommel or closed Simes"
        )
    return family


def _family_of_one_contrast(
    family: ReferenceFamily, hypotheses: Hypotheses, span: slice
) -> ReferenceFamily:
    """Return the family of one contrast, whose `hypotheses` lie at `span` in the joint `family`."""
    if isinstance(family, SplitFamily):
        source = family._parts[family._contrast_starts.tolist().index(span.start)]
        guarantee, caps = source._guarantee, source._caps
    else:
        source = _require_threshold_family(family)
        guarantee, caps = _reword_guarantee_as_joint(source), source._caps[span]
    part = ThresholdFamily(
        hypotheses, guarantee, caps, source._zetas, source._thresholds_or_regions
    )
    return attach_rebuilder_for_other_alphas(
        partial(_family_of_one_contrast_at_level, family, hypotheses, span), part
    )


def _family_of_one_contrast_at_level(
    joint: ReferenceFamily, hypotheses: Hypotheses, span: slice, alpha: float
) -> ReferenceFamily | None:
    """Rebuild the `joint` family at level `alpha`, and return its contrast at positions `span`.

    The result is None if the family cannot be rebuilt at that level.
    """
    at_level = joint._family_for_point_estimates  # a saved family has no other level
    if at_level is None or at_level.alpha != alpha:
        at_level = joint._family_at_level(alpha)
    return at_level and _family_of_one_contrast(at_level, hypotheses, span)


def overlap(bounds: ReferenceFamily | EffectBounds, first: str, second: str) -> ThresholdFamily:
    """The family in which a true discovery has changed in both of two contrasts.

    Its p-value is the larger of the two, each against its own contrast's thresholds: a member that
    is null in either contrast has a null p-value at least as small. The pair may be chosen after
    looking.

    Parameters
    ----------
    bounds
        A family of several contrasts. Given their `EffectBounds`, a true discovery has changed in
        the same direction in both.
    first
        The name of one contrast.
    second
        The name of another.

    Returns
    -------
    ThresholdFamily
        Over the hypotheses that both contrasts have, matched by label.

    See Also
    --------
    by_contrast : Gives each contrast's own bounds.

    Examples
    --------
    >>> import posthoc as ph
    >>> both = ph.joint({"liver": {"ABL1": 0.001, "FYN": 0.002}, "lung": {"ABL1": 0.004, "FYN": 1}})
    >>> ph.overlap(ph.simes(both), "liver", "lung").bound(["ABL1", "FYN"]).min_true
    1
    """
    _check_has_several_contrasts(bounds)
    parts, spans = (
        hypotheses_by_contrast(bounds._hypotheses),
        slices_by_contrast(bounds._hypotheses),
    )
    a, b = (parts[check_choice(name, "a contrast", list(parts))] for name in (first, second))
    if first == second:
        raise InputError(f"an overlap takes two contrasts; got {first!r} twice")
    in_a, in_b = _positions_of_common_hypotheses(a, b)
    if isinstance(bounds, EffectBounds):
        families, claim = [bounds.beyond(0, side) for side in ("up", "down")], "of one sign"
    else:
        families, claim = [bounds], bounds._guarantee.claim or "not zero"
    rows_a, rows_b = spans[first].start + in_a, spans[second].start + in_b
    # The worse of the two contrasts, on the better of the sides.
    caps_by_side = [_least_zetas_of_all_contrasts(family) for family in families]
    p_by_side = [family._hypotheses.p for family in families]
    caps = np.min([np.maximum(side[rows_a], side[rows_b]) for side in caps_by_side], axis=0)
    p = np.min([np.maximum(side[rows_a], side[rows_b]) for side in p_by_side], axis=0)
    labels = None if a.labels is None else a.labels[in_a]
    hypotheses = Hypotheses(len(p), labels, p, caveats=a.caveats, origin=a.origin)
    if hypotheses.m == 0:
        raise InputError(f"{first!r} and {second!r} have no tested hypothesis in common")
    if a.geometry is not None and b.geometry is not None:
        statistic_a, statistic_b = a.geometry.statistic, b.geometry.statistic
        assert statistic_a is not None and statistic_b is not None
        # The overlap's map has the smaller magnitude of the two, with the first one's sign.
        weaker = np.copysign(np.minimum(np.abs(statistic_a), np.abs(statistic_b)), statistic_a)
        hypotheses = replace(hypotheses, geometry=replace(a.geometry, statistic=weaker))
    guarantee = replace(
        _reword_guarantee_as_joint(bounds), claim=f"{claim} in both {first!r} and {second!r}"
    )
    hypotheses = hypotheses.with_caveats(_LARGER_OF_TWO_CAVEAT)
    if isinstance(families[0], SplitFamily):
        return _conjunction_family_with_doubled_zetas(hypotheses, guarantee, caps)
    first_family = _require_threshold_family(families[0])
    return ThresholdFamily(
        hypotheses, guarantee, caps, first_family._zetas, first_family._thresholds_or_regions
    )


def _least_zetas_of_all_contrasts(family: ReferenceFamily) -> Array:
    """Return each hypothesis's least limit ζ among its regions, one contrast after another."""
    if isinstance(family, SplitFamily):
        return np.concatenate([part._caps for part in family._parts])
    return _require_threshold_family(family)._caps


def _conjunction_family_with_doubled_zetas(
    hypotheses: Hypotheses, guarantee: Guarantee, caps: Array
) -> ThresholdFamily:
    """Return the family for what changed in both of two contrasts that have separate thresholds.

    `caps` has, for each hypothesis, the least limit ζ on true nulls of a region that holds it, in
    whichever contrast that is larger. Every ζ is doubled, since each contrast can put ζ nulls into
    the intersection of the two regions.
    """
    # A cap of n or more can never bind, and is dropped before it is doubled.
    is_capped = caps < hypotheses.n
    caps = np.where(is_capped, 2 * caps, kernels.nested.NO_CAP).astype(np.int32)
    # The regions are nested: one prefix of this order for each distinct ζ.
    order = np.argsort(caps, kind="stable")[: np.count_nonzero(is_capped)]
    zetas = np.unique(np.append(0, caps[order])).astype(np.int64)
    stops = np.searchsorted(caps[order], zetas, side="right")
    return ThresholdFamily(hypotheses, guarantee, caps, zetas, Regions(order, 0 * stops, stops))


def _has_only_unreliable_row_numbers(hypotheses: Hypotheses) -> bool:
    """Return whether the results have no names, and row numbers that may not identify them.

    Programs sort and filter their tables, so row i of two results need not be one hypothesis. Plain
    p-values are trusted unless they are sorted.
    """
    labels = hypotheses.labels
    if hypotheses.geometry is not None:
        return False
    # Labels with a heading are names, unless they count up along sorted rows.
    if labels is not None and not are_row_numbers(labels):
        return (
            hypotheses.n >= _MIN_ROWS_TO_SEEM_SORTED
            and counts_up_from_zero_or_one(labels)
            and is_sorted_by_result(hypotheses)
        )
    if hypotheses.origin.is_from_results_table:
        return True
    # Numbers that are out of order went through the sort with their rows.
    kept_its_numbers = labels is not None and is_shuffled_integer_index(labels)
    return (
        not kept_its_numbers
        and hypotheses.n >= _MIN_ROWS_TO_SEEM_SORTED
        and is_sorted_by_result(hypotheses)
    )


def _positions_of_common_hypotheses(a: Hypotheses, b: Hypotheses) -> tuple[Array, Array]:
    """Return the positions in `a` and in `b` of the hypotheses that both have.

    They are matched by label, or else by position if the two have the same layout. Raise
    `InputError` if neither is possible.
    """
    are_of_samples = bool(a.origin.layout)  # rows of two tables are alike only by their names
    if not are_of_samples and (
        _has_only_unreliable_row_numbers(a) or _has_only_unreliable_row_numbers(b)
    ):
        raise InputError(
            "an overlap needs the hypotheses' names, and these results only number their rows. "
            f"Give the names as the index, or their column as {option('id_column')}"
        )
    if a.labels is not None and b.labels is not None:
        if a.labels.equals(b.labels) and (are_of_samples or a.labels.is_unique):
            return np.arange(a.n), np.arange(b.n)
        # Otherwise only the names that stand once in each can be matched.
        unique_in_a, unique_in_b = (
            np.flatnonzero(~labels.duplicated(keep=False)) for labels in (a.labels, b.labels)
        )
        if n_repeats := a.n + b.n - len(unique_in_a) - len(unique_in_b):
            log_note(f"{n_repeats:,} rows share a name with another, and are in no overlap")
        matches = b.labels[unique_in_b].get_indexer(a.labels[unique_in_a])
        return unique_in_a[matches >= 0], unique_in_b[matches[matches >= 0]]
    # Without names on both sides, positions match only if the two have the same layout.
    if a.geometry is not None and b.geometry is not None:
        is_same = a.geometry.shape == b.geometry.shape and all(
            np.array_equal(vars(a.geometry)[name], vars(b.geometry)[name])
            for name in ("voxels", "affine")
        )
    else:
        is_same = a.labels is b.labels and a.n == b.n and not a.origin.is_from_results_table
    if not is_same:
        raise InputError("an overlap needs the hypotheses' names, or the same places in both")
    return np.arange(a.n), np.arange(b.n)
