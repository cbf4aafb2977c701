"""The check of a family's queries against its plain definition."""

import numpy as np
from hypothesis import strategies as st

from tests.helpers import plain, strategies


def check_queries(data, family, definition, p):
    m = len(p)
    sets = [frozenset(), *data.draw(st.lists(strategies.subsets(m), min_size=2, max_size=3))]
    exact = [plain.v_star(S, definition) for S in sets]
    assert family.bounds(sets)["max_false"].tolist() == exact
    for S, value in zip(sets, exact, strict=True):
        assert family.v_star(S) == value and family.bound(S).tight
        assert value <= family.v_bar(S) == plain.v_bar(S, definition)
        assert value <= family.v_tilde(S) == plain.v_tilde(S, definition)
    by_p, shuffled = np.argsort(p, kind="stable"), data.draw(st.permutations(range(m)))
    for order, envelope in ((by_p, family.envelope()), (shuffled, family.envelope(shuffled))):
        repeated = [family.v_star(order[:k]) for k in range(1, m + 1)]
        assert envelope["max_false"].tolist() == repeated
    for name, by_definition in (("v_bar", plain.v_bar), ("v_tilde", plain.v_tilde)):
        want = [by_definition(S, definition) for S in sets]
        assert family.bounds(sets, evaluator=name)["max_false"].tolist() == want
        for order, given_order in ((by_p, None), (shuffled[: m - 1], shuffled[: m - 1])):
            want = [by_definition(frozenset(order[: k + 1]), definition) for k in range(len(order))]
            assert family.envelope(given_order, evaluator=name)["max_false"].tolist() == want
    longest = max(k for k in range(m + 1) if family.v_star(by_p[:k]) <= 0.25 * k)
    assert family.select(0.25).tolist() == by_p[:longest].tolist()
