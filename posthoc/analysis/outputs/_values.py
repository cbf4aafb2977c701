"""The values that were tested: as a table, and the leading ones as a heat map."""

import gzip
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc._errors import capitalise_first_letter, log_note
from posthoc._types import Array
from posthoc.analysis.outputs._results import Writer
from posthoc.analysis.outputs._tables import plot_point_labels
from posthoc.analysis.study._overview import ContrastMeasurements
from posthoc.families import ReferenceFamily, describe_bound, describe_confidence_with_error_rate
from posthoc.hypotheses import hypotheses_from
from posthoc.io import (
    NameMatcher,
    atomic_write,
    escape_spreadsheet_formulas,
    format_as_tsv,
    labels_as_strings,
)
from posthoc.plot import _internal as drawing
from posthoc.plot._internal import LazyFigure

_MAX_WRITTEN_VALUES = 10_000_000  # more would take longer to write than to analyse
_MAX_HEATMAP_ROWS = 40  # so that their names can still be read


def values_writer_and_heatmap(
    values: ContrastMeasurements, family: ReferenceFamily, is_selected: Array, matcher: NameMatcher
) -> tuple[dict[str, Writer], dict[str, LazyFigure]]:
    """Return the writer of values.tsv.gz and a heat map of the top selected hypotheses.

    Each is in a dict under its file name. The first dict is empty for a very large matrix, and the
    second if nothing is selected. Both copy their values, since the user's matrix may change before
    they are written.
    """
    X, hypotheses = values.matrix, hypotheses_from(family)
    ids, writers = labels_as_strings(hypotheses), dict[str, Writer]()
    if X.shape[0] * X.shape[1] <= _MAX_WRITTEN_VALUES:
        tested = np.flatnonzero(hypotheses.is_tested)
        writers["values.tsv.gz"] = partial(
            _write_values_table, ids[tested], values.samples, X.read(tested)
        )
    else:
        log_note(f"values.tsv.gz is left out, since there are over {_MAX_WRITTEN_VALUES:,} values")
    leading = np.sort(hypotheses.ranking[is_selected[hypotheses.ranking]][:_MAX_HEATMAP_ROWS])
    if len(leading) == 0:
        return writers, {}
    names = plot_point_labels(family, matcher)
    rows = pd.DataFrame(X.read(leading), (ids if names is None else names)[leading], values.samples)
    bound_text = describe_bound(family, np.isin(np.arange(hypotheses.n), leading))
    title = f"The leading selected {hypotheses.plural_noun}\n{capitalise_first_letter(bound_text)}"
    footnote = f"The bound holds with {describe_confidence_with_error_rate(family)}."
    return writers, {
        "heatmap": LazyFigure(lambda: drawing.heatmap_figure(rows, values.groups, title, footnote))
    }


def _write_values_table(ids: Array, samples: list[str], values: Array, path: Path) -> None:
    """Write `values` (hypotheses × samples) as a gzipped table, to nine significant digits.

    Formatting row by row is several times quicker than pandas.
    """
    header = format_as_tsv(escape_spreadsheet_formulas(pd.DataFrame(columns=["id", *samples])))
    names = escape_spreadsheet_formulas(pd.DataFrame({"id": ids}))["id"]
    row_format = "\t%.9g" * len(samples) + "\n"
    with atomic_write(path) as file, gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        lines = (
            _quote_if_needed(name) + (row_format % tuple(row.tolist())).replace("nan", "NA")
            for name, row in zip(names, values, strict=True)
        )
        packed.write((header + "".join(lines)).encode())


def _quote_if_needed(name: str) -> str:
    """Return the name in double quotes if it holds a tab, a line break or a quote."""
    return '"' + name.replace('"', '""') + '"' if set(name) & set('\t\n\r"') else name
