"""Fisher's exact test and the binomial test, on many tables at once."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc import kernels
from posthoc._checks import ALTERNATIVES, as_floats, check_choice, check_count_array
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses import Hypotheses, align_to_labels
from posthoc.stats._supports import (
    DiscreteNullDistributions,
    DiscreteTest,
    merge_close_support_points,
)

_KERNEL_SIDE_BY_ALTERNATIVE = {
    "two-sided": kernels.discrete.TWO_SIDED,
    "greater": kernels.discrete.GREATER,
    "less": kernels.discrete.LESS,
}


def _exact_pvalues_and_null_distributions(
    observed_counts: Array, parameters: Array, is_binomial: bool, alternative: str, mid_p: bool
) -> tuple[Array, DiscreteNullDistributions]:
    """Return the exact p-value of each observed count, and the p-values' null distributions.

    `parameters` has a row for each test: (trials, probability, 0) for a binomial distribution, or
    (draws, successes, failures) for a hypergeometric one. Tests with equal rows share one support.
    """
    side = _KERNEL_SIDE_BY_ALTERNATIVE[check_choice(alternative, "alternative", ALTERNATIVES)]
    if len(observed_counts) == 0:
        raise InputError("there are no counts to test")
    parameters, distribution_of_test = np.unique(
        parameters.astype(float), axis=0, return_inverse=True
    )
    distribution_of_test = distribution_of_test.ravel()
    # The outcomes of all the distinct distributions lie end to end, each from its offset.
    first_outcomes, n_outcomes = kernels.discrete.lowest_outcomes_and_outcome_counts(
        parameters, is_binomial
    )
    offsets = np.concatenate([[0], np.cumsum(n_outcomes)])
    points, cdf, point_of_outcome = kernels.discrete.null_pvalue_distributions(
        parameters, is_binomial, first_outcomes, offsets, side, bool(mid_p)
    )
    points[offsets[:-1][n_outcomes == 1]] = 1.0  # a single possible outcome is no evidence
    supports, merged_points = merge_close_support_points(offsets, points, cdf, distribution_of_test)
    # An outcome whose probability underflows takes the p-value of the last one that does not.
    outcome = np.clip(
        observed_counts - first_outcomes[distribution_of_test],
        0,
        n_outcomes[distribution_of_test] - 1,
    )
    return merged_points[point_of_outcome[offsets[distribution_of_test] + outcome]], supports


def fisher_exact(
    tables: ArrayLike, alternative: str = "two-sided", *, mid_p: bool = False
) -> DiscreteTest:
    """Fisher's exact test of each 2 × 2 table, given its margins.

    A two-sided p-value sums the outcomes that are no likelier than the one seen, within a relative
    1e-7. A table with an empty row or column has p = 1. The `statistic` is the odds ratio, and the
    `effect` is its logarithm after adding 1/2 to each cell.

    Parameters
    ----------
    tables
        An m × 2 × 2 array, or m rows of (a, b, c, d). A DataFrame's index gives the labels.
    alternative
        "two-sided", "greater" for an odds ratio ad/bc above 1, or "less".
    mid_p
        Whether outcomes as extreme as the one seen count half. Mid-p-values are not valid on their
        own, so use them with `calibrate` or the discrete FDR methods.

    Returns
    -------
    DiscreteTest
        The p-values with their null distributions, for `reject` or `calibrate`.

    See Also
    --------
    reject : Has procedures for discrete tests.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.fisher_exact([[[3, 0], [0, 3]], [[1, 2], [2, 1]]]).pvalue.round(3).tolist()
    [0.1, 1.0]
    """
    counts = check_count_array(tables, "tables")
    if counts.shape[1:] not in ((2, 2), (4,)):
        raise InputError(f"tables must be m × 2 × 2 or m × 4; got shape {counts.shape}")
    a, b, c, d = counts.reshape(-1, 4).T
    # Rows and columns can swap roles, so sorting the margins lets more tables share a support.
    draws, successes = np.minimum(a + b, a + c), np.maximum(a + b, a + c)
    parameters = np.column_stack([draws, successes, a + b + c + d - successes])
    p, supports = _exact_pvalues_and_null_distributions(a, parameters, False, alternative, mid_p)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = (1.0 * a * d) / (1.0 * b * c)
    effects = np.log((a + 0.5) * (d + 0.5) / ((b + 0.5) * (c + 0.5)))
    labels = tables.index.copy() if isinstance(tables, pd.DataFrame) else None
    name = f"Fisher exact test ({alternative}{', mid-p' if mid_p else ''})"
    return DiscreteTest(Hypotheses(len(p), labels, p, effects), odds, supports, name)


def binomial(
    successes: ArrayLike,
    trials: ArrayLike,
    p: ArrayLike = 0.5,
    alternative: str = "two-sided",
    *,
    mid_p: bool = False,
) -> DiscreteTest:
    """The exact binomial test of each count against the success probability p.

    Two-sided p-values are as in `fisher_exact`, and a count with no trials has a p-value of 1. The
    `statistic` is the share of successes, and the `effect` is that share less p.

    Parameters
    ----------
    successes
        The number of successes of each test.
    trials
        The number of trials of each test, or one number for all.
    p
        The probability of success under the null, for each test or for all.
    alternative
        The side that is tested: "two-sided", "greater" or "less".
    mid_p
        Whether outcomes as extreme as the one seen count half. Mid-p-values are not valid on their
        own, so use them with `calibrate` or the discrete FDR methods.

    Returns
    -------
    DiscreteTest
        The p-values with their null distributions, for `reject` or `calibrate`.

    See Also
    --------
    fisher_exact : Tests 2 × 2 tables.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.binomial([5, 2], 5).pvalue.round(4).tolist()
    [0.0625, 1.0]
    """
    labels = successes.index.copy() if isinstance(successes, pd.Series) else None
    trials, p = align_to_labels(trials, labels, "trials"), align_to_labels(p, labels, "p")
    counts = check_count_array(successes, "successes"), check_count_array(trials, "trials")
    try:
        x, n, probability = np.broadcast_arrays(
            np.atleast_1d(counts[0]), counts[1], as_floats(p, "p")
        )
    except ValueError:
        raise InputError("successes, trials and p must have the same length") from None
    if x.ndim != 1:
        raise InputError(f"successes must be one-dimensional; got shape {x.shape}")
    if (x > n).any():
        i = np.argmax(x > n)
        raise InputError(f"successes cannot exceed trials, but entry {i} has {x[i]} of {n[i]}")
    if not ((probability > 0) & (probability < 1)).all():
        raise InputError("p, the success probability, must be strictly between 0 and 1")
    pvalues, supports = _exact_pvalues_and_null_distributions(
        x, np.column_stack([n, probability, 0 * n]), True, alternative, mid_p
    )
    with np.errstate(invalid="ignore"):
        share = x / n
    name = f"binomial test ({alternative}{', mid-p' if mid_p else ''})"
    return DiscreteTest(
        Hypotheses(len(x), labels, pvalues, share - probability), share, supports, name
    )
