"""Templates of mask files in a map's own format, which the report's script fills in."""

import re
from dataclasses import dataclass

import numpy as np

from posthoc._errors import import_optional_module
from posthoc._types import Array
from posthoc.hypotheses import Geometry, Surface
from posthoc.neuro._writing import make_surface_image, values_to_image, values_to_nifti

_MGH_HEADER_BYTES = 284


@dataclass(frozen=True)
class MaskFileTemplate:
    """The bytes of an empty mask file, which the HTML report fills in for download.

    The file is `head`, then `slots` values that are each `zero` or `one`, then `tail`.
    """

    name: str
    head: bytes
    slots: int
    zero: bytes
    one: bytes
    tail: bytes = b""


def mask_templates_and_hypothesis_indices(
    geometry: Geometry,
) -> tuple[list[MaskFileTemplate], Array]:
    """Return templates for mask files, and the index of each hypothesis among their values.

    There is one file, or one for each hemisphere, and the index runs on from one to the next.
    """
    zeros = np.zeros(len(geometry.voxels), np.uint8)
    if geometry.format == "nifti":
        content = values_to_nifti(geometry, zeros).to_bytes()
        template = MaskFileTemplate(
            "mask.nii", content[: -geometry.n_voxels], geometry.n_voxels, b"\0", b"\1"
        )
        indices = np.unravel_index(geometry.voxels, geometry.shape)
        return [template], np.ravel_multi_index(indices, geometry.shape, order="F")
    if geometry.rows is not None and geometry.format == "cifti":
        content, size = values_to_image(geometry, zeros, "mask").to_bytes(), len(geometry.rows)
        rows = np.zeros(geometry.n_voxels_and_vertices, np.int64)
        rows[geometry.rows] = np.arange(size)
        template = MaskFileTemplate(
            "mask.dscalar.nii", content[: -4 * size], size, *_encode_zero_and_one("=f4")
        )
        return [template], rows[geometry.voxels]
    make_template = (
        _make_mgh_mask_template if geometry.format == "mgh" else _make_gifti_mask_template
    )
    return [make_template(surface) for surface in geometry.surfaces], geometry.voxels


def _encode_zero_and_one(dtype: str) -> tuple[bytes, bytes]:
    """Return the bytes of the numbers 0 and 1 in this type."""
    return np.array(0, dtype).tobytes(), np.array(1, dtype).tobytes()


def _mask_file_name(surface: Surface, ending: str) -> str:
    """Return the name of a surface's mask file, such as "mask_hemi-L.mgh"."""
    return f"mask{f'_hemi-{surface.side[:1].upper()}' if surface.side else ''}{ending}"


def _make_mgh_mask_template(surface: Surface) -> MaskFileTemplate:
    """Return the template of a surface's mask in FreeSurfer's MGH format."""
    content = make_surface_image(
        "mgh", surface, np.zeros(surface.size, np.float32), "mask"
    ).to_bytes()
    head, tail = content[:_MGH_HEADER_BYTES], content[_MGH_HEADER_BYTES + 4 * surface.size :]
    return MaskFileTemplate(
        _mask_file_name(surface, ".mgh"), head, surface.size, *_encode_zero_and_one(">f4"), tail
    )


def _make_gifti_mask_template(surface: Surface) -> MaskFileTemplate:
    """Return the template of a surface's mask as GIFTI, with its values in plain text."""
    image = make_surface_image("gifti", surface, np.zeros(1, np.float32), "mask")
    image.darrays[0].encoding = import_optional_module(
        "nibabel.gifti.util", "neuro"
    ).gifti_encoding_codes["ASCII"]
    # The image has one value, and its header is then edited to claim all the vertices.
    content = image.to_bytes().replace(b'Dim0="1"', f'Dim0="{surface.size}"'.encode())
    head, tail = re.split(b"(?<=<Data>).*(?=</Data>)", content, flags=re.DOTALL)
    return MaskFileTemplate(
        _mask_file_name(surface, ".func.gii"), head, surface.size, b"0\n", b"1\n", tail
    )
