"""From files and a design to a test or a family, as the commands do it. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.analysis._adjust import adjusted_table
    from posthoc.analysis._analyze import Analysis, analyze, run_analysis
    from posthoc.analysis._brain import find_brain_regions
    from posthoc.analysis._calibration import (
        calibrate_with_options,
        check_calibration,
        learn_template_with_options,
    )
    from posthoc.analysis._data import Data
    from posthoc.analysis._demo import compare_demo_bounds, write_demo_study
    from posthoc.analysis._effects import describe_filter_limitation
    from posthoc.analysis._opening import open_family, read_family, refuse_unused_side
    from posthoc.analysis._options import (
        CALIBRATION_METHODS,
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
        non_default_options,
        refuse_options,
    )
    from posthoc.analysis._selection import selection_mask
    from posthoc.analysis._sources import (
        build_family,
        load_bounds,
        make_matcher,
        read_sets_for_hypotheses,
        requested_inequality,
    )
    from posthoc.analysis.outputs._tables import (
        detailed_set_table,
        point_labels,
        restrict_sets_to_selection,
        selection_table,
        table_of_sets,
    )
    from posthoc.analysis.study._test import make_test, read_test
else:
    __getattr__ = make_lazy_getattr(__name__)
