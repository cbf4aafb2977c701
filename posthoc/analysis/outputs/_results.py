"""The tables, figures and findings that a family gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import pandas as pd

from posthoc.analysis._options import Request
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    bound_words,
    confidence_of,
    guarantee_of,
    route_of,
)
from posthoc.hypotheses import caveats_of, hypotheses_from, notes_of
from posthoc.io import atomic_write, for_spreadsheets, save, write_table
from posthoc.procedures import counts_by_size, size_down

if TYPE_CHECKING:
    from posthoc.plot._internal import Picture
    from posthoc.report._internal import Contents

Writer: TypeAlias = Callable[[Path], None]

Item = TypeVar("Item")

NAMED = 3  # sets or clusters in the findings


@dataclass(frozen=True, eq=False)
class Results:
    certified: "Certified"
    findings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, "Picture"]
    page: "Contents"
    others: dict[str, Writer] = field(default_factory=dict)
    parts: dict[str, "Results"] = field(default_factory=dict)  # of each contrast, by its folder

    @property
    def all_tables(self) -> dict[str, pd.DataFrame]:
        """By the paths of their files, without the ending."""
        return self.tables | _in_folders({n: part.tables for n, part in self.parts.items()})

    def with_samples(self, subsets: Mapping[str, pd.DataFrame]) -> "Results":
        """With the overview of the samples of each subset, or of all under ""."""
        from posthoc.plot._internal import Picture, samples_figure

        if not subsets:
            return self
        table = pd.concat(subsets, names=["subset", None]).reset_index(0)
        table = (table.drop(columns="subset") if "" in subsets else table).reset_index(drop=True)
        picture = Picture(partial(samples_figure, subsets))
        return replace(
            self,
            tables=self.tables | {"samples": table},
            figures=self.figures | {"samples": picture},
            page=replace(self.page, samples=picture),
        )

    def saved(self) -> dict[str, Writer]:
        """What writes the families, by the files' paths."""
        own = {"family": self.certified.family, "effects": self.certified.effects}
        files: dict[str, Writer] = {
            f"{name}.posthoc": partial(save, bounds) for name, bounds in own.items() if bounds
        }
        return files | _in_folders({name: part.saved() for name, part in self.parts.items()})

    def writers(self, title: str, methods: str) -> list[dict[str, Writer]]:
        """What writes each other file, in batches that share no work. The page's is the first."""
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


def _write_picture(picture: "Picture", format: str, path: Path) -> None:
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
    remarks: tuple[str, ...] = ()

    @cached_property
    def beyond(self) -> ReferenceFamily | None:
        """The family for the size that was asked for."""
        asked = self.request.effects
        if self.effects is None or asked.beyond is None:
            return None
        return self.effects.beyond(asked.beyond, asked.side or "both")

    def headline(self, unit: str) -> list[str]:
        """What holds of all hypotheses, and what a reader must know to weigh it."""
        family, every = self.family, hypotheses_from(self.family).tested
        claim = guarantee_of(family).claim
        what = "are true discoveries" if claim is None else f"have effects that are {claim}"
        least = family.bound(every).min_true
        lines = [
            f"With {confidence_of(family)}, at least {least:,} of the {family.m:,} {unit} {what}."
        ]
        lines += filter(None, [route_of(family).evidence])
        if set(caveats_of(family)) - set(notes_of(family)):
            lines.append(
                "A caveat was accepted: if it is right, that does not hold. See the caveats."
            )
        return lines

    def second_guarantee(self) -> list[str]:
        if self.effects is None:
            return []
        confidence = confidence_of(self.effects.beyond())
        return [f"The directions are a second guarantee, with {confidence}."]

    def of_effects(self) -> list[str]:
        if self.effects is None:
            return list(self.remarks)
        every, signs = hypotheses_from(self.family).tested, self.effects.beyond()
        up, down = (self.effects.beyond(0, side).bound(every).min_true for side in ("up", "down"))
        line = (
            f"At least {up:,} are up and {down:,} down: a second guarantee, with "
            f"{confidence_of(signs)}."
        )
        beyond = [] if self.beyond is None else [f"By the same, {bound_words(self.beyond, every)}."]
        return [line, *beyond, *self.remarks]

    def size_results(self) -> tuple[dict[str, pd.DataFrame], dict[str, "Picture"]]:
        """The table and the figure of counts against the size, if sizes are known."""
        from posthoc.plot._internal import Picture, draw_sizes, figure_of

        if (effects := self.effects) is None or not effects.has_sizes:
            return {}, {}
        table = counts_by_size(effects, hypotheses_from(effects).tested)
        picture = Picture(partial(figure_of, partial(draw_sizes, effects, table)))
        return {"effects": table}, {"effects": picture}


def sides_in_words(row: pd.Series) -> str:
    """Of a row of `effects_of_sets`."""
    words = [f"{row[f'min_{side}']:,.0f} {side}" for side in ("up", "down") if row[f"min_{side}"]]
    if row["size_of"] > 0:
        words.append(f"half exceed {size_down(row['size_of'])}")
    return f"; {', '.join(words)}" if words else ""
