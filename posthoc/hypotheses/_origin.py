"""Where p-values come from. It decides what kind of guarantee they can have."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from posthoc._column_names import normalise_column_name
from posthoc._programs import ORIGIN_BY_COLUMNS


class PValueOrigin(NamedTuple):
    """The kind of test and of study design that p-values come from.

    `test` is a key of `TESTS`. `layout` is a key of `LAYOUTS` for a test on samples, or else "".
    """

    test: str = "given"
    layout: str = ""

    @property
    def is_from_results_table(self) -> bool:
        """Whether the p-values were read from another program's table of results."""
        return self.test in _TESTS_FROM_TABLES

    @property
    def treats_dispersion_as_known(self) -> bool:
        """Whether the program takes each gene's estimated dispersion for the true one."""
        return self.test in _FIXED_DISPERSION_TESTS


TESTS = {
    "given": "p-values",
    "stored": "a test with stored permutations",
    "table": "a program's p-values",
    "DESeq2": "DESeq2's test",
    "edgeR LR": "edgeR's likelihood-ratio test",
    "edgeR exact": "edgeR's exact test",
    "edgeR QL": "edgeR's quasi-likelihood test",
    "cells": "tests of single cells",
    "map": "a statistic map",
    "discrete": "exact discrete tests",
    "t": "plain t or F tests",
    "rank": "rank tests",
    "covariates": "covariate-adjusted tests",
    "moderated": "moderated tests",
    "cautious": "cautious tests",
    "capped": "capped tests",
    "weighted": "weighted tests",
    "bootstrap": "the bootstrap within groups",
}
_FIXED_DISPERSION_TESTS = ("DESeq2", "edgeR LR", "edgeR exact")
_TESTS_FROM_TABLES = (*_FIXED_DISPERSION_TESTS, "cells", "edgeR QL", "table")
LAYOUTS = {  # from the least favourable to the most
    "one residual df": "one residual degree of freedom",
    "two against two": "two against two",
    "two against few": "two against three or four",
    "two against many": "two against many",
    "a few against more": "three or four against more",
    "one small group": "one group of under seven",
    "few residual df": "under six residual degrees of freedom",
    "unequal groups": "unequal groups",
    "one group": "one group",
    "similar groups": "groups of like size",
}
# These limits between the layouts are judgements.
FEW_RESIDUAL_DF = 6  # residual degrees of freedom under this count as few
_MIN_UNEQUAL_RATIO = 1.6  # the largest group over the smallest
_MIN_LARGER_GROUP_SIZE = 5  # groups do not count as unequal unless one has this many samples


def infer_program_from_headings(headings: Iterable[object]) -> str:
    """Return which test made a table, such as "DESeq2", from columns that only one program writes.

    The result is a key of `TESTS`, and is "table" if no program is recognised.
    """
    keys = {normalise_column_name(str(heading)) for heading in headings}
    matches = (
        test for columns, test in ORIGIN_BY_COLUMNS.items() if keys.issuperset(columns.split())
    )
    return next(matches, "table")


def classify_group_layout(sizes: Sequence[int], df: int) -> str:
    """Return the kind of design, such as "two against two", from group sizes and residual df.

    The result is a key of `LAYOUTS`.
    """
    if len(sizes) == 1:
        return "one small group" if df < FEW_RESIDUAL_DF else "one group"
    if df < 2:
        return "one residual df"
    if list(sizes) == [2, 2]:
        return "two against two"
    if sorted(sizes) in ([2, 3], [2, 4]):
        return "two against few"
    if len(sizes) == 2 and min(sizes) in (3, 4) and max(sizes) >= _MIN_LARGER_GROUP_SIZE:
        return "a few against more"
    if sizes and max(sizes) >= max(_MIN_UNEQUAL_RATIO * min(sizes), _MIN_LARGER_GROUP_SIZE):
        return "two against many" if min(sizes) <= 2 else "unequal groups"
    return "few residual df" if df < FEW_RESIDUAL_DF else "similar groups"


def least_favourable_origin(origins: Sequence[PValueOrigin]) -> PValueOrigin:
    """Return the origin whose kind of test, and then design, gives the weakest guarantee.

    A guarantee over several contrasts is described by that origin.
    """
    tests = [*_TESTS_FROM_TABLES, "given", "stored", "map"]
    tests += "bootstrap weighted moderated capped cautious covariates rank t discrete".split()
    layouts = [*LAYOUTS, ""]
    return min(origins, key=lambda origin: (tests.index(origin.test), layouts.index(origin.layout)))
