"""From annotated parameters to the command's options."""

import inspect
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from posthoc._remedies import keyword_to_flag
from posthoc.analysis import HelpSection

_SPECIAL_FLAG_SPELLINGS = {
    "output": ["--output", "-o"],
    "n_permutations": ["--n-permutations", "-B"],
    "step_down": ["--step-down/--single-step"],
}
_OPTIONS_THAT_NAME_COLUMNS = (
    "group",
    "per",
    "pair",
    "block",
    "covariate",
    "factor",
    "pseudobulk",
    "trials",
)
_METAVAR_BY_TYPE = {Path: "FILE", int: "N", float: "NUMBER", str: "TEXT"}


def as_typer_option(parameter: inspect.Parameter) -> inspect.Parameter:
    """Return the parameter as a Typer option, using the help text in its annotation.

    A parameter that is already a Typer argument keeps its annotation.
    """
    value_type, help_text, *marks = get_args(parameter.annotation)
    name, parameter = parameter.name, parameter.replace(kind=parameter.KEYWORD_ONLY)
    if not isinstance(help_text, str):
        return parameter
    flag = typer.Option(
        *_SPECIAL_FLAG_SPELLINGS.get(name, [keyword_to_flag(name)]),
        help=help_text,
        metavar=_choose_metavar(name, value_type),
        rich_help_panel=next((mark.value for mark in marks if isinstance(mark, HelpSection)), None),
        show_default=False,  # the help says it, in words
    )
    return parameter.replace(annotation=Annotated[value_type, flag])


def _choose_metavar(name: str, value_type: Any) -> str | None:
    """Return the placeholder that the help shows for the option's value."""
    if name in ("subset", "where"):
        return "COLUMN=VALUE"
    if name in _OPTIONS_THAT_NAME_COLUMNS or name.endswith("_column"):
        return "COLUMN"
    if name in ("output", "write"):
        return "PATH"
    while get_args(value_type):
        value_type = get_args(value_type)[0]
    return _METAVAR_BY_TYPE.get(value_type)
