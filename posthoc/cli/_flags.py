"""From annotated parameters to the command's options."""

import inspect
from typing import Annotated, get_args

import typer

from posthoc._remedies import flag_of

_SPELLINGS = {
    "output": ["--output", "-o"],
    "n_permutations": ["--n-permutations", "-B"],
    "step_down": ["--step-down/--single-step"],
}


def as_option(parameter: inspect.Parameter) -> inspect.Parameter:
    """A parameter annotated with its help becomes an option. Arguments stay as they are."""
    kind, about = get_args(parameter.annotation)
    parameter = parameter.replace(kind=parameter.KEYWORD_ONLY)
    if not isinstance(about, str):
        return parameter
    flag = typer.Option(*_SPELLINGS.get(parameter.name, [flag_of(parameter.name)]), help=about)
    return parameter.replace(annotation=Annotated[kind, flag])
