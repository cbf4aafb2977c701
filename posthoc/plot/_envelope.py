"""The picture of an envelope: the bound of every list of the best hypotheses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from posthoc._checks import check_choice, check_count
from posthoc._errors import InputError
from posthoc._inputs import SetLike
from posthoc._types import Array
from posthoc.families import Bound, ReferenceFamily
from posthoc.hypotheses import hypotheses_from
from posthoc.plot._picture import zoom
from posthoc.plot._style import (
    PALE_BLUE,
    QUANTITIES,
    VERMILION,
    axes,
    confidence,
    line_styles,
    named,
)

Families: TypeAlias = ReferenceFamily | Sequence[ReferenceFamily] | Mapping[str, ReferenceFamily]

_SELECTED_FDP, _BH_LEVEL = 0.1, 0.05
_SHADED_POINTS = 2000
_PALE_GREY = "#E8E4DE"
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "fontsize": "small",
    "title_fontsize": "small",
    "alignment": "left",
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

    For one family, what is certified is shaded apart from what may be false. In the order of the
    p-values, two lists are marked with their bounds: the longest with a false discovery proportion
    of 10% or less, and that of Benjamini-Hochberg at 5%.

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
    check_choice(what, "what", QUANTITIES)
    curves = _Curves.of(families, order, evaluator, None)
    ax = axes(ax, (6, 5))
    curves.draw(ax, what, curves.length if k_max is None else check_count(k_max, "k_max"))
    # Under the axes, the legend can cover no curve.
    under = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": under}
    ax.legend(title=curves.title, **place, **_LEGEND)
    return ax


def envelope_figure(families: Families, selected: Array | None = None) -> Figure:
    """Return the true discoveries and the FDP side by side. `selected` is a mask of a list."""
    curves = _Curves.of(families, None, "v_star", selected)
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    for ax, what in zip(figure.subplots(1, 2), ("min_true", "max_fdp"), strict=True):
        curves.draw(axes(ax), what, curves.length)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    title = curves.title and " ".join(curves.title.split())
    figure.legend(handles, labels, loc="outside lower center", ncols=2, title=title, **_LEGEND)
    return figure


@dataclass(frozen=True, eq=False)
class _Curves:
    """The envelopes to draw by their labels, and the lists to mark on a lone one."""

    tables: list[tuple[str, pd.DataFrame]]
    marks: dict[str, Bound]
    title: str | None  # the confidence, if all the families have the same
    is_by_p: bool

    @classmethod
    def of(
        cls, families: Families, order: SetLike | None, evaluator: str, selected: Array | None
    ) -> _Curves:
        drawn = named(families, ReferenceFamily, "families")
        one_level = len({confidence(family) for _, family in drawn}) == 1
        tables = [
            (
                name if one_level else f"{name} (α = {family.alpha:g}, {family.guarantee})",
                family.envelope(order, evaluator=evaluator),
            )
            for name, family in drawn
        ]
        if any(table.empty for _, table in tables):
            raise InputError("order holds no tested hypothesis")
        is_marked = len(drawn) == 1 and order is None
        marks = _marked_lists(drawn[0][1], tables[0][1], selected) if is_marked else {}
        title = f"With {confidence(drawn[0][1], 70)}" if one_level else None
        return cls(tables, marks, title, order is None)

    @property
    def length(self) -> int:
        """Return the longest list length to show: past the marks, and while the bounds
        still rise.
        """
        rising = zoom([table["min_true"].to_numpy() for _, table in self.tables])
        marked = max((int(1.1 * bound.size) for bound in self.marks.values()), default=0)
        return max(rising, min(marked, len(self.tables[0][1])))

    def draw(self, ax: Axes, what: str, k_max: int) -> None:
        # Each curve is thinner than the last, so that one which follows another still shows.
        widths = np.linspace(3.4, 1.2, len(self.tables)) if len(self.tables) > 1 else [1.8]
        for (label, table), width, style in zip(self.tables, widths, line_styles(), strict=False):
            shown = table.iloc[:k_max]
            ax.plot(shown["size"], shown[what], label=label, linewidth=width, **style)
        if len(self.tables) == 1:
            _shade(ax, self.tables[0][1].iloc[:k_max], what)
        for (name, bound), marker in zip(self.marks.items(), "oD", strict=False):
            label = f"{name}: at least {bound.min_true:,} of {bound.size:,} are true"
            if bound.size <= k_max:
                look: dict[str, Any] = {
                    "marker": marker,
                    "color": "black" if marker == "o" else VERMILION,
                }
                ax.scatter(
                    bound.size, getattr(bound, what), label=label, zorder=3, clip_on=False, **look
                )
        ax.set_xlabel("Length of the list" + (", smallest p-values first" if self.is_by_p else ""))
        ax.set_ylabel(QUANTITIES[what])
        ax.set_xlim(0, k_max)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        if what in ("max_fdp", "min_tdp"):
            ax.set_ylim(-0.02, 1.02)
        else:
            top = max(ax.get_ylim()[1], 1)
            ax.set_ylim(-0.02 * top, top)
            ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _marked_lists(
    family: ReferenceFamily, table: pd.DataFrame, selected: Array | None
) -> dict[str, Bound]:
    """Return the bounds of the selected list and of Benjamini-Hochberg's, if they are not empty."""

    def of_top(size: int) -> Bound:
        mask = np.zeros(hypotheses.n, bool)
        mask[hypotheses.ranking[:size]] = True
        return family.bound(mask)

    marks, hypotheses = {}, hypotheses_from(family)
    if selected is not None and selected.any():
        marks["Selected list"] = family.bound(selected)
    elif selected is None and (within := np.flatnonzero(table["max_fdp"] <= _SELECTED_FDP)).size:
        marks[f"Longest list with FDP ≤ {_SELECTED_FDP:.0%}"] = of_top(within[-1] + 1)
    p = hypotheses.p[hypotheses.ranking]
    if (passing := np.flatnonzero(p <= _BH_LEVEL * np.arange(1, len(p) + 1) / len(p))).size:
        marks[f"Benjamini-Hochberg at {_BH_LEVEL:.0%}"] = of_top(passing[-1] + 1)
    return marks


def _shade(ax: Axes, table: pd.DataFrame, what: str) -> None:
    """Shade the part of each list that is certified, and the rest, on either side of the curve."""
    table = table.iloc[np.unique(np.linspace(0, len(table) - 1, _SHADED_POINTS).astype(int))]
    whole = 1 if what in ("max_fdp", "min_tdp") else table["size"]
    below, above = (0, table[what]), (table[what], whole)
    certified, doubtful = (below, above) if what.startswith("min") else (above, below)
    for ends, colour, label in (
        (certified, PALE_BLUE, "Certified true"),
        (doubtful, _PALE_GREY, "May be false"),
    ):
        ax.fill_between(table["size"], *ends, color=colour, linewidth=0, label=label)
