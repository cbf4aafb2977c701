"""Bounds on signs and sizes."""

import pickle
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy import stats

import posthoc as ph
from benchmarks.validity import effects as benchmark
from tests.helpers import plain
from tests.helpers.maps import blobs, nifti
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
PROGRAMS = Path(__file__).parents[1] / "fixtures/programs"
GROUPS = np.arange(14) >= 6
sides = st.sampled_from(["up", "down", "both"])


def study(seed, m=60):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(14, m)) * rng.lognormal(0, 0.5, m) + np.outer(GROUPS, rng.normal(0, 4, m))
    X[:, 5:8] = X[:, :1]  # ties
    return X


def least(effects, *claim):
    return effects.beyond(*claim).envelope()["min_true"].iloc[-1]


@given(
    seeds,
    st.sampled_from([1, 9, 60]),
    st.sampled_from(["welch", "student"]),
    sides,
    st.floats(0, 6),
)
def test_a_family_equals_its_definition_and_never_rises_with_the_size(
    seed, m, statistic, side, size
):
    X, members = study(seed, m), np.random.default_rng(seed).random(m) < 0.7
    effects = ph.effect_bounds(
        ph.two_sample(X, GROUPS, statistic=statistic, alternative="less"), 0.2
    )
    t = stats.ttest_ind(X[GROUPS], X[~GROUPS], equal_var=statistic == "student")
    difference = X[GROUPS].mean(axis=0) - X[~GROUPS].mean(axis=0)
    p = plain.beyond_pvalues(difference, difference / t.statistic, t.df, size, side)
    family = effects.beyond(size, side)
    found = family.bound(members).min_true
    assert found == plain.least_by_thresholds(p[members], 0.2 * np.arange(1, m + 1) / m)
    np.testing.assert_allclose(family.pvalue, p, rtol=1e-8)
    assert effects.beyond(size + 0.3, side).bound(members).min_true <= found
    assert family.bound([]).min_true == 0 and np.isnan(effects.size_of([]))


@given(
    seeds,
    st.sampled_from(["welch", "student"]),
    sides,
    st.sampled_from([0.01, 0.3, 0.5, 1]),
    st.booleans(),
)
def test_size_of_is_the_largest_size_that_reaches_the_share(seed, statistic, side, share, is_drawn):
    options = {
        "method": "calibrate",
        "template": ph.ShiftedTemplate(1),
        "n_permutations": 60,
        "rng": 0,
    }
    test = ph.two_sample(study(seed), GROUPS, statistic=statistic)
    effects = ph.effect_bounds(test, 0.2, **(options if is_drawn else {}))
    sets = {"all": np.arange(60), "best": np.argsort(test.pvalue)[:10], "one": np.array([3])}
    for name, size in effects.size_of(sets, share, side).items():

        def reaches(size, members=sets[name]):
            return effects.beyond(size, side).bound(members).min_tdp >= share

        assert not reaches(0) if np.isnan(size) else reaches(size) and not reaches(size + 1e-6)
        np.testing.assert_allclose(effects.size_of(sets[name], share, side), size, rtol=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        lambda X, **k: ph.two_sample(X, GROUPS, **k),
        lambda X, **k: ph.linear_model(
            X, np.c_[GROUPS, np.arange(14) % 4], [1, 0], moderate="trend", **k
        ),
        lambda X, **k: ph.linear_model(X, np.c_[GROUPS, np.arange(14) % 4], [1, 0], **k),
    ],
)
def test_calibration_is_one_step_on_the_data_less_their_effects(make):
    X = study(0)
    test = make(X, alternative="greater")
    less = make(X - np.outer(GROUPS - GROUPS.mean(), test.effect))
    found = ph.effect_bounds(test, method="calibrate", rng=1)
    np.testing.assert_allclose(
        found.thresholds, ph.calibrate(less, step_down=False, rng=1).thresholds, rtol=1e-7
    )
    assert found.guarantee == "approximate"


def test_the_bootstrap_keeps_its_own_thresholds():
    test = ph.two_sample(study(0), GROUPS, spreads="unequal")
    assert (
        ph.effect_bounds(test, method="calibrate", rng=1).thresholds.tolist()
        == ph.calibrate(test, rng=1).thresholds.tolist()
    )


@pytest.mark.parametrize("method", benchmark.METHODS)
def test_all_sets_sizes_and_sides_hold_at_once(method):
    """At a rate of 10%, over 25 errors in 150 studies come once in 250."""
    assert benchmark.simulated(method, 0.3, 150)[0] <= 25 / 150


@pytest.mark.parametrize("columns", [["t"], ["se"], ["se", "t"]])
@pytest.mark.parametrize("statistic", ["welch", "student"])
def test_a_table_gives_what_its_test_does_in_any_order(file, columns, statistic):
    test = ph.two_sample(pd.DataFrame(study(1)).add_prefix("g"), GROUPS, statistic=statistic)
    table = pd.DataFrame(
        {
            "logFC": test.effect,
            "t": test.statistic,
            "se": test.effect / test.statistic,
            "P.Value": test.pvalue,
        }
    )
    read = ph.read_results(file(table[["logFC", *columns, "P.Value"]].to_csv()))
    assert read.columns.tolist() == ["pvalue", "effect"]
    want, found = ph.effect_bounds(test), ph.effect_bounds(read.sort_values("pvalue"))
    np.testing.assert_allclose(
        found.beyond(1).pvalue[table.index], want.beyond(1).pvalue, rtol=1e-4
    )
    alone = ph.effect_bounds(ph.read_results(file(table[["logFC", "P.Value"]].to_csv())))
    assert least(alone, 0) == least(want, 0) and 0 < least(alone, 2) < least(want, 2)


@pytest.mark.parametrize("name", ["limma.csv", "deseq2.csv", "plink1.assoc.linear"])
def test_programs_tables_keep_their_pvalues_at_size_zero(name):
    table = ph.read_results(PROGRAMS / name)
    found = ph.effect_bounds(table).beyond().pvalue
    np.testing.assert_allclose(
        found[table["effect"] != 0], table["pvalue"][table["effect"] != 0], rtol=0.02
    )


def against_a_threshold(with_statistic):
    effect = np.random.default_rng(0).normal(0, 1.5, 300)
    z = np.sign(effect) * np.maximum(np.abs(effect) - 1, 0) / 0.2
    table = pd.DataFrame({"pvalue": 2 * stats.norm.sf(np.abs(z)), "effect": effect})
    return table.assign(se=0.2, t=z) if with_statistic else table


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lambda: ph.two_sample(study(0), GROUPS, statistic="wilcoxon"), "rank test"),
        (lambda: ph.linear_model(study(0), {"g": list("abc" * 5)[:14]}, "g"), "F test"),
        (lambda: ph.read_results(PROGRAMS / "edger.csv"), "do not go with"),
        (lambda: against_a_threshold(True), "threshold"),
        (lambda: against_a_threshold(False), "threshold"),
        (lambda: ph.simes(ph.two_sample(study(0), GROUPS)), "no standard errors"),
        (lambda: [0.01, 0.5], "no standard errors"),
    ],
)
def test_an_effect_that_does_not_go_with_its_pvalue_is_refused(source, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.effect_bounds(source())


def test_a_correlation_and_a_lone_map_give_signs_and_no_size():
    z = nibabel.Nifti1Image(blobs(), np.eye(4))
    for source in (ph.correlation(study(0), GROUPS), ph.neuro.statistic_map(z, kind="z")):
        effects = ph.effect_bounds(source)
        assert (
            least(effects, 0, "up") > 0
            and least(effects, 0) == ph.simes(source).envelope()["min_true"].iloc[-1]
        )
        with pytest.raises(ph.InputError, match="no size"):
            effects.beyond(0.5)


def test_a_map_with_its_effects_through_the_commands(run):
    nifti("zstat1.nii", blobs()), nifti("cope1.nii", blobs() / 10), nifti("other.nii", -blobs())
    effects = ph.effect_bounds(ph.neuro.statistic_map("zstat1.nii", effects="cope1.nii"))
    want = ph.neuro.clusters(effects.beyond(0.2, "up"), 3.1).table
    found = run("regions zstat1.nii --effect-map cope1.nii --beyond 0.2 --side up").table
    assert found["min_true"].tolist() == want["min_true"].tolist() and found["min_true"][0] > 0
    assert (found["peak_statistic"] > 0).all()
    run("regions zstat1.nii --beyond 0.2", fails="--effect-map")
    run("regions zstat1.nii --effect-map other.nii --beyond 0.2", fails="differ in sign")


def test_faint_places_are_in_no_claim():
    maps = np.random.default_rng(0).normal(3, 1, (6, 6, 6, 12))
    maps[0] /= 100
    effects = ph.effect_bounds(
        ph.one_sample(ph.neuro.subject_maps(nibabel.Nifti1Image(maps, np.eye(4))))
    )
    assert effects.beyond().bound(range(36)).min_true == 0 and least(effects) == 180


@pytest.mark.parametrize("method", ["simes", "calibrate"])
def test_effects_are_saved_and_pickled_like_a_family(tmp_path, method):
    effects = ph.effect_bounds(
        ph.two_sample(pd.DataFrame(study(0)).add_prefix("g"), GROUPS), method=method
    )
    (
        ph.save(effects, tmp_path / "e.posthoc"),
        ph.save(effects.beyond(1, "up"), tmp_path / "f.posthoc"),
    )
    sets = [["g0", "g1", "g2"], [f"g{k}" for k in range(60)]]
    want = ph.set_table(effects.beyond(1, "up"), sets)
    assert want["p_any"].isna().all() and (want["tdp_estimate"] >= want["min_tdp"]).all()
    for back in (ph.load(tmp_path / "e.posthoc"), pickle.loads(pickle.dumps(effects))):
        assert repr(back) == repr(effects) and back.size_of(sets).equals(effects.size_of(sets))
        assert ph.set_table(back.beyond(1, "up"), sets).equals(want)
    assert ph.set_table(ph.load(tmp_path / "f.posthoc"), sets).equals(want)


def test_figures_name_a_side_only_where_it_is_certified():
    test = ph.two_sample(study(0), GROUPS)
    family, effects = ph.closed_testing(test), ph.effect_bounds(test)

    def words(ax):
        return " ".join(text.get_text() for text in ax.figure.findobj(Text)).lower()

    assert " up" not in words(ph.plot.volcano(family)) and "down" not in words(
        ph.plot.volcano(family)
    )
    shown = words(ph.plot.volcano(family, max_p=1, min_effect=1, effects=effects))
    assert f"at least {least(effects, 1, 'down')} down by more than 1" in shown
    up = ph.plot.sizes(effects).lines[0]
    assert up.get_ydata().tolist() == [least(effects, size, "up") for size in up.get_xdata()]


def test_the_published_counts_and_the_commands(reference, run, quick):
    airway, yeast = reference / "data/airway", reference / "data/yeast"
    design = {
        "samples": airway / "samples.csv",
        "group": "dex",
        "pair": "cell",
        "reference": "untrt",
        "method": "closed-simes",
    }
    found = ph.analyze(
        airway / "counts.csv.gz", "out", moderate="trend", min_effect=1, max_q=0.05, **design
    )
    good = {
        "samples": yeast / "samples.tsv",
        "group": "strain",
        "subset": "quality=good",
        "reference": "WT",
    }
    good |= {"log_cpm": True, "min_samples": 43}  # half of them, as for the published counts
    test = ph.read_test(yeast / "counts.tsv.gz", statistic="student", **good)
    claims = [(0,), (0.5,), (1,), (1, "up"), (1, "down"), (2,)]
    assert [least(found.effects, *claim) for claim in claims] == [2233, 335, 97, 60, 24, 11]
    assert [least(ph.effect_bounds(test), *claim) for claim in claims] == [
        4110,
        726,
        244,
        65,
        175,
        69,
    ]
    assert any(
        "not that they are beyond ±1; for that, at least 97 of" in line for line in found.findings
    )
    assert (
        run("bound out/effects.posthoc --beyond 1 --max-q 0.05 --min-effect 1").table["min_true"][0]
        == 97
    )
    assert run("envelope out/effects.posthoc --beyond 1 --side down").table["min_true"].max() == 24
    assert "--beyond 1.0" in run("bound out/family.posthoc --min-effect 1").stderr
    run("bound out/family.posthoc --beyond 1", fails="effects.posthoc")
