"""The subjects' maps of nilearn's second-level model, as that model would fit them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples, require
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.neuro._files import is_path
from posthoc.neuro._surface_images import is_surface_image

_CLIFF = 0.1  # of the median size; measured values come nearer to 0 than this


def effect_maps(model: Any, first_level_contrast: Any) -> list[Any]:
    """Return one map for each row of the model's design, from any input that nilearn fits."""
    given = model.second_level_input_
    if isinstance(given, pd.DataFrame):
        return _listed_maps(given, first_level_contrast)
    if not needs_first_level_contrast(model):
        if isinstance(given, list | tuple | pd.Series | np.ndarray):
            return list(given)
        return list(require("nilearn.image", "neuro").iter_img(given))
    if first_level_contrast is None:
        raise InputError(
            "the model was fitted on first-level models, so it needs their contrast. Give that as "
            + option("sub_brick", "faces - houses")
        )
    try:
        return [
            subject.compute_contrast(first_level_contrast, output_type="effect_size")
            for subject in given
        ]
    except ValueError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"the first-level contrast cannot be computed: {cause}") from None


def needs_first_level_contrast(model: Any) -> bool:
    """Return whether the model holds several contrasts of each subject, and not one map."""
    given = model.second_level_input_
    if isinstance(given, pd.DataFrame):
        return True
    return isinstance(given, list) and hasattr(given[0], "compute_contrast")


def _listed_maps(table: pd.DataFrame, name: str | None) -> list[Any]:
    names = table["map_name"].unique().tolist()
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names:
        raise InputError(
            f"the model has the maps {examples(names, 8)} of each subject; pick one with "
            + option("sub_brick", str(names[0]))
        )
    return table.loc[table["map_name"] == name, "effects_map_path"].tolist()


def as_fitted(model: Any, maps: Sequence[Any]) -> tuple[list[Any], tuple[str, ...]]:
    """Return the maps after the model's masker, and what that did as sentences for the methods.

    Nilearn smooths a missing value as a 0, which pulls its neighbours towards 0 in those maps
    alone. So a place that any map lacks is made 0 in all of them first, and then goes untested.
    """
    masker, image = model.masker_, require("nilearn.image", "neuro")
    width = masker.smoothing_fwhm if np.any(masker.smoothing_fwhm) else None
    loaded = [image.load_img(own) if is_path(own) else own for own in maps]
    if width is None and not masker.standardize and _share_a_grid(loaded, masker.mask_img_):
        return list(maps), ()
    stack = image.concat_imgs(loaded, **_concatenation(loaded[0]))
    values = _values_of(stack)
    is_missing = _missing(values)
    cleaned = np.where(is_missing.any(axis=-1, keepdims=True), 0, values)
    fitted = masker.inverse_transform(masker.transform(_like(stack, cleaned)))
    if is_missing.any():
        fitted = _like(
            fitted, np.where(_on_grid(is_missing, stack, fitted), np.nan, _values_of(fitted))
        )
    results = list(image.iter_img(fitted))
    for own, result in zip(loaded, results, strict=True):
        if name := getattr(own, "get_filename", str)():  # so that each keeps its file's name
            result.file_map["image"].filename = name
    if width is None:
        return results, ("The maps were transformed by the model's masker.",)
    millimetres = " × ".join(f"{own:g}" for own in np.ravel(width))
    return results, (f"The maps were smoothed by a Gaussian kernel of {millimetres} mm FWHM.",)


def _concatenation(first: Any) -> dict[str, Any]:
    return {} if is_surface_image(first) else {"auto_resample": True, "dtype": np.float64}


def _share_a_grid(maps: Sequence[Any], mask: Any) -> bool:
    return is_surface_image(mask) or all(
        own.shape[:3] == mask.shape[:3] and np.allclose(own.affine, mask.affine) for own in maps
    )


def _values_of(stack: Any) -> Array:
    """Return places × maps for a surface, or x × y × z × maps for a volume."""
    if is_surface_image(stack):
        return np.concatenate([np.asarray(part, float) for part in stack.data.parts.values()])
    return np.asarray(stack.dataobj, float)


def _like(stack: Any, values: Array) -> Any:
    """Return an image like this one, of values that are laid out as by `_values_of`."""
    data: Any = values
    if is_surface_image(stack):
        ends = np.cumsum([len(part) for part in stack.data.parts.values()])
        data = dict(zip(stack.data.parts, np.split(values, ends[:-1]), strict=True))
    return require("nilearn.image", "neuro").new_img_like(stack, data)


def _missing(values: Array) -> Array:
    """Return where a map has no data: NaN, or a 0 that other maps do not share.

    In maps that fade out towards 0 and are never negative, as of grey matter, a 0 is a value.
    """
    is_missing, is_zero = ~np.isfinite(values), values == 0
    measured = values[~is_missing & ~is_zero]
    measured = measured[:: 1 + len(measured) // 100_000]
    if len(measured) and np.quantile(measured, 0.001) >= 0:
        fades_out = np.quantile(measured, 0.01) < _CLIFF * np.median(measured)
        is_zero &= not fades_out
    return np.asarray(is_missing | (is_zero & ~(values == 0).all(axis=-1, keepdims=True)))


def _on_grid(is_missing: Array, source: Any, target: Any) -> Array:
    """Return a mask over the values of `source` on the grid of `target`."""
    if _share_a_grid([source], target):
        return is_missing
    moved = require("nilearn.image", "neuro").resample_to_img(
        _like(source, is_missing.astype(np.float32)), target, interpolation="linear"
    )
    return _values_of(moved) > 0
