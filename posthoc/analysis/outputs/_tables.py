"""The tables of selected hypotheses and of sets, as the commands write them."""

from functools import cache

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.analysis._options import SetOptions
from posthoc.families import ReferenceFamily
from posthoc.hypotheses import Hypotheses, PositionalSets, hypotheses_from
from posthoc.io import Matcher, with_symbols
from posthoc.procedures import check_limits, limited, table_by_position


def cut_down(family: ReferenceFamily, sets: PositionalSets, chosen: Array) -> PositionalSets:
    """Each set's members that are selected."""
    kept = PositionalSets((name, members[chosen[members]]) for name, members in sets.items())
    kept.descriptions = sets.descriptions
    kept.is_cut_down = not chosen[hypotheses_from(family).tested].all()
    return kept


def table_of_sets(
    family: ReferenceFamily,
    sets: PositionalSets,
    options: SetOptions,
    details: bool,
    matcher: Matcher,
) -> pd.DataFrame:
    """`bounds`, or with `details` the `set_table` with its carriers as text."""
    if details:
        return with_named_carriers(detailed_sets(family, sets, options), family, matcher)
    check_limits(*_limits(options))
    return limited(family.bounds(sets), *_limits(options)).drop(columns="unmatched")


def _limits(options: SetOptions) -> tuple[int, int | None, str | None]:
    return options.min_size or 0, options.max_size, options.rank_by


def detailed_sets(
    family: ReferenceFamily, sets: PositionalSets, options: SetOptions
) -> pd.DataFrame:
    """The `set_table`, with its carriers as positions."""
    return table_by_position(family, sets, *_limits(options)).drop(columns="unmatched")


def with_named_carriers(
    table: pd.DataFrame, family: ReferenceFamily, matcher: Matcher
) -> pd.DataFrame:
    names, symbols = with_symbols(hypotheses_from(family), matcher)

    @cache
    def named(at: int) -> str:
        return f"{symbols[at]} ({names[at]})" if symbols is not None and symbols[at] else names[at]

    return table.assign(carriers=["; ".join(map(named, own.tolist())) for own in table["carriers"]])


def table_of_members(hypotheses: Hypotheses, chosen: Array, matcher: Matcher) -> pd.DataFrame:
    """The selected hypotheses, best first."""
    order = hypotheses.ranking[chosen[hypotheses.ranking]]
    names, symbols = with_symbols(hypotheses, matcher)
    columns = {"id": names, "symbol": symbols, "pvalue": hypotheses.p, "effect": hypotheses.effects}
    return pd.DataFrame({name: v[order] for name, v in columns.items() if v is not None})


def point_names(family: ReferenceFamily, matcher: Matcher) -> Array | None:
    """What a picture calls each hypothesis: its symbol, if it has one."""
    hypotheses = hypotheses_from(family)
    names, symbols = with_symbols(hypotheses, matcher)
    return None if symbols is None else np.where(symbols == "", names, symbols)
