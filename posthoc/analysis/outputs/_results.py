"""The tables, figures and findings that a family gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import pandas as pd

from posthoc.analysis._options import AnalysisOptions
from posthoc.analysis.outputs._findings import (
    describe_certified_signs_and_sizes,
    describe_effects_beyond_size,
    describe_fixed_regions_assumption,
    headline_sentences,
    min_true_discoveries_overall,
)
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    guarantee_of,
)
from posthoc.hypotheses import hypotheses_from
from posthoc.io import atomic_write, escape_spreadsheet_formulas, save, write_table
from posthoc.plot import _internal as drawing
from posthoc.plot._internal import LazyFigure
from posthoc.procedures import certified_counts_by_effect_size

if TYPE_CHECKING:
    from posthoc.report._internal import PageContents

Writer: TypeAlias = Callable[[Path], None]

Item = TypeVar("Item")

# The findings name this many of the leading sets, clusters or overlaps.
MAX_NAMED_IN_FINDINGS = 3


@dataclass(frozen=True, eq=False)
class AnalysisOutputs:
    """The findings, tables, figures and report contents of an analysis or of one contrast."""

    bounds: "AnalysisBounds"
    findings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, LazyFigure]
    page: "PageContents"  # of the HTML report
    # The functions that write further files, such as images, by file name.
    other_writers: dict[str, Writer] = field(default_factory=dict)
    parts: dict[str, "AnalysisOutputs"] = field(
        default_factory=dict
    )  # of each contrast, by its folder

    @property
    def all_tables(self) -> dict[str, pd.DataFrame]:
        """Return all tables, the contrasts' included, keyed by file path without the extension."""
        return self.tables | _flatten_folders_by_path(
            {n: part.tables for n, part in self.parts.items()}
        )

    @property
    def main_figure(self) -> LazyFigure:
        """Return the main figure, which with several contrasts is that of the first."""
        figures = [
            self.figures[n] for n in ("clusters", "volcano", "envelope") if n in self.figures
        ]
        return figures[0] if figures else next(iter(self.parts.values())).main_figure

    def with_sample_overview(
        self, subsets: Mapping[str, pd.DataFrame], suspect_columns: Sequence[str]
    ) -> "AnalysisOutputs":
        """Return the results with a table and a quality-control figure of the samples added.

        `subsets` has a table of samples for each level of `per`, or one under the key "".
        `suspect_columns` are the sheet's columns that may explain the differences.
        """
        from posthoc.report._internal import SampleOverview

        if not subsets:
            return self
        without_attrs = {
            name: pd.DataFrame(dict(overview.items())) for name, overview in subsets.items()
        }
        table = pd.concat(without_attrs, names=["subset", None]).reset_index(0)
        table = (table.drop(columns="subset") if "" in subsets else table).reset_index(drop=True)
        picture = LazyFigure(lambda: drawing.make_sample_qc_figure(subsets))
        return replace(
            self,
            tables=self.tables | {"samples": table},
            figures=self.figures | {"samples": picture},
            page=replace(self.page, samples=SampleOverview(subsets, suspect_columns)),
        )

    def family_writers(self) -> dict[str, Writer]:
        """Return the functions that save the families, keyed by file path."""
        bounds_by_name = {"family": self.bounds.family, "effects": self.bounds.effects}
        files: dict[str, Writer] = {
            f"{name}.posthoc": partial(save, bounds)
            for name, bounds in bounds_by_name.items()
            if bounds
        }
        return files | _flatten_folders_by_path(
            {name: part.family_writers() for name, part in self.parts.items()}
        )

    def file_writer_batches(self, title: str, methods: str) -> list[dict[str, Writer]]:
        """Return the functions that write all files but the saved families, keyed by file path.

        They come in batches that separate processes can write without drawing a figure twice. The
        first batch holds the HTML report.
        """
        from posthoc.report._internal import write_html_report

        page = replace(self.page, title=title, findings=self.findings, methods=methods)
        report_batch: dict[str, Writer] = {
            "report.html": partial(write_html_report, self.bounds.family, page)
        }
        figures = self.figures | _flatten_folders_by_path(
            {n: part.figures for n, part in self.parts.items()}
        )
        batches = []
        for name, picture in figures.items():
            picture_writers: dict[str, Writer] = {
                f"{name}.{f}": partial(_write_picture, picture, f) for f in picture.formats
            }
            # The report shows this picture too, so one process draws it for both.
            if picture in page.cluster_figures:
                report_batch |= picture_writers
            else:
                batches.append(picture_writers)
        tables = {
            f"{name}.tsv": partial(_write_table, table) for name, table in self.all_tables.items()
        }
        others = self.other_writers | _flatten_folders_by_path(
            {n: part.other_writers for n, part in self.parts.items()}
        )
        return [report_batch, *batches, others | tables]


def _write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with any text that a spreadsheet would run as a formula made safe."""
    write_table(escape_spreadsheet_formulas(table), path)


def _write_picture(picture: LazyFigure, format: str, path: Path) -> None:
    with atomic_write(path) as file:
        file.write(picture.bytes_by_format[format])


def _flatten_folders_by_path(folders: Mapping[str, Mapping[str, Item]]) -> dict[str, Item]:
    """Return the items of all folders in one mapping, keyed by "folder/name"."""
    return {f"{folder}/{n}": item for folder, items in folders.items() for n, item in items.items()}


@dataclass(frozen=True, eq=False)
class AnalysisBounds:
    """The reference family and effect bounds of an analysis, or of one of its contrasts.

    It also holds the options and the per-hypothesis data that the output files need.
    """

    family: ReferenceFamily
    effects: EffectBounds | None
    request: AnalysisOptions
    untested_message: str | None = None  # a sentence on what was left out, if that is much
    row_summaries: pd.DataFrame | None = None  # such as each hypothesis's mean, for results.tsv
    positions: pd.DataFrame | None = None  # the chromosome and the position of each hypothesis

    @cached_property
    def effect_size_family(self) -> ReferenceFamily | None:
        """The family that bounds effects larger than `--beyond`, or None if there is none."""
        options = self.request.effects
        if self.effects is None or options.beyond is None:
            return None
        return self.effects.beyond(options.beyond, options.side or "both")

    @property
    def effect_unit(self) -> str | None:
        """The unit of the effects, such as log2 fold change, if it is known."""
        return hypotheses_from(self.family).wording.unit

    def opening_findings(self) -> list[str]:
        """Return the findings on all hypotheses: discoveries, directions and requested size."""
        lines = headline_sentences(self.family, self.untested_message)
        if guarantee_of(self.family).claim is None:
            lines += describe_certified_signs_and_sizes(self.family, self.effects)
        return lines + self.effect_size_findings() + describe_fixed_regions_assumption(self.family)

    def effect_size_findings(self) -> list[str]:
        """Return the sentence on how many effects exceed `--beyond`, or an empty list."""
        options, min_true = self.request.effects, min_true_discoveries_overall(self.family)
        if self.effect_size_family is None or min_true == 0:
            return []
        return [
            describe_effects_beyond_size(
                self.effect_size_family, options.beyond or 0, options.side or "both", min_true
            )
        ]

    def effect_size_table_and_figure(self) -> tuple[dict[str, pd.DataFrame], dict[str, LazyFigure]]:
        """Return the table and the figure of certified counts against effect size.

        Each is in a dict under its file name. Both dicts are empty if sizes cannot be bounded.
        """
        if (effects := self.effects) is None or not effects.has_sizes:
            return {}, {}
        table = certified_counts_by_effect_size(effects, hypotheses_from(effects).is_tested)
        picture = LazyFigure(
            lambda: drawing.make_single_axes_figure(
                partial(drawing.draw_counts_by_effect_size, effects, table)
            )
        )
        return {"effects": table}, {"effects": picture}
