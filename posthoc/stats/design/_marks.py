"""The columns of a design matrix that mark subjects, as FSL's paired designs have them.

They take the differences between subjects out of the error. A contrast on those very columns would
then be judged by the error within subjects, and the subjects' own effects would be discoveries.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.samples import MANY_LEVELS, centred_in_blocks
from posthoc.stats.design._builder import equal_rows
from posthoc.stats.design._coding import Coded
from posthoc.stats.design._contrasts import ContrastRequest
from posthoc.stats.design._formula import Formula
from posthoc.stats.design._subjects import are_subjects, replicated_share, share_their_values

MARKED = "the design's columns of subjects"  # names the blocks that they make


@dataclass(frozen=True, eq=False)
class Marks:
    """Columns of 0 and 1 that share no sample. `codes` has each sample's place among them."""

    names: list[str]
    codes: Array

    @classmethod
    def of(cls, coded: Coded) -> "Marks | None":
        """Find disjoint indicator columns that may mark subjects, or return None.

        They must cover the samples, but for one subject that a constant may stand for.
        """
        if coded.levels or any(len(term) > 1 for term in coded.formula.terms):
            return None
        marked = {n: v[:, 0] > 0 for n, v in coded.values.items() if np.isin(v, (0, 1)).all()}
        names, codes = list[str](), np.full(coded.n, -1)
        for name in sorted(marked, key=lambda name: marked[name].sum()):
            if marked[name].any() and (codes[marked[name]] < 0).all():
                codes[marked[name]] = len(names)
                names.append(name)
        sizes = np.bincount(codes[codes >= 0], minlength=1)
        if len(names) < 2 or (codes < 0).sum() > sizes.max() or np.median(sizes) < 2:
            return None
        return cls(names, np.where(codes < 0, len(names), codes))

    def weights(self, asked: ContrastRequest) -> Array:
        """Return the contrast's weight on each of these columns."""
        own = dict(zip(asked.tested, asked.weights or (), strict=True))
        return np.array([own.get(name, 0.0) for name in self.names])


def with_marked_subjects(
    coded: Coded, asked: ContrastRequest, blocks: pd.Series | None
) -> tuple[Coded, ContrastRequest, pd.Series | None]:
    """Return the design, contrast and blocks with marked subjects turned into blocks.

    They are returned unchanged unless the design shows that its indicator columns are subjects.
    """
    if (marks := Marks.of(coded)) is None:
        return coded, asked, blocks
    weights, codes = marks.weights(asked), marks.codes
    others = {name: own for name, own in coded.values.items() if name not in marks.names}
    cells = equal_rows(np.hstack([np.zeros((coded.n, 1)), *others.values()]))
    if blocks is not None:
        are_marked: bool | np.bool = np.array_equal(pd.factorize(blocks)[0], pd.factorize(codes)[0])
    elif weights.any():
        # Cells of a factorial design are marked too, but nothing varies within those.
        has_visits = replicated_share(codes, cells) < 0.5 and are_subjects(
            None, codes, cells, cells
        )
        most_alike = np.bincount(equal_rows(weights[weights != 0, None])).max()
        are_many = most_alike >= MANY_LEVELS
        # A covariate such as age varies within cells as irregular days do within subjects. Only
        # several numbered columns of one weight are then taken for subjects.
        is_regular = share_their_values(codes, cells)
        are_several = most_alike > 2 and _are_numbered(marks.names)
        has_visits = has_visits and (is_regular or are_several)
        are_marked = are_many or (has_visits and np.count_nonzero(weights) > 2)
    else:  # the test of a paired difference is right as it is
        has_visits = replicated_share(codes, cells) == 0 and int(np.bincount(codes).max()) > 2
        is_short = np.bincount(codes).max() < MANY_LEVELS or cells.max() < np.bincount(codes).max()
        are_marked = bool(has_visits and is_short and codes.max() >= 2)
    if not are_marked:
        return coded, asked, blocks
    blocks = pd.Series(codes, coded.sheet.index, name=MARKED) if blocks is None else blocks
    if not weights.any():
        return _with_columns(coded, others), asked, blocks
    columns, merged = _between(marks, weights)
    kept = {n: w for n, w in zip(asked.tested, asked.weights or (), strict=True) if n in others}
    # A covariate that is constant within subjects would have been lost among their columns.
    varying = {n: v for n, v in others.items() if centred_in_blocks(v.T, codes).any() or n in kept}
    asked = ContrastRequest.by_weights([*merged, *kept], [*merged.values(), *kept.values()])
    return _with_columns(coded, columns | varying), asked, blocks


def _are_numbered(names: list[str]) -> bool:
    """Return whether columns are named as subjects are, such as EV3 or sub-01, and not by words."""
    return all(name[-1:].isdecimal() for name in names)


def _between(marks: Marks, weights: Array) -> tuple[dict[str, Array], dict[str, float]]:
    """Return columns to replace the subjects' indicators, and the contrast's weights on them.

    Subjects with the same weight form a group. If most have a weight of their own, the weights
    become a slope.
    """
    of_samples = np.append(weights, 0)[marks.codes]
    groups = equal_rows(weights[:, None])
    if 2 * (groups.max() + 1) > len(weights) > 3 and abs(weights.sum()) < 1e-6 * np.ptp(weights):
        name = "the slope on the subjects' weights"
        return {name: of_samples[:, None] / (weights @ weights)}, {name: 1.0}
    columns, merged = {}, {}
    for members in (np.flatnonzero(groups == group) for group in np.unique(groups)):
        first, last = marks.names[members[0]], marks.names[members[-1]]
        name = first if first == last else f"the mean of {first} … {last}"
        columns[name] = 1.0 * np.isin(marks.codes, members)[:, None]
        merged[name] = round(float(weights[members].sum()), 9)
    return columns, merged


def _with_columns(coded: Coded, columns: dict[str, Array]) -> Coded:
    formula = replace(Formula.of_columns(list(columns)), is_design_matrix=True)
    sheet = pd.DataFrame({name: own[:, 0] for name, own in columns.items()}, coded.sheet.index)
    return Coded(replace(formula, text=coded.formula.text), columns, {}, sheet)
