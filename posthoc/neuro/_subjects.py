"""From subjects' maps to a matrix."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples, note
from posthoc._parallel import in_order
from posthoc._remedies import option
from posthoc.hypotheses import Caveat, warn_and_keep
from posthoc.neuro._clues import are_of_one_model, clues_of, names_contrasts
from posthoc.neuro._files import Images, stem, whole_images, without_side
from posthoc.neuro._maps import Maps, joined, read_in_parts, read_maps
from posthoc.neuro._meshes import with_meshes
from posthoc.neuro._space import warn_if_unplaced
from posthoc.neuro._stack import Masked, Stack
from posthoc.neuro._surface_images import own_meshes
from posthoc.samples import Matrix

_VARIANCES = re.compile(
    r"varcope|variance|resms|sigmasq|gammavar|stderr|(?:^|[_.-])var\d*(?:$|[_.])"
)


def subject_maps(
    images: Images,
    mask: Images | None = None,
    *,
    sub_brick: int | str | None = None,
    mesh: Images | None = None,
) -> Matrix:
    """Read subjects' maps: one file that holds them all, or a list.

    A header and its data file count once, as do a subject's left and right surface. Of a file with
    one estimate and its statistics, the estimate is taken.

    Parameters
    ----------
    images
        One file that holds all the maps, or a list of files or nibabel images.
    mask
        The places to test, by default those that are finite and non-zero in every map. Within a
        mask, a place is not tested where some map holds NaN, or a 0 or a plateau that stands for no
        data.
    sub_brick
        The map to take from a file with several, as its number from 0 or its label.
    mesh
        The mesh of each hemisphere, or "fsaverage5". Clusters on a surface need it.

    Returns
    -------
    Matrix
        It stands for X in `one_sample`, `two_sample` and so on. The family that is calibrated on
        it remembers where its hypotheses lie, also when saved.

    Examples
    --------
    >>> import numpy as np
    >>> import posthoc as ph
    >>> import nibabel
    >>> maps = nibabel.Nifti1Image(np.random.default_rng(0).normal(size=(5, 5, 5, 12)), np.eye(4))
    >>> ph.calibrate(ph.one_sample(ph.neuro.subject_maps(maps)), rng=0).m
    125
    """
    return read_subjects(images, mask, sub_brick, mesh)[0]


def read_subjects(
    images: Images,
    mask: Images | None,
    sub_brick: int | str | None,
    mesh: Images | None,
    are_subjects: bool = False,
) -> tuple[Matrix, list[str]]:
    """Return the matrix, and the names of the files that it has samples from.

    `are_subjects` says that the user has shown each map to be a subject's, whatever its name.
    """
    whole = whole_images(images)
    mesh = own_meshes(whole) if mesh is None else mesh
    readers = _readers(whole, sub_brick, mesh is not None)
    first = next(readers)()
    stack = Stack(first, mask)

    def work(read: Callable[[], Maps]) -> tuple[Maps, Masked]:
        maps = read()
        return replace(maps, data=np.empty((0, maps.count))), stack.masked(maps)

    files: list[Maps] = []  # with their marks, and without their values
    is_one_file = len(whole) == 1
    for maps, part in in_order(work, itertools.chain([lambda: first], readers)):
        stack.add(part)
        if not (is_one_file and files):
            files.append(maps)
    matrix, inside = stack.matrix()
    _refuse_time_series(files)
    images = "1 image" if len(files) == 1 else f"{len(files):,} images"
    note(f"{matrix.shape[0]:,} subjects' maps, from {images}")
    matrix, names = replace(matrix, is_masked=mask is not None), [each.name for each in files]
    matrix = replace(matrix, caveats=_warn_of_variance_maps(files, matrix) + _caveats(files))
    if not are_subjects:
        matrix = replace(matrix, caveats=matrix.caveats + _of_one_model(files))
    if first.parcels:
        return replace(matrix, labels=pd.Index(first.parcels)[inside]), names
    warn_if_unplaced(first.name, first.layout)
    return replace(matrix, geometry=with_meshes(first.geometry(inside), mesh)), names


def _readers(
    images: list[Any], sub_brick: int | str | None, as_surface: bool
) -> Iterator[Callable[[], Maps]]:
    """Yield functions that read the maps in order: a file, a part of one, or two hemispheres."""

    def read(image: Any) -> Maps:
        return _estimates(read_maps(image, "images", as_surface), sub_brick)

    if not images:
        raise InputError("images is empty")
    if len(images) == 1 and sub_brick is None and not as_surface:
        yield from (partial(_estimates, part, None) for part in read_in_parts(images[0], "images"))
    elif len((first := read(images[0])).layout.surfaces) == 1:
        both = _with_both_sides([first, *map(read, images[1:])])
        yield from (partial(replace, each) for each in both)
    else:
        yield lambda: first
        yield from (partial(read, image) for image in images[1:])


def _refuse_time_series(files: list[Maps]) -> None:
    for each in files:
        if each.count > 1 and re.search(r"(^|_)(bold|asl|dwi)$", stem(each.path or "")):
            raise InputError(
                f"{each.name} is a time series of one subject, whose volumes are no independent "
                "samples. Fit each subject's model first, and give its contrast maps"
            )


def _estimates(maps: Maps, sub_brick: int | str | None) -> Maps:
    """Return the requested sub-brick, or else the estimate of a file that also has statistics."""
    if sub_brick is not None:
        return maps.pick(sub_brick)
    others = [k for k, mark in enumerate(maps.marks) if not mark.is_statistic]
    if len(others) in (0, maps.count):
        return maps
    if len(others) > 1:
        raise InputError(
            f"{maps.name} holds estimates and statistics, which are not each a subject; pick one "
            f"of {maps.contents} with {option('sub_brick')}"
        )
    note(f"of each file with statistics, the estimate is taken: sub-brick {others[0]}")
    return maps.take(others)


def _with_both_sides(files: list[Maps]) -> list[Maps]:
    """Join each subject's left and right surfaces, if the files include both sides."""
    sides = {each.layout.surfaces[0].side for each in files if len(each.layout.surfaces) == 1}
    if sides != {"left", "right"}:
        return files
    if len(files) == 2:
        return [joined(files, "images")]
    subjects: dict[str, list[Maps]] = {}
    for each in files:
        subjects.setdefault(without_side(each.path or ""), []).append(each)
    if odd := [own[0].name for own in subjects.values() if len(own) != 2]:
        raise InputError(
            f"there are left and right surfaces, but {examples(odd)} lack a partner whose name "
            "differs only in the hemisphere"
        )
    return [joined(own, "a subject's map") for own in subjects.values()]


def _warn_of_variance_maps(files: list[Maps], matrix: Matrix) -> tuple[Caveat, ...]:
    """Warn if some maps look like variances, by their names or by never being negative."""
    names = [each.name for each in files if _VARIANCES.search(stem(each.path or "").lower())]
    if not 0 < len(names) < len(files):
        values = matrix.probe
        is_positive, is_signed = (values >= 0).all(axis=0), (values < 0).mean(axis=0) > 0.15
        if len(values) < 50 or not (is_positive.any() and is_signed.any()):
            return ()
        if not (is_positive | is_signed).all():  # subjects with strong effects shade into the rest
            return ()
        every = [each.name for each in files]
        if len(files) < matrix.shape[0]:
            every = [f"map {k + 1}" for k in range(matrix.shape[0])]
        names = [name for name, is_so in zip(every, np.ravel(is_positive), strict=True) if is_so]
    text = (
        f"{len(names):,} of the maps look like variance maps ({examples(names, 3)}), and each "
        "would count as a subject with a positive effect. Give only the maps of effects, one a "
        "subject"
    )
    return (warn_and_keep(text),)


def _of_one_model(files: list[Maps]) -> tuple[Caveat, ...]:
    """Warn if the files are named like the contrasts of one model, and not like subjects."""
    paths = [each.path for each in files if each.path]
    if len(paths) < len(files) or not are_of_one_model(paths):
        return ()
    text = (
        f"the files {examples(map(stem, paths), 3)} are named like the contrasts of one model, "
        "but each would count as a subject. If they are statistic maps of contrasts, give analyze "
        f"{option('map_type', 'z')}, or their own kind. If they are subjects' maps, give "
        f"{option('null_value', '0')} to test their mean"
    )
    return (warn_and_keep(text),)


def _caveats(files: list[Maps]) -> tuple[Caveat, ...]:
    """Warn of signs that the maps are not one per subject, and return the caveats."""
    texts = []
    if len(files) == 1 and names_contrasts(files[0]):
        texts.append(
            f"the maps of {files[0].name} are labelled as contrasts, but each counts as a subject. "
            f"Pick one of {files[0].contents} with {option('sub_brick')}"
        )
    several = [each for each in files if each.count > 1]
    if len(several) > 2 and len(several) >= max(each.count for each in several) / 4:
        texts.append(
            f"{len(several)} files hold several maps, and each map counts as a subject. If they "
            "are one subject's contrasts or runs, the bounds are wrong: pick one with "
            f"{option('sub_brick')}"
        )
    kinds = {}
    for each in files:
        for clue in clues_of(each)[-1:]:
            kinds[clue.kind] = each.name
    kinds.pop(None, None)
    if len(kinds) > 1:
        texts.append(
            f"the maps are of different kinds, such as {examples(kinds.values())}. If one subject "
            "is among them twice, the bounds are wrong: give one map a subject"
        )
    return tuple(map(warn_and_keep, texts))
