"""Brain maps, clusters and atlases."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.datasets import load_sample_motor_activation_image
from nilearn.glm import cluster_level_inference
from scipy import ndimage, sparse, stats

import posthoc as ph
from posthoc import neuro
from tests.helpers.maps import AFFINE, blobs, image
from tests.helpers.strategies import seeds


def family_of(z, **options):
    options.setdefault("kind", "z")
    return ph.closed_testing(neuro.statistic_map(image(z), image(np.ones(z.shape)), **options))


def plain_clusters(z, threshold, connectivity, alternative):
    structure = ndimage.generate_binary_structure(3, {6: 1, 18: 2, 26: 3}[connectivity])
    found = set()
    for sign in {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]:
        labels, count = ndimage.label(sign * z > threshold, structure)
        found |= {frozenset(np.flatnonzero(labels == k)) for k in range(1, count + 1)}
    return found


@given(seeds, st.sampled_from([6, 18, 26]), st.sampled_from(["two-sided", "greater", "less"]))
@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_clusters_and_min_tdp_equal_a_search_over_all_thresholds(seed, connectivity, alternative):
    rng = np.random.default_rng(seed)
    z = rng.normal(0, 2.5, rng.integers(2, 6, 3)).round(rng.integers(0, 2))
    family = family_of(z, kind="z", alternative=alternative)
    if seed % 2:
        source = neuro.statistic_map(
            image(z), image(np.ones(z.shape)), kind="z", alternative=alternative
        )
        family = ph.regional(source, ph.dyadic_regions(z.size, 4), zeta="holm")
    found = neuro.clusters(family, 2, connectivity=connectivity)
    assert set(map(frozenset, found.values())) == plain_clusters(z, 2, connectivity, alternative)
    levels = np.unique(
        [0, *np.abs(z).flat] if alternative == "two-sided" else [-99, *z.flat, *-z.ravel()]
    )
    every = set().union(*(plain_clusters(z, t, connectivity, alternative) for t in levels))
    tree = neuro.ClusterTree(family, connectivity=connectivity)
    tdp = dict(zip(every, family.bounds(list(every))["min_tdp"], strict=True))
    for least in (0, 0.25, 0.5, 1):
        good = {S for S in every if tdp[S] >= least}
        want = {S for S in good if not any(S < T for T in good)}
        assert set(map(frozenset, tree.largest(least).values())) == want


@pytest.mark.parametrize("thresholds", [[3.0], [2.0, 3.0, 5.0]])
def test_tdp_maps_equal_nilearns(thresholds):
    motor = nib.load(load_sample_motor_activation_image())
    mask = nib.Nifti1Image((motor.get_fdata() != 0).astype(np.int8), motor.affine)
    family = ph.closed_testing(neuro.statistic_map(motor, mask, kind="z", alternative="greater"))
    found = neuro.tdp_map(family, neuro.clusters(family, thresholds, connectivity=6))
    want = cluster_level_inference(motor, mask, thresholds)
    np.testing.assert_allclose(found.get_fdata(), want.get_fdata(), atol=1e-12)
    assert np.array_equal(found.affine, motor.affine) and want.get_fdata().any()


def test_the_table_keeps_signs_apart_and_drills_down():
    table = neuro.clusters(family_of(blobs()), [7, 3]).table
    columns = ["size", "volume_mm3", "peak_statistic", "parent"]
    assert table[columns].T.to_dict("list") == {
        "1": [27, 324, 8, ""], "1.1": [1, 12, 8, "1"], "2": [8, 96, -6, ""],
    }  # fmt: skip
    assert table.loc["1", ["peak_x", "peak_y", "peak_z"]].tolist() == [6, -16, 9]
    assert neuro.clusters(family_of(blobs()), 99).table.empty


def test_any_adjacency():
    family = ph.simes({"Fz": 1e-5, "Cz": 1e-4, "Pz": 0.5, "Oz": 1e-6})
    ring = sparse.coo_array(([1] * 4, ([0, 1, 2, 3], [1, 2, 3, 0])))
    graph = {"statistic": [4, 3.5, 0.6, 5], "adjacency": ring}
    assert neuro.clusters(family, 3, **graph).table[["min_true", "peak"]].values.tolist() == [
        [3, "Oz"]
    ]
    assert neuro.ClusterTree(family, **graph).largest(1)["1"].tolist() == [0, 1, 3]


def test_t_maps_nan_background_and_a_trailing_axis():
    t = blobs()
    t[0] = np.nan
    found = neuro.statistic_map(image(t[..., None]), df=12, alternative="less")
    np.testing.assert_allclose(found.pvalue, stats.t.cdf(t[1:].ravel(), 12))


@pytest.mark.parametrize("z", [blobs() * (abs(blobs()) > 3), blobs().clip(0)])
@pytest.mark.filterwarnings("ignore:.*hold one value")
def test_a_thresholded_map_warns(z):
    with pytest.warns(ph.PosthocWarning, match="already thresholded"):
        neuro.statistic_map(image(z), kind="z")


def two_areas():
    """On a 1 mm grid: area 1 covers the voxels with i < 4, and area 2 the rest."""
    labels, affine = np.ones((21, 21, 31)), np.eye(4)
    labels[:14], affine[:3, 3] = 2, (-10, -20, 0)
    return labels, affine


@pytest.mark.parametrize(
    "names",
    [
        "Left side\nRight\n",
        "Background\nLeft side\nRight\n",
        "1 Left side 2001\r\n2 Right 2002\r\n\r\n",
        "index\tname\tcolor\n1\tLeft side\t#fff\n2\tRight\t#000\n",
        "My atlas\n\nindex\tname\n1.0\tLeft side\n2.0\tRight\n",
        "name,id\nRight,2\nLeft side,1\n",
        "# No. Label R G B A\n0  Unknown  0 0 0 0\n1  Left side  1 2 3 0\n2  Right  4 5 6 0\n",
        '<?xml version="1.0" encoding="ISO-8859-1"?>'
        "<atlas><header><type>Probabilistic</type></header>"
        '<data><label index="0">Left side</label><label index="1">Right</label></data></atlas>',
    ],
)
@pytest.mark.parametrize("probabilistic", [False, True])
def test_atlases_and_their_labels(names, probabilistic, tmp_path):
    data, affine = two_areas()
    if probabilistic:
        data = np.stack([np.where(data == k, 80, 10) for k in (1, 2)], axis=3)
    (tmp_path / "names").write_text(names)
    atlas, family = neuro.read_atlas(image(data, affine), tmp_path / "names"), family_of(blobs())
    assert neuro.areas(family, atlas).table["size"].to_dict() == {"Left side": 400, "Right": 600}
    assert neuro.clusters(family, 3, atlas=atlas).table["area"].tolist() == ["Left side", "Right"]


@pytest.fixture
def files(run):
    maps = blobs()[..., None] * (abs(blobs()) > 3)[..., None] + np.random.default_rng(1).normal(
        size=(10, 10, 10, 12)
    )
    for name, content in {
        "z": image(blobs()), "maps": image(maps), "atlas": image(*two_areas()),
        "empty": image(np.zeros((10, 10, 10))), "shifted": image(np.ones((10, 10, 10)), np.eye(4)),
        "p": image(stats.norm.sf(blobs())),
        **{f"s{k}": image(maps[..., k] * (1 if k < 6 else 0.01)) for k in range(12)},
    }.items():  # fmt: skip
        content.to_filename(f"{name}.nii.gz")
    Path("cut.nii.gz").write_bytes(Path("z.nii.gz").read_bytes()[:3000])
    return maps


def test_subject_maps_from_the_command(run, files):
    run("calibrate maps.nii.gz -o fit.posthoc")
    table = run(
        "regions fit.posthoc --threshold 6 --tdp-map tdp.nii.gz --plot b.png --display slices"
    ).table
    want = ph.calibrate(ph.one_sample(files.reshape(-1, 12).T), rng=0)
    assert ph.load("fit.posthoc").lambda_ == want.lambda_
    assert table[["size", "min_true"]].values.tolist()[:2] == [[27, 27], [8, 8]]
    saved = nib.load("tdp.nii.gz")
    assert np.array_equal(saved.affine, AFFINE) and saved.get_fdata()[2, 2, 2] == 1
    Path("sheet.csv").write_text("sample,g\n" + "".join(f"s{k},{k < 6}\n" for k in range(12)))
    run(
        "calibrate",
        *sorted(map(str, Path().glob("s[0-9]*"))),
        "--samples sheet.csv --group g -o two.posthoc",
    )
    assert run("regions two.posthoc --min-tdp 0.5").table["peak_statistic"][0] > 5


def test_an_atlas_as_the_regions_of_a_family(run, files):
    outcome = run("regions z.nii.gz --atlas atlas.nii.gz --zeta holm")
    assert "Holm rule on 2 regions" in outcome.stderr and outcome.table["min_true"].tolist() == [
        27,
        8,
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("z.nii.gz --mask shifted.nii.gz", "another grid"),
        ("z.nii.gz --mask empty.nii.gz", "mask is empty"),
        ("z.nii.gz --map-type p", "not a map of p-values"),
        ("z.nii.gz --map-type t", "--df"),
        ("p.nii.gz", "--map-type"),
        ("z.nii.gz --threshold 0.001", "looks like a p-value"),
        ("z.nii.gz --connectivity 8", "6, 18 or 26"),
        ("z.nii.gz --atlas p.nii.gz", "not a label image"),
        ("z.nii.gz --tdp-map z.nii.gz", "would replace"),
        ("cut.nii.gz", "cut short"),
        ("maps.nii.gz", "holds 12 maps"),
    ],
)
def test_bad_input_names_the_cause(run, files, arguments, cause):
    run("regions", arguments, fails=cause)


def test_a_table_for_a_paper(run):
    z = blobs()
    z[1:4, 1:4, 1:4], z[1, 1, 1], z[3, 3, 3], z[1, 3, 3], z[8, 8, 8] = 5, 9, 8, 7, 3.2
    z[2, 2, 1] = 3.15
    image(z).to_filename("zstat.nii")
    image(1 + (np.indices(z.shape)[0] > 2)).to_filename("atlas.nii")
    Path("names.txt").write_text("A_1\nB&C\n")
    command = "regions zstat.nii --threshold 3.1 --atlas atlas.nii --labels names.txt --peaks 3"
    table = run(command, "--peak-distance 5 --shares --min-size 2 --cluster-map n.nii").table
    assert table["sub_peaks"][0] == "8.00 at 4, -14, 9"  # the 7 is 4 mm from it
    assert table["area_shares"].tolist() == ["67% A_1; 33% B&C", "100% B&C"]
    assert np.bincount(np.ravel(nib.load("n.nii").dataobj)).tolist() == [965, 27, 8]
    assert run(command, "--min-tdp 0.97").table["set"].tolist() == ["2"]
    run(command, "--peak-distance 5 -o table.md")
    rows = Path("table.md").read_text().splitlines()
    assert rows[2] == "| 1 | 27 | 324 | 26 | 96.2% | 9.00 | 8 | -18 | 3 | A_1 | 67% A_1; 33% B&C |"
    assert rows[3] == "|  |  |  |  |  | 8.00 | 4 | -14 | 9 | B&C |  |" and "α = 0.05" in rows[-1]
    run(command, "-o table.tex")
    assert (
        r"96.2\% & 9.00 & 8 & $-$18 & 3 & A\_1 & 67\% A\_1; 33\% B\&C \\"
        in Path("table.tex").read_text()
    )
    run(command, "--min-size 99 --shares -o none.md --plot none.png")
    assert Path("none.md").read_text().count("\n| ") == 1


def test_a_picture_keeps_signs_and_outer_clusters():
    z = blobs()
    z[6:10, 6:10, 5:10], z[8, 8, 8] = 3, 3.3
    family = family_of(z)
    found = neuro.clusters(family, [2.5, 3.2])
    assert found.table.loc["1.1", "min_true"] == 0 < found.table.loc["1", "min_tdp"] < 1
    figure = ph.plot.clusters(family, found, cuts=[6, 24]).figure
    drawn = np.concatenate(
        [i.get_array().compressed() for ax in figure.axes for i in ax.images[1:]]
    )
    assert (drawn == -1).sum() == 4 and np.isclose(
        drawn, found.table.loc["1", "min_tdp"]
    ).sum() == 16
    assert {"1", "2", "3"} <= {text.get_text() for ax in figure.axes for text in ax.texts}
    assert "α = 0.05" in figure.axes[0].child_axes[0].get_ylabel()
