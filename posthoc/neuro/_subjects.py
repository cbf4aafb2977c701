"""From subjects' maps to a matrix."""

import numpy as np

from posthoc._errors import InputError, examples, note
from posthoc._remedies import option
from posthoc.hypotheses import Caveat, doubt
from posthoc.neuro._clues import clues_of
from posthoc.neuro._files import Images, whole_images, without_side
from posthoc.neuro._maps import Maps, joined, read_maps
from posthoc.neuro._masks import inside_of
from posthoc.neuro._meshes import with_meshes
from posthoc.neuro._space import warn_if_unplaced
from posthoc.samples import Matrix


def subject_maps(
    images: Images,
    mask: Images | None = None,
    *,
    sub_brick: int | str | None = None,
    mesh: Images | None = None,
) -> Matrix:
    """Read subjects' maps: one file that holds them all, or a list.

    A header and its data file count once, as do a subject's left and right surface. Of a file
    with one estimate and its statistics, the estimate is taken. The default mask is the places
    that are finite and non-zero in every map. `sub_brick` and `mesh` are as in `statistic_map`.

    Returns
    -------
    Matrix
        It stands for X in `one_sample`, `two_sample` and so on. The family that is calibrated on
        it remembers where its hypotheses lie, also when saved.
    """
    return read_subjects(images, mask, sub_brick, mesh)[0]


def read_subjects(
    images: Images, mask: Images | None, sub_brick: int | str | None, mesh: Images | None
) -> tuple[Matrix, list[str]]:
    """The matrix, and the names of the files that it has samples from."""
    files = [read_maps(image, "images", mesh is not None) for image in whole_images(images)]
    if not files:
        raise InputError("images is empty")
    files = _with_both_sides([_estimates(each, sub_brick) for each in files])
    first = files[0]
    for each in files:
        first.check_same_grid(each)
    inside = inside_of(files, mask)
    data = np.concatenate([each.data[inside] for each in files], axis=1)
    note(f"{data.shape[1]:,} subjects' maps, from {len(files):,} image{'s' * (len(files) > 1)}")
    holes = ~np.isfinite(data).all(axis=1)
    if holes.any():  # as constants they are not tested, which the family reports
        note(f"{holes.sum():,} voxels in the mask have no value in some map, and are not tested")
        data[holes] = 0
    warn_if_unplaced(first.name, first.layout)
    geometry = with_meshes(first.geometry(inside), mesh)
    return Matrix(data.T, geometry=geometry, caveats=_doubts(files)), [each.name for each in files]


def _estimates(maps: Maps, sub_brick: int | str | None) -> Maps:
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


def _doubts(files: list[Maps]) -> tuple[Caveat, ...]:
    texts = []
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
    return tuple(map(doubt, texts))
