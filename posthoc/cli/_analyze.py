"""`posthoc analyze`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc.analysis import AnalysisOptions


def analyze(
    input: Annotated[
        list[Path],
        Argument(
            help="The data: a matrix or counts, one or more tables of results, a statistic map, or "
            "subjects' maps."
        ),
    ],
    *,
    output: Annotated[Path, "The folder to write."],
    request: AnalysisOptions,
) -> None:
    """Go from a study's files to a report, tables, figures and a methods text.

    The method follows from the design and the flags, never from the discoveries.
    The plan is printed first.
    """
    from posthoc._errors import escape_control_characters
    from posthoc.analysis import InputData, run_analysis
    from posthoc.cli._command import flush_messages, is_only_thread

    analysis = run_analysis(InputData(input), output, request, may_fork=is_only_thread())
    flush_messages()
    print(escape_control_characters(repr(analysis)))
