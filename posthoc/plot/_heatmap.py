"""A heat map of a few rows' values."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from posthoc._types import Array
from posthoc.plot._style import GREY, add_footnote, shorten_and_escape_label

_MAX_NAMED_SAMPLES = 40  # with more, their names would overlap
_COLOUR_LIMIT = 2.5  # standard deviations, at which the colours end


def heatmap_figure(rows: pd.DataFrame, groups: list[str], title: str, footnote: str) -> Figure:
    """Return a heatmap of standardised rows, with samples by group and similar rows together.

    `rows` is hypotheses × samples, and `groups` has each sample's group.
    """
    rows = rows.iloc[:, np.argsort(groups, kind="stable")]
    scores = rows.sub(rows.mean(axis=1), axis=0).div(rows.std(axis=1), axis=0).to_numpy()
    order, (m, n) = _hypothesis_order_by_clustering(np.nan_to_num(scores)), scores.shape
    figure = Figure(figsize=(7.5, 2.8 + 0.14 * m), layout="constrained")
    ax, colours = figure.subplots(), colormaps["RdBu_r"].with_extremes(bad=GREY)
    image = ax.imshow(
        scores[order],
        colours,
        vmin=-_COLOUR_LIMIT,
        vmax=_COLOUR_LIMIT,
        aspect="auto",
        interpolation="nearest",
    )
    figure.colorbar(image, shrink=min(1, 20 / m), label="Standard deviations\nfrom the row's mean")
    ax.set_yticks(
        range(m),
        [shorten_and_escape_label(name, 25) for name in rows.index[order]],
        fontsize="x-small",
    )
    sample_labels = (
        [shorten_and_escape_label(name, 15) for name in rows.columns]
        if n <= _MAX_NAMED_SAMPLES
        else []
    )
    ax.set_xticks(range(len(sample_labels)), sample_labels, fontsize="x-small", rotation=90)
    ax.tick_params(length=0)
    names, sizes = np.unique(groups, return_counts=True)
    ends = np.cumsum(sizes) - 0.5
    for end in ends[:-1]:
        ax.axvline(end, color="black", linewidth=1)
    group_axis = ax.secondary_xaxis("top")
    group_axis.set_xticks(
        ends - sizes / 2,
        [shorten_and_escape_label(name, 20) for name in names],
        fontsize="small",
        rotation=30 * (len(names) > 4),
    )
    group_axis.tick_params(length=0)
    figure.suptitle(title, fontsize="medium")
    ax.set_xlabel("Samples")
    missing_note = " Missing values are grey." if np.isnan(scores).any() else ""
    add_footnote(
        ax,
        f"{footnote} Rows that are picked for differing look different even in noise."
        f"{missing_note}",
    )
    return figure


def _hypothesis_order_by_clustering(scores: Array) -> Array:
    """Return an order of the rows that puts similar ones together, by average linkage."""
    from scipy.cluster import hierarchy

    if len(scores) < 3:
        return np.arange(len(scores))
    return hierarchy.leaves_list(hierarchy.linkage(scores, "average"))
