"""Writing a folder whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from posthoc._errors import InputError, examples, note


@contextmanager
def whole_folder(path: Path, own_files: str, inputs: Iterable[Path]) -> Iterator[Path]:
    """An empty folder that takes the place of `path` once it is filled.

    A folder that is there is replaced only if the pattern `own_files` matches all its files.
    """
    target = path.resolve()
    for inside in (each for each in (*inputs, Path.cwd()) if each.resolve().is_relative_to(target)):
        raise InputError(f"{path}: the output would replace {inside}; name another folder")
    _check_replaceable(path, own_files)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    old = draft.with_suffix(".old")
    try:
        with _writing(path):
            draft.mkdir()
        yield draft
        _check_replaceable(path, own_files)
        with _writing(path):
            if target.exists():
                if any(target.iterdir()):
                    note(f"the earlier results in {path} are replaced")
                target.rename(old)
            draft.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _check_replaceable(path: Path, own_files: str) -> None:
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a file, and the output is a folder")
    with _writing(path):
        found = sorted(path.iterdir())
    if others := [f.name for f in found if f.is_dir() or not re.fullmatch(own_files, f.name)]:
        raise InputError(
            f"{path} holds other files ({examples(others, 3)}), which would be lost; name a new "
            "folder"
        )
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot be written: the folder is read-only")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(
            f"{path}: cannot be written: the folder {path.parent} does not exist"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
