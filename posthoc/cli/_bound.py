"""`posthoc bound` and `posthoc envelope`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Option

from posthoc._checks import check_choice, check_count, check_proportion
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.cli import _options as options
from posthoc.cli._command import PICTURE_SUFFIXES, describe, emit, refuse
from posthoc.cli._sources import make_matcher, matched_sets, open_family
from posthoc.families._base import ReferenceFamily
from posthoc.families._sets import PositionalSets
from posthoc.io._files import Source
from posthoc.io._matching import text_labels
from posthoc.io._output import TABLE_SUFFIXES, check_output, write_table
from posthoc.procedures._api import reject


@dataclass(frozen=True)
class Selection:
    top: Annotated[int | None, Option(help="Select the K smallest p-values.")] = None
    max_p: Annotated[float | None, Option(help="Select p-values up to this.")] = None
    max_q: Annotated[float | None, Option(help="Select what BH rejects at this level.")] = None
    max_fdp: Annotated[
        float | None, Option(help="Select the longest top list with an FDP bound up to this.")
    ] = None
    min_effect: Annotated[float | None, Option(help="Select absolute effects from this.")] = None
    side: Annotated[str | None, Option(help="Select effects that are up, or down.")] = None

    @property
    def name(self) -> str:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return ", ".join(f"{k.replace('_', '-')} {v}" for k, v in given.items()) or "all"

    def mask(self, family: ReferenceFamily) -> Array:
        """The tested hypotheses that meet every condition."""
        hypotheses = family._hypotheses
        chosen = hypotheses.tested.copy()
        if self.top is not None:
            chosen &= hypotheses.top(check_count(self.top, "--top", 0))
        if self.max_p is not None:
            chosen &= hypotheses.p <= check_proportion(self.max_p, "--max-p")
        if self.max_q is not None and check_proportion(self.max_q, "--max-q") < 1:
            p = hypotheses.of_tested(hypotheses.p)
            chosen[hypotheses.tested] &= (
                reject(p, "bh", self.max_q).rejected if self.max_q else p == 0
            )
        if self.max_fdp is not None:
            chosen &= family.select(check_proportion(self.max_fdp, "--max-fdp"), as_mask=True)
        if hypotheses.effects is None:
            reason = "needs effects, and the source has none; name them with --effect-column"
            refuse(reason, min_effect=self.min_effect, side=self.side)
            return chosen
        if self.min_effect is not None:
            if not self.min_effect >= 0:
                raise InputError("--min-effect is a size, 0 or more; choose a sign with --side")
            chosen &= np.abs(hypotheses.effects) >= self.min_effect
        if self.side is not None:
            up = check_choice(self.side, "--side", ("up", "down")) == "up"
            chosen &= hypotheses.effects > 0 if up else hypotheses.effects < 0
        return chosen


def bound(
    source: options.Source,
    *,
    sets: Annotated[
        Path | None, Option(help="Bound these sets: GMT, a two-column table, a list or JSON.")
    ] = None,
    selection: Selection,
    output: options.Output = None,
    members: Annotated[Path | None, Option(help="Write the selected hypotheses here.")] = None,
    plot: options.Plot = None,
    method: options.MethodOptions,
    names: options.NameOptions,
    layout: options.RegionOptions,
    columns: options.TableOptions,
    files: options.FileOptions,
) -> None:
    """Bound the true discoveries in a selection, or in sets.

    A selection meets all the conditions given. With --sets, each set is cut down to it. The
    picture ranks the sets, or else is a volcano plot of the selection.
    """
    inputs = [source, sets, names.id_map, layout.regions, layout.positions]
    check_output(output, TABLE_SUFFIXES, inputs)
    check_output(members, TABLE_SUFFIXES, [*inputs, output])
    check_output(plot, PICTURE_SUFFIXES, inputs)
    matcher = make_matcher(names, files)
    family = open_family(Source(source), method, layout, columns, files, matcher)
    chosen, hypotheses = selection.mask(family), family._hypotheses
    asked = PositionalSets({selection.name: np.flatnonzero(chosen)})
    if sets is not None:
        found = matched_sets(sets, hypotheses, matcher, files)
        asked = PositionalSets((name, s[chosen[s]]) for name, s in found.items())
    table = family.bounds(asked).drop(columns="unmatched")
    describe(family)
    if plot is not None:
        _draw(family, table if sets else None, chosen, plot)
    if members is not None:
        order = hypotheses.ranking[chosen[hypotheses.ranking]]
        listed = pd.DataFrame({"id": text_labels(hypotheses)[order], "pvalue": hypotheses.p[order]})
        if hypotheses.effects is not None:
            listed["effect"] = hypotheses.effects[order]
        write_table(listed, members)
    emit(table.reset_index(), output)


def _draw(family: ReferenceFamily, table: pd.DataFrame | None, chosen: Array, path: Path) -> None:
    from posthoc import plot
    from posthoc.plot._style import save_picture

    if table is None:
        save_picture(lambda ax: plot.volcano(family, chosen, ax=ax), path)
    else:
        save_picture(lambda ax: plot.sets(table, ax=ax), path)


def envelope(
    source: options.Source,
    *,
    output: options.Output = None,
    plot: options.Plot = None,
    method: options.MethodOptions,
    names: options.NameOptions,
    layout: options.RegionOptions,
    columns: options.TableOptions,
    files: options.FileOptions,
) -> None:
    """Bound every list of the k smallest p-values."""
    inputs = [source, names.id_map, layout.regions, layout.positions]
    check_output(output, TABLE_SUFFIXES, inputs)
    check_output(plot, PICTURE_SUFFIXES, inputs)
    family = open_family(Source(source), method, layout, columns, files, make_matcher(names, files))
    table = family.envelope()
    describe(family)
    if plot is not None:
        from posthoc.plot._bounds import envelope_figure
        from posthoc.plot._style import save_figure

        save_figure(envelope_figure(family), plot)
    emit(table, output)
