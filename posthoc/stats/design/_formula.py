"""Parsing a model formula into its terms. Formulaic reads the text, and `_coding` codes them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeAlias

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc.stats.design._expressions import (
    columns_in_expression,
    replace_carets_with_powers,
    unquote_column_name,
)

Term: TypeAlias = tuple[str, ...]  # the variables that it multiplies

# Limits on the terms, and on the products that are tried while they are expanded. Both are
# judgements, which keep a formula from taking too long to parse.
_MAX_TERMS = 500
_MAX_PRODUCTS = 20_000
_CATEGORY_CALL = re.compile(r"C\(\s*(`[^`]+`|Q\([^()]+\)|[^\s,()`]+)\s*\)")


@dataclass(frozen=True, eq=False)
class Formula:
    """A parsed model formula.

    A variable is a column of the sample sheet, or an expression such as np.log(age). `computed`
    maps each expression to the columns that it uses.
    """

    text: str
    terms: tuple[Term, ...]  # without the intercept
    has_intercept: bool
    categories: frozenset[str]  # the columns in C(…)
    computed: Mapping[str, tuple[str, ...]]
    is_design_matrix: bool = False  # its columns come coded, and may hold the constant

    @classmethod
    def from_columns(cls, columns: list[str]) -> "Formula":
        """Return the formula that adds up these columns, whatever characters their names hold."""
        terms = tuple((name,) for name in dict.fromkeys(columns))
        return cls(f"~ {' + '.join(columns) or 1}", terms, True, frozenset(), {})

    @property
    def variables(self) -> list[str]:
        """The variables of all the terms, each once, in the order in which they appear."""
        return list(dict.fromkeys(name for term in self.terms for name in term))

    @property
    def required_columns(self) -> list[str]:
        """The columns that the sample sheet must have."""
        needed = map(self.source_columns_of, self.variables)
        return list(dict.fromkeys(column for sources in needed for column in sources))

    def source_columns_of(self, variable: str) -> tuple[str, ...]:
        """Return the columns of the sheet that a variable needs: itself, unless it is computed."""
        return self.computed.get(variable, (variable,))

    def variables_interacting_with(self, tested: Term) -> list[str]:
        """Return the other variables that share an interaction with the `tested` ones."""
        partners = (name for term in self.terms if set(tested) <= set(term) for name in term)
        return [name for name in dict.fromkeys(partners) if name not in tested]

    def text_without_variable(self, variable: str) -> str:
        """Return the text of this formula without the terms that have this variable."""
        terms = (map(self._format_variable, term) for term in self.terms if variable not in term)
        return "~ " + (" + ".join(map(":".join, terms)) or "1")

    def text_with_column(self, column: str, as_category: bool) -> str:
        """Return the text of this formula with one more column."""
        name = self._format_variable(column)
        return f"{self.text_without_variable(column)} + {f'C({name})' if as_category else name}"

    def _format_variable(self, variable: str) -> str:
        """Return a variable as a formula writes it, in backticks or C(…) where it needs them."""
        if variable in self.computed:
            return variable
        name = variable if variable.isidentifier() else f"`{variable}`"
        return f"C({name})" if variable in self.categories else name


@cache
def parse_formula(text: str) -> Formula:
    """Parse the right-hand side of a formula. Raise `InputError` if it is invalid or too large."""
    import formulaic

    if not text.strip(" ~"):
        raise _unreadable_formula_error(text, "It is empty")
    try:
        parser = _build_formula_parser()
        if _max_expanded_terms(parser.get_ast(replace_carets_with_powers(text))) > _MAX_PRODUCTS:
            raise _too_many_terms_error(text)
        parsed = formulaic.Formula(replace_carets_with_powers(text), _parser=parser)
    except RecursionError:
        raise _too_many_terms_error(text) from None
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise _unreadable_formula_error(text, str(error).partition("\n")[0]) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise _unreadable_formula_error(
            text, "It takes a right-hand side alone, such as ~ sex * group + age."
        )
    if len(parsed) > _MAX_TERMS + 1:  # with the intercept
        raise _too_many_terms_error(text)
    terms, categories, computed = {}, set(), {}
    for term in parsed:
        names = []
        for factor in term.factors:
            kind, name = factor.eval_method.name, factor.expr
            if kind == "LITERAL" and (name != "1" or len(term.factors) > 1):
                raise _unreadable_formula_error(text, f"It has the constant {name}.")
            # Formulaic takes any call for Python: C(column), Q('column'), or a computed variable.
            if kind == "PYTHON" and name.startswith("C("):
                if (match := _CATEGORY_CALL.fullmatch(name)) is None:
                    raise _unreadable_formula_error(
                        text, "C(…) takes a column alone; the contrast names levels."
                    )
                categories.add(name := unquote_column_name(match[1]) or match[1])
            elif kind == "PYTHON" and (column := unquote_column_name(name)):
                name = column
            elif kind == "PYTHON":
                computed[name] = columns_in_expression(name)
            if kind != "LITERAL":
                names.append(name)
        # A term is the same in any order of its variables. The empty one is the intercept.
        terms[frozenset(names)] = tuple(dict.fromkeys(names))
    has_intercept = terms.pop(frozenset(), None) is not None
    return Formula(text, tuple(terms.values()), has_intercept, frozenset(categories), computed)


def _build_formula_parser() -> Any:
    """Return formulaic's parser, with a quicker version of the operator **.

    To expand (a + b + c + d + e + f)**6 into its 63 terms, formulaic would list all 46,656
    products. This version drops the repeats after each multiplication, and gives the same terms in
    the same order.
    """
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import OrderedSet

    def expand_power(default_power: Any, terms: Any, exponent: Any) -> Any:
        """Expand `terms` ** `exponent`. `default_power` is formulaic's own operator."""
        default_power(OrderedSet(), exponent)  # for its refusal of what is no positive integer
        products = terms
        for _ in range(min(int(str(next(iter(exponent)))), len(terms)) - 1):
            products = OrderedSet(a * b for a in products for b in terms)
        return products

    class FastPowerResolver(DefaultOperatorResolver):
        """Formulaic's table of operators, with the quicker power in place of its own."""

        @property
        def operators(self) -> list[Any]:
            operators = super().operators
            for operator in (operator for operator in operators if operator.symbol == "**"):
                operator._to_terms = partial(expand_power, operator._to_terms)  # noqa: SLF001
            return operators

    return DefaultFormulaParser(operator_resolver=FastPowerResolver())


def _max_expanded_terms(node: Any) -> int:
    """Return an upper bound on the number of terms that a node of the parse tree expands to."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, list(map(_max_expanded_terms, node.args))
    if symbol == "**":
        exponent = str(getattr(node.args[1], "token", ""))
        # The k-th power has a term for each set of up to k of the operand's terms.
        max_order = min(int(exponent), sizes[0], 64) if exponent.isdecimal() else 1
        size = sum(math.comb(sizes[0], k) for k in range(1, max_order + 1))
    elif symbol == "*":
        size = math.prod(operand_size + 1 for operand_size in sizes) - 1
    else:
        size = math.prod(sizes) if symbol == ":" else sum(sizes)
    # Any size over the limit is refused, so keep the numbers small.
    return min(size, 10 * _MAX_PRODUCTS)


def _too_many_terms_error(text: str) -> InputError:
    """Return the error for a formula that expands to too many terms."""
    return InputError(
        f"{option('formula')} multiplies out to more than {_MAX_TERMS:,} terms, which is "
        f"the limit: {text!r}. Join variables by + unless their interaction is wanted"
    )


def _unreadable_formula_error(text: str, reason: str) -> InputError:
    """Return the error for a formula that cannot be parsed, with a hint at the likely cause."""
    hint = " Put a name with spaces or signs in `backticks`."
    if "|" in text:
        hint = f" There are no random effects: name the subjects with {option('block')}."
    return InputError(f"{option('formula')} cannot be read: {text!r}. {reason.rstrip('.')}.{hint}")
