"""Comparing two groups."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd

from posthoc._checks import ALTERNATIVES, check_choice
from posthoc._errors import InputError, quote_examples
from posthoc._inputs import MatrixLike, PerSample, PValueResult
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import BLOCKS_IGNORED, Caveats, PValueOrigin
from posthoc.samples import (
    Matrix,
    aligned_sample_series,
    as_matrix,
    check_samples_for_caveats,
    two_group_model,
    warn_of_noisy_hypotheses,
    warn_of_unequal_noise,
)
from posthoc.stats._groups import Relabellings
from posthoc.stats._linear_tests import SPREADS_CHOICES, run_contrast_tests
from posthoc.stats._test import PermutationNull, TestResult, run_test_on_all_hypotheses
from posthoc.stats._ties import heavy_ties_caveats
from posthoc.stats._unequal_spreads import run_shrunken_welch_test
from posthoc.stats.design._columns import fit_contrast_on_design_matrix
from posthoc.stats.screens._base import Screen
from posthoc.stats.screens._two_sample import (
    StudentScreen,
    UserScreen,
    UserTestCaller,
    WelchScreen,
    WilcoxonScreen,
)

# Blocks count as balanced if more than this share of the group indicator's variance lies within
# them. It is a judgement: at 1, the slightest imbalance would count.
_MIN_VARIANCE_SHARE_WITHIN_BLOCKS = 0.97
_SCREEN_AND_NAME_BY_STATISTIC: dict[str, tuple[Callable[..., Screen], str]] = {
    "welch": (WelchScreen, "Welch test"),
    "student": (StudentScreen, "Student test"),
    "wilcoxon": (WilcoxonScreen, "Wilcoxon test"),
}


def two_sample(
    X: MatrixLike,
    groups: PerSample,
    *,
    statistic: str | Callable[..., PValueResult] = "welch",
    alternative: str = "two-sided",
    reference: Hashable = None,
    blocks: PerSample | None = None,
    skip_missing: bool = False,
    spreads: str = "equal",
) -> TestResult:
    """Compare two groups in every column of X.

    A calibration on this test assumes that, on the null hypotheses, the samples are exchangeable:
    both groups have the same joint distribution, variances included. A column that is constant over
    all samples is not tested.

    Parameters
    ----------
    X
        The data, as samples × hypotheses: an array (float32 and memory maps too), a DataFrame, a
        sparse matrix or an AnnData object. It is not copied, so leave it unchanged until you have
        calibrated.
    groups
        One of two levels for each sample. A Series is matched to X's rows by name.
    statistic
        "welch", "student", "wilcoxon", or a function `f(x, y)` of the other level's and the
        reference's rows that returns a p-value for each column, or an object with `.pvalue`, as
        SciPy's tests do. A one-sided `alternative` is passed on to it by keyword.
    alternative
        "two-sided", or "greater" or "less" for the other level against the reference.
    reference
        The level that effects are measured from; by default the one that sorts first, or the first
        of an ordered Categorical.
    blocks
        A batch for each sample; labels are then permuted within batches only. The p-values ignore
        the batches, so they serve `calibrate` alone; see `linear_model`.
    skip_missing
        Leave a column with a missing value untested, instead of refusing X.
    spreads
        What to do if the groups' variances differ, under which plain permutation fails. "weighted"
        weights each sample by the inverse of its noise, in a linear model. "unequal" shrinks each
        group's variance towards that group's median, on 4 degrees of freedom, before Welch's test,
        and `calibrate` then resamples the residuals within the groups. Both guarantees are
        approximate, and the second certifies less.

    Returns
    -------
    TestResult
        The `pvalue`, `statistic` and `effect` of each hypothesis, ready for `calibrate`.

    See Also
    --------
    linear_model : Allows for covariates, and moderates.
    calibrate : Turns the test into bounds.

    References
    ----------
    Blanchard, Neuvial and Roquain (2021), section 5.

    Examples
    --------
    >>> import posthoc as ph
    >>> X = [[1.0, 5.0], [1.2, 4.0], [3.0, 4.5], [3.4, 4.7]]
    >>> ph.two_sample(X, ["control", "control", "treated", "treated"]).effect.round(2).tolist()
    [2.1, 0.1]
    """
    check_choice(alternative, "alternative", ALTERNATIVES)
    matrix = as_matrix(X, skip_missing)
    in_first, comparison = _group_mask_and_comparison_text(
        aligned_sample_series(matrix, groups, "groups"), reference
    )
    if check_choice(spreads, option("spreads"), SPREADS_CHOICES) != "equal":
        if statistic not in ("welch", "student"):
            raise InputError(f"{option('spreads', spreads)} needs a t test, and no other statistic")
        if spreads == "unequal" and statistic == "welch" and blocks is None:
            return run_shrunken_welch_test(matrix, in_first, alternative, comparison)
        # Everything else with unequal spreads is a weighted linear model.
        design = pd.DataFrame({comparison: in_first})
        fit = fit_contrast_on_design_matrix(
            design, comparison, block_codes(matrix, blocks)
        ).with_sample_weights()
        return run_contrast_tests(matrix, [fit], alternative)[comparison]
    n1, n0 = int(in_first.sum()), int((~in_first).sum())
    if callable(statistic):
        user_statistic = UserTestCaller(statistic, alternative)
        screen: Callable[[Array], Screen] = partial(
            UserScreen, in_first=in_first, statistic=user_statistic
        )
        name = f"two-sample test {getattr(statistic, '__name__', 'of your own')}"
    else:
        screen_class, name = _SCREEN_AND_NAME_BY_STATISTIC[
            check_choice(statistic, "statistic", _SCREEN_AND_NAME_BY_STATISTIC)
        ]
        screen = partial(screen_class, in_first=in_first, alternative=alternative)
        if (statistic == "welch" and min(n1, n0) < 2) or n1 + n0 < 3:
            raise InputError(
                f"groups has {n1} and {n0} samples, too few for the {name}; "
                "give at least 2 samples in each group"
            )
    is_swap_symmetric = alternative == "two-sided" and not callable(statistic)
    group = Relabellings(in_first.astype(int), block_codes(matrix, blocks), is_swap_symmetric)
    model = two_group_model(in_first, group.blocks)

    def find_caveats() -> Caveats:
        """Run the checks on this design and its data, and return their caveats."""
        caveats: Caveats = (BLOCKS_IGNORED,) if group.blocks.any() else ()
        # The statistic ignores the blocks, which matters where they hold the groups unevenly.
        model_without_blocks = two_group_model(in_first, 0 * group.blocks)
        # The squared cosine between the group indicator centred overall and centred within blocks.
        are_blocks_balanced = (
            (model_without_blocks.basis @ model.basis.T) ** 2
        ).sum() > _MIN_VARIANCE_SHARE_WITHIN_BLOCKS
        caveats += check_samples_for_caveats(
            matrix, model, None if are_blocks_balanced else model_without_blocks
        )
        if not callable(statistic):
            df = None if statistic == "wilcoxon" else n1 + n0 - 2
            caveats += heavy_ties_caveats(matrix, in_first.astype(float), alternative, df)
        is_welch = callable(statistic) or statistic == "welch"
        whole_sample_caveats = warn_of_unequal_noise(matrix, model, is_welch=is_welch)
        return caveats + (whole_sample_caveats or warn_of_noisy_hypotheses(matrix, model))

    blocks_clause = "" if blocks is None else " within each block"
    return run_test_on_all_hypotheses(
        PermutationNull(matrix, group, screen),
        np.where(in_first, 1 / n1, -1 / n0),
        name=f"{name} of {comparison} ({alternative})",
        assumption=f"on the null hypotheses the samples are exchangeable{blocks_clause}: both "
        "groups have the same distribution, variances included; hypotheses may be dependent in any "
        "way",
        alternative=alternative,
        is_t=statistic in ("welch", "student"),
        origin=PValueOrigin(
            "t" if statistic in ("welch", "student") else "rank", model.design_kind
        ),
        contrast=comparison,
        find_caveats=find_caveats,
        why_no_errors="the p-value of a rank test, or of a statistic of your own, does not go with "
        "the difference of means. Use a t test",
    )


def _group_mask_and_comparison_text(groups: pd.Series, reference: Hashable) -> tuple[Array, str]:
    """Return a mask of the samples not at the reference level, and the comparison as "B − A".

    Raise `InputError` unless `groups` has exactly two levels.
    """
    levels = groups.astype(object).unique().tolist()
    if len(levels) != 2:
        raise InputError(
            f"groups must have exactly two levels, but has {len(levels)}: "
            f"{quote_examples(levels, 6)}; keep the samples of the two groups to compare"
        )
    if reference is None and getattr(groups.dtype, "ordered", False):
        reference = groups.min()
    elif reference is None:
        try:
            reference = min(levels)
        except TypeError:
            reference = min(levels, key=str)
    elif reference not in levels:
        raise InputError(
            f"reference {reference!r} is not a level of groups: {quote_examples(levels)}"
        )
    other = levels[1 - levels.index(reference)]
    return (groups.astype(object) == other).to_numpy(dtype=bool), f"{other} − {reference}"


def block_codes(matrix: Matrix, blocks: PerSample | None) -> Array:
    """Return each sample's block as an integer from 0. Without blocks, all are 0."""
    if blocks is None:
        return np.zeros(matrix.shape[0], int)
    return pd.factorize(aligned_sample_series(matrix, blocks, "blocks"))[0]
