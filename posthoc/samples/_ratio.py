"""The median F statistic, by which the checks measure how much more than chance a term explains."""

from typing import NamedTuple

import numpy as np
from scipy import special

from posthoc._types import Array

# Hypotheses vary together, so their median is trusted only as far as that of this many independent
# ones. This is a judgement.
_N_EFFECTIVE_HYPOTHESES = 10


class FStatisticQuantile(NamedTuple):
    """The median over hypotheses of an F statistic, with its degrees of freedom.

    Another `quantile` finds a term that acts on only a part of the hypotheses.
    """

    value: float
    df1: int
    df2: int
    quantile: float = 0.5

    @classmethod
    def from_sums_of_squares(
        cls, explained: Array, df1: int, unexplained: Array, df2: int, quantile: float = 0.5
    ) -> "FStatisticQuantile":
        """Compute each hypothesis's F statistic, and keep the `quantile` of those.

        `explained` and `unexplained` have a sum of squares for each hypothesis. They must be scaled
        to about 1 or less, since the floor on `unexplained` is absolute.
        """
        f = explained / np.maximum(unexplained, 1e-12) * df2 / df1
        return cls(
            float(np.median(f) if quantile == 0.5 else np.quantile(f, quantile)), df1, df2, quantile
        )

    @property
    def observed_to_expected_ratio(self) -> float:
        """The observed quantile of F, divided by the same quantile of the F distribution.

        This is called the F ratio. It is near 1 if the term has no effect.
        """
        return float(self.value / special.fdtri(self.df1, self.df2, self.quantile))

    @property
    def rough_pvalue(self) -> float:
        """A rough p-value of the term, which counts the hypotheses as ten independent ones."""
        df1, df2 = _N_EFFECTIVE_HYPOTHESES * self.df1, _N_EFFECTIVE_HYPOTHESES * self.df2
        return float(special.fdtrc(df1, df2, self.observed_to_expected_ratio))
