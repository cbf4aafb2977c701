"""Gaps that were filled with their group's mean or median. That shrinks the noise, and not the
difference, so it makes discoveries of nothing.
"""

import numpy as np

from posthoc._types import Array
from posthoc.hypotheses import Caveats, warn_and_keep
from posthoc.samples._matrix import Matrix

_MAX_GROUPS = 12
_MIN_SHARE = 0.005  # of the values
_MIN_RANGE = 12  # steps of the last digit
_NEIGHBOURS = (-3, -2, 2, 3)  # steps of the last digit from the centre, where only chance puts ties


def filled_by_group(matrix: Matrix, groups: Array | None) -> Caveats:
    """Warn, and return a caveat, if gaps seem to have been imputed by group means or medians."""
    values = matrix.probe_with_gaps[np.isfinite(matrix.probe_with_gaps).all(axis=1)]
    if groups is None or not 0 < groups.max() < _MAX_GROUPS or len(np.unique(values)) < 100:
        return ()
    step = _last_digit(values)
    for centre, name in ((np.mean, "mean"), (np.median, "median")):
        seen = by_chance = 0.0
        for own in (values[:, groups == level] for level in np.unique(groups)):
            middle = centre(own, axis=1, keepdims=True)
            # A floor, such as a limit of detection, is tied too, and is no filling.
            # Counts of 0 differ by rounding once they are normalised, hence the margin.
            margins = np.minimum(middle[:, 0] - own.min(axis=1), own.max(axis=1) - middle[:, 0])
            is_inside = margins > _NEIGHBOURS[-1] * step
            # Small counts lie within a few steps of their centre, and so are tied with it anyway.
            is_inside &= np.ptp(own, axis=1) > _MIN_RANGE * step
            gaps = (own - middle)[is_inside] / step
            seen += _ties(gaps, 0, name)
            by_chance += np.mean([_ties(gaps, offset, "mean") for offset in _NEIGHBOURS])
        if seen > 3 * by_chance + 10 + _MIN_SHARE * values.size:
            text = (
                f"about {(seen - by_chance) / values.size:.0%} of the values equal the {name} of "
                "their group, as if gaps had been filled with it. That shrinks the noise and keeps "
                "the difference, which makes false discoveries. Give the values with their gaps, "
                "as NA: analyze tests each row on the samples that have it"
            )
            return (warn_and_keep(text),)
    return ()


def _ties(gaps: Array, offset: int, centre: str) -> float:
    """Count the values that lie `offset` rounding steps from their row's centre.

    `gaps` holds their distances from the centre, in steps.
    """
    counts = (np.abs(gaps - offset) <= 0.75).sum(axis=1)
    own = 0 if centre == "mean" else 2 - gaps.shape[1] % 2  # a median is among its values
    return float(np.maximum(counts - own, 0).sum())


def _last_digit(values: Array) -> float:
    """Return the power of ten to which most values are rounded, or a tiny step if there is none."""
    for step in 10.0 ** -np.arange(7):
        if (np.abs(values / step - np.round(values / step)) < 1e-3).mean() > 0.5:
            return float(step)
    return 1e-7 * float(np.median(np.abs(values)) or 1)
