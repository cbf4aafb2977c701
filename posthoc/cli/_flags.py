"""From the library's keywords to the command's flags, in signatures and in messages."""

import inspect
import re
from typing import Annotated, get_args

import typer

_SPELLINGS = {
    "output": ["--output", "-o"],
    "n_permutations": ["--n-permutations", "-B"],
    "step_down": ["--step-down/--single-step"],
}
_RENAMED = {"kind": "map_type", "n_jobs": "jobs"}  # the library's keyword, and the command's
_KEYWORD = re.compile(
    r"""(?<![^\s(])(\w+)=(?:"([^"]*)"|\{"([^"]*)": "([^"]*)"\}|True\b|(\d\w*))?"""
)
_known: set[str] = set()


def _flag(keyword: str) -> str:
    return "--" + keyword.rstrip("_").replace("_", "-")


def as_option(parameter: inspect.Parameter) -> inspect.Parameter:
    """A parameter annotated with its help becomes an option. Arguments stay as they are."""
    kind, about = get_args(parameter.annotation)
    parameter = parameter.replace(kind=parameter.KEYWORD_ONLY)
    if not isinstance(about, str):
        return parameter
    _known.add(parameter.name)
    option = typer.Option(*_SPELLINGS.get(parameter.name, [_flag(parameter.name)]), help=about)
    return parameter.replace(annotation=Annotated[kind, option])


def with_flags(message: str) -> str:
    """The library writes `p_column=` and `zeta="holm"`; the command's user reads flags."""

    def flag(match: re.Match[str]) -> str:
        keyword = _RENAMED.get(match[1], match[1])
        if keyword not in _known:
            return match[0]
        value = match[2] or match[5] or (match[3] and f"{match[3]}={match[4]}")
        if not value:
            return _flag(keyword)
        return f"{_flag(keyword)} {value!r}" if " " in value else f"{_flag(keyword)} {value}"

    return _KEYWORD.sub(flag, message)
