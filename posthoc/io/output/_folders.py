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

from posthoc._errors import InputError, log_note, quote_examples
from posthoc.io._files import resolve_symlinks

# A function that lists the files in a folder that posthoc wrote, and that nobody has edited since.
FileLister: TypeAlias = Callable[[Path], Collection[Path]]


@contextmanager
def write_folder_atomically(
    path: Path, list_our_files: FileLister, inputs: Iterable[Path]
) -> Iterator[Path]:
    """Yield an empty draft folder, which replaces `path` when the `with` block ends without error.

    The draft takes the permissions of an existing folder. That folder is deleted, so it is refused
    unless `list_our_files` lists every file in it, and it holds neither one of the `inputs` nor the
    working directory. What killed runs left beside `path` is cleaned up first.
    """
    target = resolve_symlinks(path)
    if endangered := [
        needed
        for needed in (*inputs, Path.cwd())
        if resolve_symlinks(needed).is_relative_to(target)
    ]:
        raise InputError(f"{path}: the output would replace {endangered[0]}; name another folder")
    with _translate_write_errors(path):
        _clean_up_after_killed_runs(target, list_our_files)
    _check_output_folder_replaceable(path, list_our_files)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    old = draft.with_suffix(".old")
    try:
        with _translate_write_errors(path):
            draft.mkdir()
            _copy_permissions_to_draft(
                draft, target
            )  # at once, so that private results are never open to all
        with _try_locking_folder(draft):
            yield draft
            # Files may have been added while the draft was being filled.
            _check_output_folder_replaceable(path, list_our_files)
            with _translate_write_errors(path):
                if target.exists():
                    if any(target.iterdir()):
                        log_note(f"the earlier results in {path} are replaced")
                    target.rename(old)
                draft.rename(target)
    finally:
        # If the swap failed halfway, put the earlier results back.
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _copy_permissions_to_draft(draft: Path, target: Path) -> None:
    """Give the draft the group and the permissions of the target, if that exists."""
    if not target.exists():
        return
    if hasattr(os, "chown"):
        with suppress(PermissionError):  # a group of which we are no member
            os.chown(draft, -1, target.stat().st_gid)
    shutil.copymode(target, draft)


@contextmanager
def _try_locking_folder(folder: Path) -> Iterator[bool]:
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
            has_lock = True
        except OSError:  # a live run has it, or this file system has no locks
            has_lock = False
        yield has_lock
    finally:
        os.close(handle)


def _clean_up_after_killed_runs(target: Path, list_our_files: FileLister) -> None:
    """Delete or restore the hidden folders that killed runs left beside `target`.

    A ".part" folder is a draft, and is deleted if it can be locked, which shows that its run is
    over. A ".old" folder holds earlier results, and is left alone while its draft exists. Otherwise
    it is renamed to `target` if that is missing, or else deleted if it holds only unedited files
    that posthoc wrote.
    """
    name_pattern = glob.escape(f".{target.name[:100]}.") + "[0-9a-f]" * 8

    def find_leftover_folders(suffix: str) -> list[Path]:
        """Return the hidden folders with this suffix that runs have made beside the target."""
        return [
            p
            for p in target.parent.glob(name_pattern + suffix)
            if p.is_dir() and not p.is_symlink()
        ]

    for draft in find_leftover_folders(".part"):
        with suppress(OSError), _try_locking_folder(draft) as is_abandoned:
            if is_abandoned:
                shutil.rmtree(draft)
    # A ".old" folder whose draft remains may belong to a run that is still going.
    for old in (
        old for old in find_leftover_folders(".old") if not old.with_suffix(".part").exists()
    ):
        if not target.exists():
            old.rename(target)
        elif not _list_foreign_entries(old, list_our_files):
            shutil.rmtree(old, ignore_errors=True)


def _list_foreign_entries(folder: Path, list_our_files: FileLister) -> list[str]:
    """Return the entries of the folder that posthoc did not write, were edited, or are links."""
    our_files = set(list_our_files(folder))
    our_paths = our_files | {parent for file in our_files for parent in file.parents}
    foreign, folders = [], [folder]
    while folders:
        for entry in sorted(folders.pop().iterdir()):
            if entry not in our_paths or entry.is_symlink():
                foreign.append(str(entry.relative_to(folder)))
            elif entry.is_dir():
                folders.append(entry)
    return foreign


def _check_output_folder_replaceable(path: Path, list_our_files: FileLister) -> None:
    """Refuse an existing output that is a file, is read-only, or holds files that would be lost."""
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a file, and the output is a folder")
    with _translate_write_errors(path):
        foreign = _list_foreign_entries(path, list_our_files)
    if foreign:
        raise InputError(
            f"{path} holds other files than an earlier run wrote, or edited ones "
            f"({quote_examples(foreign, 3)}), which would be lost; name a new folder"
        )
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot be written: the folder is read-only")


@contextmanager
def _translate_write_errors(path: Path) -> Iterator[None]:
    """Turn an `OSError` into an `InputError` which says that `path` cannot be written."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(
            f"{path}: cannot be written: the folder {path.parent} does not exist"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
