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

from posthoc._errors import InputError, log_note, quote_examples
from posthoc._parallel import map_on_threads_in_order
from posthoc._remedies import option
from posthoc.hypotheses import Caveat, warn_and_return_caveat
from posthoc.neuro._clues import (
    are_named_like_contrasts_of_one_model,
    gather_statistic_kind_clues,
    has_contrast_labels,
)
from posthoc.neuro._files import (
    Images,
    deduplicate_header_image_pairs,
    image_stem,
    path_without_hemisphere,
)
from posthoc.neuro._maps import ImageMaps, join_hemispheres, read_maps, read_maps_in_chunks
from posthoc.neuro._meshes import attach_meshes
from posthoc.neuro._space import warn_if_coordinate_system_unknown
from posthoc.neuro._stack import MaskedMaps, SubjectMapCollector
from posthoc.neuro._surface_images import meshes_embedded_in_images
from posthoc.samples import Matrix

_VARIANCE_NAME_PATTERN = re.compile(
    r"varcope|variance|resms|sigmasq|gammavar|stderr|(?:^|[_.-])var\d*(?:$|[_.])"
)

# Judgements of when maps that are never negative stand out from the others as variances.
_MIN_NEGATIVE_SHARE_OF_EFFECT_MAP = 0.15
_MIN_PLACES_TO_JUDGE_SIGN = 50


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
    return read_subject_maps(images, mask, sub_brick, mesh)[0]


def read_subject_maps(
    images: Images,
    mask: Images | None,
    sub_brick: int | str | None,
    mesh: Images | None,
    are_subjects: bool = False,
) -> tuple[Matrix, list[str]]:
    """Read subjects' maps, and return them as a maps × locations matrix, with the files' names.

    If `are_subjects` is set, there is no warning for files that are named like one model's
    contrasts.
    """
    distinct_images = deduplicate_header_image_pairs(images)
    mesh = meshes_embedded_in_images(distinct_images) if mesh is None else mesh
    readers = _make_map_readers(distinct_images, sub_brick, mesh is not None)
    first = next(readers)()
    stack = SubjectMapCollector(first, mask)

    def read_headers_and_masked_values(
        read: Callable[[], ImageMaps],
    ) -> tuple[ImageMaps, MaskedMaps]:
        """Call `read`, and return the maps' header information and their values in the mask.

        The first result is the `ImageMaps` with its `data` emptied, to save memory.
        """
        maps = read()
        return replace(maps, data=np.empty((0, maps.n_maps))), stack.apply_mask(maps)

    files: list[ImageMaps] = []  # their header information only
    is_one_file = len(distinct_images) == 1
    for maps, part in map_on_threads_in_order(
        read_headers_and_masked_values, itertools.chain([lambda: first], readers)
    ):
        stack.add_masked_maps(part)
        if not (is_one_file and files):
            files.append(maps)
    matrix, inside = stack.build_matrix_and_mask()
    _refuse_time_series(files)
    images = "1 image" if len(files) == 1 else f"{len(files):,} images"
    log_note(f"{matrix.shape[0]:,} subjects' maps, from {images}")
    matrix, names = replace(matrix, is_masked=mask is not None), [each.name for each in files]
    matrix = replace(
        matrix,
        caveats=_warn_of_variance_maps(files, matrix) + _warn_unless_one_map_per_subject(files),
    )
    if not are_subjects:
        matrix = replace(matrix, caveats=matrix.caveats + _warn_if_contrasts_of_one_model(files))
    if first.parcels:
        return replace(matrix, labels=pd.Index(first.parcels)[inside]), names
    warn_if_coordinate_system_unknown(first.name, first.layout)
    return replace(matrix, geometry=attach_meshes(first.geometry_in_mask(inside), mesh)), names


def _make_map_readers(
    images: list[Any], sub_brick: int | str | None, as_surface: bool
) -> Iterator[Callable[[], ImageMaps]]:
    """Yield functions that each return the next maps, so that files can be read on threads.

    One call gives a whole file, a chunk of a large file, or a subject's two hemispheres joined.
    """

    def read_effect_maps(image: Any) -> ImageMaps:
        """Read one file, and return the maps in it that count as effect estimates."""
        return _select_effect_maps(read_maps(image, "images", as_surface), sub_brick)

    if not images:
        raise InputError("images is empty")
    if len(images) == 1 and sub_brick is None and not as_surface:
        yield from (
            partial(_select_effect_maps, part, None)
            for part in read_maps_in_chunks(images[0], "images")
        )
    elif len((first := read_effect_maps(images[0])).layout.surfaces) == 1:
        joined_maps = _join_hemispheres_by_subject([first, *map(read_effect_maps, images[1:])])
        yield from (partial(replace, each) for each in joined_maps)
    else:
        yield lambda: first
        yield from (partial(read_effect_maps, image) for image in images[1:])


def _refuse_time_series(files: list[ImageMaps]) -> None:
    """Raise `InputError` if a file of several maps is named like a BIDS time series."""
    for each in files:
        if each.n_maps > 1 and re.search(r"(^|_)(bold|asl|dwi)$", image_stem(each.path or "")):
            raise InputError(
                f"{each.name} is a time series of one subject, whose volumes are no independent "
                "samples. Fit each subject's model first, and give its contrast maps"
            )


def _select_effect_maps(maps: ImageMaps, sub_brick: int | str | None) -> ImageMaps:
    """Return the maps of a file that count as subjects' effect estimates.

    That is the requested `sub_brick`, or else the one estimate in a file that also has statistics,
    or else all the maps. Several estimates beside statistics raise `InputError`.
    """
    if sub_brick is not None:
        return maps.select_by_label_or_number(sub_brick)
    non_statistics = [
        k for k, map_header in enumerate(maps.map_headers) if not map_header.has_statistic_intent
    ]
    if len(non_statistics) in (0, maps.n_maps):
        return maps
    if len(non_statistics) > 1:
        raise InputError(
            f"{maps.name} holds estimates and statistics, which are not each a subject; pick one "
            f"of {maps.numbers_and_labels_text} with {option('sub_brick')}"
        )
    log_note(f"of each file with statistics, the estimate is taken: sub-brick {non_statistics[0]}")
    return maps.select_by_number(non_statistics)


def _join_hemispheres_by_subject(files: list[ImageMaps]) -> list[ImageMaps]:
    """Join each subject's left and right surfaces, if the files include both sides."""
    sides = {each.layout.surfaces[0].side for each in files if len(each.layout.surfaces) == 1}
    if sides != {"left", "right"}:
        return files
    if len(files) == 2:
        return [join_hemispheres(files, "images")]
    subjects: dict[str, list[ImageMaps]] = {}
    for each in files:
        subjects.setdefault(path_without_hemisphere(each.path or ""), []).append(each)
    if unpaired := [pair[0].name for pair in subjects.values() if len(pair) != 2]:
        raise InputError(
            f"there are left and right surfaces, but {quote_examples(unpaired)} lack a partner "
            "whose name differs only in the hemisphere"
        )
    return [join_hemispheres(pair, "a subject's map") for pair in subjects.values()]


def _warn_of_variance_maps(files: list[ImageMaps], matrix: Matrix) -> tuple[Caveat, ...]:
    """Warn, and return a caveat, if some of the subjects' maps look like variance maps.

    They do if only some files are named so, or if some maps are never negative and all the others
    often are.
    """
    names = [
        each.name
        for each in files
        if _VARIANCE_NAME_PATTERN.search(image_stem(each.path or "").lower())
    ]
    if not 0 < len(names) < len(files):
        values = matrix.probe
        is_positive, is_signed = (
            (values >= 0).all(axis=0),
            (values < 0).mean(axis=0) > _MIN_NEGATIVE_SHARE_OF_EFFECT_MAP,
        )
        if len(values) < _MIN_PLACES_TO_JUDGE_SIGN or not (is_positive.any() and is_signed.any()):
            return ()
        if not (is_positive | is_signed).all():  # subjects with strong effects shade into the rest
            return ()
        all_names = [each.name for each in files]
        if len(files) < matrix.shape[0]:
            all_names = [f"map {k + 1}" for k in range(matrix.shape[0])]
        names = [
            name
            for name, is_variance in zip(all_names, np.ravel(is_positive), strict=True)
            if is_variance
        ]
    text = (
        f"{len(names):,} of the maps look like variance maps ({quote_examples(names, 3)}), and "
        "each would count as a subject with a positive effect. Give only the maps of effects, one "
        "a subject"
    )
    return (warn_and_return_caveat(text),)


def _warn_if_contrasts_of_one_model(files: list[ImageMaps]) -> tuple[Caveat, ...]:
    """Warn, and return a caveat, if the files are named like the contrasts of one model."""
    paths = [each.path for each in files if each.path]
    if len(paths) < len(files) or not are_named_like_contrasts_of_one_model(paths):
        return ()
    text = (
        f"the files {quote_examples(map(image_stem, paths), 3)} are named like the contrasts of "
        "one model, but each would count as a subject. If they are statistic maps of contrasts, "
        f"give analyze {option('map_type', 'z')}, or their own kind. If they are subjects' "
        f"maps, give {option('null_value', '0')} to test their mean"
    )
    return (warn_and_return_caveat(text),)


def _warn_unless_one_map_per_subject(files: list[ImageMaps]) -> tuple[Caveat, ...]:
    """Warn, and return caveats, if a subject seems to have more than one map.

    The evidence is maps labelled as contrasts, many files that each hold several maps, or files of
    different kinds of statistic.
    """
    texts = []
    if len(files) == 1 and has_contrast_labels(files[0]):
        texts.append(
            f"the maps of {files[0].name} are labelled as contrasts, but each counts as a subject. "
            f"Pick one of {files[0].numbers_and_labels_text} with {option('sub_brick')}"
        )
    multi_map_files = [each for each in files if each.n_maps > 1]
    # A few long files may be groups of subjects, but many short ones are likelier one subject each.
    if (
        len(multi_map_files) > 2
        and len(multi_map_files) >= max(each.n_maps for each in multi_map_files) / 4
    ):
        texts.append(
            f"{len(multi_map_files)} files hold several maps, and each map counts as a subject. If "
            "they are one subject's contrasts or runs, the bounds are wrong: pick one with "
            f"{option('sub_brick')}"
        )
    kinds = {}
    for each in files:
        for clue in gather_statistic_kind_clues(each)[-1:]:
            kinds[clue.kind] = each.name
    kinds.pop(None, None)
    if len(kinds) > 1:
        texts.append(
            f"the maps are of different kinds, such as {quote_examples(kinds.values())}. If one "
            "subject is among them twice, the bounds are wrong: give one map a subject"
        )
    return tuple(map(warn_and_return_caveat, texts))
