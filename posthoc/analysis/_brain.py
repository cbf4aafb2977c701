"""From a brain map or a saved file, and options, to a family and its clusters."""

from pathlib import Path

from posthoc._errors import InputError, note
from posthoc.analysis._options import BrainOptions, MethodOptions, refuse
from posthoc.analysis._sources import build_family, load_family
from posthoc.families._base import ReferenceFamily
from posthoc.io._files import Source
from posthoc.neuro import _clusters, _images
from posthoc.neuro._atlas import atlas_regions, read_atlas
from posthoc.neuro._volumes import geometry_of, is_image

_DEFAULT_THRESHOLD = "3.1"


def brain_results(
    path: Path, method: MethodOptions, brain: BrainOptions
) -> tuple[ReferenceFamily, _clusters.Clusters]:
    """The family of a map or a saved file, and the clusters or areas that were asked for."""
    atlas = None
    if brain.atlas is None:
        refuse("needs atlas=", labels=brain.labels, zeta=method.zeta, combine=method.combine)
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
    note(f"alternative: {geometry.alternative}; thresholds and peaks are {geometry.scale} values")
    if brain.min_tdp is not None:
        refuse("cannot be used with min_tdp=, which tries them all", threshold=brain.threshold)
        tree = _clusters.ClusterTree(family, connectivity=brain.connectivity)
        return family, tree.largest(brain.min_tdp, atlas=atlas)
    if atlas is not None and not brain.threshold:
        return family, _clusters.areas(family, atlas)
    if not brain.threshold:
        note(f"clusters are cut at {_DEFAULT_THRESHOLD}; any threshold= is as valid")
    try:
        levels = [
            float(t) for text in brain.threshold or [_DEFAULT_THRESHOLD] for t in text.split(",")
        ]
    except ValueError:
        raise InputError(f"threshold= takes numbers, such as 3.1; got {brain.threshold}") from None
    return family, _clusters.clusters(family, levels, connectivity=brain.connectivity, atlas=atlas)
