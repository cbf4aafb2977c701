"""Designs that come coded as a matrix, with contrasts as weights on its columns.

FSL, PALM and nilearn all give a design so. The weights may be a file, a vector, or arithmetic on
the columns' names, and they all take one path from here on.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc._column_names import normalise_column_name
from posthoc._errors import InputError, log_note, quote_examples
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._options import DesignOptions, FileOptions, parse_column_conditions
from posthoc.io import (
    ReadOptions,
    read_design_matrix_or_sheet,
    read_fsl_contrasts,
    read_headerless_contrasts,
)
from posthoc.stats import check_weight_vector, parse_column_weights, spans_a_constant

_UNSUPPORTED_CONTRAST_FILES = {
    ".fts": (
        "FSL's file of F tests, and those are not read. Give design.con for the t contrasts. For "
        "an F test, write the groups in a sample sheet, and give "
        f"{option('formula', '~ group')}"
    ),
    ".mtx": (
        "a contrast matrix of FreeSurfer, and those are not read. Name the contrast by the FSGD "
        f"file's columns, as in {option('formula', '~ Class + Age')} with "
        + option("contrast", "Class")
    ),
}
_INTERCEPT_HEADING = re.compile(r"(?i)intercept|const|mean|ones|^ev\d")
_ID_HEADING = re.compile(
    r"(sample|subject|subj|sub|participant|patient|unnamed0)?(id|number|label)?"
)
_CONTRAST_FILE_SUFFIXES = (".con", ".csv", ".txt")  # FSL's, and PALM's


@dataclass(frozen=True, eq=False)
class DesignMatrixSpec:
    """The columns of a design matrix, and each contrast's weights on them."""

    columns: list[str]
    weights: dict[str, Array]
    sheet: pd.DataFrame | None  # the matrix itself, if it had to be read for its columns
    is_from_file: bool  # the contrasts are FSL's or PALM's, whose own tests are one-sided


def read_design_matrix(
    options: DesignOptions, sheet: pd.DataFrame | None, file_options: FileOptions
) -> DesignMatrixSpec | None:
    """Return the design matrix and its contrasts, or None if the model is given in another way.

    `sheet` is the sample sheet if it was given as a DataFrame, and otherwise None.
    """
    texts = [text.strip() for text in options.contrast or []]
    has_sheet = sheet is not None or options.samples is not None
    is_two_sided = options.alternative in (None, "two-sided")
    if (file := _find_contrast_file(texts)) is not None and (
        len(texts) > 1 or options.formula is not None or not has_sheet
    ):
        raise InputError(
            "a file of contrasts, such as design.con, stands alone as "
            f"{option('contrast')}, with the design.mat as {option('samples')} and "
            f"without {option('formula')}"
        )
    if file is not None and file.suffix.lower() == ".con" and sheet is None:
        weights = _drop_proportional_contrasts(read_fsl_contrasts(file), is_two_sided)
        # FSL's design.mat has no names, so its columns are called EV1, EV2 and so on.
        count = len(next(iter(weights.values())))
        return DesignMatrixSpec([f"EV{k}" for k in range(1, count + 1)], weights, None, True)
    if not texts or options.formula is not None or options.group is not None or not has_sheet:
        return None
    if sheet is None:
        assert options.samples is not None
        sheet = read_design_matrix_or_sheet(
            options.samples, ReadOptions(**vars(file_options)), options.sample_column
        )
    sheet = sheet.rename(columns=str)
    if (
        columns := _regressor_names_if_design_matrix(
            sheet, options, has_contrast_file=file is not None
        )
    ) is None:
        return None
    if file is None:
        weights = {text: np.array(parse_column_weights(text, columns)) for text in texts}
    else:
        read = read_fsl_contrasts if file.suffix.lower() == ".con" else read_headerless_contrasts
        weights = read(file)
        for name, row in weights.items():
            check_weight_vector(name, row.tolist(), columns)
    return DesignMatrixSpec(
        columns, _drop_proportional_contrasts(weights, is_two_sided), sheet, file is not None
    )


def _find_contrast_file(texts: list[str]) -> Path | None:
    """Return the file of contrasts that is named, if any. Refuse the formats that are not read."""
    for text in texts:
        if (explanation := _UNSUPPORTED_CONTRAST_FILES.get(Path(text).suffix.lower())) is not None:
            raise InputError(f"{option('contrast')} names {text}, which is {explanation}")
    return next(
        (Path(text) for text in texts if text.lower().endswith(_CONTRAST_FILE_SUFFIXES)), None
    )


def _regressor_names_if_design_matrix(
    sheet: pd.DataFrame, options: DesignOptions, has_contrast_file: bool
) -> list[str] | None:
    """Return the names of the regressors if the sheet is a design matrix, and otherwise None.

    Apart from the samples' names and the columns that options name, it must hold only numbers.
    Without a file of contrasts, some combination of the columns must also be constant. That tells a
    design matrix from an ordinary sheet of ages and scores.
    """
    role_columns = (
        options.block,
        options.pair,
        options.per,
        options.pseudobulk,
        options.sample_column,
    )
    others = {*role_columns, *parse_column_conditions(options.subset, option("subset"))}
    kept = sheet[
        [
            name
            for name in sheet
            if name not in others and not _is_numeric_sample_id_column(sheet[name])
        ]
    ]
    # One column of distinct text is the samples' names.
    text_columns = [name for name, values in kept.items() if values.dtype.kind not in "fiub"]
    numbers = kept.drop(columns=text_columns)
    if (
        numbers.empty
        or len(text_columns) > 1
        or not all(kept[name].is_unique for name in text_columns)
    ):
        if has_contrast_file:
            raise InputError(
                f"with a file of contrasts, {option('samples')} must be a design matrix of "
                f"numbers, but its columns {quote_examples(text_columns)} hold text"
            )
        return None
    if has_contrast_file:
        return list(numbers)
    # A column that happens to be constant, as the visit may be, shows nothing by itself.
    texts = options.contrast or []
    contrasts_name_columns = all(text in numbers and numbers[text].nunique() > 1 for text in texts)
    informative = [
        n
        for n, v in numbers.items()
        if v.nunique() > 1 or _INTERCEPT_HEADING.search(n) or not contrasts_name_columns
    ]
    return (
        list(numbers) if spans_a_constant(numbers[informative].dropna().to_numpy(float)) else None
    )


def _is_numeric_sample_id_column(values: pd.Series) -> bool:
    """Return whether a column of numbers names the samples, and is no regressor."""
    is_named = _ID_HEADING.fullmatch(normalise_column_name(str(values.name))) is not None
    return is_named and values.dtype.kind in "fiu" and values.is_unique and not (values % 1).any()


def _drop_proportional_contrasts(
    contrasts: dict[str, Array], is_two_sided: bool
) -> dict[str, Array]:
    """Return the contrasts without those whose weights are a multiple of an earlier one's.

    A negative multiple counts only if `is_two_sided`. FSL's tests are one-sided, so its users list
    both A − B and B − A. Two-sided, those are one test, whose discoveries would count twice.
    """
    kept: dict[str, Array] = {}
    for name, row in contrasts.items():
        # Contrasts whose weights are proportional are the same test.
        cosines = {
            n: row @ earlier / np.sqrt((row @ row) * (earlier @ earlier))
            for n, earlier in kept.items()
        }
        same = [n for n, c in cosines.items() if (abs(c) if is_two_sided else c) > 1 - 1e-9]
        if same:
            sides = "two-sided " if is_two_sided else ""
            log_note(
                f"the contrast {name!r} is the same {sides}test as {same[0]!r}, and is left out"
            )
        else:
            kept[name] = row
    return kept
