"""Sums over the null distribution functions F_i of discrete tests."""

from typing import Any

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses import hypotheses_from
from posthoc.stats import SUPPORT_POINT_TOLERANCE, DiscreteTest, discrete_nulls_of


def _divide_by_complement(f: Array, subtracted: Array) -> Array:
    """Return f / (1 − `subtracted`), where 1/0 is infinite and 0/0 is 0."""
    with np.errstate(divide="ignore"):
        return np.divide(f, 1 - subtracted, out=np.zeros(len(f)), where=f > 0)


class DiscreteNullCdfSums:
    """The null distribution functions F_i of discrete tests, and sums over them.

    `points` holds the attainable p-values of each distinct distribution in turn, beginning at
    `starts`, and `cdf` holds F at each. `n_tests` counts the tested hypotheses that follow each
    distribution. The methods' `terms` are step functions like F, with a value at each of `points`.
    """

    def __init__(self, test: Any, needed_by: str) -> None:
        if not isinstance(test, DiscreteTest):
            raise InputError(
                f"{needed_by} needs each test's null distribution, which p-values alone do not "
                "carry; pass the result of fisher_exact, binomial or discrete_test"
            )
        self._supports = supports = discrete_nulls_of(test)
        self.m = hypotheses_from(test).m
        self.points, self.cdf, self.distribution_of_point = (
            supports.points,
            supports.cdf,
            supports.distribution_index_of_points,
        )
        self.starts, self.superuniform = supports.offsets[:-1], supports.is_superuniform
        self.distribution_of_test = hypotheses_from(test).values_of_tested_hypotheses(
            supports.distribution_of_hypothesis
        )
        self.n_tests = np.bincount(self.distribution_of_test, minlength=len(self.starts)).astype(
            float
        )

    @property
    def step_down_terms(self) -> Array:
        """F(t) / (1 − F(t)) at each attainable p-value t of each null distribution function F."""
        return _divide_by_complement(self.cdf, self.cdf)

    def step_up_terms(self, last_critical_value: float) -> Array:
        """Return F(t) / (1 − F(τ)) at each attainable p-value t of each null distribution F.

        τ is `last_critical_value`.
        """
        return _divide_by_complement(
            self.cdf, self._supports.cdf_at(last_critical_value)[self.distribution_of_point]
        )

    def _list_step_function_jumps(
        self, terms: Array, max_point: float
    ) -> tuple[Array, Array, Array, Array, Array]:
        """List the jumps of the step functions `terms`, at attainable p-values up to `max_point`.

        The result is five parallel arrays for `kernels.top_sums`, by rising p-value:

        - the p-value at which the jump happens;
        - the function's value after it;
        - the number of tests that share the function;
        - the index of the same function's previous jump, or -1;
        - the rank of the new value among all, from the largest.
        """
        order = self._supports.point_sort_order
        order = order[
            (self.points[order] <= max_point)
            & (self.n_tests[self.distribution_of_point[order]] > 0)
        ]
        event = np.full(len(self.points), -1)
        event[order] = np.arange(len(order))
        # A distribution's points are adjacent, so its previous step is that of the point before.
        previous = np.where(
            order == self.starts[self.distribution_of_point[order]], -1, event[order - 1]
        )
        value_ranks = np.empty(len(order), np.int64)
        value_ranks[np.argsort(-terms[order])] = np.arange(len(order))
        return (
            self.points[order],
            terms[order],
            self.n_tests[self.distribution_of_point[order]],
            previous,
            value_ranks,
        )

    def _n_terms_to_sum(self, n_sums: int, adaptive: bool) -> Array:
        """Return how many terms the k-th sum takes: m − k + 1 if `adaptive`, or else all m."""
        return np.arange(self.m, 0.0, -1) if adaptive else np.full(n_sums, float(self.m))

    def sum_terms_at(self, terms: Array, at: Array, adaptive: bool) -> Array:
        """Return, for each k, the sum of the tests' step functions `terms` at the point `at[k]`.

        If `adaptive`, only the m − k + 1 largest terms are summed. `at` must be sorted.
        """
        return kernels.top_sums.top_k_sums_at_times(
            *self._list_step_function_jumps(terms, at[-1]),
            at,
            self._n_terms_to_sum(len(at), adaptive),
        )

    def largest_pvalues_within_sum_limits(
        self, terms: Array, limits: Array, adaptive: bool, max_point: float = 1
    ) -> Array:
        """Return, for each k, the largest attainable p-value where `terms` sum to ≤ `limits[k]`.

        `terms` holds a step function for each test. The result is 0 if no p-value up to `max_point`
        qualifies. If `adaptive`, the k-th sum takes only the m − k + 1 largest terms.
        """
        n_terms = self._n_terms_to_sum(len(limits), adaptive)
        return kernels.top_sums.latest_times_within_sum_limits(
            *self._list_step_function_jumps(terms, max_point),
            limits * (1 + SUPPORT_POINT_TOLERANCE),
            n_terms,
        )
