"""The ζ rules, and the ways to make regions."""

import math
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special, stats

import posthoc as ph
from posthoc.calibration._templates import ThresholdCurves
from tests.helpers import plain, strategies


def plain_zeta(rule, p, level):
    if rule == "dkw":
        return plain.dkw_zeta(p, level)
    if rule == "markov":
        return min(len(p), math.floor(sum(x > level**2 for x in p) / (1 - level) + 1e-11))
    return len(p) - sum(plain.step(p, level / np.arange(len(p), 0, -1), up=False))


@pytest.mark.parametrize("rule", ["dkw", "holm", "markov"])
@given(st.data(), strategies.pvalues(60), st.sampled_from(["forest", "overlapping"]))
def test_rules_equal_their_definitions(rule, data, p, shape):
    regions = data.draw(strategies.regions(len(p), shape))
    assume(any(regions))
    level = 0.25 / len(set(filter(None, regions)))
    want = [plain_zeta(rule, [p[i] for i in R], level) for R in regions]
    assert ph.regional(p, regions, 0.25, rule).zetas.tolist() == want


def test_weights_split_the_level_among_distinct_regions():
    seen = []
    regions = [[0], [1, 2], [0]]
    family = ph.regional(
        [0.1] * 3, regions, 0.1, lambda p, a: seen.append(a) or 1.7, weights=[1, 3, 1]
    )
    assert seen == pytest.approx([0.025, 0.075]) and family.zetas.tolist() == [1, 1, 1]


def test_beta_rule_equals_its_definition():
    study = ph.simulate.two_groups(40, (8, 8), signal=0.4, effect=2, rng=0)
    rows = np.array(
        [np.arange(16), *(np.random.default_rng(b).permutation(16) for b in range(199))]
    )
    null_p = np.array([ph.two_sample(study.X, study.groups[row]).pvalue for row in rows])
    regions, want = [range(20), range(20, 40)], []
    for R in regions:
        lambda_ = plain.calibrated_lambda(null_p[:, R], 0.05, plain.beta_inverse)
        t = stats.beta.ppf(lambda_, np.arange(1, 21), np.arange(20, 0, -1)) * (1 - 1e-11)
        want.append(min((null_p[0, R] >= t[k]).sum() + k for k in range(20)))
    family = ph.regional(
        ph.two_sample(study.X, study.groups), regions, 0.1, "beta", permutations=rows
    )
    assert family.zetas.tolist() == want and want[0] < 15


@given(st.integers(1, 200), st.integers(1, 30))
def test_dyadic_regions_are_distinct_and_cover_every_leaf(m, leaf):
    regions = ph.dyadic_regions(m, leaf)
    leaves = {range(start, min(start + leaf, m)) for start in range(0, m, leaf)}
    assert len(set(regions)) == len(regions) == 2 * len(leaves) - 1
    assert leaves <= set(regions) and regions[0] == range(m)


@pytest.mark.parametrize("labels", [list("abcde"), [4, 3, 2, 1, 0]])
def test_dyadic_regions_are_positions_that_skip_missing_pvalues(labels):
    p = pd.Series([1e-9, np.nan, 0.9, 0.9, 1e-9], labels)
    with pytest.warns(ph.PosthocWarning, match="1 of 5"):
        family = ph.regional(p, ph.dyadic_regions(5, 2), zeta="holm")
    assert family.zetas.tolist() == [2, 2, 0, 0, 2]


def test_regions_from_series_follow_labels_not_order():
    p = pd.Series([1e-9, 0.9, 1e-9], list("abc"))
    table = pd.DataFrame({"chr": ["2", "1", "1"], "start": [5, 9, 1]}, list("bca"))
    assert ph.regional(p, ph.label_regions(table["chr"]), zeta="holm").zetas.tolist() == [1, 0]
    regions = ph.genomic_regions(table["chr"], table["start"], 1)
    assert [list(R) for R in regions.values()] == [["b"], ["a", "c"], ["a"], ["c"]]
    assert regions.weights == pytest.approx([1, 2 / 3, 2 / 3, 2 / 3])


@given(st.lists(st.integers(0, 6), min_size=1, max_size=30), st.integers(1, 4))
def test_genomic_regions_do_not_depend_on_the_order_of_rows(places, leaf_size):
    table = pd.DataFrame({"chr": "1", "start": places})

    def laid(table):
        regions = ph.genomic_regions(table["chr"], table["start"], leaf_size)
        return {name: set(R) for name, R in regions.items()}, regions.weights.tolist()

    assert laid(table) == laid(table[::-1])
    regions = list(laid(table)[0].values())
    assert regions[0] == set(table.index)
    assert all(a < b or b < a or not a & b for a, b in combinations(regions, 2))


def test_intervals_on_sorted_pvalues_get_a_warning(recwarn):
    p, regions = np.random.default_rng(0).random(200), ph.dyadic_regions(200, 50)
    ph.regional(p, regions)
    assert not recwarn
    for ranked in (np.sort(p), np.sort(p)[::-1]):
        with pytest.warns(ph.PosthocWarning, match="sorted order"):
            ph.regional(ranked, regions)


def test_a_hierarchy_goes_in_and_comes_back():
    p = {"a": 1e-9, "b": 0.9, "c": 1e-9, "d": 0.5}
    graph = nx.DiGraph(
        [("all", "x"), ("all", "y"), ("x", "a"), ("x", "b"), ("y", "c"), ("all", "d")]
    )
    back = ph.regional(p, graph, zeta="holm").to_networkx()
    assert set(back.edges) == {("all", "x"), ("all", "y")}
    assert back.nodes["all"] == {"zeta": 2, "size": 4, "members": ["d"]}
    assert nx.utils.graphs_equal(ph.regional(p, back, zeta="holm").to_networkx(), back)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": 0.5}, "under 1/2"),
        ({"zeta": "beta"}, "needs a test"),
        ({"zeta": lambda p, level: -1}, "0 or more"),
        ({"zeta": "markov", "markov_t": 0.2}, "markov_t"),
        ({"weights": [1, 2]}, "each region"),
        ({"regions": [range(3)]}, "unknown members: 2"),
        ({"regions": []}, "no region"),
        ({"regions": nx.DiGraph([("a", "b"), ("b", "a")])}, "cycle"),
    ],
)
def test_bad_input_names_the_cause(options, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.regional([0.1, 0.2], **{"regions": [[0, 1]]} | options)


@pytest.mark.parametrize("m", [100, 500, 2000, 5030])
@pytest.mark.parametrize("exponent", [150, 250, 270, 285])
def test_beta_thresholds_are_right_in_the_far_tail(m, exponent):
    thresholds = ThresholdCurves.from_template("beta", m, None).thresholds_at(10.0**-exponent)
    for k in [m // 2, *range(m - 45, m + 1)]:
        log_terms = stats.binom.logpmf(np.arange(k, m + 1), m, thresholds[k - 1])
        assert special.logsumexp(log_terms) == pytest.approx(-exponent * math.log(10), abs=1e-7)


def test_the_beta_rule_works_on_the_postcentral_gyrus(localizer):
    area = ph.read_sets(localizer.folder / "harvard_oxford.gmt")["Postcentral Gyrus"]
    test = ph.two_sample(localizer.X, localizer.sheet["hand"])
    # At this level λ is about 1e-270.
    family = ph.regional(test, [area], 0.05 / 48, "beta", rng=0)
    assert 0 <= family.bound(area).min_true < len(area) / 2
