"""From images to hypotheses, and from bounds back to an image."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from posthoc._checks import ALTERNATIVES, check_choice, check_positive
from posthoc._errors import InputError, note
from posthoc._types import Array
from posthoc.families._base import ReferenceFamily
from posthoc.hypotheses._caveats import doubt
from posthoc.hypotheses._hypotheses import Carrier, Hypotheses, hypotheses_from
from posthoc.hypotheses._sets import resolve, split_names
from posthoc.neuro._volumes import Volume, geometry_of, to_image
from posthoc.stats._matrix import Matrix
from posthoc.stats._screen import direction, t_pvalue
from posthoc.stats._test import z_scores

_NIFTI_T_TEST = 3


class StatisticMap(Carrier):
    """The p-values of a map's voxels, in the mask's C order, with where they lie."""

    @property
    def pvalue(self) -> Array:
        return self._hypotheses.p.copy()

    def __repr__(self) -> str:
        return f"<statistic map: {self._hypotheses.m:,} voxels tested>"


def _inside(volume: Volume, mask: Any, default: Array) -> Array:
    if mask is None:
        inside, origin = default, f"the finite non-zero voxels of {volume.name}"
    else:
        given = Volume.read(mask, "mask")
        volume.check_same_grid(given)
        inside, origin = np.isfinite(given.single) & (given.single != 0), given.name
    if not inside.any():
        raise InputError(f"the mask is empty ({origin}); it must mark the voxels to test")
    note(f"mask: {np.count_nonzero(inside):,} voxels ({origin})")
    return inside


def statistic_map(
    image: Any,
    mask: Any = None,
    *,
    kind: str | None = None,
    df: float | None = None,
    alternative: str = "two-sided",
) -> StatisticMap:
    """Read an unthresholded z, t or p map, to give to `closed_testing`, `simes` or `regional`.

    Parameters
    ----------
    image, mask : paths or images on one grid. The default mask is the finite non-zero voxels.
    kind : "z", "t" or "p"; by default "t" if `df` is given and "z" otherwise
    df : the degrees of freedom of a t map
    alternative : "two-sided", "greater" or "less". For a p map it says how p was computed, which
        sets the z scale that clusters are cut on.
    """
    check_choice(alternative, "alternative", ALTERNATIVES)
    volume = Volume.read(image, "image")
    data = volume.single
    inside = _inside(volume, mask, np.isfinite(data) & (data != 0))
    values = data[inside].astype(float)
    kind = _kind(volume, values, kind, df)
    if kind == "p":
        p, statistic = values, z_scores(values, None, alternative)
    elif kind == "t":
        p, statistic = t_pvalue(values, df, alternative), values
    elif alternative == "two-sided":
        p, statistic = 2 * special.ndtr(-np.abs(values)), values
    else:
        p, statistic = special.ndtr(-direction(alternative) * values), values
    caveats = []
    if _looks_thresholded(values, kind):
        text = (
            f"{volume.name} looks already thresholded: it has no weak voxels, or none of one sign. "
            "Bounds from such a map are wrong; use the unthresholded map and the analysis mask"
        )
        caveats.append(doubt(text))
    geometry = replace(
        volume.geometry(inside),
        statistic=statistic,
        scale="t" if kind == "t" else "z",
        alternative=alternative,
    )
    return StatisticMap(Hypotheses(len(p), None, p, None, geometry, tuple(caveats)))


def _kind(volume: Volume, values: Array, kind: str | None, df: float | None) -> str:
    finite = values[~np.isnan(values)]
    if len(finite) == 0:
        raise InputError(f"{volume.name} has no value inside the mask")
    like_p = finite.min() >= 0 and finite.max() <= 1
    if kind is None and df is None:
        header = volume.header
        marked_t = "intent_code" in header and (
            header["intent_code"] == _NIFTI_T_TEST or b"SPM{T" in bytes(header["descrip"])
        )
        if marked_t:
            raise InputError(f'{volume.name} is marked as a t map; give df=, or kind="z"')
        if like_p:
            raise InputError(
                f"{volume.name} lies between 0 and 1, as a p map does; say which with kind="
            )
    kind = check_choice(kind or ("z" if df is None else "t"), "kind=", ("z", "t", "p"))
    if (kind == "t") != (df is not None):
        raise InputError("a t map needs its degrees of freedom (df=), and only a t map takes them")
    if kind == "t":
        check_positive(df, "df")
    if kind == "p" and not like_p:
        raise InputError(
            f"{volume.name} runs from {finite.min():.3g} to {finite.max():.3g}, so it is not a map "
            'of p-values in [0, 1]; for a z or t map use kind="z" or df='
        )
    if kind == "p" and np.mean(finite == 0) > 0.01:
        raise InputError(
            f"{np.sum(finite == 0):,} voxels in the mask have p = 0 in {volume.name}. If they are "
            "background they would count as discoveries: mend the mask, or use the z or t map"
        )
    return kind


def _looks_thresholded(values: Array, kind: str) -> bool:
    kept = values[np.isfinite(values) & (values != (1 if kind == "p" else 0))]
    if len(kept) < 10:
        return len(values) > 100
    if kind == "p":
        return bool(kept.max() < 0.2)
    one_sign = len(kept) > 500 and (kept.min() > 0 or kept.max() < 0)
    return bool(np.abs(kept).min() > 1 or one_sign)


def subject_maps(images: Any, mask: Any = None) -> Matrix:
    """Read subjects' maps, a 4D image or a list, to give to `one_sample`, `two_sample` and so on.

    The family that is calibrated on them remembers where its voxels lie, also when saved. The
    default mask is the voxels that are finite and non-zero in every map.
    """
    single = isinstance(images, str | os.PathLike) or hasattr(images, "affine")
    volumes = [Volume.read(image, "images") for image in ([images] if single else images)]
    if not volumes:
        raise InputError("images is empty")
    usable = np.ones(volumes[0].data.shape[:3], bool)
    for volume in volumes:
        volumes[0].check_same_grid(volume)
        usable &= (np.isfinite(volume.data) & (volume.data != 0)).all(axis=3)
    inside = _inside(volumes[0], mask, usable)
    data = np.concatenate([volume.data[inside] for volume in volumes], axis=1)
    holes = ~np.isfinite(data).all(axis=1)
    if holes.any():  # as constants they are not tested, which the family reports
        note(f"{holes.sum():,} voxels in the mask have no value in some map, and are not tested")
        data[holes] = 0
    return Matrix(data.T, geometry=volumes[0].geometry(inside))


def tdp_map(family: ReferenceFamily, sets: Any) -> Any:
    """A NIfTI image, on the input's grid, in which each voxel has its set's `min_tdp`.

    `sets` is what `clusters`, `ClusterTree.largest` or `atlas_regions` gave. Where sets overlap,
    the smallest shows, so a drill-down shows its innermost clusters. Other voxels are 0.
    """
    geometry = geometry_of(family)
    listed = split_names(sets, "sets")[1]
    found, table = resolve(hypotheses_from(family), listed), family.bounds(listed)
    values, tdp = np.zeros(len(geometry.voxels)), table["min_tdp"].to_numpy()
    for j in np.argsort(-table["size"].to_numpy(), kind="stable"):
        values[found[j]] = tdp[j]
    return to_image(geometry, values)
