"""Templates: the curves of thresholds among which calibration chooses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import special

from posthoc._checks import check_choice, check_count
from posthoc._errors import InputError
from posthoc._types import Array
from posthoc.hypotheses import Meta, Packed, SavedFileContents, check_saved_value

REGIONAL_CEILING = 0.05  # no threshold inside a region is above this
_FAR_TAIL = 1e-100  # SciPy's incomplete beta function was seen to fail from about 1e-250 down
_LAST_RANKS = 40  # and only for these ranks


@runtime_checkable
class Template(Protocol):
    """Curves t_k(λ), for ranks k = 1…m, that do not decrease in k or in λ, with t_k(0) = 0.

    Any object with these two methods can be given to `calibrate`. Both work on whole arrays.
    """

    def thresholds(self, lambda_: float, k: Array, m: int) -> Array:
        """t_k(λ) for each rank in `k`."""

    def inverse(self, p: Array, k: Array, m: int) -> Array:
        """The largest λ with t_k(λ) ≤ p, for each pair of `p` and `k`."""


@dataclass(frozen=True)
class ShiftedTemplate:
    """The template t_k(λ) = λ(k − δ)/(m − δ), which is empty for k ≤ δ.

    It gives up all sets of at most δ hypotheses for more power on large ones, which suits
    clusters in images. δ = 0 is the linear template.

    Examples
    --------
    >>> ShiftedTemplate(1).thresholds(0.1, np.arange(1, 4), 3).tolist()
    [0.0, 0.05, 0.1]
    """

    delta: int

    def __post_init__(self) -> None:
        check_count(self.delta, "delta", 0)

    def thresholds(self, lambda_: float, k: Array, m: int) -> Array:
        return lambda_ * np.maximum(k - self.delta, 0) / (m - self.delta)

    def inverse(self, p: Array, k: Array, m: int) -> Array:
        return np.where(
            k > self.delta, p * (m - self.delta) / np.maximum(k - self.delta, 1), np.inf
        )

    def __str__(self) -> str:
        return (
            f"shifted linear template (delta = {self.delta})" if self.delta else "linear template"
        )


class _BalancedTemplate:
    """The template t_k(λ) = λk³/(m(k + 3)²): about λ(k − 6)/m for large k, and λ/(16m) at k = 1.

    It lies between the linear template, which spends most of α on k = 1, and the shifted one, which
    certifies no small set.
    """

    def thresholds(self, lambda_: float, k: Array, m: int) -> Array:
        return lambda_ * k * (k / (k + 3)) ** 2 / m

    def inverse(self, p: Array, k: Array, m: int) -> Array:
        return p * m / (k * (k / (k + 3)) ** 2)

    def __str__(self) -> str:
        return "balanced template"


class RegionalTemplate:
    """The template t_k(λ) = min(0.05, λk³/(500(k + 10)²)), for use inside a region of any size.

    The constants were chosen on eleven real contrasts, and did as well on eight others.
    """

    def thresholds(self, lambda_: float, k: Array, m: int) -> Array:
        return np.minimum(lambda_ * k * (k / (k + 10)) ** 2 / 500, REGIONAL_CEILING)

    def inverse(self, p: Array, k: Array, m: int) -> Array:
        return np.where(p < REGIONAL_CEILING, p * 500 / (k * (k / (k + 10)) ** 2), np.inf)


class _BetaTemplate:
    """The template whose t_k(λ) is the λ-quantile of the k-th smallest of m uniform p-values.

    Those are taken to be independent.
    """

    def thresholds(self, lambda_: float, k: Array, m: int) -> Array:
        if lambda_ < 1e-290:  # λ has lost its precision to underflow
            return np.zeros(len(k))
        lambda_ = min(lambda_, 1.0)
        t = special.betaincinv(k, m - k + 1, lambda_)
        # The library's inverse can fail far in the tail; bisection on the logarithm cannot.
        wrong = ~np.isclose(self.inverse(t, k, m), lambda_, rtol=1e-9, atol=0)
        if wrong.any():
            # exp(−745) is about the smallest positive float.
            low, high = np.full(wrong.sum(), -745.0), np.zeros(wrong.sum())
            for _ in range(60):
                middle = (low + high) / 2
                under = self.inverse(np.exp(middle), k[wrong], m) <= lambda_
                low, high = np.where(under, middle, low), np.where(under, high, middle)
            t[wrong] = np.exp(low)
        return t

    def inverse(self, p: Array, k: Array, m: int) -> Array:
        lambdas = special.betainc(k, m - k + 1, p)
        # For the last few ranks, SciPy sums binomial terms from p^k up. That power underflows long
        # before the sum does, so the far tail is summed again on the log scale.
        needs_log_scale = (lambdas < _FAR_TAIL) & (m - k < _LAST_RANKS) & (p > 0)
        if needs_log_scale.any():
            lambdas[needs_log_scale] = _binomial_upper_tail(
                k[needs_log_scale], m, p[needs_log_scale]
            )
        return lambdas

    def __str__(self) -> str:
        return "Beta template"


def _binomial_upper_tail(k: Array, m: int, p: Array) -> Array:
    """Return P(Binomial(m, p) ≥ k) for each pair of `k` and `p`, where m − k < `_LAST_RANKS`."""
    failures = np.arange(min(_LAST_RANKS, m))
    log_choose = np.append(0, np.cumsum(np.log((m - failures[:-1]) / failures[1:])))
    log_terms = log_choose + (m - failures) * np.log(p)[:, None] + failures * np.log1p(-p)[:, None]
    log_terms[failures > (m - k)[:, None]] = -np.inf
    return np.exp(special.logsumexp(log_terms, axis=1))


class LearnedTemplate:
    """Quantile curves of null p-values on separate training data. Made by `learn_template`.

    `save` and `load` take it as they take a family.
    """

    def __init__(self, curves: Array, m: int) -> None:
        """`curves[k - 1]` holds the k-th smallest p-value of each training draw, sorted."""
        self._curves = curves
        self._m = m

    @property
    def k_max(self) -> int:
        """The number of ranks that were learned."""
        return len(self._curves)

    def thresholds(self, lambda_: float, k: Array, m: int) -> Array:
        size = self._curves.shape[1]
        curve = min(int(np.ceil(lambda_ * size - 1e-7)), size)
        return self._curves[k - 1, curve - 1] if curve > 0 else np.zeros(len(k))

    def inverse(self, p: Array, k: Array, m: int) -> Array:
        size = self._curves.shape[1]
        low, high = np.zeros(len(p), int), np.full(len(p), size)
        while (low < high).any():  # a binary search in each rank's own row
            middle = (low + high) // 2
            under = (low < high) & (self._curves[k - 1, np.minimum(middle, size - 1)] <= p)
            low, high = np.where(under, middle + 1, low), np.where(under, high, middle)
        return low / size

    def __repr__(self) -> str:
        return f"learned template ({self._curves.shape[1]:,} curves, trained on m = {self._m:,})"


def pack_template(template: LearnedTemplate) -> Packed:
    """Return the metadata and the arrays under which a learned template is saved."""
    return {"kind": "template", "m": template._m}, {"curves": template._curves}  # noqa: SLF001


def unpack_template(meta: Meta, members: SavedFileContents) -> LearnedTemplate:
    """Rebuild a learned template from the metadata and arrays of a saved file, and check it."""
    curves = members.read_array("curves", np.float64, (None, None))
    check_saved_value(curves.size and ((curves >= 0) & (curves <= 1)).all(), "the template")
    return LearnedTemplate(curves, int(meta["m"]))


NAMED_TEMPLATES: dict[str, Template] = {
    "linear": ShiftedTemplate(0),
    "balanced": _BalancedTemplate(),
    "beta": _BetaTemplate(),
}


@dataclass(frozen=True)
class ThresholdCurves:
    """A template's thresholds as a function of λ, for m hypotheses and the ranks 1…k_max."""

    template: Template
    m: int
    k_max: int

    @classmethod
    def from_template(cls, template: str | Template, m: int, k_max: int | None) -> ThresholdCurves:
        """Check a template, or look it up by name, and fix it to m hypotheses and `k_max` ranks.

        If `k_max` is None, all the ranks that the template has are used, up to m.
        """
        if not isinstance(template, Template):
            template = NAMED_TEMPLATES[check_choice(template, "template", NAMED_TEMPLATES)]
        available_ranks = min(m, getattr(template, "k_max", m))
        k_max = available_ranks if k_max is None else min(check_count(k_max, "k_max"), m)
        if k_max > available_ranks:
            raise InputError(f"k_max is {k_max}, but the template has only {available_ranks} ranks")
        if isinstance(template, ShiftedTemplate) and template.delta >= k_max:
            raise InputError(f"delta must be less than k_max and m, {k_max}; got {template.delta}")
        return cls(template, m, k_max)

    def thresholds_at(self, lambda_: float) -> Array:
        """Return t_k(λ) for k = 1…k_max."""
        return self._evaluate_template(lambda_, np.arange(1, self.k_max + 1))

    def upper_bounds_on_thresholds(self, lambda_: float) -> Array:
        """Return an upper bound on each t_k(λ), from far fewer evaluations of the template."""
        ranks = self.geometric_rank_grid
        # Each rank takes the threshold of the next rank on the grid.
        return np.repeat(self._evaluate_template(lambda_, ranks), np.diff(ranks, prepend=0))

    def thresholds_on_rank_grid(self, lambda_: float) -> Array:
        """Return t_k(λ) for only the ranks k on the geometric grid `geometric_rank_grid`."""
        return self._evaluate_template(lambda_, self.geometric_rank_grid)

    @cached_property
    def geometric_rank_grid(self) -> Array:
        """A geometric grid of ranks from 1 to k_max, in steps of under 1% before rounding."""
        steps = np.geomspace(1, self.k_max, 2 + int(128 * np.log(self.k_max)))
        return np.unique(steps.round().astype(int))

    def _evaluate_template(self, lambda_: float, ranks: Array) -> Array:
        """Return the template's thresholds at these ranks, checked and made non-decreasing."""
        t = np.array(self.template.thresholds(lambda_, ranks, self.m), dtype=float)
        if t.shape != ranks.shape or not (t >= 0).all() or (t[1:] < t[:-1] * (1 - 1e-9)).any():
            raise InputError(
                "template.thresholds must give a threshold, 0 or more, for each rank, and must "
                f"not decrease with the rank; at lambda = {lambda_:g} it does not"
            )
        # Remove any dip left by rounding, by lowering the thresholds before it.
        return np.minimum.accumulate(t[::-1])[::-1].copy()

    def inverse(self, p: Array, k: Array) -> Array:
        """Return the largest λ with t_k(λ) ≤ p, for each pair of `p` and `k`."""
        lambdas = np.asarray(self.template.inverse(p, k, self.m), dtype=float)
        if lambdas.shape != p.shape or not (lambdas >= 0).all():
            raise InputError("template.inverse must give a number, 0 or more, for each p-value")
        return lambdas

    def __str__(self) -> str:
        is_built_in = type(self.template).__module__ == __name__
        name = str(self.template) if is_built_in else f"template {type(self.template).__name__}"
        return name + (f" with k_max = {self.k_max}" if self.k_max < self.m else "")
