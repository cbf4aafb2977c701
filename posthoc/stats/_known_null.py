"""P-values whose joint null distribution can be simulated."""

from dataclasses import replace

from posthoc._errors import InputError
from posthoc._inputs import PValues
from posthoc.hypotheses import Origin, hypotheses_from
from posthoc.stats._test import Sampler, TestResult


def known_null(p: PValues, sampler: Sampler) -> TestResult:
    """Observed p-values with a way to draw them under the null, for Monte Carlo calibration.

    `sampler(rng, size)` returns `size` × m null p-values, a column for each entry of `p`, and
    takes all its randomness from the numpy Generator `rng`. The p-values of the true nulls must
    have the same joint distribution as their columns, whichever other hypotheses are false.
    Reference: Blanchard, Neuvial and Roquain (2021), section 5.

    Returns
    -------
    TestResult
        The p-values with their sampler, ready for `calibrate`.

    Examples
    --------
    >>> import posthoc as ph
    >>> test = known_null([1e-5, 0.3, 0.8], lambda rng, size: rng.random((size, 3)))
    >>> ph.calibrate(test, rng=0).bound([0, 1, 2]).min_true
    1
    """
    if not callable(sampler):
        raise InputError(f"sampler must be a function of (rng, size); got {sampler!r}")
    assumption = "the p-values of the true nulls have the joint distribution that the sampler draws"
    hypotheses = replace(hypotheses_from(p), origin=Origin(), errors=None)
    return TestResult(hypotheses, None, sampler, "test with a known null", assumption)
