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
from posthoc.neuro._internal import by_place, glass_outlines

ACROSS = {"x": 0, "l": 0, "r": 0, "y": 1, "z": 2}  # the coordinate that a view looks along
_WIDTHS = {"l": 200, "y": 160, "r": 200, "z": 160}  # mm


def glass_views(
    geometry: Geometry, values: Array, colours: Colormap, ends: tuple[float, float], canvas: Axes
) -> dict[str, Axes]:
    """Draw a glass brain, and return the axes of its views, whose coordinates are in mm.

    The views show each hemisphere from its side, and both from behind and from above.
    """
    left, bottom, width, height = canvas.get_position().bounds
    canvas.set_axis_off()
    volume, centres = _upright(geometry, values)
    views = {}
    for direction, own in _WIDTHS.items():
        share = width * own / sum(_WIDTHS.values())
        ax = views[direction] = canvas.figure.add_axes((left, bottom, share, 0.92 * height))
        left += share
        x0, x1, y0, y1 = _outline(ax, direction)
        axis = ACROSS[direction]
        is_seen = {"l": centres[0] < 0, "r": centres[0] >= 0}.get(direction)
        seen = volume if is_seen is None else volume[is_seen]
        if seen.any():
            high, low = seen.max(axis), seen.min(axis)
            shown = np.ma.masked_equal(np.where(high >= -low, high, low), 0)
            edges = [_edges(line) for k, line in enumerate(centres) if k != axis]
            ax.imshow(
                shown.T,
                colours,
                vmin=ends[0],
                vmax=ends[1],
                origin="lower",
                extent=(*edges[0], *edges[1]),
                interpolation="nearest",
                zorder=-1e4,
            )
        middle, half = (x0 + x1) / 2, own / 2 * (-1 if direction == "l" else 1)
        ax.set(xlim=(middle - half, middle + half), ylim=(y0 - 8, y1 + 8), aspect="equal")
        ax.set_axis_off()
        for letter, at in (("L", 0.1), ("R", 0.9)) if axis else ():
            ax.text(at, 0.97, letter, transform=ax.transAxes, ha="center", va="top", fontsize=11)
    return views


def _outline(ax: Axes, direction: str) -> tuple[float, float, float, float]:
    """Draw the brain's outline and return its bounds.

    Its hundreds of curves are gathered into one collection, which is far quicker to draw.
    """
    curves: list[Patch] = []
    gatherer = SimpleNamespace(
        get_facecolor=lambda: "white", transData=IdentityTransform(), add_patch=curves.append
    )
    bounds = glass_outlines().plot_brain_schematics(gatherer, direction, alpha=0.7)
    ax.add_collection(PatchCollection(curves, match_original=True, zorder=1), autolim=False)
    return bounds


def _edges(centres: Array) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return centres[0] - half, centres[-1] + half


def _upright(geometry: Geometry, values: Array) -> tuple[Array, list[Array]]:
    """Resample the painted part of the volume to a grid aligned with x, y and z.

    Return that volume, and the coordinates of its voxel centres along each axis.
    """
    volume = by_place(geometry, values)[: geometry.n_voxels].reshape(geometry.shape)
    volume, (linear, origin) = np.pad(volume, 1), np.hsplit(geometry.affine[:3], [3])
    painted = np.nonzero(volume) if volume.any() else np.ones((3, 1), int)
    corners = np.array(list(itertools.product(*((i.min() - 2, i.max()) for i in painted))))
    ends, steps = linear @ corners.T + origin, np.abs(linear).max(axis=1)
    centres = [
        np.arange(own.min(), own.max() + step / 2, step)
        for own, step in zip(ends, steps, strict=True)
    ]
    offsets = np.ix_(*(line - start for line, start in zip(centres, origin[:, 0], strict=True)))
    indices = (
        np.clip(
            np.rint(sum(w * o for w, o in zip(row, offsets, strict=True) if w)) + 1, 0, size - 1
        )
        for row, size in zip(np.linalg.inv(linear), volume.shape, strict=True)
    )
    return volume[tuple(own.astype(int) for own in indices)], centres
