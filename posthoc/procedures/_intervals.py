"""Simultaneous confidence intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from posthoc._checks import (
    as_floats,
    check_choice,
    check_count,
    check_positive,
    check_significance_level,
    integer_seed_from_rng,
)
from posthoc._errors import InputError
from posthoc._inputs import Labelled, PerHypothesis, Seed
from posthoc._types import Array
from posthoc.calibration import n_violating_draws_allowed
from posthoc.hypotheses import Hypotheses, align_to_labels

_BATCH_VALUES = 1 << 21  # normal values that are simulated at once


@dataclass(frozen=True, eq=False)
class Intervals:
    """Intervals estimate ± critical_value × standard error that all cover with probability 1 − α.

    `lower` and `upper` are Series if the estimate was. `seed` repeats a simulation.
    """

    lower: Labelled
    upper: Labelled
    critical_value: float
    method: str
    alpha: float
    assumption: str
    seed: int | None


def simultaneous_intervals(
    estimate: PerHypothesis,
    cov: ArrayLike,
    alpha: float = 0.05,
    method: str = "max-t",
    df: float | None = None,
    *,
    n_draws: int = 100_000,
    rng: Seed = None,
) -> Intervals:
    """Confidence intervals that hold together, for a Gaussian estimate with covariance `cov`.

    Parameters
    ----------
    estimate
        The estimates.
    cov
        Their covariance matrix.
    alpha
        The level. All the intervals hold together with probability 1 − `alpha`.
    method
        "max-t" simulates the largest absolute t, and is the shortest. "scheffe" also covers every
        linear combination: its critical value is sqrt(d F(d, df)), where d is the rank of `cov`.
        "bonferroni" uses only the variances.
    df
        The degrees of freedom, if `cov` is a known matrix times an independent estimate of the
        variance, as in a linear model.
    n_draws
        The number of simulations for "max-t".
    rng
        A seed, a NumPy Generator, or None for a new seed.

    Returns
    -------
    Intervals
        Their `lower` and `upper` ends, and the `critical_value`.

    Examples
    --------
    >>> import posthoc as ph
    >>> result = ph.simultaneous_intervals([1.0, 3.0], [[1, 0], [0, 1]], method="bonferroni")
    >>> result.lower.round(2).tolist()
    [-1.24, 0.76]
    """
    alpha = check_significance_level(alpha)
    check_choice(method, "method", ("max-t", "scheffe", "bonferroni"))
    df = np.inf if df is None else check_positive(df, "df")
    labels = estimate.index if isinstance(estimate, pd.Series) else None
    if isinstance(cov, pd.DataFrame):
        cov = align_to_labels(align_to_labels(cov, labels, "cov").T, labels, "cov")
    centre = as_floats(estimate, "estimate")
    errors, root = _standard_errors_and_correlation_root(centre, as_floats(cov, "cov"))
    seed, rank = None, root.shape[1]
    if method == "max-t":
        seed = integer_seed_from_rng(rng)
        critical = _simulate_max_t_quantile(root, alpha, df, check_count(n_draws, "n_draws"), seed)
    elif method == "bonferroni":
        critical = -special.stdtrit(df, alpha / (2 * len(centre)))
    elif np.isinf(df):
        critical = np.sqrt(special.chdtri(rank, alpha))
    else:
        critical = np.sqrt(rank * special.fdtri(rank, df, 1 - alpha))
    variance = "known" if np.isinf(df) else f"known up to a variance estimated on {df:g} df"
    hypotheses = Hypotheses(len(centre), labels)
    return Intervals(
        hypotheses.labelled_copy_of_values(centre - critical * errors, "lower"),
        hypotheses.labelled_copy_of_values(centre + critical * errors, "upper"),
        float(critical),
        method,
        alpha,
        f"the estimate is unbiased and Gaussian, and its covariance is {variance}",
        seed,
    )


def _standard_errors_and_correlation_root(centre: Array, cov: Array) -> tuple[Array, Array]:
    """Return the standard errors, and a square root (d × rank) of the correlation matrix."""
    if centre.ndim != 1 or len(centre) == 0 or cov.shape != (len(centre),) * 2:
        raise InputError(
            f"estimate must have d values and cov be d × d; got {centre.shape} and {cov.shape}"
        )
    if not np.isfinite(centre).all() or not np.isfinite(cov).all() or (np.diag(cov) <= 0).any():
        raise InputError("estimate and cov must be finite, and the variances in cov positive")
    errors = np.sqrt(np.diag(cov))
    correlation = cov / np.outer(errors, errors)
    values, vectors = np.linalg.eigh(correlation)
    if not np.allclose(correlation, correlation.T) or values[0] < -1e-8 * values[-1]:
        raise InputError("cov must be symmetric and positive semi-definite")
    # Eigenvalues within rounding error of 0 do not count towards the rank.
    kept = values > 1e-14 * len(values) * values[-1]
    return errors, vectors[:, kept] * np.sqrt(values[kept])


def _simulate_max_t_quantile(
    root: Array, alpha: float, df: float, n_draws: int, seed: int
) -> float:
    """Return the simulated 1 − α quantile of the largest |t| among d correlated estimates.

    `root` (d × rank) is a square root of their correlation matrix.
    """
    n_beyond = n_violating_draws_allowed(
        alpha, n_draws + 1
    )  # the estimate's own maximum is one more draw
    if n_beyond == 0:
        raise InputError(f"n_draws is {n_draws}, too few for alpha = {alpha:g}")
    rng, step = np.random.default_rng(seed), max(1, _BATCH_VALUES // len(root))
    sizes = [min(step, n_draws - at) for at in range(0, n_draws, step)]
    largest = np.concatenate(
        [np.abs(rng.standard_normal((size, root.shape[1])) @ root.T).max(axis=1) for size in sizes]
    )
    if np.isfinite(df):
        # All the estimates share one estimated variance.
        largest /= np.sqrt(rng.chisquare(df, n_draws) / df)
    return float(np.sort(largest)[-n_beyond])
