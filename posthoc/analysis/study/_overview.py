"""The samples at a glance: their groups, their depth and their principal components."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.analysis.study._question import Question
from posthoc.hypotheses import Attached
from posthoc.samples import Matrix, is_name_part, principal_components
from posthoc.stats import Fit

_MOST_GROUPS = 12


def samples_table(
    X: Matrix, question: Question, weights: Mapping[Fit, Array | None]
) -> pd.DataFrame:
    """A row for each sample. Its `attrs` have the components' `shares`, and the whole `sheet`."""
    names = np.arange(1, X.shape[0] + 1) if X.samples is None else X.samples
    table = pd.DataFrame(
        {"sample": pd.Index(names).astype(str), "group": _groups(X.described_by, question)}
    )
    if X.depths is not None:
        table["depth"] = X.depths
    weighted = {fit: own for fit, own in weights.items() if own is not None}
    for k, (fit, own) in enumerate(weighted.items()):
        if fit.units is not None:  # a subject's rows have its weight
            own = np.where(fit.units >= 0, own[fit.units], np.nan)
        table[f"weight, {fit.name}" if k else "weight"] = own
    scores, shares = principal_components(X)
    table["pc1"], table["pc2"] = scores.T
    sheet = X.described_by
    given = [name for name in sheet if not is_name_part(name)]
    table.attrs = {"shares": shares.tolist(), "sheet": Attached.of(sheet[given])}
    return table


def _groups(sheet: pd.DataFrame, question: Question) -> list[str]:
    """By the compared categories: those that a contrast names first, then others while few."""
    texts = " ".join(question.contrasts)
    columns = [name for name in question.compared if sheet[name].dtype.kind not in "fiu"]
    taken: list[str] = []
    for name in [name for name in columns if name in texts] or columns:
        if len(sheet[[*taken, name]].drop_duplicates()) <= _MOST_GROUPS:
            taken.append(name)
    return [", ".join(map(str, row)) or "all" for row in sheet[taken].to_numpy()]
