"""Families as the parts of a saved file. Each class packs what is its own."""

from dataclasses import asdict
from typing import Any

from posthoc.families._base import ReferenceFamily
from posthoc.families._calibrated_regions import CalibratedRegionFamily
from posthoc.families._choice import unpack_fixed
from posthoc.families._closed import EnumeratedClosure, FisherClosure
from posthoc.families._combined import CombinedFamily
from posthoc.families._fixed import TIME_LIMIT
from posthoc.families._guarantee import unpack_guarantee
from posthoc.families._split import SplitFamily
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import (
    Hypotheses,
    Members,
    Meta,
    Packed,
    check,
    pack_hypotheses,
    unpack_hypotheses,
)

_UNPACKERS = {
    "threshold": ThresholdFamily._unpack,
    "split": SplitFamily._unpack,
    "regions": unpack_fixed,
    "calibrated-regions": CalibratedRegionFamily._unpack,
    "closed-fisher": FisherClosure._unpack,
    "closed-table": EnumeratedClosure._unpack,
}


def pack(family: ReferenceFamily) -> Packed:
    """Return the metadata and arrays that save a family and its estimate."""
    meta, members = _pack(family, with_hypotheses=True)
    meta["estimate"] = None
    if family._estimate is not None:
        meta["estimate"], more = _pack(family._estimate, with_hypotheses=False)
        members |= _under("estimate/", more)
    return meta, members


def _under(prefix: str, members: dict[str, Any]) -> dict[str, Any]:
    return {prefix + name: member for name, member in members.items()}


def _pack(family: ReferenceFamily, with_hypotheses: bool) -> Packed:
    """Return the metadata and arrays of one family, and of its parts if it is combined."""
    own, members = family._pack()
    meta = asdict(family._guarantee) | {"n": family._hypotheses.n, "time_limit": None} | own
    if not isinstance(family, CombinedFamily):
        shared, more = pack_hypotheses(family._hypotheses) if with_hypotheses else ({}, {})
        return meta | shared, more | members
    parts = [_pack(part, with_hypotheses) for part in family._parts]
    for k, (_, more) in enumerate(parts):
        members |= _under(f"{k}/", more)
    return meta | {"parts": [part for part, _ in parts]}, members


def unpack(meta: Meta, members: Members) -> ReferenceFamily:
    """Rebuild a family and its estimate from what `pack` returned."""
    family = _unpack(meta, members, None)
    if meta.get("estimate") is not None:
        family._estimate = _unpack(meta["estimate"], members.under("estimate/"), family._hypotheses)
    return family


def _unpack(meta: Meta, members: Members, known: Hypotheses | None) -> ReferenceFamily:
    """Rebuild one family. If `known` is given, those hypotheses are used and none are read."""
    time_limit = float(meta["time_limit"] or TIME_LIMIT)
    if meta["kind"] == "combined":
        parts = enumerate(meta["parts"])
        a, b = (_unpack(part, members.under(f"{k}/"), known) for k, part in parts)
        return CombinedFamily(a, b, time_limit)
    guarantee = unpack_guarantee(meta)
    check(meta["kind"] in _UNPACKERS, "the kind of family")
    hypotheses = known or unpack_hypotheses(meta, members)
    return _UNPACKERS[meta["kind"]](hypotheses, guarantee, members, time_limit)
