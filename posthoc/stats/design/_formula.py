"""A formula, as its terms. Formulaic reads the text; the coding is our own."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeAlias

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.stats.design._expressions import columns_in, quoted_name, with_powers

Term: TypeAlias = tuple[str, ...]  # the variables that it multiplies

MAX_TERMS = 500
_MAX_PRODUCTS = 20_000  # that are tried on the way to the terms
_AS_CATEGORY = re.compile(r"C\(\s*(`[^`]+`|Q\([^()]+\)|[^\s,()`]+)\s*\)")


@dataclass(frozen=True, eq=False)
class Formula:
    """A parsed model formula.

    A variable is a column of the sheet, or an expression that is `computed` from some columns.
    """

    text: str
    terms: tuple[Term, ...]  # without the intercept
    has_intercept: bool
    categories: frozenset[str]  # the columns in C(…)
    computed: Mapping[str, tuple[str, ...]]
    is_design_matrix: bool = False  # its columns come coded, and may hold the constant

    @classmethod
    def of_columns(cls, columns: list[str]) -> "Formula":
        """Return the formula that adds up these columns, whatever characters their names hold."""
        terms = tuple((name,) for name in dict.fromkeys(columns))
        return cls(f"~ {' + '.join(columns) or 1}", terms, True, frozenset(), {})

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term))

    @property
    def columns(self) -> list[str]:
        """The columns that the sample sheet must have."""
        needed = map(self.columns_of, self.variables)
        return list(dict.fromkeys(column for own in needed for column in own))

    def columns_of(self, variable: str) -> tuple[str, ...]:
        return self.computed.get(variable, (variable,))

    def crossed_with(self, tested: Term) -> list[str]:
        """Return the other variables that share an interaction with the `tested` ones."""
        found = (name for term in self.terms if set(tested) <= set(term) for name in term)
        return [name for name in dict.fromkeys(found) if name not in tested]

    def without(self, variable: str) -> str:
        """Return the text of this formula without the terms that have this variable."""
        terms = (map(self._spelled, term) for term in self.terms if variable not in term)
        return "~ " + (" + ".join(map(":".join, terms)) or "1")

    def plus(self, column: str, as_category: bool) -> str:
        """Return the text of this formula with one more column."""
        name = self._spelled(column)
        return f"{self.without(column)} + {f'C({name})' if as_category else name}"

    def _spelled(self, variable: str) -> str:
        if variable in self.computed:
            return variable
        name = variable if variable.isidentifier() else f"`{variable}`"
        return f"C({name})" if variable in self.categories else name


@cache
def parse_formula(text: str) -> Formula:
    """Parse the right-hand side of a formula. Raise `InputError` if it is invalid or too large."""
    import formulaic

    if not text.strip(" ~"):
        raise _unreadable(text, "It is empty")
    try:
        parser = _parser()
        if _expanded_size(parser.get_ast(with_powers(text))) > _MAX_PRODUCTS:
            raise _too_large(text)
        parsed = formulaic.Formula(with_powers(text), _parser=parser)
    except RecursionError:
        raise _too_large(text) from None
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise _unreadable(text, str(error).partition("\n")[0]) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise _unreadable(text, "It takes a right-hand side alone, such as ~ sex * group + age.")
    if len(parsed) > MAX_TERMS + 1:  # with the intercept
        raise _too_large(text)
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
                categories.add(name := quoted_name(found[1]) or found[1])
            elif kind == "PYTHON" and (column := quoted_name(name)):
                name = column
            elif kind == "PYTHON":
                computed[name] = columns_in(name)
            if kind != "LITERAL":
                names.append(name)
        terms[frozenset(names)] = tuple(dict.fromkeys(names))
    has_intercept = terms.pop(frozenset(), None) is not None
    return Formula(text, tuple(terms.values()), has_intercept, frozenset(categories), computed)


def _parser() -> Any:
    """Return formulaic's parser with a quicker power operator.

    Formulaic would list all 46,656 products for the 63 terms of six variables to the sixth. Here
    each step drops its repeats, which keeps the order of the terms.
    """
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import OrderedSet

    def power(usual: Any, terms: Any, exponent: Any) -> Any:
        usual(OrderedSet(), exponent)  # for its refusal of what is no positive integer
        found = terms
        for _ in range(min(int(str(next(iter(exponent)))), len(terms)) - 1):
            found = OrderedSet(a * b for a in found for b in terms)
        return found

    class Resolver(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Any]:
            known = super().operators
            for own in (own for own in known if own.symbol == "**"):
                own._to_terms = partial(power, own._to_terms)  # noqa: SLF001
            return known

    return DefaultFormulaParser(operator_resolver=Resolver())


def _expanded_size(node: Any) -> int:
    """Return an upper bound on the terms of a part of the formula, as the cost of expanding it."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, list(map(_expanded_size, node.args))
    if symbol == "**":
        power = str(getattr(node.args[1], "token", ""))
        most = min(int(power), sizes[0], 64) if power.isdecimal() else 1
        size = sum(math.comb(sizes[0], k) for k in range(1, most + 1))
    elif symbol == "*":
        size = math.prod(own + 1 for own in sizes) - 1
    else:
        size = math.prod(sizes) if symbol == ":" else sum(sizes)
    return min(size, 10 * _MAX_PRODUCTS)


def _too_large(text: str) -> InputError:
    return InputError(
        f"{option('formula')} multiplies out to more than {MAX_TERMS:,} terms, which is the "
        f"limit: {text!r}. Join variables by + unless their interaction is wanted"
    )


def _unreadable(text: str, reason: str) -> InputError:
    hint = " Put a name with spaces or signs in `backticks`."
    if "|" in text:
        hint = f" There are no random effects: name the subjects with {option('block')}."
    return InputError(f"{option('formula')} cannot be read: {text!r}. {reason.rstrip('.')}.{hint}")
