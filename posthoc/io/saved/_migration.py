"""Upgrading the metadata of earlier format versions.

What an old file does not record is inferred from its texts on the method and the assumption.
"""

from posthoc.hypotheses import (
    ABSENT_TESTS,
    BLOCKS_IGNORED,
    MESH_SIZES,
    MID_P,
    Caveat,
    Meta,
    SavedFileContents,
    caveats_to_records,
)

_BLOCKS_LEFT_OUT_CAVEAT = Caveat(
    "this file comes from a version of posthoc that left the blocks out of the linear model. "
    "Unless they were a covariate too, its bounds may claim too much: calibrate again",
    applies=True,
)
_LAYOUTS_OF_VERSION_3 = {
    "bare": "one residual df", "two": "two against two", "few": "few residual df",
    "lopsided": "two against many", "scant": "one small group", "unequal": "unequal groups",
    "even": "similar groups", "one": "one group",
}  # fmt: skip


def upgrade_metadata(meta: Meta, members: SavedFileContents) -> Meta:
    """Return a saved file's metadata with the fields that today's reader expects.

    Only files before version 4 need a change. The recorded version stays as it is.
    """
    if meta["version"] == 1:
        meta = _upgrade_from_version_1(meta, members)
    if meta["version"] < 3:
        return _add_calibration_and_test_kinds(meta)
    return _upgrade_design_kind_names(meta) if meta["version"] == 3 else meta


def _upgrade_design_kind_names(meta: Meta) -> Meta:
    """Upgrade metadata from version 3 to 4, which renamed the kinds of design.

    For example, "even" became "similar groups".
    """
    meta = dict(meta)
    if "origin" in meta:
        test, layout = meta["origin"]
        meta["origin"] = [test, _LAYOUTS_OF_VERSION_3.get(layout, layout)]
    for key in meta.keys() & {"parts", "contrasts"}:
        meta[key] = list(map(_upgrade_design_kind_names, meta[key]))
    return meta


def _add_calibration_and_test_kinds(meta: Meta) -> Meta:
    """Add the kinds of calibration and of test, which files before version 3 do not record.

    They are inferred from the texts of the method and the assumption.
    """
    method, assumption = meta["method"], meta["assumption"]
    calibration_kind = (
        "independent" if "DKW rule" in method or "Fisher local" in method else "closed"
    )
    test = "given"
    if meta["n_permutations"] is not None:
        calibration_kind = "drawn"
        if assumption.startswith("the linear model"):
            test = "moderated" if "prior on the variances" in assumption else "covariates"
        elif "discrete null" in assumption:
            test = "discrete"
        elif "sampler draws" not in assumption:
            test = "t"
    meta = meta | {"way": calibration_kind, "origin": [test], "claim": None, "among": None}
    if meta.get("estimate") is not None:
        meta["estimate"] = _add_calibration_and_test_kinds(meta["estimate"])
    return meta | (
        {"parts": list(map(_add_calibration_and_test_kinds, meta["parts"]))}
        if "parts" in meta
        else {}
    )


def _upgrade_from_version_1(meta: Meta, members: SavedFileContents) -> Meta:
    """Upgrade version 1 metadata with the caveats implied by its method, assumption and labels.

    It also brings the geometry and the contrast to their form in version 2.
    """
    if meta["kind"] == "combined":
        parts = [
            _upgrade_from_version_1(part, members.with_prefix(f"{k}/"))
            for k, part in enumerate(meta["parts"])
        ]
        return meta | {"parts": parts}
    caveats = []
    if "within each block" in meta["assumption"]:
        is_model = meta["assumption"].startswith("the linear model")
        caveats.append(_BLOCKS_LEFT_OUT_CAVEAT if is_model else BLOCKS_IGNORED)
    if ", mid-p)" in meta["method"]:
        caveats.append(MID_P)
    if "labels" in members and "(not in the table)" in members.read_json("labels"):
        caveats.append(ABSENT_TESTS)
    geometry = meta["geometry"] and _upgrade_geometry(meta["geometry"])
    return meta | {"caveats": caveats_to_records(caveats), "contrast": None, "geometry": geometry}


def _upgrade_geometry(grid: Meta) -> Meta:
    """Return the brain geometry of a version 1 file in the current form.

    That version knew only grids of voxels, and stored a FreeSurfer surface as a grid of n × 1 × 1.
    Such a grid becomes a surface again.
    """
    size, *others = grid["shape"]
    grid = grid | {"surfaces": [], "structures": [], "format": "nifti"}
    if others == [1, 1] and size in MESH_SIZES:
        return grid | {"shape": [0, 0, 0], "surfaces": [["", size]], "format": "mgh"}
    return grid
