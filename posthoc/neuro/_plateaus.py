"""Plateaus: constant values that fill a part of a map without measuring anything there."""

import numpy as np

from posthoc._errors import warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_return_caveat
from posthoc.neuro._maps import ImageMaps

# The limits are judgements, which trade a missed plateau against the loss of real data.

# A plateau has this many times as many places as the next most common value.
_MIN_PLATEAU_COUNT_RATIO = 20
_MIN_ZERO_COUNT_RATIO = 3
_MIN_DISTINCT_VALUES = 20
_MIN_DISTINCT_SHARE_OF_CONTINUOUS = 0.9
# A smaller plateau gets a warning, but no caveat.
_MIN_PLACES_FOR_CAVEAT = 50
# A plateau is a clipped peak if this part of its height is reached by this share of its rim.
_MIN_RIM_HEIGHT_RATIO = 0.5
_MIN_HIGH_SHARE_OF_RIM = 0.2
# Without a grid there is no rim, so enough places anywhere must come near its height.
_MIN_NEAR_HEIGHT_RATIO = 0.8
_MIN_NEAR_PLACES_PER_PLATEAU_PLACE = 0.1


def find_likely_no_data_values(values: Array) -> list[float]:
    """Return the values that are so common in a map that they seem to stand for no data.

    The list may hold 0, and the commonest other value.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    n_zeros, nonzero_counts = counts[distinct == 0].sum(), np.sort(counts[distinct != 0])
    if len(nonzero_counts) < _MIN_DISTINCT_VALUES:  # classes or scores, of which 0 is one
        return []
    second_count = nonzero_counts[-2]
    # In continuous data nearly every value occurs once, so a smaller excess already stands out.
    is_continuous = (
        len(nonzero_counts) > _MIN_DISTINCT_SHARE_OF_CONTINUOUS * nonzero_counts[:-1].sum()
    )
    fill_values = (
        [0.0] if n_zeros > (0 if is_continuous else _MIN_ZERO_COUNT_RATIO * second_count) else []
    )
    if (
        nonzero_counts[-1]
        >= (_MIN_PLATEAU_COUNT_RATIO / 2 if is_continuous else _MIN_PLATEAU_COUNT_RATIO)
        * second_count
    ):
        fill_values.append(float(distinct[(counts == nonzero_counts[-1]) & (distinct != 0)][0]))
    return fill_values


def remove_constant_areas_from_mask(
    maps: ImageMaps, inside: Array, heights: Array
) -> tuple[Array, Caveats]:
    """Remove from a mask the plateaus: areas of one constant value that stand for no data.

    Return the new mask and any caveat. `heights` is the size of the map's statistic, about on the
    scale of z.

    A program may write one value, even an infinite one, in every voxel that it cannot fit. A
    clipped peak is constant too, but the map rises towards it, and it is kept. Scans lose coverage
    from the mask's edge, so a finite plateau that touches no edge is kept with a warning.
    """
    values, new_mask, caveats = maps.values_of_only_map, inside.copy(), []
    # Each value is judged alone, since a map may have both a finite and an infinite plateau.
    for value in (*filter(None, find_likely_no_data_values(values[inside])), np.inf, -np.inf):
        plateau = inside & (values == value)
        if not (plateau.any() and heights[plateau].max() > 1):
            continue
        others = inside & np.isfinite(heights) & ~plateau
        plateau &= ~_mask_of_clipped_peaks(plateau, others, heights)
        if not (count := np.count_nonzero(plateau)):
            continue
        evidence = (
            f"{count:,} {maps.layout.plural_noun} of {maps.name} hold one value, {value:.4g}, "
            "with no rise towards it"
        )
        doubt = (
            f"{evidence}. If that plateau is no data, it counts as false discoveries: leave it out "
            f"of the {option('mask')}"
        )
        if np.isinf(value) or _touches_edge_of_mask(plateau, inside):
            warn(
                f"{evidence}. Such a plateau is no data, as where the scans had no coverage, and "
                "is left out"
            )
            new_mask &= ~plateau
        elif count < _MIN_PLACES_FOR_CAVEAT:
            warn(doubt)
        else:
            caveats.append(warn_and_return_caveat(doubt))
    return new_mask, tuple(caveats)


def _touches_edge_of_mask(plateau: Array, inside: Array) -> bool:
    """Return whether any voxel of the `plateau` lies on the mask's edge; True for a surface."""
    from scipy import ndimage

    return plateau.ndim != 3 or bool((plateau & ~ndimage.binary_erosion(inside)).any())


def _mask_of_clipped_peaks(plateau: Array, others: Array, heights: Array) -> Array:
    """Return a mask of the parts of a constant `plateau` that are real peaks, clipped at a limit.

    A part counts as a peak if nothing in the mask `others` is higher, and the map around it comes
    close to its height.
    """
    plateau_height, highest_other = heights[plateau].max(), heights[others].max(initial=0)
    if plateau_height < highest_other:
        return np.zeros_like(plateau)
    # Heights are on the scale of z. An infinite plateau counts as the highest other value, or 5.
    is_high = others & (
        heights > max(_MIN_RIM_HEIGHT_RATIO * min(plateau_height, max(highest_other, 5)), 2)
    )
    if plateau.ndim != 3:  # with no neighbours at hand, more must be high than noise explains
        is_near = is_high & (
            heights > _MIN_NEAR_HEIGHT_RATIO * min(plateau_height, max(highest_other, 5))
        )
        return plateau & (is_near.sum() >= _MIN_NEAR_PLACES_PER_PLATEAU_PLACE * plateau.sum())
    from scipy import ndimage

    parts, count = ndimage.label(plateau)
    # Growing each connected part by one voxel labels its rim.
    adjacent_part = ndimage.grey_dilation(parts, footprint=ndimage.generate_binary_structure(3, 1))
    rim_sizes, n_high = (
        np.bincount(adjacent_part[each], minlength=count + 1) for each in (others, is_high)
    )
    return (n_high > _MIN_HIGH_SHARE_OF_RIM * rim_sizes)[parts]
