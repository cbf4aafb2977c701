"""Unequal noise: the check, the weighted test, and what `analyze` makes of them."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import posthoc as ph
from benchmarks.validity import unequal
from posthoc.calibration._drawing import required_null_draw_sets
from posthoc.stats import null_distribution_of, sign_flip_version_of
from tests.helpers import plain
from tests.helpers.maps import nifti
from tests.helpers.noisy_studies import columns, study, with_constant
from tests.helpers.strategies import seeds


@pytest.mark.parametrize("blocks", [None, "batch"])
def test_p_values_and_effects_equal_statsmodels(blocks):
    Y, sheet = study()
    others = with_constant(sheet, "age", *filter(None, [blocks]))
    weights, design = plain.sample_weights(Y, others), np.hstack([columns(sheet, "g"), others])
    test = ph.linear_model(
        Y, sheet[["g", "age"]], "g", blocks=blocks and sheet[blocks], spreads="weighted"
    )
    for j in (0, 77):
        fit = sm.WLS(Y[:, j], design, weights).fit()
        assert test.pvalue[j] == pytest.approx(fit.pvalues[0], rel=1e-8)
        assert test.effect[j] == pytest.approx(fit.params[0], rel=1e-8)
    assert weights[:5].mean() < weights[5:].mean() / 4 and not test.caveats


@pytest.mark.filterwarnings("ignore:.*lies far from")
def test_every_way_of_asking_gives_the_one_weighted_test():
    Y, sheet = study()
    want = ph.linear_model(Y, sheet[["g"]], "g", spreads="weighted").pvalue
    for test in (
        ph.two_sample(Y, sheet["g"], spreads="weighted"),
        ph.two_sample(Y, sheet["g"], statistic="student", spreads="unequal"),
        ph.correlation(Y, sheet["g"] == "b", spreads="weighted"),
        ph.read_test(Y, samples=sheet, group="g", spreads="weighted"),
        ph.read_test(Y, samples=sheet, formula="~ g", spreads="unequal", moderate="none"),
    ):
        assert np.allclose(test.pvalue, want, rtol=1e-9, atol=0)
    assert "bootstrap" in repr(ph.read_test(Y, samples=sheet, group="g", spreads="unequal"))
    with pytest.raises(ph.InputError, match="needs a t test"):
        ph.two_sample(Y, sheet["g"], statistic="wilcoxon", spreads="weighted")


@given(
    seeds,
    st.sampled_from([(5, 9), (7, 10)]),
    st.sampled_from([["g"], ["g", "batch"]]),
    st.booleans(),
)
@settings(max_examples=12)
def test_lambda_equals_a_plain_version(seed, sizes, tested, is_moderated):
    Y, sheet = study(seed, sizes, m=20)
    Y[:, :3] += 6 * columns(sheet, "g")
    others, own = with_constant(sheet, "age"), columns(sheet, *tested)
    weights = plain.sample_weights(Y, others)
    moderate = "constant" if is_moderated else None
    test = ph.linear_model(
        Y, sheet[[*tested, "age"]], tested, moderate=moderate, spreads="weighted"
    )
    prior = null_distribution_of(test).make_screen.keywords["prior"]
    prior = (prior.df, prior.added_sum_of_squares(Y.mean(axis=0)) / prior.df) if prior else (0, 0)
    tests = [test, sign_flip_version_of(test)] if sum(sizes) >= 16 else [test]
    assert len(list(required_null_draw_sets(test, 30, None, 1))) == len(tests)
    wanted = []
    for each in tests:
        draws = null_distribution_of(each).group.identity_and_random_draws(
            np.random.default_rng(1), 30
        )
        null_p = plain.weighted_pvalues(Y, own, others, weights, draws, prior)
        wanted.append(plain.calibrated_lambda(null_p, 0.2, step_down=True))
    family = ph.calibrate(test, 0.2, n_permutations=30, rng=1, n_jobs=2)
    assert family.lambda_ == pytest.approx(min(wanted), rel=1e-6)
    assert family.guarantee == "approximate"


@pytest.mark.parametrize("m", [1, 2])
def test_a_few_hypotheses_give_nearly_equal_weights(m):
    Y, sheet = study(m=m)
    weights = null_distribution_of(ph.two_sample(Y, sheet["g"], spreads="weighted")).sample_weights
    assert 0.05 < weights.min() <= weights.max() < 2.5


def test_sizes_are_calibrated_on_the_weighted_residuals():
    Y, sheet = study(m=30)
    shifted = Y + columns(sheet, "g") * np.arange(30)
    test = ph.two_sample(shifted, sheet["g"], spreads="weighted")
    others, weights = with_constant(sheet), null_distribution_of(test).sample_weights
    draws = null_distribution_of(test).group.identity_and_random_draws(np.random.default_rng(0), 40)
    errors = shifted - columns(sheet, "g") * test.effect
    null_p = plain.weighted_pvalues(errors, columns(sheet, "g"), others, weights, draws)
    got = ph.effect_bounds(test, 0.2, method="calibrate", permutations=draws).beyond().lambda_
    assert got == pytest.approx(plain.calibrated_lambda(null_p, 0.2), rel=1e-6)


@pytest.mark.parametrize(
    "design",
    [
        {"group": "g"},
        {"group": "g", "covariate": "age"},
        {"formula": "~ g + age", "contrast": "g"},
        {"group": "g", "per": "batch"},
    ],
)
def test_analyze_weights_by_itself_and_the_library_names_a_remedy(run, quick, design):
    Y, sheet = study(sizes=(10, 20))
    found = ph.analyze(Y, "out", samples=sheet, n_permutations=200, **design)
    text = Path("out/methods.txt").read_text()
    assert "weighted by it" in " ".join(found.plan) and found.family.guarantee == "approximate"
    assert "spreads='weighted'" in text and "were weighted" in text and not found.family.caveats
    weights = found.tables["samples"].groupby("group")["weight"].mean()
    assert weights["a"] < weights["b"] / 3
    with pytest.warns(ph.PosthocWarning, match="spreads differ") as caught:
        ph.closed_testing(ph.read_test(Y, samples=sheet, **design))
    mended = ph.read_test(Y, samples=sheet, **design, **caught[0].message.remedy)
    assert not mended.caveats and np.allclose(mended.pvalue, found.family.pvalue)


def test_a_statistic_that_rules_weights_out_is_refused_unless_equal_spreads_are_asked(run, quick):
    Y, sheet = study(sizes=(10, 20))
    with pytest.raises(ph.InputError, match=r'spreads differ.*spreads="weighted"'):
        ph.analyze(Y, "out", samples=sheet, group="g", statistic="welch")
    with pytest.warns(ph.PosthocWarning, match="spreads differ"):
        found = ph.analyze(Y, "out", samples=sheet, group="g", statistic="welch", spreads="equal")
    assert "under which the confidence does not hold" in found.findings[-1]


@pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
def test_equal_noise_and_paired_differences_are_left_alone(run, quick):
    Y, sheet = study(sizes=(10, 20), factor=1)
    assert ph.analyze(Y, "out", samples=sheet, group="g").family.guarantee == "exact"
    Y, sheet = study(sizes=(10, 10))
    sheet["pair"] = np.arange(20) % 10
    assert ph.analyze(Y, "out", samples=sheet, group="g", pair="pair").family.guarantee == "exact"
    assert not ph.linear_model(Y, sheet[["g"]], "g", blocks=sheet["pair"]).caveats


def test_the_repeat_command_of_a_weighted_run_repeats_it(run):
    Y, sheet = study(sizes=(10, 20))
    pd.DataFrame(Y).add_prefix("g").add_prefix("s", axis=0).T.to_csv("x.csv")
    sheet.add_prefix("s", axis=0).to_csv("s.csv", index_label="sample")
    run("analyze x.csv --samples s.csv --group g -B 200 -o out")
    first = ph.load("out/family.posthoc")
    lines = Path("out/methods.txt").read_text().splitlines()
    command = next(line for line in lines if line.startswith("posthoc analyze"))
    run(*shlex.split(command)[1:])
    assert (
        "--spreads weighted" in command and ph.load("out/family.posthoc").lambda_ == first.lambda_
    )


@pytest.mark.filterwarnings("ignore:.*places are faint")
def test_faint_voxels_are_left_out_or_warned_of(run, quick):
    maps = np.random.default_rng(0).normal(size=(10, 10, 10, 12))
    maps[:3] *= 0.01
    nifti("con.nii", maps), nifti("loose.nii", np.ones((10, 10, 10)))
    found = ph.analyze("con.nii", "out", n_permutations=100)
    assert found.family.m == 700 and "300 of 1,000 voxels are faint" in " ".join(found.plan)
    assert "warning: 300 of the 1,000" in run("calibrate con.nii -o f.posthoc").stderr
    assert "warning: 300 of the 1,000" in run("regions f.posthoc").stderr
    masked = ph.analyze("con.nii", "out", mask="loose.nii", n_permutations=100)
    assert masked.family.m == 1000 and "faint" in masked.family.caveats[0]


@pytest.mark.parametrize(
    ("arguments", "most"),
    [
        ("noisy_score/con.nii.gz --samples noisy_score/sheet.tsv --formula ~score", 0),
        (
            "spread_local/gm.nii.gz --samples spread_local/sheet.tsv --group group --covariate age",
            1,
        ),
        ("four_groups.csv --samples four_groups_s.csv --formula ~group --contrast", 0),
        ("faint/con.nii.gz", 0),
        ("spreads_cov.csv --samples spreads_cov_s.csv --formula ~day+group --contrast group", 865),
        ("shallow.csv --samples shallow_s.csv --formula ~sex+group --contrast group", 1),
        (
            "dropouts.csv --samples dropouts_s.csv --formula ~arm*time --contrast arm:time --block "
            "subj",
            0,
        ),
    ],
)
def test_the_reference_cases(reference, run, quick, arguments, most):
    folder = reference / "cases/noise"
    words = [folder / w if (folder / w).exists() else w for w in arguments.split()]
    run("analyze", *words, *([Path("group: b vs a")] if "four" in arguments else []), "-o out")
    assert ph.load("out/family.posthoc").envelope()["min_true"].iloc[-1] <= most


@pytest.mark.parametrize("setting", list(unequal.SETTINGS)[:3], ids=" ".join)
def test_a_quick_part_of_the_study_of_unequal_noise(reference, setting):
    """Without weights these err in about 30%, which would fail nineteen times in twenty."""
    assert unequal.measure(setting, 30)["errors"] <= 4


def test_unequal_spreads_weight_a_design_matrix_as_they_do_a_formula():
    X, in_b = np.random.default_rng(0).normal(size=(20, 50)), np.repeat([0, 1], 10)
    design = {"samples": pd.DataFrame({"A": 1 - in_b, "B": in_b}), "contrast": "B - A"}
    plain_p, weighted_p, unequal_p = (
        ph.read_test(X, spreads=spreads, **design).pvalue
        for spreads in ("equal", "weighted", "unequal")
    )
    assert np.array_equal(unequal_p, weighted_p) and not np.allclose(unequal_p, plain_p)
