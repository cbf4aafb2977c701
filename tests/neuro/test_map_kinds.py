"""What a brain map holds, and whose it is."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.second_level import SecondLevelModel
from scipy import sparse, stats

import posthoc as ph
from posthoc import neuro
from tests.helpers.maps import AFFINE, afni, blobs, image, nifti

pytestmark = pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
SHAPE = (8, 9, 10)


def null_t(seed=0):
    return np.random.default_rng(seed).standard_t(5, SHAPE)


def two_sided(t):
    return 2 * stats.t.sf(np.abs(t), 5)


VALUES = {
    "t": lambda t: t,
    "z": lambda t: np.sign(t) * stats.norm.isf(two_sided(t) / 2),
    "F": np.square,
    "chi2": lambda t: stats.chi2.isf(two_sided(t), 3),
    "p": two_sided,
    "1-p": lambda t: 1 - two_sided(t),
    "logp": lambda t: -np.log10(two_sided(t)),
    "signed-logp": lambda t: -np.sign(t) * np.log10(two_sided(t)),
}
WRITTEN = [
    ("t", "map.nii", {"intent": 3, "df": [5]}, {}),
    ("t", "spmT_0001.hdr", {"descrip": "SPM{T_[5.0]} - contrast 1: a"}, {}),
    ("t", "tstat1.nii", {"intent": 3}, {"df": 5}),
    ("t", "contrast-zmap_stat-t_statmap.nii", {"sidecar": {"DegreesOfFreedom": 5}}, {}),
    ("t", "map.nii", {"bricks": ("a#0_Tstat", "0 3 1 5")}, {}),
    ("z", "zstat1.nii", {"intent": 1001}, {}),
    ("z", "cope1_zstat.nii", {}, {}),
    ("z", "task-fdr_stat-z_statmap.nii", {}, {}),
    ("z", "map.nii", {"intent": 4, "df": [1, 5]}, {"kind": "z"}),
    ("F", "map.nii", {"intent": 4, "df": [1, 5]}, {}),
    ("F", "fstat1.nii", {"intent": 4}, {"df": "1,5"}),
    ("F", "spmF_0001.nii", {"descrip": "SPM{F_[1.0,5.0]} - contrast 1"}, {}),
    ("chi2", "map.nii", {"intent": 6, "df": [3]}, {}),
    ("p", "map.nii", {"intent": 22}, {}),
    ("p", "pvalue.nii", {"intent": 5}, {}),
    ("1-p", "out_vox_p_tstat1.nii", {}, {}),
    ("1-p", "out_vox_tstat_uncp.nii", {}, {"kind": "1-p"}),
    ("logp", "lP+.nii", {}, {}),
    ("signed-logp", "sig.nii", {}, {}),
    ("signed-logp", "map.nii", {"intent": 24}, {}),
    *((kind, "map.nii", {}, {"kind": kind}) for kind in ("z", "p", "1-p", "logp", "signed-logp")),
]


@pytest.mark.parametrize(("kind", "name", "header", "options"), WRITTEN)
def test_each_kind_gives_its_own_p_values_and_holds_its_level(
    kind, name, header, options, tmp_path
):
    errors = 0
    for seed in range(20):
        t = null_t(seed)
        found = neuro.statistic_map(nifti(tmp_path / name, VALUES[kind](t), **header), **options)
        np.testing.assert_allclose(found.pvalue, two_sided(t).ravel(), rtol=1e-5, atol=1e-7)
        errors += ph.closed_testing(found).bound(range(t.size)).min_true > 0
    assert errors <= 2


@pytest.mark.parametrize(
    ("kind", "name", "header", "flags", "cause"),
    [
        ("t", "tstat1.nii", {}, "", "--df (one number)"),
        ("t", "sub-1_stat-t_statmap.nii", {}, "", "--df"),
        ("t", "tstat1.nii", {"intent": 5}, "", "unclear"),
        ("F", "fstat1.nii", {"intent": 4}, "--df 5", "two numbers"),
        ("F", "map.nii", {}, "--df 1,5 --alternative less", "no sign"),
        ("t", "map.nii", {}, "--map-type chi2 --df 2", "not a map of chi"),
        ("t", "map.nii", {}, "--df x", "--df takes a number"),
        ("t", "map.nii", {"intent": 2, "df": [20]}, "", "not known here"),
        ("t", "cope1.nii", {}, "", "estimates"),
        ("t", "map.nii", {"descrip": "SPM contrast - 1: a"}, "", "estimates"),
        ("t", "x_stat-effect_statmap.nii", {}, "", "estimates"),
        ("1-p", "out_vox_corrp_tstat1.nii", {}, "--map-type p", "adjusted"),
        ("1-p", "out_tfce_p_tstat1.nii", {}, "--map-type 1-p", "not a test of each voxel"),
        ("logp", "lP_FWE+.nii", {}, "", "adjusted"),
        ("signed-logp", "cache.th13.abs.sig.cluster.nii", {}, "", "adjusted"),
        ("logp", "out_vox_tstat_uncp.nii", {}, "", "--map-type"),
    ],
)
def test_what_cannot_be_read_as_it_stands_is_refused(run, kind, name, header, flags, cause):
    run("regions", nifti(name, VALUES[kind](null_t()), **header), flags, fails=cause)


@pytest.mark.parametrize(
    ("values", "header", "options", "words"),
    [
        (null_t(), {}, {}, "so it is read as z"),
        (null_t(), {"intent": 3, "df": [5]}, {"df": 50}, "intent gives 5"),
        (null_t(), {"intent": 3, "df": [5]}, {"kind": "z"}, "says t values"),
        (50 * null_t(), {}, {"kind": "z"}, "as estimates do"),
        (two_sided(null_t()) / 2, {}, {"kind": "p"}, "stop at 0.5"),
    ],
)
def test_a_caveat_is_warned_of_and_kept(values, header, options, words, tmp_path):
    with pytest.warns(ph.PosthocWarning, match=words):
        found = neuro.statistic_map(nifti(tmp_path / "map.nii", values, **header), **options)
    assert words in ph.closed_testing(found).caveats[0]


def test_what_nilearn_writes():
    rng = np.random.default_rng(0)
    maps = [image(rng.normal(size=SHAPE)) for _ in range(6)]
    model = SecondLevelModel(mask_img=image(np.ones(SHAPE)))
    model.fit(maps, design_matrix=pd.DataFrame({"mean": [1] * 6}))
    names = ("z_score", "p_value", "stat", "effect_size")
    made = {name: model.compute_contrast(output_type=name) for name in names}
    want = made["p_value"].get_fdata().ravel()
    for name, df in (("z_score", None), ("p_value", None), ("stat", 5)):
        found = neuro.statistic_map(made[name], df=df, alternative="greater")
        np.testing.assert_allclose(found.pvalue, want, rtol=1e-6)
    for name, cause in (("stat", "df="), ("effect_size", "estimates")):
        with pytest.raises(ph.InputError, match=cause):
            neuro.statistic_map(made[name])


def test_a_signed_log_p_gives_one_side():
    t = null_t()
    found = neuro.statistic_map(
        image(VALUES["signed-logp"](t)), kind="signed-logp", alternative="less"
    )
    np.testing.assert_allclose(found.pvalue, stats.t.cdf(t.ravel(), 5))


@pytest.mark.parametrize("least", [0, 1])
def test_permutation_p_values(run, least):
    p = np.random.default_rng(0).integers(least, 500, (20, 20, 20)) / 500
    outcome = run("regions", nifti("a_vox_p_tstat1.nii", 1 - p), "--map-type p --threshold 2")
    assert "read as 1 − p" in outcome.stderr and "from 500 permutations" in outcome.stderr
    assert ("raised by one step" in outcome.stderr) == (least == 0)
    assert len(outcome.table) > 10 and not outcome.table["min_true"].any()


def test_sub_bricks(run):
    t = null_t()
    afni("one+tlrc", np.stack([9 * t, t], 3), "a_Coef~a_Tstat", [1.0, 3, 1, 5])
    afni(
        "two+tlrc",
        np.stack([t**2, 9 * t, t], 3),
        "Full_Fstat~a_Coef~a_Tstat",
        [0.0, 4, 2, 1, 5, 2, 3, 1, 5],
    )
    for name, brick in (
        ("one+tlrc.HEAD", None),
        ("two+tlrc.BRIK", 0),
        ("two+tlrc.HEAD", "a_Tstat"),
    ):
        found = neuro.statistic_map(name, sub_brick=brick)
        np.testing.assert_allclose(found.pvalue, two_sided(t).ravel(), rtol=1e-5)
    run("regions two+tlrc.HEAD", fails="2 (a_Tstat) with --sub-brick")
    run("regions two+tlrc.HEAD --sub-brick 1", fails="estimates")
    run("regions two+tlrc.HEAD --sub-brick 3", fails="0 (Full_Fstat)")


def test_a_constant_background_is_left_out(run):
    z = np.zeros((12, 12, 12))
    z[1:-1, 1:-1, 1:-1] = blobs() + 0.01 * np.sign(blobs())  # none that rounds to 0
    scaled = image(z)
    scaled.set_data_dtype(np.int16)
    scaled.to_filename("zstat.nii")
    assert nib.load("zstat.nii").get_fdata()[0, 0, 0] != 0
    for source in ("zstat.nii", nifti("zmap.nii", np.where(z == 0, -999, z))):
        assert len(neuro.statistic_map(source).pvalue) == 1000


@pytest.mark.parametrize(
    ("code", "shift", "words"), [(0, 0, "no qform"), (1, 0, "own space"), (2, 95, "outside")]
)
def test_a_map_that_is_not_in_mni_space(run, code, shift, words):
    native, atlas = image(blobs()), image(np.ones((60, 60, 60)), np.diag([4, 4, 4, 1]))
    native.set_sform(AFFINE + shift * np.eye(4, k=3), code)
    native.to_filename("zstat.nii")
    atlas.set_sform(atlas.affine, 4)
    atlas.to_filename("atlas.nii")
    assert words in run("regions zstat.nii --atlas atlas.nii --threshold 3").stderr
    assert "drawn on the MNI template" in run("regions zstat.nii --plot a.png --cuts 6").stderr
    assert ("warning" in run("regions zstat.nii").stderr) == (code == 0)


@pytest.mark.parametrize("lead", [[], ["NONE"], ["???"], ["name"], ["ROI name", "Unknown"]])
def test_atlas_names_are_held_against_its_values(lead, file):
    atlas, names = image(np.arange(27).reshape(3, 3, 3) % 3), [*lead, "A", "B"]
    for labels in (names, file("\n".join(names))):
        assert neuro.read_atlas(atlas, labels).names == ["A", "B"]
    with pytest.warns(ph.PosthocWarning, match="lists 3 names"):
        neuro.read_atlas(atlas, ["Mine", "A", "B"])


@pytest.mark.parametrize(
    ("alternative", "peaks"), [("greater", [0]), ("less", [2]), ("two-sided", [0, 2])]
)
def test_a_graph_has_clusters_on_the_side_tested(alternative, peaks):
    X = np.random.default_rng(0).normal([6, 0, -5, 0], size=(12, 4))
    test = ph.one_sample(X, alternative=alternative)
    graph = {"statistic": test.statistic, "adjacency": sparse.eye(4, k=1)}
    assert sorted(neuro.clusters(ph.simes(test), 5, **graph).table["peak"]) == peaks


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(8, *SHAPE)).astype(np.float32)


@pytest.mark.parametrize("form", ["pair", "head", "bucket"])
def test_a_subject_counts_once(run, noise, form):
    for k, data in enumerate(noise):
        both = np.stack([data, 2 * data + 1], 3)
        if form == "pair":
            nifti(f"con_{k:04}.hdr", data)
        elif form == "head":
            afni(f"con_{k}+tlrc", both, "a_Coef~a_Tstat", [1.0, 3, 1, 99])
        else:
            nifti(f"con_{k}.nii", both[:, :, :, None], bricks=("a_Coef~a_Tstat", "1 3 1 99"))
    outcome = run("calibrate", *sorted(Path().glob("con_*")), "-o fit.posthoc")
    assert "8 subjects' maps" in outcome.stderr and "warning" not in outcome.stderr
    want = stats.ttest_1samp(noise.reshape(8, -1).astype(float), 0).pvalue
    np.testing.assert_allclose(ph.load("fit.posthoc").pvalue, want)


@pytest.mark.parametrize(
    ("name", "maps", "words"),
    [
        ("sub-{half}_run-{k}", 1, "not independent"),
        ("s{k}", 2, "each map counts"),
        ("s{k}_{kind}1", 1, "different kinds"),
    ],
)
def test_a_subject_that_may_count_twice_is_warned_of(run, name, maps, words):
    rng = np.random.default_rng(0)
    own = 3 * rng.normal(size=(4, *SHAPE, 1)) * ("half" in name)
    for k in range(8):
        stem = name.format(k=k, half=k // 2, kind=("cope", "zstat")[k % 2])
        nifti(f"{stem}.nii", own[k // 2] + rng.normal(size=(*SHAPE, maps)))
    run("calibrate", *Path().glob("*.nii"), "-o fit.posthoc")
    assert words in ph.load("fit.posthoc").caveats[0]


@pytest.mark.parametrize(
    ("file", "row"),
    [
        ("sub-{}_task-a_stat-effect.nii.gz", "sub-{}"),
        ("task-a_sub-{}.nii", "{}"),
        ("s{}.hdr", "s{}"),
        ("s{}.hdr", "s{}.img"),
        ("sub-{}/con_0001.nii", "sub-{}"),
    ],
)
def test_files_are_matched_to_the_sheet(run, noise, file, row):
    numbers = [1, 10, 11, 2, 20, 3, 4, 5]
    for number, data in zip(numbers, noise, strict=True):
        Path(file.format(number)).parent.mkdir(exist_ok=True)
        nifti(file.format(number), data)
    rows = [f"{row.format(n)}\t{'ab'[k < 4]}\n" for k, n in enumerate(numbers)]
    Path("participants.tsv").write_text("participant_id\tgroup\n" + "".join(rows[::-1]))
    test = ph.read_test(
        [file.format(n) for n in numbers], samples="participants.tsv", group="group"
    )
    np.testing.assert_allclose(test.effect, (noise[:4] - noise[4:]).mean(0).ravel(), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "want", "words"),
    [
        ("afni/saccade.nii.gz", 1308, "t values on 22 degrees of freedom, from AFNI"),
        ("spm/box_0b_vs_1b.hdr", 52, "t values on 14 degrees"),
        ("fsl/ZStatistic.nii.gz", 0, "z values, from the file's name"),
    ],
)
def test_real_maps(reference, name, want, words, caplog):
    caplog.set_level("INFO", "posthoc")
    family = ph.closed_testing(neuro.statistic_map(reference / "data/maps" / name))
    assert family.bound(range(family.m)).min_true == want and words in caplog.text


def test_a_real_contrast_is_no_statistic_under_any_name(reference, run):
    contrast = reference / "data/maps/fsl/Contrast.nii.gz"
    Path("map.nii.gz").write_bytes(contrast.read_bytes())
    for arguments in ([contrast], [contrast, "--map-type z"], ["map.nii.gz"]):
        run("regions", *arguments, fails="estimates")
    run("regions", contrast.with_name("TStatistic.nii.gz"), fails="--df")


def test_a_sidecar_that_cannot_be_read_is_passed_over(run):
    nifti("tstat.nii", null_t(), sidecar={"dof": "n/a"})
    assert "tstat.json" in run("regions tstat.nii --df 5").stderr
    run("regions tstat.nii", fails="--df")
