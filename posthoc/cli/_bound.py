"""`posthoc bound` and `posthoc envelope`."""

from pathlib import Path
from typing import Annotated

from posthoc._errors import log_note
from posthoc._remedies import option
from posthoc.analysis import (
    EffectOptions,
    FamilyMethodOptions,
    FileOptions,
    NameMatchingOptions,
    RegionOptions,
    ResultTableOptions,
    SelectionOptions,
    SetOptions,
    refuse_options_if_set,
)
from posthoc.cli import _command as command


def bound(
    source: command.Source,
    *,
    set_options: SetOptions,
    details: Annotated[
        bool, "Add each set's description, estimate, p-value, and the members that carry its bound."
    ] = False,
    selection: SelectionOptions,
    effects: EffectOptions,
    output: command.Output = None,
    members: Annotated[Path | None, "Write the selected hypotheses to this file."] = None,
    plot: command.Plot = None,
    method_options: FamilyMethodOptions,
    name_options: NameMatchingOptions,
    region_options: RegionOptions,
    table_options: ResultTableOptions,
    file_options: FileOptions,
) -> None:
    """Bound the true discoveries in a selection, or in sets.

    A selection meets all the conditions given. With --sets, each set is cut down to it. The
    picture ranks the sets, or else is a volcano plot of the selection.
    """
    from posthoc.analysis import (
        describe_effect_filter_limitation,
        make_name_matcher,
        plot_point_labels,
        read_family_and_hypotheses,
        read_sets_for_hypotheses,
        restrict_sets_to_selection,
        selected_hypotheses_table,
        selection_mask,
        set_bounds_table,
    )
    from posthoc.cli import _printing
    from posthoc.families import guarantee_of
    from posthoc.hypotheses import PositionalSets, hypotheses_from
    from posthoc.io import TABLE_SUFFIXES, FileSource, NameMatcher, check_output_path, write_table

    inputs = [
        source,
        set_options.sets,
        name_options.id_map,
        region_options.regions,
        region_options.positions,
    ]
    check_output_path(output, TABLE_SUFFIXES, inputs)
    check_output_path(members, TABLE_SUFFIXES, [*inputs, output])
    check_output_path(plot, command.PICTURE_SUFFIXES, inputs)
    if set_options.sets is None:
        refuse_options_if_set(f"needs {option('sets')}", **vars(set_options))
    matcher = make_name_matcher(name_options, file_options)
    family, hypotheses = read_family_and_hypotheses(
        FileSource(source),
        method_options,
        effects,
        region_options,
        table_options,
        file_options,
        matcher,
    )
    is_selected = selection_mask(selection, family, hypotheses)
    bounded_sets = PositionalSets({selection.cutoffs_as_text: is_selected.nonzero()[0]})
    if set_options.sets is not None:
        matched = read_sets_for_hypotheses(
            set_options.sets, hypotheses_from(family), matcher, file_options
        )
        bounded_sets = restrict_sets_to_selection(family, matched, is_selected)
    table = set_bounds_table(family, bounded_sets, set_options, details, matcher)
    _printing.note_method_and_warn_of_caveats(family)
    if guarantee_of(family).claim is None and (
        limit := describe_effect_filter_limitation(selection)
    ):
        log_note(f"the bound {limit}. For that, add {option('beyond', selection.min_effect or 0)}")
    if plot is not None:
        from posthoc.plot import volcano
        from posthoc.plot._internal import (
            make_set_bounds_figure,
            make_single_axes_figure,
            save_figure,
        )

        if set_options.sets is None:
            labels = plot_point_labels(family, matcher)
            save_figure(
                make_single_axes_figure(
                    lambda ax: volcano(family, is_selected, names=labels, ax=ax)
                ),
                plot,
            )
        else:
            save_figure(
                make_set_bounds_figure(family, table, set_options.rank_by or "min_true"), plot
            )
    if members is not None:
        member_table = selected_hypotheses_table(
            hypotheses, is_selected, matcher if details else NameMatcher()
        )
        write_table(member_table, members)
    _printing.write_or_print_table(table.reset_index(), output)


def envelope(
    source: command.Source,
    *,
    output: command.Output = None,
    plot: command.Plot = None,
    method_options: FamilyMethodOptions,
    effects: EffectOptions,
    name_options: NameMatchingOptions,
    region_options: RegionOptions,
    table_options: ResultTableOptions,
    file_options: FileOptions,
) -> None:
    """Bound every list of the k smallest p-values."""
    from posthoc.analysis import (
        make_name_matcher,
        read_family_and_hypotheses,
        refuse_unused_side_option,
    )
    from posthoc.cli import _printing
    from posthoc.io import TABLE_SUFFIXES, FileSource, check_output_path

    inputs = [source, name_options.id_map, region_options.regions, region_options.positions]
    check_output_path(output, TABLE_SUFFIXES, inputs)
    check_output_path(plot, command.PICTURE_SUFFIXES, inputs)
    family, _ = read_family_and_hypotheses(
        FileSource(source),
        method_options,
        effects,
        region_options,
        table_options,
        file_options,
        make_name_matcher(name_options, file_options),
    )
    refuse_unused_side_option(effects, family)
    table = family.envelope()
    _printing.note_method_and_warn_of_caveats(family)
    if plot is not None:
        from posthoc.plot._internal import envelope_figure, save_figure

        save_figure(envelope_figure(family), plot)
    _printing.write_or_print_table(table, output)
