"""From annotated parameters to the command's options."""

import inspect
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from posthoc._remedies import flag_of
from posthoc.analysis import Section

_SPELLINGS = {
    "output": ["--output", "-o"],
    "n_permutations": ["--n-permutations", "-B"],
    "step_down": ["--step-down/--single-step"],
}
_COLUMNS = ("group", "per", "pair", "block", "covariate", "factor", "pseudobulk", "trials")
_BY_TYPE = {Path: "FILE", int: "N", float: "NUMBER", str: "TEXT"}


def as_option(parameter: inspect.Parameter) -> inspect.Parameter:
    """Turn a parameter that is annotated with its help into an option. Leave arguments as such."""
    kind, about, *marks = get_args(parameter.annotation)
    name, parameter = parameter.name, parameter.replace(kind=parameter.KEYWORD_ONLY)
    if not isinstance(about, str):
        return parameter
    flag = typer.Option(
        *_SPELLINGS.get(name, [flag_of(name)]),
        help=about,
        metavar=_placeholder(name, kind),
        rich_help_panel=next((mark.value for mark in marks if isinstance(mark, Section)), None),
        show_default=False,  # the help says it, in words
    )
    return parameter.replace(annotation=Annotated[kind, flag])


def _placeholder(name: str, kind: Any) -> str | None:
    """Return the placeholder that the help shows for the option's value."""
    if name in ("subset", "where"):
        return "COLUMN=VALUE"
    if name in _COLUMNS or name.endswith("_column"):
        return "COLUMN"
    if name in ("output", "write"):
        return "PATH"
    while get_args(kind):
        kind = get_args(kind)[0]
    return _BY_TYPE.get(kind)
