"""A file, and the object that it holds, give the same analysis."""

import inspect
import pickle
import subprocess
import sys
import warnings
from dataclasses import fields
from pathlib import Path
from typing import get_type_hints

import anndata
import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import posthoc as ph
from posthoc.analysis import _keyword_types, _opening, _options
from posthoc.analysis.study import _statistics, _test
from posthoc.hypotheses import are_row_numbers
from posthoc.io import FileSource, ReadOptions, open_result_table

PROGRAMS = sorted((Path(__file__).parents[1] / "fixtures/programs").glob("*"))
RNG = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {
        "group": np.repeat(["a", "b"], 8),
        "age": RNG.normal(40, 9, 16),
        "donor": list("pqrstuvw") * 2,
    },
    [f"s{k}" for k in range(16)],
)
X = (
    pd.DataFrame(RNG.normal(size=(16, 200)), SHEET.index)
    .add_prefix("g")
    .rename_axis(columns="gene")
)
X.iloc[8:, :30] += 3 * np.resize([1, -1], 30)
NOISE = pd.Series(RNG.random(4000)).add_prefix("g")
QUICK = {"n_permutations": 200}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def without_row_numbers(table):
    """Rows without names are counted from 1 in a file, and from 0 in a DataFrame."""
    is_numbered = "id" in table and are_row_numbers(pd.Index(table["id"].astype(str)).rename(None))
    return table.drop(columns="id") if is_numbered else table


def outcome(data, source="", **options):
    """The refusal, or else the bounds, the effects and the caveats; without the source's name."""

    def plain(text):
        return text.replace(str(source or data if isinstance(data, Path) else "the DataFrame"), "")

    with warnings.catch_warnings(action="ignore"):
        try:
            found = ph.analyze(data, **options)
        except ph.InputError as error:
            return plain(str(error))
    tables = {
        name: without_row_numbers(table).round(8).to_csv() for name, table in found.tables.items()
    }
    return [plain(line) for line in found.findings], tables, list(map(plain, found.family.caveats))


def as_frame(path):
    """As a user would read it, from the header on."""
    layout = open_result_table(FileSource(path), ReadOptions(), None)._layout
    separator = {" ": r"\s+"}.get(layout.delimiter, layout.delimiter)
    with FileSource(path).open_decompressed_and_raw() as (file, _):
        return pd.read_csv(file, sep=separator, skiprows=layout.header_line - 1)


@pytest.mark.parametrize("accepts", [False, True])
@pytest.mark.parametrize(
    "path",
    [path for path in PROGRAMS if path.suffix != ".sh"],
    ids=lambda path: path.name,
)
def test_every_programs_table(path, accepts):
    assert outcome(as_frame(path), accept_caveats=accepts) == outcome(path, accept_caveats=accepts)


@pytest.mark.parametrize("name", ["pvalue", "P.Value"])
def test_hits_alone_are_refused_unless_the_number_of_tests_is_given(name):
    hits = NOISE[NOISE < 0.05].rename(name)
    for given in (hits, hits.to_frame(), {"a": hits.to_frame(), "b": NOISE}):
        with pytest.raises(ph.InputError, match="cut down"):
            ph.analyze(given)
    assert (
        ph.analyze(hits.to_frame(), n_tests=4000)
        .findings[0]
        .startswith("No discovery could be certified among the 4,000")
    )


@pytest.mark.parametrize("method", [ph.simes, ph.hommel, ph.closed_testing])
def test_the_methods_warn_of_hits_and_of_adjusted_values(method):
    NOISE.to_frame("pvalue").to_csv("p.csv")
    read, adjusted = ph.read_results("p.csv"), stats.false_discovery_control(NOISE**3)
    mild = pd.DataFrame({"pvalue": NOISE**3, "padj": adjusted}).query("pvalue < 0.7")
    for hits in (NOISE[NOISE < 0.05], read[read["pvalue"] < 0.05], mild):
        with pytest.warns(ph.PosthocWarning, match="cut down"):
            assert "cut down" in method(hits).caveats[0]
    with pytest.warns(ph.PosthocWarning, match="adjusted"):
        method(pd.Series(adjusted, name="adj.P.Val"))
    strong = ph.two_sample(X.iloc[:, :30], SHEET["group"])
    assert not method(NOISE).caveats and not method(strong.pvalue).caveats


def test_a_table_that_was_read_keeps_its_program_and_its_errors():
    path = next(path for path in PROGRAMS if "deseq2" in path.name.lower())
    assert outcome(ph.read_results(path)) == outcome(path)


def test_the_number_of_tests_mends_a_table_that_was_read_with_a_caveat():
    NOISE[NOISE < 0.05].to_frame("pvalue").to_csv("hits.csv")
    with pytest.warns(ph.PosthocWarning, match="cut down"):
        hits = ph.read_results("hits.csv")
    assert "cut down" in outcome(hits)
    assert outcome(hits, n_tests=4000) == outcome("hits.csv", n_tests=4000)
    assert outcome(NOISE.to_dict()) == outcome(NOISE)


def test_options_for_tables_and_the_users_own_labels():
    table = pd.DataFrame({"mine": NOISE.to_numpy() ** 9, "delta": RNG.normal(size=4000)})
    found = ph.analyze(table.set_axis(7 * table.index), p_column="mine", effect_column="delta")
    assert found.family.bound([7 * table["mine"].argmin()]).min_true == 1
    assert found.tables["results"]["effect"].notna().all()


def test_a_long_heading_of_p_values_makes_a_table():
    table = pd.DataFrame({"logFC.treated_vs_control": 1.0, "P.Value.treated_vs_control": NOISE})
    assert ph.analyze(table).family.m == ph.analyze(NOISE.to_numpy()).family.m == 4000


@pytest.mark.parametrize(
    ("sizes", "moderate", "method"),
    [
        ((2, 12), None, "calibrate"),
        ((3, 3), None, "closed-simes"),
        ((4, 4), "capped", "simes with"),
    ],
)
def test_the_method_for_a_small_test_of_ones_own(sizes, moderate, method):
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], sizes)})
    values = np.random.default_rng(0).normal(size=(len(sheet), 200))
    test = ph.read_test(values, samples=sheet, group="g", moderate=moderate)
    assert f"Method: {method}" in " ".join(ph.analyze(test, accept_caveats=True).plan)


def test_a_gene_called_pvalb_does_not_make_a_table():
    assert ph.analyze(X.rename(columns={"g0": "PVALB"}), **QUICK).family.m == 200


def test_scanpys_results():
    fields = {"names": list(X), "pvals": ph.two_sample(X, SHEET["group"]).pvalue.to_numpy()}
    stored = {n: np.rec.fromarrays([own, own], names=["T", "B"]) for n, own in fields.items()}
    for group in "TB":
        pd.DataFrame(fields).to_csv(f"{group}.csv", index=False)
    assert outcome(stored | {"params": {}}) == outcome(["T.csv", "B.csv"])
    assert outcome(anndata.AnnData(X, uns={"rank_genes_groups": stored})) == outcome(stored)


class TestMatrices:
    SETS = {"first": list(X.columns[:40]), "second": list(X.columns[100:150])}  # noqa: RUF012

    @pytest.fixture
    def expected(self):
        X.T.rename_axis("gene").to_csv("x.csv")
        SHEET.to_csv("s.csv", index_label="sample")
        Path("sets.gmt").write_text(
            "".join("\t".join([n, "", *own]) + "\n" for n, own in self.SETS.items())
        )
        return outcome("x.csv", samples="s.csv", group="group", sets="sets.gmt", **QUICK)

    def test_frames_and_anndata(self, expected):
        options = {"group": "group", "sets": self.SETS, **QUICK}
        long = X.rename_axis(index="sample", columns="gene").stack().rename("value").reset_index()
        for data in (X, X.T, pd.read_csv("x.csv"), long):
            assert outcome(data, samples=SHEET, **options) == expected
        assert outcome(anndata.AnnData(X, obs=SHEET), **options) == expected

    def test_sets_as_a_frame_and_an_id_map_as_a_mapping(self, expected):
        pairs = [(name, own.upper()) for name, members in self.SETS.items() for own in members]
        sets, names = pd.DataFrame(pairs, columns=["set", "gene"]), {n: n.upper() for n in X}
        found = outcome(X, samples=SHEET, group="group", sets=sets, id_map=names, **QUICK)
        assert found[0] == expected[0]

    def test_our_own_tests_and_families(self, expected):
        test = ph.two_sample(X, SHEET["group"])
        found = ph.analyze(test, sets=self.SETS, **QUICK)
        assert found.tables["sets"].round(8).to_csv() == expected[1]["sets"]
        ph.save(found.family, "f.posthoc")
        assert outcome(found.family) == outcome("f.posthoc")
        assert outcome(found.effects)[0][0].startswith("With about 95%")
        both = ph.analyze(ph.joint({"a": test, "b": test}), **QUICK)
        assert "calibrate-split" in " ".join(both.plan)

    def test_a_tests_caveat_stops_the_run(self):
        repeated = X.iloc[np.arange(16).repeat(4)].to_numpy() + RNG.normal(0, 0.1, (64, 200))
        with warnings.catch_warnings(action="ignore"):
            test = ph.two_sample(repeated, np.arange(64) < 32)
        assert "accept_caveats" in outcome(test)

    def test_rng_and_n_jobs(self):
        options = {"samples": SHEET, "group": "group", **QUICK}
        one, other = ph.analyze(X, rng=3, n_jobs=1, **options), ph.analyze(X, seed=3, **options)
        assert one.family.lambda_ == other.family.lambda_ != ph.analyze(X, **options).family.lambda_
        assert "give one of them" in outcome(X, rng=1, seed=2, **options)

    def test_keys_of_obs(self):
        cells = anndata.AnnData(X, obs=SHEET)
        for by_key, by_value in (
            (ph.two_sample(cells, "group"), ph.two_sample(X, SHEET["group"])),
            (ph.correlation(cells, "age"), ph.correlation(X, SHEET["age"])),
            (
                ph.linear_model(cells, ["group", "age"], "age"),
                ph.linear_model(X, SHEET[["group", "age"]], "age"),
            ),
        ):
            assert np.array_equal(by_key.pvalue, by_value.pvalue)
        assert np.allclose(ph.pseudobulk(cells, "donor"), X.groupby(SHEET["donor"]).sum())
        with pytest.raises(ph.InputError, match="one of group, age"):
            ph.two_sample(cells, "grop")

    def test_read_test_tests_rows_with_gaps(self):
        gappy = X.mask(RNG.random(X.shape) < 0.05)
        test = ph.read_test(gappy, samples=SHEET, group="group", moderate="none")
        assert np.allclose(
            test.pvalue, stats.ttest_ind(gappy[8:], gappy[:8], nan_policy="omit").pvalue
        )


class TestImages:
    @pytest.fixture
    def images(self):
        values = RNG.normal(size=(9, 9, 9, 16))
        values[2:6, 2:6, 2:6] += 2.5
        halves = np.ones((9, 9, 9), np.int16)
        halves[4:] = 2
        made = {
            "maps": values,
            "zmap": values.mean(axis=3) * 4,
            "mask": (np.indices((9, 9, 9))[0] < 8).astype(np.uint8),
            "atlas": halves,
        }
        for name, data in made.items():
            nibabel.Nifti1Image(data, np.eye(4)).to_filename(f"{name}.nii")
        return {name: nibabel.Nifti1Image(data, np.eye(4)) for name, data in made.items()}

    def test_subjects_maps(self, images):
        expected = outcome("maps.nii", mask="mask.nii", atlas="atlas.nii", **QUICK)
        assert "at least" in expected[0][0]
        for data in (images["maps"], nibabel.four_to_three(images["maps"])):
            assert outcome(data, mask=images["mask"], atlas=images["atlas"], **QUICK) == expected
        maps = ph.neuro.subject_maps(images["maps"], images["mask"])
        assert outcome(maps, atlas=ph.neuro.read_atlas(images["atlas"]), **QUICK) == expected
        assert repr(maps) == "<16 samples of 648 voxels>"

    def test_a_statistic_map(self, images):
        assert 'map_type="z"' in outcome(images["zmap"])
        expected = outcome("zmap.nii", map_type="z")
        assert outcome(images["zmap"], map_type="z") == expected
        assert outcome(ph.neuro.statistic_map(images["zmap"], kind="z")) == expected

    def test_nilearns_models(self, images):
        from nilearn.glm import first_level, second_level

        maps, design = nibabel.four_to_three(images["maps"]), SHEET[["age"]].assign(intercept=1)
        model = second_level.SecondLevelModel(mask_img=images["mask"], smoothing_fwhm=2)
        for unfit in (model, first_level.FirstLevelModel()):
            assert "effect maps" in outcome(unfit)
        model.fit(maps, design_matrix=design)
        found = ph.analyze(model, contrast="age", **QUICK).tables["results"].sort_values("id")
        effects = model.compute_contrast("age", output_type="effect_size").get_fdata()
        assert np.allclose(found["effect"], effects[:8].ravel(), atol=1e-6)

    @pytest.mark.draws
    def test_the_folder_is_the_same_later(self, images):
        options = {"mask": images["mask"], **QUICK}
        ph.analyze(images["maps"], "out", **options)
        at_once = {path.name: path.read_bytes() for path in Path("out").iterdir()}
        found = ph.analyze(images["maps"], **options)
        assert found.folder is None and "data:image/png" in found._repr_html_()
        found.write("out")
        later = {path.name: path.read_bytes() for path in Path("out").iterdir()}
        timed = {name for name in later if name.endswith(".pdf")} | {"checksums.txt"}
        assert {name for name in at_once | later if at_once[name] != later[name]} <= timed
        assert b"mask=mask" in later["methods.txt"]
        assert pickle.loads(pickle.dumps(found)).findings == found.findings


def test_without_an_output_nothing_is_written_or_drawn():
    script = """
import sys, nibabel, numpy as np, pandas as pd, posthoc as ph
X, sheet = np.random.default_rng(0).normal(size=(16, 216)), pd.DataFrame({"g": list("ab") * 8})
ph.analyze(X, samples=sheet, group="g", sets={"a": [1, 2]}, n_permutations=100)
ph.analyze(nibabel.Nifti1Image(X.T.reshape(6, 6, 6, 16), np.eye(4)), n_permutations=100)
sys.exit("matplotlib" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("keywords", "groups"),
    [
        (_keyword_types.AnalyzeKeywords, get_type_hints(_options.AnalysisOptions).values()),
        (_keyword_types.ReadTestKeywords, _test._GROUPS),
        (_keyword_types.FamilyKeywords, _opening._GROUPS),
    ],
)
def test_the_typed_keywords_are_the_options(keywords, groups):
    names = {field.name for group in groups for field in fields(group)}
    assert keywords.__optional_keys__ - {"rng", "n_jobs"} == names


def test_help_shows_short_types():
    for package in (ph, ph.neuro, ph.plot, ph.report):
        for function in filter(inspect.isfunction, (getattr(package, n) for n in package.__all__)):
            assert "numpy._typing" not in str(inspect.signature(function))


def test_a_statistic_added_by_the_recipe_is_never_replaced(monkeypatch):
    calls = []

    def mine(X, groups, **options):
        calls.append(options)
        return ph.two_sample(X, groups, statistic="wilcoxon", **options)

    monkeypatch.setitem(_statistics.STATISTICS, "mine", _statistics.StatisticSpec(mine))
    noisy = X.mul(np.repeat([1, 3], 8), axis=0)
    small = [0, 1, 2, 3, 8, 9, 10, 11]
    options = {"group": "group", "statistic": "mine", "accept_caveats": True, **QUICK}
    for data, more in (
        (X, {}),
        (X.iloc[small], {"only_listed": True}),
        (noisy, {}),
        (X, {"block": "donor"}),
    ):
        calls.clear()
        assert not isinstance(outcome(data, samples=SHEET.loc[data.index], **options, **more), str)
        assert len(calls) == 1
    for more in ({"covariate": "age"}, {"moderate": "trend"}, {"spreads": "weighted"}):
        assert "cannot be used with mine" in outcome(X, samples=SHEET, **options, **more)
    assert "missing" in outcome(X.mask(X > 3), samples=SHEET, **options)
