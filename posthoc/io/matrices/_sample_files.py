"""Reading one file per sample, from salmon, kallisto, RSEM, STAR, featureCounts or htseq-count."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from posthoc import _programs as known
from posthoc._column_names import normalise_column_name
from posthoc._errors import InputError, log_note, quote_examples
from posthoc._types import Array
from posthoc.io._files import FileSource
from posthoc.io.text._decoding import DecodedTextReader, ReadOptions
from posthoc.io.text._numbers import is_number
from posthoc.io.text._table import TableReader

_QUANTIFIER_FILE_NAMES = ("quant.sf", "quant.sf.gz", "abundance.tsv", "abundance.tsv.gz")
# The keys of the counts, the abundances and the effective lengths, in salmon, kallisto and RSEM.
_ESTIMATE_KEYS = (
    ("numreads", "tpm", "effectivelength"),
    ("estcounts", "tpm", "efflength"),
    ("expectedcount", "tpm", "effectivelength"),
)
# A library is stranded if one strand has more than this share of the reads. An unstranded one has
# about half on each, and the value between is a judgement.
_MIN_STRANDED_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class PerSampleFileValues:
    """The values read from one file per sample.

    `values` is samples × rows × 1 (counts), or samples × rows × 3 (counts, abundances, lengths).
    """

    rows: pd.Index
    values: Array
    are_transcripts: bool


def replace_folders_with_abundance_files(paths: list[Path]) -> list[Path]:
    """Replace each output folder of salmon or kallisto among `paths` by its table of abundances.

    A folder of such folders is replaced by all their tables. Other paths stay as they are.
    """

    def list_abundance_files(folder: Path) -> list[Path]:
        """Return a list of the folder's quant.sf or abundance.tsv, or [] if it has neither."""
        return [folder / name for name in _QUANTIFIER_FILE_NAMES if (folder / name).is_file()][:1]

    files = []
    for path in paths:
        in_subfolders = (
            (
                file
                for subfolder in sorted(path.iterdir())
                for file in list_abundance_files(subfolder)
            )
            if path.is_dir()
            else ()
        )
        files += list_abundance_files(path) or list(in_subfolders) or [path]
    return files


def read_per_sample_count_files(paths: list[Path], format: ReadOptions) -> PerSampleFileValues:
    """Read one file of counts per sample, and return the values stacked in the order of `paths`.

    Refuse files that differ in their columns or their rows. Of STAR's three columns of counts, the
    one that fits the library's strandedness is kept.
    """
    frames = [_read_one_sample_file(path, format) for path in paths]
    first = frames[0]
    for path, frame in zip(paths, frames, strict=True):
        if list(frame.columns) != list(first.columns):
            raise InputError(f"{path} and {paths[0]} are not written by the same program")
        if len(unshared := frame.index.symmetric_difference(first.index)):
            raise InputError(
                f"{path} and {paths[0]} do not list the same rows ({quote_examples(unshared, 3)}); "
                "quantify all samples against one annotation, and check that no file is cut short"
            )
    values = np.array([frame.loc[first.index].to_numpy() for frame in frames])
    if "unstranded" in first:
        values = values[..., [_choose_strand_column(values.sum(axis=(0, 1)))]]
    are_transcripts = normalise_column_name(first.index.name) in (
        "name",
        "targetid",
        "transcriptid",
    )
    return PerSampleFileValues(
        first.index.rename(None), values, are_transcripts and values.shape[2] > 1
    )


def _choose_strand_column(totals: Array) -> int:
    """Return the index of STAR's column of counts that matches the library's strandedness.

    `totals` are the sums of the unstranded, forward and reverse counts.
    """
    best = 1 + int(totals[1:].argmax())
    column = best if totals[best] > _MIN_STRANDED_SHARE * totals[1:].sum() else 0
    log_note(f"STAR's {('unstranded', 'forward', 'reverse')[column]} counts are taken")
    return column


def _read_one_sample_file(path: Path, format: ReadOptions) -> pd.DataFrame:
    """Read one sample's file as a frame with a row for each gene or transcript.

    The columns are the counts, abundances and lengths of salmon, kallisto or RSEM; or STAR's
    unstranded, forward and reverse counts; or a single column of counts. Summary rows are dropped.
    """
    table = TableReader(DecodedTextReader(FileSource(path), format), format.decimal)
    if len(table.header) > 1 and all(map(is_number, table.header[1:])):
        table.treat_header_as_data()
    keys = list(map(normalise_column_name, table.header))
    names = next(
        (
            list(estimate_keys)
            for estimate_keys in _ESTIMATE_KEYS
            if set(estimate_keys) <= set(keys)
        ),
        None,
    )
    if names is not None:
        columns = [keys.index(name) for name in names]
    elif len(keys) == 4 and "N_unmapped" in table.first_cells_of_column(0):
        names, columns = ["unstranded", "forward", "reverse"], [1, 2, 3]
    else:
        names = ["counts"]
        columns = [
            j
            for j in range(1, len(keys))
            if not (keys[j] in known.NUMERIC_ANNOTATION_KEYS or table.column_is_mostly_text(j))
        ]
        if len(columns) != 1:
            raise table.source.make_error(
                "of several files, each must be one sample: a column of names and one of values, "
                f"or a quantifier's table. This has {quote_examples(table.header, 8)}"
            )
    parsed = table.read_columns([0], columns)
    frame = pd.DataFrame(parsed.numbers, pd.Index(parsed.text[0], name=table.header[0]), names)
    if not frame.index.is_unique:
        raise table.source.make_error(
            f"{quote_examples(frame.index[frame.index.duplicated()])} are repeated"
        )
    return frame[~frame.index.isin(known.SUMMARY_ROWS)]
