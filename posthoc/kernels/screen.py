"""Kernels of the screen, the quick first pass of a calibration, which only bins the scores.

They turn scores into bins and histograms, and find the bins that need exact p-values. Bins run from
the most to the least significant. Bin 0 is for scores that cannot be trusted, whose p-value may be
anything.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel

# Both lengths are a judgement, and affect only speed: a longer run is skipped more cheaply, but
# less often.
_BINS_PER_RUN = 32  # summed at once, to skip those in which a count cannot be reached
_HYPOTHESES_PER_RUN = 64  # skipped at once if none has a small p-value


@compile_kernel
def bin_scores(
    scores: Array,
    squares: Array | None,
    offsets: Array | None,
    grid: Array,
    take_abs: bool,
    out: Array,
) -> None:
    """Fill `out` with the histogram bin of each `scores / sqrt(squares) - offsets`.

    - `scores` (draws × hypotheses): the numerators. With `take_abs`, their absolute values are
      used.
    - `squares` (draws × hypotheses): the squared denominators, or None for 1.
    - `offsets` (hypotheses): what is subtracted, or None for 0.
    - `grid` (4): the score at the top of bin 1, the number of bins to a unit of score, 1, and the
      last bin, all in the scores' own precision.
    - `out` (draws × hypotheses): gets the bins.
    """
    top, scale, first, last = grid[0], grid[1], grid[2], grid[3]
    for b in range(scores.shape[0]):
        for j in range(scores.shape[1]):
            score = abs(scores[b, j]) if take_abs else scores[b, j]
            if squares is not None:
                score = score / np.sqrt(squares[b, j])
            if offsets is not None:
                score = score - offsets[j]
            place = (top - score) * scale + first
            # Clip to the grid. The comparison also sends a NaN to the first bin.
            place = place if place > first else first
            out[b, j] = np.int32(place if place < last else last)


@compile_kernel
def bin_partial_correlations(
    products: Array, n_tested: int, min_remaining: Array, grid: Array, take_abs: bool, out: Array
) -> None:
    """Fill `out` with the histogram bin of each partial correlation, given the covariates.

    - `products` (basis vectors × draws × hypotheses): the inner products of the basis with rows of
      length 1. The first `n_tested` vectors are tested, and the others are covariates. It is
      overwritten.
    - `min_remaining` (1): where the covariates leave less than this of a row's squared length, the
      bin is 0.
    - `grid` (4): the score at the top of bin 1, the number of bins to a unit of score, 1, and the
      last bin, all in the scores' own precision.
    - `out` (draws × hypotheses): gets the bins.

    With `take_abs`, the absolute score is binned.
    """
    top, scale, first, last, floor = grid[0], grid[1], grid[2], grid[3], min_remaining[0]
    remaining = np.empty(products.shape[2], products.dtype)
    for b in range(products.shape[1]):
        scores = products[0, b]
        for j in range(len(remaining)):
            # `first` is 1 in the scores' own precision: the whole squared length.
            remaining[j] = first
        for k in range(1, len(products)):
            product = products[k, b]
            # Tested vectors add to the score in quadrature, and covariates shorten the row.
            if k < n_tested:
                for j in range(len(remaining)):
                    scores[j] = np.sqrt(scores[j] * scores[j] + product[j] * product[j])
            else:
                for j in range(len(remaining)):
                    remaining[j] -= product[j] * product[j]
        for j in range(len(remaining)):
            score = (abs(scores[j]) if take_abs else scores[j]) / np.sqrt(remaining[j])
            place = (top - score) * scale + first
            place = place if place > first else first
            # Multiplying by False gives bin 0 without a branch.
            out[b, j] = np.int32(place if place < last else last) * (remaining[j] >= floor)


@compile_kernel
def bin_bootstrap_scores(
    means: Array,
    squares: Array,
    prior_squares: Array,
    factors: Array,
    grid: Array,
    take_abs: bool,
    out: Array,
) -> None:
    """Fill `out` with the histogram bin of each bootstrapped Welch statistic.

    The score that is binned is u / sqrt(u² + D), where u is the difference between the groups'
    means and D is a multiple of its estimated variance.

    - `means` (2 × draws × hypotheses): the two groups' means in each resample. u is their
      difference.
    - `squares` (draws × hypotheses): the weighted sums of squares from which D starts.
    - `prior_squares` (hypotheses): what is added to D.
    - `factors` (3): D loses each group's squared mean times `factors[0]` and `factors[1]`. Where D
      is under `factors[2]` of `squares`, rounding could dominate it, and the bin is 0.
    - `grid` (4): the score at the top of bin 1, the number of bins to a unit of score, 1, and the
      last bin, all in the scores' own precision.
    - `out` (draws × hypotheses): gets the bins.

    With `take_abs`, the absolute score is binned.
    """
    top, scale, first, last = grid[0], grid[1], grid[2], grid[3]
    f1, f0, min_share = factors[0], factors[1], factors[2]
    for b in range(squares.shape[0]):
        first_means, second_means, draw_squares = means[0, b], means[1, b], squares[b]
        for j in range(squares.shape[1]):
            # This is D. It is a difference of large terms, so it is checked against `squares`.
            variance = (
                draw_squares[j]
                - f1 * first_means[j] * first_means[j]
                - f0 * second_means[j] * second_means[j]
                + prior_squares[j]
            )
            u = first_means[j] - second_means[j]
            place = (top - (abs(u) if take_abs else u) / np.sqrt(u * u + variance)) * scale + first
            place = place if place > first else first
            out[b, j] = np.int32(place if place < last else last) * (
                variance > min_share * draw_squares[j]
            )


@compile_kernel
def copy_stored_pvalues(stored: Array, rows: Array, columns: Array, out: Array) -> None:
    """Copy some rows and columns of stored p-values to `out`, with 1 for a missing one.

    - `stored` (draws × hypotheses): the p-values, NaN where missing.
    - `rows` (chosen draws), `columns` (chosen hypotheses): the positions to copy.
    - `out` (chosen draws × chosen hypotheses): gets the p-values.
    """
    for i in range(len(rows)):
        for j in range(len(columns)):
            p = stored[rows[i], columns[j]]
            out[i, j] = p if p == p else 1.0  # only NaN differs from itself


@compile_kernel
def bin_pvalues(p: Array, n_bins: int, out: Array) -> None:
    """Fill `out` with the bin of each p-value, from 1 to `n_bins` − 1, evenly by fourth roots.

    - `p` (draws × hypotheses): the p-values.
    - `out` (draws × hypotheses): gets the bins.
    """
    for b in range(p.shape[0]):
        for j in range(p.shape[1]):
            place = np.int32(np.sqrt(np.sqrt(p[b, j])) * (n_bins - 1)) + 1
            out[b, j] = place if place < n_bins else n_bins - 1


@compile_kernel
def add_to_histograms(bins: Array, histogram: Array) -> None:
    """Add each draw's bins to that draw's histogram.

    - `bins` (draws × hypotheses): the histogram bin of each score.
    - `histogram` (draws × bins): the number of hypotheses in each bin, raised in place.
    """
    for b in range(bins.shape[0]):
        for j in range(bins.shape[1]):
            histogram[b, bins[b, j]] += 1


def indices_in_bin_range(
    bins: Array, first_bin: Array, last_bin: Array, n_skipped: Array
) -> tuple[Array, Array]:
    """Return the draw and the hypothesis of each score whose bin is in the wanted range, or is 0.

    - `bins` (draws × hypotheses): the histogram bin of each score.
    - `first_bin`, `last_bin` (draws): the range of bins wanted in each draw, both ends included.
    - `n_skipped` (draws): is raised by the number of entries from bin 1 up to just before
      `first_bin`.
    """
    places = np.empty(bins.size + 1, np.int64)  # only the part that is written takes memory
    return np.divmod(
        places[: _list_indices_in_bin_range(bins, first_bin, last_bin, n_skipped, places)],
        bins.shape[1],
    )


@compile_kernel
def _list_indices_in_bin_range(
    bins: Array, first_bin: Array, last_bin: Array, n_skipped: Array, flat_indices: Array
) -> int:
    """List the entries of `bins` that are in their draw's wanted range or are 0. Return how many.

    - `bins` (draws × hypotheses): the histogram bin of each score.
    - `first_bin`, `last_bin` (draws): the range of bins wanted in each draw, both ends included.
    - `n_skipped` (draws): is raised by the number of entries from bin 1 up to just before
      `first_bin`.
    - `flat_indices` (entries + 1): gets the flat indices in `bins` of the listed entries.

    Each row's entries are counted first, which is quicker.
    """
    at, width = 0, bins.shape[1]
    for b in range(bins.shape[0]):
        low, high, n_before, stop = first_bin[b], last_bin[b], 0, at
        for j in range(width):
            n_before += (bins[b, j] > 0) & (bins[b, j] < low)
            stop += (bins[b, j] == 0) | ((bins[b, j] >= low) & (bins[b, j] <= high))
        n_skipped[b] += n_before
        for j in range(width):
            if at == stop:
                break
            # The place is always written and kept only if it counts, which spares a branch.
            flat_indices[at] = b * width + j
            at += (bins[b, j] == 0) | ((bins[b, j] >= low) & (bins[b, j] <= high))
    return at


def entries_up_to_bin(bins: Array, last_bin: Array) -> tuple[Array, Array, Array]:
    """Return the draw, hypothesis and bin of each score whose bin is at most its draw's limit.

    - `bins` (draws × hypotheses): the histogram bin of each score.
    - `last_bin` (draws): the last bin wanted in each draw.
    """
    rows, columns = np.empty((2, bins.size + 1), np.int32)  # only the part written takes memory
    size = _list_entries_up_to_bin(bins, last_bin, rows, columns)
    rows, columns = rows[:size].copy(), columns[:size].copy()
    return rows, columns, bins[rows, columns]


@compile_kernel
def _list_entries_up_to_bin(bins: Array, last_bin: Array, rows: Array, columns: Array) -> int:
    """List the entries of `bins` that are at most their draw's limit, and return how many.

    - `bins` (draws × hypotheses): the histogram bin of each score.
    - `last_bin` (draws): the last bin wanted in each draw.
    - `rows`, `columns` (entries + 1): get the draw and the hypothesis of each listed entry.
    """
    at = 0
    for b in range(bins.shape[0]):
        start, high = at, last_bin[b]
        for first in range(0, bins.shape[1], _HYPOTHESES_PER_RUN):
            run, lowest = bins[b, first : first + _HYPOTHESES_PER_RUN], np.uint16(65535)
            for j in range(run.shape[0]):
                lowest = run[j] if run[j] < lowest else lowest
            if lowest > high:  # most runs hold no entry at all, and this test is vectorised
                continue
            for j in range(run.shape[0]):
                columns[at] = first + j  # always written, and kept only if it counts: no branch
                at += run[j] <= high
        for k in range(start, at):
            rows[k] = b
    return at


def bins_closest_to_thresholds(
    histogram: Array, bin_max_p: Array, thresholds: Array
) -> tuple[Array, Array]:
    """Return each draw's bin whose p-value is smallest relative to its threshold, and its rank.

    A bin's p-value is the largest that it can hold, and its threshold is that of its rank.

    - `histogram` (draws × bins): the number of hypotheses in each bin.
    - `bin_max_p` (bins): the largest p-value that each bin can hold.
    - `thresholds` (ranks): the threshold for the k-th smallest p-value, from k = 1.

    A bin's rank is the number of hypotheses from bin 1 up to it, and at most the number of
    thresholds. Both results have an entry for each draw.
    """
    bins, ranks = np.zeros((2, len(histogram)), np.int64)
    _fill_bins_closest_to_thresholds(histogram, bin_max_p, thresholds, bins, ranks)
    return bins, ranks


@compile_kernel
def _fill_bins_closest_to_thresholds(
    histogram: Array, bin_max_p: Array, thresholds: Array, bins: Array, ranks: Array
) -> None:
    """Find each draw's bin whose p-value is smallest relative to its threshold, and its rank.

    A bin's p-value is the largest that it can hold, and its threshold is that of its rank.

    - `histogram` (draws × bins): the number of hypotheses in each bin.
    - `bin_max_p` (bins): the largest p-value that each bin can hold.
    - `thresholds` (ranks): the threshold for the k-th smallest p-value, from k = 1.
    - `bins`, `ranks` (draws): zeros, which get the results. A bin's rank is the number of
      hypotheses from bin 1 up to it, and at most the number of thresholds.
    """
    k_max = thresholds.shape[0]
    for b in range(histogram.shape[0]):
        running_count, best_p, best_threshold = 0, np.inf, 1.0
        for j in range(1, histogram.shape[1]):
            running_count += histogram[b, j]
            k = running_count if running_count < k_max else k_max
            # The ratios are cross-multiplied, because a threshold may be 0.
            if k > 0 and (
                ranks[b] == 0 or bin_max_p[j] * best_threshold <= best_p * thresholds[k - 1]
            ):
                bins[b] = j
                ranks[b] = k
                best_p, best_threshold = bin_max_p[j], thresholds[k - 1]
            # Later bins have larger p-values and the same threshold, so none is closer.
            if k == k_max:
                break


def bins_reaching_needed_count(
    histogram: Array, needed_counts: Array, k_max: int
) -> tuple[Array, Array, Array]:
    """Return the draw, bin and rank of each non-empty bin whose cumulative count is high enough.

    - `histogram` (draws × bins): the number of hypotheses in each bin.
    - `needed_counts` (bins): the count that must be reached in each bin, by that bin and those
      before it.

    The rank is the count up to that bin, and at most `k_max`.
    """
    places, counts = np.empty((2, histogram.size + 1), np.int64)
    size = _list_bins_reaching_needed_count(
        histogram, needed_counts, _min_needed_per_run_of_bins(needed_counts), places, counts
    )
    draws, bins = np.divmod(places[:size], histogram.shape[1])
    return draws, bins, np.minimum(counts[:size], k_max)


def _min_needed_per_run_of_bins(needed_counts: Array) -> Array:
    """Return the least of `needed_counts` (bins) in each `_BINS_PER_RUN` consecutive bins."""
    return np.minimum.reduceat(needed_counts, np.arange(0, len(needed_counts), _BINS_PER_RUN))


@compile_kernel
def _total_count_in_bin_run(row: Array, start: int) -> int:
    """Return the total count in the `_BINS_PER_RUN` bins from `start` on.

    - `row` (bins): one draw's histogram.
    """
    run, total = row[start : start + _BINS_PER_RUN], 0
    for j in range(run.shape[0]):
        total += run[j]
    return total


@compile_kernel
def _list_bins_reaching_needed_count(
    histogram: Array, needed_counts: Array, run_min_needed: Array, places: Array, counts: Array
) -> int:
    """List the non-empty bins whose cumulative count is high enough, and return how many.

    - `histogram` (draws × bins): the number of hypotheses in each bin.
    - `needed_counts` (bins): the count that must be reached in each bin, by that bin and those
      before it.
    - `run_min_needed` (runs): the least of `needed_counts` in each run of `_BINS_PER_RUN` bins.
    - `places`, `counts` (size of `histogram` + 1): get each listed bin's flat index in `histogram`,
      and its running count.
    """
    at, width = 0, histogram.shape[1]
    for b in range(histogram.shape[0]):
        row, count_after_run = histogram[b], 0
        for start in range(0, width, _BINS_PER_RUN):
            running_count = count_after_run
            count_after_run += _total_count_in_bin_run(row, start)
            # Skip a run that is empty, or whose final count is under all that its bins need.
            if (
                count_after_run < run_min_needed[start // _BINS_PER_RUN]
                or count_after_run == running_count
            ):
                continue
            for j in range(
                start, start + _BINS_PER_RUN if start + _BINS_PER_RUN < width else width
            ):
                running_count += row[j]
                if (running_count >= needed_counts[j]) & (row[j] > 0):
                    places[at] = b * width + j
                    counts[at] = running_count
                    at += 1
    return at


def draws_reaching_needed_count(histogram: Array, draws: Array, needed_counts: Array) -> Array:
    """Return those of `draws` whose cumulative histogram reaches the needed count in some bin.

    - `histogram` (draws × bins): the number of hypotheses in each bin.
    - `draws` (candidates): the rows of `histogram` to examine.
    - `needed_counts` (bins): the count that must be reached in each bin, by that bin and those
      before it.
    """
    does_reach = np.zeros(len(draws), np.bool_)
    _mark_draws_reaching_needed_count(
        histogram, draws, needed_counts, _min_needed_per_run_of_bins(needed_counts), does_reach
    )
    return draws[does_reach]


@compile_kernel
def _mark_draws_reaching_needed_count(
    histogram: Array, draws: Array, needed_counts: Array, run_min_needed: Array, does_reach: Array
) -> None:
    """Mark those of `draws` whose cumulative histogram reaches the needed count in some bin.

    - `histogram` (draws × bins): the number of hypotheses in each bin.
    - `draws` (candidates): the rows of `histogram` to examine.
    - `needed_counts` (bins): the count that must be reached in each bin, by that bin and those
      before it.
    - `run_min_needed` (runs): the least of `needed_counts` in each run of `_BINS_PER_RUN` bins.
    - `does_reach` (candidates): all False at first, and gets the marks.
    """
    width = histogram.shape[1]
    for at in range(draws.shape[0]):
        row, count_after_run = histogram[draws[at]], 0
        for start in range(0, width, _BINS_PER_RUN):
            running_count = count_after_run
            count_after_run += _total_count_in_bin_run(row, start)
            # Skip a run whose final count is under all that its bins need.
            if count_after_run < run_min_needed[start // _BINS_PER_RUN]:
                continue
            for j in range(
                start, start + _BINS_PER_RUN if start + _BINS_PER_RUN < width else width
            ):
                running_count += row[j]
                does_reach[at] |= running_count >= needed_counts[j]
            if does_reach[at]:
                break
