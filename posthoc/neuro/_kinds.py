"""Settling what a map holds, from what the user says, its clues and its values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from posthoc._checks import check_choice, check_positive
from posthoc._errors import InputError, note, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, warn_and_keep
from posthoc.neuro._clues import ADJUSTED, ESTIMATE, N_DF, OTHER, SOME_P, T_OR_F, Clue

KINDS = {
    "z": "z values",
    "t": "t values",
    "F": "F values",
    "chi2": "chi-squared values",
    "p": "p-values",
    "1-p": "1 − p",
    "logp": "−log10 p",
    "signed-logp": "signed −log10 p",
}
_WORDS = KINDS | {
    ESTIMATE: "estimates",
    ADJUSTED: "adjusted p-values",
    OTHER: "a statistic that is not a test of each voxel, or whose distribution is not known here",
    SOME_P: "p-values on some scale",
    T_OR_F: "t or F values",
}
_REMEDIES = {
    ESTIMATE: "Give the z or t map of this contrast; subjects' estimates go to calibrate",
    ADJUSTED: "The bounds do their own correction: give the z, t or uncorrected p map",
    OTHER: "Give the z, t or uncorrected voxelwise p map",
    SOME_P: f"Say which with {option('kind')}: p, 1-p, logp (base 10) or signed-logp",
    T_OR_F: f"Give {option('df')}: one number for t, two for F",
}
_FITS = {
    SOME_P: ("p", "1-p", "logp", "signed-logp"),
    T_OR_F: ("t", "F"),
    "signed-logp": ("logp", "signed-logp"),
}


@dataclass(frozen=True)
class Reading:
    """How a map's values are interpreted: the statistic, its degrees of freedom, and caveats."""

    kind: str
    df: tuple[float, ...]
    caveats: tuple[Caveat, ...]

    @property
    def words(self) -> str:
        degrees = f" on {_shown(self.df)} degrees of freedom" if self.df else ""
        return KINDS.get(self.kind, self.kind) + degrees


def settle(name: str, values: Array, clues: list[Clue], kind: str | None, df: Any) -> Reading:
    """Decide which statistic a map holds, and on how many degrees of freedom.

    `values` are those in the mask, without NaN. `kind` and `df` are the user's, and take precedence
    over the `clues`.
    """
    stated = _as_df(df)
    clues = [clue for clue in clues if _is_possible(clue.kind, values)]
    told = [clue for clue in clues if clue.kind is not None]
    if kind is not None:
        kind = check_choice("F" if kind == "f" else kind, option("kind"), KINDS)
    elif stated:
        fitting = (c.kind for c in told if c.kind in N_DF)
        kind = next(fitting, None) or ("t" if len(stated) == 1 else "F")
    if kind is None:
        kind, sources, caveats = _from_clues(name, values, told)
    else:
        kind, caveats = _held_against(name, kind, told)
        sources = ["the options"]
    if not _is_possible(kind, values, stated=True):
        wanted = "of p-values in [0, 1]" if kind in ("p", "1-p") else f"of {KINDS[kind]}"
        raise InputError(
            f"{name} runs from {values.min():.3g} to {values.max():.3g}, so it is not a map "
            f"{wanted}; {option('kind')} is one of {', '.join(KINDS)}"
        )
    if kind in ("z", "t") and _is_too_wide(values):
        text = f"half of {name} lies beyond ±{np.median(np.abs(values)):.3g}, as estimates do"
        if caveats:
            raise InputError(f"{text}, so it is not a statistic. {_REMEDIES[ESTIMATE]}")
        caveats.append(f"{text}; if they are not {KINDS[kind]}, the bounds are wrong")
    found = _degrees(name, kind, stated, clues, sources, caveats)
    degrees = f" on {_shown(found)} degrees of freedom" if found else ""
    if sources:
        note(f"{name} holds {KINDS[kind]}{degrees}, from {' and '.join(dict.fromkeys(sources))}")
    return Reading(kind, found, tuple(map(warn_and_keep, caveats)))


def _as_df(df: Any) -> tuple[float, ...]:
    if isinstance(df, str):
        try:
            df = [float(part) for part in df.split(",")]
        except ValueError:
            raise InputError(
                f"{option('df')} takes a number, or two such as 2,24; got {df!r}"
            ) from None
    return (
        () if df is None else tuple(check_positive(d, option("df")) for d in np.ravel(df).tolist())
    )


def _shown(df: tuple[float, ...]) -> str:
    return " and ".join(f"{number:g}" for number in df)


def _is_possible(kind: str | None, values: Array, stated: bool = False) -> bool:
    """Return whether the range of the values allows this kind of statistic.

    Headers are copied from map to map, so a clue that the values rule out is dropped.
    """
    like_p = values.min() >= 0 and values.max() <= 1
    if kind in ("p", "1-p"):
        return bool(like_p)
    if kind in ("F", "chi2", "logp") and values.min() < -1e-3:
        return False
    return stated or kind not in ("z", "t", "F", "chi2", T_OR_F) or not like_p


def _is_too_wide(values: Array) -> bool:
    """Return whether the values are too large to be z or t statistics.

    No z from a p-value in double precision reaches 40.
    """
    sizes = np.abs(values)
    return bool(len(sizes) >= 100 and np.median(sizes) > 8 and sizes.max() > 40)


def _says(clue: Clue) -> str:
    return f"{clue.source} says {_WORDS[str(clue.kind)]}"


def _fits(clue: Clue, kind: str) -> bool:
    return kind in _FITS.get(str(clue.kind), (clue.kind,))


def _refusal(name: str, clue: Clue) -> InputError:
    kind = str(clue.kind)
    return InputError(f"{name} holds {_WORDS[kind]}, by {clue.source}. {_REMEDIES[kind]}")


def _from_clues(name: str, values: Array, told: list[Clue]) -> tuple[str, list[str], list[str]]:
    """Infer the kind of statistic from the clues, and return it with its sources and caveats."""
    if unusable := [clue for clue in told if clue.kind in (ADJUSTED, OTHER)]:
        raise _refusal(name, unusable[0])
    kinds = [str(clue.kind) for clue in told if clue.kind in KINDS]
    if agreed := [kind for kind in kinds if all(_fits(clue, kind) for clue in told)]:
        return agreed[0], [clue.source for clue in told], []
    if told and not kinds:
        raise _refusal(name, told[0])
    if told and not ("z" in kinds and all(clue.is_name for clue in told)):
        raise InputError(
            f"it is unclear what {name} holds: {', but '.join(map(_says, told))}. Say which with "
            f"{option('kind')} and {option('df')}"
        )
    if _is_possible("p", values):
        raise InputError(
            f"{name} lies between 0 and 1, as a p map does; say which with {option('kind')}"
        )
    text = (
        f"neither the header nor the name of {name} settles what it holds, so it is read as z. A t "
        f"map read so claims far too much: give {option('df')} for t, {option('kind')} for "
        "others, or confirm with "
        f"{option('kind', 'z')}"
    )
    return "z", [], [text]


def _held_against(name: str, kind: str, told: list[Clue]) -> tuple[str, list[str]]:
    """Check the user's kind of statistic against the clues. Return the kind to use and caveats."""
    for clue in told:
        if clue.kind in (ADJUSTED, OTHER) and kind in _FITS[SOME_P]:
            raise _refusal(name, clue)
        if kind == "p" and clue.kind == "1-p":
            warn(f"{name} is read as 1 − p, since {_says(clue)}; if it holds p, rename it")
            return "1-p", []
    against = [clue for clue in told if not _fits(clue, kind)]
    is_refuted = any(clue.kind in (ADJUSTED, OTHER) for clue in against)
    if not against or (len(against) < len(told) and not is_refuted):
        return kind, []
    text = f"{name} is read as {KINDS[kind]}, as asked, but {_says(against[0])}"
    return kind, [f"{text}; if that is right, the bounds are wrong"]


def _degrees(
    name: str,
    kind: str,
    stated: tuple[float, ...],
    clues: list[Clue],
    sources: list[str],
    caveats: list[str],
) -> tuple[float, ...]:
    """Return the degrees of freedom, stated or from the clues. Append to `sources` and
    `caveats`.
    """
    needed = N_DF.get(kind, 0)
    known = [c for c in clues if needed and len(c.df) == needed and c.kind in (kind, None)]
    if not stated and known:
        stated = min(clue.df for clue in known)
        sources += [clue.source for clue in known if clue.df == stated]
    if stated and not needed:
        raise InputError(
            f"only t, F and chi2 maps take {option('df')}, and {name} is read as {KINDS[kind]}"
        )
    if len(stated) != needed:
        how = "two numbers, as in 2,24" if needed == 2 else "one number"
        raise InputError(
            f"{name} holds {KINDS[kind]}, by {' and '.join(dict.fromkeys(sources))}; give their "
            f"degrees of freedom as {option('df')} ({how}), or another {option('kind')}"
        )
    for clue in (c for c in known if not np.allclose(c.df, stated, rtol=0, atol=0.051)):
        caveats.append(
            f"{name} is read on {_shown(stated)} degrees of freedom, but {clue.source} gives "
            f"{_shown(clue.df)}; leave {option('df')} out to use those"
        )
    return stated
