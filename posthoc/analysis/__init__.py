"""From files and a design to a test or a family, as the commands do it. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.analysis._adjust import read_table_and_adjust_pvalues
    from posthoc.analysis._analyze import Analysis, analyze, run_analysis
    from posthoc.analysis._brain import load_family_with_clusters
    from posthoc.analysis._calibration import (
        calibrate_family_with_options,
        check_calibration_options,
        learn_template_with_options,
    )
    from posthoc.analysis._data import InputData
    from posthoc.analysis._demo import demo_simes_versus_calibrated_table, write_demo_study
    from posthoc.analysis._effects import describe_effect_filter_limitation
    from posthoc.analysis._opening import (
        read_family,
        read_family_and_hypotheses,
        refuse_unused_side_option,
    )
    from posthoc.analysis._options import (
        CALIBRATION_METHODS,
        AnalysisOptions,
        BrainOptions,
        CalibrationOptions,
        ClusterDisplayOptions,
        CountTestOptions,
        DesignOptions,
        EffectOptions,
        FamilyMethodOptions,
        FileOptions,
        GeneOptions,
        HelpSection,
        MultipleTestingOptions,
        NameMatchingOptions,
        RegionOptions,
        ResultTableOptions,
        SelectionOptions,
        SetOptions,
        non_default_options,
        refuse_options_if_set,
    )
    from posthoc.analysis._selection import selection_mask
    from posthoc.analysis._sources import (
        build_family,
        inequality_for_method,
        load_saved_bounds,
        make_name_matcher,
        read_sets_for_hypotheses,
    )
    from posthoc.analysis.outputs._tables import (
        detailed_set_table,
        plot_point_labels,
        restrict_sets_to_selection,
        selected_hypotheses_table,
        set_bounds_table,
    )
    from posthoc.analysis.study._test import read_and_test_study, read_test
else:
    __getattr__ = make_lazy_getattr(__name__)
