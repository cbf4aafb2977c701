"""`posthoc report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc._errors import note
from posthoc.analysis import _options as options
from posthoc.analysis._brain import brain_results
from posthoc.analysis._options import refuse
from posthoc.analysis._sources import load_family, make_matcher, matched_sets, open_family
from posthoc.cli._command import describe
from posthoc.hypotheses._hypotheses import hypotheses_from
from posthoc.io._archive import is_saved
from posthoc.io._files import Source
from posthoc.io._matching import text_labels
from posthoc.io._output import check_output
from posthoc.neuro._files import is_image


def report(
    source: Annotated[Path, Argument(help="A table of p-values, a brain map or a .posthoc file.")],
    *,
    output: Annotated[Path, "The .html file to write."],
    sets: Annotated[Path | None, "Sets for the page's table."] = None,
    title: Annotated[str | None, "By default the source's name."] = None,
    method: options.MethodOptions,
    names: options.NameOptions,
    layout: options.RegionOptions,
    brain: options.BrainOptions,
    columns: options.TableOptions,
    files: options.FileOptions,
) -> None:
    """Write one offline page on which a reader selects hypotheses and sees their bound."""
    from posthoc.report._page import write_page

    inputs = [source, sets, names.id_map, layout.regions, layout.positions]
    check_output(output, (".html", ".htm"), [*inputs, *brain.files])
    opened, matcher, clusters = Source(source), make_matcher(names, files), None
    if is_image(source) or (is_saved(opened) and hypotheses_from(load_family(opened)).geometry):
        refuse("does not apply to brain maps", **vars(layout), **vars(columns))
        results = brain_results([source], method, brain)
        family, clusters = results.family, results.clusters
    else:
        refuse("applies only to brain maps", **options.changed(brain))
        family = open_family(opened, method, layout, columns, files, matcher)
    describe(family)
    hypotheses = hypotheses_from(family)
    found = None if sets is None else matched_sets(sets, hypotheses, matcher, files)
    aliases = None if names.id_map is None else matcher.aliases(text_labels(hypotheses))
    write_page(
        family,
        output,
        found,
        clusters,
        title or f"Post hoc bounds: {opened.stem}",
        aliases,
    )
    note(f"saved to {output}")
