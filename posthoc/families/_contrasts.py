"""The views of a guarantee over several contrasts: each alone, and the overlap of two."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from posthoc import kernels
from posthoc._checks import check_choice
from posthoc._errors import InputError, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.families._base import ReferenceFamily, remade_by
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
    is_counter,
    is_resorted,
    is_sorted,
    parts_of,
    spans_of,
)

Joint = TypeVar("Joint", ReferenceFamily, EffectBounds)

_MIN_SORTED = 10  # rows; fewer may follow their p-values by chance
_LARGER_OF_TWO = Caveat(
    "each p-value is the larger of two, in contrasts that may have been chosen after looking, so "
    "only this family's own thresholds hold on them",
    "alone",
)


def by_contrast(bounds: Joint) -> dict[str, Joint]:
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
    _check_joint(bounds)
    parts, spans = parts_of(bounds._hypotheses), spans_of(bounds._hypotheses)
    if isinstance(bounds, SplitEffects):
        return dict(zip(parts, bounds._parts, strict=True))
    if isinstance(bounds, EffectBounds):
        rest = _shared(bounds), bounds._thresholds, bounds._at_one_half
        return {n: EffectBounds(parts[n], bounds._errors.take(spans[n]), *rest) for n in parts}
    return {name: _part(bounds, parts[name], spans[name]) for name in parts}


def _check_joint(bounds: object) -> None:
    if not isinstance(bounds, ReferenceFamily | EffectBounds) or bounds._hypotheses.parts is None:
        raise InputError("this needs a family or bounds on effects over several contrasts")


def _shared(bounds: ReferenceFamily | EffectBounds) -> Guarantee:
    """Return the joint guarantee, reworded for a family that covers only part of the contrasts."""
    hypotheses = bounds._hypotheses
    method = f"{bounds.method}, for all {len(hypotheses.parts or ())} contrasts at once"
    return replace(bounds._guarantee, method=method, among=hypotheses.m)


def _with_thresholds(family: ReferenceFamily) -> ThresholdFamily:
    """Return the family if it is made of thresholds on p-values, or else raise `InputError`."""
    if not isinstance(family, ThresholdFamily) or isinstance(family._source, Regions):
        raise InputError(
            "contrasts can be taken apart only in a family of thresholds: from calibrate, simes, "
            "hommel or closed Simes"
        )
    return family


def _part(family: ReferenceFamily, hypotheses: Hypotheses, span: slice) -> ReferenceFamily:
    """Return the family of the one contrast that occupies `span` in a joint family."""
    if isinstance(family, SplitFamily):
        own = family._parts[family._starts.tolist().index(span.start)]
        made, caps = own._guarantee, own._caps
    else:
        own = _with_thresholds(family)
        made, caps = _shared(own), own._caps[span]
    part = ThresholdFamily(hypotheses, made, caps, own._zetas, own._source)
    return remade_by(partial(_part_at_level, family, hypotheses, span), part)


def _part_at_level(
    whole: ReferenceFamily, hypotheses: Hypotheses, span: slice, alpha: float
) -> ReferenceFamily | None:
    """Return one contrast's family at level `alpha`, or None if that level is unknown."""
    other = whole._estimate  # a saved family has no other level
    if other is None or other.alpha != alpha:
        other = whole._at_level(alpha)
    return other and _part(other, hypotheses, span)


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
    _check_joint(bounds)
    parts, spans = parts_of(bounds._hypotheses), spans_of(bounds._hypotheses)
    a, b = (parts[check_choice(name, "a contrast", list(parts))] for name in (first, second))
    if first == second:
        raise InputError(f"an overlap takes two contrasts; got {first!r} twice")
    in_a, in_b = _common(a, b)
    if isinstance(bounds, EffectBounds):
        families, what = [bounds.beyond(0, side) for side in ("up", "down")], "of one sign"
    else:
        families, what = [bounds], bounds._guarantee.claim or "not zero"
    rows = spans[first].start + in_a, spans[second].start + in_b
    # The worse of the two contrasts, on the better of the sides.
    caps = np.min([np.maximum(*(_caps(f)[own] for own in rows)) for f in families], axis=0)
    p = np.min([np.maximum(*(f._hypotheses.p[own] for own in rows)) for f in families], axis=0)
    labels = None if a.labels is None else a.labels[in_a]
    hypotheses = Hypotheses(len(p), labels, p, caveats=a.caveats, origin=a.origin)
    if hypotheses.m == 0:
        raise InputError(f"{first!r} and {second!r} have no tested hypothesis in common")
    if a.geometry is not None and b.geometry is not None:
        ours, theirs = a.geometry.statistic, b.geometry.statistic
        assert ours is not None and theirs is not None
        lower = np.copysign(np.minimum(np.abs(ours), np.abs(theirs)), ours)
        hypotheses = replace(hypotheses, geometry=replace(a.geometry, statistic=lower))
    made = replace(_shared(bounds), claim=f"{what} in both {first!r} and {second!r}")
    hypotheses = hypotheses.with_caveats(_LARGER_OF_TWO)
    if isinstance(families[0], SplitFamily):
        return _twice_as_wide(hypotheses, made, caps)
    first_family = _with_thresholds(families[0])
    return ThresholdFamily(hypotheses, made, caps, first_family._zetas, first_family._source)


def _caps(family: ReferenceFamily) -> Array:
    if isinstance(family, SplitFamily):
        return np.concatenate([part._caps for part in family._parts])
    return _with_thresholds(family)._caps


def _twice_as_wide(hypotheses: Hypotheses, made: Guarantee, caps: Array) -> ThresholdFamily:
    """Return the overlap family for contrasts with separate thresholds, by doubling every ζ.

    Each of the two contrasts can put k − 1 nulls into the k-th common region.
    """
    is_capped = caps < hypotheses.n
    caps = np.where(is_capped, 2 * caps, kernels.nested.NO_CAP).astype(np.int32)
    order = np.argsort(caps, kind="stable")[: np.count_nonzero(is_capped)]
    zetas = np.unique(np.append(0, caps[order])).astype(np.int64)
    stops = np.searchsorted(caps[order], zetas, side="right")
    return ThresholdFamily(hypotheses, made, caps, zetas, Regions(order, 0 * stops, stops))


def _is_numbered_by_chance(hypotheses: Hypotheses) -> bool:
    """Return whether results have no names, and their row numbers may not follow the hypotheses.

    Programs sort and filter their tables. Plain p-values are trusted unless they are sorted.
    """
    labels = hypotheses.labels
    if hypotheses.geometry is not None:
        return False
    if labels is not None and not are_row_numbers(labels):
        return hypotheses.n >= _MIN_SORTED and is_counter(labels) and is_sorted(hypotheses)
    if hypotheses.origin.is_table:
        return True
    kept_its_numbers = labels is not None and is_resorted(labels)
    return not kept_its_numbers and hypotheses.n >= _MIN_SORTED and is_sorted(hypotheses)


def _common(a: Hypotheses, b: Hypotheses) -> tuple[Array, Array]:
    """Return the positions in `a` and in `b` of the hypotheses that both have."""
    are_of_samples = bool(a.origin.layout)  # rows of two tables are alike only by their names
    if not are_of_samples and (_is_numbered_by_chance(a) or _is_numbered_by_chance(b)):
        raise InputError(
            "an overlap needs the hypotheses' names, and these results only number their rows. "
            f"Give the names as the index, or their column as {option('id_column')}"
        )
    if a.labels is not None and b.labels is not None:
        if a.labels.equals(b.labels) and (are_of_samples or a.labels.is_unique):
            return np.arange(a.n), np.arange(b.n)
        ours, theirs = (np.flatnonzero(~own.duplicated(keep=False)) for own in (a.labels, b.labels))
        if repeats := a.n + b.n - len(ours) - len(theirs):
            note(f"{repeats:,} rows share a name with another, and are in no overlap")
        found = b.labels[theirs].get_indexer(a.labels[ours])
        return ours[found >= 0], theirs[found[found >= 0]]
    if a.geometry is not None and b.geometry is not None:
        is_same = a.geometry.shape == b.geometry.shape and all(
            np.array_equal(vars(a.geometry)[name], vars(b.geometry)[name])
            for name in ("voxels", "affine")
        )
    else:
        is_same = a.labels is b.labels and a.n == b.n and not a.origin.is_table
    if not is_same:
        raise InputError("an overlap needs the hypotheses' names, or the same places in both")
    return np.arange(a.n), np.arange(b.n)
