"""What was measured: the values, their kind, the sheet and the steps taken."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.samples._causes import (
        Probe,
        Suspect,
        depth_ratio,
        is_shifted,
        names_batches,
        one_sided_share,
        suspects,
        unequal_share,
    )
    from posthoc.samples._caveats import broken_prior, sample_caveats
    from posthoc.samples._counts import log_cpm, normalised
    from posthoc.samples._distances import far_blocks, far_samples, principal_components
    from posthoc.samples._faint import faint_caveats, without_faint_places
    from posthoc.samples._genes import (
        gene_pvalues,
        length_scaled,
        one_gene_each,
        one_per_gene,
        strongest_columns,
        summed_by_gene,
    )
    from posthoc.samples._imputation import filled_by_group
    from posthoc.samples._least_squares import LeastSquares, projected, row_bases, weighted_basis
    from posthoc.samples._matrix import (
        MUCH_UNTESTED,
        Matrix,
        as_matrix,
        check_complete,
        is_varying,
        level_codes,
        sample_column,
        text_columns,
        varying_rows,
        with_heading,
    )
    from posthoc.samples._merging import merged_rows, pseudobulk
    from posthoc.samples._model import Model, centred_in_blocks, group_model, mean_model, row_space
    from posthoc.samples._noise import (
        is_beyond_chance,
        noise_caveats,
        sample_weights,
        unequal_noise,
    )
    from posthoc.samples._noisy_rows import MIN_BOOTSTRAP_GROUP, noisy_row_caveats
    from posthoc.samples._prefitted import lost_rank
    from posthoc.samples._ratio import MedianF
    from posthoc.samples._scales import less_null_value, on_their_scale, recentred
    from posthoc.samples._units import (
        MANY_LEVELS,
        for_these_levels,
        is_name_part,
        names_cell_types,
        names_samples,
        names_subjects,
        with_parts,
    )
    from posthoc.samples._values import (
        COUNTED,
        VALUE_KINDS,
        are_counts,
        kind_of,
        looks_unlogged,
        may_be_counts,
        one_signed,
        point_mass,
        value_caveats,
    )
    from posthoc.samples._within import Within
else:
    __getattr__ = on_first_use(__name__)
