"""What is tested: labels, p-values and their caveats, geometry and sets. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.hypotheses._alignment import (
        aligned,
        are_row_numbers,
        as_names,
        is_counter,
        is_numbering,
        is_resorted,
    )
    from posthoc.hypotheses._attached import Attached
    from posthoc.hypotheses._caveats import (
        ABSENT_TESTS,
        BLOCKS_IGNORED,
        MID_P,
        Caveat,
        Caveats,
        as_records,
        for_method,
        from_records,
        merged,
        warn_again,
        warn_and_keep,
        warn_without_stopping,
        with_caveats,
    )
    from posthoc.hypotheses._completeness import (
        CHECKED_KEY,
        has_only_small_pvalues,
        lacks_small_effects,
        warn_if_cut_by_effect,
        warn_if_cut_down,
        warn_if_rounded,
    )
    from posthoc.hypotheses._contrasts import is_of_brain, joined, parts_of, spans_of
    from posthoc.hypotheses._geometry import MESH_SIZES, Geometry, Surface
    from posthoc.hypotheses._hypotheses import (
        CAVEATS_KEY,
        ORIGIN_KEY,
        Deferred,
        HasHypotheses,
        Hypotheses,
        caveat_findings,
        caveats_of,
        checked_hypotheses,
        hypotheses_for_method,
        hypotheses_from,
        is_sorted,
        notes_of,
    )
    from posthoc.hypotheses._origin import (
        FEW_DEGREES,
        LAYOUTS,
        TESTS,
        Origin,
        layout_of,
        test_of_columns,
    )
    from posthoc.hypotheses._packing import (
        MAX_HYPOTHESES,
        Members,
        Meta,
        Packed,
        check,
        pack_hypotheses,
        unpack_hypotheses,
    )
    from posthoc.hypotheses._region_builders import (
        dyadic_regions,
        genomic_regions,
        label_regions,
        resolve_regions,
    )
    from posthoc.hypotheses._regions import Holders, Regions
    from posthoc.hypotheses._reported import Reported, table_errors
    from posthoc.hypotheses._sets import (
        PositionalSets,
        ResolvedSets,
        Sets,
        locate,
        resolve,
        resolve_named,
        split_names,
    )
    from posthoc.hypotheses._standard_errors import (
        ERRORS_KEY,
        StandardErrors,
        critical_t,
        two_sided,
    )
    from posthoc.hypotheses._wording import LOG_FOLD_CHANGE, Wording, noun_for
else:
    __getattr__ = on_first_use(__name__)
