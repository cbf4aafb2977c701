"""Kernels that prove discoveries under overlapping regions, in a fixed number of steps.

Any weights y_k ≥ 0 on the regions prove Σ_i min(1, Σ_{k ∋ i} y_k) − Σ_k y_k ζ_k discoveries in a
set, where i runs over its members. That is the dual of the integer program's linear relaxation.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel


@compile_kernel
def greedy_region_weights(members: Array, offsets: Array, zetas: Array, n_members: int) -> Array:
    """Greedily pick overlapping regions that together prove many discoveries in a set.

    Each step picks the region with the most members that are not yet covered, less its ζ.

    - `members` (memberships): the members of the regions, region after region, as numbers under
      `n_members`.
    - `offsets` (regions + 1): region k is `members[offsets[k]:offsets[k + 1]]`.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.

    The result (regions) is 1 for a picked region and 0 for the others. The picked regions prove as
    many discoveries as they cover members, less the sum of their ζ.
    """
    weights, is_covered = np.zeros(len(zetas)), np.zeros(n_members, np.bool_)
    gains = offsets[1:] - offsets[:-1] - zetas  # upper bounds, brought up to date when one leads
    while len(gains) > 0:
        k = gains.argmax()
        if gains[k] <= 0:
            break
        # A region adds its members that are not yet covered, less its ζ.
        gain = -zetas[k]
        for i in members[offsets[k] : offsets[k + 1]]:
            gain += not is_covered[i]
        # Gains only fall, so a leader whose gain was up to date is the best region.
        if gain == gains[k]:
            weights[k], gain = 1.0, 0
            for i in members[offsets[k] : offsets[k + 1]]:
                is_covered[i] = True
        gains[k] = gain
    return weights


@compile_kernel
def primal_dual_region_weights(
    members: Array, offsets: Array, zetas: Array, n_members: int, n_steps: int
) -> Array:
    """Return weights on the regions that prove many discoveries, by a primal-dual iteration.

    - `members` (memberships): the members of the regions, region after region, as numbers under
      `n_members`.
    - `offsets` (regions + 1): region k is `members[offsets[k]:offsets[k + 1]]`.
    - `zetas` (regions): ζ, the most true nulls that each region can hold.

    The weights y (regions) prove Σ_i min(1, Σ_{k ∋ i} y_k) − Σ_k y_k ζ_k discoveries. They are the
    best seen in `n_steps` steps of Pock and Chambolle's method.
    """
    # Each member's number of regions, and the sum of those regions' weights.
    degrees, coverage = np.zeros(n_members), np.zeros(n_members)
    for i in members:
        degrees[i] += 1
    # How much of each member is taken for a discovery, and that share extrapolated.
    shares, extrapolated = np.zeros(n_members), np.zeros(n_members)
    weights, best_weights, most_proved = np.zeros(len(zetas)), np.zeros(len(zetas)), 0.0
    for _ in range(n_steps):
        proved = 0.0
        for k in range(len(zetas)):
            region = members[offsets[k] : offsets[k + 1]]
            shortfall = float(len(region) - zetas[k])
            for i in region:
                shortfall -= extrapolated[i]
            # The weight rises while the region has fewer discoveries than its ζ demands.
            weights[k] = max(weights[k] + shortfall / len(region), 0.0)
            if weights[k] > 0:
                proved -= weights[k] * zetas[k]
                for i in region:
                    coverage[i] += weights[k]
        for i in range(n_members):
            proved += min(coverage[i], 1.0)
            # The share rises if the member's weights sum to over 1, and falls if to under 1.
            share = min(max(shares[i] + (coverage[i] - 1) / max(degrees[i], 1.0), 0.0), 1.0)
            extrapolated[i], shares[i], coverage[i] = 2 * share - shares[i], share, 0.0
        # Every step's weights are valid, but a later step may prove less.
        if proved > most_proved:
            most_proved = proved
            for k in range(len(zetas)):
                best_weights[k] = weights[k]
    return best_weights
