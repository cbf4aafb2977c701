"""Where a family's hypotheses lie in the head."""

import numpy as np
from numpy.typing import ArrayLike

from posthoc._errors import InputError, warn
from posthoc._types import Array
from posthoc.families import EffectBounds, ReferenceFamily
from posthoc.hypotheses import Geometry, hypotheses_from
from posthoc.neuro._headers import SCANNER_SPACE, TALAIRACH_SPACE, UNKNOWN_SPACE
from posthoc.neuro._meshes import mesh_points_and_faces

_MNI_BOUNDING_BOX = np.array(
    [[-90, -126, -72], [90, 90, 108]]
)  # the corners of the template's grid

# Judgements of how far, and how much, a map in MNI space may reach beyond the template's grid.
_MNI_MARGIN_MM = 10
_MAX_SHARE_OUTSIDE_MNI = 0.05


def require_brain_geometry(family: ReferenceFamily | EffectBounds) -> Geometry:
    """Return the brain-map geometry of a family's hypotheses, or raise `InputError` without one."""
    geometry = (
        hypotheses_from(family).geometry
        if isinstance(family, ReferenceFamily | EffectBounds)
        else None
    )
    if geometry is None:
        raise InputError(
            "this needs a brain: a family made from brain maps, by statistic_map or subject_maps. "
            "On any other layout, the clusters' own table has their bounds"
        )
    return geometry


def world_coordinates_mm(geometry: Geometry, positions: Array | slice = slice(None)) -> Array:
    """Return the world coordinates of these hypotheses in mm, as hypotheses × 3."""
    places = geometry.voxels[positions]
    points, in_grid = np.empty((len(places), 3)), places < geometry.n_voxels
    if in_grid.any():
        indices = np.column_stack(np.unravel_index(places[in_grid], geometry.shape))
        points[in_grid] = indices @ geometry.affine[:3, :3].T + geometry.affine[:3, 3]
    for surface, on_surface, vertices in geometry.split_places_by_surface(places):
        points[on_surface] = mesh_points_and_faces(surface)[0][vertices]
    return points


def warn_if_coordinate_system_unknown(name: str, layout: Geometry) -> None:
    """Warn if an image's header gives no coordinate system."""
    if layout.space == UNKNOWN_SPACE:
        warn(
            f"the header of {name} has no qform or sform, so its coordinates, its left and right, "
            "and any atlas areas may be wrong; the counts in clusters are not affected",
            is_caveat=True,
        )


def why_not_in_mni_space(geometry: Geometry) -> str | None:
    """Return the reason to think that a volume is not in MNI space, or None."""
    if geometry.surfaces or geometry.space >= TALAIRACH_SPACE:
        return None
    if geometry.space in (UNKNOWN_SPACE, SCANNER_SPACE):
        return "is marked as in a subject's own space" if geometry.space else "has no known space"
    points = world_coordinates_mm(geometry, slice(None, None, 1 + len(geometry.voxels) // 5000))
    outside = (
        (points < _MNI_BOUNDING_BOX[0] - _MNI_MARGIN_MM)
        | (points > _MNI_BOUNDING_BOX[1] + _MNI_MARGIN_MM)
    ).any(axis=1)
    return (
        "lies partly outside the MNI template" if outside.mean() > _MAX_SHARE_OUTSIDE_MNI else None
    )


def format_whole_millimetres(values: ArrayLike) -> list[str]:
    """Format coordinates as whole millimetres.

    Halves round up, as in the report's script, so that a peak reads the same everywhere.
    """
    return [str(int(value)) for value in np.floor(np.round(np.asarray(values, float), 4) + 0.5)]
