"""Repeated measures: few subjects, sphericity, FSL's columns of subjects, and many subjects."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import posthoc as ph
from benchmarks._noise import prepared
from benchmarks.tightness.published import in_all
from benchmarks.validity import subjects
from posthoc.samples import Matrix
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.usefixtures("quick")


def course(count, visits=4, seed=0, m=120, slopes=1.0):
    """Subjects with levels and slopes of their own, and no effect."""
    rng, who = np.random.default_rng(seed), np.arange(count).repeat(visits)
    day = np.tile(np.arange(visits), count)
    sheet = pd.DataFrame({"who": [f"w{k}" for k in who], "day": 1.0 * day})
    sheet = sheet.assign(time=[f"t{k}" for k in day], arm=np.where(who < count // 2, "a", "b"))
    X = rng.normal(size=(len(who), m)) + rng.normal(size=(count, m))[who]
    return X + slopes * day[:, None] * rng.normal(size=(count, m))[who], sheet


def p_of(X, sheet, formula, contrast, **options):
    options = {"block": "who", "moderate": "none"} | options
    with warnings.catch_warnings(action="ignore"):
        return ph.read_test(X, samples=sheet, formula=formula, contrast=contrast, **options).pvalue


def slopes_of(X, sheet):
    rows = sheet.groupby("who", sort=False).indices.values()
    return np.array([np.polyfit(sheet["day"].iloc[own], X[own], 1)[0] for own in rows])


@given(seeds, st.sampled_from([4, 6, 7, 8, 12]), st.integers(3, 5))
@settings(max_examples=20)
def test_a_balanced_slope_is_the_t_test_of_the_subjects_slopes(seed, count, visits):
    X, sheet = course(count, visits, seed)
    slopes = slopes_of(X, sheet)
    assert np.allclose(p_of(X, sheet, "~ day", "day"), stats.ttest_1samp(slopes, 0).pvalue)
    want = stats.ttest_ind(slopes[: count // 2], slopes[count // 2 :]).pvalue
    assert np.allclose(p_of(X, sheet, "~ arm * day", "arm:day"), want)


@pytest.mark.parametrize("count", [3, 7, 8])
def test_irregular_days_weigh_each_slope_by_its_days(count):
    X, sheet = course(count)
    sheet["day"] += np.random.default_rng(0).uniform(0, 0.9, len(sheet))
    roots = np.sqrt(sheet.groupby("who", sort=False)["day"].var().to_numpy())
    z, x = slopes_of(X, sheet) * roots[:, None], roots / np.linalg.norm(roots)
    t = x @ z / np.sqrt(((z**2).sum(axis=0) - (x @ z) ** 2) / (count - 1))
    assert np.allclose(p_of(X, sheet, "~ day", "day"), 2 * stats.t.sf(abs(t), count - 1))


def test_blocks_with_replicates_or_a_batchs_name_share_one_error():
    X, sheet = course(3, 8, slopes=0)
    sheet["score"] = np.random.default_rng(0).normal(size=len(sheet))
    sheet["site"], sheet["half"] = sheet["who"], np.where(sheet["day"] < 4, "x", "y")
    for name, block in (("score", "site"), ("half", "who")):
        want = ph.linear_model(X, sheet[[name]], name, blocks=sheet["who"]).pvalue
        assert np.allclose(p_of(X, sheet, f"~ {name}", name, block=block), want)


def test_one_repeated_visit_does_not_make_mice_batches():
    X, sheet = course(6)
    sheet.loc[1, "day"] = 0
    found = prepared(
        Matrix(X), sheet.rename(columns={"who": "mouse"}), formula="~ day", block="mouse"
    )
    assert found.plan.design.fits[0].model.df == 5


@given(seeds, st.sampled_from([3, 6, 7]))
@settings(max_examples=10)
def test_an_f_test_is_corrected_as_greenhouse_and_geisser_do(seed, count):
    X, sheet = course(count, seed=seed)
    contrasts = np.linalg.qr(np.eye(4)[:, :3] - 0.25)[0]
    z = np.einsum("svg,vq->gsq", X.reshape(count, 4, -1), contrasts)
    residuals = z - z.mean(axis=1, keepdims=True)
    squares, df = (residuals**2).sum(axis=(1, 2)), 3 * (count - 1)
    C = np.einsum("gsq,gsr,g->qr", residuals, residuals, 1 / squares)
    epsilon = np.trace(C) ** 2 / (3 * np.trace(C @ C))
    f = count * (z.mean(axis=1) ** 2).sum(axis=1) / 3 / (squares / df)
    assert epsilon < 0.8
    assert np.allclose(p_of(X, sheet, "~ time", "time"), stats.f.sf(f, 3 * epsilon, epsilon * df))


def test_an_f_test_of_many_subjects_is_corrected_only_for_a_closed_form():
    X, sheet = course(10)
    test = ph.read_test(X, samples=sheet, formula="~ time", block="who")
    assert not ph.calibrate(test, rng=0).caveats
    with pytest.warns(ph.PosthocWarning, match="sphericity") as caught:
        ph.closed_testing(test)
    test = ph.read_test(X, samples=sheet, formula="~ time", block="who", **caught[0].message.remedy)
    assert "Greenhouse" in repr(test) and not ph.simes(test, template="balanced").caveats


@pytest.mark.parametrize("statistic", ["anova", "correlation"])
@pytest.mark.filterwarnings("ignore:.*spreads differ")
def test_visits_that_are_permuted_as_a_batchs_samples_stop_the_run(run, statistic):
    options = {"group": "day", "statistic": statistic, "block": "who", "n_permutations": 200}
    X, sheet = course(6)
    with pytest.raises(ph.InputError, match=r"not exchangeable.*formula="):
        ph.analyze(X, "out", samples=sheet, **options)
    assert in_all(ph.analyze(X, "out", samples=sheet, formula="~ day", block="who").family) == 0
    with pytest.warns(ph.PosthocWarning, match="not exchangeable"):
        ph.linear_model(X, sheet[["day"]], "day", blocks=sheet["who"])
    assert not ph.analyze(course(6, slopes=0)[0], "out", samples=sheet, **options).family.caveats


@given(seeds, st.sampled_from([("~ day", 3), ("~ time", 2), ("~ time", 3)]), st.booleans())
@settings(max_examples=15)
def test_gaps_in_blocks_are_least_squares_on_the_samples_that_remain(seed, design, is_batch):
    (formula, visits), rng = design, np.random.default_rng(seed)
    X, sheet = course(9, visits, seed, m=12, slopes=0)
    sheet["site"] = (np.arange(len(sheet)) // (3 * visits)).astype(str)
    X[rng.random(X.shape) < 0.08] = np.nan
    block = "site" if is_batch else "who"
    options = {"formula": formula, "block": block, "moderate": "none", "spreads": "equal"}
    with warnings.catch_warnings(action="ignore"):
        test = prepared(Matrix(X), sheet, **options).tested
    for j, p in enumerate(test.pvalue):
        kept = pd.Series(~np.isnan(X[:, j]))
        if formula == "~ day" and not is_batch:  # a slope needs the first visit and the last
            kept = (kept | (sheet["day"] == 1)).groupby(sheet["who"]).transform("all")
        y, own = np.nan_to_num(X[kept][:, [j]]), sheet[kept].reset_index(drop=True)
        if own[block].nunique() > 1 and own["time"].nunique() == visits:
            if formula == "~ day" and not is_batch:
                want = stats.ttest_1samp(slopes_of(y, own), 0).pvalue
            else:
                name = formula[2:]
                with warnings.catch_warnings(action="ignore"):
                    want = ph.linear_model(y, own[[name]], name, blocks=own[block]).pvalue
            assert p == pytest.approx(want[0])


@pytest.mark.parametrize("visits", [2, 3])
def test_many_subjects_make_no_column_each(visits):
    X, sheet = course(1500, visits, m=20, slopes=0.2)
    X[np.random.default_rng(0).random(X.shape) < 0.02] = np.nan
    found = prepared(Matrix(X), sheet, formula="~ arm * day", contrast="arm:day", block="who")
    assert len(found.plan.design.fits[0].model.full_basis) == 2
    assert in_all(ph.calibrate(found.tested, n_permutations=100, rng=0)) == 0


def fsl(X, columns, weights, **options):
    for name, rows in (("d.mat", columns), ("d.con", [weights])):
        np.savetxt(name, rows, header=f"/NumWaves {len(weights)}\n/Matrix", comments="")
    return ph.analyze(X, "out", samples="d.mat", contrast="d.con", moderate="none", **options)


@pytest.mark.parametrize("count", [6, 20])
def test_columns_that_mark_subjects_are_blocks(run, count):
    X, sheet = course(count, 3)
    marks, half = np.eye(count).repeat(3, axis=0), count // 2
    columns, means = np.column_stack([sheet["day"] - 1, marks]), marks.T @ X / 3
    between = fsl(X, columns, [0, *[1 / half] * half, *[-1 / half] * half], spreads="equal")
    assert np.allclose(between.family.pvalue, stats.ttest_ind(means[:half], means[half:]).pvalue)
    assert np.allclose(between.family.effect, means[:half].mean(axis=0) - means[half:].mean(axis=0))
    within = fsl(X, columns, [1, *[0] * count])
    assert np.allclose(within.family.pvalue, stats.ttest_1samp(slopes_of(X, sheet), 0).pvalue)


def test_a_few_marked_subjects_are_refused_and_the_remedy_works(run):
    X, _ = course(6, 3, slopes=0)
    marks, weights = np.eye(6).repeat(3, axis=0), [1, 1, 1, -1, -1, -1]
    with pytest.raises(ph.InputError, match=r"design\.grp"):
        fsl(X, marks, weights)
    Path("d.grp").write_text("/NumWaves 1\n/Matrix\n" + "\n".join(map(str, np.arange(18) // 3)))
    means = marks.T @ X / 3
    want = stats.ttest_ind(means[:3], means[3:]).pvalue
    assert np.allclose(fsl(X, marks, weights, block="d.grp", spreads="equal").family.pvalue, want)


def test_the_cells_of_a_factorial_design_are_no_subjects(run):
    X, marks = np.random.default_rng(0).normal(size=(24, 120)), np.eye(8).repeat(3, axis=0)
    X[:6, :20] += 5
    weights = [1, -1] * 4
    want = ph.linear_model(X, marks[:, 1:], weights[1:]).pvalue
    assert np.allclose(fsl(X, marks, weights, spreads="equal").family.pvalue, want)


# Sets of three leave four independent units in a group, whose spreads then look unequal.
@pytest.mark.filterwarnings("ignore:some hypotheses are much noisier")
@pytest.mark.parametrize("size", [2, 3])
def test_samples_that_come_in_sets_get_a_caveat_that_does_not_stop(run, size):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(24, 300)) + 1.5 * rng.normal(size=(24 // size, 300)).repeat(size, axis=0)
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], 12)})
    order = rng.permutation(24)
    with pytest.warns(ph.PosthocWarning, match="come in pairs" if size == 2 else "sets of 3"):
        ph.analyze(X[order], "out", samples=sheet.iloc[order].reset_index(drop=True), group="g")


MICE = "mice.csv --samples mice_s.csv --formula ~arm*week --contrast arm:week --block mouse"
FSL = "maps.nii.gz --samples design.mat --contrast design.con -B 1000"


@pytest.mark.parametrize(
    ("folder", "arguments", "words"),
    [
        ("subjects", MICE, "None of the"),
        ("subjects/subject_evs", FSL, "None of the"),
        ("subjects/sessions", FSL, "None of the"),
        ("subjects/sessions", f"{FSL} --block design.grp", "None of the"),
        ("subjects/cells", FSL, "Caveat: the samples come in pairs"),
        ("subjects/sites_mean", f"{FSL} --block design.grp", "the means of the 3 levels"),
        (
            "factorial",
            "pair7.csv --samples pair7_s.csv --formula ~patient+source --contrast source",
            "--pair patient",
        ),
    ],
)
def test_the_reference_cases(reference, run, tmp_path, monkeypatch, folder, arguments, words):
    monkeypatch.chdir(reference / "cases" / folder)
    assert words in run("analyze", arguments, "-o", tmp_path / "out").stdout


def test_feats_variance_groups_are_named(reference, run, tmp_path, monkeypatch):
    monkeypatch.chdir(reference / "cases/subjects/feat_groups")
    said = run("analyze", FSL, "--block design.grp -o", tmp_path / "out", fails="variance groups")
    assert "leave out --block" in said.stderr


@pytest.mark.parametrize(
    "setting", [("arm × day", 6), ("a slope, irregular days", 7), ("F, time", 6)]
)
def test_time_courses_hold_their_level_on_real_noise(reference, setting):
    """A seeded part of `benchmarks.validity.subjects`. A rate of 25% fails 19 times in 20."""
    # Three subjects an arm show only a large difference between their courses.
    found = subjects.measure(setting, 40, for_power=2, effect=12 if "arm" in setting[0] else 4)
    assert found["errors"] <= 5 and found["power"] >= 0.3


def test_an_f_test_with_a_lone_subject_stops_and_its_slope_runs(run):
    X, sheet = course(3)
    with pytest.raises(ph.InputError, match="single subject"):
        ph.analyze(
            X, "out", samples=sheet, formula="~ arm * time", contrast="arm:time", block="who"
        )
    found = ph.analyze(
        X, "out", samples=sheet, formula="~ arm * day", contrast="arm:day", block="who"
    )
    assert in_all(found.family) == 0
