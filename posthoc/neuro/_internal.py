"""What this package offers the others, beyond what it offers users."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.neuro._anatomy import inflated, load_background_anatomy, read_background
    from posthoc.neuro._atlas import area_names_at
    from posthoc.neuro._blanks import make_mask_file_templates
    from posthoc.neuro._clues import are_of_one_model
    from posthoc.neuro._corrected import corrected_pvalues
    from posthoc.neuro._files import (
        Image,
        Images,
        is_image,
        is_loaded_image,
        is_parcellated,
        listed,
        stem,
        whole_images,
    )
    from posthoc.neuro._images import StatisticMap
    from posthoc.neuro._maps import read_maps
    from posthoc.neuro._meshes import mesh_of, with_meshes
    from posthoc.neuro._models import as_fitted, effect_maps, needs_first_level_contrast
    from posthoc.neuro._nilearn import glass_outlines
    from posthoc.neuro._paper import (
        listed_peaks,
        paper_cells,
        peak_pvalues,
        peaks_in_words,
        shares_in_words,
    )
    from posthoc.neuro._space import geometry_of, millimetres, whole_millimetres, why_not_standard
    from posthoc.neuro._subjects import read_subjects
    from posthoc.neuro._tree import Landscape, MergeTree
    from posthoc.neuro._writing import (
        ENDINGS,
        IMAGE_SUFFIXES,
        by_place,
        output_image_paths,
        to_image,
        to_volume,
        write_image,
    )
else:
    __getattr__ = on_first_use(__name__)
