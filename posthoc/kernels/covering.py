"""Kernels that prove discoveries under overlapping regions, in a fixed number of steps.

Any weights y_k ≥ 0 on the regions prove Σ_i min(1, Σ_{k ∋ i} y_k) − Σ_k y_k ζ_k discoveries in a
set, where i runs over its members. That is the dual of the integer program's linear relaxation.
Region k holds the members `members[offsets[k]:offsets[k + 1]]`, which are numbered under `size`.
"""

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import kernel


@kernel
def greedy_weights(members: Array, offsets: Array, zetas: Array, size: int) -> Array:
    """Return the weight 1 for regions that are picked one by one, each for what it adds.

    These weights prove at least |S| − Ṽ(S) of the picked regions.
    """
    weights, is_covered = np.zeros(len(zetas)), np.zeros(size, np.bool_)
    gains = offsets[1:] - offsets[:-1] - zetas  # upper bounds, brought up to date when one leads
    while len(gains) > 0:
        k = gains.argmax()
        if gains[k] <= 0:
            break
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


@kernel
def dual_weights(members: Array, offsets: Array, zetas: Array, size: int, steps: int) -> Array:
    """Return the best weights in so many steps of Pock and Chambolle's primal-dual method."""
    degrees, cover = np.zeros(size), np.zeros(size)
    for i in members:
        degrees[i] += 1
    # How much of each member is taken for a discovery, and that share extrapolated.
    shares, ahead = np.zeros(size), np.zeros(size)
    weights, best_weights, best = np.zeros(len(zetas)), np.zeros(len(zetas)), 0.0
    for _ in range(steps):
        proved = 0.0
        for k in range(len(zetas)):
            inside = members[offsets[k] : offsets[k + 1]]
            lacking = float(len(inside) - zetas[k])
            for i in inside:
                lacking -= ahead[i]
            # The weight rises while the region has fewer discoveries than its ζ demands.
            weights[k] = max(weights[k] + lacking / len(inside), 0.0)
            if weights[k] > 0:
                proved -= weights[k] * zetas[k]
                for i in inside:
                    cover[i] += weights[k]
        for i in range(size):
            proved += min(cover[i], 1.0)
            share = min(max(shares[i] + (cover[i] - 1) / max(degrees[i], 1.0), 0.0), 1.0)
            ahead[i], shares[i], cover[i] = 2 * share - shares[i], share, 0.0
        # Every step's weights are valid, but a later step may prove less.
        if proved > best:
            best = proved
            for k in range(len(zetas)):
                best_weights[k] = weights[k]
    return best_weights
