"""The sample sheet as a design sees it: its columns, their types, and the samples taken."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import pandas as pd

from posthoc._column_names import composed
from posthoc._errors import InputError, examples, note, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import FileOptions
from posthoc.analysis.study._measurements import SAMPLE
from posthoc.analysis.study._question import Question
from posthoc.hypotheses import as_names
from posthoc.io import IN_ORDER, Format, open_sheet, samples_from
from posthoc.samples import is_name_part
from posthoc.stats import vector_in


def _numeric(question: Question, holds_numbers: list[str]) -> list[str]:
    numeric = [name for name in holds_numbers if name in question.numbers]
    for name in (name for name, keyword in question.columns.items() if keyword == "covariate"):
        kind = f"a number (see {option('factor')})" if name in numeric else "categorical"
        note(f"covariate {name} is {kind}")
    if question.can.compares == "a number" and question.group not in numeric:
        numeric.append(str(question.group))  # so that its text is refused
    return numeric


def read_sheet(
    path: Path, question: Question, sample_column: str | None, files: FileOptions
) -> pd.DataFrame:
    """Read the sample sheet, with the design's columns named as the design spells them."""
    table = open_sheet(path, Format(**vars(files)), list(question.columns))
    if question.weights is not None and table.header[1:] != question.formula.columns:
        raise table.source.error(
            f"the contrasts have {len(question.formula.columns)} weights each, so this must be a "
            f"design.mat of as many columns; it has {examples(table.header[1:], 8)}"
        )
    named = _to_find(question, table.header)
    places = {name: table.find(name, option(keyword)) for name, keyword in named.items()}
    numeric = _numeric(question, [name for name, j in places.items() if table.holds_numbers(j)])
    sheet = samples_from(table, sample_column, [places[n] for n in numeric], list(places.values()))
    others = {name: j for j, name in enumerate(sheet.columns) if j not in places.values()}
    places = others | places
    sheet = sheet.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    return _with_blocks(sheet, question)


def _to_find(question: Question, header: Collection[str]) -> dict[str, str]:
    """The columns that the sheet itself must have, with the keywords that name them."""
    named = dict(question.columns)
    if question.unit not in header and _is_derived(question.unit):
        del named[str(question.unit)]
    if question.blocks is not None and question.blocks not in header:
        keyword = named.pop(question.blocks, "block")
        if question.block_levels is None:
            named = dict.fromkeys(question.blocks.split(":"), keyword) | named
    return named


def _with_blocks(sheet: pd.DataFrame, question: Question) -> pd.DataFrame:
    """Return the sheet with a column for blocks that are not yet one.

    These come from a file, or from crossed columns, as group:mouse for the mice within each group.
    """
    name = question.blocks
    if name is None or name in sheet:
        return sheet
    if (levels := question.block_levels) is not None:
        if len(levels) != len(sheet):
            raise InputError(f"{name} has {len(levels)} rows, but there are {len(sheet)} samples")
        return sheet.assign(**{name: levels})
    parts = sheet[name.split(":")]
    crossed = parts.astype(str).agg(":".join, axis=1).where(parts.notna().all(axis=1))
    return sheet.assign(**{name: crossed})


def _is_derived(column: str | None) -> bool:
    """Whether this is the samples' names, or a part of them or of their paths."""
    return column == SAMPLE or is_name_part(column)


def given_sheet(sheet: pd.DataFrame, question: Question, column: str | None) -> pd.DataFrame:
    """Return a DataFrame sheet in the form that `read_sheet` gives a file.

    Without names, it follows the order of the samples.
    """
    if column is not None:
        check_columns(sheet, {column: "sample_column"}, "the sheet")
        sheet = sheet.set_index(column, drop=False)
    if sheet.index.nlevels > 1:
        raise InputError(
            "the sample sheet has a MultiIndex; make its levels columns with reset_index()"
        )
    if not sheet.index.is_unique:
        repeated = examples(sheet.index[sheet.index.duplicated()])
        raise InputError(f"the sample sheet has repeated names: {repeated}")
    is_in_order = sheet.index.equals(pd.RangeIndex(len(sheet))) and column is None
    index = (
        sheet.index.rename(IN_ORDER)
        if is_in_order
        else as_names(sheet.index).rename(sheet.index.name)
    )
    return typed_sheet(sheet.set_axis(index), question, "the sheet")


def typed_sheet(
    sheet: pd.DataFrame, question: Question, what: str = "the file's own sheet or obs"
) -> pd.DataFrame:
    """Return a DataFrame sheet, such as an `obs`, with numbers as floats and categories as text."""
    named = _to_find(question, list(sheet))
    check_columns(sheet, named, what)
    numeric = _numeric(question, [name for name in named if sheet[name].dtype.kind in "fiu"])
    if question.weights is not None:  # a design matrix may code its groups as True and False
        numeric = question.formula.columns
    sheet = sheet.copy()
    sheet[numeric] = sheet[numeric].astype(float)
    for name in (name for name in named if name not in numeric):
        _check_order_is_clear(sheet[name], question)
        sheet[name] = _as_text(sheet[name])
    return _with_blocks(sheet, question)


def _check_order_is_clear(values: pd.Series, question: Question) -> None:
    """Refuse weights by position on a Categorical whose categories are not sorted, as ours are."""
    if not isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.ordered:
        return
    levels = list(map(str, values.dtype.categories))
    coefficients = [f"{values.name}{level}" for level in levels]
    by_position = [text for text in question.contrasts if vector_in(text) or text in coefficients]
    if by_position and levels != sorted(levels) and values.name in question.formula.columns:
        raise InputError(
            f"the contrast {by_position[0]!r} depends on the order of the levels of {values.name}, "
            "which is a Categorical without one. Make it ordered, or name the levels, as in 'B - A'"
        )


def _as_text(values: pd.Series) -> pd.Series:
    """Convert the levels to text. An ordered Categorical keeps its order, and so its reference."""
    if getattr(values.dtype, "ordered", False):
        return values.cat.rename_categories(lambda level: composed(str(level)))
    return values.astype(object).map(lambda level: composed(str(level)), na_action="ignore")


def check_columns(sheet: pd.DataFrame, named: Mapping[str, str], what: str) -> None:
    if absent := [name for name in named if name not in sheet]:
        raise InputError(
            f"{option(named[absent[0]])} names {absent[0]!r}, but {what} has no such column; "
            f"it has {examples(sheet, 20) or 'none'}"
        )


def chosen_rows(sheet: pd.DataFrame, is_listed: Array, question: Question) -> Array:
    """A mask of the listed samples that the subset and the comparison take."""
    chosen = is_listed.copy()
    for name, values in question.taken:
        levels, values = sheet[name][chosen].dropna().unique().tolist(), list(map(composed, values))
        if absent := [value for value in values if value not in levels]:
            raise InputError(
                f"no sample has {name} = {absent[0]!r}; the levels are {examples(levels, 10)}"
            )
        for twins in (t for t in near_twins(levels) if len(set(t) & set(values)) == 1):
            warn(f"{name} has the levels {examples(twins)}, of which only one is taken")
        chosen &= sheet[name].isin(values).to_numpy()
    if question.taken:
        note(f"{chosen.sum():,} of {len(sheet):,} samples are taken")
    return chosen


def near_twins(levels: Iterable[object]) -> list[list[object]]:
    """Levels that differ only in letter case or spacing, as a slip in typing leaves them."""
    alike: dict[str, list[object]] = {}
    for level in levels:
        plain = re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", str(level)).casefold())
        alike.setdefault(plain, []).append(level)
    return [twins for twins in alike.values() if len(twins) > 1]


def warn_of_twins(column: str, levels: Iterable[object]) -> None:
    for twins in near_twins(levels):
        warn(
            f"in {column}, the levels {examples(twins)} differ only in letter case or spacing, and "
            "count apart"
        )
