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
from posthoc.families._base import MaxFalseAndTight
from posthoc.families._interrupts import run_interruptibly
from posthoc.hypotheses import FlatSets, Regions

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# A program this small is judged too quick to need the thread that keeps Ctrl-C working.
_MAX_VARIABLES_WITHOUT_THREAD = 30
# These two are judgements that trade time against tightness. The bounds are valid at any value.
_DUAL_STEPS = 1000  # of the iteration that finds weights on the regions
_CHECKPOINT_RATIO = 1.25  # between the prefixes of an envelope that get weights of their own
_WEIGHT_SUM_MARGIN = 1e-6  # far more than a sum of weights can be off by
_DUAL_BOUND_MARGIN = 1e-4  # allows for the solver's rounding before a floor; a judgement


@dataclass(frozen=True)
class SolverResult:
    """An upper bound on a set's true nulls, and a subset that can all be null together."""

    upper_bound: int  # always a valid bound
    feasible_nulls: Array  # positions that can all be null together

    @property
    def is_tight(self) -> bool:
        """Whether the subset reaches the upper bound, which is then exactly V*."""
        return self.upper_bound == len(self.feasible_nulls)


class IntegerProgram:
    """The integer program that bounds the true nulls of a set S under regions of any shape.

    It maximises |A| over the subsets A of S with |A ∩ R_k| <= ζ_k for every region R_k.
    """

    def __init__(self, regions: Regions, zetas: Array, n: int, time_limit: float) -> None:
        from scipy import sparse

        # A region whose ζ is at least its size constrains nothing.
        binding = np.flatnonzero(zetas < regions.sizes)
        regions, self._zetas = regions.take(binding), zetas[binding]
        members, offsets = (
            regions.concatenated_members(),
            np.concatenate([[0], np.cumsum(regions.sizes)]),
        )
        ones = np.ones(len(members), np.int32)
        # The matrix is regions × hypotheses. A column lists the regions of one hypothesis.
        self._incidence = sparse.csr_array((ones, members, offsets), (len(regions), n)).tocsc()
        self.time_limit = time_limit

    def _regions_holding(self, i: int) -> Array:
        """Return the numbers of the regions that hold hypothesis i."""
        return self._incidence.indices[self._incidence.indptr[i] : self._incidence.indptr[i + 1]]

    def max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        """Return an upper bound on each set's true nulls, and whether each is the best possible."""
        solutions = [self._solve_and_tighten_by_duality(sets[j]) for j in range(len(sets))]
        upper_bound = np.array([solution.upper_bound for solution in solutions], np.int64)
        return upper_bound, np.array([solution.is_tight for solution in solutions], bool)

    def max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        """Return a bound on the true nulls of every prefix of `order`, and which bounds are exact.

        The whole list is solved first, so that the last value agrees with a query on that set. All
        the shorter prefixes then share one more time limit. The solver is called for a prefix only
        if a greedy choice of nulls falls short of its bound.
        """
        whole = self._solve_and_tighten_by_duality(order)
        deadline = time.monotonic() + self.time_limit
        upper_bound, n_feasible = np.zeros((2, len(order)), np.int64)
        # For each region: its members so far less its ζ, and how many more nulls it can take.
        excess, room = -self._zetas, self._zetas.copy()
        bound = n_nulls = largest_excess = 0
        for at, i in enumerate(order):
            its_regions = self._regions_holding(i)
            excess[its_regions] += 1
            largest_excess = max(largest_excess, excess[its_regions].max(initial=0))
            # A member adds at most one null, and neither V̄ nor the whole list's bound is exceeded.
            bound = min(bound + 1, at + 1 - largest_excess, whole.upper_bound)
            # The greedy choice takes the member as a null if all its regions have room.
            if room[its_regions].all():
                room[its_regions] -= 1
                n_nulls += 1
            if n_nulls < bound and (seconds_left := deadline - time.monotonic()) > 0:
                solution = self._solve_within_time(order[: at + 1], seconds_left)
                bound = min(bound, solution.upper_bound)
                if len(solution.feasible_nulls) > n_nulls:
                    n_nulls = len(solution.feasible_nulls)
                    room = self._zetas - self._incidence[:, solution.feasible_nulls].sum(axis=1)
            upper_bound[at], n_feasible[at] = bound, n_nulls
        # The whole list's nulls that fall in a prefix are feasible for that prefix too.
        n_feasible = np.maximum(n_feasible, np.cumsum(np.isin(order, whole.feasible_nulls)))
        if (n_feasible < upper_bound).any():
            upper_bound = self._tighten_prefixes_by_dual_weights(upper_bound, order)
        return upper_bound, n_feasible == upper_bound

    def _tighten_prefixes_by_dual_weights(self, upper_bound: Array, order: Array) -> Array:
        """Return the bounds on each prefix's true nulls, lowered by linear-programming duality.

        Dual weights on the regions are fitted to prefixes of `order` at geometrically spaced
        lengths. Any weights give a valid bound for every prefix.
        """
        sizes, length = np.arange(1, len(order) + 1), len(order)
        while length > 0:
            upper_bound = np.minimum(
                upper_bound, sizes - self._min_true_by_dual_weights(order, length)
            )
            length = int(length / _CHECKPOINT_RATIO)
        # A list holds no more nulls than a longer one, and one more member adds at most one.
        upper_bound = np.minimum.accumulate(upper_bound[::-1])[::-1]
        return sizes + np.minimum.accumulate(upper_bound - sizes)

    def _min_true_by_dual_weights(self, order: Array, length: int) -> Array:
        """Return a lower bound on the discoveries in every prefix of `order`, without the solver.

        Weights y on the regions prove Σ_i min(1, Σ_{k ∋ i} y_k) − Σ_k y_k ζ_k discoveries, by
        duality. They are chosen to suit the first `length` members.
        """
        incidence = self._incidence[:, np.sort(order[:length])].tocsr()
        binding = np.flatnonzero(np.diff(incidence.indptr) > self._zetas)
        incidence, zetas = incidence[binding], self._zetas[binding]
        regions = (
            incidence.indices.astype(np.int64),
            incidence.indptr.astype(np.int64),
            zetas,
            length,
        )
        proved = np.zeros(len(order), np.int64)
        incidence_in_order = self._incidence[:, order].tocsr()[binding]
        for weights in (
            kernels.covering.greedy_region_weights(*regions),
            run_interruptibly(
                partial(kernels.covering.primal_dual_region_weights, *regions, _DUAL_STEPS)
            ),
        ):
            # `weights @ incidence_in_order` is the total weight of each member's regions.
            running = np.cumsum(np.minimum(weights @ incidence_in_order, 1)) - weights @ zetas
            # Discoveries are whole, so round up, but not on the strength of a rounding error.
            rounding = _WEIGHT_SUM_MARGIN * (1 + np.abs(running))
            proved = np.maximum(proved, np.ceil(running - rounding).astype(np.int64))
        return proved

    def _solve_and_tighten_by_duality(self, positions: Array) -> SolverResult:
        """Solve the program for one set, and if the bound is not exact, try to lower it by duality.

        The dual bound comes from weights on the regions, and does not depend on the time limit.
        """
        solution = self._solve_within_time(positions, self.time_limit)
        if solution.is_tight:
            return solution
        proved = int(self._min_true_by_dual_weights(positions, len(positions))[-1])
        return SolverResult(
            min(solution.upper_bound, len(positions) - proved), solution.feasible_nulls
        )

    def _solve_within_time(self, positions: Array, time_limit: float) -> SolverResult:
        """Solve the program for the set at `positions`, within `time_limit` seconds."""
        incidence = self._incidence[:, positions]
        n_inside = incidence.sum(axis=1)
        binding = np.flatnonzero(n_inside > self._zetas)
        if len(binding) == 0:
            return SolverResult(len(positions), positions)
        incidence, zetas = incidence[binding].tocsc(), self._zetas[binding]
        incidence.sort_indices()
        # Hypotheses in the same regions are interchangeable, and form a class.
        classes: dict[bytes, list[int]] = {}
        for j, its_regions in enumerate(np.split(incidence.indices, incidence.indptr[1:-1])):
            classes.setdefault(its_regions.tobytes(), []).append(j)
        # Members in no binding region can all be null. The others get one variable a class.
        unconstrained, groups = classes.pop(b"", []), list(classes.values())
        v_bar = len(positions) - int((n_inside[binding] - zetas).max())
        upper_bound, null_counts = _run_milp_solver(
            incidence[:, [group[0] for group in groups]],
            zetas,
            [len(g) for g in groups],
            time_limit,
        )
        # Turn each class's count back into that many of its members.
        nulls = unconstrained + [
            j for group, count in zip(groups, null_counts, strict=True) for j in group[:count]
        ]
        return SolverResult(
            min(v_bar, len(unconstrained) + min(upper_bound, int(zetas.sum()))), positions[nulls]
        )


def _run_milp_solver(
    incidence: "csc_array", zetas: Array, class_sizes: list[int], time_limit: float
) -> tuple[int, Array]:
    """Run the solver, and return its upper bound and a feasible count of nulls in each class.

    A class is a group of hypotheses that lie in the same regions. `incidence` is regions × classes,
    with 1 where a region holds a class. `zetas` has each region's limit on its nulls, and
    `class_sizes` the size of each class. The bound is the dual bound, since the best solution found
    may be too low.
    """
    from scipy import optimize, sparse

    # Before SciPy 1.15, the solver takes 32-bit indices only.
    parts = incidence.data, incidence.indices.astype(np.int32), incidence.indptr.astype(np.int32)
    solve = partial(
        optimize.milp,
        -np.ones(len(class_sizes)),
        integrality=np.ones(len(class_sizes)),
        bounds=optimize.Bounds(0, class_sizes),
        constraints=optimize.LinearConstraint(sparse.csc_array(parts, incidence.shape), ub=zetas),
        options={"time_limit": time_limit, "mip_rel_gap": 0},
    )
    result = (
        run_interruptibly(solve) if len(class_sizes) > _MAX_VARIABLES_WITHOUT_THREAD else solve()
    )
    null_counts = (
        np.zeros(len(class_sizes), int) if result.x is None else np.rint(result.x).astype(int)
    )
    # Rounding may break a constraint. A choice of no nulls is always feasible.
    if (incidence @ null_counts > zetas).any():
        null_counts[:] = 0
    dual = result.get("mip_dual_bound")
    # Status 0 is an optimum and 1 a limit reached. Without a dual bound, nothing is proved.
    if result.status not in (0, 1) or dual is None or not math.isfinite(dual):
        return sum(class_sizes), null_counts
    # The solver minimises the negated count. The margin keeps rounding from losing a null.
    return max(math.floor(-dual + _DUAL_BOUND_MARGIN), int(null_counts.sum())), null_counts
