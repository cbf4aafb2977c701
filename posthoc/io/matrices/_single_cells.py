"""Reading sparse matrices of cells: AnnData files and Matrix Market folders."""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import normalise_column_name
from posthoc._errors import InputError, import_optional_module, log_note, quote_examples
from posthoc._remedies import option
from posthoc.io._files import FileSource
from posthoc.io.text._decoding import DecodedTextReader, ReadOptions
from posthoc.samples import Matrix, as_matrix, gene_name_columns, may_be_counts

_MTX_FILE_NAME = re.compile(r"(.*?)(matrix)?\.mtx(\.\w+)?", re.I)


def is_single_cell_path(path: Path) -> bool:
    """Return whether the path is read as single-cell data: an .h5ad or .mtx file, or a folder."""
    return (
        path.suffix.lower() == ".h5ad" or path.is_dir() or bool(_MTX_FILE_NAME.fullmatch(path.name))
    )


def read_single_cell_matrix(path: Path, layer: str | None) -> Matrix:
    """Read a cells × genes matrix, which stays sparse if it is stored so.

    An AnnData file's `obs` becomes the matrix's sheet.
    """
    if path.suffix.lower() == ".h5ad":
        return _read_anndata(path, layer)
    if layer is not None:
        raise InputError(f"{option('layer')} applies only to .h5ad files")
    return _read_matrix_market(path)


def _read_anndata(path: Path, layer: str | None) -> Matrix:
    """Read cells × genes from an .h5ad file: its X, or the named layer, which may be "raw"."""
    anndata = import_optional_module("anndata", "cells")
    try:
        with warnings.catch_warnings(action="ignore"):  # of repeated names and old layouts
            cells = anndata.read_h5ad(path)
    except (OSError, KeyError, TypeError, ValueError) as error:
        fault = (
            f"is cut short, or not an AnnData file ({error})" if path.exists() else "does not exist"
        )
        raise InputError(f"{path} {fault}") from None
    layer_names = [*filter(None, cells.layers), *([] if cells.raw is None else ["raw"])]
    data, genes = cells.X, cells.var_names
    if layer in layer_names and layer in cells.layers:
        data = cells.layers[layer]
    elif layer in layer_names:
        data, genes = cells.raw.X, cells.raw.var_names
    elif layer is not None or data is None:
        raise InputError(
            f"{path}: {option('layer')} must be one of its layers: "
            f"{quote_examples(layer_names, 10) or 'it has none'}"
        )
    elif layer_names:
        log_note(
            f"{path}: X is read; {option('layer')} can choose "
            f"{quote_examples(layer_names, 10)} instead"
        )
    matrix = _attach_cell_and_gene_names(path, as_matrix(data), cells.obs_names, genes, cells.obs)
    unread_count_layers = find_layers_with_counts(cells) if layer is None else ()
    return replace(
        matrix, annotations=gene_name_columns(cells.var), count_layers=unread_count_layers
    )


def find_layers_with_counts(cells: Any) -> tuple[str, ...]:
    """Return the names of an AnnData object's layers, "raw" included, that look like counts."""
    layers = {name: cells.layers[name] for name in cells.layers if name is not None}
    if cells.raw is not None:
        layers.setdefault("raw", cells.raw.X)
    # A few cells are enough to tell, and a large matrix is then not read whole.
    return tuple(name for name, values in layers.items() if may_be_counts(as_matrix(values[:50])))


def _read_matrix_market(path: Path) -> Matrix:
    """Read Cell Ranger's layout: matrix.mtx (genes × cells) beside features and barcodes."""
    from scipy.io import mmread

    if path.is_dir():
        matrix_files = [each for each in path.iterdir() if _MTX_FILE_NAME.fullmatch(each.name)]
        if len(matrix_files) != 1:
            raise InputError(
                f"{path}: a folder must hold one .mtx file, and this has {len(matrix_files)}"
            )
        path = matrix_files[0]
    genes, cells = (
        _read_features_or_barcodes(path, stems) for stems in (("features", "genes"), ("barcodes",))
    )
    source = FileSource(path)
    try:
        with source.open_decompressed_and_raw() as (file, _):
            data = mmread(file if source.is_compressed or not path.is_file() else path)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise source.make_error(
            f"it is cut short, or not in Matrix Market format ({error})"
        ) from None
    if data.shape == (len(genes), len(cells)):
        data = data.T
    elif data.shape != (len(cells), len(genes)):
        raise source.make_error(
            f"its shape {data.shape} does not fit the {len(genes):,} features and {len(cells):,} "
            "barcodes"
        )
    matrix = as_matrix(data)
    # A third column gives each feature's type, such as antibody capture beside gene expression.
    if genes.shape[1] > 2 and 0 < (
        is_gene := genes[2].map(normalise_column_name) == "geneexpression"
    ).sum() < len(genes):
        log_note(f"{path}: {(~is_gene).sum():,} features that are not gene expression are left out")
        matrix, genes = as_matrix(matrix.data[:, np.flatnonzero(is_gene)]), genes[is_gene]
    return _attach_cell_and_gene_names(
        path, matrix, pd.Index(cells[0], name=None), pd.Index(genes[0]).rename(None), None
    )


def _read_features_or_barcodes(matrix_path: Path, stems: tuple[str, ...]) -> pd.DataFrame:
    """Read the headerless table of features or barcodes in the folder of a .mtx file.

    `stems` are the file names to try, such as "features" and "genes". A file with the same prefix
    as the matrix's name is preferred.
    """
    start = _MTX_FILE_NAME.sub(r"\1", matrix_path.name, count=1)
    for pattern in (f"{prefix}{stem}.t*" for prefix in (start, "") for stem in stems):
        for file in sorted(matrix_path.parent.glob(pattern))[:1]:
            text = io.StringIO(
                "".join(DecodedTextReader(FileSource(file), ReadOptions()).iterate_line_blocks())
            )
            try:
                return pd.read_csv(text, sep="\t", header=None, dtype=str, keep_default_na=False)
            except ValueError as error:
                raise InputError(
                    f"{file}: this is no list of names ({str(error).strip()})"
                ) from None
    raise InputError(f"{matrix_path} has no {stems[0]}.tsv beside it")


def _attach_cell_and_gene_names(
    path: Path, matrix: Matrix, cells: pd.Index, genes: pd.Index, sheet: pd.DataFrame | None
) -> Matrix:
    """Return the matrix with its cells' and genes' names and its sheet. Refuse repeated cells."""
    if not cells.is_unique:
        raise InputError(
            f"{path}: the cells {quote_examples(cells[cells.duplicated()])} are repeated"
        )
    return Matrix(matrix.data, cells.astype(object), genes.astype(object), sheet=sheet)
