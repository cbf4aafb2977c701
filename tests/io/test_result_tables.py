"""Result tables are read for what they are. `fixtures/programs` holds genuine output."""

import gzip
import io
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import posthoc as ph
from posthoc.io._files import zstd

pytestmark = pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
PROGRAMS = Path(__file__).parents[1] / "fixtures/programs"


def warns(words):
    return pytest.warns(ph.PosthocWarning, match=words)


@pytest.mark.parametrize(
    ("name", "term", "p", "effect"),
    [
        ("plink2_dominant.glm.linear", "DOM", "P", "BETA"),
        ("plink2_genotypic.glm.linear", "ADD", "P", "BETA"),
        ("plink2_interaction.glm.linear", "ADD", "P", "BETA"),
        ("plink2_log10.glm.linear", "ADD", "LOG10_P", "BETA"),
        ("plink2.glm.logistic.hybrid.zst", "ADD", "P", "OR"),
        ("plink1.assoc.linear", "REC", "P", "BETA"),
        ("plink1.assoc.logistic", "ADD", "P", "OR"),
    ],
)
def test_plink(name, term, p, effect):
    content = (PROGRAMS / name).read_bytes()
    want = pd.read_csv(
        io.BytesIO(zstd.decompress(content) if "zst" in name else content), sep=r"\s+"
    )
    want = want[want["TEST"] == term]
    with warns(f"Only the rows with {term}"):
        table = ph.read_results(PROGRAMS / name)
    assert table.index.tolist() == [f"snp{i}" for i in range(12)]
    np.testing.assert_allclose(table["pvalue"], want[p] if p == "P" else 10 ** -want[p])
    np.testing.assert_allclose(
        table["effect"], want[effect] if effect == "BETA" else np.log(want[effect])
    )


@pytest.mark.parametrize(
    ("name", "first", "effect"),
    [
        ("limma.csv", "33", 3.1632),
        ("limma_repeated.txt", "33", 3.1632),
        ("limma_f.csv", "33", None),
        ("edger.csv", "G4", 2.7363),
        ("edger_two_contrasts.csv", "G8", None),
        ("deseq2.csv", "40", 2.7574),
        ("deseq2_merged.csv", "35", 2.6164),
        ("plink1.assoc.adjusted", "snp4", None),
    ],
)
def test_whole_tables_of_real_programs_are_read_in_silence(name, first, effect):
    table = ph.read_results(PROGRAMS / name)
    assert table.index[0] == first and table.iloc[0].get("effect") == effect


@pytest.mark.parametrize("name", ["limma_top10.csv", "limma_by_effect.csv"])
def test_limma_tables_that_were_cut_down(name):
    with warns("adj.P.Val implies about 40 tests"):
        ph.read_results(PROGRAMS / name)


@pytest.mark.parametrize(
    "method", ["bh", "by", "storey", "bonferroni", "holm", "hochberg", "hommel", "sidak"]
)
@pytest.mark.parametrize("form", ["%.17g", "%.2g", "%.4f"])
@pytest.mark.parametrize("signal", [0.02, 0.9])
def test_any_adjusted_column_tells_a_cut_down_table_from_a_whole_one(method, form, signal, file):
    rng = np.random.default_rng(0)
    p = rng.random(2000) ** np.where(rng.random(2000) < signal, 12, 1)
    table = pd.DataFrame({"pvalue": p, "padj": ph.adjust(p, method)}).add_prefix("g", axis=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*look rounded")
        ph.read_results(file(table.to_csv(float_format=form)))
    if form != "%.4f":
        some = table.sort_values("pvalue").iloc[[*range(30), 1990]]
        with warns("padj implies"):
            ph.read_results(file(some.to_csv(float_format=form)))


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (",gene,p\n2,7157,0.5\n0,25,0.6\n", ["7157", "25"]),
        (",Unnamed: 0,p\n1,TP53,0.5\n0,FYN,0.6\n", ["TP53", "FYN"]),
        ('"","X","ID","p"\n"2",9,7157,0.5\n"1",4,25,0.6\n', ["7157", "25"]),
        ('"","target","p"\n"9","a",0.5\n"4","b",0.6\n', ["a", "b"]),
        ('"","ID","p"\n"9120",7157,0.5\n"433",25,0.6\n', ["7157", "25"]),
        (",CHR,SNP,P\n8123456,1,rs1,0.5\n45678,1,rs2,0.6\n", ["rs1", "rs2"]),
        (",symbol,p\n100507436,MICA,0.5\n25,ABL1,0.6\n", ["100507436", "25"]),
        (",p\n7157,0.5\n25,0.6\n", ["7157", "25"]),
        ("#CHROM,POS,ID,P\n1,5,.,0.5\n1,9,.,0.6\n", ["1:5", "1:9"]),
        ("chromosome,p_value,variant_id,rsid\n1,0.5,v1,#NA\n1,0.6,v2,#NA\n", ["v1", "v2"]),
    ],
)
def test_row_numbers_are_not_names(content, names, file):
    assert ph.read_results(file(content)).index.tolist() == names


def test_numbers_that_may_be_either_are_a_caveat(file, run):
    with warns("If they are row numbers"):
        ph.read_results(file(",symbol,p\n7157,TP53,0.5\n25,ABL1,0.6\n"))
    said = run("bound", file(",p\n2,1e-9\n1,0.6\n"), "--sets", file("2\n7157\n", "s.txt")).stderr
    assert "look like row numbers" in said


def test_terms_are_judged_on_the_whole_table(file):
    rows = [
        f"rs{i} {term} {p}\n" for term, p in (("PC1", 1e-30), ("REC", 0.9)) for i in range(1500)
    ]
    with warns("Only the rows with REC"):
        assert ph.read_pvalues(file("SNP TEST P\n" + "".join(rows))).tolist() == [0.9] * 1500
    assert len(ph.read_pvalues(file("id,test,p\na,t,0.1\nb,wilcoxon,0.9\n"))) == 2
    for path, option in (
        (PROGRAMS / "plink1.model", '{"TEST": "DOM"}'),
        (file("gene,term,p.value\na,(Intercept),1e-99\na,dose,0.5\n"), '{"term": "dose"}'),
    ):
        with pytest.raises(ph.InputError, match=f"where={option}"):
            ph.read_pvalues(path)


@pytest.mark.parametrize(
    ("header", "p_column", "effect"),
    [
        ("logFC,P.Value,logFC.1,P.Value.1", "P.Value.1", 4),
        ("logFC,P.Value,logFC.1,P.Value.1", None, 2),
        ("logFC,P.Value,AveExpr.1,P.Value.1", "P.Value.1", None),
        ("log2FoldChange.x,pvalue.x,log2FoldChange.y,pvalue.y", "pvalue.y", 4),
        ("A_vs_B_logFC,A_vs_B_PValue,C_vs_B_logFC,C_vs_B_PValue", "C_vs_B_PValue", 4),
        ("Coef.T - Adjacent,P.value.T - Adjacent,F,F.p.value", "P.value.T - Adjacent", 2),
        ("Coef.T - Adjacent,P.value.T - Adjacent,F,F.p.value", "F.p.value", None),
        ("beta,p_wald,se,p_lrt", "p_lrt", 2),
        ("HR,p,a,b", None, np.log(2)),
        ("OR_cases,p_cases,OR_all,p_all", "p_all", np.log(4)),
        ("FoldChange,p,a,b", None, 1),
        ("FoldChange,p,log2FoldChange,b", None, 4),
        ("BETA,P_BOLT_LMM_INF,SNP,P_BOLT_LMM", None, 2),
    ],
)
def test_an_effect_belongs_to_its_pvalue(header, p_column, effect, file):
    table = ph.read_results(file(f"id,{header}\ng,2,0.5,4,0.6\n"), p_column=p_column)
    assert table.iloc[0].get("effect") == effect


def test_a_named_ratio_is_logged_with_its_sign(file):
    path = file("id,p,Fold-Change(A vs. B),risk ratio\na,0.5,4,0.5\nb,0.6,-2,1\n")
    assert ph.read_results(path, effect_column="Fold-Change(A vs. B)")["effect"].tolist() == [2, -1]
    assert ph.read_results(path, effect_column="risk ratio")["effect"].tolist() == [-np.log(2), 0]


@pytest.mark.parametrize(
    ("name", "cell", "p"),
    [
        *(
            (name, 0.5, 10**-0.5)
            for name in ("-log10(p)", "negLog10PValue", "pval_log10", "mlog10p", "LP")
        ),
        ("neglog10_pval_EUR", 0.5, 10**-0.5),
        ("-Log ANOVA p-value", 0.5, 10**-0.5),
        ("log10(P)", -0.5, 10**-0.5),
        ("ln_p", -0.5, np.exp(-0.5)),
        ("-log2 p", 0.5, 2**-0.5),
        *(
            (name, 0.5, 0.5)
            for name in ("logrank_pvalue", "Log-rank p-value", "pvalue_logFC", "pval_logistic")
        ),
    ],
)
def test_a_logged_pvalue_is_known_by_its_name(name, cell, p, file):
    path = file(f"id\t{name}\na\t{cell}\n")
    for options in ({}, {"p_column": name}):
        assert ph.read_pvalues(path, **options).tolist() == [pytest.approx(p)]


def test_the_scale_can_be_given(file):
    path = file("id,logp,score\na,0.5,-2\n")
    with warns("does not give the base"):
        assert "base" in ph.simes(ph.read_pvalues(path)).caveats[0]
    assert ph.read_pvalues(path, p_scale="neg-ln").tolist() == [pytest.approx(np.exp(-0.5))]
    assert ph.read_pvalues(path, p_column="score", p_scale="log10").tolist() == [0.01]
    with pytest.raises(ph.InputError, match="adjusted"):
        ph.read_pvalues(file("id,-log10(adjP)\na,0.5\n"))


def test_parquet(tmp_path):
    table = pd.DataFrame(
        {"pvalue": [1 / 3, np.nan, 1e-300], "logFC": [1.0, 2, 3]}, ["007", "NA", "é"]
    )
    for stored in (table, table.reset_index(names="gene"), table.reset_index(names="gene")[::-1]):
        stored.to_parquet(tmp_path / "t.parquet")
        assert ph.read_pvalues(tmp_path / "t.parquet")[table.index].equals(table["pvalue"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "an R object"),
        (pickle.dumps(pd.DataFrame({"p": [0.5]})), "pickle"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"%PDF-1.4\n%\xe2\xe3", "PDF"),
        (bytes(range(256))[-9::-1] * 9, "binary data"),
        (b"PAR1\x15\4\0", "Parquet file is cut short"),
        (zstd.compress(b"id,p\n" + b"a,0.1\n" * 99)[:-3], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_binary_formats_are_named(content, cause, file):
    with pytest.raises(ph.InputError, match=cause):
        ph.read_pvalues(file(content))
