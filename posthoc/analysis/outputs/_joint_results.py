"""The results for several contrasts: each one's own, and their overlaps."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, note, quote_examples
from posthoc.analysis.outputs._findings import (
    NO_PROOF_OF_ABSENCE,
    TRUE_DISCOVERIES,
    conjugate_for_count,
    describe_separate_guarantee,
    discovery_verb,
    headline_sentences,
    total_min_true,
)
from posthoc.analysis.outputs._results import MAX_NAMED_IN_FINDINGS, CertifiedBounds, Results
from posthoc.families import (
    by_contrast,
    have_joint_guarantee,
    overlap,
    standard_errors_and_pvalue_limits,
)
from posthoc.hypotheses import hypotheses_from
from posthoc.procedures import limit_sign_counts_to_discoveries

# The rest are left to contrasts.tsv, to keep the findings short.
_MAX_CONTRASTS_IN_FINDINGS = 6


def build_joint_results(
    all_bounds: CertifiedBounds, results_for_contrast: Callable[[str, CertifiedBounds], Results]
) -> Results:
    """Return the results of several contrasts: those of each, their overlaps, and a summary."""
    from posthoc.report._internal import ContrastView, PageContents

    families = by_contrast(all_bounds.family)
    effects = {} if all_bounds.effects is None else by_contrast(all_bounds.effects)
    # An F test, or a table without effects, has a place in the joint bounds but no claim.
    effects = {
        n: e
        for n, e in effects.items()
        if np.isfinite(standard_errors_and_pvalue_limits(e)[0].se).any()
    }
    parts, rows, views = {}, [], []
    for k, (name, family) in enumerate(families.items(), 1):
        folder = f"{k}_{_safe_folder_name(name)}"
        certified = CertifiedBounds(family, effects.get(name), all_bounds.request)
        parts[folder] = contrast_results = results_for_contrast(name, certified)
        rows.append({"contrast": name, "folder": folder} | _contrast_summary_row(certified))
        views.append(
            ContrastView(
                name, family, replace(contrast_results.page, findings=contrast_results.findings)
            )
        )
    contrasts, overlaps = (
        pd.DataFrame(rows),
        _overlap_table(all_bounds, list(families), set(effects)),
    )
    # These counts may be missing, so they need pandas' nullable integers.
    for table in (contrasts, overlaps):
        for column in table.columns.intersection(
            ["min_up", "min_down", "min_beyond", "min_same_sign"]
        ):
            table[column] = table[column].astype("Int64")
    # The tables keep the full counts of signs, but the text shows no more than the discoveries.
    counts = contrasts[["min_up", "min_down", "min_true"]].fillna(0).to_numpy(int)
    sides = [hypotheses_from(family).side for family in families.values()]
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
        {name: part.certified for name, part in zip(families, parts.values(), strict=True)},
        contrasts.assign(min_up=up, min_down=down),
    )
    largest_overlaps = shown_overlaps[shown_overlaps["min_both"] > 0].nlargest(
        MAX_NAMED_IN_FINDINGS, "min_both"
    )
    findings += map(_describe_overlap, largest_overlaps.itertuples())
    if (
        all_bounds.effects
        and (up + down).any()
        and not have_joint_guarantee(all_bounds.family, all_bounds.effects)
    ):
        findings.append(describe_separate_guarantee(all_bounds.effects))
    results = {
        name: contrast_results.tables["results"]
        for name, contrast_results in zip(families, parts.values(), strict=True)
    }
    page = PageContents(views=tuple(views), overlaps=_format_overlap_table(shown_overlaps))
    tables = {"contrasts": contrasts, "overlaps": overlaps}
    tables["results"] = (
        pd.concat(results, names=["contrast", None]).reset_index(0).reset_index(drop=True)
    )
    return Results(all_bounds, tuple(findings), tables, {}, page, parts=parts)


def _safe_folder_name(name: str) -> str:
    """Return a contrast's name with only letters, digits and underscores, cut to 50 characters."""
    return re.sub(r"\W+", "_", name).strip("_")[:50]


def _contrast_summary_row(certified: CertifiedBounds) -> dict[str, object]:
    """Return a contrast's row of contrasts.tsv: its size, and its bounds in all and by side."""
    family, effects = certified.family, certified.effects
    sides = {
        f"min_{side}": None if effects is None else total_min_true(effects.beyond(0, side))
        for side in ("up", "down")
    }
    if certified.request.effects.beyond is not None:
        sides["min_beyond"] = (
            None
            if certified.effect_size_family is None
            else total_min_true(certified.effect_size_family)
        )
    description = {"effect": hypotheses_from(family).contrast or "", "size": family.m}
    return description | {"min_true": total_min_true(family)} | sides


def _overlap_table(
    all_bounds: CertifiedBounds, names: list[str], signed_contrasts: set[str]
) -> pd.DataFrame:
    """Return, for each pair of contrasts, bounds on the shared discoveries and shared signs."""
    rows = []
    for pair in itertools.combinations(names, 2):
        try:
            both = overlap(all_bounds.family, *pair)
        except InputError as error:
            note(f"there is no overlap of {' and '.join(map(repr, pair))}: {error.message}")
            continue
        is_signed = all_bounds.effects is not None and set(pair) <= signed_contrasts
        min_same_sign = (
            total_min_true(overlap(all_bounds.effects, *pair))
            if all_bounds.effects and is_signed
            else None
        )
        rows.append((*pair, both.m, total_min_true(both), min_same_sign))
    table = pd.DataFrame(rows, columns=["first", "second", "size", "min_both", "min_same_sign"])
    return table.astype({"size": int, "min_both": int})


def _format_overlap_table(overlaps: pd.DataFrame) -> pd.DataFrame:
    """Return the table of overlaps for the report, with readable headings and counts as text."""
    counts = overlaps.iloc[:, 2:].astype(object).map(lambda n: "–" if pd.isna(n) else f"{n:,}")
    titles = "Contrast", "and", "Tested in both", "Changed in both, at least"
    last = "In the same direction, at least"
    return overlaps.iloc[:, :2].join(counts).set_axis([*titles, last], axis=1)


def _describe_contrasts(parts: Mapping[str, CertifiedBounds], contrasts: pd.DataFrame) -> list[str]:
    """Return a line for each contrast with the most discoveries, and one for those with none."""
    with_discovery, lines = contrasts[contrasts["min_true"] > 0], []
    shown = with_discovery.nlargest(_MAX_CONTRASTS_IN_FINDINGS, "min_true").sort_index()
    for row in shown.itertuples():
        hypotheses = hypotheses_from(parts[row.contrast].family)
        verb = conjugate_for_count(row.min_true, discovery_verb(hypotheses) or TRUE_DISCOVERIES)
        counts = {} if hypotheses.side else {"up": row.min_up, "down": row.min_down}
        sides = [f"{n:,} {side}" for side, n in counts.items() if n]
        lines.append(
            f"  {row.contrast}: at least {row.min_true:,} of {row.size:,} {hypotheses.noun} {verb}"
            + (f"; {' and '.join(sides)}" if sides else "")
            + "."
            + "".join(f" {line}" for line in parts[row.contrast].effect_size_findings())
        )
    if len(with_discovery) > len(shown):
        lines.append(
            f"  {len(with_discovery) - len(shown)} more hold a discovery: see contrasts.tsv."
        )
    if 0 < len(with_discovery) < len(contrasts):
        empty = contrasts["contrast"][contrasts["min_true"] == 0]
        lines.append(
            f"No discovery could be certified for {quote_examples(empty, 6)}. {NO_PROOF_OF_ABSENCE}"
        )
    return lines


def _describe_overlap(row: Any) -> str:
    """Return the sentence on what changed in both of two contrasts, from their row of overlaps."""
    line = f"At least {row.min_both:,} changed in both {row.first!r} and {row.second!r}"
    if pd.isna(row.min_same_sign) or not row.min_same_sign:
        return f"{line}."
    return f"{line}; at least {row.min_same_sign:,} in the same direction."
