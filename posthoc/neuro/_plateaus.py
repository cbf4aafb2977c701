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
_MAX_FILL_VALUES = 10
_MIN_ZERO_COUNT_RATIO = 3
_MIN_DISTINCT_VALUES = 20
_MIN_DISTINCT_SHARE_OF_CONTINUOUS = 0.9
# Values run up to a clipping limit if they stop short of it by at most this share of their spread.
_MAX_GAP_TO_CLIPPING_LIMIT = 0.1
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

    The list may hold 0, and the commonest other value, or several if the map is otherwise
    continuous.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    is_zero = distinct == 0
    n_zeros, distinct, counts = counts[is_zero].sum(), distinct[~is_zero], counts[~is_zero]
    if len(counts) < _MIN_DISTINCT_VALUES:  # classes or scores, of which 0 is one
        return []
    commonest_first = np.argsort(-counts, kind="stable")
    distinct, counts = distinct[commonest_first], counts[commonest_first]
    fill_values = distinct[:1].tolist() if _commonest_values_stand_out(counts, 1) else []
    is_continuous = _is_continuous_without_commonest(counts, 1)
    if several := _find_several_fill_values(distinct, counts):
        fill_values, is_continuous = list(dict.fromkeys(fill_values + several)), True
    is_zero_a_fill = n_zeros > (0 if is_continuous else _MIN_ZERO_COUNT_RATIO * counts[1])
    return ([0.0] if is_zero_a_fill else []) + [float(value) for value in fill_values]


def _is_continuous_without_commonest(counts: Array, n_commonest: int) -> bool:
    """Return whether nearly every value after the commonest occurs once. `counts` must descend."""
    rest = counts[n_commonest:]
    return bool(len(rest) + 1 > _MIN_DISTINCT_SHARE_OF_CONTINUOUS * rest.sum())


def _commonest_values_stand_out(counts: Array, n_commonest: int) -> bool:
    """Return whether the commonest values are all far commoner than the next. `counts` descend."""
    # In continuous data nearly every value occurs once, so a smaller excess already stands out.
    is_continuous = _is_continuous_without_commonest(counts, n_commonest)
    ratio = _MIN_PLATEAU_COUNT_RATIO / 2 if is_continuous else _MIN_PLATEAU_COUNT_RATIO
    return bool(counts[n_commonest - 1] >= ratio * counts[n_commonest])


def _find_several_fill_values(distinct: Array, counts: Array) -> list[float]:
    """Return the values that stand out together from a continuous map, except clipping limits.

    The `distinct` values and their `counts` must be sorted with the commonest first.
    """
    for n in range(_MAX_FILL_VALUES, 1, -1):
        # A discrete map, as of permutation p-values, can pile up real data on several values.
        if _commonest_values_stand_out(counts, n) and _is_continuous_without_commonest(counts, n):
            limits = _find_limits_if_clipped_at_both_ends(distinct[:n].tolist(), distinct[n:])
            return [value for value in distinct[:n].tolist() if value not in limits]
    return []


def _find_limits_if_clipped_at_both_ends(common: list[float], rest: Array) -> list[float]:
    """Return the `common` values just beyond the range of the `rest`, if both its ends have one."""
    # The spread is between quantiles, so that a stray huge value cannot widen it.
    lowest, low, high, highest = np.quantile(rest.astype(float), [0, 0.01, 0.99, 1]).tolist()
    max_gap = _MAX_GAP_TO_CLIPPING_LIMIT * (high - low)
    below = [value for value in common if 0 < lowest - value <= max_gap]
    above = [value for value in common if 0 < value - highest <= max_gap]
    if below and above:
        return below + above
    # Sparse tails stop short of the limits, but a map clipped at ±c still comes near one of them.
    farthest = max(-lowest, highest)
    return [
        value
        for value in common
        if -value in common and _MIN_NEAR_HEIGHT_RATIO * abs(value) <= farthest < abs(value)
    ]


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
    new_mask, caveats = inside.copy(), []
    for value, plateau in _find_plateaus(maps.values_of_only_map, inside, heights).items():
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


def _find_plateaus(values: Array, inside: Array, heights: Array) -> dict[float, Array]:
    """Return, for each high fill value, a mask of its places outside any clipped peak."""
    plateaus = {}
    for value in (*filter(None, find_likely_no_data_values(values[inside])), np.inf, -np.inf):
        plateau = inside & (values == value)
        if plateau.any() and heights[plateau].max() > 1:
            plateaus[value] = plateau
    # Finite values come first, so a peak that is clipped at one can still rise to an infinite core.
    for value, plateau in plateaus.items():
        # Another plateau measures nothing: it is no rise, and no higher value.
        measured_heights = heights.copy()
        for other_value, other_plateau in plateaus.items():
            if other_value != value:
                measured_heights[other_plateau & np.isfinite(heights)] = 0
        others = inside & np.isfinite(heights) & ~plateau
        plateau &= ~_mask_of_clipped_peaks(plateau, others, measured_heights)
    return plateaus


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
