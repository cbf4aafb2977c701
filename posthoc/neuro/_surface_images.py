"""Nilearn's surface images, as the GIFTI images that the rest of the package reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from posthoc._errors import InputError, import_optional_module


def is_surface_image(image: object) -> bool:
    """Return whether this is a `SurfaceImage` of nilearn, without importing nilearn."""
    return any(
        kind.__name__ == "SurfaceImage" and kind.__module__.startswith("nilearn.")
        for kind in type(image).__mro__
    )


def surface_images_to_gifti(images: Sequence[Any]) -> list[Any]:
    """Return one GIFTI image for each hemisphere, with the maps of all the images and the mesh."""
    gifti, first = import_optional_module("nibabel.gifti", "neuro"), images[0]
    sizes = [{side: len(part) for side, part in each.data.parts.items()} for each in images]
    if any(each != sizes[0] for each in sizes):
        raise InputError("the surface images differ in their hemispheres or their vertices")
    hemispheres = []
    for side in sorted(first.data.parts):
        values = np.column_stack([each.data.parts[side] for each in images]).astype(np.float32)
        mesh = first.mesh.parts[side]
        arrays = [gifti.GiftiDataArray(np.ascontiguousarray(map_values)) for map_values in values.T]
        arrays.append(gifti.GiftiDataArray(np.asarray(mesh.coordinates, np.float32), "pointset"))
        arrays.append(gifti.GiftiDataArray(np.asarray(mesh.faces, np.int32), "triangle"))
        meta = gifti.GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{side.capitalize()}")
        hemispheres.append(gifti.GiftiImage(meta=meta, darrays=arrays))
    return hemispheres


def meshes_embedded_in_images(images: Sequence[Any]) -> list[Any] | None:
    """Return the images, to serve as meshes, if they are one or two GIFTI images with triangles.

    Otherwise return None.
    """
    have_meshes = [
        hasattr(image, "darrays") and bool(image.get_arrays_from_intent("triangle"))
        for image in images
    ]
    return list(images) if 0 < len(images) <= 2 and all(have_meshes) else None
