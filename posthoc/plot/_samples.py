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
from posthoc.plot._style import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, axes, plain

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, "#56B4E9", "black")
_MARKERS = "os^Dv"
_ALL_NAMED = 12  # samples
_MAX_NAMED = 6
_ACROSS = 3  # subsets


def samples_figure(subsets: Mapping[str, pd.DataFrame]) -> Figure:
    """Return a figure of each subset's principal components, depths and weights.

    Each table has `sample`, `group`, `pc1` and `pc2`, for counts `depth`, and maybe `weight`.
    """
    groups = sorted({group for table in subsets.values() for group in table["group"]})
    styles = dict(zip(groups, zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))
    columns_known = {name for table in subsets.values() for name in table}
    optional = {"depth": _depths, "weight": _weights}
    kinds = [_components, *(draw for name, draw in optional.items() if name in columns_known)]
    panels = [(draw, name) for name in subsets for draw in kinds]
    columns = min(len(panels), 4 if len(kinds) == 2 else _ACROSS)
    rows = -(-len(panels) // columns)
    size = (max(6.5, 5 * min(columns, 2.4)), 3.8 if rows == 1 else 3 * rows)
    figure = Figure(figsize=size, layout="constrained")
    for k, (draw, name) in enumerate(panels, 1):
        ax = axes(figure.add_subplot(rows, columns, k))
        draw(ax, subsets[name], styles)
        ax.set_title(textwrap.fill(plain(name), 30), fontsize="medium")
    return figure


def _components(ax: Axes, table: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> None:
    for group, own in table.groupby("group"):
        colour, marker = styles[group]
        label = f"{plain(group, 30)}: {len(own):,}"
        ax.scatter(own["pc1"], own["pc2"], 28, colour, marker=marker, linewidths=0, label=label)
    for row in table.iloc[_worth_naming(table)].itertuples():
        beside: dict[str, Any] = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
        ax.annotate(plain(row.sample, 20), (row.pc1, row.pc2), fontsize="x-small", **beside)
    first, second = table.attrs["shares"]
    ax.set(xlabel=f"Component 1 ({first:.0%})", ylabel=f"Component 2 ({second:.0%})")
    ax.set(xticks=[], yticks=[])
    ax.margins(0.13)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handletextpad": 0}
    ax.legend(title="Samples", frameon=False, fontsize="small", title_fontsize="small", **place)


def _worth_naming(table: pd.DataFrame) -> Array:
    """Return the samples to label: all if few, else those far from their group's median."""
    if len(table) <= _ALL_NAMED:
        return np.arange(len(table))
    scores = table[["pc1", "pc2"]]
    distances = np.hypot(
        *(scores - scores.groupby(table["group"]).transform("median")).to_numpy().T
    )
    farthest = np.argsort(-distances)[:_MAX_NAMED]
    return farthest[distances[farthest] > 2.5 * np.median(distances)]


def _depths(ax: Axes, table: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> None:
    _bars(ax, table, styles, "depth", "Depth, in counts")
    ax.yaxis.set_major_formatter(EngFormatter())


def _weights(ax: Axes, table: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> None:
    table = table if "weight" in table else table.assign(weight=1.0)
    _bars(ax, table.dropna(subset="weight"), styles, "weight", "Weight: less for a noisy sample")


def _bars(
    ax: Axes, table: pd.DataFrame, styles: dict[str, tuple[str, str]], column: str, label: str
) -> None:
    table = table.sort_values(["group", column])
    heights = table[column]
    colours, places = [styles[group][0] for group in table["group"]], np.arange(len(table))
    ax.vlines(places, 0, heights, colours, linewidth=min(12, 130 / len(table)))
    ax.axhline(heights.median(), color=GREY, linewidth=0.8, linestyle="--")
    is_named = (len(table) <= _ALL_NAMED) | (places == heights.to_numpy().argmin())
    names = [plain(name, 14) for name in table["sample"][is_named]]
    ax.set_xticks(places[is_named], names, rotation=45, ha="right", fontsize="x-small")
    ax.set(ylabel=label, ylim=(0, None), xlim=(-0.7, len(table) - 0.3))
    ax.yaxis.set_major_locator(MaxNLocator(4))
