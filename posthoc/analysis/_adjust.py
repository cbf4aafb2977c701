"""Add a multiple testing procedure's results to a table of p-values or counts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import check_choice
from posthoc._column_names import normalise_column_name
from posthoc._errors import InputError, log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import (
    CountTestOptions,
    FileOptions,
    MultipleTestingOptions,
    ResultTableOptions,
    refuse_options_if_set,
)
from posthoc.io import (
    DecodedTextReader,
    FileSource,
    ReadOptions,
    TableReader,
    choose_result_columns,
    open_result_table,
    read_results_and_row_mask,
)
from posthoc.procedures import PROCEDURES, Rejections, adjust, reject
from posthoc.stats import DiscreteTest, binomial, fisher_exact


def read_table_and_adjust_pvalues(
    table: Path,
    options: MultipleTestingOptions,
    count_options: CountTestOptions,
    table_options: ResultTableOptions,
    file_options: FileOptions,
    *,
    as_text: bool,
) -> tuple[pd.DataFrame, Rejections]:
    """Run a multiple testing procedure on a table of p-values or counts in a file.

    Return the table with columns of adjusted p-values or decisions added, and the procedure's
    `Rejections`. With `as_text`, the new columns use a decimal comma if the table does.
    """
    method, alpha, weight_column = options.method, options.alpha, options.weight_column
    procedure = PROCEDURES[check_choice(method, option("method"), PROCEDURES)]
    new_columns: dict[str, Array] = {}
    if count_options.counts is None:
        refuse_options_if_set(f"needs {option('counts')}", **vars(count_options))
        if procedure.discrete:
            raise InputError(
                f"{method} needs the tests' null distributions; give {option('counts')}"
            )
        input_table = open_result_table(
            table, ReadOptions(**vars(file_options)), table_options.p_column
        )
        column_choice = choose_result_columns(
            input_table,
            table_options.id_column,
            table_options.p_column,
            table_options.effect_column,
            table_options.p_scale,
        )
        frame, is_kept = read_results_and_row_mask(
            input_table,
            replace(column_choice, effect=None),
            table_options.filters,
            table_options.n_tests,
        )
        tested: Array | DiscreteTest = frame["pvalue"].to_numpy()
    else:
        refuse_options_if_set("does not apply to counts", **vars(table_options))
        input_table, test = _read_and_test_counts(
            FileSource(table), count_options.counts.split(","), count_options, file_options
        )
        tested, new_columns["pvalue"], is_kept = test, test.pvalue, np.ones(len(test.pvalue), bool)
    keywords: dict[str, Any] = {
        n: v for n, v in {"k": options.k, "lambda_": options.lambda_}.items() if v is not None
    }
    if weight_column is not None:
        refuse_options_if_set(
            f"cannot be used with {option('weight_column')}", n_tests=table_options.n_tests
        )
        weights = input_table.read_columns(
            [], [input_table.find_column(weight_column, option("weight_column"))]
        )
        keywords["weights"] = weights.numbers[is_kept, 0]
    result = reject(tested, method, 0.05 if alpha is None else alpha, **keywords)
    if procedure.adjusted is not None:
        new_columns[f"p_adjusted_{method}"] = adjust(tested, method, **keywords)
    if procedure.adjusted is None or alpha is not None:
        new_columns[f"rejected_{method}"] = (
            pd.Series(result.rejected, dtype=object).mask(np.isnan(result.pvalue)).to_numpy()
        )
    log_note(repr(result).replace("\n  ", "\n"))
    return _text_table_with_new_columns(
        input_table, is_kept, new_columns, input_table.decimal == "," and as_text
    ), result


def _read_and_test_counts(
    source: FileSource, names: list[str], count_options: CountTestOptions, file_options: FileOptions
) -> tuple[TableReader, DiscreteTest]:
    """Read the columns of counts in `names`, and return the table and the test of its rows.

    Four columns get Fisher's exact test. Two columns, or one with a column of trials, get a
    binomial test.
    """
    if len(names) not in ((2, 4) if count_options.trials is None else (1,)):
        raise InputError(
            f"{option('counts')} must name four columns, or two, or one together with "
            f"{option('trials')}"
        )
    names += [] if count_options.trials is None else [count_options.trials]
    table = TableReader(
        DecodedTextReader(source, ReadOptions(**vars(file_options))),
        file_options.decimal,
        is_header=lambda h: normalise_column_name(names[0]) in map(normalise_column_name, h),
    )
    cells = table.read_columns([], [table.find_column(name, option("counts")) for name in names])
    counts, alternative = cells.numbers, count_options.alternative or "two-sided"
    if (is_bad := ~((counts >= 0) & (counts == np.floor(counts)))).any():
        row, j = np.argwhere(is_bad)[0]
        raise source.make_error(
            f"column {names[j]!r} has {counts[row, j]:g}, but a count cannot be negative, "
            "fractional or missing",
            cells.lines[row],
        )
    if len(names) == 4:
        refuse_options_if_set(
            "applies only to the binomial test", probability=count_options.probability
        )
        return table, fisher_exact(counts, alternative, mid_p=count_options.mid_p)
    trials = counts.sum(axis=1) if count_options.trials is None else counts[:, 1]
    if len(lines := cells.lines[counts[:, 0] > trials]):
        raise source.make_error("there are more successes than trials", lines[0])
    probability = 0.5 if count_options.probability is None else count_options.probability
    return table, binomial(
        counts[:, 0], trials, probability, alternative, mid_p=count_options.mid_p
    )


def _text_table_with_new_columns(
    table: TableReader, is_kept: Array, new_columns: dict[str, Array], has_decimal_comma: bool
) -> pd.DataFrame:
    """Return the table's cells as text, with the new columns filled in for the `is_kept` rows."""
    cells = table.read_columns(range(len(table.header))).text
    frame = pd.DataFrame(dict(enumerate(cells))).set_axis(table.header_as_in_file, axis=1)
    rows = np.flatnonzero(is_kept)
    for name, values in new_columns.items():
        # Values beyond the kept rows belong to the tests that `n_tests` adds, which have no row.
        column = pd.Series(values[: len(rows)], index=rows).reindex(frame.index)
        if has_decimal_comma:  # as the rest of the table writes its numbers
            column = column.map(lambda value: str(value).replace(".", ","), na_action="ignore")
        while name in frame.columns:
            name += "_new"
        frame[name] = column
    return frame
