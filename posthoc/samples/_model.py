"""How the samples are laid out, as the tests and the checks on samples both see it."""

from dataclasses import dataclass

import numpy as np

from posthoc._types import Array
from posthoc.hypotheses import layout_of


@dataclass(frozen=True, eq=False)
class Model:
    """A linear model as orthonormal vectors over the samples, the tested ones first.

    The constant of each block is left out: the data are centred within the blocks instead.
    """

    basis: Array
    n_tested: int
    effect_weights: Array | None
    row_codes: Array  # equal for samples with equal rows in the design
    blocks: Array  # the block of each sample, numbered from 0
    groups: Array | None = None  # equal for samples that are equal in the tested columns
    has_constant: bool = True  # False where the mean itself is tested, and is in the basis
    swaps_subjects: bool = False  # draws must swap whole blocks, and not permute within them
    is_slope: bool = False  # a number of over two values is tested, so `groups` are only its ties

    @property
    def df(self) -> int:
        constants = int(self.blocks.max()) + 1 if self.has_constant else 0
        return self.basis.shape[1] - len(self.basis) - constants

    @property
    def has_covariates(self) -> bool:
        return len(self.basis) > self.n_tested

    @property
    def layout(self) -> str:
        """As `layout_of` names it."""
        if not self.has_constant:
            return layout_of([len(self.blocks)], self.df)
        return layout_of(self.group_sizes, self.df)

    @property
    def group_sizes(self) -> list[int]:
        """Of the groups that are compared. A number has none."""
        sizes = [] if self.groups is None or self.is_slope else np.bincount(self.groups).tolist()
        return sizes if 2 * len(sizes) <= len(self.blocks) + 1 else []

    @property
    def has_subjects(self) -> bool:
        """Whether each block gives one value of the contrast, as a pair does."""
        return self.swaps_subjects or bool(
            self.blocks.any() and np.bincount(self.blocks).max() <= 2
        )

    @property
    def nuisance(self) -> Array:
        """Orthonormal rows for what is not tested: each block's constant, and the covariates."""
        blocks = np.arange(self.blocks.max() + 1 if self.has_constant else 0)
        members = self.blocks == blocks[:, None]
        constants = members / np.sqrt(members.sum(axis=1, keepdims=True))
        return np.vstack([constants, self.basis[self.n_tested :]])

    @property
    def columns(self) -> Array:
        """Orthonormal rows for the whole model, the tested ones last."""
        return np.vstack([self.nuisance, self.basis[: self.n_tested]])

    @property
    def leverage(self) -> Array:
        of_constants = 1 / np.bincount(self.blocks)[self.blocks] if self.has_constant else 0
        return (self.basis**2).sum(axis=0) + of_constants

    def residuals(self, values: Array) -> Array:
        """Of each row of `values`."""
        values = centred_in_blocks(values, self.blocks) if self.has_constant else values
        return values - values @ self.basis.T @ self.basis


def centred_in_blocks(rows: Array, blocks: Array) -> Array:
    """Each row less its mean in each block."""
    sizes = np.bincount(blocks)
    sums = np.add.reduceat(rows[:, np.argsort(blocks)], np.cumsum(sizes) - sizes, axis=1)
    return rows - (sums / sizes)[:, blocks]


def row_space(rows: Array) -> Array:
    """Orthonormal rows with the span of these, which are at most of length 1."""
    if len(rows) == 0:
        return rows
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[sizes > 1e-8]


def group_model(in_first: Array, blocks: Array) -> Model:
    """Two groups and the blocks, for their residuals."""
    basis = row_space(centred_in_blocks(in_first[None] / np.sqrt(len(blocks)), blocks))
    return Model(basis, len(basis), None, in_first.astype(int), blocks, in_first.astype(int))


def mean_model(n: int, covariates: Array | None = None) -> Model:
    """One group, whose mean is tested. `covariates` are orthonormal, centred rows."""
    zeros, rows = np.zeros(n, np.int64), np.full((1, n), n**-0.5)
    rows = rows if covariates is None else np.vstack([rows, covariates])
    return Model(rows, 1, np.full(n, 1 / n), zeros, zeros, has_constant=False)
