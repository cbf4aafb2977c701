"""Turning families into the metadata and arrays of a saved file, and back.

Each class packs what is its own, and this module adds what they have in common.
"""

from dataclasses import asdict
from typing import Any

from posthoc.families._base import ReferenceFamily
from posthoc.families._calibrated_regions import CalibratedRegionFamily
from posthoc.families._choice import unpack_fixed_family
from posthoc.families._closed import EnumeratedClosure, FisherClosure
from posthoc.families._combined import CombinedFamily
from posthoc.families._fixed import DEFAULT_SOLVER_SECONDS
from posthoc.families._guarantee import unpack_guarantee
from posthoc.families._split import SplitFamily
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import (
    Hypotheses,
    Meta,
    Packed,
    SavedFileContents,
    check_saved_value,
    pack_hypotheses,
    unpack_hypotheses,
)

_UNPACKERS = {
    "threshold": ThresholdFamily._unpack,
    "split": SplitFamily._unpack,
    "regions": unpack_fixed_family,
    "calibrated-regions": CalibratedRegionFamily._unpack,
    "closed-fisher": FisherClosure._unpack,
    "closed-table": EnumeratedClosure._unpack,
}


def pack_family(family: ReferenceFamily) -> Packed:
    """Return the metadata and arrays that save a family, with its version at α = 0.5 if any."""
    meta, members = _pack_one_family(family, with_hypotheses=True)
    meta["estimate"] = None
    if family._family_for_point_estimates is not None:
        meta["estimate"], estimate_members = _pack_one_family(
            family._family_for_point_estimates, with_hypotheses=False
        )
        members |= _with_name_prefix("estimate/", estimate_members)
    return meta, members


def _with_name_prefix(prefix: str, members: dict[str, Any]) -> dict[str, Any]:
    """Return the members of a saved file with `prefix` put before each name."""
    return {prefix + name: member for name, member in members.items()}


def _pack_one_family(family: ReferenceFamily, with_hypotheses: bool) -> Packed:
    """Return the metadata and arrays of one family, and of its parts if it is combined."""
    class_meta, members = family._pack()
    meta = asdict(family._guarantee) | {"n": family._hypotheses.n, "time_limit": None} | class_meta
    if not isinstance(family, CombinedFamily):
        hypotheses_meta, hypotheses_members = (
            pack_hypotheses(family._hypotheses) if with_hypotheses else ({}, {})
        )
        return meta | hypotheses_meta, hypotheses_members | members
    parts = [_pack_one_family(part, with_hypotheses) for part in family._parts]
    for k, (_, part_members) in enumerate(parts):
        members |= _with_name_prefix(f"{k}/", part_members)
    return meta | {"parts": [part for part, _ in parts]}, members


def unpack_family(meta: Meta, members: SavedFileContents) -> ReferenceFamily:
    """Rebuild a family, with its version at α = 0.5 if any, from a file's metadata and arrays."""
    family = _unpack_one_family(meta, members, None)
    if meta.get("estimate") is not None:
        family._family_for_point_estimates = _unpack_one_family(
            meta["estimate"], members.with_prefix("estimate/"), family._hypotheses
        )
    return family


def _unpack_one_family(
    meta: Meta, members: SavedFileContents, known_hypotheses: Hypotheses | None
) -> ReferenceFamily:
    """Rebuild one family from a saved file, and its parts if it is combined.

    If `known_hypotheses` are given, they are used and none are read.
    """
    time_limit = float(meta["time_limit"] or DEFAULT_SOLVER_SECONDS)
    if meta["kind"] == "combined":
        parts = enumerate(meta["parts"])
        a, b = (
            _unpack_one_family(part, members.with_prefix(f"{k}/"), known_hypotheses)
            for k, part in parts
        )
        return CombinedFamily(a, b, time_limit)
    guarantee = unpack_guarantee(meta)
    check_saved_value(meta["kind"] in _UNPACKERS, "the kind of family")
    hypotheses = known_hypotheses or unpack_hypotheses(meta, members)
    return _UNPACKERS[meta["kind"]](hypotheses, guarantee, members, time_limit)
