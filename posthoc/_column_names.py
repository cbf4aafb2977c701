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
    """A column name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def _words(name: str) -> str:
    """In lower case with single spaces: "-Log10(adjP)" gives "neg log10 adj p"."""
    name = re.sub(r"^\s*[-−](?= ?l)", "neg ", name, flags=re.I)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name).lower()))


def is_adjusted(name: str) -> bool:
    """The second group of a contrast, as in "Tumor - Adj", is not read for this."""
    return bool(_ADJUSTED.search(_words(re.sub(r"(?<=\w)( - |[ ._]vs[ ._])[^\W_]+$", "", name))))


def logged_base(name: str) -> str | None:
    """For a logged p-value: "10", "2", "e", or "" if the name does not say. Else None."""
    words = _words(name)
    if words == "lp":  # of GWAS-VCF
        return "10"
    found = _LOG.search(words)
    if found is None or not re.search(rf"\b{_P}\b", _LOG.sub(" ", words)):
        return None
    return {"log10": "10", "lg": "10", "log2": "2", "log": ""}.get(key(found["base"]), "e")


def is_negated(name: str) -> bool:
    """Whether the name of a logged p-value says −log, as REGENIE and PLINK mean by theirs."""
    found = _LOG.search(_words(name))
    return found is None or bool(found["minus"]) or name in ("LOG10P", "LOG10_P")


def is_pvalue(name: str) -> bool:
    """Whether the name may be that of a raw p-value, logged or not, of some contrast."""
    named = "pval" in key(name) or key(name) in known.RAW_P or logged_base(name) is not None
    return named and not is_adjusted(name)


def p_contrast(name: str) -> str:
    """What is left of the name of a p-value, raw or adjusted: "1" for "P.Value.1"."""
    if key(name) in known.RAW_P:
        return ""
    words = _words(name)
    return key(_NOT_CONTRAST.sub("", words if logged_base(name) is None else _LOG.sub(" ", words)))


def split_effect(name: str, stems: list[str]) -> tuple[int, str] | None:
    """The place in `stems` of the longest that the name holds as whole words, and its contrast."""
    words = _words(name).split()
    for size in range(min(len(words), 5), 0, -1):
        for at in range(len(words) - size + 1):
            if (stem := "".join(words[at : at + size])) in stems:
                return stems.index(stem), "".join(words[:at] + words[at + size :])
    return None


def ratio_base(name: str) -> str | None:
    """For a ratio that is not logged, the base of the logarithm to take: "2" or "e"."""
    if re.search(r"log|\bln", _words(name)):
        return None
    if split_effect(name, known.RATIOS):
        return "e"
    return "2" if split_effect(name, known.FOLD_CHANGES) else None


def composed(text: str) -> str:
    """In the one Unicode form, so that an é is equal however it was typed."""
    return unicodedata.normalize("NFC", text)
