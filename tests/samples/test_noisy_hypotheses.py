"""The caveat on hypotheses that are much noisier in one group than in the other."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import posthoc as ph
from posthoc.samples._noisy_hypotheses import _TAIL_QUANTILE, _variance_ratio_tail_length
from tests.helpers.strategies import seeds

CAVEAT = "much noisier on one side"


def study(sizes, factor=4, seed=0, n_genes=2000):
    """Return Gaussian noise, with a tenth of the genes more spread in the first group."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(sum(sizes), n_genes))
    X[: sizes[0], rng.random(n_genes) < 0.1] *= factor
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], sizes), "age": rng.normal(size=sum(sizes))})
    return pd.DataFrame(X).add_prefix("gene"), sheet


@pytest.mark.parametrize("options", [{"group": "g"}, {"formula": "~ g"}])
def test_the_caveat_stands_beside_the_findings_and_in_the_saved_file(options, tmp_path):
    X, sheet = study((8, 12))
    with pytest.warns(ph.PosthocWarning, match=f'{CAVEAT}.*spreads="unequal"'):
        analysis = ph.analyze(X, samples=sheet, n_permutations=100, seed=0, **options)
    assert CAVEAT in str(analysis)
    ph.save(analysis.family, tmp_path / "x.posthoc")
    assert CAVEAT in ph.load(tmp_path / "x.posthoc").assumption


def test_the_remedy_ends_the_false_claim_and_keeps_real_effects(recwarn):
    X, sheet = study((5, 10), factor=6, seed=1)
    drawn = {"samples": sheet, "n_permutations": 200, "seed": 0}
    assert ph.analyze(X, formula="~ g", **drawn).family.bound(X.columns).min_true > 0
    assert any(CAVEAT in str(warning.message) for warning in recwarn)
    recwarn.clear()
    remedy = {"group": "g", "spreads": "unequal"}
    assert ph.analyze(X, **remedy, **drawn).family.bound(X.columns).min_true == 0
    X.iloc[:5, :100] += 12
    assert 50 <= ph.analyze(X, **remedy, **drawn).family.bound(X.columns).min_true <= 100
    assert not recwarn


def test_the_bootstrap_is_not_offered_where_it_cannot_run():
    X, sheet = study((8, 12))
    with pytest.warns(ph.PosthocWarning, match=f"{CAVEAT}.*No test here allows"):
        ph.read_test(X, samples=sheet, formula="~ age + g", contrast="g")


def test_the_subjects_of_one_arm_are_compared_with_those_of_the_other():
    X, sheet = study((12, 20))
    sheet = sheet.assign(subject=[f"s{i // 2}" for i in range(32)], time=["t0", "t1"] * 16)
    design = {"formula": "~ g * time", "contrast": "g:time", "block": "subject"}
    with pytest.warns(ph.PosthocWarning, match=CAVEAT):
        ph.read_test(X, samples=sheet, spreads="weighted", **design)


def test_a_slope_is_misled_by_noise_at_both_ends():
    X, sheet = study((12, 6))
    sheet["dose"] = np.repeat([0, 2, 1], 6)
    with pytest.warns(ph.PosthocWarning, match=CAVEAT):
        ph.read_test(X, samples=sheet, formula="~ dose", spreads="weighted")


@pytest.mark.parametrize(("sizes", "share_missing"), [((5, 12), 0.12), ((10, 200), 0)])
def test_gaps_and_many_samples_do_not_silence_the_check(sizes, share_missing):
    X, sheet = study(sizes, n_genes=6000)
    X = X.mask(np.random.default_rng(0).random(X.shape) < share_missing)
    with pytest.warns(ph.PosthocWarning, match=CAVEAT):
        ph.read_test(X, samples=sheet, formula="~ g", spreads="weighted")


@pytest.mark.parametrize(("sizes", "factor"), [((8, 12), 1), ((12, 8), 4), ((30, 30), 4)])
def test_noise_that_does_not_mislead_gets_no_caveat(sizes, factor, recwarn):
    X, sheet = study(sizes, factor)
    ph.two_sample(X, sheet["g"])
    assert not recwarn


def test_binary_data_get_no_false_alarm(recwarn):
    for seed in range(20):
        X = 1.0 * (np.random.default_rng(seed).random((16, 3000)) < 0.15)
        ph.two_sample(X, np.repeat(["a", "b"], [4, 12]))
    assert not any(CAVEAT in str(warning.message) for warning in recwarn)


def test_noise_in_genes_that_plainly_change_gets_no_caveat(recwarn):
    X, sheet = study((8, 12), factor=1)
    X.iloc[:8, :200] = 4 * X.iloc[:8, :200] + 20
    ph.two_sample(X, sheet["g"])
    assert not recwarn


@settings(max_examples=20)
@given(seeds, st.integers(2, 5), st.integers(1, 30))
def test_the_tail_length_equals_its_definition(seed, size, n_rows):
    residuals = np.random.default_rng(seed).normal(size=(n_rows, 10))
    sides = np.column_stack([np.arange(10) < size, np.arange(10) >= 10 - size])
    squares = residuals**2
    ratios = [squares[:, side].mean(axis=1) / squares[:, ~side].mean(axis=1) for side in sides.T]
    expected = max(np.quantile(ratio, _TAIL_QUANTILE) / np.median(ratio) for ratio in ratios)
    assert _variance_ratio_tail_length(residuals, sides) == pytest.approx(expected, rel=1e-4)


def test_a_model_with_few_samples_in_each_cell_gets_no_false_alarm(recwarn):
    sheet = pd.DataFrame({"g": np.repeat(["a", "b"], 6), "stage": list("xxyyzz") * 2})
    for seed in range(10):
        X = np.random.default_rng(seed).normal(size=(12, 3000))
        ph.read_test(X, samples=sheet, formula="~ g * stage", contrast="g: b vs a")
    assert not recwarn
