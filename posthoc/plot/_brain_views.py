"""Values and numbers on a glass brain, and through nilearn on slices and on surfaces."""

import itertools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from posthoc._errors import InputError, require
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Geometry
from posthoc.neuro._internal import (
    Image,
    by_place,
    inflated,
    mesh_of,
    millimetres,
    read_background,
    to_volume,
)
from posthoc.plot._glass import ACROSS, glass_views

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

DISPLAYS = {"glass": "lyrz", "slices": "z", "coronal": "y", "sagittal": "x"}
_NUMBER = {
    "ha": "center", "va": "center", "fontsize": 9, "fontweight": "bold", "zorder": 1e6,
    "path_effects": [withStroke(linewidth=2.5, foreground="white")],
}  # fmt: skip
_APART = 13  # mm between numbers, which is about their size
_OFFSETS = [
    np.array([x, y]) * reach
    for reach in (5, 12, 20, 28)
    for x, y in ((1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1.4), (0, -1.4), (1.4, 0), (-1.4, 0))
]


@dataclass(frozen=True, eq=False)
class Painting:
    """A value from `lowest` to `highest` for each hypothesis; 0 is not painted."""

    geometry: Geometry
    values: Array
    colours: Colormap
    lowest: float
    numbered: dict[str, Array]  # a number's text, and its cluster's positions from the peak down
    ends: tuple[str, str] = ("", "")  # what the positive and the negative colours stand for
    highest: float = 1

    @property
    def options(self) -> dict[str, Any]:
        scale = {"cmap": self.colours, "vmin": self.lowest, "vmax": self.highest}
        return scale | {"threshold": 1e-9, "colorbar": False}


def draw_volume(
    painting: Painting, canvas: Axes, display: str, background: Image | None, cuts: Array | None
) -> None:
    """Draw the painted volume as a glass brain or as slices, and number its clusters."""
    geometry = painting.geometry
    in_grid = {
        t: own[geometry.voxels[own] < geometry.n_voxels] for t, own in painting.numbered.items()
    }
    points = {text: millimetres(geometry, own) for text, own in in_grid.items() if len(own)}
    if display == "glass":
        views = glass_views(
            geometry, painting.values, painting.colours, (painting.lowest, painting.highest), canvas
        )
        for (direction, ax), (text, own) in itertools.product(views.items(), points.items()):
            if direction != ("r" if own[0, 0] < 0 else "l"):  # a peak shows on its own side
                _number(ax, text, np.delete(own[0], ACROSS[direction]))
        return
    across, thickness = ACROSS[DISPLAYS[display]], np.abs(geometry.affine[:3, :3]).max() / 2
    chosen = _cuts(painting, list(points.values()), across) if cuts is None else cuts.tolist()
    for view in _slices(painting, canvas, DISPLAYS[display], background, chosen):
        for text, own in points.items():
            if len(own := own[np.abs(own[:, across] - view.coord) <= thickness]):
                _number(view.ax, text, np.delete(own[0], across))


def _number(ax: Axes, text: str, point: Array) -> None:
    """Write a cluster's number beside the point, so that a small cluster stays visible.

    The number moves farther off if another is in the way.
    """
    taken = [own.xyann for own in ax.texts if isinstance(own, Annotation)]
    places = [point + offset for offset in _OFFSETS]
    is_free = [all(np.hypot(*(place - other)) >= _APART for other in taken) for place in places]
    choice = int(np.argmax(is_free))
    line = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0} if choice else None
    style: dict[str, Any] = _NUMBER
    ax.annotate(
        text, tuple(point), tuple(places[choice]), arrowprops=line, annotation_clip=False, **style
    )


def _slices(
    painting: Painting, canvas: Axes, mode: str, background: Image | None, cuts: list[float] | int
) -> Iterable[Any]:
    plotting = require("nilearn.plotting", "neuro")
    options = painting.options | {
        "figure": canvas.figure,
        "axes": canvas,
        "display_mode": mode,
        "resampling_interpolation": "nearest",
        "symmetric_cbar": painting.lowest < 0,
    }
    if background is not None:
        options |= {"bg_img": _anatomy(background), "black_bg": False}
    image = to_volume(painting.geometry, painting.values)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that it is empty
            return plotting.plot_stat_map(image, cut_coords=cuts, **options).axes.values()
    except ValueError as error:
        raise InputError(f"{option('cuts')} {cuts} cannot be drawn: {error}") from None


def _anatomy(background: Image) -> Any:
    return require("nibabel", "neuro").Nifti1Image(*read_background(background))


def _cuts(painting: Painting, clusters: list[Array], across: int) -> list[float] | int:
    """Return slice positions through the first well-separated peaks, or a count for nilearn."""
    chosen: list[float] = []
    for place in (points[0, across] for points in clusters):
        if len(chosen) < 5 and all(abs(place - other) >= 4 for other in chosen):
            chosen.append(float(place))
    if len(chosen) >= 3:
        return sorted(chosen)
    return 5 if painting.values.any() else [0]


def draw_surfaces(
    painting: Painting, figure: "Figure | SubFigure", box: tuple[float, float, float, float]
) -> None:
    """Draw lateral and medial views of each inflated surface, and number the visible clusters."""
    plotting, geometry = require("nilearn.plotting", "neuro"), painting.geometry
    values, (left, bottom, width, height) = by_place(geometry, painting.values), box
    width /= 2 * len(geometry.surfaces)
    for surface, span in geometry.spans():
        shape = inflated(surface)
        side, points, normals, depth = shape.side, shape.points, shape.normals, shape.depth
        for view in ("lateral", "medial") if side == "left" else ("medial", "lateral"):
            ax: Any = figure.add_axes((left, bottom, width, height), projection="3d")
            left += width
            with warnings.catch_warnings(action="ignore"):
                plotting.plot_surf(
                    (points, mesh_of(surface)[1]), values[span], 0.25 + 0.2 * (depth < 0), side,
                    view, axes=ax, figure=figure, avg_method="median", **painting.options,
                )  # fmt: skip
            ax.set_box_aspect(None, zoom=1.35 if len(geometry.surfaces) > 1 else 1.2)
            ax.patch.set_alpha(0)
            for triangles in ax.collections:
                triangles.set(rasterized=True, clip_on=False)
            ax.text2D(0.5, 0.03, f"{side} {view}", transform=ax.transAxes, ha="center", fontsize=9)
            facing = normals[:, 0] * (-1 if (side == "left") == (view == "lateral") else 1)
            facing[points[:, 0] * np.sign(normals[:, 0]) < 0] = 0
            for text, own in painting.numbered.items():
                at = geometry.voxels[own] - span.start
                at = at[(at >= 0) & (at < surface.size)]
                if len(at := at[facing[at] > 0.3]):
                    ax.text(*points[at[0]], text, **_NUMBER)
