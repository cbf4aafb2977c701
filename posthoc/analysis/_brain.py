"""Build the family of a brain map or a saved file, and find its clusters or atlas areas."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from posthoc._errors import InputError, log_note
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.analysis._calibration import open_null_draws
from posthoc.analysis._effects import effect_size_family_and_bounds
from posthoc.analysis._options import (
    BrainOptions,
    CalibrationOptions,
    ClusterDisplayOptions,
    EffectOptions,
    FamilyMethodOptions,
    refuse_options_if_set,
)
from posthoc.analysis._sources import build_family, load_saved_bounds
from posthoc.families import EffectBounds, ReferenceFamily, copy_with_geometry
from posthoc.hypotheses import hypotheses_from
from posthoc.io import FileSource, InMemorySource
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
    peak_table_for_paper,
    require_brain_geometry,
)
from posthoc.stats import TestResult, count_possible_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The conventional cluster-forming threshold: a z of 3.1 has a one-sided p-value of about 0.001.
DEFAULT_CLUSTER_THRESHOLD = "3.1"


@dataclass(frozen=True)
class FamilyWithClustersOrAreas:
    """A reference family on a brain, with its clusters or atlas areas."""

    family: ReferenceFamily
    clusters: Clusters
    input_atlas: Atlas | None  # the user's atlas, whether the rows are clusters or its areas

    @property
    def atlas_for_naming_clusters(self) -> Atlas | None:
        """The atlas that names the clusters' locations, or None if the rows are its areas."""
        return self.input_atlas if "threshold" in self.clusters.table else None

    def cluster_table(
        self, display_options: ClusterDisplayOptions, with_area_shares: bool
    ) -> pd.DataFrame:
        """Return a table with a row for each cluster or atlas area.

        If `display_options` asks for peaks, a column lists each row's secondary peaks. With
        `with_area_shares`, a column says how much of each cluster lies in each area of the atlas.
        """
        table, family_and_clusters = self.clusters.table.copy(), (self.family, self.clusters)
        text_columns = {}
        if display_options.peaks is not None:
            peaks = peak_table_for_paper(
                *family_and_clusters, display_options.peaks, display_options.peak_distance, None
            )
            text_columns["sub_peaks"] = describe_secondary_peaks(peaks)
        if with_area_shares and self.atlas_for_naming_clusters is not None:
            text_columns["area_shares"] = describe_area_shares(
                area_shares(*family_and_clusters, self.atlas_for_naming_clusters)
            )
        for column, texts in text_columns.items():
            table[column] = [texts.get(name, "") for name in table.index]
        return table.reset_index()

    def paper_table_and_caption(
        self, display_options: ClusterDisplayOptions, with_p: bool = False
    ) -> tuple[pd.DataFrame, str]:
        """Return the table of clusters as formatted text for a paper, and its caption."""
        peaks = 1 if display_options.peaks is None else display_options.peaks
        return paper_table_cells_and_caption(
            self.family,
            self.clusters,
            peaks,
            display_options.peak_distance,
            self.atlas_for_naming_clusters,
            with_p,
        )

    def draw_figure(
        self, display_options: ClusterDisplayOptions, effects: EffectBounds | None = None
    ) -> "Figure":
        """Draw the clusters on the brain, in the display that `display_options` asks for."""
        from posthoc.plot._internal import make_clusters_figure

        cuts = (
            None
            if display_options.cuts is None
            else _parse_comma_separated_numbers([str(display_options.cuts)], option("cuts"))
        )
        return make_clusters_figure(
            self.family,
            self.clusters,
            display_options.display,
            display_options.background,
            cuts,
            effects,
        )


def load_family_with_clusters(
    paths: list[Path],
    method_options: FamilyMethodOptions,
    brain_options: BrainOptions,
    effect_options: EffectOptions,
) -> FamilyWithClustersOrAreas:
    """Read a brain map or a saved file, and return its family with its clusters or atlas areas."""
    atlas = load_requested_atlas(brain_options, method_options)
    data: ReferenceFamily | EffectBounds | StatisticMap
    if len(paths) > 1 or has_image_extension(paths[0]):
        data = read_statistic_map(paths, brain_options)
    else:
        data = attach_mesh_to_saved_bounds(load_saved_bounds(FileSource(paths[0])), brain_options)
        if hypotheses_from(data).parts is not None:
            raise InputError(f"{paths[0]} holds several contrasts; analyze gives a file for each")
    if effect_options.beyond is None and not isinstance(data, EffectBounds):
        refuse_options_if_set(f"needs {option('beyond')} here", side=effect_options.side)
        family = build_family(
            data, method_options, atlas_areas_as_regions(atlas, data, method_options)
        )
    else:
        family, _ = effect_size_family_and_bounds(data, method_options, effect_options)
    return find_clusters_or_areas(family, brain_options, atlas)


def attach_mesh_to_saved_bounds(
    bounds: ReferenceFamily | EffectBounds, brain_options: BrainOptions
) -> ReferenceFamily | EffectBounds:
    """Return the saved bounds with the surface mesh from the options attached, if one is given.

    Options for reading a map, such as `mask`, are refused, since the saved file has fixed them.
    """
    fixed = ("mask", "map_type", "df", "alternative", "sub_brick", "effect_map")
    reason = "does not apply to a saved file, in which it is fixed"
    refuse_options_if_set(reason, **{name: vars(brain_options)[name] for name in fixed})
    if brain_options.mesh is None:
        return bounds
    return copy_with_geometry(
        bounds, attach_meshes(require_brain_geometry(bounds), brain_options.mesh)
    )


def load_requested_atlas(
    brain_options: BrainOptions, method_options: FamilyMethodOptions
) -> Atlas | None:
    """Return the atlas that the options give, reading it if needed, or None if there is none."""
    if brain_options.atlas is not None and isinstance(atlas := brain_options.atlas[0], Atlas):
        refuse_options_if_set(
            "does not apply to an atlas that is already read",
            labels=brain_options.labels,
            atlas_map=brain_options.atlas_map,
        )
        return atlas
    if brain_options.atlas is not None:
        labels = (
            brain_options.labels.content
            if isinstance(brain_options.labels, InMemorySource)
            else brain_options.labels
        )
        return read_atlas(
            brain_options.atlas,
            labels,
            threshold=brain_options.atlas_threshold,
            atlas_map=brain_options.atlas_map,
        )
    refuse_options_if_set(
        f"needs {option('atlas')}",
        labels=brain_options.labels,
        atlas_map=brain_options.atlas_map,
        zeta=method_options.zeta,
        combine=method_options.combine,
    )
    return None


def atlas_areas_as_regions(
    atlas: Atlas | None, data: Any, method_options: FamilyMethodOptions
) -> dict[str, Array] | None:
    """Return the atlas's areas as fixed regions if `zeta` or `combine` is set, or else None."""
    return (
        atlas_regions(atlas, data)
        if atlas and (method_options.zeta or method_options.combine)
        else None
    )


def read_statistic_map(images: list[Any], brain_options: BrainOptions) -> StatisticMap:
    """Read one statistic map from its images, as the brain options describe it."""
    return statistic_map(
        images,
        brain_options.mask,
        kind=brain_options.map_type,
        df=brain_options.df,
        alternative=brain_options.alternative,
        sub_brick=brain_options.sub_brick,
        mesh=brain_options.mesh,
        effects=brain_options.effect_map,
    )


def find_clusters_or_areas(
    family: ReferenceFamily, brain_options: BrainOptions, atlas: Atlas | None
) -> FamilyWithClustersOrAreas:
    """Find the clusters or atlas areas that the options ask for, and return them with the family.

    A `threshold` gives the clusters above it. Without one, `min_tdp` gives the largest clusters
    with that true discovery proportion, and otherwise an atlas gives its areas. Those below
    `min_size`, `min_true` or `min_tdp` are left out.
    """
    geometry = require_brain_geometry(family)
    log_note(
        f"alternative: {geometry.alternative}; thresholds and peaks are {geometry.scale} values"
    )
    if brain_options.min_tdp is not None and not brain_options.threshold:
        tree = ClusterTree(family, connectivity=brain_options.connectivity)
        regions = tree.largest(brain_options.min_tdp, atlas=atlas)
    elif atlas is not None and not brain_options.threshold:
        regions = areas(family, atlas)
        regions.table.attrs["connectivity"] = brain_options.connectivity
    else:
        if not brain_options.threshold:
            log_note(
                f"clusters are cut at {DEFAULT_CLUSTER_THRESHOLD}; the bounds are as valid at any "
                f"{option('threshold')}"
            )
        thresholds = _parse_comma_separated_numbers(
            brain_options.threshold or [DEFAULT_CLUSTER_THRESHOLD], option("threshold")
        )
        regions = clusters(family, thresholds, connectivity=brain_options.connectivity, atlas=atlas)
    minimums = {
        name: vars(brain_options)[name] or 0 for name in ("min_size", "min_true", "min_tdp")
    }
    kept = regions.keep(**minimums)
    if len(kept) < len(regions):
        log_note(
            f"{len(regions) - len(kept):,} of {len(regions):,} rows fall short, and are left out"
        )
    return FamilyWithClustersOrAreas(family, kept, atlas)


def with_cluster_fwer_pvalues(
    results: FamilyWithClustersOrAreas, test: TestResult | None, options: CalibrationOptions
) -> FamilyWithClustersOrAreas:
    """Return the clusters with FWER-corrected permutation p-values for their size and peak.

    They are returned unchanged if they are atlas areas, or if the test is missing, cannot be
    permuted, or is a rank test or a bootstrap.
    """
    if test is None or "threshold" not in results.clusters.table or not count_possible_draws(test):
        return results
    # A rank test cuts its clusters by the signs of means, and the bootstrap is no permutation.
    if hypotheses_from(test).origin.test in ("rank", "bootstrap"):
        return results
    with open_null_draws(test, options) as draws:
        columns = fwer_pvalues_of_clusters(results.family, results.clusters, draws)
    table = results.clusters.table.assign(**columns)
    return replace(results, clusters=Clusters(results.clusters, table))


def _parse_comma_separated_numbers(texts: list[str], flag: str) -> list[float]:
    """Return the numbers in comma-separated texts. An error names the option `flag`."""
    try:
        return [float(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers, such as 3.1 or 3,4; got {texts}") from None
