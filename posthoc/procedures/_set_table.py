"""The table of named sets: bounds, an estimate, a p-value, and who carries the bound."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np
import pandas as pd

from posthoc import kernels
from posthoc._checks import check_choice, check_count
from posthoc._errors import InputError, muted, note, warn
from posthoc._inputs import SetsLike
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.families import (
    ReferenceFamily,
    curve_of,
    estimate_of,
    guarantee_of,
    has_quick_curves,
    least_true,
)
from posthoc.hypotheses import ABSENT_TESTS, Hypotheses, Sets, hypotheses_from, resolve_named
from posthoc.procedures._random_sets import random_tdp

RANKINGS = ("min_tdp", "min_true")


def set_table(
    family: ReferenceFamily,
    sets: SetsLike,
    *,
    min_size: int = 0,
    max_size: int | None = None,
    rank_by: str | None = None,
) -> pd.DataFrame:
    """Bound named sets, such as pathways, with all that a reader wants beside the bound.

    Parameters
    ----------
    family
        The family whose bounds are used.
    sets
        A mapping or sequence of sets, as in `ReferenceFamily.bounds`. Those from `read_sets` bring
        their descriptions.
    min_size
        Leave out sets with fewer tested members. The bounds do not depend on this.
    max_size
        Leave out sets with more tested members.
    rank_by
        "min_tdp" or "min_true" puts the best sets first. By default they keep their order.

    Returns
    -------
    DataFrame
        Indexed by set: its `description`, the columns of `bounds`, and

        - `tdp_estimate`: `min_tdp` by the same method at α = 0.5, so too high at most half the
          time, for all sets at once. NaN where the family cannot be made again at that level.
        - `p_any`: the smallest α at which closed Simes certifies a discovery in the set, whatever
          the family's own method. NaN if the p-values are not valid on their own.
        - `stands_out`: whether `min_tdp` is above the estimate for all hypotheses, which is in
          `attrs["overall_estimate"]`. It is a comparison, not a test of enrichment. It is
          missing without an estimate, and for a table that lacks tests.
        - `carriers`: the fewest best members that have the set's `min_true` among them.
        - `random_tdp`: the mean `min_tdp` of random sets of the same size, from a fixed seed. It is
          the yardstick for a set's own `min_tdp`, and no test. NaN for a table that lacks tests.

    See Also
    --------
    posthoc.plot.sets : Draws the table.

    Examples
    --------
    >>> import posthoc as ph
    >>> family = ph.closed_testing({"ABL1": 0.001, "FYN": 0.2, "TP53": 0.7, "MYC": 0.9})
    >>> ph.set_table(family, {"kinases": ["FYN", "ABL1"]}).iloc[0][["p_any", "carriers"]].tolist()
    [np.float64(0.004), ['ABL1']]
    """
    if not isinstance(family, ReferenceFamily):
        raise InputError(f"set_table needs a family; got {type(family).__name__}")
    hypotheses = hypotheses_from(family)
    table = table_by_position(family, sets, min_size, max_size, rank_by)
    table["carriers"] = pd.Series(
        [hypotheses.members(own).tolist() for own in table["carriers"]], table.index, object
    )
    return table


def table_by_position(
    family: ReferenceFamily,
    sets: SetsLike,
    min_size: int = 0,
    max_size: int | None = None,
    rank_by: str | None = None,
) -> pd.DataFrame:
    """Return the table of `set_table`, with the carriers as positions instead of labels."""
    check_limits(min_size, max_size, rank_by)
    sets = sets if hasattr(sets, "__len__") else list(sets)
    hypotheses, table = hypotheses_from(family), family.bounds(sets)
    with muted():
        found = resolve_named(hypotheses, sets)[1]
    described = getattr(sets, "descriptions", {})
    table.insert(0, "description", [described.get(name, "") for name in table.index])
    estimate, overall = estimate_of(family), np.nan
    table["tdp_estimate"] = np.nan
    if estimate is not None:
        overall = estimate.bound(hypotheses.tested).min_tdp
        table["tdp_estimate"] = least_true(estimate, found) / np.maximum(table["size"], 1)
    ranked = _by_p(hypotheses, found)
    table["p_any"] = _p_any(family, ranked)
    are_partial = _are_partial(hypotheses, sets)
    is_unknown = are_partial or estimate is None
    stands_out = [None] * len(table) if is_unknown else table["min_tdp"] > overall
    table["stands_out"] = pd.array(stands_out, "boolean")
    carriers = [_carriers(family, ranked[j], least) for j, least in enumerate(table["min_true"])]
    table["carriers"] = pd.Series(carriers, table.index, object)
    table["random_tdp"] = np.nan if are_partial else random_tdp(family, table["size"].to_numpy())
    table.attrs["overall_estimate"] = np.nan if is_unknown else overall
    share = family.bound(hypotheses.tested).min_tdp
    table.attrs["certified_share"] = np.nan if are_partial else share
    return limited(table, min_size, max_size, rank_by)


def check_limits(min_size: int, max_size: int | None, rank_by: str | None) -> None:
    check_count(min_size, option("min_size"), 0)
    if max_size is not None:
        check_count(max_size, option("max_size"), min_size)
    if rank_by is not None:
        check_choice(rank_by, option("rank_by"), RANKINGS)


def limited(
    table: pd.DataFrame, min_size: int, max_size: int | None, rank_by: str | None
) -> pd.DataFrame:
    """Return the rows of a table of bounds that are within the size limits, sorted by `rank_by`."""
    kept = table[table["size"].between(min_size, np.inf if max_size is None else max_size)]
    if len(kept) < len(table):
        note(f"{len(table) - len(kept):,} of {len(table):,} sets are outside the limits on size")
    if rank_by is None:
        return kept.copy()
    keys = [
        key for key in dict.fromkeys([rank_by, *RANKINGS, "tdp_estimate", "p_any"]) if key in kept
    ]
    return kept.sort_values(keys, ascending=[key == "p_any" for key in keys], kind="stable")


def _are_partial(hypotheses: Hypotheses, sets: SetsLike) -> bool:
    """Return whether the sets hold only their best members, and warn if the table lacks tests.

    A proportion among those members says nothing of the whole set.
    """
    lacks_tests = any(caveat.scope == ABSENT_TESTS.scope for caveat in hypotheses.caveats)
    if lacks_tests:
        warn(
            "the table lacks tests, so each set holds only its members in the table: sizes and "
            "proportions are of those, and not of the whole set"
        )
    return lacks_tests or getattr(sets, "is_cut_down", False)


def _by_p(hypotheses: Hypotheses, sets: Sets) -> Sets:
    """Return the same sets, with the members of each sorted by rising p-value."""
    if hypotheses.pvalues is None:
        return sets
    ranks = np.zeros(hypotheses.n, np.int64)
    ranks[hypotheses.ranking] = np.arange(hypotheses.m)
    keys = np.repeat(np.arange(len(sets)) * hypotheses.m, np.diff(sets.offsets))
    members = hypotheses.ranking[np.sort(keys + ranks[sets.members]) - keys]
    return Sets(sets.offsets, members, sets.unmatched)


def _p_any(family: ReferenceFamily, ranked: Sets) -> Array:
    """Return, for each set, the smallest α at which closed Simes certifies a discovery in it.

    The members of `ranked` are sorted by p-value. Closed Simes finds something in S exactly when it
    would reject the single p-value min p_(k)/k. The p-values of other contrasts under the same
    guarantee count as 1, which is conservative.
    """
    hypotheses, guarantee = hypotheses_from(family), guarantee_of(family)
    among = guarantee.among or hypotheses.m
    are_doubted = guarantee.way == "tempered" or any(c.scope == "alone" for c in hypotheses.caveats)
    if hypotheses.pvalues is None or are_doubted:
        note("there is no p_any, since it needs p-values that are valid on their own")
        return np.full(len(ranked), np.nan)
    sizes, starts, p = np.diff(ranked.offsets), ranked.offsets[:-1], hypotheses.p
    ratios = p[ranked.members] / (np.arange(1, sizes.sum() + 1) - np.repeat(starts, sizes))
    least = np.minimum.reduceat(ratios, starts[sizes > 0])
    order, found = np.argsort(least), np.ones(len(ranked))
    found[np.flatnonzero(sizes)[order]] = kernels.simes.hommel_adjusted(
        np.append(p[hypotheses.ranking], np.ones(among - hypotheses.m)), least[order]
    )
    return found


def _carriers(family: ReferenceFamily, members: Array, least: int) -> Array:
    """Return the shortest prefix of `members` that is certified to hold `least` discoveries."""

    def holds_all(size: int) -> bool:
        return bool(least_true(family, Sets.of_one(members[:size]))[0] >= least)

    if least and has_quick_curves(family):  # all its top lists at once cost no more than one
        found = np.arange(1, len(members) + 1) - curve_of(family, members)
        return members[: np.searchsorted(found, least) + 1]
    return members[: least and bisect_left(range(len(members)), True, least, key=holds_all)]
