"""P-values along a genome, with the stretches that hold discoveries."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from posthoc._checks import as_floats, check_count
from posthoc._column_names import natural_sort_key
from posthoc._errors import InputError
from posthoc._inputs import PerHypothesis
from posthoc._types import Array
from posthoc.families import (
    ReferenceFamily,
    ThresholdFamily,
    describe_confidence_with_error_rate,
    regions_and_zetas_of,
)
from posthoc.hypotheses import Hypotheses, PositionalSets, align_to_labels, hypotheses_from
from posthoc.plot._points import draw_thinned_scatter
from posthoc.plot._style import (
    GREY,
    MINUS_LOG_P_LABEL,
    ORANGE,
    add_footnote,
    finite_minus_log10,
    get_or_create_despined_axes,
    shorten_and_escape_label,
)

# How peaks are found. These are judgements, and no choice of them makes a bound invalid.
_HIT_FDR_LEVEL = 0.2  # Benjamini-Hochberg's level for the hits that make up a peak
_MAX_PEAKS = 500  # only this many are bounded, those with the most hits
# Two hits of one peak are at most one 500th of the hypotheses apart, within these limits.
_GAP_DIVISOR, _MIN_GAP, _MAX_GAP = 500, 3, 1000
_CHARACTER_INCHES = 0.075  # the width of a digit in a label
_CHROMOSOME_COLOURS = "#444444", "#7F9DB0"


@dataclass(frozen=True, eq=False)
class _GenomeAxis:
    """The x axis of a Manhattan plot: the tested hypotheses with a position, from left to right.

    An interval of the genome is represented by a slice of these arrays.
    """

    members: Array  # their positions in the family
    x: Array  # on the axis, where the chromosomes follow each other
    chromosomes: Array  # numbered in the order of `names`
    names: list[str]

    def slice_including_ties(self, first: int, last: int) -> slice:
        """Return the slice from index `first` to `last`, widened to neighbours with the same x."""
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
    axis = _lay_out_genome_axis(hypotheses, position, chromosome)
    ax, heights = (
        get_or_create_despined_axes(ax, (9, 4)),
        finite_minus_log10(hypotheses.p[axis.members]),
    )
    for parity, shade in enumerate(_CHROMOSOME_COLOURS):
        if (has_shade := axis.chromosomes % 2 == parity).any():
            draw_thinned_scatter(ax, axis.x[has_shade], heights[has_shade], shade, 7)
    margin = 0.01 * (np.ptp(axis.x) or 1)
    ax.set_xlim(axis.x[0] - margin, axis.x[-1] + margin)
    shaded = _choose_intervals_to_shade(family, axis, most)
    _shade_and_label_intervals(ax, axis, shaded, max(heights.max(), 1))
    _label_manhattan_axes(ax, axis)
    if shaded:
        title = "True discoveries in each shaded stretch"
    elif min_true := family.bound(axis.members).min_true:
        title = f"True discoveries: at least {min_true:,} in all, and no stretch stands out"
    else:
        title = "No region is shown to hold signal"
    ax.set_title(title, fontsize="medium")
    add_footnote(ax, f"The bounds hold with {describe_confidence_with_error_rate(family)}.")
    return ax


def _lay_out_genome_axis(
    hypotheses: Hypotheses, position: PerHypothesis | None, chromosome: PerHypothesis | None
) -> _GenomeAxis:
    """Lay the tested hypotheses along one axis, by chromosome and then by position."""
    n, position = hypotheses.n, align_to_labels(position, hypotheses.labels, "position")
    x = np.arange(n, dtype=float) if position is None else as_floats(position, "position")
    aligned_chromosomes = align_to_labels(chromosome, hypotheses.labels, "chromosome")
    chromosome_labels = (
        np.full(n, "") if aligned_chromosomes is None else np.asarray(aligned_chromosomes)
    )
    for name, values in (("position", x), ("chromosome", chromosome_labels)):
        if values.shape != (n,):
            raise InputError(f"{name} needs a value for each of the {n:,} hypotheses")
    codes, distinct_labels = pd.factorize(chromosome_labels)
    members = np.flatnonzero(hypotheses.is_tested & np.isfinite(x) & (codes >= 0))
    if len(members) == 0:
        raise InputError("no tested hypothesis has a position")
    names = [str(name).removesuffix(".0") for name in distinct_labels]
    # Renumber the chromosomes that occur in their natural order, and sort the hypotheses so.
    order = sorted(np.unique(codes[members]).tolist(), key=lambda k: _chromosome_sort_key(names[k]))
    rank_by_code = np.zeros(len(names), int)
    rank_by_code[order] = np.arange(len(order))
    members = members[np.lexsort((x[members], rank_by_code[codes[members]]))]
    x, chromosomes = x[members], rank_by_code[codes[members]]
    if len(order) > 1:  # each starts a little after the end of the last
        starts = np.searchsorted(chromosomes, np.arange(len(order)))
        lengths = np.maximum.reduceat(x, starts) - x[starts]
        lengths += 0.01 * (lengths.sum() or 1)
        x = x - x[starts][chromosomes] + (np.cumsum(lengths) - lengths)[chromosomes]
    return _GenomeAxis(members, x, chromosomes, [names[k] for k in order])


def _chromosome_sort_key(name: str) -> list[str]:
    """Return a key that sorts chr2 before chr10, and X and Y before the mitochondrion."""
    name = re.sub(r"(?i)^chr", "", name)
    return natural_sort_key("~" if name.upper() in ("M", "MT") else name)


def _choose_intervals_to_shade(
    family: ReferenceFamily, axis: _GenomeAxis, max_intervals: int
) -> list[tuple[slice, str]]:
    """Choose intervals of the genome that hold discoveries and do not overlap, from left to right.

    Each is a slice of the axis with a label of its bound, such as "≥ 3 of 10". The family's fixed
    regions are preferred to peaks found from the p-values.
    """
    chosen: list[tuple[slice, str]] = []
    for intervals, ranking in (
        (_fixed_regions_as_slices(family, axis), ["min_tdp", "min_true"]),
        (_find_runs_of_small_pvalues(hypotheses_from(family), axis), ["min_true", "min_tdp"]),
    ):
        table = family.bounds(
            PositionalSets(enumerate(axis.members[interval] for interval in intervals))
        )
        table = table[table["min_true"] > 0].sort_values(ranking, ascending=False, kind="stable")
        for k, size, min_true in zip(table.index, table["size"], table["min_true"], strict=True):
            interval = intervals[k]
            is_free = all(
                interval.stop <= other.start or other.stop <= interval.start for other, _ in chosen
            )
            if is_free and len(chosen) < max_intervals:
                chosen.append((interval, f"≥ {min_true:,} of {size:,}"))
    return sorted(chosen, key=lambda pair: pair[0].start)


def _fixed_regions_as_slices(family: ReferenceFamily, axis: _GenomeAxis) -> list[slice]:
    """Return a slice of the axis for each of the family's fixed regions that holds a discovery.

    A region is left out unless it lies on one chromosome, and makes up at least half of its slice.
    """
    if isinstance(family, ThresholdFamily):  # its regions are top lists, which lie anywhere
        return []
    regions, zetas = regions_and_zetas_of(family)
    ranks = np.full(hypotheses_from(family).n, -1)
    ranks[axis.members] = np.arange(len(axis.members))
    intervals = []
    for k in np.flatnonzero(zetas < regions.sizes).tolist():
        first, last = ranks[regions[k]].min(), ranks[regions[k]].max()
        # An interval may hold other hypotheses too, since its own bound is computed later.
        is_compact = first >= 0 and last - first + 1 <= 2 * regions.sizes[k]
        if is_compact and axis.chromosomes[first] == axis.chromosomes[last]:
            intervals.append(axis.slice_including_ties(first, last))
    return intervals


def _find_runs_of_small_pvalues(hypotheses: Hypotheses, axis: _GenomeAxis) -> list[slice]:
    """Return a slice of the axis for each run of small p-values that lie close together.

    At most 500 are returned, the longest runs first. The bounds are post hoc, so any choice of runs
    is valid.
    """
    p = hypotheses.p[axis.members]
    ranked = np.sort(p)
    passing = ranked[ranked <= _HIT_FDR_LEVEL * np.arange(1, len(p) + 1) / len(p)]
    # If Benjamini-Hochberg rejects nothing, the smallest p-value is still a hit.
    hits = np.flatnonzero(p <= passing.max(initial=ranked[0]))
    max_gap = np.clip(len(p) // _GAP_DIVISOR, _MIN_GAP, _MAX_GAP)
    is_apart = (np.diff(hits) > max_gap) | (np.diff(axis.chromosomes[hits]) > 0)
    runs = np.split(hits, np.flatnonzero(is_apart) + 1)
    runs.sort(key=lambda run: (-len(run), p[run].min()))
    return [axis.slice_including_ties(run[0], run[-1]) for run in runs[:_MAX_PEAKS]]


def _shade_and_label_intervals(
    ax: Axes, axis: _GenomeAxis, shaded: list[tuple[slice, str]], top: float
) -> None:
    """Shade each interval of the genome up to the height `top`, and write its label above that.

    The labels take as many rows as they need, and the y axis is extended to hold them.
    """
    left, right = ax.get_xlim()
    axes_inches = 0.9 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    # The widest label, as a share of the axes' width.
    label_width = (
        max((len(text) + 1 for _, text in shaded), default=1) * _CHARACTER_INCHES / axes_inches
    )
    n_rows = max(int(np.ceil(len(shaded) / max(int(1 / label_width), 1))), 1)
    y_limit = top * (1.16 + 0.09 * n_rows)
    middles = np.array(
        [(axis.x[interval.start] + axis.x[interval.stop - 1]) / 2 for interval, _ in shaded]
    )
    places = np.zeros(len(shaded))
    # The labels take the rows in turn, and are spread out within each row.
    for row in range(n_rows):
        shares = _spread_out_label_centres(
            (middles[row::n_rows] - left) / (right - left), label_width
        )
        places[row::n_rows] = left + shares * (right - left)
    for k, (interval, text) in enumerate(shaded):
        ends = axis.x[interval.start], axis.x[interval.stop - 1]
        ax.axvspan(
            *ends, ymax=1.05 * top / y_limit, color=ORANGE, alpha=0.35, linewidth=1.5, zorder=0
        )
        level = top * (1.14 + 0.09 * (k % n_rows))
        ax.plot([middles[k], places[k]], [1.05 * top, level], color=GREY, linewidth=0.5)
        ax.text(places[k], level, text, ha="center", va="bottom", fontsize="small")
    ax.set_ylim(0, y_limit)
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= 1.05 * top])


def _spread_out_label_centres(places: Array, label_width: float) -> Array:
    """Move sorted label centres within [0, 1], so that labels of this width do not overlap."""
    # With the widths of the earlier labels taken off, the places only need to be non-decreasing.
    steps = label_width * np.arange(len(places))
    pushed_right = np.maximum.accumulate(np.maximum(places - steps, label_width / 2))
    return np.minimum(pushed_right, 1 - label_width / 2 - steps.max(initial=0)) + steps


def _label_manhattan_axes(ax: Axes, axis: _GenomeAxis) -> None:
    """Label both axes, and put the chromosomes' names under their middles if there are several."""
    ax.set_ylabel(MINUS_LOG_P_LABEL)
    if len(axis.names) == 1:
        ax.set_xlabel(
            f"Position on chromosome {shorten_and_escape_label(axis.names[0])}"
            if axis.names[0]
            else "Position"
        )
        if np.abs(axis.x).max() >= 10_000:  # below that, 0.5 would be shown as "500 m"
            ax.xaxis.set_major_formatter(EngFormatter())
        return
    starts = np.searchsorted(axis.chromosomes, np.arange(len(axis.names)))
    middles = (axis.x[starts] + np.maximum.reduceat(axis.x, starts)) / 2
    ticks: dict[float, str] = {}
    for middle, name in zip(middles.tolist(), axis.names, strict=True):
        text = shorten_and_escape_label(re.sub(r"(?i)^chr", "", name), 12)
        room = 0.011 * (len(text) + 0.5) * np.ptp(axis.x)  # short chromosomes go without a name
        if not ticks or middle - max(ticks) > room:
            ticks[middle] = text
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
    ax.set_xlabel("Chromosome")
