"""Sort a function's keywords into groups of options, and check each against its type."""

import difflib
import inspect
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
import pandas as pd

from posthoc._errors import InputError, quote_examples
from posthoc._remedies import option
from posthoc.io import InMemorySource
from posthoc.neuro import Atlas
from posthoc.neuro._internal import is_loaded_image

Group = TypeVar("Group")
Function = TypeVar("Function", bound=Callable[..., Any])
# The keywords for which an image may stand in place of a file.
_IMAGE_KEYWORDS = ("mask", "mesh", "atlas", "effect_map", "background")
# For keywords that take more than a DataFrame in place of a file: the words for an error message,
# and the accepted types.
_OBJECT_TYPES_BY_KEYWORD: dict[str, tuple[str, tuple[type, ...]]] = {
    "sets": ("a mapping", (Mapping, pd.DataFrame)),
    "regions": ("a mapping", (Mapping, pd.DataFrame)),
    "null_pvalues": ("rows of p-values", (Iterable,)),
    "labels": ("names", (Mapping, list, tuple)),
}


def refuse_unknown_keywords(keywords: Mapping[str, object], function: str, *groups: type) -> None:
    """Refuse a keyword that is in none of the option groups, and suggest the closest one."""
    known = _help_by_keyword(groups)
    for name in keywords:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"See help({function}) for them all"
            raise InputError(f"{function} has no option {name!r}. {hint}")


def _help_by_keyword(groups: Sequence[type]) -> dict[str, str]:
    """Return each keyword's help text. If groups share one, the later wins, as in the command."""
    return {field.name: get_args(field.type)[1] for group in groups for field in fields(group)}


def add_options_to_docstring(*groups: type) -> Callable[[Function], Function]:
    """Return a decorator that adds these groups' options, with their help, to a docstring."""
    lines = ["Other Parameters", "----------------"]
    for name, text in _help_by_keyword(groups).items():
        text = re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", text)
        text = text.replace("You can repeat it.", "It may be a list.").replace(
            "Repeat it", "Give a list"
        )
        lines += [name, textwrap.indent(textwrap.fill(text, 88), "    ")]

    def add_to_docstring(function: Function) -> Function:
        """Insert the options just before the "Returns" section of the docstring."""
        section = "\n".join(["", *lines, "", "Returns", ""])
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("\nReturns\n", section)
        return function

    return add_to_docstring


def build_option_group(group: type[Group], keywords: Mapping[str, object]) -> Group:
    """Build an instance of the options dataclass `group` from the keywords that are its fields.

    Each value is checked against its field's type. A path may be given as text, and a list as a
    single item.
    """
    values = {
        name: _check_and_convert_keyword(name, keywords[name], get_args(kind) or (kind,))
        for name, kind in get_type_hints(group).items()
        if keywords.get(name) is not None
    }
    return group(**values)


def _check_and_convert_keyword(name: str, value: Any, types: tuple[Any, ...]) -> Any:
    """Check a keyword's value against its field's types, and convert it to the field's form."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if bool in types:
        _check_keyword_value(name, value, "True or False", np.isscalar(value) and value in (0, 1))
        return bool(value)
    if int in types or float in types:
        _check_keyword_value(name, value, "a number", _is_number(value))
        _check_keyword_value(name, value, "a whole number", float in types or value % 1 == 0)
        return value
    if Path in types:
        return _as_path_or_source(name, value)
    if list[Path] in types:
        return [_as_path_or_source(name, item) for item in items]
    if list[str] in types and isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    are_texts = all(isinstance(item, str | os.PathLike) or _is_number(item) for item in items)
    _check_keyword_value(name, value, "text or a number", are_texts)
    return list(map(str, items)) if list[str] in types else ",".join(map(str, items))


def _as_path_or_source(name: str, value: Any) -> Any:
    """Return a keyword's file name as a Path, or wrap an object that stands in for the file.

    Images and atlases are returned as they are, and other objects as an `InMemorySource`. An object
    of the wrong type for the keyword `name` is refused.
    """
    if isinstance(value, str | os.PathLike):
        return Path(value)
    if name in _IMAGE_KEYWORDS:
        is_image = is_loaded_image(value) or (name == "atlas" and isinstance(value, Atlas))
        _check_keyword_value(name, value, "a file name or an image", is_image)
        return value
    if name == "id_map" and isinstance(value, Mapping | pd.Series):
        value = pd.DataFrame(list(value.items()), columns=["from", "to"])
    expected, types = _OBJECT_TYPES_BY_KEYWORD.get(name, ("a DataFrame", (pd.DataFrame,)))
    _check_keyword_value(name, value, f"a file name or {expected}", isinstance(value, types))
    return InMemorySource(value, name)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _check_keyword_value(name: str, value: object, expected: str, is_valid: bool) -> None:
    """Refuse the keyword's value unless `is_valid`. `expected` says what the keyword takes."""
    if not is_valid:
        raise InputError(f"{option(name)} takes {expected}; got {quote_examples([value])}")
