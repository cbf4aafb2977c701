"""Checks that stored draws really are the same test's p-values under permutations.

Most checks read only `draws_subset`: all the draws of up to `_MAX_CHECKED_HYPOTHESES` evenly spaced
hypotheses, as draws × hypotheses.
"""

import math

import numpy as np

from posthoc._errors import InputError, quote_examples
from posthoc._types import Array
from posthoc.hypotheses import (
    Caveats,
    Hypotheses,
    are_row_numbers,
    is_shuffled_integer_index,
    is_sorted_by_result,
    lacks_small_effects,
    warn_and_return_caveat,
    warn_as_interpretation_caveat,
)

# Unless a comment gives a reason, these limits are judgements. Each trades faults that are missed
# against false alarms on sound draws.
_MAX_CHECKED_HYPOTHESES = 1000
_MIN_DISTINCT_IF_CONTINUOUS = 20  # distinct p-values in a row
_MIN_DRAWS_TO_JUDGE = 19  # with the observed row, the fewest that can reach α = 5%
_MIN_HYPOTHESES_TO_JUDGE = 20  # for a share of the hypotheses to be compared

# Equal rows, as a relative and an absolute tolerance.
_ROUNDING_TOLERANCE = (0.01, 1e-3)  # what rounding to three digits can change
_FLOAT32_TOLERANCE = (1e-6, 1e-37)  # what storing as float32 can change

# Sorted draws: the p-values only rise or only fall along the rows, in at least so many steps.
_MIN_SORTED_HYPOTHESES = 5
_MIN_SORTED_STEPS = 60

# Missing p-values.
_MIN_HYPOTHESES_FOR_EMPTY_DRAW = 10  # with fewer, every fit of a draw may truly have failed
_MAX_EXTRA_MISSING_SHARE = 0.1  # in most draws, beyond the share in the observed row
_CUT_SHORT_MISSING_SHARE = 0.5  # a draw that lacks this much more counts as cut short
_MAX_SHARE_OF_DRAWS_CUT_SHORT = 0.05

# Draws that were adjusted for multiple testing have many large p-values and hardly any small ones.
_LARGE_P, _MAX_SHARE_OF_LARGE_P = 0.8, 0.6  # uniform p-values have a share of 0.2
_SMALL_P, _MIN_SHARE_OF_SMALL_P = 0.05, 0.01  # uniform p-values have a share of 0.05

# Hypotheses that were chosen by their results lack large p-values.
_MIDDLE_P_FROM, _MIDDLE_P_TO = 0.4, 0.6
_MIN_MIDDLE_PVALUES = 30  # so many suggest true nulls, whose p-values should reach near 1
_NEAR_ONE_P, _MIN_SHARE_OF_DRAWS_NEAR_ONE = 0.9, 0.99
_MIN_LONG_LIST, _MAX_P_IN_LONG_HIT_LIST = 50, 0.5
_MIN_SHORT_LIST, _MAX_P_IN_SHORT_HIT_LIST = 10, 0.1

# Repeated draws.
_MAX_REPEATED_SHARE = 0.2  # 1,000 random permutations of eight against eight have 7%
# With more distinct rows than this, repeats add under a tenth to an error rate of 5%.
ENOUGH_DISTINCT_DRAWS = 200
_OBSERVED_RECURRENCE_SLACK = 10  # the observed row may recur this many times less than the average

# An effect that remains in the draws is looked for among the most significant hypotheses: the top
# twentieth, and at most ten.
_MAX_TOP_HYPOTHESES, _TOP_SHARE_DIVISOR = 10, 20
_MIN_NULL_MEDIAN_P = 0.1  # 0.5 is expected

_N_VALUES_FOR_ROUNDING = 200  # distinct p-values from which their number of digits is inferred


def evenly_spaced_positions(n: int) -> Array:
    """Return up to `_MAX_CHECKED_HYPOTHESES` evenly spaced positions out of `n`."""
    return np.arange(0, n, -(-n // _MAX_CHECKED_HYPOTHESES))


def draw_fingerprints(rows: Array) -> Array:
    """Return a number for each row of draws × hypotheses, which is the same for equal rows."""
    return (rows * np.random.default_rng(0).random(rows.shape[1])).sum(axis=1).round(9)


def has_many_distinct_values(row: Array) -> bool:
    """Return whether a row of p-values has at least 20 distinct values, and so looks continuous."""
    return len(np.unique(row)) >= _MIN_DISTINCT_IF_CONTINUOUS


def mask_draws_equal_to_observed(rows: Array, observed: Array) -> Array:
    """Return a mask of the rows (draws × hypotheses) that equal `observed` but for rounding.

    A row with few distinct values could be close by chance, so it must agree to the precision of a
    float32.
    """
    is_continuous = has_many_distinct_values(observed[:_MAX_CHECKED_HYPOTHESES])
    tolerance = _ROUNDING_TOLERANCE if is_continuous else _FLOAT32_TOLERANCE
    return np.isclose(np.nan_to_num(rows, nan=1), observed, *tolerance).all(axis=1)


def check_hypothesis_order_of_draws(
    values: Array, draws_subset: Array, hypotheses: Hypotheses, is_order_confirmed: bool
) -> Caveats:
    """Check that the columns of the stored draws are in the order of the hypotheses.

    Raise `InputError` if they surely are not. Warn, and return a caveat, if they probably are not.
    `values` is draws × hypotheses, and `draws_subset` is a sample of its columns.
    `is_order_confirmed` says that the columns were matched by name, or that one draw equals the
    observed p-values.
    """
    p, n = hypotheses.p, hypotheses.n
    steps = np.diff(draws_subset, axis=1)
    n_rising, n_falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if (
        n >= _MIN_SORTED_HYPOTHESES
        and min(n_rising, n_falling) == 0
        and max(n_rising, n_falling) >= _MIN_SORTED_STEPS
    ):
        raise InputError(
            "each draw is sorted, so its columns no longer say which hypothesis a p-value is of. "
            "Give the permuted p-values unsorted"
        )
    if is_order_confirmed or not has_many_distinct_values(p):
        return ()
    if mask_draws_equal_to_observed(np.sort(np.nan_to_num(values[:1], nan=1)), np.sort(p))[0]:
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
        return (warn_and_return_caveat(text),)
    return ()


def _is_sorted_by_results(hypotheses: Hypotheses) -> bool:
    """Return whether the hypotheses seem to have been sorted after they were tested.

    They do if they are in order of p-value or effect, or if their labels are shuffled row numbers.
    """
    labels = hypotheses.labels
    if is_sorted_by_result(hypotheses):
        return True
    return (
        labels is not None
        and are_row_numbers(labels)
        and is_shuffled_integer_index(labels.astype(int))
    )


def check_missing_pvalues(draws_subset: Array, observed: Array) -> Caveats:
    """Refuse a draw with no real p-values. Warn, and return a caveat, if many are missing.

    A missing p-value counts as 1. That is right for a fit that failed, but not for one that was
    never run. `draws_subset` is draws × a sample of the hypotheses, and `observed` has the observed
    p-values of those hypotheses, with NaN where the fit failed.
    """
    is_missing, is_known = np.isnan(draws_subset), ~np.isnan(observed)
    has_enough_fits = np.count_nonzero(is_known) >= _MIN_HYPOTHESES_FOR_EMPTY_DRAW
    is_empty = is_missing[:, is_known].all(axis=1) & has_enough_fits
    # A matrix is often filled with 0 or 1 before the draws are computed.
    if has_many_distinct_values(observed):
        filled = np.nan_to_num(draws_subset, nan=1)
        is_empty |= (filled == 0).all(axis=1) | (filled == 1).all(axis=1)
    if is_empty.any():
        raise InputError(
            f"the draws {quote_examples(np.flatnonzero(is_empty) + 1)} (counted from 1) are empty "
            "or constant, as when a job has stopped. They would make the bounds wrong. Compute "
            "them again"
        )
    # The observed row is one more draw, so it should not have far fewer gaps than any of them.
    shares, observed_share = is_missing.mean(axis=1), 1 - is_known.mean()
    lacks_too_many = shares > observed_share + _MAX_EXTRA_MISSING_SHARE + 2 / len(observed)
    are_some_cut_short = (
        len(observed) >= _MIN_HYPOTHESES_TO_JUDGE
        and np.mean(shares > observed_share + _CUT_SHORT_MISSING_SHARE)
        > _MAX_SHARE_OF_DRAWS_CUT_SHORT
    )
    if len(draws_subset) >= _MIN_DRAWS_TO_JUDGE and (
        lacks_too_many.mean() > 0.5 or are_some_cut_short
    ):
        text = (
            f"{np.count_nonzero(lacks_too_many):,} draws lack "
            f"{np.median(shares[lacks_too_many]):.0%} of their p-values, and the observed ones "
            f"only {observed_share:.0%}. A gap counts as p = 1, so the bounds may claim too much "
            "unless those fits truly failed. Compute every p-value in every draw"
        )
        return (warn_and_return_caveat(text),)
    return ()


def warn_if_draws_look_adjusted(draws_subset: Array, observed: Array) -> Caveats:
    """Warn, and return a caveat, if the draws seem to have been adjusted for multiple testing.

    Such draws are far nearer to 1 than the `observed` p-values. `draws_subset` is draws × a sample
    of the hypotheses.
    """
    drawn_p, observed_p = draws_subset[~np.isnan(draws_subset)], observed[~np.isnan(observed)]
    if len(observed_p) < _MIN_HYPOTHESES_TO_JUDGE or len(drawn_p) == 0:
        return ()
    # Valid p-values have a fifth above 0.8. Discrete tests have more, but then so do the observed.
    drawn_share, observed_share = np.mean(drawn_p > _LARGE_P), np.mean(observed_p > _LARGE_P)
    if (
        drawn_share > _MAX_SHARE_OF_LARGE_P
        and observed_share < drawn_share / 2
        and np.mean(drawn_p < _SMALL_P) < _MIN_SHARE_OF_SMALL_P
    ):
        text = (
            f"{drawn_share:.0%} of the draws' p-values are above {_LARGE_P}, but only "
            f"{observed_share:.0%} of the observed ones. If the draws were adjusted for multiple "
            "testing, the bounds claim far too much. Give the raw p-values of the same test in both"
        )
        return (warn_and_return_caveat(text),)
    return ()


def warn_if_hypotheses_preselected(draws_subset: Array, hypotheses: Hypotheses) -> Caveats:
    """Warn, and return a caveat, if the hypotheses seem to have been selected by their results.

    The signs are a lack of large observed p-values, or of effects near 0. `draws_subset` is draws ×
    a sample of the hypotheses.
    """
    p = hypotheses.p
    n_middle = np.count_nonzero((p > _MIDDLE_P_FROM) & (p < _MIDDLE_P_TO))
    lacks_large = n_middle >= _MIN_MIDDLE_PVALUES and p.max() < _NEAR_ONE_P
    max_hit_p = _MAX_P_IN_LONG_HIT_LIST if len(p) >= _MIN_LONG_LIST else _MAX_P_IN_SHORT_HIT_LIST
    if (
        lacks_large
        and np.mean((draws_subset > _NEAR_ONE_P).any(axis=1)) > _MIN_SHARE_OF_DRAWS_NEAR_ONE
    ):
        evidence = f"the largest observed p-value is {p.max():.2g}, where the draws reach 1"
    elif p.max() <= max_hit_p and len(p) >= _MIN_SHORT_LIST:
        evidence = f"the largest observed p-value is {p.max():.2g}"
    elif lacks_small_effects(hypotheses.effects):
        evidence = "no effect is near 0"
    else:
        return ()
    text = (
        f"the hypotheses seem to have been chosen by their results: {evidence}. The draws were not "
        "chosen so, and the bounds would claim far too much. Give all the tests, computed in the "
        "same way in both"
    )
    return (warn_and_return_caveat(text),)


def warn_of_repeated_draws(draws_subset: Array, is_observed: Array) -> Caveats:
    """Warn, and return a caveat, if over a fifth of the stored draws repeat an earlier one.

    Random draws from a small permutation group are let through. They are recognised because the
    observed p-values recur among them, and their repeats do not come in runs. `draws_subset` is
    draws × a sample of the hypotheses, and `is_observed` marks the draws that equal the observed
    p-values.
    """
    rows = draw_fingerprints(np.nan_to_num(draws_subset, nan=1))
    n_distinct = len(np.unique(rows))
    n_repeats = len(rows) - n_distinct
    middle_row = draws_subset[len(draws_subset) // 2]
    if n_repeats <= _MAX_REPEATED_SHARE * len(rows) or not has_many_distinct_values(middle_row):
        return ()
    # Workers with one seed repeat whole sequences. So count the pairs of consecutive draws that
    # recur, and the draws that equal the one before, against a rough count for fair draws.
    pairs = np.column_stack([rows[:-1], rows[1:]])
    n_in_runs = len(pairs) - len(np.unique(pairs, axis=0)) + np.count_nonzero(np.diff(rows) == 0)
    n_by_chance = len(rows) * min(1, len(rows) / n_distinct**2 + 1 / n_distinct)
    # In fair draws from a small group, the observed row comes up about as often as any other.
    min_recurrences = max(len(rows) / n_distinct / _OBSERVED_RECURRENCE_SLACK, 1)
    observed_recurs = np.count_nonzero(is_observed[1:]) >= min_recurrences
    if observed_recurs and n_in_runs < max(n_repeats / 2, 2 * n_by_chance):
        return ()
    text = (
        f"only {n_distinct:,} of the {len(rows):,} draws are distinct. If they repeat because "
        "several workers had the same seed, or a matrix was reused, the bounds may claim too much. "
        "Give each draw a permutation of its own"
    )
    is_serious = n_distinct < ENOUGH_DISTINCT_DRAWS and not observed_recurs
    return (warn_and_return_caveat(text) if is_serious else warn_as_interpretation_caveat(text),)


def warn_if_draws_keep_effect(values: Array, hypotheses: Hypotheses) -> Caveats:
    """Warn, and return a caveat, if the top hypotheses have small p-values in the draws too.

    The draws (`values`, draws × hypotheses) then still hold the effect, and are not from the null.
    """
    n_top = min(_MAX_TOP_HYPOTHESES, math.ceil(hypotheses.n / _TOP_SHARE_DIVISOR))
    top = hypotheses.ranking[:n_top]
    median_drawn_p = np.median(np.nan_to_num(values[:, top], nan=1), axis=0)
    if len(values) < _MIN_DRAWS_TO_JUDGE or np.median(median_drawn_p) >= _MIN_NULL_MEDIAN_P:
        return ()
    text = (
        "the draws still hold the effect: the hypotheses with the smallest observed p-values have "
        f"a median p-value of {np.median(median_drawn_p):.2g} in them, where 0.5 is expected. So "
        "the draws are not from the null, and the bounds mean little. Permute the outcome or the "
        "labels alone, and do not resample whole cases"
    )
    return (warn_as_interpretation_caveat(text),)


def _infer_relative_and_absolute_rounding(values: Array) -> tuple[float, float]:
    """Return the relative and the absolute error that storage may have left in these p-values."""
    sample = np.unique(values[values > 0])
    sample = sample[:: 1 + len(sample) // _N_VALUES_FOR_ROUNDING]
    relative = 2.0**-23 * np.array_equal(sample, sample.astype(np.float32))
    absolute = 0.0
    # Find the fewest significant digits, and the fewest decimals, that keep every value. The error
    # is half a unit of the last digit, and 0.6 leaves a margin.
    for digits in range(8, 1, -1):
        if all(float(f"{value:.{digits}g}") == value for value in sample):
            relative = 0.6 * 10.0 ** (1 - digits)
        if np.array_equal(sample.round(digits), sample):
            absolute = 0.6 * 10.0**-digits
    return relative, absolute


def infer_tie_tolerances(draws_subset: Array, observed: Array) -> tuple[float, float] | None:
    """Return the relative and absolute distance within which a draw ties with an observed p-value.

    Return None if they can be compared exactly. The p-values of a discrete test tie often, and if
    the draws were rounded differently from the observed ones, a tie could turn into a discovery.
    `draws_subset` is draws × a sample of the hypotheses.
    """
    drawn_p = draws_subset[~np.isnan(draws_subset)]
    # Mostly distinct values are not those of a discrete test.
    if 2 * len(np.unique(drawn_p)) > len(drawn_p):
        return None
    draws_error, observed_error = (
        _infer_relative_and_absolute_rounding(drawn_p),
        _infer_relative_and_absolute_rounding(observed),
    )
    if draws_error == observed_error or np.isin(observed, drawn_p).all():
        return None
    return max(draws_error[0], observed_error[0]), max(draws_error[1], observed_error[1])
