"""Statistical tests and their null resampling. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.stats._exact import binomial, fisher_exact
    from posthoc.stats._groups import Group, Relabellings
    from posthoc.stats._joint import joint, joint_test
    from posthoc.stats._known_null import known_null
    from posthoc.stats._linear import correlation, linear_model, model_test
    from posthoc.stats._one_sample import check_pairs, one_sample, paired
    from posthoc.stats._supports import SAME_POINT, DiscreteTest, discrete_test, supports_of
    from posthoc.stats._test import (
        Joint,
        Permuted,
        Sampler,
        TestResult,
        faint_of,
        null_of,
        without_faint,
        wording_of,
        z_scores,
    )
    from posthoc.stats._two_sample import two_levels, two_sample
    from posthoc.stats.design._coding import Coded
    from posthoc.stats.design._contrasts import INTERCEPT, compared_variables, contrast_texts
    from posthoc.stats.design._draws import arrangements, draws_in_words, groups_of, why_apart
    from posthoc.stats.design._fits import Fit, fit_contrasts
    from posthoc.stats.design._formula import parse_formula
    from posthoc.stats.design._tests import contrast_tests
    from posthoc.stats.screens._base import Bins, Screen, direction, t_pvalue
else:
    __getattr__ = on_first_use(__name__)
