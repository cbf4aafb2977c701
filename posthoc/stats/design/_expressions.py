"""The computed variables of a formula. They are Python, so only a listed part of it is let in.

The text is parsed once. That tree is checked, and that very tree is evaluated here, node by node,
so no text ever reaches `eval`.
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

_TRANSFORMS = "I Q log log2 log10 exp exp2 exp10 center scale standardize poly bs cr cs cc".split()
_OF_NUMPY = (
    "log log2 log10 log1p exp exp2 expm1 sqrt cbrt square power abs absolute sign sin cos tan tanh "
    "arcsin arcsinh floor ceil round minimum maximum clip where mean median std min max pi e"
).split()
_BASES = ("poly", "bs", "cr", "cs", "cc")  # which make a column for each degree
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
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.Name),
    *(ast.Constant, ast.List, ast.Tuple, ast.Load, *_OPERATORS),
)
_MAX_DEGREES = 100
_QUOTED = re.compile(r"`([^`]+)`|\bQ\(\s*(?:'([^']+)'|\"([^\"]+)\")\s*\)")
# From the left, so that a backtick within quotes is text, and a quote within backticks a letter.
_QUOTED_OR_TEXT = re.compile(rf"{_QUOTED.pattern}|'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\"")


def quoted_name(text: str) -> str | None:
    """Return the column that `name` or Q('name') stands for, or None for any other text."""
    found = _QUOTED.fullmatch(text.strip())
    return found and found[found.lastindex or 0]


def with_powers(text: str) -> str:
    """Replace each ^ outside quotes by **. R means a power by it, and Python an exclusive or."""
    return re.sub(rf"{_QUOTED_OR_TEXT.pattern}|\^", lambda m: "**" if m[0] == "^" else m[0], text)


@cache
def _checked_tree(expression: str) -> ast.expr:
    """Parse an expression into a syntax tree whose names are those of the columns.

    Raise `InputError` if it holds anything that is not on the list of what is allowed.
    """
    stand_in, quoted = "_" * len(expression) + "{}", dict[str, str]()  # no name in it is as long

    def named(found: re.Match[str]) -> str:
        if (column := quoted_name(found[0])) is None:
            return found[0]
        quoted[name := stand_in.format(len(quoted))] = column
        return name

    try:
        tree = ast.parse(_QUOTED_OR_TEXT.sub(named, expression).strip(), mode="eval").body
    except SyntaxError:
        raise InputError(f"in {option('formula')}, {expression} cannot be read") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    for node in ast.walk(tree):
        if fault := _fault_of(node):
            raise InputError(
                f"{option('formula')} may not use {fault}, as in {expression}. It takes columns, "
                f"arithmetic, comparisons, C, {', '.join(_TRANSFORMS)}, and np. before "
                f"{', '.join(_OF_NUMPY)}. Compute anything else as a column of the sheet"
            )
    return tree


def columns_in(expression: str) -> tuple[str, ...]:
    """Return the columns that an expression uses."""
    nodes = list(ast.walk(_checked_tree(expression)))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    called += [node.value for node in nodes if isinstance(node, ast.Attribute)]
    return tuple(dict.fromkeys(n.id for n in nodes if isinstance(n, ast.Name) and n not in called))


def _fault_of(node: ast.AST) -> str | None:
    """Return a description of what this node does that is not allowed, or None if it is allowed."""
    if isinstance(node, ast.Attribute):
        is_listed = ast.unparse(node.value) == "np" and node.attr in _OF_NUMPY
        return None if is_listed else ast.unparse(node)
    if isinstance(node, ast.Call) and not isinstance(node.func, ast.Attribute):
        name = ast.unparse(node.func)
        if name not in _TRANSFORMS:
            return name
        degrees = [*node.args[1:2], *(k.value for k in node.keywords if k.arg in ("df", "degree"))]
        if name in _BASES and not all(map(_is_small_number, degrees)):
            return f"{name} with other degrees than a number up to {_MAX_DEGREES}"
    if isinstance(node, ast.keyword) and (node.arg or "_").startswith("_"):
        return ast.unparse(node)
    if isinstance(node, ast.BinOp):
        sides = node.left, node.right
        is_text = any(isinstance(getattr(side, "value", None), str | bytes) for side in sides)
        is_list = any(isinstance(side, ast.List | ast.Tuple) for side in sides)
        is_huge = (
            isinstance(node.op, ast.Pow) and _is_constant(node.left) and _is_constant(node.right)
        )
        if is_text or is_list or (is_huge and not _is_small_number(node.right)):
            return ast.unparse(node)
    return None if isinstance(node, _SYNTAX) else ast.unparse(node) or type(node).__name__


def _is_constant(node: ast.AST) -> bool:
    """Return whether the expression uses no column."""
    called = [own.func for own in ast.walk(node) if isinstance(own, ast.Call)]
    return not any(isinstance(own, ast.Name) and own not in called for own in ast.walk(node))


def _is_small_number(node: ast.AST) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    value = node.value if isinstance(node, ast.Constant) else None
    return isinstance(value, int | float) and value <= _MAX_DEGREES


class _Evaluation:
    """Evaluates a checked tree, keeping the knots, centres, scales and levels of its
    first sheet.
    """

    def __init__(self, tree: ast.expr) -> None:
        self._tree, self._states = tree, dict[ast.AST, dict[str, Any]]()
        self._levels: Array | None = None

    def columns(self, sheet: pd.DataFrame) -> Array:
        found = self._value(self._tree, sheet)
        found = getattr(found, "__wrapped__", found)
        if isinstance(found, dict):  # a basis of splines
            found = np.column_stack([v for k, v in found.items() if not str(k).startswith("__")])
        values = np.asarray(found)
        if values.ndim == 0 or len(values) != len(sheet):
            raise ValueError("it does not give a value for each sample")
        if values.ndim == 1 and values.dtype.kind in "OUS":
            self._levels = np.unique(values) if self._levels is None else self._levels
            values = values[:, None] == self._levels
        return values.astype(float).reshape(len(sheet), -1)

    def _value(self, node: ast.AST, sheet: pd.DataFrame) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(column):
                return sheet[column]
            case ast.Attribute(attr=name):
                return getattr(np, name)
            case ast.List(items) | ast.Tuple(items):
                return [self._value(item, sheet) for item in items]
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._value(operand, sheet))
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](*(self._operand(own, sheet) for own in (left, right)))
            case ast.Compare(left, ops, others):
                sides = [self._value(own, sheet) for own in (left, *others)]
                tests = (_OPERATORS[type(op)](*sides[k : k + 2]) for k, op in enumerate(ops))
                return reduce(operator.and_, tests)
        assert isinstance(node, ast.Call)
        return self._call(node, sheet)

    def _operand(self, node: ast.AST, sheet: pd.DataFrame) -> Any:
        """Evaluate an operand of arithmetic, with an integer converted to a float.

        Floats overflow at once, where Python's own integers would grow for hours.
        """
        value = self._value(node, sheet)
        if isinstance(value, str | list):
            raise TypeError("arithmetic takes numbers")
        return np.float64(value) if type(value) is int else value

    def _call(self, node: ast.Call, sheet: pd.DataFrame) -> Any:
        from formulaic.transforms import TRANSFORMS

        is_transform = isinstance(node.func, ast.Name)
        function: Any = (
            TRANSFORMS[ast.unparse(node.func)] if is_transform else self._value(node.func, sheet)
        )
        keywords = {str(own.arg): self._value(own.value, sheet) for own in node.keywords}
        if getattr(function, "__is_stateful_transform__", False):
            keywords["_state"] = self._states.setdefault(node, {})
        return function(*(self._value(own, sheet) for own in node.args), **keywords)


def evaluated(expression: str, sheet: pd.DataFrame, at: pd.DataFrame | None = None) -> Array:
    """Evaluate a computed variable, such as np.log(age) or bs(age, df=3), as samples × columns.

    For other values `at`, it keeps the knots, centres and scales that the sheet gave it.
    """
    evaluation = _Evaluation(_checked_tree(expression))
    try:
        with np.errstate(all="ignore"):
            values = evaluation.columns(sheet)
            values = values if at is None else evaluation.columns(at)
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
        where = "for every sample" if at is None else "under the contrast's condition"
        raise InputError(f"in {option('formula')}, {expression} is not finite {where}")
    return values
