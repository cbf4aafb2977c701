"""What is tested: labels, p-values and their caveats, geometry and sets. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.hypotheses._alignment import (
        align_to_labels,
        are_row_numbers,
        counts_up_from_zero_or_one,
        is_default_index,
        is_shuffled_integer_index,
        labels_as_text,
    )
    from posthoc.hypotheses._attached import UncopiedAttrsEntry
    from posthoc.hypotheses._caveats import (
        ABSENT_TESTS,
        BLOCKS_IGNORED,
        MID_P,
        Caveat,
        Caveats,
        append_caveats_to_assumption,
        caveats_from_records,
        caveats_to_records,
        inherit_caveats_and_warn,
        merge_caveats,
        repeat_caveat_warnings,
        warn_and_return_caveat,
        warn_as_interpretation_caveat,
    )
    from posthoc.hypotheses._completeness import (
        CHECKED_ROWS_KEY,
        has_only_small_pvalues,
        lacks_small_effects,
        warn_if_filtered_by_effect,
        warn_if_only_significant_rows,
        warn_if_pvalues_rounded,
    )
    from posthoc.hypotheses._contrasts import (
        concatenate_contrasts,
        has_brain_geometry,
        hypotheses_by_contrast,
        slices_by_contrast,
    )
    from posthoc.hypotheses._geometry import MESH_SIZES, Geometry, Surface
    from posthoc.hypotheses._hypotheses import (
        CAVEATS_KEY,
        ORIGIN_KEY,
        HasHypotheses,
        Hypotheses,
        LazyPValueHypotheses,
        applicable_caveat_texts,
        caveat_texts_without_advice,
        hypotheses_from,
        hypotheses_with_input_caveats,
        interpretation_caveat_texts,
        is_sorted_by_result,
        prepare_hypotheses_for_method,
    )
    from posthoc.hypotheses._origin import (
        FEW_RESIDUAL_DF,
        LAYOUTS,
        TESTS,
        PValueOrigin,
        classify_group_layout,
        infer_program_from_headings,
    )
    from posthoc.hypotheses._packing import (
        MAX_HYPOTHESES,
        Meta,
        Packed,
        SavedFileContents,
        check_saved_value,
        pack_hypotheses,
        unpack_hypotheses,
    )
    from posthoc.hypotheses._region_builders import (
        dyadic_regions,
        genomic_regions,
        label_regions,
        resolve_regions,
    )
    from posthoc.hypotheses._regions import Regions, RegionsByHypothesis
    from posthoc.hypotheses._reported import (
        StandardErrorSourceColumns,
        table_standard_errors_or_reason,
    )
    from posthoc.hypotheses._sets import (
        CheckedPositionalSets,
        FlatSets,
        PositionalSets,
        positions_of_set,
        resolve_named_sets,
        resolve_sets_to_positions,
        split_names_and_sets,
    )
    from posthoc.hypotheses._standard_errors import (
        ERRORS_KEY,
        EstimatesWithStandardErrors,
        critical_t,
        two_sided_t_pvalues,
    )
    from posthoc.hypotheses._wording import LOG_FOLD_CHANGE, StudyWording, guess_hypothesis_noun
else:
    __getattr__ = make_lazy_getattr(__name__)
