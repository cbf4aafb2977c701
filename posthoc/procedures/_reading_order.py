"""The order in which a reader is shown sets: the telling ones first, with their like folded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from posthoc._types import Array

_SIZES = 10, 500  # a smaller set is a gene or two, and a larger one says little


@dataclass(frozen=True, eq=False)
class ReadingOrder:
    """`rows` are a set table's row numbers, best first. `under` is for each of the table's rows
    the one that it is folded under, or -1.
    """

    rows: Array
    under: Array
    words: str

    @property
    def leading(self) -> Array:
        return self.rows[self.under[self.rows] < 0]


def reading_order(table: pd.DataFrame, *, keep_order: bool = False) -> ReadingOrder:
    """Of a `table_by_position`. No bound depends on it.

    Sets are ranked by (min_true − size × the estimate for all hypotheses)/√size. One is folded
    under the first better set that has over half of its carriers among its own.
    """
    size, least = table["size"].to_numpy(), table["min_true"].to_numpy()
    overall, rows = table.attrs["overall_estimate"], np.arange(len(table))
    words = "Sets that rest on the same members are folded."
    if not keep_order:
        is_whole = not np.isnan(overall)  # or a set holds only its hits, and has no known size
        excess = (least - size * overall) / np.sqrt(np.maximum(size, 1)) if is_whole else least
        is_odd = is_whole & ((size < _SIZES[0]) | (size > _SIZES[1]))
        rows = np.lexsort((-excess * (least > 0), is_odd, least == 0))
        if is_whole:
            sizes = f"{_SIZES[0]} to {_SIZES[1]}"
            words = f"First come those of {sizes} that are furthest above the whole. {words}"
    return ReadingOrder(rows, _folded(table["carriers"].to_numpy(), rows), words)


def _folded(carriers: Array, rows: Array) -> Array:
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
