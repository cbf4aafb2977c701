"""Hypotheses as the parts of a saved file. The layout is in docs/file-format.md."""

import math
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples
from posthoc._types import Array
from posthoc.hypotheses._caveats import as_records, from_records
from posthoc.hypotheses._contrasts import joined, parts_of
from posthoc.hypotheses._geometry import FORMATS, Geometry, Surface
from posthoc.hypotheses._hypotheses import Hypotheses
from posthoc.hypotheses._origin import LAYOUTS, TESTS, Origin
from posthoc.hypotheses._wording import Wording

MAX_HYPOTHESES = 200_000_000
_PLAIN_FIELDS = ("space", "scale", "alternative", "format")

Meta: TypeAlias = dict[str, Any]  # what JSON can hold
Packed: TypeAlias = tuple[Meta, dict[str, Any]]  # a description, and arrays or lists by name


class Members(Protocol):
    """The arrays and lists of a saved file. A fault in one is a ValueError or a LookupError."""

    def __contains__(self, name: str) -> bool: ...
    def listed(self, name: str) -> Any: ...
    def array(self, name: str, dtype: type, shape: tuple[int | None, ...]) -> Array: ...
    def under(self, prefix: str) -> "Members": ...


def check(condition: object, what: str) -> None:
    """Raise `ValueError` that names `what` in a saved file, unless the condition holds."""
    if not condition:
        raise ValueError(f"{what} is not as it should be")


def positions_in(members: Members, name: str, size: int | None, stop: int) -> Array:
    """Read a saved array of positions, and check that each is from 0 to `stop` − 1.

    The kernels do not check their indices, so this must.
    """
    positions = members.array(name, np.int64, (size,))
    check(((positions >= 0) & (positions < stop)).all(), name)
    return positions


def pack_hypotheses(hypotheses: Hypotheses) -> Packed:
    if hypotheses.parts is None:
        return _pack_one(hypotheses)
    described = []
    members: dict[str, Any] = {}
    for k, (name, part) in enumerate(parts_of(hypotheses).items()):
        meta, own = _pack_one(part)
        described.append(meta | {"name": name, "n": part.n})
        members |= {f"contrast{k}/{key}": member for key, member in own.items()}
    return {"contrasts": described}, members


def _pack_one(hypotheses: Hypotheses) -> Packed:
    meta: Meta = {"label_names": None, "geometry": None, "caveats": as_records(hypotheses.caveats)}
    meta |= {
        "contrast": hypotheses.contrast,
        "origin": hypotheses.origin,
        "wording": hypotheses.wording,
    }
    members: dict[str, Any] = {"pvalues": hypotheses.pvalues, "effects": hypotheses.effects}
    if hypotheses.labels is not None:
        members["labels"] = plain_labels(hypotheses.labels.tolist())
        meta["label_names"] = plain_labels(list(hypotheses.labels.names))
    if (geometry := hypotheses.geometry) is not None:
        meta["geometry"], arrays = _pack_geometry(geometry)
        members |= arrays
    return meta, {name: member for name, member in members.items() if member is not None}


def unpack_hypotheses(meta: Meta, members: Members) -> Hypotheses:
    if "contrasts" not in meta:
        return _unpack_one(meta, members)
    described = meta["contrasts"]
    check(described and sum(own["n"] for own in described) == meta["n"], "the contrasts")
    parts = {
        str(own["name"]): _unpack_one(own, members.under(f"contrast{k}/"))
        for k, own in enumerate(described)
    }
    check(len(parts) == len(described), "the contrasts' names")
    return joined(parts)


def _unpack_one(meta: Meta, members: Members) -> Hypotheses:
    n, labels, geometry = meta["n"], None, None
    check(isinstance(n, int) and 0 < n <= MAX_HYPOTHESES, "the number of hypotheses")
    pvalues, effects, statistic = (
        members.array(name, np.float64, (n,)) if name in members else None
        for name in ("pvalues", "effects", "statistic")
    )
    check(pvalues is None or not ((pvalues < 0) | (pvalues > 1)).any(), "pvalues")
    if (names := meta["label_names"]) is not None:
        listed = restored_labels(members.listed("labels"))
        labels = pd.Index(listed, tupleize_cols=len(names) > 1).set_names(restored_labels(names))
        check(len(labels) == n, "labels")
    if meta["geometry"] is not None:
        geometry = _unpack_geometry(meta["geometry"], members, n, statistic)
    caveats = from_records(meta["caveats"])
    origin = Origin(*map(str, meta["origin"]))
    check(origin.test in TESTS and origin.layout in ("", *LAYOUTS), "the origin")
    wording = Wording(*(words and str(words) for words in meta.get("wording", ())))
    return Hypotheses(
        n, labels, pvalues, effects, geometry, caveats, meta["contrast"], origin, wording=wording
    )


def _pack_geometry(geometry: Geometry) -> Packed:
    meta = {name: vars(geometry)[name] for name in _PLAIN_FIELDS} | {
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


def _unpack_geometry(meta: Meta, members: Members, n: int, statistic: Array | None) -> Geometry:
    shape, affine = tuple(map(int, meta["shape"])), np.array(meta["affine"], float)
    check(len(shape) == 3 and affine.shape == (4, 4) and meta["format"] in FORMATS, "the grid")
    surfaces = []
    for k, (side, size) in enumerate(meta["surfaces"]):
        points = faces = None
        check(isinstance(size, int) and size > 0, "a surface's size")
        if f"points{k}" in members:
            points = members.array(f"points{k}", np.float64, (size, 3))
            faces = members.array(f"faces{k}", np.int64, (None, 3))
            check(((faces >= 0) & (faces < size)).all(), "a mesh")
        surfaces.append(Surface(str(side), size, points, faces))
    places = math.prod(shape) + sum(surface.size for surface in surfaces)
    check(min(shape) >= 0 and 0 < places < 2**31, "the grid's size")
    structures = tuple((str(name), int(count)) for name, count in meta["structures"])
    n_rows = sum(count for _, count in structures)
    return Geometry(
        shape,
        affine,
        positions_in(members, "voxels", n, places),
        statistic=statistic,
        surfaces=tuple(surfaces),
        rows=positions_in(members, "rows", n_rows, places) if meta["format"] == "cifti" else None,
        structures=structures,
        source=str(meta.get("source", "")),
        **{name: meta[name] for name in _PLAIN_FIELDS},
    )


def plain_labels(labels: list[Any]) -> list[Any]:
    """Convert labels to values that JSON can hold. Tuples become lists."""

    def plain(label: Any) -> Any:
        if isinstance(label, tuple):
            return [plain(part) for part in label]
        if isinstance(label, np.number | np.bool_):
            return label.item()
        if label is None or isinstance(label, str | int | float):
            return label
        raise InputError(f"the label {examples([label])} cannot be saved; make the labels text")

    return [label if type(label) is str else plain(label) for label in labels]


def restored_labels(labels: list[Any]) -> list[Any]:
    return [tuple(restored_labels(label)) if isinstance(label, list) else label for label in labels]
