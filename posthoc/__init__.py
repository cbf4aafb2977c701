"""Post hoc inference: how many of the hypotheses you picked after seeing the data are real.

The public interface is the names in `__all__`, and those of `posthoc.plot`, `posthoc.neuro`,
`posthoc.report` and `posthoc.simulate`, and all load on first use.
"""

import importlib
from typing import TYPE_CHECKING

from posthoc._errors import InputError, PosthocWarning
from posthoc._version import __version__

if TYPE_CHECKING:
    from posthoc import neuro as neuro
    from posthoc import plot as plot
    from posthoc import report as report
    from posthoc import simulate as simulate
    from posthoc.analysis._analyze import Analysis, analyze
    from posthoc.analysis._design import read_test
    from posthoc.analysis._sources import read_family
    from posthoc.calibration._calibrate import calibrate, learn_template
    from posthoc.calibration._closed_testing import closed_testing
    from posthoc.calibration._inequalities import bonferroni, hommel, simes
    from posthoc.calibration._regional import reference_family, regional
    from posthoc.calibration._templates import LearnedTemplate, ShiftedTemplate, Template
    from posthoc.families._base import ReferenceFamily
    from posthoc.families._bound import Bound
    from posthoc.families._closed import ClosedTestingFamily
    from posthoc.families._combined import CombinedFamily, combine
    from posthoc.families._fixed import ForestFamily, OverlappingFamily, PartitionFamily
    from posthoc.families._threshold import ThresholdFamily
    from posthoc.hypotheses._layouts import dyadic_regions, genomic_regions, label_regions
    from posthoc.io._matrices import read_matrix
    from posthoc.io._results import read_pvalues, read_results
    from posthoc.io._saved import load, save
    from posthoc.io._sets import read_sets
    from posthoc.io._sheets import read_samples
    from posthoc.procedures._api import Rejections, adjust, reject
    from posthoc.procedures._discrete import fdr_bound
    from posthoc.procedures._intervals import Intervals, simultaneous_intervals
    from posthoc.procedures._set_table import set_table
    from posthoc.procedures._stepwise import step_down, step_up
    from posthoc.stats._counts import log_cpm, pseudobulk
    from posthoc.stats._exact import binomial, fisher_exact
    from posthoc.stats._genes import one_per_gene
    from posthoc.stats._known_null import known_null
    from posthoc.stats._linear import correlation, linear_model
    from posthoc.stats._one_sample import one_sample
    from posthoc.stats._supports import DiscreteTest, discrete_test
    from posthoc.stats._test import TestResult
    from posthoc.stats._two_sample import two_sample

__all__ = [
    "Analysis",
    "Bound",
    "ClosedTestingFamily",
    "CombinedFamily",
    "DiscreteTest",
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
    "calibrate",
    "closed_testing",
    "combine",
    "correlation",
    "discrete_test",
    "dyadic_regions",
    "fdr_bound",
    "fisher_exact",
    "genomic_regions",
    "hommel",
    "known_null",
    "label_regions",
    "learn_template",
    "linear_model",
    "load",
    "log_cpm",
    "one_per_gene",
    "one_sample",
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
    "two_sample",
]


# The same names again, by the module that is imported when one is first asked for.
_HOMES = {
    "analysis._analyze": "Analysis analyze",
    "analysis._design": "read_test",
    "analysis._sources": "read_family",
    "calibration._calibrate": "calibrate learn_template",
    "calibration._closed_testing": "closed_testing",
    "calibration._inequalities": "bonferroni hommel simes",
    "calibration._regional": "reference_family regional",
    "calibration._templates": "LearnedTemplate ShiftedTemplate Template",
    "families._base": "ReferenceFamily",
    "families._bound": "Bound",
    "families._closed": "ClosedTestingFamily",
    "families._combined": "CombinedFamily combine",
    "families._fixed": "ForestFamily OverlappingFamily PartitionFamily",
    "families._threshold": "ThresholdFamily",
    "hypotheses._layouts": "dyadic_regions genomic_regions label_regions",
    "io._matrices": "read_matrix",
    "io._results": "read_pvalues read_results",
    "io._saved": "load save",
    "io._sets": "read_sets",
    "io._sheets": "read_samples",
    "procedures._api": "Rejections adjust reject",
    "procedures._discrete": "fdr_bound",
    "procedures._intervals": "Intervals simultaneous_intervals",
    "procedures._set_table": "set_table",
    "procedures._stepwise": "step_down step_up",
    "stats._counts": "log_cpm pseudobulk",
    "stats._exact": "binomial fisher_exact",
    "stats._genes": "one_per_gene",
    "stats._known_null": "known_null",
    "stats._linear": "correlation linear_model",
    "stats._one_sample": "one_sample",
    "stats._supports": "DiscreteTest discrete_test",
    "stats._test": "TestResult",
    "stats._two_sample": "two_sample",
}
_MODULES = ("neuro", "plot", "report", "simulate")

if not TYPE_CHECKING:  # or an editor would take any misspelt name for a good one

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"posthoc.{name}")
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"posthoc.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'posthoc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_MODULES})
