"""A formula, as its terms. Formulaic reads the text; the coding is our own."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
import pandas as pd

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array

Term: TypeAlias = tuple[str, ...]  # the variables that it multiplies

_QUOTED = re.compile("`([^`]+)`")
_AS_CATEGORY = re.compile(r"C\(\s*(?:`([^`]+)`|([^\s,()`]+))\s*\)")


@dataclass(frozen=True, eq=False)
class Formula:
    """A variable is a column of the sheet, or an expression that is `computed` from some."""

    text: str
    terms: tuple[Term, ...]  # without the intercept
    has_intercept: bool
    categories: frozenset[str]  # the columns in C(…)
    computed: Mapping[str, tuple[str, ...]]

    @classmethod
    def of_columns(cls, columns: list[str]) -> "Formula":
        """The sum of these columns, whatever their names hold."""
        terms = tuple((name,) for name in dict.fromkeys(columns))
        return cls(f"~ {' + '.join(columns) or 1}", terms, True, frozenset(), {})

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term))

    @property
    def columns(self) -> list[str]:
        """Those that the sheet must have."""
        needed = (self.computed.get(name, (name,)) for name in self.variables)
        return list(dict.fromkeys(column for own in needed for column in own))


@cache
def parse_formula(text: str) -> Formula:
    import formulaic

    if not text.strip(" ~"):
        raise _unreadable(text, "It is empty")
    try:
        parsed = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise _unreadable(text, str(error).partition("\n")[0]) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise _unreadable(text, "It takes a right-hand side alone, such as ~ sex * group + age.")
    terms, categories, computed = {}, set(), {}
    for term in parsed:
        names = []
        for factor in term.factors:
            kind, name = factor.eval_method.name, factor.expr
            if kind == "LITERAL" and (name != "1" or len(term.factors) > 1):
                raise _unreadable(text, f"It has the constant {name}.")
            if kind == "PYTHON" and name.startswith("C("):
                if (found := _AS_CATEGORY.fullmatch(name)) is None:
                    raise _unreadable(text, "C(…) takes a column alone; the contrast names levels.")
                categories.add(name := found[1] or found[2])
            elif kind == "PYTHON":
                computed[name] = _columns_in(name)
            if kind != "LITERAL":
                names.append(name)
        terms[frozenset(names)] = tuple(dict.fromkeys(names))
    has_intercept = terms.pop(frozenset(), None) is not None
    return Formula(text, tuple(terms.values()), has_intercept, frozenset(categories), computed)


def _columns_in(expression: str) -> tuple[str, ...]:
    """The names in backticks, and the others that are no function or module."""
    nodes = list(ast.walk(ast.parse(_QUOTED.sub("0", expression).strip(), mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    called += [node.value for node in nodes if isinstance(node, ast.Attribute)]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return tuple(dict.fromkeys([*_QUOTED.findall(expression), *names]))


def _unreadable(text: str, reason: str) -> InputError:
    hint = " Put a name with spaces or signs in `backticks`."
    if "|" in text:
        hint = f" There are no random effects: name the subjects with {option('block')}."
    return InputError(f"{option('formula')} cannot be read: {text!r}. {reason.rstrip('.')}.{hint}")


def evaluated(expression: str, sheet: pd.DataFrame) -> Array:
    """Samples × the columns of a computed variable, such as np.log(age) or bs(age, df=3)."""
    import formulaic

    try:
        with np.errstate(all="ignore"):
            columns = formulaic.model_matrix(
                f"0 + {{{expression}}}", sheet, context={}, na_action="ignore"
            )
        values = np.asarray(columns, float)
    except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
        raise InputError(f"in {option('formula')}, {expression} fails: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"in {option('formula')}, {expression} is not finite for every sample")
    return values
