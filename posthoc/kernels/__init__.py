"""Compiled loops: arrays in, arrays out, no validation. Private."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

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
    __getattr__ = on_first_use(__name__)
