"""The protein tables of MaxQuant and DIA-NN."""

import re

import numpy as np
import pandas as pd

from posthoc import _programs as known
from posthoc._column_names import normalise_column_name
from posthoc._errors import log_note
from posthoc.io.matrices._sample_names import group_intensity_columns_by_kind
from posthoc.io.text import _columns
from posthoc.io.text._table import TableReader

_PROTEIN_ID_KEYS = (
    "proteingroup proteinids majorityproteinids".split()
)  # DIA-NN's ids differ from its groups
_EXCLUSION_FLAG_KEYS = "reverse decoy potentialcontaminant contaminant onlyidentifiedbysite".split()
_NON_SAMPLE_KEYS = "nsequences nproteotypicsequences".split()  # DIA-NN's columns of numbers
_DECOY_OR_CONTAMINANT_PREFIX = re.compile(r"REV__|CON__|cRAP-|Cont_|contam_")


def read_if_protein_table(
    table: TableReader, header: list[str], samples: set[str]
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Read a protein table of MaxQuant or DIA-NN, or return None for any other table.

    Return the intensities (proteins × samples), and a frame of the proteins' other names. Decoys
    and contaminants are left out. `header` is the table's header with the sample names put in.
    """
    id_column = _columns.find_column_by_normalised_headings(table, _PROTEIN_ID_KEYS)
    if id_column is None or not (data_columns := _find_intensity_columns(table, header, samples)):
        return None
    flag_columns = [
        j
        for j, name in enumerate(table.header)
        if normalise_column_name(name) in _EXCLUSION_FLAG_KEYS
    ]
    annotation_columns = _columns.find_annotation_columns(
        table, {id_column, *flag_columns, *data_columns}
    )
    parsed = table.read_columns([id_column, *annotation_columns, *flag_columns], data_columns)
    is_excluded = np.array(
        [bool(_DECOY_OR_CONTAMINANT_PREFIX.match(name)) for name in parsed.text[0]]
    )
    for cells in parsed.text[1 + len(annotation_columns) :]:
        is_excluded |= cells == "+"
    if is_excluded.any():
        log_note(
            f"{table.source.name}: {is_excluded.sum():,} decoys, contaminants and proteins known "
            "only by a site are left out"
        )
    labels = parsed.text[0][~is_excluded]
    annotations = {
        header[j]: parsed.text[k][~is_excluded] for k, j in enumerate(annotation_columns, 1)
    }
    values = pd.DataFrame(parsed.numbers[~is_excluded], labels, [header[j] for j in data_columns])
    return values, pd.DataFrame(annotations, labels)


def _find_intensity_columns(table: TableReader, header: list[str], samples: set[str]) -> list[int]:
    """Return the positions of the columns that hold the samples' intensities.

    `header` is the table's header, with the columns of `samples` renamed to those names. Every
    column of the chosen kind, such as LFQ intensity, is returned even if the sheet lacks its
    sample, so that the mismatch is noticed later.
    """
    listed_headings = {
        label for label, name in zip(table.header, header, strict=True) if name in samples
    }
    for columns in group_intensity_columns_by_kind(table.header):
        if not samples or listed_headings & columns.keys():
            # With labels, MaxQuant also writes each channel's sum over the experiments.
            sums = {
                label.partition(" ")[0] for label in columns.values() if re.match(r"\d+ ", label)
            }
            kept = {
                name
                for name, label in columns.items()
                if label not in sums or name in listed_headings
            }
            return [j for j, name in enumerate(table.header) if name in kept]
    # Without MaxQuant's prefixes, every column of numbers that is no known annotation is a sample.
    return [
        j
        for j, name in enumerate(table.header)
        if name in listed_headings
        or (
            normalise_column_name(name)
            not in (
                *_PROTEIN_ID_KEYS,
                *_NON_SAMPLE_KEYS,
                *known.UNNAMED_COLUMN_KEYS,
                *known.NUMERIC_ANNOTATION_KEYS,
                "id",
            )
            and not table.column_is_mostly_text(j)
            and table.column_has_any_number(j)
        )
    ]
