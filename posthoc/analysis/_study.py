"""From a study's files to its matrix and the sheet that follows it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import DesignOptions, FileOptions, conditions, refuse
from posthoc.analysis._subjects import read_subject_maps
from posthoc.io import (
    IN_ORDER,
    Format,
    check_samples,
    holds_cells,
    open_sheet,
    read_cells,
    read_matrix,
    samples_from,
)
from posthoc.neuro._internal import is_image
from posthoc.samples import Matrix, are_counts, as_matrix, check_complete, merged_rows


@dataclass(frozen=True, eq=False)
class Study:
    """`sheet` has a row for each sample of X, and the design's columns under the design's names."""

    X: Matrix
    sheet: pd.DataFrame


def read_study(paths: list[Path], design: DesignOptions, files: FileOptions) -> Study:
    sheet = None if design.samples is None else _read_sheet(design.samples, design, files)
    X = _read_data(paths, None if sheet is None else sheet.index, design, files)
    X = replace(X, skip_missing=design.skip_missing)
    if design.group is None:
        return Study(X, pd.DataFrame(index=range(X.shape[0])))
    if sheet is None:
        sheet = _own_sheet(X, design)
    elif sheet.index.name == IN_ORDER:
        sheet = X.by_sample(sheet, str(design.samples))
    else:
        sheet = sheet.reindex(X.samples) if design.only_listed else sheet.loc[X.samples]
    rows = _chosen_rows(sheet, design)
    X = replace(X, sheet=sheet)
    used = [name for name, by in _columns(design).items() if by != option("subset")]
    for name in used:
        check_complete(sheet[name].iloc[rows], f"{design.samples or paths[0]}: the column {name!r}")
    if design.pseudobulk is not None:
        return _merged(X, rows, used, design)
    X = X if len(rows) == X.shape[0] else X.take(rows)
    return Study(X, X.sheet)


def _columns(design: DesignOptions) -> dict[str, str]:
    """The columns that the design names, each with the option that does."""
    flags = dict.fromkeys(conditions(design.subset, option("subset")), option("subset"))
    flags |= dict.fromkeys(design.covariates, option("covariate"))
    options = ("pseudobulk", "group", "pair", "block")
    return flags | {name: option(o) for o in options if (name := vars(design)[o]) is not None}


def _numeric(design: DesignOptions, holds_numbers: list[str]) -> list[str]:
    numeric = [
        n for n in design.covariates if n in holds_numbers and n not in (design.factor or [])
    ]
    for name in design.covariates:
        note(
            f"covariate {name} is "
            + (f"a number (see {option('factor')})" if name in numeric else "categorical")
        )
    return (
        numeric + [design.group] * (design.statistic == "correlation") if design.group else numeric
    )


def _read_sheet(path: Path, design: DesignOptions, files: FileOptions) -> pd.DataFrame:
    flags = _columns(design)
    table = open_sheet(path, Format(**vars(files)), list(flags))
    places = {name: table.find(name, flag) for name, flag in flags.items()}
    numeric = _numeric(design, [name for name, j in places.items() if table.holds_numbers(j)])
    sheet = samples_from(table, design.sample_column, [places[name] for name in numeric])
    others = {name: j for j, name in enumerate(sheet.columns) if j not in places.values()}
    places = others | places
    return sheet.iloc[:, list(places.values())].set_axis(list(places), axis=1)


def _own_sheet(X: Matrix, design: DesignOptions) -> pd.DataFrame:
    """The `obs` of an AnnData file, with the design's categories as text."""
    if X.sheet is None:
        raise InputError(
            f"{option('group')} needs {option('samples')}, the sheet that has that column"
        )
    sheet, flags = X.sheet.copy(), _columns(design)
    for name in (name for name in flags if name not in sheet):
        raise InputError(
            f"{flags[name]} names {name!r}, but obs has no such column; it has "
            f"{examples(sheet, 20)}"
        )
    numeric = _numeric(design, [name for name in flags if sheet[name].dtype.kind in "fiu"])
    for name in (name for name in flags if name not in numeric):
        sheet[name] = sheet[name].astype(object).map(str, na_action="ignore")
    return sheet


def _chosen_rows(sheet: pd.DataFrame, design: DesignOptions) -> Array:
    chosen = (
        np.array(sheet.notna().any(axis=1)) if design.only_listed else np.ones(len(sheet), bool)
    )
    wanted = [
        (name, [value]) for name, value in conditions(design.subset, option("subset")).items()
    ]
    if design.compare is not None:
        wanted.append((str(design.group), [design.compare, str(design.reference)]))
    for name, values in wanted:
        levels = sheet[name][chosen].dropna().unique().tolist()
        for value in (value for value in values if value not in levels):
            raise InputError(
                f"no sample has {name} = {value!r}; the levels are {examples(levels, 10)}"
            )
        chosen &= sheet[name].isin(values).to_numpy()
    if wanted:
        note(f"{chosen.sum():,} of {len(sheet):,} samples are taken")
    return np.flatnonzero(chosen)


def _merged(X: Matrix, rows: Array, used: list[str], design: DesignOptions) -> Study:
    """One sample for each unit in each group that it has rows in."""
    assert X.sheet is not None
    keys = list(dict.fromkeys([design.pseudobulk, design.group]))
    units = X.sheet.iloc[rows].groupby(keys, sort=False, observed=True)
    for name in (name for name in used if name not in keys and units[name].nunique().max() > 1):
        raise InputError(
            f"{name!r} varies within a level of {keys[0]!r}, so those rows cannot be merged"
        )
    codes, first = np.full(X.shape[0], -1), units.head(1)
    codes[rows] = units.ngroup()
    names = first[keys[0]].astype(str)
    if not names.is_unique:
        names = names + ", " + first[keys[-1]].astype(str)
    X = merged_rows(
        X, codes, pd.Index(names.to_numpy()), str(keys[0]), mean=not (are_summed := are_counts(X))
    )
    how = "summed" if are_summed else "averaged, not being counts,"
    note(f"{len(rows):,} rows are {how} by {keys[0]} into {len(names):,} samples")
    return Study(X, X.sheet)


def _read_data(
    paths: list[Path], samples: pd.Index | None, design: DesignOptions, files: FileOptions
) -> Matrix:
    if all(map(is_image, paths)):
        refuse("does not apply to images", samples_in=design.samples_in)
        return read_subject_maps(paths, samples, design)
    refuse("applies only to images", mask=design.mask, mesh=design.mesh, sub_brick=design.sub_brick)
    if len(paths) > 1:
        raise InputError(f"give one matrix, or several images; got {examples(map(str, paths))}")
    if holds_cells(paths[0]):
        refuse("does not apply to this format", samples_in=design.samples_in)
        X = read_cells(paths[0], design.layer)
        if samples is not None and X.samples is not None and samples.name != IN_ORDER:
            check_samples(str(paths[0]), X.samples, samples, design.only_listed)
        return X
    refuse("applies only to .h5ad files", layer=design.layer)
    options = {"samples_in": design.samples_in, "only_listed": design.only_listed, **vars(files)}
    return as_matrix(read_matrix(paths[0], samples, **options))
