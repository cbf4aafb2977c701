"""Subjects' maps, gathered one at a time, so that only their masked values are ever held."""

from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from posthoc._errors import InputError, quote_examples, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.neuro._files import Images
from posthoc.neuro._maps import ImageMaps
from posthoc.neuro._masks import (
    check_and_report_mask,
    mask_where_all_maps_have_data,
    read_user_mask,
)
from posthoc.neuro._plateaus import find_likely_no_data_values
from posthoc.samples import NOTABLE_UNTESTED_SHARE, Matrix

# Losing more of the places than this gives a warning, and not just a note. This is a judgement.
_MAX_LOST_SHARE_WITHOUT_WARNING = 0.25
# In fewer places, a real map may have only one or two values. This is a judgement.
_MIN_PLACES_TO_DETECT_MASK = 20


@dataclass(frozen=True, eq=False)
class MaskedMaps:
    """The values of some subjects' maps inside the mask, with counts for later checks."""

    names: list[str]
    values: Array  # maps × places, NaN where a map has no data
    n_distinct_values: list[int]  # how many distinct ones each map has, counted up to 3
    # For each map, the number of places in the mask that it lacks. Without a mask it is minus the
    # number that it has, and the number that any map has is added later.
    n_lacking: Array
    covered: Array | None  # without a mask: the places of the whole grid where one has data


class SubjectMapCollector:
    """A collector of subjects' maps, a few at a time, into one maps × locations matrix.

    Without a mask, it keeps only the voxels or vertices where the `first` maps have data.
    """

    def __init__(self, first: ImageMaps, mask: Images | None) -> None:
        self.first = replace(first, data=first.data[..., :0].copy())
        self._has_mask = mask is not None
        self._places = (
            mask_where_all_maps_have_data(first, 0) if mask is None else read_user_mask(first, mask)
        )
        self._parts: list[MaskedMaps] = []
        self._covered = np.zeros(self._places.shape, bool)

    def apply_mask(self, maps: ImageMaps) -> MaskedMaps:
        """Return the maps' values in the mask, with NaN for no data. This may run on any thread."""
        self.first.check_same_grid(maps)
        values = np.empty((maps.n_maps, self._places.sum()), np.result_type(maps.data, np.float32))
        n_distinct_values, lacking, covered = (
            [],
            np.zeros(maps.n_maps, int),
            np.zeros_like(self._places),
        )
        for k, row in enumerate(values):
            one_map = replace(maps, data=maps.data[..., k : k + 1])
            row[:] = one_map.values_of_only_map[self._places]
            n_distinct_values.append(
                min(len(np.unique(row[np.isfinite(row)][:: 1 + len(row) // 5000])), 3)
            )
            has_no_data = ~np.isfinite(row) | np.isin(row, find_likely_no_data_values(row))
            if not self._has_mask:
                usable = mask_where_all_maps_have_data(one_map, 0)
                has_no_data |= ~usable[self._places]
                covered |= usable
                lacking[k] = -usable.sum()  # the places of all maps are added once they are known
            else:
                lacking[k] = has_no_data.sum()
            row[has_no_data] = np.nan
        names = [
            f"map {maps.first_map_number + k + 1} of {Path(maps.name).name}"
            for k in range(maps.n_maps)
        ]
        names = names if maps.n_maps > 1 or maps.first_map_number else [maps.name]
        return MaskedMaps(
            names, values, n_distinct_values, lacking, None if self._has_mask else covered
        )

    def add_masked_maps(self, part: MaskedMaps) -> None:
        """Append the maps to those collected, and record the voxels or vertices that have data."""
        if part.covered is not None:
            self._covered |= part.covered
        self._parts.append(replace(part, covered=None))

    def build_matrix_and_mask(self) -> tuple[Matrix, Array]:
        """Return the maps × locations matrix, and the mask of its locations in the image.

        A location where some map has no data is left out, or inside a user's mask is set to 0 in
        all maps. The collected maps are freed as they are copied, so this can be called only once.
        """
        parts, inside = self._parts, self._places.copy()
        names = np.array([name for part in parts for name in part.names])
        self._refuse_masks_given_as_maps(
            names, np.concatenate([part.n_distinct_values for part in parts])
        )
        lacking = np.concatenate([part.n_lacking for part in parts]) + self._covered.sum()
        # A location is tested only if every map has a value there.
        is_complete: Any = reduce(
            np.logical_and, (~np.isnan(part.values).any(axis=0) for part in parts)
        )
        kept: Array | slice = slice(None)
        if not self._has_mask:
            inside[self._places] = kept = is_complete
            check_and_report_mask(inside, self.first)
        data = np.empty(
            (len(names), inside.sum()), np.result_type(*{p.values.dtype for p in parts})
        )
        start = 0
        while parts:
            values = parts.pop(0).values[:, kept]
            data[start : (start := start + len(values))] = values
        if self._has_mask:
            data[:, ~is_complete] = 0  # as constants they are not tested, which the family reports
        total = int(inside.sum() if self._has_mask else self._covered.sum())
        return self._record_untested_locations(
            Matrix(data), total - int(is_complete.sum()), total, names, lacking
        ), inside

    def _refuse_masks_given_as_maps(self, names: Array, n_distinct_values: Array) -> None:
        """Raise `InputError` if a minority of the maps have only one or two values, like masks."""
        is_flat = n_distinct_values < 3
        if 0 < 2 * is_flat.sum() < len(names) and self._places.sum() >= _MIN_PLACES_TO_DETECT_MASK:
            raise InputError(
                f"{quote_examples(names[is_flat])} holds only one or two values, as a mask does, "
                "and is no subject's map; leave it out of the maps, and give a mask as "
                f"{option('mask')}"
            )

    def _record_untested_locations(
        self,
        matrix: Matrix,
        n_untested: int,
        n_locations: int,
        names: Array,
        n_lacking_by_map: Array,
    ) -> Matrix:
        """Return the matrix with a note that `n_untested` of `n_locations` lack data in some map.

        The note names the maps that lack the most, and is a warning if over a quarter of the
        locations go untested.
        """
        if n_untested == 0:
            return matrix
        worst = np.argsort(-n_lacking_by_map, kind="stable")[
            : min(3, np.count_nonzero(n_lacking_by_map))
        ]
        text = (
            f"{n_untested:,} of {n_locations:,} {self.first.layout.plural_noun} "
            f"({n_untested / n_locations:.0%}) have no value in some map, or a 0 or a plateau that "
            "stands for none, and are not tested; the most are lacking in "
            + ", ".join(f"{names[k]} ({n_lacking_by_map[k]:,})" for k in worst)
        )
        if n_untested >= NOTABLE_UNTESTED_SHARE * n_locations:
            matrix = replace(matrix, untested=text)
        if n_untested > _MAX_LOST_SHARE_WITHOUT_WARNING * n_locations:
            warn(text)
            return replace(matrix, left_out=(text,))
        return matrix.leaving_out(text)
