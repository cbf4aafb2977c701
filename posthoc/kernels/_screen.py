"""Kernels of the calibration screen: from scores to bins, histograms and brackets.

Bins run from the most to the least significant. Bin 0 is for scores that cannot be trusted,
whose p-value may be anything.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def bin_scores(
    scores: Array, squares: Array | None, offsets: Array | None, grid: Array, fold: bool, out: Array
) -> None:
    """Bin `scores / sqrt(squares) - offsets`, with the absolute score if `fold`.

    `grid` holds, in the scores' own precision: the score at the top of bin 1, the bins to a
    unit of score, 1, and the last bin.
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
def count(bins: Array, histogram: Array) -> None:
    """Add `bins`, draws × hypotheses, to `histogram`, draws × bins."""
    for b in range(bins.shape[0]):
        row, counts = bins[b], histogram[b]
        for j in range(len(row)):
            counts[row[j]] += 1


@kernel
def within(bins: Array, first: Array, last: Array, skipped: Array) -> tuple[Array, Array]:
    """The rows and columns of the entries in bin 0, or in a bin from `first[row]` to `last[row]`.

    `bins` is draws × hypotheses. The other entries before `first[row]` are added to `skipped[row]`.
    """
    found, size = np.zeros(len(bins), np.int64), 0
    for b in range(len(bins)):
        row, low, high, before, through = bins[b], first[b], last[b], 0, 0
        for j in range(len(row)):
            before += (row[j] > 0) & (row[j] < low)
            through += (row[j] == 0) | ((row[j] >= low) & (row[j] <= high))
        skipped[b] += before
        found[b] = through
        size += through
    rows, columns = np.empty(size, np.int64), np.empty(size, np.int64)
    at = 0
    for b in range(len(bins)):
        row, low, high, stop, j = bins[b], first[b], last[b], at + found[b], 0
        while at < stop:
            rows[at], columns[at] = b, j
            at += (row[j] == 0) | ((row[j] >= low) & (row[j] <= high))
            j += 1
    return rows, columns


@kernel
def closest_cells(histogram: Array, highest: Array, thresholds: Array) -> tuple[Array, Array]:
    """For each draw, the bin and rank at which its p-values are surely lowest for the curve."""
    bins, ranks = np.zeros(len(histogram), np.int64), np.zeros(len(histogram), np.int64)
    for b in range(len(histogram)):
        seen, p, t = 0, np.inf, 1.0
        for j in range(1, histogram.shape[1]):
            seen += histogram[b, j]
            k = min(seen, len(thresholds))
            if k > 0 and (ranks[b] == 0 or highest[j] * t <= p * thresholds[k - 1]):
                bins[b], ranks[b], p, t = j, k, highest[j], thresholds[k - 1]
            if k == len(thresholds):
                break
    return bins, ranks


@kernel
def cells_reaching(histogram: Array, needed: Array, k_max: int) -> Array:
    """Rows of (draw, bin, rank) for each filled bin in which a draw's count reaches `needed[bin]`.

    `histogram` is draws × bins. The rank is the count up to that bin, and at most `k_max`.
    """
    found, size = np.zeros(len(histogram), np.int64), 0
    for b in range(len(histogram)):
        counts, seen, here = histogram[b], 0, 0
        for j in range(len(counts)):
            seen += counts[j]
            here += (seen >= needed[j]) & (counts[j] > 0)
        found[b] = here
        size += here
    cells, at = np.empty((size, 3), np.int64), 0
    for b in range(len(histogram)):
        stop, seen, j = at + found[b], 0, 0
        while at < stop:
            seen += histogram[b, j]
            cells[at, 0], cells[at, 1], cells[at, 2] = b, j, min(seen, k_max)
            at += (seen >= needed[j]) & (histogram[b, j] > 0)
            j += 1
    return cells
