"""What a column's name says: a p-value, its scale, an adjustment, a ratio, and the contrast."""

import re
import unicodedata

from posthoc import _programs as known

_PVALUE_WORD_PATTERN = r"p ?(?:val(?:ue)?s?)?"
_LOGARITHM_PATTERN = re.compile(
    rf"(?:\b|(?<=pvalue)|(?<=pval))(?P<minus>(?:neg(?:ative)?|minus) ?|[mn])?"
    rf"(?P<base>log ?10|log ?2|log ?e|log|ln|lg)(?=\b|{_PVALUE_WORD_PATTERN}\b)"
    r"(?! (?:rank|fc|fold|or|odds|hr|hazard|ratio|cpm|lik\w*|normal|linear)\b)"
)
_ADJUSTMENT_PATTERN = re.compile(
    r"(?<!un)(?<!non)(?<!non )(adj(?!ac|uv|un)|corr(?!el|es|id|up|o))|fdr|fwe|bonf|(?<!stock)holm"
    r"|sidak|hochberg|benjamini|\bq ?val|^q$|^s ?value"
    rf"|^({_PVALUE_WORD_PATTERN} ?)?(bh|by)( ?{_PVALUE_WORD_PATTERN})?$"
)
_NON_CONTRAST_WORD_PATTERN = re.compile(
    rf"\b(?:{_PVALUE_WORD_PATTERN}|q ?(?:val(?:ue)?s?)?|raw|unadj\w*"
    rf"|p?adj(?:usted)?(?:{_PVALUE_WORD_PATTERN})?|corrected|fdr|fwer?"
    r"|bonf\w*|holm|sidak|benjamini|hochberg|bh|by|ss|sd)\b"
)


def normalise_column_name(name: str) -> str:
    """Return a column name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def _as_lowercase_phrase(name: str) -> str:
    """Return a name as lower-case words with spaces: "-Log10(adjP)" gives "neg log10 adj p"."""
    name = re.sub(r"^\s*[-−](?= ?l)", "neg ", name, flags=re.I)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name).lower()))


def is_adjusted_pvalue_name(name: str) -> bool:
    """Return whether the name is that of an adjusted p-value.

    The second group of a contrast, as in "Tumor - Adj", is ignored.
    """
    return bool(
        _ADJUSTMENT_PATTERN.search(
            _as_lowercase_phrase(re.sub(r"(?<=\w)( - |[ ._]vs[ ._])[^\W_]+$", "", name))
        )
    )


def log_base_in_pvalue_name(name: str) -> str | None:
    """Return the base in the name of a logged p-value, or None for any other name.

    The base is "10", "2" or "e", or "" if the name does not give it.
    """
    words = _as_lowercase_phrase(name)
    if words == "lp":  # of GWAS-VCF
        return "10"
    match = _LOGARITHM_PATTERN.search(words)
    if match is None or not re.search(
        rf"\b{_PVALUE_WORD_PATTERN}\b", _LOGARITHM_PATTERN.sub(" ", words)
    ):
        return None
    return {"log10": "10", "lg": "10", "log2": "2", "log": ""}.get(
        normalise_column_name(match["base"]), "e"
    )


def is_negated_log_name(name: str) -> bool:
    """Return whether a column of logged p-values holds −log p, judging by its name.

    The name may say so, or be one that programs use for it: LP, or LOG10P as in REGENIE and PLINK.
    """
    match = _LOGARITHM_PATTERN.search(_as_lowercase_phrase(name))
    return match is None or bool(match["minus"]) or name in ("LOG10P", "LOG10_P")


def is_raw_pvalue_name(name: str) -> bool:
    """Return whether a column's name suggests unadjusted p-values, whether logged or not."""
    is_named_like_p = (
        "pval" in normalise_column_name(name)
        or normalise_column_name(name) in known.RAW_PVALUE_KEYS
        or log_base_in_pvalue_name(name) is not None
    )
    return is_named_like_p and not is_adjusted_pvalue_name(name)


def contrast_in_pvalue_name(name: str) -> str:
    """Return the part of a p-value column's name that names the contrast, or "" if none does.

    For example, "P.Value.1" gives "1". The result is in lower case, without punctuation.
    """
    if normalise_column_name(name) in known.RAW_PVALUE_KEYS:
        return ""
    words = _as_lowercase_phrase(name)
    return normalise_column_name(
        _NON_CONTRAST_WORD_PATTERN.sub(
            "",
            words if log_base_in_pvalue_name(name) is None else _LOGARITHM_PATTERN.sub(" ", words),
        )
    )


def stem_index_and_contrast(name: str, stems: list[str]) -> tuple[int, str] | None:
    """Split a column's name into one of `stems` and a contrast, or return None if none occurs.

    Return the index in `stems` of the longest stem that the name holds as whole words, and the rest
    of the name. With the stem "logfc", the rest of "logFC_treated" is "treated".
    """
    words = _as_lowercase_phrase(name).split()
    for size in range(min(len(words), 5), 0, -1):
        for at in range(len(words) - size + 1):
            if (stem := "".join(words[at : at + size])) in stems:
                return stems.index(stem), "".join(words[:at] + words[at + size :])
    return None


def log_base_for_ratio_column(name: str) -> str | None:
    """Return the base in which to take the logarithm of a column of ratios, judging by its name.

    That is "2" for a fold change, and "e" for odds, hazard and risk ratios. It is None for other
    columns, and for those that are logged already.
    """
    if re.search(r"log|\bln", _as_lowercase_phrase(name)):
        return None
    if stem_index_and_contrast(name, known.RATIO_KEYS):
        return "e"
    return "2" if stem_index_and_contrast(name, known.FOLD_CHANGE_KEYS) else None


def to_unicode_nfc(text: str) -> str:
    """Return the text in Unicode form NFC, so that an é is equal however it was typed."""
    return unicodedata.normalize("NFC", text)


def natural_sort_key(name: str) -> list[str]:
    """Return a key that sorts the numbers in a name by value, so that sub-2 precedes sub-10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
