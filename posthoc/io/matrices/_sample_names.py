"""Matching the columns of a matrix to samples whose names a program has changed."""

import re
from collections.abc import Iterator
from functools import partial

import pandas as pd

from posthoc._column_names import composed
from posthoc._errors import note
from posthoc.io.matrices._sheets import samples_of_files
from posthoc.io.text._table import Table

_RUN_FILE = re.compile(r"\.(bam|sam|cram|raw|d|dia|mzml|wiff)$", re.I)
# MaxQuant's columns of intensities, the best first. R turns their spaces into dots.
_INTENSITIES = ("LFQ intensity", "Reporter intensity corrected", "Intensity", "iBAQ")


def with_sample_names(table: Table, samples: pd.Index | None) -> list[str]:
    """Return the header, with the column of each listed sample renamed to that sample's name."""
    header = list(map(composed, table.header))
    if samples is None:
        return header
    for match in (_by_file, _by_prefix, _by_r_names, partial(_by_number, listed=samples)):
        wanted = samples.difference(header)
        found = match([name for name in header if name not in samples], wanted)
        if found:
            own, name = next(iter(found.items()))
            note(
                f"{table.source.name}: columns are matched to samples by name, as {own!r} to "
                f"{name!r}"
            )
            header = [found.get(name, name) for name in header]
    return header


def _by_file(names: list[str], samples: pd.Index) -> dict[str, str]:
    paths = [name for name in names if _RUN_FILE.search(name)]
    return {p: n for p, n in zip(paths, samples_of_files(paths, samples), strict=True) if n}


def _by_prefix(names: list[str], samples: pd.Index) -> dict[str, str]:
    for own in intensity_columns(names):
        if found := {column: name for column, name in own.items() if name in samples}:
            return found
    return {}


def _by_r_names(names: list[str], samples: pd.Index) -> dict[str, str]:
    """Match columns to the samples whose names R would have altered into them.

    R puts a dot for each odd character, and an X before a name that starts with no letter.
    """
    altered = pd.Series(
        samples, [re.sub(r"^(?=[\d_]|[^\w.]|\.\d)", "X", n) for n in samples], object
    )
    altered.index = [re.sub(r"[^\w.]", ".", name) for name in altered.index]
    altered = altered[~altered.index.duplicated(keep=False)]
    return {name: altered[name] for name in names if name in altered.index}


def _by_number(names: list[str], samples: pd.Index, listed: pd.Index) -> dict[str, str]:
    """Match the columns 1, 2, 3 to Sample1, Sample2, Sample3, if the sheet has that order too.

    The numbers may be names or positions, and only then do both readings agree.
    """
    numbers = [name for name in names if name.isdecimal()]
    if len(samples) < len(listed) or len(numbers) != len(listed) or len(numbers) < 3:
        return {}
    stem = listed[0].removesuffix(numbers[0])
    is_same = all(name == stem + number for name, number in zip(listed, numbers, strict=True))
    return dict(zip(numbers, listed, strict=True)) if is_same else {}


def intensity_columns(header: list[str]) -> Iterator[dict[str, str]]:
    """Yield, for each kind of intensity in the header, a mapping from column to sample name."""
    for kind in _INTENSITIES:
        pattern = re.compile(kind.replace(" ", "[ ._]") + r"[ ._](?!peptides$)(.+)")
        if found := {name: match[1] for name in header if (match := pattern.fullmatch(name))}:
            yield found
