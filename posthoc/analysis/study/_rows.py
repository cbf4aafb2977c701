"""What the results say of each hypothesis beside its test: its mean, and where it was seen."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.analysis.study._design import Design, Subset
from posthoc.analysis.study._transform import samples_used
from posthoc.samples import Matrix
from posthoc.stats import Fit

_LEAST_SEEN = 2  # values in a group; one could be a stray


def row_facts(design: Design, values: Mapping[str, Matrix]) -> dict[str, pd.DataFrame]:
    """By contrast, a table with `mean`, and where there are gaps `only_in`."""
    found = {}
    for name, subset, fit in design.contrasts:
        X = values[name]
        tiles = list(X.tiles(np.arange(X.shape[1])))
        table = pd.DataFrame({"mean": np.concatenate([_means(X.read(c)) for c in tiles])})
        if X.tests_gaps and len(fit.levels) == 1:
            table["only_in"] = np.concatenate([_only_in(X.read(c), subset, fit) for c in tiles])
        found[name] = table
    return found


def _means(values: Array) -> Array:
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return values.sum(axis=1, where=known) / known.sum(axis=1)


def _only_in(values: Array, subset: Subset, fit: Fit) -> Array:
    """The one compared level that has values, or "" if several do."""
    ((name, compared),) = fit.levels.items()
    places = [subset.coded.levels[name].index(level) for level in compared]
    members = subset.coded.values[name][samples_used([fit], subset.coded.n)]
    seen = np.isfinite(values) @ members[:, places]
    is_alone = ((seen > 0).sum(axis=1) == 1) & (seen.max(axis=1) >= _LEAST_SEEN)
    return np.where(is_alone, np.array(compared, object)[seen.argmax(axis=1)], "")
