"""The colours, labels and helpers that the pictures share."""

import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from posthoc._errors import InputError, capitalise_first_letter
from posthoc._types import Array, PathLike
from posthoc.families import ReferenceFamily, describe_confidence_with_error_rate
from posthoc.io import atomic_write
from posthoc.plot._picture import DPI

# From the palette of Okabe and Ito.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
GREY, PALE_BLUE = "#999999", "#B3D5E8"
MINUS_LOG_P_LABEL = "−log₁₀ p-value"  # as a formula, it would start matplotlib's slow parser
QUANTITY_LABELS = {
    "min_true": "True discoveries, at least",
    "max_false": "False discoveries, at most",
    "max_fdp": "False discovery proportion, at most",
    "min_tdp": "True discovery proportion, at least",
}


def cycle_line_styles() -> Iterator[dict[str, Any]]:
    """Yield a colour and a dash for each curve. No pair of them comes twice in the first 30."""
    colours = [BLUE, VERMILION, GREEN, PURPLE, ORANGE, "black"]
    dashes = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
    return ({"color": c, "linestyle": d} for c, d in zip(cycle(colours), cycle(dashes)))


def get_or_create_despined_axes(ax: Axes | None, size: tuple[float, float] = (6, 4.2)) -> Axes:
    """Return `ax`, or new axes of this size in inches, with the top and right spines hidden."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shorten_and_escape_label(text: object, max_length: int = 60) -> str:
    """Shorten a user's text, and escape it so that matplotlib shows it literally.

    A $ would start a formula, and a leading underscore would hide a label from the legend.
    """
    text = str(text)
    text = text if len(text) <= max_length else text[: max_length - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def pair_with_legend_labels(items: Any, kind: type, argument: str) -> list[tuple[str, Any]]:
    """Return (legend label, item) pairs for one item, a list of items or a mapping of them.

    A label is the mapping's key, or else the short name of the item's `method`. Items that are not
    of the type `kind` are refused, with an error that names `argument`.
    """
    listed = list(items.values()) if isinstance(items, Mapping) else items
    listed = listed if isinstance(listed, list | tuple) else [listed]
    if not listed or not all(isinstance(item, kind) for item in listed):
        raise InputError(f"{argument} must be a {kind.__name__}, or a list or mapping of them")
    names = (
        items if isinstance(items, Mapping) else [_shorten_method_name(i.method) for i in listed]
    )
    return [
        (shorten_and_escape_label(name), item) for name, item in zip(names, listed, strict=True)
    ]


def _shorten_method_name(method: str) -> str:
    """Shorten a method's name for a legend."""
    if " " not in method:
        # Abbreviations such as BH and BY are written in capitals.
        return method.upper() if re.fullmatch(r".?d?b[hry](-s.)?|gbs", method) else method.title()
    # Drop the clauses on the statistic and the level.
    name = re.sub(r" on the [^,]*(, (?!combined)[^,]*)*| at alpha = [^,]*|\bthe ", "", method)
    name = re.sub(r"^\S+ calibration of", "calibrated", name)
    return capitalise_first_letter(name)


def add_footnote(ax: Axes, text: str, width: int = 100) -> None:
    """Write small print under the axes, so that their title can stay on one line."""
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
    style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": "x-small", "color": "#444444"}
    ax.annotate(textwrap.fill(text, width), (0.5, 0), (0, -5), **place, **style)


def wrapped_confidence_text(family: ReferenceFamily, width: int = 60) -> str:
    """Return a phrase that states the family's confidence level, wrapped to `width` characters."""
    return textwrap.fill(describe_confidence_with_error_rate(family), width)


def finite_minus_log10(p: Array) -> Array:
    """Return −log10 p, with p = 0 placed a little above the rest."""
    smallest = np.min(p, initial=1, where=p > 0)
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log10(p), 1 - 1.05 * np.log10(smallest))


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the figure, whole or not at all, in the format that the path's suffix names."""
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=DPI)


def make_single_axes_figure(
    draw: Callable[[Axes], object], size: tuple[float, float] = (6.5, 5)
) -> Figure:
    """Return a figure with one pair of axes that `draw` fills, without opening a window."""
    figure = Figure(figsize=size, layout="constrained")
    draw(figure.subplots())
    return figure
