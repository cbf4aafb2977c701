"""Few replicates, several factors, and the tables of programs that fix the dispersion."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import posthoc as ph
from benchmarks.tightness import published
from benchmarks.tightness.published import in_all
from benchmarks.validity import small
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.usefixtures("quick")


def plain_bound(p, thresholds):
    """The largest number of p-values under a threshold, less the nulls that it allows."""
    return max(0, *((p <= t).sum() - k for k, t in enumerate(thresholds)))


def balanced(alpha, m):
    return np.array([alpha * k**3 / (m * (k + 3) ** 2) for k in range(1, m + 1)])


def counts_of(sheet, changed, seed=0, m=600):
    """Fifty genes are four times as high, and fifty a quarter as high, in the `changed` samples."""
    rng = np.random.default_rng(seed)
    shapes = rng.lognormal(4, 0.6, m)
    rates = rng.lognormal(6, 0.7, m) * rng.gamma(shapes, 1 / shapes, (len(sheet), m))
    rates[np.asarray(changed), :50] *= 4
    rates[np.asarray(changed), 50:100] /= 4
    return pd.DataFrame(rng.poisson(rates), sheet.index).add_prefix("g")


def sheet_of(**columns):
    return pd.DataFrame(columns).rename(index="s{}".format)


@given(st.lists(st.sampled_from([0, 1e-5, 1e-3, 0.01, 0.3, 1]), min_size=1, max_size=30))
def test_the_balanced_thresholds_are_their_definition_and_under_simes(p):
    family, p = ph.simes(p, 0.1, template="balanced"), np.array(p)
    assert np.allclose(family.thresholds, balanced(0.1, len(p)))
    assert in_all(family) == plain_bound(p, family.thresholds) <= in_all(ph.simes(p, 0.1))


@given(seeds, st.sampled_from([2, 3, 6]))
def test_the_capped_test_keeps_the_statistic_and_caps_its_degrees_of_freedom(seed, size):
    rng, design = np.random.default_rng(seed), {"g": np.arange(2 * size) % 2}
    X = rng.normal(size=(2 * size, 300)) * rng.lognormal(0, 0.2, 300)
    with warnings.catch_warnings(action="ignore"):
        trend, capped = (ph.linear_model(X, design, "g", moderate=m) for m in ("trend", "capped"))
    d, total = 2 * size - 2, trend._hypotheses.errors.df[0]
    assert np.allclose(capped.statistic, trend.statistic)
    assert np.allclose(capped.pvalue, 2 * stats.t.sf(abs(trend.statistic), min(total, 4 * d)))


def test_each_contrast_gets_its_own_thresholds_which_survive_saving(tmp_path):
    rng = np.random.default_rng(0)
    z = {name: rng.normal(size=m) + 6 * (np.arange(m) < 40) for name, m in (("a", 90), ("b", 200))}
    tables = {
        name: pd.DataFrame({"pvalue": 2 * stats.norm.sf(abs(own)), "effect": own}).add_prefix(
            "g", 0
        )
        for name, own in z.items()
    }
    for make in (ph.simes, ph.effect_bounds):
        ph.save(make(ph.joint(tables), template="balanced"), tmp_path / "f.posthoc")
        for name, part in ph.by_contrast(ph.load(tmp_path / "f.posthoc")).items():
            assert np.allclose(part.thresholds, balanced(0.025, len(z[name])))
    with pytest.raises(ph.InputError, match=r"linear.*balanced"):
        ph.simes([0.1], template="beta")


THREE = sheet_of(g=list("aaabbb"))


@pytest.mark.parametrize("options", [{}, {"n_permutations": 1000}, {"template": "balanced"}])
def test_three_against_three_take_one_guarantee(run, options):
    X = counts_of(THREE, THREE["g"] == "b")
    found = ph.analyze(X, "out", samples=THREE, group="g", **options)
    test = ph.read_test(X, samples=THREE, group="g", log_cpm=True, moderate="capped")
    assert 85 < in_all(found.family) == plain_bound(test.pvalue, balanced(0.05, found.family.m))
    assert np.array_equal(found.family.thresholds, found.effects.thresholds)
    text = Path("out/methods.txt").read_text()
    assert "second guarantee" not in text and "under the same guarantee" in text
    assert "n_permutations=1000" not in text


def test_a_one_sided_test_or_closed_testing_leaves_two_guarantees(run):
    X = counts_of(THREE, THREE["g"] == "b")
    for options in ({"alternative": "greater"}, {"method": "closed-simes"}):
        found = ph.analyze(X, "out", samples=THREE, group="g", **options)
        assert "second guarantee" in " ".join(found.findings)
    assert "cautious" in " ".join(found.plan)


def test_the_flags_repeat_the_plan_in_every_command(run):
    counts_of(THREE, THREE["g"] == "b").T.to_csv("x.csv")
    THREE.to_csv("s.csv", index_label="sample")
    said = run("analyze x.csv --samples s.csv --group g -o out").stdout
    lines = Path("out/methods.txt").read_text().splitlines()
    (command,) = (line for line in lines if line.startswith("posthoc analyze"))
    assert run(*map(Path, shlex.split(command)[1:])).stdout == said
    flags = "--method simes --template balanced"
    run(f"calibrate x.csv --samples s.csv --group g --log-cpm --moderate capped {flags} -o f")
    want = run("bound out/family.posthoc").table["min_true"][0]
    assert run("bound f").table["min_true"][0] == want
    ph.load("f").pvalue.to_csv("p.csv")
    assert run(f"bound p.csv {flags}").table["min_true"][0] == want
    run("bound p.csv --template balanced", fails="--method simes")


TISSUES = sheet_of(tissue=np.repeat(["liver", "brain"], 6), g=list("aaabbb" * 2))
IN_LIVER = {"formula": "~ tissue * g", "contrast": "g: b vs a in tissue=liver"}


@pytest.mark.parametrize("kind", ["counts", "intensities"])
def test_a_contrast_is_as_if_the_other_cells_were_not_there(run, kind):
    X = counts_of(TISSUES, (TISSUES["g"] == "b") & (TISSUES["tissue"] == "liver"))
    X.iloc[:6, 200:260], X.iloc[6:, 300:340] = 0, 0
    options = {"samples": TISSUES, "values": kind}
    found = ph.analyze(X, "out", **options, **IN_LIVER)
    alone = ph.analyze(X, "out", **options, formula="~ g", subset="tissue=liver")
    pd.testing.assert_series_equal(found.family.pvalue, alone.family.pvalue, rtol=1e-6)
    assert "the 6 of 12 that it compares ('s0', " in " ".join(found.plan)


def test_equal_spreads_pool_as_the_library_does(run):
    X = ph.log_cpm(counts_of(TISSUES, TISSUES["g"] == "b"))
    X.iloc[:6] += np.random.default_rng(0).normal(0, 0.5, (6, X.shape[1]))
    with pytest.warns(ph.PosthocWarning, match="spreads differ"):
        found = ph.analyze(X, "out", samples=TISSUES, spreads="equal", **IN_LIVER)
        pooled = ph.read_test(X, samples=TISSUES, **IN_LIVER)
    assert np.allclose(found.family.pvalue, pooled.pvalue)
    assert any(line.startswith("Caveat, under which") for line in found.findings)


def test_too_few_compared_samples_are_pooled_and_the_plan_says_so(run):
    sheet = sheet_of(g=list("aabcccddd"))
    X = counts_of(sheet, sheet["g"] == "b")
    found = ph.analyze(X, "out", samples=sheet, formula="~ g", contrast="g: b vs a")
    assert "all 9, since the compared ones alone would leave one" in " ".join(found.plan)


def test_a_design_matrix_uses_the_groups_that_it_weighs(run):
    sheet = sheet_of(g=list("aaaabbbbcccc"), age=np.arange(12) * 7 % 5 + 0.5)
    X = ph.log_cpm(counts_of(sheet, sheet["g"] == "b"))
    columns = np.column_stack([pd.get_dummies(sheet["g"]), sheet["age"]]).astype(float)
    np.savetxt("d.mat", columns, header="/NumWaves 4\n/Matrix", comments="")
    Path("d.con").write_text("/NumWaves 4\n/Matrix\n-1 1 0 0\n")
    found = ph.analyze(X.to_numpy(), "out", samples="d.mat", contrast="d.con")
    named = ph.analyze(X, "out", samples=sheet, formula="~ g + age", contrast="g: b vs a")
    assert np.allclose(found.family.pvalue, named.family.pvalue)


@pytest.mark.parametrize("size", [3, 6])
def test_contrasts_that_keep_different_rows_fill_one_folder(tmp_path, monkeypatch, size):
    monkeypatch.undo()  # the page is written too
    sheet = sheet_of(g=np.repeat(list("abc"), size))
    X = counts_of(sheet, sheet["g"] != "a")
    X.iloc[: 2 * size, 590:], X.iloc[np.r_[:size, 2 * size : 3 * size], 570:590] = 0, 0
    (tmp_path / "s.gmt").write_text("first\t\t" + "\t".join([*X.columns[:30], "g595"]) + "\n")
    options = {"formula": "~ g", "contrast": ["g: b vs a", "g: c vs a"], "n_permutations": 1000}
    found = ph.analyze(X, tmp_path / "out", samples=sheet, sets=tmp_path / "s.gmt", **options)
    assert found.tables["contrasts"]["size"].tolist() == [590, 580]
    assert (
        found.tables["overlaps"]["size"][0] == 570 and found.tables["overlaps"]["min_both"][0] > 70
    )
    assert [found.tables[f"{f}/sets"]["size"][0] for f in found.tables["contrasts"]["folder"]] == [
        30,
        31,
    ]
    assert len(found.tables["samples"]) == 3 * size and (tmp_path / "out/report.html").exists()
    saved = ph.load(tmp_path / "out/family.posthoc")
    assert in_all(saved) == in_all(found.family) == found.tables["contrasts"]["min_true"].sum()


def test_pooled_draws_keep_all_samples(run):
    sheet = sheet_of(g=np.repeat(list("abc"), 5))
    options = {"formula": "~ g", "contrast": ["g: b vs a", "g: c vs a"], "n_permutations": 200}
    X = counts_of(sheet, sheet["g"] == "b")
    found = ph.analyze(X, "out", samples=sheet, method="calibrate", **options)
    assert "one permutation must serve all" in " ".join(found.plan) and found.family.lambda_ > 0


@pytest.mark.parametrize(
    ("columns", "is_tempered"),
    [
        ("baseMean log2FoldChange lfcSE pvalue", True),
        ("logCPM logFC LR PValue", True),
        ("logCPM logFC x PValue", True),
        ("logCPM logFC F PValue", False),
        ("AveExpr logFC x P.Value", False),
    ],
)
def test_programs_that_fix_the_dispersion_get_tempered_thresholds(run, columns, is_tempered):
    z = np.random.default_rng(0).normal(size=500) + np.linspace(0, 12, 500) * (np.arange(500) % 2)
    p = 2 * stats.norm.sf(abs(z))
    table = pd.DataFrame(np.column_stack([z * 0 + 5, z, z * 0 + 1, p]), columns=columns.split())
    table.add_prefix("g", 0).to_csv("t.csv")
    found, closed = ph.analyze("t.csv", "out"), in_all(ph.closed_testing(p))
    tempered = plain_bound(2 * stats.t.sf(abs(z), 12), balanced(0.05, 500))
    assert tempered < closed and in_all(found.family) == (tempered if is_tempered else closed)
    assert ("the counts would certify more" in " ".join(found.plan)) == is_tempered
    assert np.allclose(found.family.pvalue, p)
    assert in_all(ph.analyze("t.csv", "out", method="closed-simes").family) == closed


@pytest.mark.parametrize("formula", ["~ {0} + g", "~ {0} * g"])
@pytest.mark.parametrize(
    ("name", "levels", "runs"), [("line", 3, True), ("donor", 3, False), ("line", 8, False)]
)
def test_a_factor_is_a_subject_only_by_its_name_or_its_many_levels(
    run, formula, name, levels, runs
):
    rng, cell = np.random.default_rng(0), np.arange(6 * levels) // 3
    sheet = sheet_of(**{name: [f"L{k}" for k in cell // 2], "g": cell % 2})
    X = rng.normal(size=(len(cell), 200)) + rng.normal(size=(2 * levels, 200))[cell]
    options = {
        "samples": sheet,
        "formula": formula.format(name),
        "contrast": "g",
        "n_permutations": 100,
    }
    if runs:
        assert f"over these 3 levels of {name}" in " ".join(ph.analyze(X, "out", **options).plan)
    else:
        with pytest.raises(ph.InputError, match=r"pseudoreplication|not independent"):
            ph.analyze(X, "out", **options)


@pytest.mark.parametrize("row", range(15))
def test_published_studies(reference, row):
    question = published.questions().iloc[row]
    with warnings.catch_warnings(action="ignore"):
        found = published.analysis_of(question.study, question.arguments)
    assert published.is_as_expected(
        question, list(map(in_all, published.families_of(found).values()))
    )
    assert bool(found.family.caveats) == (question.study == "msms")


@pytest.mark.parametrize(
    ("path", "options", "least", "most"),
    [
        (
            "cases/factorial/tissues2",
            {"formula": "~ tissue*geno", "contrast": "geno: KO vs WT in tissue=liver"},
            0,
            0,
        ),
        ("cases/factorial/het6", {"formula": "~ group", "contrast": "group: B vs A"}, 0, 0),
        ("cases/factorial/lines", {"formula": "~ line + trt", "contrast": "trt"}, 150, 250),
        ("cases/factorial/deseq2_mock33.csv.gz", {}, 0, 0),
        ("data/pasilla/deseq2.csv.gz", {}, 170, 190),
    ],
)
def test_the_reference_cases(reference, run, path, options, least, most):
    if options:
        path, options = f"{path}.csv", options | {"samples": reference / f"{path}_s.csv"}
    assert least <= in_all(ph.analyze(reference / path, "out", **options).family) <= most


def test_a_column_that_joins_two_factors_is_no_subject(reference, run):
    folder = reference / "data/published/mammary"
    options = {"formula": "~ cell + status", "contrast": "cell", "n_permutations": 500}
    found = ph.analyze(
        folder / "counts.csv.gz", "out", samples=folder / "samples_with_group.csv", **options
    )
    assert in_all(found.family) > 2000


@pytest.mark.parametrize("design", ["3+3 in one tissue", "2 pairs with effects"])
def test_small_designs_hold_their_level_on_real_noise(reference, design):
    """A seeded part of `benchmarks.validity.small`. A rate of 25% fails 19 times in 20."""
    assert small.measure(next(key for key in small.SETTINGS if key[1] == design), 40)["errors"] <= 5
