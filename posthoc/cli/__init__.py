"""The `posthoc` command: parse, call the library, print."""

import atexit
import gc
import io
import signal
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from posthoc._version import __version__
from posthoc.cli._adjust import adjust
from posthoc.cli._analyze import analyze
from posthoc.cli._bound import bound, envelope
from posthoc.cli._calibrate import calibrate
from posthoc.cli._command import as_typer_command, is_only_thread
from posthoc.cli._demo import demo
from posthoc.cli._help import CommandWithGroupedHelp, CommandWithPlainHelp
from posthoc.cli._regions import regions
from posthoc.cli._report import report

__all__ = ["main"]

_COMMANDS = {
    f.__name__: f for f in (analyze, demo, calibrate, bound, envelope, adjust, regions, report)
}


def _build_typer_app(command_names: Iterable[str]) -> typer.Typer:
    """Return a Typer application that has only the commands with these names."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in command_names:
        app.command(cls=CommandWithGroupedHelp if name == "analyze" else CommandWithPlainHelp)(
            as_typer_command(_COMMANDS[name])
        )
    return app


_app = _build_typer_app(_COMMANDS)


def _print_version_and_exit(is_requested: bool) -> None:
    if is_requested:
        print(f"posthoc {__version__}")
        raise typer.Exit


@_app.callback()
def _handle_global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version_and_exit, help="Show the version.")
    ] = False,
) -> None:
    """Find out how many of the hypotheses that you picked after seeing the data are real."""


def _make_output_accept_unicode() -> None:
    """Reconfigure standard output and error so that any character can be written.

    Windows redirects output in a code page that has no α. Redirected output becomes UTF-8, like the
    files that posthoc writes.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() not in (
            "utf-8",
            "utf8",
        ):
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )


def main() -> None:
    """Run the command line.

    Typer is slow to read its first option, so it is given only the command that was asked for.
    """
    # Imports make millions of lasting objects, which the collector would go over again and again,
    # and once more at the end.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    # A scheduler's SIGTERM then unwinds as Ctrl-C does, which leaves no draft and no helper.
    if is_only_thread():
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    _make_output_accept_unicode()
    first, *rest = sys.argv[1:] or [""]
    if first == "--version":
        print(f"posthoc {__version__}")
    elif first in _COMMANDS:
        _build_typer_app([first])(rest, prog_name=f"posthoc {first}")
    else:
        _app(prog_name="posthoc")
