"""Matching the columns of a matrix to samples whose names a program has changed."""

import re
from collections.abc import Iterator
from functools import partial

import pandas as pd

from posthoc._column_names import to_unicode_nfc
from posthoc._errors import log_note
from posthoc.io.matrices._sheets import match_files_to_samples
from posthoc.io.text._table import TableReader

_RUN_FILE_SUFFIX = re.compile(r"\.(bam|sam|cram|raw|d|dia|mzml|wiff)$", re.I)
# MaxQuant's columns of intensities, the best first. R turns their spaces into dots.
_INTENSITY_PREFIXES = ("LFQ intensity", "Reporter intensity corrected", "Intensity", "iBAQ")
_MIN_NUMBERED_COLUMNS = 3  # a judgement: fewer could match the sheet's names by chance


def header_with_sample_names(table: TableReader, samples: pd.Index | None) -> list[str]:
    """Return the table's header, with each heading that stands for a sample replaced by its name.

    For example, "bam/s1.bam" and "LFQ intensity s1" become "s1". The table is not changed.
    """
    header = list(map(to_unicode_nfc, table.header))
    if samples is None:
        return header
    for match in (
        _match_headings_by_file_name,
        _match_maxquant_headings_to_samples,
        _match_names_altered_by_r,
        partial(_match_numbered_headings_to_samples, listed=samples),
    ):
        unmatched = samples.difference(header)
        renames = match([name for name in header if name not in samples], unmatched)
        if renames:
            heading, name = next(iter(renames.items()))
            log_note(
                f"{table.source.name}: columns are matched to samples by name, as {heading!r} to "
                f"{name!r}"
            )
            header = [renames.get(name, name) for name in header]
    return header


def _match_headings_by_file_name(headings: list[str], samples: pd.Index) -> dict[str, str]:
    """Map each heading that is a file's path, such as bam/s1.bam, to the sample it is named for."""
    paths = [name for name in headings if _RUN_FILE_SUFFIX.search(name)]
    return {p: n for p, n in zip(paths, match_files_to_samples(paths, samples), strict=True) if n}


def _match_maxquant_headings_to_samples(headings: list[str], samples: pd.Index) -> dict[str, str]:
    """Map each heading of MaxQuant's, such as "LFQ intensity s1", to its sample."""
    for sample_by_column in group_intensity_columns_by_kind(headings):
        if matches := {
            column: name for column, name in sample_by_column.items() if name in samples
        }:
            return matches
    return {}


def _match_names_altered_by_r(headings: list[str], samples: pd.Index) -> dict[str, str]:
    """Map each heading that is a sample's name as R rewrites it, such as "X1.a" for "1-a", to it.

    R puts a dot for each special character, and an X before a name that starts with no letter.
    """
    altered = pd.Series(
        samples, [re.sub(r"^(?=[\d_]|[^\w.]|\.\d)", "X", n) for n in samples], object
    )
    altered.index = [re.sub(r"[^\w.]", ".", name) for name in altered.index]
    # Samples that R would give the same name cannot be told apart.
    altered = altered[~altered.index.duplicated(keep=False)]
    return {name: altered[name] for name in headings if name in altered.index}


def _match_numbered_headings_to_samples(
    headings: list[str], unmatched: pd.Index, listed: pd.Index
) -> dict[str, str]:
    """Map the headings 1, 2, 3 to samples named like Sample1, Sample2, Sample3, or return {}.

    A number may be part of a name or a position in the sheet. So the samples must be `listed` in
    the order of the columns, where both readings agree. They must also all still be `unmatched`.
    """
    numbers = [name for name in headings if name.isdecimal()]
    if (
        len(unmatched) < len(listed)
        or len(numbers) != len(listed)
        or len(numbers) < _MIN_NUMBERED_COLUMNS
    ):
        return {}
    stem = listed[0].removesuffix(numbers[0])
    is_same = all(name == stem + number for name, number in zip(listed, numbers, strict=True))
    return dict(zip(numbers, listed, strict=True)) if is_same else {}


def group_intensity_columns_by_kind(header: list[str]) -> Iterator[dict[str, str]]:
    """Yield a mapping from heading to sample name for each of MaxQuant's kinds of intensity.

    The preferred kind, "LFQ intensity", comes first. Kinds that the header lacks are skipped.
    """
    for kind in _INTENSITY_PREFIXES:
        pattern = re.compile(kind.replace(" ", "[ ._]") + r"[ ._](?!peptides$)(.+)")
        if sample_by_column := {
            name: match[1] for name in header if (match := pattern.fullmatch(name))
        }:
            yield sample_by_column
