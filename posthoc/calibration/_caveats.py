"""What p-values show of a broken assumption: regions that select on them, and dependence."""

from collections.abc import Iterator

import numpy as np

from posthoc._errors import examples, muted
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, Hypotheses, Regions, warn_and_keep, warn_without_stopping

_MAX_JUDGED = 20_000  # p-values of one sequence
_REGIONS_JUDGED = 32
_STRETCHES = 10
# A region looks like a list of hits if nine tenths of it lie within this share of a ranking, or
# make up this share of everything ranked that high. In seven real contrasts, no GO or Hallmark set
# of ten or more lay within the top quarter, and no set or brain area filled a tenth.
_HITS_TOP_SHARE = 0.1
_HITS_FILL = 0.25
_HITS_BY_CHANCE = 1e-6  # the most that any of the regions may do so, if members were independent


def selected_regions(hypotheses: Hypotheses, regions: Regions, zetas: Array) -> Caveats:
    """Warn, and return a caveat, if regions are runs of a ranking by p-value or by effect.

    Strong signal can fill the top of a ranking honestly, so the smallest p-values are not judged.
    """
    sizes, p = regions.sizes, hypotheses.p
    judged = np.flatnonzero((sizes > 5) & (sizes <= 0.9 * hypotheses.m))
    if len(judged) == 0:
        return ()
    judged = judged[np.argsort(zetas[judged] / sizes[judged], kind="stable")]
    judged = judged[
        np.unique(np.geomspace(1, len(judged), _REGIONS_JUDGED).round().astype(int)) - 1
    ]
    inside, place = np.zeros(hypotheses.n, bool), np.zeros(hypotheses.n, np.int32)
    for order, keys in _rankings(hypotheses):
        place[order] = np.arange(len(order), dtype=np.int32)
        for members in (regions[k] for k in judged):
            some = members[:: 1 + len(members) // 500]
            some = some[(p[some] > min(10 / hypotheses.m, 0.05)) & (place[some] + 1 < len(order))]
            after = order[place[some] + 1]
            after = after[keys[after] != keys[some]]  # ties keep the table's order
            inside[members] = True
            kept, share = np.count_nonzero(inside[after]), len(members) / hypotheses.m
            inside[members] = False
            misses = len(after) - kept - 1  # a run has to end
            if share**kept < 1e-5 and misses <= 0.03 * (1 - share) * len(after):
                text = (
                    "the regions follow the hypotheses in sorted order of p-value or effect, so "
                    "they select on the results and the bounds are wrong. Lay them on an order "
                    "that was fixed in advance, and keep the labels of p-values and regions"
                )
                return (warn_and_keep(text, "family"),)
    return ()


def _rankings(hypotheses: Hypotheses) -> Iterator[tuple[Array, Array]]:
    """Yield each order of the tested hypotheses that depends on the results, and its sort keys."""
    yield hypotheses.ranking, hypotheses.p
    tested = np.flatnonzero(hypotheses.tested)
    if _is_ranked(hypotheses.of_tested(hypotheses.p)):
        yield tested, np.arange(hypotheses.n)
    if hypotheses.effects is not None:
        for keys in (hypotheses.effects, np.abs(hypotheses.effects)):
            known = tested[~np.isnan(keys[tested])]
            if len(known) == len(tested):
                yield tested[np.argsort(keys[tested])], keys


def _is_ranked(p: Array) -> bool:
    """Return whether these p-values seem to be sorted, by their own size or by an effect.

    Signal hardly shapes the large p-values, so if their size depends on their place, a sort did it.
    """
    p = p[:: 1 + len(p) // _MAX_JUDGED]
    steps = np.diff(p)
    fewer, more = sorted([int((steps > 0).sum()), int((steps < 0).sum())])
    if more >= 20 * max(fewer, 1):
        return True
    large = p[(p > 0.3) & (p < 0.999)]
    if len(large) < 4 * _STRETCHES or np.ptp(large) == 0:
        return False
    within = sum(part.var() * len(part) for part in np.array_split(large, _STRETCHES))
    return bool(1 - within / (large.var() * len(large)) > 0.15 + 4 / np.sqrt(len(large)))


def correlated_neighbours(hypotheses: Hypotheses, method: str, regions: Regions | None) -> Caveats:
    """Warn, and return a caveat, if p-values correlate with their neighbours.

    Neighbours are taken in the order of the table, and along the two largest regions. `method`
    names the method that needs independence.
    """
    orders = [np.flatnonzero(hypotheses.tested)]
    if regions is not None:
        largest = (regions[k] for k in np.argsort(-regions.sizes, kind="stable")[:2])
        orders += [members for members in largest if (np.diff(members[:1000]) < 0).any()]
    for order in orders:
        if _is_smooth(hypotheses.p[order[: 5 * _MAX_JUDGED]]) and not _is_ranked(
            hypotheses.p[order]
        ):
            remedy = "closed Simes" if regions is None else f"Holm's rule, {option('zeta', 'holm')}"
            text = (
                f"neighbouring p-values are correlated, and {method} needs independence: its "
                f"bounds may claim far too much. Use {remedy}"
            )
            return (warn_and_keep(text, "family"),)
    return ()


def _is_smooth(p: Array) -> bool:
    """Return whether neighbouring p-values correlate in a way that signal does not explain.

    Clustered signal also makes neighbours alike. So a correlation counts only if it is among the
    large p-values, or if it is gone within three steps.
    """
    if len(p) < 20:
        return False
    large = (p > 0.2) & (p < 0.999)
    both = large[1:] & large[:-1]
    if both.sum() >= 15 and _correlation(p[1:][both], p[:-1][both]) > max(
        0.12, 2.7 / np.sqrt(both.sum())
    ):
        return True
    near, far = _correlation(p[1:], p[:-1]), _correlation(p[3:], p[:-3])
    return near > max(0.1, 3 / np.sqrt(len(p)), 2 * far + 3 / np.sqrt(len(p)))


def _correlation(x: Array, y: Array) -> float:
    x, y = x - x.mean(), y - y.mean()
    return float(x @ y / (np.sqrt((x @ x) * (y @ y)) + 1e-300))


def chosen_regions(hypotheses: Hypotheses, regions: Regions, zetas: Array) -> Caveats:
    """Warn of regions that seem to have been chosen from the results.

    Strong signal can put a region at the top honestly, so that alone is a hint and never stops a
    run. A region that also follows the ranking through weaker results was surely chosen.
    """
    text = _lists_of_hits(hypotheses, regions)
    if text is None:
        return selected_regions(hypotheses, regions, zetas)
    with muted():
        is_sure = bool(selected_regions(hypotheses, regions, zetas))
    return (warn_and_keep(text, "family") if is_sure else warn_without_stopping(text),)


def _lists_of_hits(hypotheses: Hypotheses, regions: Regions) -> str | None:
    """Return a message on the regions that lie at the top of a ranking by p-value or by effect."""
    p = np.nan_to_num(hypotheses.p, nan=np.inf)
    is_like_hits = _lie_at_the_top(hypotheses, regions, p)
    if hypotheses.effects is not None:
        by_effect = -np.abs(np.where(hypotheses.tested, np.nan_to_num(hypotheses.effects), 0))
        is_like_hits |= _lie_at_the_top(hypotheses, regions, by_effect)
    if not is_like_hits.any():
        return None
    names = [regions.names[k] if regions.names else k for k in np.flatnonzero(is_like_hits)]
    which = f"the regions {examples(names)} look like lists"
    if len(names) == 1:
        which = f"the region {examples(names)} looks like a list"
    return (
        f"{which} of hits, since most of the members are among this study's strongest results. "
        "If a region was chosen from these results, all the bounds may claim far too much. Leave "
        f"it out of the regions, and give it to {option('sets')} instead, which takes any set"
    )


def _lie_at_the_top(hypotheses: Hypotheses, regions: Regions, keys: Array) -> Array:
    """Return a mask of the regions whose members nearly all have very small `keys`."""
    sizes, members, m = regions.sizes, regions.flat(), hypotheses.m
    if len(members) == 0:
        return np.zeros(len(regions), bool)
    ranks = np.minimum(np.searchsorted(np.sort(keys), keys, side="right"), m)
    numbers = np.repeat(np.arange(len(regions)), sizes)
    in_order = np.sort(numbers * (m + 1) + ranks[members]) % (m + 1)

    def at_the_top(kept: Array) -> tuple[Array, Array, Array]:
        """Return, for the `kept` best members of each region, the share of the ranking that they
        lie within, the share of that which they make up, and whether chance cannot explain it.
        """
        last_rank = in_order[np.maximum(np.cumsum(sizes) - sizes + kept - 1, 0)]
        is_unlikely = (last_rank / m) ** kept * len(regions) < _HITS_BY_CHANCE
        return last_rank / m, kept / last_rank, is_unlikely

    # The weakest members are set aside, as a list of hits often has some favourites added.
    kept = sizes - sizes // 10
    top_share, fill, is_unlikely = at_the_top(kept)
    least_fill = np.where(sizes >= 5, _HITS_FILL, 1)
    fills_the_top = is_unlikely & (sizes >= 3) & (fill >= least_fill) & (top_share <= 0.5)
    if hypotheses.geometry is not None:  # neighbours are alike, so a whole area can be at the top
        return fills_the_top & (top_share <= 0.25)
    significant = np.bincount(numbers, hypotheses.p[members] <= 0.05, len(regions))
    is_cut_off = is_unlikely & (top_share <= _HITS_TOP_SHARE) & (significant >= kept)
    top_share, fill, is_unlikely = at_the_top(sizes - sizes // 3)
    is_padded = is_unlikely & (top_share <= _HITS_TOP_SHARE) & (fill >= 2 * _HITS_FILL)
    return fills_the_top | ((sizes >= 10) & (is_cut_off | is_padded))
