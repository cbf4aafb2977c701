"""Families of nested regions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._base import MaxFalseAndTight, ReferenceFamily
from posthoc.families._counters import (
    NestedRegionMemberCounter,
    RegionMemberCounter,
    make_region_counter,
)
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import build_hierarchy_graph
from posthoc.hypotheses import (
    FlatSets,
    Hypotheses,
    Packed,
    Regions,
    SavedFileContents,
    check_saved_value,
)

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False)
class ThresholdsByLevel:
    """Lower bounds on the thresholds that a calibration would give at other levels α.

    `by_level` maps a level to its thresholds, which are kept only at the `ranks` k, counted from 1.
    """

    ranks: Array
    by_level: dict[float, Array]

    def max_with_stored_thresholds(self, alpha: float, thresholds: Array) -> Array:
        """Return the maximum, by rank, of `thresholds` and those stored for levels up to `alpha`.

        A stored threshold is also valid at higher levels and higher ranks.
        """
        # Each stored threshold serves its own rank and those before the next stored one.
        run_lengths = np.diff(self.ranks, append=len(thresholds) + 1)
        for stored in (stored for level, stored in self.by_level.items() if level <= alpha):
            thresholds = np.maximum(thresholds, np.repeat(stored, run_lengths))
        return thresholds


class ThresholdFamily(ReferenceFamily):
    """Nested regions, usually R_k = {p ≤ t_k} with ζ_k = k − 1.

    V*(S) = min(|S|, min_k (ζ_k + |S ∖ R_k|)), found in O(|S|) however many hypotheses there are.
    """

    def __init__(
        self,
        hypotheses: Hypotheses,
        guarantee: Guarantee,
        caps: Array,
        zetas: Array,
        source: Array | Regions,
    ) -> None:
        """Keep each hypothesis's least ζ, in `caps`, and each region's ζ, in `zetas`.

        `source` is what the regions came from: thresholds on p, or fixed regions.
        """
        super().__init__(hypotheses, guarantee)
        self._caps = caps
        self._zetas = zetas
        self._thresholds_or_regions = source
        self._thresholds_by_level: ThresholdsByLevel | None = None

    def _family_at_level(self, alpha: float) -> ReferenceFamily | None:
        """Return the family at level `alpha`, from the stored thresholds if it was calibrated."""
        if self._thresholds_by_level is None or isinstance(self._thresholds_or_regions, Regions):
            return super()._family_at_level(alpha)
        # The family's own thresholds hold at any higher level. At a lower one, start from zeros.
        start = self._thresholds_or_regions * (self.alpha <= alpha)
        thresholds = self._thresholds_by_level.max_with_stored_thresholds(alpha, start)
        guarantee = replace(self._guarantee, alpha=alpha, lambda_=None)
        return threshold_family(self._hypotheses, guarantee, thresholds, strict=True)

    @property
    def thresholds(self) -> Array | None:
        """The thresholds t_k, or None if the regions were fixed in advance."""
        return (
            None
            if isinstance(self._thresholds_or_regions, Regions)
            else self._thresholds_or_regions.copy()
        )

    @property
    def lambda_(self) -> float | None:
        """The calibrated λ, or None if the family was not calibrated."""
        return self._guarantee.lambda_

    @property
    def zetas(self) -> Array:
        """The cap on the true nulls of each region."""
        return self._zetas.copy()

    def to_networkx(self) -> networkx.DiGraph:
        """The distinct regions as a chain; see `ForestFamily.to_networkx`.

        Returns
        -------
        networkx.DiGraph
            An edge leads from each region to the next smaller one.

        Examples
        --------
        >>> import posthoc as ph
        >>> graph = ph.simes([0.001, 0.02, 0.021, 0.7]).to_networkx()
        >>> list(graph.edges)
        [(1, 0)]
        >>> graph.nodes[1]
        {'zeta': 1, 'size': 3, 'members': [1, 2]}
        """
        return build_hierarchy_graph(self._hypotheses, *self._regions_and_zetas())

    def _pack(self) -> Packed:
        if isinstance(self._thresholds_or_regions, Regions):
            return {"kind": "regions"}, self._thresholds_or_regions.pack() | {"zetas": self._zetas}
        members = {
            "thresholds": self._thresholds_or_regions,
            "caps": self._caps,
            "zetas": self._zetas,
        }
        return {"kind": "threshold"}, members

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: SavedFileContents, time_limit: float
    ) -> ReferenceFamily:
        """Rebuild a family of thresholds from the arrays of a saved file."""
        zetas = members.read_array("zetas", np.int64, (None,))
        caps = members.read_array("caps", np.int32, (hypotheses.n,))
        check_saved_value((zetas >= 0).all() and (caps >= 0).all(), "the caps")
        thresholds = members.read_array("thresholds", np.float64, zetas.shape)
        return ThresholdFamily(hypotheses, guarantee, caps, zetas, thresholds)

    def _max_false(self, sets: FlatSets) -> MaxFalseAndTight:
        return kernels.nested.max_false(self._caps.take(sets.members), sets.offsets), None

    def _max_false_of_prefixes(self, order: Array) -> MaxFalseAndTight:
        return kernels.nested.max_false_of_prefixes(self._caps.take(order)), None

    def _max_false_of_smallest_pvalues(self) -> MaxFalseAndTight:
        if isinstance(self._thresholds_or_regions, Regions):
            return super()._max_false_of_smallest_pvalues()
        return kernels.nested.max_false_of_prefixes(
            np.sort(self._caps)[: self.m]
        ), None  # caps rise with p

    @cached_property
    def _member_counters(self) -> tuple[RegionMemberCounter, ...]:
        if isinstance(self._thresholds_or_regions, Regions):
            return (
                make_region_counter(self._thresholds_or_regions, self._zetas, self._hypotheses.n),
            )
        return (self._make_threshold_counter(),)

    def _make_threshold_counter(self, start: int | None = None) -> NestedRegionMemberCounter:
        """Return an object that counts a set's members under each threshold.

        `start` is the position of this family's first hypothesis, if it is one contrast of several.
        """
        return NestedRegionMemberCounter(
            self._caps, int(self._zetas[0]), int(self._zetas[-1]), start
        )

    def _max_false_from_region_counts(
        self, evaluator: str, sets: FlatSets, by_prefix: bool = False
    ) -> Array:
        if evaluator == "v_bar":  # which is V* for nested regions, however deep they are
            return (
                self._max_false_of_prefixes(sets.members) if by_prefix else self._max_false(sets)
            )[0]
        return super()._max_false_from_region_counts(evaluator, sets, by_prefix)

    def _regions_and_zetas(self) -> tuple[Regions, Array]:
        if isinstance(self._thresholds_or_regions, Regions):
            return self._thresholds_or_regions, self._zetas
        # Caps rise with p, so each region is a prefix of the ranking.
        order = self._hypotheses.ranking
        stop = np.searchsorted(self._caps[order], self._zetas, side="right")
        return Regions(order, np.zeros_like(stop), stop), self._zetas


def threshold_family(
    hypotheses: Hypotheses,
    guarantee: Guarantee,
    thresholds: Array,
    *,
    strict: bool = False,
    first_zeta: int = 0,
) -> ThresholdFamily:
    """Build the family of the regions {p <= t_k}, or {p < t_k} if `strict`.

    The first region holds at most `first_zeta` true nulls, and each next region one more.
    """
    limits = np.nextafter(thresholds, -1) if strict else thresholds
    caps = kernels.nested.least_zetas_from_thresholds(hypotheses.p, limits, first_zeta)
    zetas = np.arange(first_zeta, first_zeta + len(thresholds))
    return ThresholdFamily(hypotheses, guarantee, caps, zetas, thresholds)
