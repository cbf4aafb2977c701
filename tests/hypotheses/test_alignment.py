"""Labelled input is matched by label, and unlabelled input is never matched in silent doubt."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import posthoc as ph
from tests.helpers.strategies import seeds

pytestmark = pytest.mark.filterwarnings("error::posthoc.PosthocWarning")
P = np.array([1e-9, 1e-9, 0.9, 0.8, 0.7])


@given(seeds, st.sampled_from(["names", "numbers"]))
def test_shuffling_the_rows_of_any_labelled_input_changes_no_answer(seed, labels):
    warnings.filterwarnings("ignore", ".*spreads differ")  # a few of these small studies look so
    rng = np.random.default_rng(seed)
    genes = pd.RangeIndex(24) if labels == "numbers" else pd.Index([f"g{j}" for j in range(24)])
    sheet = pd.DataFrame(
        {"group": list("ab") * 4, "batch": np.arange(8) // 4, "age": rng.normal(size=8)},
        [f"s{i}" for i in range(8)],
    )
    X = pd.DataFrame(rng.normal(size=(8, 24)), sheet.index, genes)
    X.iloc[1::2, :8] += 6
    about = pd.DataFrame(
        {"pick": rng.random(24) < 0.5, "chr": rng.integers(2, size=24), "start": rng.random(24)},
        genes,
    )
    shares = pd.Series([1.0, 3.0], [0, 1])

    def answers(mix):
        data = mix(mix(X).T).T
        test = ph.two_sample(data, mix(sheet["group"]), blocks=mix(sheet["batch"]))
        model = ph.linear_model(
            data, mix(sheet[["group", "age"]]), "group", blocks=mix(sheet["batch"])
        )
        p = mix(model.pvalue)
        families = [
            ph.calibrate(test, 0.2),
            ph.closed_testing(p),
            ph.regional(p, ph.label_regions(mix(about["chr"])), zeta="holm", weights=mix(shares)),
            ph.regional(
                p, ph.genomic_regions(mix(about["chr"]), mix(about["start"]), 3), zeta="holm"
            ),
            ph.regional(p, [mix(about["pick"])], zeta="holm"),
        ]
        return [
            *(f.bound(mix(about["pick"] * kind)) for f in families for kind in (True, 1)),
            *(f.bound(genes[:8]) for f in families),
            ph.reject(p, "bh", weights=mix(about["start"])).rejected[genes].tolist(),
            ph.correlation(data, mix(sheet["age"])).effect[genes].round(9).tolist(),
        ]

    assert answers(lambda rows: rows.sample(frac=1, random_state=rng)) == answers(lambda rows: rows)


@pytest.mark.parametrize("index", [[4, 3, 2, 1, 0], list("abcde")])
def test_an_index_that_cannot_be_matched_is_a_caveat(index):
    values = pd.Series([True, True, False, False, False], index)
    for call in (
        lambda: ph.simes(P).bound(values),
        lambda: ph.regional(P, [values], zeta="holm"),
        lambda: ph.reject(P, "bh", weights=values + 1),
        lambda: ph.binomial([1] * 5, values + 3),
    ):
        with pytest.warns(ph.PosthocWarning, match="index of its own"):
            call()


def test_row_numbers_in_their_order_are_no_caveat():
    for index in (range(5), [0, 2, 3, 7, 9]):
        assert ph.simes(P).bound(pd.Series(P < 0.5, index)).min_true == 2


def test_samples_and_regions_follow_the_same_rule():
    X, groups = ph.simulate.noise(6, 3, rng=0), pd.Series(list("aaabbb"))
    ph.two_sample(X, groups.add_prefix("s"))
    with pytest.warns(ph.PosthocWarning, match="groups has an index of its own"):
        ph.two_sample(X, groups[::-1])
    with pytest.raises(ph.InputError, match="numbered in different orders"):
        ph.two_sample(pd.DataFrame(X), groups[::-1])
    with pytest.warns(ph.PosthocWarning, match="regions has an index of its own"):
        ph.regional(P, ph.label_regions(groups[4::-1]), zeta="holm")
    with pytest.warns(ph.PosthocWarning, match="weights has an index of its own"):
        ph.regional(P, [[0], [1]], zeta="holm", weights=pd.Series([1, 2], [1, 0]))


@pytest.mark.parametrize("form", [list, np.array, pd.Series, lambda mask: np.array(mask, float)])
@pytest.mark.parametrize("p", [P, pd.Series(P), pd.Series(P, list("abcde"))])
def test_zeros_and_ones_are_a_mask(form, p):
    family, mask = ph.simes(p), form([0, 0, 1, 1, 1])
    assert family.bound(mask) == ph.Bound(3, 3, 0, 1.0, 0.0)
    assert family.bounds([mask])["min_true"].tolist() == [0]
    assert ph.simes(P).bound([0, 1]).min_true == ph.simes(P[:2]).bound([0, 1]).min_true == 2


@pytest.mark.parametrize("form", [np.array, lambda p: pd.Series(list(p))])
def test_the_same_pvalues_in_two_orders_do_not_combine(form):
    with pytest.raises(ph.InputError, match="another order"):
        ph.combine(ph.simes(form(P)), ph.hommel(form(P[::-1])))
    assert ph.combine(ph.simes(form(P)), ph.hommel(form(P / 2))).alpha == 0.1
