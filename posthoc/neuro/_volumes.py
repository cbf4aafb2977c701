"""Reading and writing images."""

import gzip
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from posthoc._errors import InputError, require
from posthoc._types import Array, PathLike
from posthoc.families._base import ReferenceFamily
from posthoc.hypotheses._geometry import Geometry
from posthoc.hypotheses._hypotheses import hypotheses_from
from posthoc.io._files import atomic_write


def is_image(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz", ".img", ".hdr", ".mgz"))


@dataclass(frozen=True, eq=False)
class Volume:
    """An image's values, as 4D: the last axis counts its maps."""

    name: str
    data: Array
    affine: Array
    header: Any

    @classmethod
    def read(cls, image: Any, argument: str) -> "Volume":
        nibabel = require("nibabel", "neuro")
        is_path = isinstance(image, str | os.PathLike)
        name = str(image) if is_path else argument
        if not is_path and getattr(image, "affine", None) is None:
            raise InputError(f"{argument} must be a path or a nibabel image with an affine")
        try:
            loaded = nibabel.load(image) if is_path else image
            data = np.asarray(loaded.dataobj)
        except FileNotFoundError:
            raise InputError(f"{name}: there is no such file") from None
        except (
            OSError, EOFError, ValueError, AttributeError, zlib.error,
            nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError,
        ) as error:  # fmt: skip
            cause = str(error).splitlines()[0]
            raise InputError(f"{name} is cut short, damaged or not an image ({cause})") from None
        if (
            data.ndim < 3
            or sum(size > 1 for size in data.shape[3:]) > 1
            or data.dtype.kind not in "fiub"
        ):
            raise InputError(f"{name} must be a 3D or 4D image of numbers; got shape {data.shape}")
        data = data.reshape((*data.shape[:3], -1), order="F")
        return cls(name, data, np.array(loaded.affine, float), loaded.header)

    @property
    def single(self) -> Array:
        if self.data.shape[3] != 1:
            raise InputError(
                f"{self.name} holds {self.data.shape[3]} maps where one is needed; subject maps go "
                "to `posthoc calibrate` or `subject_maps` first"
            )
        return self.data[..., 0]

    def check_same_grid(self, other: "Volume") -> None:
        shapes = self.data.shape[:3], other.data.shape[:3]
        if shapes[0] != shapes[1] or not np.allclose(self.affine, other.affine, atol=1e-3):
            how = f"shape {shapes[1]} against {shapes[0]}" if shapes[0] != shapes[1] else "affine"
            raise InputError(
                f"{other.name} is on another grid than {self.name} (it differs in {how}); "
                "resample it first, for example with nilearn.image.resample_to_img"
            )

    def geometry(self, inside: Array) -> Geometry:
        space = int(self.header["sform_code"]) if "sform_code" in self.header else 0
        return Geometry(inside.shape, self.affine, np.flatnonzero(inside), space or 2)


def geometry_of(family: ReferenceFamily) -> Geometry:
    geometry = hypotheses_from(family).geometry if isinstance(family, ReferenceFamily) else None
    if geometry is None:
        raise InputError(
            "this needs a family made from brain maps (statistic_map or subject_maps); for other "
            "layouts, give clusters a statistic and an adjacency"
        )
    return geometry


def millimetres(geometry: Geometry, positions: Array) -> Array:
    """The world coordinates of these hypotheses, one a row."""
    indices = np.column_stack(np.unravel_index(geometry.voxels[positions], geometry.shape))
    return indices @ geometry.affine[:3, :3].T + geometry.affine[:3, 3]


def to_image(geometry: Geometry, values: Array) -> Any:
    data = np.zeros(geometry.shape, values.dtype)
    data.flat[geometry.voxels] = values
    image = require("nibabel", "neuro").Nifti1Image(data, geometry.affine)
    image.set_sform(geometry.affine, geometry.space)
    image.header.set_xyzt_units("mm")
    return image


def write_image(image: Any, path: PathLike) -> None:
    content = image.to_bytes()
    with atomic_write(path) as file:
        file.write(gzip.compress(content, 6) if Path(path).suffix.lower() == ".gz" else content)
