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
def count(bins: Array, histogram: Array) -> None:
    for b in range(bins.shape[0]):
        row, counts = bins[b], histogram[b]
        for j in range(len(row)):
            counts[row[j]] += 1


@kernel
def up_to(bins: Array, last: Array) -> tuple[Array, Array]:
    """The rows and columns of the entries whose bin is at most `last[row]`."""
    found = np.zeros(len(bins), np.int32)
    size = 0
    for b in range(bins.shape[0]):
        row, limit, here = bins[b], last[b], 0
        for j in range(len(row)):
            here += row[j] <= limit
        found[b] = here
        size += here
    rows, columns = np.empty(size, np.int64), np.empty(size, np.int64)
    at = 0
    for b in range(bins.shape[0]):
        stop, j = at + found[b], 0
        while at < stop:
            rows[at], columns[at] = b, j
            at += bins[b, j] <= last[b]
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
def cells_below(histogram: Array, lowest: Array, thresholds: Array) -> Array:
    """Every (draw, bin, rank) at which a draw's p-values may be under the curve."""
    cells = np.empty((0, 3), np.int64)
    for _ in range(2):  # count, then fill
        at = 0
        for b in range(len(histogram)):
            seen = 0
            for j in range(histogram.shape[1]):
                if seen >= len(thresholds):
                    break
                seen += histogram[b, j]
                k = min(seen, len(thresholds))
                if k > 0 and lowest[j] < thresholds[k - 1] and histogram[b, j] > 0:
                    if len(cells):
                        cells[at, 0], cells[at, 1], cells[at, 2] = b, j, k
                    at += 1
        if len(cells) == 0:
            cells = np.empty((at, 3), np.int64)
    return cells
