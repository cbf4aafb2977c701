"""The union of two families."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from posthoc._checks import check_positive
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.families._base import MaxFalseAndTight, ReferenceFamily
from posthoc.families._calibrated_regions import CalibratedRegionFamily
from posthoc.families._choice import build_family_of_fixed_regions
from posthoc.families._closed import MAX_ENUMERATED, ClosedTestingFamily
from posthoc.families._counters import RegionMemberCounter
from posthoc.families._fixed import DEFAULT_SOLVER_SECONDS
from posthoc.families._forest import ForestFamily
from posthoc.families._guarantee import GUARANTEE_KINDS, Guarantee, MethodAndTest
from posthoc.families._nesting import RegionForest, RegionHierarchy
from posthoc.families._threshold import ThresholdFamily
from posthoc.hypotheses import FlatSets, Hypotheses, Packed, Regions, merge_caveats

# Two families whose regions have more members in all are not merged into one, and each bounds a
# set alone. The value is a judgement that trades memory against tightness.
_MAX_MEMBERSHIPS = 50_000_000
# P-values within this relative difference are the same but for rounding; a convention.
_SAME_PVALUE_TOLERANCE = 1e-9


class CombinedFamily(ReferenceFamily):
    """The regions of two families together, at the sum of their levels. Made by `combine`."""

    def __init__(self, a: ReferenceFamily, b: ReferenceFamily, time_limit: float) -> None:
        guarantee = combined_guarantee(a._guarantee, b._guarantee)
        super().__init__(_merge_matching_hypotheses(a._hypotheses, b._hypotheses), guarantee)
        self._parts = a, b
        self._time_limit = time_limit

    @property
    def _method_and_test(self) -> MethodAndTest:
        """The kind of method and test of whichever of the two families has the weaker guarantee."""
        routes = (part._method_and_test for part in self._parts)
        return max(
            routes,
            key=lambda route: (
                GUARANTEE_KINDS.index(route.guarantee_kind),
                route.excessive_error_rate or 0,
            ),
        )

    def _family_at_level(self, alpha: float) -> ReferenceFamily | None:
        """Rebuild both families at levels that sum to `alpha`; return None if one cannot be."""
        if self._rebuild_at_level is not None:
            return self._rebuild_at_level(alpha)
        # Each part keeps its share of the level.
        a, b = (part._family_at_level(alpha * (part.alpha / self.alpha)) for part in self._parts)
        return None if a is None or b is None else CombinedFamily(a, b, self._time_limit)

    def _pack(self) -> Packed:
        return {"kind": "combined", "time_limit": self._time_limit}, {}

    def _regions_and_zetas(self) -> tuple[Regions, Array]:
        (first, first_zetas), (second, second_zetas) = (
            part._regions_and_zetas() for part in self._parts
        )
        return first.concatenate(second), np.concatenate([first_zetas, second_zetas])

    @cached_property
    def _parts_as_caps_and_forest(self) -> tuple[Array, RegionForest] | None:
        """The two families in the form that has a closed formula for their joint bound, or None.

        One must be a `ThresholdFamily`, and is given as each hypothesis's least limit ζ on true
        nulls. The other must have regions that form a `RegionForest`, and is given as that. The
        formula comes from matroid intersection.
        """
        for a, b in (self._parts, self._parts[::-1]):
            if not isinstance(a, ThresholdFamily):
                continue
            if isinstance(b, ForestFamily | CalibratedRegionFamily):
                return a._caps, b._forest
            if isinstance(b, ThresholdFamily):
                return a._caps, RegionForest.from_nested_caps(b._caps)
        return None

    @cached_property
    def _calibrated_region_part(self) -> CalibratedRegionFamily | None:
        """The part that is a `CalibratedRegionFamily`, if the other is a `ThresholdFamily`.

        For any other pair of families this is None.
        """
        regional_parts = [part for part in self._parts if isinstance(part, CalibratedRegionFamily)]
        return (
            regional_parts[0]
            if regional_parts and self._parts_as_caps_and_forest is not None
            else None
        )

    @cached_property
    def _union_as_one_family(self) -> ReferenceFamily | None:
        """One family that lists the regions of both parts, for pairs with no closed formula.

        It is None if a part is a closed test of over 20 hypotheses, or if the regions' sizes sum to
        more than `_MAX_MEMBERSHIPS`.
        """
        if not _can_list_regions(self):
            return None
        regions, zetas = self._regions_and_zetas()
        # A region whose ζ is at least its size says nothing, and could only spoil the nesting.
        binding = np.flatnonzero(zetas < regions.sizes)
        regions, zetas = regions.take(binding), zetas[binding]
        if regions.sizes.sum() > _MAX_MEMBERSHIPS:
            return None
        nesting = RegionHierarchy.from_regions_if_forest(regions, self._hypotheses.n)
        return build_family_of_fixed_regions(
            self._hypotheses, self._guarantee, regions, zetas, nesting, self._time_limit
        )

    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        """Bound each set's true nulls under both families, and mark the exact bounds.

        A closed formula is used if the pair has one. Otherwise each set gets the least of its
        bounds from either family and from all their regions together.
        """
        if self._parts_as_caps_and_forest is not None:
            caps, forest = self._parts_as_caps_and_forest
            max_false, regional = (
                forest.max_false_with_nested_regions(caps, sets),
                self._calibrated_region_part,
            )
            return (
                (max_false, None)
                if regional is None
                else regional._tighten_for_overlaps(max_false, sets)
            )
        of_parts = [part._max_false(sets) for part in self._parts]
        return _tightest_of_parts_and_union(
            of_parts,
            None
            if self._union_as_one_family is None
            else self._union_as_one_family._max_false(sets),
        )

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        """Bound the true nulls of every prefix of `order`, by the same means as `_max_false`."""
        if self._parts_as_caps_and_forest is not None:
            caps, forest = self._parts_as_caps_and_forest
            max_false = forest.prefix_max_false_with_nested_regions(caps, order)
            regional = self._calibrated_region_part
            return (
                (max_false, None)
                if regional is None
                else regional._tighten_prefixes_for_overlaps(max_false, order)
            )
        of_parts = [part._max_false_of_prefixes(order) for part in self._parts]
        return _tightest_of_parts_and_union(
            of_parts,
            None
            if self._union_as_one_family is None
            else self._union_as_one_family._max_false_of_prefixes(order),
        )

    @cached_property
    def _member_counters(self) -> tuple[RegionMemberCounter, ...]:
        return tuple(counter for part in self._parts for counter in part._member_counters)

    def _max_false_from_region_counts(
        self, evaluator: str, sets: FlatSets, by_prefix: bool = False
    ) -> Array:
        if evaluator == "v_tilde" and _can_list_regions(self):
            return super()._max_false_from_region_counts(evaluator, sets, by_prefix)
        # That is V̄ of the union. For Ṽ it is the best that can be done without the regions.
        return np.minimum(
            *(
                part._max_false_from_region_counts(evaluator, sets, by_prefix)
                for part in self._parts
            )
        )


def _tightest_of_parts_and_union(
    parts: list[MaxFalseAndTight], union: MaxFalseAndTight | None
) -> MaxFalseAndTight:
    """Return each set's least bound from two families and their union, and which are exact.

    Each input is a pair of bounds and a mask of the exact ones. `union` is None if the two
    families' regions could not be listed together. The separate bounds count too, because the
    union's solver may have run out of time.
    """
    least = np.minimum(parts[0][0], parts[1][0])
    if union is None:
        # Without the union, only a bound of 0 is known to be V*.
        return least, least == 0
    return np.minimum(least, union[0]), union[1]


def combined_guarantee(a: Guarantee, b: Guarantee) -> Guarantee:
    """Return the guarantee of two families taken together, at the sum of their levels α."""
    with_draws = a if a.n_permutations is not None else b
    return Guarantee(
        a.alpha + b.alpha,
        f"{a.method} at alpha = {a.alpha:g}, combined with {b.method} at alpha = {b.alpha:g}",
        _join_assumptions(a.assumption, b.assumption),
        with_draws.seed,
        with_draws.n_permutations,
        claim=a.claim,
    )


def _join_assumptions(first: str, second: str) -> str:
    """Join two assumptions in one sentence, or return the longer if it starts with the shorter."""
    shorter, longer = sorted([first, second], key=len)
    return longer if longer.startswith(shorter) else f"{first}; and {second}"


def _can_list_regions(family: ReferenceFamily) -> bool:
    """Return whether a family's regions can be listed: not so for a closed test with m > 20."""
    if isinstance(family, CombinedFamily):
        return all(map(_can_list_regions, family._parts))
    return not isinstance(family, ClosedTestingFamily) or family.m <= MAX_ENUMERATED


def _merge_matching_hypotheses(a: Hypotheses, b: Hypotheses) -> Hypotheses:
    """Merge the hypotheses of two families, or raise `InputError` if they are not the same."""
    if a is b:
        return a
    mismatch = None
    if a.n != b.n:
        mismatch = f"one has {a.n:,} hypotheses and the other {b.n:,}"
    elif (a.labels is None) != (b.labels is None):
        mismatch = "one has labels and the other has none"
    elif a.labels is not None and not a.labels.equals(b.labels):
        mismatch = "their labels differ, or come in another order"
    elif not np.array_equal(a.is_tested, b.is_tested):
        mismatch = "their missing p-values differ"
    elif a.geometry and b.geometry and not np.array_equal(a.geometry.voxels, b.geometry.voxels):
        mismatch = "their masks differ"
    if mismatch:
        raise InputError(f"combine needs families over the same hypotheses, but {mismatch}")
    only_in_b = {
        name: getattr(b, name)
        for name in ("pvalues", "effects", "geometry", "contrast")
        if getattr(a, name) is None
    }
    return replace(a, caveats=merge_caveats(a.caveats, b.caveats), **only_in_b)


def _refuse_reordered_pvalues(a: Array | None, b: Array | None) -> None:
    """Raise `InputError` if `a` and `b` hold the same p-values in different orders.

    Other differences are allowed, because the families may come from different tests.
    """
    if a is None or b is None or a.shape != b.shape:
        return
    are_close = partial(np.allclose, rtol=_SAME_PVALUE_TOLERANCE, atol=0, equal_nan=True)
    if not are_close(a, b) and are_close(np.sort(a), np.sort(b)):
        raise InputError(
            "combine needs families over the same hypotheses, but these have the same p-values in "
            "another order; build both from the same array, or from a labelled Series"
        )


def combine(
    a: ReferenceFamily, b: ReferenceFamily, *, time_limit: float = DEFAULT_SOLVER_SECONDS
) -> CombinedFamily:
    """The union of two families over the same hypotheses, at the sum of their levels.

    It is never worse than either, and often better than both. For a threshold family (R_k, ζ_k) and
    a forest F it is exact and quick: `V*(S) = min(V*_F(S), min_k (ζ_k + V*_F(S ∖ R_k)))`. With
    calibrated regions that overlap it is as quick, but may not be `tight`. Other pairs go to an
    integer program. The assumptions of both must hold.

    Parameters
    ----------
    a
        The first family. Rankings use its p-values.
    b
        The second family.
    time_limit
        The seconds that the integer program may take for each query.

    Returns
    -------
    CombinedFamily
        Its bounds are never worse than either part's.

    See Also
    --------
    regional : Makes the usual partner of a threshold family.

    Examples
    --------
    >>> import posthoc as ph
    >>> p = [0.001, 0.5, 0.012, 0.02]
    >>> both = ph.combine(ph.simes(p, 0.025), ph.regional(p, [[2, 3]], 0.025, zeta="holm"))
    >>> both.alpha, both.bound(range(4)).min_true
    (0.05, 3)
    """
    for family in (a, b):
        if not isinstance(family, ReferenceFamily):
            raise InputError(f"combine needs two families; got {type(family).__name__}")
    if a._guarantee.claim != b._guarantee.claim:
        raise InputError(
            "combine needs two families that certify the same: sides and sizes differ here"
        )
    if a.alpha + b.alpha >= 1:
        raise InputError(f"the levels add up to {a.alpha + b.alpha:g}, which guarantees nothing")
    _refuse_reordered_pvalues(a._hypotheses.pvalues, b._hypotheses.pvalues)
    return CombinedFamily(a, b, check_positive(time_limit, "time_limit"))
