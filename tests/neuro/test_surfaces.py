"""Maps on meshes."""

from pathlib import Path

import networkx as nx
import nibabel as nib
import numpy as np
import pytest
from scipy import stats

import posthoc as ph
from posthoc import neuro
from tests.helpers.maps import blobs, cifti, gifti, mesh, mgh, patches

pytestmark = pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
SIDES, N = ("left", "right"), 10242


def plain_clusters(side, z, threshold):
    graph = nx.Graph()
    for triangle in mesh(side)[2].tolist():
        nx.add_cycle(graph, triangle)
    parts = (graph.subgraph(np.flatnonzero(sign * z > threshold).tolist()) for sign in (1, -1))
    return {frozenset(each) for part in parts for each in nx.connected_components(part)}


def meshes():
    return [word for side in SIDES for word in ("--mesh", mesh(side)[0])]


@pytest.fixture
def files(run):
    left, right = map(patches, SIDES)
    for side, z in zip(SIDES, (left, right), strict=True):
        gifti(f"hemi-{side[0].upper()}_stat-z.func.gii", z)
        mgh(f"{side[0]}h.sig.mgh", -np.sign(z) * np.log10(2 * stats.norm.sf(np.abs(z))))


@pytest.mark.parametrize("threshold", [0.5, 2, 3.1])
def test_clusters_are_the_meshs_connected_components(files, threshold):
    names = ["hemi-R_stat-z.func.gii", "hemi-L_stat-z.func.gii"]
    family = ph.closed_testing(neuro.statistic_map(names, mesh="fsaverage5"))
    want = plain_clusters("left", patches("left"), threshold)
    want |= {
        frozenset(v + N for v in c) for c in plain_clusters("right", patches("right"), threshold)
    }
    assert set(map(frozenset, neuro.clusters(family, threshold).values())) == want


def test_areas_add_up_to_the_mesh(run):
    gifti("lh.zstat.gii", patches("left"))
    gifti("lh.label.gii", np.ones(N), names={1: "cortex"})
    path, points, faces = mesh("left")
    nib.freesurfer.write_geometry("lh.pial", points, faces)
    a, b, c = (
        np.linalg.norm(points[faces[:, k]] - points[faces[:, k - 1]], axis=1) for k in range(3)
    )
    heron = np.sqrt((a + b + c) * (b + c - a) * (a + c - b) * (a + b - c)).sum() / 4
    for given in (path, Path("lh.pial")):
        row = run("regions lh.zstat.gii --atlas lh.label.gii --mesh", given).table.iloc[0]
        assert row["area_mm2"] == pytest.approx(heron) and row["set"] == "cortex"
        assert row["peak_x"] == pytest.approx(points[row["peak_vertex"], 0], abs=1e-3)


@pytest.mark.parametrize(
    ("inputs", "ending"),
    [
        ("hemi-L_stat-z.func.gii hemi-R_stat-z.func.gii", "func.gii"),
        ("lh.sig.mgh rh.sig.mgh", "mgz"),
    ],
)
def test_tdp_maps_come_in_the_same_format(run, files, inputs, ending):
    table = run("regions", inputs, *meshes(), f"--min-true 1 --tdp-map tdp.{ending}").table
    assert len(set(zip(table["hemisphere"], table["peak_statistic"] > 0, strict=True))) == 4
    for row in table.itertuples():
        saved = nib.load(f"tdp_hemi-{row.hemisphere[0].upper()}.{ending}")
        values = (saved.agg_data() if "gii" in ending else saved.get_fdata()).ravel().astype(float)
        assert len(values) == N and row.min_tdp - 1e-6 < values[row.peak_vertex] <= row.min_tdp


def test_cifti_has_surfaces_and_voxels_and_survives_saving(run):
    cifti("zstat1.dscalar.nii", *map(patches, SIDES), blobs())
    found = neuro.statistic_map("zstat1.dscalar.nii", mesh=[mesh(s)[0] for s in SIDES[::-1]])
    ph.save(ph.closed_testing(found), "fit.posthoc")
    cifti(
        "a.dlabel.nii",
        np.ones(N),
        np.zeros(N),
        np.full((10, 10, 10), 2),
        {0: "???", 1: "L", 2: "deep"},
    )
    flags = (
        "--threshold 3.1 --min-size 8 --atlas a.dlabel.nii --cluster-map n.dscalar.nii --plot a.png"
    )
    table = run("regions fit.posthoc", flags).table.fillna({"area": "", "hemisphere": ""})
    assert (
        table["area"].tolist()
        == table["hemisphere"].map({"left": "L", "right": "", "": "deep"}).tolist()
    )
    assert table.loc[table["area_mm2"] == 0, "volume_mm3"].tolist() == [324, 96]
    left = np.where(np.arange(N) % 50, patches("left"), 0)
    want = sorted(len(c) for c in plain_clusters("left", left, 3.1) if len(c) >= 8)
    assert sorted(table.loc[table["area"] == "L", "size"]) == want
    numbers, source = nib.load("n.dscalar.nii"), nib.load("zstat1.dscalar.nii")
    assert numbers.header.get_axis(1) == source.header.get_axis(1)
    assert (
        np.bincount(numbers.get_fdata().astype(int).ravel())[1:].tolist() == table["size"].tolist()
    )
    assert (np.abs(source.get_fdata()[numbers.get_fdata() > 0]) > 3.1).all()


def test_subjects_surfaces_and_an_annotation(run):
    for side in SIDES:
        for k in range(8):
            gifti(f"sub-{k}_hemi-{side[0].upper()}_effect.func.gii", patches(side, k))
        colours = np.array([[0, 0, 9, 0], [9, 0, 0, 0], [0, 9, 0, 0]])
        labels = 1 + (np.abs(mesh(side)[1][:, 0]) > 30)
        nib.freesurfer.write_annot(f"{side[0]}h.a.annot", labels, colours, ["unknown", "in", "out"])
    assert "8 subjects" in run("calibrate", *Path().glob("sub-*"), "-o fit.posthoc").stderr
    X = [np.concatenate([patches(side, k) for side in SIDES]).astype(np.float32) for k in range(8)]
    assert ph.load("fit.posthoc").lambda_ == ph.calibrate(ph.one_sample(np.array(X)), rng=0).lambda_
    run("regions fit.posthoc", fails="--mesh fsaverage5")
    flags = "--mesh fsaverage5 --threshold 6 --min-size 30 --atlas rh.a.annot --atlas lh.a.annot"
    table = run("regions fit.posthoc", flags).table
    assert set(zip(table["area"], table["peak_statistic"] > 0, strict=True)) == {
        ("left in", False), ("left out", True), ("right in", False), ("right out", True),
    }  # fmt: skip


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("lh.sig.mgh", "need its mesh"),
        ("lh.sig.mgh --mesh rh.pial", "but --mesh gives 10,242 right vertices"),
        ("lh.sig.mgh --mesh hemi-L_stat-z.func.gii", "holds no mesh"),
        ("lh.sig.mgh --mesh rh.sig.mgh", "not a GIFTI or FreeSurfer mesh"),
        ("lh.sig.mgh lh.sig.mgh", "a left and a right"),
        ("sig.mgh --mesh fsaverage5", "which hemisphere"),
        ("lh.z.mgh --mesh fsaverage5", "642 left vertices"),
        ("lh.sig.mgh --mesh fsaverage5 --mask rh.sig.mgh", "does not lie where"),
        ("lh.sig.mgh --mesh fsaverage5 --tdp-map t.nii", "must end in .mgz"),
        ("cut.gii", "cut short"),
    ],
)
def test_bad_surfaces_name_the_cause(run, files, arguments, cause):
    nib.freesurfer.write_geometry("rh.pial", *mesh("right")[1:])
    Path("sig.mgh").write_bytes(Path("lh.sig.mgh").read_bytes())
    Path("cut.gii").write_bytes(Path("hemi-L_stat-z.func.gii").read_bytes()[:2000])
    mgh("lh.z.mgh", patches("left")[:642])
    run("regions", arguments, fails=cause)
