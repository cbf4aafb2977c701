"""Every family class against enumeration."""

import inspect

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import posthoc as ph
from posthoc.families import _program
from tests.helpers import plain, strategies
from tests.helpers.queries import check_queries
from tests.helpers.strategies import alphas, pvalues

SHAPES = ["nested", "disjoint", "forest", "overlapping"]


def own_family(definition, p, **options):
    return ph.reference_family(*zip(*definition, strict=True), len(p), pvalues=p, **options)


@given(st.data(), pvalues(), alphas, st.booleans())
def test_simes_and_hommel(data, p, alpha, any_dependence):
    m = len(p)
    scale = m * plain.harmonic(m) if any_dependence else m
    thresholds = [plain.fraction_of(alpha, k, scale) for k in range(1, m + 1)]
    family = (ph.hommel if any_dependence else ph.simes)(p, alpha)
    check_queries(data, family, plain.threshold_regions(p, thresholds), p)


@given(st.data(), pvalues(), alphas)
def test_bonferroni(data, p, alpha):
    k = data.draw(st.integers(1, len(p)))
    region = {i for i, x in enumerate(p) if x <= plain.fraction_of(alpha, k, len(p))}
    check_queries(data, ph.bonferroni(p, alpha, k), [(region, k - 1)], p)


@pytest.mark.parametrize("shape", SHAPES)
@given(st.data(), pvalues())
def test_own_regions(shape, data, p):
    definition = data.draw(strategies.capped_regions(len(p), shape))
    family = own_family(definition, p)
    check_queries(data, family, definition, p)
    S = data.draw(strategies.subsets(len(p)))
    assert family.zetas.tolist() == [zeta for _, zeta in definition]
    if shape == "nested":
        assert family.v_bar(S) == family.v_star(S)
    if shape == "disjoint":
        assert family.v_tilde(S) == family.v_star(S)


@pytest.mark.parametrize("shape", SHAPES)
@given(st.data(), pvalues(10), st.sampled_from(["simes", *SHAPES]))
def test_combination(shape, data, p, other):
    definition = data.draw(strategies.capped_regions(len(p), shape))
    if other == "simes":
        second = ph.simes(p, 0.5)
        more = plain.threshold_regions(p, second.thresholds)
    else:
        more = data.draw(strategies.capped_regions(len(p), other))
        second = own_family(more, p)
    both = ph.combine(own_family(definition, p), second)
    assert both.alpha == 0.05 + second.alpha
    check_queries(data, both, definition + more, p)


@pytest.mark.parametrize("name", ["simes", "hommel", "bonferroni", "fisher"])
@given(st.data(), pvalues(8), alphas)
def test_shortcut_and_enumeration_equal_full_closure(name, data, p, alpha):
    definition = plain.closure(name, p, alpha)
    shortcut = ph.closed_testing(p, alpha, name)
    listed = ph.closed_testing(p, alpha, lambda x: float(not plain.local_rejects(name, x, alpha)))
    check_queries(data, listed, definition, p)
    sets = plain.subsets(range(len(p)))
    assert shortcut.bounds(sets).equals(listed.bounds(sets))
    assert shortcut.envelope().equals(listed.envelope())
    rejected = {J for J, _ in definition}
    minimal = {J for J in rejected if not any(K < J for K in rejected)}
    assert set(map(frozenset, listed.minimal_rejected_sets())) == minimal
    if name == "fisher":
        check_queries(data, shortcut, definition, p)
        assert shortcut.minimal_rejected_sets() == listed.minimal_rejected_sets()


@given(pvalues(40), alphas)
def test_closed_bonferroni_rejects_what_holm_does(p, alpha):
    found = ph.closed_testing(p, alpha, "bonferroni").bounds([[i] for i in range(len(p))])
    holm = plain.step(p, alpha / np.arange(len(p), 0, -1), up=False)
    assert (found["min_true"] == 1).tolist() == holm


def test_three_hypotheses_on_a_tie():
    family = ph.closed_testing([0.5, 0.5, 1], 0.75)
    assert family.bounds([[0], [1], [0, 1], [0, 1, 2]])["min_true"].tolist() == [0, 0, 1, 1]


def test_enumeration_refuses_many_hypotheses_before_any_call():
    with pytest.raises(ph.InputError, match="limited to 20"):
        ph.closed_testing(np.full(21, 0.01), local_test=lambda p: 1 / 0)


@pytest.mark.parametrize(
    ("regions", "kind"),
    [
        ([[0], [0, 1], [0, 1, 2]], ph.ThresholdFamily),
        ([[0], [1], [2, 3]], ph.PartitionFamily),
        ([[0], [1], [0, 1, 2]], ph.ForestFamily),
        ([[0, 1], [1, 2], [3]], ph.OverlappingFamily),
    ],
)
def test_structure_is_detected(regions, kind):
    assert type(ph.reference_family(regions, [0, 1, 1], 5)) is kind


@pytest.mark.parametrize("branch", [[], [range(10_000, 10_002)]])
def test_a_chain_ten_thousand_deep(branch):
    regions = [range(k) for k in range(1, 10_001)] + branch
    family = ph.reference_family(regions, [len(R) // 2 for R in regions], 10_002)
    assert family.v_star(range(10_000)) == 5000
    assert family.envelope(range(10_000))["max_false"].tolist() == [
        k // 2 for k in range(1, 10_001)
    ]
    assert nx.dag_longest_path_length(family.to_networkx()) == 9999


def test_a_solver_out_of_time_gives_a_valid_bound_marked_not_tight():
    rng = np.random.default_rng(0)
    regions = [rng.choice(400, 12, replace=False) for _ in range(900)]
    nulls = rng.random(400) < 0.3
    family = ph.reference_family(
        regions, [nulls[R].sum() + 1 for R in regions], 400, time_limit=0.05
    )
    bound = family.bound(range(400))
    assert not bound.tight and "tight=False" in repr(bound)
    assert nulls.sum() <= bound.max_false <= family.v_bar(range(400))
    envelope = family.envelope(range(400))
    assert (envelope["max_false"] >= np.cumsum(nulls)).all() and not envelope["tight"].all()


def test_large_closed_fisher_combines_as_the_better_part():
    p = np.linspace(0.001, 0.3, 30)
    fisher, simes = ph.closed_testing(p, 0.05, "fisher"), ph.simes(p, 0.05)
    bound = ph.combine(fisher, simes).bound(range(30))
    assert bound.max_false == min(fisher.v_star(range(30)), simes.v_star(range(30)))
    assert not bound.tight


def test_combination_certifies_more_than_either_part_at_the_full_level():
    from scipy import special

    rng = np.random.default_rng(0)
    z = rng.standard_normal(12_800)
    z[:800] += 2
    z[rng.choice(np.arange(800, 12_800), 200, replace=False)] += 4
    p, regions = special.ndtr(-z), ph.dyadic_regions(12_800, 100)
    top = np.argsort(p)[:1000]
    both = ph.combine(ph.simes(p, 0.025), ph.regional(p, regions, 0.025)).bound(top).min_true
    assert both > ph.simes(p, 0.05).bound(top).min_true
    assert both > ph.regional(p, regions, 0.05).bound(top).min_true


@pytest.mark.parametrize(
    ("other", "cause"),
    [([0.1], "2 hypotheses"), ({"a": 0.1, "b": 0.2}, "labels"), ([0.1, np.nan], "missing")],
)
@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_combine_refuses_other_hypotheses(other, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.combine(ph.simes([0.1, 0.2]), ph.simes(other))


@given(st.data(), pvalues(5), pvalues(5))
def test_split_contrasts(data, first, second):
    def uniform(m):
        return lambda rng, size: rng.random((size, m))

    tests = {"a": ph.known_null(first, uniform(len(first)))}
    tests["b"] = ph.known_null(second, uniform(len(second)))
    family = ph.calibrate(ph.joint(tests), 0.5, split=True, n_permutations=40, rng=0)
    definition, start = [], 0
    for p, part in zip((first, second), ph.by_contrast(family).values(), strict=True):
        regions = plain.threshold_regions(p, np.nextafter(part.thresholds, -1))
        definition += [({i + start for i in R}, zeta) for R, zeta in regions]
        start += len(p)
    order = data.draw(st.permutations(range(start)))
    for name in ("v_star", "v_bar", "v_tilde"):
        want = [getattr(plain, name)(frozenset(order[: k + 1]), definition) for k in range(start)]
        found = family.envelope(family.labels[order], evaluator=name)
        assert found["max_false"].tolist() == want
        sets = [family.labels[order[: k + 1]] for k in range(start)]
        assert family.bounds(sets, evaluator=name)["max_false"].tolist() == want


@given(strategies.seeds, st.integers(1, 150), st.integers(1, 150))
def test_long_envelopes_of_thresholds_and_of_their_union_with_a_forest(seed, m, k_max):
    rng = np.random.default_rng(seed)
    p, order = rng.random(m).round(3) ** rng.choice([1, 4, 30]), rng.permutation(m)
    test = ph.known_null(p, lambda rng, size: rng.random((size, m)))
    nested = ph.calibrate(test, 0.5, k_max=k_max, n_permutations=20, rng=0)
    regions = ph.dyadic_regions(m, 4)
    forest = ph.reference_family(regions, [rng.integers(len(R) + 1) for R in regions], m, pvalues=p)
    prefixes = [order[: k + 1] for k in range(m)]
    for family in (nested, forest, ph.combine(nested, forest)):
        for name in ("v_star", "v_bar", "v_tilde"):
            each = family.bounds(prefixes, evaluator=name)["max_false"].tolist()
            assert family.envelope(order, evaluator=name)["max_false"].tolist() == each


def test_an_unknown_evaluator_is_refused():
    with pytest.raises(ph.InputError, match="v_star, v_bar, v_tilde"):
        ph.simes([0.1]).envelope(evaluator="v")


def test_a_share_that_is_off_by_rounding_selects_the_same_list():
    family = ph.simes([1e-9] * 9 + [1] * 11)
    assert len(family.select(1 - 0.9)) == len(family.select(0.1)) == 10
    assert len(family.select(0.1 - 1e-9)) == 9


@given(st.data(), pvalues(10))
def test_a_solver_without_time_leaves_a_valid_bound(data, p):
    definition = data.draw(strategies.capped_regions(len(p), "overlapping"))
    family, order = own_family(definition, p), data.draw(st.permutations(range(len(p))))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_program, "_run_milp_solver", no_answer)
        table, whole = family.envelope(order), family.bound(order)
    assert table["max_false"].iloc[-1] <= whole.max_false
    for k, row in table.iterrows():
        S = frozenset(order[:k])
        assert plain.v_star(S, definition) <= row["max_false"] <= plain.v_bar(S, definition)
        assert row["max_false"] == plain.v_star(S, definition) or not row.get("tight", True)


def no_answer(holds, zetas, sizes, time_limit):
    return sum(sizes), np.zeros(len(sizes), int)


def test_overlapping_regions_keep_most_of_their_discoveries_on_a_busy_machine(monkeypatch):
    from scipy import optimize

    rng = np.random.default_rng(0)
    is_null, regions = rng.random(1500) < 0.8, [rng.choice(1500, 40, False) for _ in range(600)]
    zetas = [is_null[R].sum() + 2 for R in regions]
    holds = np.array([np.isin(np.arange(1500), R) for R in regions], float)
    relaxed = 1500 + optimize.linprog(-np.ones(1500), holds, zetas, bounds=(0, 1)).fun
    monkeypatch.setattr(_program, "_run_milp_solver", no_answer)
    family = ph.reference_family(regions, zetas, 1500, time_limit=1e-9)
    found = family.bound(range(1500)).min_true
    assert 0.98 * relaxed <= found <= np.ceil(relaxed) and found > 5 * (
        1500 - family.v_bar(range(1500))
    )
    assert family.envelope(rng.permutation(1500))["min_true"].iloc[-1] == found


def test_every_public_query_documents_its_parameters_and_has_an_example():
    classes = [getattr(ph, name) for name in ph.__all__ if name.endswith(("Family", "Bounds"))]
    assert {ph.ReferenceFamily, ph.EffectBounds} <= set(classes)
    for cls in classes:
        for name, method in inspect.getmembers(cls, inspect.isfunction):
            if name.startswith("_"):
                continue
            text, parameters = inspect.getdoc(method), [*inspect.signature(method).parameters][1:]
            titles = ["Returns", "Examples", *(["Parameters"] if parameters else [])]
            assert all(f"\n{title}\n---" in text for title in titles), (cls, name)
            assert set(parameters) <= set(text.splitlines()), (cls, name)
