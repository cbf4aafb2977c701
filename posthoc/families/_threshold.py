"""Families of nested regions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from posthoc import kernels
from posthoc._types import Array
from posthoc.families._base import Answers, ReferenceFamily
from posthoc.families._counters import Counter, ThresholdCounter, counter_of
from posthoc.families._guarantee import Guarantee
from posthoc.families._nesting import hierarchy
from posthoc.hypotheses import Hypotheses, Members, Packed, Regions, Sets, check

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False)
class ThresholdsByLevel:
    """A calibration's thresholds at some `ranks`, by level. They never exceed the true ones."""

    ranks: Array
    by_level: dict[float, Array]

    def at(self, alpha: float, thresholds: Array) -> Array:
        """Return `thresholds`, raised to the stored ones of levels up to `alpha` where possible.

        A threshold is also valid at higher levels and higher ranks.
        """
        runs = np.diff(self.ranks, append=len(thresholds) + 1)
        for known in (known for level, known in self.by_level.items() if level <= alpha):
            thresholds = np.maximum(thresholds, np.repeat(known, runs))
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
        """`source` is what the regions came from: thresholds on p, or fixed regions."""
        super().__init__(hypotheses, guarantee)
        self._caps = caps
        self._zetas = zetas
        self._source = source
        self._other_levels: ThresholdsByLevel | None = None

    def _at_level(self, alpha: float) -> ReferenceFamily | None:
        if self._other_levels is None or isinstance(self._source, Regions):
            return super()._at_level(alpha)
        thresholds = self._other_levels.at(alpha, self._source * (self.alpha <= alpha))
        made = replace(self._guarantee, alpha=alpha, lambda_=None)
        return threshold_family(self._hypotheses, made, thresholds, strict=True)

    @property
    def thresholds(self) -> Array | None:
        """The thresholds t_k, or None if the regions were fixed in advance."""
        return None if isinstance(self._source, Regions) else self._source.copy()

    @property
    def lambda_(self) -> float | None:
        """The calibrated λ, or None if the family was not calibrated."""
        return self._guarantee.lambda_

    @property
    def zetas(self) -> Array:
        """The cap on the true nulls of each region."""
        return self._zetas.copy()

    def to_networkx(self) -> networkx.DiGraph:
        """The distinct regions as a chain; see `ForestFamily.to_networkx`."""
        return hierarchy(self._hypotheses, *self._constraints())

    def _pack(self) -> Packed:
        if isinstance(self._source, Regions):
            return {"kind": "regions"}, self._source.pack() | {"zetas": self._zetas}
        members = {"thresholds": self._source, "caps": self._caps, "zetas": self._zetas}
        return {"kind": "threshold"}, members

    @staticmethod
    def _unpack(
        hypotheses: Hypotheses, guarantee: Guarantee, members: Members, time_limit: float
    ) -> ReferenceFamily:
        zetas = members.array("zetas", np.int64, (None,))
        caps = members.array("caps", np.int32, (hypotheses.n,))
        check((zetas >= 0).all() and (caps >= 0).all(), "the caps")
        thresholds = members.array("thresholds", np.float64, zetas.shape)
        return ThresholdFamily(hypotheses, guarantee, caps, zetas, thresholds)

    def _max_false(self, sets: Sets) -> Answers:
        return kernels.nested.max_false(self._caps.take(sets.members), sets.offsets), None

    def _curve(self, order: Array) -> Answers:
        return kernels.nested.curve(self._caps.take(order)), None

    def _ranked_curve(self) -> Answers:
        if isinstance(self._source, Regions):
            return super()._ranked_curve()
        return kernels.nested.curve(np.sort(self._caps)[: self.m]), None  # caps rise with p

    @cached_property
    def _counters(self) -> tuple[Counter, ...]:
        if isinstance(self._source, Regions):
            return (counter_of(self._source, self._zetas, self._hypotheses.n),)
        return (self._counter(),)

    def _counter(self, start: int | None = None) -> ThresholdCounter:
        """Return the counter of a family of thresholds, whose hypotheses begin at `start`."""
        return ThresholdCounter(self._caps, int(self._zetas[0]), int(self._zetas[-1]), start)

    def _by_counts(self, evaluator: str, sets: Sets, prefixes: bool = False) -> Array:
        if evaluator == "v_bar":  # which is V* for nested regions, however deep they are
            return (self._curve(sets.members) if prefixes else self._max_false(sets))[0]
        return super()._by_counts(evaluator, sets, prefixes)

    def _constraints(self) -> tuple[Regions, Array]:
        if isinstance(self._source, Regions):
            return self._source, self._zetas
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
    """Build the family {p <= t_k}, or {p < t_k} if `strict`, with ζ rising from `first_zeta`."""
    limits = np.nextafter(thresholds, -1) if strict else thresholds
    caps = kernels.nested.caps_from_thresholds(hypotheses.p, limits, first_zeta)
    zetas = np.arange(first_zeta, first_zeta + len(thresholds))
    return ThresholdFamily(hypotheses, guarantee, caps, zetas, thresholds)
