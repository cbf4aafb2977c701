"""Which files of a folder a run of `analyze` wrote, unedited. Only those may be replaced."""

import hashlib
import html
import re
from pathlib import Path

from posthoc.analysis._sources import load_bounds
from posthoc.hypotheses import hypotheses_from
from posthoc.io import Source, write_text

METHODS_FILE = "methods.txt"
_CHECKSUMS_FILE = "checksums.txt"
_HEADING = "\nChecksums (SHA-256)\n-------------------\n"
_MAX_METHODS_BYTES = 1 << 22

# What the release 0.1.0 wrote, which has no checksums.
_OLD_FIRST_COLUMNS = {"selection": "id", "envelope": "size"}  # the other tables start with "set"
_OLD_LISTS = r"(bounds|selection|envelope)\.tsv|(volcano|envelope)\.(png|pdf)"
_OLD_SETS = r"|sets\.(tsv|png|pdf)"
_OLD_BRAINS = (
    r"clusters\.(tsv|md|tex|png|pdf)"
    r"|(tdp|clusters)(_hemi-[LR])?\.(nii\.gz|func\.gii|mgz|dscalar\.nii)"
)
_OLD_METHODS = re.compile(
    r"Methods\n-+\n(?P<methods>.*posthoc 0\.1\.0.*)\n\nFindings\n-+\n(?P<findings>(?:.+\n)+)"
    r"\nCaveats\n-+\n(?:None\.\n|(?:- .*\.\n)+)\nPlan\n-+\n(?:.*\.\n)+"
    r"\nTo repeat this run, from the same folder\n-+\n(?P<command>posthoc analyze .*)\n"
    r"\nReferences\n-+\n(?:.* \((?:19|20)\d\d\)\. .*\d\.\n)+"
)
_SLACK_SECONDS = 0.1  # between the times of files that were written, or copied, in one go


def write_checksums(folder: Path) -> None:
    """Write the SHA-256 of each file in sha256sum's format, and last a checksum of those lines."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    text = "".join(f"{_digest(file)}  {file.relative_to(folder).as_posix()}\n" for file in files)
    write_text(text + "# " + _last_line(text), folder / _CHECKSUMS_FILE)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _last_line(text: str) -> str:
    return f"{hashlib.sha256(text.encode()).hexdigest()}  the text above\n"


def own_files(folder: Path) -> list[Path]:
    """Return the files in the folder that an earlier run wrote and that are still unedited.

    Version 0.3.0 kept the checksums at the end of the methods text.
    """
    listing = folder / _CHECKSUMS_FILE
    listing, mark = (listing, "# ") if listing.is_file() else (folder / METHODS_FILE, "")
    if not listing.is_file() or listing.stat().st_size > _MAX_METHODS_BYTES:
        return []
    text = listing.read_bytes().decode(errors="replace")
    if not mark and _HEADING not in text:
        return _of_old_release(folder, text)
    lines = (line.partition("  ") for line in text.rpartition(_HEADING)[2].split("\n"))
    listed = ((folder / name, digest) for digest, _, name in lines)
    own = [file for file, digest in listed if file.is_file() and _digest(file) == digest]
    above = text[: -len(mark + _last_line(""))]
    return [*own, listing] if text == above + mark + _last_line(above) else own


def _of_old_release(folder: Path, text: str) -> list[Path]:
    """Return the files that a release without checksums wrote, judged by name, content and time.

    Such a release wrote the family first, and the methods just after the page, which repeats them.
    """
    family, page, methods = (folder / n for n in ("family.posthoc", "report.html", METHODS_FILE))
    written = _OLD_METHODS.fullmatch(text)
    try:
        is_brain = hypotheses_from(load_bounds(Source(family))).geometry is not None
        shown = html.unescape(page.read_text("utf-8"))
    except (OSError, ValueError):
        return []
    if written is None or written["findings"].rstrip("\n") not in shown:
        return []
    first, last = family.stat().st_mtime, page.stat().st_mtime
    names = _OLD_BRAINS if is_brain else _OLD_LISTS + _OLD_SETS * (" --sets " in written["command"])
    own = [
        file
        for file in folder.iterdir()
        if re.fullmatch(names, file.name) and file.is_file() and _looks_written(file)
        if first - _SLACK_SECONDS <= file.stat().st_mtime <= last + _SLACK_SECONDS
    ]
    ended = methods.stat().st_mtime
    if first <= ended + _SLACK_SECONDS:
        own.append(family)
    if last <= ended + _SLACK_SECONDS and shown.rstrip().endswith("</html>"):
        own.append(page)
    is_repeated = written["methods"].partition(". Caveat:")[0].partition(". Note:")[0] in shown
    return [*own, methods] if is_repeated and ended <= last + 5 * _SLACK_SECONDS else own


def _looks_written(file: Path) -> bool:
    """Return whether a figure or a table still has the form that an old release gave it."""
    if file.suffix in (".png", ".pdf"):
        return b"Matplotlib" in file.read_bytes()
    if file.suffix != ".tsv":
        return True
    rows = [line.split("\t") for line in file.read_bytes().decode(errors="replace").split("\n")]
    is_headed = rows[0][0] == _OLD_FIRST_COLUMNS.get(file.stem, "set") and len(rows[0]) > 1
    return is_headed and rows[-1] == [""] and len(set(map(len, rows[:-1]))) == 1
