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


class DiscreteNulls:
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
            supports.distribution_of_point,
        )
        self.starts, self.superuniform = supports.offsets[:-1], supports.is_superuniform
        self.distribution_of_test = hypotheses_from(test).select_tested(
            supports.distribution_of_hypothesis
        )
        self.n_tests = np.bincount(self.distribution_of_test, minlength=len(self.starts)).astype(
            float
        )

    @property
    def step_down_terms(self) -> Array:
        """F_i(t) / (1 − F_i(t)) at every support point t."""
        return _divide_by_complement(self.cdf, self.cdf)

    def step_up_terms(self, last: float) -> Array:
        """Return F_i(t) / (1 − F_i(last)) at every support point t."""
        return _divide_by_complement(
            self.cdf, self._supports.cdf_at(last)[self.distribution_of_point]
        )

    def _step_events(self, terms: Array, until: float) -> tuple[Array, Array, Array, Array, Array]:
        """Return the steps of the tests' `terms` up to `until`, for `kernels.top_sums`.

        The five arrays give each step's point, in rising order; its new value; its number of tests;
        the previous step of its distribution, or -1; and its rank by falling value.
        """
        order = self._supports.point_sort_order
        order = order[
            (self.points[order] <= until) & (self.n_tests[self.distribution_of_point[order]] > 0)
        ]
        event = np.full(len(self.points), -1)
        event[order] = np.arange(len(order))
        # A distribution's points are adjacent, so its previous step is that of the point before.
        previous = np.where(
            order == self.starts[self.distribution_of_point[order]], -1, event[order - 1]
        )
        slots = np.empty(len(order), np.int64)
        slots[np.argsort(-terms[order])] = np.arange(len(order))
        return (
            self.points[order],
            terms[order],
            self.n_tests[self.distribution_of_point[order]],
            previous,
            slots,
        )

    def _n_terms_to_sum(self, size: int, adaptive: bool) -> Array:
        """Return how many terms the k-th sum takes: m − k + 1 if `adaptive`, or else all m."""
        return np.arange(self.m, 0.0, -1) if adaptive else np.full(size, float(self.m))

    def sum_terms_at(self, terms: Array, at: Array, adaptive: bool) -> Array:
        """Return, for each k, the sum over the tests of their `terms` at the point `at[k]`.

        If `adaptive`, only the m − k + 1 largest terms are summed. `at` must not fall.
        """
        return kernels.top_sums.sums_of_largest_at_times(
            *self._step_events(terms, at[-1]), at, self._n_terms_to_sum(len(at), adaptive)
        )

    def largest_points_within_limits(
        self, terms: Array, limits: Array, adaptive: bool, until: float = 1
    ) -> Array:
        """Return, for each limit, the largest support point where the terms sum to at most it.

        The result is 0 where there is none up to `until`. If `adaptive`, the k-th sum takes only
        the m − k + 1 largest terms.
        """
        n_terms = self._n_terms_to_sum(len(limits), adaptive)
        return kernels.top_sums.last_times_within_limits(
            *self._step_events(terms, until), limits * (1 + SUPPORT_POINT_TOLERANCE), n_terms
        )
