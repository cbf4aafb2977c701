"""Contrasts as arithmetic, as vectors of weights, and as PALM's files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import posthoc as ph
from posthoc.stats import parse_weighted_sum

FOLDER = Path(__file__).parents[1] / "fixtures/limma"
STUDY = pd.read_csv(FOLDER / "values.csv", index_col=0)
LIMMA = pd.read_csv(FOLDER / "contrasts.csv", index_col=0)
SHEET, X = STUDY[["group", "age"]], STUDY.drop(columns=["group", "age"])
DESIGN = pd.get_dummies(SHEET["group"]).assign(age=SHEET["age"])
FIRST, SECOND, THIRD = LIMMA.columns
pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")


def check_as_limma(text, **options):
    test = ph.read_test(X, **({"samples": SHEET, "moderate": "constant"} | options))
    assert np.allclose([*test.effect[:10], *test.statistic[:10]], LIMMA[text], atol=1e-6)


@pytest.mark.parametrize("text", LIMMA.columns)
def test_effects_and_statistics_are_limmas(text):
    check_as_limma(text, formula="~ 0 + group + age", contrast=text)
    check_as_limma(text, formula="~ age + group", contrast=f"Name = {text}")
    check_as_limma(text, samples=DESIGN, contrast=text)
    check_as_limma(text, samples=DESIGN * 1, formula="~ 0 + A + B + C + D + age", contrast=text)


@pytest.mark.parametrize(
    ("formula", "contrast"),
    [
        ("~ 0 + group + age", "(groupA - groupB) - (groupC - groupD)"),
        ("~ 0 + group + age", [1, -1, -1, 1, 0]),
        ("~ 0 + group + age", "c(1, -1, -1, 1, 0)"),
        ("~ group + age", "0 -1 -1 1 0"),
        ("~ group + age", "groupD - groupB - groupC"),
        ("~ group + age", "group: `A` − B − (C − D)"),
    ],
    ids=str,
)
def test_other_spellings(formula, contrast):
    check_as_limma(FIRST, formula=formula, contrast=contrast)


def test_files_of_designs_and_contrasts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("contrast.csv").write_text("1,-1,-1,1,0\n-1,1,1,-1,0\n")
    (DESIGN * 1).to_csv("palm.csv", header=False, index=False)
    (DESIGN * 1).to_csv("quoted.csv", header=False, index=False, sep=";", quoting=1)
    check_as_limma(FIRST, samples="quoted.csv", contrast="EV1 - EV2 - EV3 + EV4")
    (DESIGN * 1).to_csv("headed.csv", index=False)
    (DESIGN * 1)[::-1].to_csv("named.csv")
    check_as_limma(FIRST, samples="palm.csv", contrast="EV1 - EV2 - EV3 + EV4")
    for design in ("palm.csv", "headed.csv", "named.csv"):
        check_as_limma(FIRST, samples=design, contrast="contrast.csv")
    check_as_limma(SECOND, samples="named.csv", contrast=SECOND)


def test_a_contrast_uses_the_samples_that_it_compares():
    options = {"formula": "~ group", "contrast": "A + B - 2*C", "n_permutations": 100}
    whole = ph.analyze(X, samples=SHEET, **options)
    alone = ph.analyze(X[:10], samples=SHEET[:10], **options)
    assert np.allclose(whole.family.pvalue, alone.family.pvalue)
    assert "(group A + B − 2 × C)" in whole.findings[0]


@pytest.mark.parametrize(
    ("contrast", "cause"),
    [
        ("A + B - C", "add up to 1"),
        ("A", "add up to 1"),
        ("A - A + B - B", "all 0"),
        ("A * B - C", "does not fit"),
        ("A - B + 1", "does not fit"),
        ("A / 0 - B", "does not fit"),
        ("A - __import__('os').getcwd()", "does not fit"),
        ("(" * 900 + "A - B" + ")" * 899, "does not fit"),
        ("1 -1", "has 2 weights, but the design has 5"),
        ("1 -1 0 0 1", "weighs group and age"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(contrast, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.read_test(X, samples=SHEET, formula="~ 0 + group + age", contrast=contrast)


def test_weights_by_position_need_an_order_that_all_programs_share():
    renamed = SHEET["group"].replace({"A": "WT", "B": "WT_drug", "C": "WT2"})
    for groups in (renamed, pd.Categorical(SHEET["group"], list("CABD"))):
        with pytest.raises(ph.InputError, match=r"ame the levels"):
            ph.read_test(
                X, samples=SHEET.assign(g=groups), formula="~ 0 + g", contrast=[-1, 1, 0, 0]
            )


def test_a_sheet_of_numbers_is_not_taken_for_a_design_matrix():
    with pytest.raises(ph.InputError, match="needs formula="):
        ph.read_test(X, samples=SHEET[["age"]].assign(visit=1), contrast="age")


def test_levels_that_are_subjects_are_not_averaged():
    sheet = SHEET.rename(columns={"group": "mouse"})
    with pytest.raises(ph.InputError, match="pseudoreplication"):
        ph.analyze(X, samples=sheet, formula="~ 0 + mouse", contrast="(A + B)/2 - (C + D)/2")


NAMES = st.lists(
    st.text("abv01_+-. (é", min_size=1, max_size=5), min_size=1, max_size=4, unique=True
)


@settings(max_examples=60, deadline=None)
@given(NAMES, st.lists(st.integers(1, 9), min_size=4, max_size=4))
def test_any_name_can_be_quoted(names, weights):
    text = " - ".join(f"{weight} * `{name}`" for weight, name in zip(weights, names, strict=False))
    signs = [1, -1, -1, -1]
    assert parse_weighted_sum(text, names) == {
        n: s * w for n, s, w in zip(names, signs, weights, strict=False)
    }
