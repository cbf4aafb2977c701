"""Several contrasts, each with its own thresholds at α/c. By Bonferroni, they all hold at once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._base import Answers, ReferenceFamily
from posthoc.families._counters import Counter
from posthoc.families._guarantee import Guarantee
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import Hypotheses, Members, Packed, Regions, Sets, check, parts_of


class SplitFamily(ReferenceFamily):
    """A family of thresholds for each contrast. A set gets the sum of its parts' bounds."""

    lambda_ = thresholds = None  # each contrast has its own: see `by_contrast`

    def __init__(
        self, hypotheses: Hypotheses, guarantee: Guarantee, parts: Sequence[ThresholdFamily]
    ) -> None:
        super().__init__(hypotheses, guarantee)
        self._parts = tuple(parts)
        self._starts = np.cumsum([0, *(part._hypotheses.n for part in parts)])

    def _shares(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for each contrast, the caps of its members among `positions`, and the running
        count of those members, which starts at 0.
        """
        for part, start, stop in zip(self._parts, self._starts, self._starts[1:], strict=False):
            is_own = (positions >= start) & (positions < stop)
            yield part._caps.take(positions[is_own] - start), np.append(0, np.cumsum(is_own))

    def _max_false(self, sets: Sets) -> Answers:
        shares = self._shares(sets.members)
        each = [kernels.nested.max_false(caps, seen[sets.offsets]) for caps, seen in shares]
        return np.sum(each, axis=0), None

    def _curve(self, order: Array) -> Answers:
        total = np.zeros(len(order), np.int64)
        for caps, seen in self._shares(order):
            total += np.append(0, kernels.nested.curve(caps))[seen[1:]]
        return total, None

    @cached_property
    def _counters(self) -> tuple[Counter, ...]:
        starts = self._starts.tolist()
        return tuple(part._counter(start) for part, start in zip(self._parts, starts, strict=False))

    def _constraints(self) -> tuple[Regions, Array]:
        members, starts, stops, zetas, at = [], [], [], [], 0
        for part, start in zip(self._parts, self._starts, strict=False):
            regions, own = part._constraints()
            members.append(regions.members + start)
            starts.append(regions.start + at)
            stops.append(regions.stop + at)
            zetas.append(own)
            at += len(regions.members)
        whole = Regions(np.concatenate(members), np.concatenate(starts), np.concatenate(stops))
        return whole, np.concatenate(zetas)

    def _at_level(self, alpha: float) -> ReferenceFamily | None:
        parts = [part._at_level(alpha) for part in self._parts]
        known = [part for part in parts if isinstance(part, ThresholdFamily)]
        made = replace(self._guarantee, alpha=alpha)
        return SplitFamily(self._hypotheses, made, known) if len(known) == len(parts) else None

    def _facts(self) -> dict[str, str]:
        lambdas = ", ".join(
            f"{part.lambda_:.6g}" for part in self._parts if part.lambda_ is not None
        )
        facts = super()._facts()
        return facts | {"level": f"{facts['level']}, lambda = {lambdas}"} if lambdas else facts

    def _pack(self) -> Packed:
        members = pack_calibrations([part._guarantee for part in self._parts])
        for k, part in enumerate(self._parts):
            members |= {f"split{k}/{name}": own for name, own in part._pack()[1].items()}
        return {"kind": "split"}, members

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: Members, time_limit: float
    ) -> ReferenceFamily:
        parts = []
        for k, (own, made) in enumerate(unpack_calibrations(hypotheses, guarantee, members)):
            part = ThresholdFamily._unpack(own, made, members.under(f"split{k}/"), time_limit)
            assert isinstance(part, ThresholdFamily)
            parts.append(part)
        return SplitFamily(hypotheses, guarantee, parts)


def pack_calibrations(guarantees: Sequence[Guarantee]) -> dict[str, Array]:
    """Return the λ and number of permutations of each contrast, to save. NaN stands for None."""
    return {"calibrations": np.array([[g.lambda_, g.n_permutations] for g in guarantees], float)}


def unpack_calibrations(
    hypotheses: Hypotheses, guarantee: Guarantee, members: Members
) -> Iterator[tuple[Hypotheses, Guarantee]]:
    """Yield the hypotheses and the guarantee of each contrast in a saved file."""
    parts = parts_of(hypotheses)
    check(parts, "the contrasts")
    rows = members.array("calibrations", np.float64, (len(parts), 2))
    for own, (lambda_, size) in zip(parts.values(), rows.tolist(), strict=True):
        known = None if np.isnan(lambda_) else lambda_
        draws = None if np.isnan(size) else int(size)
        yield own, replace(guarantee, lambda_=known, n_permutations=draws, among=hypotheses.m)
