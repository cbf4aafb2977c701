"""Brain maps, written as each package writes them."""

import json
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np

AFFINE = np.array([[-2.0, 0, 0, 10], [0, 2, 0, -20], [0, 0, 3, 0], [0, 0, 0, 1]])


def image(data, affine=AFFINE):
    return nib.Nifti1Image(np.asarray(data, np.float64), affine)


def blobs():
    z = np.random.default_rng(0).uniform(-2, 2, (10, 10, 10))
    z[1:4, 1:4, 1:4], z[2, 2, 3], z[4:6, 1:3, 1:3] = 5, 8, -6
    return z


def nifti(path, data, intent=0, df=(), descrip="", bricks=None, sidecar=None):
    """`bricks` are AFNI's labels and its BRICK_STATAUX."""
    kind = nib.Nifti1Pair if str(path).endswith(".hdr") else nib.Nifti1Image
    made = kind(np.asarray(data, np.float32), AFFINE)
    made.header["intent_code"], made.header["descrip"] = intent, descrip
    for k, value in enumerate(df, 1):
        made.header[f"intent_p{k}"] = value
    if bricks:
        text = (
            f'<AFNI_attributes><AFNI_atr ni_type="String" atr_name="BRICK_LABS" >\n "{bricks[0]}"\n'
            f'</AFNI_atr><AFNI_atr ni_type="float" atr_name="BRICK_STATAUX" >\n {bricks[1]}\n'
            "</AFNI_atr></AFNI_attributes>"
        )
        made.header.extensions.append(nib.nifti1.Nifti1Extension("afni", text.encode()))
    if sidecar:
        Path(str(path).split(".nii")[0] + ".json").write_text(json.dumps(sidecar))
    nib.save(made, path)
    return path


def afni(path, data, labels, stataux):
    """A .HEAD and .BRIK pair of floats."""
    attributes = {
        "DATASET_RANK": [3, data.shape[3]], "DATASET_DIMENSIONS": list(data.shape[:3]),
        "BRICK_TYPES": [3] * data.shape[3], "DELTA": [2.0, -2.0, 3.0], "BRICK_LABS": labels,
        "IJK_TO_DICOM_REAL": (AFFINE[:3] * [[-1], [-1], [1]]).ravel().tolist(),
        "BYTEORDER_STRING": "LSB_FIRST", "TEMPLATE_SPACE": "MNI", "BRICK_STATAUX": stataux,
    }  # fmt: skip
    parts = []
    for name, value in attributes.items():
        is_text = isinstance(value, str)
        kind = "string" if is_text else "integer" if isinstance(value[0], int) else "float"
        body = f"'{value}~" if is_text else " ".join(map(str, value))
        parts.append(
            f"type = {kind}-attribute\nname = {name}\ncount = {len(value) + is_text}\n{body}"
        )
    Path(f"{path}.HEAD").write_text("\n" + "\n\n".join(parts) + "\n")
    Path(f"{path}.BRIK").write_bytes(data.astype("<f4").tobytes(order="F"))


@cache
def mesh(side):
    """The file, points and faces of fsaverage5's pial surface."""
    from nilearn import datasets, surface

    path = datasets.fetch_surf_fsaverage("fsaverage5")[f"pial_{side}"]
    loaded = surface.load_surf_mesh(path)
    return Path(path), loaded.coordinates.astype(float), loaded.faces


def patches(side, seed=0):
    """Noise, with an active and a deactivated patch."""
    points = mesh(side)[1] * [1 if side == "left" else -1, 1, 1]
    z = np.random.default_rng([seed, side == "left"]).normal(size=len(points))
    for centre, height in (((-58, -25, 8), 6), ((-5, -55, 30), -5)):
        z += height * (np.linalg.norm(points - centre, axis=1) < 16)
    return z


def gifti(path, values, intent="none", names=None, **meta):
    dtype = np.int32 if names else np.float32
    array = nib.gifti.GiftiDataArray(
        np.asarray(values, dtype), "label" if names else intent, meta=meta
    )
    made = nib.GiftiImage(darrays=[array])
    for key, name in (names or {}).items():
        made.labeltable.labels.append(nib.gifti.GiftiLabel(key, 0, 0, 0, 1))
        made.labeltable.labels[-1].label = name
    nib.save(made, path)


def mgh(path, values):
    nib.save(nib.MGHImage(np.asarray(values, np.float32).reshape(-1, 1, 1), np.eye(4)), path)


@cache
def _brain_models(size, shape):
    kept, models = np.arange(size) % 50 > 0, nib.cifti2.BrainModelAxis.from_mask
    axis = models(kept, "cortex_left") + models(kept, "cortex_right")
    return axis + models(np.ones(shape), "thalamus_left", AFFINE)


def cifti(path, left, right, voxels, names=None):
    """Without every 50th vertex, and with a block of voxels."""
    kept, axis = np.arange(len(left)) % 50 > 0, _brain_models(len(left), voxels.shape)
    along = nib.cifti2.ScalarAxis(["map"])
    if names:
        along = nib.cifti2.LabelAxis(["map"], {k: (n, (0, 0, 0, 1)) for k, n in names.items()})
    data = np.concatenate([left[kept], right[kept], voxels.ravel()]).astype(np.float32)
    nib.save(nib.Cifti2Image(data[None], (along, axis)), path)
