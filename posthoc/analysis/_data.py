"""What is given to be analysed: files, or what is already in memory."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from posthoc._errors import InputError, note, require
from posthoc._inputs import HasPValues, MatrixLike
from posthoc._types import PathLike
from posthoc.families import EffectBounds
from posthoc.hypotheses import Carrier
from posthoc.io import Held, read_matrix, without_summary_rows
from posthoc.neuro._internal import Images, is_image, is_loaded_image, stem
from posthoc.samples import Matrix, as_matrix
from posthoc.stats import INTERCEPT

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
class Data:
    """`paths`, or else what is `held`. `sheet` is a sample sheet that is no file."""

    paths: list[Path]
    held: Any = None
    sheet: pd.DataFrame | None = None

    @property
    def images(self) -> list[Any]:
        """The files or nibabel's objects, if the data are images."""
        if isinstance(self.held, list):
            return self.held
        return self.paths if all(map(is_image, self.paths)) else []

    @property
    def name(self) -> str:
        if len(self.paths) == 1:
            return stem(self.paths[0]).partition(".")[0]
        if self.paths:
            return f"{len(self.paths)} {'maps' if self.images else 'files'}"
        return "the data"

    def matrix(self, samples: pd.Index | None, samples_in: str | None, only_listed: bool) -> Matrix:
        """What is held. A DataFrame is turned if the sheet's `samples` name its columns."""
        held = self.held
        if isinstance(held, pd.DataFrame) and _has_text(held):  # names, or a long table
            source: Any = Held(held, "the DataFrame")
            held = read_matrix(source, samples, samples_in=samples_in, only_listed=only_listed)
        elif isinstance(held, pd.DataFrame):
            if samples_in is None and samples is not None and _names_columns(held, samples):
                note("the sample sheet names the DataFrame's columns, so those are the samples")
                samples_in = "columns"
            held = without_summary_rows(
                held.T if samples_in == "columns" else held, "the DataFrame"
            )
        elif samples_in == "columns":
            raise InputError("an array must be samples × hypotheses; transpose it")
        return as_matrix(held)


def _has_text(frame: pd.DataFrame) -> bool:
    others = frame.head(100).select_dtypes(exclude=["number", "bool"])
    return any(
        pd.to_numeric(own.dropna().astype(object), errors="coerce").isna().any()
        for _, own in others.items()
    )


def _names_columns(frame: pd.DataFrame, samples: pd.Index) -> bool:
    names = samples.astype(str)
    in_rows, in_columns = (
        own.astype(str).isin(names).any() for own in (frame.index, frame.columns)
    )
    return bool(in_columns and not in_rows)


def as_data(data: Any, options: dict[str, Any]) -> Data:
    """Takes a sheet that is a DataFrame out of the `options`."""
    if type(data).__module__.startswith("nilearn.glm"):
        data = _inputs_of_model(data, options)
    sheet = options.pop("samples") if isinstance(options.get("samples"), pd.DataFrame) else None
    items = [data] if isinstance(data, str) or not isinstance(data, Sequence) else list(data)
    if not items:
        raise InputError("data names no file")
    if all(isinstance(item, str | os.PathLike) for item in items):
        return Data([Path(path) for path in items], None, sheet)
    if any(map(is_loaded_image, items)):
        return Data([], items, sheet)
    if hasattr(data, "shape") or isinstance(data, Mapping | Carrier):
        return Data([], data, sheet)
    raise InputError(
        "data must be a file name, a DataFrame, an array, an AnnData object, an image, a list of "
        f"files or images, or a test, map or family of posthoc's; got {type(data).__name__}"
    )


def _inputs_of_model(model: Any, options: dict[str, Any]) -> Any:
    """The maps of nilearn's second-level model. Its design and its mask go into the `options`."""
    maps = getattr(model, "second_level_input_", None)
    maps = maps if isinstance(maps, list) else [maps]
    if not all(is_loaded_image(own) or isinstance(own, str | os.PathLike) for own in maps):
        raise InputError(
            f"this {type(model).__name__} does not hold one map for each subject. Pass a list of "
            "the subjects' effect maps, from compute_contrast(..., output_type='effect_size'), or "
            "one z map"
        )
    design = model.design_matrix_.reset_index(drop=True)
    varying = design.loc[:, design.nunique() > 1]
    options.setdefault("mask", model.masker_.mask_img_)
    if not varying.empty:
        options.setdefault("samples", varying)
        # Our formulas have an intercept, so they are the same model only if this one has.
        if varying.shape[1] < design.shape[1] and not options.get("group"):
            options.setdefault("formula", "~ " + " + ".join(f"`{name}`" for name in varying))
    if isinstance(options.get("contrast"), str) and options["contrast"] in design.columns.drop(
        varying.columns
    ):
        options["contrast"] = None if varying.empty else INTERCEPT
    if model.smoothing_fwhm:
        return require("nilearn.image", "neuro").smooth_img(maps, model.smoothing_fwhm)
    return maps
