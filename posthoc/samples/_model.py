"""The linear model of the samples, which the tests and the checks on samples share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posthoc._types import Array
from posthoc.hypotheses import classify_group_layout
from posthoc.samples._within import BlockEffectRemover

# With fewer subjects, an arm's own spread decides the error rate.
_MIN_SUBJECTS_OF_LARGE_ARM = 5


@dataclass(frozen=True, eq=False)
class Model:
    """A linear model of the samples, stored as an orthonormal basis of its design.

    The first `n_tested` rows of `basis` span the tested terms, and the rest the covariates. The
    blocks' intercepts are not in the basis: the data are centred within the blocks instead.
    """

    basis: Array  # vectors × samples
    n_tested: int
    effect_weights: Array | None  # a row's effect is its values times these
    design_row_codes: Array  # equal for samples with equal rows in the design
    blocks: Array  # the block of each sample, numbered from 0
    groups: Array | None = None  # equal for samples that are equal in the tested columns
    has_constant: bool = True  # False where the mean itself is tested, and is in the basis
    swaps_subjects: bool = False  # draws must swap whole blocks, and not permute within them
    is_slope: bool = False  # a number of over two values is tested, so `groups` are only its ties
    contrasts: Array | None = (
        None  # of each subject, if the error is theirs alone: see `BlockEffectRemover`
    )
    arm_sizes: tuple[int, ...] = ()  # in subjects, where a contrast within them differs by arm
    sphericity: float = 1  # Greenhouse and Geisser's ε, by which an F test's degrees are scaled

    @cached_property
    def block_projection(self) -> BlockEffectRemover:
        """The projection that removes block effects.

        Without blocks it changes nothing, since the intercept is then a row of `nuisance`.
        """
        if not (self.has_constant and self.blocks.any()):
            return BlockEffectRemover()
        if self.contrasts is None:
            return BlockEffectRemover.from_blocks(self.blocks)
        return BlockEffectRemover(self.blocks, self.contrasts)

    @cached_property
    def df(self) -> int:
        """The residual degrees of freedom."""
        df_within_blocks = self.block_projection.residual_df_by_sample(
            np.ones(len(self.blocks))
        ).sum()
        return round(df_within_blocks) - len(self.nuisance_basis) - self.n_tested

    @property
    def has_covariates(self) -> bool:
        return len(self.basis) > self.n_tested

    @property
    def design_kind(self) -> str:
        """The name of the kind of design, such as "similar groups", for looking up error rates."""
        if not self.has_constant:
            return classify_group_layout([len(self.blocks)], self.df)
        if self.arm_sizes and 2 <= min(self.arm_sizes) < min(
            max(self.arm_sizes), _MIN_SUBJECTS_OF_LARGE_ARM
        ):
            return classify_group_layout([min(self.arm_sizes), max(self.arm_sizes)], self.df)
        return classify_group_layout(self.group_sizes, self.df)

    @property
    def group_sizes(self) -> list[int]:
        """The sizes of the compared groups.

        The list is empty for a slope, and if there are more than (n + 1)/2 groups of n samples.
        """
        sizes = [] if self.groups is None or self.is_slope else np.bincount(self.groups).tolist()
        return sizes if 2 * len(sizes) <= len(self.blocks) + 1 else []

    @property
    def blocks_are_subjects(self) -> bool:
        """Whether the blocks are the independent units, as pairs and repeated measures are."""
        return self.swaps_subjects or bool(
            self.blocks.any() and np.bincount(self.blocks).max() <= 2
        )

    @property
    def nuisance_basis(self) -> Array:
        """Orthonormal rows for the covariates, and for the constant if there are no blocks."""
        n, covariates = len(self.blocks), self.basis[self.n_tested :]
        if not self.has_constant or self.blocks.any():
            return covariates
        return np.vstack([np.full(n, n**-0.5), covariates])

    @property
    def full_basis(self) -> Array:
        """Return the model's basis vectors, one in each row: nuisance first, then tested."""
        return np.vstack([self.nuisance_basis, self.basis[: self.n_tested]])

    @property
    def leverage(self) -> Array:
        """Each sample's leverage, which is the diagonal of the hat matrix, blocks included."""
        return (
            1
            - self.block_projection.residual_df_by_sample(np.ones(len(self.blocks)))
            + (self.full_basis**2).sum(axis=0)
        )

    def remove_block_effects(self, values: Array) -> Array:
        """Return `values` (rows × samples) without the effects of the blocks.

        The block means are subtracted, unless the model has no constant. A model with `contrasts`
        keeps only the part of the values that lies in those within-subject contrasts.
        """
        if self.contrasts is not None:
            return self.block_projection.without_block_effects(values)
        return subtract_block_means(values, self.blocks) if self.has_constant else values

    def residuals(self, values: Array) -> Array:
        """Return the residuals of each row of `values` (rows × samples) under the full model."""
        values = self.remove_block_effects(values)
        return values - values @ self.basis.T @ self.basis


def subtract_block_means(rows: Array, blocks: Array) -> Array:
    """Return `rows` (rows × samples) with each row's mean in each block subtracted."""
    sizes = np.bincount(blocks)
    sums = np.add.reduceat(rows[:, np.argsort(blocks)], np.cumsum(sizes) - sizes, axis=1)
    return rows - (sums / sizes)[:, blocks]


def orthonormal_row_basis(rows: Array) -> Array:
    """Return orthonormal rows that span the same space as `rows`.

    No row may be longer than 1, since the tolerance for the rank is absolute.
    """
    if len(rows) == 0:
        return rows
    _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[singular_values > 1e-8]


def two_group_model(in_first: Array, blocks: Array) -> Model:
    """Return the `Model` that compares two groups within blocks, for the checks on the samples.

    `in_first` is a mask of the first group's samples. The model has no `effect_weights`.
    """
    basis = orthonormal_row_basis(
        subtract_block_means(in_first[None] / np.sqrt(len(blocks)), blocks)
    )
    return Model(basis, len(basis), None, in_first.astype(int), blocks, in_first.astype(int))


def one_sample_model(n: int, covariates: Array | None = None) -> Model:
    """Return the model that tests one group's mean. `covariates` are orthonormal, centred rows."""
    zeros, rows = np.zeros(n, np.int64), np.full((1, n), n**-0.5)
    rows = rows if covariates is None else np.vstack([rows, covariates])
    return Model(rows, 1, np.full(n, 1 / n), zeros, zeros, has_constant=False)
