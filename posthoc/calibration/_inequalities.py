"""Threshold families in closed form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from posthoc._checks import check_choice, check_count, check_significance_level
from posthoc._errors import InputError
from posthoc._inputs import PValues
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.calibration._templates import NAMED_TEMPLATES
from posthoc.families import (
    Guarantee,
    MethodKind,
    SplitFamily,
    ThresholdFamily,
    attach_rebuilder_for_other_alphas,
    threshold_family,
)
from posthoc.hypotheses import (
    HasHypotheses,
    Hypotheses,
    critical_t,
    hypotheses_by_contrast,
    prepare_hypotheses_for_method,
    two_sided_t_pvalues,
)

POSITIVE_DEPENDENCE = "the null p-values are valid, and independent or positively dependent (PRDS)"
ANY_DEPENDENCE = "the null p-values are valid; any dependence between them is allowed"
INDEPENDENCE = "the null p-values are valid and independent, of each other and of the rest"
_TEMPERED_DF = 12  # chosen on mock studies of real counts, with 3 to 15 samples a group


def linear_thresholds(alpha: float, m: int, divisor: float) -> Array:
    """Return αk / `divisor` for k = 1…m. Where k equals the divisor, the value is exactly α."""
    thresholds = np.arange(1.0, m + 1)
    thresholds *= alpha
    thresholds /= divisor
    if divisor == int(divisor) and divisor <= m:
        thresholds[int(divisor) - 1] = alpha
    return thresholds


def hommel_divisors(m: int) -> Array:
    """Return s (1 + 1/2 + … + 1/s) for s = 1…m, the divisors of α under arbitrary dependence."""
    sizes = np.arange(1.0, m + 1)
    return sizes * np.cumsum(1 / sizes)


def _simes_thresholds(alpha: float, m: int) -> Array:
    """Return αk/m for k = 1…m."""
    return linear_thresholds(alpha, m, m)


def _hommel_thresholds(alpha: float, m: int) -> Array:
    """Return αk/(m H_m) for k = 1…m, where H_m = 1 + 1/2 + … + 1/m."""
    return linear_thresholds(alpha, m, hommel_divisors(m)[-1])


def _balanced_thresholds(alpha: float, m: int) -> Array:
    """Return the balanced thresholds, αk³/(m(k + 3)²) for k = 1…m.

    Each is below the Simes threshold, so the Simes inequality proves them. They spend little of α
    on the smallest p-values, which are the ones that real noise makes too small.
    """
    return NAMED_TEMPLATES["balanced"].thresholds(alpha, np.arange(1.0, m + 1), m)


def _t_tailed_balanced_thresholds(alpha: float, m: int) -> Array:
    """Return the balanced thresholds, lowered as if each z score followed a t distribution.

    Each two-sided threshold is turned into the critical value of a t on 12 degrees of freedom. The
    new threshold is the normal p-value of that critical value.
    """
    return two_sided_t_pvalues(critical_t(_balanced_thresholds(alpha, m), _TEMPERED_DF), np.inf)


@dataclass(frozen=True)
class Inequality:
    """A probability inequality, such as Simes's, that gives thresholds in closed form.

    `thresholds(alpha, m)` returns the single-step thresholds for m nulls. They bound counts, signs
    and sizes alike.
    """

    name: str
    thresholds: Callable[[float, int], Array]
    assumption: str = POSITIVE_DEPENDENCE
    kind: MethodKind = "closed"

    def n_contrasts_dividing_alpha(self, hypotheses: Hypotheses) -> int:
        """Return the number of contrasts among which α is divided, or 0 if they are pooled.

        The balanced and tempered thresholds divide α. They are meant to be strict on the smallest
        p-values, and pooling would let one contrast's discoveries loosen them for another.
        """
        return 0 if self.kind == "closed" else len(hypotheses.parts or ())

    def guarantee(self, alpha: float, hypotheses: Hypotheses) -> Guarantee:
        """Return the record of the level, method and assumption of this inequality's bounds."""
        method = self.name
        if n_splits := self.n_contrasts_dividing_alpha(hypotheses):
            method += f", for each of the {n_splits} contrasts at alpha/{n_splits}"
        return Guarantee(alpha, method, self.assumption, way=self.kind)

    def build_family(self, p: PValues, alpha: float) -> ThresholdFamily | Any:
        """Return the family of these thresholds at level `alpha`.

        It is a `SplitFamily` if `alpha` is divided among several contrasts.
        """
        alpha, hypotheses = check_significance_level(alpha), prepare_hypotheses_for_method(p)
        joint_guarantee, n_splits = (
            self.guarantee(alpha, hypotheses),
            self.n_contrasts_dividing_alpha(hypotheses),
        )
        if not n_splits:
            return self._family_at_divided_alpha(hypotheses, joint_guarantee, 1, alpha)
        part_guarantee = replace(joint_guarantee, among=hypotheses.m)
        parts = [
            self._family_at_divided_alpha(part, part_guarantee, n_splits, alpha)
            for part in hypotheses_by_contrast(hypotheses).values()
        ]
        return SplitFamily(hypotheses, joint_guarantee, parts)

    def _family_at_divided_alpha(
        self, hypotheses: Hypotheses, part_guarantee: Guarantee, n_splits: int, alpha: float
    ) -> ThresholdFamily:
        """Return the threshold family of one of `n_splits` contrasts, at the level α / `n_splits`.

        Its guarantee states `alpha` itself, at which the contrasts hold together.
        """
        thresholds = self.thresholds(alpha / n_splits, hypotheses.m)
        family = threshold_family(hypotheses, replace(part_guarantee, alpha=alpha), thresholds)
        return attach_rebuilder_for_other_alphas(
            partial(self._family_at_divided_alpha, hypotheses, part_guarantee, n_splits), family
        )


SIMES = Inequality("the Simes inequality", _simes_thresholds)
HOMMEL = Inequality("Hommel's inequality", _hommel_thresholds, ANY_DEPENDENCE)
BALANCED = Inequality(
    "the Simes inequality with the balanced thresholds", _balanced_thresholds, kind="balanced"
)
TEMPERED = Inequality(
    "the Simes inequality with the balanced thresholds, tempered by referring each p-value's z to "
    f"a t law with {_TEMPERED_DF} degrees of freedom",
    _t_tailed_balanced_thresholds,
    kind="tempered",
)


def simes_inequality_for_template(template: object) -> Inequality:
    """Return the Simes inequality with the "linear" or the "balanced" template, by its name."""
    by_template = {"linear": SIMES, "balanced": BALANCED}
    name = f"for the Simes inequality, {option('template')}"
    return by_template[check_choice(str(template), name, by_template)]


def simes(p: PValues, alpha: float = 0.05, *, template: str = "linear") -> ThresholdFamily:
    """The Simes family: R_k = {p ≤ αk/m} holds at most k − 1 true nulls.

    It assumes independent or positively dependent (PRDS) p-values.

    Parameters
    ----------
    p
        The raw p-values of all the tests: an array, a Series, a mapping, a test, or a table from
        `read_results`.
    alpha
        The level. All the bounds hold together with probability at least 1 − `alpha`.
    template
        "balanced" lowers the thresholds to αk³/(m(k + 3)²). That guards against the smallest
        p-values being too small, as they are with few samples of real noise, and costs little on
        long lists. Each of c contrasts then gets its own thresholds at α/c, which `by_contrast`
        gives.

    Returns
    -------
    ThresholdFamily
        Ask it for the `bound` of any set. With the balanced template on several contrasts, it is
        instead a family that holds one `ThresholdFamily` for each.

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
    return simes_inequality_for_template(template).build_family(p, alpha)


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
    return HOMMEL.build_family(p, alpha)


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
    alpha, hypotheses = check_significance_level(alpha), prepare_hypotheses_for_method(p)
    threshold = bonferroni_threshold(alpha, hypotheses.m, k)
    guarantee = Guarantee(alpha, f"the Bonferroni inequality with k = {k}", ANY_DEPENDENCE)
    family = threshold_family(hypotheses, guarantee, np.array([threshold]), first_zeta=k - 1)
    return attach_rebuilder_for_other_alphas(
        partial(bonferroni, HasHypotheses(hypotheses), k=k), family
    )


def bonferroni_threshold(alpha: float, m: int, k: int) -> float:
    """Return αk/m. Raise `InputError` unless k is a whole number from 1 to m."""
    if check_count(k, "k") > m:
        raise InputError(f"k must be at most the number of tested hypotheses, {m}; got {k}")
    return alpha if k == m else alpha * k / m
