"""From format version 1, which had no caveats, to the present one."""

from posthoc.hypotheses import (
    ABSENT_TESTS,
    BLOCKS_IGNORED,
    MESH_SIZES,
    MID_P,
    Caveat,
    Members,
    Meta,
    as_records,
)

_BLOCKS_LEFT_OUT = Caveat(
    "this file comes from a version of posthoc that left the blocks out of the linear model. "
    "Unless they were a covariate too, its bounds may claim too much: calibrate again",
    applies=True,
)


def migrated(meta: Meta, members: Members) -> Meta:
    """The description with the caveats that its method, assumption and labels tell of."""
    if meta["kind"] == "combined":
        parts = [migrated(part, members.under(f"{k}/")) for k, part in enumerate(meta["parts"])]
        return meta | {"parts": parts}
    caveats = []
    if "within each block" in meta["assumption"]:
        is_model = meta["assumption"].startswith("the linear model")
        caveats.append(_BLOCKS_LEFT_OUT if is_model else BLOCKS_IGNORED)
    if ", mid-p)" in meta["method"]:
        caveats.append(MID_P)
    if "labels" in members and "(not in the table)" in members.listed("labels"):
        caveats.append(ABSENT_TESTS)
    geometry = meta["geometry"] and _geometry(meta["geometry"])
    return meta | {"caveats": as_records(caveats), "contrast": None, "geometry": geometry}


def _geometry(grid: Meta) -> Meta:
    """Version 1 knew grids only, and took a FreeSurfer surface for a line of voxels."""
    size, *others = grid["shape"]
    grid = grid | {"surfaces": [], "structures": [], "format": "nifti"}
    if others == [1, 1] and size in MESH_SIZES:
        return grid | {"shape": [0, 0, 0], "surfaces": [["", size]], "format": "mgh"}
    return grid
