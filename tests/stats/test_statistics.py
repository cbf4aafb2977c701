"""Observed statistics against SciPy and statsmodels."""

import anndata
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse, stats

import posthoc as ph

RNG = np.random.default_rng(0)
X = RNG.standard_normal((14, 30)).round(1)
GROUPS = np.repeat(["b", "a"], [5, 9])
AGE = RNG.normal(50, 10, 14)
alternatives = pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])


def assert_matches(test, want):
    np.testing.assert_allclose(test.statistic, want.statistic, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(test.pvalue, want.pvalue, rtol=1e-9)


@alternatives
@pytest.mark.parametrize("name", ["welch", "student", "wilcoxon", stats.brunnermunzel])
def test_two_sample(name, alternative):
    if name == "wilcoxon":
        want = stats.mannwhitneyu(X[:5], X[5:], alternative=alternative, method="asymptotic")
    elif callable(name):
        want = name(X[:5], X[5:], alternative=alternative)
    else:
        want = stats.ttest_ind(X[:5], X[5:], equal_var=name == "student", alternative=alternative)
    test = ph.two_sample(X, GROUPS, statistic=name, alternative=alternative)
    assert_matches(test, want)
    np.testing.assert_allclose(test.effect, X[:5].mean(0) - X[5:].mean(0), atol=1e-12)
    np.testing.assert_allclose(ph.two_sample(X, GROUPS, reference="b").effect, -test.effect)


@alternatives
def test_one_sample_and_correlation(alternative):
    test = ph.one_sample(X, alternative=alternative)
    assert_matches(test, stats.ttest_1samp(X, 0, alternative=alternative))
    np.testing.assert_allclose(test.effect, X.mean(0), atol=1e-12)
    want = stats.pearsonr(X, AGE[:, None], alternative=alternative, axis=0)
    assert_matches(ph.correlation(X, AGE, alternative=alternative), want)


@pytest.mark.parametrize("contrast", [[0, 1, 0, 0], [0, 1, -2, 0], [[0, 1, 0, 0], [0, 0, 0, 1]]])
def test_linear_model(contrast):
    design = np.column_stack([np.ones(14), GROUPS == "b", AGE, np.arange(14) % 2])
    test = ph.linear_model(X, design, contrast)
    for j in range(5):
        fit = sm.OLS(X[:, j], design).fit()
        want = fit.t_test(contrast) if np.ndim(contrast) == 1 else fit.f_test(contrast)
        assert test.pvalue[j] == pytest.approx(float(want.pvalue), rel=1e-9)
        assert test.statistic[j] == pytest.approx(np.ravel(want.statistic)[0], rel=1e-9)
        assert test.effect is None or test.effect[j] == pytest.approx(want.effect[0])
    assert "asymptotic" in test.assumption


def test_linear_model_codes_text_and_adds_an_intercept():
    level = np.arange(14) % 3
    test = ph.linear_model(X, pd.DataFrame({"level": np.array(list("xyz"))[level]}), "level")
    assert_matches(test, stats.f_oneway(*(X[level == k] for k in range(3))))


@pytest.mark.parametrize(
    "make",
    [
        lambda X: ph.two_sample(X, GROUPS),
        lambda X: ph.two_sample(X, GROUPS, statistic="student"),
        lambda X: ph.linear_model(X, np.column_stack([GROUPS == "b", AGE]), [1, 0]),
    ],
)
@pytest.mark.parametrize("change", [lambda X: X + 1e7, lambda X: X * 1e200, lambda X: X * 1e-200])
@pytest.mark.filterwarnings("ignore:.*overflow encountered")
def test_offset_and_scale_change_nothing(make, change):
    np.testing.assert_allclose(make(change(X)).pvalue, make(X).pvalue, rtol=1e-6)
    found, want = (ph.calibrate(make(data), 0.2, rng=0).lambda_ for data in (change(X), X))
    assert found == pytest.approx(want, rel=1e-6)


def test_constant_groups_and_constant_hypotheses():
    data = X[:, :4].copy()
    data[:, 0], data[:5, 1], data[:, 2] = 0.1, 0.1, np.where(GROUPS == "b", 0.1, 0.7)
    test = ph.two_sample(data, GROUPS)
    assert np.isnan(test.pvalue[0]) and test.pvalue[2] == 0
    assert test.pvalue[1] == pytest.approx(stats.ttest_1samp(data[5:, 1], 0.1).pvalue)
    with pytest.warns(ph.PosthocWarning, match="1 of 4"):
        assert ph.calibrate(test, rng=0).bound([0, 2]) == ph.Bound(1, 0, 1, 0.0, 1.0)


def test_samples_are_matched_by_name_in_frames_and_anndata():
    frame = pd.DataFrame(X, [f"s{i}" for i in range(14)], [f"g{j}" for j in range(30)])
    groups = pd.Series(GROUPS, frame.index).sample(frac=1, random_state=0)
    cells = anndata.AnnData(sparse.csr_matrix(X), obs=frame[[]], var=frame.T[[]])
    for data in (frame, cells):
        p = ph.two_sample(data, groups).pvalue
        assert p.tolist() == ph.two_sample(X, GROUPS).pvalue.tolist() and p.index[3] == "g3"
    with pytest.raises(ph.InputError, match="lacks the samples 's3'"):
        ph.two_sample(frame, groups.drop("s3"))
    with pytest.raises(ph.InputError, match="transpose"):
        ph.two_sample(frame.T, groups)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ph.two_sample(X, ["a"] * 14), "two levels, but has 1"),
        (lambda: ph.two_sample(X, np.arange(14) % 3), "two levels, but has 3"),
        (lambda: ph.two_sample(X, [None, *GROUPS[1:]]), "groups is missing"),
        (lambda: ph.two_sample(X, np.arange(14) > 0), "too few"),
        (lambda: ph.two_sample(X.T, GROUPS), "transpose"),
        (lambda: ph.two_sample(X, GROUPS, reference="c"), "reference 'c'"),
        (lambda: ph.two_sample(np.where(X > 2, np.nan, X), GROUPS), "missing or infinite"),
        (lambda: ph.two_sample(pd.DataFrame(X, ["s"] * 14), GROUPS), "repeated sample names"),
        (lambda: ph.two_sample(X, GROUPS, statistic=lambda x, y: x[0] * 9), "p-value in"),
        (lambda: ph.two_sample(X, GROUPS, statistic=lambda x, y: 1, alternative="less"), "keyword"),
        (lambda: ph.correlation(X, np.ones(14)), "not constant"),
        (lambda: ph.linear_model(X, pd.DataFrame({"a": AGE, "b": 2 * AGE + 1}), "a"), "'b' is"),
        (
            lambda: ph.linear_model(X, pd.DataFrame({"a": [np.nan, *AGE[1:]]}), "a"),
            "'a' is missing",
        ),
        (lambda: ph.linear_model(X, pd.DataFrame({"a": AGE}), "sex"), "'sex'"),
        (lambda: ph.linear_model(X, np.column_stack([np.ones(14), AGE]), [1, 0]), "one_sample"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ph.InputError, match=cause):
        call()
