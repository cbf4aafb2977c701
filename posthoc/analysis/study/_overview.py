"""The samples at a glance: their groups, their depth and their principal components."""

import numpy as np
import pandas as pd

from posthoc.analysis._options import DesignOptions
from posthoc.analysis.study._reading import Study
from posthoc.analysis.study._sheet import compared_columns
from posthoc.samples import Matrix, principal_components

_MOST_GROUPS = 12


def samples_table(raw: Matrix, tested: Study, design: DesignOptions) -> pd.DataFrame:
    """A row for each sample. `attrs["shares"]` has the components' shares of the variance."""
    X = tested.X
    names = np.arange(1, X.shape[0] + 1) if X.samples is None else X.samples
    table = pd.DataFrame({"sample": pd.Index(names).astype(str), "group": _groups(tested, design)})
    if design.normalises:
        table["depth"] = raw.totals()
    scores, shares = principal_components(X)
    table["pc1"], table["pc2"] = scores.T
    table.attrs["shares"] = shares.tolist()
    return table


def _groups(study: Study, design: DesignOptions) -> list[str]:
    """By the compared categories: those that a contrast names first, then others while few."""
    sheet, texts = study.sheet, " ".join(design.contrast or [])
    columns = [name for name in compared_columns(design) if sheet[name].dtype.kind not in "fiu"]
    taken: list[str] = []
    for name in [name for name in columns if name in texts] or columns:
        if len(sheet[[*taken, name]].drop_duplicates()) <= _MOST_GROUPS:
            taken.append(name)
    return [", ".join(map(str, row)) or "all" for row in sheet[taken].to_numpy()]
