"""The sample sheet as a design sees it: its columns, their types, and the samples taken."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from posthoc._errors import InputError, examples, note, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import DesignOptions, FileOptions, conditions
from posthoc.analysis.study._measurements import SAMPLE
from posthoc.io import IN_ORDER, Format, composed, open_sheet, samples_from
from posthoc.stats import INTERCEPT, compared_variables, contrast_texts, parse_formula


def named_columns(design: DesignOptions) -> dict[str, str]:
    """The columns that the design names, each with the keyword that does."""
    names = dict.fromkeys(conditions(design.subset, option("subset")), "subset")
    names |= dict.fromkeys(design.covariates, "covariate")
    if design.formula is not None:
        names |= dict.fromkeys(parse_formula(design.formula).columns, "formula")
    keywords = ("per", "pseudobulk", "group", "pair", "block")
    return names | {name: k for k in keywords if (name := vars(design)[k]) is not None}


def model_columns(design: DesignOptions) -> list[str]:
    return [name for name, keyword in named_columns(design).items() if keyword != "subset"]


def compared_columns(design: DesignOptions) -> list[str]:
    """Those whose values the test compares; none for one group."""
    if design.formula is None:
        return [] if design.group is None else [design.group]
    formula = parse_formula(design.formula)
    return [] if contrast_texts(formula, design.contrast) == [INTERCEPT] else formula.columns


def _numeric(design: DesignOptions, holds_numbers: list[str]) -> list[str]:
    if design.formula is not None:
        formula = parse_formula(design.formula)
        categories = {*formula.categories, *compared_variables(formula, design.contrast or [])}
        units = design.per, design.pair, design.block, design.pseudobulk
        categories |= {*(design.factor or []), *filter(None, units)}
        return [n for n in formula.columns if n in holds_numbers and n not in categories]
    numeric = [
        n for n in design.covariates if n in holds_numbers and n not in (design.factor or [])
    ]
    for name in design.covariates:
        kind = f"a number (see {option('factor')})" if name in numeric else "categorical"
        note(f"covariate {name} is {kind}")
    return numeric + ([design.group] if design.group and design.statistic == "correlation" else [])


def read_sheet(path: Path, design: DesignOptions, files: FileOptions) -> pd.DataFrame:
    """With the design's columns under the design's names."""
    named = named_columns(design)
    table = open_sheet(path, Format(**vars(files)), list(named))
    if design.pseudobulk not in table.header and _is_derived(design.pseudobulk):
        named.pop(str(design.pseudobulk))
    places = {name: table.find(name, option(keyword)) for name, keyword in named.items()}
    numeric = _numeric(design, [name for name, j in places.items() if table.holds_numbers(j)])
    sheet = samples_from(
        table, design.sample_column, [places[n] for n in numeric], list(places.values())
    )
    others = {name: j for j, name in enumerate(sheet.columns) if j not in places.values()}
    places = others | places
    return sheet.iloc[:, list(places.values())].set_axis(list(places), axis=1)


def _is_derived(column: str | None) -> bool:
    """Whether this is the samples' names, or a part of them or of their paths."""
    return bool(re.fullmatch(rf"(name|path)\d|{SAMPLE}", column or ""))


def given_sheet(sheet: pd.DataFrame, design: DesignOptions) -> pd.DataFrame:
    """A DataFrame as `read_sheet` gives a file. Without names, it follows the samples' order."""
    if (column := design.sample_column) is not None:
        check_columns(sheet, {column: "sample_column"}, "the sheet")
        sheet = sheet.set_index(column, drop=False)
    if not sheet.index.is_unique:
        repeated = examples(sheet.index[sheet.index.duplicated()])
        raise InputError(f"the sample sheet has repeated names: {repeated}")
    is_in_order = sheet.index.equals(pd.RangeIndex(len(sheet))) and design.sample_column is None
    index = sheet.index.rename(IN_ORDER) if is_in_order else sheet.index.astype(str)
    return typed_sheet(sheet.set_axis(index), design, "the sheet")


def typed_sheet(sheet: pd.DataFrame, design: DesignOptions, what: str = "obs") -> pd.DataFrame:
    """A sheet that came as a DataFrame, such as an `obs`, with the design's categories as text."""
    named = {n: k for n, k in named_columns(design).items() if n in sheet or not _is_derived(n)}
    check_columns(sheet, named, what)
    numeric = _numeric(design, [name for name in named if sheet[name].dtype.kind in "fiu"])
    sheet = sheet.copy()
    sheet[numeric] = sheet[numeric].astype(float)
    for name in (name for name in named if name not in numeric):
        sheet[name] = sheet[name].astype(object).map(lambda v: composed(str(v)), na_action="ignore")
    return sheet


def check_columns(sheet: pd.DataFrame, named: dict[str, str], what: str) -> None:
    for name in (name for name in named if name not in sheet):
        raise InputError(
            f"{option(named[name])} names {name!r}, but {what} has no such column; it has "
            f"{examples(sheet, 20) or 'none'}"
        )


def chosen_rows(sheet: pd.DataFrame, is_listed: Array, design: DesignOptions) -> Array:
    """A mask of the listed samples that the subset and the comparison take."""
    chosen = is_listed.copy()
    wanted = [
        (name, [value]) for name, value in conditions(design.subset, option("subset")).items()
    ]
    if design.compare is not None:
        wanted.append((str(design.group), [design.compare, str(design.reference)]))
    for name, values in wanted:
        levels, values = sheet[name][chosen].dropna().unique().tolist(), list(map(composed, values))
        for value in (value for value in values if value not in levels):
            raise InputError(
                f"no sample has {name} = {value!r}; the levels are {examples(levels, 10)}"
            )
        for twins in (t for t in near_twins(levels) if len(set(t) & set(values)) == 1):
            warn(f"{name} has the levels {examples(twins)}, of which only one is taken")
        chosen &= sheet[name].isin(values).to_numpy()
    if wanted:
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
