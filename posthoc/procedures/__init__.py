"""FWER and FDR procedures, and simultaneous intervals. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.procedures._api import PROCEDURES, Rejections, adjust, reject
    from posthoc.procedures._discrete import fdr_bound
    from posthoc.procedures._effect_tables import (
        certified_counts_by_effect_size,
        format_size_rounded_down,
        limit_effect_table_to_discoveries,
        limit_sign_counts_to_discoveries,
        tabulate_set_effects,
    )
    from posthoc.procedures._intervals import Intervals, simultaneous_intervals
    from posthoc.procedures._reading_order import (
        QUALIFYING_SETS_PHRASE,
        SetDisplayOrder,
        order_sets_for_display,
    )
    from posthoc.procedures._set_table import (
        check_size_limits_and_ranking,
        filter_and_rank_sets,
        set_table,
        set_table_with_positions,
    )
    from posthoc.procedures._stepwise import step_down, step_up
else:
    __getattr__ = make_lazy_getattr(__name__)
