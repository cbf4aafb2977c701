"""Kernels of the calibration screen: from scores to bins, histograms and brackets.

Bins run from the most to the least significant. Bin 0 is for scores that cannot be trusted,
whose p-value may be anything.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel

_RUN = 32  # bins that are summed at once, to pass over those in which a count cannot be reached
_LONG_RUN = 64  # hypotheses that are passed over at once if none has a small p-value


@kernel
def bin_scores(
    scores: Array, squares: Array | None, offsets: Array | None, grid: Array, fold: bool, out: Array
) -> None:
    """Bin `scores / sqrt(squares) - offsets`, with the absolute score if `fold`.

    `grid` holds, in the scores' own precision: the score at the top of bin 1, the bins to a
    unit of score, 1, and the last bin. `scores`, `squares` and `out` are draws × hypotheses, and
    `offsets` has a value for each hypothesis.
    """
    top, scale, first, last = grid[0], grid[1], grid[2], grid[3]
    for b in range(scores.shape[0]):
        for j in range(scores.shape[1]):
            score = abs(scores[b, j]) if fold else scores[b, j]
            if squares is not None:
                score = score / np.sqrt(squares[b, j])
            if offsets is not None:
                score = score - offsets[j]
            place = (top - score) * scale + first
            place = place if place > first else first
            out[b, j] = np.int32(place if place < last else last)


@kernel
def bin_partial_scores(
    parts: Array, q: int, least: Array, grid: Array, fold: bool, out: Array
) -> None:
    """Bin partial correlations, from `parts`: basis vectors × draws × hypotheses of products.

    The first q vectors are tested. Where the others leave less than `least[0]` of a hypothesis's
    length, the bin is 0. `grid` and `out` are as in `bin_scores`; `parts` is used up.
    """
    top, scale, first, last, floor = grid[0], grid[1], grid[2], grid[3], least[0]
    left = np.empty(parts.shape[2], parts.dtype)
    for b in range(parts.shape[1]):
        scores = parts[0, b]
        for j in range(len(left)):
            # `first` is 1 in the scores' own precision: the whole squared length.
            left[j] = first
        for k in range(1, len(parts)):
            part = parts[k, b]
            if k < q:
                for j in range(len(left)):
                    scores[j] = np.sqrt(scores[j] * scores[j] + part[j] * part[j])
            else:
                for j in range(len(left)):
                    left[j] -= part[j] * part[j]
        for j in range(len(left)):
            score = (abs(scores[j]) if fold else scores[j]) / np.sqrt(left[j])
            place = (top - score) * scale + first
            place = place if place > first else first
            out[b, j] = np.int32(place if place < last else last) * (left[j] >= floor)


@kernel
def bin_resampled(
    means: Array, squares: Array, extra: Array, factors: Array, grid: Array, fold: bool, out: Array
) -> None:
    """Bin u / sqrt(u² + D), with u the difference of two groups' `means` in a resample.

    `means` is 2 × draws × hypotheses. D is `squares`, draws × hypotheses, less each squared mean
    times `factors[0]` and `factors[1]`, plus each hypothesis's `extra`. Where D is under
    `factors[2]` of `squares`, rounding could dominate it, and the bin is 0. `grid`, `fold` and
    `out` are as in `bin_scores`.
    """
    top, scale, first, last = grid[0], grid[1], grid[2], grid[3]
    f1, f0, least = factors[0], factors[1], factors[2]
    for b in range(squares.shape[0]):
        ones, others, own = means[0, b], means[1, b], squares[b]
        for j in range(squares.shape[1]):
            left = own[j] - f1 * ones[j] * ones[j] - f0 * others[j] * others[j] + extra[j]
            u = ones[j] - others[j]
            place = (top - (abs(u) if fold else u) / np.sqrt(u * u + left)) * scale + first
            place = place if place > first else first
            out[b, j] = np.int32(place if place < last else last) * (left > least * own[j])


@kernel
def take_pvalues(stored: Array, rows: Array, columns: Array, out: Array) -> None:
    """Copy these rows and columns of `stored` to `out`, with 1 for a missing p-value."""
    for i in range(len(rows)):
        for j in range(len(columns)):
            p = stored[rows[i], columns[j]]
            out[i, j] = p if p == p else 1.0


@kernel
def bin_pvalues(p: Array, n_bins: int, out: Array) -> None:
    """Bin p-values, draws × hypotheses, evenly by their fourth roots, into bins 1 and up."""
    for b in range(p.shape[0]):
        for j in range(p.shape[1]):
            place = np.int32(np.sqrt(np.sqrt(p[b, j])) * (n_bins - 1)) + 1
            out[b, j] = place if place < n_bins else n_bins - 1


@kernel
def count(bins: Array, histogram: Array) -> None:
    """Add `bins`, draws × hypotheses, to `histogram`, draws × bins."""
    for b in range(bins.shape[0]):
        for j in range(bins.shape[1]):
            histogram[b, bins[b, j]] += 1


def within(bins: Array, first: Array, last: Array, skipped: Array) -> tuple[Array, Array]:
    """Return the rows and columns of the entries in bin 0, or from `first[row]` to `last[row]`.

    `bins` is draws × hypotheses. The other entries before `first[row]` are added to `skipped[row]`.
    """
    places = np.empty(bins.size + 1, np.int64)  # only the part that is written takes memory
    return np.divmod(places[: _within(bins, first, last, skipped, places)], bins.shape[1])


@kernel
def _within(bins: Array, first: Array, last: Array, skipped: Array, places: Array) -> int:
    """Write the flat indices of the entries of `within` to `places`, and return their number.

    Each row's entries are counted first, which is quicker.
    """
    at, width = 0, bins.shape[1]
    for b in range(bins.shape[0]):
        low, high, before, stop = first[b], last[b], 0, at
        for j in range(width):
            before += (bins[b, j] > 0) & (bins[b, j] < low)
            stop += (bins[b, j] == 0) | ((bins[b, j] >= low) & (bins[b, j] <= high))
        skipped[b] += before
        for j in range(width):
            if at == stop:
                break
            # The place is always written and kept only if it counts, which spares a branch.
            places[at] = b * width + j
            at += (bins[b, j] == 0) | ((bins[b, j] >= low) & (bins[b, j] <= high))
    return at


def up_to(bins: Array, last: Array) -> tuple[Array, Array, Array]:
    """Return the rows, the columns and the bins of the entries in a bin up to `last[row]`.

    `bins` is draws × hypotheses.
    """
    rows, columns = np.empty((2, bins.size + 1), np.int32)  # only the part written takes memory
    size = _up_to(bins, last, rows, columns)
    rows, columns = rows[:size].copy(), columns[:size].copy()
    return rows, columns, bins[rows, columns]


@kernel
def _up_to(bins: Array, last: Array, rows: Array, columns: Array) -> int:
    """Write the entries of `up_to` to `rows` and `columns`, and return their number."""
    at = 0
    for b in range(bins.shape[0]):
        start, high = at, last[b]
        for first in range(0, bins.shape[1], _LONG_RUN):
            run, lowest = bins[b, first : first + _LONG_RUN], np.uint16(65535)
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


def closest_cells(histogram: Array, highest: Array, thresholds: Array) -> tuple[Array, Array]:
    """Return, for each draw, the bin and rank with the least ratio of `highest` to threshold.

    `histogram` is draws × bins, `highest` each bin's largest p-value, and `thresholds` are by rank.
    """
    bins, ranks = np.zeros((2, len(histogram)), np.int64)
    _closest_cells(histogram, highest, thresholds, bins, ranks)
    return bins, ranks


@kernel
def _closest_cells(
    histogram: Array, highest: Array, thresholds: Array, bins: Array, ranks: Array
) -> None:
    k_max = thresholds.shape[0]
    for b in range(histogram.shape[0]):
        seen, p, t = 0, np.inf, 1.0
        for j in range(1, histogram.shape[1]):
            seen += histogram[b, j]
            k = seen if seen < k_max else k_max
            # The ratios are cross-multiplied, because a threshold may be 0.
            if k > 0 and (ranks[b] == 0 or highest[j] * t <= p * thresholds[k - 1]):
                bins[b] = j
                ranks[b] = k
                p, t = highest[j], thresholds[k - 1]
            if k == k_max:
                break


def cells_reaching(histogram: Array, needed: Array, k_max: int) -> tuple[Array, Array, Array]:
    """Return the draw, bin and rank of each filled bin where a count reaches `needed[bin]`.

    `histogram` is draws × bins. The rank is the count up to that bin, and at most `k_max`.
    """
    places, counts = np.empty((2, histogram.size + 1), np.int64)
    size = _cells_reaching(histogram, needed, _least_of_runs(needed), places, counts)
    draws, bins = np.divmod(places[:size], histogram.shape[1])
    return draws, bins, np.minimum(counts[:size], k_max)


def _least_of_runs(needed: Array) -> Array:
    return np.minimum.reduceat(needed, np.arange(0, len(needed), _RUN))


@kernel
def _sum_of_run(row: Array, start: int) -> int:
    run, total = row[start : start + _RUN], 0
    for j in range(run.shape[0]):
        total += run[j]
    return total


@kernel
def _cells_reaching(
    histogram: Array, needed: Array, least: Array, places: Array, counts: Array
) -> int:
    """Write the flat indices and running counts of `cells_reaching`, and return their number."""
    at, width = 0, histogram.shape[1]
    for b in range(histogram.shape[0]):
        row, after = histogram[b], 0
        for start in range(0, width, _RUN):
            seen = after
            after += _sum_of_run(row, start)
            # Skip a run that is empty, or whose final count is under all that its bins need.
            if after < least[start // _RUN] or after == seen:
                continue
            for j in range(start, start + _RUN if start + _RUN < width else width):
                seen += row[j]
                if (seen >= needed[j]) & (row[j] > 0):
                    places[at] = b * width + j
                    counts[at] = seen
                    at += 1
    return at


def reaching(histogram: Array, draws: Array, needed: Array) -> Array:
    """Return those of `draws` whose running count reaches `needed[bin]` in some bin.

    `histogram` is draws × bins.
    """
    found = np.zeros(len(draws), np.bool_)
    _reaching(histogram, draws, needed, _least_of_runs(needed), found)
    return draws[found]


@kernel
def _reaching(histogram: Array, draws: Array, needed: Array, least: Array, found: Array) -> None:
    width = histogram.shape[1]
    for at in range(draws.shape[0]):
        row, after = histogram[draws[at]], 0
        for start in range(0, width, _RUN):
            seen = after
            after += _sum_of_run(row, start)
            if after < least[start // _RUN]:
                continue
            for j in range(start, start + _RUN if start + _RUN < width else width):
                seen += row[j]
                found[at] |= seen >= needed[j]
            if found[at]:
                break
