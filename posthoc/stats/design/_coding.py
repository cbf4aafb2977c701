"""A formula's design matrix, and each contrast as weights on its columns.

Every level of a category has a column, so no level is a reference and no contrast depends on a
coding. The matrix is then short of full rank, and a contrast must lie in the span of its rows.
"""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from posthoc._checks import as_floats
from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.stats.design._arithmetic import sum_in_words
from posthoc.stats.design._builder import holds_a_constant
from posthoc.stats.design._contrasts import ContrastRequest
from posthoc.stats.design._expressions import evaluated
from posthoc.stats.design._formula import Formula, Term

MAX_COLUMNS = 4000
_MAX_CELLS = 24  # that are listed as one crossing


@dataclass(frozen=True, eq=False)
class Coded:
    """A formula's variables, coded as numeric columns over the samples.

    `values` has samples × columns for each variable. A category's columns are its `levels`.
    """

    formula: Formula
    values: dict[str, Array]
    levels: dict[str, list[str]]
    sheet: pd.DataFrame  # the columns that the formula uses

    @property
    def n(self) -> int:
        return len(self.sheet)

    @classmethod
    def of(cls, formula: Formula, sheet: pd.DataFrame, levels: dict[str, list[str]]) -> "Coded":
        """Code and check the formula's variables from the sample sheet.

        `levels` has the levels of each category, in order. The other variables are numbers.
        """
        values = {}
        for name in formula.variables:
            if name in formula.computed:
                values[name] = evaluated(name, sheet)
            elif name in levels:
                values[name] = indicators(sheet[name], levels[name])
            else:
                values[name] = as_floats(sheet[[name]], f"the column {name!r}")
            if not np.isfinite(values[name]).all():
                raise InputError(f"the column {name!r} has an infinite value")
            if not (formula.is_design_matrix or np.ptp(values[name], axis=0).any()):
                raise InputError(
                    f"{name!r} is the same in all {len(sheet):,} samples; leave it out of the model"
                )
        widths = (math.prod(values[name].shape[1] for name in term) for term in formula.terms)
        if (size := sum(widths)) > MAX_COLUMNS:
            raise InputError(
                f"the model {formula.text!r} has {size:,} columns, one for each level and crossing "
                f"of levels, and the limit is {MAX_COLUMNS:,}. Cross fewer variables, and name "
                f"subjects with {option('block')}"
            )
        coded = cls(formula, values, levels, sheet[formula.columns])
        # The data are centred, so the model must hold a constant, as any category does.
        columns = (coded.columns(term) for term in formula.terms)
        if not formula.has_intercept and not holds_a_constant(
            np.hstack([np.empty((coded.n, 0)), *columns])
        ):
            raise InputError(
                f"{option('formula')} has no intercept, which permutation needs; keep it"
            )
        return coded

    def take(self, rows: Array) -> "Coded":
        """Return the coding of these samples. Each level keeps its column, so contrasts
        carry over.
        """
        sheet = self.sheet[rows]
        values = {
            name: evaluated(name, sheet) if name in self.formula.computed else own[rows]
            for name, own in self.values.items()
        }
        return replace(self, values=values, sheet=sheet)

    def columns(self, term: Term) -> Array:
        """Return samples × the products of the term's columns, the last variable varying
        fastest.
        """
        products = np.ones((self.n, 1))
        for name in term:
            products = (products[:, :, None] * self.values[name][:, None]).reshape(self.n, -1)
        return products

    def weights(self, asked: ContrastRequest, term: Term) -> Array:
        """Return the contrast's weights on this term, as rows of the contrast × columns."""
        if asked.weights is not None:
            weight = dict(zip(asked.tested, asked.weights, strict=True)).get(term[0], 0.0)
            return np.full((1, math.prod(self.values[name].shape[1] for name in term)), weight)
        rows = math.prod(len(self._differences(asked, name)) for name in asked.tested)
        if not set(asked.tested) <= set(term):
            return np.zeros((rows, math.prod(self.values[name].shape[1] for name in term)))
        choices = itertools.product(*(self._differences(asked, name) for name in asked.tested))
        found = []
        for choice in choices:
            own = dict(zip(asked.tested, choice, strict=True))
            factors = [own[name] if name in own else self._held(asked, name) for name in term]
            found.append(reduce(np.kron, factors))
        return np.array(found)

    def _differences(self, asked: ContrastRequest, name: str) -> Array:
        """Return rows of weights on a tested variable's columns.

        They are its slopes, the levels that the contrast weighs, or each level less the reference.
        """
        unit = np.eye(self.values[name].shape[1])
        if name not in self.levels:
            return unit
        if asked.sides is None:
            return unit[1:] - unit[0]
        weights = asked.weight_of_level
        return np.array([[weights.get(level, 0.0) for level in self.levels[name]]])

    def _held(self, asked: ContrastRequest, name: str) -> Array:
        """Return the values at which the contrast holds the columns of an untested variable.

        A condition sets them. Otherwise a category's levels count alike, and a number is at its
        mean.
        """
        value = dict(asked.conditions).get(name)
        if name in self.formula.computed and self.is_conditioned(asked, name):
            fixed = {n: v if n in self.levels else float(v) for n, v in asked.conditions}
            return evaluated(name, self.sheet, self.sheet.assign(**fixed)).mean(axis=0)
        if name not in self.levels:
            return self.values[name].mean(axis=0) if value is None else np.array([float(value)])
        levels = np.array(self.levels[name], object)
        return np.full(len(levels), 1 / len(levels)) if value is None else 1.0 * (levels == value)

    def is_conditioned(self, asked: ContrastRequest, name: str) -> bool:
        """Return whether a condition sets this variable, or a column that it is computed from."""
        return not dict(asked.conditions).keys().isdisjoint(self.formula.columns_of(name))

    def meets(self, name: str, value: str) -> Array:
        """Return a mask of the samples that have this level or value."""
        if name in self.levels:
            return self.values[name][:, self.levels[name].index(value)] > 0
        return (self.sheet[name] == float(value)).to_numpy()

    def cells(self, term: Term) -> dict[str, int]:
        """Return the number of samples in each cell of these crossed categories."""
        named = ([f"{name}={level}" for level in self.levels[name]] for name in term)
        sizes = self.columns(term).sum(axis=0).astype(int).tolist()
        return dict(zip(map(", ".join, itertools.product(*named)), sizes, strict=True))

    def cells_in_words(self) -> list[str]:
        """Describe the cell sizes of all categories crossed, or if too many, of each
        largest term.
        """
        crossings = [tuple(self.levels)] if self.levels else []
        if math.prod(map(len, self.levels.values())) > _MAX_CELLS:
            own = dict.fromkeys(tuple(n for n in t if n in self.levels) for t in self.formula.terms)
            crossings = [term for term in own if term and not any(set(term) < set(t) for t in own)]
        return [
            "; ".join(f"{cell}: {size:,}" for cell, size in self.cells(term).items())
            for term in crossings
        ]

    def held_at_means(self, asked: ContrastRequest) -> dict[str, float]:
        """Return the numbers on which the effect depends and that no condition sets, with means."""
        return {
            name: float(self.values[name].mean())
            for name in self.formula.crossed_with(asked.tested)
            if asked.tested and name not in self.levels and self.values[name].shape[1] == 1
            if not self.is_conditioned(asked, name)
        }

    def in_words(self, asked: ContrastRequest) -> str:
        """Describe the contrast's effect in words, such as "group B − A, averaged over sex"."""
        formula, tested, means = self.formula, set(asked.tested), self.held_at_means(asked)
        if asked.weights is not None:
            return sum_in_words(asked.weights, asked.tested)
        if not tested:
            centred = ", ".join(formula.variables)
            return f"the mean, with {centred} centred" if centred else "the mean"
        if math.prod(len(self._differences(asked, name)) for name in tested) > 1:
            what = "effect of" if len(tested) == 1 else "interaction of"
            words = f"any {what} {' and '.join(asked.tested)}"
        else:
            *outer, inner = (self._one_in_words(asked, name) for name in asked.tested)
            words = f"how {inner} changes with {' and with '.join(outer)}" if outer else inner
        for name, value in asked.conditions:
            words += f", where {name} is {value}"
        for name in formula.crossed_with(asked.tested):
            if not self.is_conditioned(asked, name):
                words += f", averaged over {name}" if name in self.levels else f", at mean {name}"
                words += f" ({means[name]:.4g})" if name in means else ""
        # The slope on age is no slope at all beside age², unless that is said.
        own = {column for name in tested for column in formula.columns_of(name)}
        for name in formula.variables:
            if name not in tested and own.intersection(formula.columns_of(name)):
                words += f", with the term {name} held fixed"
        return words

    def _one_in_words(self, asked: ContrastRequest, name: str) -> str:
        if name not in self.levels:
            return f"the slope on {name}" if name == asked.tested[-1] else f"each unit of {name}"
        if asked.level_weights is not None:
            return f"{name} {sum_in_words(asked.level_weights, list(asked.weight_of_level))}"
        sides = asked.sides or [(level,) for level in self.levels[name][::-1]]
        means = (s[0] if len(s) == 1 else f"({' + '.join(s)})/{len(s)}" for s in sides)
        return f"{name} {' − '.join(means)}"


def indicators(values: pd.Series, levels: list[str]) -> Array:
    """Return the indicator matrix of `values`, as samples × levels."""
    codes = pd.Index(levels, dtype=object, tupleize_cols=False).get_indexer(values.astype(object))
    return 1.0 * (codes[:, None] == np.arange(len(levels)))


def level_order(values: pd.Series, as_numbers: bool) -> list[str]:
    """Return the levels of a column of text in order, the reference first."""
    levels = values.unique().tolist()
    if getattr(values.dtype, "ordered", False):
        return [level for level in values.cat.categories if level in levels]
    if as_numbers:
        with suppress(ValueError):
            return sorted(levels, key=lambda level: (float(level), level))
    return sorted(levels)
