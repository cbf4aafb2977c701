"""Saving and loading families and learned templates. The layout is in docs/file-format.md."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples
from posthoc._types import Array, PathLike
from posthoc.calibration._templates import LearnedTemplate
from posthoc.families._base import Guarantee, ReferenceFamily
from posthoc.families._closed import EnumeratedClosure, FisherClosure
from posthoc.families._combined import CombinedFamily
from posthoc.families._fixed import TIME_LIMIT, fixed_family
from posthoc.families._forest import Nesting
from posthoc.families._geometry import Geometry
from posthoc.families._hypotheses import Hypotheses
from posthoc.families._regions import Regions
from posthoc.families._threshold import ThresholdFamily
from posthoc.io._archive import Archive, check, open_archive, write_archive
from posthoc.io._files import Source
from posthoc.io._results import MOST_HYPOTHESES

Members = dict[str, Any]


def save(family: ReferenceFamily | LearnedTemplate, path: PathLike) -> None:
    """Write a family, with its labels, p-values, effects, level, method and seed, to one file.

    The file is written whole or not at all, and opens in every later release. A learned template
    can be saved too. Labels must be text, numbers, or tuples of those.
    """
    members: Members = {}
    if isinstance(family, LearnedTemplate):
        meta, members = {"kind": "template", "m": family._m}, {"curves": family._curves}
    elif isinstance(family, ReferenceFamily):
        meta = _pack(family, "", members)
    else:
        raise InputError(f"save takes a family or a learned template; got {type(family).__name__}")
    write_archive(path, meta, members)


def load(path: PathLike) -> Any:
    """Read back the family or learned template that `save` or `posthoc calibrate` wrote."""
    return load_from(Source(path))


def load_from(source: Source) -> ReferenceFamily | LearnedTemplate:
    with open_archive(source) as archive:
        if archive.meta["kind"] == "template":
            curves = archive.array("curves", np.float64, (None, None))
            check(curves.size and ((curves >= 0) & (curves <= 1)).all(), "the template")
            return LearnedTemplate(curves, int(archive.meta["m"]))
        if archive.meta["n"] > MOST_HYPOTHESES:
            raise source.error(
                f"it declares {archive.meta['n']:,} hypotheses; the limit is {MOST_HYPOTHESES:,}"
            )
        return _unpack(archive, archive.meta, "")


def _pack(family: ReferenceFamily, at: str, members: Members) -> dict[str, Any]:
    """The description of a family whose arrays go into `members`, under the prefix `at`."""
    meta = asdict(family._guarantee) | {"n": family._hypotheses.n}
    meta["time_limit"] = getattr(family, "_time_limit", None)
    if isinstance(family, CombinedFamily):
        parts = [_pack(part, f"{at}{k}/", members) for k, part in enumerate(family._parts)]
        return meta | {"kind": "combined", "parts": parts}
    meta |= _pack_hypotheses(family._hypotheses, at, members)
    if isinstance(family, FisherClosure):
        return meta | {"kind": "closed-fisher"}
    if isinstance(family, EnumeratedClosure):
        members[at + "rejected"] = family._table
        return meta | {"kind": "closed-table"}
    if isinstance(family, ThresholdFamily) and family.thresholds is not None:
        arrays = {"thresholds": family.thresholds, "caps": family._caps, "zetas": family._zetas}
        members.update({at + name: array for name, array in arrays.items()})
        return meta | {"kind": "threshold"}
    regions, zetas = family._constraints()
    arrays = {"members": regions.members, "start": regions.start, "stop": regions.stop}
    members.update({at + name: array for name, array in (arrays | {"zetas": zetas}).items()})
    if regions.names is not None:
        members[at + "names"] = _plain(regions.names)
    return meta | {"kind": "regions"}


def _unpack(archive: Archive, meta: dict[str, Any], at: str) -> ReferenceFamily:
    kind, time_limit = meta["kind"], float(meta["time_limit"] or TIME_LIMIT)
    if kind == "combined":
        a, b = (_unpack(archive, part, f"{at}{k}/") for k, part in enumerate(meta["parts"]))
        return CombinedFamily(a, b, time_limit)
    guarantee = Guarantee(**{name: meta[name] for name in Guarantee.__dataclass_fields__})
    check(0 < guarantee.alpha < 1, "the level")
    hypotheses = _unpack_hypotheses(archive, meta, at)
    if kind == "closed-fisher":
        return FisherClosure(hypotheses, guarantee)
    if kind == "closed-table":
        rejected = archive.array(at + "rejected", np.bool_, (1 << min(hypotheses.m, 62),))
        return EnumeratedClosure(hypotheses, guarantee, rejected)
    zetas = archive.array(at + "zetas", np.int64, (None,))
    check((zetas >= 0).all(), "zetas")
    if kind == "threshold":
        caps = archive.array(at + "caps", np.int32, (hypotheses.n,))
        check((caps >= 0).all(), "caps")
        thresholds = archive.array(at + "thresholds", np.float64, zetas.shape)
        return ThresholdFamily(hypotheses, guarantee, caps, zetas, thresholds)
    check(kind == "regions", "the kind of family")
    members = _positions(archive, at + "members", None, hypotheses.n)
    start, stop = (
        _positions(archive, at + end, len(zetas), len(members) + 1) for end in ("start", "stop")
    )
    names = _restored(archive.listed(at + "names")) if at + "names" in archive else None
    check((start <= stop).all() and (names is None or len(names) == len(zetas)), "the regions")
    regions = Regions(members, start, stop, names)
    nesting = Nesting.find(regions, hypotheses.n)
    return fixed_family(hypotheses, guarantee, regions, zetas, nesting, time_limit)


def _positions(archive: Archive, name: str, size: int | None, stop: int) -> Array:
    """Kernels do not check their indices, so these are checked here."""
    positions = archive.array(name, np.int64, (size,))
    check(((positions >= 0) & (positions < stop)).all(), name)
    return positions


def _pack_hypotheses(hypotheses: Hypotheses, at: str, members: Members) -> dict[str, Any]:
    meta: dict[str, Any] = {"label_names": None, "geometry": None}
    arrays = {"pvalues": hypotheses.pvalues, "effects": hypotheses.effects}
    if hypotheses.labels is not None:
        members[at + "labels"] = _plain(hypotheses.labels.tolist())
        meta["label_names"] = _plain(list(hypotheses.labels.names))
    if (geometry := hypotheses.geometry) is not None:
        arrays |= {"voxels": geometry.voxels, "statistic": geometry.statistic}
        meta["geometry"] = {
            "shape": [int(size) for size in geometry.shape],
            "affine": geometry.affine.tolist(),
            "space": geometry.space,
            "scale": geometry.scale,
            "alternative": geometry.alternative,
        }
    members.update({at + name: array for name, array in arrays.items() if array is not None})
    return meta


def _unpack_hypotheses(archive: Archive, meta: dict[str, Any], at: str) -> Hypotheses:
    n, labels, geometry = meta["n"], None, None
    check(isinstance(n, int) and 0 < n <= MOST_HYPOTHESES, "the number of hypotheses")
    pvalues, effects, statistic = (
        archive.array(at + name, np.float64, (n,)) if at + name in archive else None
        for name in ("pvalues", "effects", "statistic")
    )
    check(pvalues is None or not ((pvalues < 0) | (pvalues > 1)).any(), "pvalues")
    if (names := meta["label_names"]) is not None:
        listed = _restored(archive.listed(at + "labels"))
        labels = pd.Index(listed, tupleize_cols=len(names) > 1).set_names(_restored(names))
        check(len(labels) == n, "labels")
    if (grid := meta["geometry"]) is not None:
        shape, affine = tuple(map(int, grid["shape"])), np.array(grid["affine"], float)
        check(len(shape) == 3 and affine.shape == (4, 4), "the grid")
        check(min(shape) > 0 and math.prod(shape) < 2**31, "the grid's size")
        voxels = _positions(archive, at + "voxels", n, math.prod(shape))
        geometry = Geometry(
            shape, affine, voxels, grid["space"], statistic, grid["scale"], grid["alternative"]
        )
    return Hypotheses(n, labels, pvalues, effects, geometry)


def _plain(labels: list[Any]) -> list[Any]:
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


def _restored(labels: list[Any]) -> list[Any]:
    return [tuple(_restored(label)) if isinstance(label, list) else label for label in labels]
