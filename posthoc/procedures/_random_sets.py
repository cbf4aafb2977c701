"""What a set gets by its size alone: the mean bound of random sets.

Bounds lose more on small sets than on large ones, so the share that is certified among all the
hypotheses is no fair yardstick for a pathway.
"""

import numpy as np

from posthoc._types import Array
from posthoc.families import (
    ReferenceFamily,
    calibrated_regions_of,
    curve_of,
    guarantee_of,
    has_quick_curves,
    least_true,
    threshold_family,
)
from posthoc.hypotheses import Sets, hypotheses_from

_SMALL = 1000  # members; the share in a larger set varies little, so fewer are drawn
_DRAWS_OF_SMALL, _DRAWS_OF_LARGE = 200, 10
_MEMBERS_PER_SIZE = 10_000  # that are drawn in all, where each set must be bounded on its own
_GRID_RATIO = 1.5  # between the sizes at which that is done


def random_tdp(family: ReferenceFamily, sizes: Array) -> Array:
    """Return the mean `min_tdp` of random sets of each size, from a fixed seed.

    The result for one size does not depend on which other sizes are asked for.
    """
    tested, shares = np.flatnonzero(hypotheses_from(family).tested), np.zeros(len(sizes))
    if family.bound(hypotheses_from(family).tested).min_true == 0 or not sizes.any():
        return shares
    if not has_quick_curves(family):
        return _interpolated(family, tested, sizes)
    as_region, largest_region = _as_a_region(family)
    # The first k of a random order are a random set, so one curve serves every size.
    for is_small, draws in ((True, _DRAWS_OF_SMALL), (False, _DRAWS_OF_LARGE)):
        asked, rng = (sizes > 0) & ((sizes <= _SMALL) == is_small), np.random.default_rng(0)
        length, own = min(_SMALL, len(tested)) if is_small else len(tested), sizes[asked]
        for _ in range(draws if asked.any() else 0):
            order = rng.choice(tested, length, replace=False)[: own.max()]
            most_false = curve_of(family, order)[own - 1]
            if as_region is not None:
                within = curve_of(as_region, order)[own - 1]
                most_false = np.where(
                    own <= largest_region, np.minimum(most_false, within), most_false
                )
            shares[asked] += (1 - most_false / own) / draws
    return shares


def _as_a_region(family: ReferenceFamily) -> tuple[ReferenceFamily | None, int]:
    """Return what would bound a set if it were a calibrated region, and the largest region's size.

    Fixed regions get more than other sets do, and would all look enriched beside plain random sets.
    """
    if (regional := calibrated_regions_of(family)) is None:
        return None, 0
    hypotheses, guarantee = hypotheses_from(regional), guarantee_of(regional)
    within = threshold_family(hypotheses, guarantee, regional.thresholds, strict=True)
    return within, len(regional.thresholds)


def _interpolated(family: ReferenceFamily, tested: Array, sizes: Array) -> Array:
    """Return the mean shares between those on a fixed grid of sizes."""
    steps = np.arange(np.ceil(np.log(len(tested)) / np.log(_GRID_RATIO)) + 1)
    grid = np.unique(np.minimum(np.round(_GRID_RATIO**steps), len(tested)).astype(int))
    above = np.searchsorted(grid, sizes[sizes > 0])
    grid, means = grid[np.union1d(above, np.maximum(above - 1, 0))], []
    for size in grid.tolist():
        rng = np.random.default_rng(size)
        draws = int(np.clip(_MEMBERS_PER_SIZE // size, 3, _DRAWS_OF_SMALL))
        members = np.concatenate([rng.choice(tested, size, replace=False) for _ in range(draws)])
        sets = Sets(size * np.arange(draws + 1), members, np.zeros(draws, np.int64))
        means.append(least_true(family, sets).mean() / size)
    return np.where(sizes > 0, np.interp(sizes, grid, means), 0)
