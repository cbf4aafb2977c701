"""`posthoc bound` and `posthoc envelope`."""

from pathlib import Path
from typing import Annotated

from posthoc._errors import note
from posthoc._remedies import option
from posthoc.analysis import (
    EffectOptions,
    FileOptions,
    MethodOptions,
    NameOptions,
    RegionOptions,
    Selection,
    SetOptions,
    TableOptions,
    refuse_options,
)
from posthoc.cli import _command as command


def bound(
    source: command.Source,
    *,
    named: SetOptions,
    details: Annotated[
        bool, "Add each set's description, estimate, p-value, and the members that carry its bound."
    ] = False,
    selection: Selection,
    effects: EffectOptions,
    output: command.Output = None,
    members: Annotated[Path | None, "Write the selected hypotheses to this file."] = None,
    plot: command.Plot = None,
    method: MethodOptions,
    names: NameOptions,
    layout: RegionOptions,
    columns: TableOptions,
    files: FileOptions,
) -> None:
    """Bound the true discoveries in a selection, or in sets.

    A selection meets all the conditions given. With --sets, each set is cut down to it. The
    picture ranks the sets, or else is a volcano plot of the selection.
    """
    from posthoc.analysis import (
        describe_filter_limitation,
        make_matcher,
        open_family,
        point_labels,
        read_sets_for_hypotheses,
        restrict_sets_to_selection,
        selection_mask,
        selection_table,
        table_of_sets,
    )
    from posthoc.cli import _printing
    from posthoc.families import guarantee_of
    from posthoc.hypotheses import PositionalSets, hypotheses_from
    from posthoc.io import TABLE_SUFFIXES, NameMatcher, Source, check_output_path, write_table

    inputs = [source, named.sets, names.id_map, layout.regions, layout.positions]
    check_output_path(output, TABLE_SUFFIXES, inputs)
    check_output_path(members, TABLE_SUFFIXES, [*inputs, output])
    check_output_path(plot, command.PICTURE_SUFFIXES, inputs)
    if named.sets is None:
        refuse_options(f"needs {option('sets')}", **vars(named))
    matcher = make_matcher(names, files)
    family, table_family = open_family(
        Source(source), method, effects, layout, columns, files, matcher
    )
    is_selected = selection_mask(selection, family, table_family)
    bounded_sets = PositionalSets({selection.name: is_selected.nonzero()[0]})
    if named.sets is not None:
        matched = read_sets_for_hypotheses(named.sets, hypotheses_from(family), matcher, files)
        bounded_sets = restrict_sets_to_selection(family, matched, is_selected)
    table = table_of_sets(family, bounded_sets, named, details, matcher)
    _printing.report_facts_and_caveats(family)
    if guarantee_of(family).claim is None and (limit := describe_filter_limitation(selection)):
        note(f"the bound {limit}. For that, add {option('beyond', selection.min_effect or 0)}")
    if plot is not None:
        from posthoc.plot import volcano
        from posthoc.plot._internal import (
            make_set_bounds_figure,
            make_single_axes_figure,
            save_figure,
        )

        if named.sets is None:
            labels = point_labels(family, matcher)
            save_figure(
                make_single_axes_figure(
                    lambda ax: volcano(family, is_selected, names=labels, ax=ax)
                ),
                plot,
            )
        else:
            save_figure(make_set_bounds_figure(family, table, named.rank_by or "min_true"), plot)
    if members is not None:
        member_table = selection_table(
            table_family, is_selected, matcher if details else NameMatcher()
        )
        write_table(member_table, members)
    _printing.write_or_print_table(table.reset_index(), output)


def envelope(
    source: command.Source,
    *,
    output: command.Output = None,
    plot: command.Plot = None,
    method: MethodOptions,
    effects: EffectOptions,
    names: NameOptions,
    layout: RegionOptions,
    columns: TableOptions,
    files: FileOptions,
) -> None:
    """Bound every list of the k smallest p-values."""
    from posthoc.analysis import make_matcher, open_family, refuse_unused_side
    from posthoc.cli import _printing
    from posthoc.io import TABLE_SUFFIXES, Source, check_output_path

    inputs = [source, names.id_map, layout.regions, layout.positions]
    check_output_path(output, TABLE_SUFFIXES, inputs)
    check_output_path(plot, command.PICTURE_SUFFIXES, inputs)
    family, _ = open_family(
        Source(source), method, effects, layout, columns, files, make_matcher(names, files)
    )
    refuse_unused_side(effects, family)
    table = family.envelope()
    _printing.report_facts_and_caveats(family)
    if plot is not None:
        from posthoc.plot._internal import envelope_figure, save_figure

        save_figure(envelope_figure(family), plot)
    _printing.write_or_print_table(table, output)
