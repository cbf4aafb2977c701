"""What stored rows show of not being permuted p-values.

Most checks read a probe: all the draws of up to `_PROBED` evenly spaced hypotheses.
"""

import math

import numpy as np

from posthoc._errors import InputError, examples
from posthoc._types import Array
from posthoc.hypotheses import (
    Caveats,
    Hypotheses,
    are_row_numbers,
    is_resorted,
    is_sorted,
    lacks_small_effects,
    warn_and_keep,
    warn_without_stopping,
)

_PROBED = 1000
_SAME_ROW = 0.01  # the relative difference that rounding to three digits can make
_MANY_REPEATS = 0.2  # of the rows; 1,000 random permutations of eight against eight have 7%
ENOUGH_DISTINCT = 200  # rows; with more, repeats raise the error rate by under a tenth of 5%
_LEADING = 10  # hypotheses, in which a remaining effect is looked for


def probe_of(n: int) -> Array:
    """Return up to `_PROBED` evenly spaced positions out of `n`."""
    return np.arange(0, n, -(-n // _PROBED))


def fingerprints(rows: Array) -> Array:
    """Return a number for each row of draws × hypotheses, which is the same for equal rows."""
    return (rows * np.random.default_rng(0).random(rows.shape[1])).sum(axis=1).round(9)


def are_continuous(row: Array) -> bool:
    """Return whether a row has so many distinct values that it would not recur by chance."""
    return len(np.unique(row)) >= 20


def same_rows(rows: Array, observed: Array) -> Array:
    """Return a mask of the rows, draws × hypotheses, that are the observed ones but for rounding.

    A few p-values could be close by chance, so those must agree to the precision of a float32.
    """
    tolerance = (_SAME_ROW, 1e-3) if are_continuous(observed[:_PROBED]) else (1e-6, 1e-37)
    return np.isclose(np.nan_to_num(rows, nan=1), observed, *tolerance).all(axis=1)


def check_order(values: Array, probe: Array, hypotheses: Hypotheses, is_matched: bool) -> Caveats:
    """Refuse draws whose columns are not the hypotheses in their order, and warn if that is likely.

    `is_matched` says that names, or an observed row among the draws, have settled the order.
    """
    p, n = hypotheses.p, hypotheses.n
    steps = np.diff(probe, axis=1)
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if n >= 5 and min(rising, falling) == 0 and max(rising, falling) >= 60:
        raise InputError(
            "each draw is sorted, so its columns no longer say which hypothesis a p-value is of. "
            "Give the permuted p-values unsorted"
        )
    if is_matched or not are_continuous(p):
        return ()
    if same_rows(np.sort(np.nan_to_num(values[:1], nan=1)), np.sort(p))[0]:
        raise InputError(
            "the first draw holds the observed p-values in another order, so the hypotheses are "
            "not in the same order in both. Sort them alike, or name the hypotheses in the draws"
        )
    if _is_sorted_by_results(hypotheses):
        text = (
            "the observed p-values have been sorted, and the draws have no names to match them by. "
            "If the draws are in another order, the bounds are wrong. Give both in their original "
            "order, or name the hypotheses in the draws"
        )
        return (warn_and_keep(text),)
    return ()


def _is_sorted_by_results(hypotheses: Hypotheses) -> bool:
    """Return whether the rows follow their p-values or effects, or have shuffled row numbers."""
    labels = hypotheses.labels
    if is_sorted(hypotheses):
        return True
    return labels is not None and are_row_numbers(labels) and is_resorted(labels.astype(int))


def check_gaps(probe: Array, observed: Array) -> Caveats:
    """Refuse a draw that failed as a whole, and warn of hypotheses that were never permuted.

    A gap counts as p = 1. That is right for a fit that failed, but not for one that was never made.
    `observed` has NaN where the observed fit failed.
    """
    is_missing, is_known = np.isnan(probe), ~np.isnan(observed)
    is_empty = is_missing[:, is_known].all(axis=1) & (np.count_nonzero(is_known) >= 10)
    if are_continuous(observed):  # a matrix is often filled with 0 or 1 before the draws are made
        filled = np.nan_to_num(probe, nan=1)
        is_empty |= (filled == 0).all(axis=1) | (filled == 1).all(axis=1)
    if is_empty.any():
        raise InputError(
            f"the draws {examples(np.flatnonzero(is_empty) + 1)} (counted from 1) are empty or "
            "constant, as when a job has stopped. They would make the bounds wrong. Compute them "
            "again"
        )
    # The observed row is one more draw, so it should not have far fewer gaps than any of them.
    shares, share = is_missing.mean(axis=1), 1 - is_known.mean()
    has_many = shares > share + 0.1 + 2 / len(observed)
    are_some_cut_short = len(observed) >= 20 and np.mean(shares > share + 0.5) > 0.05
    if len(probe) >= 19 and (has_many.mean() > 0.5 or are_some_cut_short):
        text = (
            f"{np.count_nonzero(has_many):,} draws lack {np.median(shares[has_many]):.0%} of their "
            f"p-values, and the observed ones only {share:.0%}. A gap counts as p = 1, so the "
            "bounds may claim too much unless those fits truly failed. Compute every p-value in "
            "every draw"
        )
        return (warn_and_keep(text),)
    return ()


def check_level_of_draws(probe: Array, observed: Array) -> Caveats:
    """Warn of draws that are far nearer to 1 than the observed p-values, as adjusted ones are."""
    known, seen = probe[~np.isnan(probe)], observed[~np.isnan(observed)]
    if len(seen) < 20 or len(known) == 0:
        return ()
    # Valid p-values have a fifth above 0.8. Discrete tests have more, but then so do the observed.
    drawn_share, observed_share = np.mean(known > 0.8), np.mean(seen > 0.8)
    if drawn_share > 0.6 and observed_share < drawn_share / 2 and np.mean(known < 0.05) < 0.01:
        text = (
            f"{drawn_share:.0%} of the draws' p-values are above 0.8, but only "
            f"{observed_share:.0%} of the observed ones. If the draws were adjusted for multiple "
            "testing, the bounds claim far too much. Give the raw p-values of the same test in both"
        )
        return (warn_and_keep(text),)
    return ()


def check_completeness(probe: Array, hypotheses: Hypotheses) -> Caveats:
    """Warn if the hypotheses were picked by their results, which the draws were not."""
    p = hypotheses.p
    lacks_large = np.count_nonzero((p > 0.4) & (p < 0.6)) >= 30 and p.max() < 0.9
    if lacks_large and np.mean((probe > 0.9).any(axis=1)) > 0.99:
        sign = f"the largest observed p-value is {p.max():.2g}, where the draws reach 1"
    elif p.max() <= (0.5 if len(p) >= 50 else 0.1) and len(p) >= 10:
        sign = f"the largest observed p-value is {p.max():.2g}"
    elif lacks_small_effects(hypotheses.effects):
        sign = "no effect is near 0"
    else:
        return ()
    text = (
        f"the hypotheses seem to have been chosen by their results: {sign}. The draws were not "
        "chosen so, and the bounds would claim far too much. Give all the tests, computed in the "
        "same way in both"
    )
    return (warn_and_keep(text),)


def check_repeats(probe: Array, is_observed: Array) -> Caveats:
    """Warn of rows that repeat, unless they look like fair draws from a small group.

    Those include the observed row again, and their repeats do not come in runs.
    """
    rows = fingerprints(np.nan_to_num(probe, nan=1))
    distinct = len(np.unique(rows))
    repeats = len(rows) - distinct
    if repeats <= _MANY_REPEATS * len(rows) or not are_continuous(probe[len(probe) // 2]):
        return ()
    pairs = np.column_stack([rows[:-1], rows[1:]])
    in_runs = len(pairs) - len(np.unique(pairs, axis=0)) + np.count_nonzero(np.diff(rows) == 0)
    by_chance = len(rows) * min(1, len(rows) / distinct**2 + 1 / distinct)
    # In fair draws from a small group, the observed row comes up about as often as any other.
    recurs = np.count_nonzero(is_observed[1:]) >= max(len(rows) / distinct / 10, 1)
    if recurs and in_runs < max(repeats / 2, 2 * by_chance):
        return ()
    text = (
        f"only {distinct:,} of the {len(rows):,} draws are distinct. If they repeat because "
        "several workers had the same seed, or a matrix was reused, the bounds may claim too much. "
        "Give each draw a permutation of its own"
    )
    is_serious = distinct < ENOUGH_DISTINCT and not recurs
    return (warn_and_keep(text) if is_serious else warn_without_stopping(text),)


def check_effect_is_gone(values: Array, hypotheses: Hypotheses) -> Caveats:
    """Warn if the leading hypotheses have small p-values in most draws too."""
    leading = hypotheses.ranking[: min(_LEADING, math.ceil(hypotheses.n / 20))]
    typical = np.median(np.nan_to_num(values[:, leading], nan=1), axis=0)
    if len(values) < 19 or np.median(typical) >= 0.1:
        return ()
    text = (
        "the draws still hold the effect: the hypotheses with the smallest observed p-values have "
        f"a median p-value of {np.median(typical):.2g} in them, where 0.5 is expected. So the "
        "draws are not from the null, and the bounds mean little. Permute the outcome or the "
        "labels alone, and do not resample whole cases"
    )
    return (warn_without_stopping(text),)


def rounding_of(values: Array) -> tuple[float, float]:
    """Return the relative and the absolute error that storage may have left in these p-values."""
    some = np.unique(values[values > 0])
    some = some[:: 1 + len(some) // 200]
    relative = 2.0**-23 * np.array_equal(some, some.astype(np.float32))
    absolute = 0.0
    for digits in range(8, 1, -1):
        if all(float(f"{value:.{digits}g}") == value for value in some):
            relative = 0.6 * 10.0 ** (1 - digits)
        if np.array_equal(some.round(digits), some):
            absolute = 0.6 * 10.0**-digits
    return relative, absolute


def tie_tolerance(probe: Array, observed: Array) -> tuple[float, float] | None:
    """Return how far above an observed p-value a draw may be and still tie with it, if at all.

    The p-values of a discrete test tie often. If the draws and the observed ones were rounded
    differently, a tie could turn into a discovery.
    """
    known = probe[~np.isnan(probe)]
    if 2 * len(np.unique(known)) > len(known):
        return None
    of_draws, of_observed = rounding_of(known), rounding_of(observed)
    if of_draws == of_observed or np.isin(observed, known).all():
        return None
    return max(of_draws[0], of_observed[0]), max(of_draws[1], of_observed[1])
