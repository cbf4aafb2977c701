"""Checks for two broken assumptions: regions chosen from the results, and dependent p-values."""

from collections.abc import Iterator

import numpy as np

from posthoc._errors import quote_examples, suppress_messages
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import (
    Caveats,
    Hypotheses,
    Regions,
    warn_and_return_caveat,
    warn_as_interpretation_caveat,
)

# Unless a source is given, the limits in this module are judgements. They trade false alarms
# against missed faults, or the time of a check against its power.
_MAX_PVALUES_CHECKED = 20_000  # in one sequence
_NEAR_ONE = 0.999  # p-values from here up are left out of the large ones

# Regions that follow a ranking.
_MAX_REGIONS_CHECKED = 32
_MAX_MEMBERS_CHECKED = 500  # of one region
_TINY_REGION_SIZE = 5  # a region must be larger than this to be checked,
_MAX_REGION_SHARE = 0.9  # and hold at most this share of the hypotheses
_SIGNIFICANT_P = 0.05  # the conventional level
_STRONG_EXPECTED_NULLS = 10  # a p-value is strong if it is significant, and at most this over m
_RUN_BY_CHANCE = 1e-5  # a run must be less likely than this in a random region,
_MAX_BREAK_RATIO = 0.03  # and break at most this often, relative to a random region

# P-values that are sorted.
_SORTED_STEP_RATIO = 20  # steps in one direction for each step in the other
_LARGE_P_FOR_SORTING = 0.3
_N_SEGMENTS = 10  # consecutive parts of the large p-values, whose means are compared
_MIN_SEGMENT_SIZE = 4
_SORTED_R_SQUARED = 0.15  # the share of their variance that the segments must explain,
_R_SQUARED_MARGIN = 4  # with this over √n added for chance

# Neighbours that correlate. A correlation must pass a floor, and some standard errors of 1/√n.
_MIN_SEQUENCE_LENGTH = 20
_LARGE_P_FOR_CORRELATION = 0.2
_MIN_LARGE_PAIRS = 15
_MIN_LARGE_CORRELATION, _MIN_LARGE_Z = 0.12, 2.7  # among the large p-values
_MIN_CORRELATION, _MIN_Z = 0.1, 3  # among all p-values

# A region looks like a list of hits if nine tenths of it lie within this share of a ranking, or
# make up this share of everything ranked that high. In seven real contrasts, no GO or Hallmark set
# of ten or more lay within the top quarter, and no set or brain area filled a tenth.
_HITS_TOP_SHARE = 0.1
_HITS_FILL = 0.25
_HITS_BY_CHANCE = 1e-6  # the most that any of the regions may do so, if members were independent
_HITS_MIN_SIZE = 3  # members, for a region that fills the top of the ranking
_HITS_MIN_SIZE_PARTIAL_FILL = 5  # a smaller region must fill it entirely
_HITS_MIN_SIZE_WITHIN_TOP = 10  # for a region that is judged by `_HITS_TOP_SHARE`
_HITS_MAX_FILLED_SHARE = 0.5  # the top that is filled may be this share of the ranking at most,
_HITS_MAX_FILLED_SHARE_IN_BRAIN = 0.25  # or this share in a brain map


def warn_if_regions_follow_ranking(
    hypotheses: Hypotheses, regions: Regions, zetas: Array
) -> Caveats:
    """Warn, and return a caveat, if a region is a stretch of the hypotheses sorted by result.

    The sort may be by p-value or by effect. Only a sample of the regions is checked, mostly those
    whose bound on true nulls (`zetas`) is smallest for their size. The smallest p-values are
    ignored, because real signal can put a whole region at the top.
    """
    sizes, p = regions.sizes, hypotheses.p
    to_check = np.flatnonzero(
        (sizes > _TINY_REGION_SIZE) & (sizes <= _MAX_REGION_SHARE * hypotheses.m)
    )
    if len(to_check) == 0:
        return ()
    # Sample the regions, most densely among those with the smallest share of possible nulls.
    to_check = to_check[np.argsort(zetas[to_check] / sizes[to_check], kind="stable")]
    to_check = to_check[
        np.unique(np.geomspace(1, len(to_check), _MAX_REGIONS_CHECKED).round().astype(int)) - 1
    ]
    is_member, rank = np.zeros(hypotheses.n, bool), np.zeros(hypotheses.n, np.int32)
    for order, keys in _rankings_by_result(hypotheses):
        rank[order] = np.arange(len(order), dtype=np.int32)
        for members in (regions[k] for k in to_check):
            sample = members[:: 1 + len(members) // _MAX_MEMBERS_CHECKED]
            strong_p = min(_STRONG_EXPECTED_NULLS / hypotheses.m, _SIGNIFICANT_P)
            sample = sample[(p[sample] > strong_p) & (rank[sample] + 1 < len(order))]
            # In a run of the ranking, the hypothesis that follows a member is a member too.
            successors = order[rank[sample] + 1]
            successors = successors[keys[successors] != keys[sample]]  # ties keep the table's order
            is_member[members] = True
            n_inside, region_share = (
                np.count_nonzero(is_member[successors]),
                len(members) / hypotheses.m,
            )
            is_member[members] = False
            n_breaks = len(successors) - n_inside - 1  # a run has to end
            if region_share**n_inside < _RUN_BY_CHANCE and n_breaks <= _MAX_BREAK_RATIO * (
                1 - region_share
            ) * len(successors):
                text = (
                    "the regions follow the hypotheses in sorted order of p-value or effect, so "
                    "they select on the results and the bounds are wrong. Lay them on an order "
                    "that was fixed in advance, and keep the labels of p-values and regions"
                )
                return (warn_and_return_caveat(text, "family"),)
    return ()


def _rankings_by_result(hypotheses: Hypotheses) -> Iterator[tuple[Array, Array]]:
    """Yield each ranking of the tested hypotheses by their results, as (order, sort keys).

    They are by p-value, by the table's own order if that looks sorted, and by signed and absolute
    effect if every hypothesis has one.
    """
    yield hypotheses.ranking, hypotheses.p
    tested = np.flatnonzero(hypotheses.is_tested)
    if _looks_sorted_by_result(hypotheses.values_of_tested_hypotheses(hypotheses.p)):
        yield tested, np.arange(hypotheses.n)
    if hypotheses.effects is not None:
        for keys in (hypotheses.effects, np.abs(hypotheses.effects)):
            known = tested[~np.isnan(keys[tested])]
            if len(known) == len(tested):
                yield tested[np.argsort(keys[tested])], keys


def _looks_sorted_by_result(p: Array) -> bool:
    """Return whether these p-values seem to be sorted, by their own size or by an effect.

    They do if they nearly always rise or nearly always fall, or if the large ones differ in their
    mean along the list. Real signal would hardly affect the large ones.
    """
    p = p[:: 1 + len(p) // _MAX_PVALUES_CHECKED]
    steps = np.diff(p)
    fewer, more = sorted([int((steps > 0).sum()), int((steps < 0).sum())])
    if more >= _SORTED_STEP_RATIO * max(fewer, 1):
        return True
    large = p[(p > _LARGE_P_FOR_SORTING) & (p < _NEAR_ONE)]
    if len(large) < _MIN_SEGMENT_SIZE * _N_SEGMENTS or np.ptp(large) == 0:
        return False
    # A sort by signed effect is not monotone in p, but it makes the segments' means differ.
    within_segment_squares = sum(
        part.var() * len(part) for part in np.array_split(large, _N_SEGMENTS)
    )
    r_squared = 1 - within_segment_squares / (large.var() * len(large))
    return bool(r_squared > _SORTED_R_SQUARED + _R_SQUARED_MARGIN / np.sqrt(len(large)))


def warn_if_neighbours_correlate(
    hypotheses: Hypotheses, method: str, regions: Regions | None
) -> Caveats:
    """Warn, and return a caveat, if p-values correlate with their neighbours.

    Neighbours are taken in the order of the table, and along the two largest regions. `method`
    names the method that needs independence.
    """
    orders = [np.flatnonzero(hypotheses.is_tested)]
    if regions is not None:
        largest = (regions[k] for k in np.argsort(-regions.sizes, kind="stable")[:2])
        # A region whose members follow the table's order would add no new neighbours.
        orders += [members for members in largest if (np.diff(members[:1000]) < 0).any()]
    for order in orders:
        if _has_serial_correlation(
            hypotheses.p[order[: 5 * _MAX_PVALUES_CHECKED]]
        ) and not _looks_sorted_by_result(hypotheses.p[order]):
            remedy = "closed Simes" if regions is None else f"Holm's rule, {option('zeta', 'holm')}"
            text = (
                f"neighbouring p-values are correlated, and {method} needs independence: its "
                f"bounds may claim far too much. Use {remedy}"
            )
            return (warn_and_return_caveat(text, "family"),)
    return ()


def _has_serial_correlation(p: Array) -> bool:
    """Return whether neighbouring p-values correlate in a way that signal does not explain.

    Clustered signal also makes neighbours alike. So a correlation counts only if it is among the
    large p-values, or if it is gone within three steps.
    """
    if len(p) < _MIN_SEQUENCE_LENGTH:
        return False
    is_large = (p > _LARGE_P_FOR_CORRELATION) & (p < _NEAR_ONE)
    is_large_pair = is_large[1:] & is_large[:-1]
    if (n_pairs := is_large_pair.sum()) >= _MIN_LARGE_PAIRS:
        among_large = _pearson_correlation(p[1:][is_large_pair], p[:-1][is_large_pair])
        if among_large > max(_MIN_LARGE_CORRELATION, _MIN_LARGE_Z / np.sqrt(n_pairs)):
            return True
    lag_one, lag_three = _pearson_correlation(p[1:], p[:-1]), _pearson_correlation(p[3:], p[:-3])
    margin = _MIN_Z / np.sqrt(len(p))
    return lag_one > max(_MIN_CORRELATION, margin, 2 * lag_three + margin)


def _pearson_correlation(x: Array, y: Array) -> float:
    """Return the correlation of two vectors, or 0 if one of them is constant."""
    x, y = x - x.mean(), y - y.mean()
    return float(x @ y / (np.sqrt((x @ x) * (y @ y)) + 1e-300))


def warn_if_regions_chosen_from_results(
    hypotheses: Hypotheses, regions: Regions, zetas: Array
) -> Caveats:
    """Warn, and return a caveat, if regions seem to have been chosen from the results.

    A region that merely looks like a list of the top hits gets a warning that never stops a run,
    since real signal can cause that. One that is a stretch of the sorted hypotheses, weak results
    included, gets a full caveat. `zetas` bounds the true nulls of each region.
    """
    text = _hit_list_warning_text(hypotheses, regions)
    if text is None:
        return warn_if_regions_follow_ranking(hypotheses, regions, zetas)
    with suppress_messages():
        is_sure = bool(warn_if_regions_follow_ranking(hypotheses, regions, zetas))
    return (
        warn_and_return_caveat(text, "family") if is_sure else warn_as_interpretation_caveat(text),
    )


def _hit_list_warning_text(hypotheses: Hypotheses, regions: Regions) -> str | None:
    """Return a warning about regions that look like lists of the top results, or None.

    The results are ranked by p-value, and by absolute effect if there are effects.
    """
    p = np.nan_to_num(hypotheses.p, nan=np.inf)
    is_like_hits = _mask_of_top_ranked_regions(hypotheses, regions, p)
    if hypotheses.effects is not None:
        by_effect = -np.abs(np.where(hypotheses.is_tested, np.nan_to_num(hypotheses.effects), 0))
        is_like_hits |= _mask_of_top_ranked_regions(hypotheses, regions, by_effect)
    if not is_like_hits.any():
        return None
    names = [regions.names[k] if regions.names else k for k in np.flatnonzero(is_like_hits)]
    subject = f"the regions {quote_examples(names)} look like lists"
    if len(names) == 1:
        subject = f"the region {quote_examples(names)} looks like a list"
    return (
        f"{subject} of hits, since most of the members are among this study's strongest results. "
        "If a region was chosen from these results, all the bounds may claim far too much. Leave "
        f"it out of the regions, and give it to {option('sets')} instead, which takes any "
        "set"
    )


def _mask_of_top_ranked_regions(hypotheses: Hypotheses, regions: Regions, keys: Array) -> Array:
    """Return a mask of the regions whose members nearly all rank near the top.

    `keys` has a value for each hypothesis, and the smallest ranks first.
    """
    sizes, members, m = regions.sizes, regions.concatenated_members(), hypotheses.m
    if len(members) == 0:
        return np.zeros(len(regions), bool)
    ranks = np.minimum(np.searchsorted(np.sort(keys), keys, side="right"), m)
    region_of_member = np.repeat(np.arange(len(regions)), sizes)
    # One sort of a combined key puts the ranks in order within each region.
    sorted_ranks = np.sort(region_of_member * (m + 1) + ranks[members]) % (m + 1)

    def measure_top_concentration(n_best: Array) -> tuple[Array, Array, Array]:
        """Measure how near the top of the ranking each region's `n_best` best members lie.

        With r the rank of the last of those members among all m hypotheses, return three arrays
        over the regions: r / m, `n_best` / r, and whether so low an r is too unlikely to be chance.
        """
        last_rank = sorted_ranks[np.maximum(np.cumsum(sizes) - sizes + n_best - 1, 0)]
        is_unlikely = (last_rank / m) ** n_best * len(regions) < _HITS_BY_CHANCE
        return last_rank / m, n_best / last_rank, is_unlikely

    # The weakest members are set aside, as a list of hits often has some favourites added.
    n_best = sizes - sizes // 10
    top_share, fill, is_unlikely = measure_top_concentration(n_best)
    min_fill = np.where(sizes >= _HITS_MIN_SIZE_PARTIAL_FILL, _HITS_FILL, 1)
    fills_the_top = is_unlikely & (sizes >= _HITS_MIN_SIZE) & (fill >= min_fill)
    fills_the_top &= top_share <= _HITS_MAX_FILLED_SHARE
    if hypotheses.geometry is not None:  # neighbours are alike, so a whole area can be at the top
        return fills_the_top & (top_share <= _HITS_MAX_FILLED_SHARE_IN_BRAIN)
    # A list that was cut off at a p-value has only significant members, but for its favourites.
    n_significant = np.bincount(
        region_of_member, hypotheses.p[members] <= _SIGNIFICANT_P, len(regions)
    )
    is_cut_off = is_unlikely & (top_share <= _HITS_TOP_SHARE) & (n_significant >= n_best)
    # A list may be padded with up to a third of other members. The rest must then fill more.
    top_share, fill, is_unlikely = measure_top_concentration(sizes - sizes // 3)
    is_padded = is_unlikely & (top_share <= _HITS_TOP_SHARE) & (fill >= 2 * _HITS_FILL)
    return fills_the_top | ((sizes >= _HITS_MIN_SIZE_WITHIN_TOP) & (is_cut_off | is_padded))
