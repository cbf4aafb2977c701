"""What else could explain a result is said, and following the remedy gives a right one."""

import re

import numpy as np
import pandas as pd
import pytest

import posthoc as ph
from benchmarks.validity import causes

pytestmark = pytest.mark.usefixtures("quick")
RNG = np.random.default_rng(0)
SHEET = pd.DataFrame({"group": np.repeat(["a", "b"], 12)})
NOISE = pd.DataFrame(RNG.normal(size=(24, 400))).add_prefix("g")


@pytest.fixture
def omics(reference, run):
    def omics(name, *flags, **options):
        folder = reference / "cases/omics"
        files = [folder / f"{name}.csv", "--samples", folder / f"{name}_s.csv"]
        design = [] if "--formula" in flags else ["--group group"]
        return run("analyze", *files, *design, *flags, "-B 500 -o out", **options)

    return omics


def certified(outcome):
    found = re.search(r"at least ([\d,]+) of the", outcome.stdout.splitlines()[0])
    return int(found[1].replace(",", "")) if found else 0


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("batch_left_out", (), "--covariate batch"),
        ("combat", (), "removed beforehand"),
        ("numeric_batch", ("--formula", "~batch+group", "--contrast group"), "--factor batch"),
        ("log_loading", (), "the whole matrix is shifted"),
        ("tpm_one_gene", (), "the whole matrix is shifted"),
        ("rna_quarter_up", (), "puts the normalisation in question"),
        ("micro_depth10", (), "sequencing depth"),
    ],
)
def test_another_cause_stands_beside_the_findings(omics, tmp_path, name, flags, said):
    assert said in omics(name, *flags).stdout
    assert said in " ".join((tmp_path / "out/methods.txt").read_text("utf-8").split())
    assert ph.load(tmp_path / "out/family.posthoc").caveats


@pytest.mark.parametrize("remedy", ["covariate", "factor"])
@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_the_remedy_for_a_batch_restores_the_level(reference, remedy):
    rng, errors = np.random.default_rng(0), 0
    for _ in range(40):
        X, sheet, _ = causes.batches(
            "a number" if remedy == "factor" else "left out", "leukemia", rng
        )
        test = ph.read_test(X, samples=sheet, group="group", **{remedy: "batch"})
        assert not any("batch" in text for text in test.caveats)
        errors += (
            ph.calibrate(test, rng=rng, n_permutations=100).bound(range(len(X.T))).min_true > 0
        )
    assert errors <= 6  # the 99.5% quantile at a rate of 5%


def test_centring_mends_a_shift(run):
    X = NOISE + 1.5 * (SHEET[["group"]] == "b").to_numpy()
    with pytest.warns(ph.PosthocWarning, match="whole matrix is shifted"):
        shifted = ph.analyze(X, "out", samples=SHEET, group="group", n_permutations=200)
    assert shifted.family.bound(X.columns).min_true > 100
    centred = X.sub(X.median(axis=1), axis=0)
    result = ph.analyze(centred, "out", samples=SHEET, group="group", n_permutations=200)
    assert result.family.bound(X.columns).min_true == 0 and not result.family.caveats


def test_a_subtype_is_no_other_cause_and_a_source_of_noise_is_only_advised(run):
    sheet = SHEET.assign(subtype=np.repeat(list("pqrs"), 6), sex=list("FM" * 12))
    X = NOISE + RNG.normal(size=(2, 400))[np.arange(24) % 2]
    X += 0.3 * RNG.normal(size=(4, 400))[np.arange(24) // 6]
    result = ph.analyze(X, "out", samples=sheet, group="group", n_permutations=200)
    assert not result.family.caveats
    assert any("sex explains much of the noise" in line for line in result.plan)


def test_values_that_were_filled_in_or_only_look_like_counts(omics):
    omics("impute_by_group", fails="Give the values with their gaps")
    assert "higher in group b" not in omics("meth_percent_whole").stdout
    assert "TMM" not in omics("meth_percent_whole", "--as-is").stderr
    outcome = omics("unlogged", "--beyond 1")
    assert "in the units of the values" in outcome.stdout and "take logarithms" in outcome.stderr


def test_an_infinite_fold_change_does_not_stop_the_run(reference, run):
    assert certified(run("analyze", reference / "cases/omics/cuffdiff_huge.diff", "-o out")) == 6


@pytest.mark.parametrize("pattern", ["effect_variance/*", "flat/*cope1.nii.gz"])
def test_variance_maps_are_not_subjects(reference, run, pattern):
    maps = sorted((reference / "cases/imaging").glob(pattern))
    run("analyze", *maps, "-o out", fails="16 of the maps look like variance maps")


def test_the_filter_is_named_when_it_empties_a_library():
    counts = np.zeros((8, 200), int)
    counts[:7, :3], counts[7, 50:] = 500, 1
    with pytest.raises(ph.InputError, match="filter"):
        ph.log_cpm(counts)


@pytest.mark.parametrize("name", causes.CASES)
def test_each_check_speaks_on_its_fault_and_seldom_otherwise(reference, name):
    assert causes.measure(name, 3 if "%" in name else 6)["holds"]
