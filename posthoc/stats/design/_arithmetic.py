"""Contrasts as arithmetic on names, such as (A - B) - (C - D), or as vectors of weights.

Formulaic parses the arithmetic. Names may hold any sign, so each is replaced by a placeholder
first, and no text is ever evaluated as Python.
"""

import re
from collections.abc import Sequence

from posthoc._errors import InputError, quote_examples

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_VECTOR = re.compile(rf"(?:c?\(|\[)?\s*((?:[-+]?{_NUMBER}(?:\s*,\s*|\s+|(?=[\])]|$)))+)[\])]?")
_MAX_TEXT_LENGTH = 2000  # characters; formulaic's parser is recursive


def parse_weight_vector(text: str) -> list[float] | None:
    """Return the weights in a text such as "1 -1 0", "[1, -1, 0]" or "c(1, -1, 0)", or None."""
    match = (
        _VECTOR.fullmatch(text.strip().replace("−", "-")) if len(text) < _MAX_TEXT_LENGTH else None
    )
    return match and [float(number) for number in re.findall(rf"[-+]?{_NUMBER}", match[1])]


def parse_weighted_sum(text: str, names: Sequence[str]) -> dict[str, float] | None:
    """Return the weight of each name in a linear expression, or None if the text is no such thing.

    A name that is a number must stand in quotes or backticks, to tell it from a multiplier.
    """
    if not names or len(text) > _MAX_TEXT_LENGTH:
        return None
    used_names: list[str] = []

    def replace_with_placeholder(match: re.Match[str]) -> str:
        """Return the placeholder v0, v1, … of a matched name, and record the name as used."""
        name = match[0] if match[0] in names else match[0][1:-1]
        if name not in used_names:
            used_names.append(name)
        return f" v{used_names.index(name)} "

    pattern = _compile_names_pattern(names)
    if label := re.match(r"\s*[\w.]+\s*=", text):  # as in makeContrasts(Name = B - A)
        text = text if pattern.match(text.strip()) else text[label.end() :]
    # Besides the names, only numbers, operators and brackets may occur.
    text_without_names = pattern.sub(" ", text).replace("−", "-")
    if not re.fullmatch(r"[-+*/()\s\d.]*", text_without_names):
        return None
    expression = pattern.sub(replace_with_placeholder, text).replace("−", "-")
    weights = (
        _parse_linear_weights(expression, [f"v{k}" for k in range(len(used_names))])
        if used_names
        else None
    )
    if weights is None:
        return None
    if not any(weights):
        raise InputError(f"the weights of the contrast {text.strip()!r} are all 0")
    return {name: weight for name, weight in zip(used_names, weights, strict=True) if weight}


def _compile_names_pattern(names: Sequence[str]) -> re.Pattern[str]:
    """Return a regular expression that matches any of the names, bare or in quotes.

    Longer names are tried first. A name that looks like a number or an operator needs quotes.
    """
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    any_name = "|".join(map(re.escape, longest_first))
    # A name that could be read as an operator or a number matches only in quotes.
    words = (name for name in longest_first if re.search(r"\w", name))
    bare = [re.escape(name) for name in words if not re.fullmatch(rf"\W*{_NUMBER}\W*", name)]
    quoted = [f"{quote}(?:{any_name}){quote}" for quote in "`'\""]
    return re.compile("|".join([*quoted, *(rf"(?<![\w.]){name}(?![\w.])" for name in bare)]))


def _parse_linear_weights(expression: str, variables: list[str]) -> list[float] | None:
    """Return each variable's weight in a linear expression, or None if it is not purely linear."""
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    try:
        parsed = LinearConstraints.from_spec(expression, variable_names=variables)
    except (FormulaicError, RuntimeError, ArithmeticError, ValueError, TypeError, SyntaxError):
        return None
    if parsed.constraint_values.any():  # a constant was added
        return None
    return [round(float(weight), 12) for weight in parsed.constraint_matrix[0]]


def parse_column_weights(text: str, columns: Sequence[str]) -> list[float]:
    """Return a weight for each column of a design matrix, from a name, arithmetic or a vector."""
    if text in columns:
        return [float(name == text) for name in columns]
    if (vector := parse_weight_vector(text)) is not None:
        check_weight_vector(text, vector, columns)
        return vector
    if (weights := parse_weighted_sum(text, columns)) is not None:
        return [weights.get(name, 0.0) for name in columns]
    raise InputError(
        f"the contrast {text!r} does not fit the design's columns {quote_examples(columns, 12)}. "
        "It may be one of them, arithmetic on them such as (A + B)/2 - C, or a weight for each"
    )


def check_weight_vector(text: str, vector: Sequence[float], columns: Sequence[str]) -> None:
    """Refuse a vector that is all 0, or that does not have a weight for each column."""
    if len(vector) != len(columns):
        raise InputError(
            f"the contrast {text!r} has {len(vector)} weights, but the design has {len(columns)} "
            f"columns: {quote_examples(columns, 12)}"
        )
    if not any(vector):
        raise InputError(f"the weights of the contrast {text!r} are all 0")


def format_weighted_sum(weights: Sequence[float], names: Sequence[str]) -> str:
    """Return a weighted sum as text, such as "A + 0.5 × B − C", with the positive terms first."""
    pairs = sorted(zip(weights, names, strict=True), key=lambda pair: pair[0] < 0)
    terms = (
        f"{'+' if weight > 0 else '−'} {'' if abs(weight) == 1 else f'{abs(weight):g} × '}{name}"
        for weight, name in pairs
    )
    return " ".join(terms).removeprefix("+ ")
