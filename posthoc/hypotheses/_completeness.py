"""Warnings about p-values that seem to have been cut down, rounded or adjusted on their way."""

import re
from functools import reduce

import numpy as np
import pandas as pd

from posthoc import kernels
from posthoc._column_names import (
    contrast_in_pvalue_name,
    is_adjusted_pvalue_name,
    normalise_column_name,
)
from posthoc._programs import PERSEUS_PVALUE_PATTERN
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses._caveats import (
    Caveats,
    warn_and_return_caveat,
    warn_as_interpretation_caveat,
)

CHECKED_ROWS_KEY = "checked_rows"  # in the `attrs` of a pandas object: how many rows were checked

# The limits below are judgements, which trade false alarms against faults that are missed.
_MAX_OUT_OF_ORDER = 0.25  # of the rows; ties among rounded p-values put a few out of order
# A table holds only hits if it has at least so many p-values, and none is above the limit.
_FEW_ROWS, _MAX_P_OF_FEW_HITS = 5, 0.1
_MANY_ROWS, _MAX_P_OF_MANY_HITS = 50, 0.5
_ADJUSTMENT_SLACK = 1.05  # the factor by which an adjusted p-value may exceed what the rows explain
_MIN_RATIO_TO_BY = 0.95  # values that are all this near BY's, or above them, may be BY's
_MAX_RATIO_TO_HOMMEL = 0.55  # a value under this share of Hommel's is taken to be for the FDR
_FEW_VALUES = 20  # so few values may all have short decimals without having been rounded
_ROUNDED_DECIMALS = 6  # p-values with no more decimals than this count as rounded
# A hole around 0 among the effects.
_MIN_DISTINCT_EFFECTS = 20
_MIN_SHARE_OF_EACH_SIGN = 0.05
_MIN_HOLE_RATIO = 0.1  # the smallest absolute effect over the median one,
_MIN_HOLE_OVER_CHANCE = 10  # and that ratio over what it would be without a cut
_N_EDGE_ROWS, _NULL_LIKE_P = 5, 0.7  # the hole is no cut if its nearest rows' median p is over this


def warn_if_adjusted_or_filtered(pandas_input: pd.Series | pd.DataFrame, p: Array) -> Caveats:
    """Warn, and return a caveat, if p-values look adjusted or filtered to the significant ones.

    The check for filtering is skipped if the input's `attrs` say that these rows were checked.
    """
    name = str(pandas_input.name) if isinstance(pandas_input, pd.Series) else "pvalue"
    if is_adjusted_pvalue_name(name):
        text = (
            f"the Series {name!r} holds adjusted p-values, and the methods need the raw ones: "
            "adjusting twice gives wrong results"
        )
        return (warn_and_return_caveat(text),)
    if pandas_input.attrs.get(CHECKED_ROWS_KEY) == len(p):
        return ()
    adjusted = {
        str(name): column.to_numpy(float, na_value=np.nan)
        for name, column in (pandas_input.items() if isinstance(pandas_input, pd.DataFrame) else ())
        if is_adjusted_pvalue_name(str(name))
        and not contrast_in_pvalue_name(str(name))
        and column.dtype.kind == "f"
    }
    source = f"the {type(pandas_input).__name__}"
    return warn_if_only_significant_rows(
        source, p, adjusted, pandas_input.index.is_unique, " in analyze"
    )


def warn_if_only_significant_rows(
    source: str, p: Array, adjusted: dict[str, Array], is_one_contrast: bool, message_end: str = ""
) -> Caveats:
    """Warn, and return a caveat, if a table seems to hold only its significant rows.

    `adjusted` holds the table's columns of adjusted p-values, by heading. `is_one_contrast` says
    that all the rows were adjusted together. `source` names the table in the message, and
    `message_end` is appended to it.
    """
    evidence = [
        f"{name} implies about {tests:,.0f} tests or more, and there are {len(p):,} rows"
        for name, values in adjusted.items()
        if (tests := _min_tests_implied_by_adjustment(name, p, values, is_one_contrast))
    ]
    if has_only_small_pvalues(p):
        evidence.append(f"its largest p-value is {np.nanmax(p):.3g}")
    if not evidence:
        return ()
    text = (
        f"{source} looks cut down to its hits: {evidence[0]}. If so, every result from it is "
        "wrong. Use the full table, or give the true number of tests with "
        f"{option('n_tests')}" + message_end
    )
    return (warn_and_return_caveat(text),)


def has_only_small_pvalues(p: Array) -> bool:
    """Return whether all p-values are so small that the larger ones seem to have been removed.

    That means at least 5 p-values with none above 0.1, or at least 50 with none above 0.5.
    """
    m, largest = np.count_nonzero(~np.isnan(p)), np.fmax.reduce(p, initial=0)
    return bool(
        (m >= _FEW_ROWS and largest <= _MAX_P_OF_FEW_HITS)
        or (m >= _MANY_ROWS and largest <= _MAX_P_OF_MANY_HITS)
    )


def warn_if_filtered_by_effect(source: str, p: Array, effects: Array) -> Caveats:
    """Warn, and return a caveat, if a table seems to hold only the rows with large effects."""
    if not lacks_small_effects(np.where(np.isnan(p), np.nan, effects)):
        return ()
    # Fold changes that are written as -2 for one half leave a hole too, with p near 1 at its edge.
    at_edge = np.argsort(np.where(np.isnan(p), np.inf, np.abs(effects)))[:_N_EDGE_ROWS]
    if np.median(p[at_edge]) > _NULL_LIKE_P:
        return ()
    text = (
        f"{source} may have been cut down to its large effects, since none is near 0. If so, the "
        "bounds claim too much. Use the full table, or give the true number of tests with "
        + option("n_tests")
    )
    return (warn_as_interpretation_caveat(text),)


def _min_tests_implied_by_adjustment(
    name: str, p: Array, adjusted: Array, use_ranks: bool
) -> float:
    """Return the least number of tests that a column of adjusted p-values implies.

    The result is 0 if the table's rows are enough to explain it. `name` is the column's heading.
    Among m tests, a family-wise method multiplies p by at most m, and BH the k-th p by at most m/k.
    BY's values are BH's times 1 + 1/2 + … + 1/m. `use_ranks` allows the bound by rank, which holds
    only within one contrast.
    """
    n_rows, usable = len(p), (p >= 0) & (adjusted >= 0)
    if not usable.any() or (adjusted[usable] > 1).any() or re.search(PERSEUS_PVALUE_PATTERN, name):
        return 0
    order = np.argsort(p[usable])
    p, adjusted = p[usable][order], adjusted[usable][order]
    # Work with the range that each value may have had before it was printed.
    p_error, adjusted_error = _max_rounding_error(p), _max_rounding_error(adjusted)
    max_p, min_p = p + p_error + 1e-300, np.maximum(p - p_error, 0)
    min_adjusted, max_adjusted, ranks = (
        adjusted - adjusted_error,
        adjusted + adjusted_error,
        np.arange(1, len(p) + 1),
    )
    # Within one contrast, adjusted p-values rise with the raw ones.
    use_ranks = use_ranks and bool(
        np.mean(max_adjusted < np.maximum.accumulate(min_adjusted)) < _MAX_OUT_OF_ORDER
    )
    # Values that BH on these rows could give imply no further tests.
    if (min_adjusted * ranks <= _ADJUSTMENT_SLACK * n_rows * max_p).all():
        return 0
    # This is at least 1 + 1/2 + … + 1/m.
    harmonic = np.log(n_rows) + 1
    by_adjusted = np.minimum.accumulate((min_p * len(p) * (1 / ranks).sum() / ranks)[::-1])[::-1]
    # Tell the method from the heading, or else from the values. BY's are reduced to BH's.
    if re.search(r"by$|yek", normalise_column_name(name)):
        min_adjusted, adjusted = min_adjusted / harmonic, adjusted / harmonic
    elif (max_adjusted >= _MIN_RATIO_TO_BY * np.minimum(by_adjusted, 1)).all() and (
        min_adjusted * ranks <= harmonic * n_rows * max_p
    ).all():
        return 0  # BY under another name
    elif re.search(
        r"bonf|holm|sidak|fwe|^(?!.*benjamini).*hochberg|hommel", normalise_column_name(name)
    ):
        use_ranks = False
    elif not re.search(r"fdr|bh|benjamini|^q", normalise_column_name(name)) and use_ranks:
        use_ranks = bool(
            (
                max_adjusted
                < _MAX_RATIO_TO_HOMMEL * kernels.simes.hommel_adjusted_pvalues(min_p, min_p)
            ).any()
        )
    # Solve adjusted = p m / k for m, with k = 1 for a family-wise method or a value of 1.
    factors = np.where(adjusted < 1, ranks, 1) if use_ranks else 1
    if (min_adjusted * factors <= _ADJUSTMENT_SLACK * n_rows * max_p).all():
        return 0
    return float(np.max(adjusted * factors / np.maximum(p, 1e-300), where=p > 0, initial=n_rows))


def _max_rounding_error(values: Array) -> Array | float:
    """Return the largest error that rounding may have put into these values when printed."""
    sample = values[:: 1 + len(values) // 1000]
    errors: list[Array | float] = [0.0]
    # Try a fixed number of decimals, and then as many significant digits.
    for digits in (4, 3, 2, 1):
        if len(values) > _FEW_VALUES and np.array_equal(np.round(sample, digits), sample):
            errors.append(0.5 * 10.0**-digits)
        if all(float(f"{value:.{digits}g}") == value for value in sample):
            errors.append(0.5 * 10.0 ** (1 - digits) * values)
    return reduce(np.maximum, errors)


def warn_if_pvalues_rounded(source: str, p: Array) -> Caveats:
    """Warn, and return a caveat, if some p-values are 0 and all have at most six decimals."""
    n_zeros = np.count_nonzero(p == 0)
    if n_zeros and np.array_equal(np.round(p, _ROUNDED_DECIMALS), p, equal_nan=True):
        text = (
            f"{source}: the p-values look rounded, and {n_zeros:,} are 0. A 0 counts as a sure "
            "discovery, so bounds may claim too much; export more digits, or write a limit such "
            "as <0.001"
        )
        return (warn_and_return_caveat(text),)
    return ()


def lacks_small_effects(effects: Array | None) -> bool:
    """Return whether effects of both signs leave a gap around 0, as a fold-change filter does."""
    finite = np.empty(0) if effects is None else effects[np.isfinite(effects)]
    if (
        len(np.unique(finite)) < _MIN_DISTINCT_EFFECTS
        or min((finite > 0).mean(), (finite < 0).mean()) < _MIN_SHARE_OF_EACH_SIGN
    ):
        return False
    # Without a cut, the smallest size is about the median over the number of rows.
    min_ratio = max(_MIN_HOLE_RATIO, _MIN_HOLE_OVER_CHANCE / len(finite))
    return bool(np.abs(finite).min() > min_ratio * np.median(np.abs(finite)))
