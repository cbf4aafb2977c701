"""The quick bounds V̄ and Ṽ on true nulls, from the number of a set's members in each region.

A counter serves one group of regions, and a family has one for each of its parts. That is enough,
because V̄ needs only a maximum over the regions and Ṽ only a sum, and both can be taken part by
part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._nesting import RegionHierarchy
from posthoc.hypotheses import FlatSets, Regions, RegionsByHypothesis


class RegionMemberCounter(Protocol):
    """An object that counts how many members of a set lie in each region of a family.

    Its methods give the terms of two quick bounds on true nulls: that from the best single region,
    and that from a sum over regions. With `by_prefix`, `sets` holds one set, and a result has a
    value for each of its prefixes. Otherwise it has one for each set.
    """

    def largest_excesses_over_zeta(self, sets: FlatSets, by_prefix: bool) -> Array:
        """Return the most discoveries that one region proves in each set S.

        That is max_k (|S ∩ R_k| − ζ_k), or 0, where region R_k holds at most ζ_k true nulls.
        """

    def sums_of_capped_counts(self, sets: FlatSets, by_prefix: bool) -> Array:
        """Return Σ_k min(|S ∩ R_k|, ζ_k) for each set S, where R_k holds at most ζ_k true nulls.

        A sum of |S| or more may be given as any number from |S| up.
        """

    def is_in_any_region(self, positions: Array) -> Array:
        """Return a mask of the positions that some region holds."""


def set_or_prefix_sizes(sets: FlatSets, by_prefix: bool) -> Array:
    """Return the size of each set, or of each prefix of the one set."""
    return np.arange(1, len(sets.members) + 1) if by_prefix else np.diff(sets.offsets)


def max_false_by_best_region(
    counters: Sequence[RegionMemberCounter], sets: FlatSets, by_prefix: bool
) -> Array:
    """Return the bound on each set's true nulls from its best single region.

    That is V̄(S) = |S| − max_k (|S ∩ R_k| − ζ_k)₊. With `by_prefix`, `sets` holds one set, and each
    of its prefixes gets a bound.
    """
    excesses = [counter.largest_excesses_over_zeta(sets, by_prefix) for counter in counters]
    return set_or_prefix_sizes(sets, by_prefix) - np.max(excesses, axis=0)


def max_false_by_region_sum(
    counters: Sequence[RegionMemberCounter], sets: FlatSets, by_prefix: bool
) -> Array:
    """Return the bound on each set's true nulls from a sum over all regions.

    That is Ṽ(S) = min(|S|, Σ_k min(|S ∩ R_k|, ζ_k) + |S ∖ ⋃ R_k|). With `by_prefix`, `sets` holds
    one set, and each of its prefixes gets a bound.
    """
    is_covered = np.logical_or.reduce(
        [counter.is_in_any_region(sets.members) for counter in counters]
    )
    if by_prefix:
        n_outside = np.cumsum(~is_covered)
    else:
        n_outside = np.diff(np.searchsorted(np.flatnonzero(~is_covered), sets.offsets))
    total = n_outside + sum(counter.sums_of_capped_counts(sets, by_prefix) for counter in counters)
    return np.minimum(total, set_or_prefix_sizes(sets, by_prefix))


def last_value_of_each_set(running: Array, sets: FlatSets) -> Array:
    """Return the value of `running` at each set's last member, or 0 for an empty set.

    `running` has the shape of `sets.members`.
    """
    last, has_members = np.zeros(len(sets), np.int64), np.diff(sets.offsets) > 0
    last[has_members] = running[sets.offsets[1:][has_members] - 1]
    return last


@dataclass(frozen=True, eq=False)
class NestedRegionMemberCounter:
    """A counter of a set's members in nested regions, such as those under rising thresholds.

    There is one region for each limit ζ on true nulls from `min_zeta` to `max_zeta`. `caps[i]` is
    the least ζ among the regions that hold the hypothesis at position `start` + i. Hypotheses that
    `caps` does not cover are in no region.
    """

    caps: Array
    min_zeta: int
    max_zeta: int
    start: int | None = None  # None if the caps are of all hypotheses

    def _least_zetas_at_positions(self, positions: Array) -> Array:
        """Return the least ζ of the regions that hold each position, or `NO_CAP` if none does."""
        if self.start is None:
            return self.caps.take(positions)
        places = positions - self.start
        is_inside = (places >= 0) & (places < len(self.caps))
        return np.where(is_inside, self.caps.take(places, mode="clip"), kernels.nested.NO_CAP)

    def largest_excesses_over_zeta(self, sets: FlatSets, by_prefix: bool) -> Array:
        caps = self._least_zetas_at_positions(sets.members)
        if by_prefix:
            return set_or_prefix_sizes(sets, by_prefix) - kernels.nested.max_false_of_prefixes(caps)
        return set_or_prefix_sizes(sets, by_prefix) - kernels.nested.max_false(caps, sets.offsets)

    def sums_of_capped_counts(self, sets: FlatSets, by_prefix: bool) -> Array:
        caps = self._least_zetas_at_positions(sets.members)
        if by_prefix:
            return kernels.counts.nested_running_sum_of_capped_counts(
                caps, self.min_zeta, self.max_zeta
            )
        return kernels.counts.nested_sum_of_capped_counts(
            caps, sets.offsets, self.min_zeta, self.max_zeta
        )

    def is_in_any_region(self, positions: Array) -> Array:
        return self._least_zetas_at_positions(positions) < kernels.nested.NO_CAP


@dataclass(frozen=True, eq=False)
class GeneralRegionMemberCounter:
    """A counter of a set's members in regions of any shape.

    A hypothesis is in the regions that `entries` lists for it, and in all their ancestors. `parent`
    has, for each region, a region that contains it and inherits its members, or -1 if none is
    linked. `top_down` lists the regions, each after its parent.

    If the regions form a forest, `leaf` has the smallest region of each hypothesis. `entries` is
    then indexed by leaf + 1 instead of by hypothesis, which keeps it small enough for the cache.
    """

    entries: RegionsByHypothesis
    parent: Array
    zetas: Array
    top_down: Array
    leaf: Array | None = None

    @classmethod
    def from_regions(cls, regions: Regions, zetas: Array, n: int) -> "GeneralRegionMemberCounter":
        """Make the counter of any regions over `n` hypotheses.

        Regions that start at the same place of `members` are nested, and become a chain.
        """
        order = np.lexsort((regions.stop, regions.start))
        start, stop = regions.start[order], regions.stop[order]
        # In this order, a region's parent is the next one if that has the same start.
        has_parent = np.diff(start, append=-1) == 0
        parent = np.where(has_parent, np.arange(1, len(order) + 1), -1).astype(np.int32)
        # Each region lists only the members that it adds to the one before it in its chain.
        added_from = np.where(np.roll(has_parent, 1), np.roll(stop, 1), start)
        entries = Regions(regions.members, added_from, stop).regions_by_hypothesis(n)
        return cls(entries, parent, zetas[order], np.arange(len(order))[::-1].copy())

    @classmethod
    def from_forest(cls, nesting: RegionHierarchy, zetas: Array) -> "GeneralRegionMemberCounter":
        """Make the counter for regions that are pairwise nested or disjoint.

        Equal regions are chained as parent and child, since each counts in the sum over regions.
        """
        twin, parent = nesting.first_equal_region, nesting.parent.copy()
        depth_order = np.zeros(len(twin), np.int64)
        depth_order[nesting.nodes] = np.arange(len(nesting.nodes))
        non_empty = np.flatnonzero(twin >= 0)
        # Each node comes after its parent, and after the regions that equal it.
        top_down = non_empty[np.lexsort((-non_empty, depth_order[twin[non_empty]]))]
        is_first_twin = np.diff(twin[top_down], prepend=-1) != 0
        # The first of equal regions hangs from their parent, and each other from the one before.
        above = np.where(is_first_twin, nesting.parent[twin[top_down]], np.roll(top_down, 1))
        parent[top_down] = above
        # Entry 0, for no leaf, is empty, and entry k + 1 lists region k alone.
        entries = RegionsByHypothesis(
            np.arange(len(twin), dtype=np.int32), np.append(0, np.arange(len(twin) + 1))
        )
        return cls(entries, parent, zetas, top_down, nesting.leaf)

    def _entry_indices_of_hypotheses(self, positions: Array) -> Array:
        """Return the index in `entries` of each hypothesis: its position, or its leaf + 1."""
        return (
            positions if self.leaf is None else np.add(self.leaf.take(positions), 1, dtype=np.int64)
        )

    @cached_property
    def _least_zeta_up_to_root(self) -> Array:
        """For each region, the least ζ among itself and its ancestors."""
        return kernels.counts.least_zeta_up_to_root(self.parent, self.zetas, self.top_down)

    @cached_property
    def _covered_hypothesis_mask(self) -> Array:
        """A mask of the hypotheses that some region holds."""
        return self.entries.n_regions_per_hypothesis > 0 if self.leaf is None else self.leaf >= 0

    def largest_excesses_over_zeta(self, sets: FlatSets, by_prefix: bool) -> Array:
        keys, (entries, first) = self._entry_indices_of_hypotheses(sets.members), self.entries
        running = kernels.counts.running_max_excess_over_zeta(
            keys, sets.offsets, entries, first, self.parent, self.zetas, self._least_zeta_up_to_root
        )
        return running if by_prefix else last_value_of_each_set(running, sets)

    def sums_of_capped_counts(self, sets: FlatSets, by_prefix: bool) -> Array:
        keys, (entries, first) = self._entry_indices_of_hypotheses(sets.members), self.entries
        running = kernels.counts.running_sum_of_capped_counts(
            keys, sets.offsets, entries, first, self.parent, self.zetas
        )
        return running if by_prefix else last_value_of_each_set(running, sets)

    def is_in_any_region(self, positions: Array) -> Array:
        return self._covered_hypothesis_mask.take(positions)


def make_region_counter(regions: Regions, zetas: Array, n: int) -> GeneralRegionMemberCounter:
    """Return a counter of a set's members in these regions, over `n` hypotheses.

    If the regions are pairwise nested or disjoint, the counter uses that to save memory.
    """
    nesting = RegionHierarchy.from_regions_if_forest(regions, n)
    if nesting is None:
        return GeneralRegionMemberCounter.from_regions(regions, zetas, n)
    return GeneralRegionMemberCounter.from_forest(nesting, zetas)
