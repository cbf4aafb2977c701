"""What the pictures of sets, envelopes and positions claim, and that it can be read."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import posthoc as ph
from posthoc.plot._brain import _SIGNED_COLOURS

RNG = np.random.default_rng(0)
P = 2 * stats.norm.sf(abs(RNG.normal(size=3000) + 3.5 * (np.arange(3000) % 300 < 60)))
SETS = {"rich": range(100), "poor": range(100, 200), "long": range(1500), "none": []}
FAMILIES = {
    "thresholds": ph.closed_testing(P),
    "regions": ph.regional(P, ph.dyadic_regions(3000, 30), zeta="holm"),
    "union": ph.combine(ph.simes(P, 0.025), ph.regional(P, ph.dyadic_regions(3000, 30), 0.025)),
}


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", FAMILIES)
def test_random_tdp_is_the_mean_of_random_sets(name):
    family = FAMILIES[name]
    table = ph.set_table(family, SETS)
    for size, share in zip(table["size"][:3], table["random_tdp"], strict=False):
        drawn = family.bounds([RNG.choice(3000, size, replace=False) for _ in range(150)])
        assert share == pytest.approx(drawn["min_tdp"].mean(), abs=0.008)
    alone = ph.set_table(family, {"rich": SETS["rich"]})
    assert (
        alone["random_tdp"]["rich"] == table["random_tdp"]["rich"]
        and table["random_tdp"]["none"] == 0
    )


@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_random_sets_get_what_calibrated_regions_do():
    X = RNG.normal(size=(24, 2000)) + np.outer(np.arange(24) < 12, 1.2 * (RNG.random(2000) < 0.4))
    regions = {k: RNG.choice(2000, 100, replace=False) for k in range(30)}
    test = ph.two_sample(X, np.arange(24) < 12)
    table = ph.analyze(test, regions=regions, n_permutations=400).tables["sets"]
    assert table["min_tdp"].mean() == pytest.approx(table["random_tdp"].mean(), rel=0.15)


def test_each_bar_is_marked_with_its_random_sets():
    table = ph.set_table(FAMILIES["thresholds"], SETS).sort_values("min_tdp", ascending=False)
    ax = ph.plot.sets(table, by="min_tdp")
    marks = [segment[0, 0] for segment in ax.collections[0].get_segments()]
    assert np.allclose(marks, table["random_tdp"]) and not ax.lines


def test_the_findings_give_the_yardstick_and_a_longer_list():
    p = pd.Series(np.r_[1e-12, np.linspace(0.02, 0.021, 1500), RNG.random(500)])
    findings = ph.analyze(p, sets={"some": range(400)}).findings
    assert findings[1].startswith("The one with") and "longest such list" in findings[2]
    assert "random sets of its size" in ph.analyze(pd.Series(P), sets=SETS).findings[-1]


def test_an_envelope_marks_two_lists_with_their_bounds():
    family = FAMILIES["thresholds"]
    ax = ph.plot.envelope(family)
    texts = [text.get_text() for text in ax.get_legend().texts]
    for members in (family.select(0.1), ph.reject(P, "bh").rejected):
        bound = family.bound(members)
        assert any(f"at least {bound.min_true} of {bound.size} " in text for text in texts)
    assert {"Certified true", "May be false"} <= set(texts)


def test_equal_curves_stay_distinct_and_uncovered():
    ax = ph.plot.envelope({f"family {k}": FAMILIES["thresholds"] for k in range(7)})
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 7
    assert (np.diff([line.get_linewidth() for line in ax.lines]) < 0).all()
    ax.figure.canvas.draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("most", [8, 20])
def test_a_label_is_the_bound_of_exactly_what_is_shaded(name, most):
    family, x = FAMILIES[name], np.sort(RNG.integers(10**6, size=3000)) // 500 * 500
    ax = ph.plot.positions(family, x, most=most)
    labels = [text for text in ax.texts if text.get_text().startswith("≥")]
    assert len(labels) == len(ax.patches) >= 8
    for label, span in zip(labels, ax.patches, strict=True):
        bound = family.bound((x >= span.get_x()) & (x <= span.get_x() + span.get_width()))
        assert label.get_text() == f"≥ {bound.min_true} of {bound.size}"
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in labels]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_chromosomes_follow_in_their_natural_order(tmp_path):
    table = pd.DataFrame(
        {"P": P, "CHR": np.repeat(["10", "X", "2"], 1000), "BP": np.tile(np.arange(1000), 3)}
    )
    ax = ph.plot.positions(FAMILIES["thresholds"], table["BP"], chromosome=table["CHR"])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2", "10", "X"]
    assert max(span.get_width() for span in ax.patches) < 100
    ph.analyze(table, tmp_path / "out", chromosome_column="CHR", position_column="BP")
    assert (tmp_path / "out/positions.png").exists()


def test_a_weak_cluster_is_paler_than_a_strong_one():
    def darkness(share):
        *colour, opacity = _SIGNED_COLOURS(0.5 + share / 2)
        return opacity * (1 - np.mean(colour))

    assert 0.03 < darkness(0.05) < darkness(0.9) / 4 and darkness(-0.05) < darkness(-0.9) / 4


def test_a_region_with_a_stray_member_is_still_shaded():
    p = np.r_[np.full(100, 1e-9), np.linspace(0.01, 1, 900)]
    places = np.arange(1000.0)
    places[[99, 105]] = places[[105, 99]]
    ax = ph.plot.positions(ph.regional(p, {"a": range(100)}, zeta="holm"), places)
    assert "≥ 100 of 106" in [text.get_text() for text in ax.texts]


def test_a_set_that_gets_less_than_random_sets_does_not_lead():
    sets = {"depleted": [*range(8), *range(60, 300), *range(360, 600)], "rich": range(300, 400)}
    p = pd.Series(np.where(np.arange(3000) % 300 < 60, 1e-9, 1.0), map("g{}".format, range(3000)))
    named = {name: [f"g{k}" for k in members] for name, members in sets.items()}
    findings = " ".join(ph.analyze(p, sets=named).findings)
    assert "2 of 2 sets" in findings and "rich:" in findings and "depleted" not in findings
