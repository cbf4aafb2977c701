"""The results for several contrasts: each one's own, and their overlaps."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, log_note, quote_examples
from posthoc.analysis.outputs._findings import (
    NO_PROOF_OF_ABSENCE,
    TRUE_DISCOVERIES,
    conjugate_for_count,
    describe_separate_effect_guarantee,
    discovery_verb_phrase,
    headline_sentences,
    min_true_discoveries_overall,
)
from posthoc.analysis.outputs._results import MAX_NAMED_IN_FINDINGS, AnalysisBounds, AnalysisOutputs
from posthoc.families import (
    by_contrast,
    errors_and_largest_passing_pvalues,
    have_joint_guarantee,
    overlap,
)
from posthoc.hypotheses import hypotheses_from
from posthoc.procedures import limit_sign_counts_to_discoveries

# The rest are left to contrasts.tsv, to keep the findings short.
_MAX_CONTRASTS_IN_FINDINGS = 6


def build_multi_contrast_results(
    all_bounds: AnalysisBounds,
    results_for_contrast: Callable[[str, AnalysisBounds], AnalysisOutputs],
) -> AnalysisOutputs:
    """Return the results of several contrasts: those of each, their overlaps, and a summary."""
    from posthoc.report._internal import ContrastView, PageContents

    families = by_contrast(all_bounds.family)
    effects = {} if all_bounds.effects is None else by_contrast(all_bounds.effects)
    # An F test, or a table without effects, has a place in the joint bounds but no claim.
    effects = {
        n: e
        for n, e in effects.items()
        if np.isfinite(errors_and_largest_passing_pvalues(e)[0].se).any()
    }
    parts, rows, views = {}, [], []
    for k, (name, family) in enumerate(families.items(), 1):
        folder = f"{k}_{_safe_folder_name(name)}"
        bounds = AnalysisBounds(family, effects.get(name), all_bounds.request)
        parts[folder] = contrast_results = results_for_contrast(name, bounds)
        rows.append({"contrast": name, "folder": folder} | _contrast_summary_row(bounds))
        views.append(
            ContrastView(
                name, family, replace(contrast_results.page, findings=contrast_results.findings)
            )
        )
    contrasts, overlaps = (
        pd.DataFrame(rows),
        _contrast_overlap_table(all_bounds, list(families), set(effects)),
    )
    # These counts may be missing, so they need pandas' nullable integers.
    for table in (contrasts, overlaps):
        for column in table.columns.intersection(
            ["min_up", "min_down", "min_beyond", "min_same_sign"]
        ):
            table[column] = table[column].astype("Int64")
    # The tables keep the full counts of signs, but the text shows no more than the discoveries.
    counts = contrasts[["min_up", "min_down", "min_true"]].fillna(0).to_numpy(int)
    sides = [hypotheses_from(family).one_sided_direction for family in families.values()]
    up, down = np.transpose(
        [
            limit_sign_counts_to_discoveries(row[0], row[1], row[2], side)
            for row, side in zip(counts, sides, strict=True)
        ]
    )
    shown_overlaps = overlaps.assign(
        min_same_sign=overlaps["min_same_sign"].clip(upper=overlaps["min_both"])
    )
    findings = headline_sentences(all_bounds.family, all_bounds.untested_message)
    findings += _describe_contrasts(
        {name: part.bounds for name, part in zip(families, parts.values(), strict=True)},
        contrasts.assign(min_up=up, min_down=down),
    )
    largest_overlaps = shown_overlaps[shown_overlaps["min_both"] > 0].nlargest(
        MAX_NAMED_IN_FINDINGS, "min_both"
    )
    findings += map(_describe_contrast_overlap, largest_overlaps.itertuples())
    if (
        all_bounds.effects
        and (up + down).any()
        and not have_joint_guarantee(all_bounds.family, all_bounds.effects)
    ):
        findings.append(describe_separate_effect_guarantee(all_bounds.effects))
    results = {
        name: contrast_results.tables["results"]
        for name, contrast_results in zip(families, parts.values(), strict=True)
    }
    page = PageContents(views=tuple(views), overlaps=_format_overlap_table(shown_overlaps))
    tables = {"contrasts": contrasts, "overlaps": overlaps}
    tables["results"] = (
        pd.concat(results, names=["contrast", None]).reset_index(0).reset_index(drop=True)
    )
    return AnalysisOutputs(all_bounds, tuple(findings), tables, {}, page, parts=parts)


def _safe_folder_name(name: str) -> str:
    """Return a contrast's name with only letters, digits and underscores, cut to 50 characters."""
    return re.sub(r"\W+", "_", name).strip("_")[:50]


def _contrast_summary_row(bounds: AnalysisBounds) -> dict[str, object]:
    """Return a contrast's row of contrasts.tsv.

    It has the effect's description, the number of tests, and lower bounds on the true discoveries:
    in all, up, down, and beyond any requested size.
    """
    family, effects = bounds.family, bounds.effects
    sides = {
        f"min_{side}": None
        if effects is None
        else min_true_discoveries_overall(effects.beyond(0, side))
        for side in ("up", "down")
    }
    if bounds.request.effects.beyond is not None:
        sides["min_beyond"] = (
            None
            if bounds.effect_size_family is None
            else min_true_discoveries_overall(bounds.effect_size_family)
        )
    description = {"effect": hypotheses_from(family).contrast or "", "size": family.m}
    return description | {"min_true": min_true_discoveries_overall(family)} | sides


def _contrast_overlap_table(
    all_bounds: AnalysisBounds, contrast_names: list[str], signed_contrasts: set[str]
) -> pd.DataFrame:
    """Return a table with a row for each pair of contrasts, bounding the discoveries they share.

    `min_both` counts the hypotheses that changed in both. `min_same_sign` counts those that changed
    in the same direction, and is given only if both are in `signed_contrasts`.
    """
    rows = []
    for pair in itertools.combinations(contrast_names, 2):
        try:
            both = overlap(all_bounds.family, *pair)
        except InputError as error:
            log_note(f"there is no overlap of {' and '.join(map(repr, pair))}: {error.message}")
            continue
        is_signed = all_bounds.effects is not None and set(pair) <= signed_contrasts
        min_same_sign = (
            min_true_discoveries_overall(overlap(all_bounds.effects, *pair))
            if all_bounds.effects and is_signed
            else None
        )
        rows.append((*pair, both.m, min_true_discoveries_overall(both), min_same_sign))
    table = pd.DataFrame(rows, columns=["first", "second", "size", "min_both", "min_same_sign"])
    return table.astype({"size": int, "min_both": int})


def _format_overlap_table(overlaps: pd.DataFrame) -> pd.DataFrame:
    """Return the table of overlaps for the report, with readable headings and counts as text."""
    counts = overlaps.iloc[:, 2:].astype(object).map(lambda n: "–" if pd.isna(n) else f"{n:,}")
    titles = "Contrast", "and", "Tested in both", "Changed in both, at least"
    last = "In the same direction, at least"
    return overlaps.iloc[:, :2].join(counts).set_axis([*titles, last], axis=1)


def _describe_contrasts(
    bounds_by_contrast: Mapping[str, AnalysisBounds], contrast_table: pd.DataFrame
) -> list[str]:
    """Return the findings by contrast: a line for each of the six with the most discoveries.

    Further lines count the other contrasts with a discovery, and name those without one.
    `contrast_table` is the table of contrasts.tsv.
    """
    with_discovery, lines = contrast_table[contrast_table["min_true"] > 0], []
    shown = with_discovery.nlargest(_MAX_CONTRASTS_IN_FINDINGS, "min_true").sort_index()
    for row in shown.itertuples():
        hypotheses = hypotheses_from(bounds_by_contrast[row.contrast].family)
        verb = conjugate_for_count(
            row.min_true, discovery_verb_phrase(hypotheses) or TRUE_DISCOVERIES
        )
        counts = {} if hypotheses.one_sided_direction else {"up": row.min_up, "down": row.min_down}
        sides = [f"{n:,} {side}" for side, n in counts.items() if n]
        lines.append(
            f"  {row.contrast}: at least {row.min_true:,} of {row.size:,} {hypotheses.plural_noun} "
            f"{verb}"
            + (f"; {' and '.join(sides)}" if sides else "")
            + "."
            + "".join(
                f" {line}" for line in bounds_by_contrast[row.contrast].effect_size_findings()
            )
        )
    if len(with_discovery) > len(shown):
        lines.append(
            f"  {len(with_discovery) - len(shown)} more hold a discovery: see contrasts.tsv."
        )
    if 0 < len(with_discovery) < len(contrast_table):
        empty = contrast_table["contrast"][contrast_table["min_true"] == 0]
        lines.append(
            f"No discovery could be certified for {quote_examples(empty, 6)}. {NO_PROOF_OF_ABSENCE}"
        )
    return lines


def _describe_contrast_overlap(pair_row: Any) -> str:
    """Return the sentence on what changed in both of two contrasts, from their row of overlaps."""
    line = (
        f"At least {pair_row.min_both:,} changed in both {pair_row.first!r} and {pair_row.second!r}"
    )
    if pd.isna(pair_row.min_same_sign) or not pair_row.min_same_sign:
        return f"{line}."
    return f"{line}; at least {pair_row.min_same_sign:,} in the same direction."
