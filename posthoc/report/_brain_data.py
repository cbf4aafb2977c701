"""What the page's script is given for a brain. Hypotheses come by position."""

import itertools
from typing import Any

import numpy as np

from posthoc._types import Array
from posthoc.families import (
    ReferenceFamily,
    arrays_for_bounds_in_report,
    has_fast_prefix_bounds,
    min_true_of_sets,
)
from posthoc.hypotheses import Geometry, PositionalSets, hypotheses_from, resolve_named_sets
from posthoc.neuro import atlas_regions
from posthoc.neuro._internal import (
    ClusterMergeTree,
    StatisticOnGraph,
    area_names_at,
    inflate_surface,
    load_background_anatomy,
    mask_templates_and_hypothesis_indices,
    mesh_points_and_faces,
    require_brain_geometry,
)
from posthoc.report._contents import BrainContents, PageContents
from posthoc.report._packing import (
    arrays_for_effect_bounds,
    delta_encode,
    encode_base64,
    pack_header_and_arrays,
)

_SLICE_MARGIN_MM = 6
# The slices are framed around the anatomy that is brighter than this, of 255.
_MIN_VISIBLE_GREY = 25
# A judgement of how few voxels a skeleton has with all six neighbours in the mask.
_MAX_INNER_SHARE_OF_THIN_MASK = 0.25


def pack_brain_data(family: ReferenceFamily, contents: PageContents) -> str:
    """Return the packed data from which the page draws a brain and finds its clusters."""
    geometry, hypotheses, brain = (
        require_brain_geometry(family),
        hypotheses_from(family),
        contents.brain,
    )
    landscape = StatisticOnGraph.from_family(
        family, brain.initial_control_values["connectivity"], None, None, None
    )
    templates, slots = mask_templates_and_hypothesis_indices(geometry)
    arrays = {
        "statistic": landscape.statistic,
        "voxels": delta_encode([geometry.voxels]),
        "slots": delta_encode([slots]),
    } | arrays_for_effect_bounds(contents.effects, np.arange(hypotheses.n))
    if hypotheses.effects is not None:
        arrays["effect"] = hypotheses.effects.astype(np.float32)
    if has_fast_prefix_bounds(family):
        # The page cuts the library's own tree, so it cannot find other clusters or bounds.
        tree = ClusterMergeTree(landscape, -np.inf)
        arrays |= {name: vars(tree)[name] for name in ("parent", "size", "start", "order")}
        arrays |= arrays_for_bounds_in_report(family, np.arange(hypotheses.n))
        arrays["maxFalse"] = tree.max_false_per_node(family)
    header = {
        "alternative": geometry.alternative,
        "scale": geometry.scale,
        "threshold": brain.initial_control_values["threshold"],
        "tdp": brain.initial_control_values["min_tdp"],
        "masks": [
            {
                name: encode_base64(v) if isinstance(v, bytes) else v
                for name, v in vars(template).items()
            }
            for template in templates
        ],
    }
    for part_header, part_arrays in (
        _grid_header_and_arrays(geometry, brain),
        _surface_header_and_arrays(geometry),
        _region_header_and_arrays(family, contents),
    ):
        header, arrays = header | part_header, arrays | part_arrays
    return pack_header_and_arrays({"brain": header}, arrays)


def _grid_header_and_arrays(
    geometry: Geometry, brain: BrainContents
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header fields and arrays that describe the voxel grid and its anatomy."""
    header: dict[str, Any] = {"shape": geometry.shape, "affine": geometry.affine.ravel().tolist()}
    voxels = geometry.voxels[geometry.voxels < geometry.n_voxels]
    if len(voxels) == 0:
        return header, {}
    header["toVoxel"] = np.linalg.inv(geometry.affine).ravel().tolist()
    header["isThin"] = _is_skeleton_mask(voxels, geometry.shape)
    corners, arrays = (
        _bounding_box_corners_mm(np.unravel_index(voxels, geometry.shape), geometry.affine),
        {},
    )
    if (anatomy := load_background_anatomy(geometry, brain.background)) is not None:
        arrays["anatomy"], affine = anatomy
        to_voxel = np.linalg.inv(affine).ravel().tolist()
        header["anatomy"] = {"shape": arrays["anatomy"].shape, "toVoxel": to_voxel}
        if len((visible := np.nonzero(arrays["anatomy"] > _MIN_VISIBLE_GREY))[0]):
            corners = np.vstack([corners, _bounding_box_corners_mm(visible, affine)])
    box = corners.min(axis=0) - _SLICE_MARGIN_MM, corners.max(axis=0) + _SLICE_MARGIN_MM
    return header | {"box": np.array(box).tolist()}, arrays


def _is_skeleton_mask(voxels: Array, shape: tuple[int, ...]) -> bool:
    """Return whether the mask is thin, like a skeleton, so that drawn anatomy would hide it.

    It is thin if under a quarter of its voxels have all six neighbours in the mask.
    """
    mask = np.zeros(shape, bool)
    mask.flat[voxels] = True
    inner = mask.copy()
    for axis, by in itertools.product(range(3), (1, -1)):
        inner &= np.roll(mask, by, axis)
    return bool(inner.sum() < _MAX_INNER_SHARE_OF_THIN_MASK * len(voxels))


def _bounding_box_corners_mm(indices: tuple[Array, ...], affine: Array) -> Array:
    """Return the corners of the bounding box of these voxels in mm, as 8 × 3."""
    ends = itertools.product(
        *((axis_indices.min(), axis_indices.max()) for axis_indices in indices)
    )
    return np.array(list(ends)) @ affine[:3, :3].T + affine[:3, 3]


def _surface_header_and_arrays(geometry: Geometry) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header fields and arrays of each surface's folded and inflated mesh."""
    surface_headers = []
    arrays: dict[str, Array] = {}
    for k, (surface, span) in enumerate(geometry.surface_slices()):
        (points, faces), inflated_mesh = mesh_points_and_faces(surface), inflate_surface(surface)
        surface_headers.append({"side": inflated_mesh.side, "first": span.start})
        arrays |= {
            f"points{k}": points.astype(np.float32),
            f"inflated{k}": inflated_mesh.points.astype(np.float32),
            f"faces{k}": faces,
            f"isDeep{k}": (inflated_mesh.depth < 0).astype(np.uint8),
        }
    return {"surfaces": surface_headers}, arrays


def _region_header_and_arrays(
    family: ReferenceFamily, contents: PageContents
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header fields and arrays of the named regions that the page lists.

    These are an atlas's areas and then the user's sets. The clusters follow if the family is of a
    kind for which the page's script cannot compute clusters and bounds.
    """
    hypotheses, brain, arrays = hypotheses_from(family), contents.brain, {}
    in_atlas = {} if brain.atlas is None else atlas_regions(brain.atlas, family)
    rows = (
        brain.clusters if brain.clusters is not None and not has_fast_prefix_bounds(family) else {}
    )
    if brain.atlas is not None:
        numbers = {name: k for k, name in enumerate(in_atlas)}
        area_names = area_names_at(
            brain.atlas, require_brain_geometry(family), np.arange(hypotheses.n)
        )
        arrays["areaAt"] = np.array([numbers.get(name, -1) for name in area_names])
    # Each source of regions comes with a test of whether a region is a row of the cluster table.
    kinds = (
        (PositionalSets(in_atlas), lambda name: name in rows),
        ({} if contents.sets is None else contents.sets, lambda name: False),
        (PositionalSets({n: s for n, s in rows.items() if n not in in_atlas}), lambda name: True),
    )
    areas, members = [], []
    for sets, is_row in kinds:
        names, positions = resolve_named_sets(hypotheses, sets)
        min_true = min_true_of_sets(family, positions).tolist() if len(positions) else []
        for k, name in enumerate(names or range(len(positions))):
            members.append(np.sort(positions[k]))
            area = {"name": str(name), "size": len(positions[k]), "minTrue": min_true[k]}
            areas.append(area | {"isRow": is_row(name)})
    return {"areas": areas, "inAtlas": len(in_atlas)}, arrays | {"members": delta_encode(members)}
