"""V̄ and Ṽ, from the number of a set's members in each region.

A counter serves one group of regions. A family has one for each of its parts, since the largest
excess of a union is the largest of its parts', and its capped sum is the sum of theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._nesting import Nesting
from posthoc.hypotheses import Holders, Regions, Sets


class Counter(Protocol):
    """Computes the terms of V̄ and Ṽ from how many of a set's members lie in each region.

    With `prefixes`, `sets` holds one set, and a result has a value for each of its prefixes.
    Otherwise it has one for each set.
    """

    def excesses(self, sets: Sets, prefixes: bool) -> Array:
        """Return max_k (|S ∩ R_k| − ζ_k), or 0 if that is more."""

    def capped_sums(self, sets: Sets, prefixes: bool) -> Array:
        """Return Σ_k min(|S ∩ R_k|, ζ_k), or any number from |S| up if the sum is that large."""

    def holds(self, positions: Array) -> Array:
        """Return a mask of the positions that some region holds."""


def sizes_of(sets: Sets, prefixes: bool) -> Array:
    """Return the size of each set, or of each prefix of the one set."""
    return np.arange(1, len(sets.members) + 1) if prefixes else np.diff(sets.offsets)


def v_bar(counters: Sequence[Counter], sets: Sets, prefixes: bool) -> Array:
    """Return V̄(S) = |S| − max_k (|S ∩ R_k| − ζ_k)₊."""
    excesses = [counter.excesses(sets, prefixes) for counter in counters]
    return sizes_of(sets, prefixes) - np.max(excesses, axis=0)


def v_tilde(counters: Sequence[Counter], sets: Sets, prefixes: bool) -> Array:
    """Return Ṽ(S) = min(|S|, Σ_k min(|S ∩ R_k|, ζ_k) + |S ∖ ⋃ R_k|)."""
    is_held = np.logical_or.reduce([counter.holds(sets.members) for counter in counters])
    if prefixes:
        outside = np.cumsum(~is_held)
    else:
        outside = np.diff(np.searchsorted(np.flatnonzero(~is_held), sets.offsets))
    total = outside + sum(counter.capped_sums(sets, prefixes) for counter in counters)
    return np.minimum(total, sizes_of(sets, prefixes))


def last_of_each(running: Array, sets: Sets) -> Array:
    """Return each set's last entry of `running`, which has one for each member, or else 0."""
    found, is_filled = np.zeros(len(sets), np.int64), np.diff(sets.offsets) > 0
    found[is_filled] = running[sets.offsets[1:][is_filled] - 1]
    return found


@dataclass(frozen=True, eq=False)
class ThresholdCounter:
    """Nested regions with each ζ from `lowest` to `highest`.

    `caps` are of the hypotheses from the position `start` on, and the others are in no region.
    """

    caps: Array
    lowest: int
    highest: int
    start: int | None = None  # None if the caps are of all hypotheses

    def _caps_of(self, positions: Array) -> Array:
        if self.start is None:
            return self.caps.take(positions)
        places = positions - self.start
        is_inside = (places >= 0) & (places < len(self.caps))
        return np.where(is_inside, self.caps.take(places, mode="clip"), kernels.nested.NO_CAP)

    def excesses(self, sets: Sets, prefixes: bool) -> Array:
        caps = self._caps_of(sets.members)
        if prefixes:
            return sizes_of(sets, prefixes) - kernels.nested.curve(caps)
        return sizes_of(sets, prefixes) - kernels.nested.max_false(caps, sets.offsets)

    def capped_sums(self, sets: Sets, prefixes: bool) -> Array:
        caps = self._caps_of(sets.members)
        if prefixes:
            return kernels.counts.nested_capped_curve(caps, self.lowest, self.highest)
        return kernels.counts.nested_capped_sums(caps, sets.offsets, self.lowest, self.highest)

    def holds(self, positions: Array) -> Array:
        return self._caps_of(positions) < kernels.nested.NO_CAP


@dataclass(frozen=True, eq=False)
class RegionCounter:
    """Any regions. The arrays are those of `kernels.counts`, and `top_down` has parents first.

    In a forest, all the hypotheses of a leaf have the same entry. `entries` is then by leaf, after
    one for no leaf, and is small enough to stay in the cache.
    """

    entries: Holders
    parent: Array
    zetas: Array
    top_down: Array
    leaf: Array | None = None

    @classmethod
    def of(cls, regions: Regions, zetas: Array, n: int) -> "RegionCounter":
        """Make the counter of any regions over `n` hypotheses.

        Regions that start at the same place of `members` are nested, and become a chain.
        """
        order = np.lexsort((regions.stop, regions.start))
        start, stop = regions.start[order], regions.stop[order]
        has_parent = np.diff(start, append=-1) == 0
        parent = np.where(has_parent, np.arange(1, len(order) + 1), -1).astype(np.int32)
        # Each region lists only the members that it adds to the one before it in its chain.
        added_from = np.where(np.roll(has_parent, 1), np.roll(stop, 1), start)
        entries = Regions(regions.members, added_from, stop).inverted(n)
        return cls(entries, parent, zetas[order], np.arange(len(order))[::-1].copy())

    @classmethod
    def of_forest(cls, nesting: Nesting, zetas: Array) -> "RegionCounter":
        """Make the counter of a forest. Equal regions each count in Ṽ, so they become a chain."""
        twin, parent = nesting.twin, nesting.parent.copy()
        depth_order = np.zeros(len(twin), np.int64)
        depth_order[nesting.nodes] = np.arange(len(nesting.nodes))
        filled = np.flatnonzero(twin >= 0)
        # Each node comes after its parent, and after the regions that equal it.
        top_down = filled[np.lexsort((-filled, depth_order[twin[filled]]))]
        is_first_twin = np.diff(twin[top_down], prepend=-1) != 0
        # The first of equal regions hangs from their parent, and each other from the one before.
        above = np.where(is_first_twin, nesting.parent[twin[top_down]], np.roll(top_down, 1))
        parent[top_down] = above
        entries = Holders(
            np.arange(len(twin), dtype=np.int32), np.append(0, np.arange(len(twin) + 1))
        )
        return cls(entries, parent, zetas, top_down, nesting.leaf)

    def _keys(self, positions: Array) -> Array:
        """Return where `entries` has each of these hypotheses."""
        return (
            positions if self.leaf is None else np.add(self.leaf.take(positions), 1, dtype=np.int64)
        )

    @cached_property
    def _least_above(self) -> Array:
        return kernels.counts.least_above(self.parent, self.zetas, self.top_down)

    @cached_property
    def _is_held(self) -> Array:
        return self.entries.counts > 0 if self.leaf is None else self.leaf >= 0

    def excesses(self, sets: Sets, prefixes: bool) -> Array:
        keys, (entries, first) = self._keys(sets.members), self.entries
        running = kernels.counts.excesses(
            keys, sets.offsets, entries, first, self.parent, self.zetas, self._least_above
        )
        return running if prefixes else last_of_each(running, sets)

    def capped_sums(self, sets: Sets, prefixes: bool) -> Array:
        keys, (entries, first) = self._keys(sets.members), self.entries
        running = kernels.counts.capped_sums(
            keys, sets.offsets, entries, first, self.parent, self.zetas
        )
        return running if prefixes else last_of_each(running, sets)

    def holds(self, positions: Array) -> Array:
        return self._is_held.take(positions)


def counter_of(regions: Regions, zetas: Array, n: int) -> RegionCounter:
    """Return the smallest counter of these regions over `n` hypotheses."""
    nesting = Nesting.find(regions, n)
    if nesting is None:
        return RegionCounter.of(regions, zetas, n)
    return RegionCounter.of_forest(nesting, zetas)
