"""One file a sample, as salmon, kallisto, RSEM, STAR, featureCounts and htseq-count write them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc import _programs as known
from posthoc._column_names import key
from posthoc._errors import InputError, examples, note
from posthoc._types import Array
from posthoc.io._files import Source
from posthoc.io.text._decoding import Format, Text
from posthoc.io.text._numbers import is_number
from posthoc.io.text._table import Table

_IN_FOLDER = ("quant.sf", "quant.sf.gz", "abundance.tsv", "abundance.tsv.gz")
# The keys of the counts, the abundances and the effective lengths, in salmon, kallisto and RSEM.
_ESTIMATES = (
    ("numreads", "tpm", "effectivelength"),
    ("estcounts", "tpm", "efflength"),
    ("expectedcount", "tpm", "effectivelength"),
)
_STRANDED_FROM = 0.8  # of the reads on one strand


@dataclass(frozen=True, eq=False)
class SampleFiles:
    """The values read from one file per sample.

    `values` is samples × rows × 1 (counts), or samples × rows × 3 (counts, abundances, lengths).
    """

    rows: pd.Index
    values: Array
    are_transcripts: bool


def sample_files(paths: list[Path]) -> list[Path]:
    """Return the paths, with a quantifier's folder, or a folder of those, replaced by its files."""

    def inside(folder: Path) -> list[Path]:
        return [folder / name for name in _IN_FOLDER if (folder / name).is_file()][:1]

    found = []
    for path in paths:
        deeper = (
            (file for each in sorted(path.iterdir()) for file in inside(each))
            if path.is_dir()
            else ()
        )
        found += inside(path) or list(deeper) or [path]
    return found


def read_sample_files(paths: list[Path], format: Format) -> SampleFiles:
    files = [_read_file(path, format) for path in paths]
    first = files[0]
    for path, own in zip(paths, files, strict=True):
        if list(own.columns) != list(first.columns):
            raise InputError(f"{path} and {paths[0]} are not written by the same program")
        if len(odd := own.index.symmetric_difference(first.index)):
            raise InputError(
                f"{path} and {paths[0]} do not list the same rows ({examples(odd, 3)}); quantify "
                "all samples against one annotation, and check that no file is cut short"
            )
    values = np.array([own.loc[first.index].to_numpy() for own in files])
    if "unstranded" in first:
        values = values[..., [_strand(values.sum(axis=(0, 1)))]]
    are_transcripts = key(first.index.name) in ("name", "targetid", "transcriptid")
    return SampleFiles(first.index.rename(None), values, are_transcripts and values.shape[2] > 1)


def _strand(totals: Array) -> int:
    """Return the index of STAR's column of counts that matches the library's strandedness."""
    best = 1 + int(totals[1:].argmax())
    column = best if totals[best] > _STRANDED_FROM * totals[1:].sum() else 0
    note(f"STAR's {('unstranded', 'forward', 'reverse')[column]} counts are taken")
    return column


def _read_file(path: Path, format: Format) -> pd.DataFrame:
    table = Table(Text(Source(path), format), format.decimal)
    if len(table.header) > 1 and all(map(is_number, table.header[1:])):
        table.name_columns()
    keys = list(map(key, table.header))
    names = next((list(own) for own in _ESTIMATES if set(own) <= set(keys)), None)
    if names is not None:
        columns = [keys.index(name) for name in names]
    elif len(keys) == 4 and "N_unmapped" in table.peek(0):
        names, columns = ["unstranded", "forward", "reverse"], [1, 2, 3]
    else:
        names = ["counts"]
        columns = [
            j
            for j in range(1, len(keys))
            if not (keys[j] in known.ANNOTATION or table.holds_text(j))
        ]
        if len(columns) != 1:
            raise table.source.error(
                "of several files, each must be one sample: a column of names and one of values, "
                f"or a quantifier's table. This has {examples(table.header, 8)}"
            )
    found = table.read([0], columns)
    frame = pd.DataFrame(found.numbers, pd.Index(found.text[0], name=table.header[0]), names)
    if not frame.index.is_unique:
        raise table.source.error(f"{examples(frame.index[frame.index.duplicated()])} are repeated")
    return frame[~frame.index.isin(known.SUMMARY_ROWS)]
