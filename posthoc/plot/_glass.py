"""A glass brain: the strongest value along each line of sight, in nilearn's outlines."""

import itertools
from types import SimpleNamespace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import Colormap
from matplotlib.patches import Patch
from matplotlib.transforms import IdentityTransform

from posthoc._types import Array
from posthoc.hypotheses import Geometry
from posthoc.neuro._internal import expand_values_to_all_locations, load_glass_brain_module

VIEW_AXIS = {"x": 0, "l": 0, "r": 0, "y": 1, "z": 2}  # the coordinate that a view looks along
_VIEW_WIDTHS = {"l": 200, "y": 160, "r": 200, "z": 160}  # mm


def draw_glass_brain(
    geometry: Geometry,
    values: Array,
    colours: Colormap,
    colour_range: tuple[float, float],
    canvas: Axes,
) -> dict[str, Axes]:
    """Draw a glass brain, and return the axes of its views, whose coordinates are in mm.

    The views show each hemisphere from its side ("l", "r"), and both from behind ("y") and from
    above ("z"). `values` has one value for each hypothesis.
    """
    left, bottom, width, height = canvas.get_position().bounds
    canvas.set_axis_off()
    volume, centres = _resample_to_world_axes(geometry, values)
    views = {}
    for direction, width_mm in _VIEW_WIDTHS.items():
        view_width = width * width_mm / sum(_VIEW_WIDTHS.values())
        ax = views[direction] = canvas.figure.add_axes((left, bottom, view_width, 0.92 * height))
        left += view_width
        x0, x1, y0, y1 = _draw_brain_outline(ax, direction)
        axis = VIEW_AXIS[direction]
        in_hemisphere = {"l": centres[0] < 0, "r": centres[0] >= 0}.get(direction)
        visible = volume if in_hemisphere is None else volume[in_hemisphere]
        if visible.any():
            # Along each line of sight, show the value that is farthest from 0.
            high, low = visible.max(axis), visible.min(axis)
            projection = np.ma.masked_equal(np.where(high >= -low, high, low), 0)
            edges = [_outer_voxel_edges(line) for k, line in enumerate(centres) if k != axis]
            ax.imshow(
                projection.T,
                colours,
                vmin=colour_range[0],
                vmax=colour_range[1],
                origin="lower",
                extent=(*edges[0], *edges[1]),
                interpolation="nearest",
                zorder=-1e4,
            )
        # The view from the left is mirrored, by running its x axis backwards.
        middle, half = (x0 + x1) / 2, width_mm / 2 * (-1 if direction == "l" else 1)
        ax.set(xlim=(middle - half, middle + half), ylim=(y0 - 8, y1 + 8), aspect="equal")
        ax.set_axis_off()
        for letter, at in (("L", 0.1), ("R", 0.9)) if axis else ():
            ax.text(at, 0.97, letter, transform=ax.transAxes, ha="center", va="top", fontsize=11)
    return views


def _draw_brain_outline(ax: Axes, direction: str) -> tuple[float, float, float, float]:
    """Draw the brain's outline, and return its bounds as (left, right, bottom, top).

    Its hundreds of curves are gathered into one collection, which is far quicker to draw.
    """
    curves: list[Patch] = []
    fake_axes = SimpleNamespace(
        get_facecolor=lambda: "white", transData=IdentityTransform(), add_patch=curves.append
    )
    bounds = load_glass_brain_module().plot_brain_schematics(fake_axes, direction, alpha=0.7)
    ax.add_collection(PatchCollection(curves, match_original=True, zorder=1), autolim=False)
    return bounds


def _outer_voxel_edges(centres: Array) -> tuple[float, float]:
    """Return the outer edges of a row of evenly spaced voxels with these centres."""
    half = (centres[1] - centres[0]) / 2
    return centres[0] - half, centres[-1] + half


def _resample_to_world_axes(geometry: Geometry, values: Array) -> tuple[Array, list[Array]]:
    """Resample the nonzero part of the volume to a grid aligned with x, y and z.

    Return that volume, and the coordinates of its voxel centres along each axis.
    """
    volume = expand_values_to_all_locations(geometry, values)[: geometry.n_voxels].reshape(
        geometry.shape
    )
    # Points outside the volume will be clipped onto this border of zeros.
    volume, (linear, origin) = np.pad(volume, 1), np.hsplit(geometry.affine[:3], [3])
    painted = np.nonzero(volume) if volume.any() else np.ones((3, 1), int)
    # The box around the nonzero voxels, one voxel wider on each side, in unpadded indices.
    corners = np.array(list(itertools.product(*((i.min() - 2, i.max()) for i in painted))))
    corners_mm, steps = linear @ corners.T + origin, np.abs(linear).max(axis=1)
    centres = [
        np.arange(along_axis.min(), along_axis.max() + step / 2, step)
        for along_axis, step in zip(corners_mm, steps, strict=True)
    ]
    # Map each new voxel back through the affine to its nearest old one. Skipping zero weights keeps
    # the index arrays small for a volume that is already aligned.
    offsets = np.ix_(*(line - start for line, start in zip(centres, origin[:, 0], strict=True)))
    indices = (
        np.clip(
            np.rint(
                sum(weight * offset for weight, offset in zip(row, offsets, strict=True) if weight)
            )
            + 1,
            0,
            size - 1,
        )
        for row, size in zip(np.linalg.inv(linear), volume.shape, strict=True)
    )
    return volume[tuple(along_axis.astype(int) for along_axis in indices)], centres
