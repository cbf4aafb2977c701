"""Tables of certified signs and sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from posthoc._inputs import SetLike
from posthoc._types import Array
from posthoc.families import EffectBounds, ReferenceFamily, min_true_of_sets
from posthoc.hypotheses import (
    PositionalSets,
    Sets,
    hypotheses_from,
    positions_of_set,
    resolve_named_sets,
)

_MAX_GRID_STEPS = 40  # up to the largest certified size; a judgement of how fine a table should be


def certified_counts_by_effect_size(effects: EffectBounds, S: SetLike) -> pd.DataFrame:
    """Tabulate how many members of S are certified beyond each of a grid of round sizes.

    The columns are `size`, `up`, `down` and `both`. The grid covers the largest certified size.
    """
    members = positions_of_set(hypotheses_from(effects), S)
    sets, sizes = Sets.from_single_set(members), np.zeros(1)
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
    """Return counts of signs, cut down in proportion until they add up to at most `min_true`.

    Signs have thresholds of their own, and may outnumber the discoveries. That is valid but reads
    as a fault, and a lower count is valid too. The discoveries of a one-sided test are all on its
    `side`, so the other gets 0.
    """
    up, down = up * (side != "down"), down * (side != "up")
    total = np.maximum(np.maximum(up + down, min_true), 1)
    return up * min_true // total, down * min_true // total


def limit_effect_table_to_discoveries(
    sides: pd.DataFrame, min_true: pd.Series, side: str | None
) -> pd.DataFrame:
    """Return a table from `tabulate_set_effects` that claims no more than each set's discoveries.

    Counts of signs are cut down to `min_true`. A size is blanked unless half of its set is
    certified.
    """
    up, down = limit_sign_counts_to_discoveries(
        sides["min_up"], sides["min_down"], min_true.to_numpy(), side
    )
    size_of = sides["size_of"].where(2 * min_true.to_numpy() >= sides["size"])
    return sides.assign(min_up=up, min_down=down, size_of=size_of)


def format_size_rounded_down(size: float) -> str:
    """Format a size to three significant digits, rounded down. NaN becomes a dash."""
    if not size > 0:
        return "0" if size == 0 else "–"
    unit = 10.0 ** (np.floor(np.log10(size)) - 2)
    return f"{np.floor(size / unit) * unit:.3g}"
