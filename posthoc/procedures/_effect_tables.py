"""Tables of certified signs and sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from posthoc._inputs import SetLike
from posthoc._types import Array
from posthoc.families import EffectBounds, ReferenceFamily, min_true_of_sets
from posthoc.hypotheses import (
    FlatSets,
    PositionalSets,
    hypotheses_from,
    positions_of_set,
    resolve_named_sets,
)

_MAX_GRID_STEPS = 40  # up to the largest certified size; a judgement of how fine a table should be


def certified_counts_by_effect_size(effects: EffectBounds, S: SetLike) -> pd.DataFrame:
    """Tabulate lower bounds on how many members of S have an effect beyond each of some sizes.

    The columns are `size`, `up`, `down` and `both`. The sizes are round numbers, in equal steps
    from 0 to just past the largest that is certified.
    """
    members = positions_of_set(hypotheses_from(effects), S)
    sets, sizes = FlatSets.from_single_set(members), np.zeros(1)
    # The largest size that at least one member is certified to exceed.
    largest = effects.size_of(PositionalSets(all=members), 1 / max(len(members), 1))["all"]
    if largest > 0:
        # Take the smallest step of 1, 2 or 5 times a power of ten that keeps the grid short.
        unit = 10.0 ** np.floor(np.log10(largest / _MAX_GRID_STEPS))
        step = next(k * unit for k in (1, 2, 5, 10) if k * unit * _MAX_GRID_STEPS >= largest)
        sizes = np.array([float(f"{k * step:.6g}") for k in range(int(largest / step) + 2)])
    counts = {
        side: [min_true_of_sets(effects.beyond(size, side), sets)[0] for size in sizes]
        for side in ("up", "down", "both")
    }
    return pd.DataFrame({"size": sizes} | counts)


def tabulate_set_effects(
    effects: EffectBounds, sets: Mapping[Any, Array], beyond: ReferenceFamily | None
) -> pd.DataFrame:
    """Tabulate the certified signs and sizes in named sets of positions.

    `min_up` and `min_down` count the members certified in each direction, and `size_of` is the
    effect size that half of the set exceeds. With `beyond`, `min_beyond` is that family's bound.
    """
    positions = sets if isinstance(sets, PositionalSets) else PositionalSets(sets)
    names, resolved = resolve_named_sets(hypotheses_from(effects), positions)
    columns = {"size": np.diff(resolved.offsets)}
    columns |= {
        f"min_{side}": min_true_of_sets(effects.beyond(0, side), resolved)
        for side in ("up", "down")
    }
    columns["size_of"] = (
        effects.size_of(positions).to_numpy()
        if effects.has_sizes
        else np.full(len(resolved), np.nan)
    )
    if beyond is not None:
        columns["min_beyond"] = min_true_of_sets(beyond, resolved)
    return pd.DataFrame(columns, pd.Index(names, name="set", tupleize_cols=False))


def limit_sign_counts_to_discoveries(
    up: Any, down: Any, min_true: Any, side: str | None
) -> tuple[Any, Any]:
    """Return the counts `up` and `down`, scaled down so that their sum is at most `min_true`.

    The bounds on signs have their own thresholds, so they can exceed the bound on discoveries. That
    is valid but looks like an error, and lower counts are valid too. If the test is one-sided, the
    count opposite to its `side` becomes 0.
    """
    up, down = up * (side != "down"), down * (side != "up")
    total = np.maximum(np.maximum(up + down, min_true), 1)
    return up * min_true // total, down * min_true // total


def limit_effect_table_to_discoveries(
    effect_table: pd.DataFrame, min_true: pd.Series, side: str | None
) -> pd.DataFrame:
    """Return a table of signs and sizes, lowered to claim no more than each set's `min_true`.

    `effect_table` is from `tabulate_set_effects`. Its counts of signs are scaled down to
    `min_true`, and `size_of` becomes NaN unless `min_true` is at least half of the set.
    """
    up, down = limit_sign_counts_to_discoveries(
        effect_table["min_up"], effect_table["min_down"], min_true.to_numpy(), side
    )
    size_of = effect_table["size_of"].where(2 * min_true.to_numpy() >= effect_table["size"])
    return effect_table.assign(min_up=up, min_down=down, size_of=size_of)


def format_size_rounded_down(size: float) -> str:
    """Format a size to three significant digits, rounded down. NaN becomes a dash."""
    if not size > 0:
        return "0" if size == 0 else "–"
    unit = 10.0 ** (np.floor(np.log10(size)) - 2)
    return f"{np.floor(size / unit) * unit:.3g}"
