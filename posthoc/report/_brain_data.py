"""What the page's script is given for a brain. Hypotheses come by position."""

import itertools
from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.families import ReferenceFamily, counting_arrays, has_quick_curves, least_true
from posthoc.hypotheses import Geometry, PositionalSets, hypotheses_from, resolve_named
from posthoc.neuro import atlas_regions
from posthoc.neuro._internal import (
    Landscape,
    Tree,
    anatomy_of,
    areas_at,
    blank_masks,
    geometry_of,
    inflated,
    mesh_of,
)
from posthoc.report._contents import Brain, Contents
from posthoc.report._packing import as_text, effect_arrays, packed, steps

_MARGIN = 6  # mm around the slices


def brain_data(family: ReferenceFamily, contents: Contents) -> str:
    """Return the packed data from which the page draws a brain and finds its clusters."""
    geometry, hypotheses, brain = geometry_of(family), hypotheses_from(family), contents.brain
    landscape = Landscape.of(family, brain.start["connectivity"], None, None, None)
    blanks, slots = blank_masks(geometry)
    arrays = {
        "statistic": landscape.statistic,
        "voxels": steps([geometry.voxels]),
        "slots": steps([slots]),
    } | effect_arrays(contents.effects, np.arange(hypotheses.n))
    if hypotheses.effects is not None:
        arrays["effect"] = hypotheses.effects.astype(np.float32)
    if has_quick_curves(family):
        # The page cuts the library's own tree, so it cannot find other clusters or bounds.
        tree = Tree(landscape, -np.inf)
        arrays |= {name: vars(tree)[name] for name in ("parent", "size", "start", "order")}
        arrays |= counting_arrays(family, np.arange(hypotheses.n))
        arrays["maxFalse"] = tree.max_false(family)
    header = {
        "alternative": geometry.alternative,
        "scale": geometry.scale,
        "threshold": brain.start["threshold"],
        "tdp": brain.start["min_tdp"],
        "masks": [
            {name: as_text(v) if isinstance(v, bytes) else v for name, v in vars(blank).items()}
            for blank in blanks
        ],
    }
    for more, own in (_grid(geometry, brain), _surfaces(geometry), _areas(family, contents)):
        header, arrays = header | more, arrays | own
    return packed({"brain": header}, arrays)


def _grid(geometry: Geometry, brain: Brain) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header fields and arrays that describe the voxel grid and its anatomy."""
    header: dict[str, Any] = {"shape": geometry.shape, "affine": geometry.affine.ravel().tolist()}
    voxels = geometry.voxels[geometry.voxels < geometry.n_voxels]
    if len(voxels) == 0:
        return header, {}
    header["toVoxel"] = np.linalg.inv(geometry.affine).ravel().tolist()
    header["isThin"] = _is_thin(voxels, geometry.shape)
    corners, arrays = _corners(np.unravel_index(voxels, geometry.shape), geometry.affine), {}
    if (anatomy := anatomy_of(geometry, brain.background)) is not None:
        arrays["anatomy"], affine = anatomy
        to_voxel = np.linalg.inv(affine).ravel().tolist()
        header["anatomy"] = {"shape": arrays["anatomy"].shape, "toVoxel": to_voxel}
        if len((seen := np.nonzero(arrays["anatomy"] > 25))[0]):
            corners = np.vstack([corners, _corners(seen, affine)])
    box = corners.min(axis=0) - _MARGIN, corners.max(axis=0) + _MARGIN
    return header | {"box": np.array(box).tolist()}, arrays


def _is_thin(voxels: Array, shape: tuple[int, ...]) -> bool:
    """Return whether few voxels have six neighbours, as in a skeleton that anatomy would hide."""
    mask = np.zeros(shape, bool)
    mask.flat[voxels] = True
    inner = mask.copy()
    for axis, by in itertools.product(range(3), (1, -1)):
        inner &= np.roll(mask, by, axis)
    return bool(inner.sum() < 0.25 * len(voxels))


def _corners(indices: tuple[Array, ...], affine: Array) -> Array:
    """Return the corners of the bounding box of these voxels in mm, as 8 × 3."""
    ends = itertools.product(*((own.min(), own.max()) for own in indices))
    return np.array(list(ends)) @ affine[:3, :3].T + affine[:3, 3]


def _surfaces(geometry: Geometry) -> tuple[dict[str, Any], dict[str, Array]]:
    described = []
    arrays: dict[str, Array] = {}
    for k, (surface, span) in enumerate(geometry.spans()):
        (points, faces), shape = mesh_of(surface), inflated(surface)
        described.append({"side": shape.side, "first": span.start})
        arrays |= {
            f"points{k}": points.astype(np.float32),
            f"inflated{k}": shape.points.astype(np.float32),
            f"faces{k}": faces,
            f"isDeep{k}": (shape.depth < 0).astype(np.uint8),
        }
    return {"surfaces": described}, arrays


def _areas(family: ReferenceFamily, contents: Contents) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header fields and arrays of the named regions that the page lists.

    These are an atlas's areas, then the user's sets, and then the clusters if the page cannot find
    them itself.
    """
    hypotheses, brain, arrays = hypotheses_from(family), contents.brain, {}
    in_atlas = {} if brain.atlas is None else atlas_regions(brain.atlas, family)
    rows = brain.clusters if brain.clusters is not None and not has_quick_curves(family) else {}
    if brain.atlas is not None:
        numbers = {name: k for k, name in enumerate(in_atlas)}
        at = areas_at(brain.atlas, geometry_of(family), np.arange(hypotheses.n))
        arrays["areaAt"] = np.array([numbers.get(name, -1) for name in at])
    kinds = (
        (PositionalSets(in_atlas), lambda name: name in rows),
        ({} if contents.sets is None else contents.sets, lambda name: False),
        (PositionalSets({n: s for n, s in rows.items() if n not in in_atlas}), lambda name: True),
    )
    areas, members = [], []
    for sets, is_row in kinds:
        names, found = resolve_named(hypotheses, sets)
        least = least_true(family, found).tolist() if len(found) else []
        for k, name in enumerate(names or range(len(found))):
            members.append(np.sort(found[k]))
            area = {"name": str(name), "size": len(found[k]), "minTrue": least[k]}
            areas.append(area | {"isRow": is_row(name)})
    return {"areas": areas, "inAtlas": len(in_atlas)}, arrays | {"members": steps(members)}
