"""Other names that the input itself gives its hypotheses, by which sets may know them."""

import re

import pandas as pd

from posthoc._types import Array

IdMap = tuple[Array, Array]  # pairs of a hypothesis's label and another of its names

_ENSEMBL = r"ENS[A-Z]*\d{11}(?:\.\d+)?"
_BESIDE_ENSEMBL = re.compile(rf"({_ENSEMBL})[_:;, -]+(.+)|(.+?)[_:;, -]+({_ENSEMBL})")
_BETWEEN_GENES = re.compile(r"\s*(?:///|[;,|])\s*")
_MAX_PARTS = 8  # as in the names of GENCODE's transcripts


def other_names(labels: Array, annotations: pd.DataFrame) -> dict[str, IdMap]:
    """Return the id maps that the labels' own parts and the annotation columns give.

    Each is under the words that say where it came from. `annotations` is indexed by label.
    """
    maps: dict[str, IdMap] = {}
    if any(len(_parts(label)) > 1 for label in labels[:: 1 + len(labels) // 200]):
        parts = pd.DataFrame([_parts(label)[:_MAX_PARTS] for label in labels], labels)
        maps |= {f"part {k + 1} of the rows' names": _pairs(parts[k]) for k in parts}
    for heading, cells in annotations.items():
        maps[f"the column {heading!r}"] = _pairs(cells)
    return maps


def _parts(label: str) -> list[str]:
    """Return the parts of a name such as MSTRG.1|A2M or ENSG00000141510_TP53."""
    if "|" in label:
        return label.split("|")
    found = _BESIDE_ENSEMBL.fullmatch(label)
    return [label] if found is None else list(filter(None, found.groups()))


def _pairs(cells: pd.Series) -> IdMap:
    """Return the pairs of a label and each name in its cell, which may list several genes."""
    if not cells.index.is_unique:
        # An id map cannot tell apart the rows of one label, such as the "." of unnamed variants.
        is_one = cells.astype(str).groupby(level=0, observed=True).transform("nunique") == 1
        cells = cells[is_one.to_numpy()]
    names = cells.dropna().astype(str).str.split(_BETWEEN_GENES).explode()
    names = names[~names.isin(("", "NA", "---", "-", "."))]
    pairs = pd.DataFrame({"label": list(map(str, names.index)), "name": names.to_numpy(object)})
    pairs = pairs.drop_duplicates()
    return pairs["label"].to_numpy(object), pairs["name"].to_numpy(object)
