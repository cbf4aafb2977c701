"""Bounds on the effects of several contrasts, each with its own thresholds at α/c."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.families._effects import (
    SHIFTED,
    EffectBounds,
    pack_effects,
    pack_thresholds,
    unpack_errors,
    unpack_thresholds,
)
from posthoc.families._guarantee import Guarantee, unpack_guarantee
from posthoc.families._split import SplitFamily, pack_calibrations, unpack_calibrations
from posthoc.hypotheses import (
    Deferred,
    Hypotheses,
    Members,
    Meta,
    Packed,
    Sets,
    StandardErrors,
    spans_of,
    unpack_hypotheses,
)

_HALVINGS = 40  # of the range in which a size across contrasts is sought


class SplitEffects(EffectBounds):
    """Bounds on effects with separate thresholds for each contrast, which `by_contrast` gives."""

    def __init__(
        self,
        hypotheses: Hypotheses,
        errors: StandardErrors,
        guarantee: Guarantee,
        parts: Sequence[EffectBounds],
    ) -> None:
        super().__init__(hypotheses, errors, guarantee, np.empty(0), None)
        self._parts = tuple(parts)

    def beyond(self, size: float = 0, side: str = "both") -> Any:
        parts = [part._beyond(size, side) for part in self._parts]
        shifted = Deferred.like(
            self._hypotheses.with_caveats(SHIFTED), lambda: self._errors.pvalues(size, side)
        )
        own = parts[0]._guarantee
        return SplitFamily(
            shifted, replace(self._guarantee, method=own.method, claim=own.claim), parts
        )

    def _sizes(self, sets: Sets, share: float, side: str) -> Array:
        """Return the largest size that this share of each set exceeds, or NaN.

        It is found by bisection, and the lower end of the interval is always certified.
        """
        found, signs = np.full(len(sets), np.nan), self.beyond(0, side)
        for k, members in enumerate(np.split(sets.members, sets.offsets[1:-1])):
            own, needed = Sets.of_one(members), np.ceil(share * len(members) * (1 - 1e-12))
            if len(members) == 0 or len(members) - signs._max_false(own)[0][0] < needed:
                continue
            low, high = 0.0, float(self._errors.heights(side)[members].max())
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                least = len(members) - self.beyond(middle, side)._max_false(own)[0][0]
                low, high = (middle, high) if least >= needed else (low, middle)
            found[k] = low
        return found


def pack_split_effects(effects: SplitEffects) -> Packed:
    meta, members = pack_effects(effects)
    members |= pack_calibrations([part._guarantee for part in effects._parts])
    for k, part in enumerate(effects._parts):
        members |= {f"split{k}/{name}": own for name, own in pack_thresholds(part).items()}
    return meta | {"kind": "split-effects"}, members


def unpack_split_effects(meta: Meta, members: Members) -> SplitEffects:
    hypotheses, guarantee = unpack_hypotheses(meta, members), unpack_guarantee(meta)
    errors, spans = unpack_errors(meta, members), list(spans_of(hypotheses).values())
    parts = [
        EffectBounds(
            own, errors.take(spans[k]), made, *unpack_thresholds(members.under(f"split{k}/"))
        )
        for k, (own, made) in enumerate(unpack_calibrations(hypotheses, guarantee, members))
    ]
    return SplitEffects(hypotheses, errors, guarantee, parts)
