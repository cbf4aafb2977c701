"""`posthoc report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc._remedies import option
from posthoc.analysis import (
    BrainOptions,
    EffectOptions,
    FileOptions,
    MethodOptions,
    NameOptions,
    RegionOptions,
    SetOptions,
    TableOptions,
    non_default_options,
    refuse_options,
)


def report(
    source: Annotated[Path, Argument(help="A table of p-values, a brain map or a .posthoc file.")],
    *,
    output: Annotated[Path, "The .html file to write."],
    named: SetOptions,
    title: Annotated[str | None, "The title of the page. Default: the name of the source."] = None,
    method: MethodOptions,
    names: NameOptions,
    layout: RegionOptions,
    brain: BrainOptions,
    columns: TableOptions,
    files: FileOptions,
) -> None:
    """Write one offline page on which a reader selects hypotheses and sees their bound."""
    from posthoc._errors import note
    from posthoc.analysis import (
        detailed_set_table,
        find_brain_regions,
        load_bounds,
        make_matcher,
        open_family,
        read_sets_for_hypotheses,
    )
    from posthoc.cli import _printing
    from posthoc.hypotheses import hypotheses_from
    from posthoc.io import Source, check_output_path, is_posthoc_file
    from posthoc.neuro._internal import has_image_extension
    from posthoc.procedures import order_sets_for_display
    from posthoc.report._internal import (
        BrainContents,
        PageContents,
        refuse_too_many_hypotheses,
        write_page,
    )

    inputs = [source, named.sets, names.id_map, layout.regions, layout.positions, *brain.files]
    check_output_path(output, (".html", ".htm"), inputs)
    source_file, matcher, clusters, atlas = Source(source), make_matcher(names, files), None, None
    if has_image_extension(source) or (
        is_posthoc_file(source_file) and hypotheses_from(load_bounds(source_file)).geometry
    ):
        refuse_options("does not apply to brain maps", **vars(layout), **vars(columns))
        results = find_brain_regions([source], method, brain, EffectOptions())
        family, clusters, atlas = results.family, results.clusters, results.input_atlas
    else:
        refuse_options(
            "applies only to brain maps", **non_default_options(brain) | {"min_size": None}
        )
        if named.sets is None:
            refuse_options(f"needs {option('sets')}", **vars(named))
        family, _ = open_family(
            source_file, method, EffectOptions(), layout, columns, files, matcher
        )
    refuse_too_many_hypotheses(family)
    _printing.report_facts_and_caveats(family)
    sets = table = order = None
    if named.sets is not None:
        sets = read_sets_for_hypotheses(named.sets, hypotheses_from(family), matcher, files)
        table = detailed_set_table(family, sets, named)
        order = order_sets_for_display(table, keep_order=named.rank_by is not None)
    title = title or f"Post hoc bounds: {source_file.stem}"
    contents = PageContents(
        title,
        sets=sets,
        table=table,
        order=order,
        matcher=matcher,
        brain=BrainContents(atlas=atlas),
    )
    write_page(family, contents.with_clusters(family, clusters), output)
    note(f"saved to {output}")
