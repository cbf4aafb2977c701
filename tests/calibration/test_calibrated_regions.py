"""Thresholds inside fixed regions, with one λ for all, against their plain definition."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import posthoc as ph
from posthoc.calibration import _region_draws, calibrate_regional_effect_bounds
from tests.helpers import plain, strategies
from tests.helpers.designs import ALTERNATIVES, DESIGNS, study
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
SHAPES = ["disjoint", "forest", "overlapping"]


def random_regions(rng, m, count=6):
    return [rng.choice(m, rng.integers(1, m + 1), replace=False) for _ in range(count)]


@pytest.mark.parametrize("design", DESIGNS)
@given(seeds, st.sampled_from([1, 7, 150]), st.sampled_from(ALTERNATIVES), st.booleans())
def test_lambda_equals_the_plain_computation(design, seed, m, alternative, ties):
    rng = np.random.default_rng(seed)
    test, rows, null_p = study(design, rng, 12, m, 5, alternative, ties)
    assume(not np.isnan(null_p).any())
    regions, alpha = random_regions(rng, m), rng.choice([0.05, 0.1, 0.25])
    family = ph.regional(test, regions, alpha, "calibrated", permutations=rows)
    want = plain.regional_lambda(null_p, regions, alpha)
    assert family.lambda_ == pytest.approx(want, rel=1e-7, abs=1e-100)


@st.composite
def drawn_families(draw, shape):
    """A family from a known null with many tied p-values, and its regions by the definition."""
    m = draw(st.integers(1, 9))
    regions = draw(strategies.regions(m, shape))
    assume(any(regions))
    values = [0, 1e-5, 0.001, 0.002, 0.004, 0.01, 0.03, 0.05, 1]
    p = draw(st.lists(st.sampled_from(values), min_size=m, max_size=m))
    rng = np.random.default_rng(draw(seeds))
    null_p = rng.choice(values[4:] + [1] * draw(st.sampled_from([0, 5, 80])), (19, m))
    test = ph.known_null(p, lambda rng, size: null_p[:size])
    family = ph.regional(test, regions, 0.25, "calibrated", n_permutations=20, rng=0)
    lambda_ = plain.regional_lambda([p, *null_p], regions, 0.25)
    assert family.lambda_ == pytest.approx(lambda_)
    return family, p, plain.regional_family(p, regions, lambda_)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_combined", [False, True])
@given(st.data())
def test_bounds_are_v_star_or_between_it_and_v_bar(shape, is_combined, data):
    family, p, regions = data.draw(drawn_families(shape))
    if is_combined:
        other = data.draw(st.permutations(p))
        nested = ph.simes(np.minimum(np.array(other) * 1.01, 1) * 0.99, 0.05)
        regions += plain.threshold_regions(nested.pvalue, nested.thresholds)
        family = ph.combine(nested, family)
    order = data.draw(st.permutations(range(len(p))))
    prefixes = [frozenset(order[:k]) for k in range(len(p) + 1)]
    table = family.bounds([sorted(S) for S in prefixes])
    assert table["max_false"][1:].tolist() == family.envelope(order)["max_false"].tolist()
    assert table["min_true"].is_monotonic_increasing
    assert shape == "overlapping" or "tight" not in table
    for S, found in zip(prefixes, table["max_false"], strict=True):
        assert plain.v_star(S, regions) <= found <= plain.v_bar(S, regions) == family.v_bar(S)
        assert family.v_tilde(S) >= plain.v_star(S, regions)
        if shape == "disjoint" and not is_combined:  # a level that binds nothing is no region
            binding = {R: min(z for Q, z in regions if Q == R) for R, z in regions if len(R) > z}
            assert family.v_tilde(S) == plain.v_tilde(S, list(binding.items()))
        assert found == plain.v_star(S, regions) or not family.bound(S).tight


def test_overlapping_regions_add_up_over_disjoint_parts():
    p = [1e-4] * 3 + [0.9] + [1e-4] * 3
    test = ph.known_null(p, lambda rng, size: 0.002 + rng.random((size, 7)) / 1000)
    regions = [[0, 1, 2, 3], [3, 4, 5, 6], [2, 4]]
    family = ph.regional(test, regions, zeta="calibrated", rng=0)
    assert family.v_bar(range(7)) == 5 and family.bound(range(7)).min_true == 4


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.3])
def test_at_most_alpha_of_a_whole_group_has_a_discovery(alpha, ties):
    X = ph.simulate.noise(8, 60, correlation=0.3, rng=1)
    X = X.round() + np.arange(8)[:, None] % 2 * 0.5 if ties else X
    regions, claims = random_regions(np.random.default_rng(0), 60), 0
    for first in itertools.combinations(range(8), 4):
        test = ph.two_sample(X, np.isin(np.arange(8), first), statistic="student")
        family = ph.regional(test, regions, alpha, "calibrated")
        claims += family.bound(range(60)).min_true > 0
    assert claims <= int(alpha * 70) and (ties or claims >= int(alpha * 70) - 1)


@pytest.fixture(scope="module")
def pathways():
    """A test with weak effects in the first of 20 overlapping regions, and those regions."""
    rng, groups = np.random.default_rng(0), np.arange(30) % 2
    X = rng.normal(size=(30, 1500))
    X[:, :50] += 1.2 * groups[:, None]
    X[:, 50:60] -= 3 * groups[:, None]
    X = pd.DataFrame(X).add_prefix("g")
    regions = {f"set{k}": list(X.columns[70 * k : 70 * k + 120]) for k in range(20)}
    return X, groups, regions


def test_batches_threads_and_dask_give_one_answer(pathways, monkeypatch):
    from distributed import Client

    X, groups, regions = pathways
    test = ph.two_sample(X, groups)

    def lambda_(**where):
        return ph.regional(test, regions, zeta="calibrated", rng=0, **where).lambda_

    want = lambda_(n_jobs=1)
    with Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None) as dask:
        assert lambda_(client=dask) == want
    monkeypatch.setattr(_region_draws, "_MAX_BATCH_PVALUES", 5000)
    assert lambda_(n_jobs=3) == want


def test_pooled_contrasts_share_one_lambda():
    rng = np.random.default_rng(0)
    sheet, X = (
        pd.DataFrame({"a": rng.normal(size=14), "b": rng.normal(size=14)}),
        rng.random((14, 40)),
    )
    test = ph.read_test(X, samples=sheet, formula="~ a + b", contrast=["a", "b"])
    rows = np.array([np.arange(14), *(rng.permutation(14) for _ in range(59))])
    design, null_p = sheet.to_numpy(), []
    for tested in (0, 1):
        others = np.column_stack([np.ones(14), design[:, 1 - tested]])
        null_p.append(plain.smith_pvalues(X, design[:, [tested]], others, rows))
    regions = random_regions(rng, 80)
    masks = [np.isin(np.arange(80), R) for R in regions]
    family = ph.regional(test, masks, 0.1, "calibrated", permutations=rows)
    assert family.lambda_ == pytest.approx(plain.regional_lambda(np.hstack(null_p), regions, 0.1))


def test_the_family_is_saved_and_copied_whole(pathways, tmp_path):
    X, groups, regions = pathways
    test = ph.two_sample(X, groups)
    alone = ph.regional(test, regions, 0.025, "calibrated", rng=0)
    for family in (alone, ph.combine(ph.calibrate(test, 0.025, rng=0), alone)):
        ph.save(family, tmp_path / "f.posthoc")
        table = ph.set_table(family, regions)
        assert table["tdp_estimate"].iloc[0] > table["min_tdp"].iloc[0] > 0.2
        for back in (ph.load(tmp_path / "f.posthoc"), pickle.loads(pickle.dumps(family))):
            assert repr(back) == repr(family) and back.envelope().equals(family.envelope())
            assert ph.set_table(back, regions).equals(table)


def test_an_infinite_lambda_is_saved(tmp_path):
    test = ph.known_null([0.049, 0.05], lambda rng, size: 0.05 + rng.random((size, 2)) / 2)
    ph.save(ph.regional(test, [[0, 1]], zeta="calibrated", rng=0), tmp_path / "f.posthoc")
    back = ph.load(tmp_path / "f.posthoc")
    assert back.lambda_ == np.inf and back.bounds([[0], [1]])["min_true"].tolist() == [1, 0]


def test_signs_and_sizes_equal_the_plain_computation(pathways, tmp_path):
    X, groups, regions = pathways
    rng, test = np.random.default_rng(1), ph.two_sample(X, groups, statistic="student")
    rows = np.array([np.arange(30), *(rng.permutation(30) for _ in range(199))])
    ph.save(
        calibrate_regional_effect_bounds(test, regions, 0.1, "balanced", None, permutations=rows),
        tmp_path / "e",
    )
    effects = ph.load(tmp_path / "e")
    errors = X.to_numpy() - np.outer(groups, test.effect)
    null_p = [ph.two_sample(errors, groups[row], statistic="student").pvalue for row in rows]
    positions = [X.columns.get_indexer(R) for R in regions.values()]
    within = plain.regional_thresholds(plain.regional_lambda(null_p, positions, 0.05), 120)
    se = np.abs(test.effect / test.statistic).to_numpy()
    for size, side in itertools.product([0, 0.3], ["up", "down", "both"]):
        p = plain.beyond_pvalues(test.effect.to_numpy(), se, 28, size, side)[:120]
        want = max(plain.least_by_thresholds(p, t) for t in (within, effects.thresholds))
        assert effects.beyond(size, side).bound(regions["set0"]).min_true == want > 0
    size = effects.size_of(regions["set0"], 0.25)
    found = [effects.beyond(s).bound(regions["set0"]).min_true for s in (size, size * 1.001)]
    assert found[0] >= 30 > found[1] and effects.alpha == 0.1
    assert ph.set_table(effects.beyond(), regions)["tdp_estimate"].iloc[0] > 0.25


@pytest.mark.parametrize("kind", ["top", "up", "large", "some", "padded", "within a pathway"])
def test_a_list_of_hits_gets_a_caveat(kind):
    rng = np.random.default_rng(0)
    test = ph.two_sample(rng.normal(size=(16, 4000)), np.arange(16) % 2)
    p, effect, regions = test.pvalue, test.effect, {k: range(k, 4000, 40) for k in range(40)}
    assert not ph.regional(test, regions, zeta="calibrated", n_permutations=100, rng=0).caveats
    regions["mine"] = {
        "top": np.argsort(p)[:4],
        "up": np.flatnonzero((p < 0.02) & (effect > 0)),
        "large": np.argsort(-np.abs(effect))[:100],
        "some": rng.choice(np.flatnonzero(p < 0.05), 20, replace=False),
        "padded": [*np.argsort(p)[:50], *range(20)],
        "within a pathway": np.flatnonzero(p[:400] < 0.05),
    }[kind]
    family = ph.regional(test, regions, zeta="calibrated", n_permutations=100, rng=0)
    assert "'mine' looks like a list of hits" in family.caveats[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"p": [0.1] * 5}, "needs a test"),
        ({"weights": [1]}, "no weights"),
        ({"regions": [[]]}, "no region"),
    ],
)
def test_bad_input_names_the_cause(options, cause):
    given = {"p": ph.one_sample(ph.simulate.noise(8, 5, rng=0)), "regions": [[0, 1]]}
    with pytest.raises(ph.InputError, match=cause):
        ph.regional(zeta="calibrated", **given | options)


def test_the_areas_of_the_localizer_hold_over_1100(localizer):
    areas = ph.read_sets(localizer.folder / "harvard_oxford.gmt")
    found = ph.analyze(
        localizer.X, samples=localizer.sheet, group="hand", pair="subject", regions=areas
    )
    assert found.tables["sets"]["min_true"].sum() > 1100 and not found.family.caveats
