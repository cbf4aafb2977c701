"""What the input already says is taken, and advice helps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import posthoc as ph

RNG = np.random.default_rng(0)
QUICK = {"n_permutations": 200}
SHEET = pd.DataFrame({"sample": [f"s{k}" for k in range(12)], "g": np.repeat(["a", "b"], 6)})
SYMBOLS = [f"SYM{k}" for k in range(300)]
SETS = {"changed": SYMBOLS[:30], "still": SYMBOLS[100:130]}
MEANS = np.geomspace(200, 2, 300) * np.where(np.outer(SHEET["g"] == "b", np.arange(300) < 30), 4, 1)
COUNTS = pd.DataFrame(RNG.negative_binomial(30, 30 / (30 + MEANS)), SHEET["sample"], SYMBOLS)
pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")


def bounds_of_sets(data, **options):
    table = ph.analyze(data, sets=SETS, **options).tables["sets"].set_index("set")
    return table["min_true"].to_dict()


@pytest.mark.parametrize("label", ["MSTRG.{k}|{name}", "ENSG{k:011}.3_{name}", "P{k}"])
@pytest.mark.parametrize("is_table", [False, True])
@pytest.mark.parametrize("is_file", [False, True])
def test_sets_match_the_symbols_that_the_input_has(tmp_path, label, is_table, is_file):
    data, options = COUNTS.T, {"samples": SHEET, "group": "g", **QUICK}
    if is_table:
        data, options = (
            ph.two_sample(ph.log_cpm(COUNTS, min_samples=1), SHEET["g"])
            .pvalue.reindex(SYMBOLS)
            .to_frame(),
            {},
        )
    want = bounds_of_sets(data, **options)
    labels = pd.Index([label.format(k=k, name=name) for k, name in enumerate(SYMBOLS)], name="id")
    data = data.set_axis(labels)
    if label == "P{k}":
        data.insert(0, "Genes", [f"{name};OTHER{k}" for k, name in enumerate(SYMBOLS)])
    if is_file:
        data.to_csv(data := tmp_path / "data.csv")
    assert bounds_of_sets(data, **options) == want and want["changed"] > 20


def test_two_columns_of_symbols_that_disagree_are_asked_about():
    table = pd.DataFrame({"pvalue": RNG.random(300), "gene_a": SYMBOLS, "gene_b": SYMBOLS[::-1]})
    with pytest.raises(ph.InputError, match="match both"):
        ph.analyze(table.rename(index="P{}".format), sets=SETS)


def test_annotations_belong_to_their_own_rows():
    p = np.r_[np.full(30, 1e-9), RNG.random(270)]
    table = pd.DataFrame({"ID": [f"rs{k}" for k in range(300)], "pvalue": p, "near_gene": SYMBOLS})
    unnamed = table.assign(ID=table["ID"].mask((p < 1e-8) | (table.index == 100), "."))
    assert bounds_of_sets(unnamed)["still"] == 0
    other = table.assign(near_gene=np.roll(SYMBOLS, -100), pvalue=RNG.random(300))
    found = ph.analyze({"a": table, "b": other}, sets=SETS).tables["1_a/sets"].set_index("set")
    assert found["min_true"].to_dict() == {"changed": 30, "still": 0}


def test_na_among_counts(run):
    with_unmapped = COUNTS.assign(**{"*": 10**6}).T
    with_unmapped.where(with_unmapped > 0).to_csv("x.csv")
    SHEET.to_csv("s.csv", index=False)
    command = "analyze x.csv --samples s.csv --group g -B 200 -o out"
    run(command, fails="If NA means that there was no read, give --values counts")
    want = ph.analyze(COUNTS, samples=SHEET, group="g", **QUICK).findings[0].split(" of the")[0]
    assert want in run(command, "--values counts").stdout and "at least" in want
    assert "at least" in run(command, "--skip-missing").stdout
    with_unmapped.where(RNG.random(with_unmapped.shape) > 0.05).to_csv("x.csv")
    run(command, "--values counts", fails="does not seem to mean 0")


def test_no_advice_to_fit_tube_numbers_size_factors_or_the_models_own_cells():
    depths = np.linspace(0.7, 1.4, 12)
    sheet = SHEET.assign(tube=range(31, 43), sizeFactor=depths, sex=list("FM") * 6)
    sheet["cell"] = sheet["g"] + sheet["sex"]
    counts = COUNTS.copy()
    counts.iloc[7::2, :30] *= 3
    options = {"formula": "~ sex + g", "contrast": "g", **QUICK}
    said = " ".join(ph.analyze(counts, samples=sheet, **options).family.caveats)
    assert not any(name in said for name in ("tube", "sizeFactor", "cell"))


def test_numbered_columns_meet_numbered_samples_only_in_their_order(tmp_path):
    COUNTS.T.set_axis(range(12), axis=1).to_csv(path := tmp_path / "x.csv")
    assert ph.read_matrix(path, SHEET["sample"]).equals(COUNTS.astype(float).rename_axis(None))
    with pytest.raises(ph.InputError, match="no sample of the sheet"):
        ph.read_matrix(path, SHEET["sample"][::-1])


def test_maxquants_sums_over_experiments_are_no_samples(tmp_path):
    names = [f"Reporter intensity corrected {k}{run}" for run in ("", " a", " b") for k in (1, 2)]
    table = pd.DataFrame(RNG.random((5, 6)), pd.Index(list("pqrst"), name="Protein IDs"), names)
    table.to_csv(path := tmp_path / "proteinGroups.txt", sep="\t")
    assert ph.read_matrix(path, names[2:]).index.tolist() == names[2:]


def test_stacked_contrasts_without_names_are_not_taken_for_hits():
    p = RNG.random((8, 150)) ** np.arange(1, 9)[:, None]
    adjusted = stats.false_discovery_control(p, axis=1)
    assert (
        ph.analyze(pd.DataFrame({"pvalue": p.ravel(), "padj": adjusted.ravel()})).family.m == 1200
    )


def test_zeros_are_judged_on_all_the_samples():
    values = RNG.normal(8, 0.2, (18, 400))
    values[6:, :200] = RNG.uniform(0, 8, (12, 200))
    values[:6, :4] = 0  # these genes are off in the strain of the first two groups
    sheet = pd.DataFrame({"g": np.repeat(list("abcdef"), 3)})
    assert ph.analyze(values, samples=sheet, formula="~ g", contrast="b - a").family.m == 396


def test_per_with_one_level():
    sheet = SHEET.assign(tissue="liver")
    found = ph.analyze(COUNTS, samples=sheet, group="g", per="tissue", **QUICK)
    assert found.tables["contrasts"]["min_true"][0] > 20


@pytest.mark.parametrize("units", [",log2,,reads", "-,log2,1,reads", ",,,"])
@pytest.mark.parametrize("is_file", [False, True])
def test_a_row_of_units_is_set_aside(tmp_path, units, is_file):
    z = RNG.normal(size=50)
    rows = [f"g{k},{own},{2 * stats.norm.sf(abs(own))},{k}" for k, own in enumerate(z)]
    (path := Path(tmp_path, "t.csv")).write_text(
        "\n".join(["gene,logFC,pvalue,mean", units, *rows])
    )
    assert len(ph.analyze(path if is_file else pd.read_csv(path)).family.pvalue) == 50


def test_a_first_row_that_failed_is_no_row_of_units(tmp_path):
    rows = ["gene,logFC,pvalue", "g0,NA,NA", *(f"g{k},{k},0.{k}" for k in range(1, 9))]
    (path := Path(tmp_path, "t.csv")).write_text("\n".join(rows))
    assert len(ph.read_results(path)) == 9
    path.write_text("\n".join(["snp,chr,p", "rs0,X,1", *(f"rs{k},{k},0.{k}" for k in range(1, 9))]))
    assert len(ph.read_results(path)) == 9


def test_a_graph_has_no_table_for_a_paper():
    family, chain = ph.simes([1e-5, 1e-4, 0.6]), np.eye(3, k=1) + np.eye(3, k=-1)
    found = ph.neuro.clusters(family, 3, statistic=[4.4, 3.9, 0.5], adjacency=chain)
    for show in (ph.neuro.paper_table, ph.plot.clusters):
        with pytest.raises(ph.InputError, match="needs a brain") as refusal:
            show(family, found)
        assert "adjacency" not in str(refusal.value)


class TestScanpy:
    @pytest.fixture
    def cells(self):
        import anndata

        obs = SHEET.loc[SHEET.index.repeat(10)].reset_index(drop=True).rename(index=str)
        values = RNG.poisson(COUNTS.to_numpy().repeat(10, axis=0) / 10).astype(np.float32)
        return anndata.AnnData(values, obs.astype("category"), pd.DataFrame(index=SYMBOLS))

    def test_aggregates(self, cells):
        import scanpy

        sums = scanpy.get.aggregate(cells, ["sample", "g"], "sum")
        found = ph.analyze(sums, layer="sum", group="g", **QUICK)
        want = ph.analyze(cells, pseudobulk="sample", group="g", **QUICK)
        assert np.allclose(found.family.pvalue, want.family.pvalue)
        assert "at least" in found.findings[0]
        with pytest.raises(ph.InputError, match="pick one of its layers 'sum'"):
            ph.analyze(sums, group="g")

    def test_the_plan_names_a_layer_of_counts(self, cells, tmp_path):
        import scanpy

        cells.layers["counts"] = cells.X.copy()
        scanpy.pp.log1p(cells)
        cells.write_h5ad(tmp_path / "cells.h5ad")
        for data in (cells, tmp_path / "cells.h5ad"):
            plan = ph.analyze(data, pseudobulk="sample", group="g", **QUICK).plan
            assert any('layer="counts"' in line for line in plan)

    def test_ranked_genes(self, cells):
        import scanpy

        scanpy.pp.log1p(cells)
        scanpy.tl.rank_genes_groups(cells, "g", method="wilcoxon")
        for data in (cells, scanpy.get.rank_genes_groups_df(cells, "b")):
            assert "each cell counts as a sample" in ph.analyze(data).findings[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            "wasp.csv --samples wasp_s.csv --formula ~0+Group "
            "--contrast (G495_I-G495_UI)-(Lb84_I-Lb84_UI)",
            "at least",
        ),
        (
            "wasp.csv --samples wasp_s.csv --formula ~genotype+infection --contrast infection",
            "at least",
        ),
        (
            "palm_csv/all.nii.gz --samples palm_csv/design.csv --contrast palm_csv/contrast.csv",
            "at least 9",
        ),
        ("stringtie.csv stringtie_s.csv group --sets ../../data/leukemia/hallmark.gmt", "HALLMARK"),
        (
            "na_counts.tsv --samples na_counts_s.csv --formula ~gt+trt --contrast trt "
            "--values counts",
            "",
        ),
        ("aggregate.h5ad --layer sum --group cond", ""),
    ],
)
def test_the_reference_cases(analyze, arguments, words):
    said = analyze("first", arguments).stdout
    assert words in said and "Caveat" not in said
