"""Atlases, and their areas on a map's voxels."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from posthoc._checks import check_level
from posthoc._errors import InputError, examples, warn
from posthoc._types import Array
from posthoc.hypotheses._hypotheses import Carrier, hypotheses_from
from posthoc.hypotheses._sets import PositionalSets
from posthoc.neuro._labels import read_labels
from posthoc.neuro._volumes import Volume, millimetres


class Atlas:
    """Named areas in world coordinates. Made by `read_atlas`."""

    def __init__(self, volume: Volume, names: dict[int, str], cut_off: float) -> None:
        self._volume, self._names, self._cut_off = volume, names, cut_off

    @property
    def names(self) -> list[str]:
        return list(self._names.values())

    def _sample(self, points: Array, k: int, order: int) -> Array:
        from scipy.ndimage import map_coordinates

        inverse = np.linalg.inv(self._volume.affine)
        places = np.round(inverse[:3, :3] @ points.T + inverse[:3, 3:], 6)
        data = self._volume.data[..., k]
        data = np.nan_to_num(data) if data.dtype.kind == "f" else data
        return map_coordinates(data, places, float, order, mode="grid-constant")

    def _members(self, points: Array) -> PositionalSets:
        if self._volume.data.shape[3] == 1:
            values = self._sample(points, 0, order=0)
            return PositionalSets(
                (name, np.flatnonzero(values == k)) for k, name in self._names.items()
            )
        return PositionalSets(
            (name, np.flatnonzero(self._sample(points, k - 1, order=1) >= self._cut_off))
            for k, name in self._names.items()
        )

    def _areas_at(self, points: Array) -> list[str]:
        """The area at each point, the likeliest if several; "" if there is none."""
        if self._volume.data.shape[3] == 1:
            values = self._sample(points, 0, order=0)
        else:
            chances = np.array([self._sample(points, k - 1, order=1) for k in self._names])
            values = np.where(chances.max(axis=0) >= self._cut_off, chances.argmax(axis=0) + 1, 0)
        return [self._names.get(int(value), "") for value in values]

    def __repr__(self) -> str:
        return f"<atlas of {len(self._names)} areas: {examples(self.names, 3)}>"


def read_atlas(image: Any, labels: Any = None, *, threshold: float = 0.25) -> Atlas:
    """Read a label image, or a 4D atlas with a map of probabilities for each area.

    The atlas must be in the map's space, but may have another grid: labels are resampled by
    nearest neighbour, probabilities linearly.

    Parameters
    ----------
    labels : a file (plain text, TSV, FreeSurfer LUT or FSL XML), a mapping from image values to
        names, or a list of names for the values 1, 2, … (from 0 if it starts with "Background")
    threshold : the probability from which a voxel belongs to an area of a 4D atlas, in which
        areas may then overlap. An atlas in percent is recognised.
    """
    volume, threshold = Volume.read(image, "atlas"), check_level(threshold, "threshold")
    n_maps = volume.data.shape[3]
    if n_maps > 1:
        values = list(range(1, n_maps + 1))
        threshold *= 100 if np.nanmax(volume.data) > 1.001 else 1
    else:
        found = np.unique(volume.data[np.isfinite(volume.data) & (volume.data != 0)])
        if len(found) == 0 or (found != np.round(found)).any():
            raise InputError(f"{volume.name} is not a label image: its areas must be whole numbers")
        values = found.astype(int).tolist()
    if labels is None:
        return Atlas(volume, {value: str(value) for value in values}, threshold)
    if isinstance(labels, str | os.PathLike):
        given = read_labels(labels, n_maps)
    elif isinstance(labels, Mapping):
        given = {int(value): str(name) for value, name in labels.items()}
    else:
        given = dict(enumerate(map(str, labels), str(labels[0]).lower() != "background"))
    unnamed = [value for value in values if value not in given]
    if len(unnamed) == len(values) or (n_maps > 1 and sorted(given.keys() - {0}) != values):
        raise InputError(
            f"the labels ({len(given)}, numbered {examples(given)}) do not fit {volume.name}, "
            f"which has {len(values)} areas, numbered {examples(values)}"
        )
    if unnamed:
        warn(f"the labels lack the values {examples(unnamed)} of {volume.name}; are they its own?")
    names = {value: given.get(value, str(value)) for value in values}
    counts = Counter(names.values())
    unique = {k: name if counts[name] == 1 else f"{name} ({k})" for k, name in names.items()}
    return Atlas(volume, unique, threshold)


def as_atlas(atlas: Any) -> Atlas:
    return atlas if isinstance(atlas, Atlas) else read_atlas(atlas)


def atlas_regions(atlas: Any, source: Any) -> dict[str, Array]:
    """Each area's hypotheses, by name, for `bounds`, `regional` or `tdp_map`.

    `source` is a family, a test or a statistic map made from images.
    """
    geometry = hypotheses_from(source).geometry if isinstance(source, Carrier) else None
    if geometry is None:
        raise InputError("an atlas needs a family, test or map that was made from brain maps")
    regions = as_atlas(atlas)._members(millimetres(geometry, np.arange(len(geometry.voxels))))
    if not any(map(len, regions.values())):
        raise InputError("no area of the atlas lies in the mask; are both in the same space?")
    return regions
