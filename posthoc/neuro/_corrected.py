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
# Without a fixed threshold, no lower peak gets a p-value. Nearly every draw has a higher peak.
_LOWEST_TESTED_PEAK = 2.3


def fwer_pvalues_of_clusters(
    family: ReferenceFamily, clusters: Clusters, all_draws: Iterable[NullDraws]
) -> pd.DataFrame:
    """Return each cluster's permutation p-values for its size and its peak, corrected for FWER.

    `p_cluster_fwer` is the share of null draws, the observed data among them, whose largest cluster
    is at least as large. It is NaN if the threshold was chosen from the data. `p_peak_fwer` is the
    share whose highest statistic is at least the cluster's peak. If `all_draws` holds several kinds
    of draws, the largest share counts.
    """
    table = clusters.table
    graph = StatisticOnGraph.from_family(family, table.attrs["connectivity"], None, None, None)
    peaks = table["peak_statistic"].abs().to_numpy()
    is_fixed = table.attrs.get("min_tdp") is None
    levels = np.unique(table["threshold"]) if is_fixed else np.empty(0)
    min_height = (
        levels[0]
        if len(levels)
        else max(peaks.min(initial=np.inf) * _TIE_FACTOR, _LOWEST_TESTED_PEAK)
    )
    by_extent, by_peak = np.zeros((2, len(table)))
    for draws in all_draws if len(table) else ():
        highest, largest = _null_max_heights_and_sizes(family, graph, draws, min_height, levels)
        by_peak = np.maximum(by_peak, _share_of_maxima_at_least(highest, peaks * _TIE_FACTOR))
        for level, sizes in zip(levels, largest, strict=True):
            shares = _share_of_maxima_at_least(sizes, table["size"].to_numpy())
            by_extent = np.maximum(by_extent, np.where(table["threshold"] == level, shares, 0))
    columns = {
        "p_cluster_fwer": by_extent if is_fixed else np.nan,
        "p_peak_fwer": np.where(peaks > min_height, by_peak, np.nan),
    }
    return pd.DataFrame(columns, table.index)


def _share_of_maxima_at_least(maxima: Array, observed: Array) -> Array:
    """Return, for each observed value, the proportion of the null maxima at least as large."""
    return (len(maxima) - np.searchsorted(np.sort(maxima), observed)) / len(maxima)


def _null_max_heights_and_sizes(
    family: ReferenceFamily,
    graph: StatisticOnGraph,
    draws: NullDraws,
    min_height: float,
    thresholds: Array,
) -> tuple[Array, Array]:
    """Return each null draw's highest statistic, and the size of its largest cluster.

    A highest statistic is exact only if it is above `min_height`. The sizes are thresholds × draws,
    with a row for each of the cluster-forming `thresholds`.
    """
    n = len(graph.statistic)
    offsets, neighbours = graph.csr_adjacency_among_hypotheses(np.arange(n))
    highest, largest = np.zeros(draws.size), np.zeros((len(thresholds), draws.size), np.int64)

    def record_maxima(batch: tuple[Array, tuple[Array, Array, Array]]) -> None:
        """Fill in the highest statistic and the largest clusters of one batch of draws."""
        draw_numbers, (draw, place, statistic) = batch
        heights = np.abs(statistic)
        if graph.alternative != "two-sided":
            heights = sign_of_alternative(graph.alternative) * statistic
        np.maximum.at(highest[draw_numbers[0] : draw_numbers[-1] + 1], draw, heights)
        for k, threshold in enumerate(thresholds):
            kept = np.flatnonzero(heights > threshold)
            # Group the entries by draw, since the kernel takes one image after another.
            order, starts = kernels.sets.counting_sort_order_and_starts(
                draw[kept], len(draw_numbers)
            )
            kept = kept[order]
            largest[k, draw_numbers] = kernels.clusters.largest_cluster_sizes(
                starts, place[kept], statistic[kept] > 0, offsets, neighbours
            )

    # The clusters of one batch are measured while the next is searched.
    for _ in map_on_threads_in_order(
        record_maxima, _find_suprathreshold_null_statistics(family, graph, draws, min_height), 2
    ):
        pass
    return highest, largest


def _find_suprathreshold_null_statistics(
    family: ReferenceFamily, graph: StatisticOnGraph, draws: NullDraws, min_height: float
) -> Iterator[tuple[Array, tuple[Array, Array, Array]]]:
    """Yield the voxels or vertices whose statistic may exceed `min_height` in each null draw.

    There is one item for each batch of draws: the batch's draw numbers, and three parallel arrays.
    These hold the draw within the batch, the hypothesis's position, and its statistic.
    """
    hypotheses = hypotheses_from(family)
    is_t = graph.geometry is not None and graph.geometry.scale == "t"
    # The draws are searched by p-value. The least observed p-value at or under `min_height` is an
    # upper limit for the p-value of any higher statistic, and needs no degrees of freedom.
    max_pvalue = np.min(hypotheses.p, where=graph.oriented_statistic <= min_height, initial=1)
    last_bin = np.searchsorted(draws.bins.lowest, max_pvalue, side="right") - 1
    columns = np.flatnonzero(hypotheses.is_tested)
    draws_per_batch = max(1, int(_MAX_SUPRATHRESHOLD_PER_BATCH / max(max_pvalue * len(columns), 1)))
    for start in range(0, draws.size, draws_per_batch):
        draw_numbers = np.arange(start, min(start + draws_per_batch, draws.size))
        task = LocatePValuesTask(
            draw_numbers,
            np.full(len(draw_numbers), last_bin, np.uint16),
            exact=True,
            as_statistic=is_t,
        )
        draw, place, values = map(
            np.concatenate, zip(*draws.locate_small_pvalues(columns, task), strict=True)
        )
        yield (
            draw_numbers,
            (draw, place, values if is_t else z_scores_from_pvalues(values, None, "two-sided")),
        )
