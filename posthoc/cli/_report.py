"""`posthoc report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc.analysis import _options as options


def report(
    source: Annotated[Path, Argument(help="A table of p-values, a brain map or a .posthoc file.")],
    *,
    output: Annotated[Path, "The .html file to write."],
    named: options.SetOptions,
    title: Annotated[str | None, "By default the source's name."] = None,
    method: options.MethodOptions,
    names: options.NameOptions,
    layout: options.RegionOptions,
    brain: options.BrainOptions,
    columns: options.TableOptions,
    files: options.FileOptions,
) -> None:
    """Write one offline page on which a reader selects hypotheses and sees their bound."""
    from posthoc._errors import note
    from posthoc.analysis._brain import brain_results
    from posthoc.analysis._sources import load_family, make_matcher, matched_sets, open_family
    from posthoc.analysis._tables import table_of_sets
    from posthoc.cli import _printing
    from posthoc.hypotheses._hypotheses import hypotheses_from
    from posthoc.io._archive import is_saved
    from posthoc.io._files import Source
    from posthoc.io._output import check_output
    from posthoc.neuro._files import is_image
    from posthoc.report._page import Contents, check_size, write_page

    inputs = [source, named.sets, names.id_map, layout.regions, layout.positions, *brain.files]
    check_output(output, (".html", ".htm"), inputs)
    opened, matcher, clusters = Source(source), make_matcher(names, files), None
    if is_image(source) or (is_saved(opened) and hypotheses_from(load_family(opened)).geometry):
        options.refuse("does not apply to brain maps", **vars(layout), **vars(columns))
        results = brain_results([source], method, brain)
        family, clusters = results.family, results.clusters
    else:
        options.refuse("applies only to brain maps", **options.changed(brain) | {"min_size": None})
        if named.sets is None:
            options.refuse("needs sets=", **vars(named))
        family = open_family(opened, method, layout, columns, files, matcher)
    check_size(family)
    _printing.describe(family)
    sets = table = None
    if named.sets is not None:
        sets = matched_sets(named.sets, hypotheses_from(family), matcher, files)
        table = table_of_sets(family, sets, named, True, matcher)
    title = title or f"Post hoc bounds: {opened.stem}"
    contents = Contents(title, sets=sets, table=table, matcher=matcher)
    write_page(family, contents.with_clusters(family, clusters), output)
    note(f"saved to {output}")
