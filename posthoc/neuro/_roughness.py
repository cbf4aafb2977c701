"""Tell the z map of an F test from that of a t test by its texture.

An F statistic has a sharp trough wherever the effects cross 0. So in a smooth image, its low
values are rougher than its high ones, where those of a signed statistic are alike.
"""

import numpy as np

from posthoc._types import Array

_MAX_RATIO = 1.5  # real t maps reach 1.2, and smooth F maps of one or two contrasts 1.5 to 5
_MIN_VOXELS = 500  # on each side


def has_sharp_troughs(z: Array) -> bool:
    """Return whether a volume of z scores, with 0 or NaN outside, is rougher below 0 than above."""
    if z.ndim != 3 or min(z.shape) < 3:
        return False
    z = np.where((z != 0) & np.isfinite(z), z, np.nan)
    inner = (slice(1, -1),) * 3
    neighbours = sum(np.roll(z, step, axis)[inner] for axis in range(3) for step in (1, -1))
    centres, curvatures = z[inner], z[inner] - neighbours / 6
    spreads = []
    for middle in (-1, 1):
        taken = (np.abs(centres - middle) < 0.5) & np.isfinite(curvatures)
        if np.count_nonzero(taken) < _MIN_VOXELS or np.ptp(centres[taken]) == 0:
            return False
        # The curvature rises with the value itself in any image, so that trend is taken off.
        trend = np.polyval(np.polyfit(centres[taken], curvatures[taken], 1), centres[taken])
        spreads.append(np.subtract(*np.quantile(curvatures[taken] - trend, [0.75, 0.25])))
    return bool(spreads[0] > _MAX_RATIO * spreads[1])
