"""`posthoc adjust`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc.analysis import (
    CountTestOptions,
    FileOptions,
    MultipleTestingOptions,
    ResultTableOptions,
)
from posthoc.cli import _command as command


def adjust(
    table: Annotated[Path, Argument(help="A table of p-values or counts; - for standard input.")],
    *,
    procedure: MultipleTestingOptions,
    output: command.Output = None,
    plot: command.Plot = None,
    count_options: CountTestOptions,
    table_options: ResultTableOptions,
    file_options: FileOptions,
) -> None:
    """Add adjusted p-values to a table, leaving the rest as it was.

    A method that has none adds its decision instead, at --alpha or 0.05.
    """
    from posthoc.analysis import read_table_and_adjust_pvalues
    from posthoc.cli._printing import write_or_print_table
    from posthoc.io import TABLE_SUFFIXES, check_output_path

    check_output_path(output, TABLE_SUFFIXES, [table])
    check_output_path(plot, command.PICTURE_SUFFIXES, [table])
    is_json = output is not None and output.suffix.lower() == ".json"
    extended, result = read_table_and_adjust_pvalues(
        table, procedure, count_options, table_options, file_options, as_text=not is_json
    )
    if plot is not None:
        from posthoc.plot import critical_values
        from posthoc.plot._internal import make_single_axes_figure, save_figure

        save_figure(make_single_axes_figure(lambda ax: critical_values(result, ax=ax)), plot)
    write_or_print_table(extended, output)
