"""From the library's keywords to the command's flags."""

import re
from collections.abc import Container

_RENAMED = {"kind": "map_type", "n_jobs": "jobs"}  # the library's keyword, and the command's
_KEYWORD = re.compile(
    r"""(?<![^\s(])(\w+)=(?:"([^"]*)"|\{"([^"]*)": "([^"]*)"\}|True\b|(\d\w*))?"""
)


def flag_of(keyword: str) -> str:
    return "--" + keyword.rstrip("_").replace("_", "-")


def with_flags(message: str, known: Container[str]) -> str:
    """The library writes `p_column=` and `zeta="holm"`; the command's user reads flags."""

    def flag(match: re.Match[str]) -> str:
        keyword = _RENAMED.get(match[1], match[1])
        if keyword not in known:
            return match[0]
        value = match[2] or match[5] or (match[3] and f"{match[3]}={match[4]}")
        if not value:
            return flag_of(keyword)
        return f"{flag_of(keyword)} {value!r}" if " " in value else f"{flag_of(keyword)} {value}"

    return _KEYWORD.sub(flag, message)
