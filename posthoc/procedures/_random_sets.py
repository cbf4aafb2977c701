"""What a set gets by its size alone: the mean bound of random sets.

Bounds lose more on small sets than on large ones, so the share that is certified among all the
hypotheses is no fair yardstick for a pathway.
"""

import numpy as np

from posthoc._types import Array
from posthoc.families import (
    ReferenceFamily,
    calibrated_region_part_of,
    guarantee_of,
    has_fast_prefix_bounds,
    max_false_of_prefixes,
    min_true_of_sets,
    threshold_family,
)
from posthoc.hypotheses import FlatSets, hypotheses_from

# These are judgements, which trade time against the noise of the mean.
_MAX_SMALL_SIZE = 1000  # members; the share in a larger set varies little, so fewer are drawn
_DRAWS_OF_SMALL, _DRAWS_OF_LARGE = 200, 10
_MEMBERS_PER_SIZE = 10_000  # drawn in all for one size, if each set is bounded separately
_GRID_RATIO = 1.5  # between the sizes at which that is done


def mean_tdp_of_random_sets(family: ReferenceFamily, sizes: Array) -> Array:
    """Return the mean lower bound on the true discovery proportion of random sets of each size.

    The seed is fixed, and the result for one size does not depend on which others are asked for.
    """
    tested, shares = np.flatnonzero(hypotheses_from(family).is_tested), np.zeros(len(sizes))
    if family.bound(hypotheses_from(family).is_tested).min_true == 0 or not sizes.any():
        return shares
    if not has_fast_prefix_bounds(family):
        return _interpolate_mean_tdp(family, tested, sizes)
    region_family, largest_region = _family_of_within_region_thresholds(family)
    # The first k of a random order are a random set, so one curve serves every size.
    for is_small, draws in ((True, _DRAWS_OF_SMALL), (False, _DRAWS_OF_LARGE)):
        in_size_class, rng = (
            (sizes > 0) & ((sizes <= _MAX_SMALL_SIZE) == is_small),
            np.random.default_rng(0),
        )
        length, class_sizes = (
            min(_MAX_SMALL_SIZE, len(tested)) if is_small else len(tested),
            sizes[in_size_class],
        )
        for _ in range(draws if in_size_class.any() else 0):
            order = rng.choice(tested, length, replace=False)[: class_sizes.max()]
            max_false = max_false_of_prefixes(family, order)[class_sizes - 1]
            if region_family is not None:
                within = max_false_of_prefixes(region_family, order)[class_sizes - 1]
                max_false = np.where(
                    class_sizes <= largest_region, np.minimum(max_false, within), max_false
                )
            shares[in_size_class] += (1 - max_false / class_sizes) / draws
    return shares


def _family_of_within_region_thresholds(
    family: ReferenceFamily,
) -> tuple[ReferenceFamily | None, int]:
    """Return a family that applies the within-region thresholds to any set, and a size limit.

    The limit is the size of the largest calibrated region, and the result is (None, 0) if there are
    no such regions. This gives random sets the same advantage as the calibrated regions, which
    would otherwise all look enriched beside them.
    """
    if (regional := calibrated_region_part_of(family)) is None:
        return None, 0
    hypotheses, guarantee = hypotheses_from(regional), guarantee_of(regional)
    within = threshold_family(hypotheses, guarantee, regional.thresholds, strict=True)
    return within, len(regional.thresholds)


def _interpolate_mean_tdp(family: ReferenceFamily, tested: Array, sizes: Array) -> Array:
    """Return the mean `min_tdp` of random sets of each size, interpolated from a grid of sizes."""
    steps = np.arange(np.ceil(np.log(len(tested)) / np.log(_GRID_RATIO)) + 1)
    grid = np.unique(np.minimum(np.round(_GRID_RATIO**steps), len(tested)).astype(int))
    # Only the grid sizes on either side of a wanted size are simulated.
    above = np.searchsorted(grid, sizes[sizes > 0])
    grid, means = grid[np.union1d(above, np.maximum(above - 1, 0))], []
    for size in grid.tolist():
        rng = np.random.default_rng(size)
        draws = int(np.clip(_MEMBERS_PER_SIZE // size, 3, _DRAWS_OF_SMALL))
        members = np.concatenate([rng.choice(tested, size, replace=False) for _ in range(draws)])
        sets = FlatSets(size * np.arange(draws + 1), members, np.zeros(draws, np.int64))
        means.append(min_true_of_sets(family, sets).mean() / size)
    return np.where(sizes > 0, np.interp(sizes, grid, means), 0)
