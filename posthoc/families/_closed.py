"""Closed testing as a reference family: (I, |I| − 1) for every rejected intersection I."""

from abc import abstractmethod
from collections.abc import Hashable

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.families._base import MaxFalseAndTight, ReferenceFamily
from posthoc.families._counters import set_or_prefix_sizes
from posthoc.families._guarantee import Guarantee
from posthoc.families._interrupts import interruptible_slices
from posthoc.hypotheses import FlatSets, Hypotheses, Packed, Regions, SavedFileContents

# Enumeration takes a table of 2^m entries, here about a million. The value is a judgement.
MAX_ENUMERATED = 20
# One set takes a bisection of about log2 |S| passes over the hypotheses; 20 serve a million.
_PASSES_PER_SET = 20


class ClosedTestingFamily(ReferenceFamily):
    """Closed testing: V*(S) is the size of the largest subset of S that is not rejected."""

    @abstractmethod
    def _rejection_mask_of_all_subsets(self) -> Array:
        """Return whether each set of tested hypotheses is rejected, indexed by its bit mask."""

    @abstractmethod
    def _rejects_proper_subset(self) -> bool:
        """Return whether closed testing rejects any set other than that of all the hypotheses."""

    def minimal_rejected_sets(self) -> list[tuple[Hashable, ...]]:
        """The rejected sets with no rejected subset, smallest first: each holds a discovery.

        They are listed by enumeration, so for at most 20 hypotheses.

        Returns
        -------
        list of tuple
            The members of each set: labels, or positions if there are none.

        Examples
        --------
        ABL1 is a discovery, and so is at least one of FYN and SRC.

        >>> import posthoc as ph
        >>> p = {"ABL1": 0.001, "FYN": 0.03, "SRC": 0.04, "TP53": 0.7}
        >>> ph.closed_testing(p, local_test="fisher").minimal_rejected_sets()
        [('ABL1',), ('FYN', 'SRC')]
        """
        regions, _ = self._regions_and_zetas()
        return [tuple(self._hypotheses.labels_at(regions[k]).tolist()) for k in range(len(regions))]

    def _regions_and_zetas(self) -> tuple[Regions, Array]:
        """Return the minimal rejected sets as regions, each with at most size − 1 true nulls."""
        rejected = self._rejection_mask_of_all_subsets()
        masks, bits = np.flatnonzero(rejected), 1 << np.arange(self.m)
        # Keep the sets that are no longer rejected once any one member is taken out.
        for bit in bits:
            masks = masks[(masks & bit == 0) | ~rejected[masks & ~bit]]
        # Turn the masks into a table of sets × hypotheses, with the smallest sets first.
        is_member = masks[np.argsort(np.bitwise_count(masks), kind="stable"), None] & bits > 0
        sizes = is_member.sum(axis=1)
        members = np.flatnonzero(self._hypotheses.is_tested)[np.nonzero(is_member)[1]]
        return Regions(members, np.cumsum(sizes) - sizes, np.cumsum(sizes)), sizes - 1

    def _max_false_from_region_counts(
        self, evaluator: str, sets: FlatSets, by_prefix: bool = False
    ) -> Array:
        """Return the bound V̄ or Ṽ on each set's true nulls, without listing the rejected sets.

        Each rejected set is a region that proves one discovery, so V̄, from the best single region,
        is |S| − 1 for a rejected S and |S| otherwise. Ṽ, the sum over regions, is under |S| only
        for the set of all hypotheses, and only if no other set is rejected or m is at most 2.
        """
        # A set is rejected exactly if its V* is under its size.
        sizes = set_or_prefix_sizes(sets, by_prefix)
        is_rejected = (
            self._max_false_of_prefixes(sets.members) if by_prefix else self._max_false(sets)
        )[0] < sizes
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
        self._is_rejected_by_mask = rejected
        self._max_false_by_mask = kernels.closure.largest_unrejected_subset_sizes(rejected)
        # Each tested hypothesis has one bit, and a set's mask is the sum of its members' bits.
        self._bits = np.zeros(hypotheses.n, np.int64)
        self._bits[hypotheses.is_tested] = 1 << np.arange(self.m)

    def _pack(self) -> Packed:
        return {"kind": "closed-table"}, {"rejected": self._is_rejected_by_mask}

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: SavedFileContents, time_limit: float
    ) -> ReferenceFamily:
        """Rebuild the family from a saved file's table of rejected sets."""
        # The limit on the exponent keeps the expected length within an int64.
        rejected = members.read_array("rejected", np.bool_, (1 << min(hypotheses.m, 62),))
        return EnumeratedClosure(hypotheses, guarantee, rejected)

    def _rejection_mask_of_all_subsets(self) -> Array:
        return self._is_rejected_by_mask

    def _rejects_proper_subset(self) -> bool:
        return bool(self._is_rejected_by_mask[:-1].any())

    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        # Differences of one running sum give every set's mask at once.
        masks = np.diff(np.concatenate([[0], np.cumsum(self._bits[sets.members])])[sets.offsets])
        return self._max_false_by_mask[masks].astype(np.int64), None

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        return self._max_false_by_mask[np.cumsum(self._bits[order])].astype(np.int64), None


class FisherClosure(ClosedTestingFamily):
    """Closed testing with Fisher's combination, by a shortcut that enumerates nothing.

    The bound of a set takes O(m log |S|), and an envelope O(m²).
    """

    def __init__(self, hypotheses: Hypotheses, guarantee: Guarantee) -> None:
        super().__init__(hypotheses, guarantee)
        weakest_first = hypotheses.ranking[::-1]
        with np.errstate(divide="ignore"):
            scores = -2 * np.log(np.append(hypotheses.p[weakest_first], guarantee.alpha))
        self._scores = scores[:-1]
        # The sum of s scores is chi-squared on 2s degrees of freedom.
        self._critical_values = special.chdtri(2 * np.arange(1, self.m + 1), guarantee.alpha)
        self._critical_values[0] = scores[-1]  # so that a single p = α is rejected, to the bit
        self._ranks = np.zeros(hypotheses.n, np.int64)
        self._ranks[weakest_first] = np.arange(self.m)

    def _pack(self) -> Packed:
        return {"kind": "closed-fisher"}, {}

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: SavedFileContents, time_limit: float
    ) -> ReferenceFamily:
        """Rebuild a saved family, which needs only its p-values and its level."""
        return FisherClosure(hypotheses, guarantee)

    def _rejection_mask_of_all_subsets(self) -> Array:
        """Return whether closed testing rejects each set, by bit mask, from all 2^m Fisher sums."""
        check_enumerable(self.m, "listing the rejected sets")
        # Each hypothesis doubles the table, which ends with every set's sum at its bit mask.
        totals = np.zeros(1)
        for score in self._scores[self._ranks[self._hypotheses.is_tested]]:
            totals = np.concatenate([totals, totals + score])
        # The local test compares each sum with the critical value for the set's size.
        sizes = np.bitwise_count(np.arange(len(totals)))
        rejected = totals >= np.append(np.inf, self._critical_values)[sizes]
        # Closure: a set stays rejected only if it is with any one more hypothesis too.
        for bit in range(self.m):
            halves = rejected.reshape(-1, 2, 1 << bit)
            halves[:, 0] &= halves[:, 1]
        return rejected

    def _rejects_proper_subset(self) -> bool:
        # If any proper subset is rejected, then so is the set of all but the weakest.
        strongest = self._hypotheses.ranking[:-1]
        return bool(self._max_false(FlatSets.from_single_set(strongest))[0][0] < len(strongest))

    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        ranks, max_false = self._ranks[sets.members], np.empty(len(sets), np.int64)
        for chunk in interruptible_slices(len(sets), _PASSES_PER_SET * self.m):
            offsets = sets.offsets[chunk.start : chunk.stop + 1]
            max_false[chunk] = kernels.closure.fisher_max_false(
                self._scores, self._critical_values, offsets, ranks
            )
        return max_false, None

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        ranks, is_in_set = self._ranks[order], np.zeros(self.m, bool)
        max_false, max_nulls = np.empty(len(order), np.int64), 0
        for chunk in interruptible_slices(len(order), self.m):
            max_false[chunk] = kernels.closure.fisher_max_false_of_prefixes(
                self._scores, self._critical_values, ranks[chunk], is_in_set, max_nulls
            )
            max_nulls = int(max_false[chunk][-1])
        return max_false, None


def check_enumerable(m: int, task: str) -> None:
    """Raise `InputError` if `m` hypotheses are too many to enumerate all intersections.

    `task` says what needs the enumeration, for the message.
    """
    if m > MAX_ENUMERATED:
        raise InputError(
            f"{task} takes all 2^m intersections, so m is limited to {MAX_ENUMERATED}, and here "
            f"m = {m:,}; bounds from the local tests simes, hommel, bonferroni and fisher have "
            "no limit"
        )
