"""The study's own words for its hypotheses and their effects."""

import re
from typing import NamedTuple

import pandas as pd

LOG_FOLD_CHANGE = "log₂ fold change"


class StudyWording(NamedTuple):
    """The words that describe a study's hypotheses and effects.

    Each is None where it is not known. The verbs follow a plural noun.
    """

    noun: str | None = None  # "genes"
    unit: str | None = None  # of an effect: "log₂ fold change"
    differ: str | None = None  # "differ between treated and control"
    up: str | None = None  # "are higher in treated than in control"
    down: str | None = None
    alternative: str | None = None  # of a test that has signs, if it is "greater" or "less"


_NOUN_BY_HEADING_PATTERN = {
    "transcript|isoform|targetid": "transcripts",
    "probe|idref": "probes",
    "protein|uniprot|^pg": "proteins",
    "gene|symbol|entrez": "genes",
    "peptide": "peptides",
    "metabolite": "metabolites",
    "taxon|taxa|^otu|^asv": "taxa",
    "^snp|rsid|variant|^marker": "variants",
}
_NOUN_BY_LABEL_PATTERN = {
    r"ENS[A-Z]*G\d{11}.*|FBgn\d{7}|WBGene\d+|AT[1-5CM]G\d{5}|Y[A-P][LR]\d{3}[CW].*": "genes",
    r"ENS[A-Z]*T\d{11}.*|[NX][MR]_\d+.*": "transcripts",
    # UniProt's accessions, alone or as the first of a group, and Ensembl's and RefSeq's
    r"(sp\||tr\|)?([OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d([A-Z][A-Z\d]{2}\d){1,2})([-;|_].*)?": "proteins",
    r"ENS[A-Z]*P\d{11}.*|[NX]P_\d+.*": "proteins",
    r".+_at|ILMN_\d+|A_\d+_P\d+": "probes",
    r"cg\d{8}": "CpG sites",
    r"rs\d+": "variants",
}
# The share of labels that must match a pattern. It is a judgement, which allows for odd rows.
_MIN_MATCHING_SHARE = 0.7


def guess_hypothesis_noun(heading: object, labels: pd.Index | None) -> str | None:
    """Return a plural noun such as "genes", guessed from the labels or their heading, or None."""
    names = [] if labels is None else [str(name) for name in labels[:: 1 + len(labels) // 100]]
    for pattern, noun in _NOUN_BY_LABEL_PATTERN.items():
        if sum(bool(re.fullmatch(pattern, name)) for name in names) > _MIN_MATCHING_SHARE * len(
            names
        ):
            return noun
    key = re.sub(r"[\W_]", "", str(heading or "").lower())
    return next(
        (noun for pattern, noun in _NOUN_BY_HEADING_PATTERN.items() if re.search(pattern, key)),
        None,
    )
