"""Hypothesis strategies that favour ties, p = 0 and 1, m = 1 and empty sets."""

from hypothesis import strategies as st

alphas = st.sampled_from([0.05, 0.1, 0.25, 0.75])
seeds = st.integers(0, 2**32 - 1)
pvalue = st.one_of(
    st.sampled_from([0.0, 1.0, 0.0125, 0.025, 0.05, 0.125, 0.25, 0.5]),
    st.floats(0, 0.1, allow_subnormal=False),
    st.floats(0, 1, allow_subnormal=False),
)


def pvalues(most=12):
    return st.lists(pvalue, min_size=1, max_size=most)


def subsets(m):
    return st.one_of(st.just(frozenset(range(m))), st.frozensets(st.integers(0, m - 1)))


@st.composite
def regions(draw, m, shape):
    """Regions that are nested, disjoint, a forest, or overlapping; some empty or repeated."""
    order = draw(st.permutations(range(m)))
    if shape == "overlapping":
        return draw(st.lists(subsets(m), min_size=1, max_size=6))
    ends = st.integers(0, m)
    if shape == "nested":
        return [frozenset(order[:k]) for k in draw(st.lists(ends, min_size=1, max_size=6))]
    found = []
    for start, stop in draw(st.lists(st.tuples(ends, ends).map(sorted), min_size=1, max_size=12)):
        new = frozenset(order[start:stop])
        if all(not new & R or (shape == "forest" and (new <= R or new >= R)) for R in found):
            found.append(new)
    return found


@st.composite
def capped_regions(draw, m, shape):
    return [(R, draw(st.integers(0, len(R) + 1))) for R in draw(regions(m, shape))]
