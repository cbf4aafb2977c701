"""The container of a saved file: a zip of `meta.json` and `.npy` arrays. Nothing is pickled."""

import copy
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any

import numpy as np

from posthoc._errors import InputError
from posthoc._types import Array, PathLike
from posthoc._version import __version__
from posthoc.hypotheses import check_saved_value
from posthoc.io._files import FileSource, atomic_write

FORMAT_VERSION = 6
MAX_BYTES = 8 << 30
_MAX_META_BYTES = 1 << 20
# An array is compressed if a sample of this many values shrinks to under this share of its size.
# Both are judgements, which trade the time of saving against the size of the file.
_COMPRESSION_SAMPLE_SIZE = 2048
_MAX_COMPRESSED_SHARE = 0.85


def is_posthoc_file(source: FileSource) -> bool:
    """Return whether this is a saved posthoc file, by its extension or its first zip member.

    A workbook is a zip archive too, but does not start with that member.
    """
    # In a zip archive, the first member's name starts at byte 30.
    return source.format_suffix == ".posthoc" or source.start[30:39] == b"meta.json"


def write_archive(path: PathLike, meta: dict[str, Any], members: dict[str, Any]) -> None:
    """Write a saved file: a zip archive of `meta` as JSON, and of each of the `members`.

    Arrays are stored as `.npy`, and all else as `.json`. The format's version is added to `meta`.
    """
    head = {"format": "posthoc", "version": FORMAT_VERSION, "written_by": __version__}
    meta = meta | {"members": sorted(members)}  # so that a lost one is noticed
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", compresslevel=1) as archive:
        for name, value in {"meta": head | meta, **members}.items():
            is_array = isinstance(value, np.ndarray)
            entry = name + (".npy" if is_array else ".json")
            compresses = not is_array or _is_worth_compressing(value)
            archive.compression = zipfile.ZIP_DEFLATED if compresses else zipfile.ZIP_STORED
            with archive.open(entry, "w", force_zip64=name != "meta") as member:
                if is_array:
                    np.save(member, value, allow_pickle=False)
                else:
                    member.write(json.dumps(value).encode())
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: the content passes the limit of {MAX_BYTES >> 30} GiB")


def _is_worth_compressing(array: Array) -> bool:
    """Return whether a sample of the array compresses by more than 15%.

    Measured numbers hardly compress, and trying would take most of the time of saving.
    """
    middle = array.flat[array.size // 2 : array.size // 2 + _COMPRESSION_SAMPLE_SIZE].tobytes()
    return len(zlib.compress(middle, 1)) < _MAX_COMPRESSED_SHARE * len(middle)


class ArchiveReader:
    """A reader of the arrays and JSON entries in a saved file.

    It checks the format's version, and each declared size before memory is allocated.
    """

    def __init__(self, source: FileSource, archive: zipfile.ZipFile) -> None:
        self._source, self._zip, self._prefix = source, archive, ""
        declared = sum(entry.file_size for entry in archive.infolist())
        if declared > MAX_BYTES or archive.getinfo("meta.json").file_size > _MAX_META_BYTES:
            raise source.make_error(
                f"it declares {declared:,} bytes of content, which passes the limit "
                f"({MAX_BYTES >> 30} GiB in all, 1 MiB of description)"
            )
        self.meta = self.read_json("meta")
        check_saved_value(
            self.meta["format"] == "posthoc" and self.meta["version"] >= 1, "its format"
        )
        if self.meta["version"] > FORMAT_VERSION:
            raise source.make_error(
                f"it has format version {self.meta['version']}, from a newer posthoc; this one "
                f"({__version__}) reads up to version {FORMAT_VERSION}. Upgrade posthoc"
            )

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self.meta["members"]

    def with_prefix(self, prefix: str) -> "ArchiveReader":
        """Return a view of the members whose names start with `prefix`, named without it."""
        part = copy.copy(self)
        part._prefix += prefix  # noqa: SLF001
        return part

    def read_json(self, name: str) -> Any:
        """Return the content of the JSON member with this name."""
        return json.loads(self._zip.read(f"{self._prefix}{name}.json"))

    def read_array(self, name: str, dtype: type, shape: tuple[int | None, ...]) -> Array:
        """Read an array after checking its size, type and shape. None in `shape` is any length."""
        entry = self._zip.getinfo(f"{self._prefix}{name}.npy")
        with self._zip.open(entry) as member:
            check_saved_value(np.lib.format.read_magic(member) == (1, 0), name)
            stored_shape, _, stored_dtype = np.lib.format.read_array_header_1_0(member)
            size = math.prod(stored_shape) * stored_dtype.itemsize
            if size > MAX_BYTES:
                raise self._source.make_error(
                    f"{name} declares {size:,} bytes, which passes the limit of "
                    f"{MAX_BYTES >> 30} GiB"
                )
            check_saved_value(size == entry.file_size - member.tell(), f"the size of {name}")
            check_saved_value(
                len(stored_shape) == len(shape) and stored_dtype.kind == np.dtype(dtype).kind, name
            )
            check_saved_value(
                all(want in (None, got) for want, got in zip(shape, stored_shape, strict=True)),
                name,
            )
            member.seek(0)
            return np.ascontiguousarray(np.load(member, allow_pickle=False), dtype=dtype)


@contextmanager
def open_archive(source: FileSource) -> Iterator[ArchiveReader]:
    """Open a saved file, and turn any fault found in reading into one error that names it."""
    try:
        with source.open_decompressed_and_raw() as (file, _):
            stream = io.BytesIO(file.read()) if source.is_compressed else file
            with zipfile.ZipFile(stream) as archive:
                yield ArchiveReader(source, archive)
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, ValueError, LookupError, TypeError, RuntimeError,
        SyntaxError, TokenError,
    ) as error:  # fmt: skip
        raise source.make_error(
            f"it is cut short, damaged, or not a saved posthoc file ({error}); make it again"
        ) from None
