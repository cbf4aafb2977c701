"""Caveats about p-values are found, warned of, and carried to every result."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import posthoc as ph

pytestmark = pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
BATCH = np.arange(40) < 20
GROUPS = BATCH ^ (np.arange(40) % 5 == 0)
NOISE = ph.simulate.noise(40, 300, correlation=0, rng=0)
X = NOISE + 3 * BATCH[:, None]
HALVES = [range(150), range(150, 300)]


def warns(words):
    return pytest.warns(ph.PosthocWarning, match=words)


@pytest.mark.parametrize("contrast", ["group", ["group", "age"]])
@pytest.mark.parametrize("block_in_design", [False, True])
def test_blocks_are_in_the_linear_model(contrast, block_in_design):
    age, blocks = np.random.default_rng(0).normal(3 * BATCH), np.arange(40) // 10
    design = pd.DataFrame({"group": GROUPS * 1.0, "age": age})
    full = np.column_stack([design, pd.get_dummies(blocks).astype(float)])
    given = design.assign(batch=BATCH) if block_in_design else design
    test = ph.linear_model(X, given, contrast, blocks=blocks)
    for j in range(5):
        fit = sm.OLS(X[:, j], full).fit()
        want = fit.f_test(np.eye(6)[: np.size(contrast)]).pvalue
        assert test.pvalue[j] == pytest.approx(float(want), rel=1e-9)
        assert test.effect is None or test.effect[j] == pytest.approx(fit.params[0])
    coded = ph.linear_model(NOISE, design.assign(b=blocks.astype(str)), contrast)
    rows = test._null.group.identity_and_random_draws(np.random.default_rng(0), 200)
    assert ph.calibrate(test, permutations=rows).lambda_ == pytest.approx(
        ph.calibrate(coded, permutations=rows).lambda_
    )
    np.testing.assert_allclose(test.pvalue, coded.pvalue, rtol=1e-8)


def test_a_contrast_between_blocks_is_refused():
    with pytest.raises(ph.InputError, match="does not vary within the blocks"):
        ph.linear_model(X, pd.DataFrame({"g": BATCH}), "g", blocks=np.arange(40) // 10)


def sparse_counts(statistic):
    counts = np.random.default_rng(0).poisson(0.1, (50, 300))
    counts[0, counts.sum(axis=0) == 0] = 1
    return ph.two_sample(counts, np.arange(50) < 5, statistic=statistic)


NOT_VALID_ALONE = {
    "ignore the blocks": lambda: ph.two_sample(X, GROUPS, blocks=BATCH),
    "ignore the blocks,": lambda: ph.correlation(X, GROUPS, blocks=BATCH),
    "normal approximation": lambda: sparse_counts("wilcoxon"),
    "t approximation": lambda: sparse_counts("student"),
    "mid-p": lambda: ph.binomial(np.random.default_rng(0).binomial(9, 0.5, 300), 9, mid_p=True),
}


@pytest.mark.parametrize("words", NOT_VALID_ALONE)
def test_pvalues_that_only_calibration_can_use(words, tmp_path):
    test = NOT_VALID_ALONE[words]()
    family = ph.calibrate(test, rng=0)
    assert family.caveats == () and words in family.assumption
    ph.save(family, tmp_path / "f.posthoc")
    for source in (test, family, ph.load(tmp_path / "f.posthoc")):
        with warns(words):
            assert words in ph.reject(source, "bh").assumption
        with warns(words):
            assert words in ph.closed_testing(source).caveats[0]
        with warns(words):
            both = ph.combine(family, ph.regional(source, HALVES, zeta="holm"))
    ph.save(both, tmp_path / "f.posthoc")
    back = ph.load(tmp_path / "f.posthoc")
    assert back.caveats == both.caveats and back.assumption.count(words) == 1
    assert words in ph.report.methods_paragraph(back)
    ph.report.write_report(back, tmp_path / "r.html")
    assert f"<b>Caveat:</b> {back.caveats[0][:20]}" in (tmp_path / "r.html").read_text("utf-8")


def test_a_series_of_pvalues_keeps_its_caveats():
    p = ph.two_sample(pd.DataFrame(X).add_prefix("g"), GROUPS, blocks=BATCH).pvalue
    with warns("ignore the blocks"):
        ph.simes(p.sort_values())


def test_a_tables_caveats_reach_its_family(tmp_path):
    (tmp_path / "p.csv").write_text("id,p\n" + "".join(f"g{i},0.00{i}1\n" for i in range(10)))
    with warns("cut down"):
        table = ph.read_results(tmp_path / "p.csv")
    assert "cut down" in ph.simes(table).caveats[0]
    ph.save(ph.simes(ph.read_pvalues(tmp_path / "p.csv", n_tests=99)), tmp_path / "f.posthoc")
    with pytest.raises(ph.InputError, match="only the hits"):
        ph.regional(ph.load(tmp_path / "f.posthoc"), [["g1"]])


@pytest.mark.parametrize(
    ("name", "words"), [("blocked", "ignore the blocks"), ("mid-p", "mid-p-values")]
)
def test_version_1_files_get_their_caveats_back(name, words):
    family = ph.load(FIXTURES / f"v1/{name}.posthoc")
    with warns(words):
        ph.regional(family, [range(3)], zeta="holm")


def test_version_1_files_of_a_blocked_model_or_a_cut_down_table(run):
    assert "warning: this file" in run("bound", FIXTURES / "v1/blocked-model.posthoc").stderr
    with pytest.raises(ph.InputError, match="only the hits"):
        ph.regional(ph.load(FIXTURES / "v1/cut-down.posthoc"), [["a"]])


def test_combining_on_a_saved_blocked_file_warns(run):
    names = [f"s{i}" for i in range(40)]
    pd.DataFrame(X, names).add_prefix("g").T.to_csv("X.csv")
    pd.DataFrame({"group": GROUPS, "batch": BATCH}, names).to_csv("sheet.csv")
    Path("r.txt").write_text("g1\ng2\n")
    said = run("calibrate X.csv --samples sheet.csv --group group --block batch -o f.posthoc")
    assert "warning" not in said.stderr
    said = run("bound f.posthoc --regions r.txt --zeta holm --combine --alpha 0.1").stderr
    assert said.count("warning: the p-values ignore the blocks") == 1
    test = ph.read_test("X.csv", samples="sheet.csv", group="group", block="batch")
    assert ph.calibrate(test, rng=0).lambda_ == ph.read_family("f.posthoc").lambda_


def null_results(m=4000):
    rng = np.random.default_rng(0)
    test = ph.two_sample(rng.normal(size=(20, m)) * rng.lognormal(0, 0.5, m), np.arange(20) % 2)
    columns = {"pvalue": test.pvalue, "effect": test.effect, "chr": np.arange(m) // 1000}
    return pd.DataFrame(columns).assign(start=np.arange(m))


@pytest.mark.parametrize("by", ["pvalue", "effect"])
@pytest.mark.parametrize(
    "lay",
    [
        lambda table: [range(at, at + 1000) for at in range(0, 4000, 1000)],
        lambda table: [np.arange(300)],
        lambda table: ph.dyadic_regions(4000, 100)[1:7],
        lambda table: ph.genomic_regions(table["chr"], table["start"], 100),
        lambda table: ph.label_regions(table["chr"]),
    ],
)
def test_regions_that_follow_a_sorted_table(by, lay):
    table = null_results().sort_values(by)
    with warnings.catch_warnings(record=True, action="always"):
        family = ph.regional(table["pvalue"].to_numpy(), lay(table), zeta="holm")
    assert "sorted order" in family.caveats[0]
    assert ph.closed_testing(family).caveats == ()


def test_regions_are_judged_by_their_pvalues_not_by_the_tables_order():
    table = null_results()
    for by in ("pvalue", "effect"):
        with warns("sorted order"):
            ph.regional(table, ph.label_regions(pd.qcut(table[by], 4, labels=False)), zeta="holm")
        ranked = table.sort_values(by)
        assert ph.regional(ranked, ph.label_regions(ranked["chr"])).caveats == ()
        assert ph.closed_testing(ranked, local_test="fisher").caveats == ()
    p = table["pvalue"].to_numpy() * np.where(table["chr"] == 0, 1e-9, 1)
    assert ph.regional(p, ph.dyadic_regions(4000, 125)).bound(range(1000)).min_true > 900


def test_correlated_neighbours():
    X = ph.simulate.noise(20, 1000, correlation=0.9, dependence="smooth", rng=0)
    p = pd.Series(ph.one_sample(X).pvalue)
    with warns('correlated.*zeta="holm"'):
        ph.regional(p, ph.dyadic_regions(1000, 50))
    with warns("correlated"):
        ph.regional(p.sort_values(), ph.genomic_regions(p * 0, pd.Series(p.index), 50))
    with warns("correlated.*closed Simes"):
        ph.closed_testing(p, local_test="fisher")
    assert ph.regional(p, ph.dyadic_regions(1000, 50), zeta="holm").caveats == ()


@pytest.mark.parametrize(
    "make",
    [
        lambda X: ph.one_sample(X),
        lambda X: ph.two_sample(X, GROUPS),
        lambda X: ph.linear_model(X, GROUPS[:, None], [1]),
    ],
)
def test_samples_given_twice(make):
    twice = NOISE.copy()
    twice[7] = twice[2]
    with warns("1 of 40 samples repeat another.*identical 2, 7"):
        test = make(twice)
    assert "identical" in ph.calibrate(test, rng=0).caveats[0]


def test_samples_that_are_alike_by_chance_or_in_part_are_not_copies():
    ph.one_sample(NOISE[:, :2].round())
    wide = np.random.default_rng(0).normal(size=(6, 5000))
    wide[1, np.arange(5000) != 7] = wide[0, np.arange(5000) != 7]
    assert ph.one_sample(wide).caveats == ()


def test_unequal_spreads():
    spread = NOISE * np.where(BATCH, 3, 1)[:, None]
    welch = ph.two_sample(spread, BATCH)
    with warns('p-values too small. Weight the samples by their noise with spreads="weighted"'):
        ph.closed_testing(welch)
    assert ph.calibrate(ph.two_sample(spread, BATCH, spreads="unequal"), rng=0).caveats == ()
    with warns("spreads differ"):
        assert "spreads differ" in ph.calibrate(welch, rng=0).assumption
    with warns("spreads differ"):
        ph.two_sample(spread, BATCH, statistic="student")
    with warns("spreads differ"):
        ph.linear_model(spread, pd.DataFrame({"g": (np.arange(40) // 10).astype(str)}), "g")
    assert ph.calibrate(ph.two_sample(NOISE + 9 * BATCH[:, None], BATCH), rng=0).caveats == ()


@pytest.mark.parametrize("statistic", ["welch", "student", "wilcoxon"])
def test_the_real_studies_stay_quiet(leukemia, localizer, statistic):
    for study, column in ((leukemia, "group"), (localizer, "hand")):
        test = ph.two_sample(study.X, study.sheet[column], statistic=statistic)
        assert ph.calibrate(test, n_permutations=100).caveats == ph.simes(test).caveats == ()


def test_an_ordered_categorical_sets_the_reference():
    levels = pd.Categorical(np.where(GROUPS, "low", "high"), ["none", "low", "high"], ordered=True)
    want = ph.linear_model(NOISE, pd.DataFrame({"g": levels}), "g").effect
    np.testing.assert_allclose(ph.two_sample(NOISE, levels).effect, want)
    np.testing.assert_allclose(
        ph.two_sample(NOISE, pd.Series(levels), reference="high").effect, -want
    )
