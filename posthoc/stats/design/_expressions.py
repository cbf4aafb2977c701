"""Evaluating the computed variables of a formula, such as np.log(age), in a safe part of Python.

The text is parsed once. That tree is checked against a list of what is allowed, and that very tree
is evaluated here, node by node, so no text ever reaches `eval`.
"""

import ast
import operator
import re
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array

_ALLOWED_TRANSFORMS = (
    "I Q log log2 log10 exp exp2 exp10 center scale standardize poly bs cr cs cc".split()
)
_ALLOWED_NUMPY_NAMES = (
    "log log2 log10 log1p exp exp2 expm1 sqrt cbrt square power abs absolute sign sin cos tan tanh "
    "arcsin arcsinh floor ceil round minimum maximum clip where mean median std min max pi e"
).split()
_BASIS_TRANSFORMS = ("poly", "bs", "cr", "cs", "cc")  # which make a column for each degree
# fmt: off
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.Invert: operator.invert,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}
# fmt: on
_ALLOWED_NODE_TYPES = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.Name),
    *(ast.Constant, ast.List, ast.Tuple, ast.Load, *_OPERATORS),
)
# The largest degree of a basis, or exponent of a constant. A judgement, to bound the cost.
_MAX_DEGREE = 100
_QUOTED_COLUMN = re.compile(r"`([^`]+)`|\bQ\(\s*(?:'([^']+)'|\"([^\"]+)\")\s*\)")
# From the left, so that a backtick within quotes is text, and a quote within backticks a letter.
_QUOTED_COLUMN_OR_STRING = re.compile(
    rf"{_QUOTED_COLUMN.pattern}|'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\""
)


def unquote_column_name(text: str) -> str | None:
    """Return the column that `name` or Q('name') stands for, or None for any other text."""
    match = _QUOTED_COLUMN.fullmatch(text.strip())
    return match and match[match.lastindex or 0]


def replace_carets_with_powers(text: str) -> str:
    """Replace each ^ outside quotes by **. R means a power by it, and Python an exclusive or."""
    return re.sub(
        rf"{_QUOTED_COLUMN_OR_STRING.pattern}|\^", lambda m: "**" if m[0] == "^" else m[0], text
    )


@cache
def _parse_and_check_expression(expression: str) -> ast.expr:
    """Parse an expression into a syntax tree whose names are those of the columns.

    Raise `InputError` if it holds anything that is not on the list of what is allowed.
    """
    # Python cannot parse a quoted column, so a placeholder stands for it until the tree is built.
    # Placeholders are longer than the expression, so they clash with no name in it.
    placeholder_format, column_by_placeholder = "_" * len(expression) + "{}", dict[str, str]()

    def replace_with_placeholder(match: re.Match[str]) -> str:
        """Return a new placeholder for a quoted column. A string literal is left as it is."""
        if (column := unquote_column_name(match[0])) is None:
            return match[0]
        column_by_placeholder[name := placeholder_format.format(len(column_by_placeholder))] = (
            column
        )
        return name

    try:
        tree = ast.parse(
            _QUOTED_COLUMN_OR_STRING.sub(replace_with_placeholder, expression).strip(), mode="eval"
        ).body
    except SyntaxError:
        raise InputError(f"in {option('formula')}, {expression} cannot be read") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = column_by_placeholder.get(node.id, node.id)
    for node in ast.walk(tree):
        if fault := _describe_forbidden_syntax(node):
            raise InputError(
                f"{option('formula')} may not use {fault}, as in {expression}. It takes "
                f"columns, arithmetic, comparisons, C, {', '.join(_ALLOWED_TRANSFORMS)}, and np. "
                f"before {', '.join(_ALLOWED_NUMPY_NAMES)}. Compute anything else as a column of "
                "the sheet"
            )
    return tree


def columns_in_expression(expression: str) -> tuple[str, ...]:
    """Return the columns that an expression uses."""
    nodes = list(ast.walk(_parse_and_check_expression(expression)))
    # A name is a column unless it is a function that is called, or the np before a dot.
    non_columns = [node.func for node in nodes if isinstance(node, ast.Call)]
    non_columns += [node.value for node in nodes if isinstance(node, ast.Attribute)]
    return tuple(
        dict.fromkeys(n.id for n in nodes if isinstance(n, ast.Name) and n not in non_columns)
    )


def _describe_forbidden_syntax(node: ast.AST) -> str | None:
    """Return a description of what this node does that is not allowed, or None if it is allowed."""
    if isinstance(node, ast.Attribute):
        is_listed = ast.unparse(node.value) == "np" and node.attr in _ALLOWED_NUMPY_NAMES
        return None if is_listed else ast.unparse(node)
    if isinstance(node, ast.Call) and not isinstance(node.func, ast.Attribute):
        name = ast.unparse(node.func)
        if name not in _ALLOWED_TRANSFORMS:
            return name
        degrees = [*node.args[1:2], *(k.value for k in node.keywords if k.arg in ("df", "degree"))]
        if name in _BASIS_TRANSFORMS and not all(map(_is_small_numeric_literal, degrees)):
            return f"{name} with other degrees than a number up to {_MAX_DEGREE}"
    if isinstance(node, ast.keyword) and (node.arg or "_").startswith("_"):
        return ast.unparse(node)
    if isinstance(node, ast.BinOp):
        # Repeating a text or a list, or a large power of constants, could exhaust the memory.
        sides = node.left, node.right
        is_text = any(isinstance(getattr(side, "value", None), str | bytes) for side in sides)
        is_list = any(isinstance(side, ast.List | ast.Tuple) for side in sides)
        is_constant_power = (
            isinstance(node.op, ast.Pow)
            and _uses_no_column(node.left)
            and _uses_no_column(node.right)
        )
        if is_text or is_list or (is_constant_power and not _is_small_numeric_literal(node.right)):
            return ast.unparse(node)
    return (
        None if isinstance(node, _ALLOWED_NODE_TYPES) else ast.unparse(node) or type(node).__name__
    )


def _uses_no_column(node: ast.AST) -> bool:
    """Return whether the expression has no names but those of the functions that it calls."""
    called = [child.func for child in ast.walk(node) if isinstance(child, ast.Call)]
    return not any(isinstance(child, ast.Name) and child not in called for child in ast.walk(node))


def _is_small_numeric_literal(node: ast.AST) -> bool:
    """Return whether the node is a literal number, of either sign, up to `_MAX_DEGREE` in size."""
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    value = node.value if isinstance(node, ast.Constant) else None
    return isinstance(value, int | float) and value <= _MAX_DEGREE


class _ExpressionEvaluator:
    """Evaluates a checked syntax tree on sample sheets.

    The knots, centres, scales and levels that come from the first sheet are kept for later ones.
    """

    def __init__(self, tree: ast.expr) -> None:
        self._tree, self._transform_states = tree, dict[ast.AST, dict[str, Any]]()
        self._levels: Array | None = None

    def evaluate_columns(self, sheet: pd.DataFrame) -> Array:
        """Return the expression's values on this sheet, as samples × columns of floats."""
        result = self._evaluate_node(self._tree, sheet)
        # Formulaic's transforms return their values inside a proxy.
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict):  # a basis of splines
            result = np.column_stack([v for k, v in result.items() if not str(k).startswith("__")])
        values = np.asarray(result)
        if values.ndim == 0 or len(values) != len(sheet):
            raise ValueError("it does not give a value for each sample")
        # Text becomes an indicator column for each level.
        if values.ndim == 1 and values.dtype.kind in "OUS":
            self._levels = np.unique(values) if self._levels is None else self._levels
            values = values[:, None] == self._levels
        return values.astype(float).reshape(len(sheet), -1)

    def _evaluate_node(self, node: ast.AST, sheet: pd.DataFrame) -> Any:
        """Evaluate one node of the tree, in which a name is a column of the sheet."""
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(column):
                return sheet[column]
            case ast.Attribute(attr=name):
                return getattr(np, name)
            case ast.List(items) | ast.Tuple(items):
                return [self._evaluate_node(item, sheet) for item in items]
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._evaluate_node(operand, sheet))
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](
                    *(self._evaluate_operand(side, sheet) for side in (left, right))
                )
            case ast.Compare(left, ops, others):
                sides = [self._evaluate_node(side, sheet) for side in (left, *others)]
                tests = (_OPERATORS[type(op)](*sides[k : k + 2]) for k, op in enumerate(ops))
                return reduce(operator.and_, tests)
        assert isinstance(node, ast.Call)
        return self._evaluate_call(node, sheet)

    def _evaluate_operand(self, node: ast.AST, sheet: pd.DataFrame) -> Any:
        """Evaluate an operand of arithmetic, with an integer converted to a float.

        Floats overflow at once, where Python's own integers would grow for hours.
        """
        value = self._evaluate_node(node, sheet)
        if isinstance(value, str | list):
            raise TypeError("arithmetic takes numbers")
        return np.float64(value) if type(value) is int else value

    def _evaluate_call(self, node: ast.Call, sheet: pd.DataFrame) -> Any:
        """Evaluate a call of one of formulaic's transforms, or of a NumPy function."""
        from formulaic.transforms import TRANSFORMS

        is_transform = isinstance(node.func, ast.Name)
        function: Any = (
            TRANSFORMS[ast.unparse(node.func)]
            if is_transform
            else self._evaluate_node(node.func, sheet)
        )
        keywords = {
            str(argument.arg): self._evaluate_node(argument.value, sheet)
            for argument in node.keywords
        }
        # Such a transform records its knots or centres in this dictionary, and reuses them.
        if getattr(function, "__is_stateful_transform__", False):
            keywords["_state"] = self._transform_states.setdefault(node, {})
        return function(
            *(self._evaluate_node(argument, sheet) for argument in node.args), **keywords
        )


def evaluate_expression(
    expression: str, sheet: pd.DataFrame, new_sheet: pd.DataFrame | None = None
) -> Array:
    """Evaluate a computed variable, such as np.log(age) or bs(age, df=3), as samples × columns.

    With `new_sheet`, return its values there, with the knots, centres and scales of `sheet`.
    """
    evaluator = _ExpressionEvaluator(_parse_and_check_expression(expression))
    try:
        with np.errstate(all="ignore"):
            values = evaluator.evaluate_columns(sheet)
            values = values if new_sheet is None else evaluator.evaluate_columns(new_sheet)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"in {option('formula')}, {expression} fails: {error}") from None
    if not np.isfinite(values).all():
        where = "for every sample" if new_sheet is None else "under the contrast's condition"
        raise InputError(f"in {option('formula')}, {expression} is not finite {where}")
    return values
