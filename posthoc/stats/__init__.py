"""Statistical tests and their null resampling. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import on_first_use

if TYPE_CHECKING:
    from posthoc.stats._exact import binomial, fisher_exact
    from posthoc.stats._groups import Group
    from posthoc.stats._joint import joint, joint_test, joint_wording
    from posthoc.stats._known_null import RepeatCheck, known_null
    from posthoc.stats._linear import correlation, linear_model
    from posthoc.stats._linear_tests import SPREADS, contrast_tests, rows_of
    from posthoc.stats._moderation import PRIORS
    from posthoc.stats._one_sample import check_pairs, one_sample, paired
    from posthoc.stats._stored_null import stored_null
    from posthoc.stats._stored_rows import block_slices
    from posthoc.stats._supports import SAME_POINT, DiscreteTest, discrete_test, supports_of
    from posthoc.stats._test import (
        Joint,
        Permuted,
        Sampler,
        Stored,
        TestResult,
        count_draws,
        described,
        has_stored_draws,
        null_of,
        sample_weights_of,
        with_sign_flips,
        without_faint,
        wording_of,
        z_scores,
    )
    from posthoc.stats._two_sample import two_sample
    from posthoc.stats.design._arithmetic import (
        check_vector,
        vector_in,
        weights_in,
        weights_on_columns,
    )
    from posthoc.stats.design._builder import holds_a_constant
    from posthoc.stats.design._cells import compared_samples
    from posthoc.stats.design._coding import Coded, level_order
    from posthoc.stats.design._contrasts import (
        INTERCEPT,
        ContrastRequest,
        compared_variables,
        contrast_texts,
        read_contrast,
    )
    from posthoc.stats.design._draws import (
        arrangements,
        draws_in_words,
        groups_of,
        mirror_images,
        why_apart,
    )
    from posthoc.stats.design._fits import FREEDMAN_LANE, SMITH, Fit, fit_contrast
    from posthoc.stats.design._formula import Formula, parse_formula
    from posthoc.stats.screens._base import Bins, Screen, direction, t_pvalue
else:
    __getattr__ = on_first_use(__name__)
