"""What this package offers the others, beyond what it offers users."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.neuro._anatomy import (
        inflate_surface,
        load_background_anatomy,
        read_background_volume,
    )
    from posthoc.neuro._atlas import area_names_at
    from posthoc.neuro._blanks import mask_templates_and_hypothesis_indices
    from posthoc.neuro._clues import are_named_like_contrasts_of_one_model
    from posthoc.neuro._corrected import fwer_pvalues_of_clusters
    from posthoc.neuro._files import (
        Image,
        Images,
        as_image_list,
        deduplicate_header_image_pairs,
        has_image_extension,
        image_stem,
        is_loaded_image,
        is_parcellated_cifti,
    )
    from posthoc.neuro._images import StatisticMap
    from posthoc.neuro._maps import read_maps
    from posthoc.neuro._meshes import attach_meshes, mesh_points_and_faces
    from posthoc.neuro._models import (
        apply_model_masker,
        needs_first_level_contrast,
        subject_effect_maps_of_model,
    )
    from posthoc.neuro._nilearn import load_glass_brain_module
    from posthoc.neuro._paper import (
        describe_area_shares,
        describe_secondary_peaks,
        paper_table_cells_and_caption,
        peak_pvalues,
        peak_table_for_paper,
    )
    from posthoc.neuro._space import (
        format_whole_millimetres,
        require_brain_geometry,
        why_not_in_mni_space,
        world_coordinates_mm,
    )
    from posthoc.neuro._subjects import read_subject_maps
    from posthoc.neuro._tree import ClusterMergeTree, StatisticOnGraph
    from posthoc.neuro._writing import (
        EXTENSIONS_BY_FORMAT,
        IMAGE_SUFFIXES,
        expand_values_to_all_locations,
        output_image_paths,
        values_to_image,
        values_to_nifti,
        write_image,
    )
else:
    __getattr__ = make_lazy_getattr(__name__)
