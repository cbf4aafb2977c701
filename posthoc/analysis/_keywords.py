"""From a function's keywords to groups of options, each checked by its type."""

import difflib
import inspect
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args, get_type_hints

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples
from posthoc._remedies import option

Group = TypeVar("Group")
Function = TypeVar("Function", bound=Callable[..., Any])
# A flag's value as a keyword: a list for one that repeats, a mapping for COLUMN=VALUE.
Option: TypeAlias = (
    str | float | os.PathLike[str] | Sequence[object] | Mapping[str, object] | pd.DataFrame | None
)


def check_keywords(given: Mapping[str, Option], function: str, *groups: type) -> None:
    known = _help_by_keyword(groups)
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"See help({function}) for them all"
            raise InputError(f"{function} has no option {name!r}. {hint}")


def _help_by_keyword(groups: Sequence[type]) -> dict[str, str]:
    """Of a keyword that two groups share, the later help counts, as in the command."""
    return {field.name: get_args(field.type)[1] for group in groups for field in fields(group)}


def listing_keywords(*groups: type) -> Callable[[Function], Function]:
    """Adds the options of these groups to a function's docstring, in the words of their flags."""
    lines = ["Other Parameters", "----------------"]
    for name, text in _help_by_keyword(groups).items():
        text = re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", text)
        text = text.replace("You can repeat it.", "It may be a list.").replace(
            "Repeat it", "Give a list"
        )
        lines += [name, textwrap.indent(textwrap.fill(text, 88), "    ")]

    def document(function: Function) -> Function:
        listed = "\n".join(["", *lines, "", "Returns", ""])
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("\nReturns\n", listed)
        return function

    return document


def group_from(group: type[Group], given: Mapping[str, Option]) -> Group:
    """A group from those keywords that are its own. Paths may be text, and a list one item."""
    own = {
        name: _checked(name, given[name], get_args(kind) or (kind,))
        for name, kind in get_type_hints(group).items()
        if given.get(name) is not None
    }
    return group(**own)


def _checked(name: str, value: Any, kinds: tuple[Any, ...]) -> Any:
    items = list(value) if isinstance(value, list | tuple) else [value]
    if bool in kinds:
        _require(name, value, "True or False", np.isscalar(value) and value in (0, 1))
        return bool(value)
    if int in kinds or float in kinds:
        _require(name, value, "a number", _is_number(value))
        _require(name, value, "a whole number", float in kinds or value % 1 == 0)
        return value
    if Path in kinds or list[Path] in kinds:
        are_paths = all(isinstance(item, str | os.PathLike) for item in items)
        _require(name, value, "a file name", are_paths and (Path not in kinds or items == [value]))
        return Path(value) if Path in kinds else list(map(Path, items))
    if list[str] in kinds and isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    are_texts = all(isinstance(item, str | os.PathLike) or _is_number(item) for item in items)
    _require(name, value, "text or a number", are_texts)
    return list(map(str, items)) if list[str] in kinds else ",".join(map(str, items))


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _require(name: str, value: object, wanted: str, fits: bool) -> None:
    if not fits:
        raise InputError(f"{option(name)} takes {wanted}; got {examples([value])}")
