"""The subjects' maps of nilearn's second-level model, as that model would fit them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, import_optional_module, quote_examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.neuro._files import is_path
from posthoc.neuro._surface_images import is_surface_image

# As a share of the median. Measured values that fade out come nearer to 0 than this, so a wider gap
# shows that 0 stands for no data. This is a judgement.
_MIN_GAP_ABOVE_MISSING_ZERO = 0.1


def subject_effect_maps_of_model(model: Any, first_level_contrast: Any) -> list[Any]:
    """Return the subjects' maps that a nilearn second-level model was fitted on, in its order.

    `first_level_contrast` picks the map of each subject, if the model's input has several.
    """
    model_input = model.second_level_input_
    if isinstance(model_input, pd.DataFrame):
        return _select_map_paths_by_name(model_input, first_level_contrast)
    if not needs_first_level_contrast(model):
        if isinstance(model_input, list | tuple | pd.Series | np.ndarray):
            return list(model_input)
        return list(import_optional_module("nilearn.image", "neuro").iter_img(model_input))
    if first_level_contrast is None:
        raise InputError(
            "the model was fitted on first-level models, so it needs their contrast. Give that as "
            + option("sub_brick", "faces - houses")
        )
    try:
        return [
            subject.compute_contrast(first_level_contrast, output_type="effect_size")
            for subject in model_input
        ]
    except ValueError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"the first-level contrast cannot be computed: {cause}") from None


def needs_first_level_contrast(model: Any) -> bool:
    """Return whether the model holds several contrasts of each subject, and not one map."""
    model_input = model.second_level_input_
    if isinstance(model_input, pd.DataFrame):
        return True
    return isinstance(model_input, list) and hasattr(model_input[0], "compute_contrast")


def _select_map_paths_by_name(table: pd.DataFrame, name: str | None) -> list[Any]:
    """Return the paths of the maps with this name, from nilearn's table of the subjects' maps."""
    names = table["map_name"].unique().tolist()
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names:
        raise InputError(
            f"the model has the maps {quote_examples(names, 8)} of each subject; pick one with "
            + option("sub_brick", str(names[0]))
        )
    return table.loc[table["map_name"] == name, "effects_map_path"].tolist()


def apply_model_masker(model: Any, maps: Sequence[Any]) -> tuple[list[Any], tuple[str, ...]]:
    """Apply a nilearn model's masker, which may smooth, resample or standardise, to the maps.

    Return the new maps, and sentences for a methods section that say what was done.

    Nilearn smooths a missing value as a 0, which would pull its neighbours towards 0 only in the
    maps that lack it. So a voxel that any map lacks is set to 0 in all the maps first, and is not
    tested afterwards.
    """
    masker, image = model.masker_, import_optional_module("nilearn.image", "neuro")
    fwhm = masker.smoothing_fwhm if np.any(masker.smoothing_fwhm) else None
    loaded = [image.load_img(each) if is_path(each) else each for each in maps]
    if fwhm is None and not masker.standardize and _are_on_grid_of_mask(loaded, masker.mask_img_):
        return list(maps), ()
    stack = image.concat_imgs(loaded, **_concat_imgs_options(loaded[0]))
    values = _image_as_array(stack)
    is_missing = _mask_of_missing_values(values)
    cleaned = np.where(is_missing.any(axis=-1, keepdims=True), 0, values)
    fitted = masker.inverse_transform(masker.transform(_new_image_like(stack, cleaned)))
    if is_missing.any():
        fitted = _new_image_like(
            fitted,
            np.where(
                _resample_missing_mask(is_missing, stack, fitted), np.nan, _image_as_array(fitted)
            ),
        )
    results = list(image.iter_img(fitted))
    for each, result in zip(loaded, results, strict=True):
        if name := getattr(each, "get_filename", str)():  # so that each keeps its file's name
            result.file_map["image"].filename = name
    if fwhm is None:
        return results, ("The maps were transformed by the model's masker.",)
    fwhm_text = " × ".join(f"{each:g}" for each in np.ravel(fwhm))
    return results, (f"The maps were smoothed by a Gaussian kernel of {fwhm_text} mm FWHM.",)


def _concat_imgs_options(first_map: Any) -> dict[str, Any]:
    """Return the keywords for nilearn's `concat_imgs`, which surfaces do not need."""
    return {} if is_surface_image(first_map) else {"auto_resample": True, "dtype": np.float64}


def _are_on_grid_of_mask(maps: Sequence[Any], mask: Any) -> bool:
    """Return whether all maps have the mask's shape and affine. Surfaces always pass."""
    return is_surface_image(mask) or all(
        each.shape[:3] == mask.shape[:3] and np.allclose(each.affine, mask.affine) for each in maps
    )


def _image_as_array(image: Any) -> Array:
    """Return a nilearn image's values: vertices × maps, or x × y × z × maps for a volume."""
    if is_surface_image(image):
        return np.concatenate([np.asarray(part, float) for part in image.data.parts.values()])
    return np.asarray(image.dataobj, float)


def _new_image_like(image: Any, values: Array) -> Any:
    """Return a nilearn image with these values, on the grid or mesh of `image`.

    `values` is vertices × maps, or x × y × z × maps for a volume.
    """
    data: Any = values
    if is_surface_image(image):
        ends = np.cumsum([len(part) for part in image.data.parts.values()])
        data = dict(zip(image.data.parts, np.split(values, ends[:-1]), strict=True))
    return import_optional_module("nilearn.image", "neuro").new_img_like(image, data)


def _mask_of_missing_values(values: Array) -> Array:
    """Return a mask of the values that stand for no data. The last axis runs over the maps.

    Those are non-finite values, and zeros where some other map is not 0. Zeros count as data in
    maps that are never negative and fade out towards 0, such as those of grey matter.
    """
    is_missing, is_zero = ~np.isfinite(values), values == 0
    measured = values[~is_missing & ~is_zero]
    measured = measured[:: 1 + len(measured) // 100_000]
    if len(measured) and np.quantile(measured, 0.001) >= 0:
        fades_out = np.quantile(measured, 0.01) < _MIN_GAP_ABOVE_MISSING_ZERO * np.median(measured)
        is_zero &= not fades_out
    return np.asarray(is_missing | (is_zero & ~(values == 0).all(axis=-1, keepdims=True)))


def _resample_missing_mask(is_missing: Array, source: Any, target: Any) -> Array:
    """Resample a mask of missing values from the grid of `source` to that of `target`.

    A new voxel is missing if any voxel that it is interpolated from is.
    """
    if _are_on_grid_of_mask([source], target):
        return is_missing
    resampled = import_optional_module("nilearn.image", "neuro").resample_to_img(
        _new_image_like(source, is_missing.astype(np.float32)), target, interpolation="linear"
    )
    return _image_as_array(resampled) > 0
