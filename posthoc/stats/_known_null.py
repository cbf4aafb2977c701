"""P-values whose joint null distribution can be simulated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from posthoc._errors import InputError
from posthoc._inputs import PValues
from posthoc._types import Array
from posthoc.hypotheses import Hypotheses, PValueOrigin, hypotheses_from
from posthoc.stats._stored_checks import (
    ENOUGH_DISTINCT_DRAWS,
    draw_fingerprints,
    evenly_spaced_positions,
    has_many_distinct_values,
    mask_draws_equal_to_observed,
)
from posthoc.stats._test import NullSampler, TestResult

# A sampler is refused only if its distinct rows come this many times each, on average. It is a
# judgement: a lower number would refuse more samplers that repeat by chance.
_MIN_DRAWS_PER_REPEATED_ROW = 5


def known_null(p: PValues, sampler: NullSampler) -> TestResult:
    """Observed p-values with a way to draw them under the null, for Monte Carlo calibration.

    The p-values of the true nulls must have the same joint distribution as their columns in the
    draws, whichever other hypotheses are false.

    Parameters
    ----------
    p
        The observed p-values.
    sampler
        A function `sampler(rng, size)` that returns `size` × m null p-values. It must take all its
        randomness from the NumPy Generator `rng`. A calibration refuses one that repeats itself.

    Returns
    -------
    TestResult
        The p-values with their sampler, ready for `calibrate`.

    See Also
    --------
    stored_null : Takes null p-values that are already computed.

    References
    ----------
    Blanchard, Neuvial and Roquain (2021), section 5.

    Examples
    --------
    >>> import posthoc as ph
    >>> test = ph.known_null([1e-5, 0.3, 0.8], lambda rng, size: rng.random((size, 3)))
    >>> ph.calibrate(test, rng=0).bound([0, 1, 2]).min_true
    1
    """
    if not callable(sampler):
        raise InputError(f"sampler must be a function of (rng, size); got {sampler!r}")
    assumption = "the p-values of the true nulls have the joint distribution that the sampler draws"
    hypotheses = replace(hypotheses_from(p), origin=PValueOrigin(), errors=None)
    return TestResult(hypotheses, None, sampler, "test with a known null", assumption)


class RepeatedDrawsCheck:
    """Watches the batches from a user's null sampler, and refuses one that repeats its draws.

    If a few draws keep recurring, the observed p-values weigh much less than each of them, and the
    calibrated λ is too high. A sampler of a small permutation group is allowed: it repeats itself
    too, but the observed p-values are among its draws.
    """

    def __init__(self, hypotheses: Hypotheses, n_batches: int) -> None:
        tested = np.flatnonzero(hypotheses.is_tested)
        self._checked_columns, self._n_batches = (
            tested[evenly_spaced_positions(len(tested))],
            n_batches,
        )
        self._observed = hypotheses.p[self._checked_columns]
        self._fingerprints_by_batch: list[Array] = []
        # The samplers of discrete tests are the library's, and need no check.
        self._needs_check = hypotheses.origin.test != "discrete"
        self._are_continuous, self._has_observed_row = True, False

    def record_batch(self, batch: Array) -> None:
        """Record one batch of the sampler's p-values, as draws × hypotheses.

        After the last batch, raise `InputError` if the sampler has repeated its draws.
        """
        if not self._needs_check:
            return
        draws_subset = batch[:, self._checked_columns]
        self._fingerprints_by_batch.append(draw_fingerprints(draws_subset))
        self._are_continuous &= has_many_distinct_values(draws_subset[0])
        self._has_observed_row |= bool(
            mask_draws_equal_to_observed(draws_subset, self._observed).any()
        )
        if len(self._fingerprints_by_batch) == self._n_batches and (
            self._do_batches_repeat_the_first() or self._is_cycling_among_few_draws()
        ):
            rows = np.concatenate(self._fingerprints_by_batch)
            raise InputError(
                f"the sampler repeats itself: its {len(rows):,} draws hold only "
                f"{len(np.unique(rows)):,} distinct rows, so the bounds would claim too much. It "
                "must draw anew from the rng it is given. For p-values that are already computed, "
                "use stored_null(p, draws)"
            )

    def _do_batches_repeat_the_first(self) -> bool:
        """Return whether every later batch repeats the draws of the first, from its start.

        That happens when a sampler returns the top rows of one fixed matrix.
        """
        first, *later = self._fingerprints_by_batch
        is_same = all(np.array_equal(batch, first[: len(batch)]) for batch in later)
        varies = self._are_continuous or len(np.unique(first)) > 1
        return is_same and varies and sum(map(len, later)) > 1

    def _is_cycling_among_few_draws(self) -> bool:
        """Return whether the sampler keeps repeating a few draws, and never the observed p-values.

        That means under 200 distinct draws, which come at least five times each on average. Only
        continuous p-values are judged, since discrete ones repeat by chance.
        """
        rows = np.concatenate(self._fingerprints_by_batch)
        n_distinct = len(np.unique(rows))
        is_few = (
            n_distinct < ENOUGH_DISTINCT_DRAWS
            and len(rows) >= _MIN_DRAWS_PER_REPEATED_ROW * n_distinct
        )
        return is_few and self._are_continuous and not self._has_observed_row
