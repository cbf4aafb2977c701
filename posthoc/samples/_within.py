"""What the blocks of a model leave of the values, in time linear in the number of blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posthoc import kernels
from posthoc._types import Array


@dataclass(frozen=True, eq=False)
class Within:
    """A projection that acts on each block alone. Without `blocks` it leaves the values as they
    are.

    It centres them in each block, or with `contrasts` keeps only each subject's own contrasts. Row
    j of those holds the j-th orthonormal contrast of every subject, or 0s if a subject has fewer.

    `roots` are the square roots of the weights, 0 at a gap: one row, or one for each row of values.
    With `contrasts`, they must be equal within a subject.
    """

    blocks: Array | None = None
    contrasts: Array | None = None

    @classmethod
    def of_blocks(cls, blocks: Array) -> "Within":
        """Return the projection that centres the values within these blocks.

        Pairs are represented by their differences, which makes gaps and weights simple.
        """
        sizes = np.bincount(blocks)
        if sizes.max() > 2:
            return cls(blocks)
        signs = np.full(len(blocks), -1.0)
        signs[np.unique(blocks, return_index=True)[1]] = 1
        return cls(blocks, (signs * (sizes[blocks] == 2) / np.sqrt(2))[None])

    @property
    def centres(self) -> bool:
        return self.blocks is not None and self.contrasts is None

    def keep(self, values: Array, roots: Array | None = None) -> None:
        """Remove the block effects from `values` (rows × samples) in place.

        The values must already be multiplied by `roots`.
        """
        if self.blocks is None:
            return
        project = kernels.projections.project_in_blocks
        if self.contrasts is None:
            vectors = np.ones(len(self.blocks)) if roots is None else roots
            project(values, np.atleast_2d(vectors), self.blocks, values, -1.0)
            return
        kept = np.zeros_like(values)
        for own in self.contrasts:
            project(values, own[None], self.blocks, kept, 1.0)
        values[:] = kept

    def part(self, values: Array, roots: Array | None = None) -> Array:
        """Return a copy of `values` with the block effects removed, as by `keep`."""
        values = np.array(values, float, order="C")
        self.keep(values, roots)
        return values

    def freedom(self, roots: Array) -> Array:
        """Return the projection's diagonal, which sums to the degrees of freedom that are left."""
        if self.contrasts is not None:
            return (roots > 0) * self._reach
        if self.blocks is None:
            return 1.0 * (roots > 0)
        totals = self.sums(roots**2)[..., self.blocks]
        return (roots > 0) - np.divide(
            roots**2, totals, out=np.zeros(roots.shape), where=totals > 0
        )

    def present(self, values: Array) -> Array:
        """Return a mask of the usable values. A gap in a subject's contrast drops the subject."""
        is_gap = np.isnan(values)
        if self.contrasts is None or not is_gap.any():
            return ~is_gap
        return ~is_gap & (self.sums(1.0 * (is_gap & (self._reach > 0))) == 0)[:, self.blocks]

    def by_subject(self, variances: Array) -> Array:
        """Return the samples' variances, averaged within subjects if there are `contrasts`."""
        if self.contrasts is None:
            return variances
        totals, reach = self.sums(variances * self._reach), self.sums(self._reach)
        means = np.divide(totals, reach, out=np.full(len(reach), variances.mean()), where=reach > 0)
        return means[self.blocks]

    def sums(self, values: Array) -> Array:
        """Sum `values` over the samples of each block, along the last axis."""
        order, starts = self._block_order_and_starts
        return np.add.reduceat(values[..., order], starts, axis=-1)

    @cached_property
    def members(self) -> list[Array]:
        """The samples of each block."""
        order, starts = self._block_order_and_starts
        return np.split(order, starts[1:])

    @cached_property
    def _block_order_and_starts(self) -> tuple[Array, Array]:
        assert self.blocks is not None
        sizes = np.bincount(self.blocks)
        return np.argsort(self.blocks, kind="stable"), np.cumsum(sizes) - sizes

    @cached_property
    def _reach(self) -> Array:
        assert self.contrasts is not None
        return (self.contrasts**2).sum(axis=0)
