"""Published figures, and the R packages' answers on real data."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest

import posthoc as ph
from tests.helpers.tutorials import ROOT

CLOSED_FORMS = {
    "simes": ph.simes,
    "hommel": ph.hommel,
    "closed_simes": ph.closed_testing,
    "closed_hommel": lambda p, alpha: ph.closed_testing(p, alpha, "hommel"),
}


@pytest.fixture(scope="module")
def welch(leukemia):
    return ph.two_sample(leukemia.X, leukemia.sheet["group"], reference="NEG")


@pytest.fixture(scope="module")
def gene_sets(welch):
    bh = ph.reject(welch, "bh").rejected
    up, down = bh & (welch.effect > 0.3), bh & (welch.effect < -0.3)
    return {"bh": bh, "up": up, "down": down, "both": up | down, "all": bh | True}


@pytest.fixture(scope="module")
def areas(localizer, expected):
    sets = ph.read_sets(localizer.folder / "harvard_oxford.gmt")
    return {name: sets[name] for name in expected("localizer")["closed_form"]["size"]}


def check_closed_forms(p, sets, alpha, want):
    for name, make in CLOSED_FORMS.items():
        table = make(p, alpha).bounds(sets)
        assert table["size"].to_dict() == want["size"] and table["min_true"].to_dict() == want[name]


def check_calibrations(test, permutations, sets, want):
    for name, options in {
        "linear": {"step_down": False},
        "linear_step_down": {},
        "beta": {"template": "beta", "k_max": want["beta"]["k_max"], "step_down": False},
    }.items():
        family = ph.calibrate(test, 0.1, permutations=permutations, **options)
        assert family.lambda_ == pytest.approx(want[name]["lambda"], rel=1e-6, abs=0)
        assert family.bounds(sets)["min_true"].to_dict() == want[name]["min_true"]


def test_the_chapters_figures(welch, gene_sets, localizer, areas):
    assert ph.bonferroni(welch, 0.1, k=100).bound(gene_sets["bh"]).max_false == 99
    table = ph.simes(welch, 0.1).bounds(gene_sets)
    assert table.loc["bh", ["size", "max_false"]].tolist() == [163, 78]
    table = table.loc[["up", "down", "both"]]
    assert table["size"].tolist() == [124, 27, 151] and table["min_true"].tolist() == [62, 1, 79]
    table = ph.simes(ph.two_sample(localizer.X, localizer.sheet["hand"]), 0.1).bounds(areas)
    assert table["size"].tolist() == [6640, 5030, 2017] and table["min_true"].tolist() == [
        79,
        69,
        0,
    ]


@pytest.mark.parametrize("statistic", ["welch", "wilcoxon"])
def test_leukemia(leukemia, welch, gene_sets, expected, statistic):
    want = expected("leukemia")
    check_closed_forms(welch, gene_sets, 0.1, want["closed_form"])
    test = ph.two_sample(leukemia.X, leukemia.sheet["group"], statistic=statistic)
    check_calibrations(test, leukemia.permutations, gene_sets, want[statistic])


def test_the_balanced_template_on_leukemia(leukemia, welch):
    family = ph.calibrate(welch, template="balanced", permutations=leukemia.permutations)
    assert family.bound(leukemia.X.columns).min_true == 165


def test_localizer(localizer, areas, expected):
    want, X = expected("localizer"), localizer.X
    test = ph.two_sample(X, localizer.sheet["hand"])
    check_closed_forms(test, areas, 0.1, want["closed_form"])
    check_calibrations(test, localizer.permutations, areas, want["welch"])
    paired = ph.one_sample(X.iloc[:15] - X.iloc[15:].to_numpy())
    check_calibrations(
        paired, np.loadtxt(localizer.folder / "sign_flips.tsv"), areas, want["paired"]
    )


def test_naep(expected):
    p, want = expected("naep")["p"], expected("naep")["top"]
    sets = {name: range(size) for name, size in want["size"].items()}
    check_closed_forms(p, sets, 0.05, want)
    fisher = ph.closed_testing(p, 0.05, "fisher")
    assert fisher.bounds(sets)["min_true"].to_dict() == want["closed_fisher"]


def test_chromosome_19(leukemia, welch, expected):
    want = expected("leukemia")["chromosome_19_dkw"]
    probes = pd.read_csv(leukemia.folder / "probes.tsv", sep="\t", dtype={"chromosome": str})
    here = probes[probes["chromosome"] == "19"].sort_values("start", kind="stable")
    regions = ph.dyadic_regions(len(here), 10)
    assert regions == list(map(range, want["start"], want["stop"]))
    family = ph.regional(welch.pvalue[here["probe"]], regions, want["alpha"])
    assert family.zetas.tolist() == want["zeta"]
    assert family.envelope().loc[want["top"], "max_false"].tolist() == want["max_false"]


@pytest.mark.parametrize("method", CLOSED_FORMS)
def test_go_sets_from_the_command(reference, run, method):
    data = reference / "data/leukemia"
    flags = [] if method == "closed_simes" else ["--method", method.replace("_", "-")]
    table = run(
        "bound", data / "limma_results.tsv", "--sets", data / "go_bp.gmt.gz",
        "--id-map", data / "probes.tsv", "--alpha 0.1", *flags,
    ).table  # fmt: skip
    assert len(table) == 6849
    table = table[table["size"] > 0]  # R lists no set that is left empty
    want = pd.read_csv(reference / "expected/leukemia_go.tsv", sep="\t")
    assert (
        table[["set", "size", "min_true"]].values.tolist()
        == want[["set", "size", method]].values.tolist()
    )


def test_calibrate_then_bound_from_the_command(leukemia, welch, gene_sets, run):
    files = (
        "calibrate",
        leukemia.folder / "expression.tsv.gz",
        "--samples",
        leukemia.folder / "samples.tsv",
    )
    run(*files, "--group group --alpha 0.1 -o fit.posthoc")
    row = run("bound fit.posthoc --max-q 0.05").table.iloc[0]
    assert row["size"] == 163
    assert row["min_true"] == ph.calibrate(welch, 0.1, rng=0).bound(gene_sets["bh"]).min_true > 85
    run(*files, "--group group --covariate age -o x.posthoc", fails="'age' is missing")


def test_four_pairs_are_too_few(reference, run):
    data = reference / "data/airway"
    said = run(
        "calibrate", data / "counts.csv.gz", "--samples", data / "samples.csv",
        "--group dex --pair cell -o fit.posthoc",
    ).stderr  # fmt: skip
    assert "could work is 0.125" in said and "at least 0 of" in said and "--moderate capped" in said


def discrete_test(reference, name):
    counts = pd.read_csv(reference / f"data/discrete/{name.split('_')[0]}.csv", index_col=0)
    if "binomial" in name:
        return ph.binomial(counts.iloc[:, 0], counts.sum(axis=1))
    return ph.fisher_exact(counts, "greater" if "greater" in name else "two-sided")


@pytest.mark.parametrize(
    "name", ["amnesia_fisher_greater", "hiv_fisher_two_sided", "methylation_binomial_two_sided"]
)
def test_discrete_procedures(reference, expected, name):
    test, want = discrete_test(reference, name), expected("discrete")[name]
    assert ph.reject(test, "bh").rejected.sum() == want["bh"]
    for method in ("dbh-su", "dbh-sd", "adbh-su", "adbh-sd", "dbr"):
        result = ph.reject(test, method)
        assert result.rejected.sum() == want[method]["rejections"]
        found = result.critical_values[np.array(want["ranks"]) - 1]
        np.testing.assert_allclose(found, want[method]["critical_values"], rtol=1e-9)
    everything = test.pvalue.index
    assert (
        ph.calibrate(test, rng=0).bound(everything).min_true
        > ph.simes(test).bound(everything).min_true
    )


def test_amnesia_table(reference):
    test = discrete_test(reference, "amnesia_fisher_greater")
    methods = ["bh", "dbh-su", "heyse", "adbh-su", "adbh-sd"]
    assert [ph.reject(test, method).rejected.sum() for method in methods] == [24, 27, 27, 27, 27]


def test_auditory_clusters_and_areas(reference, run):
    data = reference / "data/auditory"
    common = "--mask", data / "mask.nii.gz", "--alternative greater"
    for source in ([data / "zstat.nii.gz"], [data / "pvalue.nii.gz", "--map-type p"]):
        outcome = run("regions", *source, *common, "--threshold 3.2")
        table = outcome.table
        assert "145,872 voxels" in outcome.stderr and "warning" not in outcome.stderr
        assert len(table) == 18 and table["size"].sum() == 12_599
        assert table["size"][:4].tolist() == [6907, 4607, 385, 249]
        assert table["min_true"].tolist() == [5179, 3409, 0, 15] + [0] * 14
    atlas = "--atlas", data / "aal.nii.gz", "--labels", data / "aal_labels.txt"
    table = run("regions", data / "zstat.nii.gz", *common, *atlas).table
    assert table[["set", "size", "min_true"]][:2].values.tolist() == [
        ["Temporal_Sup_R", 3031, 1644],
        ["Temporal_Sup_L", 2248, 1365],
    ]
    z = ph.neuro.statistic_map(data / "zstat.nii.gz", data / "mask.nii.gz", alternative="greater")
    assert ph.closed_testing(z).bound(range(145_872)).min_true == 10_857


@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_the_manual_shows_what_the_chapters_script_prints(reference, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["reproduce.py", str(reference / "data")])
    runpy.run_path(str(ROOT / "examples/chapter/reproduce.py"), run_name="__main__")
    printed = capsys.readouterr().out.strip().split("\n\n")
    page = (ROOT / "docs/chapter.md").read_text("utf-8")
    assert len(printed) == 3 and all(part in page for part in printed)
    assert len(list(tmp_path.glob("published-*.png"))) == 3
