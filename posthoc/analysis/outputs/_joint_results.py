"""The results for several contrasts: each one's own, and their overlaps."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, examples, note
from posthoc.analysis.outputs._findings import (
    NO_PROOF,
    TRUE_DISCOVERIES,
    agreeing,
    discovery_verb,
    headline,
    least_of,
    second_guarantee,
)
from posthoc.analysis.outputs._results import NAMED, Certified, Results
from posthoc.families import (
    by_contrast,
    overlap,
    parts_of_effects,
    share_a_guarantee,
)
from posthoc.hypotheses import hypotheses_from
from posthoc.procedures import within_discoveries

_MAX_LISTED = 6  # contrasts in the findings


def joint_results(whole: Certified, results_of: Callable[[str, Certified], Results]) -> Results:
    """Return the results of several contrasts: those of each, their overlaps, and a summary."""
    from posthoc.report._internal import Contents, View

    families = by_contrast(whole.family)
    effects = {} if whole.effects is None else by_contrast(whole.effects)
    # An F test, or a table without effects, has a place in the joint bounds but no claim.
    effects = {n: e for n, e in effects.items() if np.isfinite(parts_of_effects(e)[0].se).any()}
    parts, rows, views = {}, [], []
    for k, (name, family) in enumerate(families.items(), 1):
        folder = f"{k}_{_file_name(name)}"
        certified = Certified(family, effects.get(name), whole.request)
        parts[folder] = own = results_of(name, certified)
        rows.append({"contrast": name, "folder": folder} | _counts(certified))
        views.append(View(name, family, replace(own.page, findings=own.findings)))
    contrasts, overlaps = pd.DataFrame(rows), _overlaps(whole, list(families), set(effects))
    for table in (contrasts, overlaps):
        for column in table.columns.intersection(
            ["min_up", "min_down", "min_beyond", "min_same_sign"]
        ):
            table[column] = table[column].astype("Int64")
    # The tables keep the full counts of signs; what is read shows no more than the discoveries.
    counts = contrasts[["min_up", "min_down", "min_true"]].fillna(0).to_numpy(int)
    sides = [hypotheses_from(family).side for family in families.values()]
    up, down = np.transpose(
        [
            within_discoveries(row[0], row[1], row[2], side)
            for row, side in zip(counts, sides, strict=True)
        ]
    )
    shown = overlaps.assign(
        min_same_sign=overlaps["min_same_sign"].clip(upper=overlaps["min_both"])
    )
    findings = headline(whole.family, whole.untested)
    findings += _contrast_lines(
        {name: part.certified for name, part in zip(families, parts.values(), strict=True)},
        contrasts.assign(min_up=up, min_down=down),
    )
    found = shown[shown["min_both"] > 0].nlargest(NAMED, "min_both")
    findings += map(_overlap_in_words, found.itertuples())
    if whole.effects and (up + down).any() and not share_a_guarantee(whole.family, whole.effects):
        findings.append(second_guarantee(whole.effects))
    results = {
        name: own.tables["results"] for name, own in zip(families, parts.values(), strict=True)
    }
    page = Contents(views=tuple(views), overlaps=_as_text(shown))
    tables = {"contrasts": contrasts, "overlaps": overlaps}
    tables["results"] = (
        pd.concat(results, names=["contrast", None]).reset_index(0).reset_index(drop=True)
    )
    return Results(whole, tuple(findings), tables, {}, page, parts=parts)


def _file_name(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")[:50]


def _counts(certified: Certified) -> dict[str, object]:
    family, effects = certified.family, certified.effects
    sides = {
        f"min_{side}": None if effects is None else least_of(effects.beyond(0, side))
        for side in ("up", "down")
    }
    if certified.request.effects.beyond is not None:
        sides["min_beyond"] = None if certified.beyond is None else least_of(certified.beyond)
    about = {"effect": hypotheses_from(family).contrast or "", "size": family.m}
    return about | {"min_true": least_of(family)} | sides


def _overlaps(whole: Certified, names: list[str], with_signs: set[str]) -> pd.DataFrame:
    """Return, for each pair of contrasts, bounds on the shared discoveries and shared signs."""
    rows = []
    for pair in itertools.combinations(names, 2):
        try:
            both = overlap(whole.family, *pair)
        except InputError as error:
            note(f"there is no overlap of {' and '.join(map(repr, pair))}: {error.message}")
            continue
        is_signed = whole.effects is not None and set(pair) <= with_signs
        same = least_of(overlap(whole.effects, *pair)) if whole.effects and is_signed else None
        rows.append((*pair, both.m, least_of(both), same))
    table = pd.DataFrame(rows, columns=["first", "second", "size", "min_both", "min_same_sign"])
    return table.astype({"size": int, "min_both": int})


def _as_text(overlaps: pd.DataFrame) -> pd.DataFrame:
    counts = overlaps.iloc[:, 2:].astype(object).map(lambda n: "–" if pd.isna(n) else f"{n:,}")
    titles = "Contrast", "and", "Tested in both", "Changed in both, at least"
    last = "In the same direction, at least"
    return overlaps.iloc[:, :2].join(counts).set_axis([*titles, last], axis=1)


def _contrast_lines(parts: Mapping[str, Certified], contrasts: pd.DataFrame) -> list[str]:
    """Return a line for each contrast with the most discoveries, and one for those with none."""
    found, lines = contrasts[contrasts["min_true"] > 0], []
    shown = found.nlargest(_MAX_LISTED, "min_true").sort_index()
    for row in shown.itertuples():
        hypotheses = hypotheses_from(parts[row.contrast].family)
        verb = agreeing(row.min_true, discovery_verb(hypotheses) or TRUE_DISCOVERIES)
        counts = {} if hypotheses.side else {"up": row.min_up, "down": row.min_down}
        sides = [f"{n:,} {side}" for side, n in counts.items() if n]
        lines.append(
            f"  {row.contrast}: at least {row.min_true:,} of {row.size:,} {hypotheses.noun} {verb}"
            + (f"; {' and '.join(sides)}" if sides else "")
            + "."
            + "".join(f" {line}" for line in parts[row.contrast].size_lines())
        )
    if len(found) > len(shown):
        lines.append(f"  {len(found) - len(shown)} more hold a discovery: see contrasts.tsv.")
    if 0 < len(found) < len(contrasts):
        empty = contrasts["contrast"][contrasts["min_true"] == 0]
        lines.append(f"No discovery could be certified for {examples(empty, 6)}. {NO_PROOF}")
    return lines


def _overlap_in_words(row: Any) -> str:
    line = f"At least {row.min_both:,} changed in both {row.first!r} and {row.second!r}"
    if pd.isna(row.min_same_sign) or not row.min_same_sign:
        return f"{line}."
    return f"{line}; at least {row.min_same_sign:,} in the same direction."
