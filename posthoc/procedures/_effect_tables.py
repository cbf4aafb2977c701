"""Tables of certified signs and sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from posthoc._inputs import SetLike
from posthoc._types import Array
from posthoc.families import EffectBounds, ReferenceFamily, least_true
from posthoc.hypotheses import PositionalSets, Sets, hypotheses_from, locate, resolve_named

_STEPS = 40


def counts_by_size(effects: EffectBounds, S: SetLike) -> pd.DataFrame:
    """Tabulate how many members of S are certified beyond each of a grid of round sizes.

    The columns are `size`, `up`, `down` and `both`. The grid covers the largest certified size.
    """
    members = locate(hypotheses_from(effects), S)
    sets, levels = Sets.of_one(members), np.zeros(1)
    largest = effects.size_of(PositionalSets(all=members), 1 / max(len(members), 1))["all"]
    if largest > 0:
        unit = 10.0 ** np.floor(np.log10(largest / _STEPS))
        step = next(k * unit for k in (1, 2, 5, 10) if k * unit * _STEPS >= largest)
        levels = np.array([float(f"{k * step:.6g}") for k in range(int(largest / step) + 2)])
    counts = {
        side: [least_true(effects.beyond(size, side), sets)[0] for size in levels]
        for side in ("up", "down", "both")
    }
    return pd.DataFrame({"size": levels} | counts)


def effects_of_sets(
    effects: EffectBounds, sets: Mapping[Any, Array], beyond: ReferenceFamily | None
) -> pd.DataFrame:
    """Tabulate, for sets of positions, the members certified up and down, and the size that half of
    each set exceeds. With `beyond`, add that family's bound as `min_beyond`.
    """
    positions = sets if isinstance(sets, PositionalSets) else PositionalSets(sets)
    names, found = resolve_named(hypotheses_from(effects), positions)
    columns = {"size": np.diff(found.offsets)}
    columns |= {
        f"min_{side}": least_true(effects.beyond(0, side), found) for side in ("up", "down")
    }
    columns["size_of"] = (
        effects.size_of(positions).to_numpy() if effects.has_sizes else np.full(len(found), np.nan)
    )
    if beyond is not None:
        columns["min_beyond"] = least_true(beyond, found)
    return pd.DataFrame(columns, pd.Index(names, name="set", tupleize_cols=False))


def within_discoveries(up: Any, down: Any, least: Any, side: str | None) -> tuple[Any, Any]:
    """Return counts of signs, cut down in proportion until they add up to at most `least`.

    Signs have thresholds of their own, and may outnumber the discoveries. That is valid but reads
    as a fault, and a lower count is valid too. The discoveries of a one-sided test are all on its
    `side`, so the other gets 0.
    """
    up, down = up * (side != "down"), down * (side != "up")
    total = np.maximum(np.maximum(up + down, least), 1)
    return up * least // total, down * least // total


def as_shown(sides: pd.DataFrame, least: pd.Series, side: str | None) -> pd.DataFrame:
    """Return `effects_of_sets` for display, claiming no more than each set's `least`
    discoveries.
    """
    up, down = within_discoveries(sides["min_up"], sides["min_down"], least.to_numpy(), side)
    size_of = sides["size_of"].where(2 * least.to_numpy() >= sides["size"])
    return sides.assign(min_up=up, min_down=down, size_of=size_of)


def size_down(size: float) -> str:
    """Format a size to three significant digits, rounded down. NaN becomes a dash."""
    if not size > 0:
        return "0" if size == 0 else "–"
    unit = 10.0 ** (np.floor(np.log10(size)) - 2)
    return f"{np.floor(size / unit) * unit:.3g}"
