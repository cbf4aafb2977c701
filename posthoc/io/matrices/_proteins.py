"""The protein tables of MaxQuant and DIA-NN."""

import re

import numpy as np
import pandas as pd

from posthoc import _programs as known
from posthoc._column_names import key
from posthoc._errors import note
from posthoc.io.matrices._sample_names import intensity_columns
from posthoc.io.text import _columns
from posthoc.io.text._table import Table

_IDS = "proteingroup proteinids majorityproteinids".split()  # DIA-NN's ids differ from its groups
_MARKS = "reverse decoy potentialcontaminant contaminant onlyidentifiedbysite".split()
_NOT_SAMPLES = "nsequences nproteotypicsequences".split()  # DIA-NN's columns of numbers
_NO_PROTEIN = re.compile(r"REV__|CON__|cRAP-|Cont_|contam_")


def read_proteins(
    table: Table, header: list[str], samples: set[str]
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Return proteins × samples without decoys and contaminants, and the proteins' other names.

    Return None for another kind of table.
    """
    ids = _columns.named(table, _IDS)
    if ids is None or not (data := _data_columns(table, header, samples)):
        return None
    marks = [j for j, name in enumerate(table.header) if key(name) in _MARKS]
    others = _columns.annotation_columns(table, {ids, *marks, *data})
    found = table.read([ids, *others, *marks], data)
    is_false = np.array([bool(_NO_PROTEIN.match(name)) for name in found.text[0]])
    for cells in found.text[1 + len(others) :]:
        is_false |= cells == "+"
    if is_false.any():
        note(
            f"{table.source.name}: {is_false.sum():,} decoys, contaminants and proteins known only "
            "by a site are left out"
        )
    labels = found.text[0][~is_false]
    annotations = {header[j]: found.text[k][~is_false] for k, j in enumerate(others, 1)}
    values = pd.DataFrame(found.numbers[~is_false], labels, [header[j] for j in data])
    return values, pd.DataFrame(annotations, labels)


def _data_columns(table: Table, header: list[str], samples: set[str]) -> list[int]:
    """Return the positions of the columns that hold the samples' intensities.

    All columns of one kind are taken, so that a sample which the sheet lacks is noticed.
    """
    listed = {own for own, name in zip(table.header, header, strict=True) if name in samples}
    for columns in intensity_columns(table.header):
        if not samples or listed & columns.keys():
            # With labels, MaxQuant also writes each channel's sum over the experiments.
            sums = {own.partition(" ")[0] for own in columns.values() if re.match(r"\d+ ", own)}
            kept = {name for name, own in columns.items() if own not in sums or name in listed}
            return [j for j, name in enumerate(table.header) if name in kept]
    return [
        j
        for j, name in enumerate(table.header)
        if name in listed
        or (
            key(name) not in (*_IDS, *_NOT_SAMPLES, *known.UNNAMED, *known.ANNOTATION, "id")
            and not table.holds_text(j)
            and table.holds_numbers(j)
        )
    ]
