"""The standard errors of effects, from which their signs and sizes are bounded."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from posthoc._types import Array

MIN_DF_FOR_NORMAL = 1e7  # from these degrees of freedom on, a t distribution is taken as normal
ERRORS_KEY = "errors"  # in the `attrs` of a table of results


@dataclass(frozen=True, eq=False)
class EstimatesWithStandardErrors:
    """Estimates with their standard errors and degrees of freedom.

    (estimate − truth) / `se` has a t distribution on `df`, which is one number or one for each. An
    infinite `se` keeps a hypothesis out of every claim.

    `no_size`, if set, is the reason that only signs can be certified. The estimates are then test
    statistics, with an `se` of 1.
    """

    estimates: Array
    se: Array
    df: Array
    no_size: str | None = None

    @classmethod
    def from_effects_and_t(
        cls, effects: Array, t: Array, df: ArrayLike
    ) -> "EstimatesWithStandardErrors":
        """Build the standard errors |effect / t|. An effect of 0 gets an infinite one."""
        with np.errstate(all="ignore"):
            se = np.abs(effects / t)
        return cls.from_unchecked_arrays(effects, np.where(effects == 0, np.inf, se), df)

    @classmethod
    def for_signs_only(cls, t: Array, df: ArrayLike, why: str) -> "EstimatesWithStandardErrors":
        """Build errors from t statistics alone, which can certify signs but not sizes of effects.

        `why` is the message that explains the lack of sizes.
        """
        limit = np.finfo(float).max
        return replace(
            cls.from_unchecked_arrays(np.clip(t, -limit, limit), np.ones(len(t)), df), no_size=why
        )

    @classmethod
    def from_unchecked_arrays(
        cls, estimates: Array, se: Array, df: ArrayLike
    ) -> "EstimatesWithStandardErrors":
        """Build standard errors, giving each unusable row an estimate of 0 and an infinite error.

        A row is usable if its estimate is finite, its `se` is at least 0, and its `df` is positive.
        """
        degrees = np.atleast_1d(np.array(df, float))
        is_usable = np.isfinite(estimates) & (se >= 0) & (degrees > 0)
        usable_df = degrees[is_usable] if len(degrees) > 1 else degrees
        # Keep a single number if all the usable rows have the same degrees of freedom.
        if not len(usable_df) or (usable_df == usable_df[0]).all():
            degrees = usable_df[:1] if len(usable_df) else np.ones(1)
        else:
            degrees = np.where(is_usable, degrees, usable_df[0])
        degrees = np.where(degrees >= MIN_DF_FOR_NORMAL, np.inf, degrees)
        return cls(np.where(is_usable, estimates, 0), np.where(is_usable, se, np.inf), degrees)

    def take(self, positions: Array | slice) -> "EstimatesWithStandardErrors":
        """Return the estimates, errors and degrees of freedom at these positions."""
        df = self.df if len(self.df) == 1 else self.df[positions]
        return replace(self, estimates=self.estimates[positions], se=self.se[positions], df=df)

    def estimates_towards_side(self, side: str) -> Array:
        """Return the estimates for "up", their negatives for "down", or their sizes for "both"."""
        if side == "both":
            return np.abs(self.estimates)
        return self.estimates if side == "up" else -self.estimates

    def t_statistics_beyond_size(self, size: float, side: str) -> Array:
        """Return the t statistics that test for an effect beyond `size` on `side`, clipped at 0."""
        with np.errstate(all="ignore"):
            return np.fmax((self.estimates_towards_side(side) - size) / self.se, 0)

    def pvalues_beyond_size(self, size: float, side: str) -> Array:
        """Return the p-values that test for an effect beyond `size` on `side`.

        Each is min(1, 2 P(T > (estimate − size) / se)), with the estimate signed towards `side`.
        """
        return two_sided_t_pvalues(self.t_statistics_beyond_size(size, side), self.df)


def two_sided_t_pvalues(t: Array, df: Array | float) -> Array:
    """Return the two-sided p-values of t statistics, which must not be negative."""
    if np.isinf(df).all():
        return 2 * special.ndtr(-t)
    return 2 * special.stdtr(df, -t)


def critical_t(p: Array | float, df: Array | float) -> Array:
    """Return the t statistics that have these two-sided p-values. A p-value of 0 gives infinity."""
    half = np.asarray(p, float) / 2
    t = -special.ndtri(half) if np.isinf(df).all() else -special.stdtrit(np.minimum(df, 1e12), half)
    return np.where(half > 0, t, np.inf)
