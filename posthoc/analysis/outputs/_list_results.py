"""The results for genes, variants and other hypotheses that are not locations in a brain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._effects import describe_effect_filter_bound
from posthoc.analysis._options import SelectionOptions, non_default_options
from posthoc.analysis._selection import selection_mask
from posthoc.analysis.outputs._findings import (
    TRUE_DISCOVERIES,
    conjugate_for_count,
    describe_set_signs_and_size,
    min_true_discoveries_overall,
)
from posthoc.analysis.outputs._results import (
    MAX_NAMED_IN_FINDINGS,
    AnalysisBounds,
    AnalysisOutputs,
    Writer,
)
from posthoc.analysis.outputs._tables import (
    detailed_set_table,
    per_hypothesis_table,
    plot_point_labels,
    restrict_sets_to_selection,
    selected_hypotheses_table,
    with_carrier_hypothesis_names,
)
from posthoc.analysis.outputs._values import values_writer_and_heatmap
from posthoc.analysis.study._overview import ContrastMeasurements
from posthoc.families import ReferenceFamily, describe_bound, guarantee_of
from posthoc.hypotheses import CheckedPositionalSets, PositionalSets, hypotheses_from
from posthoc.io import NameMatcher, labels_as_strings
from posthoc.plot import _internal as drawing
from posthoc.plot._internal import LazyFigure, choose_top_list_axis_limit
from posthoc.procedures import (
    QUALIFYING_SETS_PHRASE,
    adjust,
    limit_effect_table_to_discoveries,
    order_sets_for_display,
    tabulate_set_effects,
)

_DEFAULT_SELECTION = SelectionOptions(max_fdp=0.1)
# A top list with a smaller share of the certified discoveries is too short to stand alone in the
# findings. The number is a judgement.
_MIN_LIST_SHARE = 0.05
# The false discovery proportions whose longest top lists are in bounds.tsv.
_TOP_LIST_FDPS = (0.0, 0.05, 0.1, 0.2, 0.5)


def build_non_brain_results(
    bounds: AnalysisBounds,
    sets: PositionalSets | None,
    matcher: NameMatcher,
    values: ContrastMeasurements | None,
) -> AnalysisOutputs:
    """Return the findings, tables and figures for hypotheses that are not locations in a brain."""
    from posthoc.report._internal import PageContents

    family, effects, selection = bounds.family, bounds.effects, bounds.request.selection
    hypotheses, has_selection = (
        hypotheses_from(effects or family),
        bool(non_default_options(selection)),
    )
    is_selected = selection_mask(
        selection if has_selection else _DEFAULT_SELECTION, family, hypotheses
    )
    envelope = family.envelope()
    tables, figures = bounds.effect_size_table_and_figure()
    tables |= {
        "bounds": _summary_bounds_table(family, envelope, is_selected),
        "selection": selected_hypotheses_table(hypotheses, is_selected, matcher),
        "envelope": envelope.head(
            max(1000, choose_top_list_axis_limit([envelope["min_true"].to_numpy()]))
        ),
    }
    figures["envelope"] = LazyFigure(lambda: drawing.envelope_figure(family, is_selected))
    if bounds.positions is not None and bounds.positions.dropna().empty:
        log_note("no hypothesis has a position, so there is no figure of positions")
    elif bounds.positions is not None:
        figures["positions"] = LazyFigure(
            partial(_genomic_positions_figure, family, bounds.positions)
        )
    if hypotheses.effects is not None:

        def draw_volcano(ax: Any) -> None:
            """Draw the volcano plot on these axes, with the selection marked."""
            names, size = plot_point_labels(family, matcher), selection.min_effect or 0
            drawing.volcano(
                family, is_selected, effects=effects, names=names, min_effect=size, ax=ax
            )

        figures["volcano"] = LazyFigure(lambda: drawing.make_single_axes_figure(draw_volcano))
    table = per_hypothesis_table(family, effects, is_selected, bounds.row_summaries, matcher)
    tables["results"] = table.assign(p_bh=_bh_adjusted_pvalues(table["pvalue"]))
    writers: dict[str, Writer] = {}
    if values is not None:
        writers, pictures = values_writer_and_heatmap(values, family, is_selected, matcher)
        figures |= pictures
    findings = bounds.opening_findings()
    if min_true_discoveries_overall(family) and not has_selection:
        findings += _describe_longest_top_lists(family)
    elif min_true_discoveries_overall(family):
        findings.append(_describe_selection(family, is_selected, selection))
        if guarantee_of(family).claim is None and (min_true := family.bound(is_selected).min_true):
            findings += filter(
                None, [describe_effect_filter_bound(selection, is_selected, effects, min_true)]
            )
    findings += _describe_hypotheses_in_one_group(tables["results"], hypotheses.plural_noun)
    page = PageContents(matcher=matcher, effects=effects)
    results = AnalysisOutputs(bounds, tuple(findings), tables, figures, page, writers)
    if sets is None:
        return results
    return _with_set_results(
        results,
        restrict_sets_to_selection(family, sets, is_selected) if has_selection else sets,
        matcher,
    )


def _genomic_positions_figure(family: ReferenceFamily, positions: pd.DataFrame) -> Any:
    """Return the figure of the hypotheses along their chromosomes."""
    position, chromosome = (positions[name].to_numpy() for name in ("position", "chromosome"))
    return drawing.make_single_axes_figure(
        lambda ax: drawing.positions(family, position, chromosome=chromosome, ax=ax), (10, 4.2)
    )


def _bh_adjusted_pvalues(p: pd.Series) -> pd.Series:
    """Return BH-adjusted p-values within the one contrast, as limma and DESeq2 give them."""
    tested = p.dropna()
    return pd.Series(adjust(tested.to_numpy(), "bh") if len(tested) else [], tested.index, float)


def _describe_selection(
    family: ReferenceFamily, is_selected: Array, selection: SelectionOptions
) -> str:
    """Return the sentence on the bound of the user's selection, whose mask is `is_selected`."""
    if (bound := family.bound(is_selected)).min_true == 0:
        cutoffs = selection.cutoffs_as_text
        return f"No discovery could be certified among the {bound.size:,} selected ({cutoffs})."
    return f"In the selection ({selection.cutoffs_as_text}), {describe_bound(family, is_selected)}."


def _describe_longest_top_lists(family: ReferenceFamily) -> list[str]:
    """Return sentences on the longest lists of smallest p-values whose FDP is below a limit.

    The limits 10%, 20% and 50% on the false discovery proportion (FDP) are tried in turn, until a
    list holds at least 5% of all certified discoveries.
    """
    lines, enough_discoveries = list[str](), _MIN_LIST_SHARE * min_true_discoveries_overall(family)
    no_list = "No list of the smallest p-values has a false discovery proportion of {:.0%} or less."
    for fdp in (0.1, 0.2, 0.5):
        bound = family.bound(family.select(fdp, as_mask=True))
        # A list that is still tiny is passed over, once a first one has been given.
        if bound.min_true == 0 or (lines and bound.min_true < enough_discoveries and fdp < 0.5):
            continue
        line = (
            f"Among the {bound.size:,} {hypotheses_from(family).plural_noun} with the smallest "
            f"p-values, at least {bound.min_true:,} "
            f"{conjugate_for_count(bound.min_true, TRUE_DISCOVERIES)}. That is the longest such "
            f"list with a false discovery proportion of {fdp:.0%} or less."
        )
        if bound.size == 1 and fdp == 0.1:
            line = "The one with the smallest p-value is a true discovery."
        lines.append(line if lines or fdp == 0.1 else f"{no_list.format(0.1)} {line}")
        if bound.min_true >= enough_discoveries:
            break
    return lines or [no_list.format(0.5)]


def _describe_hypotheses_in_one_group(results: pd.DataFrame, noun: str) -> list[str]:
    """Return a sentence on the hypotheses that have values in only one group, if there are any."""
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


def _with_set_results(
    results: AnalysisOutputs, sets: PositionalSets, matcher: NameMatcher
) -> AnalysisOutputs:
    """Return the results with the tables, findings and figure of the sets added."""
    bounds = results.bounds
    family, request = bounds.family, bounds.request
    is_cut_down = bool(non_default_options(request.selection))
    ranking = request.sets.rank_by or (
        "min_true" if is_cut_down or request.columns.n_tests else "min_tdp"
    )
    sets = CheckedPositionalSets(hypotheses_from(family), sets)
    table = detailed_set_table(family, sets, replace(request.sets, rank_by=ranking))
    order = order_sets_for_display(table, keep_order=request.sets.rank_by is not None)
    leading = table.iloc[order.top_nonredundant_set_indices]
    tables = {"sets": with_carrier_hypothesis_names(table, family, matcher).reset_index()}
    figures, sides = {}, None
    if bounds.effects is not None:
        sides = tabulate_set_effects(bounds.effects, sets, bounds.effect_size_family).loc[
            table.index
        ]
        tables["set_effects"] = sides.reset_index()
        sides = limit_effect_table_to_discoveries(
            sides, table["min_true"], hypotheses_from(family).one_sided_direction
        )
    findings = (
        _describe_top_sets(table, leading, sides, bounds.effect_unit)
        if min_true_discoveries_overall(family)
        else []
    )
    if is_cut_down and findings:
        findings.append("Each set is cut down to the selection.")
    if (repeats := _count_hypotheses_repeating_a_gene(family, matcher)) > 0:
        log_note(
            f"sets count rows, and {repeats:,} repeat another's gene; "
            f"{option('by_gene', True)} counts genes"
        )
        if len(leading) and findings:
            noun = hypotheses_from(family).plural_noun
            findings.append(f"The sets count {noun}, and some genes have several.")
    if len(leading):
        plotted_sets = leading if sides is None else leading.join(sides[["min_up", "min_down"]])
        figures["sets"] = LazyFigure(
            lambda: drawing.make_set_bounds_figure(
                family, plotted_sets, ranking, keep_order=True, effects=bounds.effects
            )
        )
    return replace(
        results,
        findings=(*results.findings, *findings),
        tables=results.tables | tables,
        figures=results.figures | figures,
        page=replace(results.page, sets=sets, table=table, order=order, sides=sides),
    )


def _count_hypotheses_repeating_a_gene(family: ReferenceFamily, matcher: NameMatcher) -> int:
    """Return how many times a row maps to a gene that an earlier row maps to."""
    if not matcher.translates_labels:
        return 0
    return int(
        pd.Index(
            matcher.positions_and_translated_names(labels_as_strings(hypotheses_from(family)))[1]
        )
        .duplicated()
        .sum()
    )


def _summary_bounds_table(
    family: ReferenceFamily, envelope: pd.DataFrame, is_selected: Array
) -> pd.DataFrame:
    """Return the table of bounds.tsv, with the bounds of a few standard sets.

    These are all hypotheses, the selection and its up and down parts, and the longest list of
    smallest p-values for each false discovery proportion in `_TOP_LIST_FDPS`.
    """
    hypotheses = hypotheses_from(family)
    sets = {"all": np.flatnonzero(hypotheses.is_tested), "selection": np.flatnonzero(is_selected)}
    if (effects := hypotheses.effects) is not None:
        sets["selection, up"] = np.flatnonzero(is_selected & (effects > 0))
        sets["selection, down"] = np.flatnonzero(is_selected & (effects < 0))
    for fdp in _TOP_LIST_FDPS:
        size = np.max(envelope["size"][envelope["max_fdp"] <= fdp].to_numpy(), initial=0)
        sets[f"longest top list with FDP up to {fdp:.0%}"] = hypotheses.ranking[:size]
    return family.bounds(PositionalSets(sets)).drop(columns="unmatched").reset_index()


def _describe_top_sets(
    set_table: pd.DataFrame,
    top_sets: pd.DataFrame,
    set_effects: pd.DataFrame | None,
    unit: str | None,
) -> list[str]:
    """Return sentences on how many sets hold a discovery, and on the best few of them.

    `set_table` has all the sets, and `top_sets` the rows that may be singled out, best first.
    `set_effects` has each set's certified signs and size, or is None.
    """
    if (n_with_discovery := int((set_table["min_true"] > 0).sum())) == 0:
        return [f"No discovery could be certified in any of the {len(set_table):,} sets."]
    line = f"{n_with_discovery:,} of {len(set_table):,} sets hold a discovery"
    if top_sets.empty:
        return [
            f"{line}, but none qualifies to be singled out, which takes {QUALIFYING_SETS_PHRASE}."
        ]
    lines = [f"{line}. These lead:"]
    for row in top_sets.head(MAX_NAMED_IN_FINDINGS).itertuples():
        name = f"{row.Index} {row.description}".strip()
        signs = (
            "."
            if set_effects is None
            else describe_set_signs_and_size(set_effects.loc[row.Index], unit)
        )
        line = f"  {name}: at least {row.min_true:,} of {row.size:,}{signs}"
        if not np.isnan(row.random_tdp):
            line += (
                f" Its bound is {_format_percent(row.min_tdp)}, where random sets of its size get "
                f"{_format_percent(row.random_tdp, round_up=True)}."
            )
        lines.append(line)
    return lines


def _format_percent(share: float, round_up: bool = False) -> str:
    """Format a share as a percentage, in whole percent or, under 10%, with one decimal.

    It is rounded down unless `round_up`. Callers round a bound down and its comparison up, so that
    the bound never looks better than it is.
    """
    if share < 0.001:
        return "under 0.1%"
    steps = 100 if share >= 0.1 else 1000
    # The margin keeps floating-point error from moving an exact share by a whole step.
    count = np.ceil(steps * share - 1e-9) if round_up else np.floor(steps * share + 1e-9)
    return f"{100 * count / steps:g}%"
