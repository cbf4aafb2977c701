"""Writing tables."""

import gzip
import json
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc._errors import InputError, escape_control_characters
from posthoc._types import PathLike
from posthoc.io._files import atomic_write, resolve_symlinks
from posthoc.io.text._numbers import is_number

TABLE_SUFFIXES = (".tsv", ".csv", ".json", ".txt", ".tsv.gz", ".csv.gz")


def check_output_path(
    path: PathLike | None, suffixes: Iterable[str], inputs: Iterable[PathLike | None]
) -> None:
    """Refuse an output that is one of the `inputs`, has a wrong suffix, or cannot be written.

    This is called before any work is done.
    """
    if path is None:
        return
    target = Path(path)
    for other in (Path(other) for other in inputs if other is not None):
        is_same_file = target.exists() and other.exists() and target.samefile(other)
        if is_same_file or resolve_symlinks(target) == resolve_symlinks(other):
            raise InputError(
                f"{path}: the output would replace the input {other}; name another file"
            )
    if not target.name.lower().endswith(tuple(suffixes)):
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if target.is_dir() or not target.parent.is_dir():
        fault = (
            "it is a folder" if target.is_dir() else f"the folder {target.parent} does not exist"
        )
        raise InputError(f"{path}: cannot be written: {fault}")
    if target.is_file() or not target.exists():  # a device or a pipe is written in place
        try:
            tempfile.TemporaryFile(dir=resolve_symlinks(target).parent).close()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def format_as_tsv(table: pd.DataFrame) -> str:
    """Return the table as tab-separated text, without its index and with NA for missing values."""
    return table.to_csv(sep="\t", index=False, na_rep="NA", lineterminator="\n")


def _escape_spreadsheet_formula(cell: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    if isinstance(cell, str) and len(cell) > 1 and cell[0] in "=+-@\t\r" and not is_number(cell):
        return f"'{cell}"
    return cell


def escape_spreadsheet_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of the table in which no cell or heading would run as a formula."""
    safe = table.copy()
    for j in (j for j, kind in enumerate(table.dtypes) if kind.kind not in "fiub"):
        safe.isetitem(j, table.iloc[:, j].map(_escape_spreadsheet_formula))
    return safe.rename(columns=_escape_spreadsheet_formula)


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write the table as JSON, CSV or tab-separated text, according to the suffix of `path`.

    A further ".gz" compresses it. In CSV, text that a spreadsheet would run as a formula is
    escaped.
    """
    name = Path(path).name.lower()
    if name.endswith(".json"):
        cells = table.astype(object).where(table.notna() & ~table.isin([np.inf, -np.inf]), None)
        if not table.columns.is_unique:
            raise InputError(f"{path}: JSON cannot hold repeated column names; write .tsv or .csv")
        text = json.dumps(cells.to_dict("records"), indent=1, ensure_ascii=False) + "\n"
    elif name.endswith((".csv", ".csv.gz")):
        text = escape_spreadsheet_formulas(table).to_csv(
            index=False, na_rep="NA", lineterminator="\n"
        )
    else:
        text = format_as_tsv(table)
    with atomic_write(path) as file:
        file.write(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())


def format_cells_for_display(column_name: str, cells: pd.Series) -> list[str]:
    """Format a column's cells for display.

    Bounds on proportions get three decimals, rounded so that they claim no more than is proved.
    """
    if column_name in ("max_fdp", "min_tdp", "tdp_estimate") and cells.dtype.kind == "f":
        round_safely = (
            np.ceil if column_name == "max_fdp" else np.floor
        )  # rounding never adds a claim
        return [f"{value:.3f}" for value in round_safely(np.round(cells * 1000, 9)) / 1000]
    if cells.dtype.kind == "f":
        return [f"{value:.6g}" for value in cells]
    texts = [escape_control_characters(str(value)).replace("\n", " ") for value in cells]
    return [
        f"{text[:59]}…" if column_name == "carriers" and len(text) > 60 else text for text in texts
    ]


def format_aligned_table(table: pd.DataFrame) -> str:
    """Return the table as padded text for a terminal, with text to the left and numbers right."""
    columns = []
    for name, cells in table.items():
        shown = [escape_control_characters(str(name)), *format_cells_for_display(name, cells)]
        width = max(map(len, shown))
        pad = str.rjust if cells.dtype.kind in "fiu" else str.ljust
        columns.append([pad(cell, width) for cell in shown])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))
