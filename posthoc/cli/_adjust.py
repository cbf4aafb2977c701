"""`posthoc adjust`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Argument

from posthoc._checks import check_choice
from posthoc._errors import InputError, note
from posthoc._types import Array
from posthoc.analysis import _options as options
from posthoc.analysis._options import refuse
from posthoc.cli import _command as command
from posthoc.cli._command import PICTURE_SUFFIXES, emit
from posthoc.io._files import Source
from posthoc.io._names import key
from posthoc.io._output import TABLE_SUFFIXES, check_output
from posthoc.io._results import choose_columns, open_results, results_from
from posthoc.io._table import Table
from posthoc.io._text import Format, Text
from posthoc.procedures import _api
from posthoc.stats._exact import binomial, fisher_exact
from posthoc.stats._supports import DiscreteTest


@dataclass(frozen=True)
class CountOptions:
    counts: Annotated[
        str | None,
        "Test these columns, joined by commas: a,b,c,d of a 2 x 2 table for Fisher's "
        "test; successes,failures for the binomial test.",
    ] = None
    trials: Annotated[str | None, "The trials, if --counts names only successes."] = None
    probability: Annotated[float | None, "Of success, under the null: 0.5."] = None
    alternative: options.Alternative = None
    mid_p: Annotated[bool, "Use mid-p-values."] = False


def adjust(
    table: Annotated[Path, Argument(help="A table of p-values or counts; - for standard input.")],
    *,
    method: Annotated[str, ", ".join(_api.PROCEDURES) + "."],
    alpha: Annotated[float | None, "Add the decision at this level too."] = None,
    k: Annotated[int | None, "For bonferroni: control the k-FWER."] = None,
    lambda_: Annotated[float | None, "For storey, br and dbr."] = None,
    weight_column: Annotated[str | None, "For bh: weights fixed in advance."] = None,
    output: command.Output = None,
    plot: command.Plot = None,
    counted: CountOptions,
    columns: options.TableOptions,
    files: options.FileOptions,
) -> None:
    """Add adjusted p-values to a table, leaving the rest as it was.

    A method that has none adds its decision instead, at --alpha or 0.05.
    """
    check_output(output, TABLE_SUFFIXES, [table])
    check_output(plot, PICTURE_SUFFIXES, [table])
    procedure = _api.PROCEDURES[check_choice(method, "--method", _api.PROCEDURES)]
    added: dict[str, Array] = {}
    if counted.counts is None:
        refuse("needs --counts", **vars(counted))
        if procedure.discrete:
            raise InputError(f"{method} needs the tests' null distributions; give --counts")
        opened = open_results(table, Format(**vars(files)), columns.p_column)
        chosen = choose_columns(
            opened, columns.id_column, columns.p_column, columns.effect_column, columns.p_scale
        )
        frame, kept = results_from(
            opened, replace(chosen, effect=None), columns.filters, columns.n_tests
        )
        tested: Any = frame["pvalue"].to_numpy()
    else:
        refuse("does not apply to counts", **vars(columns))
        opened, tested = _count_test(Source(table), counted.counts.split(","), counted, files)
        added["pvalue"] = tested.pvalue
        kept = np.ones(len(tested.pvalue), bool)
    extra: dict[str, Any] = {n: v for n, v in {"k": k, "lambda_": lambda_}.items() if v is not None}
    if weight_column is not None:
        refuse("cannot be used with --weight-column", n_tests=columns.n_tests)
        weights = opened.read([], [opened.find(weight_column, "--weight-column")])
        extra["weights"] = weights.numbers[kept, 0]
    result = _api.reject(tested, method, 0.05 if alpha is None else alpha, **extra)
    if procedure.adjusted is not None:
        added[f"p_adjusted_{method}"] = _api.adjust(tested, method, **extra)
    if procedure.adjusted is None or alpha is not None:
        added[f"rejected_{method}"] = (
            pd.Series(result.rejected, dtype=object).mask(np.isnan(result.pvalue)).to_numpy()
        )
    note(repr(result).replace("\n  ", "\n"))
    if plot is not None:
        from posthoc.plot import critical_values
        from posthoc.plot._style import figure_of, save_figure

        save_figure(figure_of(lambda ax: critical_values(result, ax=ax)), plot)
    is_json = output is not None and output.suffix.lower() == ".json"
    emit(_extended(opened, kept, added, opened.decimal == "," and not is_json), output)


def _count_test(
    source: Source, names: list[str], counted: CountOptions, files: options.FileOptions
) -> tuple[Table, DiscreteTest]:
    if len(names) not in ((2, 4) if counted.trials is None else (1,)):
        raise InputError("--counts must name four columns, or two, or one together with --trials")
    names += [] if counted.trials is None else [counted.trials]
    table = Table(
        Text(source, Format(**vars(files))),
        files.decimal,
        is_header=lambda h: key(names[0]) in map(key, h),
    )
    found = table.read([], [table.find(name, "--counts") for name in names])
    counts, alternative = found.numbers, counted.alternative or "two-sided"
    for row, j in np.argwhere(~((counts >= 0) & (counts == np.floor(counts))))[:1]:
        raise source.error(
            f"column {names[j]!r} has {counts[row, j]:g}, but a count cannot be negative, "
            "fractional or missing",
            found.lines[row],
        )
    if len(names) == 4:
        refuse("applies only to the binomial test", probability=counted.probability)
        return table, fisher_exact(counts, alternative, mid_p=counted.mid_p)
    trials = counts.sum(axis=1) if counted.trials is None else counts[:, 1]
    for line in found.lines[counts[:, 0] > trials][:1]:
        raise source.error("there are more successes than trials", line)
    chance = 0.5 if counted.probability is None else counted.probability
    return table, binomial(counts[:, 0], trials, chance, alternative, mid_p=counted.mid_p)


def _extended(table: Table, kept: Array, added: dict[str, Array], comma: bool) -> pd.DataFrame:
    """The table's own cells as text, then the new columns for the rows that were kept."""
    cells = table.read(range(len(table.header))).text
    frame = pd.DataFrame(dict(enumerate(cells))).set_axis(table.written_header, axis=1)
    rows = np.flatnonzero(kept)
    for name, values in added.items():
        column = pd.Series(values[: len(rows)], index=rows).reindex(frame.index)
        if comma:  # as the rest of the table writes its numbers
            column = column.map(lambda value: str(value).replace(".", ","), na_action="ignore")
        while name in frame.columns:
            name += "_new"
        frame[name] = column
    return frame
