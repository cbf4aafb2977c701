"""The B draws of the null, offered as histograms and tails. No B × m array is made."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from posthoc._types import Array
from posthoc.calibration._cluster import Cluster
from posthoc.calibration._tasks import Collect, Count, Found, Locate, Located
from posthoc.calibration._threads import Threads
from posthoc.stats import Bins, Permuted

if TYPE_CHECKING:
    from distributed import Client

_MAX_BINS = 1024
_MAX_CELLS = 5 << 20  # of one histogram
MAX_EXACT = 1 << 22


Tails = tuple[Array, Array, Array]  # an index into the rows, a rank in that row, and its p-value


def ignore_progress(done: int) -> None:
    """Report no progress."""


def _ranked(found: Iterable[Found], which: Array) -> Tails:
    """Rank the p-values within each of the rows `which`."""
    owners, values, counts = zip(*found, strict=True)
    owner, p, skipped = np.concatenate(owners), np.concatenate(values), np.sum(counts, axis=0)
    del owners, values
    sizes = np.bincount(owner, minlength=len(which))
    starts, p = np.cumsum(sizes) - sizes, p[np.argsort(owner, kind="stable")]
    for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
        p[start : start + size].sort()
    return np.repeat(which, sizes), np.arange(1, len(p) + 1) + np.repeat(skipped - starts, sizes), p


class RankedDraws(ABC):
    """The sorted p-values of each draw, as `Pivots` reads them. The first is the observed data."""

    size: int
    bins: Bins
    seed: int | None
    ties: int = 1  # draws that equal the observed data, whatever the data
    complete: bool = False  # the draws are the whole group

    @abstractmethod
    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        """Count each draw's p-values in these rising columns by bin, as draws × bins."""

    @abstractmethod
    def between(
        self, columns: Array, histogram: Array, rows: Array, low: Array, high: Array
    ) -> Iterator[Tails]:
        """Yield the exact p-values of each of the rising `rows` from its `low` to its `high`, with
        their ranks. Others, whose ranks are not sure, may come along as infinite.

        They come in batches, whose size the `histogram` of these columns bounds.
        """


class NullDraws(RankedDraws):
    """The draws of one test, in which each p-value belongs to a hypothesis."""

    room: int  # for exact p-values at once

    @abstractmethod
    def collect(self, columns: Array, task: Collect) -> Iterable[Found]:
        """Yield, in parts, the exact p-values that the task asks for in these columns."""

    @abstractmethod
    def locate(self, columns: Array, task: Locate) -> Iterable[Located]:
        """Yield what the task finds in these columns, in parts."""

    def between(
        self, columns: Array, histogram: Array, rows: Array, low: Array, high: Array
    ) -> Iterator[Tails]:
        first = np.searchsorted(self.bins.highest[1:], low) + 1
        last = np.searchsorted(self.bins.lowest, high, side="right") - 1
        seen, each = np.cumsum(histogram[rows], axis=1), np.arange(len(rows))
        batch = np.cumsum(seen[each, last] - seen[each, first - 1] + seen[:, 0]) // self.room
        for which in np.split(each, np.flatnonzero(np.diff(batch)) + 1):
            window = first[which].astype(np.uint16), last[which].astype(np.uint16)
            owner, k, p = _ranked(self.collect(columns, Collect(rows[which], *window)), which)
            p[(p < low[owner]) | (p > high[owner])] = np.inf
            yield owner, k, p
            del owner, k, p  # or two batches would be held at once

    def smallest(self, columns: Array, k: int) -> Array:
        """Return the k smallest p-values of each draw, sorted, as draws × k."""
        histogram, rows = self.histogram(columns), np.arange(self.size)
        sure = np.cumsum(histogram[:, 1:], axis=1) >= k
        high = np.where(sure[:, -1], self.bins.highest[1 + sure.argmax(axis=1)], 1.0)
        found = self.between(columns, histogram, rows, np.zeros(self.size), high)
        return np.concatenate([p[ranks <= k] for _, ranks, p in found]).reshape(-1, k)


def bin_count(m: int, size: int) -> int:
    """Return the number of bins for a histogram of m hypotheses under `size` draws."""
    return max(
        64, min(_MAX_BINS, m // 2, max(_MAX_CELLS // size, min(512, 4 * _MAX_CELLS // size)))
    )


class PermutedDraws(NullDraws):
    """The draws of a test on a data matrix, computed on threads or on a Dask cluster."""

    def __init__(
        self, null: Permuted, m: int, draws: Array, n_jobs: int, client: "Client | None"
    ) -> None:
        self.size = len(draws)
        self.ties = null.group.ties_with_identity(draws)
        # Small beside the matrix, yet enough that reading it again costs less than the p-values.
        self.room = min(max(math.prod(null.matrix.shape) // 64, 1 << 17), MAX_EXACT)
        screen = null.screen(draws)
        self.bins = screen.set_bins(bin_count(m, self.size))
        self._runner = (
            Threads(screen, null.matrix, n_jobs)
            if client is None
            else Cluster(screen, null.matrix, client)
        )

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        n_bins = len(self.bins.lowest)
        if len(columns) == 0:
            return np.zeros((self.size, n_bins), np.int32)
        parts = self._runner.run(Count(n_bins), columns, advance)
        total = np.require(next(parts), requirements="W")
        for part in parts:
            total += part
        return total

    def collect(self, columns: Array, task: Collect) -> Iterable[Found]:
        return self._runner.run(task, columns, ignore_progress)

    def locate(self, columns: Array, task: Locate) -> Iterable[Located]:
        return itertools.chain.from_iterable(self._runner.run(task, columns, ignore_progress))


class JointDraws(NullDraws):
    """The draws of several contrasts, presented as those of one test.

    Contrasts differ in their degrees of freedom, and so in their bins. Each bin of each contrast
    goes whole into a bin of the first contrast, which is widened to hold it.
    """

    def __init__(self, parts: Sequence[NullDraws], spans: Iterable[slice]) -> None:
        self._parts, self._spans = parts, list(spans)
        self.size, self.room = parts[0].size, min(part.room for part in parts)
        self.ties = min(part.ties for part in parts)
        # For each part, the common bin of each of its own.
        self.bins, self._places = parts[0].bins.widened_to_hold([part.bins for part in parts])

    def _shares(self, columns: Array) -> Iterable[tuple[NullDraws, Array, Array, int]]:
        """Yield each part that has some of these columns, its own numbers for them, the common bin
        of each of its bins, and its first column.
        """
        for part, span, places in zip(self._parts, self._spans, self._places, strict=True):
            own = columns[slice(*np.searchsorted(columns, [span.start, span.stop]))]
            if len(own):
                yield part, own - span.start, places, span.start

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        total = np.zeros((self.size, len(self.bins.lowest)), np.int32)
        for part, own, places, _ in self._shares(columns):
            counts = part.histogram(own, advance)
            filled, starts = np.unique(places, return_index=True)
            if len(filled) == total.shape[1] == len(places):
                total += counts
            else:
                total[:, filled] += np.add.reduceat(counts, starts, axis=1, dtype=np.int32)
        return total

    def collect(self, columns: Array, task: Collect) -> Iterable[Found]:
        for part, own, places, _ in self._shares(columns):
            first = np.searchsorted(places, task.first).astype(np.uint16)
            last = (np.searchsorted(places, task.last, side="right") - 1).astype(np.uint16)
            yield from part.collect(own, Collect(task.rows, first, last))

    def locate(self, columns: Array, task: Locate) -> Iterable[Located]:
        for part, own, places, start in self._shares(columns):
            last = (np.searchsorted(places, task.last, side="right") - 1).astype(np.uint16)
            for i, j, values in part.locate(own, Locate(task.rows, last, task.exact)):
                yield i, j + start, values if task.exact else places[values]
