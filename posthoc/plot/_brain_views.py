"""Drawing values and cluster numbers on a glass brain, on slices and on surfaces."""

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

from posthoc._errors import InputError, import_optional_module
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Geometry
from posthoc.neuro._internal import (
    Image,
    expand_values_to_all_locations,
    inflate_surface,
    mesh_points_and_faces,
    read_background_volume,
    values_to_nifti,
    world_coordinates_mm,
)
from posthoc.plot._glass import VIEW_AXIS, draw_glass_brain

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

# The name of each display in nilearn.
DISPLAYS = {"glass": "lyrz", "slices": "z", "coronal": "y", "sagittal": "x"}
_NUMBER_STYLE = {
    "ha": "center", "va": "center", "fontsize": 9, "fontweight": "bold", "zorder": 1e6,
    "path_effects": [withStroke(linewidth=2.5, foreground="white")],
}  # fmt: skip
_MIN_NUMBER_DISTANCE = 13  # mm between numbers, which is about their size
# Where a number may stand from its peak, in mm, the nearest places first.
_NUMBER_OFFSETS = [
    np.array([x, y]) * reach
    for reach in (5, 12, 20, 28)
    for x, y in ((1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1.4), (0, -1.4), (1.4, 0), (-1.4, 0))
]
# These are matters of taste.
_MIN_SLICES, _MAX_SLICES = 3, 5
_MIN_SLICE_GAP = 4  # mm
_MIN_FACING = 0.3  # a number goes on a vertex whose normal points this much towards the viewer


@dataclass(frozen=True, eq=False)
class BrainOverlay:
    """What to draw on a brain: a value for each hypothesis, their colours, and cluster numbers.

    The colours run from `lowest` to `highest`. A value of 0 is not painted.
    """

    geometry: Geometry
    values: Array
    colours: Colormap
    lowest: float
    numbered: dict[str, Array]  # a number's text, and its cluster's positions from the peak down
    sign_labels: tuple[str, str] = ("", "")  # for the positive and the negative colours
    highest: float = 1

    @property
    def nilearn_options(self) -> dict[str, Any]:
        """Return the keywords that give nilearn's plotting functions this colour scale."""
        scale = {"cmap": self.colours, "vmin": self.lowest, "vmax": self.highest}
        return scale | {"threshold": 1e-9, "colorbar": False}


def draw_volume(
    overlay: BrainOverlay, canvas: Axes, display: str, background: Image | None, cuts: Array | None
) -> None:
    """Draw the painted volume as a glass brain or as slices, and number its clusters."""
    geometry = overlay.geometry
    in_grid = {
        text: members[geometry.voxels[members] < geometry.n_voxels]
        for text, members in overlay.numbered.items()
    }
    points = {
        text: world_coordinates_mm(geometry, members)
        for text, members in in_grid.items()
        if len(members)
    }
    if display == "glass":
        views = draw_glass_brain(
            geometry, overlay.values, overlay.colours, (overlay.lowest, overlay.highest), canvas
        )
        for (direction, ax), (text, coordinates) in itertools.product(
            views.items(), points.items()
        ):
            if direction != ("r" if coordinates[0, 0] < 0 else "l"):  # a peak shows on its own side
                _draw_cluster_number(ax, text, np.delete(coordinates[0], VIEW_AXIS[direction]))
        return
    axis, half_voxel = VIEW_AXIS[DISPLAYS[display]], np.abs(geometry.affine[:3, :3]).max() / 2
    slice_positions = (
        _choose_slice_positions(overlay, list(points.values()), axis)
        if cuts is None
        else cuts.tolist()
    )
    for view in _draw_slices(overlay, canvas, DISPLAYS[display], background, slice_positions):
        for text, coordinates in points.items():
            # On each slice, the number goes to the cluster's highest voxel in that slice.
            if len(
                coordinates := coordinates[np.abs(coordinates[:, axis] - view.coord) <= half_voxel]
            ):
                _draw_cluster_number(view.ax, text, np.delete(coordinates[0], axis))


def _draw_cluster_number(ax: Axes, text: str, point: Array) -> None:
    """Write a cluster's number beside the point, so that a small cluster stays visible.

    The number moves farther off if another is in the way.
    """
    taken = [annotation.xyann for annotation in ax.texts if isinstance(annotation, Annotation)]
    places = [point + offset for offset in _NUMBER_OFFSETS]
    is_free = [
        all(np.hypot(*(place - other)) >= _MIN_NUMBER_DISTANCE for other in taken)
        for place in places
    ]
    # The nearest free place, or the first if none is free.
    choice = int(np.argmax(is_free))
    line = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0} if choice else None
    style: dict[str, Any] = _NUMBER_STYLE
    ax.annotate(
        text, tuple(point), tuple(places[choice]), arrowprops=line, annotation_clip=False, **style
    )


def _draw_slices(
    overlay: BrainOverlay,
    canvas: Axes,
    mode: str,
    background: Image | None,
    cuts: list[float] | int,
) -> Iterable[Any]:
    """Draw slices with nilearn, and return its view of each, which has `ax` and `coord`.

    `mode` is the axis that is cut. `cuts` are positions in mm, or a number of slices.
    """
    plotting = import_optional_module("nilearn.plotting", "neuro")
    options = overlay.nilearn_options | {
        "figure": canvas.figure,
        "axes": canvas,
        "display_mode": mode,
        "resampling_interpolation": "nearest",
        "symmetric_cbar": overlay.lowest < 0,
    }
    if background is not None:
        options |= {"bg_img": _read_background_image(background), "black_bg": False}
    image = values_to_nifti(overlay.geometry, overlay.values)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that it is empty
            return plotting.plot_stat_map(image, cut_coords=cuts, **options).axes.values()
    except ValueError as error:
        raise InputError(f"{option('cuts')} {cuts} cannot be drawn: {error}") from None


def _read_background_image(background: Image) -> Any:
    """Read the anatomical background as a NIfTI image."""
    return import_optional_module("nibabel", "neuro").Nifti1Image(
        *read_background_volume(background)
    )


def _choose_slice_positions(
    overlay: BrainOverlay, clusters: list[Array], axis: int
) -> list[float] | int:
    """Return the positions of slices through the first well-separated peaks, along `axis`.

    Each of `clusters` is points × 3 in mm, with its peak first. With fewer than three such peaks,
    return instead the number of slices for nilearn to place, or [0] if nothing is painted.
    """
    chosen: list[float] = []
    for place in (points[0, axis] for points in clusters):
        if len(chosen) < _MAX_SLICES and all(
            abs(place - other) >= _MIN_SLICE_GAP for other in chosen
        ):
            chosen.append(float(place))
    if len(chosen) >= _MIN_SLICES:
        return sorted(chosen)
    return _MAX_SLICES if overlay.values.any() else [0]


def draw_surfaces(
    overlay: BrainOverlay, figure: "Figure | SubFigure", box: tuple[float, float, float, float]
) -> None:
    """Draw lateral and medial views of each inflated surface, and number the visible clusters."""
    plotting, geometry = import_optional_module("nilearn.plotting", "neuro"), overlay.geometry
    values, (left, bottom, width, height) = (
        expand_values_to_all_locations(geometry, overlay.values),
        box,
    )
    width /= 2 * len(geometry.surfaces)
    for surface, span in geometry.surface_slices():
        shape = inflate_surface(surface)
        side, points, normals, depth = shape.side, shape.points, shape.normals, shape.depth
        for view in ("lateral", "medial") if side == "left" else ("medial", "lateral"):
            ax: Any = figure.add_axes((left, bottom, width, height), projection="3d")
            left += width
            with warnings.catch_warnings(action="ignore"):
                plotting.plot_surf(
                    (points, mesh_points_and_faces(surface)[1]),
                    values[span],
                    0.25 + 0.2 * (depth < 0),
                    side,
                    view,
                    axes=ax,
                    figure=figure,
                    avg_method="median",
                    **overlay.nilearn_options,
                )
            ax.set_box_aspect(None, zoom=1.35 if len(geometry.surfaces) > 1 else 1.2)
            ax.patch.set_alpha(0)
            for triangles in ax.collections:
                triangles.set(rasterized=True, clip_on=False)
            ax.text2D(0.5, 0.03, f"{side} {view}", transform=ax.transAxes, ha="center", fontsize=9)
            # A number goes to its cluster's highest vertex that faces the viewer.
            facing = normals[:, 0] * (-1 if (side == "left") == (view == "lateral") else 1)
            facing[points[:, 0] * np.sign(normals[:, 0]) < 0] = 0
            for text, members in overlay.numbered.items():
                vertices = geometry.voxels[members] - span.start
                vertices = vertices[(vertices >= 0) & (vertices < surface.size)]
                if len(vertices := vertices[facing[vertices] > _MIN_FACING]):
                    ax.text(*points[vertices[0]], text, **_NUMBER_STYLE)
