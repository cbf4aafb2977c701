"""Designs and tables as FSL, FreeSurfer and Olink write them."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import posthoc as ph

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame({"group": np.repeat(["A", "B"], 8), "age": RNG.uniform(20, 70, 16).round()})
SHEET["site"] = [1, 2] * 8
X = pd.DataFrame(RNG.normal(size=(16, 60))).add_prefix("v")
X.iloc[:8, :10] += 3
MATRIX = np.column_stack([SHEET["group"] == "A", SHEET["group"] == "B", SHEET["age"]]) * 1.0


def vest(rows, count="NumPoints", names=()):
    head = [f"/ContrastName{k}\t{name}" for k, name in enumerate(names, 1)]
    head += [
        f"/NumWaves\t{len(rows[0])}",
        f"/{count}\t{len(rows)}",
        "/PPheights\t1 1",
        "",
        "/Matrix",
    ]
    return "\n".join([*head, *("\t".join(f"{v:e}" for v in row) + "\t" for row in rows)]) + "\n"


@pytest.fixture
def design(file):
    contrasts = vest([[1, -1, 0], [0, 0, 1]], "NumContrasts", ["A > B", "age"])
    return {"samples": file(vest(MATRIX), "design.mat"), "contrast": file(contrasts, "design.con")}


def test_fsls_design_equals_its_formula(design):
    test = ph.read_test(X, **design)
    contrasts = ["group: A vs B", "age"]
    want = ph.read_test(X, samples=SHEET, formula="~ group + age", contrast=contrasts)
    assert list(test.pvalue.index.unique(0)) == ["A > B", "age"]
    assert np.allclose(test.pvalue, want.pvalue) and np.allclose(test.effect, want.effect)
    found, wanted = (ph.calibrate(own, rng=0, n_permutations=200) for own in (test, want))
    assert found.lambda_ == pytest.approx(wanted.lambda_)


def test_fsls_groups_are_blocks(design, file):
    blocks = file(vest(SHEET[["site"]].to_numpy()), "design.GRP")
    contrast = file(vest([[1, -1, 0]], "NumContrasts"), "one.CON")
    test = ph.read_test(X, samples=design["samples"], contrast=contrast, block=blocks)
    want = ph.read_test(
        X, samples=SHEET, formula="~ group + age", contrast="group: A vs B", block="site"
    )
    assert np.allclose(test.pvalue, want.pvalue) and np.allclose(test.effect, want.effect)


def test_a_column_of_ones_tests_the_mean(file):
    ones, one = file(vest(np.ones((16, 1))), "d.mat"), file(vest([[1]], "NumContrasts"), "d.con")
    test = ph.read_test(X, samples=ones, contrast=one)
    assert np.allclose(test.pvalue, ph.one_sample(X).pvalue)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("design.con", vest([[1, -1]], "NumContrasts"), "3"),
        ("design.con", vest([[0, 0, 0]], "NumContrasts"), "only zeros"),
        ("design.mat", vest(MATRIX)[:-40], "cut short|as many numbers"),
        ("design.mat", vest(MATRIX[1:]), "15"),
    ],
)
def test_a_faulty_fsl_file_is_refused(design, file, name, content, cause):
    file(content, name)
    with pytest.raises(ph.InputError, match=cause):
        ph.read_test(X, **design)


def test_a_group_descriptor_is_a_sheet(file):
    lines = [
        "GroupDescriptorFile 1",
        "Title study",
        "Class A plus blue",
        "CLASS B",
        "Variables Age",
    ]
    lines += [f"Input s{i} {row.group} {row.age}" for i, row in SHEET.iterrows()]
    sheet = ph.read_samples(file("\n".join(lines), "study.fsgd"))
    assert list(sheet["Class"]) == list(SHEET["group"]) and list(
        sheet["Age"].astype(float)
    ) == list(SHEET["age"])
    with pytest.raises(ph.InputError, match=r"line 22.*one of the classes"):
        ph.read_samples(file("\n".join([*lines, "Input s99 C 40"]), "study.fsgd"))


def test_a_hemisphere_is_told_from_the_folder(tmp_path):
    (folder := tmp_path / "rh.glmdir/contrast").mkdir(parents=True)
    values = RNG.normal(size=(10242, 1, 1)).astype(np.float32)
    nib.MGHImage(values, np.eye(4)).to_filename(folder / "sig.mgh")
    family = ph.closed_testing(ph.neuro.statistic_map(folder / "sig.mgh", mesh="fsaverage5"))
    assert set(ph.neuro.clusters(family, 2).table["hemisphere"]) == {"right"}


def long_table():
    wide = X.assign(SampleID=[f"S{i}" for i in range(16)], Treatment=SHEET["group"])
    return wide.melt(["SampleID", "Treatment"], var_name="Assay", value_name="NPX")


def test_a_long_table_equals_the_wide_one_and_is_its_own_sheet(file):
    table = long_table().assign(SampleType="SAMPLE")
    control = table[table["SampleID"] == "S0"].assign(SampleID="C", SampleType="PLATE_CONTROL")
    shuffled = pd.concat([table, control]).sample(frac=1, random_state=0)
    test = ph.read_test(file(shuffled.to_csv(index=False), "npx.csv"), group="Treatment")
    assert np.allclose(test.pvalue[X.columns], ph.two_sample(X, SHEET["group"]).pvalue)


def test_a_second_value_in_a_long_table_is_refused(file):
    table = pd.concat([long_table(), long_table()[:1]])
    with pytest.raises(ph.InputError, match="'S0' has a second value of 'v0'"):
        ph.read_test(file(table.to_csv(index=False), "npx.csv"), group="Treatment")


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("^DATABASE = GeoMiame\n!Database_name = GEO\n^SERIES = GSE1\n", "SOFT.*series matrix"),
        ("!Checksum\tabc\n^HEADER\n!AssayVersion\tv4\n^COL_DATA\n", "ADAT.*Export"),
        (X.corr().to_csv(), "square, symmetric.*Export"),
        (X.corr().to_csv(header=False, index=False), "square, symmetric.*Export"),
    ],
    ids=["soft", "adat", "named square", "bare square"],
)
def test_a_format_that_is_not_read_is_named(file, content, named):
    with pytest.raises(ph.InputError, match=named):
        ph.read_test(file(content, "data.txt"))


def test_a_demeaned_design_gets_a_constant_and_the_plan_says_so(file, run, quick):
    ages = file(vest((SHEET[["age"]] - SHEET["age"].mean()).to_numpy()), "d.mat")
    slope = file(vest([[1]], "NumContrasts"), "d.con")
    found = ph.analyze(
        X + 50, "out", samples=ages, contrast=slope, spreads="equal", accept_caveats=True
    )
    assert np.allclose(found.family.pvalue, ph.correlation(X, SHEET["age"]).pvalue)
    assert any("with a constant added" in line for line in found.plan)
