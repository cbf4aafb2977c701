"""The volcano plot, with a point for each hypothesis."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from posthoc._checks import check_count, check_proportion
from posthoc._errors import InputError, capitalise_first_letter
from posthoc._inputs import PerHypothesis, SetLike
from posthoc._types import Array
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    describe_bound,
    describe_confidence_of_effects,
    describe_confidence_with_error_rate,
    describe_effect_claim,
    guarantee_of,
)
from posthoc.hypotheses import align_to_labels, hypotheses_from, positions_of_set
from posthoc.plot._picture import effect_axis_label
from posthoc.plot._style import (
    BLUE,
    GREY,
    MINUS_LOG_P_LABEL,
    VERMILION,
    add_footnote,
    finite_minus_log10,
    get_or_create_despined_axes,
    shorten_and_escape_label,
)
from posthoc.procedures import limit_sign_counts_to_discoveries

# For each side: its sign, its name, its colour, and the place and alignment of its text.
_SIDES = (-1, "down", BLUE, 0.02, "left"), (1, "up", VERMILION, 0.98, "right")
# These are judgements, which trade detail against the time of drawing and the size of the file.
_MAX_DOTS = 200_000  # more are thinned to one in each cell of a grid
_GRID_STEPS = 2000  # along each axis of that grid
_MAX_VECTOR_DOTS = 2000  # more are rasterised


def draw_thinned_scatter(
    ax: Axes, x: Array, y: Array, color: str, size: float, **options: Any
) -> None:
    """Draw a scatter plot. Of very many points, leave out those that would cover each other."""
    if len(x) > _MAX_DOTS:  # of dots that would cover each other, one is enough
        is_finite = np.isfinite(x) & np.isfinite(y)
        x, y = x[is_finite], y[is_finite]
        column, row = (
            ((v - v.min()) * (_GRID_STEPS / (np.ptp(v) or 1))).astype(int) for v in (x, y)
        )
        kept = np.unique(column * (_GRID_STEPS + 1) + row, return_index=True)[1]
        x, y = x[kept], y[kept]
    ax.scatter(
        x, y, s=size, color=color, linewidths=0, rasterized=len(x) > _MAX_VECTOR_DOTS, **options
    )


def volcano(
    family: ReferenceFamily,
    selection: SetLike | None = None,
    *,
    max_p: float | None = None,
    min_effect: float = 0.0,
    n_labels: int = 10,
    names: PerHypothesis | None = None,
    effects: EffectBounds | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Effects against p-values, with the bounds of a selection and of each side of it.

    With neither a set nor `max_p`, the selection is the longest top list with an FDP of at most
    10%.

    Parameters
    ----------
    family
        The family whose bounds are used.
    selection
        The set to select.
    max_p
        Select only p-values up to this.
    min_effect
        Select only absolute effects from this.
    n_labels
        How many of the best selected points are named.
    names
        Names to show in place of the labels, such as gene symbols.
    effects
        Bounds on effects. A family certifies only that effects are not null; with these, each side
        also says how many are certified up or down, and by more than `min_effect`.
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
    >>> ax = ph.plot.volcano(ph.closed_testing(test), max_p=0.001, min_effect=1)
    """
    hypotheses = hypotheses_from(family)
    if hypotheses.effects is None:
        raise InputError(
            "a volcano plot needs effects; build the family from a test or read_results"
        )
    x, heights = hypotheses.effects, finite_minus_log10(hypotheses.p)
    if selection is None:
        selection = family.select(0.1, as_mask=True) if max_p is None else hypotheses.is_tested
    chosen = np.isin(np.arange(hypotheses.n), positions_of_set(hypotheses, selection, "selection"))
    ax = get_or_create_despined_axes(ax, (6, 5))
    if max_p is not None:
        chosen &= hypotheses.p <= check_proportion(max_p, "max_p")
        ax.axhline(
            finite_minus_log10(np.array([max_p]))[0], color="black", linewidth=0.6, linestyle="--"
        )
    if min_effect > 0:
        chosen &= np.abs(x) >= min_effect
        for edge in (-min_effect, min_effect):
            ax.axvline(edge, ymax=0.8, color="black", linewidth=0.6, linestyle="--")
    draw_thinned_scatter(ax, x[~chosen], heights[~chosen], GREY, 7, alpha=0.5)
    for (side, name, colour, edge, align), max_count in zip(
        _SIDES, _certified_down_and_up_counts(family, effects, chosen), strict=True
    ):
        on_side = chosen & (side * x > 0)
        draw_thinned_scatter(ax, x[on_side], heights[on_side], colour, 14)
        text = _describe_volcano_side(family, effects, on_side, name, min_effect, max_count)
        ax.text(edge, 0.98, text, color=colour, ha=align, va="top", transform=ax.transAxes)
    draw_thinned_scatter(ax, x[chosen & (x == 0)], heights[chosen & (x == 0)], "black", 14)
    title = describe_bound(family, chosen)
    if family.bound(chosen).min_true == 0:
        total_min_true = family.bound(hypotheses.is_tested).min_true
        title = (
            f"in all, {describe_bound(family, hypotheses.is_tested)}"
            if total_min_true
            else "no discovery could be certified"
        )
    ax.set_title(capitalise_first_letter(title), fontsize="medium")
    footnote = f"The bounds hold with {describe_confidence_with_error_rate(family)}."
    if effects is not None and (
        second_guarantee := describe_confidence_of_effects(family, effects)
    ):
        footnote += f" Sides and sizes are a second guarantee, with {second_guarantee}."
    add_footnote(ax, footnote)
    x_limit = 1.08 * np.max(np.abs(x), initial=0, where=np.isfinite(x)) or 1
    ax.set(
        xlabel=shorten_and_escape_label(effect_axis_label(hypotheses), 80),
        ylabel=MINUS_LOG_P_LABEL,
        xlim=(-x_limit, x_limit),
    )
    ax.set_ylim(0, 1.28 * max(np.nanmax(heights), 1))
    names = (
        hypotheses.labels if names is None else align_to_labels(names, hypotheses.labels, "names")
    )
    if names is not None:
        texts = np.asarray(names, object)
        if texts.shape != (hypotheses.n,):
            raise InputError(f"names needs a value for each of the {hypotheses.n:,} hypotheses")
        best = hypotheses.ranking[(chosen & np.isfinite(x))[hypotheses.ranking]]
        best = best[: check_count(n_labels, "n_labels", 0)]
        _label_points_in_margins(ax, x[best], heights[best], texts[best])
    return ax


def _certified_down_and_up_counts(
    family: ReferenceFamily, effects: EffectBounds | None, chosen: Array
) -> tuple[int, int]:
    """Return how many `chosen` hypotheses are certified to go down, and how many to go up.

    The counts are reduced where needed to agree with the family's bound on the true discoveries.
    Both are 0 without `effects`.
    """
    if effects is None:
        return 0, 0
    down, up = (effects.beyond(0, side).bound(chosen).min_true for side in ("down", "up"))
    min_true, side = family.bound(chosen).min_true, hypotheses_from(family).one_sided_direction
    return limit_sign_counts_to_discoveries(up, down, min_true, side)[::-1]


def _describe_volcano_side(
    family: ReferenceFamily,
    effects: EffectBounds | None,
    on_side: Array,
    side: str,
    min_effect: float,
    max_count: int,
) -> str:
    """Return the text for one side of a volcano plot: how many are selected and certified.

    `side` is "up" or "down", and `on_side` is a mask of the selected hypotheses there. With
    `effects`, the certified counts are limited to `max_count`.
    """
    bound = family.bound(on_side)
    lines = [f"{bound.size:,} selected {'above' if side == 'up' else 'below'} 0"]
    counts = {guarantee_of(family).claim or "true": bound.min_true}
    if effects is not None:
        sizes = dict.fromkeys([0, min_effect if effects.has_sizes else 0])
        counts = {
            describe_effect_claim(s, side): min(
                effects.beyond(s, side).bound(on_side).min_true, max_count
            )
            for s in sizes
        }
    lines += [f"at least {count:,} {claim}" for claim, count in counts.items() if count]
    return "\n".join(lines) if bound.size else ""


def _label_points_in_margins(ax: Axes, x: Array, y: Array, names: Array) -> None:
    """Write the points' names in the left and right margins, each with a line to its point.

    The x axis is widened to make room, so that no name covers a point.
    """
    texts, x_limit, top = (
        [shorten_and_escape_label(name, 18) for name in names],
        ax.get_xlim()[1],
        ax.get_ylim()[1],
    )
    # Widen the axes, so that the longest name fits in the margin.
    widened_limit = x_limit / (0.97 - 0.028 * max(map(len, texts), default=0))
    ax.set_xlim(-widened_limit, widened_limit)
    highest_free = {-1: 0.81 * top, 1: 0.81 * top}
    for point_x, point_y, text in zip(x, y, texts, strict=True):
        side = 1 if point_x > 0 else -1
        level = min(point_y + 0.05 * top, highest_free[side])
        highest_free[side] = level - 0.037 * top
        line = {"arrowstyle": "-", "linewidth": 0.4, "color": GREY, "relpos": (side < 0, 0.5)}
        place: dict[str, Any] = {
            "ha": "left" if side > 0 else "right",
            "va": "center",
            "fontsize": "x-small",
        }
        ax.annotate(text, (point_x, point_y), (side * x_limit, level), arrowprops=line, **place)
