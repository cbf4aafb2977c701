"""Draws whose p-values are at hand: those that a user has stored, and those of a sampler."""

import itertools
import zlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from posthoc import kernels
from posthoc._checks import as_floats
from posthoc._errors import InputError
from posthoc._parallel import in_order
from posthoc._types import Array
from posthoc.calibration._nulls import MAX_EXACT, NullDraws, bin_count, ignore_progress
from posthoc.calibration._tasks import Collect, Found, Locate, Located
from posthoc.hypotheses import Hypotheses
from posthoc.stats import Bins, RepeatCheck, Sampler, Stored, block_slices

_SAMPLED_BATCH = 1 << 20
_SAMPLED_KEPT = 1 << 24

Result = TypeVar("Result")


class ExplicitDraws(NullDraws):
    """Draws whose p-values are at hand, block by block, and need no screen."""

    def __init__(self, m: int, size: int, seed: int | None, n_jobs: int = 1) -> None:
        self.size, self.seed, self.room, self._n_jobs = size, seed, MAX_EXACT, n_jobs
        self.bins = Bins.of_pvalues(bin_count(m, size))

    @abstractmethod
    def _blocks(self, rows: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks that cover the rising `rows` and `columns`: a run of rows, and columns."""

    @abstractmethod
    def _values(self, rows: Array, columns: Array) -> Array:
        """Return the p-values of one block, as rows × columns."""

    def _binned(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return the p-values of one block, and their bins."""
        p = self._values(rows, columns)
        bins = np.empty(p.shape, np.uint16)
        kernels.screen.bin_pvalues(p, len(self.bins.lowest), bins)
        return p, bins

    def _on_blocks(
        self, work: Callable[[slice, Array], Result], rows: Array, columns: Array
    ) -> Iterator[Result]:
        blocks = self._blocks(rows, columns) if len(columns) else iter(())
        if self._n_jobs == 1:  # a user's sampler is never called from another thread
            return itertools.starmap(work, blocks)
        return in_order(lambda block: work(*block), blocks, self._n_jobs)

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        rows, total = np.arange(self.size), np.zeros((self.size, len(self.bins.lowest)), np.int32)

        def count(span: slice, some: Array) -> tuple[slice, Array, int]:
            bins, counts = self._binned(rows[span], some)[1], np.zeros_like(total[span])
            kernels.screen.count(bins, counts)
            return span, counts, bins.size

        done = 0
        for span, counts, cells in self._on_blocks(count, rows, columns):
            total[span] += counts
            advance((done + cells) // self.size - done // self.size)
            done += cells
        return total

    def collect(self, columns: Array, task: Collect) -> Iterable[Found]:
        def find(span: slice, some: Array) -> Found:
            (p, bins), skipped = self._binned(task.rows[span], some), np.zeros_like(task.rows)
            i, j = kernels.screen.within(bins, task.first[span], task.last[span], skipped[span])
            return i + span.start, p[i, j], skipped

        return self._on_blocks(find, task.rows, columns)

    def locate(self, columns: Array, task: Locate) -> Iterable[Located]:
        def find(span: slice, some: Array) -> Located:
            p, bins = self._binned(task.rows[span], some)
            i, j, bins = kernels.screen.up_to(bins, task.last[span])
            return i + span.start, some[j].astype(np.int32), p[i, j] if task.exact else bins

        return self._on_blocks(find, task.rows, columns)


class StoredDraws(ExplicitDraws):
    """The observed p-values, and then the rows that the user has stored."""

    def __init__(self, stored: Stored, hypotheses: Hypotheses, n_jobs: int) -> None:
        super().__init__(hypotheses.m, stored.size, None, n_jobs)
        self._stored, self._observed = stored, hypotheses.p
        self._distinct_observed = np.unique(hypotheses.p)
        self.ties = int(np.count_nonzero(stored.rows < 0))

    def _blocks(self, rows: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
        for span, part in block_slices(self._stored.values, len(rows), len(columns)):
            yield span, columns[part]

    def _values(self, rows: Array, columns: Array) -> Array:
        """Return the p-values of one block, as rows × columns.

        With a tolerance, a stored value just above an observed one is lowered to it, so they tie.
        """
        places, p = self._stored.rows[rows], np.empty((len(rows), len(columns)))
        kernels.screen.take_pvalues(self._stored.values, np.maximum(places, 0), columns, p)
        if self._stored.tolerance is not None:
            (relative, absolute), seen = self._stored.tolerance, self._distinct_observed
            nearest = seen[
                np.minimum(np.searchsorted(seen, (p - absolute) / (1 + relative)), len(seen) - 1)
            ]
            p = np.where(nearest * (1 + relative) + absolute >= p, np.minimum(nearest, p), p)
        if (places < 0).any():
            p[places < 0] = self._observed[columns]
        return p


class SampledDraws(ExplicitDraws):
    """Draws from a sampler. Batches that do not fit in memory are drawn again from their seed."""

    def __init__(self, sampler: Sampler, hypotheses: Hypotheses, size: int, seed: int) -> None:
        super().__init__(hypotheses.m, size, seed)
        self._sampler, self._hypotheses = sampler, hypotheses
        step = max(1, _SAMPLED_BATCH // hypotheses.n)
        self._starts = np.array([0, *range(1, size, step), size])  # of the batches
        self._kept = {0: hypotheses.p[None]}
        self._checksums: dict[int, int] = {}
        self._repeats = RepeatCheck(hypotheses, len(self._starts) - 2)

    def _draw(self, start: int, stop: int) -> Array:
        """Return the batch of the draws `start:stop`, as draws × hypotheses."""
        if start in self._kept:
            return self._kept[start]
        rng = np.random.default_rng([self.seed or 0, start])
        p = as_floats(self._sampler(rng, stop - start), "the sampler's result")
        shape = (stop - start, self._hypotheses.n)
        if p.shape != shape:
            raise InputError(f"sampler(rng, {shape[0]}) must give shape {shape}; got {p.shape}")
        if not ((p >= 0) & (p <= 1))[:, self._hypotheses.tested].all():
            raise InputError("sampler must give p-values in [0, 1], with none missing")
        if start not in self._checksums:
            self._repeats.add(p)
        checksum = zlib.crc32(p.data)
        if self._checksums.setdefault(start, checksum) != checksum:
            raise InputError(
                "sampler must take all its randomness from the rng it is given. For p-values that "
                "are already computed, use stored_null"
            )
        if stop * shape[1] <= _SAMPLED_KEPT:
            self._kept[start] = p
        return p

    def _blocks(self, rows: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
        ends = np.unique(np.searchsorted(rows, self._starts)).tolist()
        return ((slice(start, stop), columns) for start, stop in itertools.pairwise(ends))

    def _values(self, rows: Array, columns: Array) -> Array:
        batch = np.searchsorted(self._starts, rows[0], side="right")
        start, stop = self._starts[batch - 1 : batch + 1].tolist()
        return self._draw(start, stop)[rows - start].take(columns, axis=1)
