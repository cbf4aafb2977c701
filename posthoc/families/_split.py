"""Several contrasts, each with its own thresholds at α/c. By Bonferroni, they all hold at once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._base import MaxFalseAndTight, ReferenceFamily
from posthoc.families._counters import RegionMemberCounter
from posthoc.families._guarantee import Guarantee
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import (
    FlatSets,
    Hypotheses,
    Packed,
    Regions,
    SavedFileContents,
    check_saved_value,
    hypotheses_by_contrast,
)


class SplitFamily(ReferenceFamily):
    """A family over several contrasts, each with its own thresholds at an equal share of α.

    The bound of a set is the sum of the bounds of its members in each contrast.
    """

    lambda_ = thresholds = None  # each contrast has its own: see `by_contrast`

    def __init__(
        self, hypotheses: Hypotheses, guarantee: Guarantee, parts: Sequence[ThresholdFamily]
    ) -> None:
        super().__init__(hypotheses, guarantee)
        self._parts = tuple(parts)
        self._contrast_starts = np.cumsum([0, *(part._hypotheses.n for part in parts)])

    def _caps_and_running_counts_by_contrast(
        self, positions: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield, for each contrast, its members' caps and a running count of those members.

        The members are the `positions` that lie in the contrast. A member's cap is the least limit
        ζ on true nulls of a region that holds it. Entry k of the count, from k = 0, is the number
        of members among the first k positions.
        """
        for part, start, stop in zip(
            self._parts, self._contrast_starts, self._contrast_starts[1:], strict=False
        ):
            is_in_contrast = (positions >= start) & (positions < stop)
            yield (
                part._caps.take(positions[is_in_contrast] - start),
                np.append(0, np.cumsum(is_in_contrast)),
            )

    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        contrasts = self._caps_and_running_counts_by_contrast(sets.members)
        # The running count turns the sets' offsets into offsets among one contrast's members.
        bounds = [
            kernels.nested.max_false(caps, running_count[sets.offsets])
            for caps, running_count in contrasts
        ]
        return np.sum(bounds, axis=0), None

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        total = np.zeros(len(order), np.int64)
        for caps, running_count in self._caps_and_running_counts_by_contrast(order):
            # Each prefix takes this contrast's bound on as many of its members as have come.
            total += np.append(0, kernels.nested.max_false_of_prefixes(caps))[running_count[1:]]
        return total, None

    @cached_property
    def _member_counters(self) -> tuple[RegionMemberCounter, ...]:
        starts = self._contrast_starts.tolist()
        return tuple(
            part._make_threshold_counter(start)
            for part, start in zip(self._parts, starts, strict=False)
        )

    def _regions_and_zetas(self) -> tuple[Regions, Array]:
        """Return the regions of all the contrasts, as positions in the whole, and their ζ."""
        members, starts, stops, zetas, offset = [], [], [], [], 0
        for part, start in zip(self._parts, self._contrast_starts, strict=False):
            regions, part_zetas = part._regions_and_zetas()
            members.append(regions.members + start)
            starts.append(regions.start + offset)
            stops.append(regions.stop + offset)
            zetas.append(part_zetas)
            offset += len(regions.members)
        all_regions = Regions(
            np.concatenate(members), np.concatenate(starts), np.concatenate(stops)
        )
        return all_regions, np.concatenate(zetas)

    def _family_at_level(self, alpha: float) -> ReferenceFamily | None:
        parts = [part._family_at_level(alpha) for part in self._parts]
        available = [part for part in parts if isinstance(part, ThresholdFamily)]
        guarantee = replace(self._guarantee, alpha=alpha)
        return (
            SplitFamily(self._hypotheses, guarantee, available)
            if len(available) == len(parts)
            else None
        )

    def _describe_by_topic(self) -> dict[str, str]:
        """Return the texts that describe this family by topic, with each contrast's λ added."""
        lambdas = ", ".join(
            f"{part.lambda_:.6g}" for part in self._parts if part.lambda_ is not None
        )
        facts = super()._describe_by_topic()
        return facts | {"level": f"{facts['level']}, lambda = {lambdas}"} if lambdas else facts

    def _pack(self) -> Packed:
        members = pack_lambdas_and_draw_counts([part._guarantee for part in self._parts])
        for k, part in enumerate(self._parts):
            members |= {f"split{k}/{name}": member for name, member in part._pack()[1].items()}
        return {"kind": "split"}, members

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: SavedFileContents, time_limit: float
    ) -> ReferenceFamily:
        """Rebuild the family, contrast by contrast, from the arrays of a saved file."""
        parts = []
        for k, (part_hypotheses, part_guarantee) in enumerate(
            unpack_contrast_hypotheses_and_guarantees(hypotheses, guarantee, members)
        ):
            part = ThresholdFamily._unpack(
                part_hypotheses, part_guarantee, members.with_prefix(f"split{k}/"), time_limit
            )
            assert isinstance(part, ThresholdFamily)
            parts.append(part)
        return SplitFamily(hypotheses, guarantee, parts)


def pack_lambdas_and_draw_counts(guarantees: Sequence[Guarantee]) -> dict[str, Array]:
    """Return the λ and number of permutations of each contrast, to save. NaN stands for None."""
    return {"calibrations": np.array([[g.lambda_, g.n_permutations] for g in guarantees], float)}


def unpack_contrast_hypotheses_and_guarantees(
    hypotheses: Hypotheses, guarantee: Guarantee, members: SavedFileContents
) -> Iterator[tuple[Hypotheses, Guarantee]]:
    """Yield the hypotheses and the guarantee of each contrast in a saved file."""
    parts = hypotheses_by_contrast(hypotheses)
    check_saved_value(parts, "the contrasts")
    rows = members.read_array("calibrations", np.float64, (len(parts), 2))
    for part, (lambda_, count) in zip(parts.values(), rows.tolist(), strict=True):
        part_lambda = None if np.isnan(lambda_) else lambda_
        n_draws = None if np.isnan(count) else int(count)
        yield (
            part,
            replace(guarantee, lambda_=part_lambda, n_permutations=n_draws, among=hypotheses.m),
        )
