"""What is given to be analysed: files, or what is already in memory."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from posthoc._errors import InputError, note
from posthoc._inputs import MatrixLike
from posthoc._types import PathLike
from posthoc.neuro._internal import is_image, stem
from posthoc.samples import Matrix, as_matrix

DataLike: TypeAlias = PathLike | Sequence[PathLike] | MatrixLike | Mapping[str, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Data:
    """`paths`, or else what is `held`. `sheet` is a sample sheet that is no file."""

    paths: list[Path]
    held: Any = None
    sheet: pd.DataFrame | None = None

    @property
    def are_images(self) -> bool:
        return bool(self.paths) and all(map(is_image, self.paths))

    @property
    def name(self) -> str:
        if len(self.paths) == 1:
            return stem(self.paths[0]).partition(".")[0]
        if self.paths:
            return f"{len(self.paths)} {'maps' if self.are_images else 'files'}"
        return "the data"

    def matrix(self, samples: pd.Index | None, samples_in: str | None) -> Matrix:
        """What is held. A DataFrame is turned if the sheet's `samples` name its columns."""
        held = self.held
        if isinstance(held, pd.DataFrame):
            if samples_in is None and samples is not None and _names_columns(held, samples):
                note("the sample sheet names the DataFrame's columns, so those are the samples")
                samples_in = "columns"
            held = held.T if samples_in == "columns" else held
        elif samples_in == "columns":
            raise InputError("an array must be samples × hypotheses; transpose it")
        return as_matrix(held)


def _names_columns(frame: pd.DataFrame, samples: pd.Index) -> bool:
    names = samples.astype(str)
    in_rows, in_columns = (
        own.astype(str).isin(names).any() for own in (frame.index, frame.columns)
    )
    return bool(in_columns and not in_rows)


def as_data(data: DataLike, options: dict[str, Any]) -> Data:
    """Takes a sheet that is a DataFrame out of the `options`."""
    sheet = options.pop("samples") if isinstance(options.get("samples"), pd.DataFrame) else None
    if hasattr(data, "shape") or isinstance(data, Mapping):
        return Data([], data, sheet)
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if not isinstance(paths, Sequence) or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise InputError(
            "data must be a file name or a list of them, a DataFrame, an array or an AnnData "
            f"object; got {type(data).__name__}"
        )
    if not paths:
        raise InputError("data names no file")
    return Data([Path(path) for path in paths], None, sheet)
