"""The table of sets, and one hypothesis a gene."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import posthoc as ph
from tests.helpers.strategies import seeds

STUDY = ph.simulate.two_groups(300, (10, 10), effect=2, correlation=0.2, rng=0)
TEST = ph.two_sample(STUDY.X, STUDY.groups)
SETS = {"signal": range(40), "half": range(15, 45), "noise": range(100, 300), "none": []}
REGIONS = ph.dyadic_regions(300, 30)
METHODS = {
    "calibrated": lambda alpha: ph.calibrate(TEST, alpha, template="balanced", rng=5),
    "simes": lambda alpha: ph.simes(TEST, alpha),
    "hommel": lambda alpha: ph.hommel(TEST, alpha),
    "bonferroni": lambda alpha: ph.bonferroni(TEST, alpha, 3),
    "fisher": lambda alpha: ph.closed_testing(TEST, alpha, "fisher"),
    "regions": lambda alpha: ph.regional(TEST, REGIONS, alpha, "holm"),
    "combined": lambda alpha: ph.combine(ph.simes(TEST, alpha / 2), METHODS["regions"](alpha / 2)),
}


@pytest.mark.parametrize("name", METHODS)
def test_the_estimate_is_the_same_method_at_one_half_and_is_saved(name, tmp_path):
    family, half = METHODS[name](0.05), METHODS[name](0.5)
    ph.save(family, tmp_path / "f.posthoc")
    for each in (family, ph.load(tmp_path / "f.posthoc"), pickle.loads(pickle.dumps(family))):
        table = ph.set_table(each, SETS)
        assert table["tdp_estimate"].tolist() == half.bounds(SETS)["min_tdp"].tolist()
        assert table["stands_out"].tolist() == list(
            table["min_tdp"] > half.bound(range(300)).min_tdp
        )
        assert table[family.bounds(SETS).columns].equals(family.bounds(SETS))
    assert table["stands_out"].tolist()[::2] == [True, False]


def test_an_older_file_has_no_estimate_and_changing_the_data_changes_none():
    table = ph.set_table(
        ph.load(Path(__file__).parents[1] / "fixtures/v1/calibrated.posthoc"), [["007"]]
    )
    assert (
        table[["tdp_estimate", "stands_out"]].isna().all(axis=None) and table["p_any"].notna().all()
    )
    X = STUDY.X.copy()
    family, same = (ph.calibrate(ph.two_sample(each, STUDY.groups), rng=0) for each in (X, STUDY.X))
    X[0] += 1
    assert ph.set_table(family, SETS).equals(ph.set_table(same, SETS))


@given(
    st.lists(st.sampled_from([0, 1e-4, 0.003, 0.01, 0.02, 0.3, 0.5, 1]), min_size=1, max_size=8),
    seeds,
)
def test_p_any_and_carriers_equal_their_definitions(p, seed):
    p, rng = np.array(p, float), np.random.default_rng(seed)
    chosen = np.flatnonzero(rng.random(len(p)) < 0.6)
    family = ph.closed_testing(p)
    row = ph.set_table(family, [chosen]).iloc[0]

    def simes(members):
        return min(len(members) * np.sort(p[members]) / np.arange(1, len(members) + 1))

    others = np.setdiff1d(np.arange(len(p)), chosen)
    subsets = (others[(k >> np.arange(len(others))) % 2 == 1] for k in range(2 ** len(others)))
    want = max(simes(np.append(chosen, more)) for more in subsets) if len(chosen) else 1
    assert row["p_any"] == pytest.approx(want)
    carriers = row["carriers"]
    assert carriers == sorted(chosen, key=p.__getitem__)[: len(carriers)]
    assert family.bound(carriers).min_true == row["min_true"]
    assert not carriers or family.bound(carriers[:-1]).min_true < row["min_true"]


def test_p_values_that_are_not_valid_alone_give_no_p_any():
    blocked = ph.two_sample(STUDY.X, STUDY.groups, blocks=np.arange(20) % 2)
    assert ph.set_table(ph.calibrate(blocked, rng=0), SETS)["p_any"].isna().all()


def test_limits_ranking_and_the_picture(file):
    sets = ph.read_sets(
        file("A\tlarge one\tg0\tg1\tg2\tg3\nB\tsmall one\tg0\tg3\nC\tlone\tg1\n", "s.gmt")
    )
    family = ph.simes({"g0": 1e-5, "g1": 1e-4, "g2": 1e-4, "g3": 0.9})
    assert ph.set_table(family, sets, max_size=2, rank_by="min_tdp").index.tolist() == ["C", "B"]
    table = ph.set_table(family, sets, min_size=2)
    ax = ph.plot.sets(table, by="min_tdp")
    assert [t.get_text() for t in ax.get_yticklabels()] == ["large one (A)", "small one (B)"]
    assert [bar.get_width() for bar in ax.patches] == [*table["tdp_estimate"], 0.75, 0.5]


def test_the_volcano_names_its_contrast_and_best_points():
    test = ph.two_sample(pd.DataFrame(STUDY.X).add_prefix("g"), np.where(STUDY.groups, "b", "a"))
    ax = ph.plot.volcano(ph.simes(test), n_labels=3, ax=pyplot.subplots()[1])
    assert [text.get_text() for text in ax.texts[-3:]] == test.pvalue.nsmallest(3).index.tolist()
    assert ax.get_xlabel() == "Effect: b − a"


def test_rsea(reference, run):
    data = reference / "data/leukemia"
    flags = ["--sets", data / "go_bp.gmt.gz", "--id-map", data / "probes.tsv", "--details"]
    found = run("bound", data / "limma_results.tsv", *flags).table.set_index("set")
    want = pd.read_csv(reference / "expected/leukemia_sea.tsv", sep="\t", index_col=0)
    found = found.loc[want.index]
    for column in ("min_tdp", "tdp_estimate"):
        assert (found[column] * found["size"]).round().equals((want[column] * want["size"]).round())
    np.testing.assert_allclose(found["p_any"], want["p_any"], rtol=1e-6)
    assert found["stands_out"].sum() == 45 and found["carriers"].str.contains(r"ABL1 \(16").any()


def test_a_gene_is_one_hypothesis(run):
    Path("p.csv").write_text(
        "id,p,logFC\na,0.001,1\nb,0.0005,2\nc,NA,0\nd,0.9,0\ne,1e-9,1\nf,1e-9,1\n"
    )
    Path("map.csv").write_text("id,symbol\na,ABL1\nb,ABL1\nc,ABL1\nd,FYN\ne,X /// Y\n")
    Path("s.gmt").write_text("S\tkinases\tABL1\tFYN\n")
    outcome = run("bound p.csv --id-map map.csv --sets s.gmt --by-gene --members m.tsv")
    assert outcome.table[["size", "min_true"]].values.tolist() == [[2, 1]]
    assert pd.read_csv("m.tsv", sep="\t").values.tolist() == [["ABL1", 0.001, 2], ["FYN", 0.9, 0]]
    assert "2 rows with no gene, or with several" in outcome.stderr


def test_a_genes_column_depends_on_no_label_or_sign():
    X, genes = pd.DataFrame(STUDY.X), {k: f"G{k // 3}" for k in range(300)}
    kept = ph.one_per_gene(X, genes)
    signs = np.random.default_rng(0).choice([-1, 1], (20, 1))
    assert kept.shape == (20, 100) and ph.one_per_gene(X[::-1] * signs, genes).equals(
        kept[::-1] * signs
    )


def test_sets_that_hold_only_their_hits_do_not_stand_out(run):
    Path("p.csv").write_text("id,p\na,1e-9\nb,1e-9\nc,0.9\nd,0.8\ne,0.7\n")
    Path("s.gmt").write_text("S\tsome\ta\tb\tc\tx\n")
    command = "bound p.csv --sets s.gmt --details"
    assert run(command).table["stands_out"].tolist() == [True]
    for flags in ("--top 2", "--n-tests 1000"):
        outcome = run(command, flags)
        assert outcome.table["stands_out"].isna().all() and outcome.table["min_true"][0] == 2
    assert "not of the whole set" in outcome.stderr


def test_an_older_file_that_lacks_tests_warns_too():
    old = ph.load(Path(__file__).parents[1] / "fixtures/v1/cut-down.posthoc")
    with pytest.warns(ph.PosthocWarning, match="not of the whole set"):
        ph.set_table(old, [old.labels[:1]])
