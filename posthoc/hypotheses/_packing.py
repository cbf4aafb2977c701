"""Hypotheses as the parts of a saved file. The layout is in docs/file-format.md."""

import math
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples
from posthoc._types import Array
from posthoc.hypotheses._caveats import as_records, from_records
from posthoc.hypotheses._geometry import Geometry
from posthoc.hypotheses._hypotheses import Hypotheses

MOST_HYPOTHESES = 200_000_000

Meta: TypeAlias = dict[str, Any]  # what JSON can hold
Packed: TypeAlias = tuple[Meta, dict[str, Any]]  # a description, and arrays or lists by name


class Members(Protocol):
    """The arrays and lists of a saved file. A fault in one is a ValueError or a LookupError."""

    def __contains__(self, name: str) -> bool: ...
    def listed(self, name: str) -> Any: ...
    def array(self, name: str, dtype: type, shape: tuple[int | None, ...]) -> Array: ...
    def under(self, prefix: str) -> "Members": ...


def check(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is not as it should be")


def positions_in(members: Members, name: str, size: int | None, stop: int) -> Array:
    """Kernels do not check their indices, so these are checked here."""
    positions = members.array(name, np.int64, (size,))
    check(((positions >= 0) & (positions < stop)).all(), name)
    return positions


def pack_hypotheses(hypotheses: Hypotheses) -> Packed:
    meta: Meta = {"label_names": None, "geometry": None, "caveats": as_records(hypotheses.caveats)}
    meta["contrast"] = hypotheses.contrast
    members: dict[str, Any] = {"pvalues": hypotheses.pvalues, "effects": hypotheses.effects}
    if hypotheses.labels is not None:
        members["labels"] = plain_labels(hypotheses.labels.tolist())
        meta["label_names"] = plain_labels(list(hypotheses.labels.names))
    if (geometry := hypotheses.geometry) is not None:
        members |= {"voxels": geometry.voxels, "statistic": geometry.statistic}
        meta["geometry"] = {
            "shape": [int(size) for size in geometry.shape],
            "affine": geometry.affine.tolist(),
            "space": geometry.space,
            "scale": geometry.scale,
            "alternative": geometry.alternative,
        }
    return meta, {name: member for name, member in members.items() if member is not None}


def unpack_hypotheses(meta: Meta, members: Members) -> Hypotheses:
    n, labels, geometry = meta["n"], None, None
    check(isinstance(n, int) and 0 < n <= MOST_HYPOTHESES, "the number of hypotheses")
    pvalues, effects, statistic = (
        members.array(name, np.float64, (n,)) if name in members else None
        for name in ("pvalues", "effects", "statistic")
    )
    check(pvalues is None or not ((pvalues < 0) | (pvalues > 1)).any(), "pvalues")
    if (names := meta["label_names"]) is not None:
        listed = restored_labels(members.listed("labels"))
        labels = pd.Index(listed, tupleize_cols=len(names) > 1).set_names(restored_labels(names))
        check(len(labels) == n, "labels")
    if (grid := meta["geometry"]) is not None:
        shape, affine = tuple(map(int, grid["shape"])), np.array(grid["affine"], float)
        check(len(shape) == 3 and affine.shape == (4, 4), "the grid")
        check(min(shape) > 0 and math.prod(shape) < 2**31, "the grid's size")
        voxels = positions_in(members, "voxels", n, math.prod(shape))
        geometry = Geometry(
            shape, affine, voxels, grid["space"], statistic, grid["scale"], grid["alternative"]
        )
    caveats = from_records(meta["caveats"])
    return Hypotheses(n, labels, pvalues, effects, geometry, caveats, meta["contrast"])


def plain_labels(labels: list[Any]) -> list[Any]:
    """Labels as JSON can hold them, tuples as lists."""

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
