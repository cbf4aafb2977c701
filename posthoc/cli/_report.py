"""`posthoc report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc._remedies import option
from posthoc.analysis import (
    BrainOptions,
    EffectOptions,
    FamilyMethodOptions,
    FileOptions,
    NameMatchingOptions,
    RegionOptions,
    ResultTableOptions,
    SetOptions,
    non_default_options,
    refuse_options_if_set,
)


def report(
    source: Annotated[Path, Argument(help="A table of p-values, a brain map or a .posthoc file.")],
    *,
    output: Annotated[Path, "The .html file to write."],
    set_options: SetOptions,
    title: Annotated[str | None, "The title of the page. Default: the name of the source."] = None,
    method_options: FamilyMethodOptions,
    name_options: NameMatchingOptions,
    region_options: RegionOptions,
    brain_options: BrainOptions,
    table_options: ResultTableOptions,
    file_options: FileOptions,
) -> None:
    """Write one offline page on which a reader selects hypotheses and sees their bound."""
    from posthoc._errors import log_note
    from posthoc.analysis import (
        detailed_set_table,
        load_family_with_clusters,
        load_saved_bounds,
        make_name_matcher,
        read_family_and_hypotheses,
        read_sets_for_hypotheses,
    )
    from posthoc.cli import _printing
    from posthoc.hypotheses import hypotheses_from
    from posthoc.io import FileSource, check_output_path, is_posthoc_file
    from posthoc.neuro._internal import has_image_extension
    from posthoc.procedures import order_sets_for_display
    from posthoc.report._internal import (
        BrainContents,
        PageContents,
        refuse_too_many_hypotheses,
        write_html_report,
    )

    inputs = [
        source,
        set_options.sets,
        name_options.id_map,
        region_options.regions,
        region_options.positions,
        *brain_options.files,
    ]
    check_output_path(output, (".html", ".htm"), inputs)
    source_file, matcher, clusters, atlas = (
        FileSource(source),
        make_name_matcher(name_options, file_options),
        None,
        None,
    )
    if has_image_extension(source) or (
        is_posthoc_file(source_file) and hypotheses_from(load_saved_bounds(source_file)).geometry
    ):
        refuse_options_if_set(
            "does not apply to brain maps", **vars(region_options), **vars(table_options)
        )
        results = load_family_with_clusters(
            [source], method_options, brain_options, EffectOptions()
        )
        family, clusters, atlas = results.family, results.clusters, results.input_atlas
    else:
        refuse_options_if_set(
            "applies only to brain maps", **non_default_options(brain_options) | {"min_size": None}
        )
        if set_options.sets is None:
            refuse_options_if_set(f"needs {option('sets')}", **vars(set_options))
        family, _ = read_family_and_hypotheses(
            source_file,
            method_options,
            EffectOptions(),
            region_options,
            table_options,
            file_options,
            matcher,
        )
    refuse_too_many_hypotheses(family)
    _printing.note_method_and_warn_of_caveats(family)
    sets = table = order = None
    if set_options.sets is not None:
        sets = read_sets_for_hypotheses(
            set_options.sets, hypotheses_from(family), matcher, file_options
        )
        table = detailed_set_table(family, sets, set_options)
        order = order_sets_for_display(table, keep_order=set_options.rank_by is not None)
    title = title or f"Post hoc bounds: {source_file.stem}"
    contents = PageContents(
        title,
        sets=sets,
        table=table,
        order=order,
        matcher=matcher,
        brain=BrainContents(atlas=atlas),
    )
    write_html_report(family, contents.with_clusters(family, clusters), output)
    log_note(f"saved to {output}")
