"""An ordinary file reads as a clean one does; an ambiguous one gets a message."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import posthoc as ph
from posthoc.io.text import _decoding, _table
from tests.helpers import forms
from tests.helpers.forms import FORMS, write

pytestmark = pytest.mark.filterwarnings("ignore:.*is not UTF-8")
each_form = pytest.mark.parametrize("form", FORMS)

RESULTS = [
    ["gene", "logFC", "P.Value", "adj.P.Val"],
    ["007", "1.25", "0.001", "0.004"],
    ["NA", "-0.5", "1.5e-10", "1.2e-09"],
    ["Sjögren", "0.125", "0.9", "0.9"],
    ["7157", "2.5", "NA", "NA"],
]
MATRIX = [
    ["probe", "01005", "01010", "s3"],
    ["007", "1.5", "2.25", "3.0"],
    ["NA", "-4.5", "5.5", "0.125"],
    ["é", "7.5", "8.5", "9.5"],
]
SHEET = [
    ["sample", "group", "age"],
    ["01005", "BCR/ABL", "53.5"],
    ["01010", "témoin", "NA"],
    ["s3", "BCR/ABL", "19.0"],
]
GMT = [
    ["GO:1", "first, set", "007", "NA", "é"],
    ["GO:2", "", "7157"],
    ["GO:3", "x", "a", "b", "a", "c"],
]


@pytest.fixture(params=["careful", "fast"])
def parser(request, monkeypatch):
    if request.param == "fast":
        monkeypatch.setattr(_table, "MIN_CHARACTERS_FOR_PANDAS", 0)


@each_form
@pytest.mark.filterwarnings("ignore:.*looks cut down")
def test_results_in_every_form(form, file, parser):
    table = ph.read_results(file(FORMS[form](RESULTS)))
    assert table.index.tolist() == ["007", "NA", "Sjögren", "7157"]
    np.testing.assert_array_equal(table["pvalue"], [0.001, 1.5e-10, 0.9, np.nan])
    assert table["effect"].tolist() == [1.25, -0.5, 0.125, 2.5]


@each_form
@pytest.mark.parametrize("transposed", [False, True])
def test_a_matrix_in_every_form(form, transposed, file, parser):
    rows = list(map(list, zip(*MATRIX, strict=True))) if transposed else MATRIX
    X = ph.read_matrix(file(FORMS[form](rows)), ["s3", "01005", "01010"])
    assert X.index.tolist() == ["01005", "01010", "s3"] and X.columns.tolist() == ["007", "NA", "é"]
    assert X.to_numpy().T.tolist() == [[1.5, 2.25, 3], [-4.5, 5.5, 0.125], [7.5, 8.5, 9.5]]


@each_form
def test_a_sample_sheet_in_every_form(form, file, parser):
    sheet = ph.read_samples(file(FORMS[form](SHEET)), numeric=["AGE"])
    assert sheet["group"].to_dict() == {"01005": "BCR/ABL", "01010": "témoin", "s3": "BCR/ABL"}
    np.testing.assert_array_equal(sheet["age"], [53.5, np.nan, 19])


@each_form
def test_a_gmt_in_every_form(form, file):
    want = {"GO:1": ["007", "NA", "é"], "GO:2": ["7157"], "GO:3": ["a", "b", "c"]}
    assert ph.read_sets(file(FORMS[form](GMT), "sets.gmt")) == want


@pytest.mark.parametrize(
    ("header", "row", "name", "effect"),
    [
        ('"logFC" "AveExpr" "t" "P.Value" "adj.P.Val" "B"', '"g" 2 7 3 0.01 0.2 1', "g", 2),
        (
            '"","baseMean","log2FoldChange","lfcSE","stat","pvalue","padj"',
            '"g",9,2,1,2,0.01,0.2',
            "g",
            2,
        ),
        ("logFC\tlogCPM\tF\tPValue\tFDR", "7157\t2\t3\t4\t0.01\t0.2", "7157", 2),
        (",p_val,avg_log2FC,pct.1,pct.2,p_val_adj", "g,0.01,2,1,1,0.01", "g", 2),
        (",p_val,avg_log2FC,p_val_adj,cluster,gene", "g.1,0.01,2,1,3,g", "g", 2),
        (",names,scores,logfoldchanges,pvals,pvals_adj", "5,g,3,2,0.01,0.2", "g", 2),
        ("group,names,scores,logfoldchanges,pvals,pvals_adj", "B,g,3,2,0.01,0.2", "g", 2),
        (
            " CHR  SNP  BP  A1  F_A  F_U  A2  CHISQ  P  OR ",
            "   1  rs1  5  A .1 .2  G  6.6  0.01  1 ",
            "rs1",
            0,
        ),
        ("#CHROM\tPOS\tID\tREF\tALT\tTEST\tBETA\tP", "X\t5\trs1\tA\tG\tADD\t2\t0.01", "rs1", 2),
        ("#CHROM\tPOS\tID\tOR\tNEG_LOG10_P", "1\t5\trs1\t1\t2", "rs1", 0),
        (
            "CHROM GENPOS ID ALLELE0 TEST BETA SE CHISQ LOG10P EXTRA",
            "1 5 rs1 A ADD 2 1 6 2 NA",
            "rs1",
            2,
        ),
        ("chromosome\tbase_pair_location\tbeta\tp_value\trsid", "1\t5\t2\t0.01\trs1", "rs1", 2),
        ("chromosome\tbase_pair_location\tbeta\tneg_log_10_p_value", "1\t5\t2\t2", "1:5", 2),
        (" Gene , LOGFC , p-Value ", "g,2,0.01", "g", 2),
        ("#ID\tBETA\tP", "P\t2\t0.01", "P", 2),
        ("# gene\tlogFC\tp", "g\t2\t0.01", "g", 2),
    ],
)
@pytest.mark.filterwarnings("ignore:.*each cell as an independent")
@pytest.mark.filterwarnings("ignore:.*looks cut down")
def test_known_layouts_need_no_flags(header, row, name, effect, file, parser):
    table = ph.read_results(file(f"{header}\n{row}\n{row}\n"))
    assert table.index.tolist() == [name] * 2 and table.values.tolist() == [[0.01, effect]] * 2


def test_a_single_column_with_decimal_commas(file):
    assert ph.read_pvalues(file("pvalue\n0,001\n0,9\n")).to_dict() == {"1": 0.001, "2": 0.9}


def test_unusual_pvalues(file, parser):
    cells = ["NA", ".", "", "#NA", "1e-400", "0.000000000000000000001234", "1", "5E-3"]
    rows = "id,p\n" + "".join(f"g{i},{cell}\n" for i, cell in enumerate(cells))
    np.testing.assert_array_equal(
        ph.read_pvalues(file(rows)), [np.nan] * 4 + [0, 1.234e-21, 1, 0.005]
    )
    with pytest.warns(ph.PosthocWarning, match="limits, such as '< 2e-16'"):
        assert ph.read_pvalues(file(rows + "x,< 2e-16\n"))["x"] == 2e-16


def test_plink_rows_for_covariates_are_not_the_variants(file):
    path = file("SNP TEST P\nrs1 ADD 0.9\nrs1 AGE 1e-30\nrs2 ADD 0.8\nrs2 AGE 1e-30\n")
    with pytest.warns(ph.PosthocWarning, match="Only the rows with ADD"):
        assert ph.read_pvalues(path).tolist() == [0.9, 0.8]
    assert ph.read_pvalues(path, where={"test": "AGE"}).tolist() == [1e-30] * 2


def test_a_table_cut_down_to_its_hits(file):
    path = file("id,p\n" + "".join(f"g{i},0.00{i}1\n" for i in range(10)))
    with pytest.warns(ph.PosthocWarning, match="n_tests="):
        ph.read_pvalues(path)
    with warnings.catch_warnings(action="error"):
        p = ph.read_pvalues(path, n_tests=1000)
    assert len(p) == 1000 and (p.iloc[10:] == 1).all()
    with pytest.warns(ph.PosthocWarning, match="about 2,000 tests"):
        ph.read_pvalues(file(",p_val,p_val_adj\na,1e-5,0.02\nb,0.9,1\n"))


@pytest.mark.parametrize("name", ["1-Mar", "Sep-02", "2023-03-01", "01/03/2023"])
def test_names_that_became_dates(name, file):
    with pytest.warns(ph.PosthocWarning, match="look like dates"):
        assert name in ph.read_pvalues(file(f"gene,p\nTP53,0.9\n{name},0.5\n"))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        *(
            (f"id,{name}\na,0.1\n", {}, "adjusted")
            for name in ("padj", "FDR", "adj.P.Val", "qvalue")
        ),
        ("id,p,padj\na,0.1,0.2\n", {"p_column": "padj"}, "adjusted"),
        ("id,p,pvalue\na,0.1,0.2\n", {}, "choose with p_column="),
        ("id,score\na,0.1\n", {}, "p_column="),
        ("id,p\na,0.1\n", {"id_column": "gene"}, "id_column= names 'gene'"),
        ("id,p\na,0.1\n\nb,1.5\n", {}, "line 4: column 'p' has 1.5"),
        ("id,p\na,0.1\nb,small\n", {}, "line 3: 'small'"),
        ("id,p\na,TRUE\nb,FALSE\n", {}, "'TRUE'"),
        ("id,LOG10P\na,-3\n", {}, "cannot be negative"),
        ("id;LOG10P\na;0,1\nb;0.5\nc;1.234\n", {}, "line 4.*decimal="),
        ("id;LOG10P\na;1,234\n", {}, "decimal="),
        ("id,p,x\na,0.1,1\nb,0.2,1\nc,0.3,1\nd,0.", {}, "line 5.*cut short"),
        ("id p\na 0.1\nb 0.2\nc 1 0.3\nd 0.4\n", {}, "line 4"),
        ('id,p\na,0.1\nb,0.2\n"c,0.3\nd,0.4\n', {}, "line 4: a quoted cell"),
        ("id,p\n", {}, "no rows"),
        ("", {}, "empty"),
        (b"\x89PNG\x00\x00\x01" * 9, {}, "not a text file"),
        (gzip.compress(b"id,p\n" + b"a,0.1\n" * 99)[:-9], {}, "cut short"),
        (forms.workbook(RESULTS)[:-40], {}, "not a workbook"),
        (forms.workbook(RESULTS, SHEET), {}, "sheet="),
        ("id,p\na,0.1\nb,0.2\n", {"n_tests": 1}, "n_tests="),
        ("id,p\né,0.1\n", {"encoding": "ascii"}, "encoding="),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_name_the_file_the_place_and_the_keyword(content, options, cause, file, parser):
    with pytest.raises(ph.InputError, match=f"table.txt.*{cause}"):
        ph.read_results(file(content), **options)


@pytest.mark.filterwarnings("ignore:.*looks cut down")
def test_flags_settle_what_the_file_cannot(file):
    assert ph.read_pvalues(file(forms.workbook(SHEET, RESULTS)), sheet="S1")["007"] == 0.001
    assert ph.read_pvalues(file("id;LOG10P\na;2,000\n"), decimal=",").tolist() == [0.01]
    assert "ген" in ph.read_pvalues(file("id,p\nген,0.5\n".encode("cp1251")), encoding="cp1251")


@pytest.mark.filterwarnings("ignore:.*the p-values look")
def test_blocks_do_not_show(file, monkeypatch, parser):
    rows = [["id", "p"], *([f"g{i}" + "\nx" * (i % 9 == 8), f"0.{i}"] for i in range(200))]
    rows[-1][0] = "é"
    path = file(forms.text(rows, ",", "\r\n").encode("cp1252"))
    want = ph.read_pvalues(path)
    monkeypatch.setattr(_decoding, "BLOCK_BYTES", 61)
    assert ph.read_pvalues(path).equals(want) and len(want) == 200


@settings(max_examples=300)
@given(
    st.sampled_from(",\t "),
    st.lists(st.lists(st.text('a1.#" ,\t', max_size=3), max_size=4), max_size=3),
)
def test_the_fast_parser_equals_the_careful_one(tmp_path_factory, delimiter, rows):
    start = [["id", "x", "p"], *[["g", "x", "0.5"]] * 9]
    ends = [[*row[:2], "0.25", *row[2:]] for row in rows]
    content = "".join(delimiter.join(row) + "\n" for row in start + ends)
    path, found = write(tmp_path_factory.getbasetemp() / "random.txt", content), []
    for size in (0, 10**9):
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
            patch.setattr(_table, "MIN_CHARACTERS_FOR_PANDAS", size)
            try:
                found.append(ph.read_pvalues(path).to_csv())
            except ph.InputError as error:
                found.append(str(error))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    "content",
    [
        "a\tb\ng1\t1.5\t2\ng2\t3\t4\n",
        "a,b,id\n1.5,2,g1\n3,4,g2\n",
        "id,a,b,remark\ng1,1.5,2,checked\ng2,3,4,\n",
        "id,symbol,a,b\ng1,TP53,1.5,2\ng2,FYN,3,4\n",
        '"","id","a","b"\n"1","g1",1.5,2\n"2","g2",3,4\n',
        "#1.2\n2\t2\nName\tDescription\ta\tb\ng1\t7157\t1.5\t2\ng2\t25\t3\t4\n",
        "#1.3\t\t\t\n2\t2\t1\t1\nid\tsymbol\ta\tb\ndose\tna\t5\t6\ng1\tX\t1.5\t2\ng2\tY\t3\t4\n",
        "# featureCounts\nGeneid\tChr\tStart\tEnd\tStrand\tLength\ta\tb\n"
        "g1\t1\t1\t9\t+\t9\t1.5\t2\ng2\t1\t11\t19\t-\t9\t3\t4\n",
    ],
)
def test_matrix_layouts(content, file):
    assert ph.read_matrix(file(content)).to_dict() == {
        "g1": {"a": 1.5, "b": 2},
        "g2": {"a": 3, "b": 4},
    }


def test_npy_is_mapped_in_either_orientation(tmp_path):
    X = np.arange(6, dtype=np.float32).reshape(2, 3)
    for stored in (X, X.T):
        np.save(tmp_path / "X.npy", stored)
        found = ph.read_matrix(tmp_path / "X.npy", ["a", "b"])
        assert found.equals(pd.DataFrame(X, ["a", "b"])) and not found.to_numpy().flags.writeable


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,a,a\ng,1,2\n", "'a' are repeated"),
        ("id,a,b,c\ng,1,2,3\n", "'c' are missing from the sample sheet"),
        ("id,x,y\ng,1,2\n", "no sample of the sheet"),
        ("id,a,b\na,1,2\nb,3,4\n", "samples_in="),
        ("id,a,b\ng,1,2\nh,3,x\n", "line 3: 'x' in column 'b'"),
        ("#1.2\n3\t2\nName\tDescription\ta\tb\ng\tx\t1\t2\n", "cut short"),
    ],
)
def test_faults_in_a_matrix(content, cause, file):
    with pytest.raises(ph.InputError, match=cause):
        ph.read_matrix(file(content), ["a", "b"])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.tsv", "A\t007\nB\t25\nA\tNA\n"),
        ("s.txt", "A 007\nB 25\nA NA\n"),
        ("s.csv", "Set,Gene\nA,007\nB,25\nA,NA\nA,007\n"),
        ("s.csv", "gene;pathway\n007;A\n25;B\nNA;A\n"),
        ("s.csv", "gs_cat,gs_name,gene_symbol\nH,A,007\nH,B,25\nH,A,NA\n"),
        ("s.json", '{"A": ["007", "NA"], "B": [25]}'),
        ("s.json", '{"A": {"geneSymbols": ["007", "NA"]}, "B": {"geneSymbols": ["25"]}}'),
        ("s.txt", 'A\t"odd\t007\tNA\t\t\nB\t\t25\n'),
    ],
)
def test_set_layouts(name, content, file):
    assert ph.read_sets(file(content, name)) == {"A": ["007", "NA"], "B": ["25"]}


def test_a_plain_list_and_repeated_names(file):
    assert ph.read_sets(file("gene\n007\n\nNA\n", "mine.txt")) == {"mine": ["007", "NA"]}
    with pytest.warns(ph.PosthocWarning, match="repeated"):
        assert ph.read_sets(file("A\t\tx\nA\t\ty\nA\t\tx\n", "s.gmt")) == {
            "A": ["x"],
            "A (2)": ["y"],
        }


@given(
    st.lists(
        st.tuples(st.floats(allow_nan=False), st.integers(0, 17), st.sampled_from("efgE")),
        min_size=1,
    )
)
def test_numbers_are_read_to_the_bit(tmp_path_factory, numbers):
    cells = ["0.5", *(f"{x:.{digits}{style}}" for x, digits, style in numbers)]
    path = write(
        tmp_path_factory.getbasetemp() / "x.csv", "id,x\n" + "".join(f"g,{c}\n" for c in cells)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_table, "MIN_CHARACTERS_FOR_PANDAS", 0)
        assert ph.read_matrix(path).loc["x"].tolist() == list(map(float, cells))


def test_a_matrix_without_names_loses_no_sample(file):
    assert ph.read_matrix(file("a,b\n1.5,2\n3,4\n")).index.tolist() == ["a", "b"]
    assert ph.read_matrix(file("a,b\n1,2\n3,4\n"), ["a", "b"]).index.tolist() == ["a", "b"]


@pytest.mark.filterwarnings("ignore:.*looks cut down")
def test_a_sheet_of_notes_and_mixed_decimal_marks(file):
    assert ph.read_pvalues(file(forms.workbook([["Read me"]], RESULTS)))["007"] == 0.001
    assert ph.read_pvalues(file("id;p\na;0,5\nb;1.5e-10\n")).tolist() == [0.5, 1.5e-10]


@pytest.mark.parametrize(("row", "cause"), [("b,0.000", "look rounded"), ("Total,", "last row")])
def test_rounded_pvalues_and_a_row_of_totals_warn(row, cause, file):
    with pytest.warns(ph.PosthocWarning, match=cause):
        ph.read_pvalues(file(f"id,p\na,0.512\n{row}\n"))


def test_three_decimals_throughout_take_the_quick_way(file, monkeypatch):
    rows = "gene\ta\tb\n" + "".join(f"g{j}\t8.123\t7.{j % 1000:03}\n" for j in range(120_000))
    with pytest.raises(ph.InputError, match="clear decimal mark"):
        ph.read_matrix(file(rows + "last\t1,5\t2,5\n"))
    monkeypatch.setattr(
        _table.TableReader, "_parse_with_csv_module", lambda *given: pytest.fail("it is slow")
    )
    assert ph.read_matrix(file(rows))["g999"].tolist() == [8.123, 7.999]
