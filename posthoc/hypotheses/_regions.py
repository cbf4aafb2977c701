"""Regions in compact form."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.hypotheses._packing import Members, check, plain_labels, positions_in, restored_labels


class Holders(NamedTuple):
    """The reverse index of some regions: hypothesis i is in `regions[first[i]:first[i + 1]]`."""

    regions: Array
    first: Array

    @property
    def counts(self) -> Array:
        """The number of regions that hold each hypothesis."""
        return np.diff(self.first)


@dataclass(frozen=True, eq=False)
class Regions:
    """Region k holds the tested positions `members[start[k]:stop[k]]`.

    Regions may share stretches of `members`, so intervals and nested sets take O(m + K) memory.
    """

    members: Array
    start: Array
    stop: Array
    names: list[Any] | None = None

    @classmethod
    def of_sizes(cls, members: Array, sizes: Array) -> "Regions":
        """Make regions of these sizes from their members, one region after another."""
        stop = np.cumsum(sizes)
        return cls(members, stop - sizes, stop)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, k: int) -> Array:
        return self.members[self.start[k] : self.stop[k]]

    @property
    def sizes(self) -> Array:
        return self.stop - self.start

    def take(self, which: Array) -> "Regions":
        return Regions(self.members, self.start[which], self.stop[which])

    def flat(self) -> Array:
        """Return the members of every region in one array, one region after another."""
        return self.members[kernels.sets.expand(self.start, self.stop)]

    def inverted(self, n: int) -> "Holders":
        """Return the regions that hold each of `n` hypotheses, in rising order."""
        order, first = kernels.sets.counting_order(self.flat(), n)
        numbers = np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)
        return Holders(numbers[order], first)

    def maximal(self, n: int) -> "Regions":
        """Return the distinct non-empty regions that lie in no other, over `n` hypotheses."""
        is_kept = kernels.regions.maximal(self.members, self.start, self.stop, *self.inverted(n))
        kept = self.take(np.flatnonzero(is_kept))
        return Regions.of_sizes(kept.flat(), kept.sizes)

    def joined(self, other: "Regions") -> "Regions":
        shift = len(self.members)
        return Regions(
            np.concatenate([self.members, other.members]),
            np.concatenate([self.start, other.start + shift]),
            np.concatenate([self.stop, other.stop + shift]),
        )

    def pack(self) -> dict[str, Any]:
        names = {} if self.names is None else {"names": plain_labels(self.names)}
        return {"members": self.members, "start": self.start, "stop": self.stop, **names}

    @classmethod
    def unpack(cls, saved: Members, n: int) -> "Regions":
        members = positions_in(saved, "members", None, n)
        start = positions_in(saved, "start", None, len(members) + 1)
        stop = positions_in(saved, "stop", len(start), len(members) + 1)
        names = restored_labels(saved.listed("names")) if "names" in saved else None
        check((start <= stop).all() and (names is None or len(names) == len(start)), "the regions")
        return cls(members, start, stop, names)
