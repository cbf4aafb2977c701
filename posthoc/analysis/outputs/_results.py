"""The tables, figures and findings that a family gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import pandas as pd

from posthoc.analysis._options import Request
from posthoc.analysis.outputs._findings import (
    fixed_regions_lines,
    headline,
    least_of,
    sign_lines,
    size_line,
)
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    guarantee_of,
)
from posthoc.hypotheses import hypotheses_from
from posthoc.io import atomic_write, for_spreadsheets, save, write_table
from posthoc.plot import _internal as drawing
from posthoc.plot._internal import Picture
from posthoc.procedures import counts_by_size

if TYPE_CHECKING:
    from posthoc.report._internal import Contents

Writer: TypeAlias = Callable[[Path], None]

Item = TypeVar("Item")

NAMED = 3  # sets or clusters in the findings


@dataclass(frozen=True, eq=False)
class Results:
    """The findings, tables, figures and report contents of an analysis or of one contrast."""

    certified: "Certified"
    findings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Picture]
    page: "Contents"
    others: dict[str, Writer] = field(default_factory=dict)
    parts: dict[str, "Results"] = field(default_factory=dict)  # of each contrast, by its folder

    @property
    def all_tables(self) -> dict[str, pd.DataFrame]:
        """Return all tables, the contrasts' included, keyed by file path without the extension."""
        return self.tables | _in_folders({n: part.tables for n, part in self.parts.items()})

    @property
    def main_figure(self) -> Picture:
        """Return the main figure, which with several contrasts is that of the first."""
        own = [self.figures[n] for n in ("clusters", "volcano", "envelope") if n in self.figures]
        return own[0] if own else next(iter(self.parts.values())).main_figure

    def with_samples(
        self, subsets: Mapping[str, pd.DataFrame], suspects: Sequence[str]
    ) -> "Results":
        """Return the results with an overview of the samples added.

        `subsets` has a table for each subset, or one for all samples under the key "".
        """
        from posthoc.report._internal import Samples

        if not subsets:
            return self
        plain = {name: pd.DataFrame(dict(own.items())) for name, own in subsets.items()}
        table = pd.concat(plain, names=["subset", None]).reset_index(0)
        table = (table.drop(columns="subset") if "" in subsets else table).reset_index(drop=True)
        picture = Picture(lambda: drawing.samples_figure(subsets))
        return replace(
            self,
            tables=self.tables | {"samples": table},
            figures=self.figures | {"samples": picture},
            page=replace(self.page, samples=Samples(subsets, suspects)),
        )

    def saved(self) -> dict[str, Writer]:
        """Return the functions that save the families, keyed by file path."""
        own = {"family": self.certified.family, "effects": self.certified.effects}
        files: dict[str, Writer] = {
            f"{name}.posthoc": partial(save, bounds) for name, bounds in own.items() if bounds
        }
        return files | _in_folders({name: part.saved() for name, part in self.parts.items()})

    def writers(self, title: str, methods: str) -> list[dict[str, Writer]]:
        """Return the writers of all files but the saved families, in batches that share no work.

        The first batch holds the HTML report.
        """
        from posthoc.report._internal import write_page

        page = replace(self.page, title=title, findings=self.findings, methods=methods)
        first: dict[str, Writer] = {"report.html": partial(write_page, self.certified.family, page)}
        figures = self.figures | _in_folders({n: part.figures for n, part in self.parts.items()})
        batches = []
        for name, picture in figures.items():
            own: dict[str, Writer] = {
                f"{name}.{f}": partial(_write_picture, picture, f) for f in picture.formats
            }
            if picture in page.pictures:
                first |= own
            else:
                batches.append(own)
        tables = {
            f"{name}.tsv": partial(_write_table, table) for name, table in self.all_tables.items()
        }
        others = self.others | _in_folders({n: part.others for n, part in self.parts.items()})
        return [first, *batches, others | tables]


def _write_table(table: pd.DataFrame, path: Path) -> None:
    write_table(for_spreadsheets(table), path)


def _write_picture(picture: Picture, format: str, path: Path) -> None:
    with atomic_write(path) as file:
        file.write(picture.files[format])


def _in_folders(folders: Mapping[str, Mapping[str, Item]]) -> dict[str, Item]:
    return {f"{folder}/{n}": item for folder, own in folders.items() for n, item in own.items()}


@dataclass(frozen=True, eq=False)
class Certified:
    """A family, and where the input allows it the bounds on its effects."""

    family: ReferenceFamily
    effects: EffectBounds | None
    request: Request
    untested: str | None = None  # a sentence on what was left out, if that is much
    facts: pd.DataFrame | None = None  # of each hypothesis, for results.tsv
    places: pd.DataFrame | None = None  # the chromosome and the position of each hypothesis

    @cached_property
    def beyond(self) -> ReferenceFamily | None:
        """Return the family for the requested effect size, or None if there is none."""
        asked = self.request.effects
        if self.effects is None or asked.beyond is None:
            return None
        return self.effects.beyond(asked.beyond, asked.side or "both")

    @property
    def unit(self) -> str | None:
        return hypotheses_from(self.family).wording.unit

    def opening(self) -> list[str]:
        """Return the findings on all hypotheses: discoveries, directions, and the
        requested size.
        """
        lines = headline(self.family, self.untested)
        if guarantee_of(self.family).claim is None:
            lines += sign_lines(self.family, self.effects)
        return lines + self.size_lines() + fixed_regions_lines(self.family)

    def size_lines(self) -> list[str]:
        """Return the sentence on the size that was asked for, if any."""
        asked, least = self.request.effects, least_of(self.family)
        if self.beyond is None or least == 0:
            return []
        return [size_line(self.beyond, asked.beyond or 0, asked.side or "both", least)]

    def size_results(self) -> tuple[dict[str, pd.DataFrame], dict[str, Picture]]:
        """Return the table and the figure of counts against effect size, if sizes are known."""
        if (effects := self.effects) is None or not effects.has_sizes:
            return {}, {}
        table = counts_by_size(effects, hypotheses_from(effects).tested)
        picture = Picture(lambda: drawing.figure_of(partial(drawing.draw_sizes, effects, table)))
        return {"effects": table}, {"effects": picture}
