"""Deciding which statistic a map holds, from the user's options, its clues and its values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from posthoc._checks import check_choice, check_positive
from posthoc._errors import InputError, log_note, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, warn_and_return_caveat
from posthoc.neuro._clues import (
    ADJUSTED_P,
    ESTIMATE,
    N_DF_BY_KIND,
    OTHER_STATISTIC,
    P_ON_UNKNOWN_SCALE,
    T_OR_F,
    StatisticKindClue,
)

KIND_DESCRIPTIONS = {
    "z": "z values",
    "t": "t values",
    "F": "F values",
    "chi2": "chi-squared values",
    "p": "p-values",
    "1-p": "1 − p",
    "logp": "−log10 p",
    "signed-logp": "signed −log10 p",
}
_CLUE_DESCRIPTIONS = KIND_DESCRIPTIONS | {
    ESTIMATE: "estimates",
    ADJUSTED_P: "adjusted p-values",
    OTHER_STATISTIC: (
        "a statistic that is not a test of each voxel, or whose distribution is not known here"
    ),
    P_ON_UNKNOWN_SCALE: "p-values on some scale",
    T_OR_F: "t or F values",
}
_REMEDY_BY_UNUSABLE_KIND = {
    ESTIMATE: "Give the z or t map of this contrast; subjects' estimates go to calibrate",
    ADJUSTED_P: "The bounds do their own correction: give the z, t or uncorrected p map",
    OTHER_STATISTIC: "Give the z, t or uncorrected voxelwise p map",
    P_ON_UNKNOWN_SCALE: f"Say which with {option('kind')}: p, 1-p, logp (base 10) or signed-logp",
    T_OR_F: f"Give {option('df')}: one number for t, two for F",
}
_KINDS_COMPATIBLE_WITH_CLUE = {
    P_ON_UNKNOWN_SCALE: ("p", "1-p", "logp", "signed-logp"),
    T_OR_F: ("t", "F"),
    "signed-logp": ("logp", "signed-logp"),
}

# No z from a p-value in double precision reaches 40. The other two are judgements, which keep a
# small or strongly active map from being taken for estimates.
_MIN_VALUES_TO_JUDGE_RANGE = 100
_MAX_MEDIAN_STATISTIC = 8
_MAX_POSSIBLE_Z = 40
# This allows for degrees of freedom that were rounded to one decimal.
_DF_TOLERANCE = 0.051


@dataclass(frozen=True)
class MapInterpretation:
    """How a map's values are interpreted: the statistic, its degrees of freedom, and caveats."""

    kind: str
    df: tuple[float, ...]
    caveats: tuple[Caveat, ...]

    @property
    def description(self) -> str:
        """The statistic in words, such as "t values on 24 degrees of freedom"."""
        degrees = f" on {_format_degrees_of_freedom(self.df)} degrees of freedom" if self.df else ""
        return KIND_DESCRIPTIONS.get(self.kind, self.kind) + degrees


def decide_statistic_kind_and_df(
    name: str, values: Array, clues: list[StatisticKindClue], kind: str | None, df: Any
) -> MapInterpretation:
    """Decide which statistic a map holds, and on how many degrees of freedom.

    `values` are those in the mask, without NaN. `kind` and `df` are the user's, and take precedence
    over the `clues`.
    """
    stated_df = _parse_degrees_of_freedom(df)
    clues = [clue for clue in clues if _do_values_fit_statistic_kind(clue.kind, values)]
    kind_clues = [clue for clue in clues if clue.kind is not None]
    if kind is not None:
        kind = check_choice("F" if kind == "f" else kind, option("kind"), KIND_DESCRIPTIONS)
    # With degrees of freedom alone, a clue says which statistic they are of, or else their number
    # does.
    elif stated_df:
        fitting = (c.kind for c in kind_clues if c.kind in N_DF_BY_KIND)
        kind = next(fitting, None) or ("t" if len(stated_df) == 1 else "F")
    if kind is None:
        kind, sources, caveats = _infer_statistic_kind_from_clues(name, values, kind_clues)
    else:
        kind, caveats = _check_stated_kind_against_clues(name, kind, kind_clues)
        sources = ["the options"]
    if not _do_values_fit_statistic_kind(kind, values, is_stated=True):
        wanted = (
            "of p-values in [0, 1]" if kind in ("p", "1-p") else f"of {KIND_DESCRIPTIONS[kind]}"
        )
        raise InputError(
            f"{name} runs from {values.min():.3g} to {values.max():.3g}, so it is not a map "
            f"{wanted}; {option('kind')} is one of {', '.join(KIND_DESCRIPTIONS)}"
        )
    if kind in ("z", "t") and _is_too_large_for_z_or_t(values):
        text = f"half of {name} lies beyond ±{np.median(np.abs(values)):.3g}, as estimates do"
        if caveats:
            raise InputError(
                f"{text}, so it is not a statistic. {_REMEDY_BY_UNUSABLE_KIND[ESTIMATE]}"
            )
        caveats.append(f"{text}; if they are not {KIND_DESCRIPTIONS[kind]}, the bounds are wrong")
    final_df = _resolve_degrees_of_freedom(name, kind, stated_df, clues, sources, caveats)
    degrees = f" on {_format_degrees_of_freedom(final_df)} degrees of freedom" if final_df else ""
    if sources:
        log_note(
            f"{name} holds {KIND_DESCRIPTIONS[kind]}{degrees}, from "
            f"{' and '.join(dict.fromkeys(sources))}"
        )
    return MapInterpretation(kind, final_df, tuple(map(warn_and_return_caveat, caveats)))


def _parse_degrees_of_freedom(df: Any) -> tuple[float, ...]:
    """Return the user's degrees of freedom, given as numbers or as text like "2,24", as a tuple."""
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


def _format_degrees_of_freedom(df: tuple[float, ...]) -> str:
    return " and ".join(f"{number:g}" for number in df)


def _do_values_fit_statistic_kind(kind: str | None, values: Array, is_stated: bool = False) -> bool:
    """Return whether the range of the values allows this kind of statistic.

    Values that all lie in [0, 1] rule out z, t, F and χ², unless the user stated the kind
    (`is_stated`). The check is needed because programs copy headers from map to map.
    """
    like_p = values.min() >= 0 and values.max() <= 1
    if kind in ("p", "1-p"):
        return bool(like_p)
    if kind in ("F", "chi2", "logp") and values.min() < -1e-3:
        return False
    return is_stated or kind not in ("z", "t", "F", "chi2", T_OR_F) or not like_p


def _is_too_large_for_z_or_t(values: Array) -> bool:
    """Return whether the values are too large to be z or t statistics.

    That means at least 100 values, with a median size over 8 and a largest size over 40.
    """
    magnitudes = np.abs(values)
    return bool(
        len(magnitudes) >= _MIN_VALUES_TO_JUDGE_RANGE
        and np.median(magnitudes) > _MAX_MEDIAN_STATISTIC
        and magnitudes.max() > _MAX_POSSIBLE_Z
    )


def _describe_clue(clue: StatisticKindClue) -> str:
    """Return a clue as text for a message, such as "the file's name says t values"."""
    return f"{clue.source} says {_CLUE_DESCRIPTIONS[str(clue.kind)]}"


def _is_clue_compatible_with_statistic(clue: StatisticKindClue, kind: str) -> bool:
    """Return whether a map with this clue may hold this kind of statistic."""
    return kind in _KINDS_COMPATIBLE_WITH_CLUE.get(str(clue.kind), (clue.kind,))


def _make_unusable_map_error(name: str, clue: StatisticKindClue) -> InputError:
    """Return the error for a map that this clue shows to be unusable as it is, with the remedy."""
    kind = str(clue.kind)
    return InputError(
        f"{name} holds {_CLUE_DESCRIPTIONS[kind]}, by {clue.source}. "
        f"{_REMEDY_BY_UNUSABLE_KIND[kind]}"
    )


def _infer_statistic_kind_from_clues(
    name: str, values: Array, clues: list[StatisticKindClue]
) -> tuple[str, list[str], list[str]]:
    """Infer which statistic a map holds, from the clues in its header, sidecar and name.

    Return the kind, the clues' sources, and the texts of any caveats. Without a decisive clue the
    map is read as z, with a caveat, unless it lies within [0, 1]. That case raises `InputError`, as
    do an unusable kind of map and clues that conflict.
    """
    if unusable := [clue for clue in clues if clue.kind in (ADJUSTED_P, OTHER_STATISTIC)]:
        raise _make_unusable_map_error(name, unusable[0])
    kinds = [str(clue.kind) for clue in clues if clue.kind in KIND_DESCRIPTIONS]
    # Take the first definite kind that every clue allows.
    if agreed := [
        kind
        for kind in kinds
        if all(_is_clue_compatible_with_statistic(clue, kind) for clue in clues)
    ]:
        return agreed[0], [clue.source for clue in clues], []
    if clues and not kinds:
        raise _make_unusable_map_error(name, clues[0])
    # Clues that conflict are refused, unless all come from names and z is among them.
    if clues and not ("z" in kinds and all(clue.is_from_name for clue in clues)):
        raise InputError(
            f"it is unclear what {name} holds: {', but '.join(map(_describe_clue, clues))}. Say "
            f"which with {option('kind')} and {option('df')}"
        )
    if _do_values_fit_statistic_kind("p", values):
        raise InputError(
            f"{name} lies between 0 and 1, as a p map does; say which with {option('kind')}"
        )
    text = (
        f"neither the header nor the name of {name} settles what it holds, so it is read as z. A t "
        f"map read so claims far too much: give {option('df')} for t, "
        f"{option('kind')} for others, or confirm with {option('kind', 'z')}"
    )
    return "z", [], [text]


def _check_stated_kind_against_clues(
    name: str, kind: str, clues: list[StatisticKindClue]
) -> tuple[str, list[str]]:
    """Compare the kind of statistic that the user stated with the clues in the header and name.

    Return the kind to use, and the text of a caveat if the clues disagree, as a list. A stated p
    becomes 1 − p if a clue says so. Raise `InputError` for p-values that a clue shows to be
    unusable, such as adjusted ones.
    """
    for clue in clues:
        if (
            clue.kind in (ADJUSTED_P, OTHER_STATISTIC)
            and kind in _KINDS_COMPATIBLE_WITH_CLUE[P_ON_UNKNOWN_SCALE]
        ):
            raise _make_unusable_map_error(name, clue)
        if kind == "p" and clue.kind == "1-p":
            warn(f"{name} is read as 1 − p, since {_describe_clue(clue)}; if it holds p, rename it")
            return "1-p", []
    conflicting = [clue for clue in clues if not _is_clue_compatible_with_statistic(clue, kind)]
    is_refuted = any(clue.kind in (ADJUSTED_P, OTHER_STATISTIC) for clue in conflicting)
    # The user is believed if some clue agrees, unless another shows the map to be unusable.
    if not conflicting or (len(conflicting) < len(clues) and not is_refuted):
        return kind, []
    text = (
        f"{name} is read as {KIND_DESCRIPTIONS[kind]}, as asked, but "
        f"{_describe_clue(conflicting[0])}"
    )
    return kind, [f"{text}; if that is right, the bounds are wrong"]


def _resolve_degrees_of_freedom(
    name: str,
    kind: str,
    stated: tuple[float, ...],
    clues: list[StatisticKindClue],
    sources: list[str],
    caveats: list[str],
) -> tuple[float, ...]:
    """Return the degrees of freedom that the user stated, or else the smallest in the clues.

    It appends to `sources` where they came from, and to `caveats` if a clue disagrees.
    """
    n_needed = N_DF_BY_KIND.get(kind, 0)
    df_clues = [c for c in clues if n_needed and len(c.df) == n_needed and c.kind in (kind, None)]
    if not stated and df_clues:
        stated = min(clue.df for clue in df_clues)
        sources += [clue.source for clue in df_clues if clue.df == stated]
    if stated and not n_needed:
        raise InputError(
            f"only t, F and chi2 maps take {option('df')}, and {name} is read as "
            f"{KIND_DESCRIPTIONS[kind]}"
        )
    if len(stated) != n_needed:
        expected = "two numbers, as in 2,24" if n_needed == 2 else "one number"
        raise InputError(
            f"{name} holds {KIND_DESCRIPTIONS[kind]}, by {' and '.join(dict.fromkeys(sources))}; "
            f"give their degrees of freedom as {option('df')} ({expected}), or another "
            f"{option('kind')}"
        )
    for clue in (c for c in df_clues if not np.allclose(c.df, stated, rtol=0, atol=_DF_TOLERANCE)):
        caveats.append(
            f"{name} is read on {_format_degrees_of_freedom(stated)} degrees of freedom, but "
            f"{clue.source} gives {_format_degrees_of_freedom(clue.df)}; leave "
            f"{option('df')} out to use those"
        )
    return stated
