"""Threshold families in closed form."""

from functools import partial

import numpy as np

from posthoc._checks import check_count, check_level
from posthoc._errors import InputError
from posthoc._inputs import PValues
from posthoc._types import Array
from posthoc.families import Guarantee, ThresholdFamily, remade_by, threshold_family
from posthoc.hypotheses import Carrier, tested_hypotheses

POSITIVE_DEPENDENCE = "the null p-values are valid, and independent or positively dependent (PRDS)"
ANY_DEPENDENCE = "the null p-values are valid; any dependence between them is allowed"
INDEPENDENCE = "the null p-values are valid and independent, of each other and of the rest"


def linear_thresholds(alpha: float, m: int, scale: float) -> Array:
    """αk / scale for k = 1…m, and exactly α where k is the scale."""
    thresholds = np.arange(1.0, m + 1)
    thresholds *= alpha
    thresholds /= scale
    if scale == int(scale) and scale <= m:
        thresholds[int(scale) - 1] = alpha
    return thresholds


def hommel_scales(m: int) -> Array:
    """s (1 + 1/2 + … + 1/s) for s = 1…m: the price of arbitrary dependence."""
    sizes = np.arange(1.0, m + 1)
    return sizes * np.cumsum(1 / sizes)


def simes(p: PValues, alpha: float = 0.05) -> ThresholdFamily:
    """The Simes family: R_k = {p ≤ αk/m} holds at most k − 1 true nulls.

    It assumes independent or positively dependent (PRDS) p-values.

    Parameters
    ----------
    p
        The raw p-values of all the tests: an array, a Series, a mapping, a test, or a table from
        `read_results`.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.

    Returns
    -------
    ThresholdFamily
        Ask it for the `bound` of any set.

    See Also
    --------
    closed_testing : Is never worse, under the same assumption.
    hommel : Holds under any dependence.

    References
    ----------
    Blanchard, Neuvial and Roquain (2021), section 4.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.simes([0.001, 0.02, 0.021, 0.7]).bound([0, 1, 2]).min_true
    2
    """
    alpha, hypotheses = check_level(alpha), tested_hypotheses(p)
    thresholds = linear_thresholds(alpha, hypotheses.m, hypotheses.m)
    guarantee = Guarantee(alpha, "the Simes inequality", POSITIVE_DEPENDENCE)
    family = threshold_family(hypotheses, guarantee, thresholds)
    return remade_by(partial(simes, Carrier(hypotheses)), family)


def hommel(p: PValues, alpha: float = 0.05) -> ThresholdFamily:
    """Hommel's inequality: R_k = {p ≤ αk/(m H_m)}, H_m = 1 + 1/2 + … + 1/m, with ζ_k = k − 1.

    It holds under any dependence.

    Parameters
    ----------
    p
        The raw p-values of all the tests: an array, a Series, a mapping, a test, or a table from
        `read_results`.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.

    Returns
    -------
    ThresholdFamily
        Ask it for the `bound` of any set.

    See Also
    --------
    closed_testing : Is never worse, with Hommel's local test.

    References
    ----------
    Durand (2025), "Simes and Hommel inequalities".

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.hommel([0.001, 0.02, 0.021, 0.7]).bound([0, 1, 2]).min_true
    1
    """
    alpha, hypotheses = check_level(alpha), tested_hypotheses(p)
    thresholds = linear_thresholds(alpha, hypotheses.m, hommel_scales(hypotheses.m)[-1])
    guarantee = Guarantee(alpha, "Hommel's inequality", ANY_DEPENDENCE)
    family = threshold_family(hypotheses, guarantee, thresholds)
    return remade_by(partial(hommel, Carrier(hypotheses)), family)


def bonferroni(p: PValues, alpha: float = 0.05, k: int = 1) -> ThresholdFamily:
    """The k-Bonferroni family: the one region {p ≤ αk/m} holds at most k − 1 true nulls.

    It holds under any dependence.

    Parameters
    ----------
    p
        The raw p-values of all the tests: an array, a Series, a mapping, a test, or a table from
        `read_results`.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.
    k
        The rank of the one threshold. Choose it before you see the data.

    Returns
    -------
    ThresholdFamily
        Ask it for the `bound` of any set.

    See Also
    --------
    simes : Uses every rank at once.

    References
    ----------
    Blanchard, Neuvial and Roquain (2021), equation (2).

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.bonferroni([0.001, 0.02, 0.021, 0.7], k=2).bound([0, 1, 2]).min_true
    2
    """
    alpha, hypotheses = check_level(alpha), tested_hypotheses(p)
    threshold = bonferroni_threshold(alpha, hypotheses.m, k)
    guarantee = Guarantee(alpha, f"the Bonferroni inequality with k = {k}", ANY_DEPENDENCE)
    family = threshold_family(hypotheses, guarantee, np.array([threshold]), first_zeta=k - 1)
    return remade_by(partial(bonferroni, Carrier(hypotheses), k=k), family)


def bonferroni_threshold(alpha: float, m: int, k: int) -> float:
    if check_count(k, "k") > m:
        raise InputError(f"k must be at most the number of tested hypotheses, {m}; got {k}")
    return alpha if k == m else alpha * k / m
