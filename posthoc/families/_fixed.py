"""The base class of the families whose regions were fixed in advance."""

from __future__ import annotations

from posthoc._types import Array
from posthoc.families._base import ReferenceFamily
from posthoc.families._guarantee import Guarantee
from posthoc.hypotheses import Hypotheses, Packed, Regions

# The default seconds for one query's integer program: a judgement, of waiting against tightness.
DEFAULT_SOLVER_SECONDS = 10.0


class FixedRegionFamily(ReferenceFamily):
    """The base class of the families that list their regions and each one's limit on true nulls."""

    def __init__(
        self, hypotheses: Hypotheses, guarantee: Guarantee, regions: Regions, zetas: Array
    ) -> None:
        super().__init__(hypotheses, guarantee)
        self._regions = regions
        self._zetas = zetas

    @property
    def zetas(self) -> Array:
        """The cap on the true nulls of each region, in the order given."""
        return self._zetas.copy()

    def _regions_and_zetas(self) -> tuple[Regions, Array]:
        return self._regions, self._zetas

    def _pack(self) -> Packed:
        return {"kind": "regions"}, self._regions.pack() | {"zetas": self._zetas}
