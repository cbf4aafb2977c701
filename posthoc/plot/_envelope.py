"""The picture of a confidence envelope: the bound on the k best hypotheses, for every k."""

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
from posthoc.plot._picture import choose_top_list_axis_limit
from posthoc.plot._style import (
    PALE_BLUE,
    QUANTITY_LABELS,
    VERMILION,
    cycle_line_styles,
    get_or_create_despined_axes,
    pair_with_legend_labels,
    wrapped_confidence_text,
)

Families: TypeAlias = ReferenceFamily | Sequence[ReferenceFamily] | Mapping[str, ReferenceFamily]

# The conventional levels of the two lists that are marked on a single curve.
_SELECTED_FDP, _BH_LEVEL = 0.1, 0.05
_MAX_SHADED_POINTS = 2000
_PALE_GREY = "#E8E4DE"
_LEGEND_STYLE: dict[str, Any] = {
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
    check_choice(what, "what", QUANTITY_LABELS)
    curves = _EnvelopeCurves.from_families(families, order, evaluator, None)
    ax = get_or_create_despined_axes(ax, (6, 5))
    curves.draw(ax, what, curves.default_k_max if k_max is None else check_count(k_max, "k_max"))
    # Under the axes, the legend can cover no curve.
    below_axes = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (0, 0),
        "bbox_transform": below_axes,
    }
    ax.legend(title=curves.title, **place, **_LEGEND_STYLE)
    return ax


def envelope_figure(families: Families, selected: Array | None = None) -> Figure:
    """Return a figure of the bounds on true discoveries and on the FDP, side by side.

    `selected` is a mask of the hypotheses in a list to mark on the curves.
    """
    curves = _EnvelopeCurves.from_families(families, None, "v_star", selected)
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    for ax, what in zip(figure.subplots(1, 2), ("min_true", "max_fdp"), strict=True):
        curves.draw(get_or_create_despined_axes(ax), what, curves.default_k_max)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    title = curves.title and " ".join(curves.title.split())
    figure.legend(
        handles, labels, loc="outside lower center", ncols=2, title=title, **_LEGEND_STYLE
    )
    return figure


@dataclass(frozen=True, eq=False)
class _EnvelopeCurves:
    """The confidence envelopes to draw, and the lists to mark if there is only one envelope."""

    tables: list[tuple[str, pd.DataFrame]]  # each envelope with its label
    marks: dict[str, Bound]  # the bound of each marked list, by its label
    title: str | None  # the confidence, if all the families have the same
    is_ordered_by_p: bool

    @classmethod
    def from_families(
        cls, families: Families, order: SetLike | None, evaluator: str, selected: Array | None
    ) -> _EnvelopeCurves:
        """Compute each family's envelope, with its label, and the bounds of the lists to mark."""
        labelled = pair_with_legend_labels(families, ReferenceFamily, "families")
        same_confidence = len({wrapped_confidence_text(family) for _, family in labelled}) == 1
        tables = [
            (
                name if same_confidence else f"{name} (α = {family.alpha:g}, {family.guarantee})",
                family.envelope(order, evaluator=evaluator),
            )
            for name, family in labelled
        ]
        if any(table.empty for _, table in tables):
            raise InputError("order holds no tested hypothesis")
        is_marked = len(labelled) == 1 and order is None
        marks = _bounds_of_marked_lists(labelled[0][1], tables[0][1], selected) if is_marked else {}
        title = f"With {wrapped_confidence_text(labelled[0][1], 70)}" if same_confidence else None
        return cls(tables, marks, title, order is None)

    @property
    def default_k_max(self) -> int:
        """Return the end of the x axis: past the marked lists, and where the bounds level off."""
        rising = choose_top_list_axis_limit(
            [table["min_true"].to_numpy() for _, table in self.tables]
        )
        marked = max((int(1.1 * bound.size) for bound in self.marks.values()), default=0)
        return max(rising, min(marked, len(self.tables[0][1])))

    def draw(self, ax: Axes, quantity: str, k_max: int) -> None:
        """Draw the bound `quantity`, such as "min_true", against list lengths up to `k_max`."""
        # Each curve is thinner than the last, so that one which follows another still shows.
        widths = np.linspace(3.4, 1.2, len(self.tables)) if len(self.tables) > 1 else [1.8]
        for (label, table), width, style in zip(
            self.tables, widths, cycle_line_styles(), strict=False
        ):
            shown = table.iloc[:k_max]
            ax.plot(shown["size"], shown[quantity], label=label, linewidth=width, **style)
        if len(self.tables) == 1:
            _shade_both_sides_of_envelope(ax, self.tables[0][1].iloc[:k_max], quantity)
        for (name, bound), marker in zip(self.marks.items(), "oD", strict=False):
            label = f"{name}: at least {bound.min_true:,} of {bound.size:,} are true"
            if bound.size <= k_max:
                marker_style: dict[str, Any] = {
                    "marker": marker,
                    "color": "black" if marker == "o" else VERMILION,
                }
                ax.scatter(
                    bound.size,
                    getattr(bound, quantity),
                    label=label,
                    zorder=3,
                    clip_on=False,
                    **marker_style,
                )
        ax.set_xlabel(
            "Length of the list" + (", smallest p-values first" if self.is_ordered_by_p else "")
        )
        ax.set_ylabel(QUANTITY_LABELS[quantity])
        ax.set_xlim(0, k_max)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        if quantity in ("max_fdp", "min_tdp"):
            ax.set_ylim(-0.02, 1.02)
        else:
            top = max(ax.get_ylim()[1], 1)
            ax.set_ylim(-0.02 * top, top)
            ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _bounds_of_marked_lists(
    family: ReferenceFamily, envelope_table: pd.DataFrame, selected: Array | None
) -> dict[str, Bound]:
    """Return the bounds of up to two lists to mark on the curve, keyed by their legend labels.

    The first list is the mask `selected`, or without it the longest top list with an FDP bound of
    at most 10%. The second is that of Benjamini-Hochberg at 5%. An empty list is left out.
    """

    def bound_top_list(size: int) -> Bound:
        """Return the bound on the `size` hypotheses with the smallest p-values."""
        mask = np.zeros(hypotheses.n, bool)
        mask[hypotheses.ranking[:size]] = True
        return family.bound(mask)

    marks, hypotheses = {}, hypotheses_from(family)
    if selected is not None and selected.any():
        marks["Selected list"] = family.bound(selected)
    elif (
        selected is None
        and (qualifying := np.flatnonzero(envelope_table["max_fdp"] <= _SELECTED_FDP)).size
    ):
        marks[f"Longest list with FDP ≤ {_SELECTED_FDP:.0%}"] = bound_top_list(qualifying[-1] + 1)
    p = hypotheses.p[hypotheses.ranking]
    if (passing := np.flatnonzero(p <= _BH_LEVEL * np.arange(1, len(p) + 1) / len(p))).size:
        marks[f"Benjamini-Hochberg at {_BH_LEVEL:.0%}"] = bound_top_list(passing[-1] + 1)
    return marks


def _shade_both_sides_of_envelope(ax: Axes, table: pd.DataFrame, quantity: str) -> None:
    """Shade the areas on the two sides of an envelope: certified true, and possibly false."""
    table = table.iloc[np.unique(np.linspace(0, len(table) - 1, _MAX_SHADED_POINTS).astype(int))]
    whole = 1 if quantity in ("max_fdp", "min_tdp") else table["size"]
    below, above = (0, table[quantity]), (table[quantity], whole)
    certified, doubtful = (below, above) if quantity.startswith("min") else (above, below)
    for ends, colour, label in (
        (certified, PALE_BLUE, "Certified true"),
        (doubtful, _PALE_GREY, "May be false"),
    ):
        ax.fill_between(table["size"], *ends, color=colour, linewidth=0, label=label)
