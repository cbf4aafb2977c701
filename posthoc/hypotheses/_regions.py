"""Regions in compact form."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.hypotheses._packing import (
    SavedFileContents,
    check_saved_value,
    labels_from_json,
    labels_to_json,
    read_checked_positions,
)


class RegionsByHypothesis(NamedTuple):
    """The regions that hold each hypothesis: i is in `regions[offsets[i]:offsets[i + 1]]`."""

    regions: Array
    offsets: Array

    @property
    def n_regions_per_hypothesis(self) -> Array:
        """The number of regions that hold each hypothesis."""
        return np.diff(self.offsets)


@dataclass(frozen=True, eq=False)
class Regions:
    """Sets of tested hypotheses, of which the k-th has the positions `members[start[k]:stop[k]]`.

    Regions may share stretches of `members`, so intervals and nested sets take O(m + K) memory.
    """

    members: Array
    start: Array
    stop: Array
    names: list[Any] | None = None

    @classmethod
    def from_sizes(cls, members: Array, sizes: Array) -> "Regions":
        """Make regions of these sizes from their members, one region after another."""
        stop = np.cumsum(sizes)
        return cls(members, stop - sizes, stop)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, k: int) -> Array:
        return self.members[self.start[k] : self.stop[k]]

    @property
    def sizes(self) -> Array:
        """The number of members of each region."""
        return self.stop - self.start

    def take(self, which: Array) -> "Regions":
        """Return the regions at these indices, without their names."""
        return Regions(self.members, self.start[which], self.stop[which])

    def concatenated_members(self) -> Array:
        """Return the members of every region in one array, one region after another."""
        return self.members[kernels.sets.concatenate_ranges(self.start, self.stop)]

    def regions_by_hypothesis(self, n: int) -> "RegionsByHypothesis":
        """Return the regions that hold each of `n` hypotheses, in rising order."""
        order, first = kernels.sets.counting_sort_order_and_starts(self.concatenated_members(), n)
        numbers = np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)
        return RegionsByHypothesis(numbers[order], first)

    def maximal_regions(self, n: int) -> "Regions":
        """Return the distinct non-empty regions that lie within no other region.

        `n` is the number of hypotheses.
        """
        is_kept = kernels.regions.maximal_region_mask(
            self.members, self.start, self.stop, *self.regions_by_hypothesis(n)
        )
        kept = self.take(np.flatnonzero(is_kept))
        return Regions.from_sizes(kept.concatenated_members(), kept.sizes)

    def concatenate(self, other: "Regions") -> "Regions":
        """Return these regions followed by the `other` ones, without their names."""
        shift = len(self.members)
        return Regions(
            np.concatenate([self.members, other.members]),
            np.concatenate([self.start, other.start + shift]),
            np.concatenate([self.stop, other.stop + shift]),
        )

    def pack(self) -> dict[str, Any]:
        """Return the arrays and the names under which the regions are saved."""
        names = {} if self.names is None else {"names": labels_to_json(self.names)}
        return {"members": self.members, "start": self.start, "stop": self.stop, **names}

    @classmethod
    def unpack(cls, saved: SavedFileContents, n: int) -> "Regions":
        """Rebuild and check regions over `n` hypotheses from a saved file."""
        members = read_checked_positions(saved, "members", None, n)
        start = read_checked_positions(saved, "start", None, len(members) + 1)
        stop = read_checked_positions(saved, "stop", len(start), len(members) + 1)
        names = labels_from_json(saved.read_json("names")) if "names" in saved else None
        check_saved_value(
            (start <= stop).all() and (names is None or len(names) == len(start)), "the regions"
        )
        return cls(members, start, stop, names)
