"""Sets, id maps, matrices and sample sheets, as people have them."""

import pytest

import posthoc as ph

pytestmark = pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
SETS = {"A": ["G1", "G2", "G3"], "B": ["G4"], "C": ["G2", "G5"]}
PAIRS = [(name, member) for name, members in SETS.items() for member in members]
TABLE = "id,p\nG1,1e-9\nG2,1e-9\nG3,0.5\nG4,0.6\nG5,0.7\nG6,0.8\n"


def lines(pattern):
    return "".join(pattern.format(s=s, g=g, k=k) + "\n" for k, (s, g) in enumerate(PAIRS, 1))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.gmx", "A\tB\tC\nx\t\tz\nG1\tG4\tG2\nG2\t\tG5\nG3\t\t\n"),
        ("s.txt", "A\tB\tC\nna\tna\tna\nG1\tG4\tG2\nG2\t\tG5\nG3\t\t\n"),
        ("s.gmt", "A\t\tG1,1.0\tG2,0.5\tG3,1\nB\t\tG4,-2\nC\t\tG2,1\tG5,1\n"),
        ("s.csv", 'pathway,genes\nA,"G1, G2, G3"\nB,G4\nC,"G2,G5"\n'),
        ("s.tsv", "A\tG1,G2,G3\nB\tG4\nC\tG2,G5\n"),
        ("s.tsv", "Term\tP-value\tGenes\nA\t0.1\tG1;G2;G3\nB\t0.2\tG4\nC\t0.3\tG2;G5\n"),
        ("s.csv", "ID,Description,geneID\nA,a,G1/G2/G3\nB,b,G4\nC,c,G2/G5\n"),
        ("s.csv", "source,target,weight\n" + lines("{s},{g},0.{k}")),
        ("s.tsv", lines("{s}\t{g}\t0.{k}")),
        ("s.csv", "Gene stable ID,GO term accession,GO term name\nG9,,\n" + lines("{g},{s},x {s}")),
        ("s.csv", '"","values","ind"\n' + lines('"{k}","{g}","{s}"')),
        ("s.txt", '"set" "gene"\n' + lines('"{k}" "{s}" "{g}"')),
        ("s.csv", ",module\n" + lines("{g},{s}")),
    ],
)
def test_layouts_that_tell_what_they_are(name, content, file):
    assert ph.read_sets(file(content, name)) == SETS


@pytest.mark.parametrize(
    "content",
    [
        '"x"\n"1" "7157"\n"2" "25"\n',
        '"1" "7157"\n"2" "25"\n',
        '"","x"\n"1","7157"\n"2","25"\n',
        ",0\n0,7157\n1,25\n",
        ",gene\n9041,7157\n17,25\n",
        "gene,logFC,pvalue\n7157,2,0.01\n25,1,0.02\n",
        '"","logFC","P.Value"\n"7157",2.5,0.01\n"25",1.5,0.02\n',
        "7157\t2.5\n25\t-1.5\n",
    ],
)
def test_lists_from_r_and_pandas(content, file):
    assert ph.read_sets(file(content, "hits.txt")) == {"hits": ["7157", "25"]}


@pytest.mark.parametrize(
    ("content", "layout", "sizes"),
    [
        ("A,B,C\nG1,G4,G2\nG2,,G5\nG3,,\n", "columns", {"A": 3, "B": 1, "C": 2}),
        ("up,down\nG1,G4\nG2,G5\nG3,G6\n", "columns", {"up": 3, "down": 3}),
        ("A,x,G1,G2\nB,y,G3,G4\n", "gmt", {"A": 2, "B": 2}),
        ("G1,G2,G3,G4\n", "list", {"s": 4}),
    ],
)
def test_an_unclear_layout_is_settled_by_the_hypotheses_or_the_user(
    content, layout, sizes, file, run
):
    path = file(content, "s.csv")
    with pytest.raises(ph.InputError, match=r"not clear.*sets_layout="):
        ph.read_sets(path)
    assert {k: len(s) for k, s in ph.read_sets(path, sets_layout=layout).items()} == sizes
    assert (
        run("bound", file(TABLE), "--sets", path).table.set_index("set")["size"].to_dict() == sizes
    )


def test_columns_that_are_unclear_are_asked_for(file):
    path = file("gene,tissue,class\nG1,liver,a\nG2,lung,a\n")
    with pytest.raises(ph.InputError, match="set_column="):
        ph.read_sets(path)
    assert ph.read_sets(path, set_column="class") == {"a": ["G1", "G2"]}


def test_descriptions_are_kept_or_doubted(file):
    sets = ph.read_sets(file("A\tcell death\tG1\nB\tna\tG2\nC\thttp://x.example\tG3\n", "s.gmt"))
    assert sets.descriptions == {"A": "cell death"}
    path = file("A\tTP53\tFYN\nB\tABL1\tSRC\n", "s.gmt")
    with pytest.warns(ph.PosthocWarning, match="look like members"):
        ph.read_sets(path)
    assert ph.read_sets(path, sets_layout="rows")["A"] == ["TP53", "FYN"]


def test_ids_as_floats_and_maps_with_row_numbers(file, run):
    sets = file("7157\n", "s.txt")
    for content in (
        ",symbol,entrez\n4,G1,7157.0\n1,G2,\n0,G3,25.0\n",
        '"SYMBOL" "ENTREZID"\n"9" "G1" "7157"\n"2" "G3" "25"\n',
    ):
        table = run(
            "bound", file(TABLE), "--sets", sets, "--id-map", file(content, "map.txt")
        ).table
        assert table[["size", "min_true"]].values.tolist() == [[1, 1]]
    with pytest.warns(ph.PosthocWarning, match="spreadsheet rounded"):
        ph.read_sets(file("1.01E+08\n7157\n"))


@pytest.mark.parametrize(
    "content",
    [
        '"","ENTREZID","a","b"\n"9","7157",1,2\n"4","25",3,4\n',
        ",Unnamed: 0,gene,a,b\n0,9,7157,1,2\n1,4,25,3,4\n",
        "id,Length,a,b\n7157,900,1,2\n25,800,3,4\n",
        "Geneid\tLength\tout/a.sorted.bam\tout/b/hits.bam\n7157\t9\t1\t2\n25\t9\t3\t4\n",
        '!Series_title\t"x"\n!Sample_title\t"s"\t"t"\n!series_matrix_table_begin\n"ID_REF"\t"a"\t"b"\n'
        '"7157"\t1\t2\n"25"\t3\t4\n!series_matrix_table_end\n',
    ],
)
def test_matrices(content, file):
    want = {"7157": {"a": 1, "b": 2}, "25": {"a": 3, "b": 4}}
    assert ph.read_matrix(file(content), ["a", "b"]).to_dict() == want


def test_a_series_matrix_is_its_own_sheet_and_must_be_whole(file):
    head = '!Series_title\t"x"\n!Sample_geo_accession\t"a"\t"b"\n'
    head += '!Sample_characteristics_ch1\t"state: ill"\t"state: well"\n!series_matrix_table_begin\n'
    path = file(head + "ID_REF\ta\tb\ng\t1\t2\n")
    assert ph.read_samples(path)["state"].to_dict() == {"a": "ill", "b": "well"}
    with pytest.raises(ph.InputError, match="cut short"):
        ph.read_matrix(path)


def test_a_sheet_with_shuffled_row_numbers(file):
    assert ph.read_samples(file(",sample,g\n2,a,x\n0,b,y\n")).index.tolist() == ["a", "b"]


def test_cls_files_follow_the_matrix(file):
    matrix = file("id,d,c,b,a\ng,1,2,7,9\n", "X.csv")
    for labels in ("0 0 1 1", "well well ill ill"):
        sheet = file(f"4 2 1\n# well ill\n{labels}\n", "s.cls")
        test = ph.read_test(matrix, samples=sheet, group="class", reference="well")
        assert test.effect.tolist() == [6.5]
    assert ph.read_samples(file("#numeric\n#dose\n1 2.5\n", "s.cls"))["dose"].tolist() == [
        "1",
        "2.5",
    ]
    with pytest.warns(ph.PosthocWarning, match="first label"):
        ph.read_samples(file("4 2 1\n# well ill\n1 1 0 0\n", "s.cls"))
    with pytest.raises(ph.InputError, match="announces 5 and 2"):
        ph.read_samples(file("5 2 1\n# a b\n0 0 1 1\n", "s.cls"))
    with pytest.raises(ph.InputError, match="3 entries but X has 4"):
        ph.read_test(matrix, samples=file("3 2 1\n# a b\n0 0 1\n", "s.cls"), group="class")
