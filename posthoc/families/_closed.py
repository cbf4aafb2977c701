"""Closed testing as a reference family: (I, |I| − 1) for every rejected intersection I."""

from abc import abstractmethod
from collections.abc import Hashable

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.families._base import Answers, ReferenceFamily
from posthoc.families._counters import sizes_of
from posthoc.families._guarantee import Guarantee
from posthoc.families._interrupts import in_parts
from posthoc.hypotheses import Hypotheses, Members, Packed, Regions, Sets

MAX_ENUMERATED = 20


class ClosedTestingFamily(ReferenceFamily):
    """Closed testing: V*(S) is the size of the largest subset of S that is not rejected."""

    @abstractmethod
    def _rejected(self) -> Array:
        """Return whether each set of tested hypotheses is rejected, indexed by its bit mask."""

    @abstractmethod
    def _rejects_proper_subset(self) -> bool: ...

    def minimal_rejected_sets(self) -> list[tuple[Hashable, ...]]:
        """The rejected sets with no rejected subset, smallest first: each holds a discovery.

        They are listed by enumeration, so for at most 20 hypotheses.
        """
        regions, _ = self._constraints()
        return [tuple(self._hypotheses.members(regions[k]).tolist()) for k in range(len(regions))]

    def _constraints(self) -> tuple[Regions, Array]:
        """Return the minimal rejected sets, which imply the others, each with ζ = size − 1."""
        rejected = self._rejected()
        masks, bits = np.flatnonzero(rejected), 1 << np.arange(self.m)
        for bit in bits:
            masks = masks[(masks & bit == 0) | ~rejected[masks & ~bit]]
        holds = masks[np.argsort(np.bitwise_count(masks), kind="stable"), None] & bits > 0
        sizes = holds.sum(axis=1)
        members = np.flatnonzero(self._hypotheses.tested)[np.nonzero(holds)[1]]
        return Regions(members, np.cumsum(sizes) - sizes, np.cumsum(sizes)), sizes - 1

    def _by_counts(self, evaluator: str, sets: Sets, prefixes: bool = False) -> Array:
        """Return V̄ or Ṽ over all the rejected intersections, without listing them.

        One region proves one discovery at most. The sum in Ṽ stays under |S| only if the set of all
        hypotheses is the one region, or if there are just two hypotheses.
        """
        sizes = sizes_of(sets, prefixes)
        is_rejected = (self._curve(sets.members) if prefixes else self._max_false(sets))[0] < sizes
        if evaluator == "v_bar":
            return sizes - is_rejected
        is_whole = is_rejected & (sizes == self.m)
        if is_whole.any() and self.m > 2 and self._rejects_proper_subset():
            return sizes
        return sizes - is_whole


class EnumeratedClosure(ClosedTestingFamily):
    """Closed testing with any local test, from a table of all intersections."""

    def __init__(self, hypotheses: Hypotheses, guarantee: Guarantee, rejected: Array) -> None:
        super().__init__(hypotheses, guarantee)
        self._table = rejected
        self._largest = kernels.closure.largest_unrejected(rejected)
        self._bits = np.zeros(hypotheses.n, np.int64)
        self._bits[hypotheses.tested] = 1 << np.arange(self.m)

    def _pack(self) -> Packed:
        return {"kind": "closed-table"}, {"rejected": self._table}

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: Members, time_limit: float
    ) -> ReferenceFamily:
        rejected = members.array("rejected", np.bool_, (1 << min(hypotheses.m, 62),))
        return EnumeratedClosure(hypotheses, guarantee, rejected)

    def _rejected(self) -> Array:
        return self._table

    def _rejects_proper_subset(self) -> bool:
        return bool(self._table[:-1].any())

    def _max_false(self, sets: Sets) -> Answers:
        masks = np.diff(np.concatenate([[0], np.cumsum(self._bits[sets.members])])[sets.offsets])
        return self._largest[masks].astype(np.int64), None

    def _curve(self, order: Array) -> Answers:
        return self._largest[np.cumsum(self._bits[order])].astype(np.int64), None


class FisherClosure(ClosedTestingFamily):
    """Closed testing with Fisher's combination: O(m log |S|) a set and O(m²) an envelope."""

    def __init__(self, hypotheses: Hypotheses, guarantee: Guarantee) -> None:
        super().__init__(hypotheses, guarantee)
        weakest_first = hypotheses.ranking[::-1]
        with np.errstate(divide="ignore"):
            scores = -2 * np.log(np.append(hypotheses.p[weakest_first], guarantee.alpha))
        self._scores = scores[:-1]
        self._critical = special.chdtri(2 * np.arange(1, self.m + 1), guarantee.alpha)
        self._critical[0] = scores[-1]  # so that a lone p = α is rejected, to the bit
        self._ranks = np.zeros(hypotheses.n, np.int64)
        self._ranks[weakest_first] = np.arange(self.m)

    def _pack(self) -> Packed:
        return {"kind": "closed-fisher"}, {}

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: Members, time_limit: float
    ) -> ReferenceFamily:
        return FisherClosure(hypotheses, guarantee)

    def _rejected(self) -> Array:
        check_enumerable(self.m, "listing the rejected sets")
        totals = np.zeros(1)
        for score in self._scores[self._ranks[self._hypotheses.tested]]:
            totals = np.concatenate([totals, totals + score])
        rejected = (
            totals >= np.append(np.inf, self._critical)[np.bitwise_count(np.arange(len(totals)))]
        )
        for bit in range(self.m):
            halves = rejected.reshape(-1, 2, 1 << bit)
            halves[:, 0] &= halves[:, 1]
        return rejected

    def _rejects_proper_subset(self) -> bool:
        strongest = self._hypotheses.ranking[:-1]
        return bool(self._max_false(Sets.of_one(strongest))[0][0] < len(strongest))

    def _max_false(self, sets: Sets) -> Answers:
        ranks, found = self._ranks[sets.members], np.empty(len(sets), np.int64)
        for part in in_parts(len(sets), 20 * self.m):
            offsets = sets.offsets[part.start : part.stop + 1]
            found[part] = kernels.closure.fisher_max_false(
                self._scores, self._critical, offsets, ranks
            )
        return found, None

    def _curve(self, order: Array) -> Answers:
        ranks, chosen = self._ranks[order], np.zeros(self.m, bool)
        found, nulls = np.empty(len(order), np.int64), 0
        for part in in_parts(len(order), self.m):
            found[part] = kernels.closure.fisher_curve(
                self._scores, self._critical, ranks[part], chosen, nulls
            )
            nulls = int(found[part][-1])
        return found, None


def check_enumerable(m: int, task: str) -> None:
    """Raise `InputError` if `m` hypotheses are too many to enumerate all intersections."""
    if m > MAX_ENUMERATED:
        raise InputError(
            f"{task} takes all 2^m intersections, so m is limited to {MAX_ENUMERATED}, and here "
            f"m = {m:,}; bounds from the local tests simes, hommel, bonferroni and fisher have "
            "no limit"
        )
