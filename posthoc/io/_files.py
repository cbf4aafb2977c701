"""Opening files, and writing them whole or not at all."""

import bz2
import errno
import gzip
import io
import lzma
import os
import secrets
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from posthoc._errors import InputError
from posthoc._types import PathLike

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_OPENERS_BY_SIGNATURE: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
    **{b"BZh%d1" % level: bz2.open for level in range(1, 10)},  # the digit is the block size
}


class FileSource:
    """A file that can be read more than once, and is decompressed as it is read.

    "-" is standard input. `start` holds the first bytes of the content, and `size` is the number of
    stored bytes.
    """

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be a file name; got {type(path).__name__}")
        self.path, self._buffered_bytes = Path(path), None
        self.name = "standard input" if str(path) == "-" else str(path)
        with self._translate_read_errors():
            if str(path) == "-":
                self._buffered_bytes = sys.stdin.buffer.read()
            elif not self.path.is_file():  # a pipe, or else an error to report
                self._buffered_bytes = self.path.read_bytes()
            self.size = (
                self.path.stat().st_size
                if self._buffered_bytes is None
                else len(self._buffered_bytes)
            )
        with self.open_decompressed_and_raw() as (file, raw):
            self.start: bytes = file.read(4096)
            self.is_compressed = file is not raw

    @property
    def format_suffix(self) -> str:
        """Return the extension that tells the format, such as ".gmt" for "sets.GMT.gz"."""
        return Path(self._name_without_compression_suffix).suffix.lower()

    @property
    def stem(self) -> str:
        """Return the name without format and compression suffixes: "sets" for "sets.gmt.gz"."""
        return Path(self._name_without_compression_suffix).stem

    @property
    def _name_without_compression_suffix(self) -> str:
        """Return the file's name without a suffix such as ".gz"."""
        has_compression_suffix = self.path.suffix.lower() in (".gz", ".bgz", ".xz", ".zst", ".bz2")
        return self.path.stem if has_compression_suffix else Path(self.name).name

    @contextmanager
    def _translate_read_errors(self) -> Iterator[None]:
        """Turn a failure to read or decompress the file into an `InputError` that names it."""
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zstd.ZstdError) as error:
            raise self.make_error(
                f"the file is cut short or damaged ({error}); copy it again"
            ) from None
        except OSError as error:
            raise self.make_error(f"cannot be read: {error.strerror or error}") from None

    @contextmanager
    def open_decompressed_and_raw(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Yield two streams: the decompressed content, and the file as it is stored."""
        with (
            self._translate_read_errors(),
            self.path.open("rb")
            if self._buffered_bytes is None
            else io.BytesIO(self._buffered_bytes) as raw,
        ):
            magic = raw.read(5)
            raw.seek(0)
            unpack = next(
                (f for start, f in _OPENERS_BY_SIGNATURE.items() if magic.startswith(start)), None
            )
            yield raw if unpack is None else unpack(raw), raw

    def make_error(self, fault: str, line: int | None = None) -> InputError:
        """Return an `InputError` that names the file, and the line if one is given."""
        place = (
            ""
            if line is None
            else f", {'row' if isinstance(self, InMemorySource) else 'line'} {line}"
        )
        return InputError(f"{self.name}{place}: {fault}")


class InMemorySource(FileSource):
    """An object, such as a DataFrame, that the user passed in place of a file.

    `name` is the keyword under which it was passed, and stands for the file's name in messages.
    """

    def __init__(self, content: Any, name: str) -> None:
        self.content, self.name, self.path = content, name, Path(name)
        self.size, self.start, self.is_compressed = 0, b"", False

    def __repr__(self) -> str:
        return self.name


def as_source(path: PathLike | FileSource) -> FileSource:
    """Open a path as a `FileSource`, unless it is one already."""
    return path if isinstance(path, FileSource) else FileSource(path)


def resolve_symlinks(path: Path) -> Path:
    """Return the path with its symbolic links resolved. It need not exist."""
    try:
        path.stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise InputError(f"{path}: its symbolic links lead in a circle") from None
    return Path(os.path.realpath(path))


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a file to write, which replaces `path` only once it is complete.

    A device or a pipe is written directly. A failure to write raises `InputError`.
    """
    target = Path(path)
    draft = None
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            with target.open("wb") as file:
                yield file
            return
        target = resolve_symlinks(target)
        # The draft lies beside the target, so that renaming it is atomic.
        draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        if draft is not None and draft.exists():
            draft.unlink()


def write_text_atomically(text: str, path: PathLike) -> None:
    """Write the text to `path` as UTF-8, whole or not at all."""
    with atomic_write(path) as file:
        file.write(text.encode())
