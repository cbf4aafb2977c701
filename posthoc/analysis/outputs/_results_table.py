"""`results.tsv`: a row for every hypothesis, as users of limma expect it."""

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    caps_of,
    constraints_of,
    parts_of_effects,
)
from posthoc.hypotheses import hypotheses_from
from posthoc.io import Matcher, with_symbols


def results_table(
    family: ReferenceFamily,
    effects: EffectBounds | None,
    selected: Array,
    facts: pd.DataFrame | None,
    names: Matcher | pd.DataFrame,
) -> pd.DataFrame:
    """By rising p-value, with the untested last. `names` may be the columns that stand for them."""
    hypotheses = hypotheses_from(effects or family)
    unknown = np.full(hypotheses.n, np.nan)
    if isinstance(names, Matcher):
        ids, symbols = with_symbols(hypotheses, names)
        names = pd.DataFrame({"id": ids} if symbols is None else {"id": ids, "symbol": symbols})
    errors = parts_of_effects(effects)[0].se if effects and effects.has_sizes else unknown
    table = names.assign(
        effect=unknown if hypotheses.effects is None else hypotheses.effects,
        se=np.where(np.isinf(errors), np.nan, errors),
        pvalue=hypotheses.p,
        mean=unknown if facts is None else facts["mean"].to_numpy(),
        certified_alone=_certified_alone(family),
        in_selection=selected,
    )
    if facts is not None and "only_in" in facts:
        table["only_in"] = facts["only_in"].to_numpy()
    order = np.concatenate([hypotheses.ranking, np.flatnonzero(~hypotheses.tested)])
    return table.iloc[order].reset_index(drop=True)


def _certified_alone(family: ReferenceFamily) -> Array:
    """Whether the set of that one hypothesis holds a discovery."""
    hypotheses = hypotheses_from(family)
    if (caps := caps_of(family)) is not None:
        return (caps == 0) & hypotheses.tested
    found = np.zeros(hypotheses.n, bool)
    regions, zetas = constraints_of(family)
    # One hypothesis alone is certified only by a region that may hold no null at all.
    for k in np.flatnonzero(zetas == 0).tolist():
        found[regions[k]] = True
    return found & hypotheses.tested
