"""Warnings about p-values that seem to have been cut down, rounded or adjusted on their way."""

import re
from functools import reduce

import numpy as np
import pandas as pd

from posthoc import kernels
from posthoc._column_names import is_adjusted, key, p_contrast
from posthoc._programs import PERSEUS
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses._caveats import Caveats, warn_and_keep, warn_without_stopping

CHECKED_KEY = "checked_rows"  # in the `attrs` of a pandas object: how many rows were checked
_MAX_OUT_OF_ORDER = 0.25  # of the rows; ties among rounded p-values put a few out of order


def warn_if_altered(given: pd.Series | pd.DataFrame, p: Array) -> Caveats:
    """Warn, and return a caveat, if pandas p-values look adjusted or cut down to the hits.

    The second check is skipped if a reader or a test has already vouched for these rows.
    """
    name = str(given.name) if isinstance(given, pd.Series) else "pvalue"
    if is_adjusted(name):
        text = (
            f"the Series {name!r} holds adjusted p-values, and the methods need the raw ones: "
            "adjusting twice gives wrong results"
        )
        return (warn_and_keep(text),)
    if given.attrs.get(CHECKED_KEY) == len(p):
        return ()
    adjusted = {
        str(name): column.to_numpy(float, na_value=np.nan)
        for name, column in (given.items() if isinstance(given, pd.DataFrame) else ())
        if is_adjusted(str(name)) and not p_contrast(str(name)) and column.dtype.kind == "f"
    }
    source = f"the {type(given).__name__}"
    return warn_if_cut_down(source, p, adjusted, given.index.is_unique, " in analyze")


def warn_if_cut_down(
    source: str, p: Array, adjusted: dict[str, Array], ranked: bool, where: str = ""
) -> Caveats:
    """Warn, and return a caveat, if a table seems to hold only its significant rows.

    `adjusted` holds its columns of adjusted p-values, by heading. `ranked` says that the rows are
    of one contrast, so that their ranks mean something.
    """
    signs = [
        f"{name} implies about {tests:,.0f} tests or more, and there are {len(p):,} rows"
        for name, values in adjusted.items()
        if (tests := _tests_implied(name, p, values, ranked))
    ]
    if has_only_small_pvalues(p):
        signs.append(f"its largest p-value is {np.nanmax(p):.3g}")
    if not signs:
        return ()
    text = (
        f"{source} looks cut down to its hits: {signs[0]}. If so, every result from it is "
        f"wrong. Use the full table, or give the true number of tests with {option('n_tests')}"
        + where
    )
    return (warn_and_keep(text),)


def has_only_small_pvalues(p: Array) -> bool:
    """Return whether the largest p-value is too small for any null hypothesis to be left."""
    m, largest = np.count_nonzero(~np.isnan(p)), np.fmax.reduce(p, initial=0)
    return bool((m >= 5 and largest <= 0.1) or (m >= 50 and largest <= 0.5))


def warn_if_cut_by_effect(source: str, p: Array, effects: Array) -> Caveats:
    """Warn of a table that holds only the rows with large effects."""
    if not lacks_small_effects(np.where(np.isnan(p), np.nan, effects)):
        return ()
    # Fold changes that are written as -2 for one half leave a hole too, with p near 1 at its edge.
    at_edge = np.argsort(np.where(np.isnan(p), np.inf, np.abs(effects)))[:5]
    if np.median(p[at_edge]) > 0.7:
        return ()
    text = (
        f"{source} may have been cut down to its large effects, since none is near 0. If so, the "
        "bounds claim too much. Use the full table, or give the true number of tests with "
        + option("n_tests")
    )
    return (warn_without_stopping(text),)


def _tests_implied(name: str, p: Array, adjusted: Array, ranked: bool) -> float:
    """Return the least number of tests that these adjusted p-values imply, or 0 if the table's own
    rows are enough to explain them.

    Among m tests, a family-wise method multiplies p by at most m, and BH the k-th p by at most
    m/k. BY's values are BH's times 1 + 1/2 + … + 1/m.
    """
    rows, usable = len(p), (p >= 0) & (adjusted >= 0)
    if not usable.any() or (adjusted[usable] > 1).any() or re.search(PERSEUS, name):
        return 0
    order = np.argsort(p[usable])
    p, adjusted = p[usable][order], adjusted[usable][order]
    p_error, error = _rounding(p), _rounding(adjusted)
    high, least_p = p + p_error + 1e-300, np.maximum(p - p_error, 0)
    low, most, ranks = adjusted - error, adjusted + error, np.arange(1, len(p) + 1)
    # Within one contrast, adjusted p-values rise with the raw ones.
    ranked = ranked and bool(np.mean(most < np.maximum.accumulate(low)) < _MAX_OUT_OF_ORDER)
    if (low * ranks <= 1.05 * rows * high).all():
        return 0
    harmonic = np.log(rows) + 1
    by = np.minimum.accumulate((least_p * len(p) * (1 / ranks).sum() / ranks)[::-1])[::-1]
    if re.search(r"by$|yek", key(name)):
        low, adjusted = low / harmonic, adjusted / harmonic
    elif (most >= 0.95 * np.minimum(by, 1)).all() and (low * ranks <= harmonic * rows * high).all():
        return 0  # BY under another name
    elif re.search(r"bonf|holm|sidak|fwe|^(?!.*benjamini).*hochberg|hommel", key(name)):
        ranked = False
    elif not re.search(r"fdr|bh|benjamini|^q", key(name)) and ranked:
        ranked = bool((most < 0.55 * kernels.simes.hommel_adjusted(least_p, least_p)).any())
    factors = np.where(adjusted < 1, ranks, 1) if ranked else 1
    if (low * factors <= 1.05 * rows * high).all():
        return 0
    return float(np.max(adjusted * factors / np.maximum(p, 1e-300), where=p > 0, initial=rows))


def _rounding(values: Array) -> Array | float:
    """Return the largest error that rounding may have put into these values when printed."""
    some = values[:: 1 + len(values) // 1000]
    errors: list[Array | float] = [0.0]
    for digits in (4, 3, 2, 1):
        if len(values) > 20 and np.array_equal(np.round(some, digits), some):
            errors.append(0.5 * 10.0**-digits)
        if all(float(f"{value:.{digits}g}") == value for value in some):
            errors.append(0.5 * 10.0 ** (1 - digits) * values)
    return reduce(np.maximum, errors)


def warn_if_rounded(source: str, p: Array) -> Caveats:
    """Warn, and return a caveat, if some p-values are 0 and all have at most six decimals."""
    zeros = np.count_nonzero(p == 0)
    if zeros and np.array_equal(np.round(p, 6), p, equal_nan=True):
        text = (
            f"{source}: the p-values look rounded, and {zeros:,} are 0. A 0 counts as a sure "
            "discovery, so bounds may claim too much; export more digits, or write a limit such "
            "as <0.001"
        )
        return (warn_and_keep(text),)
    return ()


def lacks_small_effects(effects: Array | None) -> bool:
    """Return whether effects of both signs leave a hole around 0, as a cut by fold change does."""
    known = np.empty(0) if effects is None else effects[np.isfinite(effects)]
    if len(np.unique(known)) < 20 or min((known > 0).mean(), (known < 0).mean()) < 0.05:
        return False
    # Without a cut, the smallest size is about the median over the number of rows.
    return bool(np.abs(known).min() > max(0.1, 10 / len(known)) * np.median(np.abs(known)))
