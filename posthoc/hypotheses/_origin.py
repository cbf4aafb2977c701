"""Where p-values come from. It decides how firm a guarantee on them is."""

from collections.abc import Sequence
from typing import NamedTuple


class Origin(NamedTuple):
    """`test` is one of `TESTS`. `layout` is one of `LAYOUTS` for a test on samples, or else ""."""

    test: str = "given"
    layout: str = ""


TESTS = {
    "given": "p-values",
    "table": "a program's p-values",
    "DESeq2": "DESeq2's p-values",
    "map": "a statistic map",
    "discrete": "exact discrete tests",
    "t": "plain t or F tests",
    "rank": "rank tests",
    "covariates": "covariate-adjusted tests",
    "moderated": "moderated tests",
    "cautious": "cautious tests",
    "bootstrap": "the bootstrap within groups",
}
LAYOUTS = {
    "bare": "one residual degree of freedom",
    "two": "two against two",
    "few": "under six residual degrees of freedom",
    "lopsided": "two against many",
    "scant": "one group of under seven",
    "unequal": "unequal groups",
    "even": "groups of like size",
    "one": "one group",
}
FEW_DEGREES = 6
_UNEQUAL_FROM = 1.6  # the largest group over the smallest


def layout_of(sizes: Sequence[int], df: int) -> str:
    """From the sizes of the groups that are compared, and the residual degrees of freedom."""
    if len(sizes) == 1:
        return "scant" if df < FEW_DEGREES else "one"
    if df < 2:
        return "bare"
    if list(sizes) == [2, 2]:
        return "two"
    if sizes and max(sizes) >= _UNEQUAL_FROM * min(sizes):
        return "lopsided" if min(sizes) <= 2 else "unequal"
    return "few" if df < FEW_DEGREES else "even"


def least_firm(origins: Sequence[Origin]) -> Origin:
    """What a guarantee over several contrasts is named for."""
    tests = "DESeq2 table given map bootstrap moderated cautious covariates rank t discrete".split()
    layouts = ["bare", "two", "lopsided", "scant", "few", "unequal", "one", "even", ""]
    return min(origins, key=lambda own: (tests.index(own.test), layouts.index(own.layout)))
