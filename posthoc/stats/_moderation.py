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
from posthoc.samples import Matrix, Model, WeightedLeastSquares

_INFINITE_DF = 1e10  # stands for infinite degrees of freedom, and keeps formulas finite
# With fewer hypotheses, the prior gets no more degrees of freedom than their variances have in
# all. The number is a judgement.
_FEW_HYPOTHESES = 100
# The capped test limits the prior's degrees of freedom to this many times the residual ones. It
# was chosen on real noise, where more errs too often.
_MAX_PRIOR_DF_RATIO = 3
# As in limma: variances are raised to this share of their median, so that their logs are finite,
# and the trend gains a degree of freedom at each of these numbers of hypotheses.
_MIN_SHARE_OF_MEDIAN_VARIANCE = 1e-5
_HYPOTHESES_FOR_EXTRA_KNOTS = (3, 6, 30)
PRIOR_DESCRIPTIONS = {
    "constant": "a constant prior variance",
    "trend": "a trend in the prior variance",
    "cautious": "a trend in the prior variance and cautious tails",
    "capped": "a trend in the prior variance and capped degrees of freedom",
}


@dataclass(frozen=True, eq=False)
class VariancePrior:
    """An empirical Bayes prior on the residual variances (Smyth 2004).

    A variance is distributed as d₀s₀² / χ², where the χ² has d₀ = `df` degrees of freedom. log s₀²
    is a spline in the hypothesis's mean, with these `knots` and `coefficients`. `kind` is a key of
    `PRIOR_DESCRIPTIONS`.
    """

    df: float
    knots: Array
    coefficients: Array
    kind: str

    @property
    def moderated_test_kind(self) -> str:
        """The kind of test that this prior gives: "cautious", "capped" or "moderated"."""
        return self.kind if self.kind in ("cautious", "capped") else "moderated"

    def moderated_degrees_of_freedom(self, residual_df: Array | float) -> Any:
        """Return the degrees of freedom on which a moderated statistic's p-value is computed.

        That is `residual_df` plus the prior's. The "cautious" test adds only half of the prior's,
        and the "capped" test at most 3 × `residual_df`, because correlated hypotheses say less
        about each other's variance than the prior assumes.
        """
        if self.kind == "capped":
            return residual_df + np.minimum(self.df, _MAX_PRIOR_DF_RATIO * residual_df)
        return residual_df + (self.df / 2 if self.kind == "cautious" else self.df)

    def extend_name_and_assumption(self, name: str, assumption: str) -> tuple[str, str]:
        """Return a test's name and assumption, extended to mention this prior."""
        return (
            f"moderated {name}, with {PRIOR_DESCRIPTIONS[self.kind]}",
            f"{assumption}; the prior on the variances is held fixed, which is approximate too",
        )

    def for_shifted_data(self, offset: float) -> "VariancePrior":
        """Return the prior for the same data with the constant `offset` added."""
        return replace(self, knots=self.knots + offset)

    def added_sum_of_squares(self, means: Array) -> Array:
        """Return what the prior adds to each hypothesis's residual sum of squares, given its mean.

        That is d₀s₀²: the prior's degrees of freedom times its variance.
        """
        return self.df * np.exp(
            (_natural_spline_basis(means, self.knots) * self.coefficients).sum(axis=1)
        )


def _natural_spline_basis(x: Array, knots: Array) -> Array:
    """Return a natural cubic spline basis at `x`, as points × knots. One knot gives a constant."""
    if len(knots) < 2:
        return np.ones((len(x), 1))
    x, knots = ((each - knots[0]) / (knots[-1] - knots[0]) for each in (x, knots))
    # Differences of truncated cubes, chosen so that the spline is linear beyond the end knots.
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (1 - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, bends[:, :-1] - bends[:, -1:]])


def means_residual_variances_and_df(
    matrix: Matrix, model: Model, weights: Array | None
) -> tuple[Array, Array, Array]:
    """Return the mean, residual variance and residual degrees of freedom of each hypothesis.

    Hypotheses that cannot be tested are left out.
    """
    means, sums_of_squares, df = np.full((3, matrix.shape[1]), np.nan)
    basis = np.ascontiguousarray(model.basis)
    is_ordinary_fit = weights is None and not matrix.tests_gaps
    fit = (
        None
        if is_ordinary_fit
        else WeightedLeastSquares(model.full_basis, model.block_projection, weights)
    )

    def store_means_squares_and_df(columns: Array, values: Array) -> None:
        """Store these columns' means, residual sums of squares and degrees of freedom.

        `values` is columns × samples.
        """
        usable = matrix.can_be_tested(values, columns)
        columns, values = columns[usable], values[usable]
        means[columns] = (np.mean if is_ordinary_fit else np.nanmean)(values, axis=1)
        df[columns] = model.df
        if model.has_constant:
            values -= means[columns, None]
        if fit is not None:
            values, df_by_sample = fit.residuals_and_their_df(values)
            df[columns] = df_by_sample.sum(axis=1).round()
        else:  # not by `model.residuals`, whose BLAS threads would fight ours for the cores
            model.block_projection.remove_block_effects_in_place(values)
            kernels.projections.project_out_basis(values, basis)
        sums_of_squares[columns] = np.einsum("ij,ij->i", values, values)

    matrix.for_each_tile(store_means_squares_and_df)
    has_residual_df = df >= 1
    return (
        means[has_residual_df],
        sums_of_squares[has_residual_df] / df[has_residual_df],
        df[has_residual_df],
    )


def fit_variance_prior(
    matrix: Matrix, model: Model, weights: Array | None, kind: str
) -> VariancePrior:
    """Fit the empirical Bayes prior to the residual variances of the model.

    Under a sphericity correction ε, a sum of squares on d degrees of freedom varies like one on εd.
    So the prior is fitted with εd, and its own degrees of freedom are then divided by ε, since the
    statistic uses d.
    """
    means, variances, residual_df = means_residual_variances_and_df(matrix, model, weights)
    prior = _fit_prior_by_moments(means, variances, model.sphericity * residual_df, kind)
    return replace(prior, df=prior.df / model.sphericity)


def _fit_prior_by_moments(
    means: Array, variances: Array, residual_df: Array, kind: str
) -> VariancePrior:
    """Fit the prior by matching the mean and the variance of log s² over the hypotheses.

    The arrays have each hypothesis's mean, residual variance s², and degrees of freedom.
    """
    has_trend = check_choice(kind, option("moderate"), PRIOR_DESCRIPTIONS) != "constant"
    if len(means) < 3 or not 0 < np.median(variances) < np.inf:
        raise InputError(
            f"{option('moderate')} borrows variance from other hypotheses, so it needs at "
            "least 3 that vary, most of them with some residual variance"
        )
    half_dfs, df_index = np.unique(residual_df / 2, return_inverse=True)
    log_variances = np.log(
        np.maximum(variances, _MIN_SHARE_OF_MEDIAN_VARIANCE * np.median(variances))
    )
    # Remove the bias of log s² as an estimate of the log of the true variance.
    log_variances += (np.log(half_dfs) - special.digamma(half_dfs))[df_index]
    n_knots = 1 + has_trend * sum(len(means) >= minimum for minimum in _HYPOTHESES_FOR_EXTRA_KNOTS)
    knots = np.unique(np.quantile(means, np.linspace(0, 1, n_knots)))
    basis = _natural_spline_basis(means, knots)
    coefficients, _, rank, _ = np.linalg.lstsq(basis, log_variances)
    n_free = len(log_variances) - rank
    variance_of_logs = ((log_variances - basis @ coefficients) ** 2).sum() / n_free
    # What sampling error does not explain of that variance is the prior's: ψ′(d₀/2).
    sampling_variance = float(special.polygamma(1, half_dfs)[df_index].mean())
    df = 2 * _inverse_trigamma(variance_of_logs - sampling_variance)
    # The prior cannot be surer than the variances it came from.
    if len(log_variances) < _FEW_HYPOTHESES:
        df = min(df, n_free * float(residual_df.mean()))
    # Turn the fitted mean of the log variances into log s₀².
    coefficients[0] += special.digamma(df / 2) - np.log(df / 2)
    return VariancePrior(df, knots, coefficients, kind)


def _inverse_trigamma(y: float) -> float:
    """Return the x with ψ′(x) = y, by Newton's method on 1/ψ′, which is nearly linear."""
    # ψ′ is positive and tends to 0, so a tiny or negative y means an infinite x.
    if y < 2 / _INFINITE_DF:
        return _INFINITE_DF / 2
    x = 0.5 + 1 / y
    for _ in range(100):
        value = float(special.polygamma(1, x))
        step = value * (1 - value / y) / float(special.polygamma(2, x))
        x += step
        if abs(step) < 1e-12 * x:
            break
    return x
