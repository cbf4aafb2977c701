"""Rows with missing values, each tested on the samples that have it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import posthoc as ph
from benchmarks._noise import prepared
from benchmarks.validity import routes
from posthoc.samples import Matrix
from posthoc.stats import null_distribution_of
from tests.helpers import plain
from tests.helpers.noisy_studies import columns, with_constant, with_gaps
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")


@given(
    seeds,
    st.sampled_from(["g", "three", "age"]),
    st.booleans(),
    st.sampled_from(["equal", "weighted"]),
    st.sampled_from(["none", "constant"]),
)
@settings(max_examples=25)
def test_p_values_bins_and_lambda_equal_a_plain_version(seed, tested, blocks, spreads, moderate):
    Y, sheet = with_gaps(seed)
    names = ["g" if tested == "age" else "age", *(["batch"] if blocks else [])]
    options = {"group": tested, "covariate": names[0], "block": "batch" if blocks else None}
    options["statistic"] = {"three": "anova", "age": "correlation"}.get(tested)
    test = prepared(Matrix(Y), sheet, spreads=spreads, moderate=moderate, **options).tested
    own, others, null = (
        columns(sheet, tested),
        with_constant(sheet, *names),
        null_distribution_of(test),
    )
    weights = plain.sample_weights(Y, others) if spreads == "weighted" else np.ones(len(Y))
    prior = null.make_screen.keywords["prior"]
    prior = (
        (prior.df, prior.added_sum_of_squares(np.nanmean(Y, axis=0)) / prior.df)
        if prior
        else (0, 0)
    )
    draws = null.group.identity_and_random_draws(np.random.default_rng(0), 25)
    null_p = plain.weighted_pvalues(Y, own, others, weights, draws, prior)
    assert np.allclose(test.pvalue, null_p[0], rtol=1e-7, atol=1e-12)
    screen = null.make_screen(draws)
    bins = screen.build_pvalue_bins(64)
    placed = screen.bin_null_pvalues(screen.prepare_hypothesis_batch(Y.T.copy()), slice(None))
    assert (bins.lowest[placed] <= null_p + 1e-9).all() and (
        null_p <= bins.highest[placed] + 1e-9
    ).all()
    want = plain.calibrated_lambda(null_p, 0.2, step_down=True)
    assert ph.calibrate(test, 0.2, permutations=draws).lambda_ == pytest.approx(want, rel=1e-6)


def test_the_prior_the_effects_and_their_errors():
    Y, sheet = with_gaps(0, m=200)
    test = prepared(Matrix(Y), sheet, group="g", spreads="equal", moderate="constant").tested
    own, others, ones = columns(sheet, "g"), with_constant(sheet), np.ones(len(Y))
    prior = plain.constant_prior(Y, np.hstack([own, others]), ones)
    identity = np.arange(len(Y))[None]
    assert np.allclose(
        test.pvalue, plain.weighted_pvalues(Y, own, others, ones, identity, prior)[0]
    )
    means = pd.DataFrame(Y).groupby(sheet["g"]).mean()
    assert np.allclose(test.effect, means.loc["b"] - means.loc["a"], equal_nan=True)
    assert test.pvalue[1] == 1 and np.isnan(test.effect[1])
    draws = null_distribution_of(test).group.identity_and_random_draws(np.random.default_rng(0), 20)
    errors = Y - own * np.nan_to_num(test.effect)
    null_p = plain.weighted_pvalues(errors, own, others, ones, draws, prior)
    effects = ph.effect_bounds(test, 0.2, method="calibrate", permutations=draws)
    assert effects.beyond().lambda_ == pytest.approx(plain.calibrated_lambda(null_p, 0.2), rel=1e-6)


@pytest.mark.parametrize("side", ["two-sided", "less"])
def test_pairs_and_a_mean_use_what_each_row_has(side):
    Y, sheet = with_gaps(3, (10, 10))
    sheet["pair"], Y = (np.arange(20) % 10).astype(str), Y[:, 2:]
    differences = Y[10:] - Y[:10]
    want = [ph.one_sample(d[~np.isnan(d), None], alternative=side).pvalue[0] for d in differences.T]
    paired = prepared(Matrix(Y), sheet, group="g", pair="pair", moderate="none", alternative=side)
    mean = prepared(Matrix(differences), sheet[:10], alternative=side)
    assert np.allclose(paired.tested.pvalue, want) and np.allclose(mean.tested.pvalue, want)
    lambdas = [ph.calibrate(own.tested, n_permutations=1024).lambda_ for own in (paired, mean)]
    assert lambdas[0] == pytest.approx(lambdas[1])


def test_analyze_tests_gaps_marks_one_sided_rows_and_can_skip_them(run, quick):
    Y, sheet = with_gaps(0, m=200)
    Y[2:, 7] = np.nan
    found = ph.analyze(Y, "out", samples=sheet, group="g")
    results = found.tables["results"].set_index("id")
    assert found.family.m == 199 and found.tables["bounds"]["min_true"][0] >= 2
    assert results["only_in"].loc[lambda own: own != ""].to_dict() == {"1": "b", "7": "a"}
    assert "2 features have values in only one group" in " ".join(found.findings)
    skipped = ph.analyze(Y, "out", samples=sheet, group="g", skip_missing=True)
    assert skipped.family.m == (~np.isnan(Y).any(axis=0)).sum()
    assert np.isfinite(ph.read_test(Y, samples=sheet, group="g").pvalue).sum() == 199
    with pytest.raises(ph.InputError, match="missing or infinite"):
        ph.read_test(Y, samples=sheet, group="g", statistic="welch")


def test_loadings_are_taken_out_where_no_protein_is_complete(run, quick):
    rng, groups = np.random.default_rng(0), np.arange(60) >= 30
    values = 2 ** (rng.normal(22, 2, 400) + rng.normal(0, 0.4, (60, 400)) + 0.5 * groups[:, None])
    values[rng.random(values.shape) < 0.2] = 0
    found = ph.analyze(values, "out", samples=pd.DataFrame({"g": groups}), group="g")
    assert found.family.m == 400 and abs(np.nanmean(found.family.effect)) < 0.02


def test_the_reference_case(reference, run, quick):
    folder = reference / "cases/omics"
    found = ph.analyze(folder / "gaps.csv", "out", samples=folder / "gaps_s.csv", group="group")
    assert 120 <= found.tables["bounds"]["min_true"][0] <= 135


@pytest.mark.parametrize("name", ["gaps at random", "gaps where low"])
def test_a_quick_part_of_the_study_on_real_noise(reference, name):
    assert routes.measure(("leukemia", "5+5", name), 30)["errors"] <= 5
