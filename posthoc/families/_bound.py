"""`Bound`, which is the answer to a query on one set, and the table of such answers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from posthoc._types import Array


@dataclass(frozen=True)
class Bound:
    """What can be said of one set, with probability 1 − α for all sets at once.

    Attributes
    ----------
    size
        The number of tested hypotheses in the set.
    max_false
        At most this many are true nulls (false discoveries).
    min_true
        At least this many are true discoveries.
    max_fdp, min_tdp
        The same as proportions of `size`; both are 0 for the empty set.
    tight
        False if a solver stopped early; the bound is then valid but may not be the best.
    """

    size: int
    max_false: int
    min_true: int
    max_fdp: float
    min_tdp: float
    tight: bool = True

    def __repr__(self) -> str:
        return (
            f"Bound(size={self.size}, max_false={self.max_false}, min_true={self.min_true}, "
            f"max_fdp={self.max_fdp:.4g}, min_tdp={self.min_tdp:.4g}"
            + (")" if self.tight else ", tight=False)")
        )

    def __str__(self) -> str:
        # The percentage is rounded up, so that the sentence never claims more than the bound.
        permille = -(-1000 * self.max_false // max(self.size, 1))
        return (
            f"at least {self.min_true:,} of {self.size:,} are true discoveries "
            f"(FDP at most {permille / 10:g}%{'' if self.tight else '; not tight'})"
        )

    def _repr_html_(self) -> str:
        """Return the sentence that a notebook shows for the bound."""
        return f"<p><b>Bound:</b> {self}</p>"


def make_bound(size: int, max_false: int, tight: bool = True) -> Bound:
    """Return the `Bound` of a set of this size that holds at most `max_false` true nulls."""
    min_true, divisor = size - max_false, max(size, 1)
    return Bound(size, max_false, min_true, max_false / divisor, min_true / divisor, tight)


def bound_table(
    size: Array, max_false: Array, tight: Array | None, index: pd.Index | None = None
) -> pd.DataFrame:
    """Return a table with a row for each set and `Bound`'s fields as columns.

    `tight` is None for a family that is always exact, and its column is then left out.
    """
    min_true, divisor = size - max_false, np.maximum(size, 1.0)
    columns = {
        "size": size,
        "max_false": max_false,
        "min_true": min_true,
        "max_fdp": max_false / divisor,
        "min_tdp": min_true / divisor,
    }
    if tight is not None:
        columns["tight"] = tight
    return pd.DataFrame(columns, index=index, copy=False)
