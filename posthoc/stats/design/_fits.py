"""The model in which each contrast is tested: on the samples, within subjects, or between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.samples import Model, Within, centred_in_blocks, mean_model, names_batches, row_space
from posthoc.stats.design._builder import DesignMatrix, equal_rows
from posthoc.stats.design._coding import Coded
from posthoc.stats.design._contrasts import ContrastRequest
from posthoc.stats.design._formula import Term
from posthoc.stats.design._marks import Marks, with_marked_subjects
from posthoc.stats.design._subjects import are_subjects, replicated_share, with_subjects_error

# Freedman-Lane permutes whole rows of the design, and Smith's scheme the tested regressor alone.
FREEDMAN_LANE = "Freedman-Lane"
SMITH = "Smith"
_MAX_BLAMED = 40  # terms, each of which costs a solution of the model


@dataclass(frozen=True, eq=False)
class Averaged:
    """A category over whose levels a contrast is averaged."""

    name: str
    n_levels: int
    rows: Array | None  # orthonormal, for the contrast's variation between the levels
    is_nested: bool  # it has no term of its own
    crossing: str  # names its levels within those of the tested variable
    formula_without: str | None  # None for the columns of a design matrix
    is_tested: bool = False  # its levels are the very ones that the contrast weighs


@dataclass(frozen=True, eq=False)
class Fit:
    """A contrast in its model. With `units`, the model is of the means of `subjects`."""

    name: str
    words: str | None  # what its effects are
    model: Model
    scheme: str
    units: Array | None = None  # of each sample, its place among the subjects; -1 if left out
    subjects: pd.Index | None = None
    asked: ContrastRequest | None = None
    smallest_cell: float = 0  # samples, among the groups that it compares; half of all for a slope
    is_weighted: bool = False  # by the samples' noise
    averaged: tuple[Averaged, ...] = ()
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # that it compares
    held_at: Mapping[str, float] = field(default_factory=dict)  # the means of crossed numbers
    blocks_name: str | None = None
    unless_visits: Model | None = None  # with blocks that count as batches, but may be subjects
    samples: Array | None = None  # a mask of those that it is fitted to, if not all

    @property
    def samples_key(self) -> bytes:
        """Equal for the contrasts that are fitted to the same samples."""
        return b"" if self.samples is None else self.samples.tobytes()

    @property
    def rows_key(self) -> bytes:
        """Equal for the contrasts that are fitted to the same rows."""
        return b"" if self.units is None else self.units.tobytes()

    def weighted(self) -> "Fit":
        """Return the fit with sample weights, under Smith's scheme.

        Freedman-Lane would move residuals away from their weights.
        """
        return replace(self, is_weighted=True, scheme=SMITH)

    def scheme_with(self, is_moderated: bool) -> str:
        """Return the permutation scheme to use, which is Smith's if moderated with covariates.

        Freedman-Lane does not hold its level with a prior. Without covariates the two are the same.
        """
        return SMITH if is_moderated and self.model.has_covariates else self.scheme


def fit_contrast(
    coded: Coded,
    text: str,
    asked: ContrastRequest,
    blocks: pd.Series | None,
    scheme: str,
    may_be_subjects: bool,
) -> Fit:
    """Return the fit of one contrast: on the samples, within subjects, or between them.

    Unless they `may_be_subjects`, the blocks are batches, with a constant for each.
    """
    given = asked
    if asked.weights is not None:
        coded, asked, blocks = with_marked_subjects(coded, asked, blocks)
    fit, design = _fit(coded, text, asked, blocks, scheme, may_be_subjects)
    _check_conditions(coded, text, asked, fit)
    named = asked.sides and [level for side in asked.sides[::-1] for level in side]
    compared = {name: named or coded.levels[name] for name in asked.tested if name in coded.levels}
    fit = replace(
        fit,
        asked=given,
        levels=compared,
        held_at=coded.held_at_means(asked),
        model=replace(fit.model, arm_sizes=_arm_sizes(coded, asked, fit)),
        smallest_cell=_smallest_cell(coded, asked, compared),
        blocks_name=None if blocks is None else str(blocks.name),
    )
    if asked.weights is not None and blocks is None:
        return replace(fit, averaged=tuple(_averaged_marks(coded, asked, design)))
    if fit.model.swaps_subjects:  # its error is between the subjects already
        return fit
    averaged = list(_averaged(coded, asked, design, blocks is not None))
    if blocks is None:
        averaged += _averaged_levels(coded, asked, design)
    return replace(fit, averaged=tuple(averaged))


def _arm_sizes(coded: Coded, asked: ContrastRequest, fit: Fit) -> tuple[int, ...]:
    """Return the number of subjects in each arm, for a contrast such as arm:time within them."""
    blocks = fit.model.blocks
    if not fit.model.has_subjects:
        return ()
    arms = [
        coded.values[name]
        for name in asked.tested
        if not (np.abs(centred_in_blocks(coded.values[name].T, blocks)) > 1e-9).any()
    ]
    if not arms:
        return ()
    first_rows = np.unique(blocks, return_index=True)[1]
    return tuple(np.bincount(equal_rows(np.hstack(arms)[first_rows])).tolist())


def _fit(
    coded: Coded,
    text: str,
    asked: ContrastRequest,
    blocks: pd.Series | None,
    scheme: str,
    may_be_subjects: bool,
) -> tuple[Fit, DesignMatrix]:
    """Return the contrast's fit and its design matrix.

    A contrast that cannot be estimated within subjects is fitted to the subjects' means.
    """
    terms, words = coded.formula.terms, coded.in_words(asked)
    design = DesignMatrix(
        {term: coded.columns(term) for term in terms},
        {term: coded.weights(asked, term) for term in terms},
        np.zeros(coded.n, np.int64) if blocks is None else pd.factorize(blocks)[0],
    )
    tested = np.hstack([np.empty((coded.n, 0)), *(coded.values[name] for name in asked.tested)])
    if blocks is None:
        return Fit(text, words, _model(coded, text, asked, design, tested), scheme), design
    if not may_be_subjects or (asked.tested and design.solved()[1] is not None):
        within = Fit(text, words, _model(coded, text, asked, design, tested), scheme)
        return _within(coded, within, tested, str(blocks.name), may_be_subjects), design
    # The means of a subject's rows follow the same model, with its rows of the design averaged.
    rows, units = _rows_taken(coded, asked, design.blocks), np.full(coded.n, -1)
    units[rows], names = pd.factorize(blocks[rows].astype(object), sort=True)
    columns = {term: _means(values, units) for term, values in design.columns.items()}
    between = DesignMatrix(columns, design.weights, np.zeros(len(names), np.int64))
    what = f"the means of the {len(names):,} levels of {blocks.name}"
    model = _model(coded, text, asked, between, _means(tested, units), what)
    return Fit(text, words, model, scheme, units, pd.Index(names)), between


def _smallest_cell(
    coded: Coded, asked: ContrastRequest, compared: Mapping[str, Sequence[str]]
) -> float:
    """Return the size of the smallest compared group, or half the samples for a slope."""
    sheet, rows = coded.sheet, np.ones(coded.n, bool)
    for name, levels in compared.items():
        rows &= sheet[name].isin(levels).to_numpy()
    for name, value in asked.conditions:
        rows &= coded.meets(name, value) if name in coded.levels else True
    # A number with two values, such as 0 and 1, stands for two groups.
    names = [n for n in asked.tested if n in compared or (n in sheet and sheet[n].nunique() == 2)]
    if not names or not rows.any():
        return (int(rows.sum()) or coded.n) / 2
    return int(sheet[rows].groupby(names, observed=True).size().min())


def _check_conditions(coded: Coded, text: str, asked: ContrastRequest, fit: Fit) -> None:
    """Raise `InputError` if a condition does not change the contrast.

    Otherwise the pooled effect would be reported as the effect under that condition.
    """
    formula, name = coded.formula, ":".join(asked.tested)
    moving = {own for v in formula.crossed_with(asked.tested) for own in formula.columns_of(v)}
    for column, value in asked.conditions:
        is_only_there = fit.units is not None and coded.meets(column, value)[fit.units >= 0].all()
        if column not in moving and not is_only_there:
            alone = f", or take those samples alone with {option('subset', {column: value})}"
            raise InputError(
                f"the contrast {text!r} asks for the effect where {column} is {value}, but the "
                f"model {formula.text!r} has no term {name}:{column}, so it has one effect for "
                f"all. Add that term to {option('formula')}"
                + (f"{alone} and leave {column} out" if column in coded.levels else "")
            )


def _averaged(
    coded: Coded, asked: ContrastRequest, design: DesignMatrix, has_blocks: bool
) -> Iterator[Averaged]:
    """Yield each category that is crossed with the contrast, and over which it is averaged."""
    formula = coded.formula
    for name in formula.crossed_with(asked.tested):
        if name not in coded.levels or coded.is_conditioned(asked, name):
            continue
        is_nested, levels, rows = (name,) not in formula.terms, coded.levels[name], None
        # Where the subjects are named, or there are two levels, the category is no sample of units.
        if asked.tested and not has_blocks and (is_nested or len(levels) > 2):
            at = [replace(asked, conditions=(*asked.conditions, (name, v))) for v in levels]
            each = {t: np.array([coded.weights(own, t) for own in at]) for t in formula.terms}
            differences = {t: np.vstack(list(w[1:] - w[0])) for t, w in each.items()}
            if (found := replace(design, weights=differences).solved()[1]) is not None:
                rows = row_space(found / np.linalg.norm(found, axis=1, keepdims=True))
        crossing = ":".join([*(v for v in asked.tested if v in coded.levels), name])
        is_nested = is_nested or not asked.tested
        yield Averaged(name, len(levels), rows, is_nested, crossing, formula.without(name))


def _averaged_levels(
    coded: Coded, asked: ContrastRequest, design: DesignMatrix
) -> Iterator[Averaged]:
    """Yield the tested factor if the contrast averages its levels, since those may be subjects."""
    weights = asked.weight_of_level
    alike = [[n for n in weights if weights[n] == weight] for weight in set(weights.values())]
    pairs = [(first, other) for first, *others in alike for other in others]
    if not pairs:
        return
    name, rows = asked.tested[0], None
    differences = [replace(asked, sides=((a,), (b,)), level_weights=None) for a, b in pairs]
    each = {t: np.vstack([coded.weights(own, t) for own in differences]) for t in design.columns}
    if (found := replace(design, weights=each).solved()[1]) is not None:
        rows = row_space(found / np.linalg.norm(found, axis=1, keepdims=True))
    yield Averaged(name, max(map(len, alike)), rows, False, "", None, is_tested=True)


def _averaged_marks(
    coded: Coded, asked: ContrastRequest, design: DesignMatrix
) -> Iterator[Averaged]:
    """Yield the indicator columns that a contrast weighs alike, since they may be subjects."""
    if (marks := Marks.of(coded)) is None:
        return
    weights, differences = marks.weights(asked), []
    for weight in np.unique(weights[weights != 0]):
        first, *others = np.flatnonzero(weights == weight)
        if len(others) >= 2:  # two cells a side are the usual factorial design
            differences += [(marks.names[first], marks.names[k]) for k in others]
    if not differences:
        return
    signs: dict[Term, Array] = {
        (name,): np.array([[(name == a) - (name == b)] for a, b in differences], float)
        for name in coded.values
    }
    if (found := replace(design, weights=signs).solved()[1]) is not None:
        rows = row_space(found / np.linalg.norm(found, axis=1, keepdims=True))
        yield Averaged("the design's columns", int((weights != 0).sum()), rows, True, "", None)


def _within(coded: Coded, fit: Fit, tested: Array, name: str, may_be_subjects: bool) -> Fit:
    """Return the fit within blocks, with the error between subjects if the blocks are subjects."""
    blocks = fit.model.blocks
    if (largest := np.bincount(blocks).max()) <= 2:
        return fit
    # A number whose values repeat within a block is a factor too, as a dose or a day may be.
    factors = [
        v for n, v in coded.values.items() if n in coded.levels or 2 * len(np.unique(v)) <= largest
    ]
    cells = equal_rows(np.hstack([tested, *factors]))
    known_name = None if coded.formula.is_design_matrix else name
    if not (may_be_subjects and are_subjects(known_name, blocks, equal_rows(tested), cells)):
        is_open = replicated_share(blocks, cells) == 0 and not names_batches(name)
        return replace(fit, unless_visits=fit.model) if is_open else fit
    model = with_subjects_error(fit.model)
    if model.df < 1:
        raise InputError(
            f"the contrast {fit.name!r} has too few subjects to estimate its error. If the levels "
            f"of {name} are batches, put them in the model, and leave out {option('block')}"
        )
    return replace(fit, model=replace(model, swaps_subjects=True))


def _rows_taken(coded: Coded, asked: ContrastRequest, blocks: Array) -> Array:
    """Return a mask of the rows that enter the subjects' means.

    A condition on what varies within subjects, such as a time, leaves out their other rows.
    """
    rows = np.ones(coded.n, bool)
    for name, value in asked.conditions:
        meets = coded.meets(name, value)
        if centred_in_blocks(1.0 * meets[None], blocks).any():
            rows &= meets
    return rows if rows.any() else ~rows


def _means(values: Array, units: Array) -> Array:
    taken = units >= 0
    return (Within(units[taken]).sums(values[taken].T) / np.bincount(units[taken])).T


def _model(
    coded: Coded,
    text: str,
    asked: ContrastRequest,
    design: DesignMatrix,
    tested: Array,
    of: str = "",
) -> Model:
    """Return the contrast's model, or raise `InputError` if the contrast cannot be tested.

    `tested` has the columns of the tested variables, and `of` says in words what its rows are.
    """
    n = len(tested)
    model = design.model(tested) if asked.tested else mean_model(n, design.solved()[0])
    if model is None and asked.weights is not None and not design.blocks.any():
        model = design.model_with_mean()
    if model is None:
        cause, source = _why_confounded(coded, asked, design), f" from {of}" if of else ""
        raise InputError(f"the contrast {text!r} cannot be estimated{source}: {cause}")
    if model.df < 1:
        raise InputError(
            f"for the contrast {text!r}, {coded.formula.text!r} leaves no residual degrees of "
            f"freedom in {of or f'{n:,} samples'}; it takes replicates, or fewer terms"
        )
    return model


def _why_confounded(coded: Coded, asked: ContrastRequest, design: DesignMatrix) -> str:
    """Return the reason that the contrast is not estimable, for an error message."""
    own = [term for term in design.columns if design.weights[term].any()]
    for term in (term for term in own if set(term) <= set(coded.levels)):
        is_needed = np.ravel(design.weights[term].any(axis=0) & ~design.columns[term].any(axis=0))
        if empty := [
            cell for cell, is_so in zip(coded.cells(term), is_needed, strict=True) if is_so
        ]:
            return (
                f"no sample has {examples(empty)}, so in {':'.join(term)} the terms "
                f"{' and '.join(term)} are confounded. Name a level with 'in', or drop that term; "
                f"if it names subjects, give them as {option('block')}"
            )
    # Put the other terms back one at a time. Those that cannot go back are to blame.
    blamed = [term for term in design.columns if term not in own]
    for term in blamed.copy() if len(blamed) <= _MAX_BLAMED else ():
        if design.solved([other for other in blamed if other != term])[1] is not None:
            blamed.remove(term)
    if design.solved(blamed)[1] is None:
        blamed = [term for term in own if set(term) != set(asked.tested)]
    name = ":".join(asked.tested)
    if not blamed:
        if design.blocks.any():
            return (
                f"{name} does not vary within the blocks. If each block is one subject, merge "
                f"its rows with {option('pseudobulk')}"
            )
        return f"{name} does not vary enough there"
    return (
        f"{name} is confounded with {' and '.join(':'.join(term) for term in blamed)}. Leave "
        f"that out of the model; if it names subjects, give it as {option('block')}"
    )
