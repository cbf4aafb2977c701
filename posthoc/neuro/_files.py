"""What the names of brain-map files tell, and opening them."""

import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, TypeAlias
from xml.parsers.expat import ExpatError

from posthoc._errors import InputError, import_optional_module
from posthoc._types import PathLike
from posthoc.neuro._surface_images import is_surface_image, surface_images_to_gifti


class LoadedImage(Protocol):
    """An image of nibabel's: NIfTI, Analyze, AFNI, MGH, GIFTI or CIFTI."""

    def to_filename(self, filename: Any) -> None: ...


Image: TypeAlias = PathLike | LoadedImage
Images: TypeAlias = Image | Sequence[Image]  # several: the two hemispheres, or subjects

_IMAGE_EXTENSION_PATTERN = re.compile(
    r"(\.(func|shape|label|dscalar|dtseries|dlabel|pscalar|ptseries))?"
    r"\.(nii|img|hdr|mgz|mgh|gii|head|brik|annot)(\.gz|\.bz2)?$",
    re.IGNORECASE,
)
_HEMISPHERE_PATTERN = re.compile(
    r"hemi-([LR])(?![a-zA-Z])|(?<![a-zA-Z])([lr])h(?![a-zA-Z])|(?:^|[._])([LR])(?=\.|$)"
)
_HEMISPHERE_WORD_PATTERN = re.compile(
    r"(?:^|[._-])(l)eft$|(?:^|[._-])(r)ight$"
)  # may name a hand instead


def is_path(image: object) -> bool:
    return isinstance(image, str | os.PathLike)


def is_loaded_image(image: object) -> bool:
    """Return whether this is an image of nibabel's or nilearn's, without importing either."""
    return type(image).__module__.startswith("nibabel.") or is_surface_image(image)


def has_image_extension(path: Path) -> bool:
    return _IMAGE_EXTENSION_PATTERN.search(path.name) is not None


def is_parcellated_cifti(image: Any) -> bool:
    """Return whether an image is a CIFTI file with a value for each parcel, not for each vertex."""
    if is_loaded_image(image):
        axes = getattr(image.header, "matrix", ())  # which only CIFTI has
        return any(axis.indices_map_to_data_type == "CIFTI_INDEX_TYPE_PARCELS" for axis in axes)
    return str(image).lower().endswith((".pscalar.nii", ".ptseries.nii"))


def image_stem(name: PathLike) -> str:
    """Return the file's name without its folder and its image extension."""
    return _IMAGE_EXTENSION_PATTERN.sub("", Path(name).name)


def hemisphere_in_name(name: PathLike, accept_words: bool = False) -> str:
    """Return "left" or "right" if a file name has a mark such as hemi-L or lh, or else "".

    With `accept_words`, a final "left" or "right" counts too.
    """
    match = _HEMISPHERE_PATTERN.search(image_stem(name)) or (
        _HEMISPHERE_WORD_PATTERN.search(image_stem(name)) if accept_words else None
    )
    return "" if match is None else {"l": "left", "r": "right"}["".join(match.groups("")).lower()]


def hemisphere_in_path(path: PathLike) -> str:
    """Return a map's hemisphere from its name or a folder just above it, or "" if unmarked.

    An example of the latter is lh.glmdir/contrast/sig.mgh.
    """
    names = [Path(path).name, *Path(path).parent.parts[:-3:-1]]
    return next(filter(None, map(hemisphere_in_name, names)), "")


def path_without_hemisphere(name: str) -> str:
    """Return a path without its hemisphere mark and extension, to pair left and right files."""
    return str(
        Path(name).parent
        / _HEMISPHERE_WORD_PATTERN.sub("", _HEMISPHERE_PATTERN.sub("", image_stem(name)))
    )


def as_image_list(images: Any) -> list[Any]:
    """Return one image or several as a list. Nilearn's surface images become GIFTI images."""
    is_one = is_path(images) or is_surface_image(images) or not hasattr(images, "__iter__")
    image_list = [images] if is_one else list(images)
    return (
        surface_images_to_gifti(image_list)
        if image_list and all(map(is_surface_image, image_list))
        else image_list
    )


def deduplicate_header_image_pairs(images: Any) -> list[Any]:
    """Return the images as a list, with one entry for a .hdr/.img or .HEAD/.BRIK pair of files."""
    kept = []
    first_extension_by_stem: dict[str, str] = {}
    for image in as_image_list(images):
        match = is_path(image) and re.fullmatch(
            r"(.*)\.(hdr|img|head|brik)(\.gz|\.bz2)?", str(Path(image).absolute()), re.IGNORECASE
        )
        if not match or first_extension_by_stem.setdefault(match[1], match[2]) == match[2]:
            kept.append(image)
    return kept


@contextmanager
def translate_read_errors(name: str, expected: str = "an image") -> Iterator[None]:
    """Within this context, turn errors in reading a file into an `InputError` that names it."""
    nibabel = import_optional_module("nibabel", "neuro")
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        lacks_companion = error.filename and Path(name).exists()
        fault = f"its other half, {error.filename}, is missing" if lacks_companion else None
        raise InputError(f"{name}: {fault or 'there is no such file'}") from None
    except (
        OSError, EOFError, ValueError, AttributeError, LookupError, TypeError, zlib.error,
        ExpatError, nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError,
        nibabel.spatialimages.ImageDataError,
    ) as error:  # fmt: skip
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name} is cut short, damaged or not {expected} ({cause})") from None
