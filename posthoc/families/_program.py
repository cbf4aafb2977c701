"""V* for any regions, as an integer program.

The solver has a time limit, so what it proves depends on the machine's load. Where it does not
finish, a bound that takes a fixed number of steps stands beside it, and the better one is given.
"""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._base import Answers
from posthoc.families._interrupts import on_the_side
from posthoc.hypotheses import Regions, Sets

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_SOLVED_AT_ONCE = 30  # variables
_DUAL_STEPS = 1000
_CHECKPOINT_RATIO = 1.25  # between the prefixes of an envelope that get weights of their own
_ROUNDING = 1e-6  # far more than a sum of weights can be off by


@dataclass(frozen=True)
class Optimum:
    """The result of the integer program: an upper bound, and a feasible set of nulls."""

    upper: int  # always a valid bound
    nulls: Array  # positions that can all be null together

    @property
    def tight(self) -> bool:
        return self.upper == len(self.nulls)


class IntegerProgram:
    """Maximise |A| over A ⊂ S with |A ∩ R_k| <= ζ_k for every k."""

    def __init__(self, regions: Regions, zetas: Array, n: int, time_limit: float) -> None:
        from scipy import sparse

        binding = np.flatnonzero(zetas < regions.sizes)
        regions, self._zetas = regions.take(binding), zetas[binding]
        members, offsets = regions.flat(), np.concatenate([[0], np.cumsum(regions.sizes)])
        ones = np.ones(len(members), np.int32)
        # A column lists the regions of one hypothesis.
        self._holds = sparse.csr_array((ones, members, offsets), (len(regions), n)).tocsc()
        self.time_limit = time_limit

    def _regions_of(self, i: int) -> Array:
        return self._holds.indices[self._holds.indptr[i] : self._holds.indptr[i + 1]]

    def max_false(self, sets: Sets) -> Answers:
        solutions = [self._optimum(sets[j]) for j in range(len(sets))]
        upper = np.array([solution.upper for solution in solutions], np.int64)
        return upper, np.array([solution.tight for solution in solutions], bool)

    def curve(self, order: Array) -> Answers:
        """Return a bound for every prefix, and whether it is V*.

        The whole list is solved first, so that the curve ends at its `bound`. The shorter lists
        then share one more time limit. The solver is called for those only where a greedy choice
        of nulls falls short of the bound.
        """
        whole = self._optimum(order)
        deadline = time.monotonic() + self.time_limit
        upper, reached = np.zeros((2, len(order)), np.int64)
        excess, room = -self._zetas, self._zetas.copy()
        bound = nulls = found = 0
        for at, i in enumerate(order):
            mine = self._regions_of(i)
            excess[mine] += 1
            found = max(found, excess[mine].max(initial=0))
            # A member adds at most one null, and neither V̄ nor the whole list's bound is exceeded.
            bound = min(bound + 1, at + 1 - found, whole.upper)
            # The greedy choice takes the member as a null if all its regions have room.
            if room[mine].all():
                room[mine] -= 1
                nulls += 1
            if nulls < bound and (left := deadline - time.monotonic()) > 0:
                solution = self._solve(order[: at + 1], left)
                bound = min(bound, solution.upper)
                if len(solution.nulls) > nulls:
                    nulls = len(solution.nulls)
                    room = self._zetas - self._holds[:, solution.nulls].sum(axis=1)
            upper[at], reached[at] = bound, nulls
        # The whole list's nulls that fall in a prefix are feasible for that prefix too.
        reached = np.maximum(reached, np.cumsum(np.isin(order, whole.nulls)))
        if (reached < upper).any():
            upper = self._lowered_by_weights(upper, order)
        return upper, reached == upper

    def _lowered_by_weights(self, upper: Array, order: Array) -> Array:
        """Lower the bounds of all prefixes by the weights that suit some of them."""
        sizes, length = np.arange(1, len(order) + 1), len(order)
        while length > 0:
            upper = np.minimum(upper, sizes - self._proved_by_weights(order, length))
            length = int(length / _CHECKPOINT_RATIO)
        # A list holds no more nulls than a longer one, and one more member adds at most one.
        upper = np.minimum.accumulate(upper[::-1])[::-1]
        return sizes + np.minimum.accumulate(upper - sizes)

    def _proved_by_weights(self, order: Array, length: int) -> Array:
        """Return the discoveries in every prefix, by weights made for the prefix of this length."""
        holds = self._holds[:, np.sort(order[:length])].tocsr()
        binding = np.flatnonzero(np.diff(holds.indptr) > self._zetas)
        holds, zetas = holds[binding], self._zetas[binding]
        regions = holds.indices.astype(np.int64), holds.indptr.astype(np.int64), zetas, length
        proved, of_order = np.zeros(len(order), np.int64), self._holds[:, order].tocsr()[binding]
        for weights in (
            kernels.covering.greedy_weights(*regions),
            on_the_side(partial(kernels.covering.dual_weights, *regions, _DUAL_STEPS)),
        ):
            running = np.cumsum(np.minimum(weights @ of_order, 1)) - weights @ zetas
            # Discoveries are whole, so round up, but not on the strength of a rounding error.
            rounding = _ROUNDING * (1 + np.abs(running))
            proved = np.maximum(proved, np.ceil(running - rounding).astype(np.int64))
        return proved

    def _optimum(self, positions: Array) -> Optimum:
        """Return the solver's answer, and if that is not exact, improve it by weights."""
        solution = self._solve(positions, self.time_limit)
        if solution.tight:
            return solution
        proved = int(self._proved_by_weights(positions, len(positions))[-1])
        return Optimum(min(solution.upper, len(positions) - proved), solution.nulls)

    def _solve(self, positions: Array, time_limit: float) -> Optimum:
        """Solve the program for the set at `positions`, within `time_limit` seconds."""
        holds = self._holds[:, positions]
        inside = holds.sum(axis=1)
        binding = np.flatnonzero(inside > self._zetas)
        if len(binding) == 0:
            return Optimum(len(positions), positions)
        holds, zetas = holds[binding].tocsc(), self._zetas[binding]
        holds.sort_indices()
        classes: dict[bytes, list[int]] = {}  # hypotheses in the same regions are interchangeable
        for j, mine in enumerate(np.split(holds.indices, holds.indptr[1:-1])):
            classes.setdefault(mine.tobytes(), []).append(j)
        free, groups = classes.pop(b"", []), list(classes.values())
        v_bar = len(positions) - int((inside[binding] - zetas).max())
        upper, taken = _optimise(
            holds[:, [group[0] for group in groups]], zetas, [len(g) for g in groups], time_limit
        )
        nulls = free + [
            j for group, count in zip(groups, taken, strict=True) for j in group[:count]
        ]
        return Optimum(min(v_bar, len(free) + min(upper, int(zetas.sum()))), positions[nulls])


def _optimise(
    holds: "csc_array", zetas: Array, sizes: list[int], time_limit: float
) -> tuple[int, Array]:
    """Run the solver, and return its upper bound and a feasible count of nulls in each class.

    `holds` is regions × classes of interchangeable hypotheses, and `sizes` has the size of each
    class. The bound is the dual bound, since the best solution found may be too low.
    """
    from scipy import optimize, sparse

    # Before SciPy 1.15, the solver takes 32-bit indices only.
    parts = holds.data, holds.indices.astype(np.int32), holds.indptr.astype(np.int32)
    solve = partial(
        optimize.milp,
        -np.ones(len(sizes)),
        integrality=np.ones(len(sizes)),
        bounds=optimize.Bounds(0, sizes),
        constraints=optimize.LinearConstraint(sparse.csc_array(parts, holds.shape), ub=zetas),
        options={"time_limit": time_limit, "mip_rel_gap": 0},
    )
    result = on_the_side(solve) if len(sizes) > _SOLVED_AT_ONCE else solve()
    taken = np.zeros(len(sizes), int) if result.x is None else np.rint(result.x).astype(int)
    # Rounding may break a constraint. A choice of no nulls is always feasible.
    if (holds @ taken > zetas).any():
        taken[:] = 0
    dual = result.get("mip_dual_bound")
    # Status 0 is an optimum and 1 a limit reached. Without a dual bound, nothing is proved.
    if result.status not in (0, 1) or dual is None or not math.isfinite(dual):
        return sum(sizes), taken
    # The solver minimises the negated count. The margin keeps rounding from losing a null.
    return max(math.floor(-dual + 1e-4), int(taken.sum())), taken
