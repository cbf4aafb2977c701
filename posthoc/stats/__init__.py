"""Statistical tests and their null resampling. Use through `posthoc`."""

from typing import TYPE_CHECKING

from posthoc._offers import make_lazy_getattr

if TYPE_CHECKING:
    from posthoc.stats._exact import binomial, fisher_exact
    from posthoc.stats._groups import TransformationGroup
    from posthoc.stats._joint import combine_names_and_assumptions, join_contrast_tests, joint
    from posthoc.stats._known_null import RepeatedDrawsCheck, known_null
    from posthoc.stats._linear import correlation, linear_model
    from posthoc.stats._linear_tests import (
        SPREADS_CHOICES,
        run_contrast_tests,
        samples_or_subject_means,
    )
    from posthoc.stats._moderation import PRIOR_DESCRIPTIONS
    from posthoc.stats._one_sample import match_and_check_pairs, one_sample, run_paired_test
    from posthoc.stats._stored_null import stored_null
    from posthoc.stats._stored_rows import submatrix_slices
    from posthoc.stats._supports import (
        SUPPORT_POINT_TOLERANCE,
        DiscreteTest,
        discrete_nulls_of,
        discrete_test,
    )
    from posthoc.stats._test import (
        JointNull,
        NullSampler,
        PermutationNull,
        StoredNull,
        TestResult,
        attach_wording_and_caveats,
        count_possible_draws,
        has_stored_draws,
        infinite_errors_at_faint_voxels,
        name_and_assumption_of,
        null_distribution_of,
        sample_weights_of,
        sign_flip_version_of,
        z_scores_from_pvalues,
    )
    from posthoc.stats._two_sample import two_sample
    from posthoc.stats.design._arithmetic import (
        check_weight_vector,
        parse_column_weights,
        parse_weight_vector,
        parse_weighted_sum,
    )
    from posthoc.stats.design._builder import spans_a_constant
    from posthoc.stats.design._cells import compared_sample_mask
    from posthoc.stats.design._coding import CodedVariables, ordered_levels
    from posthoc.stats.design._contrasts import (
        INTERCEPT,
        ContrastRequest,
        contrast_texts_or_default,
        parse_contrast,
        variables_compared_by_level,
    )
    from posthoc.stats.design._draws import (
        count_arrangements_tied_with_observed,
        count_distinct_arrangements,
        describe_use_of_blocks,
        permutation_groups_of,
        why_not_permutable_together,
    )
    from posthoc.stats.design._fits import FREEDMAN_LANE, SMITH, ContrastFit, fit_contrast
    from posthoc.stats.design._formula import Formula, parse_formula
    from posthoc.stats.screens._base import PValueBins, Screen, sign_of_alternative, t_pvalue
else:
    __getattr__ = make_lazy_getattr(__name__)
