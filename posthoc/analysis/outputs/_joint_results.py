"""The results for several contrasts: each one's own, and their overlaps."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, note
from posthoc.analysis.outputs._results import NAMED, Certified, Results
from posthoc.families import EffectBounds, ReferenceFamily, by_contrast, overlap, parts_of_effects
from posthoc.hypotheses import hypotheses_from


def joint_results(whole: Certified, results_of: Callable[[str, Certified], Results]) -> Results:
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
        rows.append({"contrast": name, "folder": folder} | _counts(family, effects.get(name)))
        views.append(View(name, family, replace(own.page, findings=own.findings)))
    contrasts, overlaps = pd.DataFrame(rows), _overlaps(whole, list(families), set(effects))
    for table in (contrasts, overlaps):
        for column in table.columns.intersection(["min_up", "min_down", "min_same_sign"]):
            table[column] = table[column].astype("Int64")
    findings = (
        *whole.headline("pairs of a contrast and a hypothesis"),
        "All that is picked from any contrast holds at once:",
        *map(_contrast_in_words, contrasts.itertuples()),
        *map(_overlap_in_words, overlaps.nlargest(NAMED, "min_both").itertuples()),
        *whole.second_guarantee(),
        *whole.remarks,
    )
    page = Contents(views=tuple(views), overlaps=_as_text(overlaps))
    tables = {"contrasts": contrasts, "overlaps": overlaps}
    return Results(whole, findings, tables, {}, page, parts=parts)


def _file_name(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")[:50]


def _least(family: ReferenceFamily) -> int:
    return family.bound(hypotheses_from(family).tested).min_true


def _counts(family: ReferenceFamily, effects: EffectBounds | None) -> dict[str, object]:
    sides = {
        f"min_{side}": None if effects is None else _least(effects.beyond(0, side))
        for side in ("up", "down")
    }
    about = {"effect": hypotheses_from(family).contrast or "", "size": family.m}
    return about | {"min_true": _least(family)} | sides


def _overlaps(whole: Certified, names: list[str], with_signs: set[str]) -> pd.DataFrame:
    rows = []
    for pair in itertools.combinations(names, 2):
        try:
            both = overlap(whole.family, *pair)
        except InputError as error:
            note(f"there is no overlap of {' and '.join(map(repr, pair))}: {error.message}")
            continue
        is_signed = whole.effects is not None and set(pair) <= with_signs
        same = _least(overlap(whole.effects, *pair)) if whole.effects and is_signed else None
        rows.append((*pair, both.m, _least(both), same))
    table = pd.DataFrame(rows, columns=["first", "second", "size", "min_both", "min_same_sign"])
    return table.astype({"size": int, "min_both": int})


def _as_text(overlaps: pd.DataFrame) -> pd.DataFrame:
    counts = overlaps.iloc[:, 2:].astype(object).map(lambda n: "–" if pd.isna(n) else f"{n:,}")
    titles = "Contrast", "and", "Tested in both", "Changed in both, at least"
    last = "In the same direction, at least"
    return overlaps.iloc[:, :2].join(counts).set_axis([*titles, last], axis=1)


def _contrast_in_words(row: Any) -> str:
    sides = "" if pd.isna(row.min_up) else f"; {row.min_up:,} up and {row.min_down:,} down"
    return f"  {row.contrast}: at least {row.min_true:,} of {row.size:,}{sides}"


def _overlap_in_words(row: Any) -> str:
    line = f"At least {row.min_both:,} changed in both {row.first!r} and {row.second!r}"
    if pd.isna(row.min_same_sign):
        return f"{line}."
    return f"{line}; at least {row.min_same_sign:,} in the same direction."
