"""Pictures with a point for each hypothesis."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from posthoc._checks import as_floats, check_count, check_proportion
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.families._access import constraints_of
from posthoc.families._base import ReferenceFamily
from posthoc.hypotheses._alignment import aligned
from posthoc.hypotheses._hypotheses import hypotheses_from
from posthoc.hypotheses._sets import PositionalSets, locate
from posthoc.plot._style import (
    BLUE,
    GREY,
    MINUS_LOG_P,
    ORANGE,
    VERMILION,
    axes,
    confidence,
    minus_log,
)

_SIDES = (-1, "Down", BLUE, 0.02, "left"), (1, "Up", VERMILION, 0.98, "right")


def _dots(ax: Axes, x: Array, y: Array, color: str, size: float, **options: Any) -> None:
    ax.scatter(x, y, s=size, color=color, linewidths=0, rasterized=len(x) > 2000, **options)


def volcano(
    family: ReferenceFamily,
    selection: Any = None,
    *,
    max_p: float | None = None,
    min_effect: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """Effects against p-values, with the bounds of a selection and of each side of it.

    The selection is the set `selection`, cut to p ≤ `max_p` and |effect| ≥ `min_effect`. With
    neither a set nor `max_p`, it is the longest top list with an FDP of at most 10%.
    """
    hypotheses = hypotheses_from(family)
    if hypotheses.effects is None:
        raise InputError(
            "a volcano plot needs effects; build the family from a test or read_results"
        )
    effects, heights = hypotheses.effects, minus_log(hypotheses.p)
    if selection is None:
        selection = family.select(0.1, as_mask=True) if max_p is None else hypotheses.tested
    chosen = np.isin(np.arange(hypotheses.n), locate(hypotheses, selection, "selection"))
    ax = axes(ax, (6, 5))
    if max_p is not None:
        chosen &= hypotheses.p <= check_proportion(max_p, "max_p")
        ax.axhline(minus_log(np.array([max_p]))[0], color="black", linewidth=0.6, linestyle="--")
    if min_effect > 0:
        chosen &= np.abs(effects) >= min_effect
        for edge in (-min_effect, min_effect):
            ax.axvline(edge, ymax=0.84, color="black", linewidth=0.6, linestyle="--")
    _dots(ax, effects[~chosen], heights[~chosen], GREY, 7, alpha=0.5)
    for side, name, colour, x, align in _SIDES:
        here = chosen & (side * effects > 0)
        _dots(ax, effects[here], heights[here], colour, 14)
        bound = family.bound(here)
        text = f"{name}: {bound.size:,} selected\nat least {bound.min_true:,} true"
        ax.text(x, 0.98, text, color=colour, ha=align, va="top", transform=ax.transAxes)
    _dots(ax, effects[chosen & (effects == 0)], heights[chosen & (effects == 0)], "black", 14)
    title = f"{family.bound(chosen)},\nwith {confidence(family.alpha)}"
    ax.set_title(title[0].upper() + title[1:], fontsize="medium")
    reach = 1.08 * np.max(np.abs(effects), initial=0, where=np.isfinite(effects)) or 1
    ax.set(xlabel="Effect", ylabel=MINUS_LOG_P, xlim=(-reach, reach))
    ax.set_ylim(0, 1.2 * max(np.nanmax(heights), 1))
    return ax


def positions(
    family: ReferenceFamily, position: Any = None, *, most: int = 8, ax: Axes | None = None
) -> Axes:
    """P-values along positions, with the regions of a `regional` family that hold signal.

    `position` has a number for each hypothesis, and NaN for those to leave out, such as other
    chromosomes; by default it is their order. Up to `most` regions that do not overlap are
    shaded, those with the largest share of true discoveries first, each with its bound.
    """
    hypotheses = hypotheses_from(family)
    position = aligned(position, hypotheses.labels, "position")
    x = np.arange(hypotheses.n) if position is None else as_floats(position, "position")
    if x.shape != (hypotheses.n,):
        raise InputError(f"position needs a value for each of the {hypotheses.n:,} hypotheses")
    regions, zetas = constraints_of(family)
    fixed = np.flatnonzero(zetas < regions.sizes)
    found = PositionalSets(
        (k, members) for k in fixed.tolist() if np.isfinite(x[members := regions[k]]).all()
    )
    table = family.bounds(found).sort_values(["min_tdp", "min_true"], ascending=False)
    ax, heights = axes(ax, (8, 3.6)), minus_log(hypotheses.p)
    top = max(np.max(heights, initial=1, where=np.isfinite(x + heights)), 1)
    spans: list[tuple[float, float, str]] = []
    for k, size, least in zip(table.index, table["size"], table["min_true"], strict=True):
        low, high = x[found[k]].min(), x[found[k]].max()
        if all(high < start or low > stop for start, stop, _ in spans):
            spans.append((low, high, f"≥ {least:,} of {size:,}"))
        if len(spans) == check_count(most, "most"):
            break
    for at, (low, high, text) in enumerate(sorted(spans)):
        ax.axvspan(low, high, ymax=0.86, color=ORANGE, alpha=0.3, linewidth=0.5)
        level = top * (1.11 + 0.07 * (at % 2))
        ax.text((low + high) / 2, level, text, ha="center", fontsize="small")
    _dots(ax, x, heights, "#444444", 7)
    ax.set(xlabel="Position", ylabel=MINUS_LOG_P, ylim=(0, 1.25 * top))
    ax.xaxis.set_major_formatter(EngFormatter())
    claim = "True discoveries by region" if spans else "No region is shown to hold signal"
    ax.set_title(f"{claim}, with {confidence(family.alpha)}", fontsize="medium")
    return ax
