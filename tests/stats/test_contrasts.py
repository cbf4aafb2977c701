"""Formulas, contrasts and joint families, against statsmodels and plain versions."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import posthoc as ph
from posthoc.stats import null_distribution_of
from tests.helpers import plain
from tests.helpers.strategies import pvalues

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {
        "sex": list("F" * 11 + "M" * 13),
        "group": list("AAAABBBBBBB" + "AAAAAAAABBBBB"),
        "dose": list("abc" * 8),
        "batch": list("xxyyzzxy" * 3),
        "age": RNG.normal(50, 10, 24),
    }
)
Y = RNG.normal(size=(24, 60)) + RNG.normal(size=(24, 1)) * 0.5
Y[:, :15] += 2.5 * (SHEET[["group"]] == "B").to_numpy() + 2.5 * (SHEET[["dose"]] == "b").to_numpy()
X = pd.DataFrame(Y, columns=[f"g{j}" for j in range(60)])
ONE = np.ones((24, 1))


def tested(formula, contrast=None, data=X, sheet=SHEET, **options):
    return ph.read_test(data, samples=sheet, formula=formula, contrast=contrast, **options)


tested.__test__ = False


def dummies(*names, sheet=SHEET):
    return pd.get_dummies(sheet[list(names)], drop_first=True).to_numpy(float)


CROSSED, B, BM = "sex * group + age", "group[T.B]", "sex[T.M]:group[T.B]"
MEAN_AGE = SHEET["age"].mean()


@pytest.mark.parametrize(
    ("formula", "contrast", "theirs", "weights"),
    [
        (CROSSED, "sex:group", CROSSED, {BM: 1}),
        (CROSSED, "group:sex", CROSSED, {BM: 1}),
        (CROSSED, "group: B vs A", CROSSED, {B: 1, BM: 0.5}),
        (CROSSED, "group", CROSSED, {B: 1, BM: 0.5}),
        (CROSSED, "group: A vs B in sex=M", CROSSED, {B: -1, BM: -1}),
        (CROSSED, "group: B vs A in sex=F", CROSSED, {B: 1}),
        (CROSSED, "age", CROSSED, {"age": 1}),
        ("0 + sex:group + age", "group: B vs A in sex=F", CROSSED, {B: 1}),
        ("batch + dose", "dose: c vs b", "batch + dose", {"dose[T.c]": 1, "dose[T.b]": -1}),
        ("group * age", "group", "group * age", {B: 1, f"{B}:age": MEAN_AGE}),
        ("group * age", "group in age=60", "group * age", {B: 1, f"{B}:age": 60}),
        ("group * age", "age", "group * age", {"age": 1, f"{B}:age": 0.5}),
        ("group + np.log(age)", "np.log(age)", "group + np.log(age)", {"np.log(age)": 1}),
        ("age + I(age**2)", "I(age**2)", "age + I(age**2)", {"I(age ** 2)": 1}),
        ("group + bs(age, df=4)", "group", "group + bs(age, df=4)", {B: 1}),
        ("age", "Intercept", "center(age)", {"Intercept": 1}),
        ("1", None, "1", {"Intercept": 1}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*spreads differ")
def test_t_contrasts_equal_statsmodels(formula, contrast, theirs, weights):
    test = tested(f"~ {formula}", contrast)
    for gene in ("g0", "g40"):
        fit = smf.ols(f"y ~ {theirs}", SHEET.assign(y=X[gene])).fit()
        want = fit.t_test([weights.get(name, 0) for name in fit.params.index])
        assert test.effect[gene] == pytest.approx(want.effect.item(), rel=1e-9)
        assert test.pvalue[gene] == pytest.approx(want.pvalue.item(), rel=1e-8)


def test_a_term_of_three_levels_is_an_f_test():
    test = tested("~ batch + dose", "dose")
    fit = smf.ols("y ~ batch + dose", SHEET.assign(y=X["g0"])).fit()
    assert test.pvalue["g0"] == pytest.approx(fit.f_test("dose[T.b] = 0, dose[T.c] = 0").pvalue)
    assert test.effect is None


def test_tables_of_genes_are_moderated_as_limma_does(leukemia):
    options = {"samples": leukemia.sheet, "formula": "~ group", "contrast": "group: BCR/ABL vs NEG"}
    design = pd.DataFrame({"ours": leukemia.sheet["group"] == "BCR/ABL"})
    trend = ph.linear_model(leukemia.X, design, "ours", moderate="trend")
    assert np.allclose(ph.read_test(leukemia.X, **options).pvalue, trend.pvalue, rtol=1e-9, atol=0)
    limma = ph.read_results(leukemia.folder / "limma_results.tsv").loc[leukemia.X.columns]
    ours = ph.read_test(leukemia.X.T, moderate="constant", **options)
    assert np.allclose(ours.pvalue, limma["pvalue"], rtol=1e-4, atol=0)
    assert np.allclose(ours.effect, limma["effect"], atol=1e-5)


def permutations(size, blocks=None, n=24):
    rows, blocks = np.tile(np.arange(n), (size, 1)), np.zeros(n) if blocks is None else blocks
    for own in (np.flatnonzero(blocks == block) for block in np.unique(blocks)):
        rows[1:, own] = np.random.default_rng(own[0]).permuted(rows[1:, own], axis=1)
    return rows


def signs(size, n=24):
    return np.vstack([np.ones(n, int), np.random.default_rng(1).choice([-1, 1], (size - 1, n))])


def check_lambda(test, null_p, draws):
    assert np.allclose(test.pvalue, null_p[0], rtol=1e-8)
    for step_down, template in itertools.product((False, True), ("linear", "balanced")):
        inverse = getattr(plain, f"{template}_inverse")
        want = plain.calibrated_lambda(null_p, 0.1, inverse, step_down=step_down)
        got = ph.calibrate(test, 0.1, permutations=draws, step_down=step_down, template=template)
        assert got.lambda_ == pytest.approx(want, rel=1e-7)


def test_lambda_equals_a_plain_version_alone_and_jointly():
    draws, age = permutations(200), SHEET[["age"]].to_numpy()
    parts = {
        "group": (dummies("group"), np.hstack([ONE, dummies("dose"), age])),
        "dose": (dummies("dose"), np.hstack([ONE, dummies("group"), age])),  # an F test
        "age": (age, np.hstack([ONE, dummies("group", "dose")])),
    }
    null_p = {name: plain.smith_pvalues(Y, *own, draws) for name, own in parts.items()}
    for names in (["group"], ["dose"], ["group", "dose", "age"], ["dose", "age"]):
        test = tested("~ group + dose + age", names)
        check_lambda(test, np.hstack([null_p[name] for name in names]), draws)


def test_lambda_with_many_covariates():
    draws, age = permutations(200), SHEET[["age"]].to_numpy()
    others = np.hstack([ONE, dummies("sex", "dose", "batch"), age])
    test = tested("~ group + sex + dose + batch + age", "group")
    check_lambda(test, plain.smith_pvalues(Y, dummies("group"), others, draws), draws)


def test_with_an_intercept_all_contrasts_get_the_same_signs():
    draws, age = signs(200), SHEET[["age"]].to_numpy() - MEAN_AGE
    null_p = [plain.smith_pvalues(Y, *own, draws) for own in ((ONE, age), (age, ONE))]
    check_lambda(tested("~ age", "Intercept"), null_p[0], draws)
    check_lambda(tested("~ age", ["Intercept", "age"]), np.hstack(null_p), draws)


def repeated(times):
    n = 24 // times
    sheet = pd.DataFrame({"id": np.repeat([f"s{k:02}" for k in range(n)], times)})
    sheet["group"], sheet["time"] = np.repeat(list("AB"), 12), [f"t{k}" for k in range(times)] * n
    return sheet, np.repeat(np.eye(n), times, axis=0)


@pytest.mark.parametrize("times", [2, 3])
def test_a_contrast_within_subjects_keeps_to_them(times):
    sheet, subjects = repeated(times)
    time = dummies("time", sheet=sheet)
    own = dummies("group", sheet=sheet) * time, np.hstack([subjects, time])
    test = tested("~ group * time", "group:time", sheet=sheet, block="id")
    draws = permutations(200, subjects.argmax(axis=1))
    check_lambda(test, plain.smith_pvalues(Y, *own, draws), draws)
    with pytest.raises(ph.InputError, match="between blocks"):
        ph.calibrate(test, permutations=permutations(20))
    if times == 3:  # by default, whole subjects are swapped
        flips = np.repeat(list(itertools.product((1, -1), repeat=8)), 3, axis=1)
        want = plain.calibrated_lambda(plain.smith_pvalues(Y, *own, flips), 0.1, step_down=True)
        assert ph.calibrate(test, 0.1).lambda_ == pytest.approx(want, rel=1e-7)


def test_a_contrast_between_subjects_is_on_their_means():
    sheet, _ = repeated(2)
    groups = np.repeat(list("AB"), 6)
    for text, rows in (("", (Y[::2] + Y[1::2]) / 2), (" in time=t1", Y[1::2])):
        test = tested("~ group * time", f"group: B vs A{text}", sheet=sheet, pair="id")
        want = ph.two_sample(rows, groups, statistic="student")
        assert np.allclose(test.pvalue, want.pvalue) and np.allclose(test.effect, want.effect)
        assert ph.calibrate(test).lambda_ == pytest.approx(ph.calibrate(want).lambda_)


@pytest.mark.filterwarnings("ignore:.*lies far from")
def test_a_lacking_visit_lets_no_effect_of_time_into_the_groups():
    sheet, _ = repeated(2)
    kept = np.delete(np.arange(24), [1, 3, 5])
    strong = X + 100 * (sheet[["time"]] == "t1").to_numpy()
    tests = [
        tested("~ group + time", "group", data.iloc[kept], sheet.iloc[kept], block="id")
        for data in (X, strong)
    ]
    assert np.allclose(tests[0].pvalue, tests[1].pvalue)


def test_contrasts_within_and_between_subjects_share_a_family():
    sheet, _ = repeated(2)
    test = tested("~ group + time", ["group", "time"], sheet=sheet, block="id")
    family = ph.calibrate(test, rng=0)
    alone = ph.calibrate(tested("~ group + time", "group", sheet=sheet, block="id"), rng=0)
    assert family.m == 120 and family.guarantee == "approximate"
    assert 0 < family.thresholds[0] < alone.thresholds[0]


ODD = pd.DataFrame(
    {
        "cell type: a": ["x vs y", "in vitro", "a:b, c=d"] * 8,
        "class": ["01", "1"] * 12,
        "dose.mg": [0, 0, 10, 10, 2, 2, 2, 0] * 3,
    }
)


@pytest.mark.parametrize(
    ("contrast", "column", "level", "reference"),
    [
        ("cell type: a: x vs y vs in vitro", "cell type: a", "x vs y", "in vitro"),
        ("`cell type: a`: 'a:b, c=d' vs x vs y", "cell type: a", "a:b, c=d", "x vs y"),
        ("class: 01 vs 1", "class", "01", "1"),
        ("dose.mg: 10 vs 2", "dose.mg", 10, 2),
    ],
)
def test_names_stay_text_whatever_they_hold(contrast, column, level, reference):
    means = X.groupby(ODD[column]).mean()
    test = tested(f"~ `{column}`", contrast, sheet=ODD)
    assert np.allclose(test.effect, means.loc[level] - means.loc[reference])


SAME = SHEET.assign(site=SHEET["group"].str.lower(), twice=2 * SHEET["age"], id=range(24))
NO_CELL = SHEET.assign(group=np.where(SHEET["sex"] == "F", "A", SHEET["group"]))


@pytest.mark.parametrize(
    ("formula", "contrast", "options", "words"),
    [
        ("~ sex + site + group", "group", {"sheet": SAME}, "group is confounded with site[.]"),
        ("~ sex + age + twice", "age", {"sheet": SAME}, "age is confounded with twice[.]"),
        ("~ sex * group", "group", {"sheet": NO_CELL}, "no sample has 'sex=F, group=B'"),
        ("~ C(id)", "id", {"sheet": SAME}, "no residual degrees"),
        ("~ group", "group", {"block": "group"}, "no residual degrees .* 2 levels of group"),
        ("~ sex + group", None, {}, "say which to test"),
        ("~ group", "group: B vs C", {}, "group has 'A', 'B'"),
        ("~ group", "group: B vs B", {}, "does not fit"),
        ("~ sex + group", "sex:group", {}, "does not fit"),
        ("~ group", "group in group=A", {}, "does not fit"),
        ("~ group", ["group", "group "], {}, "the same text twice"),
        ("~ weight", None, {}, "no such column"),
        ("~ group + (1 | batch)", "group", {}, "no random effects"),
        ("~", None, {}, "empty"),
        ("y ~ group", None, {}, "right-hand side"),
        ("~ 0 + age", None, {}, "no intercept"),
        ("~ np.log(age - 50)", None, {}, "not finite"),
        ("~ dose", None, {"alternative": "less"}, "F test"),
        ("~ dose", None, {"group": "dose"}, "cannot be used with"),
        ("~ dose", None, {"null_value": 1}, "only to the contrast Intercept"),
        (None, "dose", {"group": "dose"}, "needs formula"),
        ("~ sex + group", "group", {"subset": "sex=F"}, "the same in all 11 samples"),
    ],
)
def test_refusals(formula, contrast, options, words):
    with pytest.raises(ph.InputError, match=words):
        tested(formula, contrast, **options)


def test_what_is_not_confounded_is_estimated_all_the_same():
    want = tested("~ sex + group", "sex").pvalue
    assert np.allclose(tested("~ sex + site + group", "sex", sheet=SAME).pvalue, want)
    assert tested("~ sex * group", "group in sex=M", sheet=NO_CELL).pvalue.notna().all()


def test_subsets_take_a_closed_form():
    test = ph.read_test(X, samples=SHEET, group="group", per="sex")
    women = SHEET["sex"] == "F"
    assert np.allclose(test.pvalue["F"], ph.two_sample(X[women], SHEET["group"][women]).pvalue)
    with pytest.raises(ph.InputError, match="closed testing"):
        ph.calibrate(test)
    assert ph.closed_testing(test).m == 120


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data(), pvalues(6), st.sampled_from([ph.simes, ph.closed_testing]))
def test_parts_and_overlaps_follow_the_joint_family(data, first, method):
    first = np.asarray(first)
    second = np.array(data.draw(st.permutations(first.tolist())))
    chosen = np.array(data.draw(st.lists(st.booleans(), min_size=len(first), max_size=len(first))))
    family = method(ph.joint({"a": first, "b": second}), 0.3)
    assert ph.by_contrast(family)["b"].bound(chosen) == family.bound(np.r_[chosen & False, chosen])
    # Each member counts by the worse of its two pairs.
    worse = np.r_[chosen & (first >= second), chosen & (first < second)]
    assert ph.overlap(family, "a", "b").bound(chosen) == family.bound(worse)


def test_an_overlap_goes_by_name_and_by_direction():
    a = pd.DataFrame({"pvalue": 1e-9, "effect": [1.0, -1, 1, 1]}, list("wxyz"))
    b = pd.DataFrame({"pvalue": [1e-9, 1e-9, 1e-9, 0.9], "effect": [-1.0, -1, 1, 1]}, list("yxvz"))
    both = ph.joint({"a": a, "b": b})
    changed, same = (ph.overlap(m(both), "a", "b") for m in (ph.simes, ph.effect_bounds))
    assert changed.labels.tolist() == list("xyz") and changed.bound(list("xyz")).min_true == 2
    assert [same.bound([name]).min_true for name in "xyz"] == [1, 0, 0]
    with pytest.raises(ph.InputError, match="must be one of a, b"):
        ph.overlap(ph.simes(both), "a", "c")
    with pytest.raises(ph.InputError, match="'Total' has no p-value"):
        ph.joint({"a": a, "Total": [np.nan]})


@pytest.mark.filterwarnings("ignore:.*whole matrix is shifted")
def test_overlaps_hold_their_level_where_each_gene_changes_in_one_contrast():
    rng, errors = np.random.default_rng(0), np.zeros(2)
    sheet = pd.DataFrame({"g": np.repeat(list("oab"), 5)})
    for _ in range(150):
        data = rng.normal(size=(15, 80))
        data[5:10, :40] += 5
        data[10:, 40:] += 5
        test = tested("~ g", ["g: a vs o", "g: b vs o"], data, sheet)
        bounds = ph.calibrate(test, 0.1, n_permutations=100, rng=0), ph.effect_bounds(test, 0.1)
        found = (ph.overlap(own, "g: a vs o", "g: b vs o").bound(range(80)) for own in bounds)
        errors += [bound.min_true > 0 for bound in found]
    assert (errors <= 0.15 * 150).all()


def test_joint_bounds_are_saved_whole_and_their_parts_too(tmp_path):
    test = tested("~ group + dose", ["group", "dose"])
    family = ph.calibrate(test, rng=0)
    effects = ph.effect_bounds(test, method="calibrate", rng=0)
    for name, bounds in {"f": family, "e": effects, "p": ph.by_contrast(family)["group"]}.items():
        ph.save(bounds, tmp_path / name)
    sets = {"first": X.columns[:20]}
    want = ph.set_table(ph.by_contrast(family)["group"], sets)
    assert want["min_true"].item() > 5 and want["tdp_estimate"].item() >= want["min_tdp"].item()
    assert ph.set_table(ph.by_contrast(ph.load(tmp_path / "f"))["group"], sets).equals(want)
    assert ph.set_table(ph.load(tmp_path / "p"), sets).equals(want)
    signs = {
        n: e.beyond().bound(X.columns) for n, e in ph.by_contrast(ph.load(tmp_path / "e")).items()
    }
    assert signs["group"].min_true > 5 and signs["dose"].min_true == 0  # an F test has no sign


def test_p_any_of_one_contrast_allows_for_the_others():
    family = ph.closed_testing(ph.joint({"a": [0.02, 0.9], "b": [0.8, 0.7]}))
    assert ph.set_table(ph.by_contrast(family)["a"], [[0]])["p_any"].item() == pytest.approx(0.08)


@pytest.mark.parametrize("subjects", [4, 8])
def test_a_contrast_of_two_times_in_three_is_their_paired_test(subjects):
    sheet = repeated(3)[0][: 3 * subjects]
    data = X[: len(sheet)]
    test = tested("~ time", "time: t2 vs t0", data, sheet, pair="id")
    want = ph.one_sample(data[2::3].to_numpy() - data[::3].to_numpy())
    assert np.allclose(test.pvalue, want.pvalue) and np.allclose(test.effect, want.effect)
    assert ph.calibrate(test, 0.2).lambda_ == pytest.approx(ph.calibrate(want, 0.2).lambda_)


def test_a_slope_within_subjects_is_judged_by_their_own_slopes():
    sheet = repeated(4)[0].assign(day=[0, 1, 3, 7] * 6)
    slopes = [np.polyfit([0, 1, 3, 7], rows, 1)[0] for rows in Y.reshape(6, 4, -1)]
    test, want = tested("~ day", sheet=sheet, block="id"), ph.one_sample(slopes)
    assert np.allclose(test.pvalue, want.pvalue) and np.allclose(test.effect, want.effect)


@pytest.mark.parametrize("contrast", ["dose: c vs a", "age"])
def test_a_few_blocks_with_replicates_are_batches(contrast):
    want = tested("~ batch + dose + age", contrast).pvalue
    assert np.allclose(tested("~ dose + age", contrast, block="batch").pvalue, want)


def test_a_mistyped_level_is_warned_of():
    sheet = SHEET.assign(batch=["X", *SHEET["batch"][1:]])
    with pytest.warns(ph.PosthocWarning, match="in batch, the levels 'X', 'x' differ only"):
        tested("~ batch + group", "group", sheet=sheet)


@pytest.mark.filterwarnings("ignore:.*lambda is 0")
def test_a_firm_prior_keeps_lambda_exact():
    rng = np.random.default_rng(3)
    design = np.hstack([ONE, SHEET[["age"]].to_numpy(), dummies("group")])
    noise = rng.normal(size=(24, 200))
    fitted = design @ np.linalg.lstsq(design, noise)[0]
    data = fitted + (noise - fitted) / np.linalg.norm(noise - fitted, axis=0) * np.sqrt(21)
    data[:, :3] += 200 * dummies("group")  # all variances are equal, so the prior is as if known
    test, draws = tested("~ age + group", "group", data, moderate="constant"), permutations(200)
    null = null_distribution_of(test)
    screen = null.make_screen(draws.astype(np.int32))
    rows, columns = np.divmod(np.arange(200 * 200), 200)
    null_p = screen.exact_statistics_and_pvalues(
        screen.prepare_hypothesis_batch(data.T.copy()), rows, columns
    )[1].reshape(200, 200)
    bins = screen.build_pvalue_bins(256)
    placed = screen.bin_null_pvalues(screen.prepare_hypothesis_batch(data.T.copy()), slice(None))
    assert screen.df > 1e6 and screen.grid.dtype == np.float32 and not placed[:, :3].any()
    assert ((bins.lowest[placed] <= null_p) & (null_p <= bins.highest[placed])).all()
    want = plain.calibrated_lambda(null_p, 0.1, step_down=False)
    assert ph.calibrate(test, 0.1, permutations=draws, step_down=False).lambda_ == want
