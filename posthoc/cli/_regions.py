"""`posthoc regions`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from posthoc._checks import check_choice
from posthoc._errors import InputError, note
from posthoc.cli import _options as options
from posthoc.cli._command import PICTURE_SUFFIXES, describe, emit, refuse
from posthoc.cli._sources import build_family, load_family
from posthoc.families._base import ReferenceFamily
from posthoc.io._files import Source
from posthoc.io._output import TABLE_SUFFIXES, check_output
from posthoc.neuro import _clusters, _images
from posthoc.neuro._atlas import atlas_regions, read_atlas
from posthoc.neuro._volumes import geometry_of, is_image, write_image

_DEFAULT_THRESHOLD = "3.1"


def brain_results(
    path: Path, method: options.MethodOptions, brain: options.BrainOptions
) -> tuple[ReferenceFamily, _clusters.Clusters]:
    """The family of a map or a saved file, and the clusters or areas that were asked for."""
    atlas = None
    if brain.atlas is None:
        refuse("needs --atlas", labels=brain.labels, zeta=method.zeta, combine=method.combine)
    else:
        atlas = read_atlas(brain.atlas, brain.labels, threshold=brain.atlas_threshold)
    data: ReferenceFamily | _images.StatisticMap
    if is_image(path):
        alternative = brain.alternative or "two-sided"
        data = _images.statistic_map(
            path, brain.mask, kind=brain.map_type, df=brain.df, alternative=alternative
        )
    else:
        fixed = {name: vars(brain)[name] for name in ("mask", "map_type", "df", "alternative")}
        refuse("does not apply to a saved file, in which it is fixed", **fixed)
        data = load_family(Source(path))
    areas = atlas_regions(atlas, data) if method.zeta or method.combine else None
    family = build_family(data, method, areas)
    geometry = geometry_of(family)
    describe(family)
    note(f"alternative: {geometry.alternative}; thresholds and peaks are {geometry.scale} values")
    if brain.min_tdp is not None:
        refuse("cannot be used with --min-tdp, which tries them all", threshold=brain.threshold)
        tree = _clusters.ClusterTree(family, connectivity=brain.connectivity)
        return family, tree.largest(brain.min_tdp, atlas=atlas)
    if atlas is not None and not brain.threshold:
        return family, _clusters.areas(family, atlas)
    if not brain.threshold:
        note(f"clusters are cut at {_DEFAULT_THRESHOLD}; any --threshold is as valid")
    try:
        levels = [
            float(t) for text in brain.threshold or [_DEFAULT_THRESHOLD] for t in text.split(",")
        ]
    except ValueError:
        raise InputError(f"--threshold takes numbers, such as 3.1; got {brain.threshold}") from None
    return family, _clusters.clusters(family, levels, connectivity=brain.connectivity, atlas=atlas)


def regions(
    map: Annotated[Path, Argument(help="An unthresholded z, t or p map, or a .posthoc file.")],
    *,
    brain: options.BrainOptions,
    method: options.MethodOptions,
    output: options.Output = None,
    tdp_map: Annotated[Path | None, Option(help="Write each region's TDP here, as NIfTI.")] = None,
    plot: options.Plot = None,
    display: Annotated[str, Option(help="The picture: glass or slices.")] = "glass",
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
    if not found:
        note("there is no such cluster")
    if tdp_map is not None:
        write_image(_images.tdp_map(family, found), tdp_map)
    if plot is not None:
        from posthoc.plot._brain import brain_figure
        from posthoc.plot._style import save_figure

        save_figure(brain_figure(_images.tdp_map(family, found), display), plot)
    emit(found.table.reset_index(), output)
