"""The computed variables of a formula. They are Python, so only a listed part of it is let in."""

import ast
import re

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
_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.Name),
    *(ast.Constant, ast.List, ast.Tuple, ast.Load, ast.operator, ast.unaryop, ast.cmpop),
)
_MOST_DEGREES = 100
_QUOTED = re.compile(r"`([^`]+)`|\bQ\(\s*(?:'([^']+)'|\"([^\"]+)\")\s*\)")


def quoted_name(text: str) -> str | None:
    """The column that `name` or Q('name') stands for."""
    found = _QUOTED.fullmatch(text.strip())
    return found and found[found.lastindex or 0]


def columns_in(expression: str) -> tuple[str, ...]:
    """The columns that an expression uses. It is refused if it holds anything unlisted."""
    quoted = [str(quoted_name(found[0])) for found in _QUOTED.finditer(expression)]
    nodes = list(ast.walk(ast.parse(_QUOTED.sub("_quoted_", expression).strip(), mode="eval")))
    for node in nodes:
        if fault := _fault_of(node):
            raise InputError(
                f"{option('formula')} may not use {fault}, as in {expression}. It takes columns, "
                f"arithmetic, comparisons, C, {', '.join(_TRANSFORMS)}, and np. before "
                f"{', '.join(_OF_NUMPY)}. Compute anything else as a column of the sheet"
            )
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    called += [node.value for node in nodes if isinstance(node, ast.Attribute)]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return tuple(dict.fromkeys([*quoted, *(name for name in names if name != "_quoted_")]))


def _fault_of(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        is_listed = ast.unparse(node.value) == "np" and node.attr in _OF_NUMPY
        return None if is_listed else ast.unparse(node)
    if isinstance(node, ast.Call) and not isinstance(node.func, ast.Attribute):
        name = ast.unparse(node.func)
        if name not in _TRANSFORMS:
            return name
        degrees = [*node.args[1:2], *(k.value for k in node.keywords if k.arg in ("df", "degree"))]
        if name in _BASES and not all(map(_is_small_number, degrees)):
            return f"{name} with other degrees than a number up to {_MOST_DEGREES}"
    if isinstance(node, ast.BinOp):
        # Python would work on 9**9**9, or on a text times a billion, for hours.
        sides = node.left, node.right
        is_text = any(isinstance(getattr(side, "value", None), str | bytes) for side in sides)
        is_list = any(isinstance(side, ast.List | ast.Tuple) for side in sides)
        is_bare = not any(isinstance(part, ast.Name) for part in ast.walk(node))
        is_huge = isinstance(node.op, ast.Pow | ast.LShift) and is_bare
        if is_text or is_list or (is_huge and not all(map(_is_small_number, sides))):
            return ast.unparse(node)
    return None if isinstance(node, _SYNTAX) else ast.unparse(node) or type(node).__name__


def _is_small_number(node: ast.AST) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    value = node.value if isinstance(node, ast.Constant) else None
    return isinstance(value, int | float) and value <= _MOST_DEGREES


def evaluated(expression: str, sheet: pd.DataFrame, at: pd.DataFrame | None = None) -> Array:
    """Samples × the columns of a computed variable, such as np.log(age) or bs(age, df=3).

    For other values `at`, it keeps the knots, centres and scales that the sheet gave it.
    """
    import formulaic

    try:
        with np.errstate(all="ignore"):
            columns = formulaic.model_matrix(
                f"0 + {{{expression}}}", sheet, context={}, na_action="ignore"
            )
            if at is not None:
                columns = columns.model_spec.get_model_matrix(at, context={})
        values = np.asarray(columns, float)
    except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
        raise InputError(f"in {option('formula')}, {expression} fails: {error}") from None
    if not np.isfinite(values).all():
        where = "for every sample" if at is None else "under the contrast's condition"
        raise InputError(f"in {option('formula')}, {expression} is not finite {where}")
    return values
