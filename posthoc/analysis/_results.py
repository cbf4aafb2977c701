"""The tables, figures and findings that a family gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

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
from posthoc.hypotheses import hypotheses_from
from posthoc.io import for_spreadsheets, write_table
from posthoc.procedures import counts_by_size, size_down

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from posthoc.report._internal import Contents

Writer: TypeAlias = Callable[[Path], None]

NAMED = 3  # sets or clusters in the findings


@dataclass(frozen=True, eq=False)
class Results:
    certified: "Certified"
    findings: tuple[str, ...]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Callable[[], "Figure"]]
    page: "Contents"
    others: dict[str, Writer] = field(default_factory=dict)

    def writers(self, title: str, methods: str) -> dict[str, Writer]:
        """What writes each file, by its name."""
        from posthoc.plot._internal import save_figure
        from posthoc.report._internal import write_page

        drawn = cache(lambda draw: draw())

        def save(draw: Callable[[], "Figure"], path: Path) -> None:
            save_figure(drawn(draw), path)

        files: dict[str, Writer] = {
            f"{n}.tsv": partial(write_table, for_spreadsheets(t)) for n, t in self.tables.items()
        }
        for name, draw in self.figures.items():
            files |= dict.fromkeys([f"{name}.png", f"{name}.pdf"], partial(save, draw))
        page = replace(self.page, title=title, findings=self.findings, methods=methods)
        return (
            files | self.others | {"report.html": partial(write_page, self.certified.family, page)}
        )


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
        if family.caveats:
            lines.append(
                "A doubt was accepted: if it is right, that does not hold. See the caveats."
            )
        return lines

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

    def size_results(self) -> tuple[dict[str, pd.DataFrame], dict[str, Callable[[], "Figure"]]]:
        """The table and the figure of counts against the size, if sizes are known."""
        from posthoc.plot._internal import draw_sizes, figure_of

        if (effects := self.effects) is None or not effects.has_sizes:
            return {}, {}
        table = counts_by_size(effects, hypotheses_from(effects).tested)
        return {"effects": table}, {
            "effects": partial(figure_of, partial(draw_sizes, effects, table))
        }


def sides_in_words(row: pd.Series) -> str:
    """Of a row of `effects_of_sets`."""
    words = [f"{row[f'min_{side}']:,.0f} {side}" for side in ("up", "down") if row[f"min_{side}"]]
    words += [f"half exceed {size_down(row['size_of'])}"] * bool(row["size_of"] > 0)
    return f"; {', '.join(words)}" if words else ""
