"""The checks on the leading rows, the good studies that no check may stop, and privacy."""

import base64
import gzip
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import posthoc as ph
from benchmarks._noise import prepared
from benchmarks.validity import alarms, causes
from posthoc.samples import Matrix
from tests.helpers.results import least

FSL = "--samples design.mat --contrast design.con"
TWO = pd.DataFrame({"group": np.repeat(["a", "b"], 12)})


def caveats_of(X, sheet=TWO, **options):
    with warnings.catch_warnings(action="ignore"):
        matrix = Matrix(np.asarray(X, float), kind=options.pop("values", None))
        return " ".join(prepared(matrix, sheet, group="group", **options).tested.caveats)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.usefixtures("quick")
class TestCases:
    @pytest.mark.parametrize(
        ("name", "said"),
        [
            ("batch20", "Caveat: batch goes with what is tested"),
            ("cage5", "Caveat: cage is nested in what is tested"),
            ("lfq_load", "share of missing values goes with"),
            ("lfq_min", "share of values at the floor goes with"),
            ("micro_depth", "sequencing depth goes with"),
        ],
    )
    def test_a_cause_that_moves_few_rows_is_named(self, analyze, name, said):
        assert said in analyze("checks", f"{name}.csv {name}_s.csv group").stdout

    @pytest.mark.parametrize(
        ("folder", "arguments", "bound", "said"),
        [
            ("", "micro_refused.csv micro_refused_s.csv group", "0 of the 88", "counts"),
            ("", "normcounts.csv normcounts_s.csv geno", "61 of the 1,273", "estimated counts"),
            ("", "spectro.tsv.gz --group R.Condition", "150 of the 800", "long table"),
            ("", "msstats.csv.gz --group GROUP", "150 of the 800", "long table"),
            ("fsgd_age", "maps.nii.gz study.fsgd Class", "0 of the 2,016", "~ Class + Age"),
            ("mirror", f"maps.nii.gz {FSL}", "98 of the 2,016", "same two-sided test"),
            ("order", f"sub-*.nii.gz {FSL}", "0 of the 2,016", "as the shell sorts them"),
            ("faint_patients", "maps.nii.gz s.tsv group", "125 of the 2,016", "mask: 2,016"),
        ],
    )
    def test_results(self, analyze, folder, arguments, bound, said):
        outcome = analyze(f"checks/{folder}", arguments)
        assert least(outcome) == bound
        assert said in outcome.stdout + outcome.stderr

    def test_sparse_tissues_run(self, analyze):
        given = "tissue_refused.csv --samples tissue_refused_s.csv --formula ~tissue*geno"
        outcome = analyze("checks", given, "--contrast", Path("geno: KO vs WT in tissue=liver"))
        assert least(outcome) == "0 of the 1,629"

    def test_what_went_untested_comes_before_the_size_of_the_study(self, analyze):
        said = analyze("checks/one_zero", "maps.nii.gz s.tsv group --mask mask.nii.gz").stdout
        assert said.index("Another 125 of") < said.index("map 4 of") < said.index("too small")

    def test_absent_counts_are_asked_about(self, analyze):
        analyze("checks", "tidy0.csv.gz --group cond", fails="no row for 143 pairs")
        assert "counts" in analyze("checks", "tidy0.csv.gz --group cond --values counts").stderr

    @pytest.mark.parametrize(("name", "cause"), [("d.fts", "F tests"), ("c.mtx", "FreeSurfer")])
    def test_other_files_of_contrasts_are_named(self, analyze, name, cause):
        Path(name).write_text("1 -1\n")
        analyze("checks/mirror", f"maps.nii.gz --samples design.mat --contrast {name}", fails=cause)


@pytest.mark.parametrize("share", [0.05, 0.2, 0.5])
def test_a_batch_is_found_whatever_share_of_the_rows_it_moves(rng, share):
    batch, X = np.repeat([0, 1, 0, 1], [10, 2, 2, 10]), rng.normal(size=(24, 2000))
    sheet = TWO.assign(plate=np.array(["p", "q"])[batch])
    assert "plate" not in caveats_of(X, sheet)
    X += batch[:, None] * rng.normal(0, 3.5, 2000) * (rng.random(2000) < share)
    assert "plate goes with what is tested" in caveats_of(X, sheet)


def test_a_true_effect_is_not_laid_to_a_column_that_leans_with_it(rng):
    X = rng.normal(size=(24, 2000))
    X[12:, :200] += 3 * rng.choice([-1, 1], 200)
    assert caveats_of(X, TWO.assign(plate=np.repeat(list("pqpq"), [10, 2, 2, 10]))) == ""


@pytest.mark.parametrize(("filler", "what"), [(np.nan, "missing values"), (10.0, "at the floor")])
def test_a_detection_limit_that_differs_between_the_groups(rng, filler, what):
    X = rng.normal(20, 1.5, 1000) + rng.normal(0, 0.5, (24, 1000))
    equal, unequal = (np.repeat(limits, 12)[:, None] for limits in ([18, 18], [17, 19]))
    assert "share of" not in caveats_of(np.where(equal > X, filler, X), values="log")
    assert f"{what} goes with" in caveats_of(np.where(unequal > X, filler, X), values="log")


def test_sparse_counts_of_unequal_depth(rng):
    counts, sheet, _ = causes.sparse_depth(0.5, rng)
    assert "sequencing depth" in caveats_of(counts, sheet)


def test_a_far_sample_is_named_with_what_dropping_it_costs(rng):
    X = rng.normal(size=(24, 500))
    assert "far from" not in caveats_of(X)
    X[6] *= 6
    said = caveats_of(X)
    assert "7" in said.split("lies far from all the others")[0]
    assert "dropping samples to improve a result voids the guarantee" in said


@pytest.mark.parametrize("seed", range(5))
def test_sparse_counts_are_not_taken_for_imputed(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.gamma(0.3, 20 * rng.lognormal(0, 1, 400), (24, 400)))
    assert "filled" not in caveats_of(counts)


def test_equal_noise_is_seldom_warned_of(rng):
    with warnings.catch_warnings(action="ignore"):
        assert sum(alarms.simulated(rng) for _ in range(10)) <= 1


def test_small_real_studies_are_seldom_warned_of_or_stopped(reference, rng):
    with warnings.catch_warnings(action="ignore"):
        assert sum(alarms.equal_noise((3, 9), rng) for _ in range(30)) <= 3
        assert sum(alarms.rich_sheet("yeast", 6, rng) for _ in range(30)) <= 1


def test_null_is_a_level_and_the_message_for_na_says_how_to_keep_it(run, quick, rng):
    names = [f"s{k}" for k in range(24)]
    pd.DataFrame(rng.normal(size=(60, 24)), columns=names).add_prefix("g", axis=0).to_csv("x.csv")
    for level, fails in (("null", None), ("NA", "spell it otherwise")):
        Path("s.csv").write_text(
            "sample,geno\n"
            + "".join(f"{n},{'wt' if k < 12 else level}\n" for k, n in enumerate(names))
        )
        outcome = run("analyze x.csv --samples s.csv --group geno -o out", fails=fails)
        assert fails or "geno=null: 12" in outcome.stderr


def test_olinks_controls_and_an_empty_column(run, quick, rng):
    names = [f"s{k}" for k in range(12)] + ["CONTROL"] * 2
    long = pd.DataFrame(
        [(name, f"OID{j}", "ab"[k % 2]) for k, name in enumerate(names) for j in range(30)],
        columns=["SampleID", "OlinkID", "arm"],
    )
    long.assign(Assay="", Note="", NPX=rng.normal(5, 1, len(long))).to_csv("x.csv", index=False)
    said = run("analyze x.csv --group arm -o out").stderr
    assert "'CONTROL' are left out" in said and "12 samples of 30" in said


def test_a_long_tables_row_of_totals_is_no_sample(file):
    path = file("sample,gene,count\na,x,1\na,y,2\nb,x,3\nb,y,4\nTotal,,10\n")
    with pytest.raises(ph.InputError, match="line 6: the row has no gene"):
        ph.read_matrix(path)


class TestFormulas:
    @pytest.fixture
    def study(self, rng):
        sheet = pd.DataFrame(rng.normal(size=(90, 7)), columns=[*"abcdef", "x"])
        return rng.normal(size=(90, 3)), sheet

    def p_of(self, X, sheet, formula, contrast):
        options = {"formula": formula, "contrast": contrast, "moderate": "none"}
        with warnings.catch_warnings(action="ignore"):
            return ph.read_test(X, samples=sheet, **options).pvalue[0]

    @pytest.mark.parametrize(
        "term", ["I(x + (x == '`') + 0 * len(x) + (x == '`'))", "I(x + I(9)**999999999)"]
    )
    def test_what_is_evaluated_is_what_was_checked(self, study, term):
        X, sheet = study
        sheet["') + 0 * len(x) + (x == '"] = 1.0
        with pytest.raises(ph.InputError):
            self.p_of(X, sheet, f"~ a + {term}", "a")

    @pytest.mark.parametrize(
        ("ours", "theirs"),
        [("~ a + I(x^2)", "y ~ a + I(x**2)"), ("~ (a+b+c+d+e+f)^6", "y ~ a*b*c*d*e*f")],
    )
    def test_a_caret_means_what_it_does_in_r(self, study, ours, theirs):
        X, sheet = study
        fit = smf.ols(theirs, sheet.assign(y=X[:, 0])).fit()
        tested = "a" if "I(" in ours else "a:b:c:d:e:f"
        assert self.p_of(X, sheet, ours, tested) == pytest.approx(fit.pvalues[tested])


def test_no_file_holds_a_private_column_or_a_blocks_label(run, rng):
    names, patients = [f"s{k}" for k in range(24)], np.arange(24) % 12
    sheet = TWO.assign(
        patient=[f"Secretname{k}" for k in patients],
        born=[f"19{40 + k}-07-23" for k in patients],
        record=[f"MRN99{k}77" for k in range(24)],
    )
    sheet.set_axis(names).to_csv("s.csv", index_label="sample")
    pd.DataFrame(rng.normal(size=(80, 24)), columns=names).add_prefix("g", axis=0).to_csv("x.csv")
    run("analyze x.csv --samples s.csv --formula ~group --block patient -o out")
    for path in Path("out").iterdir():
        content = readable(path)
        assert not [word for word in ("Secretname", "-07-23", "MRN99") if word in content], path
    assert '"patient"' in readable(Path("out/report.html"))
    methods = " ".join(Path("out/methods.txt").read_text().split())
    assert "A cause that the sheet does not record cannot be seen" in methods
    assert "None." not in methods


def readable(path):
    """The text of a file, with whatever it holds packed."""
    if path.suffix == ".html":
        packed = re.findall(r"H4sI[\w+/=]{40,}", page := path.read_text())  # gzip, in base64
        return page + "".join(
            gzip.decompress(base64.b64decode(own)).decode("latin-1") for own in packed
        )
    if path.suffix == ".posthoc":
        with zipfile.ZipFile(path) as archive:
            return "".join(archive.read(name).decode("latin-1") for name in archive.namelist())
    content = path.read_bytes()
    return (gzip.decompress(content) if path.suffix == ".gz" else content).decode("latin-1")


def test_a_sheet_may_come_through_a_pipe(run, quick, rng):
    pd.DataFrame(rng.normal(size=(60, 24))).add_prefix("s").add_prefix("g", axis=0).to_csv("x.csv")
    sheet = TWO.add_prefix("s", axis=0).to_csv(index_label="sample")
    assert "24 samples" in run("analyze x.csv --samples - --group group -o out", stdin=sheet).stderr


def test_a_family_is_not_said_to_have_been_checked(tmp_path):
    ph.analyze(ph.simes([1e-6, 0.5]), tmp_path / "out")
    assert "Nothing was checked again" in (tmp_path / "out/methods.txt").read_text("utf-8")


@pytest.mark.parametrize("tested", ["status", "patient_status", "inpatient"])
def test_a_covariate_is_checked_though_its_name_is_part_of_the_tested_one(rng, tested):
    sheet = pd.DataFrame({"patient": np.arange(12) // 2, tested: ["no", "yes"] * 6})
    X = rng.normal(size=(12, 50))
    with pytest.warns(ph.PosthocWarning, match="patient seems to number subjects"):
        ph.read_test(X, samples=sheet, formula=f"~ patient + {tested}", contrast=tested)


def test_a_covariate_is_checked_though_a_level_starts_with_its_name(rng):
    sheet = pd.DataFrame({"patient": np.arange(12) // 2, "g": ["normal", "patient_tumour"] * 6})
    design = {"formula": "~ patient + g", "contrast": "patient_tumour - normal"}
    with pytest.warns(ph.PosthocWarning, match="patient seems to number subjects"):
        ph.read_test(rng.normal(size=(12, 50)), samples=sheet, **design)
