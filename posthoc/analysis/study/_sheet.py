"""The sample sheet as a design sees it: its columns, their types, and the samples taken."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import pandas as pd

from posthoc._column_names import to_unicode_nfc
from posthoc._errors import InputError, log_note, quote_examples, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import FileOptions
from posthoc.analysis.study._measurements import SAMPLE_NAME_COLUMN
from posthoc.analysis.study._question import RequestedDesign
from posthoc.hypotheses import labels_as_text
from posthoc.io import (
    POSITION_HEADING,
    ReadOptions,
    open_sample_sheet,
    read_sample_sheet_from_table,
)
from posthoc.samples import is_derived_from_sample_names
from posthoc.stats import parse_weight_vector


def _choose_numeric_columns(question: RequestedDesign, holds_numbers: list[str]) -> list[str]:
    """Return the columns to read as numbers, and tell the user how each covariate is taken.

    `column_has_any_number` lists the columns whose values are all numbers.
    """
    numeric = [name for name in holds_numbers if name in question.numeric_columns]
    for name in (name for name, keyword in question.columns.items() if keyword == "covariate"):
        kind = f"a number (see {option('factor')})" if name in numeric else "categorical"
        log_note(f"covariate {name} is {kind}")
    if question.statistic_spec.compares == "a number" and question.group not in numeric:
        numeric.append(str(question.group))  # so that its text is refused
    return numeric


def read_sample_sheet_for_design(
    path: Path, question: RequestedDesign, sample_column: str | None, file_options: FileOptions
) -> pd.DataFrame:
    """Read the sample sheet, with the design's columns named as the design spells them."""
    table = open_sample_sheet(path, ReadOptions(**vars(file_options)), list(question.columns))
    if (
        question.contrast_weights is not None
        and table.header[1:] != question.formula.required_columns
    ):
        raise table.source.make_error(
            f"the contrasts have {len(question.formula.required_columns)} weights each, so this "
            f"must be a design.mat of as many columns; it has {quote_examples(table.header[1:], 8)}"
        )
    required = _keywords_by_required_sheet_column(question, table.header)
    indices = {name: table.find_column(name, option(keyword)) for name, keyword in required.items()}
    numeric = _choose_numeric_columns(
        question, [name for name, j in indices.items() if table.column_has_any_number(j)]
    )
    sheet = read_sample_sheet_from_table(
        table, sample_column, [indices[n] for n in numeric], list(indices.values())
    )
    # Keep the other columns too, under their own headings, and the design's after them.
    others = {name: j for j, name in enumerate(sheet.columns) if j not in indices.values()}
    indices = others | indices
    sheet = sheet.iloc[:, list(indices.values())].set_axis(list(indices), axis=1)
    return _with_block_column(sheet, question)


def _keywords_by_required_sheet_column(
    question: RequestedDesign, header: Collection[str]
) -> dict[str, str]:
    """Return the columns that the sheet itself must have, with the keywords that name them."""
    required = dict(question.columns)
    if question.pseudobulk_column not in header and _is_derived_from_sample_names(
        question.pseudobulk_column
    ):
        del required[str(question.pseudobulk_column)]
    if question.blocks is not None and question.blocks not in header:
        keyword = required.pop(question.blocks, "block")
        if question.block_levels is None:
            # Blocks such as group:mouse need each of the crossed columns.
            required = dict.fromkeys(question.blocks.split(":"), keyword) | required
    return required


def _with_block_column(sheet: pd.DataFrame, question: RequestedDesign) -> pd.DataFrame:
    """Return the sheet with a column for the blocks added, if it does not have one yet.

    The blocks then come from a file, or from crossed columns such as group:mouse, which means the
    mice within each group.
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


def _is_derived_from_sample_names(column: str | None) -> bool:
    """Return whether a column stands for the samples' names, or a part of their names or paths."""
    return column == SAMPLE_NAME_COLUMN or is_derived_from_sample_names(column)


def sheet_from_dataframe(
    sheet: pd.DataFrame, question: RequestedDesign, column: str | None
) -> pd.DataFrame:
    """Return a DataFrame sheet in the form that `read_sample_sheet_for_design` gives a file.

    It is indexed by `column`, if that is given. A sheet with only the default index is marked to be
    matched to the samples by position.
    """
    if column is not None:
        refuse_missing_sheet_columns(sheet, {column: "sample_column"}, "the sheet")
        sheet = sheet.set_index(column, drop=False)
    if sheet.index.nlevels > 1:
        raise InputError(
            "the sample sheet has a MultiIndex; make its levels columns with reset_index()"
        )
    if not sheet.index.is_unique:
        repeated = quote_examples(sheet.index[sheet.index.duplicated()])
        raise InputError(f"the sample sheet has repeated names: {repeated}")
    is_in_order = sheet.index.equals(pd.RangeIndex(len(sheet))) and column is None
    index = (
        sheet.index.rename(POSITION_HEADING)
        if is_in_order
        else labels_as_text(sheet.index).rename(sheet.index.name)
    )
    return convert_sheet_types(sheet.set_axis(index), question, "the sheet")


def convert_sheet_types(
    sheet: pd.DataFrame, question: RequestedDesign, description: str = "the file's own sheet or obs"
) -> pd.DataFrame:
    """Return a DataFrame sheet, such as an `obs`, with numbers as floats and categories as text."""
    required = _keywords_by_required_sheet_column(question, list(sheet))
    refuse_missing_sheet_columns(sheet, required, description)
    numeric = _choose_numeric_columns(
        question, [name for name in required if sheet[name].dtype.kind in "fiu"]
    )
    # A design matrix may code its groups as True and False.
    if question.contrast_weights is not None:
        numeric = question.formula.required_columns
    sheet = sheet.copy()
    sheet[numeric] = sheet[numeric].astype(float)
    for name in (name for name in required if name not in numeric):
        _refuse_ambiguous_level_order(sheet[name], question)
        sheet[name] = _levels_as_text(sheet[name])
    return _with_block_column(sheet, question)


def _refuse_ambiguous_level_order(values: pd.Series, question: RequestedDesign) -> None:
    """Refuse a contrast that depends on the order of an unordered Categorical's levels.

    Levels are sorted here, so this matters only if its categories are listed in another order.
    """
    if not isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.ordered:
        return
    levels = list(map(str, values.dtype.categories))
    coefficients = [f"{values.name}{level}" for level in levels]
    by_position = [
        text for text in question.contrasts if parse_weight_vector(text) or text in coefficients
    ]
    if (
        by_position
        and levels != sorted(levels)
        and values.name in question.formula.required_columns
    ):
        raise InputError(
            f"the contrast {by_position[0]!r} depends on the order of the levels of {values.name}, "
            "which is a Categorical without one. Make it ordered, or name the levels, as in 'B - A'"
        )


def _levels_as_text(values: pd.Series) -> pd.Series:
    """Convert the levels to text. An ordered Categorical keeps its order, and so its reference."""
    if getattr(values.dtype, "ordered", False):
        return values.cat.rename_categories(lambda level: to_unicode_nfc(str(level)))
    return values.astype(object).map(lambda level: to_unicode_nfc(str(level)), na_action="ignore")


def refuse_missing_sheet_columns(
    sheet: pd.DataFrame, required: Mapping[str, str], description: str
) -> None:
    """Refuse a sheet that lacks a column. `required` maps each to the keyword that names it."""
    if absent := [name for name in required if name not in sheet]:
        raise InputError(
            f"{option(required[absent[0]])} names {absent[0]!r}, but {description} has no "
            f"such column; it has {quote_examples(sheet, 20) or 'none'}"
        )


def selected_sample_mask(sheet: pd.DataFrame, is_listed: Array, question: RequestedDesign) -> Array:
    """Return a mask of the samples that the options `subset` and `compare` select.

    Only samples in the mask `is_listed` can be selected. A level that no sample has is refused.
    """
    is_selected = is_listed.copy()
    for name, values in question.required_levels:
        levels, values = (
            sheet[name][is_selected].dropna().unique().tolist(),
            list(map(to_unicode_nfc, values)),
        )
        if absent := [value for value in values if value not in levels]:
            raise InputError(
                f"no sample has {name} = {absent[0]!r}; the levels are {quote_examples(levels, 10)}"
            )
        for twins in (t for t in find_lookalike_levels(levels) if len(set(t) & set(values)) == 1):
            warn(f"{name} has the levels {quote_examples(twins)}, of which only one is taken")
        is_selected &= sheet[name].isin(values).to_numpy()
    if question.required_levels:
        log_note(f"{is_selected.sum():,} of {len(sheet):,} samples are taken")
    return is_selected


def find_lookalike_levels(levels: Iterable[object]) -> list[list[object]]:
    """Return the groups of levels that differ only in letter case, spacing or underscores."""
    alike: dict[str, list[object]] = {}
    for level in levels:
        normalised = re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", str(level)).casefold())
        alike.setdefault(normalised, []).append(level)
    return [twins for twins in alike.values() if len(twins) > 1]


def warn_of_lookalike_levels(column: str, levels: Iterable[object]) -> None:
    """Warn of levels of this column that differ only in letter case or spacing."""
    for twins in find_lookalike_levels(levels):
        warn(
            f"in {column}, the levels {quote_examples(twins)} differ only in letter case or "
            "spacing, and count apart"
        )
