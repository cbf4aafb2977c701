"""Subjects' maps, gathered one at a time, so that only their masked values are ever held."""

from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from posthoc._errors import InputError, examples, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.neuro._files import Images
from posthoc.neuro._maps import Maps
from posthoc.neuro._masks import given_mask, said_mask, with_values
from posthoc.neuro._plateaus import fill_values
from posthoc.samples import MUCH_UNTESTED, Matrix

_MAX_LOST_QUIETLY = 0.25  # of the places


@dataclass(frozen=True, eq=False)
class Masked:
    """Some maps at the places that may be tested."""

    names: list[str]
    values: Array  # maps × places, NaN where a map has no data
    n_values: list[int]  # how many distinct ones each map has, counted up to 3
    lacking: Array  # how many places each map lacks
    covered: Array | None  # without a mask: the places of the whole grid where one has data


class Stack:
    """Collects subjects' maps, part by part, into one maps × locations matrix.

    Without a mask, the locations that may be tested are those where the first maps have values.
    """

    def __init__(self, first: Maps, mask: Images | None) -> None:
        self.first = replace(first, data=first.data[..., :0].copy())
        self._has_mask = mask is not None
        self._places = with_values(first, 0) if mask is None else given_mask(first, mask)
        self._parts: list[Masked] = []
        self._covered = np.zeros(self._places.shape, bool)

    def masked(self, maps: Maps) -> Masked:
        """Return the maps' values in the mask, with NaN for no data. This may run on any thread."""
        self.first.check_same_grid(maps)
        values = np.empty((maps.count, self._places.sum()), np.result_type(maps.data, np.float32))
        n_values, lacking, covered = [], np.zeros(maps.count, int), np.zeros_like(self._places)
        for k, row in enumerate(values):
            own = replace(maps, data=maps.data[..., k : k + 1])
            row[:] = own.single[self._places]
            n_values.append(min(len(np.unique(row[np.isfinite(row)][:: 1 + len(row) // 5000])), 3))
            is_void = ~np.isfinite(row) | np.isin(row, fill_values(row))
            if not self._has_mask:
                usable = with_values(own, 0)
                is_void |= ~usable[self._places]
                covered |= usable
                lacking[k] = -usable.sum()  # the places of all maps are added once they are known
            else:
                lacking[k] = is_void.sum()
            row[is_void] = np.nan
        names = [f"map {maps.first + k + 1} of {Path(maps.name).name}" for k in range(maps.count)]
        names = names if maps.count > 1 or maps.first else [maps.name]
        return Masked(names, values, n_values, lacking, None if self._has_mask else covered)

    def add(self, part: Masked) -> None:
        if part.covered is not None:
            self._covered |= part.covered
        self._parts.append(replace(part, covered=None))

    def matrix(self) -> tuple[Matrix, Array]:
        """Return the maps × locations matrix and its mask. The parts are freed as they
        are copied.
        """
        parts, inside = self._parts, self._places.copy()
        names = np.array([name for part in parts for name in part.names])
        self._refuse_masks(names, np.concatenate([part.n_values for part in parts]))
        lacking = np.concatenate([part.lacking for part in parts]) + self._covered.sum()
        is_whole: Any = reduce(
            np.logical_and, (~np.isnan(part.values).any(axis=0) for part in parts)
        )
        kept: Array | slice = slice(None)
        if not self._has_mask:
            inside[self._places] = kept = is_whole
            said_mask(inside, self.first)
        data = np.empty(
            (len(names), inside.sum()), np.result_type(*{p.values.dtype for p in parts})
        )
        at = 0
        while parts:
            values = parts.pop(0).values[:, kept]
            data[at : (at := at + len(values))] = values
        if self._has_mask:
            data[:, ~is_whole] = 0  # as constants they are not tested, which the family reports
        total = int(inside.sum() if self._has_mask else self._covered.sum())
        return self._with_losses(
            Matrix(data), total - int(is_whole.sum()), total, names, lacking
        ), inside

    def _refuse_masks(self, names: Array, n_values: Array) -> None:
        is_flat = n_values < 3
        if 0 < 2 * is_flat.sum() < len(names) and self._places.sum() >= 20:
            raise InputError(
                f"{examples(names[is_flat])} holds only one or two values, as a mask does, and is "
                f"no subject's map; leave it out of the maps, and give a mask as {option('mask')}"
            )

    def _with_losses(
        self, matrix: Matrix, lost: int, total: int, names: Array, lacking: Array
    ) -> Matrix:
        """Record on the matrix how many locations go untested for lack of data, and warn
        if many.
        """
        if lost == 0:
            return matrix
        worst = np.argsort(-lacking, kind="stable")[: min(3, np.count_nonzero(lacking))]
        text = (
            f"{lost:,} of {total:,} {self.first.layout.unit} ({lost / total:.0%}) have no value in "
            "some map, or a 0 or a plateau that stands for none, and are not tested; the most are "
            "lacking in " + ", ".join(f"{names[k]} ({lacking[k]:,})" for k in worst)
        )
        if lost >= MUCH_UNTESTED * total:
            matrix = replace(matrix, untested=text)
        if lost > _MAX_LOST_QUIETLY * total:
            warn(text)
            return replace(matrix, left_out=(text,))
        return matrix.leaving_out(text)
