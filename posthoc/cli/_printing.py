"""Showing a family's facts, and a table."""

import sys
from pathlib import Path

import pandas as pd

from posthoc._errors import log_note, warn
from posthoc.families import ReferenceFamily, describe_family_by_topic
from posthoc.hypotheses import applicable_caveat_texts
from posthoc.io import format_aligned_table, format_as_tsv, write_table


def note_method_and_warn_of_caveats(family: ReferenceFamily) -> None:
    """Tell the user how the family was made, in notes, and repeat its caveats as warnings."""
    for name, value in describe_family_by_topic(family).items():
        log_note(f"{name}: {value}")
    # The caveats of a saved file have not been warned of in this run.
    for caveat in applicable_caveat_texts(family):
        warn(caveat)


def write_or_print_table(table: pd.DataFrame, output: Path | None) -> None:
    """Write the table to `output`, or else print it: aligned on a terminal, and TSV otherwise."""
    if output is not None:
        write_table(table, output)
    elif sys.stdout.isatty():
        sys.stdout.write(format_aligned_table(table))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(format_as_tsv(table).encode())
