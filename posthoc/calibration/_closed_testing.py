"""Closed testing, by shortcut or by enumeration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from posthoc import kernels
from posthoc._checks import check_choice, check_significance_level
from posthoc._errors import InputError
from posthoc._inputs import PValueResult, PValues
from posthoc._types import Array
from posthoc.calibration._caveats import warn_if_neighbours_correlate
from posthoc.calibration._inequalities import (
    ANY_DEPENDENCE,
    INDEPENDENCE,
    POSITIVE_DEPENDENCE,
    hommel_divisors,
    linear_thresholds,
)
from posthoc.families import (
    ClosedTestingFamily,
    EnumeratedClosure,
    FisherClosure,
    Guarantee,
    ThresholdFamily,
    attach_rebuilder_for_other_alphas,
    check_enumerable,
    threshold_family,
)
from posthoc.hypotheses import HasHypotheses, Hypotheses, prepare_hypotheses_for_method

ClosedFamily: TypeAlias = ThresholdFamily | ClosedTestingFamily


@dataclass(frozen=True)
class LocalTest:
    """A local test for closed testing: its assumption, and a function that builds its family."""

    assumption: str
    build_closed_family: Callable[[Hypotheses, Guarantee], ClosedFamily]


def largest_unrejected_set_alpha_divisor(p: Array, alpha: float, divisors: Array) -> float:
    """Return the divisor of α for the largest set that a Simes-type local test does not reject.

    A set of size s is tested with the thresholds αk / `divisors[s - 1]`. The result is 0 if sets of
    every size are rejected.
    """
    h = kernels.simes.largest_unrejected_set_size(np.sort(p[p <= alpha]), divisors, alpha)
    return float(divisors[h - 1]) if h else 0.0


def simes_divisors(m: int) -> Array:
    """Return the divisor of α in Simes's test, for each size of a set from 1 to `m`."""
    return np.arange(1.0, m + 1)


def _closed_simes_type_family(
    divisors: Callable[[int], Array], hypotheses: Hypotheses, guarantee: Guarantee
) -> ClosedFamily:
    """Return the closed-testing family of a local test with linear thresholds, such as Simes's.

    `divisors(m)` gives the test's divisor of α for each size of a set from 1 to m.
    """
    p, alpha = hypotheses.values_of_tested_hypotheses(hypotheses.p), guarantee.alpha
    divisor = largest_unrejected_set_alpha_divisor(p, alpha, divisors(len(p)))
    # If every set is rejected, every hypothesis is a discovery.
    thresholds = linear_thresholds(alpha, len(p), divisor) if divisor else np.ones(len(p))
    return threshold_family(hypotheses, guarantee, thresholds)


def _closed_bonferroni_family(hypotheses: Hypotheses, guarantee: Guarantee) -> ClosedFamily:
    """Return the family of closed testing with Bonferroni's local test, which is Holm's method.

    Its one threshold is α over the number of hypotheses that Holm's method does not reject.
    """
    p, alpha = hypotheses.values_of_tested_hypotheses(hypotheses.p), guarantee.alpha
    n_unrejected = kernels.zetas.holm_bound_on_nulls(np.sort(p), alpha)
    thresholds = np.array([alpha / n_unrejected if n_unrejected else 1.0])
    return threshold_family(hypotheses, guarantee, thresholds)


def _closed_fisher_family(hypotheses: Hypotheses, guarantee: Guarantee) -> ClosedFamily:
    """Return the closed-testing family of Fisher's combination. Warn if neighbours correlate."""
    caveats = warn_if_neighbours_correlate(hypotheses, "Fisher's combination", None)
    return FisherClosure(hypotheses.with_caveats(*caveats), replace(guarantee, way="independent"))


LOCAL_TESTS = {
    "simes": LocalTest(POSITIVE_DEPENDENCE, partial(_closed_simes_type_family, simes_divisors)),
    "hommel": LocalTest(ANY_DEPENDENCE, partial(_closed_simes_type_family, hommel_divisors)),
    "bonferroni": LocalTest(ANY_DEPENDENCE, _closed_bonferroni_family),
    "fisher": LocalTest(INDEPENDENCE, _closed_fisher_family),
}


def closed_testing(
    p: PValues, alpha: float = 0.05, local_test: str | Callable[[Array], PValueResult] = "simes"
) -> ThresholdFamily | ClosedTestingFamily:
    """Closed testing: a set is rejected if the local test rejects it and all its supersets.

    V(S) is the size of the largest subset of S that is not rejected.

    Parameters
    ----------
    p
        The raw p-values of all the tests: an array, a Series, a mapping, a test, or a table from
        `read_results`.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.
    local_test
        "simes" needs independent or positively dependent p-values. It is all-resolutions inference,
        with the thresholds αk/h, where h is the size of the largest set that is not rejected.
        "hommel" holds under any dependence, with αk/(h H_h). "bonferroni" does too, and finds just
        what Holm rejects. "fisher" needs independence, and is strong on many weak signals. For up
        to 20 hypotheses it may be a function from p-values to one p-value.

    Returns
    -------
    ThresholdFamily or ClosedTestingFamily
        The latter for "fisher" and for a function.

    See Also
    --------
    calibrate : Learns the dependence from the data, and usually certifies more.

    References
    ----------
    Durand (2025), "Closed testing for post hoc inference".

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.closed_testing([0.001, 0.02, 0.021, 0.7]).bound([0, 1, 2]).min_true
    3
    """
    alpha, hypotheses = check_significance_level(alpha), prepare_hypotheses_for_method(p)
    if callable(local_test):
        values = hypotheses.values_of_tested_hypotheses(hypotheses.p)
        check_enumerable(len(values), "closed testing with your own local test")
        assumption = "the local test is valid for the intersection of the true nulls"
        guarantee = Guarantee(alpha, "closed testing with a custom local test", assumption)
        return EnumeratedClosure(
            hypotheses, guarantee, _rejection_mask_of_all_subsets(values, alpha, local_test)
        )
    test = LOCAL_TESTS[check_choice(local_test, "local_test", LOCAL_TESTS)]
    method = f"closed testing with {local_test.title()} local tests"
    remake = partial(closed_testing, HasHypotheses(hypotheses), local_test=local_test)
    return attach_rebuilder_for_other_alphas(
        remake, test.build_closed_family(hypotheses, Guarantee(alpha, method, test.assumption))
    )


def _rejection_mask_of_all_subsets(
    p: Array, alpha: float, local_test: Callable[[Array], PValueResult]
) -> Array:
    """Return whether closed testing rejects each subset of `p`, indexed by its bit mask.

    Sets are visited from the largest down, so that a set is tested only if all its supersets were
    rejected.
    """
    masks, bits = np.arange(1 << len(p)), 1 << np.arange(len(p))
    rejected, sizes = np.zeros(len(masks), bool), np.bitwise_count(masks)
    for size in range(len(p), 0, -1):
        candidates = masks[sizes == size]
        # Keep the sets for which adding any one hypothesis gives a set that was rejected.
        for bit in bits:
            candidates = candidates[(candidates & bit > 0) | rejected[candidates | bit]]
        for mask in candidates:
            result = local_test(p[mask & bits > 0])
            value = np.asarray(getattr(result, "pvalue", result))
            if value.size != 1 or value.dtype.kind not in "fiu" or not value >= 0:
                raise InputError(f"local_test must return one p-value; got {result!r}")
            rejected[mask] = value.item() <= alpha
    return rejected
