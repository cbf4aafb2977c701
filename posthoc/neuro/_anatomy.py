"""What maps are shown on: an anatomical image, or an inflated surface."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from posthoc._errors import InputError, import_optional_module
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Geometry, Surface
from posthoc.neuro._files import Image
from posthoc.neuro._maps import read_maps
from posthoc.neuro._meshes import mesh_points_and_faces, vertex_adjacency
from posthoc.neuro._nilearn import mni_template_path
from posthoc.neuro._space import why_not_in_mni_space

# A larger anatomy is subsampled, which trades its detail against the size of the report.
_MAX_ANATOMY_VOXELS = 1_500_000
# The grey level, of 255, that the 99.5th percentile gets. This is a choice of appearance.
_GREY_OF_BRIGHT_TISSUE = 215
# A finer mesh needs more steps to inflate as far. These are choices of appearance and time.
_VERTICES_PER_SMOOTHING_STEP = 150
_MAX_SMOOTHING_STEPS = 400


def read_background_volume(background: Image) -> tuple[Array, Array]:
    """Read an anatomical volume, and return its values and its affine."""
    maps = read_maps(background, "background")
    if maps.layout.surfaces:
        raise InputError(f"{option('background')} must be a volume, and {maps.name} is a surface")
    return np.nan_to_num(maps.values_of_only_map.astype(np.float32)), maps.layout.affine


def load_background_anatomy(
    geometry: Geometry, background: Image | None
) -> tuple[Array, Array] | None:
    """Return the anatomy to draw on, as grey levels from 0 to 255 and their affine.

    It is the `background` if one is given, or else the MNI template. Without a background, the
    result is None for a map that does not seem to be in MNI space.
    """
    if background is not None:
        return _subsample_to_grey_levels(*read_background_volume(background))
    return None if why_not_in_mni_space(geometry) else _load_mni_template()


@cache
def _load_mni_template() -> tuple[Array, Array]:
    """Return nilearn's MNI template as grey levels, and their affine."""
    image = import_optional_module("nibabel", "neuro").load(mni_template_path())
    return _subsample_to_grey_levels(image.dataobj.get_unscaled(), image.affine)


def _subsample_to_grey_levels(values: Array, affine: Array) -> tuple[Array, Array]:
    """Subsample a volume and scale it to 8-bit grey levels. Return those and their affine."""
    step = int(np.ceil((values.size / _MAX_ANATOMY_VOXELS) ** (1 / 3)))
    values = values[::step, ::step, ::step].astype(np.float32)
    low, high = np.percentile(values[::2, ::2, ::2], [1, 99.5])
    greys = np.clip((values - low) * (_GREY_OF_BRIGHT_TISSUE / (high - low or 1)), 0, 255)
    return greys.astype(np.uint8), affine @ np.diag([step, step, step, 1])


@dataclass(frozen=True, eq=False)
class InflatedSurface:
    """An inflated surface: its smoothed, centred `points` and their outward `normals`.

    `depth` is how far out each vertex lay before the smoothing, relative to the median.
    """

    side: str  # "left" or "right"
    points: Array
    normals: Array
    depth: Array


@lru_cache(maxsize=2)
def inflate_surface(surface: Surface) -> InflatedSurface:
    """Inflate a surface by repeatedly replacing each vertex with the mean of its neighbours."""
    folded, faces = mesh_points_and_faces(surface)
    links = vertex_adjacency(surface).astype(float)
    degrees, points = np.maximum(links.sum(axis=1), 1)[:, None], folded
    for _ in range(min(surface.size // _VERTICES_PER_SMOOTHING_STEP, _MAX_SMOOTHING_STEPS)):
        points = links @ points / degrees
    a, b, c = points[faces.T]
    normals = np.zeros_like(points)
    # A vertex's normal is the sum of those of its triangles, weighted by their areas.
    np.add.at(normals, faces, np.cross(b - a, c - a)[:, None])
    normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-12)[:, None]
    centred = points - points.mean(axis=0)
    # Files wind their triangles either way, so turn the normals outwards.
    normals *= np.sign(np.sum(normals * centred))
    depth = np.sum((folded - points) * normals, axis=1)
    is_right = surface.side == "right" if surface.side else folded[:, 0].mean() >= 0
    return InflatedSurface(
        "right" if is_right else "left", centred, normals, depth - np.median(depth)
    )
