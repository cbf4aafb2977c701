"""Which files of a folder a run of `analyze` wrote, unedited. Only those may be replaced."""

import hashlib
import html
import re
from pathlib import Path

from posthoc.analysis._sources import load_saved_bounds
from posthoc.hypotheses import hypotheses_from
from posthoc.io import FileSource, write_text_atomically

METHODS_FILE = "methods.txt"
_CHECKSUMS_FILE = "checksums.txt"
_CHECKSUMS_HEADING = "\nChecksums (SHA-256)\n-------------------\n"
# A larger list of checksums or methods text is taken for someone else's file, and is not read.
_MAX_LISTING_BYTES = 1 << 22

# What the release 0.1.0 wrote, which has no checksums.
_OLD_FIRST_COLUMNS = {"selection": "id", "envelope": "size"}  # the other tables start with "set"
_OLD_LIST_FILES = r"(bounds|selection|envelope)\.tsv|(volcano|envelope)\.(png|pdf)"
_OLD_SET_FILES = r"|sets\.(tsv|png|pdf)"
_OLD_BRAIN_FILES = (
    r"clusters\.(tsv|md|tex|png|pdf)"
    r"|(tdp|clusters)(_hemi-[LR])?\.(nii\.gz|func\.gii|mgz|dscalar\.nii)"
)
_OLD_METHODS_TEXT = re.compile(
    r"Methods\n-+\n(?P<methods>.*posthoc 0\.1\.0.*)\n\nFindings\n-+\n(?P<findings>(?:.+\n)+)"
    r"\nCaveats\n-+\n(?:None\.\n|(?:- .*\.\n)+)\nPlan\n-+\n(?:.*\.\n)+"
    r"\nTo repeat this run, from the same folder\n-+\n(?P<command>posthoc analyze .*)\n"
    r"\nReferences\n-+\n(?:.* \((?:19|20)\d\d\)\. .*\d\.\n)+"
)
_SLACK_SECONDS = 0.1  # between the times of files that were written, or copied, in one go


def write_checksums(folder: Path) -> None:
    """Write checksums.txt, with the SHA-256 of each file in the folder in sha256sum's format.

    Its last line is a checksum of the lines above it.
    """
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    text = "".join(
        f"{_file_sha256(file)}  {file.relative_to(folder).as_posix()}\n" for file in files
    )
    write_text_atomically(text + "# " + _closing_checksum_line(text), folder / _CHECKSUMS_FILE)


def _file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _closing_checksum_line(text: str) -> str:
    """Return the closing line of a list of checksums, which holds the SHA-256 of `text`."""
    return f"{hashlib.sha256(text.encode()).hexdigest()}  the text above\n"


def unedited_output_files(folder: Path) -> list[Path]:
    """Return the files in the folder that an earlier run wrote and that are still unedited.

    Version 0.3.0 kept the checksums at the end of the methods text.
    """
    listing = folder / _CHECKSUMS_FILE
    listing, prefix = (listing, "# ") if listing.is_file() else (folder / METHODS_FILE, "")
    if not listing.is_file() or listing.stat().st_size > _MAX_LISTING_BYTES:
        return []
    text = listing.read_bytes().decode(errors="replace")
    if not prefix and _CHECKSUMS_HEADING not in text:
        return _unedited_files_without_checksums(folder, text)
    lines = (line.partition("  ") for line in text.rpartition(_CHECKSUMS_HEADING)[2].split("\n"))
    listed = ((folder / name, digest) for digest, _, name in lines)
    unedited = [file for file, digest in listed if file.is_file() and _file_sha256(file) == digest]
    # The listing itself is unedited if its last line is the checksum of all above it.
    text_above = text[: -len(prefix + _closing_checksum_line(""))]
    return (
        [*unedited, listing]
        if text == text_above + prefix + _closing_checksum_line(text_above)
        else unedited
    )


def _unedited_files_without_checksums(folder: Path, methods_file_text: str) -> list[Path]:
    """Return the unedited output files in a folder from release 0.1.0, which wrote no checksums.

    They are recognised by name, content and modification time. `methods_file_text` is the folder's
    methods.txt. That release wrote the family first, and methods.txt just after report.html, which
    repeats its text.
    """
    family, page, methods = (folder / n for n in ("family.posthoc", "report.html", METHODS_FILE))
    match = _OLD_METHODS_TEXT.fullmatch(methods_file_text)
    try:
        is_brain = hypotheses_from(load_saved_bounds(FileSource(family))).geometry is not None
        page_text = html.unescape(page.read_text("utf-8"))
    except (OSError, ValueError):
        return []
    if match is None or match["findings"].rstrip("\n") not in page_text:
        return []
    family_time, page_time = family.stat().st_mtime, page.stat().st_mtime
    name_pattern = (
        _OLD_BRAIN_FILES
        if is_brain
        else _OLD_LIST_FILES + _OLD_SET_FILES * (" --sets " in match["command"])
    )
    # Tables and figures were written after the family and before the page.
    unedited = [
        file
        for file in folder.iterdir()
        if re.fullmatch(name_pattern, file.name)
        and file.is_file()
        and _matches_first_release_output(file)
        if family_time - _SLACK_SECONDS <= file.stat().st_mtime <= page_time + _SLACK_SECONDS
    ]
    # The methods came last, so a family or a page that is newer has been changed since.
    methods_time = methods.stat().st_mtime
    if family_time <= methods_time + _SLACK_SECONDS:
        unedited.append(family)
    if page_time <= methods_time + _SLACK_SECONDS and page_text.rstrip().endswith("</html>"):
        unedited.append(page)
    is_in_page = match["methods"].partition(". Caveat:")[0].partition(". Note:")[0] in page_text
    return (
        [*unedited, methods]
        if is_in_page and methods_time <= page_time + 5 * _SLACK_SECONDS
        else unedited
    )


def _matches_first_release_output(file: Path) -> bool:
    """Return whether a figure or a table still looks as release 0.1.0 wrote it.

    A figure must come from Matplotlib, and a table must have its first heading and rows of equal
    length. Other files always pass.
    """
    if file.suffix in (".png", ".pdf"):
        return b"Matplotlib" in file.read_bytes()
    if file.suffix != ".tsv":
        return True
    rows = [line.split("\t") for line in file.read_bytes().decode(errors="replace").split("\n")]
    has_header = rows[0][0] == _OLD_FIRST_COLUMNS.get(file.stem, "set") and len(rows[0]) > 1
    return has_header and rows[-1] == [""] and len(set(map(len, rows[:-1]))) == 1
