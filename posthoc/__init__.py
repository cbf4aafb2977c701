"""Post hoc inference: how many of the hypotheses you picked after seeing the data are real.

The public interface is the names in `__all__`, and those of `posthoc.plot`, `posthoc.neuro`,
`posthoc.report` and `posthoc.simulate`, and all load on first use.
"""

from typing import TYPE_CHECKING

from posthoc._errors import InputError, PosthocWarning
from posthoc._offers import make_lazy_getattr
from posthoc._version import __version__

if TYPE_CHECKING:
    from posthoc import neuro as neuro
    from posthoc import plot as plot
    from posthoc import report as report
    from posthoc import simulate as simulate
    from posthoc.analysis import Analysis, analyze, read_family, read_test
    from posthoc.calibration import (
        LearnedTemplate,
        ShiftedTemplate,
        Template,
        bonferroni,
        calibrate,
        closed_testing,
        effect_bounds,
        hommel,
        learn_template,
        reference_family,
        regional,
        simes,
    )
    from posthoc.families import (
        Bound,
        CalibratedRegionFamily,
        ClosedTestingFamily,
        CombinedFamily,
        EffectBounds,
        ForestFamily,
        OverlappingFamily,
        PartitionFamily,
        ReferenceFamily,
        ThresholdFamily,
        by_contrast,
        combine,
        overlap,
    )
    from posthoc.hypotheses import dyadic_regions, genomic_regions, label_regions
    from posthoc.io import (
        load,
        read_matrix,
        read_pvalues,
        read_results,
        read_samples,
        read_sets,
        save,
    )
    from posthoc.procedures import (
        Intervals,
        Rejections,
        adjust,
        fdr_bound,
        reject,
        set_table,
        simultaneous_intervals,
        step_down,
        step_up,
    )
    from posthoc.samples import log_cpm, one_per_gene, pseudobulk
    from posthoc.stats import (
        DiscreteTest,
        TestResult,
        binomial,
        correlation,
        discrete_test,
        fisher_exact,
        joint,
        known_null,
        linear_model,
        one_sample,
        stored_null,
        two_sample,
    )

__all__ = [
    "Analysis",
    "Bound",
    "CalibratedRegionFamily",
    "ClosedTestingFamily",
    "CombinedFamily",
    "DiscreteTest",
    "EffectBounds",
    "ForestFamily",
    "InputError",
    "Intervals",
    "LearnedTemplate",
    "OverlappingFamily",
    "PartitionFamily",
    "PosthocWarning",
    "ReferenceFamily",
    "Rejections",
    "ShiftedTemplate",
    "Template",
    "TestResult",
    "ThresholdFamily",
    "__version__",
    "adjust",
    "analyze",
    "binomial",
    "bonferroni",
    "by_contrast",
    "calibrate",
    "closed_testing",
    "combine",
    "correlation",
    "discrete_test",
    "dyadic_regions",
    "effect_bounds",
    "fdr_bound",
    "fisher_exact",
    "genomic_regions",
    "hommel",
    "joint",
    "known_null",
    "label_regions",
    "learn_template",
    "linear_model",
    "load",
    "log_cpm",
    "one_per_gene",
    "one_sample",
    "overlap",
    "pseudobulk",
    "read_family",
    "read_matrix",
    "read_pvalues",
    "read_results",
    "read_samples",
    "read_sets",
    "read_test",
    "reference_family",
    "regional",
    "reject",
    "save",
    "set_table",
    "simes",
    "simultaneous_intervals",
    "step_down",
    "step_up",
    "stored_null",
    "two_sample",
]


if not TYPE_CHECKING:  # or an editor would take any misspelt name for a good one
    __getattr__ = make_lazy_getattr(__name__)


def __dir__() -> list[str]:
    return sorted({*__all__, "neuro", "plot", "report", "simulate"})
