"""From a study's files to its samples: chosen, on their scale, and merged by unit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._data import Data
from posthoc.analysis._options import DesignOptions, FileOptions
from posthoc.analysis.study._measurements import SAMPLE, read_measurements
from posthoc.analysis.study._sheet import (
    check_columns,
    chosen_rows,
    compared_columns,
    given_sheet,
    model_columns,
    named_columns,
    read_sheet,
    typed_sheet,
)
from posthoc.hypotheses import is_numbering
from posthoc.io import IN_ORDER, Matcher
from posthoc.samples import (
    COUNTED,
    Matrix,
    are_counts,
    check_complete,
    kind_of,
    merged_rows,
    on_their_scale,
    point_mass,
    with_parts,
)


@dataclass(frozen=True, eq=False)
class Study:
    """X's sheet has the design's columns. `kind` is what its values came as, if that is settled."""

    X: Matrix
    kind: str | None = None

    @property
    def sheet(self) -> pd.DataFrame:
        assert self.X.sheet is not None
        return self.X.sheet


def read_studies(
    data: Data,
    design: DesignOptions,
    files: FileOptions,
    matcher: Matcher,
    *,
    settle: bool = False,
) -> dict[str, Study]:
    """One for each level of `per`, or else the one under "".

    With `settle`, the values are taken for what they look like, unless the design says.
    """
    sheet = None if design.samples is None else read_sheet(design.samples, design, files)
    sheet = sheet if data.sheet is None else given_sheet(data.sheet, design)
    X = read_measurements(data, None if sheet is None else sheet.index, design, files, matcher)
    if data.sheet is not None and sheet is not None and sheet.index.name == IN_ORDER:
        _check_unnamed(X, sheet)
    X, is_listed = _with_sheet(replace(X, skip_missing=design.skip_missing), sheet, design)
    assert X.sheet is not None
    rows = np.flatnonzero(chosen_rows(X.sheet, is_listed, design))
    X, rows = _complete(X, rows, design, str(design.samples or [*data.paths, "the sheet"][0]))
    kind = design.values or (_settled_kind(X, design) if settle else None)
    assert X.sheet is not None
    levels = np.full(len(rows), "") if design.per is None else X.sheet[design.per].to_numpy()[rows]
    studies = {
        str(level): _study_of(X, rows[levels == level], kind, design) for level in np.unique(levels)
    }
    # A cell's counts are as small as scores, and show what they are only once they are summed.
    if (
        settle
        and not kind
        and any(_settled_kind(s.X, design) == "counts" for s in studies.values())
    ):
        return {n: Study(on_their_scale(s.X, "counts"), "counts") for n, s in studies.items()}
    return studies


def _check_unnamed(X: Matrix, sheet: pd.DataFrame) -> None:
    """A sheet without an index goes by order, unless one of its columns says otherwise."""
    for name, values in sheet.items() if X.samples is not None else ():
        names, own = values.astype(str).tolist(), pd.Index(X.samples).astype(str).tolist()
        if (
            names != own
            and len(set(names) & set(own)) > len(own) / 2
            and not is_numbering(X.samples)
        ):
            raise InputError(
                f"the sheet's column {name!r} names the samples, in another order; make it the "
                f"index, or give {option('sample_column', str(name))}"
            )
    note("the sample sheet has no names as its index, so it follows the order of the samples")


def _study_of(X: Matrix, rows: Array, kind: str | None, design: DesignOptions) -> Study:
    is_merged_in_place = design.pseudobulk is not None and (
        kind in COUNTED or not isinstance(X.data, np.ndarray)
    )
    if len(rows) < X.shape[0] and not is_merged_in_place:  # a large matrix of cells is not copied
        X, rows = X.take(rows), np.arange(len(rows))
    if kind is not None:
        X = on_their_scale(X, kind)
    if design.pseudobulk is not None:
        X = _merged(X, rows, design)
    return Study(_whole_pairs(X, design), kind)


def _settled_kind(X: Matrix, design: DesignOptions) -> str | None:
    """None leaves the values as they are, and open to the checks."""
    if design.log_cpm or not compared_columns(design) or (kind := kind_of(X)) == "tpm":
        return None
    return None if kind == "log" and point_mass(X) is None else kind


def _with_sheet(
    X: Matrix, sheet: pd.DataFrame | None, design: DesignOptions
) -> tuple[Matrix, Array]:
    """X with all that is known of its samples, and which of them the sheet lists."""
    own, is_listed = X.sheet, np.ones(X.shape[0], bool)
    if sheet is None:
        needs = [k for k in named_columns(design).values() if k in ("group", "formula", "per")]
        if needs and (own is None or X.samples is None):
            raise InputError(
                f"{option(needs[-1])} needs {option('samples')}, the sheet that has that column"
            )
        sheet = typed_sheet(pd.DataFrame(index=range(X.shape[0])) if own is None else own, design)
    elif sheet.index.name == IN_ORDER:
        sheet = X.by_sample(sheet, str(design.samples or "the sheet"))
    else:
        assert X.samples is not None
        is_listed, sheet = X.samples.isin(sheet.index), sheet.reindex(X.samples)
    if own is not None:
        sheet = sheet.assign(**{str(n): v.to_numpy() for n, v in own.items() if n not in sheet})
    if X.samples is not None:
        sheet = with_parts(sheet, X.samples, "name")
        if design.pseudobulk == SAMPLE and SAMPLE not in sheet:
            sheet[SAMPLE] = X.samples
    check_columns(sheet, named_columns(design), "the sheet")
    return replace(X, sheet=sheet), is_listed


def _complete(X: Matrix, rows: Array, design: DesignOptions, file: str) -> tuple[Matrix, Array]:
    """The rows that have no gap in the design. Unless they may be skipped, all must."""
    assert X.sheet is not None
    used = X.sheet[model_columns(design)].iloc[rows]
    has_gap = used.isna().any(axis=1).to_numpy()
    if not (design.skip_incomplete and has_gap.any()) or has_gap.all():
        for name, values in used.items():
            check_complete(
                values, f"{file}: the column {name!r}", f" with {option('skip_incomplete', True)}"
            )
        return X, rows
    text = (
        f"{has_gap.sum():,} samples have a gap in the design, and are left out: "
        f"{examples(used.index[has_gap])}"
    )
    return X.leaving_out(text), rows[~has_gap]


def _whole_pairs(X: Matrix, design: DesignOptions) -> Matrix:
    if design.pair is None or design.group is None or not design.skip_incomplete:
        return X
    assert X.sheet is not None
    is_whole = (X.sheet.groupby(design.pair)[design.group].transform("nunique") > 1).to_numpy()
    if is_whole.all() or not is_whole.any():
        return X
    lone = X.sheet[design.pair][~is_whole].unique()
    text = f"{len(lone):,} incomplete pairs are left out: {examples(lone)}"
    return X.take(np.flatnonzero(is_whole)).leaving_out(text)


def _merged(X: Matrix, rows: Array, design: DesignOptions) -> Matrix:
    """One sample for each unit in each group that it has rows in. Numbers are averaged."""
    assert X.sheet is not None
    unit, sheet = str(design.pseudobulk), X.sheet.iloc[rows]
    used = model_columns(design)
    numeric = [name for name in used if name != unit and sheet[name].dtype.kind in "fiu"]
    compared = [name for name in compared_columns(design) if name not in numeric]
    keys = list(dict.fromkeys([unit, *compared]))
    units = sheet.groupby(keys, sort=False, observed=True)
    for name in (n for n in used if n not in (*keys, *numeric) and units[n].nunique().max() > 1):
        raise InputError(
            f"{name!r} varies within a level of {unit!r}, so those rows cannot be merged"
        )
    codes, first = np.full(X.shape[0], -1), units.head(1)[keys].astype(str)
    codes[rows] = units.ngroup()
    names = first[unit] if first[unit].is_unique else first.agg(", ".join, axis=1)
    are_summed = are_counts(X)
    X = merged_rows(X, codes, pd.Index(names.to_numpy()), unit, mean=not are_summed)
    how = "summed" if are_summed else "averaged, not being counts,"
    note(f"{len(rows):,} rows are {how} by {unit} into {len(names):,} samples")
    assert X.sheet is not None
    return replace(X, sheet=X.sheet.assign(**{n: units[n].mean().to_numpy() for n in numeric}))
