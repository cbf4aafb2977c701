"""Reading tables of test results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from scipy import special

from posthoc import _programs as known
from posthoc._checks import check_count
from posthoc._column_names import normalise_column_name
from posthoc._errors import InputError, log_note, quote_examples, suppress_messages, warn
from posthoc._remedies import OptionMention, option, options_in_message
from posthoc._types import Array, PathLike
from posthoc.hypotheses import (
    ABSENT_TESTS,
    CAVEATS_KEY,
    CHECKED_ROWS_KEY,
    ERRORS_KEY,
    ORIGIN_KEY,
    Caveats,
    StandardErrorSourceColumns,
    UncopiedAttrsEntry,
    are_row_numbers,
    caveats_from_records,
    caveats_to_records,
    counts_up_from_zero_or_one,
    infer_program_from_headings,
    merge_caveats,
    repeat_caveat_warnings,
    warn_as_interpretation_caveat,
    warn_if_filtered_by_effect,
    warn_if_only_significant_rows,
    warn_if_pvalues_rounded,
)
from posthoc.io._files import FileSource, as_source
from posthoc.io.results._scales import (
    convert_ratios_to_log_effects,
    convert_to_raw_pvalues,
    infer_pvalue_scale,
)
from posthoc.io.text import _columns
from posthoc.io.text._damage import warn_of_spreadsheet_artefacts
from posthoc.io.text._decoding import ReadOptions
from posthoc.io.text._numbers import is_number, parse_number
from posthoc.io.text._table import (
    DataFrameTableReader,
    ParsedColumns,
    TableReader,
    open_table_reader,
)

MEANS_KEY, ANNOTATIONS_KEY = "means", "annotations"  # in the `attrs` of a table of results
_PSEUDOREPLICATION_WARNING = (
    "scanpy and Seurat test each cell as an independent sample. Cells of one donor are not, so "
    "differences between donors count as discoveries; to compare conditions, give the counts to "
    f"analyze with {option('pseudobulk')}. Clusters that were made from the same data "
    "differ by construction, so no bound holds for their markers"
)
_MAX_SPREADSHEET_ROWS = 1 << 20  # the most that an Excel sheet holds
# A table without a header is DESeq2's if its columns agree in more than this share of the rows.
# Like the tolerances there, it is a judgement that allows for rounded numbers.
_MIN_CONSISTENT_SHARE = 0.9
_MAX_TESTS = 100_000_000  # each absent test takes memory like a row


@dataclass(frozen=True)
class ResultColumnPositions:
    """The positions of a result table's columns of p-values, effects and names."""

    p: int
    effect: int | None
    ids: list[int]  # several are joined by colons
    p_scale: str | None = None
    fallback_id: int | None = None  # names the rows if `ids` turns out only to number them


def open_result_table(
    path: PathLike | FileSource, format: ReadOptions, p_column: str | None
) -> TableReader:
    """Open a table of test results, and name its columns if it has no header."""

    def is_header(names: list[str]) -> bool:
        """Return whether a row names a column of p-values, or the one that the user chose."""
        if p_column is None:
            return _columns.has_pvalue_heading(names)
        return normalise_column_name(p_column) in map(normalise_column_name, names)

    table = open_table_reader(as_source(path), format, is_header=is_header)
    header_is_data = any(is_number(name) and not name.isdigit() for name in table.header)
    if (
        header_is_data
        and not isinstance(table, DataFrameTableReader)
        and not _columns.has_pvalue_heading(table.header)
    ):
        _name_headerless_columns(table, p_column)
    return table


def _name_headerless_columns(table: TableReader, p_column: str | None) -> None:
    """Give headings to a result table that has no header, or refuse it.

    If the user gave `p_column`, the columns are numbered from 1. Otherwise the table must be
    DESeq2's as Galaxy writes it, which is recognised because the effect, its standard error, the
    statistic and the p-value agree with each other.
    """
    table.treat_header_as_data()
    if p_column is not None:
        log_note(f"{table.source.name} has no header, so its columns are numbered from 1")
        return
    if len(table.header) == len(known.GALAXY_DESEQ2_HEADER):
        cells = [
            [parse_number(cell, ".") for cell in table.first_cells_of_column(j)]
            for j in (2, 3, 4, 5)
        ]
        effect, error, z, p = np.array(cells, float)
        with np.errstate(all="ignore"):
            is_consistent = np.isclose(effect / error, z, 0.01, 0.01) & np.isclose(
                2 * special.ndtr(-abs(z)), p, 0.05, 1e-4
            )
        if is_consistent.any() and is_consistent[~np.isnan(p)].mean() > _MIN_CONSISTENT_SHARE:
            log_note(f"{table.source.name} has no header, and its columns are DESeq2's from Galaxy")
            table.header = list(known.GALAXY_DESEQ2_HEADER)
            return
    raise table.source.make_error(
        "the table has no header. Give the number of its p-values' column, from 1, as "
        f"{option('p_column')}, and any others as {option('effect_column')} and "
        f"{option('id_column')}"
    )


def read_results(
    path: PathLike,
    *,
    id_column: str | None = None,
    p_column: str | None = None,
    effect_column: str | None = None,
    p_scale: str | None = None,
    where: Mapping[str, str] | None = None,
    n_tests: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Read a table of test results: the columns `pvalue` and, if there is one, `effect`.

    The result can be given wherever p-values can. The tables of limma, DESeq2, PLINK and many other
    programs need no options. Identifiers stay text. The columns that were taken are in
    `attrs["columns"]`, and an adjusted column is never one of them.

    Parameters
    ----------
    path
        A text table, compressed or not, a workbook or Parquet; "-" is standard input.
    id_column
        The column of names. By default it is recognised.
    p_column
        The column of raw p-values. By default it is recognised.
    effect_column
        The column of effects. By default it is recognised.
    p_scale
        "raw", "neg-log10", "log10", "neg-ln", "ln", "neg-log2" or "log2"; by default what the
        column's name says.
    where
        Keep only the rows with these values, such as {"cluster": "3"}. Never filter by result.
    n_tests
        The number of tests that were made, if the table holds only some. The absent ones are added
        with p = 1.
    encoding
        The text encoding, for a file that is not Unicode.
    decimal
        The decimal mark, "." or ",", for a file that leaves it unclear.
    sheet
        The sheet to read, in a workbook that has several.
    progress
        Show a bar for a large file.

    Returns
    -------
    DataFrame
        Indexed by name. It stands for `p` in any family or procedure.

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> table = pd.DataFrame({"gene": ["ABL1", "FYN"], "logFC": [1.1, 0.1], "P.Value": [1e-4, 0.9]})
    >>> table.to_csv("limma.csv", index=False)
    >>> ph.read_results("limma.csv").loc["ABL1"].to_dict()
    {'pvalue': 0.0001, 'effect': 1.1}
    """
    table = open_result_table(path, ReadOptions(encoding, decimal, sheet), p_column)
    chosen = choose_result_columns(table, id_column, p_column, effect_column, p_scale, where or ())
    return read_results_and_row_mask(
        table, chosen, where or {}, n_tests, progress=progress, with_errors=True
    )[0]


class _ReadResultsKeywords(TypedDict, total=False):
    """The types of the keywords that `read_pvalues` passes on to `read_results`."""

    id_column: str | None
    p_column: str | None
    effect_column: str | None
    p_scale: str | None
    where: Mapping[str, str] | None
    n_tests: int | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    progress: bool


def read_pvalues(path: PathLike, **options: Unpack[_ReadResultsKeywords]) -> pd.Series:
    """Read the raw p-values of a table of results.

    Parameters
    ----------
    path
        The table, as in `read_results`.
    **options
        The keywords of `read_results`.

    Returns
    -------
    Series
        The p-values by name, NaN where one is missing.

    See Also
    --------
    read_results : Reads the effects too.

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> table = pd.DataFrame({"gene": ["ABL1", "FYN"], "logFC": [1.1, 0.1], "P.Value": [1e-4, 0.9]})
    >>> table.to_csv("limma.csv", index=False)
    >>> ph.read_pvalues("limma.csv").to_dict()
    {'ABL1': 0.0001, 'FYN': 0.9}
    """
    return read_results(path, **options)["pvalue"]


def choose_result_columns(
    table: TableReader,
    id_column: str | None,
    p_column: str | None,
    effect_column: str | None,
    p_scale: str | None,
    filters: Iterable[str] = (),
) -> ResultColumnPositions:
    """Choose the columns that hold the p-values, the effects and the names.

    The user's headings are taken where given. The columns in `filters` select rows, so they are
    avoided as the rows' names. A row of units under the header is skipped from here on.
    """
    if (
        isinstance(table, DataFrameTableReader) and "pvalue" in table.frame
    ):  # as `read_results` calls it
        p_column = p_column or "pvalue"
    p = _columns.find_pvalue_column(table, p_column)
    _columns.skip_row_of_units(table, p)
    effect = _columns.find_effect_column(table, effect_column, p)
    filter_columns = [table.find_column(name, option("where")) for name in filters]
    ids = [_columns.find_id_column(table, id_column, (p, effect), filter_columns)]
    # Without names, a variant is named by its chromosome and position.
    if ids == [None]:
        ids = [
            _columns.find_column_by_normalised_headings(table, keys)
            for keys in (known.CHROMOSOME_KEYS, known.POSITION_KEYS)
        ]
    id_columns = [] if None in ids else [j for j in ids if j is not None]
    # A column of distinct words names the rows if nothing else does, or is kept in reserve.
    text_column = None
    if id_column is None and (
        not id_columns or _columns.may_hold_row_numbers(table, id_columns[0])
    ):
        text_column = _columns.find_column_of_distinct_words(table, (p, effect, *filter_columns))
    if not id_columns and text_column is not None:
        return ResultColumnPositions(p, effect, [text_column], p_scale)
    return ResultColumnPositions(p, effect, id_columns, p_scale, text_column)


def read_results_and_row_mask(
    table: TableReader,
    chosen: ResultColumnPositions,
    where: Mapping[str, str],
    n_tests: int | None,
    place: tuple[int | None, int] | None = None,
    *,
    progress: bool = False,
    with_errors: bool = False,
) -> tuple[pd.DataFrame, Array]:
    """Return the results as a DataFrame, and a mask of the table's rows that they come from.

    `place` holds the positions of a chromosome column (or None) and a position column to read too.
    `with_errors` attaches the table's standard errors or statistics, and its means.
    """
    return CachedResultReader(
        table, chosen, where, n_tests, place, progress, with_errors
    ).selected_results_and_row_mask(where)


class CachedResultReader:
    """A result table that is read once, and then gives the results of any selection of its rows.

    `filters` names the columns by which rows may be selected. `n_tests` is the number of tests
    made, if the table holds only some. `place` has the positions of a chromosome column (or None)
    and a position column. `with_errors` also reads the standard errors or statistics and the means,
    and `with_annotations` the rows' other names.
    """

    def __init__(
        self,
        table: TableReader,
        chosen: ResultColumnPositions,
        filters: Iterable[str],
        n_tests: int | None,
        place: tuple[int | None, int] | None,
        progress: bool,
        with_errors: bool,
        with_annotations: bool = False,
    ) -> None:
        if n_tests is not None and check_count(n_tests, option("n_tests")) > _MAX_TESTS:
            raise InputError(f"{option('n_tests')} is {n_tests:,}, and the limit is {_MAX_TESTS:,}")
        self._table, self._chosen_columns, self._n_tests = table, chosen, n_tests
        self._filter_columns = {name: table.find_column(name, option("where")) for name in filters}
        # A column of model terms is checked for mixed tests, unless it has another use.
        term = _columns.find_column_by_normalised_headings(table, known.TERM_COLUMNS)
        self._term_column = (
            None if term in (*self._filter_columns.values(), *chosen.ids, chosen.p) else term
        )
        self._chromosome_column = None if place is None else place[0]
        self._position_column = None if place is None else place[1]
        self._adjusted_columns = (
            [] if n_tests is not None else _columns.find_adjusted_pvalue_columns(table, chosen.p)
        )
        self._error_columns: dict[str, int] | None = None  # the standard errors and the statistics
        if with_errors and chosen.effect is not None:
            stems = {"se": known.STANDARD_ERROR_KEYS, "t": known.WALD_STATISTIC_KEYS}
            companions = {
                role: _columns.find_column_paired_with_effect(table, chosen.effect, column_stems)
                for role, column_stems in stems.items()
            }
            self._error_columns = {name: j for name, j in companions.items() if j is not None}
        # The p-values come first. Only in the optional columns may a cell fail to be a number.
        numbers = [j for j in (chosen.p, chosen.effect, self._position_column) if j is not None]
        optional = [*self._adjusted_columns, *(self._error_columns or {}).values()]
        self._means_column = (
            _columns.find_column_by_normalised_headings(table, known.MEAN_EXPRESSION_KEYS)
            if with_errors
            else None
        )
        optional += [] if self._means_column is None else [self._means_column]
        levels = [j for j in (self._chromosome_column, self._term_column) if j is not None]
        levels += self._filter_columns.values()
        taken = {*chosen.ids, *levels, *numbers, *optional}
        self._annotation_columns = (
            _columns.find_annotation_columns(table, taken) if with_annotations else []
        )
        spare = [] if chosen.fallback_id is None else [chosen.fallback_id]
        text = [*chosen.ids, *levels, *self._annotation_columns]
        text += [j for j in spare if j not in text]
        parsed = table.read_columns(
            text,
            [*numbers, *optional],
            censored_column=chosen.p,
            optional=[j for j in optional if j not in numbers],
            levels=levels,
            progress=progress,
        )
        self._cells = dict(zip(text, parsed.text, strict=True))
        self._numbers = dict(zip([*numbers, *optional], parsed.numbers.T, strict=True))
        self._row_labels = _make_hypothesis_labels(table, chosen, parsed)
        # Only the whole column tells Entrez ids from row numbers, since the first are as dense.
        if spare and (
            are_row_numbers(self._row_labels) or counts_up_from_zero_or_one(self._row_labels)
        ):
            self._chosen_columns = replace(chosen, ids=spare)
            self._row_labels = pd.Index(self._cells[spare[0]], object, name=table.header[spare[0]])
        self._scale, self._caveats = infer_pvalue_scale(
            table, chosen.p, parsed.numbers[:, 0], chosen.p_scale
        )
        self._p = convert_to_raw_pvalues(table, chosen.p, parsed, self._scale)

    def distinct_values_in_column(self, name: str, where: Mapping[str, str]) -> list[str]:
        """Return the sorted distinct values of column `name` in the rows that match `where`.

        `name` must be one of the `filters`.
        """
        kept = _mask_of_selected_rows(
            self._table,
            self._cells,
            self._filters_by_column_position(where),
            None,
            self._row_labels,
        )
        return sorted(pd.unique(self._cells[self._filter_columns[name]][kept]))

    def column_explains_repeated_names(self, name: str, where: Mapping[str, str]) -> bool:
        """Return whether column `name` tells apart rows of the same name, as contrasts would.

        Among the rows that match `where`, a quarter must repeat an earlier name. Over half of those
        repeats must vanish within the column's levels, and the column must have no empty cell.
        """
        with suppress_messages():
            kept = _mask_of_selected_rows(
                self._table,
                self._cells,
                self._filters_by_column_position(where),
                None,
                self._row_labels,
            )
        labels, levels = self._row_labels[kept], self._cells[self._filter_columns[name]][kept]
        n_repeats = labels.duplicated().sum()
        n_repeats_within_levels = pd.MultiIndex.from_arrays([labels, levels]).duplicated().sum()
        # At least a quarter of the rows repeat a name, and the column explains over half of that.
        return bool(
            4 * n_repeats >= len(labels)
            and 2 * n_repeats_within_levels < n_repeats
            and "" not in levels
        )

    def _filters_by_column_position(self, where: Mapping[str, str]) -> dict[int, str]:
        """Return `where` with each column's position as its key, and each value as text."""
        return {self._filter_columns[name]: str(value) for name, value in where.items()}

    def selected_results_and_row_mask(self, where: Mapping[str, str]) -> tuple[pd.DataFrame, Array]:
        """Return the results of the rows that match `where` as a frame, and a mask of those rows.

        The frame is like that of `read_results`. Signs of trouble, such as rounded p-values or a
        table cut to its significant rows, are warned of and stored as caveats in its `attrs`.
        """
        table, chosen, header = self._table, self._chosen_columns, self._table.header
        kept = _mask_of_selected_rows(
            table,
            self._cells,
            self._filters_by_column_position(where),
            self._term_column,
            self._row_labels,
        )
        rows = slice(None) if kept.all() else kept
        p, labels = self._p[rows], self._row_labels[rows]
        columns, headings = {"pvalue": p}, {"pvalue": header[chosen.p]}
        if chosen.effect is not None:
            effects = self._numbers[chosen.effect][rows]
            columns["effect"], headings["effect"] = convert_ratios_to_log_effects(
                table, chosen.effect, effects
            )
        if self._chromosome_column is not None:
            columns["chromosome"] = self._cells[self._chromosome_column][rows]
        if self._position_column is not None:
            columns["position"] = self._numbers[self._position_column][rows]
        if chosen.ids:
            headings["id"] = ":".join(header[j] or "the first column" for j in chosen.ids)
        plurals = {"pvalue": "p-values", "effect": "effects", "id": "names"}
        scale = "" if self._scale == "raw" else f" (as {self._scale})"
        described = headings | {"pvalue": headings["pvalue"] + scale}
        log_note(
            f"{table.source.name}: "
            + ", ".join(f"{plurals[k]} from {v}" for k, v in described.items())
        )
        # Many repeated names suggest that several contrasts are stacked in the table.
        is_one_contrast = _check_names_and_count_repeats(table, labels) < len(labels) / 4
        earlier_attrs = table.frame.attrs if isinstance(table, DataFrameTableReader) else {}
        frame = pd.DataFrame(columns, index=labels, copy=False)
        caveats = self._caveats + self._reissue_stored_caveats(earlier_attrs)
        # A frame that `read_results` returned, with all its rows, has been through these checks.
        is_checked = earlier_attrs.get(CHECKED_ROWS_KEY) == len(p)
        if self._scale == "raw" and not is_checked:
            caveats += warn_if_pvalues_rounded(table.source.name, p)
        if self._n_tests is None:
            adjusted = {header[j]: self._numbers[j][rows] for j in self._adjusted_columns}
            if not is_checked:
                filter_caveats = warn_if_only_significant_rows(
                    table.source.name, p, adjusted, is_one_contrast
                )
                if not filter_caveats and "effect" in columns:
                    filter_caveats = warn_if_filtered_by_effect(
                        table.source.name, p, columns["effect"]
                    )
                caveats += filter_caveats
        elif len(frame := _pad_with_pvalues_of_one(table, frame, self._n_tests)) > len(p):
            caveats += (ABSENT_TESTS,)
        if (test := infer_program_from_headings(header)) == "cells":
            caveats += (warn_as_interpretation_caveat(_PSEUDOREPLICATION_WARNING),)
        if caveats:
            frame.attrs[CAVEATS_KEY] = caveats_to_records(merge_caveats(caveats))
        frame.attrs["columns"], frame.attrs[CHECKED_ROWS_KEY] = headings, len(frame)
        if self._error_columns is not None:
            frame.attrs[ERRORS_KEY] = self._standard_error_attrs_entry(
                self._error_columns, p, columns["effect"], rows
            )
        if self._means_column is not None:
            means = pd.Series(self._numbers[self._means_column][rows], labels)
            frame.attrs[MEANS_KEY] = UncopiedAttrsEntry.from_content(
                means, column=header[self._means_column]
            )
        if self._annotation_columns:
            names = pd.DataFrame(
                {header[j]: self._cells[j][rows] for j in self._annotation_columns}, labels
            )
            frame.attrs[ANNOTATIONS_KEY] = UncopiedAttrsEntry.from_content(
                names, columns=", ".join(names)
            )
        frame.attrs[ORIGIN_KEY] = [test]
        # A frame from `read_results` has lost the columns that told these, and remembers them.
        remembered = [
            "columns",
            ORIGIN_KEY,
            MEANS_KEY,
            *([] if self._error_columns else [ERRORS_KEY]),
        ]
        if header[chosen.p] == "pvalue" and ORIGIN_KEY in earlier_attrs:
            frame.attrs |= {
                name: earlier_attrs[name] for name in remembered if name in earlier_attrs
            }
        return frame, kept

    def _reissue_stored_caveats(self, attrs: dict[Any, Any]) -> Caveats:
        """Warn again of the caveats in a frame's `attrs`, and return them.

        Caveats that ask for `n_tests` are dropped if the user has now given it.
        """
        caveats = caveats_from_records(attrs.get(CAVEATS_KEY, ()))
        if self._n_tests is not None:
            caveats = tuple(
                caveat
                for caveat in caveats
                if OptionMention("n_tests") not in options_in_message(caveat.text)
            )
        repeat_caveat_warnings(caveats)
        return caveats

    def _standard_error_attrs_entry(
        self, error_columns: dict[str, int], p: Array, effects: Array, rows: Array | slice
    ) -> UncopiedAttrsEntry:
        """Return these rows' standard errors or statistics, as an entry for the frame's `attrs`.

        `error_columns` maps "se" and "t" to column positions. If the table has no standard errors
        and its test is no Wald or t test, the entry also says why none can be derived from its
        p-values.
        """
        values = {name: self._numbers[j][rows] for name, j in error_columns.items()}
        test = (
            None
            if "se" in values
            else _columns.describe_non_wald_test(self._table, self._chosen_columns.p)
        )
        refusal = test and f"the table's p-values are {test}, so they do not go with its effects"
        reported = StandardErrorSourceColumns(
            p.copy(), effects.copy(), values.get("se"), values.get("t"), refusal
        )
        return UncopiedAttrsEntry.from_content(
            reported, **{role: self._table.header[j] for role, j in error_columns.items()}
        )


def _mask_of_selected_rows(
    table: TableReader,
    cells: dict[int, Array],
    filters: dict[int, str],
    term_column: int | None,
    labels: pd.Index,
) -> Array:
    """Return a mask of the rows that pass the `filters`, which map column positions to values.

    `term_column` says which model term each row tests. If several terms remain, as in PLINK's
    output, only the genetic variant's own term is kept, with a warning. Other mixtures of different
    tests are refused.
    """
    kept = np.ones(len(labels), bool)
    for j, value in filters.items():
        kept &= cells[j] == value
        if not kept.any():
            raise table.source.make_error(
                f"no row has {table.header[j]} = {value!r} ({option('where')}); it has "
                f"{quote_examples(pd.unique(cells[j]))}"
            )
    if term_column is None or len(terms := pd.unique(cells[term_column][kept]).tolist()) == 1:
        return kept
    name, genetic_terms = (
        table.header[term_column],
        [level for level in known.GENETIC_TERMS if level in terms],
    )
    if len(genetic_terms) == 1 or "ADD" in genetic_terms:
        warn(
            f"{table.source.name}: column {name} has the terms {quote_examples(terms)}. Only the "
            f"rows with {genetic_terms[0]}, the variant's own effect, are read; choose others with "
            f"{option('where')}"
        )
        return kept & (cells[term_column] == genetic_terms[0])
    if genetic_terms or name == "TEST" or "(Intercept)" in terms or not labels[kept].is_unique:
        example = (
            genetic_terms[0]
            if genetic_terms
            else next(level for level in terms if level != "(Intercept)")
        )
        raise table.source.make_error(
            f"column {name} has the terms {quote_examples(terms, 8)}, which are tests of different "
            f"things; choose one, as with {option('where', {name: example})}"
        )
    return kept


def _make_hypothesis_labels(
    table: TableReader, chosen: ResultColumnPositions, parsed: ParsedColumns
) -> pd.Index:
    """Return the rows' names: a frame's index, the id columns, or else numbers from 1."""
    if isinstance(table, DataFrameTableReader) and chosen.ids in ([], [0] * table.has_index):
        return table.frame.index  # the user's own labels, which need not be text
    if not chosen.ids:
        return pd.Index(np.arange(1, len(parsed.lines) + 1).astype(str), dtype=object)
    ids = parsed.text[0] if len(chosen.ids) == 1 else parsed.text[0] + ":" + parsed.text[1]
    return pd.Index(ids, dtype=object, name=table.header[chosen.ids[0]] or None, copy=False)


def _check_names_and_count_repeats(table: TableReader, labels: pd.Index) -> int:
    """Report damaged and repeated names, and return how many rows repeat an earlier name.

    A table too long for a spreadsheet is not checked, and gives 0.
    """
    if len(labels) > _MAX_SPREADSHEET_ROWS:
        return 0
    if labels.inferred_type == "string":
        warn_of_spreadsheet_artefacts(table.source, labels.to_numpy())
    repeats = labels[labels.duplicated()]
    if len(repeats):
        log_note(
            f"{table.source.name}: {repeats.nunique():,} names repeat "
            f"({quote_examples(repeats.unique(), 2)}); each row is a hypothesis, and a set holds "
            "all the rows of its names"
        )
    return len(repeats)


def _pad_with_pvalues_of_one(table: TableReader, frame: pd.DataFrame, n_tests: int) -> pd.DataFrame:
    """Append rows with p = 1 until the results have `n_tests` p-values."""
    m = int(frame["pvalue"].notna().sum())
    if n_tests < m:
        raise table.source.make_error(
            f"{option('n_tests')} is {n_tests:,}, but must be at least the table's {m:,} p-values"
        )
    if n_tests == m:
        return frame
    index = pd.Index(["(not in the table)"] * (n_tests - m), dtype=object, name=frame.index.name)
    return pd.concat([frame, pd.DataFrame({"pvalue": 1.0}, index=index)])
