"""The tiled engine against the plain B x m computation, and the tie rules."""

import itertools
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import posthoc as ph
from posthoc.calibration import _explicit_draws, _nulls, _pivots
from tests.helpers import plain
from tests.helpers.designs import ALTERNATIVES, DESIGNS, study
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")


@pytest.mark.parametrize("design", DESIGNS)
@given(
    seeds,
    st.sampled_from([(6, 3), (7, 2), (12, 6), (25, 3), (25, 15)]),
    st.sampled_from([1, 2, 30, 700, 2500]),
    st.sampled_from(ALTERNATIVES),
    st.booleans(),
)
def test_lambda_equals_the_plain_computation(design, seed, sizes, m, alternative, ties):
    rng = np.random.default_rng(seed)
    test, rows, null_p = study(design, rng, sizes[0], m, sizes[1], alternative, ties)
    delta = min(2, m - 1)

    def shifted(p, k, m):
        return np.where(k > delta, p * (m - delta) / np.maximum(k - delta, 1), np.inf)

    for template, inverse, k_max in (
        ("linear", plain.linear_inverse, None),
        ("linear", plain.linear_inverse, 300),
        ("balanced", plain.balanced_inverse, None),
        ("beta", plain.beta_inverse, 10),
        ("beta", plain.beta_inverse, 400),
        (ph.ShiftedTemplate(delta), shifted, None),
    ):
        alpha, step_down = float(rng.choice([0.05, 0.1, 0.5])), bool(rng.integers(2))
        with pytest.MonkeyPatch.context() as patch:  # as large studies go, half of the time
            patch.setattr(_pivots, "MIN_VALUES_FOR_GUESS", rng.choice([0, 10**9]))
            found = ph.calibrate(
                test, alpha, template=template, k_max=k_max, permutations=rows, step_down=step_down
            )
        want = plain.calibrated_lambda(null_p, alpha, inverse, k_max, step_down)
        assert found.lambda_ == pytest.approx(want, rel=1e-7, abs=1e-280)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("n", "n1"), [(6, 3), (40, 2), (40, 25), (3000, 1000)])
def test_every_pvalue_lies_within_its_screened_bin(design, alternative, n, n1):
    m = 400 if n < 100 else 20
    test, rows, null_p = study(design, np.random.default_rng(n), n, m, n1, alternative, n == 6)
    screen = test._null.make_screen(test._null.group.check_user_draws(rows))
    bins = screen.build_pvalue_bins(1024)
    tile = screen.prepare_hypothesis_batch(test._null.matrix.read(np.arange(m)))
    placed = screen.bin_null_pvalues(tile, slice(None))
    known = ~np.isnan(null_p)
    assert (bins.lowest[placed] <= null_p)[known].all()
    assert (null_p <= bins.highest[placed])[known].all()


@pytest.mark.parametrize("template", ["linear", "balanced", "beta", ph.ShiftedTemplate(1)])
@pytest.mark.parametrize("design", ["welch", "student", "wilcoxon", "correlation", "signs"])
@pytest.mark.parametrize("values", ["smooth", "tied", "offset"])
def test_whole_group(template, design, values):
    """With each element of the group as the data, at most floor(alpha B) have a discovery."""
    X = np.random.default_rng(1).standard_normal((6, 12))
    X = {"smooth": X, "tied": X.round() / 10, "offset": X + 1e7}[values]
    groups = np.arange(6) < 3
    if design == "signs":
        tests = [ph.one_sample(X * np.c_[list(s)]) for s in itertools.product((1, -1), repeat=6)]
    else:
        firsts = itertools.combinations(range(6), 3)
        orders = [[*first, *sorted(set(range(6)) - set(first))] for first in firsts]
        make = (
            ph.correlation if design == "correlation" else partial(ph.two_sample, statistic=design)
        )
        tests = [make(X[order], groups) for order in orders]
    for alpha in (0.05, 0.15, 0.25, 0.5):
        families = [ph.calibrate(test, alpha, template=template) for test in tests]
        assert families[0].n_permutations == len(tests) and families[0].seed is None
        claims = sum(family.bound(range(12)).min_true > 0 for family in families)
        assert claims <= int(alpha * len(tests))
    assert claims > 0 or values == "tied"


@pytest.mark.parametrize(
    ("alpha", "size", "want"), [(0.29, 100, 29), (1 / 3, 3, 1), (0.0999, 10, 0)]
)
def test_the_floor_of_alpha_b(alpha, size, want):
    assert _pivots.n_violating_draws_allowed(alpha, size) == want


def test_step_down_gains_under_strong_signal():
    data = ph.simulate.two_groups(500, (8, 8), signal=0.6, effect=6, correlation=0, rng=0)
    test = ph.two_sample(data.X, data.groups)
    rows = test._null.group.identity_and_random_draws(np.random.default_rng(0), 200)
    null_p = np.array([ph.two_sample(data.X, data.groups[row]).pvalue for row in rows])
    found = ph.calibrate(test, permutations=rows).lambda_
    assert found == plain.calibrated_lambda(null_p, 0.05, step_down=True)
    assert found > plain.calibrated_lambda(null_p, 0.05)


@pytest.mark.parametrize("design", ["welch", "student", "signs", "t"])
@pytest.mark.parametrize("alpha", [0.05, 0.5])
def test_many_draws_with_a_guessed_ceiling_equal_the_plain_computation(design, alpha, monkeypatch):
    monkeypatch.setattr(_pivots, "_MAX_DRAWS_FOR_GUESS", 300)
    test = study(design, np.random.default_rng(1), 60, 600, 25, "two-sided", False)[0]
    null, rows = (
        test._null,
        test._null.group.identity_and_random_draws(np.random.default_rng(0), 2000),
    )
    screen, (i, j) = null.make_screen(rows), np.indices((2000, 600)).reshape(2, -1)
    tile = screen.prepare_hypothesis_batch(null.matrix.read(np.arange(600)))
    null_p = screen.exact_statistics_and_pvalues(tile, i, j)[1].reshape(2000, 600)
    want = plain.calibrated_lambda(null_p, alpha, plain.balanced_inverse, step_down=True)
    found = ph.calibrate(test, alpha, template="balanced", permutations=rows)
    assert found.lambda_ == pytest.approx(want, rel=1e-12)


@pytest.mark.parametrize("guess", [0.0, 1e-3])
def test_a_ceiling_that_is_guessed_too_low_changes_nothing(test, guess, monkeypatch):
    want, ceilings = (
        ph.calibrate(test, rng=0).lambda_,
        _pivots.PivotQuantileFinder._propose_lambda_ceilings,
    )
    monkeypatch.setattr(
        _pivots.PivotQuantileFinder,
        "_propose_lambda_ceilings",
        lambda self: iter([(guess, False), *ceilings(self)]),
    )
    assert ph.calibrate(test, rng=0).lambda_ == want


def test_a_step_down_that_drops_everything_ends_on_its_last_exact_step():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        null_p = np.vstack([np.geomspace(1e-4, 0.02, 12), rng.random((399, 12))])
        test = ph.known_null(null_p[0], lambda rng, size, rest=null_p[1:]: rest)
        want = plain.calibrated_lambda(null_p, 0.05, step_down=True)
        assert ph.calibrate(test, n_permutations=400).lambda_ == pytest.approx(want)


def test_the_beta_template_on_all_ranks_warns_before_it_starts(monkeypatch):
    test = ph.one_sample(ph.simulate.noise(12, 2000, rng=0))
    monkeypatch.setattr(_nulls.PermutedDraws, "histogram", lambda *a: pytest.fail("it started"))
    with warnings.catch_warnings(action="error"), pytest.raises(ph.PosthocWarning, match="k_max="):
        ph.calibrate(test, template="beta")


def test_beta_near_one_claims_no_lone_null():
    p = np.append(np.zeros(2000), 0.6)
    test = ph.known_null(p, lambda rng, size: rng.random((size, 2001)))
    assert ph.calibrate(test, 0.1, template="beta", rng=0).bound([2000]).min_true == 0


@pytest.fixture(scope="module")
def test():
    data = ph.simulate.two_groups(300, (10, 12), rng=0)
    return ph.two_sample(data.X, data.groups)


@pytest.mark.parametrize("rng", [None, 5, np.random.default_rng(1)])
def test_the_recorded_seed_repeats_the_run(test, rng):
    first = ph.calibrate(test, rng=rng)
    assert ph.calibrate(test, rng=first.seed).lambda_ == first.lambda_


def test_progress_goes_to_standard_error(test, capsys):
    ph.calibrate(test, progress=True)
    captured = capsys.readouterr()
    assert "Calibrating" in captured.err and captured.out == ""


def test_blocks_are_enumerated_and_drawn_within_themselves():
    X, groups, blocks = ph.simulate.noise(8, 20, rng=0), np.arange(8) % 2, np.arange(8) // 4
    test = ph.two_sample(X, groups, blocks=blocks)
    labellings = [
        np.isin(np.arange(8), [*a, *b])
        for a in itertools.combinations(range(4), 2)
        for b in itertools.combinations(range(4, 8), 2)
    ]
    null_p = np.array([ph.two_sample(X, labels).pvalue for labels in labellings])
    family = ph.calibrate(test, 0.25, step_down=False)
    assert family.n_permutations == 36
    assert family.lambda_ == pytest.approx(plain.calibrated_lambda(null_p, 0.25))
    assert (
        blocks[test._null.group.identity_and_random_draws(np.random.default_rng(0), 50)] == blocks
    ).all()
    with pytest.raises(ph.InputError, match="between blocks"):
        ph.calibrate(test, permutations=[np.arange(8), np.arange(8)[::-1]])


@pytest.mark.parametrize(("alternative", "least"), [("two-sided", 0.125), ("greater", 0.0625)])
def test_a_group_too_small_names_the_smallest_level(alternative, least):
    test = ph.one_sample(10 + ph.simulate.noise(4, 5, rng=0), alternative=alternative)
    with pytest.warns(ph.PosthocWarning, match=f"could work is {least}"):
        assert ph.calibrate(test, 0.05).bound(range(5)).min_true == 0
    assert ph.calibrate(test, least).bound(range(5)).min_true > 0


@pytest.mark.parametrize("kept", [0, 1 << 24])
def test_known_null_equals_the_plain_computation(monkeypatch, kept):
    monkeypatch.setattr(_explicit_draws, "_MAX_CACHED_VALUES", kept)
    monkeypatch.setattr(_explicit_draws, "_SAMPLER_BATCH_VALUES", 20_000)
    monkeypatch.setattr(_explicit_draws, "MAX_EXACT_PVALUES", 100)
    p, drawn = np.random.default_rng(0).random(400) ** 6, {}

    def sampler(rng, size):
        values = rng.random((size, 400)).round(4)
        return drawn.setdefault(values.tobytes(), values)

    family = ph.calibrate(ph.known_null(p, sampler), 0.1, n_permutations=200, rng=0)
    null_p = np.vstack([p, *drawn.values()])
    assert len(null_p) == 200
    assert family.lambda_ == pytest.approx(plain.calibrated_lambda(null_p, 0.1, step_down=True))


def test_a_learned_template_equals_its_definition(test):
    pilot = ph.simulate.two_groups(300, (10, 12), signal=0, rng=1)
    training = ph.two_sample(pilot.X, pilot.groups)
    template = ph.learn_template(training, k_max=20, n_permutations=101, rng=0)

    def null_p(test, seed, size):
        X, group = test._null.matrix.data, test._null.group
        rows = group.identity_and_random_draws(np.random.default_rng(seed), size)
        return np.array([ph.two_sample(X, pilot.groups[row]).pvalue for row in rows])

    curves = np.sort(np.sort(null_p(training, 0, 101)[1:], axis=1)[:, :20], axis=0)
    ranked = np.sort(null_p(test, 1, 200), axis=1)[:, :20]
    want = np.sort((curves[:, None] <= ranked).mean(axis=0).min(axis=1))[40]
    family = ph.calibrate(test, 0.2, template=template, n_permutations=200, rng=1, step_down=False)
    assert family.lambda_ == want > 0
    np.testing.assert_allclose(family.thresholds, curves[round(100 * want) - 1], rtol=1e-9)


class Square:
    def thresholds(self, lambda_, k, m):
        return lambda_ * (k / m) ** 2

    def inverse(self, p, k, m):
        return p / (k / m) ** 2


def test_a_template_of_the_users_own():
    test, rows, null_p = study("welch", np.random.default_rng(0), 12, 200, 6, "two-sided", False)
    family = ph.calibrate(test, 0.1, template=Square(), permutations=rows)
    want = plain.calibrated_lambda(null_p, 0.1, Square().inverse, step_down=True)
    assert family.lambda_ == pytest.approx(want)

    class Inconsistent(Square):
        def inverse(self, p, k, m):
            return 2 * super().inverse(p, k, m)

    with pytest.raises(ph.InputError, match="not the inverse"):
        ph.calibrate(test, template=Inconsistent())


def test_data_changed_after_the_test_are_noticed():
    X = ph.simulate.noise(10, 5, rng=0)
    test = ph.one_sample(X)
    X += 1
    with pytest.raises(ph.InputError, match="was changed"):
        ph.calibrate(test)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"permutations": [np.arange(22)[::-1]]}, "identity"),
        ({"permutations": [np.arange(1, 23)]}, "0-based"),
        ({"permutations": np.arange(22)}, "one row for each draw"),
        ({"template": "quadratic"}, "template"),
        ({"template": ph.ShiftedTemplate(5), "k_max": 5}, "delta"),
        ({"k_max": 0}, "k_max"),
        ({"n_permutations": 0}, "n_permutations"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"rng": "x"}, "rng"),
        ({"client": "here"}, "distributed.Client"),
    ],
)
def test_bad_input_names_the_cause(test, options, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.calibrate(test, **options)
