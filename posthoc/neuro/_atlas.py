"""Atlases, and their areas on a map's voxels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from posthoc._checks import check_significance_level
from posthoc._errors import InputError, quote_examples, warn
from posthoc._inputs import HasPValues
from posthoc._remedies import option
from posthoc._types import Array, PathLike
from posthoc.hypotheses import Geometry, HasHypotheses, PositionalSets, hypotheses_from
from posthoc.neuro._files import Images, deduplicate_header_image_pairs, is_path
from posthoc.neuro._headers import ALIGNED_SPACE
from posthoc.neuro._labels import assign_numbers_to_area_names, is_background_name, read_area_names
from posthoc.neuro._maps import ImageMaps, describe_geometry, join_hemispheres, read_maps
from posthoc.neuro._space import (
    warn_if_coordinate_system_unknown,
    why_not_in_mni_space,
    world_coordinates_mm,
)


class Atlas:
    """Named areas, in world coordinates or on a mesh. Made by `read_atlas`."""

    def __init__(self, maps: ImageMaps, names: dict[int, str], cut_off: float) -> None:
        self._maps, self._names, self._min_probability = maps, names, cut_off

    @property
    def names(self) -> list[str]:
        return list(self._names.values())

    def _make_atlas_value_lookup(
        self, geometry: Geometry, positions: Array | slice
    ) -> Callable[[int], Array]:
        """Return a function that takes k, and gives the atlas's k-th map at these hypotheses."""
        layout, data = self._maps.layout, self._maps.data
        if layout.surfaces or geometry.surfaces:
            rows = _atlas_index_of_each_location(self._maps, geometry)[geometry.voxels[positions]]
            return lambda k: np.where(rows < 0, 0, np.nan_to_num(data[..., k].ravel()[rows]))
        from scipy.ndimage import map_coordinates

        _warn_if_spaces_differ(self._maps, geometry)
        # Labels take the nearest voxel (order 0), and probabilities are interpolated linearly.
        inverse, order = np.linalg.inv(layout.affine), int(self._maps.n_maps > 1)
        points = world_coordinates_mm(geometry, positions)
        atlas_indices = np.round(inverse[:3, :3] @ points.T + inverse[:3, 3:], 6)
        return lambda k: map_coordinates(
            np.nan_to_num(data[..., k]), atlas_indices, float, order, mode="grid-constant"
        )

    def _hypothesis_positions_by_area(self, geometry: Geometry) -> PositionalSets:
        """Return the positions of the hypotheses in each area, by the area's name."""
        sample, names = self._make_atlas_value_lookup(geometry, slice(None)), self._names.items()
        if self._maps.n_maps == 1:
            values = sample(0)
            return PositionalSets((name, np.flatnonzero(values == k)) for k, name in names)
        return PositionalSets(
            (name, np.flatnonzero(sample(k - 1) >= self._min_probability)) for k, name in names
        )

    def __repr__(self) -> str:
        return f"<atlas of {len(self._names)} areas: {quote_examples(self.names, 3)}>"


def area_names_at(atlas: Atlas, geometry: Geometry, positions: Array) -> list[str]:
    """Return the name of the atlas area at each of these positions, or "" where there is none.

    In a probabilistic atlas it is the likeliest area.
    """
    sample = atlas._make_atlas_value_lookup(geometry, positions)
    if atlas._maps.n_maps == 1:
        values = sample(0)
    else:
        probabilities = np.array([sample(k - 1) for k in atlas._names])
        values = np.where(
            probabilities.max(axis=0) >= atlas._min_probability, probabilities.argmax(axis=0) + 1, 0
        )
    return [atlas._names.get(int(value), "") for value in values]


def _warn_if_spaces_differ(atlas: ImageMaps, geometry: Geometry) -> None:
    """Warn if the atlas is in a standard space and the map is not."""
    layout = atlas.layout
    same_grid = layout.shape == geometry.shape and np.allclose(layout.affine, geometry.affine)
    is_standard = layout.space > ALIGNED_SPACE or (layout.space == ALIGNED_SPACE and not same_grid)
    if is_standard and (reason := why_not_in_mni_space(geometry)):
        warn(
            f"the map {reason}, but {atlas.name} is not, so the areas may be wrong; bring both "
            "into one space",
            is_caveat=True,
        )


def _atlas_index_of_each_location(atlas: ImageMaps, geometry: Geometry) -> Array:
    """Return, for each voxel and vertex of `geometry`, its index in the atlas's data, or -1.

    This is for surface and CIFTI files, which are not resampled. Raise `InputError` if the two
    share neither a surface nor a grid.
    """
    layout = atlas.layout
    row_of_place = np.arange(layout.n_voxels_and_vertices)
    if layout.rows is not None:
        row_of_place = np.full(layout.n_voxels_and_vertices, -1)
        row_of_place[layout.rows] = np.arange(len(layout.rows))
    rows, n_matched_parts = np.full(geometry.n_voxels_and_vertices, -1), 0
    # The voxels match if the grids do, and each surface matches one of its side and size.
    if layout.shape == geometry.shape and np.allclose(layout.affine, geometry.affine, atol=1e-3):
        rows[: geometry.n_voxels], n_matched_parts = (
            row_of_place[: geometry.n_voxels],
            int(geometry.n_voxels > 0),
        )
    for (surface, span), (atlas_surface, atlas_span) in product(
        geometry.surface_slices(), layout.surface_slices()
    ):
        are_single_surfaces = len(geometry.surfaces) == len(layout.surfaces) == 1
        is_same = surface.side == atlas_surface.side or (
            are_single_surfaces and not (surface.side and atlas_surface.side)
        )
        if is_same and surface.size == atlas_surface.size:
            rows[span], n_matched_parts = row_of_place[atlas_span], n_matched_parts + 1
    if not n_matched_parts:
        raise InputError(
            f"the atlas {atlas.name} ({describe_geometry(layout)}) does not lie where the map does "
            f"({describe_geometry(geometry)}); a surface needs an atlas on its own mesh and "
            "hemisphere"
        )
    return rows


def read_atlas(
    image: Images,
    labels: PathLike | Mapping[int, str] | Sequence[str] | None = None,
    *,
    threshold: float = 0.25,
    atlas_map: int | str | None = None,
) -> Atlas:
    """Read a label image, or a 4D atlas with a map of probabilities for each area.

    A volume must be in the map's space, but may have another grid: labels are resampled by nearest
    neighbour, probabilities linearly. A surface atlas (.label.gii, .annot or .dlabel.nii; one file,
    or a left and a right one) must be on the map's mesh, and has its own names.

    Parameters
    ----------
    image
        The atlas, as a path or a nibabel image.
    labels
        A file (plain text, TSV, FreeSurfer LUT or FSL XML), a mapping from image values to names,
        or a list of names for the values 1, 2, … (from 0 if it starts with the background).
    threshold
        The probability from which a voxel belongs to an area of a 4D atlas, in which areas may then
        overlap. An atlas in percent is recognised.
    atlas_map
        Which of several maps of labels: its number from 0, or its name.

    Returns
    -------
    Atlas
        For `clusters`, `areas` and `atlas_regions`.

    Examples
    --------
    >>> import numpy as np
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> from nilearn.image import new_img_like
    >>> image = load_sample_motor_activation_image()
    >>> halves = np.ones((53, 63, 46), np.int16)
    >>> halves[26:] = 2
    >>> atlas = ph.neuro.read_atlas(new_img_like(image, halves), ["right", "left"])
    """
    threshold = check_significance_level(threshold, "threshold")
    parts = [read_maps(each, "atlas") for each in deduplicate_header_image_pairs(image)]
    parts = (
        parts
        if atlas_map is None
        else [part.select_by_label_or_number(atlas_map, "atlas_map") for part in parts]
    )
    parts = [replace(part, areas=_resolve_area_names(part, labels)) for part in parts]
    maps = join_hemispheres(parts, "atlas")
    warn_if_coordinate_system_unknown(maps.name, maps.layout)
    names = maps.areas
    if len(parts) == 2:  # the hemispheres' areas share their numbers
        left, right = sorted(parts, key=lambda part: part.layout.surfaces[0].side)
        shift = max(left.areas) + 1 - min(right.areas)
        # Vertices outside the named areas become 0, and the right side's numbers move past the
        # left's.
        values = [
            np.where(np.isin(part.values_of_only_map, list(part.areas)), part.values_of_only_map, 0)
            for part in (left, right)
        ]
        maps = replace(
            maps, data=np.append(values[0], (values[1] + shift) * (values[1] != 0))[:, None]
        )
        names = {k: f"left {name}" for k, name in left.areas.items()}
        names |= {k + shift: f"right {name}" for k, name in right.areas.items()}
    # Values above 1 show that the probabilities are in percent.
    if maps.n_maps > 1 and np.nanmax(maps.data) > 1.001:
        threshold *= 100
    counts = Counter(names.values())
    unique = {k: name if counts[name] == 1 else f"{name} ({k})" for k, name in names.items()}
    return Atlas(maps, unique, threshold)


def _resolve_area_names(maps: ImageMaps, labels: Any) -> dict[int, str]:
    """Return the names of an atlas's areas by number, from the user's `labels` or else the file.

    An area's number is its value in a label image, or its map's number from 1 in a 4D atlas.
    """
    n_maps = maps.n_maps
    if n_maps > 1 and maps.areas:
        raise InputError(
            f"{maps.name} holds {n_maps} maps of labels; pick one of "
            f"{maps.numbers_and_labels_text} with {option('atlas_map')}"
        )
    if n_maps > 1:
        values = list(range(1, n_maps + 1))
    else:
        distinct = np.unique(maps.data[np.isfinite(maps.data) & (maps.data != 0)])
        if len(distinct) == 0 or (distinct != np.round(distinct)).any():
            raise InputError(f"{maps.name} is not a label image: its areas must be whole numbers")
        values = distinct.astype(int).tolist()
    if labels is None:
        names_in_file = {value: maps.areas.get(value, str(value)) for value in values}
        return {
            value: name for value, name in names_in_file.items() if not is_background_name(name)
        } or names_in_file
    if is_path(labels):
        user_names = read_area_names(labels, values, n_maps)
    elif isinstance(labels, Mapping):
        user_names = {int(value): str(name) for value, name in labels.items()}
    else:
        user_names = assign_numbers_to_area_names(list(map(str, labels)), values, "labels")
    unnamed = [value for value in values if value not in user_names]
    if len(unnamed) == len(values) or (n_maps > 1 and sorted(user_names.keys() - {0}) != values):
        raise InputError(
            f"the labels ({len(user_names)}, numbered {quote_examples(user_names)}) do not fit "
            f"{maps.name}, which has {len(values)} areas, numbered {quote_examples(values)}"
        )
    if unnamed:
        warn(
            f"the labels lack the values {quote_examples(unnamed)} of {maps.name}; are they its "
            "own?"
        )
    return {value: user_names.get(value, str(value)) for value in values}


def as_atlas(atlas: Atlas | Images) -> Atlas:
    """Return an `Atlas` as it is, or read one from images."""
    return atlas if isinstance(atlas, Atlas) else read_atlas(atlas)


def atlas_regions(atlas: Atlas | Images, source: HasPValues) -> dict[str, Array]:
    """Each area's hypotheses, by name, for `bounds`, `regional` or `tdp_map`.

    Parameters
    ----------
    atlas
        An atlas from `read_atlas`.
    source
        A family, a test or a statistic map that was made from images.

    Returns
    -------
    dict
        An array of positions for each name.

    Examples
    --------
    >>> import numpy as np
    >>> from nilearn.datasets import load_sample_motor_activation_image
    >>> import posthoc as ph
    >>> from nilearn.image import new_img_like
    >>> image = load_sample_motor_activation_image()
    >>> halves = np.ones((53, 63, 46), np.int16)
    >>> halves[26:] = 2
    >>> atlas = ph.neuro.read_atlas(new_img_like(image, halves), ["right", "left"])
    >>> family = ph.closed_testing(ph.neuro.statistic_map(image, kind="z"))
    >>> list(ph.neuro.atlas_regions(atlas, family))
    ['right', 'left']
    """
    geometry = hypotheses_from(source).geometry if isinstance(source, HasHypotheses) else None
    if geometry is None:
        raise InputError("an atlas needs a family, test or map that was made from brain maps")
    regions = as_atlas(atlas)._hypothesis_positions_by_area(geometry)
    if not any(map(len, regions.values())):
        raise InputError("no area of the atlas lies in the mask; are both in the same space?")
    return regions
