"""P-values along a genome, with the stretches that hold discoveries."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from posthoc._checks import as_floats, check_count
from posthoc._errors import InputError
from posthoc._inputs import PerHypothesis
from posthoc._types import Array
from posthoc.families import ReferenceFamily, ThresholdFamily, confidence_of, constraints_of
from posthoc.hypotheses import Hypotheses, PositionalSets, aligned, hypotheses_from
from posthoc.plot._points import dots
from posthoc.plot._style import GREY, MINUS_LOG_P, ORANGE, axes, footnote, minus_log, plain

_HIT_RATE = 0.2  # Benjamini-Hochberg's level for the hits that make up a peak
_MAX_PEAKS = 500  # that are bounded, those with the most hits
_CHARACTER_INCHES = 0.075  # the width of a digit in a label
_SHADES = "#444444", "#7F9DB0"


@dataclass(frozen=True, eq=False)
class _Axis:
    """The tested hypotheses that have a place, from left to right."""

    members: Array  # their positions in the family
    x: Array  # on the axis, where the chromosomes follow each other
    chromosomes: Array  # numbered in the order of `names`
    names: list[str]

    def stretch(self, first: int, last: int) -> slice:
        """Return the slice from `first` to `last`, widened to any ties in position at its ends."""
        start = np.searchsorted(self.x, self.x[first], side="left")
        return slice(int(start), int(np.searchsorted(self.x, self.x[last], side="right")))


def positions(
    family: ReferenceFamily,
    position: PerHypothesis | None = None,
    *,
    chromosome: PerHypothesis | None = None,
    most: int = 8,
    ax: Axes | None = None,
) -> Axes:
    """Draw p-values along positions, as in a Manhattan plot, and shade the peaks with their bounds.

    Each label is the bound of all the hypotheses in its shaded stretch. Peaks are found from the
    p-values, for any family. The fixed regions of a `regional` family are shaded first.

    Parameters
    ----------
    family
        The family whose bounds are used.
    position
        A number for each hypothesis, by default their order. NaN leaves one out, such as those on
        other chromosomes.
    chromosome
        The chromosome of each hypothesis. The chromosomes are drawn one after another.
    most
        How many stretches to shade. They do not overlap.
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
    >>> ax = ph.plot.positions(ph.regional(test, ph.dyadic_regions(500, 25), zeta="holm"))
    """
    hypotheses, most = hypotheses_from(family), check_count(most, "most")
    axis = _axis_of(hypotheses, position, chromosome)
    ax, heights = axes(ax, (9, 4)), minus_log(hypotheses.p[axis.members])
    for parity, shade in enumerate(_SHADES):
        if (taken := axis.chromosomes % 2 == parity).any():
            dots(ax, axis.x[taken], heights[taken], shade, 7)
    margin = 0.01 * (np.ptp(axis.x) or 1)
    ax.set_xlim(axis.x[0] - margin, axis.x[-1] + margin)
    shaded = _best_stretches(family, axis, most)
    _shade(ax, axis, shaded, max(heights.max(), 1))
    _name_the_axis(ax, axis)
    if shaded:
        claim = "True discoveries in each shaded stretch"
    elif least := family.bound(axis.members).min_true:
        claim = f"True discoveries: at least {least:,} in all, and no stretch stands out"
    else:
        claim = "No region is shown to hold signal"
    ax.set_title(claim, fontsize="medium")
    footnote(ax, f"The bounds hold with {confidence_of(family)}.")
    return ax


def _axis_of(
    hypotheses: Hypotheses, position: PerHypothesis | None, chromosome: PerHypothesis | None
) -> _Axis:
    """Lay the tested hypotheses along one axis, by chromosome and then by position."""
    n, position = hypotheses.n, aligned(position, hypotheses.labels, "position")
    x = np.arange(n, dtype=float) if position is None else as_floats(position, "position")
    given = aligned(chromosome, hypotheses.labels, "chromosome")
    on = np.full(n, "") if given is None else np.asarray(given)
    for name, values in (("position", x), ("chromosome", on)):
        if values.shape != (n,):
            raise InputError(f"{name} needs a value for each of the {n:,} hypotheses")
    codes, found = pd.factorize(on)
    members = np.flatnonzero(hypotheses.tested & np.isfinite(x) & (codes >= 0))
    if len(members) == 0:
        raise InputError("no tested hypothesis has a position")
    names = [str(name).removesuffix(".0") for name in found]
    order = sorted(np.unique(codes[members]).tolist(), key=lambda k: _natural_key(names[k]))
    numbers = np.zeros(len(names), int)
    numbers[order] = np.arange(len(order))
    members = members[np.lexsort((x[members], numbers[codes[members]]))]
    x, chromosomes = x[members], numbers[codes[members]]
    if len(order) > 1:  # each starts a little after the end of the last
        starts = np.searchsorted(chromosomes, np.arange(len(order)))
        lengths = np.maximum.reduceat(x, starts) - x[starts]
        lengths += 0.01 * (lengths.sum() or 1)
        x = x - x[starts][chromosomes] + (np.cumsum(lengths) - lengths)[chromosomes]
    return _Axis(members, x, chromosomes, [names[k] for k in order])


def _natural_key(name: str) -> list[str]:
    """Return a key that sorts chr2 before chr10, and X and Y before the mitochondrion."""
    name = re.sub(r"(?i)^chr", "", name)
    parts = re.split(r"(\d+)", "~" if name.upper() in ("M", "MT") else name)
    return [part.zfill(20) if part.isdecimal() else part for part in parts]


def _best_stretches(family: ReferenceFamily, axis: _Axis, most: int) -> list[tuple[slice, str]]:
    """Return stretches that do not overlap, each with the bound of exactly what lies in it."""
    chosen: list[tuple[slice, str]] = []
    for stretches, ranking in (
        (_fixed_stretches(family, axis), ["min_tdp", "min_true"]),
        (_peaks(hypotheses_from(family), axis), ["min_true", "min_tdp"]),
    ):
        table = family.bounds(PositionalSets(enumerate(axis.members[own] for own in stretches)))
        table = table[table["min_true"] > 0].sort_values(ranking, ascending=False, kind="stable")
        for k, size, least in zip(table.index, table["size"], table["min_true"], strict=True):
            own = stretches[k]
            is_free = all(own.stop <= other.start or other.stop <= own.start for other, _ in chosen)
            if is_free and len(chosen) < most:
                chosen.append((own, f"≥ {least:,} of {size:,}"))
    return sorted(chosen, key=lambda pair: pair[0].start)


def _fixed_stretches(family: ReferenceFamily, axis: _Axis) -> list[slice]:
    """Return the family's regions that hold a discovery and lie together, as stretches."""
    if isinstance(family, ThresholdFamily):  # its regions are top lists, which lie anywhere
        return []
    regions, zetas = constraints_of(family)
    ranks = np.full(hypotheses_from(family).n, -1)
    ranks[axis.members] = np.arange(len(axis.members))
    found = []
    for k in np.flatnonzero(zetas < regions.sizes).tolist():
        first, last = ranks[regions[k]].min(), ranks[regions[k]].max()
        # A stretch may hold others too, since it is bounded anew as it is shaded.
        is_compact = first >= 0 and last - first + 1 <= 2 * regions.sizes[k]
        if is_compact and axis.chromosomes[first] == axis.chromosomes[last]:
            found.append(axis.stretch(first, last))
    return found


def _peaks(hypotheses: Hypotheses, axis: _Axis) -> list[slice]:
    """Return the runs of small p-values that lie close together. Any choice of those is valid."""
    p = hypotheses.p[axis.members]
    ranked = np.sort(p)
    passing = ranked[ranked <= _HIT_RATE * np.arange(1, len(p) + 1) / len(p)]
    hits = np.flatnonzero(p <= passing.max(initial=ranked[0]))
    gap = np.clip(len(p) // 500, 3, 1000)  # hypotheses between two hits of one peak, at most
    is_apart = (np.diff(hits) > gap) | (np.diff(axis.chromosomes[hits]) > 0)
    runs = np.split(hits, np.flatnonzero(is_apart) + 1)
    runs.sort(key=lambda run: (-len(run), p[run].min()))
    return [axis.stretch(run[0], run[-1]) for run in runs[:_MAX_PEAKS]]


def _shade(ax: Axes, axis: _Axis, shaded: list[tuple[slice, str]], top: float) -> None:
    """Shade the stretches up to `top`, and label them above that, in as many rows as it takes."""
    left, right = ax.get_xlim()
    inches = 0.9 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    width = max((len(text) + 1 for _, text in shaded), default=1) * _CHARACTER_INCHES / inches
    rows = max(int(np.ceil(len(shaded) / max(int(1 / width), 1))), 1)
    ceiling = top * (1.16 + 0.09 * rows)
    middles = np.array([(axis.x[own.start] + axis.x[own.stop - 1]) / 2 for own, _ in shaded])
    places = np.zeros(len(shaded))
    for row in range(rows):
        shares = _kept_apart((middles[row::rows] - left) / (right - left), width)
        places[row::rows] = left + shares * (right - left)
    for k, (own, text) in enumerate(shaded):
        ends = axis.x[own.start], axis.x[own.stop - 1]
        ax.axvspan(
            *ends, ymax=1.05 * top / ceiling, color=ORANGE, alpha=0.35, linewidth=1.5, zorder=0
        )
        level = top * (1.14 + 0.09 * (k % rows))
        ax.plot([middles[k], places[k]], [1.05 * top, level], color=GREY, linewidth=0.5)
        ax.text(places[k], level, text, ha="center", va="bottom", fontsize="small")
    ax.set_ylim(0, ceiling)
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= 1.05 * top])


def _kept_apart(places: Array, width: float) -> Array:
    """Return rising places in [0, 1], moved so that labels of this width do not touch."""
    steps = width * np.arange(len(places))
    pushed_right = np.maximum.accumulate(np.maximum(places - steps, width / 2))
    return np.minimum(pushed_right, 1 - width / 2 - steps.max(initial=0)) + steps


def _name_the_axis(ax: Axes, axis: _Axis) -> None:
    ax.set_ylabel(MINUS_LOG_P)
    if len(axis.names) == 1:
        ax.set_xlabel(
            f"Position on chromosome {plain(axis.names[0])}" if axis.names[0] else "Position"
        )
        if np.abs(axis.x).max() >= 10_000:  # below that, 0.5 would be shown as "500 m"
            ax.xaxis.set_major_formatter(EngFormatter())
        return
    starts = np.searchsorted(axis.chromosomes, np.arange(len(axis.names)))
    middles = (axis.x[starts] + np.maximum.reduceat(axis.x, starts)) / 2
    ticks: dict[float, str] = {}
    for middle, name in zip(middles.tolist(), axis.names, strict=True):
        text = plain(re.sub(r"(?i)^chr", "", name), 12)
        room = 0.011 * (len(text) + 0.5) * np.ptp(axis.x)  # short chromosomes go without a name
        if not ticks or middle - max(ticks) > room:
            ticks[middle] = text
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
    ax.set_xlabel("Chromosome")
