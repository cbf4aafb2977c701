"""Null draws that come as p-values: those that a user has stored, and those of a sampler."""

import itertools
import zlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from posthoc import kernels
from posthoc._checks import as_floats
from posthoc._errors import InputError
from posthoc._parallel import map_on_threads_in_order
from posthoc._types import Array
from posthoc.calibration._nulls import (
    MAX_EXACT_PVALUES,
    NullDraws,
    choose_bin_count,
    ignore_progress,
)
from posthoc.calibration._tasks import (
    CollectedPValues,
    CollectPValuesTask,
    LocatedPValues,
    LocatePValuesTask,
)
from posthoc.hypotheses import Hypotheses
from posthoc.stats import NullSampler, PValueBins, RepeatedDrawsCheck, StoredNull, submatrix_slices

_SAMPLER_BATCH_VALUES = 1 << 20  # p-values that are asked of a sampler at once
_MAX_CACHED_VALUES = 1 << 24  # sampled p-values that are kept, and so not drawn again

Result = TypeVar("Result")


class StoredOrSampledDraws(NullDraws):
    """The base of the null draws that come as ready p-values, stored or from a sampler.

    They are read in blocks of draws × hypotheses, and no data matrix is needed.
    """

    def __init__(self, m: int, size: int, seed: int | None, n_jobs: int = 1) -> None:
        self.size, self.seed, self.max_exact_pvalues, self._n_jobs = (
            size,
            seed,
            MAX_EXACT_PVALUES,
            n_jobs,
        )
        self.bins = PValueBins.for_exact_pvalues(choose_bin_count(m, size))

    @abstractmethod
    def _split_into_submatrices(self, rows: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks that cover the sorted `rows` (draws) and `columns` (hypotheses).

        Each block is a slice of `rows`, and some of the `columns`.
        """

    @abstractmethod
    def _submatrix_pvalues(self, rows: Array, columns: Array) -> Array:
        """Return the p-values (rows × columns) of the hypotheses `columns` in draws `rows`."""

    def _submatrix_pvalues_and_bins(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return the p-values of the hypotheses `columns` in the draws `rows`, and their bins."""
        p = self._submatrix_pvalues(rows, columns)
        bins = np.empty(p.shape, np.uint16)
        kernels.screen.bin_pvalues(p, len(self.bins.lowest), bins)
        return p, bins

    def _map_over_submatrices(
        self, work: Callable[[slice, Array], Result], rows: Array, columns: Array
    ) -> Iterator[Result]:
        """Split these draws and hypotheses into blocks, and yield the result of `work` on each.

        `work` gets a slice of `rows`, and some of the `columns`. The results come in order.
        """
        blocks = self._split_into_submatrices(rows, columns) if len(columns) else iter(())
        if self._n_jobs == 1:  # a user's sampler is never called from another thread
            return itertools.starmap(work, blocks)
        return map_on_threads_in_order(lambda block: work(*block), blocks, self._n_jobs)

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        rows, total = np.arange(self.size), np.zeros((self.size, len(self.bins.lowest)), np.int32)

        def histogram_of_submatrix(span: slice, block_columns: Array) -> tuple[slice, Array, int]:
            """Return the block's slice of draws, its histogram, and its number of p-values."""
            bins, counts = (
                self._submatrix_pvalues_and_bins(rows[span], block_columns)[1],
                np.zeros_like(total[span]),
            )
            kernels.screen.add_to_histograms(bins, counts)
            return span, counts, bins.size

        n_done = 0
        for span, counts, n_values in self._map_over_submatrices(
            histogram_of_submatrix, rows, columns
        ):
            total[span] += counts
            # Progress is counted in hypotheses, each of which has a p-value in every draw.
            advance((n_done + n_values) // self.size - n_done // self.size)
            n_done += n_values
        return total

    def collect_exact_pvalues(
        self, columns: Array, task: CollectPValuesTask
    ) -> Iterable[CollectedPValues]:
        def collect_pvalues_in_submatrix(span: slice, block_columns: Array) -> CollectedPValues:
            """Return the block's exact p-values in the bins that the task asks for."""
            (p, bins), skipped = (
                self._submatrix_pvalues_and_bins(task.rows[span], block_columns),
                np.zeros_like(task.rows),
            )
            i, j = kernels.screen.indices_in_bin_range(
                bins, task.first[span], task.last[span], skipped[span]
            )
            return i + span.start, p[i, j], skipped

        return self._map_over_submatrices(collect_pvalues_in_submatrix, task.rows, columns)

    def locate_small_pvalues(
        self, columns: Array, task: LocatePValuesTask
    ) -> Iterable[LocatedPValues]:
        def locate_small_pvalues_in_submatrix(span: slice, block_columns: Array) -> LocatedPValues:
            """Return the draw, hypothesis, and bin or value of the block's small p-values."""
            p, bins = self._submatrix_pvalues_and_bins(task.rows[span], block_columns)
            i, j, bins = kernels.screen.entries_up_to_bin(bins, task.last[span])
            return (
                i + span.start,
                block_columns[j].astype(np.int32),
                p[i, j] if task.exact else bins,
            )

        return self._map_over_submatrices(locate_small_pvalues_in_submatrix, task.rows, columns)


class StoredDraws(StoredOrSampledDraws):
    """Null draws that are the observed p-values, and then the rows that the user has stored."""

    def __init__(self, stored: StoredNull, hypotheses: Hypotheses, n_jobs: int) -> None:
        super().__init__(hypotheses.m, stored.size, None, n_jobs)
        self._stored, self._observed = stored, hypotheses.p
        self._distinct_observed = np.unique(hypotheses.p)
        self.n_ties_with_observed = int(np.count_nonzero(stored.rows < 0))

    def _split_into_submatrices(self, rows: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
        for span, part in submatrix_slices(self._stored.values, len(rows), len(columns)):
            yield span, columns[part]

    def _submatrix_pvalues(self, rows: Array, columns: Array) -> Array:
        """Return the p-values of the hypotheses `columns` in the draws `rows`, as rows × columns.

        A stored value that exceeds an observed p-value only by rounding is lowered to it, so that
        they tie.
        """
        stored_rows, p = self._stored.rows[rows], np.empty((len(rows), len(columns)))
        kernels.screen.copy_stored_pvalues(
            self._stored.values, np.maximum(stored_rows, 0), columns, p
        )
        if self._stored.tie_tolerance is not None:
            (relative, absolute), observed = self._stored.tie_tolerance, self._distinct_observed
            # Find the smallest observed p-value whose tolerance reaches up to each stored one.
            nearest = observed[
                np.minimum(
                    np.searchsorted(observed, (p - absolute) / (1 + relative)), len(observed) - 1
                )
            ]
            p = np.where(nearest * (1 + relative) + absolute >= p, np.minimum(nearest, p), p)
        # A row number of -1 stands for the observed p-values.
        if (stored_rows < 0).any():
            p[stored_rows < 0] = self._observed[columns]
        return p


class SampledDraws(StoredOrSampledDraws):
    """Null p-values from a sampler function, drawn in batches.

    Batches that do not fit in memory are drawn again from the same seed when they are needed.
    """

    def __init__(self, sampler: NullSampler, hypotheses: Hypotheses, size: int, seed: int) -> None:
        super().__init__(hypotheses.m, size, seed)
        self._sampler, self._hypotheses = sampler, hypotheses
        step = max(1, _SAMPLER_BATCH_VALUES // hypotheses.n)
        # The first batch is the observed p-values alone.
        self._batch_starts = np.array([0, *range(1, size, step), size])
        self._cached_batches = {0: hypotheses.p[None]}
        self._checksums: dict[int, int] = {}
        self._repeat_check = RepeatedDrawsCheck(hypotheses, len(self._batch_starts) - 2)

    def _sample_batch(self, start: int, stop: int) -> Array:
        """Return the checked p-values of the draws `start:stop`, as draws × hypotheses."""
        if start in self._cached_batches:
            return self._cached_batches[start]
        rng = np.random.default_rng([self.seed or 0, start])
        p = as_floats(self._sampler(rng, stop - start), "the sampler's result")
        shape = (stop - start, self._hypotheses.n)
        if p.shape != shape:
            raise InputError(f"sampler(rng, {shape[0]}) must give shape {shape}; got {p.shape}")
        if not ((p >= 0) & (p <= 1))[:, self._hypotheses.is_tested].all():
            raise InputError("sampler must give p-values in [0, 1], with none missing")
        if start not in self._checksums:
            self._repeat_check.record_batch(p)
        # A batch that is drawn again must come out the same, or the passes would disagree.
        checksum = zlib.crc32(p.data)
        if self._checksums.setdefault(start, checksum) != checksum:
            raise InputError(
                "sampler must take all its randomness from the rng it is given. For p-values that "
                "are already computed, use stored_null"
            )
        if stop * shape[1] <= _MAX_CACHED_VALUES:
            self._cached_batches[start] = p
        return p

    def _split_into_submatrices(self, rows: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
        ends = np.unique(np.searchsorted(rows, self._batch_starts)).tolist()
        return ((slice(start, stop), columns) for start, stop in itertools.pairwise(ends))

    def _submatrix_pvalues(self, rows: Array, columns: Array) -> Array:
        batch = np.searchsorted(self._batch_starts, rows[0], side="right")
        start, stop = self._batch_starts[batch - 1 : batch + 1].tolist()
        return self._sample_batch(start, stop)[rows - start].take(columns, axis=1)
