"""The check for gaps that were filled with their group's mean or median.

Such filling shrinks the noise and not the difference, so it makes discoveries of nothing.
"""

import numpy as np

from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_return_caveat
from posthoc.samples._matrix import Matrix

# The limits are judgements, which trade missed imputation against false alarms on rounded values. A
# "step" is one unit of the last digit to which the values are rounded.

_MAX_GROUPS = 12
# Values with fewer levels, such as scores, are often tied with their centre anyway.
_MIN_DISTINCT_VALUES = 100
_MIN_RANGE_IN_STEPS = 12
# Only chance puts ties this many steps from the centre.
_CONTROL_OFFSETS = (-3, -2, 2, 3)
# A filled value that was rounded lies up to half a step from the centre; this leaves a margin.
_TIE_TOLERANCE_IN_STEPS = 0.75
# The ties must exceed a multiple of those by chance, plus a number, plus a share of all values.
_MIN_TIES_OVER_CHANCE = 3
_MIN_EXTRA_TIES = 10
_MIN_IMPUTED_SHARE = 0.005


def warn_of_group_imputation(matrix: Matrix, groups: Array | None) -> Caveats:
    """Warn, and return a caveat, if gaps seem to have been imputed by group means or medians."""
    values = matrix.probe_with_gaps[np.isfinite(matrix.probe_with_gaps).all(axis=1)]
    if (
        groups is None
        or not 0 < groups.max() < _MAX_GROUPS
        or len(np.unique(values)) < _MIN_DISTINCT_VALUES
    ):
        return ()
    step = _estimate_rounding_step(values)
    for centre, name in ((np.mean, "mean"), (np.median, "median")):
        n_ties = n_chance_ties = 0.0
        for group_values in (values[:, groups == level] for level in np.unique(groups)):
            middle = centre(group_values, axis=1, keepdims=True)
            # A floor, such as a limit of detection, is tied too, and is no filling.
            # Counts of 0 differ by rounding once they are normalised, hence the margin.
            margins = np.minimum(
                middle[:, 0] - group_values.min(axis=1), group_values.max(axis=1) - middle[:, 0]
            )
            is_inside = margins > _CONTROL_OFFSETS[-1] * step
            # Small counts lie within a few steps of their centre, and so are tied with it anyway.
            is_inside &= np.ptp(group_values, axis=1) > _MIN_RANGE_IN_STEPS * step
            deviations = (group_values - middle)[is_inside] / step
            n_ties += _count_at_offset_from_centre(deviations, 0, name)
            n_chance_ties += np.mean(
                [
                    _count_at_offset_from_centre(deviations, offset, "mean")
                    for offset in _CONTROL_OFFSETS
                ]
            )
        if (
            n_ties
            > _MIN_TIES_OVER_CHANCE * n_chance_ties
            + _MIN_EXTRA_TIES
            + _MIN_IMPUTED_SHARE * values.size
        ):
            text = (
                f"about {(n_ties - n_chance_ties) / values.size:.0%} of the values equal the "
                f"{name} of their group, as if gaps had been filled with it. That shrinks the "
                "noise and keeps the difference, which makes false discoveries. Give the values "
                "with their gaps, as NA: analyze tests each row on the samples that have it"
            )
            return (warn_and_return_caveat(text),)
    return ()


def _count_at_offset_from_centre(deviations: Array, offset: int, centre_kind: str) -> float:
    """Count the values that lie `offset` rounding steps from their row's mean or median.

    `deviations` (rows × samples) holds their signed distances from it, in units of the last digit.
    If `centre_kind` is "median", the one or two middle values of each row do not count.
    """
    counts = (np.abs(deviations - offset) <= _TIE_TOLERANCE_IN_STEPS).sum(axis=1)
    n_middle_values = (
        0 if centre_kind == "mean" else 2 - deviations.shape[1] % 2
    )  # a median is among its values
    return float(np.maximum(counts - n_middle_values, 0).sum())


def _estimate_rounding_step(values: Array) -> float:
    """Return the power of ten to which most values are rounded, or a tiny step if there is none."""
    for step in 10.0 ** -np.arange(7):
        if (np.abs(values / step - np.round(values / step)) < 1e-3).mean() > 0.5:
            return float(step)
    return 1e-7 * float(np.median(np.abs(values)) or 1)
