"""The picture of certified counts against the size of effect."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from posthoc._errors import InputError
from posthoc._inputs import SetLike
from posthoc.families import EffectBounds
from posthoc.hypotheses import hypotheses_from
from posthoc.plot._picture import effect_axis_label
from posthoc.plot._style import (
    BLUE,
    VERMILION,
    add_footnote,
    get_or_create_despined_axes,
    shorten_and_escape_label,
    wrapped_confidence_text,
)
from posthoc.procedures import certified_counts_by_effect_size

_MAX_LINEAR_COUNT = 50  # larger counts get a logarithmic axis; a matter of taste


def sizes(effects: EffectBounds, S: SetLike | None = None, *, ax: Axes | None = None) -> Axes:
    """How many of S, by default of all, are certified to be up, and down, by more than each size.

    Parameters
    ----------
    effects
        The result of `effect_bounds`.
    S
        The set to count in, by default all hypotheses.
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
    >>> ax = ph.plot.sizes(ph.effect_bounds(test))
    """
    if not isinstance(effects, EffectBounds):
        raise InputError(f"effects must come from effect_bounds; got {type(effects).__name__}")
    hypotheses = hypotheses_from(effects)
    return draw_counts_by_effect_size(
        effects,
        certified_counts_by_effect_size(effects, hypotheses.is_tested if S is None else S),
        get_or_create_despined_axes(ax),
    )


def draw_counts_by_effect_size(effects: EffectBounds, table: pd.DataFrame, ax: Axes) -> Axes:
    """Draw how many effects are certified to be up, and down, by more than each size.

    `table` has the columns `size`, `up` and `down`.
    """
    for side, colour, dashes in (("up", VERMILION, "-"), ("down", BLUE, "--")):
        # Between two sizes, only the count at the larger is known to hold.
        label = (
            f"{side.title()}: {table[side].iloc[0]:,} at size 0"
            if table[side].iloc[0]
            else side.title()
        )
        ax.step(table["size"], table[side], dashes, where="pre", color=colour, label=label)
    largest_count = max(table[["up", "down"]].to_numpy().max(), 1)
    if largest_count > _MAX_LINEAR_COUNT:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        ax.yaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    x_label = effect_axis_label(hypotheses_from(effects)).replace("Effect", "effect", 1)
    x_label = f"Size of {x_label}"
    ax.set(
        xlabel=shorten_and_escape_label(x_label, 80),
        ylabel="Effects beyond this size, at least",
        ylim=(0, 1.3 * largest_count),
    )
    ax.set_xlim(left=0)
    ax.set_title("Effects that are certified to exceed each size", fontsize="medium")
    add_footnote(
        ax,
        f"All sizes and both sides hold at once, with {wrapped_confidence_text(effects.beyond())}.",
    )
    ax.legend(frameon=False)
    return ax
