"""A prior on the residual variances, estimated from all hypotheses (Smyth 2004)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from posthoc import kernels
from posthoc._checks import check_choice
from posthoc._errors import InputError
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.samples import LeastSquares, Matrix, Model

_AS_GOOD_AS_INFINITE = 1e10  # degrees of freedom
_FEW_HYPOTHESES = 100
_CAP = 3  # times the residual degrees of freedom; chosen on real noise, where more errs too often
PRIORS = {
    "constant": "a constant prior variance",
    "trend": "a trend in the prior variance",
    "cautious": "a trend in the prior variance and cautious tails",
    "capped": "a trend in the prior variance and capped degrees of freedom",
}


@dataclass(frozen=True, eq=False)
class Prior:
    """An empirical Bayes prior on the residual variances.

    The variance is s₀² times `df` over a χ² on `df`. log s₀² is a spline in the hypothesis's mean,
    with these `knots` and with `weights` as its coefficients.
    """

    df: float
    knots: Array
    weights: Array
    kind: str

    @property
    def test(self) -> str:
        """As `Origin` names it."""
        return self.kind if self.kind in ("cautious", "capped") else "moderated"

    def tail_df(self, residual_df: Array | float) -> Any:
        """Return the degrees of freedom that the moderated statistic is referred to.

        Hypotheses that vary together tell less of each other's variance than the prior assumes.
        """
        if self.kind == "capped":
            return residual_df + np.minimum(self.df, _CAP * residual_df)
        return residual_df + (self.df / 2 if self.kind == "cautious" else self.df)

    def worded(self, name: str, assumption: str) -> tuple[str, str]:
        """Return a test's name and assumption, extended to mention this prior."""
        return (
            f"moderated {name}, with {PRIORS[self.kind]}",
            f"{assumption}; the prior on the variances is held fixed, which is approximate too",
        )

    def moved(self, by: float) -> "Prior":
        """Return the prior for the same data with the constant `by` added."""
        return replace(self, knots=self.knots + by)

    def squares(self, means: Array) -> Array:
        """Return d₀s₀², which the prior adds to the residual sum of squares, at each mean."""
        return self.df * np.exp((_spline(means, self.knots) * self.weights).sum(axis=1))


def _spline(x: Array, knots: Array) -> Array:
    """Return a natural cubic spline basis at `x`, as points × knots. One knot gives a constant."""
    if len(knots) < 2:
        return np.ones((len(x), 1))
    x, knots = ((each - knots[0]) / (knots[-1] - knots[0]) for each in (x, knots))
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (1 - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, bends[:, :-1] - bends[:, -1:]])


def residual_variances(
    matrix: Matrix, model: Model, weights: Array | None
) -> tuple[Array, Array, Array]:
    """Return the mean, residual variance and residual degrees of freedom of each hypothesis.

    Hypotheses that cannot be tested are left out.
    """
    means, squares, df = np.full((3, matrix.shape[1]), np.nan)
    fitted, is_plain = np.ascontiguousarray(model.basis), weights is None and not matrix.tests_gaps
    fit = None if is_plain else LeastSquares(model.columns, model.within, weights)

    def measure(columns: Array, values: Array) -> None:
        usable = matrix.can_be_tested(values, columns)
        columns, values = columns[usable], values[usable]
        means[columns], df[columns] = (
            (np.mean if is_plain else np.nanmean)(values, axis=1),
            model.df,
        )
        if model.has_constant:
            values -= means[columns, None]
        if fit is not None:
            values, free = fit.residuals(values)
            df[columns] = free.sum(axis=1).round()
        else:  # not by `model.residuals`, whose BLAS threads would fight ours for the cores
            model.within.keep(values)
            kernels.projections.take_out(values, fitted)
        squares[columns] = np.einsum("ij,ij->i", values, values)

    matrix.for_each_tile(measure)
    known = df >= 1
    return means[known], squares[known] / df[known], df[known]


def prior_of(matrix: Matrix, model: Model, weights: Array | None, kind: str) -> Prior:
    """Fit the empirical Bayes prior to the residual variances of the model.

    Without sphericity, a sum of squares on d degrees of freedom varies like one on εd. The prior is
    fitted on εd, and returned on the scale of d, which the statistic uses.
    """
    means, variances, degrees = residual_variances(matrix, model, weights)
    prior = fit_prior(means, variances, model.sphericity * degrees, kind)
    return replace(prior, df=prior.df / model.sphericity)


def fit_prior(means: Array, variances: Array, degrees: Array, kind: str) -> Prior:
    """Fit the prior by matching the mean and the variance of log s² over the hypotheses."""
    trend = check_choice(kind, option("moderate"), PRIORS) != "constant"
    if len(means) < 3 or not 0 < np.median(variances) < np.inf:
        raise InputError(
            f"{option('moderate')} borrows variance from other hypotheses, so it needs at least 3 "
            "that vary, most of them with some residual variance"
        )
    halves, which = np.unique(degrees / 2, return_inverse=True)
    logs = np.log(np.maximum(variances, 1e-5 * np.median(variances)))
    logs += (np.log(halves) - special.digamma(halves))[which]
    size = 1 + trend * sum(len(means) >= least for least in (3, 6, 30))
    knots = np.unique(np.quantile(means, np.linspace(0, 1, size)))
    basis = _spline(means, knots)
    weights, _, rank, _ = np.linalg.lstsq(basis, logs)
    spread = ((logs - basis @ weights) ** 2).sum() / (len(logs) - rank)
    df = 2 * _inverse_trigamma(spread - float(special.polygamma(1, halves)[which].mean()))
    if len(logs) < _FEW_HYPOTHESES:  # the prior cannot be surer than the variances it came from
        df = min(df, (len(logs) - rank) * float(degrees.mean()))
    weights[0] += special.digamma(df / 2) - np.log(df / 2)
    return Prior(df, knots, weights, kind)


def _inverse_trigamma(y: float) -> float:
    """Return the x with ψ′(x) = y, by Newton's method on 1/ψ′, which is nearly linear."""
    if y < 2 / _AS_GOOD_AS_INFINITE:
        return _AS_GOOD_AS_INFINITE / 2
    x = 0.5 + 1 / y
    for _ in range(100):
        value = float(special.polygamma(1, x))
        step = value * (1 - value / y) / float(special.polygamma(2, x))
        x += step
        if abs(step) < 1e-12 * x:
            break
    return x
