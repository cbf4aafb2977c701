"""What the columns of result tables are called."""

import re
from collections.abc import Sequence

from posthoc._errors import examples
from posthoc.io._table import Table

_RAW_P = {"p", "pval", "pvals", "pvalue", "pvalues", "rawp", "praw", "punadj", "punc", "prt", "prz"}
_MINUS_LOG_P = re.compile(r"(neg|minus|m|n)?log10p(val|value)?")
_ADJUSTED = re.compile(
    r"(?<!un)(?<!non)adj|(?<!un)(?<!non)corr(ected)?(?!elation)|fdr|fwe|bonf|holm|sidak|hochberg"
    r"|benjamini|qval|^q$|^svalue|^(p|pval|pvalue)?(bh|by)(p|pval|pvalue)?$"
)
_EFFECTS = (
    "logfc", "log2foldchange", "avglog2fc", "avglogfc", "logfoldchanges", "log2fc", "logfoldchange",
    "lfc", "beta", "effect", "effectsize", "estimate", "or", "oddsratio", "hazardratio",
)  # fmt: skip
RATIOS = ("or", "oddsratio", "hazardratio")
_IDS = (
    "id", "snp", "rsid", "variantid", "snpid", "markername", "names", "gene", "genes", "geneid",
    "probe", "probeid", "feature", "featureid", "name", "symbol", "genesymbol", "genename",
)  # fmt: skip
CHROMOSOMES = ("chromosome", "chr", "chrom")
POSITIONS = ("basepairlocation", "pos", "bp", "genpos", "position", "start")


def key(name: str) -> str:
    """A column name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def named(table: Table, keys: Sequence[str]) -> int | None:
    """The column with the earliest of these keys."""
    header = [key(name) for name in table.header]
    return next((header.index(k) for k in keys if k in header), None)


def is_minus_log(name: str) -> bool:
    return bool(_MINUS_LOG_P.fullmatch(key(name)))


def _is_adjusted(name: str) -> bool:
    return bool(_ADJUSTED.search(key(name)))


def names_pvalues(header: list[str]) -> bool:
    """Whether this looks like the header of a result table."""
    short = [name for name in header if len(name) < 20]
    return any(key(name) in _RAW_P or is_minus_log(name) or _is_adjusted(name) for name in short)


def find_p(table: Table, asked: str | None) -> int:
    header = table.header
    raw = [j for j, name in enumerate(header) if not _is_adjusted(name)]
    if asked is not None:
        found = [table.find(asked, "p_column=")]
    else:
        found = (
            [j for j in raw if key(header[j]) in _RAW_P]
            or [j for j in raw if is_minus_log(header[j])]
            or [j for j in raw if "pval" in key(header[j]) and "log" not in key(header[j])]
            or [j for j in range(len(header)) if j not in raw]
        )
    if not found:
        raise table.source.error(
            f"no column of p-values was found among {examples(header, 20)}; name it with p_column="
        )
    names = examples(header[j] for j in found)
    if found[0] not in raw:
        raise table.source.error(
            f"{names} holds adjusted p-values, and the methods need the raw ones: adjusting twice "
            "gives wrong results. Export the raw p-values, or name their column with p_column="
        )
    if len(found) > 1:
        raise table.source.error(f"{names} could each be the p-values; choose with p_column=")
    return found[0]


def find_effect(table: Table, asked: str | None) -> int | None:
    return named(table, _EFFECTS) if asked is None else table.find(asked, "effect_column=")


def find_id(table: Table, asked: str | None, taken: Sequence[int | None] = ()) -> int | None:
    if asked is not None:
        return table.find(asked, "id_column=")
    known, first, cells = named(table, _IDS), key(table.header[0]), table.peek(0)
    if first in ("", "x", "unnamed0", "rownames", "row"):
        is_scanpy = known is not None and key(table.header[known]) == "names"
        # Seurat makes repeated row names unique, and keeps the true ones in `gene`.
        is_seurat = named(table, ["cluster"]) is not None and named(table, ["gene"]) is not None
        return known if known is not None and (is_scanpy or is_seurat or counts_rows(cells)) else 0
    if first in _IDS or not (0 in taken or first in (*CHROMOSOMES, *POSITIONS, "group", "cluster")):
        if first in _IDS or not table.holds_numbers(0):
            return 0
        if known is None and all(cell.isdigit() for cell in cells):
            return 0
    return known


def counts_rows(cells: list[str]) -> bool:
    """Whether these cells are the numbers of the rows, from 0 or 1."""
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))
