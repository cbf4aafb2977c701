"""P-values whose joint null distribution can be simulated."""

from __future__ import annotations

from dataclasses import replace

from posthoc._errors import InputError
from posthoc._inputs import PValues
from posthoc.hypotheses import Origin, hypotheses_from
from posthoc.stats._test import Sampler, TestResult


def known_null(p: PValues, sampler: Sampler) -> TestResult:
    """Observed p-values with a way to draw them under the null, for Monte Carlo calibration.

    The p-values of the true nulls must have the same joint distribution as their columns in the
    draws, whichever other hypotheses are false.

    Parameters
    ----------
    p
        The observed p-values.
    sampler
        A function `sampler(rng, size)` that returns `size` × m null p-values. It must take all its
        randomness from the NumPy Generator `rng`.

    Returns
    -------
    TestResult
        The p-values with their sampler, ready for `calibrate`.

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
    hypotheses = replace(hypotheses_from(p), origin=Origin(), errors=None)
    return TestResult(hypotheses, None, sampler, "test with a known null", assumption)
