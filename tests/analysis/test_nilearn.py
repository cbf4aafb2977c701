"""A model of nilearn's means here what it means there."""

import nibabel
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel
from nilearn.glm.second_level import SecondLevelModel
from nilearn.maskers import NiftiMasker
from nilearn.surface import InMemoryMesh, SurfaceImage

import posthoc as ph

RNG = np.random.default_rng(0)
AFFINE, SHAPE = np.diag([3.0, 3, 3, 1]), (7, 7, 6)
MASK = nibabel.Nifti1Image(np.ones(SHAPE, np.uint8), AFFINE)
PATIENT, AGE = np.repeat([1.0, 0.0], 8), RNG.normal(40, 9, 16)
ONE_GROUP = pd.DataFrame({"intercept": np.ones(16)})
DESIGNS = {
    "covariate": ONE_GROUP.assign(patient=PATIENT, age=AGE),
    "groups": pd.DataFrame({"patients": PATIENT, "controls": 1 - PATIENT, "age": AGE}),
    "paired": pd.DataFrame(np.tile(np.eye(8), (2, 1))).add_prefix("S").assign(cond=2 * PATIENT - 1),
    "one": ONE_GROUP,
}
VALUES = RNG.normal(size=(16, *SHAPE))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def images(values=VALUES):
    return [nibabel.Nifti1Image(own, AFFINE) for own in values]


def fit(design, values=VALUES, **options):
    model = SecondLevelModel(**({"mask_img": MASK} | options))
    return model.fit(images(values), design_matrix=design)


def check_equal(test, model, *contrasts):
    theirs = model.compute_contrast(*contrasts, output_type="all")
    for ours, name in ((test.effect, "effect_size"), (test.statistic, "stat")):
        assert np.allclose(ours, flat(theirs[name]), atol=1e-4)


def flat(image):
    if isinstance(image, SurfaceImage):
        return np.concatenate([part.ravel() for part in image.data.parts.values()])
    return image.get_fdata().ravel()


@pytest.mark.parametrize(
    ("design", "contrast"),
    [
        ("covariate", "intercept"),
        ("covariate", "patient"),
        ("covariate", "-patient"),
        ("covariate", "intercept + patient + 40 * age"),
        ("covariate", [0, 1, 0]),
        ("groups", "patients - controls"),
        ("groups", np.array([-1, 1, 0])),
        ("groups", "(patients + controls) / 2"),
        ("paired", "cond"),
        ("one", "intercept"),
        ("one", [-1]),
        ("one", None),
    ],
    ids=str,
)
@pytest.mark.parametrize("width", [None, 5])
def test_effects_and_statistics_are_nilearns(design, contrast, width):
    model = fit(DESIGNS[design], smoothing_fwhm=width)
    check_equal(ph.read_test(model, contrast=contrast), model, contrast)


def test_analyze_keeps_the_models_estimates_too():
    model = fit(DESIGNS["covariate"])
    found = ph.analyze(model, contrast="intercept", n_permutations=100).tables["results"]
    theirs = flat(model.compute_contrast("intercept", output_type="effect_size"))
    assert np.allclose(found.sort_values("id")["effect"], theirs, atol=1e-4)


def test_the_maskers_own_smoothing_is_kept_and_told(tmp_path):
    model = fit(ONE_GROUP, mask_img=NiftiMasker(MASK, smoothing_fwhm=8).fit())
    check_equal(ph.read_test(model), model, None)
    ph.analyze(model, tmp_path / "out", n_permutations=100)
    assert "8 mm FWHM" in (tmp_path / "out/methods.txt").read_text()


@pytest.mark.parametrize("design", ["covariate", "groups"])
def test_group_keeps_the_other_columns(design):
    model, name = fit(DESIGNS[design]), {"covariate": "patient", "groups": "patients"}[design]
    theirs = "patient" if design == "covariate" else "patients - controls"
    check_equal(ph.read_test(model, group=name), model, theirs)


@pytest.mark.parametrize("gap", [np.nan, 0])
def test_missing_voxels_are_not_smoothed_into_an_effect(gap):
    values = VALUES + 3
    values[:7, :, :, :2] = gap
    model = fit(DESIGNS["covariate"], values, smoothing_fwhm=6)
    family = ph.analyze(model, contrast="patient", n_permutations=200).family
    assert family.m == 7 * 7 * 4 and np.nanmin(family.pvalue) > 1e-4


def test_what_cannot_mean_the_same_is_refused():
    with pytest.raises(ph.InputError, match="hold no constant"):
        ph.analyze(fit(pd.DataFrame({"age": AGE})), contrast="age")
    with pytest.raises(ph.InputError, match="may mean an F test"):
        ph.analyze(fit(DESIGNS["groups"]), contrast=np.eye(3)[:2])
    with pytest.raises(ph.InputError, match="one of several groups"):
        ph.analyze(fit(pd.get_dummies(np.resize(list("abc"), 16), dtype=float)), group="a")
    with pytest.raises(ph.InputError, match="say what to test"):
        ph.analyze(fit(DESIGNS["groups"]))


@pytest.mark.filterwarnings("ignore:.*Generation of a mask")
def test_a_model_of_first_level_models():
    design = pd.DataFrame({"a": RNG.normal(size=20), "b": RNG.normal(size=20), "constant": 1})
    firsts = [
        FirstLevelModel(mask_img=MASK, noise_model="ols", subject_label=f"{k}").fit(
            nibabel.Nifti1Image(RNG.normal(100, 1, (*SHAPE, 20)), AFFINE), design_matrices=design
        )
        for k in range(4)
    ]
    model = SecondLevelModel(mask_img=MASK).fit(firsts)
    for options in ({"contrast": "a - b"}, {"sub_brick": "a - b", "contrast": "intercept"}):
        check_equal(ph.read_test(model, **options), model, None, "a - b")
    with pytest.raises(ph.InputError, match="needs their contrast"):
        ph.analyze(model)


def test_a_model_of_a_dataframe(tmp_path):
    rows = [(f"s{k % 8}", "ab"[k // 8], str(tmp_path / f"{k}.nii")) for k in range(16)]
    for image, row in zip(images(), rows, strict=True):
        image.to_filename(row[2])
    table = pd.DataFrame(rows[::-1], columns=["subject_label", "map_name", "effects_map_path"])
    design = DESIGNS["covariate"][["intercept", "age"]][:8]
    model = SecondLevelModel(mask_img=MASK).fit(table, design_matrix=design)
    check_equal(ph.read_test(model, contrast="age", sub_brick="b"), model, "age", "b")
    with pytest.raises(ph.InputError, match="pick one"):
        ph.analyze(model, contrast="age")


def surfaces(values):
    """Each hemisphere is a strip of triangles."""
    points = np.column_stack([np.arange(40) // 2, np.arange(40) % 2, np.zeros(40)]).astype(float)
    faces = np.arange(38)[:, None] + np.arange(3)
    mesh = {"left": InMemoryMesh(points - 30, faces), "right": InMemoryMesh(points, faces)}
    return SurfaceImage(mesh, {"left": values[:40], "right": values[40:]})


@pytest.mark.parametrize("width", [None, 2])
def test_surface_images(width):
    values = RNG.normal(size=(80, 16))
    values[50:60] += 3
    subjects = [surfaces(own) for own in values.T]
    model = SecondLevelModel(smoothing_fwhm=width).fit(subjects, design_matrix=ONE_GROUP)
    check_equal(ph.read_test(model), model, None)
    for data in (subjects, surfaces(values), model):
        assert ph.analyze(data, n_permutations=200).tables["clusters"]["min_true"].max() >= 9
    z = ph.analyze(surfaces(4 * values.mean(axis=1)), map_type="z")
    assert z.tables["clusters"]["min_true"].max() == 10
