"""Reading the design files of FSL, PALM and FreeSurfer as sample sheets and contrasts."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc._types import Array, PathLike
from posthoc.io._files import FileSource
from posthoc.io.text._decoding import DecodedTextReader, ReadOptions

_VEST_HEADER = re.compile(r"^\s*/Num(Waves|Points|Contrasts)\b", re.M)
_FSGD_HEADER = re.compile(r"(?im)^\s*GroupDescriptorFile\s")


def is_fsl_design(text: DecodedTextReader) -> bool:
    """Return whether the text starts like one of FSL's design files, such as design.mat."""
    return bool(_VEST_HEADER.search(text.first_block_of_lines[:4096]))


def is_fsgd(text: DecodedTextReader) -> bool:
    """Return whether the text starts like a FreeSurfer group descriptor (FSGD) file."""
    return bool(_FSGD_HEADER.search(text.first_block_of_lines[:4096]))


def _parse_fsl_matrix_file(text: DecodedTextReader) -> tuple[dict[str, str], Array]:
    """Parse FSL's VEST text format, and return its header fields and its matrix.

    The format has lines of /Name value, then /Matrix and the rows.
    """
    head, mark, body = "".join(text.iterate_line_blocks()).partition("/Matrix")
    fields = dict(re.findall(r"^\s*/(\w+)[ \t]*(.*?)\s*$", head, re.M))
    try:
        matrix = np.array([line.split() for line in body.splitlines() if line.strip()], float)
    except ValueError:
        matrix = np.empty(0)
    if not mark or matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise text.source.make_error(
            "an FSL design needs /Matrix, and then rows of as many numbers each"
        )
    n_rows = fields.get("NumPoints") or fields.get("NumContrasts") or str(len(matrix))
    announced = [n_rows, fields.get("NumWaves", str(matrix.shape[1]))]
    if announced != list(map(str, matrix.shape)):
        raise text.source.make_error(
            f"the header announces {' × '.join(announced)} numbers, but there are "
            f"{matrix.shape[0]} × {matrix.shape[1]}; the file may be cut short"
        )
    return fields, matrix


def parse_fsl_design_regressors(text: DecodedTextReader) -> dict[str, Array]:
    """Return the explanatory variables of a design.mat, numbered from 1 as in FSL."""
    return {f"EV{k}": column for k, column in enumerate(_parse_fsl_matrix_file(text)[1].T, 1)}


def read_fsl_contrasts(path: PathLike) -> dict[str, Array]:
    """Return the rows of a design.con by name. Unnamed rows are C1, C2 and so on, as in FEAT."""
    fields, matrix = _parse_fsl_matrix_file(
        text := DecodedTextReader(FileSource(path), ReadOptions())
    )
    names = [
        fields.get(f"ContrastName{k}", "").strip('" ') or f"C{k}" for k in range(1, len(matrix) + 1)
    ]
    if empty := [name for name, row in zip(names, matrix, strict=True) if not row.any()]:
        raise text.source.make_error(f"the contrast {empty[0]!r} has only zeros")
    names = [f"{name} (C{k})" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]
    return dict(zip(names, matrix, strict=True))


def parse_headerless_matrix(text: DecodedTextReader) -> Array | None:
    """Return the matrix in a file of numbers without a header, as PALM's are, or else None."""
    if re.search(r'[^-+.,;"\deE\s]', text.first_block_of_lines[:4096]):
        return None
    content = re.sub(r'"([-+.\deE]+)"', r"\1", "".join(text.iterate_line_blocks()))
    if "," not in content:  # beside semicolons, a comma would be a decimal mark
        content = content.replace(";", ",")
    lines = (line.strip(" \t,") for line in content.splitlines())
    try:
        matrix = np.array([re.split(r"\s*,\s*|\s+", line) for line in lines if line], float)
    except ValueError:
        return None
    return matrix if matrix.ndim == 2 and np.isfinite(matrix).all() else None


def read_headerless_contrasts(path: PathLike) -> dict[str, Array]:
    """Read PALM's file of contrasts, and return each row of weights, named C1, C2 and so on."""
    if (
        matrix := parse_headerless_matrix(
            text := DecodedTextReader(FileSource(path), ReadOptions())
        )
    ) is None:
        raise text.source.make_error(
            "a file of contrasts needs a row of weights for each, all as long, and no header"
        )
    return {f"C{k}": row for k, row in enumerate(matrix, 1)}


def read_fsl_exchangeability_blocks(path: PathLike) -> list[str]:
    """Return each sample's exchangeability block, from a design.grp."""
    matrix = _parse_fsl_matrix_file(text := DecodedTextReader(FileSource(path), ReadOptions()))[1]
    if matrix.shape[1] != 1:
        raise text.source.make_error("a design.grp has one column; nested blocks are not read")
    return [f"{value:g}" for value in matrix[:, 0]]


def read_fsgd_variable_names(path: PathLike) -> list[str]:
    """Return the names of the covariates in a FreeSurfer FSGD file, or [] for any other file."""
    if not Path(path).is_file():  # a pipe can be read only once
        return []
    source = FileSource(path)
    if b"groupdescriptorfile" not in source.start.lower().replace(b"\0", b""):
        return []
    text = DecodedTextReader(source, ReadOptions())
    return parse_fsgd_sheet(text).columns[2:].tolist() if is_fsgd(text) else []


def parse_fsgd_sheet(text: DecodedTextReader) -> pd.DataFrame:
    """Return a FreeSurfer group descriptor (FSGD) file as a sample sheet.

    Each Input line gives a row, with the columns sample, Class and one for each variable. The
    file's tags may have any letter case.
    """
    classes, variables, rows = set(), list[str](), []
    for number, line in enumerate("".join(text.iterate_line_blocks()).splitlines(), 1):
        tag, *cells = line.split() or ["#"]
        if tag.lower() == "class" and cells:
            classes.add(cells[0])
        elif tag.lower() == "variables":
            variables = cells
        elif tag.lower() == "input":
            rows.append((number, cells))
    for number, cells in rows:
        if len(cells) != 2 + len(variables) or cells[1] not in classes:
            raise text.source.make_error(
                f"an Input needs a subject, one of the classes {sorted(classes)}, and "
                f"{len(variables)} variables",
                number,
            )
    if not rows:
        raise text.source.make_error("the group descriptor has no Input line")
    return pd.DataFrame([cells for _, cells in rows], columns=["sample", "Class", *variables])
