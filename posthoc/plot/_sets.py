"""The picture of named sets, such as pathways, with their bounds."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from posthoc._checks import check_choice, check_count
from posthoc._errors import InputError
from posthoc.families import EffectBounds, ReferenceFamily, describe_confidence_of_effects
from posthoc.plot._style import (
    BLUE,
    GREY,
    QUANTITY_LABELS,
    VERMILION,
    add_footnote,
    get_or_create_despined_axes,
    make_single_axes_figure,
    shorten_and_escape_label,
    wrapped_confidence_text,
)

_ESTIMATE_COLOUR = "#E3E3E3"
_NAME_WIDTH = 70  # characters on a line
_MAX_NAME_LENGTH = 400  # beyond which it is a paragraph
_BAR_LABEL_STYLE: dict[str, Any] = {
    "textcoords": "offset points",
    "va": "center",
    "fontsize": "small",
}
_LEGEND_STYLE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 3,
    "frameon": False,
    "fontsize": "small",
}


def sets(
    table: pd.DataFrame, *, top: int = 15, by: str = "min_true", ax: Axes | None = None
) -> Axes:
    """Draw the best sets of a table from `bounds` or `set_table`, with a bar for each bound.

    A `set_table` adds the descriptions, each estimate as a pale bar, and a mark for what random
    sets of the same size get. Columns `min_up` and `min_down` colour those parts of each bar.

    Parameters
    ----------
    table
        A table from `bounds` or `set_table`.
    top
        The number of sets to show.
    by
        "min_true" or "min_tdp".
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The matplotlib axes that were drawn on.

    Examples
    --------
    >>> import posthoc as ph
    >>> study = ph.simulate.two_groups(m=500, effect=2, rng=0)
    >>> test = ph.two_sample(study.X, study.groups)
    >>> sets = {"first": range(80), "last": range(420, 500)}
    >>> ax = ph.plot.sets(ph.set_table(ph.simes(test), sets))
    """
    check_choice(by, "by", ("min_true", "min_tdp"))
    if not isinstance(table, pd.DataFrame) or by not in table:
        raise InputError("table must be what family.bounds(sets) or set_table returns")
    best = _select_top_sets(table, by, top)
    return _draw_set_bars(
        best,
        by,
        get_or_create_despined_axes(ax, (7, _bar_chart_height_inches(_format_set_labels(best)))),
    )


def _select_top_sets(table: pd.DataFrame, by: str | None, top: int) -> pd.DataFrame:
    """Return the `top` rows by the column `by`, or in the table's own order if that is None."""
    if table.empty:
        raise InputError("there is no set to draw: the table must have at least one set")
    if by is not None:
        table = table.sort_values([by, "min_tdp", "min_true"], ascending=False, kind="stable")
    return table.head(check_count(top, "top"))


def _format_set_labels(table: pd.DataFrame) -> list[str]:
    """Return each set's label, with its description, wrapped over as many lines as it needs."""
    descriptions = table["description"] if "description" in table else [""] * len(table)
    pairs = zip(table.index, descriptions, strict=True)
    names = (f"{description} ({name})" if description else str(name) for name, description in pairs)
    return [
        shorten_and_escape_label(textwrap.fill(name, _NAME_WIDTH), _MAX_NAME_LENGTH)
        for name in names
    ]


def _bar_chart_height_inches(names: list[str]) -> float:
    """Return the height in inches of a figure with a bar for each of these labels."""
    lines = max(name.count("\n") + 1 for name in names)
    return 1.2 + len(names) * max(0.27, 0.15 * lines)


def _draw_set_bars(best: pd.DataFrame, by: str, ax: Axes) -> Axes:
    """Draw a bar for each set's bound in the column `by`, with any estimates and signs."""
    rows = np.arange(len(best))
    row_ends = best[by].to_numpy()
    if "tdp_estimate" in best and best["tdp_estimate"].notna().all():
        estimates = best["tdp_estimate"] * (1 if by == "min_tdp" else best["size"])
        ax.barh(rows, estimates, color=_ESTIMATE_COLOUR, height=0.7, label="Estimate")
        row_ends = np.maximum(row_ends, estimates.to_numpy())
    has_signs = "min_up" in best and (best["min_up"] + best["min_down"]).any()
    ax.barh(rows, best[by], color=GREY if has_signs else BLUE, height=0.7, label="At least")
    # Counts are turned into proportions if that is what the bars show.
    count_scale = 1 / np.maximum(best["size"], 1) if by == "min_tdp" else 1
    if has_signs:
        up, down = best["min_up"] * count_scale, best["min_down"] * count_scale
        ax.barh(rows, up, color=VERMILION, height=0.7, label="At least, up")
        ax.barh(rows, down, left=up, color=BLUE, height=0.7, label="At least, down")
    if "random_tdp" in best and best["random_tdp"].notna().all():
        random_bounds = best["random_tdp"] * best["size"] * count_scale
        label = "Random sets of that size"
        ax.vlines(
            random_bounds,
            rows - 0.45,
            rows + 0.45,
            "black",
            linewidth=1.5,
            label=label,
            clip_on=False,
        )
        row_ends = np.maximum(row_ends, random_bounds.to_numpy())
    # Beside an estimate or a mark, a bare count would be read as theirs.
    prefix = "bound: " if (row_ends > best[by].to_numpy()).any() else ""
    for row, end, min_true, size in zip(
        rows, row_ends, best["min_true"], best["size"], strict=True
    ):
        ax.annotate(f"{prefix}{min_true:,} of {size:,}", (end, row), (3, 0), **_BAR_LABEL_STYLE)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(**_LEGEND_STYLE)
    ax.set_yticks(rows, _format_set_labels(best), fontsize="small")
    ax.set_ylim(len(best) - 0.4, -0.6)
    headroom = 1.4 if prefix else 1.25
    ax.set_xlim(0, headroom * (max(row_ends.max(), 1) if by == "min_true" else row_ends.max() or 1))
    if by == "min_true":
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    else:
        ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1.001)])
    ax.set_xlabel(QUANTITY_LABELS[by].removesuffix(", at least" if ax.get_legend() else ""))
    return ax


def make_set_bounds_figure(
    family: ReferenceFamily,
    table: pd.DataFrame,
    by: str,
    *,
    keep_order: bool = False,
    effects: EffectBounds | None = None,
) -> Figure:
    """Return a bar chart of the bounds of the 15 best sets in `table`, ranked by the column `by`.

    With `keep_order`, the first 15 rows are shown instead. Give `effects` if the table's counts of
    up and down came from them, so that the footnote states their confidence too.
    """
    best = _select_top_sets(table, None if keep_order else by, 15)
    names = _format_set_labels(best)
    longest = max(len(line) for name in names for line in name.split("\n"))
    size = max(6.5, 4.6 + 0.07 * longest), max(3, _bar_chart_height_inches(names)) + 0.4
    figure = make_single_axes_figure(
        lambda ax: _draw_set_bars(best, by, get_or_create_despined_axes(ax)), size
    )
    figure.suptitle("True discoveries in the leading sets", fontsize="medium")
    footnote = f"The bounds hold with {wrapped_confidence_text(family, 70)}."
    if effects is not None and (
        second_guarantee := describe_confidence_of_effects(family, effects)
    ):
        footnote += f" The directions are a second guarantee, with {second_guarantee}."
    add_footnote(figure.axes[0], footnote, 70)
    return figure
