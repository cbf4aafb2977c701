"""Counts, moderated tests, cells and missing values."""

import gzip
import tracemalloc
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

import posthoc as ph
from posthoc.samples import _merging
from tests.helpers import plain
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
GROUPS = np.arange(10) >= 5


def counts(rng, depth, m=300):
    means = np.outer(depth, rng.lognormal(3, 2, m))
    return rng.negative_binomial(20, 20 / (20 + means))


@given(seeds, st.sampled_from([2, 5, 26]), st.sampled_from([None, 1, 2]))
def test_log_cpm_equals_its_definition(seed, n, min_samples):
    rng = np.random.default_rng(seed)
    y = counts(rng, rng.uniform(0.3, 3, n), 60)
    kept, want = plain.log_cpm(y, min_samples or n / 2)
    for form in (y, sparse.csr_array(y)):
        found = ph.log_cpm(form, min_samples=min_samples)
        assert found.columns.tolist() == kept
        np.testing.assert_allclose(found, want, rtol=1e-10)


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([[20, 30], [20, -1]], "hypothesis 1 in sample 1 has the negative"),
        ([[20, 30.5], [20, 30]], "fractional value 30.5"),
        ([[20, 30], [0, 0]], "samples 1 are empty"),
        ([[1, 2], [2, 1]], "no gene has"),
        ([[20, np.nan], [20, 30]], "missing"),
    ],
)
def test_what_is_no_count_is_named(y, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.log_cpm(y)


@pytest.mark.parametrize("moderate", ["constant", "trend"])
@pytest.mark.parametrize("contrast", [[1, 0], [[1, 0], [0, 1]]], ids=["t", "F"])
@pytest.mark.parametrize("spread", [0, 0.5], ids=["equal variances", "unequal"])
def test_moderated_tests_equal_their_definition(moderate, contrast, spread):
    rng = np.random.default_rng(2)
    level, blocks = rng.uniform(0, 9, 400), np.arange(10) % 2
    X = rng.normal(size=(10, 400)) * rng.lognormal(-level / 9 * spread, spread) + level
    X[GROUPS, :40] += 4
    design = np.column_stack([GROUPS, rng.normal(size=10)])
    test = ph.linear_model(X, design, contrast, blocks=blocks, moderate=moderate)
    rows = test._null.group.identity_and_random_draws(rng, 200)
    null_p = plain.moderated_pvalues(
        X, design, np.ndim(contrast), blocks, moderate == "trend", rows
    )
    np.testing.assert_allclose(test.pvalue, null_p[0], rtol=1e-4)
    family = ph.calibrate(test, 0.1, permutations=rows)
    assert family.lambda_ == pytest.approx(
        plain.calibrated_lambda(null_p, 0.1, step_down=True), rel=1e-4
    )
    assert "held fixed" in family.assumption and "moderated" in family.method


def test_a_design_without_residuals_is_named():
    with pytest.raises(ph.InputError, match="no residual degrees of freedom"):
        ph.linear_model(np.eye(2, 9), [[0], [1]], [1], moderate="trend")


@pytest.mark.parametrize(
    "make",
    [
        lambda y: ph.two_sample(y, GROUPS),
        lambda y: ph.linear_model(y, GROUPS[:, None], [1], moderate="trend"),
        lambda y: ph.correlation(y, np.arange(10)),
    ],
)
def test_raw_counts_of_unequal_depth_warn(make):
    rng = np.random.default_rng(0)
    y = counts(rng, 1 + 0.2 * GROUPS)
    y = y[:, y.min(axis=0) > 0]
    with pytest.warns(ph.PosthocWarning, match="raw counts.*log_cpm"):
        assert "raw counts" in make(y).assumption
    assert (
        ph.closed_testing(make(ph.log_cpm(y))).bound(np.ones(ph.log_cpm(y).shape[1], bool)).min_true
        == 0
    )
    assert (
        make(rng.poisson(50, (10, 300))).caveats
        == make(rng.binomial(2, 0.5, (10, 300))).caveats
        == ()
    )


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_pseudobulk_sums_by_unit(form, monkeypatch):
    monkeypatch.setattr(_merging, "_CHUNK_VALUES", 50)
    rng = np.random.default_rng(0)
    y, by = rng.poisson(0.5, (40, 30)).astype(np.uint8) * 80, rng.choice(list("xyz"), 40)
    assert ph.pseudobulk(form(y), by).equals(pd.DataFrame(y * 1.0).groupby(by, sort=False).sum())


@pytest.fixture
def cells(run):
    """Six donors of 200 cells of two types. They differ from each other, and the groups do not."""
    rng = np.random.default_rng(0)
    donor = np.repeat(range(6), 200)
    obs = pd.DataFrame(
        {"donor": donor, "group": np.where(donor < 3, "a", "b"), "type": ["T", "B"] * 600}
    )
    y = sparse.csr_matrix(rng.poisson(rng.lognormal(-1, 0.3, (6, 80))[donor]))
    obs, var = obs.add_prefix("c", axis=0), pd.DataFrame(index=[f"g{j}" for j in range(80)])
    data = anndata.AnnData(y.log1p(), obs, var, layers={"counts": y})
    data.write_h5ad("cells.h5ad")
    Path("folder").mkdir()
    with gzip.open("folder/matrix.mtx.gz", "wb") as file:
        io.mmwrite(file, sparse.vstack([y.T, np.ones((1, 1200), int)]))
    Path("folder/barcodes.tsv").write_text("\n".join(obs.index))
    Path("folder/features.tsv").write_text(
        "".join(f"{g}\t{g}\tGene Expression\n" for g in var.index) + "CD3\tCD3\tAntibody Capture\n"
    )
    obs[::-1].to_csv("sheet.csv")
    return data


def test_cells_are_not_samples(cells, run):
    with pytest.warns(ph.PosthocWarning, match="'donor' is nested in the group, with about 200"):
        ph.two_sample(cells, cells.obs["group"])
    said = run("calibrate cells.h5ad --group group -o f.posthoc").stderr
    assert "--pseudobulk donor" in said and ph.load("f.posthoc").envelope()["min_true"].max() > 9
    chosen = cells[cells.obs["type"] == "T"]
    bulk = ph.log_cpm(ph.pseudobulk(chosen.layers["counts"], chosen.obs["donor"].to_numpy()))
    want = ph.linear_model(bulk, np.arange(6)[:, None] >= 3, [1], moderate="trend").pvalue
    flags = "--group group --pseudobulk donor --subset type=T --log-cpm"
    flags += " --moderate trend --method closed-simes"
    for source in ("cells.h5ad --layer counts", "folder --samples sheet.csv"):
        said = run("calibrate", source, flags, "-o f.posthoc").stderr
        assert "warning" not in said and "at least 0 of 80" in said
        np.testing.assert_allclose(ph.load("f.posthoc").pvalue, want)
    run("calibrate cells.h5ad --group group --log-cpm -o f.posthoc", fails="fractional")
    run("calibrate cells.h5ad --group state -o f.posthoc", fails="obs has no such column")
    run(
        "calibrate cells.h5ad --group group --pseudobulk donor --block type -o f",
        fails="varies within",
    )
    Path("folder/barcodes.tsv").write_text("c0\n")
    run("calibrate folder -o f.posthoc", fails="does not fit")


def test_sparse_cells_are_never_made_dense():
    places = np.random.default_rng(0).integers([[20_000], [5000]], size=(2, 200_000))
    y = sparse.csr_array((np.ones(200_000, np.float32), tuple(places)), (20_000, 5000))
    tracemalloc.start()
    ph.pseudobulk(y, np.arange(20_000) % 8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 5000 / 10


def test_two_of_several_groups_and_only_the_listed_samples(run):
    X = pd.DataFrame(ph.simulate.noise(13, 20, rng=0)).add_prefix("g").add_prefix("s", axis=0)
    sheet = pd.DataFrame({"group": list("abc") * 4}, X.index[:12])
    X.to_csv("X.csv"), sheet.to_csv("sheet.csv")
    command = "calibrate X.csv --samples sheet.csv --group group -o f.posthoc"
    run(command, fails="--only-listed")
    run(command, "--only-listed", fails="--compare and --reference")
    run(command, "--only-listed --compare d --reference c", fails="no sample has group = 'd'")
    run(command, "--only-listed --compare a --reference c")
    np.testing.assert_allclose(ph.load("f.posthoc").effect, X[0:12:3].mean() - X[2:12:3].mean())


@pytest.mark.parametrize(
    "make",
    [
        lambda X, **k: ph.two_sample(X, GROUPS, **k),
        lambda X, **k: ph.one_sample(X, **k),
        lambda X, **k: ph.correlation(X, np.arange(10), **k),
        lambda X, **k: ph.linear_model(X, GROUPS[:, None], [1], moderate="trend", **k),
    ],
)
def test_hypotheses_with_a_gap_can_be_left_untested(make):
    X = ph.simulate.noise(10, 50, rng=0)
    X[3, 0], X[0, 1] = np.nan, -np.inf
    with pytest.raises(ph.InputError, match="skip_missing=True"):
        make(X)
    with pytest.warns(ph.PosthocWarning, match="2 of 50"):
        family = ph.calibrate(make(X, skip_missing=True), rng=0)
    assert family.lambda_ == ph.calibrate(make(X[:, 2:]), rng=0).lambda_


def test_summary_rows_are_no_genes(file):
    content = "id,a,b\nN_unmapped,9,9\nN_noFeature,9,9\ng,1,2\n__no_feature,9,9\n"
    assert ph.read_matrix(file(content)).columns.tolist() == ["g"]


def test_airway_equals_edger_and_limma(reference):
    folder = reference / "data/airway"
    want = pd.read_csv(reference / "expected/airway_paired.tsv.gz", sep="\t", index_col=0)
    design = {
        "samples": folder / "samples.csv",
        "group": "dex",
        "pair": "cell",
        "reference": "untrt",
    }
    for moderate, column, bound in (
        ("constant", "p_constant_prior", 1425),
        ("trend", "p_trend", 2369),
    ):
        test = ph.read_test(folder / "counts.csv.gz", log_cpm=True, moderate=moderate, **design)
        assert test.pvalue.index.tolist() == want.index.tolist()
        np.testing.assert_allclose(test.effect, want["effect"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(test.pvalue, want[column], rtol=1e-5)
        assert ph.closed_testing(test).bound(want.index).min_true == bound


def test_estimated_counts_of_unequal_depth_warn_and_tpm_does_not():
    rng, groups = np.random.default_rng(0), np.arange(10) < 5
    estimated = rng.lognormal(4, 2, 500) * rng.lognormal(0, 0.2, (10, 500)) * (1 + groups[:, None])
    with pytest.warns(ph.PosthocWarning, match="raw counts.*log_cpm"):
        ph.two_sample(estimated, groups)
    assert not ph.two_sample(1e6 * estimated / estimated.sum(axis=1, keepdims=True), groups).caveats


@pytest.mark.parametrize(
    ("sizes", "design", "least"),
    [
        ((3, 9), {"group": "g"}, 3),
        ((3, 9), {"formula": "~ g"}, 3),
        ((3, 3, 3, 3), {"group": "g", "statistic": "anova"}, 3),
        ((2, 4, 3, 3), {"formula": "~ g", "contrast": "g: c vs b"}, 3),
        ((6, 6), {"formula": "~ g * sex", "contrast": "g in sex=F"}, 3),
        ((6, 6), {"formula": "~ g + age", "contrast": "age"}, 6),
    ],
)
@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_the_filter_takes_its_number_of_samples_from_the_design(sizes, design, least):
    y = counts(np.random.default_rng(0), np.ones(12))
    sheet = pd.DataFrame({"g": np.repeat(list("abcd")[: len(sizes)], sizes), "age": range(12)})
    test = ph.read_test(y, samples=sheet.assign(sex=list("FM" * 6)), log_cpm=True, **design)
    assert (
        test.pvalue.index.tolist() == plain.log_cpm(y, least)[0] != plain.log_cpm(y, least + 1)[0]
    )


def test_genes_that_one_group_switches_on_are_found(reference, run, quick):
    folder, design = (
        reference / "cases/omics",
        {"formula": "~ group", "contrast": "group: drug vs ctrl"},
    )
    found = ph.analyze(folder / "on_off4.csv", "out", samples=folder / "on_off4_s.csv", **design)
    assert 48 <= found.tables["bounds"]["min_true"][0] <= 50
    folder = reference / "data/pasilla"
    found = ph.analyze(
        folder / "counts.tsv.gz", "out", samples=folder / "samples.csv", group="condition"
    )
    assert found.tables["bounds"]["min_true"][0] == 257
