"""The model in which each contrast is tested: on the samples, within subjects, or between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.samples import Model, centred_in_blocks, row_space
from posthoc.stats.design._coding import Coded
from posthoc.stats.design._contrasts import Asked, read_contrast
from posthoc.stats.design._formula import Term
from posthoc.stats.design._subjects import MANY_SUBJECTS, are_subjects, with_subjects_error


@dataclass(frozen=True, eq=False)
class Fit:
    """A contrast in its model. With `units`, the model is of the means of `subjects`."""

    name: str
    words: str
    model: Model
    units: Array | None = None  # of each sample, its place among the subjects; -1 if left out
    subjects: pd.Index | None = None
    is_swapped: bool = False  # its draws must swap whole subjects, and not permute within them


@dataclass(frozen=True, eq=False)
class _Layout:
    """Each term's columns, and the contrast's weights on them, for samples in `blocks`."""

    columns: dict[Term, Array]
    weights: dict[Term, Array]
    blocks: Array

    def solved(self, without: Sequence[Term] = ()) -> tuple[Array, Array | None]:
        """Orthonormal rows that span the centred design, and the contrast's estimators if any."""
        terms = [term for term in self.columns if term not in without]
        if not terms:
            return np.empty((0, len(self.blocks))), None
        design = np.hstack([self.columns[term] for term in terms]).T
        centred = centred_in_blocks(design, self.blocks)
        lengths, raw = (np.linalg.norm(each, axis=1) for each in (centred, design))
        is_constant = lengths <= 1e-10 * raw
        centred[is_constant] = 0
        scales = np.where(is_constant, np.where(raw > 0, raw, 1), lengths)
        left, sizes, right = np.linalg.svd(centred / scales[:, None], full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-9)
        left, sizes, basis = left[:, :rank], sizes[:rank], right[:rank]
        weights = np.hstack([self.weights[term] for term in terms]) / scales
        outside = np.linalg.norm(weights - weights @ left @ left.T, axis=1)
        is_estimable = (outside < 1e-7 * np.linalg.norm(weights, axis=1)).all()
        return basis, (weights @ left / sizes) @ basis if is_estimable else None


def fit_contrasts(coded: Coded, texts: Sequence[str], subjects: pd.Series | None) -> list[Fit]:
    _check_constant(coded)
    return [
        _fit(coded, text, read_contrast(text, coded.formula, coded.levels), subjects)
        for text in texts
    ]


def _check_constant(coded: Coded) -> None:
    """The data are centred, so the model must hold a constant, as it does with any category."""
    formula = coded.formula
    if not formula.has_intercept and not any(set(t) <= set(coded.levels) for t in formula.terms):
        raise InputError(f"{option('formula')} has no intercept, which permutation needs; keep it")


def _fit(coded: Coded, text: str, asked: Asked, subjects: pd.Series | None) -> Fit:
    terms, words = coded.formula.terms, coded.in_words(asked)
    layout = _Layout(
        {term: coded.columns(term) for term in terms},
        {term: coded.weights(asked, term) for term in terms},
        np.zeros(coded.n, np.int64),
    )
    tested = np.hstack([np.empty((coded.n, 0)), *(coded.values[name] for name in asked.tested)])
    if subjects is None:
        return Fit(text, words, _model(coded, text, asked, layout, tested))
    blocks = pd.factorize(subjects)[0]
    within = replace(layout, blocks=blocks)
    if asked.tested and within.solved()[1] is not None:
        return _within(coded, Fit(text, words, _model(coded, text, asked, within, tested)), tested)
    # The means of a subject's rows follow the same model, with its rows of the design averaged.
    rows, units = _rows_taken(coded, asked, blocks), np.full(coded.n, -1)
    units[rows], names = pd.factorize(subjects[rows], sort=True)
    columns = {term: _means(values, units) for term, values in layout.columns.items()}
    between = _Layout(columns, layout.weights, np.zeros(len(names), np.int64))
    what = f"the means of the {len(names):,} levels of {subjects.name}"
    model = _model(coded, text, asked, between, _means(tested, units), what)
    return Fit(text, words, model, units, pd.Index(names))


def _within(coded: Coded, fit: Fit, tested: Array) -> Fit:
    blocks, categories = fit.model.blocks, [coded.values[name] for name in coded.levels]
    cells = equal_rows(np.hstack([tested, *categories]))
    if np.bincount(blocks).max() <= 2 or not are_subjects(blocks, equal_rows(tested), cells):
        return fit
    model = with_subjects_error(fit.model)
    if model.df < 1:
        raise InputError(f"the contrast {fit.name!r} has too few subjects to estimate its error")
    is_swapped = model is not fit.model or blocks.max() + 1 >= MANY_SUBJECTS
    return replace(fit, model=model, is_swapped=is_swapped)


def _rows_taken(coded: Coded, asked: Asked, blocks: Array) -> Array:
    """A condition on what varies within subjects, such as a time, leaves out their other rows."""
    rows = np.ones(coded.n, bool)
    for name, value in asked.conditions:
        meets = coded.meets(name, value)
        if centred_in_blocks(1.0 * meets[None], blocks).any():
            rows &= meets
    return rows if rows.any() else ~rows


def _means(values: Array, units: Array) -> Array:
    members = units == np.arange(units.max() + 1)[:, None]
    return members @ values / members.sum(axis=1, keepdims=True)


def equal_rows(values: Array) -> Array:
    """Equal numbers for the rows that are equal but for rounding."""
    scales = np.abs(values).max(axis=0, initial=1e-300)
    return np.unique(np.round(values / scales, 9) + 0.0, axis=0, return_inverse=True)[1].ravel()


def _model(
    coded: Coded, text: str, asked: Asked, layout: _Layout, tested: Array, of: str = ""
) -> Model:
    """`tested` has the columns of the tested variables, and `of` says what its rows are."""
    (basis, estimators), n = layout.solved(), len(layout.blocks)
    if not asked.tested:
        rows = np.vstack([np.full(n, n**-0.5), basis])
        model = Model(rows, 1, np.full(n, 1 / n), layout.blocks, layout.blocks, has_constant=False)
    elif estimators is None:
        cause = _why_confounded(coded, asked, layout)
        raise InputError(
            f"the contrast {text!r} cannot be estimated{f' from {of}' * bool(of)}: {cause}"
        )
    else:
        own = estimators / np.linalg.norm(estimators, axis=1, keepdims=True)
        own = own if len(own) == 1 else row_space(own)
        rows = np.vstack([own, row_space(basis - basis @ own.T @ own)])
        effect = estimators[0] if len(own) == 1 else None
        model = Model(rows, len(own), effect, equal_rows(own.T), layout.blocks, equal_rows(tested))
    if model.df < 1:
        raise InputError(
            f"for the contrast {text!r}, {coded.formula.text!r} leaves no residual degrees of "
            f"freedom in {of or f'{n:,} samples'}; it takes replicates, or fewer terms"
        )
    return model


def _why_confounded(coded: Coded, asked: Asked, layout: _Layout) -> str:
    own = [term for term in layout.columns if layout.weights[term].any()]
    for term in (term for term in own if set(term) <= set(coded.levels)):
        is_needed = np.ravel(layout.weights[term].any(axis=0) & ~layout.columns[term].any(axis=0))
        if empty := [
            cell for cell, is_so in zip(coded.cells(term), is_needed, strict=True) if is_so
        ]:
            return (
                f"no sample has {examples(empty)}, so in {':'.join(term)} the terms "
                f"{' and '.join(term)} are confounded. Name a level with 'in', or drop that term"
            )
    # Put the other terms back one at a time. Those that cannot go back are to blame.
    blamed = [term for term in layout.columns if term not in own]
    for term in blamed.copy():
        if layout.solved([other for other in blamed if other != term])[1] is not None:
            blamed.remove(term)
    if layout.solved(blamed)[1] is None:
        blamed = [term for term in own if set(term) != set(asked.tested)]
    name = ":".join(asked.tested)
    if not blamed:
        return f"{name} does not vary enough there"
    return (
        f"{name} is confounded with {' and '.join(':'.join(term) for term in blamed)}. Leave "
        f"that out of the formula; if it names subjects, give it as {option('block')}"
    )
