"""Formulas and several contrasts by the user's own routes: the command, frames and AnnData."""

import shlex
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import posthoc as ph
from benchmarks.validity import designs

RNG = np.random.default_rng(0)
NAMES = [f"s{k}" for k in range(18)]
SHEET = pd.DataFrame({"dose": np.repeat(["none", "low", "high"], 6), "sex": list("FM" * 9)}, NAMES)
X = pd.DataFrame(RNG.normal(size=(18, 200)), NAMES, [f"g{j}" for j in range(200)])
X.iloc[6:, :30] += 4
X.iloc[12:, 20:50] -= 8
CONTRASTS = ["dose: low vs none", "dose: high vs none"]


@pytest.fixture
def files(run):
    X.T.to_csv("x.csv")
    SHEET.to_csv("s.csv", index_label="sample")
    Path("s.gmt").write_text("first\t\t" + "\t".join(X.columns[:40]) + "\n")


def table(path):
    return pd.read_csv(path, sep="\t")


def test_several_contrasts_fill_one_folder(files, run):
    options = {"formula": "~ sex * dose", "contrast": [*CONTRASTS, "sex:dose"], "sets": "s.gmt"}
    found = ph.analyze("x.csv", "out", samples="s.csv", n_permutations=500, **options)
    plan = "\n".join(found.plan)
    for words in ("dose low − none, averaged over sex", "sex=F, dose=high: 3", "with a trend"):
        assert words in plan
    contrasts, parts = table("out/contrasts.tsv"), ph.by_contrast(found.family)
    assert contrasts["min_true"].tolist() == [p.bound(X.columns).min_true for p in parts.values()]
    assert 25 <= contrasts["min_up"][0] <= 30 and np.isnan(contrasts["min_up"][2])
    for folder, part in zip(contrasts["folder"], parts.values(), strict=True):
        assert table(f"out/{folder}/sets.tsv")["min_true"][0] == part.bound(X.columns[:40]).min_true
        assert Path(f"out/{folder}/envelope.png").exists()
    assert Path("out/1_dose_low_vs_none/set_effects.tsv").exists()
    both = table("out/overlaps.tsv").iloc[0]
    assert 20 < both["min_both"] <= 30 and 15 < both["min_same_sign"] <= 20
    picked = run("bound out/family.posthoc --sets s.gmt --where", Path(f"contrast={CONTRASTS[0]}"))
    assert picked.stdout == run("bound out/1_dose_low_vs_none/family.posthoc --sets s.gmt").stdout
    run("bound out/family.posthoc --sets s.gmt", fails="--where contrast=NAME")


def test_the_repeating_command_and_a_saved_joint_family(files, run, quick):
    first = ph.analyze("x.csv", "out", samples="s.csv", formula="~ dose", contrast=CONTRASTS)
    lines = Path("out/methods.txt").read_text().split("\n")
    command = next(line for line in lines if line.startswith("posthoc analyze"))
    assert first.findings[0] in run(*map(Path, shlex.split(command)[1:])).stdout
    again = ph.analyze("out/family.posthoc", "again")
    assert again.tables["contrasts"]["min_true"].equals(first.tables["contrasts"]["min_true"])


def test_frames_and_anndata_give_what_files_give(files, quick):
    options = {"formula": "~ sex + dose", "contrast": CONTRASTS}
    want = ph.read_test("x.csv", samples="s.csv", **options).pvalue
    shuffled = SHEET.sample(frac=1, random_state=0)
    cells = anndata.AnnData(X * 0, obs=SHEET.astype("category"), layers={"kept": X.to_numpy()})
    for data, more in [
        (X, {"samples": shuffled}),
        (X.T, {"samples": shuffled}),
        (X, {"samples": "s.csv"}),
        ("x.csv", {"samples": shuffled}),
        (X, {"samples": shuffled.reset_index(), "sample_column": "index"}),
        (X, {"samples": shuffled.reset_index()}),
        (X.to_numpy(), {"samples": SHEET}),
        (cells, {"layer": "kept"}),
    ]:
        assert np.allclose(ph.read_test(data, **options, **more).pvalue, want)
    with pytest.raises(ph.InputError, match="missing from the sample sheet"):
        ph.read_test(X, samples=shuffled.reset_index().replace({"s0": "S0"}), **options)
    with pytest.raises(ph.InputError, match="s0"):
        ph.read_test(X, samples=SHEET[1:], **options)
    found = ph.analyze(X, "out", samples=SHEET, spreads="equal", **options)
    assert (
        np.allclose(found.family.pvalue, want)
        and "posthoc.analyze(data" in Path("out/methods.txt").read_text()
    )


def cell_study():
    rng, rows = np.random.default_rng(1), 8 * 60
    obs = pd.DataFrame({"donor": np.repeat([f"d{k}" for k in range(8)], 60)}, range(rows))
    obs["ill"], obs["type"] = np.repeat(["no", "yes"], 240), ["B", "T"] * 240
    obs.loc[:2, "type"] = "rare"
    rates = rng.lognormal(1, 0.15, (8, 150)).repeat(60, axis=0)
    rates[((obs["ill"] == "yes") & (obs["type"] == "T")).to_numpy(), :15] *= 4
    counts = sparse.csr_matrix(rng.poisson(rates).astype(np.float32))
    return anndata.AnnData(counts, obs=obs.set_axis(obs.index.astype(str)))


@pytest.mark.parametrize("design", [{"group": "ill"}, {"formula": "~ ill"}])
@pytest.mark.filterwarnings("ignore:.*look like raw counts")
def test_per_cell_type(run, quick, design):
    options = design | {"per": "type", "pseudobulk": "donor"}
    with pytest.raises(ph.InputError, match=r"where type is 'rare'.*skip_incomplete"):
        ph.analyze(cell_study(), "out", **options)
    found = ph.analyze(cell_study(), "out", skip_incomplete=True, **options)
    least = found.tables["contrasts"].set_index("contrast")["min_true"]
    assert least.index.tolist() == ["B", "T"] and least["B"] == 0 and least["T"] >= 14
    assert "balanced thresholds" in found.family.method and any("'rare'" in x for x in found.plan)
    with pytest.raises(ph.InputError, match="cannot be permuted together"):
        ph.analyze(cell_study(), "out", skip_incomplete=True, method="calibrate", **options)


def test_a_donor_with_several_merged_samples_is_a_subject(run, quick):
    cells = cell_study()[3:]
    options = {"formula": "~ ill * type", "contrast": ["ill", "ill:type"], "pseudobulk": "donor"}
    plan = "\n".join(ph.analyze(cells, "out", **options).plan)
    assert "between the 8 levels of donor" in plan and "within the levels of donor" in plan


def test_several_tables_and_a_long_one(run, quick):
    rng = np.random.default_rng(2)
    tables = {
        name: pd.DataFrame(
            {"pvalue": rng.random(300), "effect": 1.0}, pd.Index(range(300), name="id")
        )
        .rename(index="g{}".format)
        .sample(frac=1, random_state=k)
        for k, name in enumerate(["liver", "lung"])
    }
    for (name, own), start in zip(tables.items(), (0, 10), strict=True):
        own.loc[[f"g{j}" for j in range(start, start + 30)], "pvalue"] = 1e-9
        own.to_csv(f"{name}.csv")
    pd.concat(tables, names=["tissue"]).to_csv("long.csv")
    for given in ("liver.csv lung.csv", "long.csv --per tissue --id-column id"):
        said = run(f"analyze {given} -o out").stdout
        assert "at least 60 of the 600" in said and "20 changed in both 'liver' and 'lung'" in said
    assert ph.analyze(tables, "held").tables["overlaps"]["min_both"].tolist() == [20]
    run("analyze liver.csv liver.csv -o out", fails="given twice")
    run("analyze liver.csv lung.csv --zeta holm -o out", fails="one contrast at a time")


def test_airway_as_typed(reference, run, quick):
    folder = reference / "data/airway"
    design = "--formula", Path("~ cell + dex"), "--contrast", Path("dex: trt vs untrt")
    said = run(
        "analyze", folder / "counts.csv.gz", "--samples", folder / "samples.csv", *design, "-o o"
    )
    assert "at least 2,227 of the 15,926" in said.stdout and "capped" in said.stderr


def test_emotion_as_typed_with_fewer_draws(reference, run, quick):
    folder = reference / "data/emotion"
    files = folder / "contrasts.nii.gz", "--samples", folder / "participants.tsv"
    contrasts = "--contrast Intercept --contrast success -B 500 -o out"
    said = run("analyze", *files, "--formula", Path("~ success"), contrasts)
    assert "the mean, with success centred" in said.stderr
    family = ph.load("out/1_Intercept/family.posthoc")
    assert ph.neuro.clusters(family, 3.1).table["min_true"].iloc[0] > 50
    both = ph.overlap(ph.load("out/family.posthoc"), "Intercept", "success")
    assert both.m == family.m and len(ph.neuro.clusters(both, 3.1)) > 0


@pytest.mark.parametrize("name", ["group × time, 2 times", "within, 3 times", "the same, one real"])
def test_designs_hold_their_level_on_real_noise(reference, name):
    """A seeded part of `benchmarks.validity.designs`. A rate of 25% fails 19 times in 20."""
    assert designs.measure((name, "leukemia"), 40)["errors"] <= 5
