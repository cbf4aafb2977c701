"""The results for genes, variants and whatever else has no place in a brain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._effects import filter_line
from posthoc.analysis._options import Selection, changed
from posthoc.analysis._selection import selected
from posthoc.analysis.outputs._findings import TRUE_DISCOVERIES, agreeing, least_of, sides_in_words
from posthoc.analysis.outputs._results import NAMED, Certified, Results, Writer
from posthoc.analysis.outputs._tables import (
    cut_down,
    detailed_sets,
    point_names,
    results_table,
    table_of_members,
    with_named_carriers,
)
from posthoc.analysis.outputs._values import value_results
from posthoc.analysis.study._overview import TestedValues
from posthoc.families import ReferenceFamily, bound_words, guarantee_of
from posthoc.hypotheses import PositionalSets, ResolvedSets, hypotheses_from
from posthoc.io import Matcher, text_labels
from posthoc.plot import _internal as drawing
from posthoc.plot._internal import Picture, zoom
from posthoc.procedures import QUALIFYING, adjust, as_shown, effects_of_sets, reading_order

_DEFAULT_SELECTION = Selection(max_fdp=0.1)
_TINY_LIST = 0.05  # of the certified discoveries
_LIST_FDPS = (0.0, 0.05, 0.1, 0.2, 0.5)


def list_results(
    certified: Certified, sets: PositionalSets | None, matcher: Matcher, values: TestedValues | None
) -> Results:
    """Return the findings, tables and figures for hypotheses that are not locations in a brain."""
    from posthoc.report._internal import Contents

    family, effects, selection = certified.family, certified.effects, certified.request.selection
    hypotheses, is_asked = hypotheses_from(effects or family), bool(changed(selection))
    chosen = selected(selection if is_asked else _DEFAULT_SELECTION, family, hypotheses)
    envelope = family.envelope()
    tables, figures = certified.size_results()
    tables |= {
        "bounds": _main_bounds(family, envelope, chosen),
        "selection": table_of_members(hypotheses, chosen, matcher),
        "envelope": envelope.head(max(1000, zoom([envelope["min_true"].to_numpy()]))),
    }
    figures["envelope"] = Picture(lambda: drawing.envelope_figure(family, chosen))
    if certified.places is not None and certified.places.dropna().empty:
        note("no hypothesis has a position, so there is no figure of positions")
    elif certified.places is not None:
        figures["positions"] = Picture(partial(_positions_figure, family, certified.places))
    if hypotheses.effects is not None:

        def volcano(ax: Any) -> None:
            names, size = point_names(family, matcher), selection.min_effect or 0
            drawing.volcano(family, chosen, effects=effects, names=names, min_effect=size, ax=ax)

        figures["volcano"] = Picture(lambda: drawing.figure_of(volcano))
    table = results_table(family, effects, chosen, certified.facts, matcher)
    tables["results"] = table.assign(p_bh=_benjamini_hochberg(table["pvalue"]))
    others: dict[str, Writer] = {}
    if values is not None:
        others, pictures = value_results(values, family, chosen, matcher)
        figures |= pictures
    findings = certified.opening()
    if least_of(family) and not is_asked:
        findings += _longest_list_lines(family)
    elif least_of(family):
        findings.append(_selection_line(family, chosen, selection))
        if guarantee_of(family).claim is None and (least := family.bound(chosen).min_true):
            findings += filter(None, [filter_line(selection, chosen, effects, least)])
    findings += _seen_in_one_group(tables["results"], hypotheses.noun)
    page = Contents(matcher=matcher, effects=effects)
    results = Results(certified, tuple(findings), tables, figures, page, others)
    if sets is None:
        return results
    return _with_sets(results, cut_down(family, sets, chosen) if is_asked else sets, matcher)


def _positions_figure(family: ReferenceFamily, places: pd.DataFrame) -> Any:
    position, chromosome = (places[name].to_numpy() for name in ("position", "chromosome"))
    return drawing.figure_of(
        lambda ax: drawing.positions(family, position, chromosome=chromosome, ax=ax), (10, 4.2)
    )


def _benjamini_hochberg(p: pd.Series) -> pd.Series:
    """Return BH-adjusted p-values within the one contrast, as limma and DESeq2 give them."""
    tested = p.dropna()
    return pd.Series(adjust(tested.to_numpy(), "bh") if len(tested) else [], tested.index, float)


def _selection_line(family: ReferenceFamily, chosen: Array, asked: Selection) -> str:
    if (bound := family.bound(chosen)).min_true == 0:
        return f"No discovery could be certified among the {bound.size:,} selected ({asked.name})."
    return f"In the selection ({asked.name}), {bound_words(family, chosen)}."


def _longest_list_lines(family: ReferenceFamily) -> list[str]:
    """Return the sentences on the longest top list that is mostly true, and on a longer if that
    holds only a small part of what is certified.
    """
    lines, enough = list[str](), _TINY_LIST * least_of(family)
    none = "No list of the smallest p-values has a false discovery proportion of {:.0%} or less."
    for fdp in (0.1, 0.2, 0.5):
        bound = family.bound(family.select(fdp, as_mask=True))
        # A list that is still tiny is passed over, once a first one has been given.
        if bound.min_true == 0 or (lines and bound.min_true < enough and fdp < 0.5):
            continue
        line = (
            f"Among the {bound.size:,} {hypotheses_from(family).noun} with the smallest p-values, "
            f"at least {bound.min_true:,} {agreeing(bound.min_true, TRUE_DISCOVERIES)}. That is "
            f"the longest such list with a false discovery proportion of {fdp:.0%} or less."
        )
        if bound.size == 1 and fdp == 0.1:
            line = "The one with the smallest p-value is a true discovery."
        lines.append(line if lines or fdp == 0.1 else f"{none.format(0.1)} {line}")
        if bound.min_true >= enough:
            break
    return lines or [none.format(0.5)]


def _seen_in_one_group(results: pd.DataFrame, noun: str) -> list[str]:
    if (
        "only_in" not in results
        or not (levels := results["only_in"][results["only_in"] != ""]).size
    ):
        return []
    counts = " and ".join(f"{count:,} in {level}" for level, count in levels.value_counts().items())
    return [
        f"{len(levels):,} {noun} have values in only one group ({counts}). They cannot be tested, "
        "and are marked in results.tsv."
    ]


def _with_sets(results: Results, sets: PositionalSets, matcher: Matcher) -> Results:
    """Return the results with the tables, findings and figure of the sets added."""
    certified = results.certified
    family, request = certified.family, certified.request
    is_cut = bool(changed(request.selection))
    ranking = request.sets.rank_by or (
        "min_true" if is_cut or request.columns.n_tests else "min_tdp"
    )
    sets = ResolvedSets(hypotheses_from(family), sets)
    table = detailed_sets(family, sets, replace(request.sets, rank_by=ranking))
    order = reading_order(table, keep_order=request.sets.rank_by is not None)
    leading = table.iloc[order.leading]
    tables = {"sets": with_named_carriers(table, family, matcher).reset_index()}
    figures, sides = {}, None
    if certified.effects is not None:
        sides = effects_of_sets(certified.effects, sets, certified.beyond).loc[table.index]
        tables["set_effects"] = sides.reset_index()
        sides = as_shown(sides, table["min_true"], hypotheses_from(family).side)
    findings = _set_findings(table, leading, sides, certified.unit) if least_of(family) else []
    if is_cut and findings:
        findings.append("Each set is cut down to the selection.")
    if (repeats := _rows_sharing_a_gene(family, matcher)) > 0:
        note(
            f"sets count rows, and {repeats:,} repeat another's gene; {option('by_gene', True)} "
            "counts genes"
        )
        if len(leading) and findings:
            noun = hypotheses_from(family).noun
            findings.append(f"The sets count {noun}, and some genes have several.")
    if len(leading):
        drawn = leading if sides is None else leading.join(sides[["min_up", "min_down"]])
        figures["sets"] = Picture(
            lambda: drawing.sets_figure(
                family, drawn, ranking, keep_order=True, effects=certified.effects
            )
        )
    return replace(
        results,
        findings=(*results.findings, *findings),
        tables=results.tables | tables,
        figures=results.figures | figures,
        page=replace(results.page, sets=sets, table=table, order=order, sides=sides),
    )


def _rows_sharing_a_gene(family: ReferenceFamily, matcher: Matcher) -> int:
    if not matcher.translates:
        return 0
    return int(
        pd.Index(matcher.aliases(text_labels(hypotheses_from(family)))[1]).duplicated().sum()
    )


def _main_bounds(family: ReferenceFamily, envelope: pd.DataFrame, chosen: Array) -> pd.DataFrame:
    """Return the bounds of all hypotheses, of the selection and of the longest top lists by FDP."""
    hypotheses = hypotheses_from(family)
    sets = {"all": np.flatnonzero(hypotheses.tested), "selection": np.flatnonzero(chosen)}
    if (effects := hypotheses.effects) is not None:
        sets["selection, up"] = np.flatnonzero(chosen & (effects > 0))
        sets["selection, down"] = np.flatnonzero(chosen & (effects < 0))
    for fdp in _LIST_FDPS:
        size = np.max(envelope["size"][envelope["max_fdp"] <= fdp].to_numpy(), initial=0)
        sets[f"longest top list with FDP up to {fdp:.0%}"] = hypotheses.ranking[:size]
    return family.bounds(PositionalSets(sets)).drop(columns="unmatched").reset_index()


def _set_findings(
    table: pd.DataFrame, leading: pd.DataFrame, sides: pd.DataFrame | None, unit: str | None
) -> list[str]:
    if (found := int((table["min_true"] > 0).sum())) == 0:
        return [f"No discovery could be certified in any of the {len(table):,} sets."]
    line = f"{found:,} of {len(table):,} sets hold a discovery"
    if leading.empty:
        return [f"{line}, but none qualifies to be singled out, which takes {QUALIFYING}."]
    lines = [f"{line}. These lead:"]
    for row in leading.head(NAMED).itertuples():
        name = f"{row.Index} {row.description}".strip()
        signs = "." if sides is None else sides_in_words(sides.loc[row.Index], unit)
        line = f"  {name}: at least {row.min_true:,} of {row.size:,}{signs}"
        if not np.isnan(row.random_tdp):
            line += (
                f" Its bound is {_percent(row.min_tdp)}, where random sets of its size get "
                f"{_percent(row.random_tdp, round_up=True)}."
            )
        lines.append(line)
    return lines


def _percent(share: float, round_up: bool = False) -> str:
    """Return a share in whole percent, or in tenths of one if it is under 10%.

    A bound is rounded down and the share that it is compared with up, so that neither flatters.
    """
    if share < 0.001:
        return "under 0.1%"
    steps = 100 if share >= 0.1 else 1000
    count = np.ceil(steps * share - 1e-9) if round_up else np.floor(steps * share + 1e-9)
    return f"{100 * count / steps:g}%"
