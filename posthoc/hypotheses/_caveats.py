"""Caveats about p-values, which travel with them into families, files and reports."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from posthoc._errors import warn
from posthoc._remedies import render_options_as_keywords

# What a caveat puts in doubt:
#   "all"          every result. It is warned of once, where it is found.
#   "alone"        methods that need P(p <= t) <= t from each p-value
#   "permutation"  methods that permute the samples
#   "regions"      fixed regions, which are refused
#   "family"       the one family that it was found on
#   "reading"      no bound, but what a reader may make of it. It is never a ground for refusal.
#   "limit"        nothing. It says how far a result reaches, and is a note and no warning.
Scope: TypeAlias = Literal["all", "alone", "permutation", "regions", "family", "reading", "limit"]
SCOPES = get_args(Scope)


@dataclass(frozen=True)
class Caveat:
    """A warning about p-values that is kept with the results made from them.

    `text` is the warning with its remedy, and `scope` is what it puts in doubt. `applies` says
    whether the method in use is affected.
    """

    text: str
    scope: Scope = "all"
    applies: bool = False

    @property
    def finding(self) -> str:
        """The first sentence of the text, which says what was found. The advice comes after it."""
        return render_options_as_keywords(re.split(r"\. (?=[A-Z])", self.text)[0])


Caveats: TypeAlias = tuple[Caveat, ...]

MID_P = Caveat(
    "mid-p-values are not valid p-values on their own, so only calibrate and the discrete "
    "procedures hold their level on them",
    "alone",
)
BLOCKS_IGNORED = Caveat(
    "the p-values ignore the blocks, so they are not valid on their own and only calibrate holds "
    "its level on them; for other methods use linear_model, which puts the blocks in the model",
    "alone",
)
ABSENT_TESTS = Caveat(
    "the tests that the table lacks count as p = 1, and have no name or place", "regions"
)


def warn_and_return_caveat(text: str, scope: Scope = "all") -> Caveat:
    """Issue the warning now, and return it as a caveat to keep with the result."""
    warn(text, is_caveat=True)
    return Caveat(text, scope, applies=True)


def warn_as_interpretation_caveat(text: str) -> Caveat:
    """Issue a warning, and return it as a caveat on how to interpret the result.

    Such a caveat puts no bound in doubt, so it is never a ground for refusing a result.
    """
    warn(text)
    return Caveat(text, "reading", applies=True)


def repeat_caveat_warnings(caveats: Caveats) -> None:
    """Warn again of the caveats that concern every result, or how a result is interpreted.

    Caveats of other scopes are left to the methods that they affect.
    """
    for caveat in caveats:
        if caveat.scope in ("all", "reading"):
            warn(caveat.text, is_caveat=caveat.scope == "all")


def inherit_caveats_and_warn(caveats: Caveats, relies_on: Scope | None) -> Caveats:
    """Return the caveats that a new result inherits, and warn of those that affect its method.

    `relies_on` is the scope of the assumption that the method needs, such as "permutation". Caveats
    of the scopes "family" and "permutation" are dropped unless the method relies on them.
    """
    kept = []
    for caveat in caveats:
        if caveat.scope == relies_on:
            kept.append(warn_and_return_caveat(caveat.text, caveat.scope))
        elif caveat.scope not in ("family", "permutation"):
            kept.append(replace(caveat, applies=caveat.scope in ("all", "reading")))
    return tuple(kept)


def merge_caveats(*groups: Iterable[Caveat]) -> Caveats:
    """Return the caveats of all groups without repeats.

    A repeated caveat has `applies` set if any of its copies has.
    """
    by_text: dict[str, Caveat] = {}
    for caveat in (caveat for group in groups for caveat in group):
        text = render_options_as_keywords(caveat.text)  # older files have only this spelling
        if caveat.applies or text not in by_text:
            by_text[text] = caveat
    return tuple(by_text.values())


def append_caveats_to_assumption(
    assumption: str, caveats: Caveats, spell: Callable[[str], str] = render_options_as_keywords
) -> str:
    """Return the assumption followed by the caveats, with option names written by `spell`."""
    notes = (f"{'Caveat' if caveat.applies else 'Note'}: {caveat.text}" for caveat in caveats)
    return spell(". ".join([assumption, *notes]))


def caveats_to_records(caveats: Iterable[Caveat]) -> list[dict[str, str | bool]]:
    """Return the caveats as JSON records, for saved files and the `attrs` of pandas objects."""
    return [
        vars(c) | {"text": render_options_as_keywords(c.text), "message": c.text} for c in caveats
    ]


def caveats_from_records(records: Iterable[dict[str, str | bool]]) -> Caveats:
    """Rebuild caveats from the JSON records that `caveats_to_records` wrote."""
    return tuple(
        Caveat(
            str(record.get("message", record["text"])),
            # The look-up raises ValueError for an unknown scope.
            SCOPES[SCOPES.index(record["scope"])],
            bool(record["applies"]),
        )
        for record in records
    )
