"""Reading tables of test results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import check_count
from posthoc._errors import examples, note, warn
from posthoc._types import Array, PathLike
from posthoc.hypotheses._caveats import ABSENT_TESTS, as_records
from posthoc.hypotheses._hypotheses import CAVEATS_KEY
from posthoc.hypotheses._packing import MOST_HYPOTHESES
from posthoc.io import _columns, _doubts
from posthoc.io._files import Source, as_source
from posthoc.io._table import Columns, Table
from posthoc.io._text import Format, Text

_SHEET_ROWS = 1 << 20


@dataclass(frozen=True)
class Chosen:
    """The columns that a result table is read from."""

    p: int
    effect: int | None
    ids: list[int]  # several are joined by colons


def open_results(path: PathLike | Source, format: Format, p_column: str | None) -> Table:
    def is_header(names: list[str]) -> bool:
        if p_column is None:
            return _columns.names_pvalues(names)
        return _columns.key(p_column) in map(_columns.key, names)

    return Table(Text(as_source(path), format), format.decimal, is_header=is_header)


def read_results(
    path: PathLike,
    *,
    id_column: str | None = None,
    p_column: str | None = None,
    effect_column: str | None = None,
    where: Mapping[str, str] | None = None,
    n_tests: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Read a table of test results: the columns `pvalue` and, if there is one, `effect`.

    The result can be given wherever p-values can. Tables from limma, DESeq2, edgeR, Seurat,
    scanpy, PLINK, REGENIE and in GWAS-SSF need no options. Identifiers stay text. The columns
    that were taken are in `attrs["columns"]`; an adjusted column is never one of them.

    Parameters
    ----------
    path : a text table, gzipped or not, or a workbook; "-" is standard input
    id_column, p_column, effect_column : names that override the choice
    where : keep only the rows with these values, such as {"cluster": "3"}. Never filter by result.
    n_tests : the number of tests that were made, if the table holds only some. The absent ones
        are added with p = 1.
    encoding, decimal, sheet : for a file that does not tell
    progress : show a bar for a large file
    """
    table = open_results(path, Format(encoding, decimal, sheet), p_column)
    chosen = choose_columns(table, id_column, p_column, effect_column)
    return results_from(table, chosen, where or {}, n_tests, progress=progress)[0]


def read_pvalues(path: PathLike, **options: Any) -> pd.Series:
    """The raw p-values of a result table, by identifier. The options are `read_results`'s."""
    return read_results(path, **options)["pvalue"]


def choose_columns(
    table: Table, id_column: str | None, p_column: str | None, effect_column: str | None
) -> Chosen:
    p, effect = _columns.find_p(table, p_column), _columns.find_effect(table, effect_column)
    ids = [_columns.find_id(table, id_column, (p, effect))]
    if ids == [None]:
        ids = [_columns.named(table, keys) for keys in (_columns.CHROMOSOMES, _columns.POSITIONS)]
    return Chosen(p, effect, [] if None in ids else [j for j in ids if j is not None])


def results_from(
    table: Table,
    chosen: Chosen,
    where: Mapping[str, str],
    n_tests: int | None,
    place: tuple[int | None, int] | None = None,
    *,
    progress: bool = False,
) -> tuple[pd.DataFrame, Array]:
    """The results, and which of the table's rows they are.

    `place` asks for a chromosome column, if any, and a position column as well.
    """
    filters = _filters(table, where)
    chromosome, position = place or (None, None)
    numbers = [j for j in (chosen.p, chosen.effect, position) if j is not None]
    text = [j for j in (*chosen.ids, chromosome, *filters) if j is not None]
    found = table.read(text, numbers, limits=chosen.p, progress=progress)
    columns = {"pvalue": pvalues_from(table, chosen.p, found)}
    taken = {"pvalue": table.header[chosen.p]}
    if chosen.effect is not None:
        columns["effect"], taken["effect"] = found.numbers[:, 1], table.header[chosen.effect]
        if _columns.key(taken["effect"]) in _columns.RATIOS:
            with np.errstate(divide="ignore", invalid="ignore"):
                columns["effect"] = np.log(columns["effect"])
            taken["effect"] = f"log({taken['effect']})"
    if chromosome is not None:
        columns["chromosome"] = found.text[len(chosen.ids)]
    if position is not None:
        columns["position"] = found.numbers[:, -1]
    if chosen.ids:
        taken["id"] = ":".join(table.header[j] or "the first column" for j in chosen.ids)
    words = {"pvalue": "p-values", "effect": "effects", "id": "names"}
    note(f"{table.source.name}: " + ", ".join(f"{words[k]} from {v}" for k, v in taken.items()))

    frame = pd.DataFrame(columns, index=_labels(table, chosen, found), copy=False)
    kept = np.ones(len(frame), bool)
    for (j, value), cells in zip(
        filters.items(), found.text[len(text) - len(filters) :], strict=True
    ):
        kept &= cells == value
        if not kept.any():
            raise table.source.error(
                f"no row has {table.header[j]} = {value!r} (where=); it has "
                f"{examples(pd.unique(cells))}"
            )
    frame = frame if kept.all() else frame[kept]
    p = frame["pvalue"].to_numpy()
    caveats = (
        () if _columns.is_minus_log(taken["pvalue"]) else _doubts.warn_if_rounded(table.source, p)
    )
    if n_tests is None:
        caveats += _doubts.warn_if_cut_down(table, p, chosen.p)
    else:
        frame = _with_absent(table, frame, n_tests)
        caveats += (ABSENT_TESTS,) * (len(frame) > len(p))
    frame = frame.copy(deep=False)  # pandas keeps the columns it has handed out, without attrs
    if caveats:
        frame.attrs[CAVEATS_KEY] = as_records(caveats)
    frame.attrs["columns"] = taken
    return frame, kept


def pvalues_from(table: Table, column: int, found: Columns) -> Array:
    name, p = table.header[column], found.numbers[:, 0]
    minus_log = _columns.is_minus_log(name)
    bad = np.flatnonzero(p < 0 if minus_log else (p < 0) | (p > 1))
    if len(bad):
        rule = "−log10 of a p-value cannot be negative" if minus_log else "p-values lie in [0, 1]"
        raise table.source.error(
            f"column {name!r} has {p[bad[0]]:g}, but {rule}; if this is the wrong column, name "
            "the right one with p_column=",
            found.lines[bad[0]],
        )
    if found.limits and minus_log:
        raise table.source.error(f"{found.limits[0]!r} in {name!r} gives no upper limit on p")
    if found.limits:
        warn(
            f"{table.source.name}: {len(found.limits):,} p-values are given as limits, such as "
            f"{found.limits[0]!r}; each is taken at its limit, which is on the safe side"
        )
    if minus_log:
        return 10.0**-p
    return p


def _filters(table: Table, where: Mapping[str, str]) -> dict[int, str]:
    filters = {table.find(name, "where="): str(value) for name, value in where.items()}
    j = _columns.named(table, ["test"])
    terms = dict.fromkeys([] if j is None or j in filters else table.peek(j))
    if j is not None and "ADD" in terms and len(terms) > 1:
        warn(
            f"{table.source.name}: column {table.header[j]} has the terms {examples(terms)}. Only "
            "the rows with ADD, the variant's own effect, are read; choose others with where="
        )
        filters[j] = "ADD"
    return filters


def _labels(table: Table, chosen: Chosen, found: Columns) -> pd.Index:
    if not chosen.ids:
        return pd.Index(np.arange(1, len(found.lines) + 1).astype(str), dtype=object)
    ids = found.text[0] if len(chosen.ids) == 1 else found.text[0] + ":" + found.text[1]
    labels = pd.Index(ids, dtype=object, name=table.header[chosen.ids[0]] or None, copy=False)
    if len(ids) <= _SHEET_ROWS:
        _doubts.warn_of_odd_names(table.source, ids)
        if not labels.is_unique:
            repeated = labels[labels.duplicated()].unique()
            note(
                f"{table.source.name}: {len(repeated):,} names repeat ({examples(repeated, 2)}); "
                "each row is a hypothesis, and a set holds all the rows of its names"
            )
    return labels


def _with_absent(table: Table, frame: pd.DataFrame, n_tests: int) -> pd.DataFrame:
    m = int(frame["pvalue"].notna().sum())
    if not m <= check_count(n_tests, "n_tests=") <= MOST_HYPOTHESES:
        raise table.source.error(
            f"n_tests= is {n_tests:,}, but must be from the table's {m:,} p-values up to "
            f"{MOST_HYPOTHESES:,}"
        )
    if n_tests == m:
        return frame
    index = pd.Index(["(not in the table)"] * (n_tests - m), dtype=object, name=frame.index.name)
    return pd.concat([frame, pd.DataFrame({"pvalue": 1.0}, index=index)])
