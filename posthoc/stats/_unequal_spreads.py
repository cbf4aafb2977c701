"""Comparing two groups whose spreads may differ."""

from functools import partial

import numpy as np

from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveat, PValueOrigin
from posthoc.samples import MIN_BOOTSTRAP_GROUP, Matrix, check_samples_for_caveats, two_group_model
from posthoc.stats._groups import BootstrapResamples
from posthoc.stats._test import PermutationNull, TestResult, run_test_on_all_hypotheses
from posthoc.stats.screens._bootstrap import BootstrapScreen

_NEEDS_CALIBRATION_CAVEAT = Caveat(
    "with unequal spreads, skewed noise makes Welch's p-values too small, so they are not valid "
    "on their own and only calibrate holds its level on them",
    "alone",
)


def run_shrunken_welch_test(
    matrix: Matrix, in_first: Array, alternative: str, comparison: str
) -> TestResult:
    """Run Welch's test with each group's variance shrunk towards that group's median variance.

    Its null draws are bootstrap samples within the groups.
    """
    sizes = [int(in_first.sum()), int((~in_first).sum())]
    if min(sizes) < MIN_BOOTSTRAP_GROUP:
        raise InputError(
            f"{option('spreads')} resamples each group, which takes at least "
            f"{MIN_BOOTSTRAP_GROUP} samples in each; they have {sizes[0]} and {sizes[1]}"
        )
    prior_variances = _median_group_variances(matrix, in_first)
    model = two_group_model(in_first, np.zeros(len(in_first), int))
    screen = partial(
        BootstrapScreen, in_first=in_first, prior_variances=prior_variances, alternative=alternative
    )
    return run_test_on_all_hypotheses(
        PermutationNull(matrix, BootstrapResamples(in_first), screen),
        np.where(in_first, 1 / sizes[0], -1 / sizes[1]),
        name=f"Welch test of {comparison} on shrunken variances, with the bootstrap within groups "
        f"({alternative})",
        assumption="the samples are independent, and each group's residuals stand for its errors, "
        "which is approximate; the groups' spreads may differ, and hypotheses may be dependent in "
        "any way",
        alternative=alternative,
        is_t=True,
        origin=PValueOrigin("bootstrap", model.design_kind),
        contrast=comparison,
        find_caveats=lambda: (*check_samples_for_caveats(matrix, model), _NEEDS_CALIBRATION_CAVEAT),
    )


def _median_group_variances(matrix: Matrix, in_first: Array) -> Array:
    """Return each group's median variance, over the hypotheses that can be tested."""
    variances = np.full((2, matrix.shape[1]), np.nan)

    def record_variances(columns: Array, values: Array) -> None:
        """Fill in each group's variance in these columns. `values` is columns × samples."""
        usable = matrix.can_be_tested(values, columns)
        for k, group in enumerate((in_first, ~in_first)):
            variances[k, columns[usable]] = values[usable][:, group].var(axis=1, ddof=1)

    matrix.for_each_tile(record_variances)
    variances = variances[:, ~np.isnan(variances[0])]
    if (
        not variances.size
        or not 0 < (prior_variances := np.median(variances, axis=1)).sum() < np.inf
    ):
        raise InputError(f"{option('spreads')} needs hypotheses of which most vary within a group")
    return prior_variances
