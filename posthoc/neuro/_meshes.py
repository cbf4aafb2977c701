"""The meshes of surfaces."""

import re
import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from posthoc._errors import InputError, import_optional_module, log_note, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Geometry, Surface
from posthoc.neuro._files import (
    Images,
    as_image_list,
    hemisphere_in_name,
    is_path,
    translate_read_errors,
)
from posthoc.neuro._maps import describe_geometry, hemisphere_of_gifti

_DISTORTED_MESH_PATTERN = re.compile("infl|spher|flat", re.IGNORECASE)


def attach_meshes(geometry: Geometry, mesh: Images | None) -> Geometry:
    """Return the geometry with a mesh attached to each of its surfaces.

    `mesh` is "fsaverage5", or a file or GIFTI image for each surface.
    """
    if mesh is None:
        return geometry
    if not geometry.surfaces:
        raise InputError(f"{option('mesh')} applies to maps on a surface, and this is a volume")
    mesh_files = as_image_list(mesh)
    if [str(each) for each in mesh_files if is_path(each)] == ["fsaverage5"]:
        meshes = [_load_fsaverage5_midthickness(side) for side in ("left", "right")]
    else:
        meshes = [_read_mesh(each) for each in mesh_files]
    sorted_meshes = sorted(meshes, key=lambda each: each.side)
    spans_all_meshes = [(each.side, each.size) for each in geometry.surfaces] == [
        ("", sum(m.size for m in sorted_meshes))
    ]
    if spans_all_meshes and [each.side for each in sorted_meshes] == ["left", "right"]:
        log_note("the map has the vertices of both meshes, and is taken as left, then right")
        return replace(geometry, surfaces=tuple(sorted_meshes))
    surfaces = []
    for at, surface in enumerate(geometry.surfaces):
        # Match by hemisphere, or else by position where one of the two does not state its side.
        fitting = [each for each in meshes if surface.side and each.side == surface.side]
        if not fitting and len(meshes) == len(geometry.surfaces):
            fitting = [] if surface.side and meshes[at].side else [meshes[at]]
        if not fitting and not surface.side:
            raise InputError(
                "nothing says which hemisphere the map is of; put hemi-L or hemi-R in its name, "
                f"or give {option('mesh')} that hemisphere's file alone"
            )
        if len(fitting) != 1 or fitting[0].size != surface.size:
            mesh_text = describe_geometry(
                replace(geometry, shape=(0, 0, 0), surfaces=tuple(meshes))
            )
            raise InputError(
                f"the map has {describe_geometry(geometry)}, but {option('mesh')} gives {mesh_text}"
            )
        surfaces.append(replace(fitting[0], side=surface.side or fitting[0].side))
    return replace(geometry, surfaces=tuple(surfaces))


def _load_fsaverage5_midthickness(side: str) -> Surface:
    """Return the mesh halfway between nilearn's white and pial fsaverage5 surfaces."""
    files = import_optional_module("nilearn.datasets", "neuro").fetch_surf_fsaverage("fsaverage5")
    white, pial = (_read_mesh(files[f"{layer}_{side}"]) for layer in ("white", "pial"))
    return replace(
        white,
        side=side,
        points=(mesh_points_and_faces(white)[0] + mesh_points_and_faces(pial)[0]) / 2,
    )


def _read_mesh(mesh: Any) -> Surface:
    """Read a GIFTI or FreeSurfer mesh, and warn if it is marked as inflated, spherical or flat."""
    nibabel = import_optional_module("nibabel", "neuro")
    name, side = (
        (str(mesh), hemisphere_in_name(mesh, accept_words=True))
        if is_path(mesh)
        else (option("mesh"), "")
    )
    shape_clues = Path(name).name
    with translate_read_errors(name, "a GIFTI or FreeSurfer mesh"):
        if is_path(mesh) and ".gii" not in name.lower():
            points, faces, volume = _read_freesurfer_geometry(nibabel, name)
            # FreeSurfer's coordinates are relative to the centre of its volume.
            points = points + volume.get("cras", 0)
        else:
            image = nibabel.load(mesh) if is_path(mesh) else mesh
            arrays = [image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle")]
            if not all(arrays):
                raise InputError(f"{name} holds no mesh; give a .surf.gii or FreeSurfer surface")
            points, faces = (each[0].data for each in arrays)
            side = hemisphere_of_gifti(image) or side
            shape_clues += arrays[0][0].meta.get("GeometricType", "")
        points, faces = np.array(points, float), np.array(faces, np.int64)
        if (
            {points.shape[1], faces.shape[1]} != {3}
            or faces.min() < 0
            or faces.max() >= len(points)
        ):
            raise ValueError("its triangles do not fit its vertices")
    if _DISTORTED_MESH_PATTERN.search(shape_clues):
        warn(
            f"{name} is inflated, spherical or flat, so areas and coordinates on it are not the "
            "brain's; give the midthickness, white or pial surface",
            is_caveat=True,
        )
    return Surface(side, len(points), points, faces)


def _read_freesurfer_geometry(nibabel: Any, name: str) -> tuple[Array, Array, dict[str, Any]]:
    """Return a FreeSurfer surface's points, its triangles, and the metadata of its volume."""
    with warnings.catch_warnings(action="ignore"):  # that it tells of no volume
        return nibabel.freesurfer.read_geometry(name, read_metadata=True)


def mesh_points_and_faces(surface: Surface) -> tuple[Array, Array]:
    """Return a surface's points (vertices × 3) and triangles (faces × 3).

    Raise `InputError` if no mesh was given for it.
    """
    if surface.points is None or surface.faces is None:
        raise InputError(
            f"this map lies on a surface of {surface.size:,} vertices, so clusters need its mesh: "
            f"give {option('mesh')} a .surf.gii or FreeSurfer surface for each hemisphere, "
            f"or {option('mesh', 'fsaverage5')}"
        )
    return surface.points, surface.faces


def vertex_areas(surface: Surface) -> Array:
    """Return each vertex's area in mm², which is a third of each triangle that it belongs to."""
    points, faces = mesh_points_and_faces(surface)
    a, b, c = points[faces.T]
    thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
    return np.bincount(faces.ravel(), np.repeat(thirds, 3), surface.size)


@lru_cache(maxsize=2)  # sub-peaks ask for both hemispheres once for each cluster
def vertex_adjacency(surface: Surface) -> sparse.csr_array:
    """Return the vertices × vertices adjacency, which is True where two share a triangle."""
    faces = mesh_points_and_faces(surface)[1]
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    links = sparse.csr_array((np.ones(faces.size), ends), shape=(surface.size,) * 2)
    return (links + links.T) != 0
