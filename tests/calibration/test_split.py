"""Several contrasts, each calibrated alone at α/c."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import posthoc as ph
from tests.helpers import plain
from tests.helpers.queries import check_queries
from tests.helpers.strategies import pvalues

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame({"g": list("oab" * 12), "age": RNG.normal(size=36), "site": list("xy" * 18)})
X = pd.DataFrame(RNG.normal(size=(36, 150))).add_prefix("g")
X += 3 * np.outer(SHEET["g"] == "a", np.arange(150) < 40)
X += 3 * np.outer(SHEET["g"] == "b", np.where(np.arange(150) < 30, 1, -1) * (np.arange(150) < 60))
A, B = "g: a vs o", "g: b vs o"


def read(contrast, formula="~ g + age", **options):
    return ph.read_test(X, samples=SHEET, formula=formula, contrast=contrast, **options)


@pytest.mark.parametrize(
    ("contrasts", "options"),
    [
        ([A, B, "g"], {}),
        ([A, B], {"spreads": "weighted"}),
        (["Intercept", "age"], {"moderate": "constant"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*whole matrix is shifted")
def test_each_part_is_its_own_calibration_at_a_share_of_alpha(contrasts, options):
    test, share = read(contrasts, **options), 0.1 / len(contrasts)
    family = ph.calibrate(test, 0.1, split=True, rng=4)
    effects = ph.by_contrast(ph.effect_bounds(test, 0.1, method="calibrate", split=True, rng=4))
    for name, part in ph.by_contrast(family).items():
        alone = read(name, **options)
        # A model with several contrasts is coded in another basis, which rounds differently.
        assert part.lambda_ == pytest.approx(ph.calibrate(alone, share, rng=4).lambda_, rel=1e-12)
        assert part.alpha == 0.1
        if alone.effect is not None:
            want = ph.effect_bounds(alone, share, method="calibrate", rng=4)
            assert np.allclose(effects[name].thresholds, want.thresholds, rtol=1e-12, atol=0)


def uniform(m, rng, size):
    return rng.random((size, m))


def simulated(first, second):
    tests = {
        name: ph.known_null(p, partial(uniform, len(p)))
        for name, p in (("a", first), ("b", second))
    }
    return ph.calibrate(ph.joint(tests), 0.6, split=True, n_permutations=20, rng=0)


@given(st.data(), pvalues(4), pvalues(4))
@settings(max_examples=40)
@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_queries_and_overlaps_equal_their_definition(data, first, second):
    family, p, definition, start = simulated(first, second), np.r_[first, second], [], 0
    for part in ph.by_contrast(family).values():
        for zeta, t in enumerate(part.thresholds):
            definition.append((frozenset(start + np.flatnonzero(part.pvalue < t)), zeta))
        start += part.m
    family._hypotheses = type(family._hypotheses)(len(p), None, p)  # so that sets are positions
    check_queries(data, family, definition, p)
    family = simulated(first, first[::-1])
    a, b = ph.by_contrast(family).values()
    both = [
        (frozenset(np.flatnonzero((a.pvalue < s) & (b.pvalue < t))), 2 * k)
        for k, (s, t) in enumerate(zip(a.thresholds, b.thresholds, strict=True))
    ]
    every, overlap = frozenset(range(len(first))), ph.overlap(family, "a", "b")
    assert (
        overlap.v_star(every)
        == plain.v_star(every, both)
        == overlap.envelope()["max_false"].iloc[-1]
    )


def test_sets_sizes_and_overlaps_survive_saving(tmp_path):
    test = read([A, B])
    family = ph.calibrate(test, split=True, rng=0)
    effects = ph.effect_bounds(test, method="calibrate", split=True, rng=0)

    def answers(family, effects):
        table = ph.set_table(ph.by_contrast(family)[A], {"first": X.columns[:50]})
        across = [(name, gene) for name in (A, B) for gene in X.columns[:30]]
        return [
            *table[["min_true", "tdp_estimate"]].iloc[0],
            *(ph.overlap(own, A, B).bound(X.columns).min_true for own in (family, effects)),
            effects.size_of(np.asarray(family.labels.isin(across))),
            ph.by_contrast(effects)[A].size_of(X.columns[:30]),
        ]

    for name, bounds in {"f": family, "e": effects, "o": ph.overlap(family, A, B)}.items():
        ph.save(bounds, tmp_path / name)
    found = answers(family, effects)
    assert answers(ph.load(tmp_path / "f"), ph.load(tmp_path / "e")) == found
    assert found[0] == 40 and 35 <= found[2] <= 40 and 25 <= found[3] <= 30 and 1 < found[4] < 3
    assert ph.load(tmp_path / "o").bound(X.columns).min_true == found[2]


def test_analyze_plans_it_for_subsets_that_can_be_permuted(run):
    design = {"samples": SHEET, "group": "g", "compare": "a", "reference": "o", "per": "site"}
    found = ph.analyze(X, "out", **design)
    assert "calibrated alone" in found.family.method and "calibrate-split" in " ".join(found.plan)
    assert (found.tables["contrasts"]["min_up"] > 20).all()
    few = ph.analyze(X[:24], "out", **design | {"samples": SHEET[:24]})
    assert "balanced thresholds" in few.family.method and "capped" in " ".join(few.plan)
    with pytest.raises(ph.InputError, match="split=True"):
        ph.calibrate(ph.read_test(X, **design))
