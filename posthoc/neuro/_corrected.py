"""The usual corrected p-values of clusters, by their extent and by their peak.

These are the permutation tests of FSL's randomise. They stand beside our bounds for comparison.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from posthoc import kernels
from posthoc._parallel import map_on_threads_in_order
from posthoc._types import Array
from posthoc.calibration import LocatePValuesTask, NullDraws
from posthoc.families import ReferenceFamily
from posthoc.hypotheses import hypotheses_from
from posthoc.neuro._clusters import Clusters
from posthoc.neuro._tree import StatisticOnGraph
from posthoc.stats import sign_of_alternative, z_scores_from_pvalues

# How many places above the threshold one batch of draws is expected to hold, to limit memory.
_MAX_SUPRATHRESHOLD_PER_BATCH = 1 << 20
# A draw that equals the data may differ from it by rounding.
_TIE_FACTOR = 1 - 1e-9
# The floor without a fixed threshold. Nearly every draw has a higher peak than this.
_LOWEST_TESTED_PEAK = 2.3


def fwer_pvalues_of_clusters(
    family: ReferenceFamily, clusters: Clusters, all_draws: Iterable[NullDraws]
) -> pd.DataFrame:
    """Return `p_cluster_fwer` and `p_peak_fwer` for each cluster.

    Each is the share of the draws, the observed data among them, whose largest cluster or highest
    place reaches the cluster's own. A test that has two kinds of draws gets the larger share. The
    extent has no p-value if the threshold was chosen from the data.
    """
    table = clusters.table
    landscape = StatisticOnGraph.from_family(family, table.attrs["connectivity"], None, None, None)
    peaks = table["peak_statistic"].abs().to_numpy()
    is_fixed = table.attrs.get("min_tdp") is None
    levels = np.unique(table["threshold"]) if is_fixed else np.empty(0)
    floor = (
        levels[0]
        if len(levels)
        else max(peaks.min(initial=np.inf) * _TIE_FACTOR, _LOWEST_TESTED_PEAK)
    )
    by_extent, by_peak = np.zeros((2, len(table)))
    for draws in all_draws if len(table) else ():
        highest, largest = _null_peak_heights_and_cluster_sizes(
            family, landscape, draws, floor, levels
        )
        by_peak = np.maximum(by_peak, _share_of_maxima_at_least(highest, peaks * _TIE_FACTOR))
        for level, sizes in zip(levels, largest, strict=True):
            shares = _share_of_maxima_at_least(sizes, table["size"].to_numpy())
            by_extent = np.maximum(by_extent, np.where(table["threshold"] == level, shares, 0))
    columns = {
        "p_cluster_fwer": by_extent if is_fixed else np.nan,
        "p_peak_fwer": np.where(peaks > floor, by_peak, np.nan),
    }
    return pd.DataFrame(columns, table.index)


def _share_of_maxima_at_least(maxima: Array, observed: Array) -> Array:
    """Return, for each observed value, the proportion of the null maxima at least as large."""
    return (len(maxima) - np.searchsorted(np.sort(maxima), observed)) / len(maxima)


def _null_peak_heights_and_cluster_sizes(
    family: ReferenceFamily,
    landscape: StatisticOnGraph,
    draws: NullDraws,
    floor: float,
    levels: Array,
) -> tuple[Array, Array]:
    """Return each draw's highest statistic above `floor`, and the size of its largest cluster.

    The sizes are levels × draws, with a row for each threshold in `levels`.
    """
    n = len(landscape.statistic)
    offsets, neighbours = landscape.adjacency_among(np.arange(n))
    highest, largest = np.zeros(draws.size), np.zeros((len(levels), draws.size), np.int64)

    def record_maxima(batch: tuple[Array, tuple[Array, Array, Array]]) -> None:
        """Fill in the highest statistic and the largest clusters of one batch of draws."""
        rows, (draw, place, statistic) = batch
        heights = np.abs(statistic)
        if landscape.alternative != "two-sided":
            heights = sign_of_alternative(landscape.alternative) * statistic
        np.maximum.at(highest[rows[0] : rows[-1] + 1], draw, heights)
        for k, level in enumerate(levels):
            kept = np.flatnonzero(heights > level)
            # Group the entries by draw, since the kernel takes one image after another.
            order, starts = kernels.sets.counting_sort_order(draw[kept], len(rows))
            kept = kept[order]
            largest[k, rows] = kernels.clusters.largest_cluster_sizes(
                starts, place[kept], statistic[kept] > 0, offsets, neighbours
            )

    # The clusters of one batch are measured while the next is screened.
    for _ in map_on_threads_in_order(
        record_maxima, _locate_suprathreshold_in_draws(family, landscape, draws, floor), 2
    ):
        pass
    return highest, largest


def _locate_suprathreshold_in_draws(
    family: ReferenceFamily, landscape: StatisticOnGraph, draws: NullDraws, floor: float
) -> Iterator[tuple[Array, tuple[Array, Array, Array]]]:
    """Yield the places whose statistic may pass `floor`, for one batch of draws at a time.

    Each item is the batch's draw numbers, and three parallel arrays: the draw within the batch, the
    place, and its statistic.
    """
    hypotheses = hypotheses_from(family)
    is_t = landscape.geometry is not None and landscape.geometry.scale == "t"
    # The draws are screened by their p-values. An observed place under the floor has a p-value
    # that no place above it can pass, whatever the degrees of freedom are.
    max_pvalue = np.min(hypotheses.p, where=landscape.oriented_statistic <= floor, initial=1)
    last_bin = np.searchsorted(draws.bins.lowest, max_pvalue, side="right") - 1
    columns = np.flatnonzero(hypotheses.tested)
    step = max(1, int(_MAX_SUPRATHRESHOLD_PER_BATCH / max(max_pvalue * len(columns), 1)))
    for start in range(0, draws.size, step):
        rows = np.arange(start, min(start + step, draws.size))
        task = LocatePValuesTask(
            rows, np.full(len(rows), last_bin, np.uint16), exact=True, as_statistic=is_t
        )
        draw, place, values = map(
            np.concatenate, zip(*draws.locate_small_pvalues(columns, task), strict=True)
        )
        yield (
            rows,
            (draw, place, values if is_t else z_scores_from_pvalues(values, None, "two-sided")),
        )
