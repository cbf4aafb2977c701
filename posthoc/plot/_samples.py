"""The picture of the samples: their groups, depths and principal components."""

import textwrap
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from posthoc._types import Array
from posthoc.plot._style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    get_or_create_despined_axes,
    shorten_and_escape_label,
)

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, "#56B4E9", "black")
_MARKERS = "os^Dv"
# These are matters of taste. Of many samples only a few outliers are named.
_MAX_SAMPLES_ALL_NAMED = 12
_MAX_NAMED_OUTLIERS = 6
_OUTLIER_DISTANCE = 2.5  # times the samples' median distance from their group's centre
_PANELS_PER_ROW = 3


def make_sample_qc_figure(subsets: Mapping[str, pd.DataFrame]) -> Figure:
    """Return a quality control figure of the samples: principal components, depths and weights.

    `subsets` maps each title to a table with a row per sample, and the columns `sample`, `group`,
    `pc1`, `pc2`, and optionally `depth` and `weight`. Its `attrs["shares"]` holds the two
    components' shares of the variance.
    """
    groups = sorted({group for table in subsets.values() for group in table["group"]})
    styles = dict(zip(groups, zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))
    table_columns = {name for table in subsets.values() for name in table}
    optional = {"depth": _draw_sequencing_depth_bars, "weight": _draw_weight_bars}
    drawers = [
        _draw_principal_components,
        *(draw for name, draw in optional.items() if name in table_columns),
    ]
    panels = [(draw, name) for name in subsets for draw in drawers]
    n_columns = min(len(panels), 4 if len(drawers) == 2 else _PANELS_PER_ROW)
    n_rows = -(-len(panels) // n_columns)
    size = (max(6.5, 5 * min(n_columns, 2.4)), 3.8 if n_rows == 1 else 3 * n_rows)
    figure = Figure(figsize=size, layout="constrained")
    for k, (draw, name) in enumerate(panels, 1):
        ax = get_or_create_despined_axes(figure.add_subplot(n_rows, n_columns, k))
        draw(ax, subsets[name], styles)
        ax.set_title(textwrap.fill(shorten_and_escape_label(name), 30), fontsize="medium")
    return figure


def _draw_principal_components(
    ax: Axes, table: pd.DataFrame, styles: dict[str, tuple[str, str]]
) -> None:
    """Plot the samples on their first two principal components, in each group's style."""
    for group, samples in table.groupby("group"):
        colour, marker = styles[group]
        label = f"{shorten_and_escape_label(group, 30)}: {len(samples):,}"
        ax.scatter(
            samples["pc1"], samples["pc2"], 28, colour, marker=marker, linewidths=0, label=label
        )
    for row in table.iloc[_choose_samples_to_label(table)].itertuples():
        label_style: dict[str, Any] = {
            "xytext": (0, 4),
            "textcoords": "offset points",
            "ha": "center",
        }
        ax.annotate(
            shorten_and_escape_label(row.sample, 20),
            (row.pc1, row.pc2),
            fontsize="x-small",
            **label_style,
        )
    first, second = table.attrs["shares"]
    ax.set(xlabel=f"Component 1 ({first:.0%})", ylabel=f"Component 2 ({second:.0%})")
    ax.set(xticks=[], yticks=[])
    ax.margins(0.13)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handletextpad": 0}
    ax.legend(title="Samples", frameon=False, fontsize="small", title_fontsize="small", **place)


def _choose_samples_to_label(table: pd.DataFrame) -> Array:
    """Return the positions of the samples to label: all if they are few, or else the outliers."""
    if len(table) <= _MAX_SAMPLES_ALL_NAMED:
        return np.arange(len(table))
    scores = table[["pc1", "pc2"]]
    distances = np.hypot(
        *(scores - scores.groupby(table["group"]).transform("median")).to_numpy().T
    )
    farthest = np.argsort(-distances)[:_MAX_NAMED_OUTLIERS]
    return farthest[distances[farthest] > _OUTLIER_DISTANCE * np.median(distances)]


def _draw_sequencing_depth_bars(
    ax: Axes, table: pd.DataFrame, styles: dict[str, tuple[str, str]]
) -> None:
    """Draw a bar for each sample's sequencing depth."""
    _draw_sample_bars(ax, table, styles, "depth", "Depth, in counts")
    ax.yaxis.set_major_formatter(EngFormatter())


def _draw_weight_bars(ax: Axes, table: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> None:
    """Draw a bar for each sample's weight, which is 1 if the table has no weights."""
    table = table if "weight" in table else table.assign(weight=1.0)
    _draw_sample_bars(
        ax, table.dropna(subset="weight"), styles, "weight", "Weight: less for a noisy sample"
    )


def _draw_sample_bars(
    ax: Axes, table: pd.DataFrame, styles: dict[str, tuple[str, str]], column: str, label: str
) -> None:
    """Draw a bar for each sample's value in `column`, by group, and a line at the median.

    Of many samples, only the one with the lowest value is named.
    """
    table = table.sort_values(["group", column])
    heights = table[column]
    colours, places = [styles[group][0] for group in table["group"]], np.arange(len(table))
    ax.vlines(places, 0, heights, colours, linewidth=min(12, 130 / len(table)))
    ax.axhline(heights.median(), color=GREY, linewidth=0.8, linestyle="--")
    is_named = (len(table) <= _MAX_SAMPLES_ALL_NAMED) | (places == heights.to_numpy().argmin())
    names = [shorten_and_escape_label(name, 14) for name in table["sample"][is_named]]
    ax.set_xticks(places[is_named], names, rotation=45, ha="right", fontsize="x-small")
    ax.set(ylabel=label, ylim=(0, None), xlim=(-0.7, len(table) - 0.3))
    ax.yaxis.set_major_locator(MaxNLocator(4))
