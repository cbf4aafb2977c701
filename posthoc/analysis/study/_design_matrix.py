"""Designs that come coded as a matrix, with contrasts as weights on its columns.

FSL, PALM and nilearn all give a design so. The weights may be a file, a vector, or arithmetic on
the columns' names, and they all take one path from here on.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc._column_names import key
from posthoc._errors import InputError, examples, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import DesignOptions, FileOptions, conditions
from posthoc.io import Format, read_design, read_fsl_contrasts, read_plain_contrasts
from posthoc.stats import check_vector, holds_a_constant, weights_on_columns

_OTHER_CONTRAST_FILES = {
    ".fts": (
        "FSL's file of F tests, and those are not read. Give design.con for the t contrasts. For "
        f"an F test, write the groups in a sample sheet, and give {option('formula', '~ group')}"
    ),
    ".mtx": (
        "a contrast matrix of FreeSurfer, and those are not read. Name the contrast by the FSGD "
        f"file's columns, as in {option('formula', '~ Class + Age')} with "
        + option("contrast", "Class")
    ),
}
_CONSTANT = re.compile(r"(?i)intercept|const|mean|ones|^ev\d")
_IDS = re.compile(r"(sample|subject|subj|sub|participant|patient|unnamed0)?(id|number|label)?")
_CONTRAST_FILES = (".con", ".csv", ".txt")  # FSL's, and PALM's


@dataclass(frozen=True, eq=False)
class CodedDesign:
    """The columns of a design matrix, and each contrast's weights on them."""

    columns: list[str]
    weights: dict[str, Array]
    sheet: pd.DataFrame | None  # the matrix itself, if it had to be read for its columns
    is_from_file: bool  # the contrasts are FSL's or PALM's, whose own tests are one-sided


def coded_design(
    options: DesignOptions, sheet: pd.DataFrame | None, files: FileOptions
) -> CodedDesign | None:
    """Return the design matrix and its contrasts, or None if the model is given in another way.

    `sheet` is the sample sheet, if that is no file.
    """
    texts = [text.strip() for text in options.contrast or []]
    has_sheet = sheet is not None or options.samples is not None
    is_two_sided = options.alternative in (None, "two-sided")
    if (file := _contrast_file(texts)) is not None and (
        len(texts) > 1 or options.formula is not None or not has_sheet
    ):
        raise InputError(
            f"a file of contrasts, such as design.con, stands alone as {option('contrast')}, with "
            f"the design.mat as {option('samples')} and without {option('formula')}"
        )
    if file is not None and file.suffix.lower() == ".con" and sheet is None:
        weights = _without_repeats(read_fsl_contrasts(file), is_two_sided)
        count = len(next(iter(weights.values())))
        return CodedDesign([f"EV{k}" for k in range(1, count + 1)], weights, None, True)
    if not texts or options.formula is not None or options.group is not None or not has_sheet:
        return None
    if sheet is None:
        assert options.samples is not None
        sheet = read_design(options.samples, Format(**vars(files)), options.sample_column)
    sheet = sheet.rename(columns=str)
    if (columns := _design_columns(sheet, options, is_sure=file is not None)) is None:
        return None
    if file is None:
        weights = {text: np.array(weights_on_columns(text, columns)) for text in texts}
    else:
        read = read_fsl_contrasts if file.suffix.lower() == ".con" else read_plain_contrasts
        weights = read(file)
        for name, row in weights.items():
            check_vector(name, row.tolist(), columns)
    return CodedDesign(columns, _without_repeats(weights, is_two_sided), sheet, file is not None)


def _contrast_file(texts: list[str]) -> Path | None:
    """Return the file of contrasts that is named, if any. Refuse the formats that are not read."""
    for text in texts:
        if (other := _OTHER_CONTRAST_FILES.get(Path(text).suffix.lower())) is not None:
            raise InputError(f"{option('contrast')} names {text}, which is {other}")
    return next((Path(text) for text in texts if text.lower().endswith(_CONTRAST_FILES)), None)


def _design_columns(sheet: pd.DataFrame, options: DesignOptions, is_sure: bool) -> list[str] | None:
    """Return the columns of a sheet that is a design matrix, or None for an ordinary sheet.

    Unless a file of contrasts makes it sure, they must be numbers that hold a constant between
    them. A sheet of ages and scores does not, and taking it whole for the model would be a guess.
    """
    named = (options.block, options.pair, options.per, options.pseudobulk, options.sample_column)
    others = {*named, *conditions(options.subset, option("subset"))}
    kept = sheet[[name for name in sheet if name not in others and not _are_ids(sheet[name])]]
    # One column of distinct text is the samples' names.
    text = [name for name, values in kept.items() if values.dtype.kind not in "fiub"]
    numbers = kept.drop(columns=text)
    if numbers.empty or len(text) > 1 or not all(kept[name].is_unique for name in text):
        if is_sure:
            raise InputError(
                f"with a file of contrasts, {option('samples')} must be a design matrix of "
                f"numbers, but its columns {examples(text)} hold text"
            )
        return None
    if is_sure:
        return list(numbers)
    # A column that happens to be constant, as the visit may be, shows nothing by itself.
    texts = options.contrast or []
    are_plain = all(text in numbers and numbers[text].nunique() > 1 for text in texts)
    telling = [
        n for n, v in numbers.items() if v.nunique() > 1 or _CONSTANT.search(n) or not are_plain
    ]
    return list(numbers) if holds_a_constant(numbers[telling].dropna().to_numpy(float)) else None


def _are_ids(values: pd.Series) -> bool:
    """Return whether a column of numbers names the samples, and is no regressor."""
    is_named = _IDS.fullmatch(key(str(values.name))) is not None
    return is_named and values.dtype.kind in "fiu" and values.is_unique and not (values % 1).any()


def _without_repeats(contrasts: dict[str, Array], is_two_sided: bool) -> dict[str, Array]:
    """Return the contrasts without those that repeat the test of an earlier one.

    FSL's tests are one-sided, so its users list each contrast and its mirror image. Two-sided,
    those are one test, and the total would count each of its discoveries twice.
    """
    kept: dict[str, Array] = {}
    for name, row in contrasts.items():
        cosines = {n: row @ own / np.sqrt((row @ row) * (own @ own)) for n, own in kept.items()}
        same = [n for n, c in cosines.items() if (abs(c) if is_two_sided else c) > 1 - 1e-9]
        if same:
            sides = "two-sided " if is_two_sided else ""
            note(f"the contrast {name!r} is the same {sides}test as {same[0]!r}, and is left out")
        else:
            kept[name] = row
    return kept
