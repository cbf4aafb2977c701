"""What a column's name says: a p-value, its scale, an adjustment, a ratio, and the contrast."""

import re
import unicodedata

from posthoc import _programs as known

_P = r"p ?(?:val(?:ue)?s?)?"
_LOG = re.compile(
    rf"(?:\b|(?<=pvalue)|(?<=pval))(?P<minus>(?:neg(?:ative)?|minus) ?|[mn])?"
    rf"(?P<base>log ?10|log ?2|log ?e|log|ln|lg)(?=\b|{_P}\b)"
    r"(?! (?:rank|fc|fold|or|odds|hr|hazard|ratio|cpm|lik\w*|normal|linear)\b)"
)
_ADJUSTED = re.compile(
    r"(?<!un)(?<!non)(?<!non )(adj(?!ac|uv|un)|corr(?!el|es|id|up|o))|fdr|fwe|bonf|(?<!stock)holm"
    r"|sidak|hochberg|benjamini|\bq ?val|^q$|^s ?value"
    rf"|^({_P} ?)?(bh|by)( ?{_P})?$"
)
_NOT_CONTRAST = re.compile(
    rf"\b(?:{_P}|q ?(?:val(?:ue)?s?)?|raw|unadj\w*|p?adj(?:usted)?(?:{_P})?|corrected|fdr|fwer?"
    r"|bonf\w*|holm|sidak|benjamini|hochberg|bh|by|ss|sd)\b"
)


def key(name: str) -> str:
    """Return a column name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def _words(name: str) -> str:
    """Split a name into lower-case words: "-Log10(adjP)" gives "neg log10 adj p"."""
    name = re.sub(r"^\s*[-−](?= ?l)", "neg ", name, flags=re.I)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name).lower()))


def is_adjusted(name: str) -> bool:
    """Return whether the name is that of an adjusted p-value.

    The second group of a contrast, as in "Tumor - Adj", is ignored.
    """
    return bool(_ADJUSTED.search(_words(re.sub(r"(?<=\w)( - |[ ._]vs[ ._])[^\W_]+$", "", name))))


def logged_base(name: str) -> str | None:
    """Return the base in the name of a logged p-value, or None for any other name.

    The base is "10", "2" or "e", or "" if the name does not give it.
    """
    words = _words(name)
    if words == "lp":  # of GWAS-VCF
        return "10"
    found = _LOG.search(words)
    if found is None or not re.search(rf"\b{_P}\b", _LOG.sub(" ", words)):
        return None
    return {"log10": "10", "lg": "10", "log2": "2", "log": ""}.get(key(found["base"]), "e")


def is_negated(name: str) -> bool:
    """Return whether the name of a logged p-value means −log, as REGENIE's and PLINK's do."""
    found = _LOG.search(_words(name))
    return found is None or bool(found["minus"]) or name in ("LOG10P", "LOG10_P")


def is_pvalue(name: str) -> bool:
    """Return whether the name may be that of a raw p-value, logged or not, of some contrast."""
    named = "pval" in key(name) or key(name) in known.RAW_P or logged_base(name) is not None
    return named and not is_adjusted(name)


def p_contrast(name: str) -> str:
    """Return the contrast in the name of a raw or adjusted p-value: "1" for "P.Value.1"."""
    if key(name) in known.RAW_P:
        return ""
    words = _words(name)
    return key(_NOT_CONTRAST.sub("", words if logged_base(name) is None else _LOG.sub(" ", words)))


def split_effect(name: str, stems: list[str]) -> tuple[int, str] | None:
    """Split a column's name into one of `stems` and a contrast, or return None if none occurs.

    The result is the index of the longest stem that the name holds as whole words, and the rest of
    the name.
    """
    words = _words(name).split()
    for size in range(min(len(words), 5), 0, -1):
        for at in range(len(words) - size + 1):
            if (stem := "".join(words[at : at + size])) in stems:
                return stems.index(stem), "".join(words[:at] + words[at + size :])
    return None


def ratio_base(name: str) -> str | None:
    """Return the base of the logarithm to take of an unlogged ratio ("2" or "e"), or None."""
    if re.search(r"log|\bln", _words(name)):
        return None
    if split_effect(name, known.RATIOS):
        return "e"
    return "2" if split_effect(name, known.FOLD_CHANGES) else None


def composed(text: str) -> str:
    """Return the text in Unicode form NFC, so that an é is equal however it was typed."""
    return unicodedata.normalize("NFC", text)
