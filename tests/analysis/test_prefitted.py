"""Values that were fitted or chosen by the groups before they were given to us."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import posthoc as ph
from benchmarks.validity import prefitted
from benchmarks.validity.prefitted import regressed_out

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame({"group": np.repeat(list("abc"), 6), "batch": list("xxxxyyxxyyyyxxxyyy")})
SHEET["age"] = RNG.normal(size=18)
VALUES = RNG.normal(8, 1, (18, 600))
BATCH = np.where(SHEET[["batch"]] == "x", 1.0, -1.0)
TWO = {"samples": SHEET, "group": "group", "compare": "b", "reference": "a", "n_permutations": 100}


def test_a_removed_batch_is_named_even_in_a_part_of_the_samples():
    values = regressed_out(VALUES, SHEET["group"], BATCH).round(3)
    with pytest.raises(ph.InputError, match="batch was regressed out") as refusal:
        ph.analyze(values, **TWO)
    assert refusal.value.remedy["factor"] == "batch"
    mended, plain = (ph.analyze(own, factor="batch", **TWO).family for own in (values, VALUES))
    assert not mended.caveats and np.allclose(mended.pvalue, plain.pvalue, atol=0.01)


def test_several_columns_and_a_later_centring():
    values = regressed_out(VALUES, SHEET["group"], np.column_stack([BATCH, SHEET["age"]]))
    values -= np.median(values, axis=1, keepdims=True)
    values[3, ::5] = np.nan
    with pytest.raises(ph.InputError, match='factor="batch" and covariate="age"'):
        ph.analyze(values, **TWO)


def test_a_fit_still_shows_after_coarse_rounding_and_among_gaps():
    values = regressed_out(VALUES, SHEET["group"], BATCH)
    for own in (values.round(1), np.where(RNG.random(values.shape) < 0.1, np.nan, values)):
        with pytest.raises(ph.InputError, match="batch was regressed out"):
            ph.analyze(own, **TWO)


def test_hits_with_a_few_other_rows():
    change = np.abs(VALUES[:6].mean(axis=0) - VALUES[6:12].mean(axis=0))
    with pytest.warns(ph.PosthocWarning, match="chosen by their differences"):
        ph.analyze(VALUES[:, np.argsort(-change)[[*range(100), -1, -2, -3]]], **TWO)


def test_welchs_test_is_not_mended_by_uneven_blocks():
    values = regressed_out(VALUES[:12], SHEET["group"][:12], BATCH[:12])
    with pytest.raises(ph.InputError, match="lost 1 degree"):
        ph.analyze(values, samples=SHEET[:12], group="group", block="batch")


@pytest.mark.filterwarnings("ignore:.*equal the mean of their group")
def test_the_library_warns_of_a_sample_that_is_a_mean_of_others():
    values = np.vstack([VALUES[:11], VALUES[6:11].mean(axis=0)])
    with pytest.warns(ph.PosthocWarning, match="computed from others"):
        ph.two_sample(values, SHEET["group"][:12])


@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_harmless_fits_do_not_stop_a_run():
    sheet = pd.DataFrame({"group": np.repeat(list("ab"), 50), "batch": list("xy") * 50})
    values = RNG.normal(size=(100, 800))
    balanced = regressed_out(values, sheet["group"], np.resize([1.0, -1.0], (100, 1)))
    left, sizes, right = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    without_the_groups = (left * sizes)[:, 3:] @ right[3:]
    for own in (balanced, without_the_groups):
        found = ph.analyze(own, samples=sheet, group="group", n_permutations=100)
        assert found.findings[-1].startswith("Caveat: the samples have lost")


@pytest.mark.filterwarnings("ignore:.*(resemble|spreads differ)")
@pytest.mark.parametrize("rank", [3, 600])
def test_rows_that_repeat_each_other_are_no_fit(rank):
    values = RNG.normal(size=(12, rank)) @ RNG.normal(size=(rank, 600))
    assert not any("lost" in text for text in ph.two_sample(values, SHEET["group"][:12]).caveats)


def test_a_measured_covariate_may_lead_the_residuals():
    age = SHEET.assign(age=50 + 9 * SHEET["age"])
    values = VALUES + np.outer(SHEET["age"], RNG.normal(0, 2, 600))
    assert not ph.read_test(values, samples=age, formula="~ age + group", contrast="group").caveats


def test_a_table_cut_to_its_large_effects():
    effects, errors = RNG.normal(size=3000), RNG.uniform(0.3, 3, 3000)
    table = pd.DataFrame({"logFC": effects * errors, "P.Value": 2 * stats.norm.sf(abs(effects))})
    with pytest.warns(ph.PosthocWarning, match="large effects"):
        ph.analyze(table[table["logFC"].abs() > 1])
    signed_ratios = np.sign(table["logFC"]) * 2 ** table["logFC"].abs()
    assert not ph.analyze(table.assign(logFC=signed_ratios)).family.caveats


@pytest.mark.parametrize(
    "name", [name for name in [*prefitted.FAULTS, *prefitted.CLEAN] if "12" in name]
)
def test_on_real_noise(reference, name):
    found = prefitted.measure(name, 8)
    assert found["spoke"] >= 7 if name in prefitted.FAULTS else found["stopped"] == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("rbe.csv rbe_s.csv group", "--pair batch"),
        ("svaclean.csv svaclean_s.csv group", "surrogate variables"),
    ],
)
def test_the_refused_cases(analyze, arguments, words):
    analyze("claims", arguments, fails=words)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("rbe.csv rbe_s.csv group --pair batch", "None of the 2,000"),
        ("fc.csv fc_s.csv group", "Caveat: the rows may have been chosen"),
        ("pair_outlier.csv pair_outlier_s.csv agent --pair patient", "'GSM913892', 'GSM913896'"),
        (
            "ruvr.csv --samples ruvr_s.csv --formula ~W_1+W_2+group --contrast group",
            "Caveat: W_1 and W_2 follow the leading principal components",
        ),
    ],
)
def test_the_cases_that_run(analyze, arguments, words):
    assert words in analyze("claims", arguments, "-B 200").stdout
