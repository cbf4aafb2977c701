"""Families as the parts of a saved file. Each class packs what is its own."""

from dataclasses import asdict

from posthoc.families._base import Guarantee, ReferenceFamily
from posthoc.families._closed import EnumeratedClosure, FisherClosure
from posthoc.families._combined import CombinedFamily
from posthoc.families._fixed import TIME_LIMIT, FixedFamily
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses._packing import (
    Members,
    Meta,
    Packed,
    check,
    pack_hypotheses,
    unpack_hypotheses,
)

_UNPACKERS = {
    "threshold": ThresholdFamily._unpack,
    "regions": FixedFamily._unpack,
    "closed-fisher": FisherClosure._unpack,
    "closed-table": EnumeratedClosure._unpack,
}


def pack(family: ReferenceFamily) -> Packed:
    own, members = family._pack()
    meta = asdict(family._guarantee) | {"n": family._hypotheses.n, "time_limit": None} | own
    if not isinstance(family, CombinedFamily):
        shared, more = pack_hypotheses(family._hypotheses)
        return meta | shared, more | members
    parts = [pack(part) for part in family._parts]
    for k, (_, more) in enumerate(parts):
        members |= {f"{k}/{name}": member for name, member in more.items()}
    return meta | {"parts": [part for part, _ in parts]}, members


def unpack(meta: Meta, members: Members) -> ReferenceFamily:
    time_limit = float(meta["time_limit"] or TIME_LIMIT)
    if meta["kind"] == "combined":
        a, b = (unpack(part, members.under(f"{k}/")) for k, part in enumerate(meta["parts"]))
        return CombinedFamily(a, b, time_limit)
    guarantee = Guarantee(**{name: meta[name] for name in Guarantee.__dataclass_fields__})
    check(0 < guarantee.alpha < 1, "the level")
    check(meta["kind"] in _UNPACKERS, "the kind of family")
    return _UNPACKERS[meta["kind"]](
        unpack_hypotheses(meta, members), guarantee, members, time_limit
    )
