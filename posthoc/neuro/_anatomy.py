"""What maps are shown on: an anatomical image, or an inflated surface."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from posthoc._errors import InputError, require
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Geometry, Surface
from posthoc.neuro._files import Image
from posthoc.neuro._maps import read_maps
from posthoc.neuro._meshes import mesh_of, vertex_links
from posthoc.neuro._nilearn import template_file
from posthoc.neuro._space import why_not_standard

_MAX_VOXELS = 1_500_000


def read_background(background: Image) -> tuple[Array, Array]:
    """A volume's values and its affine."""
    maps = read_maps(background, "background")
    if maps.layout.surfaces:
        raise InputError(f"{option('background')} must be a volume, and {maps.name} is a surface")
    return np.nan_to_num(maps.single.astype(np.float32)), maps.layout.affine


def anatomy_of(geometry: Geometry, background: Image | None) -> tuple[Array, Array] | None:
    """Greys from 0 to 255 and their affine: the `background`, or the MNI template if it fits."""
    if background is not None:
        return _greys(*read_background(background))
    return None if why_not_standard(geometry) else _template()


@cache
def _template() -> tuple[Array, Array]:
    image = require("nibabel", "neuro").load(template_file())
    return _greys(image.dataobj.get_unscaled(), image.affine)


def _greys(values: Array, affine: Array) -> tuple[Array, Array]:
    step = int(np.ceil((values.size / _MAX_VOXELS) ** (1 / 3)))
    values = values[::step, ::step, ::step].astype(np.float32)
    low, high = np.percentile(values[::2, ::2, ::2], [1, 99.5])
    greys = np.clip((values - low) * (215 / (high - low or 1)), 0, 255)
    return greys.astype(np.uint8), affine @ np.diag([step, step, step, 1])


@dataclass(frozen=True, eq=False)
class Inflated:
    """The smoothed, centred `points`; their outward `normals`; and how far out each had been."""

    side: str  # "left" or "right"
    points: Array
    normals: Array
    depth: Array


@lru_cache(maxsize=2)
def inflated(surface: Surface) -> Inflated:
    folded, faces = mesh_of(surface)
    links = vertex_links(surface).astype(float)
    degrees, points = np.maximum(links.sum(axis=1), 1)[:, None], folded
    for _ in range(min(surface.size // 150, 400)):
        points = links @ points / degrees
    a, b, c = points[faces.T]
    normals = np.zeros_like(points)
    np.add.at(normals, faces, np.cross(b - a, c - a)[:, None])
    normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-12)[:, None]
    centred = points - points.mean(axis=0)
    normals *= np.sign(np.sum(normals * centred))
    depth = np.sum((folded - points) * normals, axis=1)
    is_right = surface.side == "right" if surface.side else folded[:, 0].mean() >= 0
    return Inflated("right" if is_right else "left", centred, normals, depth - np.median(depth))
