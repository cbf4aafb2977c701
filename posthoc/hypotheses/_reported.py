"""Standard errors from what a table reports: a column of them, t statistics, or p-values alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from posthoc._checks import as_floats
from posthoc._errors import log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses._standard_errors import (
    ERRORS_KEY,
    MIN_DF_FOR_NORMAL,
    EstimatesWithStandardErrors,
    critical_t,
    two_sided_t_pvalues,
)

# The limits in this module are judgements. They allow for rounded and shrunken values, and trade
# refusing a sound table against certifying signs from an unsound one.
_MAX_SAMPLE_ROWS = 2000  # that the checks look at
_MAX_ROWS_SOLVED = 200_000  # rows that each get their own degrees of freedom
_SMALLEST_P = 1e-300
_MIN_ROWS_TO_JUDGE = 10
_MAX_P_FOR_DF = 0.5  # only smaller p-values are used to infer the degrees of freedom
_MIN_P_RATIO = 0.8  # a row's t is lowered if it gives under this share of the reported p-value

# P-values of another null show in these shares of the rows.
_SMALL_EFFECT_QUANTILE = 0.1  # effects above this quantile count as clearly not 0
_MAX_SHARE_P_ONE = 0.1  # with such an effect and p = 1
_MAX_SHARE_T_ZERO = 0.05  # with such an effect and t = 0
_MIXED_SIGN_SHARES = 0.05, 0.95  # with a statistic and an effect of opposite signs
_MAX_SHARE_BEYOND_CAUCHY = 0.2  # with a p-value too large for any t distribution
_TINY_P, _WEAK_T, _MAX_SHARE_WEAK_T = 1e-5, 1.5, 0.1  # with a weak t, of those with a tiny p

# Effects without a sign show among the rows whose p-value suggests no change.
_UNCHANGED_P = 0.7
_MIN_SHARE_OF_RARER_SIGN, _SIGN_TEST_LEVEL = 0.2, 1e-3

# One df serves all rows if it gives this quantile of their t within a relative error.
_MISFIT_QUANTILE = 0.95
_MAX_ROUNDED_MISFIT, _MAX_FULL_PRECISION_MISFIT = 0.02, 1e-6
_MAX_ROUNDED_LENGTH = 10  # characters; a longer p-value counts as given in full
_MIN_SHARE_POSSIBLE = 0.98  # of p-values that some df can give, to solve for each row's df

_UNSIGNED_EFFECTS_MESSAGE = (
    "the table's effects do not lie around 0 where p is near 1, so their signs are no directions, "
    "as with odds ratios that are not logged, sizes without a sign, or one-sided p-values. Give "
    "the two-sided test, and effects on a scale where 0 is no change"
)
_OTHER_NULL_MESSAGE = (
    "the table's p-values do not go with its effects, as when they test against a threshold "
    "(treat, lfcThreshold) or by a likelihood ratio. Give the Wald or t test against 0"
)


@dataclass(frozen=True, eq=False)
class StandardErrorSourceColumns:
    """The columns of a table of results from which standard errors can be derived.

    `refusal` is None, or a message on why the table's kind of test has no standard errors.
    """

    p: Array
    effects: Array
    se: Array | None = None
    t: Array | None = None
    refusal: str | None = None

    def match_to_rows(self, p: Array, effects: Array) -> "StandardErrorSourceColumns":
        """Return these columns for the table's present rows, which may be sorted or filtered.

        Rows are matched by p-value and absolute effect. A row without a match gets NaN.
        """
        if np.array_equal(p, self.p, equal_nan=True) and np.array_equal(
            effects, self.effects, equal_nan=True
        ):
            return self
        original_keys = pd.MultiIndex.from_arrays([self.p, np.abs(self.effects)])
        first = np.flatnonzero(~original_keys.duplicated())
        matches = original_keys[first].get_indexer(pd.MultiIndex.from_arrays([p, np.abs(effects)]))
        rows, nan_if_unmatched = first[matches], np.where(matches < 0, np.nan, 1)
        se = None if self.se is None else self.se[rows] * nan_if_unmatched
        # If the user has flipped an effect's sign, flip that of its t too.
        t = (
            None
            if self.t is None
            else self.t[rows] * nan_if_unmatched * np.sign(effects * self.effects[rows])
        )
        return StandardErrorSourceColumns(p, effects, se, t, self.refusal)


def table_standard_errors_or_reason(table: pd.DataFrame) -> EstimatesWithStandardErrors | str:
    """Return the standard errors of a table's effects, or a message on why there are none.

    The table is from `read_results`, or has `pvalue`, `effect`, and maybe `se` or `t`.
    """
    if "effect" not in table:
        return f"the table has no effects; name their column with {option('effect_column')}"
    p, effects = (as_floats(table[name], name) for name in ("pvalue", "effect"))
    se, t = (
        next((as_floats(table[name], name) for name in names if name in table), None)
        for names in (("se", "stderr"), ("t", "statistic"))
    )
    attached = getattr(table.attrs.get(ERRORS_KEY), "content", None)
    if se is None and t is None and attached is not None:
        return _derive_standard_errors_or_reason(attached.match_to_rows(p, effects))
    return _derive_standard_errors_or_reason(StandardErrorSourceColumns(p, effects, se, t))


def _derive_standard_errors_or_reason(
    table: StandardErrorSourceColumns,
) -> EstimatesWithStandardErrors | str:
    """Return standard errors that agree with the reported p-values, or a message on why none do."""
    if table.refusal is not None:
        return table.refusal
    p, effects = table.p, table.effects
    z = critical_t(np.maximum(p, _SMALLEST_P), np.inf)
    with np.errstate(all="ignore"):
        t = table.t if table.se is None else effects / table.se
    sample_rows = np.flatnonzero(np.isfinite(effects) & (effects != 0) & (p > _SMALLEST_P))
    sample_rows = sample_rows[:: 1 + len(sample_rows) // _MAX_SAMPLE_ROWS]
    if _pvalues_seem_to_test_other_null(table, t, sample_rows):
        return _OTHER_NULL_MESSAGE
    if fault := _reason_signs_are_unusable(table, t, sample_rows):
        return fault
    if t is not None and len(
        sample_rows := sample_rows[np.isfinite(t[sample_rows]) & (p[sample_rows] < _MAX_P_FOR_DF)]
    ):
        t = np.abs(t)
        if (df := _infer_degrees_of_freedom(t, p, sample_rows)) is not None:
            # A row whose own p-value is plainly larger, as after a correction, is held to it.
            has_larger_p = ~(two_sided_t_pvalues(t, df) >= _MIN_P_RATIO * p)
            t[has_larger_p] = critical_t(p[has_larger_p], df if len(df) == 1 else df[has_larger_p])
            return EstimatesWithStandardErrors.from_effects_and_t(effects, t, df)
    # This is conservative for any degrees of freedom, and for shrunken effects.
    log_note("the standard errors are taken from the effects and p-values, which is cautious")
    return EstimatesWithStandardErrors.from_effects_and_t(effects, z, np.inf)


def _pvalues_seem_to_test_other_null(
    table: StandardErrorSourceColumns, t: Array | None, sample_rows: Array
) -> bool:
    """Return whether the p-values of the `sample_rows` seem not to test the effect against 0."""
    if len(sample_rows) == 0:
        return False
    p, effects = table.p[sample_rows], table.effects[sample_rows]
    is_large = np.abs(effects) > np.quantile(np.abs(effects), _SMALL_EFFECT_QUANTILE)
    if t is None:
        return bool(((p == 1) & is_large).mean() > _MAX_SHARE_P_ONE)
    if table.t is not None:
        stated = table.t[sample_rows]
        if ((stated == 0) & is_large).mean() > _MAX_SHARE_T_ZERO:
            return True
        # A χ², as DESeq2's is after a likelihood-ratio test, is positive whatever the effect is.
        if _MIXED_SIGN_SHARES[0] < (stated * effects < 0).mean() < _MIXED_SIGN_SHARES[1]:
            return True
    # No t law has a heavier tail than that on one degree of freedom.
    largest_possible_p = (
        1.05 * two_sided_t_pvalues(np.abs(t[sample_rows]), 1.0) + 0.01
    )  # with some slack
    return bool((p > largest_possible_p).mean() > _MAX_SHARE_BEYOND_CAUCHY)


def _reason_signs_are_unusable(
    table: StandardErrorSourceColumns, t: Array | None, sample_rows: Array
) -> str | None:
    """Return a message if the effects' signs cannot be read as directions, or else None.

    There are two grounds. Effects with large p-values may be mostly of one sign, which shows that 0
    does not mean no change. Or tiny p-values may come with weak t statistics, which shows that they
    test something else.
    """
    p, effects = table.p[sample_rows], table.effects[sample_rows]
    unchanged = effects[p > _UNCHANGED_P]
    fewer = min(int((unchanged > 0).sum()), int((unchanged < 0).sum()))
    is_lopsided = (
        fewer < _MIN_SHARE_OF_RARER_SIGN * len(unchanged)
        and special.bdtr(fewer, len(unchanged), 0.5) < _SIGN_TEST_LEVEL
    )
    # A table of hits alone has no such rows, so its effects or its statistics must show two signs.
    is_unproven = len(unchanged) < _MIN_ROWS_TO_JUDGE <= len(effects) / 2 and (effects > 0).all()
    if is_lopsided or (is_unproven and t is None):
        return _UNSIGNED_EFFECTS_MESSAGE
    # Where p is tiny, the effect is far from 0 by its own standard error, even if it is shrunken.
    if t is not None and (is_tail := p < _TINY_P).sum() >= _MIN_ROWS_TO_JUDGE:
        is_weak = np.abs(t[sample_rows][is_tail]) < _WEAK_T
        return _OTHER_NULL_MESSAGE if is_weak.mean() > _MAX_SHARE_WEAK_T else None
    return None


def _infer_degrees_of_freedom(t: Array, p: Array, sample_rows: Array) -> Array | None:
    """Return the degrees of freedom on which these absolute t statistics have these p-values.

    The result holds one number for all rows or one for each, and is None if none fit. The fit is
    judged on the `sample_rows`.
    """
    # The degrees of freedom matter most in the tail, so estimate them from the largest t.
    largest_t_rows = sample_rows[np.argsort(-t[sample_rows])[: max(len(sample_rows) // 10, 5)]]
    common_df = np.median(
        _solve_df_for_each_hypothesis(t[largest_t_rows], p[largest_t_rows]), keepdims=True
    )
    rounded = np.round(common_df)
    common_df = rounded if np.isclose(common_df, rounded, rtol=1e-4) else common_df
    misfit = np.abs(critical_t(p[sample_rows], common_df) / t[sample_rows] - 1)
    one_df_fits = np.quantile(misfit, _MISFIT_QUANTILE) < _MAX_ROUNDED_MISFIT
    # Welch's rows differ too little to tell from rounding, unless they are given in full.
    has_full_precision = (
        np.mean([len(repr(float(value))) > _MAX_ROUNDED_LENGTH for value in p[sample_rows[:50]]])
        > 0.5
    )
    if one_df_fits and (
        not has_full_precision or np.quantile(misfit, _MISFIT_QUANTILE) < _MAX_FULL_PRECISION_MISFIT
    ):
        return common_df
    # No t distribution gives a smaller p-value than the normal one does.
    is_possible = p[sample_rows] >= 0.999 * two_sided_t_pvalues(t[sample_rows], np.inf)
    if is_possible.mean() < _MIN_SHARE_POSSIBLE or len(t) > _MAX_ROWS_SOLVED:
        return common_df if one_df_fits else None
    return _solve_df_for_each_hypothesis(t, p)


def _solve_df_for_each_hypothesis(t: Array, p: Array) -> Array:
    """Return the degrees of freedom on which each t has its two-sided p-value.

    They are found by bisection on 1/df, from the normal distribution to one degree of freedom.
    """
    low, high = np.zeros(len(t)), np.ones(len(t))
    for _ in range(40):
        middle = (low + high) / 2
        needs_heavier_tail = two_sided_t_pvalues(t, 1 / middle) < p
        low, high = (
            np.where(needs_heavier_tail, middle, low),
            np.where(needs_heavier_tail, high, middle),
        )
    return np.where(high * MIN_DF_FOR_NORMAL < 1, np.inf, 1 / high)
