"""Simulated studies with known truth."""

from dataclasses import dataclass

import numpy as np

from posthoc._checks import check_choice, check_count, check_positive, check_proportion, seed_from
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
    """n independent samples of m variables with mean 0.

    With "equicorrelated" dependence every pair has the given correlation; with "smooth", variables
    i and j have correlation^|i − j|. They are standard Gaussian, or with `df` multivariate t.

    Returns
    -------
    array
        n × m.

    Examples
    --------
    >>> noise(3, 5, rng=0).shape
    (3, 5)
    """
    shape = check_count(n, "n"), check_count(m, "m")
    rho = check_proportion(correlation, "correlation")
    check_choice(dependence, "dependence", ("equicorrelated", "smooth"))
    generator = np.random.default_rng(seed_from(rng))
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

    Those variables come first, and are raised by `effect` in group 1. The other arguments are as
    in `noise`.

    Returns
    -------
    Study
        `X`, `groups`, and the truth as `is_signal`.

    Examples
    --------
    >>> study = two_groups(m=100, sizes=(5, 7), rng=0)
    >>> study.X.shape, int(study.is_signal.sum())
    ((12, 100), 10)
    """
    if np.shape(sizes) != (2,):
        raise InputError(f"sizes must be the two group sizes, such as (25, 25); got {sizes!r}")
    groups = np.repeat([0, 1], [check_count(size, "each of sizes") for size in sizes])
    seed = seed_from(rng)
    X = noise(len(groups), m, correlation=correlation, dependence=dependence, df=df, rng=seed)
    is_signal = (np.arange(m) < round(check_proportion(signal, "signal") * m)) & (effect != 0)
    X[np.ix_(groups == 1, is_signal)] += effect
    return Study(X, groups, is_signal, seed)
