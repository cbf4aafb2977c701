"""What the results say beside the test: the samples at a glance, and each hypothesis's mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from posthoc._errors import muted
from posthoc._types import Array
from posthoc.analysis.study._design import Design, Subset
from posthoc.analysis.study._question import Question
from posthoc.analysis.study._transform import Transform, samples_used
from posthoc.hypotheses import Attached
from posthoc.samples import Matrix, is_name_part, level_codes, names_subjects, principal_components
from posthoc.stats import Fit

_MAX_GROUPS = 12


@dataclass(frozen=True, eq=False)
class TestedValues:
    """The values of one contrast, with the name and the group of each of its samples."""

    matrix: Matrix
    samples: list[str]
    groups: list[str]

    @classmethod
    def of(cls, X: Matrix, question: Question) -> "TestedValues":
        return cls(X, _names(X).tolist(), _groups(X.described_by, question))


def _names(X: Matrix) -> pd.Index:
    return pd.Index(np.arange(1, X.shape[0] + 1) if X.samples is None else X.samples).astype(str)


def overviews(
    transform: Transform,
    samples: Mapping[str, Matrix],
    values: Mapping[str, Matrix],
    weights: Sequence[Array | None],
    named: Sequence[str],
) -> dict[str, pd.DataFrame]:
    """Return, for each subset, a table of the samples that any contrast uses.

    `weights` are those of each contrast, and `named` the columns that a caveat or advice names.
    """
    design, found = transform.design, {}
    of_fit = dict(zip(design.fits, weights, strict=True))
    for level, subset in design.subsets.items():
        first, *others = design.by_samples(level)
        X, used = values[next(iter(first))], samples_used(subset.fits, subset.coded.n)
        if others:  # no contrast has them all, so they are transformed once more to be shown
            with muted():
                X = transform.of(samples[level], subset.fits)
        own = {
            fit.name: _of_samples(fit, of_rows, len(used))[used]
            for fit in subset.fits
            if (of_rows := of_fit[fit]) is not None
        }
        found[level] = _samples_table(X, design.question, own, named)
    return found


def _of_samples(fit: Fit, weights: Array, n: int) -> Array:
    """Return the weights of all n samples from those of a contrast's rows, with NaN if unused."""
    if fit.units is not None:  # a subject's samples have its weight
        weights = np.where(fit.units >= 0, weights[fit.units], np.nan)
    found = np.full(n, np.nan)
    found[samples_used([fit], n)] = weights
    return found


def _samples_table(
    X: Matrix, question: Question, weights: Mapping[str, Array], named: Sequence[str]
) -> pd.DataFrame:
    """Return a table with each sample's group, depth, weights and two principal components.

    Its `attrs` hold the components' `shares`, and a `sheet` to show.
    """
    table = pd.DataFrame({"sample": _names(X), "group": _groups(X.described_by, question)})
    if X.depths is not None:
        table["depth"] = X.depths
    for k, (contrast, own) in enumerate(weights.items()):
        table[f"weight, {contrast}" if k else "weight"] = own
    scores, shares = principal_components(X)
    table["pc1"], table["pc2"] = scores.T
    table.attrs = {
        "shares": shares.tolist(),
        "sheet": Attached.of(_shown(X.described_by, question, named)),
    }
    return table


def _shown(sheet: pd.DataFrame, question: Question, named: Sequence[str]) -> pd.DataFrame:
    """Return the sheet's columns that the report needs, with subjects' labels replaced by numbers.

    The report is made to be sent to others, so it gets no more of the sheet than that.
    """
    shown = sheet[
        [n for n in sheet if n in (*question.model_columns, *named) and not is_name_part(n)]
    ]
    numbered = {
        name: (level_codes(values) + 1).astype(str)
        for name, values in shown.items()
        if _identifies(str(name), question)
    }
    return shown.assign(**numbered)


def _identifies(column: str, question: Question) -> bool:
    """Return whether a column's labels may identify people.

    For a numeric column only the last word of its name counts, so patient_age does not.
    """
    last_word = re.split(r"[\W_]+", column.strip("_ "))[-1]
    is_subjects = names_subjects(last_word if column in question.numbers else column)
    return column in (question.blocks, question.unit) or is_subjects


def _groups(sheet: pd.DataFrame, question: Question) -> list[str]:
    """Return each sample's group label, made from the compared categorical columns.

    The columns that a contrast names are preferred, and one is added only while groups stay few.
    """
    tested = question.tested_in(sheet)
    columns = [name for name in question.compared if sheet[name].dtype.kind not in "fiu"]
    columns = [
        name for name in columns if name == question.group or not _identifies(name, question)
    ]
    taken: list[str] = []
    for name in [name for name in columns if name in tested] or columns:
        if len(sheet[[*taken, name]].drop_duplicates()) <= _MAX_GROUPS:
            taken.append(name)
    return [", ".join(map(str, row)) or "all" for row in sheet[taken].to_numpy()]


_MIN_SEEN = 2  # values in a group; one could be a stray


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
    is_alone = ((seen > 0).sum(axis=1) == 1) & (seen.max(axis=1) >= _MIN_SEEN)
    return np.where(is_alone, np.array(compared, object)[seen.argmax(axis=1)], "")
