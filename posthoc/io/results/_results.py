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
from posthoc._column_names import key
from posthoc._errors import InputError, examples, muted, note, warn
from posthoc._remedies import Named, option, options_in
from posthoc._types import Array, PathLike
from posthoc.hypotheses import (
    ABSENT_TESTS,
    CAVEATS_KEY,
    CHECKED_KEY,
    ERRORS_KEY,
    ORIGIN_KEY,
    Attached,
    Caveats,
    Reported,
    are_row_numbers,
    as_records,
    from_records,
    is_counter,
    merged,
    test_of_columns,
    warn_again,
    warn_if_cut_by_effect,
    warn_if_cut_down,
    warn_if_rounded,
    warn_without_stopping,
)
from posthoc.io._files import Source, as_source
from posthoc.io.results._scales import effects_from, p_scale_of, pvalues_from
from posthoc.io.text import _columns
from posthoc.io.text._damage import warn_of_odd_names
from posthoc.io.text._decoding import Format
from posthoc.io.text._numbers import is_number, parse_number
from posthoc.io.text._table import Columns, InMemoryTable, Table, open_table

MEANS_KEY, ANNOTATIONS_KEY = "means", "annotations"  # in the `attrs` of a table of results
_OF_CELLS = (
    "scanpy and Seurat test each cell as an independent sample. Cells of one donor are not, so "
    "differences between donors count as discoveries; to compare conditions, give the counts to "
    f"analyze with {option('pseudobulk')}. Clusters that were made from the same data differ by "
    "construction, so no bound holds for their markers"
)
_SHEET_ROWS = 1 << 20
_MAX_TESTS = 100_000_000  # each absent test takes memory like a row


@dataclass(frozen=True)
class Chosen:
    """The columns that a result table is read from."""

    p: int
    effect: int | None
    ids: list[int]  # several are joined by colons
    p_scale: str | None = None
    spare_id: int | None = None  # names the rows if `ids` turns out only to number them


def open_results(path: PathLike | Source, format: Format, p_column: str | None) -> Table:
    def is_header(names: list[str]) -> bool:
        if p_column is None:
            return _columns.names_pvalues(names)
        return key(p_column) in map(key, names)

    table = open_table(as_source(path), format, is_header=is_header)
    is_data = any(is_number(name) and not name.isdigit() for name in table.header)
    if (
        is_data
        and not isinstance(table, InMemoryTable)
        and not _columns.names_pvalues(table.header)
    ):
        _name_columns(table, p_column)
    return table


def _name_columns(table: Table, p_column: str | None) -> None:
    """Name the columns of a table without a header, by number or as DESeq2's.

    Galaxy writes DESeq2's results without a header. They are recognised because the effect, its
    standard error, the statistic and the p-value agree with each other.
    """
    table.name_columns()
    if p_column is not None:
        note(f"{table.source.name} has no header, so its columns are numbered from 1")
        return
    if len(table.header) == len(known.GALAXY_DESEQ2):
        cells = [[parse_number(cell, ".") for cell in table.peek(j)] for j in (2, 3, 4, 5)]
        effect, error, z, p = np.array(cells, float)
        with np.errstate(all="ignore"):
            fits = np.isclose(effect / error, z, 0.01, 0.01) & np.isclose(
                2 * special.ndtr(-abs(z)), p, 0.05, 1e-4
            )
        if fits.any() and fits[~np.isnan(p)].mean() > 0.9:
            note(f"{table.source.name} has no header, and its columns are DESeq2's from Galaxy")
            table.header = list(known.GALAXY_DESEQ2)
            return
    raise table.source.error(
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
    table = open_results(path, Format(encoding, decimal, sheet), p_column)
    chosen = choose_columns(table, id_column, p_column, effect_column, p_scale, where or ())
    return results_from(table, chosen, where or {}, n_tests, progress=progress, with_errors=True)[0]


class _ResultOptions(TypedDict, total=False):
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


def read_pvalues(path: PathLike, **options: Unpack[_ResultOptions]) -> pd.Series:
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


def choose_columns(
    table: Table,
    id_column: str | None,
    p_column: str | None,
    effect_column: str | None,
    p_scale: str | None,
    filters: Iterable[str] = (),
) -> Chosen:
    """Choose the columns that hold the p-values, the effects and the names.

    The columns in `filters` select rows, so they are avoided as the rows' names.
    """
    if isinstance(table, InMemoryTable) and "pvalue" in table.frame:  # as `read_results` calls it
        p_column = p_column or "pvalue"
    p = _columns.find_p(table, p_column)
    _columns.skip_units(table, p)
    effect = _columns.find_effect(table, effect_column, p)
    picking = [table.find(name, option("where")) for name in filters]
    ids = [_columns.find_id(table, id_column, (p, effect), picking)]
    if ids == [None]:
        ids = [_columns.named(table, keys) for keys in (known.CHROMOSOMES, known.POSITIONS)]
    found, words = [] if None in ids else [j for j in ids if j is not None], None
    if id_column is None and (not found or _columns.may_number_rows(table, found[0])):
        words = _columns.find_distinct_text(table, (p, effect, *picking))
    if not found and words is not None:
        return Chosen(p, effect, [words], p_scale)
    return Chosen(p, effect, found, p_scale, words)


def results_from(
    table: Table,
    chosen: Chosen,
    where: Mapping[str, str],
    n_tests: int | None,
    place: tuple[int | None, int] | None = None,
    *,
    progress: bool = False,
    with_errors: bool = False,
) -> tuple[pd.DataFrame, Array]:
    """Return the results as a DataFrame, and a mask of the table's rows that they come from.

    `place` asks for a chromosome column, if any, and a position column as well. `with_errors`
    attaches what the table tells of its standard errors.
    """
    return ResultRows(table, chosen, where, n_tests, place, progress, with_errors).results(where)


class ResultRows:
    """The columns of a result table, read once, from which `filters` then pick rows."""

    def __init__(
        self,
        table: Table,
        chosen: Chosen,
        filters: Iterable[str],
        n_tests: int | None,
        place: tuple[int | None, int] | None,
        progress: bool,
        with_errors: bool,
        with_annotations: bool = False,
    ) -> None:
        if n_tests is not None and check_count(n_tests, option("n_tests")) > _MAX_TESTS:
            raise InputError(f"{option('n_tests')} is {n_tests:,}, and the limit is {_MAX_TESTS:,}")
        self._table, self._chosen, self._n_tests = table, chosen, n_tests
        self._filters = {name: table.find(name, option("where")) for name in filters}
        term = _columns.named(table, known.TERM_COLUMNS)
        self._term = None if term in (*self._filters.values(), *chosen.ids, chosen.p) else term
        self._chromosome = None if place is None else place[0]
        self._position = None if place is None else place[1]
        self._adjusted = [] if n_tests is not None else _columns.find_adjusted(table, chosen.p)
        self._beside: dict[str, int] | None = None  # the standard errors and the statistics
        if with_errors and chosen.effect is not None:
            stems = {"se": known.STANDARD_ERRORS, "t": known.WALD_STATISTICS}
            near = {n: _columns.find_beside(table, chosen.effect, own) for n, own in stems.items()}
            self._beside = {name: j for name, j in near.items() if j is not None}
        numbers = [j for j in (chosen.p, chosen.effect, self._position) if j is not None]
        optional = [*self._adjusted, *(self._beside or {}).values()]
        self._means = _columns.named(table, known.MEANS) if with_errors else None
        optional += [] if self._means is None else [self._means]
        levels = [j for j in (self._chromosome, self._term) if j is not None]
        levels += self._filters.values()
        taken = {*chosen.ids, *levels, *numbers, *optional}
        self._annotations = _columns.annotation_columns(table, taken) if with_annotations else []
        spare = [] if chosen.spare_id is None else [chosen.spare_id]
        text = [*chosen.ids, *levels, *self._annotations]
        text += [j for j in spare if j not in text]
        found = table.read(
            text,
            [*numbers, *optional],
            limits=chosen.p,
            optional=[j for j in optional if j not in numbers],
            levels=levels,
            progress=progress,
        )
        self._cells = dict(zip(text, found.text, strict=True))
        self._numbers = dict(zip([*numbers, *optional], found.numbers.T, strict=True))
        self._labels = _labels(table, chosen, found)
        # Only the whole column tells Entrez ids from row numbers, since the first are as dense.
        if spare and (are_row_numbers(self._labels) or is_counter(self._labels)):
            self._chosen = replace(chosen, ids=spare)
            self._labels = pd.Index(self._cells[spare[0]], object, name=table.header[spare[0]])
        self._scale, self._caveats = p_scale_of(
            table, chosen.p, found.numbers[:, 0], chosen.p_scale
        )
        self._p = pvalues_from(table, chosen.p, found, self._scale)

    def levels_of(self, name: str, where: Mapping[str, str]) -> list[str]:
        """Return the sorted values of a filter's column, in the rows that `where` keeps."""
        kept = _kept_rows(self._table, self._cells, self._asked(where), None, self._labels)
        return sorted(pd.unique(self._cells[self._filters[name]][kept]))

    def repeats_names_between(self, name: str, where: Mapping[str, str]) -> bool:
        """Return whether many names repeat, and a filter's column tells those rows apart."""
        with muted():
            kept = _kept_rows(self._table, self._cells, self._asked(where), None, self._labels)
        labels, levels = self._labels[kept], self._cells[self._filters[name]][kept]
        repeats = labels.duplicated().sum()
        left = pd.MultiIndex.from_arrays([labels, levels]).duplicated().sum()
        return bool(4 * repeats >= len(labels) and 2 * left < repeats and "" not in levels)

    def _asked(self, where: Mapping[str, str]) -> dict[int, str]:
        return {self._filters[name]: str(value) for name, value in where.items()}

    def results(self, where: Mapping[str, str]) -> tuple[pd.DataFrame, Array]:
        """Return the checked results of the rows that `where` keeps, and a mask of those rows."""
        table, chosen, header = self._table, self._chosen, self._table.header
        kept = _kept_rows(table, self._cells, self._asked(where), self._term, self._labels)
        rows = slice(None) if kept.all() else kept
        p, labels = self._p[rows], self._labels[rows]
        columns, taken = {"pvalue": p}, {"pvalue": header[chosen.p]}
        if chosen.effect is not None:
            effects = self._numbers[chosen.effect][rows]
            columns["effect"], taken["effect"] = effects_from(table, chosen.effect, effects)
        if self._chromosome is not None:
            columns["chromosome"] = self._cells[self._chromosome][rows]
        if self._position is not None:
            columns["position"] = self._numbers[self._position][rows]
        if chosen.ids:
            taken["id"] = ":".join(header[j] or "the first column" for j in chosen.ids)
        words = {"pvalue": "p-values", "effect": "effects", "id": "names"}
        scale = "" if self._scale == "raw" else f" (as {self._scale})"
        said = taken | {"pvalue": taken["pvalue"] + scale}
        note(f"{table.source.name}: " + ", ".join(f"{words[k]} from {v}" for k, v in said.items()))
        one_contrast = _check_names(table, labels) < len(labels) / 4
        earlier = table.frame.attrs if isinstance(table, InMemoryTable) else {}
        frame = pd.DataFrame(columns, index=labels, copy=False)
        caveats = self._caveats + self._inherited(earlier)
        is_checked = earlier.get(CHECKED_KEY) == len(p)
        if self._scale == "raw" and not is_checked:
            caveats += warn_if_rounded(table.source.name, p)
        if self._n_tests is None:
            others = {header[j]: self._numbers[j][rows] for j in self._adjusted}
            if not is_checked:
                cut = warn_if_cut_down(table.source.name, p, others, one_contrast)
                if not cut and "effect" in columns:
                    cut = warn_if_cut_by_effect(table.source.name, p, columns["effect"])
                caveats += cut
        elif len(frame := _with_absent(table, frame, self._n_tests)) > len(p):
            caveats += (ABSENT_TESTS,)
        if (test := test_of_columns(header)) == "cells":
            caveats += (warn_without_stopping(_OF_CELLS),)
        if caveats:
            frame.attrs[CAVEATS_KEY] = as_records(merged(caveats))
        frame.attrs["columns"], frame.attrs[CHECKED_KEY] = taken, len(frame)
        if self._beside is not None:
            frame.attrs[ERRORS_KEY] = self._errors(self._beside, p, columns["effect"], rows)
        if self._means is not None:
            means = pd.Series(self._numbers[self._means][rows], labels)
            frame.attrs[MEANS_KEY] = Attached.of(means, column=header[self._means])
        if self._annotations:
            names = pd.DataFrame(
                {header[j]: self._cells[j][rows] for j in self._annotations}, labels
            )
            frame.attrs[ANNOTATIONS_KEY] = Attached.of(names, columns=", ".join(names))
        frame.attrs[ORIGIN_KEY] = [test]
        # A frame from `read_results` has lost the columns that told these, and remembers them.
        remembered = ["columns", ORIGIN_KEY, MEANS_KEY, *([] if self._beside else [ERRORS_KEY])]
        if header[chosen.p] == "pvalue" and ORIGIN_KEY in earlier:
            frame.attrs |= {name: earlier[name] for name in remembered if name in earlier}
        return frame, kept

    def _inherited(self, attrs: dict[Any, Any]) -> Caveats:
        """Warn again of the caveats in `attrs` and return them, except those `n_tests` resolves."""
        caveats = from_records(attrs.get(CAVEATS_KEY, ()))
        if self._n_tests is not None:
            caveats = tuple(own for own in caveats if Named("n_tests") not in options_in(own.text))
        warn_again(caveats)
        return caveats

    def _errors(
        self, beside: dict[str, int], p: Array, effects: Array, rows: Array | slice
    ) -> Attached:
        told = {name: self._numbers[j][rows] for name, j in beside.items()}
        test = None if "se" in told else _columns.other_test(self._table, self._chosen.p)
        refusal = test and f"the table's p-values are {test}, so they do not go with its effects"
        reported = Reported(p.copy(), effects.copy(), told.get("se"), told.get("t"), refusal)
        return Attached.of(reported, **{n: self._table.header[j] for n, j in beside.items()})


def _kept_rows(
    table: Table,
    cells: dict[int, Array],
    filters: dict[int, str],
    term: int | None,
    labels: pd.Index,
) -> Array:
    """Return a mask of the rows that pass the filters.

    If the column `term` mixes tests of different model terms, keep the variant's own effect or ask
    the user to choose.
    """
    kept = np.ones(len(labels), bool)
    for j, value in filters.items():
        kept &= cells[j] == value
        if not kept.any():
            raise table.source.error(
                f"no row has {table.header[j]} = {value!r} ({option('where')}); it has "
                f"{examples(pd.unique(cells[j]))}"
            )
    if term is None or len(terms := pd.unique(cells[term][kept]).tolist()) == 1:
        return kept
    name, own = table.header[term], [each for each in known.GENETIC_TERMS if each in terms]
    if len(own) == 1 or "ADD" in own:
        warn(
            f"{table.source.name}: column {name} has the terms {examples(terms)}. Only the rows "
            f"with {own[0]}, the variant's own effect, are read; choose others with "
            f"{option('where')}"
        )
        return kept & (cells[term] == own[0])
    if own or name == "TEST" or "(Intercept)" in terms or not labels[kept].is_unique:
        example = own[0] if own else next(each for each in terms if each != "(Intercept)")
        raise table.source.error(
            f"column {name} has the terms {examples(terms, 8)}, which are tests of different "
            f"things; choose one, as with {option('where', {name: example})}"
        )
    return kept


def _labels(table: Table, chosen: Chosen, found: Columns) -> pd.Index:
    if isinstance(table, InMemoryTable) and chosen.ids in ([], [0] * table.has_index):
        return table.frame.index  # the user's own labels, which need not be text
    if not chosen.ids:
        return pd.Index(np.arange(1, len(found.lines) + 1).astype(str), dtype=object)
    ids = found.text[0] if len(chosen.ids) == 1 else found.text[0] + ":" + found.text[1]
    return pd.Index(ids, dtype=object, name=table.header[chosen.ids[0]] or None, copy=False)


def _check_names(table: Table, labels: pd.Index) -> int:
    """Report odd and repeated names, and return the number of repeats. Skip a huge table."""
    if len(labels) > _SHEET_ROWS:
        return 0
    if labels.inferred_type == "string":
        warn_of_odd_names(table.source, labels.to_numpy())
    repeats = labels[labels.duplicated()]
    if len(repeats):
        note(
            f"{table.source.name}: {repeats.nunique():,} names repeat "
            f"({examples(repeats.unique(), 2)}); each row is a hypothesis, and a set holds all the "
            "rows of its names"
        )
    return len(repeats)


def _with_absent(table: Table, frame: pd.DataFrame, n_tests: int) -> pd.DataFrame:
    """Append rows with p = 1 until the results have `n_tests` p-values."""
    m = int(frame["pvalue"].notna().sum())
    if n_tests < m:
        raise table.source.error(
            f"{option('n_tests')} is {n_tests:,}, but must be at least the table's {m:,} p-values"
        )
    if n_tests == m:
        return frame
    index = pd.Index(["(not in the table)"] * (n_tests - m), dtype=object, name=frame.index.name)
    return pd.concat([frame, pd.DataFrame({"pvalue": 1.0}, index=index)])
