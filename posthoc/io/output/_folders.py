"""Writing a folder whole or not at all."""

import glob
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from posthoc._errors import InputError, examples, note
from posthoc.io._files import real_path

# Gives those of a folder's files that a run of ours wrote, and that nobody has edited since.
OwnFiles: TypeAlias = Callable[[Path], Collection[Path]]


@contextmanager
def whole_folder(path: Path, own_files: OwnFiles, inputs: Iterable[Path]) -> Iterator[Path]:
    """Yield an empty draft folder that replaces `path`, and takes its mode, once it is filled.

    An existing folder is replaced only if all its files are among its `own_files`.
    """
    target = real_path(path)
    if inside := [each for each in (*inputs, Path.cwd()) if real_path(each).is_relative_to(target)]:
        raise InputError(f"{path}: the output would replace {inside[0]}; name another folder")
    with _writing(path):
        _clear_leftovers(target, own_files)
    _check_replaceable(path, own_files)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    old = draft.with_suffix(".old")
    try:
        with _writing(path):
            draft.mkdir()
            _take_mode(draft, target)  # at once, so that private results are never open to all
        with _locked(draft):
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


def _take_mode(draft: Path, target: Path) -> None:
    if not target.exists():
        return
    if hasattr(os, "chown"):
        with suppress(PermissionError):  # a group of which we are no member
            os.chown(draft, -1, target.stat().st_gid)
    shutil.copymode(target, draft)


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Try to lock the folder, and yield whether that succeeded.

    The operating system frees the lock of a run that is killed.
    """
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = True
        except OSError:  # a live run has it, or this file system has no locks
            is_ours = False
        yield is_ours
    finally:
        os.close(handle)


def _clear_leftovers(target: Path, own_files: OwnFiles) -> None:
    """Remove the drafts of killed runs, and put back a folder that one had moved aside."""
    start = glob.escape(f".{target.name[:100]}.") + "[0-9a-f]" * 8

    def leftovers(ending: str) -> list[Path]:
        return [p for p in target.parent.glob(start + ending) if p.is_dir() and not p.is_symlink()]

    for draft in leftovers(".part"):
        with suppress(OSError), _locked(draft) as is_abandoned:
            if is_abandoned:
                shutil.rmtree(draft)
    for old in (old for old in leftovers(".old") if not old.with_suffix(".part").exists()):
        if not target.exists():
            old.rename(target)
        elif not _strangers(old, own_files):
            shutil.rmtree(old, ignore_errors=True)


def _strangers(folder: Path, own_files: OwnFiles) -> list[str]:
    """Return the entries of the folder that are symbolic links or not among its `own_files`."""
    own = set(own_files(folder))
    known = own | {parent for file in own for parent in file.parents}
    found, folders = [], [folder]
    while folders:
        for each in sorted(folders.pop().iterdir()):
            if each not in known or each.is_symlink():
                found.append(str(each.relative_to(folder)))
            elif each.is_dir():
                folders.append(each)
    return found


def _check_replaceable(path: Path, own_files: OwnFiles) -> None:
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a file, and the output is a folder")
    with _writing(path):
        others = _strangers(path, own_files)
    if others:
        raise InputError(
            f"{path} holds other files than an earlier run wrote, or edited ones "
            f"({examples(others, 3)}), which would be lost; name a new folder"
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
