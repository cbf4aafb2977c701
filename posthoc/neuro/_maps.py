"""Reading images of every format into one structure: the values of each map, by location."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from posthoc._errors import InputError, import_optional_module, quote_examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import MESH_SIZES, Geometry, Surface
from posthoc.neuro._files import (
    Images,
    as_image_list,
    hemisphere_in_name,
    hemisphere_in_path,
    is_path,
    translate_read_errors,
)
from posthoc.neuro._headers import (
    MapHeader,
    infer_nifti_space_code,
    read_gifti_map_headers,
    read_volume_map_headers,
)

_CIFTI_EXTENSION_CODE = 32
_MAX_VALUES_READ_AT_ONCE = 1 << 22
_NO_VOXELS = np.empty(0, np.int64)
_HEMISPHERE_BY_CIFTI_STRUCTURE = {
    "CIFTI_STRUCTURE_CORTEX_LEFT": "left",
    "CIFTI_STRUCTURE_CORTEX_RIGHT": "right",
}


@dataclass(frozen=True, eq=False)
class ImageMaps:
    """The maps of an image file, with their layout and what the header says of them.

    `data` is x × y × z × maps for a volume, and otherwise the file's rows × maps.
    """

    name: str
    data: Array
    layout: Geometry  # with no hypotheses yet
    map_headers: tuple[MapHeader, ...]  # what the header says of each map
    path: str | None = None
    is_scaled: bool = False  # stored as integers, in which 0 may not come back as 0
    areas: dict[int, str] = field(default_factory=dict)  # the names in a label file
    parcels: tuple[str, ...] = ()  # the names of the rows, if each is a parcel
    first_map_number: int = 0  # of these maps, within their file

    @property
    def n_maps(self) -> int:
        return self.data.shape[-1]

    @property
    def values_of_only_map(self) -> Array:
        """The values of the only map. A file with several is refused."""
        if self.n_maps != 1:
            raise InputError(f"{self.name} holds {self.n_maps} maps where one is needed")
        return self.data[..., 0]

    @property
    def numbers_and_labels_text(self) -> str:
        """The maps' numbers and labels, as text for a message."""
        entries = [
            f"{k} ({m.label})" if m.label else str(k) for k, m in enumerate(self.map_headers[:12])
        ]
        return ", ".join(entries) + (", …" if self.n_maps > 12 else "")

    def select_by_number(self, numbers: Sequence[int]) -> "ImageMaps":
        """Return only the maps with these numbers, counted from 0."""
        map_headers = tuple(self.map_headers[k] for k in numbers)
        return replace(
            self,
            data=self.data[..., list(numbers)],
            map_headers=map_headers,
            areas=map_headers[0].areas or self.areas,
        )

    def select_by_label_or_number(
        self, sub_brick: int | str, keyword: str = "sub_brick"
    ) -> "ImageMaps":
        """Return the maps with this label, or else the map with this number, counted from 0."""
        numbers = [
            k
            for k, map_header in enumerate(self.map_headers)
            if map_header.label and map_header.label == sub_brick
        ]
        if not numbers and (isinstance(sub_brick, Integral) or str(sub_brick).isdigit()):
            numbers = [k for k in range(self.n_maps) if k == int(sub_brick)]
        if not numbers:
            raise InputError(
                f"{option(keyword)} is {sub_brick!r}, but the maps of {self.name} are "
                f"{self.numbers_and_labels_text}"
            )
        return self.select_by_number(numbers)

    def check_same_grid(self, other: "ImageMaps") -> None:
        """Raise `InputError` unless the other maps have the same surfaces, parcels and grid."""
        a, b = self.layout, other.layout
        same_rows = a.structures == b.structures and (a.rows is None or (a.rows == b.rows).all())
        if not (
            _have_same_surface_sizes_and_sides(a, b) and same_rows and self.parcels == other.parcels
        ):
            raise InputError(
                f"{other.name} ({describe_geometry(b)}) does not lie where {self.name} does "
                f"({describe_geometry(a)}); give files of one hemisphere, mesh and format"
            )
        if a.shape != b.shape or not np.allclose(a.affine, b.affine, atol=1e-3):
            difference = f"shape {b.shape} against {a.shape}" if a.shape != b.shape else "affine"
            raise InputError(
                f"{other.name} is on another grid than {self.name} (it differs in {difference}); "
                "resample it first, for example with nilearn.image.resample_to_img"
            )

    def geometry_in_mask(self, inside: Array) -> Geometry:
        """Return the maps' geometry, with a hypothesis at each voxel or vertex in the mask."""
        rows = self.layout.rows
        return replace(self.layout, voxels=np.flatnonzero(inside) if rows is None else rows[inside])


def _have_same_surface_sizes_and_sides(a: Geometry, b: Geometry) -> bool:
    """Return whether the surfaces agree in size, and in hemisphere where both state one."""
    return len(a.surfaces) == len(b.surfaces) and all(
        s.size == t.size and (s.side == t.side or not (s.side and t.side))
        for s, t in zip(a.surfaces, b.surfaces, strict=True)
    )


def describe_geometry(layout: Geometry) -> str:
    """Return text that lists a geometry's parts, such as "10,242 left vertices, a volume"."""
    parts = [f"{s.size:,} {s.side} vertices".replace("  ", " ") for s in layout.surfaces]
    return ", ".join([*parts, "a volume"] if layout.n_voxels else parts)


def read_maps(image: Any, argument: str, as_surface: bool = False) -> ImageMaps:
    """Read the maps of one file or nibabel image. `argument` names it in messages.

    With `as_surface`, a volume whose second axis has length 1 is read as a surface's vertices.
    """
    nibabel = import_optional_module("nibabel", "neuro")
    if not is_path(image) and not isinstance(image, nibabel.filebasedimages.FileBasedImage):
        raise InputError(f"{argument} must be a path or a nibabel image with an affine")
    path = str(image) if is_path(image) else image.get_filename()
    name = str(image) if is_path(image) else argument
    with translate_read_errors(name):
        if is_path(image) and name.lower().endswith(".annot"):
            return _maps_from_freesurfer_annotation(name, *nibabel.freesurfer.read_annot(name)[::2])
        loaded = _load_image_leniently(nibabel, name) if is_path(image) else image
        if isinstance(loaded, nibabel.GiftiImage):
            return replace(_maps_from_gifti(name, loaded, path), path=path)
        if isinstance(loaded, nibabel.Cifti2Image):
            return replace(_maps_from_cifti(name, loaded), path=path)
        if getattr(loaded, "affine", None) is None:
            raise InputError(f"{argument} must be a path or a nibabel image with an affine")
        return _maps_from_volume(name, loaded, path, as_surface)


def _load_image_leniently(nibabel: Any, path: str) -> Any:
    """Load an image, even a CIFTI file whose NIfTI header nibabel refuses."""
    try:
        return nibabel.load(path)
    except nibabel.spatialimages.HeaderDataError as error:
        # Some CIFTI files have voxel sizes that nibabel refuses, and that mean nothing there.
        with nibabel.openers.ImageOpener(path) as file:
            header = nibabel.Nifti2Header.from_fileobj(file, check=False)
            if cifti := [e for e in header.extensions if e.get_code() == _CIFTI_EXTENSION_CODE]:
                data = header.data_from_fileobj(file)
                return nibabel.Cifti2Image(data.reshape(data.shape[4:]), cifti[0].get_content())
        raise error


def read_maps_in_chunks(image: Any, argument: str) -> Iterator[ImageMaps]:
    """Yield the maps of a file, a few at a time if it is a large 4D NIfTI without extensions."""
    nibabel, name = import_optional_module("nibabel", "neuro"), str(image)
    if is_path(image) and name.lower().endswith((".nii", ".nii.gz")):
        with translate_read_errors(name):
            loaded = _load_image_leniently(nibabel, name)
            count, is_plain = (
                loaded.shape[-1],
                not loaded.header.extensions if len(loaded.shape) == 4 else False,
            )
            if (
                is_plain
                and loaded.shape[1] > 1
                and math.prod(loaded.shape) > _MAX_VALUES_READ_AT_ONCE
            ):
                loaded = nibabel.load(
                    name, keep_file_open=True, mmap=False
                )  # so gzip never starts over
                step = max(1, _MAX_VALUES_READ_AT_ONCE // math.prod(loaded.shape[:3]))
                for start in range(0, count, step):
                    yield replace(
                        _maps_from_volume(
                            name, loaded, name, False, np.s_[..., start : start + step]
                        ),
                        first_map_number=start,
                    )
                return
    yield read_maps(image, argument)


def read_image_or_hemisphere_pair(
    images: Images, argument: str, as_surface: bool = False
) -> ImageMaps:
    """Read one image, or a left and a right surface joined into one."""
    return join_hemispheres(
        [read_maps(image, argument, as_surface) for image in as_image_list(images)], argument
    )


def join_hemispheres(parts: list[ImageMaps], argument: str) -> ImageMaps:
    """Return the maps of one file as they are, or join a left and a right surface, left first."""
    if len(parts) == 1:
        return parts[0]
    surfaces = [part.layout.surfaces for part in parts if part.layout.rows is None]
    sides = [part_surfaces[0].side for part_surfaces in surfaces if part_surfaces]
    if len(parts) != 2 or sorted(sides) not in (["left", "right"], ["", ""]):
        raise InputError(
            f"{argument} must be one file, or a left and a right surface; got "
            f"{quote_examples(part.name for part in parts) or 'none'}"
        )
    if not any(sides):
        raise InputError(
            f"nothing says which of {parts[0].name} and {parts[1].name} is the left hemisphere; "
            "put hemi-L and hemi-R, or lh and rh, in their names"
        )
    left, right = parts if sides[0] == "left" else parts[::-1]
    if left.n_maps != right.n_maps:
        raise InputError(f"{left.name} has {left.n_maps} maps, but {right.name} {right.n_maps}")
    layout = replace(left.layout, surfaces=left.layout.surfaces + right.layout.surfaces)
    return replace(left, data=np.concatenate([left.data, right.data]), layout=layout)


def _single_surface_geometry(size: int, side: str, format: str) -> Geometry:
    """Return the geometry of one surface of `size` vertices, with no grid and no hypotheses."""
    return Geometry(
        (0, 0, 0), np.eye(4), _NO_VOXELS, surfaces=(Surface(side, size),), format=format
    )


def _maps_from_volume(
    name: str, image: Any, path: str | None, as_surface: bool, selection: Any = None
) -> ImageMaps:
    """Return the maps of a 3D or 4D image.

    FreeSurfer stores a surface's values as a volume whose second axis has length 1, and such an
    image becomes a surface if its format or size, or `as_surface`, says so. `selection` indexes the
    image's data, to read only some of its maps.
    """
    data = np.asarray(image.dataobj if selection is None else image.dataobj[selection])
    if (
        data.ndim < 3
        or sum(size > 1 for size in data.shape[3:]) > 1
        or data.dtype.kind not in "fiub"
    ):
        raise InputError(f"{name} must be a 3D or 4D image of numbers; got shape {data.shape}")
    shape, size = tuple(map(int, data.shape[:3])), int(np.prod(data.shape[:3]))
    data = data.reshape((*shape, -1), order="F")
    map_headers = read_volume_map_headers(image.header, data.shape[3])
    # FreeSurfer folds a long surface into the third axis, since NIfTI's axes are short.
    is_line = shape[0] == size and type(image).__name__ == "MGHImage"
    if is_line or (shape[1] == 1 and (as_surface or size in MESH_SIZES)):
        layout = _single_surface_geometry(size, hemisphere_in_path(path or ""), "mgh")
        return ImageMaps(name, data.reshape((size, -1), order="F"), layout, map_headers, path)
    layout = Geometry(
        shape, np.array(image.affine, float), _NO_VOXELS, infer_nifti_space_code(image, path)
    )
    is_scaled = data.dtype.kind == "f" and bool(getattr(image.dataobj, "inter", 0))
    return ImageMaps(name, data, layout, map_headers, path, is_scaled)


def hemisphere_of_gifti(image: Any) -> str:
    """Return the hemisphere that a GIFTI image's metadata name: "left", "right" or ""."""
    stated = (
        m.get("AnatomicalStructurePrimary") for m in (image.meta, *(a.meta for a in image.darrays))
    )
    return {"CortexLeft": "left", "CortexRight": "right"}.get(next(filter(None, stated), ""), "")


def _maps_from_gifti(name: str, image: Any, path: str | None) -> ImageMaps:
    """Return the maps of a GIFTI image, leaving out any arrays of its mesh."""
    if image.get_arrays_from_intent("node index"):
        raise InputError(f"{name} lists only some of its mesh's vertices; pad it to all of them")
    mesh = [*image.get_arrays_from_intent("pointset"), *image.get_arrays_from_intent("triangle")]
    arrays = [array for array in image.darrays if not any(array is part for part in mesh)]
    if not arrays:
        raise InputError(f"{name} holds no map of values; a mesh is given as {option('mesh')}")
    data = np.column_stack([array.data for array in arrays])
    layout = _single_surface_geometry(
        len(data), hemisphere_of_gifti(image) or hemisphere_in_path(path or ""), "gifti"
    )
    areas = {int(k): str(label) for k, label in image.labeltable.get_labels_as_dict().items()}
    return ImageMaps(name, data, layout, read_gifti_map_headers(arrays), areas=areas)


def _maps_from_freesurfer_annotation(name: str, labels: Array, names: list[bytes]) -> ImageMaps:
    """Return a FreeSurfer annotation as a map of labels from 1, with 0 for an unlabelled vertex."""
    areas = {k: label.decode(errors="replace") for k, label in enumerate(names, 1)}
    layout = _single_surface_geometry(len(labels), hemisphere_in_name(name), "mgh")
    return ImageMaps(name, labels[:, None] + 1, layout, (MapHeader(),), name, areas=areas)


def _maps_from_cifti(name: str, image: Any) -> ImageMaps:
    """Return the maps of a dense or parcellated CIFTI image."""
    map_axis, brain_axis = (image.header.get_axis(k) for k in range(2))
    map_headers = tuple(
        MapHeader(str(label)) for label in getattr(map_axis, "name", [""] * len(map_axis))
    )
    # An axis with `vertices` is one of parcels, and one with `volume_mask` is dense.
    if image.ndim == 2 and hasattr(brain_axis, "vertices") and not hasattr(map_axis, "vertices"):
        layout = replace(
            _single_surface_geometry(len(brain_axis), "", "cifti"), rows=np.arange(len(brain_axis))
        )
        return ImageMaps(
            name,
            np.asarray(image.dataobj).T,
            layout,
            map_headers,
            parcels=tuple(map(str, brain_axis.name)),
        )
    if (
        image.ndim != 2
        or not hasattr(brain_axis, "volume_mask")
        or hasattr(map_axis, "volume_mask")
    ):
        raise InputError(f"{name} is not a CIFTI map (.dscalar, .dtseries, .dlabel or .pscalar)")
    shape = tuple(map(int, brain_axis.volume_shape or (0, 0, 0)))
    # Give each row of the file its location: the grid's voxels come first, then each surface.
    rows, start = np.empty(len(brain_axis), np.int64), int(np.prod(shape))
    surfaces, structures = [], []
    for structure, file_rows, part in brain_axis.iter_structures():
        structures.append((str(structure), len(part)))
        if part.volume_mask.all():
            rows[file_rows] = np.ravel_multi_index(tuple(part.voxel.T), shape)
            continue
        side = _HEMISPHERE_BY_CIFTI_STRUCTURE.get(structure) or re.sub(
            "^cifti_structure_", "", structure.lower()
        )
        surfaces.append(Surface(side, int(brain_axis.nvertices[structure])))
        rows[file_rows] = start + part.vertex
        start += surfaces[-1].size
    affine = np.eye(4) if brain_axis.affine is None else np.array(brain_axis.affine, float)
    layout = Geometry(
        shape, affine, _NO_VOXELS, surfaces=tuple(surfaces), format="cifti", rows=rows,
        structures=tuple(structures),
    )  # fmt: skip
    tables = getattr(map_axis, "label", [{}] * len(map_headers))
    area_names = [{int(k): str(label) for k, (label, _) in table.items()} for table in tables]
    map_headers = tuple(
        replace(map_header, areas=names)
        for map_header, names in zip(map_headers, area_names, strict=True)
    )
    return ImageMaps(name, np.asarray(image.dataobj).T, layout, map_headers, areas=area_names[0])
