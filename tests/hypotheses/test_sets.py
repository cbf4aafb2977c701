"""Sets by label, position and mask; missing p-values; bad arguments."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import posthoc as ph
from tests.helpers import strategies

P = [0.001, 0.002, 0.9, 0.003]


def test_labels_positions_and_masks_agree():
    labelled = ph.simes(pd.Series(P, list("abcd")))
    mask = [True, False, True, False]
    want = ph.simes(P).bound([0, 2])
    assert (want.size, want.max_false, want.min_true, want.max_fdp) == (2, 1, 1, 0.5)
    shuffled = pd.Series(mask, list("abcd")).iloc[::-1]
    for S in (["a", "c", "a"], {"a", "c"}, iter("ac"), mask, np.array(mask), shuffled):
        assert labelled.bound(S) == want
    assert labelled.select(0).tolist() == ["a", "b", "d"]


def test_integer_labels_are_labels_and_a_string_is_one_member():
    family = ph.simes(pd.Series(P, [7157, 25, 0, 1]))
    assert family.bound(np.array([0])).min_true == 0 and family.bound([7157, 1]).min_true == 2
    assert ph.simes({"TP53": 0.001}).bound("TP53").size == 1


def test_a_repeated_label_selects_all_its_hypotheses():
    family = ph.simes(pd.Series(P, ["a", "b", "a", "c"]))
    assert family.bound(["a"]).size == 2
    assert family.select(0, as_mask=True).tolist() == [True, True, False, True]


def test_the_empty_set():
    assert ph.simes(P).bound([]) == ph.Bound(0, 0, 0, 0.0, 0.0)
    assert ph.simes(P).bounds([]).empty and ph.simes(P).envelope([]).empty


@given(st.lists(st.lists(st.integers(-3, 30), max_size=40), max_size=6), st.booleans())
@pytest.mark.filterwarnings("ignore::posthoc.PosthocWarning")
def test_repeated_unknown_and_untested_members(sets, labelled):
    p = np.where(np.arange(25) % 5 == 0, np.nan, np.arange(25) / 500)
    table = ph.simes(pd.Series(p) if labelled else p).bounds(sets)
    assert table["size"].tolist() == [sum(0 < i < 25 and i % 5 > 0 for i in set(S)) for S in sets]
    assert table["unmatched"].tolist() == [len(set(S) - set(range(25))) for S in sets]


def test_missing_pvalues_warn_once_and_keep_their_place():
    with pytest.warns(ph.PosthocWarning, match="2 of 4") as caught:
        family = ph.simes([np.nan, 0.025, None, 0.9])
    assert len(caught) == 1 and caught[0].filename == __file__
    assert family.m == len(family.envelope()) == 2
    assert family.bound([0, 1]) == ph.Bound(1, 0, 1, 0.0, 1.0)
    assert np.isnan(family.pvalue[[0, 2]]).all() and family.select(0).tolist() == [1]


def test_a_family_is_immutable():
    p = np.array(P)
    family = ph.simes(p)
    p[:] = 0
    family.thresholds[:] = family.pvalue[:] = 1
    assert family.pvalue.tolist() == P and family.thresholds[-1] == 0.05
    with pytest.raises(AttributeError):
        family.alpha = 0.5


def test_sets_that_match_nothing_warn():
    with pytest.warns(ph.PosthocWarning, match="'tp53'.*'TP53'"):
        assert ph.simes({"TP53": 0.1}).bounds({"s": ["tp53"]})["unmatched"].tolist() == [1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ph.simes([0.1, 1.2]), "1.2 at position 1"),
        (lambda: ph.simes({"a": -0.1}), "at 'a'"),
        (lambda: ph.simes([]), "empty"),
        (lambda: ph.simes([[0.1]]), "one-dimensional"),
        (lambda: ph.simes(["x"]), "numbers"),
        (lambda: ph.simes(P, 5), "alpha"),
        (lambda: ph.simes(P, float("nan")), "alpha"),
        (lambda: ph.bonferroni(P, k=5), "k must be"),
        (lambda: ph.closed_testing(P, local_test="t"), "local_test"),
        (lambda: ph.simes(P).bound([4]), "unknown members: 4"),
        (lambda: ph.simes(P).bound([-1]), "unknown members: -1"),
        (lambda: ph.simes(P).bound([0.5]), "whole-number"),
        (lambda: ph.simes(P).bound(np.where(P)), "np.where"),
        (lambda: ph.simes(P).bound([True]), "mask"),
        (lambda: ph.simes({"a": 0.1}).bound(["b"]), "unknown members: 'b'"),
        (lambda: ph.simes({"a": 0.1}).bounds(["a"]), "sequence of sets"),
        (lambda: ph.simes(P).select(2), "max_fdp"),
        (lambda: ph.reference_family([[0]], [0], 2).envelope(), "order="),
        (lambda: ph.reference_family([[0]], [-1], 2), "negative"),
        (lambda: ph.reference_family([[2]], [0], 2), "unknown members"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ph.InputError, match=cause):
        call()


def test_printing_never_rounds_towards_a_claim():
    assert "at most 33.4%" in str(ph.simes(P).bound([0, 1, 2]))
    assert "PRDS" in repr(ph.simes(P)) and "<table>" in ph.simes(P)._repr_html_()


def test_import_loads_no_heavy_library():
    heavy = "{'matplotlib', 'nilearn', 'networkx', 'dask', 'scipy.stats', 'plotly'}"
    code = f"import sys; from posthoc import *; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@given(strategies.pvalues(), st.integers(0, 13))
def test_the_top_k_are_the_first_of_the_ranking(p, k):
    chosen = ph.simes(p)._hypotheses.mask_of_smallest_pvalues(k)
    assert np.flatnonzero(chosen).tolist() == sorted(np.argsort(p, kind="stable")[:k])
