"""Build the family of a brain map or a saved file, and find its clusters or atlas areas."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from posthoc._errors import InputError, note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._calibration import open_null_draws
from posthoc.analysis._effects import family_for_effect_size
from posthoc.analysis._options import (
    BrainOptions,
    CalibrationOptions,
    EffectOptions,
    MethodOptions,
    PaperOptions,
    refuse_options,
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
    attach_meshes,
    describe_area_shares,
    describe_secondary_peaks,
    fwer_pvalues_of_clusters,
    has_image_extension,
    paper_table_cells_and_caption,
    peaks_to_report,
    require_brain_geometry,
)
from posthoc.stats import TestResult, count_possible_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The conventional cluster-forming threshold: a z of 3.1 has a one-sided p-value of about 0.001.
DEFAULT_CLUSTER_THRESHOLD = "3.1"


@dataclass(frozen=True)
class BrainResults:
    """A reference family on a brain, with its clusters or atlas areas."""

    family: ReferenceFamily
    clusters: Clusters
    input_atlas: Atlas | None  # the user's atlas, whether the rows are clusters or its areas

    @property
    def labelling_atlas(self) -> Atlas | None:
        """The atlas that names the clusters' locations, or None if the rows are its areas."""
        return self.input_atlas if "threshold" in self.clusters.table else None

    def cluster_table(self, paper: PaperOptions, shares: bool) -> pd.DataFrame:
        """Return a row for each cluster or area, with its further peaks if `paper` asks for them.

        With `shares`, a column says how much of each cluster lies in each area of the atlas.
        """
        table, family_and_clusters = self.clusters.table.copy(), (self.family, self.clusters)
        text_columns = {}
        if paper.peaks is not None:
            peaks = peaks_to_report(*family_and_clusters, paper.peaks, paper.peak_distance, None)
            text_columns["sub_peaks"] = describe_secondary_peaks(peaks)
        if shares and self.labelling_atlas is not None:
            text_columns["area_shares"] = describe_area_shares(
                area_shares(*family_and_clusters, self.labelling_atlas)
            )
        for column, texts in text_columns.items():
            table[column] = [texts.get(name, "") for name in table.index]
        return table.reset_index()

    def paper_table_and_caption(
        self, paper: PaperOptions, with_p: bool = False
    ) -> tuple[pd.DataFrame, str]:
        """Return the table for a paper, and its caption."""
        peaks = 1 if paper.peaks is None else paper.peaks
        return paper_table_cells_and_caption(
            self.family, self.clusters, peaks, paper.peak_distance, self.labelling_atlas, with_p
        )

    def draw_figure(self, paper: PaperOptions, effects: EffectBounds | None = None) -> "Figure":
        """Draw the clusters on the brain, in the display that `paper` asks for."""
        from posthoc.plot._internal import make_clusters_figure

        cuts = (
            None if paper.cuts is None else _parse_number_lists([str(paper.cuts)], option("cuts"))
        )
        return make_clusters_figure(
            self.family, self.clusters, paper.display, paper.background, cuts, effects
        )


def find_brain_regions(
    paths: list[Path], method: MethodOptions, brain: BrainOptions, effect_options: EffectOptions
) -> BrainResults:
    """Return the family of a map or a saved file, with the requested clusters or areas."""
    atlas = load_requested_atlas(brain, method)
    data: ReferenceFamily | EffectBounds | StatisticMap
    if len(paths) > 1 or has_image_extension(paths[0]):
        data = read_statistic_map(paths, brain)
    else:
        data = attach_mesh_to_saved_bounds(load_bounds(Source(paths[0])), brain)
        if hypotheses_from(data).parts is not None:
            raise InputError(f"{paths[0]} holds several contrasts; analyze gives a file for each")
    if effect_options.beyond is None and not isinstance(data, EffectBounds):
        refuse_options(f"needs {option('beyond')} here", side=effect_options.side)
        family = build_family(data, method, atlas_areas_as_regions(atlas, data, method))
    else:
        family, _ = family_for_effect_size(data, method, effect_options)
    return find_clusters(family, brain, atlas)


def attach_mesh_to_saved_bounds(
    bounds: ReferenceFamily | EffectBounds, brain: BrainOptions
) -> ReferenceFamily | EffectBounds:
    """Return saved bounds with any given mesh attached. Refuse options that the file fixes."""
    fixed = ("mask", "map_type", "df", "alternative", "sub_brick", "effect_map")
    reason = "does not apply to a saved file, in which it is fixed"
    refuse_options(reason, **{name: vars(brain)[name] for name in fixed})
    if brain.mesh is None:
        return bounds
    return with_geometry(bounds, attach_meshes(require_brain_geometry(bounds), brain.mesh))


def load_requested_atlas(brain: BrainOptions, method: MethodOptions) -> Atlas | None:
    """Return the atlas that the options give, reading it if needed, or None if there is none."""
    if brain.atlas is not None and isinstance(atlas := brain.atlas[0], Atlas):
        refuse_options(
            "does not apply to an atlas that is already read",
            labels=brain.labels,
            atlas_map=brain.atlas_map,
        )
        return atlas
    if brain.atlas is not None:
        labels = brain.labels.content if isinstance(brain.labels, InMemorySource) else brain.labels
        return read_atlas(
            brain.atlas, labels, threshold=brain.atlas_threshold, atlas_map=brain.atlas_map
        )
    refuse_options(
        f"needs {option('atlas')}",
        labels=brain.labels,
        atlas_map=brain.atlas_map,
        zeta=method.zeta,
        combine=method.combine,
    )
    return None


def atlas_areas_as_regions(
    atlas: Atlas | None, data: Any, method: MethodOptions
) -> dict[str, Array] | None:
    """Return the atlas's areas if the method takes them as fixed regions, and otherwise None."""
    return atlas_regions(atlas, data) if atlas and (method.zeta or method.combine) else None


def read_statistic_map(images: list[Any], brain: BrainOptions) -> StatisticMap:
    """Read one statistic map from its images, as the brain options describe it."""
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
    geometry = require_brain_geometry(family)
    note(f"alternative: {geometry.alternative}; thresholds and peaks are {geometry.scale} values")
    if brain.min_tdp is not None and not brain.threshold:
        tree = ClusterTree(family, connectivity=brain.connectivity)
        regions = tree.largest(brain.min_tdp, atlas=atlas)
    elif atlas is not None and not brain.threshold:
        regions = areas(family, atlas)
        regions.table.attrs["connectivity"] = brain.connectivity
    else:
        if not brain.threshold:
            note(
                f"clusters are cut at {DEFAULT_CLUSTER_THRESHOLD}; the bounds are as valid at any "
                f"{option('threshold')}"
            )
        thresholds = _parse_number_lists(
            brain.threshold or [DEFAULT_CLUSTER_THRESHOLD], option("threshold")
        )
        regions = clusters(family, thresholds, connectivity=brain.connectivity, atlas=atlas)
    minimums = {name: vars(brain)[name] or 0 for name in ("min_size", "min_true", "min_tdp")}
    kept = regions.keep(**minimums)
    if len(kept) < len(regions):
        note(f"{len(regions) - len(kept):,} of {len(regions):,} rows fall short, and are left out")
    return BrainResults(family, kept, atlas)


def with_corrected_pvalues(
    results: BrainResults, test: TestResult | None, options: CalibrationOptions
) -> BrainResults:
    """Add the usual corrected p-values to a table of clusters, if the subjects can be permuted."""
    if test is None or "threshold" not in results.clusters.table or not count_possible_draws(test):
        return results
    # A rank test cuts its clusters by the signs of means, and the bootstrap is no permutation.
    if hypotheses_from(test).origin.test in ("rank", "bootstrap"):
        return results
    with open_null_draws(test, options) as draws:
        columns = fwer_pvalues_of_clusters(results.family, results.clusters, draws)
    table = results.clusters.table.assign(**columns)
    return replace(results, clusters=Clusters(results.clusters, table))


def _parse_number_lists(texts: list[str], flag: str) -> list[float]:
    """Return the numbers in comma-separated texts. An error names the option `flag`."""
    try:
        return [float(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers, such as 3.1 or 3,4; got {texts}") from None
