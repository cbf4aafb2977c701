"""The table of named sets: bounds, an estimate, a p-value, and the members behind the bound."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np
import pandas as pd

from posthoc import kernels
from posthoc._checks import check_choice, check_count
from posthoc._errors import InputError, log_note, suppress_messages, warn
from posthoc._inputs import SetsLike
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.families import (
    ReferenceFamily,
    family_for_point_estimates,
    guarantee_of,
    has_fast_prefix_bounds,
    max_false_of_prefixes,
    min_true_of_sets,
)
from posthoc.hypotheses import (
    ABSENT_TESTS,
    FlatSets,
    Hypotheses,
    hypotheses_from,
    resolve_named_sets,
)
from posthoc.procedures._random_sets import mean_tdp_of_random_sets

_RANKING_COLUMNS = ("min_tdp", "min_true")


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
    table = set_table_with_positions(family, sets, min_size, max_size, rank_by)
    table["carriers"] = pd.Series(
        [hypotheses.labels_at(positions).tolist() for positions in table["carriers"]],
        table.index,
        object,
    )
    return table


def set_table_with_positions(
    family: ReferenceFamily,
    sets: SetsLike,
    min_size: int = 0,
    max_size: int | None = None,
    rank_by: str | None = None,
) -> pd.DataFrame:
    """Return the table of `set_table`, but with positions instead of labels in `carriers`.

    That column lists the fewest best members of each set that give it its bound.
    """
    check_size_limits_and_ranking(min_size, max_size, rank_by)
    sets = sets if hasattr(sets, "__len__") else list(sets)
    hypotheses, table = hypotheses_from(family), family.bounds(sets)
    with suppress_messages():
        resolved = resolve_named_sets(hypotheses, sets)[1]
    descriptions = getattr(sets, "descriptions", {})
    table.insert(0, "description", [descriptions.get(name, "") for name in table.index])
    estimate, overall_estimate = family_for_point_estimates(family), np.nan
    table["tdp_estimate"] = np.nan
    if estimate is not None:
        overall_estimate = estimate.bound(hypotheses.is_tested).min_tdp
        table["tdp_estimate"] = min_true_of_sets(estimate, resolved) / np.maximum(table["size"], 1)
    ranked = _sort_members_by_pvalue(hypotheses, resolved)
    table["p_any"] = _closed_simes_set_pvalues(family, ranked)
    are_partial = _are_sets_missing_members(hypotheses, sets)
    is_unknown = are_partial or estimate is None
    stands_out = [None] * len(table) if is_unknown else table["min_tdp"] > overall_estimate
    table["stands_out"] = pd.array(stands_out, "boolean")
    carriers = [
        _shortest_prefix_reaching_min_true(family, ranked[j], min_true)
        for j, min_true in enumerate(table["min_true"])
    ]
    table["carriers"] = pd.Series(carriers, table.index, object)
    table["random_tdp"] = (
        np.nan if are_partial else mean_tdp_of_random_sets(family, table["size"].to_numpy())
    )
    table.attrs["overall_estimate"] = np.nan if is_unknown else overall_estimate
    certified_share = family.bound(hypotheses.is_tested).min_tdp
    table.attrs["certified_share"] = np.nan if are_partial else certified_share
    return filter_and_rank_sets(table, min_size, max_size, rank_by)


def check_size_limits_and_ranking(min_size: int, max_size: int | None, rank_by: str | None) -> None:
    """Raise `InputError` if the limits on a set's size, or the column to rank by, are invalid."""
    check_count(min_size, option("min_size"), 0)
    if max_size is not None:
        check_count(max_size, option("max_size"), min_size)
    if rank_by is not None:
        check_choice(rank_by, option("rank_by"), _RANKING_COLUMNS)


def filter_and_rank_sets(
    table: pd.DataFrame, min_size: int, max_size: int | None, rank_by: str | None
) -> pd.DataFrame:
    """Return the rows of a table of bounds that are within the size limits, sorted by `rank_by`."""
    kept = table[table["size"].between(min_size, np.inf if max_size is None else max_size)]
    if len(kept) < len(table):
        log_note(
            f"{len(table) - len(kept):,} of {len(table):,} sets are outside the limits on size"
        )
    if rank_by is None:
        return kept.copy()
    keys = [
        key
        for key in dict.fromkeys([rank_by, *_RANKING_COLUMNS, "tdp_estimate", "p_any"])
        if key in kept
    ]
    return kept.sort_values(keys, ascending=[key == "p_any" for key in keys], kind="stable")


def _are_sets_missing_members(hypotheses: Hypotheses, sets: SetsLike) -> bool:
    """Return whether the sets lack members, so that proportions in them would mislead.

    That is so if the sets were cut down to a selection, or if the table of results lacks some
    tests. The second case gets a warning.
    """
    lacks_tests = any(caveat.scope == ABSENT_TESTS.scope for caveat in hypotheses.caveats)
    if lacks_tests:
        warn(
            "the table lacks tests, so each set holds only its members in the table: sizes and "
            "proportions are of those, and not of the whole set"
        )
    return lacks_tests or getattr(sets, "is_cut_down", False)


def _sort_members_by_pvalue(hypotheses: Hypotheses, sets: FlatSets) -> FlatSets:
    """Return the same sets, with the members of each sorted by rising p-value."""
    if hypotheses.pvalues is None:
        return sets
    ranks = np.zeros(hypotheses.n, np.int64)
    ranks[hypotheses.ranking] = np.arange(hypotheses.m)
    # Offset each set's ranks by a multiple of m, so that one sort orders all the sets.
    keys = np.repeat(np.arange(len(sets)) * hypotheses.m, np.diff(sets.offsets))
    members = hypotheses.ranking[np.sort(keys + ranks[sets.members]) - keys]
    return FlatSets(sets.offsets, members, sets.unmatched)


def _closed_simes_set_pvalues(family: ReferenceFamily, ranked: FlatSets) -> Array:
    """Return, for each set, the smallest α at which closed Simes certifies a discovery in it.

    The members of `ranked` are sorted by p-value. Closed Simes finds something in S exactly when it
    would reject the single p-value min p_(k)/k. The p-values of other contrasts under the same
    guarantee count as 1, which is conservative.
    """
    hypotheses, guarantee = hypotheses_from(family), guarantee_of(family)
    n_under_guarantee = guarantee.among or hypotheses.m
    are_doubted = guarantee.way == "tempered" or any(c.scope == "alone" for c in hypotheses.caveats)
    if hypotheses.pvalues is None or are_doubted:
        log_note("there is no p_any, since it needs p-values that are valid on their own")
        return np.full(len(ranked), np.nan)
    sizes, starts, p = np.diff(ranked.offsets), ranked.offsets[:-1], hypotheses.p
    # Divide each p-value by its rank within its set.
    ratios = p[ranked.members] / (np.arange(1, sizes.sum() + 1) - np.repeat(starts, sizes))
    min_ratios = np.minimum.reduceat(ratios, starts[sizes > 0])
    order, set_pvalues = np.argsort(min_ratios), np.ones(len(ranked))
    set_pvalues[np.flatnonzero(sizes)[order]] = kernels.simes.hommel_adjusted_pvalues(
        np.append(p[hypotheses.ranking], np.ones(n_under_guarantee - hypotheses.m)),
        min_ratios[order],
    )
    return set_pvalues


def _shortest_prefix_reaching_min_true(
    family: ReferenceFamily, members: Array, min_true: int
) -> Array:
    """Return the shortest prefix of `members` that is certified to hold `min_true` discoveries."""

    def prefix_reaches_bound(size: int) -> bool:
        """Return whether the first `size` members are certified to hold `min_true` discoveries."""
        return bool(
            min_true_of_sets(family, FlatSets.from_single_set(members[:size]))[0] >= min_true
        )

    if min_true and has_fast_prefix_bounds(
        family
    ):  # all its top lists at once cost no more than one
        min_true_by_prefix = np.arange(1, len(members) + 1) - max_false_of_prefixes(family, members)
        return members[: np.searchsorted(min_true_by_prefix, min_true) + 1]
    if not min_true:
        return members[:0]
    return members[: bisect_left(range(len(members)), True, min_true, key=prefix_reaches_bound)]
