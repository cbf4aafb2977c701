"""Post hoc inference: how many of the hypotheses you picked after seeing the data are real.

The public interface is the names in `__all__`, and those of `posthoc.plot`, `posthoc.neuro`,
`posthoc.report` and `posthoc.simulate`, which load on first use.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from posthoc._errors import InputError, PosthocWarning
from posthoc._version import __version__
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

if TYPE_CHECKING:
    from posthoc import neuro as neuro
    from posthoc import plot as plot
    from posthoc import report as report
    from posthoc import simulate as simulate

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


def __getattr__(name: str) -> ModuleType:
    if name in ("neuro", "plot", "report", "simulate"):
        return importlib.import_module(f"posthoc.{name}")
    raise AttributeError(f"module 'posthoc' has no attribute {name!r}")
