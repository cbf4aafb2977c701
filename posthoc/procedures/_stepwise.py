"""Step-up and step-down rejection with any critical values, which all the procedures share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from posthoc._checks import as_floats
from posthoc._errors import InputError
from posthoc._inputs import Labelled, PValues
from posthoc._types import Array
from posthoc.hypotheses import prepare_hypotheses_for_method


def stepwise_rejection_mask(p: Array, critical: Array, is_step_up: bool) -> Array:
    """Return a mask of the p-values that a step-up or step-down procedure rejects.

    `critical` has a critical value for each rank. NaN is never rejected.
    """
    passes = np.sort(p)[: len(critical)] <= critical
    if is_step_up:
        n_rejected = len(passes) - np.argmax(passes[::-1]) if passes.any() else 0
    else:
        n_rejected = len(passes) if passes.all() else np.argmin(passes)
    return p <= critical[n_rejected - 1] if n_rejected else np.zeros(len(p), bool)


def check_critical_values(critical_values: ArrayLike, m: int) -> Array:
    """Return the m critical values as floats. They must not be negative, and must not fall."""
    critical = as_floats(critical_values, "critical_values")
    if critical.shape != (m,):
        raise InputError(
            f"critical_values needs one value for each tested hypothesis ({m:,}); "
            f"got shape {critical.shape}"
        )
    if not (critical >= 0).all() or (critical[1:] < critical[:-1]).any():
        raise InputError("critical_values must be 0 or more and must not decrease")
    return critical


def _check_and_reject_stepwise(
    p: PValues, critical_values: ArrayLike, is_step_up: bool
) -> Labelled:
    """Check the user's input, and return whether each hypothesis is rejected, with its label."""
    hypotheses = prepare_hypotheses_for_method(p, None)
    critical = check_critical_values(critical_values, hypotheses.m)
    return hypotheses.labelled_copy_of_values(
        stepwise_rejection_mask(hypotheses.p, critical, is_step_up), "rejected"
    )


def step_up(p: PValues, critical_values: ArrayLike) -> Labelled:
    """Reject the k smallest p-values, for the last k with p_(k) ≤ τ_k.

    Parameters
    ----------
    p
        The raw p-values of all the tests: an array, a Series, a mapping, a test, or a table from
        `read_results`.
    critical_values
        One value for each rank, from the smallest p-value on. They must not fall.

    Returns
    -------
    Series or array
        Whether each hypothesis is rejected.

    See Also
    --------
    reject : Has the usual critical values.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.step_up([0.04, 0.03], [0.025, 0.05]).tolist()
    [True, True]
    """
    return _check_and_reject_stepwise(p, critical_values, True)


def step_down(p: PValues, critical_values: ArrayLike) -> Labelled:
    """Reject the smallest p-values for as long as p_(k) ≤ τ_k.

    Parameters
    ----------
    p
        The raw p-values of all the tests: an array, a Series, a mapping, a test, or a table from
        `read_results`.
    critical_values
        One value for each rank, from the smallest p-value on. They must not fall.

    Returns
    -------
    Series or array
        Whether each hypothesis is rejected.

    See Also
    --------
    reject : Has the usual critical values.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.step_down([0.04, 0.03], [0.025, 0.05]).tolist()
    [False, False]
    """
    return _check_and_reject_stepwise(p, critical_values, False)
