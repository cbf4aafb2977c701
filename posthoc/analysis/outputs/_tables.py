"""The tables of all hypotheses, of selected ones and of sets, as the commands write them."""

from functools import cache

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.analysis._options import SetOptions
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    errors_and_largest_passing_pvalues,
    least_zeta_of_each_hypothesis,
    regions_and_zetas_of,
)
from posthoc.hypotheses import Hypotheses, PositionalSets, hypotheses_from
from posthoc.io import NameMatcher, labels_and_gene_symbols
from posthoc.procedures import (
    check_size_limits_and_ranking,
    filter_and_rank_sets,
    set_table_with_positions,
)


def restrict_sets_to_selection(
    family: ReferenceFamily, sets: PositionalSets, is_selected: Array
) -> PositionalSets:
    """Return the sets with only their selected members."""
    kept = PositionalSets((name, members[is_selected[members]]) for name, members in sets.items())
    kept.descriptions = sets.descriptions
    kept.is_cut_down = not is_selected[hypotheses_from(family).is_tested].all()
    return kept


def set_bounds_table(
    family: ReferenceFamily,
    sets: PositionalSets,
    options: SetOptions,
    details: bool,
    matcher: NameMatcher,
) -> pd.DataFrame:
    """Return a table of the sets' bounds, filtered by size and ranked as the options say.

    With `details` it has the further columns of `set_table`.
    """
    if details:
        table = detailed_set_table(family, sets, options).drop(columns="random_tdp")  # as released
        return with_carrier_hypothesis_names(table, family, matcher)
    check_size_limits_and_ranking(*_size_limits_and_ranking(options))
    return filter_and_rank_sets(family.bounds(sets), *_size_limits_and_ranking(options)).drop(
        columns="unmatched"
    )


def _size_limits_and_ranking(options: SetOptions) -> tuple[int, int | None, str | None]:
    return options.min_size or 0, options.max_size, options.rank_by


def detailed_set_table(
    family: ReferenceFamily, sets: PositionalSets, options: SetOptions
) -> pd.DataFrame:
    """Return the `set_table` of these sets, filtered by size and ranked as the options say.

    Its column `carriers` holds positions and not names. A set's carriers are the fewest of its best
    members that have the same `min_true` as the whole set.
    """
    return set_table_with_positions(family, sets, *_size_limits_and_ranking(options)).drop(
        columns="unmatched"
    )


def with_carrier_hypothesis_names(
    table: pd.DataFrame, family: ReferenceFamily, matcher: NameMatcher
) -> pd.DataFrame:
    """Return the table of sets with the positions in its column `carriers` replaced by names.

    A set's carriers are the fewest of its best members that have the same `min_true` as the whole
    set.
    """
    names, symbols = labels_and_gene_symbols(hypotheses_from(family), matcher)

    @cache
    def hypothesis_label_at(position: int) -> str:
        """Return the name of the hypothesis at this position, after its symbol if it has one."""
        return (
            f"{symbols[position]} ({names[position]})"
            if symbols is not None and symbols[position]
            else names[position]
        )

    return table.assign(
        carriers=[
            "; ".join(map(hypothesis_label_at, carriers.tolist())) for carriers in table["carriers"]
        ]
    )


def selected_hypotheses_table(
    hypotheses: Hypotheses, is_selected: Array, matcher: NameMatcher
) -> pd.DataFrame:
    """Return a table of the selected hypotheses, by increasing p-value."""
    order = hypotheses.ranking[is_selected[hypotheses.ranking]]
    names, symbols = labels_and_gene_symbols(hypotheses, matcher)
    columns = {"id": names, "symbol": symbols, "pvalue": hypotheses.p, "effect": hypotheses.effects}
    return pd.DataFrame({name: v[order] for name, v in columns.items() if v is not None})


def plot_point_labels(family: ReferenceFamily, matcher: NameMatcher) -> Array | None:
    """Return each hypothesis's label in a figure: its symbol, or else its name.

    Return None if there are no symbols at all.
    """
    hypotheses = hypotheses_from(family)
    names, symbols = labels_and_gene_symbols(hypotheses, matcher)
    return None if symbols is None else np.where(symbols == "", names, symbols)


def per_hypothesis_table(
    family: ReferenceFamily,
    effects: EffectBounds | None,
    selected: Array,
    row_summaries: pd.DataFrame | None,
    names: NameMatcher | pd.DataFrame,
) -> pd.DataFrame:
    """Return the table of results.tsv, with a row for each hypothesis by increasing p-value.

    Untested hypotheses come last. `names` is the matcher that names the hypotheses, or a table of
    the columns that identify them.
    """
    hypotheses = hypotheses_from(effects or family)
    unknown = np.full(hypotheses.n, np.nan)
    if isinstance(names, NameMatcher):
        ids, symbols = labels_and_gene_symbols(hypotheses, names)
        names = pd.DataFrame({"id": ids} if symbols is None else {"id": ids, "symbol": symbols})
    errors = (
        errors_and_largest_passing_pvalues(effects)[0].se
        if effects and effects.has_sizes
        else unknown
    )
    table = names.assign(
        effect=unknown if hypotheses.effects is None else hypotheses.effects,
        se=np.where(np.isinf(errors), np.nan, errors),
        pvalue=hypotheses.p,
        mean=unknown if row_summaries is None else row_summaries["mean"].to_numpy(),
        certified_alone=_individually_certified_mask(family),
        in_selection=selected,
    )
    if row_summaries is not None and "only_in" in row_summaries:
        table["only_in"] = row_summaries["only_in"].to_numpy()
    order = np.concatenate([hypotheses.ranking, np.flatnonzero(~hypotheses.is_tested)])
    return table.iloc[order].reset_index(drop=True)


def _individually_certified_mask(family: ReferenceFamily) -> Array:
    """Return a mask of the hypotheses that are certified as true discoveries one by one."""
    hypotheses = hypotheses_from(family)
    if (caps := least_zeta_of_each_hypothesis(family)) is not None:
        return (caps == 0) & hypotheses.is_tested
    is_certified = np.zeros(hypotheses.n, bool)
    regions, zetas = regions_and_zetas_of(family)
    # One hypothesis alone is certified only by a region that may hold no null at all.
    for k in np.flatnonzero(zetas == 0).tolist():
        is_certified[regions[k]] = True
    return is_certified & hypotheses.is_tested
