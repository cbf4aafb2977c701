"""The groups of transformations that leave the null distribution as it is."""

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
from posthoc.samples import Within


class Group(Protocol):
    """Transformations of the samples, one a row; the identity always comes first."""

    def size(self) -> int: ...
    def identity(self) -> Array: ...
    def everything(self) -> Array: ...
    def draw(self, rng: np.random.Generator, size: int) -> Array: ...
    def check(self, given: ArrayLike) -> Array: ...
    def ties_with_identity(self, draws: Array) -> int:
        """Return how many of the draws reproduce the observed p-values, whatever the data."""

    def can_make_constant(self, values: Array) -> Array:
        """Return a mask of the rows of `values` (hypotheses × samples) that some draw leaves with
        no variance to test against.
        """


def _as_rows(given: ArrayLike, n: int) -> Array:
    rows = as_floats(given, "permutations")
    if rows.ndim != 2 or rows.shape[1] != n or len(rows) == 0:
        raise InputError(
            f"permutations needs one row for each draw and {n} columns, one for each sample; "
            f"got shape {rows.shape}"
        )
    return rows


def _refuse_rows(bad: Array, fault: str) -> None:
    if bad.any():
        raise InputError(f"row {np.argmax(bad)} of permutations {fault}")


@dataclass(frozen=True, eq=False)
class SignFlips:
    """The group of sign flips of `n` samples. If `two_sided`, flipping all changes no p-value."""

    n: int
    two_sided: bool

    def size(self) -> int:
        return 2**self.n

    def identity(self) -> Array:
        return np.ones((1, self.n), np.int8)

    def everything(self) -> Array:
        return np.array(list(itertools.product((1, -1), repeat=self.n)), np.int8)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        signs = 1 - 2 * rng.integers(2, size=(size - 1, self.n), dtype=np.int8)
        return np.concatenate([self.identity(), signs])

    def check(self, given: ArrayLike) -> Array:
        rows = _as_rows(given, self.n)
        _refuse_rows((np.abs(rows) != 1).any(axis=1), "must hold signs, 1 or -1")
        _refuse_rows((rows[:1] != 1).any(axis=1), "must be the identity: all 1")
        return rows.astype(np.int8)

    def ties_with_identity(self, draws: Array) -> int:
        sums = draws.sum(axis=1)
        return int(((np.abs(sums) if self.two_sided else sums) == self.n).sum())

    def can_make_constant(self, values: Array) -> Array:
        return np.ptp(np.abs(values), axis=1) == 0


@dataclass(frozen=True, eq=False)
class Relabellings:
    """Permutations within blocks: a row π gives sample i the label of sample π[i].

    Samples with equal `codes` have equal labels, so only distinct arrangements are enumerated.
    `mirrored` says that swapping the codes 0 and 1 gives the same p-values.
    """

    codes: Array
    blocks: Array
    mirrored: bool = False

    def _block_samples(self) -> list[Array]:
        return Within(self.blocks).members

    def size(self) -> int:
        size = 1
        for samples in self._block_samples():
            left = len(samples)
            for count in np.unique(self.codes[samples], return_counts=True)[1].tolist():
                size, left = size * math.comb(left, count), left - count
        return size

    def identity(self) -> Array:
        return np.arange(len(self.codes), dtype=np.int32)[None]

    def everything(self) -> Array:
        rows = self.identity()
        for samples in self._block_samples():
            ways = np.array(list(self._arrangements(samples)))
            rows = np.repeat(rows, len(ways), axis=0)
            rows[:, samples] = np.tile(ways, (len(rows) // len(ways), 1))
        others = (self.codes[rows] != self.codes).any(axis=1)
        return np.concatenate([self.identity(), rows[others]])

    def _arrangements(self, samples: Array) -> Iterator[Array]:
        """Yield each distinct arrangement of these samples' labels among them."""
        codes = self.codes[samples]
        kinds = [samples[codes == code] for code in np.unique(codes)]
        pending = [(np.full(len(samples), -1), 0)]
        while pending:
            row, dealt = pending.pop()
            if dealt == len(kinds):
                yield row
                continue
            for seats in itertools.combinations(np.flatnonzero(row < 0), len(kinds[dealt])):
                filled = row.copy()
                filled[list(seats)] = kinds[dealt]
                pending.append((filled, dealt + 1))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        rows = np.repeat(self.identity(), size, axis=0)
        for samples in self._block_samples():
            rows[1:, samples] = rng.permuted(rows[1:, samples], axis=1)
        return rows

    def check(self, given: ArrayLike) -> Array:
        n = len(self.codes)
        rows = _as_rows(given, n)
        _refuse_rows(
            (np.sort(rows, axis=1) != self.identity()).any(axis=1),
            f"is not a permutation of the 0-based positions 0…{n - 1}",
        )
        _refuse_rows((rows[:1] != self.identity()).any(axis=1), "must be the identity: 0, 1, 2, …")
        rows = rows.astype(np.int32)
        _refuse_rows((self.blocks[rows] != self.blocks).any(axis=1), "moves labels between blocks")
        return rows

    def ties_with_identity(self, draws: Array) -> int:
        parts = np.array_split(draws, 1 + draws.size // (1 << 22))  # to spare memory
        same = np.concatenate([(self.codes[own] == self.codes).sum(axis=1) for own in parts])
        return int(((same == len(self.codes)) | (self.mirrored & (same == 0))).sum())

    def can_make_constant(self, values: Array) -> Array:
        low, high = (
            (values == end(values, 1, keepdims=True)).sum(axis=1) for end in (np.min, np.max)
        )
        sizes = np.bincount(self.codes)
        return (low + high == len(self.codes)) & np.isin(low, sizes if len(sizes) == 2 else [])


@dataclass(frozen=True, eq=False)
class Resamples:
    """Draws with replacement within two groups. They form no group, and are never enumerated."""

    in_first: Array

    def size(self) -> int:
        return sys.maxsize

    def identity(self) -> Array:
        return np.arange(len(self.in_first), dtype=np.int32)[None]

    def everything(self) -> Array:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        rows = np.repeat(self.identity(), size, axis=0)
        for samples in map(np.flatnonzero, (self.in_first, ~self.in_first)):
            rows[1:, samples] = rng.choice(samples, (size - 1, len(samples)))
        return rows

    def check(self, given: ArrayLike) -> Array:
        rows = _as_rows(given, len(self.in_first))
        _refuse_rows(
            np.asarray(~np.isin(rows, self.identity()).all(axis=1)), "must hold 0-based positions"
        )
        _refuse_rows((rows[:1] != self.identity()).any(axis=1), "must be the identity: 0, 1, 2, …")
        rows = rows.astype(np.int32)
        _refuse_rows((self.in_first[rows] != self.in_first).any(axis=1), "mixes the groups")
        return rows

    def ties_with_identity(self, draws: Array) -> int:
        return 1

    def can_make_constant(self, values: Array) -> Array:
        return np.zeros(len(values), bool)


@dataclass(frozen=True, eq=False)
class BlockFlips:
    """One sign for all the samples of a block. Draws that are given may also permute `within`."""

    within: Relabellings
    two_sided: bool

    @property
    def _flips(self) -> SignFlips:
        return SignFlips(int(self.within.blocks.max()) + 1, self.two_sided)

    def size(self) -> int:
        return self._flips.size()

    def identity(self) -> Array:
        return self._flips.identity().take(self.within.blocks, axis=1)

    def everything(self) -> Array:
        return self._flips.everything().take(self.within.blocks, axis=1)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self._flips.draw(rng, size).take(self.within.blocks, axis=1)

    def check(self, given: ArrayLike) -> Array:
        blocks = self.within.blocks
        rows = _as_rows(given, len(blocks))
        if (np.abs(rows) != 1).any():
            return self.within.check(rows)
        signs = self._flips.check(rows[:, np.unique(blocks, return_index=True)[1]])
        _refuse_rows((signs[:, blocks] != rows).any(axis=1), "must have one sign in each block")
        return rows.astype(np.int8)

    def ties_with_identity(self, draws: Array) -> int:
        if draws.dtype != np.int8:
            return self.within.ties_with_identity(draws)
        return SignFlips(draws.shape[1], self.two_sided).ties_with_identity(draws)

    def can_make_constant(self, values: Array) -> Array:
        return np.zeros(len(values), bool)
