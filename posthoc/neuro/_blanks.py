"""Empty masks in a map's own format, which a program that knows no format can fill in."""

import re
from dataclasses import dataclass

import numpy as np

from posthoc._errors import require
from posthoc._types import Array
from posthoc.hypotheses import Geometry, Surface
from posthoc.neuro._writing import surface_image, to_image, to_volume

_MGH_HEADER = 284  # bytes


@dataclass(frozen=True)
class Blank:
    """A template for a mask file, which the report fills in.

    The file is its `head`, then `zero` or `one` in each of its `slots`, then its `tail`.
    """

    name: str
    head: bytes
    slots: int
    zero: bytes
    one: bytes
    tail: bytes = b""


def blank_masks(geometry: Geometry) -> tuple[list[Blank], Array]:
    """Return templates for the mask files, and each hypothesis's slot, counted through them all.

    There is one file, or one for each hemisphere.
    """
    nothing = np.zeros(len(geometry.voxels), np.uint8)
    if geometry.format == "nifti":
        content = to_volume(geometry, nothing).to_bytes()
        blank = Blank("mask.nii", content[: -geometry.n_voxels], geometry.n_voxels, b"\0", b"\1")
        indices = np.unravel_index(geometry.voxels, geometry.shape)
        return [blank], np.ravel_multi_index(indices, geometry.shape, order="F")
    if geometry.rows is not None and geometry.format == "cifti":
        content, size = to_image(geometry, nothing, "mask").to_bytes(), len(geometry.rows)
        rows = np.zeros(geometry.n_places, np.int64)
        rows[geometry.rows] = np.arange(size)
        blank = Blank("mask.dscalar.nii", content[: -4 * size], size, *_numbers("=f4"))
        return [blank], rows[geometry.voxels]
    make = _mgh if geometry.format == "mgh" else _gifti
    return [make(surface) for surface in geometry.surfaces], geometry.voxels


def _numbers(dtype: str) -> tuple[bytes, bytes]:
    return np.array(0, dtype).tobytes(), np.array(1, dtype).tobytes()


def _name(surface: Surface, ending: str) -> str:
    return f"mask{f'_hemi-{surface.side[:1].upper()}' if surface.side else ''}{ending}"


def _mgh(surface: Surface) -> Blank:
    content = surface_image("mgh", surface, np.zeros(surface.size, np.float32), "mask").to_bytes()
    head, tail = content[:_MGH_HEADER], content[_MGH_HEADER + 4 * surface.size :]
    return Blank(_name(surface, ".mgh"), head, surface.size, *_numbers(">f4"), tail)


def _gifti(surface: Surface) -> Blank:
    image = surface_image("gifti", surface, np.zeros(1, np.float32), "mask")
    image.darrays[0].encoding = require("nibabel.gifti.util", "neuro").gifti_encoding_codes["ASCII"]
    content = image.to_bytes().replace(b'Dim0="1"', f'Dim0="{surface.size}"'.encode())
    head, tail = re.split(b"(?<=<Data>).*(?=</Data>)", content, flags=re.DOTALL)
    return Blank(_name(surface, ".func.gii"), head, surface.size, b"0\n", b"1\n", tail)
