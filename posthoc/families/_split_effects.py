"""Bounds on the effects of several contrasts, each with its own thresholds at α/c."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.families._effects import (
    COUNT_MARGIN,
    SHIFTED_PVALUES_CAVEAT,
    EffectBounds,
    pack_effect_bounds,
    pack_thresholds,
    unpack_standard_errors,
    unpack_thresholds,
)
from posthoc.families._guarantee import Guarantee, unpack_guarantee
from posthoc.families._split import (
    SplitFamily,
    pack_lambdas_and_draw_counts,
    unpack_contrast_hypotheses_and_guarantees,
)
from posthoc.hypotheses import (
    EstimatesWithStandardErrors,
    FlatSets,
    Hypotheses,
    LazyPValueHypotheses,
    Meta,
    Packed,
    SavedFileContents,
    slices_by_contrast,
    unpack_hypotheses,
)

# A size across contrasts is found to 2^-40, or about 1e-12, of the largest estimate in the set.
_BISECTION_STEPS = 40


class SplitEffects(EffectBounds):
    """Bounds on the effects of several contrasts, each of which has its own thresholds.

    `by_contrast` gives each contrast's bounds.
    """

    def __init__(
        self,
        hypotheses: Hypotheses,
        errors: EstimatesWithStandardErrors,
        guarantee: Guarantee,
        parts: Sequence[EffectBounds],
    ) -> None:
        super().__init__(hypotheses, errors, guarantee, np.empty(0), None)
        self._parts = tuple(parts)

    def beyond(self, size: float = 0, side: str = "both") -> Any:
        parts = [part._threshold_family_beyond_size(size, side) for part in self._parts]
        shifted_hypotheses = LazyPValueHypotheses.from_hypotheses(
            self._hypotheses.with_caveats(SHIFTED_PVALUES_CAVEAT),
            lambda: self._standard_errors.pvalues_beyond_size(size, side),
        )
        first_guarantee = parts[0]._guarantee
        return SplitFamily(
            shifted_hypotheses,
            replace(self._guarantee, method=first_guarantee.method, claim=first_guarantee.claim),
            parts,
        )

    def _effect_sizes_exceeded_by_share(self, sets: FlatSets, share: float, side: str) -> Array:
        """Return the largest effect that this share of each set is certified to exceed, or NaN.

        It is found by bisection, and the lower end of the interval is always certified.
        """
        effect_sizes, sign_family = np.full(len(sets), np.nan), self.beyond(0, side)
        for k, members in enumerate(np.split(sets.members, sets.offsets[1:-1])):
            one_set = FlatSets.from_single_set(members)
            needed = np.ceil(share * len(members) * (1 - COUNT_MARGIN))
            # A set without enough certified signs has no size at all.
            if len(members) == 0 or len(members) - sign_family._max_false(one_set)[0][0] < needed:
                continue
            low, high = (
                0.0,
                float(self._standard_errors.estimates_towards_side(side)[members].max()),
            )
            for _ in range(_BISECTION_STEPS):
                middle = (low + high) / 2
                min_true = len(members) - self.beyond(middle, side)._max_false(one_set)[0][0]
                low, high = (middle, high) if min_true >= needed else (low, middle)
            effect_sizes[k] = low
        return effect_sizes


def pack_split_effects(effects: SplitEffects) -> Packed:
    """Return the metadata and arrays that save the bounds, with each contrast's thresholds."""
    meta, members = pack_effect_bounds(effects)
    members |= pack_lambdas_and_draw_counts([part._guarantee for part in effects._parts])
    for k, part in enumerate(effects._parts):
        members |= {f"split{k}/{name}": member for name, member in pack_thresholds(part).items()}
    return meta | {"kind": "split-effects"}, members


def unpack_split_effects(meta: Meta, members: SavedFileContents) -> SplitEffects:
    """Rebuild `SplitEffects` from the metadata and arrays of a saved file."""
    hypotheses, guarantee = unpack_hypotheses(meta, members), unpack_guarantee(meta)
    errors, spans = (
        unpack_standard_errors(meta, members),
        list(slices_by_contrast(hypotheses).values()),
    )
    parts = [
        EffectBounds(
            part,
            errors.take(spans[k]),
            part_guarantee,
            *unpack_thresholds(members.with_prefix(f"split{k}/")),
        )
        for k, (part, part_guarantee) in enumerate(
            unpack_contrast_hypotheses_and_guarantees(hypotheses, guarantee, members)
        )
    ]
    return SplitEffects(hypotheses, errors, guarantee, parts)
