"""The order in which sets are shown: the most telling first, with similar sets under them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from posthoc._types import Array

_SIZE_RANGE = 10, 500  # a smaller set is a gene or two, and a larger one says little
_MIN_CERTIFIED = 3  # a set with fewer only repeats those members
_MIN_CHANCE_DIVISOR = 10  # chance is at least the overall certified share over this; a judgement
QUALIFYING_SETS_PHRASE = (
    f"{_SIZE_RANGE[0]} to {_SIZE_RANGE[1]} members, of which at least {_MIN_CERTIFIED} are "
    "certified, and a bound no lower than that of random sets"
)


@dataclass(frozen=True, eq=False)
class SetDisplayOrder:
    """The order in which to show the rows of a set table, with redundant sets grouped together.

    `rows` are the row numbers, best first. `folded_under` gives, for each row, the better row that
    it largely repeats and is listed under, or -1. `qualifies` marks the rows that are fit to be
    shown first, and `explanation` explains the order to a reader.
    """

    rows: Array
    folded_under: Array
    qualifies: Array
    explanation: str

    @property
    def top_nonredundant_set_indices(self) -> Array:
        """The numbers of the rows that are fit to come first and repeat no other, best first."""
        return self.rows[((self.folded_under < 0) & self.qualifies)[self.rows]]


def order_sets_for_display(table: pd.DataFrame, *, keep_order: bool = False) -> SetDisplayOrder:
    """Return the order in which to show the rows of a `set_table_with_positions`.

    Sets are ranked by P(X ≥ `min_true`), where X is binomial on the set's size at the proportion
    that is certified in random sets. That is a score, and no p-value. `keep_order` skips the
    ranking. A set is listed under the first better set that shares over half of its carriers, the
    members that give it its bound.
    """
    size, min_true = table["size"].to_numpy(), table["min_true"].to_numpy()
    certified_share, rows, qualifies = (
        table.attrs["certified_share"],
        np.arange(len(table)),
        min_true > 0,
    )
    words = "Sets that rest on the same members are folded."
    if not keep_order:
        qualifies, tail = min_true >= _MIN_CERTIFIED, np.zeros(len(table))
        if not np.isnan(certified_share):  # or a set holds only its hits, and has no known size
            qualifies &= (size >= _SIZE_RANGE[0]) & (size <= _SIZE_RANGE[1])
            qualifies &= ~(table["min_tdp"] < table["random_tdp"]).to_numpy()
            # Random sets may get nothing at all, which would make every tail 0.
            by_chance = np.maximum(
                table["random_tdp"].to_numpy(), certified_share / _MIN_CHANCE_DIVISOR
            )
            tail = special.bdtrc(min_true - 1, size, by_chance)
            words = f"First come those with {QUALIFYING_SETS_PHRASE}. {words}"
        # The last key sorts first: sets with a discovery, those that qualify, then the tail.
        rows = np.lexsort((-min_true, tail, ~qualifies, min_true == 0))
    return SetDisplayOrder(
        rows,
        _indices_of_better_overlapping_sets(table["carriers"].to_numpy(), rows),
        qualifies,
        words,
    )


def _indices_of_better_overlapping_sets(carriers: Array, ranked_rows: Array) -> Array:
    """Return, for each set, the row of a better set that it largely repeats, or -1.

    `carriers` holds, for each set, the positions of the members that give it its bound.
    `ranked_rows` lists the sets, best first. A set repeats the first earlier set that has over half
    of its carriers and does not itself repeat another.
    """
    under = np.full(len(ranked_rows), -1)
    leaders: list[int] = []
    leaders_by_member: dict[int, list[int]] = {}  # as indices into `leaders`
    for row in ranked_rows.tolist():
        if not (members := carriers[row].tolist()):
            continue
        n_shared = np.bincount(
            [k for member in members for k in leaders_by_member.get(member, ())], minlength=1
        )
        if 2 * n_shared.max() > len(members):
            under[row] = leaders[int(np.argmax(2 * n_shared > len(members)))]
            continue
        for member in members:
            leaders_by_member.setdefault(member, []).append(len(leaders))
        leaders.append(row)
    return under
