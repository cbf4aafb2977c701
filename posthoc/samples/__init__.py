"""The data matrix and its sample sheet: their transforms, their model, and checks of them."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.samples._causes import (
        HypothesisSubsetResiduals,
        SuspectColumn,
        find_suspect_columns,
        find_unequal_missingness,
        has_shift_between_groups,
        is_named_like_batch,
        library_size_ratio_if_confounding,
        share_changing_in_one_direction,
    )
    from posthoc.samples._caveats import check_samples_for_caveats, warn_if_selected_by_variance
    from posthoc.samples._counts import filtered_log_cpm_matrix, log_cpm
    from posthoc.samples._distances import (
        find_outlying_blocks,
        find_outlying_samples,
        first_two_components_and_shares,
    )
    from posthoc.samples._faint import drop_faint_voxels, warn_of_faint_voxels
    from posthoc.samples._genes import (
        combine_pvalues_by_gene,
        keep_strongest_hypothesis_per_gene,
        length_scaled_counts,
        map_hypotheses_to_single_genes,
        one_per_gene,
        sum_transcripts_by_gene,
    )
    from posthoc.samples._imputation import warn_of_group_imputation
    from posthoc.samples._least_squares import (
        WeightedLeastSquares,
        project_on_per_hypothesis_bases,
        weighted_basis,
        weighted_basis_per_hypothesis,
    )
    from posthoc.samples._matrix import (
        NOTABLE_UNTESTED_SHARE,
        Matrix,
        aligned_sample_series,
        as_matrix,
        attach_heading_and_annotations,
        gene_name_columns,
        level_codes,
        mask_varying_hypotheses,
        refuse_missing_sample_values,
        rescaled_varying_hypotheses,
    )
    from posthoc.samples._merging import merge_samples_by_code, pseudobulk
    from posthoc.samples._model import (
        Model,
        one_sample_model,
        orthonormal_row_basis,
        subtract_block_means,
        two_group_model,
    )
    from posthoc.samples._noise import (
        describe_unequal_noise,
        estimate_sample_weights,
        is_unequal_noise_significant,
        warn_of_unequal_noise,
    )
    from posthoc.samples._noisy_hypotheses import MIN_BOOTSTRAP_GROUP, warn_of_noisy_hypotheses
    from posthoc.samples._prefitted import find_zero_variance_directions
    from posthoc.samples._ratio import FStatisticQuantile
    from posthoc.samples._scales import (
        recentre_intensities,
        subtract_null_value,
        transform_to_analysis_scale,
    )
    from posthoc.samples._units import (
        MIN_LEVELS_OF_SUBJECTS,
        add_name_part_columns,
        is_derived_from_sample_names,
        is_named_like_cell_types,
        is_named_like_subjects,
        is_named_like_subjects_or_specimens,
        note_result_limited_to_levels,
    )
    from posthoc.samples._values import (
        COUNT_KINDS,
        VALUE_KINDS,
        are_counts,
        find_missing_value_code,
        infer_value_kind,
        looks_unlogged,
        may_be_counts,
        warn_if_all_one_sign,
        warn_of_unnormalised_values,
    )
    from posthoc.samples._within import BlockEffectRemover
else:
    __getattr__ = make_lazy_getattr(__name__)
