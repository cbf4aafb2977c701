"""`posthoc regions`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc._remedies import option
from posthoc.analysis import (
    BrainOptions,
    ClusterDisplayOptions,
    EffectOptions,
    FamilyMethodOptions,
    refuse_options_if_set,
)
from posthoc.cli import _command as command

# With more rows that have no discovery, the command says how to leave them out.
_MAX_EMPTY_ROWS_WITHOUT_NOTE = 5


def regions(
    map: Annotated[
        list[Path],
        Argument(help="An unthresholded map, a left and a right surface, or a .posthoc file."),
    ],
    *,
    brain_options: BrainOptions,
    method_options: FamilyMethodOptions,
    effects: EffectOptions,
    output: Annotated[
        Path | None,
        "Write the table to this .tsv, .csv or .json file, or for a paper to a .md or .tex file.",
    ] = None,
    shares: Annotated[bool, "Add each cluster's share of the atlas's areas."] = False,
    tdp_map: Annotated[
        Path | None, "Write an image of each region's true discovery proportion to this file."
    ] = None,
    cluster_map: Annotated[
        Path | None, "Write an image of the clusters' numbers to this file."
    ] = None,
    plot: command.Plot = None,
    display_options: ClusterDisplayOptions,
) -> None:
    """Bound the active voxels in the clusters of a brain map, or in the areas of an atlas.

    --atlas alone gives a row for each area. With --zeta, its areas are the family's regions.
    """
    from posthoc import neuro
    from posthoc._errors import log_note
    from posthoc.analysis import load_family_with_clusters
    from posthoc.cli import _printing
    from posthoc.io import (
        DOCUMENT_FORMATS,
        TABLE_SUFFIXES,
        check_output_path,
        format_as_markdown_or_latex,
        write_text_atomically,
    )
    from posthoc.neuro._internal import (
        IMAGE_SUFFIXES,
        output_image_paths,
        require_brain_geometry,
        write_image,
    )

    inputs = [*map, *brain_options.files, display_options.background]
    check_output_path(output, [*TABLE_SUFFIXES, *DOCUMENT_FORMATS], inputs)
    check_output_path(tdp_map, IMAGE_SUFFIXES, inputs)
    check_output_path(cluster_map, IMAGE_SUFFIXES, [*inputs, tdp_map])
    check_output_path(plot, command.PICTURE_SUFFIXES, inputs)
    if plot is None:
        refuse_options_if_set(
            f"needs {option('plot')}",
            background=display_options.background,
            cuts=display_options.cuts,
        )
    results = load_family_with_clusters(map, method_options, brain_options, effects)
    if results.atlas_for_naming_clusters is None:
        refuse_options_if_set(
            f"needs {option('atlas')} with {option('threshold')} or {option('min_tdp')}",
            shares=shares,
        )
    geometry = require_brain_geometry(results.family)
    images = {neuro.tdp_map: tdp_map, neuro.cluster_map: cluster_map}
    for target in (
        t for path in images.values() if path for t in output_image_paths(geometry, path)
    ):
        check_output_path(target, IMAGE_SUFFIXES, inputs)
    table = results.cluster_table(display_options, shares)
    _printing.note_method_and_warn_of_caveats(results.family)
    if not results.clusters:
        log_note("there is no such cluster")
    elif (n_empty := (table["min_true"] == 0).sum()) > _MAX_EMPTY_ROWS_WITHOUT_NOTE:
        log_note(
            f"{n_empty:,} of {len(table):,} rows have no discovery; {option('min_true', 1)} "
            "leaves them out"
        )
    if plot is not None:
        from posthoc.plot._internal import save_figure

        save_figure(results.draw_figure(display_options), plot)
    for make_image, path in images.items():
        if path is not None:
            write_image(geometry, make_image(results.family, results.clusters), path)
    if output is not None and (format := DOCUMENT_FORMATS.get(output.suffix.lower())):
        cells, caption = results.paper_table_and_caption(display_options)
        write_text_atomically(format_as_markdown_or_latex(cells, format, caption), output)
    else:
        _printing.write_or_print_table(table, output)
