"""Images of every format as one thing: values by place, for each of the maps in a file."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from posthoc._errors import InputError, examples, require
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import MESH_SIZES, Geometry, Surface
from posthoc.neuro._files import Images, is_path, listed, reading, side_in, side_of_map
from posthoc.neuro._headers import Mark, gifti_marks, space_of, volume_marks

_CIFTI_EXTENSION = 32
_PART_VALUES = 1 << 22
_NOWHERE = np.empty(0, np.int64)
_SIDES = {"CIFTI_STRUCTURE_CORTEX_LEFT": "left", "CIFTI_STRUCTURE_CORTEX_RIGHT": "right"}


@dataclass(frozen=True, eq=False)
class Maps:
    """The maps of an image file, with their layout and what the header says of them.

    `data` is x × y × z × maps for a volume, and otherwise the file's rows × maps.
    """

    name: str
    data: Array
    layout: Geometry  # with no hypotheses yet
    marks: tuple[Mark, ...]  # what the header says of each map
    path: str | None = None
    is_scaled: bool = False  # stored as integers, in which 0 may not come back as 0
    areas: dict[int, str] = field(default_factory=dict)  # the names in a label file
    parcels: tuple[str, ...] = ()  # the names of the rows, if each is a parcel
    first: int = 0  # the number of the first map in its file

    @property
    def count(self) -> int:
        return self.data.shape[-1]

    @property
    def single(self) -> Array:
        if self.count != 1:
            raise InputError(f"{self.name} holds {self.count} maps where one is needed")
        return self.data[..., 0]

    @property
    def contents(self) -> str:
        """Return a list of the maps by number and label, as text for a message."""
        shown = [f"{k} ({m.label})" if m.label else str(k) for k, m in enumerate(self.marks[:12])]
        return ", ".join(shown) + (", …" if self.count > 12 else "")

    def take(self, numbers: Sequence[int]) -> "Maps":
        marks = tuple(self.marks[k] for k in numbers)
        return replace(
            self,
            data=self.data[..., list(numbers)],
            marks=marks,
            areas=marks[0].areas or self.areas,
        )

    def pick(self, sub_brick: int | str, keyword: str = "sub_brick") -> "Maps":
        """Return the maps with this label, or else the map with this number, counted from 0."""
        numbers = [k for k, mark in enumerate(self.marks) if mark.label and mark.label == sub_brick]
        if not numbers and (isinstance(sub_brick, Integral) or str(sub_brick).isdigit()):
            numbers = [k for k in range(self.count) if k == int(sub_brick)]
        if not numbers:
            raise InputError(
                f"{option(keyword)} is {sub_brick!r}, but the maps of {self.name} are "
                f"{self.contents}"
            )
        return self.take(numbers)

    def check_same_grid(self, other: "Maps") -> None:
        a, b = self.layout, other.layout
        same_rows = a.structures == b.structures and (a.rows is None or (a.rows == b.rows).all())
        if not (same_surfaces(a, b) and same_rows and self.parcels == other.parcels):
            raise InputError(
                f"{other.name} ({extent(b)}) does not lie where {self.name} does "
                f"({extent(a)}); give files of one hemisphere, mesh and format"
            )
        if a.shape != b.shape or not np.allclose(a.affine, b.affine, atol=1e-3):
            how = f"shape {b.shape} against {a.shape}" if a.shape != b.shape else "affine"
            raise InputError(
                f"{other.name} is on another grid than {self.name} (it differs in {how}); "
                "resample it first, for example with nilearn.image.resample_to_img"
            )

    def geometry(self, inside: Array) -> Geometry:
        rows = self.layout.rows
        return replace(self.layout, voxels=np.flatnonzero(inside) if rows is None else rows[inside])


def same_surfaces(a: Geometry, b: Geometry) -> bool:
    return len(a.surfaces) == len(b.surfaces) and all(
        s.size == t.size and (s.side == t.side or not (s.side and t.side))
        for s, t in zip(a.surfaces, b.surfaces, strict=True)
    )


def extent(layout: Geometry) -> str:
    parts = [f"{s.size:,} {s.side} vertices".replace("  ", " ") for s in layout.surfaces]
    return ", ".join([*parts, "a volume"] if layout.n_voxels else parts)


def read_maps(image: Any, argument: str, as_surface: bool = False) -> Maps:
    """Read one file or nibabel image. With `as_surface`, a thin volume is a surface's vertices."""
    nibabel = require("nibabel", "neuro")
    if not is_path(image) and not isinstance(image, nibabel.filebasedimages.FileBasedImage):
        raise InputError(f"{argument} must be a path or a nibabel image with an affine")
    path = str(image) if is_path(image) else image.get_filename()
    name = str(image) if is_path(image) else argument
    with reading(name):
        if is_path(image) and name.lower().endswith(".annot"):
            return _annotation(name, *nibabel.freesurfer.read_annot(name)[::2])
        loaded = _load(nibabel, name) if is_path(image) else image
        if isinstance(loaded, nibabel.GiftiImage):
            return replace(_gifti(name, loaded, path), path=path)
        if isinstance(loaded, nibabel.Cifti2Image):
            return replace(_cifti(name, loaded), path=path)
        if getattr(loaded, "affine", None) is None:
            raise InputError(f"{argument} must be a path or a nibabel image with an affine")
        return _volume(name, loaded, path, as_surface)


def _load(nibabel: Any, path: str) -> Any:
    try:
        return nibabel.load(path)
    except nibabel.spatialimages.HeaderDataError as error:
        # Some CIFTI files have voxel sizes that nibabel refuses, and that mean nothing there.
        with nibabel.openers.ImageOpener(path) as file:
            header = nibabel.Nifti2Header.from_fileobj(file, check=False)
            if cifti := [e for e in header.extensions if e.get_code() == _CIFTI_EXTENSION]:
                data = header.data_from_fileobj(file)
                return nibabel.Cifti2Image(data.reshape(data.shape[4:]), cifti[0].get_content())
        raise error


def read_in_parts(image: Any, argument: str) -> Iterator[Maps]:
    """Yield the maps of a file, a few at a time if it is a large 4D NIfTI without extensions."""
    nibabel, name = require("nibabel", "neuro"), str(image)
    if is_path(image) and name.lower().endswith((".nii", ".nii.gz")):
        with reading(name):
            loaded = _load(nibabel, name)
            count, is_plain = (
                loaded.shape[-1],
                not loaded.header.extensions if len(loaded.shape) == 4 else False,
            )
            if is_plain and loaded.shape[1] > 1 and math.prod(loaded.shape) > _PART_VALUES:
                loaded = nibabel.load(
                    name, keep_file_open=True, mmap=False
                )  # so gzip never starts over
                step = max(1, _PART_VALUES // math.prod(loaded.shape[:3]))
                for at in range(0, count, step):
                    yield replace(
                        _volume(name, loaded, name, False, np.s_[..., at : at + step]), first=at
                    )
                return
    yield read_maps(image, argument)


def read_hemispheres(images: Images, argument: str, as_surface: bool = False) -> Maps:
    """Read one image, or a left and a right surface joined into one."""
    return joined([read_maps(image, argument, as_surface) for image in listed(images)], argument)


def joined(parts: list[Maps], argument: str) -> Maps:
    if len(parts) == 1:
        return parts[0]
    surfaces = [part.layout.surfaces for part in parts if part.layout.rows is None]
    sides = [own[0].side for own in surfaces if own]
    if len(parts) != 2 or sorted(sides) not in (["left", "right"], ["", ""]):
        raise InputError(
            f"{argument} must be one file, or a left and a right surface; got "
            f"{examples(part.name for part in parts) or 'none'}"
        )
    if not any(sides):
        raise InputError(
            f"nothing says which of {parts[0].name} and {parts[1].name} is the left hemisphere; "
            "put hemi-L and hemi-R, or lh and rh, in their names"
        )
    left, right = parts if sides[0] == "left" else parts[::-1]
    if left.count != right.count:
        raise InputError(f"{left.name} has {left.count} maps, but {right.name} {right.count}")
    layout = replace(left.layout, surfaces=left.layout.surfaces + right.layout.surfaces)
    return replace(left, data=np.concatenate([left.data, right.data]), layout=layout)


def _on_surface(size: int, side: str, format: str) -> Geometry:
    return Geometry((0, 0, 0), np.eye(4), _NOWHERE, surfaces=(Surface(side, size),), format=format)


def _volume(name: str, image: Any, path: str | None, as_surface: bool, part: Any = None) -> Maps:
    data = np.asarray(image.dataobj if part is None else image.dataobj[part])
    if (
        data.ndim < 3
        or sum(size > 1 for size in data.shape[3:]) > 1
        or data.dtype.kind not in "fiub"
    ):
        raise InputError(f"{name} must be a 3D or 4D image of numbers; got shape {data.shape}")
    shape, size = tuple(map(int, data.shape[:3])), int(np.prod(data.shape[:3]))
    data = data.reshape((*shape, -1), order="F")
    marks = volume_marks(image.header, data.shape[3])
    # FreeSurfer folds a long surface into the third axis, since NIfTI's axes are short.
    is_line = shape[0] == size and type(image).__name__ == "MGHImage"
    if is_line or (shape[1] == 1 and (as_surface or size in MESH_SIZES)):
        layout = _on_surface(size, side_of_map(path or ""), "mgh")
        return Maps(name, data.reshape((size, -1), order="F"), layout, marks, path)
    layout = Geometry(shape, np.array(image.affine, float), _NOWHERE, space_of(image, path))
    is_scaled = data.dtype.kind == "f" and bool(getattr(image.dataobj, "inter", 0))
    return Maps(name, data, layout, marks, path, is_scaled)


def gifti_side(image: Any) -> str:
    stated = (
        m.get("AnatomicalStructurePrimary") for m in (image.meta, *(a.meta for a in image.darrays))
    )
    return {"CortexLeft": "left", "CortexRight": "right"}.get(next(filter(None, stated), ""), "")


def _gifti(name: str, image: Any, path: str | None) -> Maps:
    if image.get_arrays_from_intent("node index"):
        raise InputError(f"{name} lists only some of its mesh's vertices; pad it to all of them")
    mesh = [*image.get_arrays_from_intent("pointset"), *image.get_arrays_from_intent("triangle")]
    arrays = [array for array in image.darrays if not any(array is part for part in mesh)]
    if not arrays:
        raise InputError(f"{name} holds no map of values; a mesh is given as {option('mesh')}")
    data = np.column_stack([array.data for array in arrays])
    layout = _on_surface(len(data), gifti_side(image) or side_of_map(path or ""), "gifti")
    areas = {int(k): str(label) for k, label in image.labeltable.get_labels_as_dict().items()}
    return Maps(name, data, layout, gifti_marks(arrays), areas=areas)


def _annotation(name: str, labels: Array, names: list[bytes]) -> Maps:
    """Return a FreeSurfer annotation as a map of labels from 1, with 0 for an unlabelled vertex."""
    areas = {k: label.decode(errors="replace") for k, label in enumerate(names, 1)}
    layout = _on_surface(len(labels), side_in(name), "mgh")
    return Maps(name, labels[:, None] + 1, layout, (Mark(),), name, areas=areas)


def _cifti(name: str, image: Any) -> Maps:
    along, models = (image.header.get_axis(k) for k in range(2))
    marks = tuple(Mark(str(label)) for label in getattr(along, "name", [""] * len(along)))
    if image.ndim == 2 and hasattr(models, "vertices") and not hasattr(along, "vertices"):
        layout = replace(_on_surface(len(models), "", "cifti"), rows=np.arange(len(models)))
        return Maps(
            name, np.asarray(image.dataobj).T, layout, marks, parcels=tuple(map(str, models.name))
        )
    if image.ndim != 2 or not hasattr(models, "volume_mask") or hasattr(along, "volume_mask"):
        raise InputError(f"{name} is not a CIFTI map (.dscalar, .dtseries, .dlabel or .pscalar)")
    shape = tuple(map(int, models.volume_shape or (0, 0, 0)))
    rows, start = np.empty(len(models), np.int64), int(np.prod(shape))
    surfaces, structures = [], []
    for structure, run, part in models.iter_structures():
        structures.append((str(structure), len(part)))
        if part.volume_mask.all():
            rows[run] = np.ravel_multi_index(tuple(part.voxel.T), shape)
            continue
        side = _SIDES.get(structure) or re.sub("^cifti_structure_", "", structure.lower())
        surfaces.append(Surface(side, int(models.nvertices[structure])))
        rows[run] = start + part.vertex
        start += surfaces[-1].size
    affine = np.eye(4) if models.affine is None else np.array(models.affine, float)
    layout = Geometry(
        shape, affine, _NOWHERE, surfaces=tuple(surfaces), format="cifti", rows=rows,
        structures=tuple(structures),
    )  # fmt: skip
    tables = getattr(along, "label", [{}] * len(marks))
    named = [{int(k): str(label) for k, (label, _) in table.items()} for table in tables]
    marks = tuple(replace(mark, areas=own) for mark, own in zip(marks, named, strict=True))
    return Maps(name, np.asarray(image.dataobj).T, layout, marks, areas=named[0])
