"""The tables, figures and findings that a family gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from posthoc._errors import note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis import _tables
from posthoc.analysis._brain import BrainResults
from posthoc.analysis._options import Request, Selection, changed
from posthoc.analysis._selection import selected
from posthoc.families import ReferenceFamily, confidence_of, route_of
from posthoc.hypotheses import PositionalSets, hypotheses_from
from posthoc.io import (
    DOCUMENT_FORMATS,
    Matcher,
    as_document,
    for_spreadsheets,
    percent_down,
    text_labels,
    write_table,
    write_text,
)
from posthoc.neuro import cluster_map, tdp_map
from posthoc.neuro._internal import ENDINGS, geometry_of, write_image

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from posthoc.report._internal import Contents

Writer: TypeAlias = Callable[[Path], None]

_DEFAULT_SELECTION = Selection(max_fdp=0.1)
_LIST_FDPS = (0.0, 0.05, 0.1, 0.2, 0.5)
_NAMED = 3  # sets or clusters in the findings


@dataclass(frozen=True, eq=False)
class Results:
    family: ReferenceFamily
    findings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Callable[[], "Figure"]]
    page: "Contents"
    others: dict[str, Writer] = field(default_factory=dict)

    def writers(self, title: str, methods: str) -> dict[str, Writer]:
        """What writes each file, by its name."""
        from posthoc.plot._internal import save_figure
        from posthoc.report._internal import write_page

        def save(draw: Callable[[], "Figure"], path: Path) -> None:
            save_figure(draw(), path)

        files: dict[str, Writer] = {
            f"{n}.tsv": partial(write_table, for_spreadsheets(t)) for n, t in self.tables.items()
        }
        for name, draw in self.figures.items():
            files |= dict.fromkeys([f"{name}.png", f"{name}.pdf"], partial(save, draw))
        page = replace(self.page, title=title, findings=self.findings, methods=methods)
        return files | self.others | {"report.html": partial(write_page, self.family, page)}


def _in_all(family: ReferenceFamily, unit: str) -> list[str]:
    """The headline, and what a reader must know to weigh it."""
    least = family.bound(hypotheses_from(family).tested).min_true
    headline = (
        f"With {confidence_of(family)}, at least {least:,} of the {family.m:,} {unit} are true "
        "discoveries."
    )
    doubted = (
        family.caveats
        and "A doubt was accepted: if it is right, that does not hold. See the caveats."
    )
    return [line for line in (headline, route_of(family).evidence, doubted) if line]


def list_results(
    family: ReferenceFamily, request: Request, sets: PositionalSets | None, matcher: Matcher
) -> Results:
    """For genes, variants and whatever else has no place in a brain."""
    from posthoc.plot import volcano
    from posthoc.plot._internal import envelope_figure, figure_of, sets_figure, zoom
    from posthoc.report._internal import Contents

    is_asked = bool(changed(request.selection))
    chosen = selected(request.selection if is_asked else _DEFAULT_SELECTION, family)
    envelope = family.envelope()
    tables = {
        "bounds": _main_bounds(family, envelope, chosen),
        "selection": _tables.table_of_members(family, chosen, matcher),
        "envelope": envelope.head(max(1000, zoom([envelope["min_true"].to_numpy()]))),
    }
    figures = {"envelope": cache(partial(envelope_figure, family))}
    if hypotheses_from(family).effects is not None:
        names = _tables.point_names(family, matcher)
        draw = partial(figure_of, lambda ax: volcano(family, chosen, names=names, ax=ax))
        figures["volcano"] = cache(draw)
    findings = _in_all(family, "hypotheses")
    if is_asked:
        findings.append(f"In the selection ({request.selection.name}), {family.bound(chosen)}.")
    elif chosen.any():
        findings.append(f"In the longest top list with an FDP up to 10%, {family.bound(chosen)}.")
    table = None
    if sets is not None:
        sets = _tables.cut_down(family, sets, chosen) if is_asked else sets
        ranking = "min_true" if is_asked or request.columns.n_tests else "min_tdp"
        options = replace(request.sets, rank_by=request.sets.rank_by or ranking)
        table = _tables.table_of_sets(family, sets, options, True, matcher)
        tables["sets"] = table.reset_index()
        findings += _set_findings(table)
        findings += ["Each set is cut down to the selection."] * is_asked
        if (repeats := _rows_sharing_a_gene(family, matcher)) > 0:
            note(
                f"sets count rows, and {repeats:,} repeat another's gene; "
                f"{option('by_gene', True)} counts genes"
            )
            findings.append("These count rows, such as probes; several may be of one gene.")
        if len(table):
            figures["sets"] = cache(partial(sets_figure, family, table, str(options.rank_by)))
    page = Contents(sets=sets, table=table, matcher=matcher)
    return Results(family, tuple(findings), tables, dict(figures), page)


def _rows_sharing_a_gene(family: ReferenceFamily, matcher: Matcher) -> int:
    if not matcher.translates:
        return 0
    return int(
        pd.Index(matcher.aliases(text_labels(hypotheses_from(family)))[1]).duplicated().sum()
    )


def _main_bounds(family: ReferenceFamily, envelope: pd.DataFrame, chosen: Array) -> pd.DataFrame:
    hypotheses = hypotheses_from(family)
    sets = {"all": np.flatnonzero(hypotheses.tested), "selection": np.flatnonzero(chosen)}
    if (effects := hypotheses.effects) is not None:
        sets["selection, up"] = np.flatnonzero(chosen & (effects > 0))
        sets["selection, down"] = np.flatnonzero(chosen & (effects < 0))
    for fdp in _LIST_FDPS:
        size = np.max(envelope["size"][envelope["max_fdp"] <= fdp].to_numpy(), initial=0)
        sets[f"longest top list with FDP up to {fdp:.0%}"] = hypotheses.ranking[:size]
    return family.bounds(PositionalSets(sets)).drop(columns="unmatched").reset_index()


def _set_findings(table: pd.DataFrame) -> list[str]:
    found = table[table["min_true"] > 0]
    line = f"{len(found):,} of {len(table):,} sets hold a discovery"
    if table["stands_out"].notna().any():
        line += f", and {table['stands_out'].sum():,} stand out from the whole"
    return [
        line + (". The first:" if len(found) else "."),
        *(
            f"  {f'{row.Index} {row.description}'.strip()}: at least {row.min_true:,} of "
            f"{row.size:,}"
            for row in found.head(_NAMED).itertuples()
        ),
    ]


def brain_results(found: BrainResults, request: Request) -> Results:
    """The plain table has every row; the paper's, and the images, those with a discovery."""
    from posthoc.report._internal import Contents

    family, geometry = found.family, geometry_of(found.family)
    paper = replace(request.paper, peaks=3 if request.paper.peaks is None else request.paper.peaks)
    real = replace(found, clusters=found.clusters.keep(min_true=1))
    rows = "clusters" if "threshold" in found.clusters.table else "areas"
    cells, caption = real.cells(paper)
    if empty := len(found.clusters) - len(real.clusters):
        caption += f" Not listed: {empty:,} {rows} without a discovery."
    others: dict[str, Writer] = {
        f"clusters{ending}": partial(write_text, as_document(cells, format, caption))
        for ending, format in DOCUMENT_FORMATS.items()
    }
    for name, make in (("tdp", tdp_map), ("clusters", cluster_map)):
        image = make(family, real.clusters)
        others[name + ENDINGS[geometry.format][0]] = partial(write_image, geometry, image)
    figure = cache(partial(found.figure, paper))
    findings = [
        *_in_all(family, geometry.unit),
        f"{len(real.clusters):,} of {len(found.clusters):,} {rows} hold a discovery"
        + (". The first:" if real.clusters else "."),
        *(
            f"  {row.Index}: at least {row.min_true:,} of {row.size:,} "
            f"({percent_down(row.min_true, row.size)}), peak at {row.peak_x:.0f}, "
            f"{row.peak_y:.0f}, "
            f"{row.peak_z:.0f} {getattr(row, 'area', '')}".rstrip()
            for row in real.clusters.table.head(_NAMED).itertuples()
        ),
    ]
    page = Contents(sets=real.clusters, cells=cells, caption=caption, figure=figure)
    tables = {"clusters": found.table(paper, shares=True)}
    return Results(family, tuple(findings), tables, {"clusters": figure}, page, others)
