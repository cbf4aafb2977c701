"""Simulated studies with known truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from posthoc._checks import (
    check_choice,
    check_count,
    check_positive,
    check_proportion,
    integer_seed_from_rng,
)
from posthoc._errors import InputError
from posthoc._inputs import Seed
from posthoc._types import Array

__all__ = ["Study", "noise", "two_groups"]


@dataclass(frozen=True, eq=False)
class Study:
    """`X` is samples × hypotheses, `groups` is 0 or 1, and `is_signal` marks the false nulls."""

    X: Array
    groups: Array
    is_signal: Array
    seed: int


def noise(
    n: int,
    m: int,
    *,
    correlation: float = 0.5,
    dependence: str = "equicorrelated",
    df: float | None = None,
    rng: Seed = None,
) -> Array:
    """Draw independent samples of correlated variables with mean 0.

    Parameters
    ----------
    n
        The number of samples.
    m
        The number of variables.
    correlation
        The correlation between variables.
    dependence
        With "equicorrelated", every pair has that correlation. With "smooth", variables i and j
        have its power abs(i − j).
    df
        The degrees of freedom of multivariate t noise. By default the noise is standard Gaussian.
    rng
        A seed, a NumPy Generator, or None for a new seed.

    Returns
    -------
    array
        n × m.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.simulate.noise(3, 5, rng=0).shape
    (3, 5)
    """
    shape = check_count(n, "n"), check_count(m, "m")
    rho = check_proportion(correlation, "correlation")
    check_choice(dependence, "dependence", ("equicorrelated", "smooth"))
    generator = np.random.default_rng(integer_seed_from_rng(rng))
    X = generator.standard_normal(shape)
    if dependence == "smooth":
        from scipy.signal import lfilter

        X[:, 1:] *= np.sqrt(1 - rho**2)
        X = lfilter([1], [1, -rho], X, axis=1)
    else:
        X *= np.sqrt(1 - rho)
        X += np.sqrt(rho) * generator.standard_normal((n, 1))
    if df is not None:
        X /= np.sqrt(generator.chisquare(check_positive(df, "df"), (n, 1)) / df)
    return X


def two_groups(
    m: int = 2000,
    sizes: tuple[int, int] = (25, 25),
    *,
    signal: float = 0.1,
    effect: float = 1.0,
    correlation: float = 0.5,
    dependence: str = "equicorrelated",
    df: float | None = None,
    rng: Seed = None,
) -> Study:
    """Two groups of samples that differ in a share `signal` of m correlated variables.

    Parameters
    ----------
    m
        The number of variables.
    sizes
        The sizes of the two groups.
    signal
        The share of the variables that differ. They come first.
    effect
        How much those are raised in group 1.
    correlation
        The correlation between variables.
    dependence
        With "equicorrelated", every pair has that correlation. With "smooth", variables i and j
        have its power abs(i − j).
    df
        The degrees of freedom of multivariate t noise. By default the noise is standard Gaussian.
    rng
        A seed, a NumPy Generator, or None for a new seed.

    Returns
    -------
    Study
        `X`, `groups`, and the truth as `is_signal`.

    Examples
    --------
    >>> import posthoc as ph
    >>> study = ph.simulate.two_groups(m=100, sizes=(5, 7), rng=0)
    >>> study.X.shape, int(study.is_signal.sum())
    ((12, 100), 10)
    """
    if np.shape(sizes) != (2,):
        raise InputError(f"sizes must be the two group sizes, such as (25, 25); got {sizes!r}")
    groups = np.repeat([0, 1], [check_count(size, "each of sizes") for size in sizes])
    seed = integer_seed_from_rng(rng)
    X = noise(len(groups), m, correlation=correlation, dependence=dependence, df=df, rng=seed)
    is_signal = (np.arange(m) < round(check_proportion(signal, "signal") * m)) & (effect != 0)
    X[np.ix_(groups == 1, is_signal)] += effect
    return Study(X, groups, is_signal, seed)
