"""Finding other names of the hypotheses, such as gene symbols, in their labels and annotations."""

import re

import pandas as pd

from posthoc._types import Array

IdMap = tuple[Array, Array]  # pairs of a hypothesis's label and another of its names

_ENSEMBL_ID = r"ENS[A-Z]*\d{11}(?:\.\d+)?"
_ENSEMBL_ID_WITH_NAME = re.compile(rf"({_ENSEMBL_ID})[_:;, -]+(.+)|(.+?)[_:;, -]+({_ENSEMBL_ID})")
_GENE_SEPARATOR = re.compile(r"\s*(?:///|[;,|])\s*")
_MAX_LABEL_PARTS = 8  # as in the names of GENCODE's transcripts


def find_alternative_id_maps(labels: Array, annotations: pd.DataFrame) -> dict[str, IdMap]:
    """Return maps from the hypotheses' labels to other names for them, such as gene symbols.

    There is one for each part of compound labels such as "MSTRG.1|A2M", and one for each column of
    `annotations`, which is indexed by label. Each map is two parallel arrays, of labels and names.
    The keys say where it came from, for messages.
    """
    maps: dict[str, IdMap] = {}
    # About 200 evenly spaced labels tell whether splitting them all is worth it.
    if any(len(_split_compound_label(label)) > 1 for label in labels[:: 1 + len(labels) // 200]):
        parts = pd.DataFrame(
            [_split_compound_label(label)[:_MAX_LABEL_PARTS] for label in labels], labels
        )
        maps |= {f"part {k + 1} of the rows' names": _id_map_from_column(parts[k]) for k in parts}
    for heading, cells in annotations.items():
        maps[f"the column {heading!r}"] = _id_map_from_column(cells)
    return maps


def _split_compound_label(label: str) -> list[str]:
    """Return the parts of a name such as MSTRG.1|A2M or ENSG00000141510_TP53."""
    if "|" in label:
        return label.split("|")
    match = _ENSEMBL_ID_WITH_NAME.fullmatch(label)
    return [label] if match is None else list(filter(None, match.groups()))


def _id_map_from_column(cells: pd.Series) -> IdMap:
    """Return parallel arrays of labels and names, from cells that are indexed by label.

    A cell that lists several genes gives a pair for each.
    """
    if not cells.index.is_unique:
        # An id map cannot tell apart the rows of one label, such as the "." of unnamed variants.
        is_unambiguous = cells.astype(str).groupby(level=0, observed=True).transform("nunique") == 1
        cells = cells[is_unambiguous.to_numpy()]
    names = cells.dropna().astype(str).str.split(_GENE_SEPARATOR).explode()
    names = names[~names.isin(("", "NA", "---", "-", "."))]
    pairs = pd.DataFrame({"label": list(map(str, names.index)), "name": names.to_numpy(object)})
    pairs = pairs.drop_duplicates()
    return pairs["label"].to_numpy(object), pairs["name"].to_numpy(object)
