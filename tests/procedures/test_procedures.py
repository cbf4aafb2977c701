"""FWER and FDR procedures on plain p-values, and simultaneous intervals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import stats
from statsmodels.stats.multitest import multipletests

import posthoc as ph
from tests.helpers import plain
from tests.helpers.strategies import alphas, pvalues

STATSMODELS = {
    "bonferroni": "bonferroni", "sidak": "sidak", "holm": "holm", "holm-sidak": "holm-sidak",
    "hochberg": "simes-hochberg", "hommel": "hommel", "bh": "fdr_bh", "by": "fdr_by",
    "gbs": "fdr_gbs",
}  # fmt: skip
METHODS = [*STATSMODELS, "storey", "br"]


@pytest.mark.parametrize("method", STATSMODELS)
def test_agreement_with_statsmodels(method):
    for m, digits in [(1, 9), (2, 9), (40, 2), (500, 3), (500, 12)]:
        p = (np.random.default_rng(m).random(m) ** 4).round(digits).clip(0, 0.999)
        rejected, adjusted, *_ = multipletests(p, 0.0537, STATSMODELS[method])
        np.testing.assert_allclose(ph.adjust(p, method), adjusted, rtol=1e-9)
        assert ph.reject(p, method, 0.0537).rejected.tolist() == rejected.tolist()


@given(pvalues(40))
def test_agreement_with_scipy(p):
    for method in ("bh", "by"):
        want = np.atleast_1d(stats.false_discovery_control(p, method=method))
        np.testing.assert_allclose(ph.adjust(p, method), want, rtol=1e-12)


@given(pvalues(8), alphas)
def test_hommel_is_the_closure_of_simes(p, alpha):
    def simes(J):
        return min(len(J) * x / k for k, x in enumerate(sorted(p[i] for i in J), 1))

    sets = plain.subsets(range(len(p)))
    want = [max(simes(J) for J in sets if i in J) for i in range(len(p))]
    np.testing.assert_allclose(ph.adjust(p, "hommel"), want, rtol=1e-12)
    closed = [J for J, _ in plain.closure("simes", p, alpha)]
    assert ph.reject(p, "hommel", alpha).rejected.tolist() == [{i} in closed for i in range(len(p))]


@pytest.mark.parametrize("method", METHODS)
@given(pvalues(30), alphas)
def test_adjusted_pvalues_give_the_decisions(method, p, alpha):
    adjusted, rejected = ph.adjust(p, method), ph.reject(p, method, alpha).rejected
    clear = ~np.isclose(adjusted, alpha, rtol=1e-12, atol=0)
    assert ((adjusted <= alpha) == rejected)[clear].all()


@given(pvalues(30), alphas)
def test_steps_and_adaptive_procedures_equal_their_definitions(p, alpha):
    m, k = len(p), np.arange(1, len(p) + 1)
    critical = np.sort(p[::-1]).round(1)
    assert ph.step_up(p, critical).tolist() == plain.step(p, critical, up=True)
    assert ph.step_down(p, critical).tolist() == plain.step(p, critical, up=False)
    nulls = (sum(x > 0.5 for x in p) + 1) / 0.5
    for method, lambda_, critical in (
        ("storey", 0.5, np.minimum(alpha * k / nulls, 0.5)),
        ("br", 0.25, np.minimum(0.75 * alpha * k / (m - k + 1), 0.25)),
    ):
        result = ph.reject(p, method, alpha, lambda_=lambda_)
        assert result.rejected.tolist() == plain.step(p, critical, up=True)


def test_nothing_to_adjust():
    assert len(ph.adjust([], "bh")) == 0 and np.isnan(ph.adjust([np.nan], "holm")).all()


def test_options():
    p = [0.03, 0.001, 0.0, 0.3]
    assert ph.reject(p, "bh", weights=[6, 0, 0, 2]).rejected.tolist() == [True, False, True, False]
    assert ph.adjust(p, "bh", weights=[6, 0, 0, 2]) == pytest.approx([0.02, 1, 0, 0.4])
    result = ph.reject(p, "bonferroni", k=3)
    assert result.rejected.sum() == 3 and result.error_rate == "3-FWER"


@pytest.mark.parametrize("method", METHODS)
def test_labels_are_kept_and_a_missing_pvalue_spoils_nothing(method):
    p = pd.Series([0.02, np.nan, 0.001, 0.4], list("dcba"))
    with pytest.warns(ph.PosthocWarning, match="1 of 4"):
        adjusted, result = ph.adjust(p, method), ph.reject(p, method)
    assert adjusted.index.equals(p.index) and np.isnan(adjusted["c"]) and not result.rejected["c"]
    assert adjusted.dropna().equals(ph.adjust(p.dropna(), method))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ph.adjust([0.1], "fdr"), "method must be"),
        (lambda: ph.reject([0.1], "holm", k=2), "no option 'k'"),
        (lambda: ph.reject([0.1], "dbh-su"), "null distribution"),
        (lambda: ph.reject([0.1], "bh", weights=[-1]), "weights"),
        (lambda: ph.reject([0.1], "bh", weights=[1, 1]), "weights"),
        (lambda: ph.reject([0.1], "storey", lambda_=1), "lambda_"),
        (lambda: ph.step_up([0.1, 0.2], [0.2, 0.1]), "must not decrease"),
        (lambda: ph.simultaneous_intervals([0, 0], [[1, 2], [2, 1]]), "semi-definite"),
        (lambda: ph.simultaneous_intervals([0, 0], [[1]]), "d × d"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ph.InputError, match=cause):
        call()


@pytest.mark.parametrize("df", [None, 7])
def test_interval_critical_values(df):
    def critical(method, cov):
        return ph.simultaneous_intervals([1, 2, 3], cov, 0.1, method, df, rng=0).critical_value

    law = stats.norm if df is None else stats.t(df)
    scheffe = stats.chi2.isf(0.1, 3) if df is None else 3 * stats.f.isf(0.1, 3, df)
    assert critical("bonferroni", np.eye(3)) == pytest.approx(law.isf(0.1 / 6))
    assert critical("scheffe", np.eye(3)) == pytest.approx(np.sqrt(scheffe))
    assert critical("max-t", np.ones((3, 3))) == pytest.approx(law.isf(0.05), rel=0.01)
    assert critical("max-t", np.eye(3)) < critical("bonferroni", np.eye(3))


def test_max_t_intervals_cover():
    cov = np.array([[4, 1.6, 0], [1.6, 1, 0], [0, 0, 9]])
    result = ph.simultaneous_intervals(pd.Series(0.0, list("abc")), cov, 0.1, rng=0)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(3), cov, 100_000)
    covered = (draws >= result.lower.to_numpy()) & (draws <= result.upper[list("abc")].to_numpy())
    assert covered.all(axis=1).mean() == pytest.approx(0.9, abs=0.005)
