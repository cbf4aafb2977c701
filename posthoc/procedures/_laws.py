"""Sums over the null distribution functions F_i of discrete tests."""

from typing import Any

import numpy as np

from posthoc import kernels
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses import hypotheses_from
from posthoc.stats import SAME_POINT, DiscreteTest, supports_of


def odds(f: Array, below: Array) -> Array:
    """Return f / (1 − below), where 1/0 is infinite and 0/0 is 0."""
    with np.errstate(divide="ignore"):
        return np.divide(f, 1 - below, out=np.zeros(len(f)), where=f > 0)


class Laws:
    """The null distributions of the tested hypotheses. `values` below are arrays like `cdf`."""

    def __init__(self, test: Any, needed_by: str) -> None:
        if not isinstance(test, DiscreteTest):
            raise InputError(
                f"{needed_by} needs each test's null distribution, which p-values alone do not "
                "carry; pass the result of fisher_exact, binomial or discrete_test"
            )
        self._supports = supports = supports_of(test)
        self.m = hypotheses_from(test).m
        self.points, self.cdf, self.law = supports.points, supports.cdf, supports.law
        self.starts, self.superuniform = supports.offsets[:-1], supports.superuniform
        self.which = hypotheses_from(test).of_tested(supports.which)
        self.counts = np.bincount(self.which, minlength=len(self.starts)).astype(float)

    @property
    def step_down_values(self) -> Array:
        """F_i(t) / (1 − F_i(t))."""
        return odds(self.cdf, self.cdf)

    def step_up_values(self, last: float) -> Array:
        """Return F_i(t) / (1 − F_i(last)) at every support point t."""
        return odds(self.cdf, self._supports.cdf_at(last)[self.law])

    def _events(self, values: Array, until: float) -> tuple[Array, Array, Array, Array, Array]:
        """Return the arguments of `kernels.top_sums` for the support points up to `until`."""
        order = self._supports.by_point
        order = order[(self.points[order] <= until) & (self.counts[self.law[order]] > 0)]
        event = np.full(len(self.points), -1)
        event[order] = np.arange(len(order))
        previous = np.where(order == self.starts[self.law[order]], -1, event[order - 1])
        slots = np.empty(len(order), np.int64)
        slots[np.argsort(-values[order])] = np.arange(len(order))
        return self.points[order], values[order], self.counts[self.law[order]], previous, slots

    def _top(self, size: int, adaptive: bool) -> Array:
        return np.arange(self.m, 0.0, -1) if adaptive else np.full(size, float(self.m))

    def sums(self, values: Array, at: Array, adaptive: bool) -> Array:
        """Return Σ_i value_i(at[k]) for each k, over the m − k + 1 largest terms if `adaptive`."""
        return kernels.top_sums.sums_at(
            *self._events(values, at[-1]), at, self._top(len(at), adaptive)
        )

    def last_points(self, values: Array, limits: Array, adaptive: bool, until: float = 1) -> Array:
        """Return, for each k, the largest support point up to `until` whose sum is within
        `limits[k]`.
        """
        top = self._top(len(limits), adaptive)
        return kernels.top_sums.last_times(
            *self._events(values, until), limits * (1 + SAME_POINT), top
        )
