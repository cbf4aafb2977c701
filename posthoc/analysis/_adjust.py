"""From a table of p-values or counts to the same table with a procedure's results."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import check_choice
from posthoc._column_names import key
from posthoc._errors import InputError, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import (
    CountOptions,
    FileOptions,
    ProcedureOptions,
    TableOptions,
    refuse,
)
from posthoc.io import Format, Source, Table, Text, choose_columns, open_results, results_from
from posthoc.procedures import PROCEDURES, Rejections, adjust, reject
from posthoc.stats import DiscreteTest, binomial, fisher_exact


def adjusted_table(
    table: Path,
    asked: ProcedureOptions,
    counted: CountOptions,
    columns: TableOptions,
    files: FileOptions,
    *,
    as_text: bool,
) -> tuple[pd.DataFrame, Rejections]:
    """Return the table with its adjusted p-values or decisions added, and the rejections.

    With `as_text`, the new columns keep the table's decimal comma, if it has one.
    """
    method, alpha, weight_column = asked.method, asked.alpha, asked.weight_column
    procedure = PROCEDURES[check_choice(method, option("method"), PROCEDURES)]
    added: dict[str, Array] = {}
    if counted.counts is None:
        refuse(f"needs {option('counts')}", **vars(counted))
        if procedure.discrete:
            raise InputError(
                f"{method} needs the tests' null distributions; give {option('counts')}"
            )
        opened = open_results(table, Format(**vars(files)), columns.p_column)
        chosen = choose_columns(
            opened, columns.id_column, columns.p_column, columns.effect_column, columns.p_scale
        )
        frame, kept = results_from(
            opened, replace(chosen, effect=None), columns.filters, columns.n_tests
        )
        tested: Array | DiscreteTest = frame["pvalue"].to_numpy()
    else:
        refuse("does not apply to counts", **vars(columns))
        opened, test = _count_test(Source(table), counted.counts.split(","), counted, files)
        tested, added["pvalue"], kept = test, test.pvalue, np.ones(len(test.pvalue), bool)
    extra: dict[str, Any] = {
        n: v for n, v in {"k": asked.k, "lambda_": asked.lambda_}.items() if v is not None
    }
    if weight_column is not None:
        refuse(f"cannot be used with {option('weight_column')}", n_tests=columns.n_tests)
        weights = opened.read([], [opened.find(weight_column, option("weight_column"))])
        extra["weights"] = weights.numbers[kept, 0]
    result = reject(tested, method, 0.05 if alpha is None else alpha, **extra)
    if procedure.adjusted is not None:
        added[f"p_adjusted_{method}"] = adjust(tested, method, **extra)
    if procedure.adjusted is None or alpha is not None:
        added[f"rejected_{method}"] = (
            pd.Series(result.rejected, dtype=object).mask(np.isnan(result.pvalue)).to_numpy()
        )
    note(repr(result).replace("\n  ", "\n"))
    return _extended(opened, kept, added, opened.decimal == "," and as_text), result


def _count_test(
    source: Source, names: list[str], counted: CountOptions, files: FileOptions
) -> tuple[Table, DiscreteTest]:
    """Read the named columns of counts, and return the table and its Fisher or binomial test."""
    if len(names) not in ((2, 4) if counted.trials is None else (1,)):
        raise InputError(
            f"{option('counts')} must name four columns, or two, or one together with "
            f"{option('trials')}"
        )
    names += [] if counted.trials is None else [counted.trials]
    table = Table(
        Text(source, Format(**vars(files))),
        files.decimal,
        is_header=lambda h: key(names[0]) in map(key, h),
    )
    found = table.read([], [table.find(name, option("counts")) for name in names])
    counts, alternative = found.numbers, counted.alternative or "two-sided"
    if (is_bad := ~((counts >= 0) & (counts == np.floor(counts)))).any():
        row, j = np.argwhere(is_bad)[0]
        raise source.error(
            f"column {names[j]!r} has {counts[row, j]:g}, but a count cannot be negative, "
            "fractional or missing",
            found.lines[row],
        )
    if len(names) == 4:
        refuse("applies only to the binomial test", probability=counted.probability)
        return table, fisher_exact(counts, alternative, mid_p=counted.mid_p)
    trials = counts.sum(axis=1) if counted.trials is None else counts[:, 1]
    if len(lines := found.lines[counts[:, 0] > trials]):
        raise source.error("there are more successes than trials", lines[0])
    chance = 0.5 if counted.probability is None else counted.probability
    return table, binomial(counts[:, 0], trials, chance, alternative, mid_p=counted.mid_p)


def _extended(table: Table, kept: Array, added: dict[str, Array], comma: bool) -> pd.DataFrame:
    """Return the table's cells as text, with the new columns filled in for the `kept` rows."""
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
