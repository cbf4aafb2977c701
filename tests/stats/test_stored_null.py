"""Tests from p-values that the user has permuted, and samplers that repeat themselves."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import posthoc as ph
from posthoc.stats import _stored_rows
from tests.helpers import plain, strategies

STUDY = ph.simulate.two_groups(300, (10, 12), signal=0.4, effect=2.5, correlation=0.3, rng=0)
X = pd.DataFrame(STUDY.X).add_prefix("g")
WELCH = ph.two_sample(X, STUDY.groups)
ROWS = np.array([np.arange(22), *(np.random.default_rng(b).permutation(22) for b in range(199))])
P = WELCH.pvalue
DRAWS = np.array(
    [
        stats.ttest_ind(STUDY.X[first], STUDY.X[~first], equal_var=False).pvalue
        for first in STUDY.groups[ROWS[1:]] == 1
    ]
)
FRAME = pd.DataFrame(DRAWS, columns=P.index)
WANT = ph.calibrate(WELCH, permutations=ROWS)


def as_memory_map(values):
    np.save("draws.npy", values)
    return np.load("draws.npy", mmap_mode="r")


FORMS = {
    "array": lambda: DRAWS,
    "transposed": lambda: np.ascontiguousarray(DRAWS.T),
    "with the observed row": lambda: np.vstack([P, DRAWS]),
    "with the observed row, rounded": lambda: np.vstack([P.round(4), DRAWS]),
    "memory map": lambda: as_memory_map(DRAWS),
    "frame in another order": lambda: FRAME.iloc[:, ::-1],
    "transposed frame": lambda: FRAME.T.sort_index(),
    "frame without names": lambda: pd.DataFrame(DRAWS.T),
    "lists": DRAWS.tolist,
    "generator": lambda: (row for row in DRAWS),
    "generator of Series": lambda: (row.sort_values() for _, row in FRAME.iterrows()),
    "generator of tests": lambda: (ph.two_sample(X, STUDY.groups[row]) for row in ROWS),
}


@pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
@pytest.mark.parametrize("form", FORMS)
def test_stored_welch_pvalues_calibrate_as_the_test_does(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_stored_rows, "_BLOCK_CELLS", 1 << 12)
    monkeypatch.setattr(
        _stored_rows, "_MAX_BYTES_IN_MEMORY", 1 << (10 if form == "generator" else 28)
    )
    test, regions = ph.stored_null(P, FORMS[form]()), [P.index[::2], P.index[80:200]]
    family = ph.calibrate(test, n_permutations=20, n_jobs=2)
    assert family.lambda_ == pytest.approx(WANT.lambda_, rel=1e-9) and family.n_permutations == 200
    assert family.lambda_ > ph.calibrate(test, step_down=False).lambda_
    assert family.envelope().equals(WANT.envelope()) and family.seed is None
    want = ph.regional(WELCH, regions, zeta="calibrated", permutations=ROWS)
    assert ph.regional(test, regions, zeta="calibrated").lambda_ == pytest.approx(want.lambda_)


@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
@given(st.data(), st.integers(1, 6), st.booleans())
def test_lambda_equals_the_plain_computation_with_ties_and_failed_fits(data, m, step_down):
    value = st.one_of(strategies.pvalue, st.just(np.nan))
    rows = np.array(
        data.draw(st.lists(st.lists(value, min_size=m, max_size=m), min_size=9, max_size=12))
    )
    rows[0, 0], rows[1, 0] = data.draw(strategies.pvalue) / 2, 0.7
    family = ph.calibrate(ph.stored_null(rows[0], iter(rows[1:])), 0.25, step_down=step_down)
    want = plain.calibrated_lambda(np.nan_to_num(rows, nan=1), 0.25, step_down=step_down)
    assert family.lambda_ == pytest.approx(want, rel=1e-5, abs=1e-30) and family.m == m


def test_at_most_alpha_of_a_whole_group_has_a_discovery_though_it_was_stored_as_float32():
    noise = ph.simulate.noise(8, 40, rng=0)
    splits = [np.isin(np.arange(8), first) for first in itertools.combinations(range(8), 4)]
    p = np.array([ph.two_sample(noise, groups).pvalue for groups in splits])
    claims = 0
    for k in range(70):
        test = ph.stored_null(p[k], np.roll(p, -k, axis=0).astype(np.float32))
        claims += ph.calibrate(test, 0.1).bound(range(40)).min_true > 0
    assert claims == 6  # 7 are allowed, but each split ties with its mirror image


@pytest.mark.parametrize(
    "stored",
    [
        lambda p: p.astype(np.float32),
        np.vectorize(lambda p: float(f"{p:.4g}")),
        lambda p: p.round(4),
    ],
)
def test_rounded_draws_of_a_discrete_test_keep_their_ties(stored):
    noise = ph.simulate.noise(10, 200, rng=0)
    ranks = stats.rankdata(noise, axis=0)
    sums = np.array(
        [ranks[list(first)].sum(axis=0) for first in itertools.combinations(range(10), 5)]
    )
    p = stats.rankdata(-np.abs(sums - 27.5), "max", axis=0) / 252
    claims = [
        sum(
            ph.calibrate(ph.stored_null(p[k], np.delete(draws, k, axis=0)))
            .bound(range(200))
            .min_true
            > 0
            for k in range(0, 126)
        )
        for draws in (p, stored(p))
    ]
    assert claims[1] <= claims[0] <= 6


def test_named_rows_of_unnamed_hypotheses_follow_one_order():
    rows = (dict(row.sort_values()) if k else dict(row) for k, row in FRAME.iterrows())
    assert ph.calibrate(ph.stored_null(P.to_numpy(), rows)).lambda_ == pytest.approx(WANT.lambda_)


def test_a_mapping_of_stored_tests_keeps_their_draws():
    found = ph.analyze({name: ph.stored_null(P, DRAWS) for name in "ab"})
    assert "calibration" in found.family.method
    assert "if the permutations suit the design" in found.findings[0]


def with_gaps(rows, columns=slice(None)):
    values = DRAWS.copy()
    values[rows, columns] = np.nan
    return values


@pytest.mark.parametrize(
    ("draws", "cause"),
    [
        (stats.norm.isf(DRAWS), "p-values from 0 to 1"),
        (-np.log10(DRAWS), "p-values from 0 to 1"),
        (DRAWS[:, 1:], "each of the 300 hypotheses"),
        ([DRAWS[0], DRAWS[1, 1:]], "draw 2 must have"),
        (np.random.default_rng(0).random((300, 300)), "a row or a column"),
        (FRAME.add_prefix("x"), "match no hypothesis"),
        (FRAME.iloc[:, 1:], "lack the hypotheses 'g0'"),
        (FRAME.assign(more=0.5), "not only the hits"),
        (np.sort(DRAWS, axis=1), "each draw is sorted"),
        (np.vstack([P[::-1], DRAWS]), "in another order"),
        (with_gaps([4, 5]), "draws 5, 6"),
        (np.vstack([DRAWS, np.ones((9, 300))]), "empty or constant"),
        (iter([]), "empty"),
        ([P], "no permutation other"),
        ("draws.npy", "an iterable of rows"),
    ],
)
def test_what_cannot_be_permuted_pvalues_is_refused(draws, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.stored_null(P, draws)


TABLE = pd.DataFrame({"pvalue": P, "effect": WELCH.effect})
IS_LARGE = WELCH.effect.abs() > 0.3


def resampled_cases():
    for rows in np.random.default_rng(0).integers(22, size=(40, 22)):
        first = STUDY.groups[rows] == 1
        yield stats.ttest_ind(STUDY.X[rows][first], STUDY.X[rows][~first]).pvalue


@pytest.mark.parametrize(
    ("p", "draws", "cause"),
    [
        (P, np.tile(DRAWS[:25], (8, 1)), "only 25 of the 200 draws are distinct"),
        (P, np.tile(np.vstack([P, DRAWS]), (2, 1)), "only 200 of the 400"),
        (P, list(resampled_cases()), "still hold the effect"),
        (P, stats.false_discovery_control(DRAWS, axis=1), "adjusted for multiple testing"),
        (P, with_gaps(slice(None), slice(100, None)), "lack 67% of their p-values"),
        (P.sort_values(), DRAWS, "have been sorted"),
        (P.reset_index(drop=True).sample(frac=1, random_state=0), DRAWS, "have been sorted"),
        (P, np.vstack([P, np.tile(DRAWS[:5], (40, 1))]), "only 6 of the 201"),
        (P, with_gaps(slice(150, None), slice(10, None)), "49 draws lack 97%"),
        (P[P < 0.05].to_numpy(), DRAWS[:, P < 0.05], "chosen by their results"),
        (TABLE[IS_LARGE], DRAWS[:, IS_LARGE], "no effect is near 0"),
        (P.round(2).to_numpy(), DRAWS, "look rounded"),
    ],
)
def test_doubtful_draws_get_a_caveat(p, draws, cause):
    with pytest.warns(ph.PosthocWarning, match=cause):
        test = ph.stored_null(p, draws)
    assert any(cause in caveat for caveat in ph.calibrate(test).caveats)


def test_random_draws_from_a_small_group_are_no_fault():
    noise, rng = ph.simulate.noise(8, 40, rng=0), np.random.default_rng(0)

    def pvalues(groups):
        return stats.ttest_ind(noise[groups == 0], noise[groups == 1]).pvalue

    groups = np.arange(8) % 2
    draws = np.array([pvalues(rng.permutation(groups)) for _ in range(499)])
    assert not ph.stored_null(pvalues(groups), draws).caveats
    test = ph.known_null(pvalues(groups), lambda rng, size: rng.choice(draws, size))
    assert ph.calibrate(test, rng=0).n_permutations == 1000


@pytest.mark.parametrize(
    "sampler",
    [
        lambda rng, size: WIDE[:size],
        lambda rng, size: np.random.default_rng(0).random((size, 20_000)),
        lambda rng, size: rng.choice(WIDE[:20], size),
    ],
)
def test_a_sampler_that_repeats_itself_is_refused(sampler):
    with pytest.raises(ph.InputError, match=r"repeats itself.*stored_null"):
        ph.calibrate(ph.known_null(WIDE[-1], sampler), n_permutations=200, rng=0)


WIDE = np.random.default_rng(1).random((60, 20_000))
FILES = {
    "d.npy": lambda: np.save("d.npy", DRAWS.T),
    "bare.txt": lambda: np.savetxt("bare.txt", DRAWS),
    "names.csv": lambda: FRAME.iloc[:, ::-1].to_csv("names.csv", index=False),
    "numbered.csv": lambda: FRAME.to_csv("numbered.csv"),
    "genes.tsv.gz": lambda: FRAME.T.sort_index().to_csv("genes.tsv.gz", sep="\t"),
    "r.csv": lambda: pd.DataFrame(DRAWS, range(1, 200), [f"V{k}" for k in range(1, 301)]).to_csv(
        "r.csv"
    ),
    "no_header.csv": lambda: FRAME.T.iloc[::-1].to_csv("no_header.csv", header=False),
}


@pytest.mark.parametrize("name", FILES)
def test_analyze_calibrates_a_table_on_its_permuted_pvalues(name, run, quick):
    pd.DataFrame({"pvalue": P, "logFC": WELCH.effect}).rename_axis("gene").to_csv("table.csv")
    FILES[name]()
    said = run("analyze table.csv --template linear -o out --null-pvalues", name).stderr
    assert "Permutations: all 200" in said and "warning" not in said
    assert ph.load("out/family.posthoc").envelope().equals(WANT.envelope())
    assert f"--null-pvalues {name}" in Path("out/methods.txt").read_text()


@pytest.mark.filterwarnings("ignore:.*looks like a list of hits")
def test_analyze_takes_the_test_or_the_draws_and_never_trusts_their_pvalues_alone():
    regions = {"first": P.index[:100]}
    by_test = ph.analyze(ph.stored_null(P, DRAWS), regions=regions)
    assert by_test.findings == ph.analyze(P, null_pvalues=iter(DRAWS), regions=regions).findings
    assert "fixed region" in by_test.family.method and by_test.effects is None
    with pytest.warns(ph.PosthocWarning, match="only 10 permutations"):
        assert ph.analyze(P, null_pvalues=DRAWS[:9]).family.bound(P.index).min_true == 0
    for options in ({"n_permutations": 100}, {"n_tests": 400}):
        with pytest.raises(ph.InputError, match=next(iter(options))):
            ph.analyze(P, null_pvalues=DRAWS, **options)
    with pytest.raises(ph.InputError, match="does not apply to a matrix"):
        ph.analyze(X, samples=pd.DataFrame({"g": STUDY.groups}), group="g", null_pvalues=DRAWS)


def test_names_in_a_file_of_draws_match_in_either_unicode_form(tmp_path):
    rng = np.random.default_rng(0)
    p = pd.Series(np.r_[1e-9, rng.random(29)], [f"g\u00e8ne{k}" for k in range(30)])
    draws = pd.DataFrame(rng.random((30, 39)), [f"ge\u0300ne{k}" for k in range(30)])
    draws.add_prefix("draw").rename_axis("gene").to_csv(tmp_path / "null.csv")
    found = ph.analyze(p, null_pvalues=tmp_path / "null.csv")
    assert found.family.bound(["g\u00e8ne0"]).min_true == 1
