"""The data that a user passes to an analysis: files, or an object in memory."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from posthoc._column_names import normalise_column_name
from posthoc._errors import InputError, log_note, quote_examples
from posthoc._inputs import HasPValues, MatrixLike
from posthoc._programs import NUMERIC_ANNOTATION_KEYS
from posthoc._remedies import option
from posthoc._types import PathLike
from posthoc.analysis._nilearn import is_nilearn_model, nilearn_maps_and_preprocessing_notes
from posthoc.families import EffectBounds
from posthoc.hypotheses import HasHypotheses, labels_as_text
from posthoc.io import (
    POSITION_HEADING,
    InMemorySource,
    drop_read_counter_totals,
    has_text_or_id_column,
    read_matrix,
)
from posthoc.neuro._internal import (
    Images,
    as_image_list,
    has_image_extension,
    image_stem,
    is_loaded_image,
)
from posthoc.samples import Matrix, as_matrix

DataLike: TypeAlias = (
    PathLike
    | Sequence[PathLike]
    | MatrixLike
    | Images
    | HasPValues
    | EffectBounds
    | Mapping[str, Any]
)


@dataclass(frozen=True, eq=False)
class InputData:
    """The input of an analysis: files in `paths`, or else an object in `in_memory`.

    `sheet` is a sample sheet that was given as a DataFrame.
    """

    paths: list[Path]
    in_memory: Any = None
    sheet: pd.DataFrame | None = None
    steps: tuple[str, ...] = ()  # the preprocessing so far, as sentences of a methods text
    is_from_nilearn: bool = False  # the data are the maps of a model that nilearn has fitted

    @property
    def images(self) -> list[Any]:
        """The input's image files or nibabel images. The list is empty if it is not images."""
        if isinstance(self.in_memory, list):
            return self.in_memory
        return self.paths if all(map(has_image_extension, self.paths)) else []

    @property
    def display_name(self) -> str:
        """A short name for the input, for the title of the report."""
        if len(self.paths) == 1:
            return image_stem(self.paths[0]).partition(".")[0]
        if self.paths:
            return f"{len(self.paths)} {'maps' if self.images else 'files'}"
        return "the data"

    def to_matrix(
        self, samples: pd.Index | None, samples_in: str | None, only_listed: bool, layer: str | None
    ) -> Matrix:
        """Return the object in memory as a samples × hypotheses matrix.

        A DataFrame is transposed if the sheet's `samples` name its columns.
        """
        content = self.in_memory
        if isinstance(content, pd.DataFrame) and has_text_or_id_column(content):  # or a long table
            is_in_order = samples is not None and samples.name == POSITION_HEADING
            if is_in_order and samples_in is None and samples is not None:
                # Without names to match, the rows are the samples if only their number fits.
                samples_in = (
                    "rows" if len(content) == len(samples) != content.shape[1] - 1 else None
                )
            source: Any = InMemorySource(content, "the DataFrame")
            content = read_matrix(source, samples, samples_in=samples_in, only_listed=only_listed)
        elif isinstance(content, pd.DataFrame):
            if (
                samples_in is None
                and samples is not None
                and _has_samples_in_columns(content, samples)
            ):
                log_note(
                    "only the DataFrame's columns fit the sample sheet, so those are the samples"
                )
                samples_in = "columns"
                content = _drop_annotation_columns(content, samples)
            content = drop_read_counter_totals(
                content.T if samples_in == "columns" else content, "the DataFrame"
            )
        elif hasattr(content, "layers") and content.X is None:  # as scanpy's aggregate leaves it
            return _matrix_from_layer(content, layer)
        elif samples_in == "columns":
            raise InputError("an array must be samples × hypotheses; transpose it")
        return as_matrix(content)


def _matrix_from_layer(anndata: Any, layer: str | None) -> Matrix:
    """Return a layer of an AnnData object that has no X."""
    names = [name for name in anndata.layers if name is not None]
    if layer not in names:
        raise InputError(
            f"the AnnData object has no X; pick one of its layers {quote_examples(names)} with "
            + option("layer")
        )
    values = as_matrix(anndata.layers[layer]).data
    return Matrix(values, anndata.obs_names, anndata.var_names.copy(), sheet=anndata.obs)


def _has_samples_in_columns(frame: pd.DataFrame, samples: pd.Index) -> bool:
    """Return whether the DataFrame's columns, and not its rows, are the sheet's `samples`.

    Matching names decide. If no name matches, only the number of columns must equal the number of
    samples.
    """
    if samples.name != POSITION_HEADING:
        in_rows, in_columns = (
            labels_as_text(axis).isin(labels_as_text(samples)).mean() for axis in frame.axes
        )
        if in_columns or in_rows:
            return bool(in_columns > in_rows and (in_columns > 0.5 or not in_rows))
    return len(samples) == frame.shape[1] != len(frame)


def _drop_annotation_columns(frame: pd.DataFrame, samples: pd.Index) -> pd.DataFrame:
    """Return a genes × samples table without its numeric annotations, such as Length."""
    annotation_columns = [
        name
        for name in frame
        if normalise_column_name(str(name)) in NUMERIC_ANNOTATION_KEYS and name not in samples
    ]
    if annotation_columns:
        log_note(
            f"the DataFrame: the columns {quote_examples(annotation_columns)} are annotation, not "
            "data"
        )
    return frame.drop(columns=annotation_columns) if annotation_columns else frame


def wrap_input_data(data: Any, options: dict[str, Any]) -> InputData:
    """Wrap the user's files or object as `InputData`, and change `options` in place to fit.

    A sample sheet that is a DataFrame moves from `options` into the result. A contrast given as
    numbers becomes text. A fitted nilearn model gives its maps as the data, and adds its design and
    mask to `options`.
    """
    steps: tuple[str, ...] = ()
    if (vector := _contrast_vector_as_text(options.get("contrast"))) is not None:
        options["contrast"] = vector
    if is_model := is_nilearn_model(data):
        data, steps = nilearn_maps_and_preprocessing_notes(data, options)
    sheet = options.pop("samples") if isinstance(options.get("samples"), pd.DataFrame) else None
    items = [data] if isinstance(data, str) or not isinstance(data, Sequence) else list(data)
    if not items:
        raise InputError("data names no file")
    if all(isinstance(item, str | os.PathLike) for item in items):
        return InputData([Path(path) for path in items], None, sheet, steps, is_model)
    if any(map(is_loaded_image, items)):
        return InputData([], as_image_list(items), sheet, steps, is_model)
    if hasattr(data, "shape") or isinstance(data, Mapping | HasHypotheses):
        return InputData([], data, sheet)
    raise InputError(
        "data must be a file name, a DataFrame, an array, an AnnData object, an image, a list of "
        f"files or images, or a test, map or family of posthoc's; got {type(data).__name__}"
    )


def _contrast_vector_as_text(contrast: object) -> str | None:
    """Return a vector of weights as the text that the command takes, or None for anything else."""
    if not isinstance(contrast, list | tuple | np.ndarray):
        return None
    try:
        weights = np.array(contrast)
    except ValueError:  # rows of unequal length
        return None
    if weights.dtype.kind not in "fiu" or weights.size == 0:
        return None
    if weights.ndim > 1 and len(weights) > 1:
        raise InputError(
            f"{option('contrast')} has several rows, which may mean an F test or several "
            "tests. For several tests, give each as text, as in ['1 -1 0', '0 1 -1']. For an F "
            f"test, name a factor of {option('formula')}"
        )
    return f"[{', '.join(f'{weight:.12g}' for weight in weights.ravel())}]"
