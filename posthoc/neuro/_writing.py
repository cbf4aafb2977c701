"""From bounds back to images, in the format that the maps came in."""

from __future__ import annotations

import gzip
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from posthoc._errors import InputError, import_optional_module
from posthoc._inputs import SetsLike
from posthoc._types import Array, PathLike
from posthoc.families import ReferenceFamily
from posthoc.hypotheses import (
    Geometry,
    Surface,
    hypotheses_from,
    resolve_sets_to_positions,
    split_names_and_sets,
)
from posthoc.io import atomic_write
from posthoc.neuro._clusters import Clusters
from posthoc.neuro._files import image_stem
from posthoc.neuro._space import require_brain_geometry

if TYPE_CHECKING:
    from nibabel import Cifti2Image, GiftiImage, MGHImage, Nifti1Image

    OutputImage: TypeAlias = (
        Nifti1Image | Cifti2Image | GiftiImage | MGHImage | dict[str, GiftiImage | MGHImage]
    )

EXTENSIONS_BY_FORMAT = {
    "nifti": (".nii.gz", ".nii"),
    "gifti": (".func.gii", ".gii"),
    "mgh": (".mgz", ".mgh"),
    "cifti": (".dscalar.nii",),
}
IMAGE_SUFFIXES = (".nii", ".nii.gz", ".gii", ".mgz", ".mgh")


def tdp_map(family: ReferenceFamily, sets: SetsLike) -> OutputImage:
    """An image in which each voxel has its set's `min_tdp`, and other voxels 0.

    Where sets overlap, the smallest shows, so a drill-down shows its innermost clusters.

    Parameters
    ----------
    family
        The family whose bounds are used.
    sets
        The result of `neuro.clusters`, `ClusterTree.largest` or `atlas_regions`.

    Returns
    -------
    nibabel image
        NIfTI for a volume, and otherwise the input's format. Two surface files give a dictionary
        of a "left" and a "right" image.

    Examples
    --------
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> motor = ph.neuro.statistic_map(load_sample_motor_activation_image(), kind="z")
    >>> family = ph.closed_testing(motor)
    >>> found = ph.neuro.clusters(family, 3.1)
    >>> ph.neuro.tdp_map(family, found).to_filename("tdp.nii.gz")
    """
    geometry = require_brain_geometry(family)
    set_list = split_names_and_sets(sets, "sets")[1]
    members, table = (
        resolve_sets_to_positions(hypotheses_from(family), set_list),
        family.bounds(set_list),
    )
    values, tdp = np.zeros(len(geometry.voxels)), table["min_tdp"].to_numpy()
    for j in np.argsort(-table["size"].to_numpy(), kind="stable"):
        values[members[j]] = tdp[j]
    return values_to_image(geometry, values, "min_tdp")


def cluster_map(family: ReferenceFamily, clusters: Clusters) -> OutputImage:
    """An image, as `tdp_map` gives, in which each voxel has its cluster's number.

    Of a drill-down it shows the outer clusters. Areas are numbered from 1 in the table's order.

    Parameters
    ----------
    family
        The family whose bounds are used.
    clusters
        The result of `neuro.clusters`, `neuro.areas` or `ClusterTree.largest`.

    Returns
    -------
    nibabel image
        Or a dictionary of two, for two hemispheres.

    Examples
    --------
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> motor = ph.neuro.statistic_map(load_sample_motor_activation_image(), kind="z")
    >>> family = ph.closed_testing(motor)
    >>> found = ph.neuro.clusters(family, 3.1)
    >>> ph.neuro.cluster_map(family, found).to_filename("clusters.nii.gz")
    """
    geometry = require_brain_geometry(family)
    values = np.zeros(len(geometry.voxels), np.int32)
    is_numbered = "threshold" in clusters.table
    for row, (name, members) in reversed(list(enumerate(clusters.items(), 1))):
        values[members] = int(name.partition(".")[0]) if is_numbered else row
    return values_to_image(geometry, values, "cluster")


def expand_values_to_all_locations(geometry: Geometry, values: Array) -> Array:
    """Return a value for every voxel and vertex: the hypotheses' `values`, and 0 elsewhere."""
    spread = np.zeros(geometry.n_voxels_and_vertices, values.dtype)
    spread[geometry.voxels] = values
    return spread


def values_to_nifti(geometry: Geometry, values: Array) -> Any:
    """Return a NIfTI image of one value for each hypothesis, with 0 in the other voxels."""
    data = expand_values_to_all_locations(geometry, values)[: geometry.n_voxels].reshape(
        geometry.shape
    )
    image = import_optional_module("nibabel", "neuro").Nifti1Image(data, geometry.affine)
    image.set_sform(geometry.affine, geometry.space or 2)
    image.header.set_xyzt_units("mm")
    return image


def values_to_image(geometry: Geometry, values: Array, name: str) -> Any:
    """Return the values as an image in the geometry's format, or a dict of one per hemisphere."""
    if geometry.format == "nifti":
        return values_to_nifti(geometry, values)
    exact = expand_values_to_all_locations(geometry, values)
    spread = exact.astype(np.float32)  # as these formats hold it; never rounded up
    spread = np.where(spread > exact, np.nextafter(spread, np.float32(0)), spread)
    if geometry.format == "cifti":
        return _make_cifti_image(geometry, spread, name)
    images = {
        s.side: make_surface_image(geometry.format, s, spread[at], name)
        for s, at in geometry.surface_slices()
    }
    return images if len(images) > 1 else images.popitem()[1]


def make_surface_image(format: str, surface: Surface, values: Array, name: str) -> Any:
    """Return an MGH or GIFTI image of one value for each vertex of the surface."""
    nibabel = import_optional_module("nibabel", "neuro")
    if format == "mgh":
        return nibabel.MGHImage(values.reshape(-1, 1, 1), np.eye(4))
    structure = {"AnatomicalStructurePrimary": f"Cortex{surface.side.title()}"}
    meta = nibabel.gifti.GiftiMetaData(structure if surface.side else {})
    array = nibabel.gifti.GiftiDataArray(values, meta={"Name": name})
    return nibabel.GiftiImage(meta=meta, darrays=[array])


def _make_cifti_image(geometry: Geometry, values: Array, name: str) -> Any:
    """Return a dense scalar CIFTI image with the same rows as the file that `geometry` is from.

    `values` has an entry for every voxel and vertex of the geometry.
    """
    cifti, rows = import_optional_module("nibabel.cifti2", "neuro"), np.asarray(geometry.rows)
    names = np.array([name for name, count in geometry.structures for _ in range(count)])
    voxel, vertex, sizes = np.full((len(rows), 3), -1), np.full(len(rows), -1), {}
    grid = {}
    if (in_grid := rows < geometry.n_voxels).any():
        voxel[in_grid] = np.column_stack(np.unravel_index(rows[in_grid], geometry.shape))
        grid = {"affine": geometry.affine, "volume_shape": geometry.shape}
    for surface, on_surface, vertex_numbers in geometry.split_places_by_surface(rows):
        vertex[on_surface], sizes[names[on_surface[0]]] = vertex_numbers, surface.size
    models = cifti.BrainModelAxis(names, voxel, vertex, nvertices=sizes, **grid)
    image = cifti.Cifti2Image(values[rows][None], (cifti.ScalarAxis([name]), models))
    image.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
    return image


def output_image_paths(geometry: Geometry, path: PathLike) -> list[Path]:
    """Return the paths to write an image to. Two surfaces get hemi-L and hemi-R in their names."""
    path, endings = Path(path), EXTENSIONS_BY_FORMAT[geometry.format]
    if not path.name.lower().endswith(endings):
        raise InputError(f"{path}: for this map the name must end in {' or '.join(endings)}")
    if geometry.format == "cifti" or len(geometry.surfaces) < 2:
        return [path]
    start = image_stem(path)
    return [path.with_name(f"{start}_hemi-{side}{path.name[len(start) :]}") for side in "LR"]


def write_image(geometry: Geometry, image: Any, path: PathLike) -> None:
    """Write an image, or one for each hemisphere, atomically and without a gzip time stamp."""
    images = image.values() if isinstance(image, dict) else [image]
    for each, target in zip(images, output_image_paths(geometry, path), strict=True):
        content, is_compressed = each.to_bytes(), target.suffix.lower() in (".gz", ".mgz")
        with atomic_write(target) as file:
            file.write(gzip.compress(content, 6, mtime=0) if is_compressed else content)
