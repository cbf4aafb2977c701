"""Compiled loops: arrays in, arrays out, no validation. Private.

A docstring gives each array's shape in brackets: `values` (hypotheses × samples) has a row for each
hypothesis, and `offsets` (sets + 1) has one entry more than there are sets. V* is the most true
nulls that a set can hold while each region k holds at most ζ_k. A prefix of a list is its first k
members.
"""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.kernels import (
        closure,
        clusters,
        counts,
        covering,
        discrete,
        forest,
        gaps,
        nested,
        projections,
        regions,
        screen,
        sets,
        simes,
        sizes,
        statistics,
        top_sums,
        zetas,
    )
else:
    __getattr__ = make_lazy_getattr(__name__)
