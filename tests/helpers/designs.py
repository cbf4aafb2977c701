"""A small simulated study for each statistic that can be calibrated."""

from functools import partial

import numpy as np
from scipy import special

import posthoc as ph

DESIGNS = ["welch", "student", "wilcoxon", "own", "signs", "correlation", "t", "F"]


ALTERNATIVES = ["two-sided", "greater", "less"]


def mean_difference(x, y, alternative="two-sided"):
    z = x.mean(axis=0) - y.mean(axis=0)
    return special.ndtr(-{"two-sided": abs(z), "greater": z, "less": -z}[alternative])


def study(design, rng, n, m, n1, alternative, ties):
    """A test, its draws, and the B x m p-values from testing the transformed data side by side."""
    groups, y, covariate = np.arange(n) < n1, rng.standard_normal(n), rng.standard_normal(n)
    X = ph.simulate.noise(n, m, correlation=rng.choice([0, 0.6]), df=4, rng=rng)
    X[groups, : m // 4] += 4
    X = X.round() if ties else X
    X[0] += np.ptp(np.abs(X), axis=0) == 0
    rows = np.array([np.arange(n), *(rng.permutation(n) for _ in range(59))])
    if design == "signs":
        rows = np.where(rows % 2 == np.arange(n) % 2, 1, -1)
        make, copies = partial(ph.one_sample, alternative=alternative), X * rows[:, :, None]
        return make(X), rows, make(np.hstack(copies)).pvalue.reshape(-1, m)
    shuffled = X
    if design == "correlation":
        make = partial(ph.correlation, y=y, alternative=alternative)
    elif design in ("t", "F"):
        labels, nuisance = np.column_stack([groups, y, covariate]), np.column_stack([np.ones(n), y])
        if design == "t":
            nuisance = np.column_stack([nuisance, covariate])
        contrast, side = (
            ([1, 0, 0], alternative) if design == "t" else (np.eye(3)[::2], "two-sided")
        )
        shuffled = X - nuisance @ np.linalg.lstsq(nuisance, X)[0]
        make = partial(ph.linear_model, design=labels, contrast=contrast, alternative=side)
    else:
        statistic = mean_difference if design == "own" else design
        make = partial(ph.two_sample, groups=groups, statistic=statistic, alternative=alternative)
    copies = shuffled[np.argsort(rows)]  # relabelling by a row moves the samples the other way
    return make(X), rows, make(np.hstack(copies)).pvalue.reshape(-1, m)
