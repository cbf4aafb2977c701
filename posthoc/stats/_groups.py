"""The groups of transformations of the samples that leave the null distribution unchanged."""

import itertools
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from posthoc._checks import as_floats
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.samples import BlockEffectRemover


class TransformationGroup(Protocol):
    """A set of transformations of the samples, such as permutations or sign flips.

    A list of them is an array of draws × samples, whose first row is always the identity.
    """

    def size(self) -> int:
        """Return the number of distinct transformations."""

    def identity(self) -> Array:
        """Return the transformation that changes nothing, as 1 × samples."""

    def enumerate_all(self) -> Array:
        """Return every distinct transformation once."""

    def identity_and_random_draws(self, rng: np.random.Generator, size: int) -> Array:
        """Return the identity, followed by `size` − 1 random transformations."""

    def check_user_draws(self, user_draws: ArrayLike) -> Array:
        """Return the user's draws as integers. Raise `InputError` unless they are of this group."""

    def count_ties_with_identity(self, draws: Array) -> int:
        """Count the draws that, like the identity, give the observed p-values on any data."""

    def mask_hypotheses_made_constant(self, values: Array) -> Array:
        """Return a mask of the rows that some draw makes constant within each group of samples.

        `values` is hypotheses × samples. Such a row has no residual variance under that draw.
        Bootstrap draws and sign flips of blocks do not look for any.
        """


def _as_draw_matrix(user_draws: ArrayLike, n: int) -> Array:
    """Return the user's draws as floats. Raise `InputError` unless they are draws × `n`."""
    rows = as_floats(user_draws, "permutations")
    if rows.ndim != 2 or rows.shape[1] != n or len(rows) == 0:
        raise InputError(
            f"permutations needs one row for each draw and {n} columns, one for each sample; "
            f"got shape {rows.shape}"
        )
    return rows


def _refuse_bad_draws(is_bad: Array, fault: str) -> None:
    """Raise `InputError` if the mask `is_bad` marks any of the user's draws.

    The message names the first marked draw, and `fault` says what is wrong with it.
    """
    if is_bad.any():
        raise InputError(f"row {np.argmax(is_bad)} of permutations {fault}")


@dataclass(frozen=True, eq=False)
class SignFlips:
    """The group of all sign flips of `n` samples.

    `two_sided` says that the test is two-sided, so that flipping every sign changes no p-value.
    """

    n: int
    two_sided: bool

    def size(self) -> int:
        return 2**self.n

    def identity(self) -> Array:
        return np.ones((1, self.n), np.int8)

    def enumerate_all(self) -> Array:
        return np.array(list(itertools.product((1, -1), repeat=self.n)), np.int8)

    def identity_and_random_draws(self, rng: np.random.Generator, size: int) -> Array:
        signs = 1 - 2 * rng.integers(2, size=(size - 1, self.n), dtype=np.int8)
        return np.concatenate([self.identity(), signs])

    def check_user_draws(self, user_draws: ArrayLike) -> Array:
        rows = _as_draw_matrix(user_draws, self.n)
        _refuse_bad_draws((np.abs(rows) != 1).any(axis=1), "must hold signs, 1 or -1")
        _refuse_bad_draws((rows[:1] != 1).any(axis=1), "must be the identity: all 1")
        return rows.astype(np.int8)

    def count_ties_with_identity(self, draws: Array) -> int:
        sums = draws.sum(axis=1)
        return int(((np.abs(sums) if self.two_sided else sums) == self.n).sum())

    def mask_hypotheses_made_constant(self, values: Array) -> Array:
        return np.ptp(np.abs(values), axis=1) == 0


@dataclass(frozen=True, eq=False)
class Relabellings:
    """The permutations of the samples' labels within blocks.

    A draw π gives sample i the label of sample π[i]. Samples with equal `label_codes` have equal
    labels, so only distinct arrangements are enumerated. `is_swap_symmetric` says that swapping the
    codes 0 and 1 gives the same p-values.
    """

    label_codes: Array
    blocks: Array
    is_swap_symmetric: bool = False

    def _samples_by_block(self) -> list[Array]:
        return BlockEffectRemover(self.blocks).samples_by_block

    def size(self) -> int:
        # The product, over the blocks, of the multinomial coefficient of their labels.
        size = 1
        for samples in self._samples_by_block():
            n_unassigned = len(samples)
            for count in np.unique(self.label_codes[samples], return_counts=True)[1].tolist():
                size, n_unassigned = size * math.comb(n_unassigned, count), n_unassigned - count
        return size

    def identity(self) -> Array:
        return np.arange(len(self.label_codes), dtype=np.int32)[None]

    def enumerate_all(self) -> Array:
        rows = self.identity()
        for samples in self._samples_by_block():
            arrangements = np.array(list(self._permutations_with_distinct_labellings(samples)))
            # Cross the arrangements of the earlier blocks with those of this one.
            rows = np.repeat(rows, len(arrangements), axis=0)
            rows[:, samples] = np.tile(arrangements, (len(rows) // len(arrangements), 1))
        # Put the identity first, in place of the row that gives the observed labels.
        is_rearranged = (self.label_codes[rows] != self.label_codes).any(axis=1)
        return np.concatenate([self.identity(), rows[is_rearranged]])

    def _permutations_with_distinct_labellings(self, samples: Array) -> Iterator[Array]:
        """Yield one permutation of `samples` for each distinct arrangement of their labels."""
        codes = self.label_codes[samples]
        samples_by_label = [samples[codes == code] for code in np.unique(codes)]
        # A depth-first search that places one label at a time. Free positions hold -1.
        pending = [(np.full(len(samples), -1), 0)]
        while pending:
            row, n_labels_placed = pending.pop()
            if n_labels_placed == len(samples_by_label):
                yield row
                continue
            for positions in itertools.combinations(
                np.flatnonzero(row < 0), len(samples_by_label[n_labels_placed])
            ):
                filled = row.copy()
                filled[list(positions)] = samples_by_label[n_labels_placed]
                pending.append((filled, n_labels_placed + 1))

    def identity_and_random_draws(self, rng: np.random.Generator, size: int) -> Array:
        rows = np.repeat(self.identity(), size, axis=0)
        for samples in self._samples_by_block():
            rows[1:, samples] = rng.permuted(rows[1:, samples], axis=1)
        return rows

    def check_user_draws(self, user_draws: ArrayLike) -> Array:
        n = len(self.label_codes)
        rows = _as_draw_matrix(user_draws, n)
        _refuse_bad_draws(
            (np.sort(rows, axis=1) != self.identity()).any(axis=1),
            f"is not a permutation of the 0-based positions 0…{n - 1}",
        )
        _refuse_bad_draws(
            (rows[:1] != self.identity()).any(axis=1), "must be the identity: 0, 1, 2, …"
        )
        rows = rows.astype(np.int32)
        _refuse_bad_draws(
            (self.blocks[rows] != self.blocks).any(axis=1), "moves labels between blocks"
        )
        return rows

    def count_ties_with_identity(self, draws: Array) -> int:
        parts = np.array_split(draws, 1 + draws.size // (1 << 22))  # to spare memory
        # A draw ties if it keeps every label, or swaps them all where that changes no p-value.
        n_unchanged = np.concatenate(
            [(self.label_codes[part] == self.label_codes).sum(axis=1) for part in parts]
        )
        return int(
            (
                (n_unchanged == len(self.label_codes))
                | (self.is_swap_symmetric & (n_unchanged == 0))
            ).sum()
        )

    def mask_hypotheses_made_constant(self, values: Array) -> Array:
        # Both groups can be constant only if a row takes two values, as often as the groups' sizes.
        n_at_min, n_at_max = (
            (values == extreme(values, 1, keepdims=True)).sum(axis=1)
            for extreme in (np.min, np.max)
        )
        sizes = np.bincount(self.label_codes)
        return (n_at_min + n_at_max == len(self.label_codes)) & np.isin(
            n_at_min, sizes if len(sizes) == 2 else []
        )


@dataclass(frozen=True, eq=False)
class BootstrapResamples:
    """Bootstrap draws, with replacement within each of two groups of samples.

    They form no group in the algebraic sense, and are never enumerated. `in_first` is a mask of the
    first group's samples.
    """

    in_first: Array

    def size(self) -> int:
        return sys.maxsize

    def identity(self) -> Array:
        return np.arange(len(self.in_first), dtype=np.int32)[None]

    def enumerate_all(self) -> Array:
        raise NotImplementedError

    def identity_and_random_draws(self, rng: np.random.Generator, size: int) -> Array:
        rows = np.repeat(self.identity(), size, axis=0)
        for samples in map(np.flatnonzero, (self.in_first, ~self.in_first)):
            rows[1:, samples] = rng.choice(samples, (size - 1, len(samples)))
        return rows

    def check_user_draws(self, user_draws: ArrayLike) -> Array:
        rows = _as_draw_matrix(user_draws, len(self.in_first))
        _refuse_bad_draws(
            np.asarray(~np.isin(rows, self.identity()).all(axis=1)), "must hold 0-based positions"
        )
        _refuse_bad_draws(
            (rows[:1] != self.identity()).any(axis=1), "must be the identity: 0, 1, 2, …"
        )
        rows = rows.astype(np.int32)
        _refuse_bad_draws((self.in_first[rows] != self.in_first).any(axis=1), "mixes the groups")
        return rows

    def count_ties_with_identity(self, draws: Array) -> int:
        return 1

    def mask_hypotheses_made_constant(self, values: Array) -> Array:
        return np.zeros(len(values), bool)


@dataclass(frozen=True, eq=False)
class BlockSignFlips:
    """Sign flips of whole blocks: all the samples of a block get the same sign.

    The user may also supply permutations within the blocks as draws. The group `within` checks
    those, and says which block each sample is in.
    """

    within: Relabellings
    two_sided: bool

    @property
    def _block_level_sign_flips(self) -> SignFlips:
        return SignFlips(int(self.within.blocks.max()) + 1, self.two_sided)

    def size(self) -> int:
        return self._block_level_sign_flips.size()

    def identity(self) -> Array:
        return self._block_level_sign_flips.identity().take(self.within.blocks, axis=1)

    def enumerate_all(self) -> Array:
        return self._block_level_sign_flips.enumerate_all().take(self.within.blocks, axis=1)

    def identity_and_random_draws(self, rng: np.random.Generator, size: int) -> Array:
        return self._block_level_sign_flips.identity_and_random_draws(rng, size).take(
            self.within.blocks, axis=1
        )

    def check_user_draws(self, user_draws: ArrayLike) -> Array:
        blocks = self.within.blocks
        rows = _as_draw_matrix(user_draws, len(blocks))
        # Anything but signs is read as permutations.
        if (np.abs(rows) != 1).any():
            return self.within.check_user_draws(rows)
        # Read each block's sign from its first sample, and require the others to agree.
        signs = self._block_level_sign_flips.check_user_draws(
            rows[:, np.unique(blocks, return_index=True)[1]]
        )
        _refuse_bad_draws(
            (signs[:, blocks] != rows).any(axis=1), "must have one sign in each block"
        )
        return rows.astype(np.int8)

    def count_ties_with_identity(self, draws: Array) -> int:
        # Signs are int8, and permutations int32.
        if draws.dtype != np.int8:
            return self.within.count_ties_with_identity(draws)
        return SignFlips(draws.shape[1], self.two_sided).count_ties_with_identity(draws)

    def mask_hypotheses_made_constant(self, values: Array) -> Array:
        return np.zeros(len(values), bool)
