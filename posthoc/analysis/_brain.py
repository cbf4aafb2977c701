"""From a brain map or a saved file, and options, to a family, its clusters and their tables."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from posthoc._errors import InputError, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._calibration import draws_of
from posthoc.analysis._effects import family_for_effect_size
from posthoc.analysis._options import (
    BrainOptions,
    CalibrationOptions,
    EffectOptions,
    MethodOptions,
    PaperOptions,
    refuse,
)
from posthoc.analysis._sources import build_family, load_bounds
from posthoc.families import EffectBounds, ReferenceFamily, with_geometry
from posthoc.hypotheses import hypotheses_from
from posthoc.io import InMemorySource, Source
from posthoc.neuro import (
    Atlas,
    Clusters,
    ClusterTree,
    area_shares,
    areas,
    atlas_regions,
    clusters,
    read_atlas,
    statistic_map,
)
from posthoc.neuro._internal import (
    StatisticMap,
    corrected_pvalues,
    geometry_of,
    is_image,
    listed_peaks,
    paper_cells,
    peaks_in_words,
    shares_in_words,
    with_meshes,
)
from posthoc.stats import TestResult, count_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_THRESHOLD = "3.1"


@dataclass(frozen=True)
class BrainResults:
    """A reference family on a brain, with its clusters or atlas areas."""

    family: ReferenceFamily
    clusters: Clusters
    any_atlas: Atlas | None

    @property
    def atlas(self) -> Atlas | None:
        """Return the atlas that names the clusters' locations, or None if the rows are
        its areas.
        """
        return self.any_atlas if "threshold" in self.clusters.table else None

    def table(self, paper: PaperOptions, shares: bool) -> pd.DataFrame:
        table, found = self.clusters.table.copy(), (self.family, self.clusters)
        words = {}
        if paper.peaks is not None:
            peaks = listed_peaks(*found, paper.peaks, paper.peak_distance, None)
            words["sub_peaks"] = peaks_in_words(peaks)
        if shares and self.atlas is not None:
            words["area_shares"] = shares_in_words(area_shares(*found, self.atlas))
        for column, texts in words.items():
            table[column] = [texts.get(name, "") for name in table.index]
        return table.reset_index()

    def cells(self, paper: PaperOptions, with_p: bool = False) -> tuple[pd.DataFrame, str]:
        """Return the table for a paper, and its caption."""
        peaks = 1 if paper.peaks is None else paper.peaks
        return paper_cells(
            self.family, self.clusters, peaks, paper.peak_distance, self.atlas, with_p
        )

    def figure(self, paper: PaperOptions, effects: EffectBounds | None = None) -> "Figure":
        from posthoc.plot._internal import clusters_figure

        cuts = None if paper.cuts is None else _numbers([str(paper.cuts)], option("cuts"))
        return clusters_figure(
            self.family, self.clusters, paper.display, paper.background, cuts, effects
        )


def find_regions(
    paths: list[Path], method: MethodOptions, brain: BrainOptions, asked: EffectOptions
) -> BrainResults:
    """Return the family of a map or a saved file, with the requested clusters or areas."""
    atlas = atlas_of(brain, method)
    data: ReferenceFamily | EffectBounds | StatisticMap
    if len(paths) > 1 or is_image(paths[0]):
        data = read_map(paths, brain)
    else:
        data = saved_map(load_bounds(Source(paths[0])), brain)
        if hypotheses_from(data).parts is not None:
            raise InputError(f"{paths[0]} holds several contrasts; analyze gives a file for each")
    if asked.beyond is None and not isinstance(data, EffectBounds):
        refuse(f"needs {option('beyond')} here", side=asked.side)
        family = build_family(data, method, fixed_areas(atlas, data, method))
    else:
        family, _ = family_for_effect_size(data, method, asked)
    return find_clusters(family, brain, atlas)


def saved_map(
    bounds: ReferenceFamily | EffectBounds, brain: BrainOptions
) -> ReferenceFamily | EffectBounds:
    """Return saved bounds with any given mesh attached. Refuse options that the file fixes."""
    fixed = ("mask", "map_type", "df", "alternative", "sub_brick", "effect_map")
    reason = "does not apply to a saved file, in which it is fixed"
    refuse(reason, **{name: vars(brain)[name] for name in fixed})
    if brain.mesh is None:
        return bounds
    return with_geometry(bounds, with_meshes(geometry_of(bounds), brain.mesh))


def atlas_of(brain: BrainOptions, method: MethodOptions) -> Atlas | None:
    """Return the atlas that the options give, reading it if needed, or None if there is none."""
    if brain.atlas is not None and isinstance(read := brain.atlas[0], Atlas):
        refuse(
            "does not apply to an atlas that is already read",
            labels=brain.labels,
            atlas_map=brain.atlas_map,
        )
        return read
    if brain.atlas is not None:
        labels = brain.labels.content if isinstance(brain.labels, InMemorySource) else brain.labels
        return read_atlas(
            brain.atlas, labels, threshold=brain.atlas_threshold, atlas_map=brain.atlas_map
        )
    refuse(
        f"needs {option('atlas')}",
        labels=brain.labels,
        atlas_map=brain.atlas_map,
        zeta=method.zeta,
        combine=method.combine,
    )
    return None


def fixed_areas(atlas: Atlas | None, data: Any, method: MethodOptions) -> dict[str, Array] | None:
    """Return the atlas's areas if the method takes them as fixed regions, and otherwise None."""
    return atlas_regions(atlas, data) if atlas and (method.zeta or method.combine) else None


def read_map(images: list[Any], brain: BrainOptions) -> StatisticMap:
    return statistic_map(
        images,
        brain.mask,
        kind=brain.map_type,
        df=brain.df,
        alternative=brain.alternative,
        sub_brick=brain.sub_brick,
        mesh=brain.mesh,
        effects=brain.effect_map,
    )


def find_clusters(
    family: ReferenceFamily, brain: BrainOptions, atlas: Atlas | None
) -> BrainResults:
    """Return the requested clusters or atlas areas, without those below the options' minimums."""
    geometry = geometry_of(family)
    note(f"alternative: {geometry.alternative}; thresholds and peaks are {geometry.scale} values")
    if brain.min_tdp is not None and not brain.threshold:
        tree = ClusterTree(family, connectivity=brain.connectivity)
        found = tree.largest(brain.min_tdp, atlas=atlas)
    elif atlas is not None and not brain.threshold:
        found = areas(family, atlas)
        found.table.attrs["connectivity"] = brain.connectivity
    else:
        if not brain.threshold:
            note(
                f"clusters are cut at {DEFAULT_THRESHOLD}; the bounds are as valid at any "
                f"{option('threshold')}"
            )
        levels = _numbers(brain.threshold or [DEFAULT_THRESHOLD], option("threshold"))
        found = clusters(family, levels, connectivity=brain.connectivity, atlas=atlas)
    limits = {name: vars(brain)[name] or 0 for name in ("min_size", "min_true", "min_tdp")}
    kept = found.keep(**limits)
    if len(kept) < len(found):
        note(f"{len(found) - len(kept):,} of {len(found):,} rows fall short, and are left out")
    return BrainResults(family, kept, atlas)


def with_corrected_pvalues(
    found: BrainResults, test: TestResult | None, options: CalibrationOptions
) -> BrainResults:
    """Add the usual corrected p-values to a table of clusters, if the subjects can be permuted."""
    if test is None or "threshold" not in found.clusters.table or not count_draws(test):
        return found
    # A rank test cuts its clusters by the signs of means, and the bootstrap is no permutation.
    if hypotheses_from(test).origin.test in ("rank", "bootstrap"):
        return found
    with draws_of(test, options) as draws:
        columns = corrected_pvalues(found.family, found.clusters, draws)
    table = found.clusters.table.assign(**columns)
    return replace(found, clusters=Clusters(found.clusters, table))


def _numbers(texts: list[str], flag: str) -> list[float]:
    try:
        return [float(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers, such as 3.1 or 3,4; got {texts}") from None
