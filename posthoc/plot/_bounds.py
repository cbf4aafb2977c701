"""Pictures of bounds: along a ranking, and for named sets."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from posthoc._checks import check_choice, check_count
from posthoc._errors import InputError
from posthoc._inputs import SetLike
from posthoc.families import ReferenceFamily
from posthoc.plot._picture import zoom
from posthoc.plot._style import (
    BLUE,
    PALE_BLUE,
    axes,
    confidence,
    figure_of,
    footnote,
    line_styles,
    named,
    plain,
)

_QUANTITIES = {
    "min_true": "True discoveries, at least",
    "max_false": "False discoveries, at most",
    "max_fdp": "False discovery proportion, at most",
    "min_tdp": "True discovery proportion, at least",
}
_NAME_WIDTH = 70
_LONGEST_NAME = 400  # beyond which it is a paragraph
_BESIDE: dict[str, Any] = {"textcoords": "offset points", "va": "center", "fontsize": "small"}
_ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 3,
    "frameon": False,
    "fontsize": "small",
}


def envelope(
    families: ReferenceFamily | Sequence[ReferenceFamily] | Mapping[str, ReferenceFamily],
    what: str = "min_true",
    *,
    order: SetLike | None = None,
    k_max: int | None = None,
    evaluator: str = "v_star",
    ax: Axes | None = None,
) -> Axes:
    """Draw the bound of every list of the k best hypotheses.

    Parameters
    ----------
    families
        One family, a list of them, or a mapping by name.
    what
        "min_true", "max_fdp", "max_false" or "min_tdp".
    order
        The order of the hypotheses, by default that of their p-values.
    k_max
        The longest list. By default it goes as far as the bounds still rise and differ.
    evaluator
        "v_star", "v_bar" or "v_tilde", as in `ReferenceFamily.envelope`.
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
    >>> ax = ph.plot.envelope({"Simes": ph.simes(test), "Calibrated": ph.calibrate(test, rng=0)})
    """
    check_choice(what, "what", _QUANTITIES)
    drawn = named(families, ReferenceFamily, "families")
    tables = [family.envelope(order, evaluator=evaluator) for _, family in drawn]
    if any(table.empty for table in tables):
        raise InputError("order holds no tested hypothesis")
    if k_max is None:
        k_max = zoom([table["min_true"].to_numpy() for table in tables])
    k_max, ax = check_count(k_max, "k_max"), axes(ax)
    one_level = len({confidence(family) for _, family in drawn}) == 1
    for (name, family), table, style in zip(drawn, tables, line_styles(), strict=False):
        label = name if one_level else f"{name} (α = {family.alpha:g}, {family.guarantee})"
        ax.plot(table["size"].iloc[:k_max], table[what].iloc[:k_max], label=label, **style)
    ax.set_xlabel("Length of the list" + (", smallest p-values first" if order is None else ""))
    ax.set_ylabel(_QUANTITIES[what])
    ax.set_xlim(0, k_max)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if what in ("max_fdp", "min_tdp"):
        ax.set_ylim(-0.02, 1.02)
    else:
        top = max(ax.get_ylim()[1], 1)
        ax.set_ylim(-0.02 * top, top)
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    title = confidence(drawn[0][1], 45) if one_level else None
    ax.legend(
        title=title, frameon=False, fontsize="small", title_fontsize="small", alignment="left"
    )
    return ax


def envelope_figure(
    families: ReferenceFamily | Sequence[ReferenceFamily] | Mapping[str, ReferenceFamily],
) -> Figure:
    """The true discoveries and the FDP, side by side."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    envelope(families, "min_true", ax=left)
    legend = envelope(families, "max_fdp", ax=right).get_legend()
    if legend is not None:
        legend.remove()
    return figure


def sets(
    table: pd.DataFrame, *, top: int = 15, by: str = "min_true", ax: Axes | None = None
) -> Axes:
    """The best sets of a table from `bounds` or `set_table`, ranked by "min_true" or "min_tdp".

    A `set_table` adds the descriptions, and each estimate as a pale bar. By proportion, a dashed
    line is the estimate for all hypotheses, which a set that stands out passes.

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
    best = _best_sets(table, by, top)
    return _draw_sets(best, by, axes(ax, (7, _height(_names(best)))))


def _best_sets(table: pd.DataFrame, by: str | None, top: int) -> pd.DataFrame:
    """The `top` rows `by` this column, or else in the table's own order."""
    if table.empty:
        raise InputError("there is no set to draw: the table must have at least one set")
    if by is not None:
        table = table.sort_values([by, "min_tdp", "min_true"], ascending=False, kind="stable")
    return table.head(check_count(top, "top"))


def _names(table: pd.DataFrame) -> list[str]:
    """In full, on as many lines as it takes."""
    described = table["description"] if "description" in table else [""] * len(table)
    pairs = zip(table.index, described, strict=True)
    names = (f"{words} ({name})" if words else str(name) for name, words in pairs)
    return [plain(textwrap.fill(name, _NAME_WIDTH), _LONGEST_NAME) for name in names]


def _height(names: list[str]) -> float:
    lines = max(name.count("\n") + 1 for name in names)
    return 1.2 + len(names) * max(0.27, 0.15 * lines)


def _draw_sets(best: pd.DataFrame, by: str, ax: Axes) -> Axes:
    rows = np.arange(len(best))
    ends = best[by].to_numpy()
    if "tdp_estimate" in best and best["tdp_estimate"].notna().all():
        estimates = best["tdp_estimate"] * (1 if by == "min_tdp" else best["size"])
        ax.barh(rows, estimates, color=PALE_BLUE, height=0.7, label="Estimate")
        ends = np.maximum(ends, estimates.to_numpy())
    ax.barh(rows, best[by], color=BLUE, height=0.7, label="At least")
    for row, end, k, size in zip(rows, ends, best["min_true"], best["size"], strict=True):
        ax.annotate(f"{k:,} of {size:,}", (end, row), (3, 0), **_BESIDE)
    if by == "min_tdp" and (overall := best.attrs.get("overall_estimate", np.nan)) >= 0:
        ax.axvline(overall, color="black", linewidth=0.8, linestyle="--", label="All, estimated")
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(**_ABOVE)
    ax.set_yticks(rows, _names(best), fontsize="small")
    ax.set_ylim(len(best) - 0.4, -0.6)
    ax.set_xlim(0, 1.25 * (max(ends.max(), 1) if by == "min_true" else ends.max() or 1))
    if by == "min_true":
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    else:
        ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1.001)])
    ax.set_xlabel(_QUANTITIES[by].removesuffix(", at least" if ax.get_legend() else ""))
    return ax


def sets_figure(
    family: ReferenceFamily, table: pd.DataFrame, by: str, *, keep_order: bool = False
) -> Figure:
    """With `keep_order`, the table's first rows are drawn, and not its best `by` that column."""
    best = _best_sets(table, None if keep_order else by, 15)
    names = _names(best)
    longest = max(len(line) for name in names for line in name.split("\n"))
    size = max(6.5, 4.6 + 0.07 * longest), max(3, _height(names))
    figure = figure_of(lambda ax: _draw_sets(best, by, axes(ax)), size)
    figure.suptitle("True discoveries in the leading sets", fontsize="medium")
    footnote(figure.axes[0], f"The bounds hold with {confidence(family, 70)}.")
    return figure
