"""Standard errors from what a table reports: its own, a t statistic, or the p-value alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from posthoc._checks import as_floats
from posthoc._errors import note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses._standard_errors import (
    ERRORS_KEY,
    NORMAL_FROM,
    StandardErrors,
    critical_t,
    two_sided,
)

_TRIED = 2000  # rows
_MAX_SOLVED = 200_000  # rows that each get their own degrees of freedom
_SMALLEST_P = 1e-300
_ENOUGH_UNCHANGED = 10  # rows
_NOT_SIGNED = (
    "the table's effects do not lie around 0 where p is near 1, so their signs are no directions, "
    "as with odds ratios that are not logged, sizes without a sign, or one-sided p-values. Give "
    "the two-sided test, and effects on a scale where 0 is no change"
)
_THRESHOLDED = (
    "the table's p-values do not go with its effects, as when they test against a threshold "
    "(treat, lfcThreshold) or by a likelihood ratio. Give the Wald or t test against 0"
)


@dataclass(frozen=True, eq=False)
class Reported:
    """A table's columns. `refusal` says why its kind of test has no standard errors."""

    p: Array
    effects: Array
    se: Array | None = None
    t: Array | None = None
    refusal: str | None = None

    def for_rows(self, p: Array, effects: Array) -> "Reported":
        """Return these columns for the table's present rows, which may be sorted or filtered.

        Rows are matched by p-value and absolute effect. A row without a match gets NaN.
        """
        if np.array_equal(p, self.p, equal_nan=True) and np.array_equal(
            effects, self.effects, equal_nan=True
        ):
            return self
        own = pd.MultiIndex.from_arrays([self.p, np.abs(self.effects)])
        first = np.flatnonzero(~own.duplicated())
        at = own[first].get_indexer(pd.MultiIndex.from_arrays([p, np.abs(effects)]))
        rows, is_new = first[at], np.where(at < 0, np.nan, 1)
        se = None if self.se is None else self.se[rows] * is_new
        t = (
            None
            if self.t is None
            else self.t[rows] * is_new * np.sign(effects * self.effects[rows])
        )
        return Reported(p, effects, se, t, self.refusal)


def table_errors(table: pd.DataFrame) -> StandardErrors | str:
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
    read = getattr(table.attrs.get(ERRORS_KEY), "content", None)
    if se is None and t is None and read is not None:
        return _errors_from(read.for_rows(p, effects))
    return _errors_from(Reported(p, effects, se, t))


def _errors_from(table: Reported) -> StandardErrors | str:
    """Derive standard errors that agree with the reported p-values, or return why none can be."""
    if table.refusal is not None:
        return table.refusal
    p, effects = table.p, table.effects
    z = critical_t(np.maximum(p, _SMALLEST_P), np.inf)
    with np.errstate(all="ignore"):
        t = table.t if table.se is None else effects / table.se
    tried = np.flatnonzero(np.isfinite(effects) & (effects != 0) & (p > _SMALLEST_P))
    tried = tried[:: 1 + len(tried) // _TRIED]
    if _tests_something_else(table, t, tried):
        return _THRESHOLDED
    if fault := _lacks_signs(table, t, tried):
        return fault
    if t is not None and len(tried := tried[np.isfinite(t[tried]) & (p[tried] < 0.5)]):
        t = np.abs(t)
        if (df := _degrees(t, p, tried)) is not None:
            # A row whose own p-value is plainly larger, as after a correction, is held to it.
            is_off = ~(two_sided(t, df) >= 0.8 * p)
            t[is_off] = critical_t(p[is_off], df if len(df) == 1 else df[is_off])
            return StandardErrors.of(effects, t, df)
    # This is conservative for any degrees of freedom, and for shrunken effects.
    note("the standard errors are taken from the effects and p-values, which is cautious")
    return StandardErrors.of(effects, z, np.inf)


def _tests_something_else(table: Reported, t: Array | None, tried: Array) -> bool:
    """Return whether the p-values of the rows `tried` seem not to test the effect against 0."""
    if len(tried) == 0:
        return False
    p, effects = table.p[tried], table.effects[tried]
    is_large = np.abs(effects) > np.quantile(np.abs(effects), 0.1)
    if t is None:
        return bool(((p == 1) & is_large).mean() > 0.1)
    if table.t is not None:
        stated = table.t[tried]
        if ((stated == 0) & is_large).mean() > 0.05:
            return True
        # A χ², as DESeq2's is after a likelihood-ratio test, is positive whatever the effect is.
        if 0.05 < (stated * effects < 0).mean() < 0.95:
            return True
    # No t law has a heavier tail than that on one degree of freedom.
    return bool((p > 1.05 * two_sided(np.abs(t[tried]), 1.0) + 0.01).mean() > 0.2)


def _lacks_signs(table: Reported, t: Array | None, tried: Array) -> str | None:
    """Return the reason that the effects' signs cannot be read as directions, or None.

    Where nothing changed, an effect on a scale whose null is 0 is as often up as down.
    """
    p, effects = table.p[tried], table.effects[tried]
    unchanged = effects[p > 0.7]
    fewer = min(int((unchanged > 0).sum()), int((unchanged < 0).sum()))
    is_lopsided = fewer < 0.2 * len(unchanged) and special.bdtr(fewer, len(unchanged), 0.5) < 1e-3
    # A table of hits alone has no such rows, so its effects or its statistics must show two signs.
    is_unproven = len(unchanged) < _ENOUGH_UNCHANGED <= len(effects) / 2 and (effects > 0).all()
    if is_lopsided or (is_unproven and t is None):
        return _NOT_SIGNED
    # Where p is tiny, the effect is far from 0 by its own standard error, even if it is shrunken.
    if t is not None and (is_tail := p < 1e-5).sum() >= _ENOUGH_UNCHANGED:
        return _THRESHOLDED if (np.abs(t[tried][is_tail]) < 1.5).mean() > 0.1 else None
    return None


def _degrees(t: Array, p: Array, tried: Array) -> Array | None:
    """Return the degrees of freedom on which these t statistics have these p-values.

    The result holds one number for all rows or one for each, and is None if none fit.
    """
    tails = tried[np.argsort(-t[tried])[: max(len(tried) // 10, 5)]]
    common = np.median(_solved(t[tails], p[tails]), keepdims=True)
    whole = np.round(common)
    common = whole if np.isclose(common, whole, rtol=1e-4) else common
    misfit = np.abs(critical_t(p[tried], common) / t[tried] - 1)
    fits_one = np.quantile(misfit, 0.95) < 0.02
    # Welch's rows differ too little to tell from rounding, unless they are given in full.
    is_full = np.mean([len(repr(float(value))) > 10 for value in p[tried[:50]]]) > 0.5
    if fits_one and (not is_full or np.quantile(misfit, 0.95) < 1e-6):
        return common
    is_possible = p[tried] >= 0.999 * two_sided(t[tried], np.inf)
    if is_possible.mean() < 0.98 or len(t) > _MAX_SOLVED:
        return common if fits_one else None
    return _solved(t, p)


def _solved(t: Array, p: Array) -> Array:
    """Return the degrees of freedom on which each t has its two-sided p-value.

    They are found by bisection on 1/df, from the normal distribution to one degree of freedom.
    """
    low, high = np.zeros(len(t)), np.ones(len(t))
    for _ in range(40):
        middle = (low + high) / 2
        is_light = two_sided(t, 1 / middle) < p
        low, high = np.where(is_light, middle, low), np.where(is_light, high, middle)
    return np.where(high * NORMAL_FROM < 1, np.inf, 1 / high)
