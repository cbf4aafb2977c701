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
from posthoc.stats.design._arithmetic import format_weighted_sum
from posthoc.stats.design._builder import spans_a_constant
from posthoc.stats.design._contrasts import ContrastRequest
from posthoc.stats.design._expressions import evaluate_expression
from posthoc.stats.design._formula import Formula, Term

# Both limits are judgements. The first bounds the cost of solving the design. The second keeps the
# plan short: with more cells than this, the sizes are listed term by term.
_MAX_DESIGN_COLUMNS = 4000
_MAX_LISTED_CELLS = 24


@dataclass(frozen=True, eq=False)
class CodedVariables:
    """A formula's variables, coded as numeric columns over the samples.

    `values` has samples × columns for each variable. A factor has an indicator column for each of
    its `levels`.
    """

    formula: Formula
    values: dict[str, Array]
    levels: dict[str, list[str]]
    sheet: pd.DataFrame  # the columns that the formula uses

    @property
    def n_samples(self) -> int:
        """The number of samples."""
        return len(self.sheet)

    @classmethod
    def from_sheet(
        cls, formula: Formula, sheet: pd.DataFrame, levels: dict[str, list[str]]
    ) -> "CodedVariables":
        """Code and check the formula's variables from the sample sheet.

        `levels` has the levels of each category, in order. The other variables are numbers.
        """
        values = {}
        for name in formula.variables:
            if name in formula.computed:
                values[name] = evaluate_expression(name, sheet)
            elif name in levels:
                values[name] = indicator_matrix(sheet[name], levels[name])
            else:
                values[name] = as_floats(sheet[[name]], f"the column {name!r}")
            if not np.isfinite(values[name]).all():
                raise InputError(f"the column {name!r} has an infinite value")
            if not (formula.is_design_matrix or np.ptp(values[name], axis=0).any()):
                raise InputError(
                    f"{name!r} is the same in all {len(sheet):,} samples; leave it out of the model"
                )
        widths = (math.prod(values[name].shape[1] for name in term) for term in formula.terms)
        if (size := sum(widths)) > _MAX_DESIGN_COLUMNS:
            raise InputError(
                f"the model {formula.text!r} has {size:,} columns, one for each level and crossing "
                f"of levels, and the limit is {_MAX_DESIGN_COLUMNS:,}. Cross fewer variables, "
                f"and name subjects with {option('block')}"
            )
        coded = cls(formula, values, levels, sheet[formula.required_columns])
        # The data are centred, so the model must hold a constant, as any category does.
        columns = (coded.term_columns(term) for term in formula.terms)
        if not formula.has_intercept and not spans_a_constant(
            np.hstack([np.empty((coded.n_samples, 0)), *columns])
        ):
            raise InputError(
                f"{option('formula')} has no intercept, which permutation needs; keep it"
            )
        return coded

    def subset_samples(self, rows: Array) -> "CodedVariables":
        """Return the coding of a subset of the samples.

        Each level keeps its column, so contrasts carry over.
        """
        sheet = self.sheet[rows]
        values = {
            name: evaluate_expression(name, sheet)
            if name in self.formula.computed
            else columns[rows]
            for name, columns in self.values.items()
        }
        return replace(self, values=values, sheet=sheet)

    def term_columns(self, term: Term) -> Array:
        """Return a term's part of the design matrix, as samples × columns.

        Those are all the products of its variables' columns, the last variable varying fastest.
        """
        products = np.ones((self.n_samples, 1))
        for name in term:
            products = (products[:, :, None] * self.values[name][:, None]).reshape(
                self.n_samples, -1
            )
        return products

    def contrast_weights(self, request: ContrastRequest, term: Term) -> Array:
        """Return the contrast's weights on this term, as rows of the contrast × columns."""
        if request.weights is not None:
            weight = dict(zip(request.tested, request.weights, strict=True)).get(term[0], 0.0)
            return np.full((1, math.prod(self.values[name].shape[1] for name in term)), weight)
        n_rows = math.prod(
            len(self._tested_variable_weights(request, name)) for name in request.tested
        )
        # Only a term that holds all the tested variables has any weight.
        if not set(request.tested) <= set(term):
            return np.zeros((n_rows, math.prod(self.values[name].shape[1] for name in term)))
        # Each row of the contrast takes one difference for each tested variable. Its weights are
        # the Kronecker product of those, and of the values at which the others are held.
        choices = itertools.product(
            *(self._tested_variable_weights(request, name) for name in request.tested)
        )
        weight_rows = []
        for choice in choices:
            difference_of = dict(zip(request.tested, choice, strict=True))
            factors = [
                difference_of[name]
                if name in difference_of
                else self._untested_variable_values(request, name)
                for name in term
            ]
            weight_rows.append(reduce(np.kron, factors))
        return np.array(weight_rows)

    def _tested_variable_weights(self, request: ContrastRequest, name: str) -> Array:
        """Return the contrast's weights on one tested variable, as rows × the variable's columns.

        A numeric variable gets a row for each slope. A factor gets one row if the contrast names
        its levels, and otherwise a row for each level less the reference.
        """
        identity = np.eye(self.values[name].shape[1])
        if name not in self.levels:
            return identity
        if request.sides is None:
            return identity[1:] - identity[0]
        weights = request.weights_by_level
        return np.array([[weights.get(level, 0.0) for level in self.levels[name]]])

    def _untested_variable_values(self, request: ContrastRequest, name: str) -> Array:
        """Return the values at which the contrast holds the columns of an untested variable.

        A condition such as "in sex=F" fixes them. Otherwise a factor's levels get equal weights,
        and a numeric variable is held at its mean.
        """
        value = dict(request.conditions).get(name)
        if name in self.formula.computed and self.is_fixed_by_condition(request, name):
            # Evaluate the expression as if every sample met the conditions.
            fixed = {n: v if n in self.levels else float(v) for n, v in request.conditions}
            return evaluate_expression(name, self.sheet, self.sheet.assign(**fixed)).mean(axis=0)
        if name not in self.levels:
            return self.values[name].mean(axis=0) if value is None else np.array([float(value)])
        levels = np.array(self.levels[name], object)
        return np.full(len(levels), 1 / len(levels)) if value is None else 1.0 * (levels == value)

    def is_fixed_by_condition(self, request: ContrastRequest, name: str) -> bool:
        """Return whether a condition of the contrast, such as "in sex=F", fixes this variable.

        For a computed variable, it is enough that one of its source columns is fixed.
        """
        return not dict(request.conditions).keys().isdisjoint(self.formula.source_columns_of(name))

    def mask_samples_with_value(self, name: str, value: str) -> Array:
        """Return a mask of the samples in which the variable `name` has this level or value."""
        if name in self.levels:
            return self.values[name][:, self.levels[name].index(value)] > 0
        return (self.sheet[name] == float(value)).to_numpy()

    def sample_counts_by_level_combination(self, term: Term) -> dict[str, int]:
        """Return the number of samples in each combination of levels of the term's factors.

        The keys are like "group=A, sex=F".
        """
        level_labels = ([f"{name}={level}" for level in self.levels[name]] for name in term)
        sizes = self.term_columns(term).sum(axis=0).astype(int).tolist()
        return dict(zip(map(", ".join, itertools.product(*level_labels)), sizes, strict=True))

    def describe_level_combination_sizes(self) -> list[str]:
        """Return lines of text that give the number of samples in each combination of levels.

        Normally one line crosses all the factors. If that makes over 24 combinations, there is a
        line for the factors of each term that is not part of a larger one.
        """
        crossings = [tuple(self.levels)] if self.levels else []
        if math.prod(map(len, self.levels.values())) > _MAX_LISTED_CELLS:
            factor_terms = dict.fromkeys(
                tuple(n for n in t if n in self.levels) for t in self.formula.terms
            )
            crossings = [
                term
                for term in factor_terms
                if term and not any(set(term) < set(t) for t in factor_terms)
            ]
        return [
            "; ".join(
                f"{cell}: {size:,}"
                for cell, size in self.sample_counts_by_level_combination(term).items()
            )
            for term in crossings
        ]

    def means_of_interacting_covariates(self, request: ContrastRequest) -> dict[str, float]:
        """Return the mean of each numeric covariate that interacts with the tested variables.

        The contrast is evaluated at these means. A covariate that a condition fixes is left out.
        """
        return {
            name: float(self.values[name].mean())
            for name in self.formula.variables_interacting_with(request.tested)
            if request.tested and name not in self.levels and self.values[name].shape[1] == 1
            if not self.is_fixed_by_condition(request, name)
        }

    def describe_effect(self, request: ContrastRequest) -> str:
        """Describe the contrast's effect in words, such as "group B − A, averaged over sex"."""
        formula, tested = self.formula, set(request.tested)
        means = self.means_of_interacting_covariates(request)
        if request.weights is not None:
            return format_weighted_sum(request.weights, request.tested)
        if not tested:
            centred = ", ".join(formula.variables)
            return f"the mean, with {centred} centred" if centred else "the mean"
        # A contrast of several rows is an F test, which has no single effect.
        if math.prod(len(self._tested_variable_weights(request, name)) for name in tested) > 1:
            kind = "effect of" if len(tested) == 1 else "interaction of"
            words = f"any {kind} {' and '.join(request.tested)}"
        else:
            *outer, inner = (
                self._describe_tested_variable(request, name) for name in request.tested
            )
            words = f"how {inner} changes with {' and with '.join(outer)}" if outer else inner
        for name, value in request.conditions:
            words += f", where {name} is {value}"
        for name in formula.variables_interacting_with(request.tested):
            if not self.is_fixed_by_condition(request, name):
                words += f", averaged over {name}" if name in self.levels else f", at mean {name}"
                words += f" ({means[name]:.4g})" if name in means else ""
        # The slope on age is no slope at all beside age², unless the description says so.
        tested_columns = {column for name in tested for column in formula.source_columns_of(name)}
        for name in formula.variables:
            if name not in tested and tested_columns.intersection(formula.source_columns_of(name)):
                words += f", with the term {name} held fixed"
        return words

    def _describe_tested_variable(self, request: ContrastRequest, name: str) -> str:
        """Describe one tested variable's part of the contrast, such as "group B − A"."""
        if name not in self.levels:
            return f"the slope on {name}" if name == request.tested[-1] else f"each unit of {name}"
        if request.level_weights is not None:
            weighted_sum = format_weighted_sum(
                request.level_weights, list(request.weights_by_level)
            )
            return f"{name} {weighted_sum}"
        sides = request.sides or [(level,) for level in self.levels[name][::-1]]
        means = (s[0] if len(s) == 1 else f"({' + '.join(s)})/{len(s)}" for s in sides)
        return f"{name} {' − '.join(means)}"


def indicator_matrix(values: pd.Series, levels: list[str]) -> Array:
    """Return the indicator matrix of `values`, as samples × levels."""
    codes = pd.Index(levels, dtype=object, tupleize_cols=False).get_indexer(values.astype(object))
    return 1.0 * (codes[:, None] == np.arange(len(levels)))


def ordered_levels(values: pd.Series, as_numbers: bool) -> list[str]:
    """Return the levels of a column of text in order, the reference first.

    An ordered Categorical keeps its order. Other levels are sorted, by their value if `as_numbers`
    and they all are numbers.
    """
    levels = values.unique().tolist()
    if getattr(values.dtype, "ordered", False):
        return [level for level in values.cat.categories if level in levels]
    if as_numbers:
        with suppress(ValueError):
            return sorted(levels, key=lambda level: (float(level), level))
    return sorted(levels)
