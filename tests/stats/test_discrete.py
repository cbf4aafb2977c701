"""Exact tests, and the procedures that use their null distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import posthoc as ph
from tests.helpers import plain

tables = st.lists(st.lists(st.integers(0, 9), min_size=4, max_size=4), min_size=1, max_size=7)
alternatives = st.sampled_from(["two-sided", "greater", "less"])
alphas = st.sampled_from([0.05, 0.1, 0.3])


@given(tables, alternatives)
def test_fisher_agrees_with_scipy(counts, alternative):
    counts = np.reshape([*counts, [30, 2000, 900, 600_000], [0, 0, 3, 4]], (-1, 2, 2))
    test = ph.fisher_exact(counts, alternative)
    want = [stats.fisher_exact(table, alternative).pvalue for table in counts]
    np.testing.assert_allclose(test.pvalue, want, rtol=1e-8)
    assert test.pvalue[-1] == 1
    assert all(p in test.null_distribution(i)[0] for i, p in enumerate(test.pvalue))


@given(tables, alternatives, st.sampled_from([0.5, 0.1, 1 / 3]))
def test_binomial_agrees_with_scipy(counts, alternative, chance):
    x = np.array([*(row[0] for row in counts), 50_400])
    n = x + np.array([*(row[1] + 1 for row in counts), int(50_000 / chance) - 50_400])
    want = [stats.binomtest(*pair, chance, alternative).pvalue for pair in zip(x, n, strict=True)]
    np.testing.assert_allclose(ph.binomial(x, n, chance, alternative).pvalue, want, rtol=1e-8)


def test_edges():
    assert ph.binomial(
        [0, 5000, 0], [0, 5000, 5000], alternative="greater"
    ).pvalue == pytest.approx([1, 0, 1])
    assert ph.fisher_exact([[2, 0, 0, 2], [1, 1, 1, 1]]).pvalue == pytest.approx([1 / 3, 1])
    assert ph.fisher_exact([[0, 0, 3, 4]], mid_p=True).pvalue.tolist() == [1]


def test_mid_p_carries_its_own_distribution():
    test = ph.binomial([3], 3, alternative="greater", mid_p=True)
    points, cdf = test.null_distribution(0)
    assert points * 16 == pytest.approx([1, 5, 11, 15]) and cdf * 8 == pytest.approx([1, 4, 7, 8])
    assert ph.binomial([3], 3, mid_p=True).pvalue == pytest.approx([1 / 8])
    with pytest.warns(ph.PosthocWarning, match="mid-p"):
        ph.simes(test)
    with pytest.raises(ph.InputError, match="mid-p"):
        ph.reject(test, "tarone")


def test_null_draws_follow_the_null_distribution():
    test = ph.fisher_exact([[3, 5, 6, 2], [1, 9, 4, 4]], mid_p=True)
    draws = test._null(np.random.default_rng(0), 50_000)
    for i in range(2):
        points, cdf = test.null_distribution(i)
        assert (draws[:, i, None] <= points).mean(axis=0) == pytest.approx(cdf, abs=0.01)


def test_own_distributions_merge_points_that_differ_by_rounding():
    test = ph.discrete_test([0.3, 0.1 + 0.2, np.nan], [[0.3, 1], [0.1 + 0.2, 1], []])
    assert test.pvalue[0] == test.pvalue[1]
    with pytest.warns(ph.PosthocWarning, match="1 of 3"):
        assert ph.reject(test, "heyse", 0.3).rejected.tolist() == [True, True, False]


@pytest.mark.parametrize("method", ["heyse", "dbh-su", "dbh-sd", "adbh-su", "adbh-sd", "dbr"])
@given(tables, alternatives, alphas, st.booleans())
def test_critical_values_equal_their_definitions(method, counts, alternative, alpha, mid_p):
    test = ph.fisher_exact(counts, alternative, mid_p=mid_p)
    laws, result = plain.Discrete(test), ph.reject(test, method, alpha)
    want = [laws.critical_value(method, k, alpha) for k in range(1, laws.m + 1)]
    assert result.critical_values.tolist() == want
    assert result.rejected.tolist() == plain.step(test.pvalue, want, not method.endswith("sd"))
    if not method.endswith("su"):
        adjusted = ph.adjust(test, method)
        assert ((adjusted <= alpha) == result.rejected)[~np.isclose(adjusted, alpha)].all()


@given(tables, alphas)
def test_tarone_equals_its_definition(counts, alpha):
    test = ph.fisher_exact(counts)
    smallest = [points[0] for points, _ in plain.Discrete(test).laws]

    def able(k):
        return sum(s <= alpha / k for s in smallest)

    refined = min(k for k in range(1, len(counts) + 1) if able(k) <= k)
    for method, k in (("tarone", max(able(1), 1)), ("tarone-refined", refined)):
        assert (
            ph.reject(test, method, alpha).rejected.tolist() == (test.pvalue <= alpha / k).tolist()
        )


@given(tables, alphas, st.booleans())
def test_rbh_is_the_largest_rescaling_within_the_bound(counts, alpha, mid_p):
    test = ph.fisher_exact(counts, mid_p=mid_p)
    laws, level = plain.Discrete(test), ph.reject(test, "rbh", alpha).critical_values[-1]

    def psi(x):
        bound = max(laws.odds(x * (k / laws.m), x).sum() / k for k in range(1, laws.m + 1))
        return bound if mid_p else min(x, bound)

    assert psi(level) <= alpha * (1 + 1e-12)
    assert level > 1 - 1e-9 or psi(level * (1 + 1e-9)) > alpha


@given(st.data(), tables, st.booleans())
def test_fdr_bound_equals_theorem_3_1(data, counts, up):
    test = ph.fisher_exact(counts)
    critical = sorted(
        data.draw(st.lists(st.floats(0, 1), min_size=len(counts), max_size=len(counts)))
    )
    found = ph.fdr_bound(test, critical, "step-up" if up else "step-down")
    assert found == pytest.approx(plain.Discrete(test).fdr_bound(critical, up))


@given(st.lists(st.tuples(st.integers(0, 14), st.integers(0, 3)), min_size=1, max_size=30), alphas)
def test_the_papers_lemmas(pairs, alpha):
    x, failures = np.transpose(pairs)
    test, share = ph.binomial(x, x + failures), alpha * np.arange(1, len(x) + 1) / len(x)

    def rejected(method, level=alpha, **options):
        return ph.reject(test, method, level, **options).rejected

    assert (rejected("heyse") >= rejected("bh")).all()  # 2.1
    same = ph.binomial(x, 17)
    assert (ph.reject(same, "heyse", alpha).rejected == ph.reject(same, "bh", alpha).rejected).all()
    assert (rejected("dbh-su") >= rejected("bh", alpha / (1 + alpha))).all()  # 2.3
    assert (rejected("dbh-sd") >= ph.step_down(test, share / (1 + share))).all()  # 2.4
    if last := ph.reject(test, "dbh-su", alpha).critical_values[-1]:
        assert (rejected("adbh-su") >= rejected("br", lambda_=last)).all()  # 2.6 (i)
    assert (rejected("adbh-sd") >= rejected("gbs")).all()  # 2.6 (ii)
    for method, direction in (("adbh-su", "step-up"), ("adbh-sd", "step-down"), ("dbr", "step-up")):
        critical = ph.reject(test, method, alpha).critical_values
        assert ph.fdr_bound(test, critical, direction) <= alpha * (1 + 1e-9)


def test_heyse_says_that_it_has_no_guarantee():
    result = ph.reject(ph.binomial([5], 5), "heyse")
    assert "no guarantee" in result.assumption and result.error_rate == "none"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ph.fisher_exact([[1, 2, -3, 4]]), "negative"),
        (lambda: ph.fisher_exact([[1, 2, 3.5, 4]]), "fractional"),
        (lambda: ph.fisher_exact([[1, 2], [3, 4]]), "m × 2 × 2"),
        (lambda: ph.binomial([6], [5]), "cannot exceed trials"),
        (lambda: ph.binomial([1], [5], p=2), "success probability"),
        (lambda: ph.discrete_test([0.2], [[0.1, 1]]), "not in its support"),
        (lambda: ph.discrete_test([0.1], [[0.1, 0.5]]), "end at 1"),
        (lambda: ph.adjust(ph.binomial([1], 5), "dbh-su"), "no adjusted"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ph.InputError, match=cause):
        call()
