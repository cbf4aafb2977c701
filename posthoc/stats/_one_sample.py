"""Testing means against zero, by sign flips."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from posthoc._checks import ALTERNATIVES, check_choice
from posthoc._errors import InputError, quote_examples
from posthoc._inputs import MatrixLike
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import Caveats, PValueOrigin, classify_group_layout
from posthoc.samples import (
    Matrix,
    as_matrix,
    check_samples_for_caveats,
    one_sample_model,
    subtract_null_value,
    two_group_model,
    warn_if_all_one_sign,
    warn_of_faint_voxels,
)
from posthoc.stats._groups import SignFlips
from posthoc.stats._test import PermutationNull, TestResult, run_test_on_all_hypotheses
from posthoc.stats.screens._signs import SignFlipScreen


def one_sample(
    X: MatrixLike,
    *,
    alternative: str = "two-sided",
    skip_missing: bool = False,
    null_value: float | None = None,
) -> TestResult:
    """Test the mean of every column of X against 0, with Student's t = sqrt(n) mean / sd.

    For paired data, pass the differences. A calibration on this test flips the signs of whole
    samples, so it assumes that they are independent and symmetric about 0 on the null hypotheses. A
    constant column is not tested.

    Parameters
    ----------
    X
        The data, as samples × hypotheses. It may be an array, a DataFrame, a sparse matrix or an
        AnnData object.
    alternative
        The side that is tested: "two-sided", "greater" or "less".
    skip_missing
        Whether to leave a column with a missing value untested, instead of refusing X.
    null_value
        The value that takes the place of 0, as 0.5 does for accuracies. Effects are measured from
        it.

    Returns
    -------
    TestResult
        The `pvalue`, `statistic` and `effect` of each hypothesis, ready for `calibrate`.

    See Also
    --------
    calibrate : Turns the test into bounds.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.one_sample([[1.0, -1.0], [2.0, 2.0], [3.0, -1.0]]).pvalue.round(3).tolist()
    [0.074, 1.0]
    """
    matrix = as_matrix(X, skip_missing)
    data = subtract_null_value(matrix, null_value or 0)

    def find_caveats() -> Caveats:
        """Run the checks on the samples, and return their caveats."""
        caveats = check_samples_for_caveats(matrix, one_sample_model(matrix.shape[0]))
        return (
            caveats
            + warn_of_faint_voxels(matrix)
            + (warn_if_all_one_sign(matrix) if null_value is None else ())
        )

    name, effect = "one-sample t test", "mean"
    if null_value:
        name, effect = f"{name} against {null_value:g}", f"mean − {null_value:g}"
    n = matrix.shape[0]
    return _run_sign_flip_test(
        data, alternative, name, effect, classify_group_layout([n], n - 1), find_caveats
    )


def _run_sign_flip_test(
    matrix: Matrix,
    alternative: str,
    name: str,
    contrast: str,
    layout: str,
    find_caveats: Callable[[], Caveats],
) -> TestResult:
    """Run the one-sample t test on every column, with sign flips for its null draws."""
    check_choice(alternative, "alternative", ALTERNATIVES)
    n = matrix.shape[0]
    if n < 2:
        raise InputError("X has one row; a one-sample test needs at least 2 samples, one a row")
    group = SignFlips(n, alternative == "two-sided")
    return run_test_on_all_hypotheses(
        PermutationNull(matrix, group, partial(SignFlipScreen, alternative=alternative)),
        np.full(n, 1 / n),
        name=f"{name} ({alternative})",
        assumption="the samples (or paired differences) are independent, and symmetric about 0 "
        "on the null hypotheses; hypotheses may be dependent in any way",
        alternative=alternative,
        is_t=True,
        origin=PValueOrigin("t", layout),
        contrast=contrast,
        find_caveats=find_caveats,
    )


def match_and_check_pairs(in_first: Array, pairs: pd.Series) -> tuple[Array, Array, pd.Index]:
    """Match the samples in pairs. Raise `InputError` unless each pair has one in each group.

    `in_first` is a mask of the first group, and `pairs` names each sample's pair. Return the
    position of each pair's sample in the first group, that of its other sample, and the pairs'
    names.
    """
    codes, names = pd.factorize(pairs)
    sides = [np.flatnonzero(side) for side in (in_first, ~in_first)]
    counts = np.array([np.bincount(codes[side], minlength=len(names)) for side in sides])
    if (counts != 1).any():
        raise InputError(
            f"the pairs {quote_examples(names[(counts != 1).any(axis=0)])} do not have exactly one "
            f"sample in each group; leave them out with {option('skip_incomplete', True)}, "
            f"or merge repeats with {option('pseudobulk')}"
        )
    first, second = (side[np.argsort(codes[side])] for side in sides)
    return first, second, pd.Index(names)


def run_paired_test(
    matrix: Matrix, in_first: Array, pairs: pd.Series, comparison: str, alternative: str
) -> TestResult:
    """Run the paired t test: the one-sample test of the differences within pairs.

    Each difference is the sample in `in_first` less the other one, which is at the reference level.
    """
    first, second, names = match_and_check_pairs(in_first, pairs)
    differences = np.empty((matrix.shape[1], len(names)))

    def store_pair_differences(columns: Array, values: Array) -> None:
        """Store these columns' differences within pairs. `values` is columns × samples."""
        values[~matrix.check_finite(values, columns)] = np.nan
        differences[columns] = values[:, first] - values[:, second]

    matrix.for_each_tile(store_pair_differences)
    data = replace(matrix, data=differences.T, samples=names, sheet=None)
    # Check the original samples, since taking differences hides what kind of data they are.
    find_caveats = partial(
        check_samples_for_caveats, matrix, two_group_model(in_first, pd.factorize(pairs)[0])
    )
    layout = classify_group_layout([len(names)] * 2, len(names) - 1)
    return _run_sign_flip_test(
        data, alternative, f"paired t test of {comparison}", comparison, layout, find_caveats
    )
