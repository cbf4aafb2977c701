"""Hypotheses as the parts of a saved file. The layout is in docs/file-format.md."""

import math
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from posthoc._errors import InputError, quote_examples
from posthoc._types import Array
from posthoc.hypotheses._caveats import caveats_from_records, caveats_to_records
from posthoc.hypotheses._contrasts import concatenate_contrasts, hypotheses_by_contrast
from posthoc.hypotheses._geometry import FORMATS, Geometry, Surface
from posthoc.hypotheses._hypotheses import Hypotheses
from posthoc.hypotheses._origin import LAYOUTS, TESTS, PValueOrigin
from posthoc.hypotheses._wording import StudyWording

MAX_HYPOTHESES = 200_000_000
_GEOMETRY_SCALAR_FIELDS = ("space", "scale", "alternative", "format")

Meta: TypeAlias = dict[str, Any]  # what JSON can hold
Packed: TypeAlias = tuple[Meta, dict[str, Any]]  # a description, and arrays or lists by name


class SavedFileContents(Protocol):
    """The named arrays and lists of a saved file.

    Reading one that is damaged or absent raises ValueError or LookupError.
    """

    def __contains__(self, name: str) -> bool: ...
    def read_json(self, name: str) -> Any:
        """Return the JSON list that is saved under this name."""

    def read_array(self, name: str, dtype: type, shape: tuple[int | None, ...]) -> Array:
        """Return the named array, checked for its type and shape. None allows any length."""

    def with_prefix(self, prefix: str) -> "SavedFileContents":
        """Return a view of the members whose names start with `prefix`, named without it."""


def check_saved_value(condition: object, what: str) -> None:
    """Raise `ValueError` that names `what` in a saved file, unless the condition holds."""
    if not condition:
        raise ValueError(f"{what} is not as it should be")


def read_checked_positions(
    members: SavedFileContents, name: str, size: int | None, stop: int
) -> Array:
    """Read a saved array of positions, and check that each is from 0 to `stop` − 1.

    The kernels do not check their indices, so this must.
    """
    positions = members.read_array(name, np.int64, (size,))
    check_saved_value(((positions >= 0) & (positions < stop)).all(), name)
    return positions


def pack_hypotheses(hypotheses: Hypotheses) -> Packed:
    """Return the metadata, and the arrays and lists by name, under which hypotheses are saved."""
    if hypotheses.parts is None:
        return _pack_single_contrast(hypotheses)
    contrast_metas = []
    members: dict[str, Any] = {}
    for k, (name, part) in enumerate(hypotheses_by_contrast(hypotheses).items()):
        meta, part_members = _pack_single_contrast(part)
        contrast_metas.append(meta | {"name": name, "n": part.n})
        members |= {f"contrast{k}/{key}": member for key, member in part_members.items()}
    return {"contrasts": contrast_metas}, members


def _pack_single_contrast(hypotheses: Hypotheses) -> Packed:
    """Return the metadata and arrays for saving the hypotheses of one contrast."""
    meta: Meta = {
        "label_names": None,
        "geometry": None,
        "caveats": caveats_to_records(hypotheses.caveats),
    }
    meta |= {
        "contrast": hypotheses.contrast,
        "origin": hypotheses.origin,
        "wording": hypotheses.wording,
    }
    members: dict[str, Any] = {"pvalues": hypotheses.pvalues, "effects": hypotheses.effects}
    if hypotheses.labels is not None:
        members["labels"] = labels_to_json(hypotheses.labels.tolist())
        meta["label_names"] = labels_to_json(list(hypotheses.labels.names))
    if (geometry := hypotheses.geometry) is not None:
        meta["geometry"], arrays = _pack_geometry(geometry)
        members |= arrays
    return meta, {name: member for name, member in members.items() if member is not None}


def unpack_hypotheses(meta: Meta, members: SavedFileContents) -> Hypotheses:
    """Rebuild and check the hypotheses, of one contrast or several, from a saved file."""
    if "contrasts" not in meta:
        return _unpack_single_contrast(meta, members)
    contrast_metas = meta["contrasts"]
    check_saved_value(
        contrast_metas and sum(part_meta["n"] for part_meta in contrast_metas) == meta["n"],
        "the contrasts",
    )
    parts = {
        str(part_meta["name"]): _unpack_single_contrast(
            part_meta, members.with_prefix(f"contrast{k}/")
        )
        for k, part_meta in enumerate(contrast_metas)
    }
    check_saved_value(len(parts) == len(contrast_metas), "the contrasts' names")
    return concatenate_contrasts(parts)


def _unpack_single_contrast(meta: Meta, members: SavedFileContents) -> Hypotheses:
    """Rebuild and check the hypotheses of one contrast from a saved file."""
    n, labels, geometry = meta["n"], None, None
    check_saved_value(isinstance(n, int) and 0 < n <= MAX_HYPOTHESES, "the number of hypotheses")
    pvalues, effects, statistic = (
        members.read_array(name, np.float64, (n,)) if name in members else None
        for name in ("pvalues", "effects", "statistic")
    )
    check_saved_value(pvalues is None or not ((pvalues < 0) | (pvalues > 1)).any(), "pvalues")
    if (names := meta["label_names"]) is not None:
        listed = labels_from_json(members.read_json("labels"))
        labels = pd.Index(listed, tupleize_cols=len(names) > 1).set_names(labels_from_json(names))
        check_saved_value(len(labels) == n, "labels")
    if meta["geometry"] is not None:
        geometry = _unpack_geometry(meta["geometry"], members, n, statistic)
    caveats = caveats_from_records(meta["caveats"])
    origin = PValueOrigin(*map(str, meta["origin"]))
    check_saved_value(origin.test in TESTS and origin.layout in ("", *LAYOUTS), "the origin")
    wording = StudyWording(*(words and str(words) for words in meta.get("wording", ())))
    return Hypotheses(
        n, labels, pvalues, effects, geometry, caveats, meta["contrast"], origin, wording=wording
    )


def _pack_geometry(geometry: Geometry) -> Packed:
    """Return the metadata and arrays for saving a brain map's grid and surfaces."""
    meta = {name: vars(geometry)[name] for name in _GEOMETRY_SCALAR_FIELDS} | {
        "shape": [int(size) for size in geometry.shape],
        "affine": geometry.affine.tolist(),
        "surfaces": [[surface.side, surface.size] for surface in geometry.surfaces],
        "structures": geometry.structures,
        "source": geometry.source,
    }
    members = {"voxels": geometry.voxels, "statistic": geometry.statistic, "rows": geometry.rows}
    for k, surface in enumerate(geometry.surfaces):
        members |= {f"points{k}": surface.points, f"faces{k}": surface.faces}
    return meta, members


def _unpack_geometry(
    meta: Meta, members: SavedFileContents, n: int, statistic: Array | None
) -> Geometry:
    """Rebuild and check the grid and surfaces of `n` hypotheses from a saved file."""
    shape, affine = tuple(map(int, meta["shape"])), np.array(meta["affine"], float)
    check_saved_value(
        len(shape) == 3 and affine.shape == (4, 4) and meta["format"] in FORMATS, "the grid"
    )
    surfaces = []
    for k, (side, size) in enumerate(meta["surfaces"]):
        points = faces = None
        check_saved_value(isinstance(size, int) and size > 0, "a surface's size")
        if f"points{k}" in members:
            points = members.read_array(f"points{k}", np.float64, (size, 3))
            faces = members.read_array(f"faces{k}", np.int64, (None, 3))
            check_saved_value(((faces >= 0) & (faces < size)).all(), "a mesh")
        surfaces.append(Surface(str(side), size, points, faces))
    n_places = math.prod(shape) + sum(surface.size for surface in surfaces)
    check_saved_value(min(shape) >= 0 and 0 < n_places < 2**31, "the grid's size")
    structures = tuple((str(name), int(count)) for name, count in meta["structures"])
    n_rows = sum(count for _, count in structures)
    return Geometry(
        shape,
        affine,
        read_checked_positions(members, "voxels", n, n_places),
        statistic=statistic,
        surfaces=tuple(surfaces),
        rows=read_checked_positions(members, "rows", n_rows, n_places)
        if meta["format"] == "cifti"
        else None,
        structures=structures,
        source=str(meta.get("source", "")),
        **{name: meta[name] for name in _GEOMETRY_SCALAR_FIELDS},
    )


def labels_to_json(labels: list[Any]) -> list[Any]:
    """Convert labels to values that JSON can hold. Tuples become lists."""

    def to_json_value(label: Any) -> Any:
        """Return one label as a JSON value, or raise `InputError` if it cannot be one."""
        if isinstance(label, tuple):
            return [to_json_value(part) for part in label]
        if isinstance(label, np.number | np.bool_):
            return label.item()
        if label is None or isinstance(label, str | int | float):
            return label
        raise InputError(
            f"the label {quote_examples([label])} cannot be saved; make the labels text"
        )

    return [label if type(label) is str else to_json_value(label) for label in labels]


def labels_from_json(labels: list[Any]) -> list[Any]:
    """Return saved labels with their lists turned back into tuples."""
    return [
        tuple(labels_from_json(label)) if isinstance(label, list) else label for label in labels
    ]
