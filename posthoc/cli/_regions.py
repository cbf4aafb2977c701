"""`posthoc regions`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from posthoc._checks import check_choice
from posthoc._errors import note
from posthoc.analysis import _options as options
from posthoc.analysis._brain import brain_results
from posthoc.cli import _command as command
from posthoc.cli._command import PICTURE_SUFFIXES, describe, emit
from posthoc.io._output import TABLE_SUFFIXES, check_output
from posthoc.neuro import _images
from posthoc.neuro._volumes import write_image


def regions(
    map: Annotated[Path, Argument(help="An unthresholded z, t or p map, or a .posthoc file.")],
    *,
    brain: options.BrainOptions,
    method: options.MethodOptions,
    output: command.Output = None,
    tdp_map: Annotated[Path | None, "Write each region's TDP here, as NIfTI."] = None,
    plot: command.Plot = None,
    display: Annotated[str, "The picture: glass or slices."] = "glass",
) -> None:
    """Bound the active voxels in the clusters of a brain map, or in the areas of an atlas.

    --atlas alone gives a row for each area. With --zeta, its areas are the family's regions.
    """
    inputs = [map, brain.mask, brain.atlas, brain.labels]
    check_output(output, TABLE_SUFFIXES, inputs)
    check_output(tdp_map, (".nii", ".nii.gz"), inputs)
    check_output(plot, PICTURE_SUFFIXES, inputs)
    check_choice(display, "--display", ("glass", "slices"))
    family, found = brain_results(map, method, brain)
    describe(family)
    if not found:
        note("there is no such cluster")
    if tdp_map is not None:
        write_image(_images.tdp_map(family, found), tdp_map)
    if plot is not None:
        from posthoc.plot._brain import brain_figure
        from posthoc.plot._style import save_figure

        save_figure(brain_figure(_images.tdp_map(family, found), display), plot)
    emit(found.table.reset_index(), output)
