"""Removing block effects from values, in time linear in the number of blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posthoc import kernels
from posthoc._types import Array


@dataclass(frozen=True, eq=False)
class BlockEffectRemover:
    """A projection that removes block effects. Without `blocks`, it changes nothing.

    It subtracts each block's mean. If `contrasts` is given, the blocks are subjects, and it keeps
    only the part of the values that lies in each subject's contrasts. Row j of `contrasts` holds
    the j-th orthonormal contrast of every subject, with zeros for a subject that has fewer.

    In the methods, `roots` are the square roots of the samples' weights, with 0 for a missing
    value. They are one row, or a row for each row of values. With `contrasts`, they must be equal
    within a subject.
    """

    blocks: Array | None = None
    contrasts: Array | None = None

    @classmethod
    def from_blocks(cls, blocks: Array) -> "BlockEffectRemover":
        """Return the projection that centres the values within these blocks.

        Pairs are represented by their differences, which makes gaps and weights simple.
        """
        sizes = np.bincount(blocks)
        if sizes.max() > 2:
            return cls(blocks)
        # A pair's contrast is (1, −1)/√2, and a sample without a partner gets 0.
        signs = np.full(len(blocks), -1.0)
        signs[np.unique(blocks, return_index=True)[1]] = 1
        return cls(blocks, (signs * (sizes[blocks] == 2) / np.sqrt(2))[None])

    @property
    def subtracts_block_means(self) -> bool:
        """Whether there are blocks, and they are handled by centring and not by `contrasts`."""
        return self.blocks is not None and self.contrasts is None

    def remove_block_effects_in_place(self, values: Array, roots: Array | None = None) -> None:
        """Remove the block effects from `values` (rows × samples) in place.

        The values must already be multiplied by `roots`, the square roots of the weights.
        """
        if self.blocks is None:
            return
        project = kernels.projections.add_scaled_block_projections
        if self.contrasts is None:
            vectors = np.ones(len(self.blocks)) if roots is None else roots
            # The factor −1 subtracts each block's weighted mean from the values themselves.
            project(values, np.atleast_2d(vectors), self.blocks, values, -1.0)
            return
        # Add up the projections on each subject's first contrast, second contrast, and so on.
        kept = np.zeros_like(values)
        for contrast in self.contrasts:
            project(values, contrast[None], self.blocks, kept, 1.0)
        values[:] = kept

    def without_block_effects(self, values: Array, roots: Array | None = None) -> Array:
        """Return a copy of `values` (rows × samples) with the block effects removed.

        The values must already be multiplied by `roots`, the square roots of the weights.
        """
        values = np.array(values, float, order="C")
        self.remove_block_effects_in_place(values, roots)
        return values

    def residual_df_by_sample(self, roots: Array) -> Array:
        """Return each sample's share of the degrees of freedom left after removing block effects.

        That is the projection's diagonal. `roots` has √weight, or 0 for a missing value.
        """
        if self.contrasts is not None:
            return (roots > 0) * self._contrast_leverage
        if self.blocks is None:
            return 1.0 * (roots > 0)
        # A sample's leverage on its block's mean is its share of the block's weight.
        totals = self.sum_by_block(roots**2)[..., self.blocks]
        return (roots > 0) - np.divide(
            roots**2, totals, out=np.zeros(roots.shape), where=totals > 0
        )

    def mask_usable_values(self, values: Array) -> Array:
        """Return a mask of the entries of `values` (rows × samples) that can enter a fit.

        NaN cannot. With `contrasts`, a NaN in a subject's contrast rules out all of that subject's
        values in the row.
        """
        is_gap = np.isnan(values)
        if self.contrasts is None or not is_gap.any():
            return ~is_gap
        return (
            ~is_gap
            & (self.sum_by_block(1.0 * (is_gap & (self._contrast_leverage > 0))) == 0)[
                :, self.blocks
            ]
        )

    def average_within_subjects(self, variances: Array) -> Array:
        """Return the samples' variances, averaged within subjects if there are `contrasts`."""
        if self.contrasts is None:
            return variances
        totals, subject_df = (
            self.sum_by_block(variances * self._contrast_leverage),
            self.sum_by_block(self._contrast_leverage),
        )
        means = np.divide(
            totals, subject_df, out=np.full(len(subject_df), variances.mean()), where=subject_df > 0
        )
        return means[self.blocks]

    def sum_by_block(self, values: Array) -> Array:
        """Sum `values` over the samples of each block, along the last axis."""
        order, starts = self._block_order_and_starts
        return np.add.reduceat(values[..., order], starts, axis=-1)

    @cached_property
    def samples_by_block(self) -> list[Array]:
        """The positions of the samples in each block."""
        order, starts = self._block_order_and_starts
        return np.split(order, starts[1:])

    @cached_property
    def _block_order_and_starts(self) -> tuple[Array, Array]:
        """The samples' positions sorted by block, and the index at which each block starts."""
        assert self.blocks is not None
        sizes = np.bincount(self.blocks)
        return np.argsort(self.blocks, kind="stable"), np.cumsum(sizes) - sizes

    @cached_property
    def _contrast_leverage(self) -> Array:
        """Each sample's squared length in the contrasts, which is 0 if it enters none."""
        assert self.contrasts is not None
        return (self.contrasts**2).sum(axis=0)
