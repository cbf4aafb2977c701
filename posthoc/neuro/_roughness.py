"""Tell the z map of an F test from that of a t test by its texture.

An F statistic has a sharp trough wherever the effects cross 0. So in a smooth image, its low
values are rougher than its high ones, where those of a signed statistic are alike.
"""

import numpy as np

from posthoc._types import Array

_MAX_ROUGHNESS_RATIO = (
    1.5  # real t maps reach 1.2, and smooth F maps of one or two contrasts 1.5 to 5
)
_MIN_VOXELS_PER_SIDE = 500  # a judgement of what a steady interquartile range needs
# Larger values are fill: they would overflow in a sum of neighbours, or swamp the fitted trend.
_MAX_MEASURED_Z = np.finfo(np.float32).max / 10


def is_rougher_at_negative_z(z: Array) -> bool:
    """Return whether a volume of z scores is over 1.5 times as rough near z = −1 as near z = 1.

    That suggests an F test. Voxels outside the brain must be 0 or NaN.
    """
    if z.ndim != 3 or min(z.shape) < 3:
        return False
    z = np.where((z != 0) & (np.abs(z) < _MAX_MEASURED_Z), z, np.nan)
    inner = (slice(1, -1),) * 3
    neighbours = sum(np.roll(z, step, axis)[inner] for axis in range(3) for step in (1, -1))
    centres, curvatures = z[inner], z[inner] - neighbours / 6
    spreads = []
    # Roughness is the interquartile range of the curvature, in the bands around z = −1 and z = 1.
    for middle in (-1, 1):
        is_in_band = (np.abs(centres - middle) < 0.5) & np.isfinite(curvatures)
        if np.count_nonzero(is_in_band) < _MIN_VOXELS_PER_SIDE or np.ptp(centres[is_in_band]) == 0:
            return False
        # The curvature rises with the value itself in any image, so that trend is taken off.
        trend = np.polyval(
            np.polyfit(centres[is_in_band], curvatures[is_in_band], 1), centres[is_in_band]
        )
        spreads.append(np.subtract(*np.quantile(curvatures[is_in_band] - trend, [0.75, 0.25])))
    return bool(spreads[0] > _MAX_ROUGHNESS_RATIO * spreads[1])
