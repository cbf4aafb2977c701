"""What is tested is what was asked for, and what the plan says, however it is spelled."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import posthoc as ph
from posthoc.io.text._table import TableReader
from tests.helpers.strategies import seeds

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame({"group": list("ABC" * 12), "sex": list("FM" * 18)})
SHEET["age"] = RNG.uniform(20, 70, 36).round()
X = pd.DataFrame(RNG.normal(size=(36, 120))).add_prefix("g")


def read(formula, contrast=None, sheet=SHEET, data=X, **options):
    options = {"formula": formula, "contrast": contrast, "moderate": "none"} | options
    return ph.read_test(data, samples=sheet, **options)


@given(
    seeds,
    st.lists(st.sampled_from(["age", "sex"]), unique=True),
    st.sampled_from([None, "batch"]),
    st.sampled_from(["none", "constant", "trend"]),
    st.sampled_from(["two-sided", "less"]),
    st.permutations(["x", "y"]),
)
@settings(max_examples=30)
@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_three_spellings_give_one_test(run, quick, seed, others, block, moderate, side, order):
    rng, (reference, level) = np.random.default_rng(seed), order
    groups = pd.Categorical(rng.permutation(list("xxxxxyyyyyyy")).tolist() * 2, order, ordered=True)
    sheet = SHEET[:24].assign(g=groups, batch=np.repeat(["p", "q"], 12))
    data = X[:24] + 5 * np.outer(groups == level, np.arange(120) < 10)
    common = {"samples": sheet, "block": block, "moderate": moderate, "alternative": side}
    spellings = (
        {"group": "g", "covariate": others, "statistic": "student"},
        {"formula": " + ".join(["~ g", *others]), "contrast": "g"},
    )
    want = ph.linear_model(
        data,
        sheet[["g", *others]],
        "g",
        blocks=block and sheet[block],
        moderate=None if moderate == "none" else moderate,
        alternative=side,
    )
    assert (want.effect[:10] > 2).all()
    for spelling in spellings:
        if "group" in spelling and block and moderate == "none" and not others:
            continue  # a plain two-sample test permutes within blocks, and does not fit them
        found = ph.analyze(
            data,
            "out",
            spreads="equal",
            accept_caveats=True,
            n_permutations=50,
            **common,
            **spelling,
        )
        assert np.allclose(found.family.pvalue, want.pvalue, rtol=1e-8, atol=0)
        assert np.allclose(found.family.effect, want.effect)
        assert f"{level} − {reference}" in next(line for line in found.plan if "Contrast" in line)


def test_a_condition_that_the_model_cannot_follow_is_refused_and_both_remedies_work():
    data = X + 3 * ((SHEET["group"] == "B") & (SHEET["sex"] == "M")).to_numpy()[:, None]
    with pytest.raises(ph.InputError, match="no term group:sex") as raised:
        read("~ group + sex", "group: B vs A in sex=F", data=data)
    crossed = read("~ group * sex", "group: B vs A in sex=F", data=data)
    alone = read("~ group", "group: B vs A", data=data, **raised.value.remedy)
    assert np.allclose(crossed.effect, alone.effect) and abs(alone.effect.mean()) < 0.3
    for formula, contrast in [
        ("~ group + age", "group in age=30"),
        ("~ group * sex + age", "group:sex in age=30"),
        ("~ group + sex * age", "group in sex=F"),
    ]:
        with pytest.raises(ph.InputError, match="has no term"):
            read(formula, contrast)


@pytest.mark.parametrize("curve", ["(age + I(age**2))", "bs(age, df=4)", "center(age)"])
def test_computed_terms_follow_a_condition(curve):
    fit = smf.ols(f"y ~ sex * {curve}", SHEET.assign(y=X["g0"])).fit()
    women, men = fit.predict(pd.DataFrame({"sex": ["F", "M"], "age": 30.0}))
    test = read(f"~ sex * {curve}", "sex in age=30")
    assert test.effect["g0"] == pytest.approx(men - women)


def mice(name, seed=1):
    sheet = pd.DataFrame({"g": np.repeat(list("AB"), 18), name: np.arange(36) // 3 % 6})
    rng = np.random.default_rng(seed)
    own = rng.normal(0, 2, (12, 120)).repeat(3, axis=0) + rng.normal(size=X.shape)
    return pd.DataFrame(own, columns=X.columns), sheet.astype(str)


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        *((f, name) for f in ("~ g + g:{}", "~ g / {}") for name in ("mouse", "k")),
        ("~ {} * g", "mouse"),
    ],
)
def test_subjects_in_the_formula_are_refused_and_the_remedy_works(run, quick, name, formula):
    data, sheet = mice(name)
    options = {"samples": sheet, "contrast": "g", "n_permutations": 200}
    with pytest.raises(ph.InputError, match=f'pseudoreplication.*block="g:{name}"') as raised:
        ph.analyze(data, "out", formula=formula.format(name), **options)
    remedy = {k: v for k, v in raised.value.remedy.items() if k != "accept_caveats"}
    found = [ph.analyze(mice(name, seed)[0], "out", **options, **remedy) for seed in range(12)]
    assert sum(each.tables["bounds"]["min_true"][0] > 0 for each in found) <= 2


@pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
def test_mice_numbered_within_groups_and_a_fixed_factor():
    data, sheet = mice("mouse")
    means = data.to_numpy().reshape(12, 3, -1).mean(axis=1)
    want = ph.two_sample(means, np.arange(12) >= 6, statistic="student").pvalue
    assert np.allclose(read("~ g", None, sheet, data, block="g:mouse").pvalue, want)
    real = X + 3 * np.outer((SHEET["group"] == "B") & (SHEET["sex"] == "M"), np.arange(120) < 20)
    assert not read("~ sex * group", "sex", data=real).caveats


def test_levels_that_are_numbers_keep_their_released_order(run, quick):
    sheet = pd.DataFrame({"dose": [2, 10] * 18}, [f"s{k}" for k in range(36)])
    X.set_axis(sheet.index).to_csv("x.csv"), sheet.to_csv("s.csv", index_label="sample")
    said = run("analyze x.csv --samples s.csv --group dose -B 50 -o out").stderr
    assert "2 − 10" in said and "--reference 2 turns them round" in said
    want = -ph.load("out/family.posthoc").effect.to_numpy()
    assert np.allclose(ph.read_test("x.csv", samples="s.csv", formula="~ C(dose)").effect, want)


@pytest.mark.parametrize("design", [{"group": "g"}, {"formula": "~ g"}])
def test_subsets_with_other_levels_are_refused(design):
    sheet = SHEET.assign(
        g=np.where(np.arange(36) < 18, "A", np.where(SHEET["sex"] == "F", "B", "C"))
    )
    with pytest.raises(ph.InputError, match="a different comparison in each"):
        ph.read_test(X, samples=sheet, per="sex", **design)


def test_a_long_table_is_read_once_and_named_by_its_next_column(run, quick, monkeypatch):
    rows = pd.MultiIndex.from_product([["liver", "lung", "skin"], X.columns], names=["t", "what"])
    pd.DataFrame({"p": np.tile(np.geomspace(1e-9, 1, 120), 3)}, rows).to_csv("long.csv")
    reads, read_columns = [], TableReader.read_columns
    monkeypatch.setattr(
        TableReader, "read_columns", lambda *a, **k: reads.append(1) or read_columns(*a, **k)
    )
    found = ph.analyze("long.csv", "out", per="t")
    assert len(reads) == 1 and found.tables["overlaps"]["size"].tolist() == [120] * 3
    assert ph.read_results("long.csv", where={"t": "lung"}).index.equals(X.columns)
    pd.DataFrame({"id": range(201), "name": "a", "p": 0.5}).to_csv("many.csv", index=False)
    run("analyze many.csv --per id -o out", fails="201 levels, and the limit is 200")


def test_a_number_has_no_groups():
    sheet = SHEET.assign(age=[20.0, 70, *[30, 40, 50] * 11, 40])
    family = ph.calibrate(read("~ sex + age", "age", sheet, moderate="trend"), rng=0)
    assert "two against many" not in ph.report.methods_paragraph(family)


@pytest.mark.parametrize("name", ["Q('my age')", "`my age`", "I(Q('my age') + 0)"])
def test_a_quoted_number_is_a_number(name, tmp_path):
    SHEET.rename(columns={"age": "my age"}).to_csv(tmp_path / "s.csv", index_label="sample")
    data = X.set_axis(X.index.astype(str))
    test = read(f"~ sex + {name}", name, tmp_path / "s.csv", data)
    assert np.allclose(test.pvalue, read("~ sex + age", "age").pvalue)


def test_contrasts_between_means_of_levels():
    means, test = X.groupby(SHEET["group"]).mean(), read("~ group", "group: B + C vs A")
    assert np.allclose(test.effect, means.loc[["B", "C"]].mean() - means.loc["A"])
    fit = smf.ols("y ~ group", SHEET.assign(y=X["g0"])).fit().t_test([0, 0.5, 0.5])
    assert test.pvalue["g0"] == pytest.approx(fit.pvalue.item())
    cells = SHEET.assign(group=SHEET["group"].map({"A": "DN", "B": "CD4+", "C": "CD8+"}))
    assert np.allclose(read("~ group", "group: CD4+ + CD8+ vs DN", cells).effect, test.effect)
    with pytest.raises(ph.InputError, match="does not fit"):
        read("~ group", "group: A + B vs A")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ open('made', 'w')", "may not use open"),
        ("~ I(__import__('os').getpid() + age)", "may not use __import__"),
        ("~ np.load('x')", "may not use np.load"),
        ("~ {age.to_csv('made')}", "may not use age.to_csv"),
        ("~ {[k for k in age]}", "may not use"),
        ("~ I(age + 9**9**9)", "may not use"),
        ("~ poly(age, 100000)", "up to 100"),
        ("~ " + " * ".join(f"v{k}" for k in range(19)), "more than 500 terms"),
        ("~ (" + " + ".join(f"v{k}" for k in range(19)) + ")**19", "more than 500 terms"),
        ("~ " + " * ".join(f"v{k}" for k in range(6)), "46,656|columns.*limit is 4,000"),
    ],
)
def test_formulas_are_held_to_a_list_and_a_size(run, formula, words):
    sheet = SHEET.assign(**{f"v{k}": RNG.permutation(list("abcdef" * 6)) for k in range(6)})
    with pytest.raises(ph.InputError, match=words):
        read(formula, "v0", sheet)
    assert not Path("made").exists()


def results(kind):
    z = np.r_[np.full(60, -8.0), RNG.normal(size=340)]
    table = pd.DataFrame({"pvalue": 2 * stats.norm.sf(abs(z)), "effect": 0.2 * z})
    noise = RNG.normal(0, 0.2, 400)
    return {
        "signed": table,
        "odds ratios": table.assign(effect=np.exp(table["effect"])),
        "odds ratios with z": table.assign(effect=np.exp(table["effect"]), se=0.2, t=z),
        "unsigned": table.assign(effect=table["effect"].abs()),
        "unsigned hits": table.assign(effect=table["effect"].abs())[:60],
        "one-sided": table.assign(pvalue=stats.norm.cdf(z)),
        "likelihood ratio": table.assign(effect=noise, se=0.2, t=z**2),
        "likelihood ratio, shrunken": table.assign(effect=noise, se=0.2),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        *("odds ratios", "odds ratios with z", "unsigned", "unsigned hits", "one-sided"),
        *("likelihood ratio", "likelihood ratio, shrunken"),
    ],
)
def test_no_sign_is_read_off_what_is_no_signed_effect(kind):
    assert ph.effect_bounds(results("signed")).beyond(0, "down").bound(range(60)).min_true == 60
    with pytest.raises(ph.InputError, match="no sign or size"):
        ph.effect_bounds(results(kind))


def test_dia_nn_proteins_are_named_by_their_group(file):
    text = (
        "Protein.Group\tProtein.Ids\tGenes\ta\tb\nP1\tP1;P9\tG\t1.5\t2.5\nP2\tP2;P8\tH\t3.5\t1.5\n"
    )
    assert ph.read_matrix(file(text), ["a", "b"]).columns.tolist() == ["P1", "P2"]


def test_citations_follow_the_method_and_not_the_names(run, quick):
    sheet = pd.DataFrame({"g": ["moderated", "TMM voxels"] * 18})
    for moderate in ("none", "trend"):
        ph.analyze(X, "out", samples=sheet, group="g", moderate=moderate, n_permutations=50)
        text = Path("out/methods.txt").read_text()
        assert ("Smyth" in text) == (moderate == "trend")
        assert "Robinson" not in text and "Rosenblatt" not in text


@pytest.mark.parametrize("name", ["lrt", "fisher", "unsigned", "expglm"])
def test_the_reference_tables_without_signs(reference, run, quick, name):
    assert ph.analyze(reference / f"cases/meaning/{name}.csv", "out").effects is None


def test_the_finding_on_a_mean_names_its_assumption(run, quick):
    found = ph.analyze(X + (np.arange(120) < 20), "out", n_permutations=200)
    assert found.findings[0].endswith("have a mean other than 0, assuming symmetric noise.")
    assert "assumes symmetric noise" in Path("out/methods.txt").read_text("utf-8")
