"""What the pictures share."""

import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from posthoc._errors import InputError, capitalised
from posthoc._types import Array, PathLike
from posthoc.families import ReferenceFamily, confidence_of
from posthoc.io import atomic_write
from posthoc.plot._picture import DPI

# From the palette of Okabe and Ito.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
GREY, PALE_BLUE = "#999999", "#B3D5E8"
MINUS_LOG_P = "−log₁₀ p-value"  # as a formula, it would start matplotlib's slow parser
QUANTITIES = {
    "min_true": "True discoveries, at least",
    "max_false": "False discoveries, at most",
    "max_fdp": "False discovery proportion, at most",
    "min_tdp": "True discovery proportion, at least",
}


def line_styles() -> Iterator[dict[str, Any]]:
    """Yield a colour and a dash for each curve. No pair of them comes twice in the first 30."""
    colours = [BLUE, VERMILION, GREEN, PURPLE, ORANGE, "black"]
    dashes = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
    return ({"color": c, "linestyle": d} for c, d in zip(cycle(colours), cycle(dashes)))


def axes(ax: Axes | None, size: tuple[float, float] = (6, 4.2)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object, most: int = 60) -> str:
    """Shorten a user's text, and escape it so matplotlib sees no formula or hidden label in it."""
    text = str(text)
    text = text if len(text) <= most else text[: most - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def named(items: Any, kind: type, argument: str) -> list[tuple[str, Any]]:
    """Return (label, item) pairs for one item, a list or a mapping. The default is the method."""
    listed = list(items.values()) if isinstance(items, Mapping) else items
    listed = listed if isinstance(listed, list | tuple) else [listed]
    if not listed or not all(isinstance(item, kind) for item in listed):
        raise InputError(f"{argument} must be a {kind.__name__}, or a list or mapping of them")
    names = items if isinstance(items, Mapping) else [_short(i.method) for i in listed]
    return [(plain(name), item) for name, item in zip(names, listed, strict=True)]


def _short(method: str) -> str:
    """Shorten a method's name for a legend."""
    if " " not in method:
        return method.upper() if re.fullmatch(r".?d?b[hry](-s.)?|gbs", method) else method.title()
    name = re.sub(r" on the [^,]*(, (?!combined)[^,]*)*| at alpha = [^,]*|\bthe ", "", method)
    name = re.sub(r"^\S+ calibration of", "calibrated", name)
    return capitalised(name)


def footnote(ax: Axes, text: str, width: int = 100) -> None:
    """Write small print under the axes, so that their title can stay on one line."""
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
    style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": "x-small", "color": "#444444"}
    ax.annotate(textwrap.fill(text, width), (0.5, 0), (0, -5), **place, **style)


def confidence(family: ReferenceFamily, width: int = 60) -> str:
    """Return the family's confidence in words, wrapped to this width."""
    return textwrap.fill(confidence_of(family), width)


def minus_log(p: Array) -> Array:
    """Return −log10 p, with p = 0 placed a little above the rest."""
    smallest = np.min(p, initial=1, where=p > 0)
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log10(p), 1 - 1.05 * np.log10(smallest))


def save_figure(figure: Figure, path: PathLike) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=DPI)


def figure_of(draw: Callable[[Axes], object], size: tuple[float, float] = (6.5, 5)) -> Figure:
    """Return a figure with one pair of axes that `draw` fills, without opening a window."""
    figure = Figure(figsize=size, layout="constrained")
    draw(figure.subplots())
    return figure
