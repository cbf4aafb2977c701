"""Which name gets which result never depends on the order or the numbers of the rows."""

from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import posthoc as ph

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame({"arm": ["ctl"] * 3 + ["trt"] * 3, "tube": [12, 15, 11, 16, 13, 14]})
VALUES = RNG.normal(size=(6, 40)) + np.outer(SHEET["arm"] == "trt", np.linspace(-4, 4, 40))
NAMES = {
    "text": ([f"s{k}" for k in range(6)], [f"g{k}" for k in range(40)]),
    "numbers": (list(range(101, 107)), sorted(RNG.choice(np.arange(500, 9000), 40, replace=False))),
}
STEPS = {
    "shuffle": lambda frame, rng: frame.iloc[rng.permutation(len(frame))],
    "drop": lambda frame, rng: frame.drop(index=frame.index[rng.integers(len(frame))]),
    "renumber": lambda frame, rng: frame.reset_index(drop=True),
    "reset": lambda frame, rng: frame if "index" in frame else frame.reset_index(),
}
STEP_LISTS = st.lists(st.sampled_from(list(STEPS)), max_size=3)


def results(hits, rng=RNG):
    z = rng.normal(size=300) + 8 * np.isin(np.arange(300), hits)
    return pd.DataFrame({"logFC": z, "P.Value": 2 * stats.norm.sf(abs(z))})


def after(frame, steps, rng):
    for step in steps:
        frame = STEPS[step](frame, rng)
    return frame


def effects_by_name(found):
    table = found.tables["results"]
    return dict(zip(table["id"].astype(str), table["effect"].round(9), strict=True))


@settings(max_examples=40, deadline=None)
@given(
    st.sampled_from(["gene", "protein", "Unnamed: 0"]),
    st.booleans(),
    STEP_LISTS,
    st.booleans(),
    st.integers(0, 99),
)
def test_a_table_keeps_its_names(tmp_path_factory, heading, are_numbers, steps, is_file, seed):
    rng, table = np.random.default_rng(seed), results(range(30))
    if are_numbers and heading != "protein":
        table.insert(0, heading, np.sort(rng.choice(np.arange(1, 2900), 300, replace=False)))
    else:  # a heading that we do not know, after the numbers
        table.insert(0 if heading != "protein" else 2, heading, [f"P{k}" for k in range(300)])
    table = after(table, steps, rng)
    want = dict(zip(table[heading].astype(str), table["logFC"].round(9), strict=True))
    if is_file:
        table.to_csv(table := tmp_path_factory.mktemp("names") / "results.csv")
    assert effects_by_name(ph.analyze(table)) == want


@settings(max_examples=40, deadline=None)
@given(
    st.sampled_from(list(NAMES)),
    st.sampled_from(["index", "column", "file"]),
    st.sampled_from(["samples", "genes"]),
    STEP_LISTS.map(lambda steps: [step for step in steps if step != "drop"]),
    st.integers(0, 99),
)
def test_a_study_keeps_its_names(tmp_path_factory, names, form, rows, steps, seed):
    rng, (samples, genes) = np.random.default_rng(seed), NAMES[names]
    X = pd.DataFrame(VALUES, samples, genes).iloc[rng.permutation(6), rng.permutation(40)]
    X = X.rename_axis("sample") if rows == "samples" else X.T.rename_axis("gene")
    sheet = after(SHEET.assign(sample=samples), steps, rng)
    if form != "index":
        X = after(X.reset_index(), steps, rng)
    if form == "file":
        folder = tmp_path_factory.mktemp("names")
        X.to_csv(X := folder / "x.csv")
        sheet.to_csv(sheet := folder / "s.csv")
    effects = ph.read_test(X, samples=sheet, group="arm").effect
    want = VALUES[3:].mean(axis=0) - VALUES[:3].mean(axis=0)
    assert np.allclose(effects.rename(str)[list(map(str, genes))], want) and len(effects) == 40


def test_sorted_tables_overlap_only_by_their_names():
    def by_p(table):
        return table.sort_values("P.Value").reset_index(drop=True)

    tables = {"a": results(range(50)), "b": results(range(40, 90))}
    named = {n: by_p(t.assign(protein=[f"P{k}" for k in range(300)])) for n, t in tables.items()}
    assert 8 <= ph.analyze(named).tables["overlaps"]["min_both"][0] <= 10
    unnamed = {name: by_p(table) for name, table in tables.items()}
    assert ph.analyze(unnamed).tables["overlaps"].empty
    sorted_p = ph.simes(ph.joint({name: own["P.Value"] for name, own in unnamed.items()}))
    with pytest.raises(ph.InputError, match="only number their rows"):
        ph.overlap(sorted_p, "a", "b")
    as_given = ph.simes(ph.joint({name: own["P.Value"].to_numpy() for name, own in tables.items()}))
    assert 8 <= ph.overlap(as_given, "a", "b").bound(range(300)).min_true <= 10


def test_numbered_samples_meet_the_column_of_names_and_no_other():
    X, want = pd.DataFrame(VALUES), VALUES[3:].mean(axis=0) - VALUES[:3].mean(axis=0)
    backwards = pd.DataFrame({"sample": [5, 4, 3, 2, 1, 0], "arm": SHEET["arm"][::-1].to_numpy()})
    with pytest.warns(ph.PosthocWarning, match="numbers in another order"):
        assert np.allclose(ph.read_test(X, samples=backwards, group="arm").effect, want)
    for heading in ("run", "order"):
        in_order = SHEET.assign(**{heading: [5, 4, 3, 2, 1, 0]})
        assert np.allclose(ph.read_test(X, samples=in_order, group="arm").effect, want)


def test_a_column_that_matches_nothing_leaves_the_index_to_match():
    X, want = pd.DataFrame(VALUES), VALUES[3:].mean(axis=0) - VALUES[:3].mean(axis=0)
    named = SHEET.assign(name=list("pqrstu"))[::-1]
    off_by_one = SHEET.assign(id=[6, 5, 4, 3, 2, 1])
    for sheet in (named, off_by_one):
        assert np.allclose(
            ph.read_test(X, samples=sheet, group="arm", only_listed=True).effect, want
        )


@pytest.mark.parametrize("rows", ["samples", "genes"])
def test_names_that_differ_are_not_matched_by_position_in_silence(rows):
    X = pd.DataFrame(VALUES, NAMES["text"][0]).add_prefix("g")
    X, options = X if rows == "samples" else X.T, {"group": "arm"}
    alike = SHEET.assign(sample=[f"mouse_{k}" for k in range(6)])
    assert not ph.read_test(X, samples=alike, **options).caveats
    with pytest.raises(ph.InputError, match="another order"):
        ph.read_test(X, samples=alike[::-1].reset_index(drop=True), **options)
    with pytest.warns(ph.PosthocWarning, match="matched by position"):
        ph.read_test(X, samples=SHEET.assign(sample=list("pqrstu")), **options)


def test_subjects_with_small_numbers():
    want, X = VALUES[3:].mean(axis=0) - VALUES[:3].mean(axis=0), pd.DataFrame(VALUES, range(1, 7))
    sheet, X = SHEET.assign(mouse=range(1, 7))[::-1].reset_index(drop=True), X.add_prefix("g")
    for data in (X, X.T, X.rename_axis("mouse").reset_index()):
        assert np.allclose(ph.read_test(data, samples=sheet, group="arm").effect, want)
    with pytest.raises(ph.InputError, match="different orders"):
        ph.read_test(X, samples=sheet.assign(id=range(1, 7)), group="arm")


def test_a_counter_called_id_is_no_name():
    tables = {"a": results(range(50)), "b": results(range(50, 100))}
    tables = {
        n: t.assign(gene=[f"g{k}" for k in range(300)]).sort_values("P.Value")
        for n, t in tables.items()
    }
    tables = {
        name: table.reset_index(drop=True).assign(id=range(1, 301))
        for name, table in tables.items()
    }
    assert ph.analyze(tables).tables["overlaps"]["min_both"].tolist() == [0]
    assert (
        ph.analyze({n: t.drop(columns="gene") for n, t in tables.items()}).tables["overlaps"].empty
    )


def test_no_other_column_stands_in_by_chance(tmp_path):
    samples = NAMES["text"][0]
    pd.DataFrame(VALUES, range(1, 7)).T.add_prefix("g", axis=0).to_csv(tmp_path / "numbered.csv")
    pd.DataFrame(VALUES, samples).T.add_prefix("g", axis=0).to_csv(tmp_path / "named.csv")
    sheet = SHEET.assign(sample=["typo", *samples[1:]], order=range(6, 0, -1), twin=samples[::-1])
    sheet.to_csv(tmp_path / "s.csv", index=False)
    for matrix in ("numbered.csv", "named.csv"):
        with pytest.raises(ph.InputError, match="sample"):
            ph.read_test(tmp_path / matrix, samples=tmp_path / "s.csv", group="arm")


@pytest.mark.parametrize("heading", ["", "subject"])
def test_a_design_matrix_is_matched_by_its_numbers(tmp_path, heading):
    names, want = (
        range(101, 107) if heading else range(1, 7),
        VALUES[3:].mean(0) - VALUES[:3].mean(0),
    )
    pd.DataFrame(VALUES, names).T.add_prefix("g", axis=0).to_csv(tmp_path / "x.csv")
    design = pd.get_dummies(SHEET["arm"], dtype=int).set_axis(pd.Index(names, name=heading))
    design[::-1].to_csv(tmp_path / "d.csv")
    test = ph.read_test(tmp_path / "x.csv", samples=tmp_path / "d.csv", contrast="trt - ctl")
    assert np.allclose(test.effect, want)


def test_entrez_ids_stay_though_the_first_are_dense(tmp_path):
    ids = np.r_[1:4001, np.arange(1000) * 500 + 5000]
    table = pd.DataFrame({"pvalue": RNG.random(5000), "about": [f"kinase {k}" for k in ids]}, ids)
    table.to_csv(tmp_path / "t.csv")
    assert ph.read_results(tmp_path / "t.csv").index.tolist() == list(map(str, ids))


def test_the_one_column_that_matches_names_the_samples(run):
    samples = NAMES["text"][0]
    pd.DataFrame(VALUES, samples).T.add_prefix("g", axis=0).to_csv("x.csv")
    sheet = SHEET.assign(sample=SHEET["tube"], library=samples)
    sheet[::-1].to_csv("s.csv", index=False)
    said = run("analyze x.csv --samples s.csv --group arm -o out").stderr
    assert "column 'library' names the samples" in said
    sheet.assign(partner=samples[::-1]).to_csv("s.csv", index=False)
    run("analyze x.csv --samples s.csv --group arm -o out", fails="in different orders")


@pytest.mark.parametrize("with_age", [False, True])
@pytest.mark.parametrize("are_files", [False, True])
def test_an_outlier_has_one_name(tmp_path, with_age, are_files):
    values = RNG.normal(size=(12, 8, 8, 8))
    values[7] *= 9
    maps = [nibabel.Nifti1Image(own, np.eye(4)) for own in values]
    if are_files:
        for k, image in enumerate(maps):
            image.to_filename(tmp_path / f"con{chr(97 + k)}.nii")
        maps = sorted(Path(tmp_path).glob("*.nii"))
    age = pd.DataFrame({"age": RNG.normal(size=12)})
    options = {"samples": age, "formula": "~ age", "contrast": "Intercept"} if with_age else {}
    with pytest.warns(ph.PosthocWarning) as said:
        ph.read_test(maps, **options)
    name = "'conh.nii'" if are_files else "8"
    assert any(f"the sample {name} lies far" in str(own.message) for own in said)


@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_a_covariate_never_becomes_the_samples_names(tmp_path):
    rng = np.random.default_rng(0)
    ages = np.arange(12) + 31.25
    pd.DataFrame({"g": ["a", "b"] * 6, "age": ages}).to_csv(tmp_path / "s.csv", index=False)
    X = rng.normal(size=(12, 40))
    ph.analyze(X, tmp_path / "out", samples=tmp_path / "s.csv", formula="~ g + age", contrast="g")
    assert "31.25" not in (tmp_path / "out/samples.tsv").read_text("utf-8")
