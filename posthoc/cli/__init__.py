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
from posthoc.cli._command import as_command, is_alone
from posthoc.cli._demo import demo
from posthoc.cli._help import GroupedHelp, PlainHelp
from posthoc.cli._regions import regions
from posthoc.cli._report import report

__all__ = ["main"]

_COMMANDS = {
    f.__name__: f for f in (analyze, demo, calibrate, bound, envelope, adjust, regions, report)
}


def _application(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in names:
        app.command(cls=GroupedHelp if name == "analyze" else PlainHelp)(
            as_command(_COMMANDS[name])
        )
    return app


_app = _application(_COMMANDS)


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
    """Find out how many of the hypotheses that you picked after seeing the data are real."""


def _write_any_letter() -> None:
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
    if is_alone():
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    _write_any_letter()
    first, *rest = sys.argv[1:] or [""]
    if first == "--version":
        print(f"posthoc {__version__}")
    elif first in _COMMANDS:
        _application([first])(rest, prog_name=f"posthoc {first}")
    else:
        _app(prog_name="posthoc")
