"""Which places of a map are tested."""

import numpy as np

from posthoc._errors import InputError, log_note
from posthoc._types import Array
from posthoc.neuro._files import Images
from posthoc.neuro._headers import UNKNOWN_SPACE
from posthoc.neuro._maps import ImageMaps, read_image_or_hemisphere_pair

# Judgements of how common one value must be to be the background and not data. The ratio is to the
# count of the next most common value.
_MIN_BACKGROUND_SHARE_OF_BORDER = 0.5
_MIN_BACKGROUND_SHARE_OF_SURFACE = 0.05
_MIN_BACKGROUND_COUNT_RATIO = 20


def mask_where_all_maps_have_data(maps: ImageMaps, max_kept_background: float) -> Array:
    """Return a mask of where every map has a finite value that is neither 0 nor its background.

    A map's constant background counts as data if its absolute value is at most
    `max_kept_background`, unless the file stores scaled integers.
    """
    usable = (np.isfinite(maps.data) & (maps.data != 0)).all(axis=-1)
    if maps.layout.rows is not None:  # CIFTI holds no background
        return usable
    for k in range(maps.n_maps):
        data = maps.data[..., k]
        value = _find_background_value(data)
        if (
            value
            and (maps.is_scaled or abs(value) > max_kept_background)
            and (data[usable] != value).any()
        ):
            usable &= data != value
            log_note("a constant background is left out of the mask")
    return usable


def _find_background_value(data: Array) -> float | None:
    """Return the map's constant background value, or None if it has none.

    In a volume it is the value of over half the border's voxels. On a surface it must fill over 5%
    of the vertices, and be over 20 times as common as any other value.
    """
    if data.ndim == 3:
        border = np.concatenate([np.moveaxis(data, k, 0)[[0, -1]].ravel() for k in range(3)])
    values, counts = np.unique(border if data.ndim == 3 else data, return_counts=True)
    k = counts.argmax()
    if data.ndim == 3:
        is_background = counts[k] > _MIN_BACKGROUND_SHARE_OF_BORDER * counts.sum()
    else:  # and no other value is nearly as common, as it is among permutation p-values
        is_background = counts[k] > max(
            _MIN_BACKGROUND_SHARE_OF_SURFACE * len(data),
            _MIN_BACKGROUND_COUNT_RATIO * np.sort(counts)[-2:][0],
        )
    return float(values[k]) if is_background and np.isfinite(values[k]) else None


def read_user_mask(maps: ImageMaps, mask: Images) -> Array:
    """Read the user's mask, and return it as a boolean array on the maps' grid.

    A volume on another grid is resampled to the nearest voxel.
    """
    mask_maps = read_image_or_hemisphere_pair(mask, "mask", bool(maps.layout.surfaces))
    values = mask_maps.values_of_only_map
    inside = np.isfinite(values) & (values != 0)
    if mask_maps.is_scaled:
        inside &= np.abs(values) > 1e-3 * np.nanmax(np.abs(values))
    map_layout, mask_layout = maps.layout, mask_maps.layout
    is_same = map_layout.shape == mask_layout.shape and np.allclose(
        map_layout.affine, mask_layout.affine, atol=1e-3
    )
    if (
        is_same
        or map_layout.surfaces
        or mask_layout.surfaces
        or UNKNOWN_SPACE in (map_layout.space, mask_layout.space)
    ):
        maps.check_same_grid(mask_maps)
    else:
        from scipy.ndimage import affine_transform

        to_mask = np.round(np.linalg.inv(mask_layout.affine) @ map_layout.affine, 9)
        inside = affine_transform(
            inside, to_mask, output_shape=map_layout.shape, order=0, mode="grid-constant"
        )
        if not (inside & mask_where_all_maps_have_data(maps, 0)).any():
            raise InputError(
                f"{mask_maps.name} is on another grid than {maps.name}, and covers none of its "
                "values; are both in one space?"
            )
        log_note(f"{mask_maps.name} is on another grid, and is resampled to the nearest voxel")
    return check_and_report_mask(inside, maps, mask_maps.name)


def check_and_report_mask(inside: Array, maps: ImageMaps, origin: str | None = None) -> Array:
    """Raise `InputError` if the mask is empty; otherwise tell the user its size, and return it.

    `origin` says in the message where the mask came from, by default the maps' non-zero values.
    """
    unit = "parcels" if maps.parcels else maps.layout.plural_noun
    origin = origin or f"the finite non-zero {unit} of {maps.name}"
    if not inside.any():
        raise InputError(f"the mask is empty ({origin}); it must mark the {unit} to test")
    log_note(f"mask: {np.count_nonzero(inside):,} {unit} ({origin})")
    return inside
