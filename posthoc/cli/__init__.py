"""The `posthoc` command: parse, call the library, print."""

from typing import Annotated

import typer

from posthoc._version import __version__
from posthoc.cli._adjust import adjust
from posthoc.cli._analyze import analyze
from posthoc.cli._bound import bound, envelope
from posthoc.cli._calibrate import calibrate
from posthoc.cli._command import as_command
from posthoc.cli._demo import demo
from posthoc.cli._regions import regions
from posthoc.cli._report import report

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _function in (analyze, demo, calibrate, bound, envelope, adjust, regions, report):
    _app.command()(as_command(_function))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"posthoc {__version__}")
        raise typer.Exit


@_app.callback()
def _posthoc(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """How many of the hypotheses you picked after seeing the data are real."""


def main() -> None:
    _app(prog_name="posthoc")
