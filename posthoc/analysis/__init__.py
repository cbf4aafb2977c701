"""From files and a design to a test or a family, as the commands do it. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.analysis._adjust import adjusted_table
    from posthoc.analysis._analyze import Analysis, analyze, run
    from posthoc.analysis._brain import find_regions
    from posthoc.analysis._calibration import calibrated, check_calibration, learned
    from posthoc.analysis._data import Data
    from posthoc.analysis._demo import compare_bounds, write_study
    from posthoc.analysis._effects import filter_limit
    from posthoc.analysis._opening import check_side, open_family, read_family
    from posthoc.analysis._options import (
        CALIBRATIONS,
        BrainOptions,
        CalibrationOptions,
        CountOptions,
        DesignOptions,
        EffectOptions,
        FileOptions,
        GeneOptions,
        MethodOptions,
        NameOptions,
        PaperOptions,
        ProcedureOptions,
        RegionOptions,
        Request,
        Section,
        Selection,
        SetOptions,
        TableOptions,
        changed,
        refuse,
    )
    from posthoc.analysis._selection import selected
    from posthoc.analysis._sources import (
        build_family,
        inequality_of,
        load_bounds,
        make_matcher,
        matched_sets,
    )
    from posthoc.analysis.outputs._tables import (
        cut_down,
        detailed_sets,
        point_names,
        table_of_members,
        table_of_sets,
    )
    from posthoc.analysis.study._test import make_test, read_test
else:
    __getattr__ = on_first_use(__name__)
