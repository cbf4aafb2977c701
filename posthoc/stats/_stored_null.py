"""A test from p-values that the user has permuted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from posthoc._errors import InputError, log_note
from posthoc._inputs import PValues
from posthoc._parallel import map_on_threads_in_order
from posthoc._types import Array
from posthoc.hypotheses import (
    Hypotheses,
    PValueOrigin,
    hypotheses_with_input_caveats,
    warn_if_pvalues_rounded,
)
from posthoc.stats import _stored_checks as checks
from posthoc.stats._stored_rows import as_draws_array, submatrix_slices
from posthoc.stats._test import StoredNull, TestResult

_ASSUMPTION = (
    "the stored p-values come from random permutations, or other transformations, under which the "
    "joint distribution of the true nulls' p-values is that of the observed ones"
)
_NO_STANDARD_ERRORS_REASON = (
    "stored p-values come without the data, which signs and sizes would be calibrated on"
)


def stored_null(p: PValues, draws: ArrayLike | pd.DataFrame | Iterable[PValues]) -> TestResult:
    """Make a test from observed p-values, and from the same test's p-values under permutations.

    This lets `calibrate`, `regional` and `analyze` serve any model, such as Cox's or a mixed one.
    They use every draw, whatever `n_permutations` says. Each draw must apply **one** permutation to
    all the hypotheses, and must compute its p-values just as the observed ones were computed.

    A missing p-value stands for a fit that failed, and counts as 1, in a draw and in `p` alike.

    Parameters
    ----------
    p
        The observed p-values of all the tests. Any other statistic can be given through a fixed
        decreasing function of it, such as its normal tail.
    draws
        The p-values under each permutation: an array, a memory map, a DataFrame, or any iterable of
        rows, which is asked for each row once. A matrix may have a permutation in each row or in
        each column, if its names or its shape tell which. Hypotheses are matched by name where both
        sides have names. If the first draw is the observed p-values, it counts once. An array is
        not copied, so leave it unchanged.

    Returns
    -------
    TestResult
        The p-values with their draws, ready for `calibrate`.

    See Also
    --------
    known_null : Takes a function that simulates the null.

    References
    ----------
    Blanchard, Neuvial and Roquain (2021), section 5.

    Examples
    --------
    >>> import numpy as np
    >>> import posthoc as ph
    >>> from scipy import stats
    >>> study, rng = ph.simulate.two_groups(m=300, effect=2, rng=0), np.random.default_rng(0)
    >>> def pvalues(groups):
    ...     return stats.kruskal(study.X[groups == 0], study.X[groups == 1]).pvalue
    >>> draws = (pvalues(rng.permutation(study.groups)) for _ in range(39))
    >>> family = ph.calibrate(ph.stored_null(pvalues(study.groups), draws))
    >>> family.n_permutations, family.bound(study.is_signal).min_true > 20
    (40, True)
    """
    original = hypotheses_with_input_caveats(p)
    if original.m == 0:
        raise InputError("there is no p-value to work with: p is empty, or all of it is missing")
    if original.parts is not None:
        raise InputError(
            "stored_null takes one contrast at a time; put its tests together with joint"
        )
    if any(caveat.scope == "regions" for caveat in original.caveats):
        raise InputError("permuted p-values need the full table, and this one lacks some tests")
    if original.m < original.n:
        log_note(f"{original.n - original.m:,} missing p-values count as 1, as fits that failed")
    observed = np.nan_to_num(original.p, nan=1)
    hypotheses = replace(
        original, pvalues=observed, origin=PValueOrigin("stored"), errors=_NO_STANDARD_ERRORS_REASON
    )
    values, is_matched_by_name = as_draws_array(draws, hypotheses)
    _check_draws_are_pvalues(values)
    columns = checks.evenly_spaced_positions(hypotheses.n)
    draws_subset = values[:, columns].astype(float)
    is_observed = _mask_of_observed_draws(values, draws_subset, columns, hypotheses)
    if is_observed.all():
        raise InputError("the draws hold no permutation other than the observed p-values")
    caveats = (
        *checks.check_hypothesis_order_of_draws(
            values, draws_subset, hypotheses, is_matched_by_name or bool(is_observed.any())
        ),
        *checks.check_missing_pvalues(draws_subset, original.p[columns]),
        *checks.warn_if_draws_look_adjusted(draws_subset, original.p[columns]),
        *(
            ()
            if original.caveats
            else checks.warn_if_hypotheses_preselected(draws_subset, hypotheses)
        ),
        *(
            ()
            if original.caveats or (draws_subset == 0).any()
            else warn_if_pvalues_rounded("p", observed)
        ),
        *checks.warn_of_repeated_draws(draws_subset, is_observed),
        *checks.warn_if_draws_keep_effect(values, hypotheses),
    )
    # A draw that is the observed row must tie with it exactly, however it was rounded when stored.
    rows = np.where(is_observed, -1, np.arange(len(values)))
    # The observed p-values are always the first draw.
    rows = rows if is_observed[0] else np.append(-1, rows)
    stored = StoredNull(values, rows, checks.infer_tie_tolerances(draws_subset, observed))
    name = "test with stored permutations"
    return TestResult(hypotheses.with_caveats(*caveats), None, stored, name, _ASSUMPTION)


def _check_draws_are_pvalues(values: Array) -> None:
    """Refuse stored draws (draws × hypotheses) that hold anything but p-values and NaN."""
    if len(values) == 0:
        raise InputError("the draws are empty; a generator can be used only once")

    def min_and_max(block: tuple[slice, slice]) -> tuple[float, float]:
        """Return the least and the greatest value in a block, ignoring NaN."""
        return np.fmin.reduce(values[block], axis=None), np.fmax.reduce(values[block], axis=None)

    for lowest, highest in map_on_threads_in_order(
        min_and_max, submatrix_slices(values, *values.shape)
    ):
        if lowest < 0 or highest > 1:
            outside = lowest if lowest < 0 else highest
            raise InputError(
                f"the draws must be p-values from 0 to 1, but they hold {outside:g}. "
                "Turn statistics into p-values, in the same way as for the observed ones"
            )


def _mask_of_observed_draws(
    values: Array, draws_subset: Array, columns: Array, hypotheses: Hypotheses
) -> Array:
    """Return a mask of the draws that equal the observed p-values, but for rounding.

    `values` is draws × hypotheses. `draws_subset` is `values[:, columns]`, which is compared first
    to save time.
    """
    is_observed = checks.mask_draws_equal_to_observed(draws_subset, hypotheses.p[columns])
    # Confirm each match on all the columns, unless the subset had them all.
    for row in np.flatnonzero(is_observed) if len(columns) < hypotheses.n else ():
        is_observed[row] = checks.mask_draws_equal_to_observed(values[row : row + 1], hypotheses.p)[
            0
        ]
    return is_observed
