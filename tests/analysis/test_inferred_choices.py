"""A guess that changes the question needs evidence, and the findings say what was done."""

from pathlib import Path

import anndata
import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, sparse, stats

import posthoc as ph

RNG = np.random.default_rng(0)
QUICK = {"n_permutations": 200}
SHEET = pd.DataFrame({"g": np.repeat(["ctl", "trt"], 10)})
IS_TREATED = (SHEET[["g"]] == "trt").to_numpy()
pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")


def save_map(values, name, description=""):
    Path(name).parent.mkdir(exist_ok=True)
    image = nibabel.Nifti1Image(values.astype(np.float32), np.eye(4))
    image.header["descrip"] = description
    image.to_filename(name)


@pytest.mark.parametrize("decimals", [0, 1])
@pytest.mark.parametrize("as_is", [False, True])
def test_volumes_are_not_counts(decimals, as_is):
    heads = RNG.uniform(0.8, 1.25, (20, 1))
    volumes = np.geomspace(500, 90_000, 16) * heads * RNG.normal(1, 0.05, (20, 16))
    volumes[:, :10] *= 1 - 0.4 * IS_TREATED
    found = ph.analyze(volumes.round(decimals), samples=SHEET, group="g", as_is=as_is, **QUICK)
    assert "TMM" not in " ".join(found.plan) and "higher" not in " ".join(found.findings)
    assert not any("counts" in text for text in found.family.caveats)


@pytest.mark.parametrize(("genes", "is_normalised"), [(60, False), (300, True)])
def test_counts_are_assumed_only_of_many_rows(genes, is_normalised):
    counts = RNG.poisson(np.geomspace(2, 900, genes) * RNG.uniform(0.5, 2, (20, 1)))
    found = ph.analyze(counts, samples=SHEET, group="g", **QUICK)
    assert ("TMM" in " ".join(found.plan)) == is_normalised
    assert any("raw counts" in text for text in found.family.caveats) != is_normalised
    asked = ph.analyze(counts, samples=SHEET, group="g", values="counts", **QUICK)
    assert "TMM" in " ".join(asked.plan) and not asked.family.caveats


def test_a_small_table_whose_depth_goes_with_the_groups_is_asked_about():
    means = RNG.uniform(300, 3000, 80) * (1 + 0.5 * IS_TREATED)
    counts, options = RNG.negative_binomial(50, 50 / (50 + means)), {"samples": SHEET, "group": "g"}
    with pytest.raises(ph.InputError, match="whole numbers"):
        ph.analyze(counts, **options)
    assert ph.analyze(counts, values="counts", **options, **QUICK).findings[0].startswith("None")
    for answer in ({"values": "log"}, {"as_is": True}):
        assert "at least" in ph.analyze(counts, **answer, **options, **QUICK).findings[0]


def test_lanes_are_no_donors():
    sheet = SHEET.assign(
        library=np.arange(20) // 2, lane_id=list("12") * 10, tech_replicate=[1, 2] * 10
    )
    X = RNG.normal(size=(20, 50))
    assert not ph.read_test(X, samples=sheet, group="g", pseudobulk="library").caveats


def test_the_maps_of_one_model_are_not_subjects(run):
    for k in range(1, 7):
        values = RNG.normal(size=(8, 8, 8))
        values[:2] += 7 * (k == 2)
        save_map(values, f"zstat{k}.nii")
        save_map(values, f"sub{k}/zstat1.nii")
    maps = sorted(Path().glob("zstat*"))
    run("analyze", *maps, "-o out", fails="--map-type z")
    assert "zstat2: at least 12" in run("analyze", *maps, "--map-type z -o out").stdout
    assert "6 subjects' maps" in run("analyze", *maps, "--null-value 0 -o out").stderr
    assert "6 subjects' maps" in run("analyze", *sorted(Path().glob("sub*/*")), "-o out").stderr


@pytest.mark.parametrize(
    ("name", "description", "is_smooth", "is_of_f"),
    [
        ("z.nii", "z_score of contrast [array([[1., 0., 0., 0.,", False, True),
        ("effects_of_interest_z.nii", "", False, True),
        ("z.nii", "", True, True),
        ("z.nii", "z_score of contrast [array([1., 0., 0., 0.,", True, False),
    ],
)
def test_a_map_that_may_be_of_an_f_test_has_no_signs(run, name, description, is_smooth, is_of_f):
    t = ndimage.gaussian_filter(RNG.normal(size=(24, 24, 24)), 1.5 * is_smooth, mode="wrap")
    t = t / t.std()
    t[:4, :4, :4] -= 8
    save_map(stats.norm.isf(2 * stats.norm.sf(abs(t))) if is_of_f else t, name, description)
    said = run("analyze", name, "-o out").stdout
    assert "at least 6" in said and "positive" not in said and ("negative" in said) != is_of_f


def two_contrasts():
    z = RNG.normal(size=400) + 9 * (np.arange(400) % 200 < 20)
    table = pd.DataFrame({"Protein": [f"P{k % 200}" for k in range(400)], "log2FC": z / 4})
    return table.assign(
        Label=np.repeat(["B-A", "C-A"], 200), SE=0.25, pvalue=2 * stats.norm.sf(abs(z))
    )


def test_a_column_of_contrasts_splits_a_table():
    table = two_contrasts()
    found = ph.analyze(table, beyond=1)
    assert found.tables["contrasts"]["contrast"].tolist() == ["B-A", "C-A"]
    assert (found.tables["contrasts"]["min_beyond"] > 10).all() and "beyond ±1" in found.findings[1]
    assert "of the 200 proteins" in ph.analyze(table, where={"Label": "B-A"}).findings[0]
    assert "of the 400 tests" in ph.analyze(table.drop(columns="Label")).findings[0]
    distinct = table.assign(Protein=[f"P{k}" for k in range(400)])
    assert "of the 400 proteins" in ph.analyze(distinct).findings[0]


@pytest.mark.parametrize("effect", ["log2FC", "change"])
def test_results_with_an_unknown_heading_are_no_matrix(effect):
    table = two_contrasts()[["log2FC", "SE", "pvalue"]].set_axis([effect, "noise", "sig"], axis=1)
    with pytest.raises(ph.InputError, match="no column of p-values"):
        ph.analyze(table)
    scores = pd.DataFrame({"gain": RNG.normal(size=80), "share": RNG.random(80)})
    assert ph.analyze(scores, **QUICK).family.m == 2


def test_deseq2s_tables_are_tempered_by_every_route():
    table = two_contrasts()[:200].set_index("Protein")
    table = table.rename(columns={"log2FC": "log2FoldChange", "SE": "lfcSE"}).assign(baseMean=50)
    assert "tempered" in ph.analyze(ph.joint({"a": table, "b": table})).family.method
    assert (
        ph.analyze(table, sets={"s": ["P1", "P2"]}, min_size=1).tables["sets"]["p_any"].isna().all()
    )


def cells(donors="sample_id", types="cell_type"):
    obs = pd.DataFrame({donors: np.repeat(list("pqrstu"), 60), types: list("BTN") * 120})
    obs = obs.assign(cond=np.repeat(["A", "B"], 180)).rename(index=str)
    means = RNG.lognormal(0, 0.3, (6, 300)).repeat(60, axis=0)
    means *= RNG.lognormal(0, 0.6, (6, 300))[np.arange(360) % 3 + 3 * (np.arange(360) >= 180)]
    return anndata.AnnData(RNG.poisson(3 * means).astype(np.float32), obs=obs)


@pytest.mark.parametrize(("donors", "types"), [("sample_id", "cluster_id"), ("lib", "ct")])
def test_cells_are_merged_by_their_donors(donors, types):
    study = cells(donors, types)
    with pytest.raises(ph.InputError, match="not independent") as refusal:
        ph.analyze(study, group="cond", pseudobulk=types, pair=types)
    assert refusal.value.remedy.items() >= {"pseudobulk": donors, "per": types}.items()
    assert (
        len(ph.analyze(study, group="cond", pseudobulk=donors, per=types).tables["contrasts"]) == 3
    )


def test_cells_without_a_column_of_donors():
    values = sparse.random_array((200, 100), density=0.3, rng=0).tocsr()
    test = ph.read_test(anndata.AnnData(values, {"cond": list("AB") * 100}), group="cond")
    assert any("look like single cells" in text for text in test.caveats)


def test_scanpys_results_speak_of_cells():
    table = two_contrasts()[:200].rename(columns={"pvalue": "pvals", "log2FC": "logfoldchanges"})
    found = ph.analyze(table)
    assert "each cell counts as a sample" in found.findings[0]
    assert "--pseudobulk" in found.findings[-1] and "Clusters" in found.findings[-1]


@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_a_one_sided_test_speaks_of_its_own_side(alternative):
    X = RNG.normal(size=(20, 200)) + IS_TREATED * np.repeat([4, -4, 0], [30, 10, 160])
    found = ph.analyze(
        X, samples=SHEET, group="g", alternative=alternative, sets={"s": range(40)}, **QUICK
    )
    own, other = ("lower", "higher") if alternative == "less" else ("higher", "lower")
    assert found.findings[0].startswith("With about 95%") and own in found.findings[0]
    assert not any(
        other in line or {"lower": " up", "higher": " down"}[own] in line for line in found.findings
    )


def test_the_mean_at_which_an_effect_is_taken_is_given():
    sheet = pd.DataFrame({"g": np.repeat(list("abc"), 6), "age": [*range(20, 32), *range(70, 76)]})
    options = {"formula": "~ g * age", "contrast": "b - a"}
    found = ph.analyze(RNG.normal(size=(18, 100)), samples=sheet, **options, **QUICK)
    assert "at mean age (25.5)" in " ".join(found.plan) and "mean of 25.5" in found.findings[0]


def test_the_methods_say_how_subjects_with_gaps_were_tested(tmp_path):
    sheet = SHEET.loc[SHEET.index.repeat(3)].reset_index(names="who").assign(t=list("xyz") * 20)
    X = np.where(RNG.random((60, 200)) < 0.2, np.nan, RNG.normal(size=(60, 200)))
    options = {"formula": "~ g + t", "contrast": "g", "block": "who"}
    found = ph.analyze(X, tmp_path / "out", samples=sheet, **options, **QUICK)
    whole = np.isfinite(X).reshape(20, 3, 200).all(axis=1).sum(axis=0)
    text = (tmp_path / "out/methods.txt").read_text()
    assert found.family.m == (whole >= 10).sum() and "half the samples was" not in text
    assert "subjects that have all its values" in text


@pytest.mark.parametrize(
    ("larger", "is_by_subject"), [(4, True), (6, True), (6, False), (4, False)]
)
def test_a_group_of_two_has_its_rate_in_the_headline(larger, is_by_subject):
    sheet = pd.DataFrame(
        {"arm": np.repeat(["a", "b"], [4, 2 * larger]), "t": ["x", "y"] * (2 + larger)}
    )
    sheet["who"] = sheet.index // 2
    X = RNG.normal(size=(len(sheet), 300))
    X[1:4:2, :40] += 25
    options = {"formula": "~ arm * t", "contrast": "arm:t", "block": "who"}
    if not is_by_subject:
        options = {"formula": "~ arm", "subset": {"t": "y"}}
    assert "Take care" in ph.analyze(X, samples=sheet, **options).findings[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("volumes.csv volumes_s.csv dx", "At least 10 are lower in patient than in control."),
        ("scanpy_donors.csv", "each cell counts as a sample"),
        ("msstats.csv", "tests in 2 contrasts"),
        ("nilearn_F_zmap/first_level.nii.gz", "peak at 3, -6, 0.\n"),
        ("nilearn_F_zmap/effect_of_interest.nii.gz", "peak at 3, -6, 0.\n"),
    ],
)
def test_the_cases_that_run(analyze, arguments, words):
    assert words in analyze("claims", arguments).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            "cells.h5ad --group cond --pseudobulk cell_type --pair cell_type",
            "--pseudobulk sample_id",
        ),
        ("kang_small.h5ad --group group_id", "--pseudobulk sample_id"),
        ("several_maps/zstat*.nii.gz", "--map-type z"),
    ],
)
def test_the_refused_cases(analyze, arguments, words):
    analyze("claims", arguments, fails=words)
