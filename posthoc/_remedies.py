"""The options that a message names, kept as data until the message is shown.

Python's user reads `top=5` and the command's `--top 5`. A message is put together from `option(…)`
and other text, such as the user's own names, and only the options are ever respelled.
"""

import json
import shlex
from typing import NamedTuple, TypeAlias

# A noncharacter, which Unicode keeps for a program's own use, fences each option in a message.
_OPTION_DELIMITER = "\ufdd0"
_COMMAND_NAME_BY_KEYWORD = {
    "kind": "map_type",
    "n_jobs": "jobs",
    "effects": "effect_map",
}  # in the command

OptionValue: TypeAlias = str | float | dict[str, str] | None


class OptionMention(NamedTuple):
    """An option that a message names, with the value that it advises, or None for no value."""

    name: str
    value: OptionValue = None

    def as_keyword(self) -> str:
        """Return the option as Python writes it, such as `top=5`."""
        if isinstance(self.value, str | dict):
            return f"{self.name}={json.dumps(self.value, ensure_ascii=False)}"
        return f"{self.name}={'' if self.value is None else self.value}"

    def as_flag(self) -> str:
        """Return the option as the command takes it, such as `--top 5`, quoted for a shell."""
        flag = keyword_to_flag(_COMMAND_NAME_BY_KEYWORD.get(self.name, self.name))
        if isinstance(self.value, dict):
            return " ".join(shlex.join([flag, f"{k}={v}"]) for k, v in self.value.items())
        is_bare = self.value is None or self.value is True
        return flag if is_bare else shlex.join([flag, str(self.value)])


def keyword_to_flag(keyword: str) -> str:
    """Return the command-line flag of a Python keyword: "p_column" gives "--p-column"."""
    return "--" + keyword.rstrip("_").replace("_", "-")


def option(name: str, value: OptionValue = None) -> str:
    """Return a marker for an option in a message, to be shown later as a keyword or a flag."""
    return _OPTION_DELIMITER + json.dumps([name, value]) + _OPTION_DELIMITER


def _split_text_and_options(message: str) -> list[str | OptionMention]:
    """Split a message into its plain text and the options that are marked in it."""
    pieces = message.split(_OPTION_DELIMITER)
    try:
        return [
            OptionMention(*json.loads(text)) if k % 2 else text for k, text in enumerate(pieces)
        ]
    except (ValueError, TypeError):  # a name of the user's holds the fence
        return pieces[:]  # type: ignore[return-value]


def options_in_message(message: str) -> tuple[OptionMention, ...]:
    """Return the options that are marked in a message, in order."""
    return tuple(
        part for part in _split_text_and_options(message) if isinstance(part, OptionMention)
    )


def rename_options_for_analyze(message: str) -> str:
    """Return the message with its options under the names that `analyze` and the command use.

    For example, `kind` becomes `map_type`. The options stay marked.
    """
    parts = _split_text_and_options(message)
    return "".join(
        p if isinstance(p, str) else option(_COMMAND_NAME_BY_KEYWORD.get(p.name, p.name), p.value)
        for p in parts
    )


def render_options_as_keywords(message: str) -> str:
    """Return the message with its options written as Python keywords."""
    return "".join(
        p.as_keyword() if isinstance(p, OptionMention) else p
        for p in _split_text_and_options(message)
    )


def render_options_as_flags(message: str) -> str:
    """Return the message with its options written as command-line flags."""
    return "".join(
        p.as_flag() if isinstance(p, OptionMention) else p for p in _split_text_and_options(message)
    )
