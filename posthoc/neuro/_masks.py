"""Which places of a map are tested."""

import numpy as np

from posthoc._errors import InputError, note
from posthoc._types import Array
from posthoc.neuro._files import Images
from posthoc.neuro._headers import UNKNOWN
from posthoc.neuro._maps import Maps, read_hemispheres


def with_values(maps: Maps, harmless: float) -> Array:
    """Return a mask of where every map has a finite value that is neither 0 nor its background.

    A constant background up to `harmless` in size is kept, unless it comes from scaled integers.
    """
    usable = (np.isfinite(maps.data) & (maps.data != 0)).all(axis=-1)
    if maps.layout.rows is not None:  # CIFTI holds no background
        return usable
    for k in range(maps.count):
        data = maps.data[..., k]
        value = _background(data)
        if value and (maps.is_scaled or abs(value) > harmless) and (data[usable] != value).any():
            usable &= data != value
            note("a constant background is left out of the mask")
    return usable


def _background(data: Array) -> float | None:
    """Return the map's constant background value, or None if it has none.

    That is the value on most of a grid's border, or at over a twentieth of a surface's vertices.
    """
    if data.ndim == 3:
        border = np.concatenate([np.moveaxis(data, k, 0)[[0, -1]].ravel() for k in range(3)])
    values, counts = np.unique(border if data.ndim == 3 else data, return_counts=True)
    k = counts.argmax()
    if data.ndim == 3:
        is_background = counts[k] > 0.5 * counts.sum()
    else:  # and no other value is nearly as common, as it is among permutation p-values
        is_background = counts[k] > max(0.05 * len(data), 20 * np.sort(counts)[-2:][0])
    return float(values[k]) if is_background and np.isfinite(values[k]) else None


def given_mask(maps: Maps, mask: Images) -> Array:
    """Read the user's mask, and resample it to the maps' grid if necessary."""
    given = read_hemispheres(mask, "mask", bool(maps.layout.surfaces))
    values = given.single
    inside = np.isfinite(values) & (values != 0)
    if given.is_scaled:
        inside &= np.abs(values) > 1e-3 * np.nanmax(np.abs(values))
    own, other = maps.layout, given.layout
    is_same = own.shape == other.shape and np.allclose(own.affine, other.affine, atol=1e-3)
    if is_same or own.surfaces or other.surfaces or UNKNOWN in (own.space, other.space):
        maps.check_same_grid(given)
    else:
        from scipy.ndimage import affine_transform

        to_mask = np.round(np.linalg.inv(other.affine) @ own.affine, 9)
        inside = affine_transform(
            inside, to_mask, output_shape=own.shape, order=0, mode="grid-constant"
        )
        if not (inside & with_values(maps, 0)).any():
            raise InputError(
                f"{given.name} is on another grid than {maps.name}, and covers none of its "
                "values; are both in one space?"
            )
        note(f"{given.name} is on another grid, and is resampled to the nearest voxel")
    return said_mask(inside, maps, given.name)


def said_mask(inside: Array, maps: Maps, origin: str | None = None) -> Array:
    """Refuse an empty mask, report its size and `origin`, and return it.

    By default, the origin is the maps' own finite non-zero values.
    """
    unit = "parcels" if maps.parcels else maps.layout.unit
    origin = origin or f"the finite non-zero {unit} of {maps.name}"
    if not inside.any():
        raise InputError(f"the mask is empty ({origin}); it must mark the {unit} to test")
    note(f"mask: {np.count_nonzero(inside):,} {unit} ({origin})")
    return inside
