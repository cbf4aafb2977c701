"""A heat map of a few rows' values."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from posthoc._types import Array
from posthoc.plot._style import GREY, footnote, plain

_MAX_NAMED = 40  # samples
_REACH = 2.5  # standard deviations, at which the colours end


def heatmap_figure(rows: pd.DataFrame, groups: list[str], title: str, small: str) -> Figure:
    """Return a heatmap of standardised rows, with samples by group and similar rows together."""
    rows = rows.iloc[:, np.argsort(groups, kind="stable")]
    scores = rows.sub(rows.mean(axis=1), axis=0).div(rows.std(axis=1), axis=0).to_numpy()
    order, (m, n) = _like_together(np.nan_to_num(scores)), scores.shape
    figure = Figure(figsize=(7.5, 2.8 + 0.14 * m), layout="constrained")
    ax, colours = figure.subplots(), colormaps["RdBu_r"].with_extremes(bad=GREY)
    image = ax.imshow(
        scores[order], colours, vmin=-_REACH, vmax=_REACH, aspect="auto", interpolation="nearest"
    )
    figure.colorbar(image, shrink=min(1, 20 / m), label="Standard deviations\nfrom the row's mean")
    ax.set_yticks(range(m), [plain(name, 25) for name in rows.index[order]], fontsize="x-small")
    named = [plain(name, 15) for name in rows.columns] if n <= _MAX_NAMED else []
    ax.set_xticks(range(len(named)), named, fontsize="x-small", rotation=90)
    ax.tick_params(length=0)
    names, sizes = np.unique(groups, return_counts=True)
    ends = np.cumsum(sizes) - 0.5
    for end in ends[:-1]:
        ax.axvline(end, color="black", linewidth=1)
    above = ax.secondary_xaxis("top")
    above.set_xticks(
        ends - sizes / 2,
        [plain(name, 20) for name in names],
        fontsize="small",
        rotation=30 * (len(names) > 4),
    )
    above.tick_params(length=0)
    figure.suptitle(title, fontsize="medium")
    ax.set_xlabel("Samples")
    gaps = " Missing values are grey." if np.isnan(scores).any() else ""
    footnote(ax, f"{small} Rows that are picked for differing look different even in noise.{gaps}")
    return figure


def _like_together(scores: Array) -> Array:
    from scipy.cluster import hierarchy

    if len(scores) < 3:
        return np.arange(len(scores))
    return hierarchy.leaves_list(hierarchy.linkage(scores, "average"))
