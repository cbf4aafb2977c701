"""Values that fill a part of a map without measuring anything there."""

import numpy as np

from posthoc._errors import warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_keep
from posthoc.neuro._maps import Maps

_MIN_PLATEAU = 20  # times as many places as the next most common value has
_MIN_WARNED_OF = 50  # places
_MIN_RISE = 0.5  # of a saturated peak's height, which many places beside it reach
_MIN_HIGH = 0.2  # the share of those


def fill_values(values: Array) -> list[float]:
    """Return the point masses among the values: 0 if it is one, and any other plateau."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    zeros, others = counts[distinct == 0].sum(), np.sort(counts[distinct != 0])
    if len(others) < 20:  # classes or scores, of which 0 is one
        return []
    usual = others[-2]
    is_continuous = len(others) > 0.9 * others[:-1].sum()
    found = [0.0] if zeros > (0 if is_continuous else 3 * usual) else []
    if others[-1] >= (_MIN_PLATEAU / 2 if is_continuous else _MIN_PLATEAU) * usual:
        found.append(float(distinct[(counts == others[-1]) & (distinct != 0)][0]))
    return found


def measured_places(maps: Maps, inside: Array, heights: Array) -> tuple[Array, Caveats]:
    """Return a statistic map's mask without the plateaus that stand for no data, and any caveat.

    `heights` rise with significance.

    A program that cannot fit a voxel may write one value for all such, even an infinite one. A
    peak that it clips looks the same, but the map rises towards it. Coverage is lost from the
    edge of the mask, so a plateau that touches no edge stays in, and is warned of.
    """
    values, is_flat = maps.single, np.zeros_like(inside)
    for value in (*filter(None, fill_values(values[inside])), np.inf, -np.inf):
        flat = inside & (values == value)
        if flat.any() and heights[flat].max() > 1:
            is_flat |= flat & ~_are_peaks(flat, inside & np.isfinite(heights) & ~flat, heights)
    if not is_flat.any():
        return inside, ()
    count, value = np.count_nonzero(is_flat), values[is_flat][0]
    seen = (
        f"{count:,} {maps.layout.unit} of {maps.name} hold one value, {value:.4g}, with no rise "
        "towards it"
    )
    if np.isinf(value) or _touches_edge(is_flat, inside):
        warn(
            f"{seen}. Such a plateau is no data, as where the scans had no coverage, and is left "
            "out"
        )
        return inside & ~is_flat, ()
    text = (
        f"{seen}. If that plateau is no data, it counts as false discoveries: leave it out of the "
        f"{option('mask')}"
    )
    if count < _MIN_WARNED_OF:
        warn(text)
        return inside, ()
    return inside, (warn_and_keep(text),)


def _touches_edge(flat: Array, inside: Array) -> bool:
    from scipy import ndimage

    return flat.ndim != 3 or bool((flat & ~ndimage.binary_erosion(inside)).any())


def _are_peaks(flat: Array, others: Array, heights: Array) -> Array:
    """Return a mask of the `flat` locations that are clipped peaks.

    A plateau is such a peak if nothing is higher, and the map comes close to its height.
    """
    own, top = heights[flat].max(), heights[others].max(initial=0)
    if own < top:
        return np.zeros_like(flat)
    is_high = others & (heights > max(_MIN_RISE * min(own, max(top, 5)), 2))
    if flat.ndim != 3:  # with no neighbours at hand, more must be high than noise explains
        is_near = is_high & (heights > 0.8 * min(own, max(top, 5)))
        return flat & (is_near.sum() >= 0.1 * flat.sum())
    from scipy import ndimage

    parts, count = ndimage.label(flat)
    beside = ndimage.grey_dilation(parts, footprint=ndimage.generate_binary_structure(3, 1))
    rims, high = (np.bincount(beside[each], minlength=count + 1) for each in (others, is_high))
    return (high > _MIN_HIGH * rims)[parts]
