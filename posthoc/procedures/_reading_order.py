"""The order in which a reader is shown sets: the telling ones first, with their like folded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from posthoc._types import Array

_SIZES = 10, 500  # a smaller set is a gene or two, and a larger one says little
_MIN_CERTIFIED = 3  # a set with fewer only repeats those members
QUALIFYING = (
    f"{_SIZES[0]} to {_SIZES[1]} members, of which at least {_MIN_CERTIFIED} are certified, and "
    "a bound no lower than that of random sets"
)


@dataclass(frozen=True, eq=False)
class ReadingOrder:
    """The order in which to show the rows of a set table, and which are folded under others.

    `rows` are the row numbers, best first. `under` gives, for each row of the table, the row that
    it is folded under, or -1.
    """

    rows: Array
    under: Array
    qualifies: Array
    words: str

    @property
    def leading(self) -> Array:
        return self.rows[((self.under < 0) & self.qualifies)[self.rows]]


def reading_order(table: pd.DataFrame, *, keep_order: bool = False) -> ReadingOrder:
    """Return the order in which to show the rows of a `table_by_position`.

    Sets are ranked by the binomial tail of `min_true`, at the share that random sets of their size
    get. That is a score, and no p-value. A set is folded under the first better one that
    has over half of its carriers among its own.
    """
    size, least = table["size"].to_numpy(), table["min_true"].to_numpy()
    share, rows, qualifies = table.attrs["certified_share"], np.arange(len(table)), least > 0
    words = "Sets that rest on the same members are folded."
    if not keep_order:
        qualifies, tail = least >= _MIN_CERTIFIED, np.zeros(len(table))
        if not np.isnan(share):  # or a set holds only its hits, and has no known size
            qualifies &= (size >= _SIZES[0]) & (size <= _SIZES[1])
            qualifies &= ~(table["min_tdp"] < table["random_tdp"]).to_numpy()
            # Random sets may get nothing at all, which would make every tail 0.
            by_chance = np.maximum(table["random_tdp"].to_numpy(), share / 10)
            tail = special.bdtrc(least - 1, size, by_chance)
            words = f"First come those with {QUALIFYING}. {words}"
        rows = np.lexsort((-least, tail, ~qualifies, least == 0))
    return ReadingOrder(rows, _folded(table["carriers"].to_numpy(), rows), qualifies, words)


def _folded(carriers: Array, rows: Array) -> Array:
    """Return, for each row, the row that it is folded under, or -1.

    Going through `rows` in order, a set is folded under the first unfolded one that has over half
    of its carriers.
    """
    under = np.full(len(rows), -1)
    leaders: list[int] = []
    led_by: dict[int, list[int]] = {}  # for each member, the leaders that it carries, by number
    for row in rows.tolist():
        if not (own := carriers[row].tolist()):
            continue
        shared = np.bincount([k for member in own for k in led_by.get(member, ())], minlength=1)
        if 2 * shared.max() > len(own):
            under[row] = leaders[int(np.argmax(2 * shared > len(own)))]
            continue
        for member in own:
            led_by.setdefault(member, []).append(len(leaders))
        leaders.append(row)
    return under
