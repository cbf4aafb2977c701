"""FWER and FDR procedures, and simultaneous intervals. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.procedures._api import PROCEDURES, Rejections, adjust, reject
    from posthoc.procedures._discrete import fdr_bound
    from posthoc.procedures._effect_tables import (
        as_shown,
        counts_by_size,
        effects_of_sets,
        size_down,
        within_discoveries,
    )
    from posthoc.procedures._intervals import Intervals, simultaneous_intervals
    from posthoc.procedures._reading_order import QUALIFYING, ReadingOrder, reading_order
    from posthoc.procedures._set_table import check_limits, limited, set_table, table_by_position
    from posthoc.procedures._stepwise import step_down, step_up
else:
    __getattr__ = on_first_use(__name__)
