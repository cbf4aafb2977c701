"""Discrete null distributions of p-values, and the test result that carries them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from posthoc import kernels
from posthoc._checks import as_floats
from posthoc._errors import InputError
from posthoc._inputs import PValues
from posthoc._types import Array
from posthoc.hypotheses import MID_P, Hypotheses, PValueOrigin, align_to_labels, hypotheses_from
from posthoc.stats._test import TestResult

# P-values within this relative distance differ only by rounding, and count as one support point.
SUPPORT_POINT_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class DiscreteNullDistributions:
    """The distinct null distributions of discrete p-values, in compact form.

    Distribution u has the rising p-values `points[offsets[u]:offsets[u + 1]]`, with P(p <= each) in
    `cdf`. Hypothesis i follows distribution `distribution_of_hypothesis[i]`.
    """

    offsets: Array
    points: Array
    cdf: Array
    distribution_of_hypothesis: Array

    @cached_property
    def distribution_index_of_points(self) -> Array:
        """The index of the distribution that each of `points` belongs to."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @cached_property
    def point_sort_order(self) -> Array:
        """The indices that sort `points`, across all the distributions."""
        return np.argsort(self.points)

    @cached_property
    def is_superuniform(self) -> bool:
        """Whether P(p ≤ t) ≤ t throughout, as for valid p-values but not for mid-p-values."""
        return bool((self.cdf <= self.points * (1 + 1e-9)).all())

    def cdf_at(self, t: float) -> Array:
        """Return P(p ≤ t) under each distribution."""
        # The cdf rises, so its largest value at a point up to t is the one that is wanted.
        reached = np.where(self.points <= t, self.cdf, 0)
        return np.maximum.reduceat(reached, self.offsets[:-1])

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Draw independent null p-values, as `size` × hypotheses."""
        uniform = rng.random((size, len(self.distribution_of_hypothesis)))
        return kernels.discrete.draw_null_pvalues(
            uniform, self.distribution_of_hypothesis, self.offsets, self.points, self.cdf
        )


def merge_close_support_points(
    offsets: Array, points: Array, cdf: Array, distribution_of_hypothesis: Array
) -> tuple[DiscreteNullDistributions, Array]:
    """Merge the possible p-values of discrete tests that differ only by rounding.

    Return the merged null distributions, and the value that each of `points` became. The arguments
    are the fields of `DiscreteNullDistributions`, before merging.
    """
    order = np.argsort(points)
    merged_points = np.empty(len(points))
    merged_points[order] = kernels.discrete.snap_close_points_to_largest(
        points[order], SUPPORT_POINT_TOLERANCE
    )
    # Of a run of equal points in one distribution, keep the last, whose cdf covers them all.
    is_kept = np.append(merged_points[1:] != merged_points[:-1], True)
    is_kept[offsets[1:] - 1] = True
    new_offsets = np.concatenate([[0], np.cumsum(is_kept)])[offsets]
    return DiscreteNullDistributions(
        new_offsets, merged_points[is_kept], cdf[is_kept], distribution_of_hypothesis
    ), merged_points


class DiscreteTest(TestResult):
    """A test result whose p-values have known discrete null distributions."""

    def __init__(
        self,
        hypotheses: Hypotheses,
        statistic: Array | None,
        supports: DiscreteNullDistributions,
        name: str,
    ) -> None:
        assumption = "the tests are independent, with the stated discrete null distributions"
        hypotheses = replace(
            hypotheses,
            origin=PValueOrigin("discrete"),
            errors="an exact test has no standard error",
        )
        if not supports.is_superuniform:
            hypotheses = hypotheses.with_caveats(MID_P)
        super().__init__(hypotheses, statistic, supports, name, assumption)
        self._supports = supports

    def null_distribution(self, position: int) -> tuple[Array, Array]:
        """The values that one hypothesis's p-value can take, and P(p ≤ each) under its null."""
        supports = self._supports
        if not 0 <= position < len(supports.distribution_of_hypothesis):
            raise InputError(
                f"position must be from 0 to {len(supports.distribution_of_hypothesis) - 1}; got "
                f"{position}"
            )
        law = supports.distribution_of_hypothesis[position]
        part = slice(supports.offsets[law], supports.offsets[law + 1])
        return supports.points[part].copy(), supports.cdf[part].copy()


def discrete_nulls_of(test: DiscreteTest) -> DiscreteNullDistributions:
    """Return the null distributions of the test's p-values."""
    return test._supports


def discrete_test(
    p: PValues, supports: Collection[ArrayLike], cdfs: Collection[ArrayLike] | None = None
) -> DiscreteTest:
    """Describe independent discrete tests of your own by their null distributions.

    Parameters
    ----------
    p
        The observed p-values.
    supports
        For each test, the values that its p-value can take, in rising order. The observed one must
        be among them.
    cdfs
        For each test, the probability under the null of a p-value up to each of those values,
        ending at 1. By default it is the support itself, which is right for ordinary exact tests
        but not for mid-p-values.

    Returns
    -------
    DiscreteTest
        The p-values with their null distributions, for `reject` or `calibrate`.

    Examples
    --------
    >>> import posthoc as ph
    >>> test = ph.discrete_test([0.04, 1.0], [[0.04, 1.0], [0.5, 1.0]])
    >>> ph.reject(test, "tarone").rejected.tolist()
    [True, False]
    """
    hypotheses = hypotheses_from(p)
    supports = align_to_labels(supports, hypotheses.labels, "supports")
    cdfs = supports if cdfs is None else align_to_labels(cdfs, hypotheses.labels, "cdfs")
    if hypotheses.n == 0 or not len(supports) == len(cdfs) == hypotheses.n:
        raise InputError(f"supports and cdfs need an entry for each of the {hypotheses.n} p-values")
    distributions: dict[bytes, tuple[int, Array, Array]] = {}
    which, observed_point = np.zeros((2, hypotheses.n), np.int64)
    for i, (support, user_cdf) in enumerate(zip(supports, cdfs, strict=True)):
        # A hypothesis that is not tested has all its probability at p = 1.
        points, cdf = np.array([1.0]), np.array([1.0])
        if hypotheses.is_tested[i]:
            points, cdf = _check_support_and_cdf(
                support, user_cdf, hypotheses.describe_hypothesis_at(i)
            )
            observed_point[i] = np.abs(points - hypotheses.p[i]).argmin()
            if not np.isclose(points[observed_point[i]], hypotheses.p[i], rtol=1e-9, atol=0):
                raise InputError(
                    f"the p-value {hypotheses.p[i]} at {hypotheses.describe_hypothesis_at(i)} is "
                    "not in its support"
                )
        # Tests with the same distribution share one copy of it.
        which[i] = distributions.setdefault(
            points.tobytes() + cdf.tobytes(), (len(distributions), points, cdf)
        )[0]
    _, all_points, all_cdfs = zip(*distributions.values(), strict=True)
    offsets = np.cumsum([0, *map(len, all_points)])
    merged_supports, merged_points = merge_close_support_points(
        offsets, np.concatenate(all_points), np.concatenate(all_cdfs), which
    )
    observed = np.where(
        hypotheses.is_tested, merged_points[offsets[which] + observed_point], np.nan
    )
    return DiscreteTest(
        replace(hypotheses, pvalues=observed), None, merged_supports, "discrete tests"
    )


def _check_support_and_cdf(
    support: ArrayLike, user_cdf: ArrayLike | None, location: str
) -> tuple[Array, Array]:
    """Check one test's support and distribution function, and return them as arrays."""
    points, cdf = as_floats(support, "supports"), as_floats(user_cdf, "cdfs")
    for values in (points, cdf):
        if (
            values.ndim != 1
            or values.shape != points.shape
            or not ((values >= 0) & (values <= 1 + 1e-9)).all()
            or (np.diff(values) < 0).any()
        ):
            raise InputError(
                f"the support and cdf at {location} must be equally long and rise in [0, 1]"
            )
    if len(cdf) == 0 or cdf[-1] < 1 - 1e-9:
        raise InputError(f"the null distribution at {location} must end at 1")
    return np.minimum(points, 1), np.append(np.minimum(cdf[:-1], 1), 1.0)
