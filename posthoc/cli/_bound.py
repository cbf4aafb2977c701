"""`posthoc bound` and `posthoc envelope`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd

from posthoc._types import Array
from posthoc.analysis import _options as options
from posthoc.analysis._selection import selected
from posthoc.analysis._sources import make_matcher, matched_sets, open_family
from posthoc.cli import _command as command
from posthoc.cli._command import PICTURE_SUFFIXES, describe, emit
from posthoc.families._base import ReferenceFamily
from posthoc.hypotheses._hypotheses import hypotheses_from
from posthoc.hypotheses._sets import PositionalSets
from posthoc.io._files import Source
from posthoc.io._matching import text_labels
from posthoc.io._output import TABLE_SUFFIXES, check_output, write_table


def bound(
    source: command.Source,
    *,
    sets: Annotated[
        Path | None, "Bound these sets: GMT, a two-column table, a list or JSON."
    ] = None,
    selection: options.Selection,
    output: command.Output = None,
    members: Annotated[Path | None, "Write the selected hypotheses here."] = None,
    plot: command.Plot = None,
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
    chosen, hypotheses = selected(selection, family), hypotheses_from(family)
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
    source: command.Source,
    *,
    output: command.Output = None,
    plot: command.Plot = None,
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
